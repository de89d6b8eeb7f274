"""A network's links as JSON, CSV and GraphML."""

from pathlib import Path

from tefs.config.gauges import Gauge
from tefs.export.tables import not_a_formula
from tefs.json_form import Json, to_json
from tefs.networks.graph import Network
from tefs.report.figures import legible
from tefs.writing import replacing


def document(graph: Network, step: str) -> Json:
    fields = {key: value for key, value in vars(graph).items() if key != "scores"}
    return {"step": step} | to_json(fields)


def write_csv(graph: Network, path: Path) -> None:
    """Only links of known direction, so that the file can be a study's `upstream`."""
    table = graph.to_dataframe()
    table["lags"] = table["lags"].map(_spaced)
    with replacing(path) as draft:
        table.map(not_a_formula).to_csv(draft, index=False, errors="backslashreplace")


def write_graphml(graph: Network, gauges: dict[str, Gauge], path: Path) -> None:
    import networkx

    drawn = graph.to_networkx()
    for *_, attributes in drawn.edges(data=True):
        attributes["lags"] = _spaced(attributes["lags"])  # GraphML has no lists.
    for name, gauge in gauges.items():
        drawn.nodes[name].update({"name": legible(gauge.name)} if gauge.name else {})
        drawn.nodes[name].update({"lon": at.lon, "lat": at.lat} if (at := gauge.place) else {})
    with replacing(path) as draft:
        networkx.write_graphml(networkx.relabel_nodes(drawn, legible), draft)


def _spaced(lags: tuple[int, ...]) -> str:
    return " ".join(map(str, lags))
