"""Tell amounts, which add up over a longer step, from series that are averaged.

When a series is brought to a longer step, tefs must choose between a sum and a mean. It asks these
questions in order, and stops at the first that gives an answer.

1. **Did you name the series?** A series in `means` is averaged. A series in `sums` or
   `running_totals` is summed.
2. **Does the file say what the values are,** in `cell_methods` or the GRIB step type? A sum or an
   accumulation is summed. A mean, median, maximum or minimum is averaged.
3. **Do the units rule out a sum?** Only a depth, a duration, a mass or energy per area, or a series
   without units can be summed. All others are averaged, including rates such as mm/day.
4. **Does the name say what the series is?** The long name and the standard name are tried first.
   Precipitation, evaporation, runoff, melt and sunshine are summed. Their rates, extremes and
   anomalies are averaged. So are water levels, stores such as soil water, and temperatures.
5. **Do the units suggest an amount?** Energy per area is summed. Millimetres and inches are summed
   too, unless the series behaves like a store: it changes slowly, or never comes near zero.

A series that is still undecided is averaged.
"""

import re
from collections.abc import Callable

import numpy as np

from tefs.arrays import Floats
from tefs.io.align.records import TimeSeries
from tefs.io.read.names import RAIN, RAIN_NAMES, names_rain, plain
from tefs.timeline.resample import Method

_AMOUNT = re.compile(rf"{RAIN}|snowfall|(total|new)_snow(_[cm]m)?$|evap|runoff|melt|sunshine")
_AMOUNT_NAME = re.compile(rf"(^|_)({RAIN_NAMES}|cp|sf|et|eto|et0|pet|aet|pev|ro|sro|ssro|sum)(_|$)")
_NOT_AMOUNT = re.compile(
    r"rate(_|$)|intensity|anom|index|max|column|precipitable|frac|prob|type"
    r"|(^|(?<!\d)_)min(imum)?(_|$)"
)
_STATE = re.compile(
    r"temp|pressure|humid|level|stage|height|hoehe|hohe|depth|thick|storage|content|moist|deficit"
    r"|snow|soil|(^|_)(swe|snwd|snd|snw|sd|sm|tws|pwv?|wl|h)(_|$)"
)
_SCALE = r"(in )?((0[.,]1|1/10|tenths of( a)?) ?)?"
_PER_AREA = r" ?(c?m[*^]*-2|/ ?c?m[*^]*[2²])"
_DEPTH = re.compile(rf"{_SCALE}(mm|millimet(er|re)s?|in|inch(es)?|l{_PER_AREA})( of .*)?")
_ENERGY = re.compile(rf"{_SCALE}[km]?j{_PER_AREA}")
# States come in these as often as amounts do.
_EITHER = re.compile(rf"{_SCALE}(c?m|(centi)?met(er|re)s?|h|hours?|kg{_PER_AREA})( of .*)?")
_NO_UNITS = ("", "-", "unknown", "none")


def method_of(record: TimeSeries) -> Method:
    field, options = record.field, record.field.source.options
    if record.is_listed(options.means):
        return "mean"
    if record.is_listed(options.sums + options.running_totals):
        return "sum"
    return usual_method(field.name, field.long_name, field.units, field.statistic, record.values)


def usual_method(
    name: str,
    long_name: str | None,
    units: str | None,
    statistic: str | None,
    values: Callable[[], Floats],
) -> Method:
    """By what the data declare, else by units, and last by the name."""
    if statistic in ("sum", "mean", "median", "maximum", "minimum"):
        return "sum" if statistic == "sum" else "mean"
    words = plain(name), plain(long_name or ""), (units or "").strip().lower()
    return "sum" if _is_amount(*words, values) else "mean"


def is_rain(record: TimeSeries) -> bool:
    return names_rain(f"{record.field.name} {record.field.long_name or ''}")


def _is_amount(name: str, long_name: str, units: str, values: Callable[[], Floats]) -> bool:
    is_depth, is_energy = _DEPTH.fullmatch(units), _ENERGY.fullmatch(units)
    if not (is_depth or is_energy or _EITHER.fullmatch(units) or units in _NO_UNITS):
        return False  # A rate, such as mm/day, keeps its units only as a mean.
    # Beside millimetres, a mean is one over the basin.
    if "mean" in name and not is_depth:
        return False
    for words in (long_name, name):
        if _NOT_AMOUNT.search(words):
            return False
        if _AMOUNT.search(words):
            return True
        if _STATE.search(words):
            return False
    return bool(_AMOUNT_NAME.search(name) or is_energy or (is_depth and not _is_level(values())))


def _is_level(values: Floats) -> bool:
    """Whether it changes slowly or stays well away from zero, as a level does and rain does not."""
    values = values[~np.isnan(values)]
    if len(values) < 3:
        return False
    is_slow = np.mean(np.diff(values) ** 2) < 0.3 * np.var(values)
    return bool(is_slow or abs(values.min()) > np.abs(values).max() / 4)
