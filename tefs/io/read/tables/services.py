"""What some services define in their documentation, and do not say in their answers.

- *Open-Meteo's CSV:* Hourly rain, radiation and gusts end at their stamp. Hours and days in one
  file are both read, and the current weather is not. Several places must share one time zone.
- *The Environment Agency's CSV:* Times are UTC. The id in `measure` gives the units, and says
  whether a value is a total.
- *The CSV of the USGS's OGC API:* If one parameter has several statistics, each series is named
  like `00010_00001`.
- *USCRN's hourly and 5-minute files:* Times are UTC, and periods end at their stamp.
- *KNMI's hourly files:* Times are UTC, as the legend of `HH` says.
- *SMHI's CSV:* Totals over an hour or 15 minutes end at their stamp.
- *ANA's Hidroweb:* Of several rows for one month, the checked one is read before the raw one, and
  daily means before single readings. tefs warns of this.
- *Raven's `.rvt`:* If there are several `:Gauge` blocks, each is a basin.

In GHCN-Daily's `.dly` files, each element becomes a variable in the file's own units, and the
quality flags are ignored.
"""

import re
from dataclasses import replace
from functools import lru_cache
from itertools import accumulate

import numpy as np
import pandas as pd

from tefs.arrays import Ints
from tefs.io.read.field import Field
from tefs.io.read.tables.table import Table
from tefs.timeline.calendars import Stamps, is_within_days

OPEN_METEO, USCRN = "Open-Meteo", "USCRN"
_OPEN_METEO_PLACE = re.compile(r"\s*(location_id,)?latitude,longitude,elevation,utc_offset_seconds")
# A station, the end of the period in UTC and in local time, a version and a longitude.
_USCRN_ROW = re.compile(r"\d{5}( \d{8} \d{4}){2} +\S+ +-?\d+\.\d\d ")
# A service's hourly variables that are of the preceding step. Its others are instants.
_PRECEDING = {
    OPEN_METEO: r"(precipitation|rain|showers|snowfall|.*evapotranspiration|runoff"
    r"|sunshine_duration|wind_?gusts|.*_(radiation|irradiance)(?!_instant))([_ ].*)?",
    "Bright Sky": r"(precipitation|sunshine|solar|wind)(_.*)?",
}
# Hourly totals as MET Norway's Frost names them, and as SMHI describes them.
_HOURLY_TOTAL = re.compile(r"sum\(\S+ PT\d+[HM]\)|summa (1 timme|15 min)")
# The Environment Agency states all in the id of a measure: 1029TH-level-stage-i-15_min-mASD.
_MEASURE = re.compile(
    r".*/measures/(?P<site>[0-9a-f-]{36}[^-]*|[^-]+)-(?P<variable>[^-]+)-(?P<statistic>.*?)"
    r"-(?P<unit>[^-]+)(-qualified)?"
)
_MEASURE_UNITS = {"m3s": "m3/s", "m3_s": "m3/s"}
_LONGEST_MEASURE = 300  # The pattern would be slow on a long text.
# Words, then the codes of the USGS, then the Environment Agency's letters.
_STATISTICS = {
    "sum": r".*(total|sum\b|accumul).*|00006|(.*-)?t-\d.*",
    "maximum": r".*max.*|00001",
    "minimum": r"(.*[^_\d])?min(imum|prec|succ|\b).*|00002",
    "mean": r".*(mean|average).*|00003|(.*-)?m-\d.*",
    "point": r".*(instant|continuous).*|00011|00000|(.*-)?i-(\d|sub).*",
}


def service_of(preamble: list[str], first_row: str) -> str | None:
    if any(map(_OPEN_METEO_PLACE.match, preamble)):
        return OPEN_METEO
    return USCRN if _USCRN_ROW.match(first_row) else None


def tables_in(text: str) -> list[str]:
    """Open-Meteo puts its days below its hours. Each keeps the preamble and its line numbers."""
    if not _OPEN_METEO_PLACE.match(text):
        return [text]
    place, *blocks = re.split(r"(?<=\n\n)(?=(?:location_id,)?time,)", text, maxsplit=4)
    above = accumulate((block.count("\n") for block in blocks), initial=0)
    tables = [place + "\n" * count + block for count, block in zip(above, blocks, strict=False)]
    # The current weather is a single row.
    return [
        t for t, block in zip(tables, blocks, strict=True) if block.strip().count("\n") > 1
    ] or [text]


def as_defined(field: Field, table: Table, row: int) -> Field:
    """A series of a table, with what its service defines. `row` is one of its rows."""
    if table.service == OPEN_METEO and is_within_days(field.stamps.seconds):
        return hourly_of(OPEN_METEO, field)
    if not (facts := measure_of(table, row)):
        return with_stated_total(field, f"{field.name} {field.long_name}")
    statistic = statistic_named(facts["statistic"], facts["unit"])
    return replace(field, units=facts["unit"], long_name=facts["variable"], statistic=statistic)


def best_months(table: Table, months: Ints) -> Ints:
    """The rows to read. Hidroweb may have a month raw and checked, and by the hour and as means."""
    grades = [name for name in ("NivelConsistencia", "MediaDiaria") if name in table.columns]
    if not grades or "EstacaoCodigo" not in table.columns:
        return np.arange(len(months))
    rows = pd.DataFrame(
        {name: table.columns[name].to_pylist() for name in ("EstacaoCodigo", *grades)}
    )
    grade = rows[grades].agg("".join, axis=1)
    best = grade.groupby([rows["EstacaoCodigo"], months]).transform("max")
    if (grade != best).any():
        table.source.warn(f"of a month's several rows, that with the highest {grades[0]} was read")
    return np.flatnonzero(grade == best)


def measure_of(table: Table, row: int) -> dict[str, str]:
    cells = table.columns.get("measure")
    return measure_facts(cells[row].as_py()) if cells else {}


def measure_facts(measure: str) -> dict[str, str]:
    """The site, variable, statistic and unit in the id of a measure, if it is one."""
    if not (parts := _MEASURE.fullmatch(measure[:_LONGEST_MEASURE])):
        return {}
    return parts.groupdict() | {"unit": _MEASURE_UNITS.get(parts["unit"], parts["unit"])}


def statistic_named(stated: str, units: str | None) -> str | None:
    text = stated[:100].lower()
    name = next((name for name, form in _STATISTICS.items() if re.fullmatch(form, text)), None)
    # A total of a rate, such as mm/h, keeps its units only as a mean.
    return None if name == "sum" and "/" in (units or "") else name


def hourly_of(service: str, field: Field) -> Field:
    if re.fullmatch(_PRECEDING[service], field.name):
        return ending_at_stamp(field, f"{service}'s convention")
    return replace(field, statistic="point")


def with_stated_total(field: Field, text: str) -> Field:
    is_total = _HOURLY_TOTAL.search(text)
    return ending_at_stamp(field, "it is a total up to that time") if is_total else field


def ending_at_stamp(field: Field, basis: str) -> Field:
    stamps = field.stamps
    if field.source.keeps_stamps or stamps.closing or stamps.bounds is not None:
        return field
    return replace(field, stamps=_closed(stamps, basis))


@lru_cache(maxsize=1)  # Fields that share their stamps go on sharing them.
def _closed(stamps: Stamps, basis: str) -> Stamps:
    return replace(stamps, closing=True, basis=basis)
