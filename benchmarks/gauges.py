"""The reference data's daily gauges that have weather, whole and in pieces."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from benchmarks.common import reference_data
from tefs.data.loading.load import load_basin
from tefs.data.loading.options import ReadOptions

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


def whole_gauges() -> Iterator[Gauge]:
    """From the first day to the last on which there is both flow and weather."""
    for name, (pattern, target, member) in _GAUGES.items():
        files = sorted((reference_data() / "inputs/basins").glob(pattern))
        frame = load_basin(files, ReadOptions(), target=target, member=member).to_dataframe()
        flow = frame.pop(target).rename("flow")
        weather = frame.drop(columns=_OTHER_VIEWS_OF_FLOW, errors="ignore")
        both = frame.index[flow.notna() & weather.notna().any(axis=1)]
        yield Gauge(name, weather[both[0] : both[-1]], flow[both[0] : both[-1]])


def pieces_of(gauge: Gauge) -> Iterator[Gauge]:
    """Five years at a time, where the flow is there on most days. A shorter record is one piece."""
    for start in range(0, max(len(gauge.flow) - PIECE_DAYS, 0) + 1, PIECE_DAYS):
        days = slice(start, start + PIECE_DAYS)
        flow = gauge.flow[days]
        if flow.notna().mean() > 0.5 or len(gauge.flow) <= PIECE_DAYS:
            span = slice(flow.first_valid_index(), flow.last_valid_index())
            yield Gauge(f"{gauge.name} {flow.index[0].year}", gauge.weather[span], flow[span])
