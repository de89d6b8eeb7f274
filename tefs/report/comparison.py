"""The overview's comparison of basins: a driver's share against an attribute, and odd answers."""

from collections.abc import Hashable, Sequence
from pathlib import Path

import pandas as pd

from tefs.comparing.sample import Answer, Sample, correlations, driver_counts
from tefs.comparing.unusual import unusual
from tefs.config.gauges import attributes_of
from tefs.errors import InputError, suggestion
from tefs.json_form import Json
from tefs.report.figures import axis, figure, line, short, text
from tefs.report.folder import page_of
from tefs.report.paper import paper_style, write_figure
from tefs.store import Snapshot, Store

_FEWEST_BASINS = 3
_MOST_DRIVERS = 15
# More would hide the marks.
_MOST_INTERVALS = 200
# Of attributes, which is about 2 MB of the page.
_MOST_VALUES = 300_000
# An attribute whose largest value is so many times its median, as areas are, gets a log scale.
_SKEWED = 20


def section(store: Store, snapshot: Snapshot) -> Json | None:
    """What templates/comparison.html shows. Faulty attributes cost only the figure."""
    if len(snapshot.basins) < _FEWEST_BASINS:
        return None
    try:
        attributes, fault = attributes_of(store.study, list(snapshot.basins)), None
    except InputError as error:
        attributes, fault = {}, error
    sample = Sample.of(store, snapshot, attributes)
    remarks = unusual(sample.answers, sample.numbers)
    return {"unusual": remarks, "fault": fault, **_choices(sample)}


def _choices(sample: Sample) -> Json:
    """The clearest pair as a figure, and what static/comparison.js needs to draw any other."""
    answers, drivers = sample.answers, list(driver_counts(sample.answers))[:_MOST_DRIVERS]
    if not drivers or sample.numbers.empty:
        return {"figure": None}
    links = {name: correlations(sample.numbers, sample.shares(name)) for name in drivers}
    errors = pd.DataFrame([own["errors"] for own in links.values()], range(len(drivers)))
    kept = errors.max().nlargest(max(_MOST_VALUES // len(answers), 1)).index
    names = [name for name in sample.numbers if name in kept]
    first = int(errors[kept[0]].argmax())
    points = [_points(answers, name) for name in drivers]
    data = {
        "basins": [[text(own.basin), page_of(own.basin)] for own in answers],
        "attributes": [_attribute(sample.numbers[name]) for name in names],
        "drivers": [
            own | {"notes": [_note(links[driver].loc[name]) for name in names]}
            for driver, own in zip(drivers, points, strict=True)
        ],
    }
    return {
        "figure": _figure(points[first], _attribute(sample.numbers[kept[0]])),
        "drivers": drivers,
        "attributes": names,
        "chosen": (drivers[first], kept[0]),
        "left_out": sample.numbers.shape[1] - len(names),
        "data": data,
    }


def _points(answers: Sequence[Answer], name: Hashable) -> Json:
    """For each trace of `_figure`: the shares in per cent, and the basin that each belongs to."""
    traces: list[list[tuple[int | None, float | None]]] = [[], [], []]
    for at, answer in enumerate(answers):
        if (share := answer.share(name)) is not None:
            driver = answer.drivers.get(name)
            traces[1 if driver else 2].append((at, round(100 * share, 1)))
            if driver and driver.share_interval and len(answers) <= _MOST_INTERVALS:
                traces[0] += [(at, round(100 * end, 1)) for end in driver.share_interval]
                traces[0].append((None, None))
    return {
        "title": text(f"Share of {short(name)} (%)"),
        "rows": [[at for at, _ in own] for own in traces],
        "y": [[share for _, share in own] for own in traces],
    }


def _attribute(values: pd.Series) -> Json:
    is_log = values.min() > 0 and values.max() > _SKEWED * values.median()
    return {
        "title": text(short(values.name)),
        "type": "log" if is_log else "linear",
        "values": [None if pd.isna(own) else float(f"{own:.6g}") for own in values],
    }


def _note(link: pd.Series) -> str:
    rho = "No rank correlation" if pd.isna(link.rho) else f"Rank correlation {link.rho:z.2f}"
    return f"{rho}, in {link.basins:,} basin{'' if link.basins == 1 else 's'}."


def _figure(points: Json, attribute: Json) -> Json:
    x = [[None if at is None else attribute["values"][at] for at in own] for own in points["rows"]]
    marks = {"mode": "markers", "hovertemplate": "%{hovertext}<br>%{x}: %{y}%<extra></extra>"}
    size = 7 if len(attribute["values"]) <= _MOST_INTERVALS else 4
    traces = [
        line("90% interval", [], "--blue-band", 2, hoverinfo="skip", showlegend=False),
        {"name": "Selected", "marker": {"color": "--blue", "size": size}, **marks},
        {"name": "Not selected", "marker": {"color": "--grey", "size": size}, **marks},
    ]
    across, up = axis("", type=attribute["type"], zeroline=False), axis("", range=[-4, 104])
    across["title"]["text"], up["title"]["text"] = attribute["title"], points["title"]
    filled = [own | {"x": x[at], "y": points["y"][at]} for at, own in enumerate(traces)]
    return figure(filled, 380, xaxis=across, yaxis=up, showlegend=True) | {"links": True}


def write_share_figure(sample: Sample, driver: str, against: str, out: Path) -> str:
    """Write the figure for a paper, and return its note."""
    from tefs.report.vector import redrawn

    tested = {str(name): name for own in sample.answers for name in (*own.drivers, *own.rejected)}
    if driver not in tested:
        raise InputError(f"No basin has the candidate '{driver}'. {suggestion(driver, tested)}")
    if against not in sample.numbers:
        none = "Name a table of attributes in the study's key `gauges`."
        hint = none if sample.numbers.empty else suggestion(against, list(sample.numbers))
        raise InputError(f"No attribute '{against}' has numbers that differ by basin. {hint}")
    attribute = _attribute(sample.numbers[against])
    with paper_style():
        drawn = redrawn(_figure(_points(sample.answers, tested[driver]), attribute))
        drawn.axes[0].set_xscale(attribute["type"])
        write_figure(drawn, out)
    return _note(correlations(sample.numbers[[against]], sample.shares(tested[driver])).iloc[0])
