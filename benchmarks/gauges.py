"""The reference data's daily gauges that have weather, whole and in pieces."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from benchmarks.common import reference_data
from tefs.io.load import load_basin
from tefs.io.options import ReadOptions

PIECE_DAYS = 1826
_OTHER_VIEWS_OF_FLOW = ["discharge_spec(mm/d)", "waterlevel(m)"]
# The files, as a glob; the flow; and the basin, in a file of several.
_GAUGES = {
    "lamah_1145": ("lamah_1145.nc", "streamflow", None),
    "camelsaus_102101A": ("camelsaus_102101A.nc", "streamflow", None),
    "camelsaus_105105A": ("camelsaus_105105A.csv", "Q_mmd", None),
    "camelsgb_68005": ("camelsgb_68005.csv", "Q_mmd", None),
    "lamah_326": ("lamah_326.csv", "Q_mmd", None),
    "camels_01022500": ("01022500_*", "column_5", None),
    "camels_01547700": ("01547700_*", "column_5", None),
    "camels_01022500_1981": ("caravan_two*", "streamflow", "camels_01022500"),
    "camels_03439000_1981": ("caravan_two*", "streamflow", "camels_03439000"),
    "camels_ch_2034": ("CAMELS_CH*", "discharge_vol(m3/s)", None),
    "fulda": ("fulda*", "Q", None),
    "salmon": ("Salmon*", "qobs", None),
    "matapedia": ("*Matapedia*", "discharge", None),
}


@dataclass(frozen=True)
class Gauge:
    name: str
    weather: pd.DataFrame
    flow: pd.Series

    @property
    def snow_share(self) -> float:
        """Of the precipitation, what falls below 0 °C. For the tables of the large sample."""
        rain = self.weather.precipitation
        return float(rain[self.weather.temperature < 0].sum() / rain.sum())


def whole_gauges() -> Iterator[Gauge]:
    """From the first day to the last on which there is both flow and weather."""
    for name, (pattern, target, member) in _GAUGES.items():
        files = sorted((reference_data() / "inputs/basins").glob(pattern))
        frame = load_basin(files, ReadOptions(), target=target, member=member).to_dataframe()
        flow = frame.pop(target).rename("flow")
        weather = frame.drop(columns=_OTHER_VIEWS_OF_FLOW, errors="ignore")
        both = frame.index[flow.notna() & weather.notna().any(axis=1)]
        yield Gauge(name, weather[both[0] : both[-1]], flow[both[0] : both[-1]])


def large_sample() -> Iterator[Gauge]:
    """79 basins of the United States and France, with twenty years of days each."""
    rivers = reference_data() / "rivers"
    for file in [*sorted(rivers.glob("us/*.csv")), *sorted(rivers.glob("france/*.csv"))]:
        yield table_gauge(file)


def table_gauge(file: Path, target: str = "flow") -> Gauge:
    frame = pd.read_csv(file, index_col=0, parse_dates=True)
    return Gauge(file.stem, frame.drop(columns=target), frame[target].rename("flow"))


def network_gauges(network: str) -> tuple[dict[str, Gauge], list[tuple[str, str]]]:
    """Each gauge with its own weather; and the reaches, from upstream to downstream."""
    folder = reference_data() / "rivers/networks" / network
    tables = {
        file.stem: pd.read_csv(file, index_col=0, parse_dates=True)
        for file in sorted(folder.glob("*.csv"))
        if file.stem not in ("edges", "gauges")
    }
    flows = tables.pop("flow")
    gauges = {
        name: Gauge(name, pd.DataFrame({kind: own[name] for kind, own in tables.items()}), flow)
        for name, flow in flows.items()
    }
    return gauges, list(pd.read_csv(folder / "edges.csv").itertuples(index=False, name=None))


def pieces_of(gauge: Gauge) -> Iterator[Gauge]:
    """Five years at a time, where the flow is there on most days. A shorter record is one piece."""
    for start in range(0, max(len(gauge.flow) - PIECE_DAYS, 0) + 1, PIECE_DAYS):
        days = slice(start, start + PIECE_DAYS)
        flow = gauge.flow[days]
        if flow.notna().mean() > 0.5 or len(gauge.flow) <= PIECE_DAYS:
            span = slice(flow.first_valid_index(), flow.last_valid_index())
            yield Gauge(f"{gauge.name} {flow.index[0].year}", gauge.weather[span], flow[span])
