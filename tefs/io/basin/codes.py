"""Recognise the numbers that stand for missing values.

Empty cells, `NA`, `NaN` and the fill value that a file declares are missing, with no warning. For
the other values below, a warning says what was taken as missing.

List further codes in `missing`. To keep a number that tefs takes for a code, list it in
`not_missing`. tefs never guesses that zero is a code. An infinite value is an error.

**Always missing**

- A word in a column of numbers, such as `Ice` or `<0.1`.
- The usual codes: -999, -9999, -999.9, -32768, 1e20, 9.97e36 and the like.
- A code that is declared in the text above or below the table.

**In NetCDF and Zarr**

A packed variable is one that is stored with a scale factor or an offset. These are missing:

- *NetCDF's default fill value:* When the variable is packed and declares no fill value of its own.
- *A value outside `valid_range`, `valid_min` or `valid_max`:* When the range and the stored numbers
  are all integers. Otherwise the value is kept, with a warning, because such ranges are often left
  over from other units.
- *Zero, in a Zarr 2 store whose fill value is 0:* When the variable is packed. Otherwise zeros are
  kept, with a warning, because 0 is Zarr's default fill value and would remove every dry day.

**Codes that are guessed from the values**

The three rules below do not apply to grids. List a grid's unusual codes in `missing`. The rules
also leave a single odd value, a stuck gauge or a change of units in the series, for the checks to
report.

**Numbers that are often codes.** -1.2345, -9.9, -99, 999, 99999.999, -3276.8 and the like could be
measurements. They are missing only if they lie well apart from the other values of the series.

**A repeated negative number,** such as -1 or -0.3, is missing in either of two cases:

- It is a whole number, and the series is otherwise not below zero.
- It lies well below all other values, and occurs much more often than the next lowest ones.

The negative number is kept in three cases:

- The name or the units show that the series is a temperature or an anomaly.
- The series reaches the number gradually, as sea water cools to its freezing point.
- The text above the table explains the number as a trace of rain, as in `-1 for <0.05 mm`.

**A repeated value far from all others** is missing if a wide, empty gap separates it from the rest
of the series. A few values within 3% of each other, such as 249 to 255, count as one value. The gap
must be from 2 to 150 times the size of the ordinary values. It must be wider if the value comes
seldom, lasts until the record ends, or does not look like a code.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.io.read.field import Field
from tefs.io.read.names import SIGNED, is_named, names_rain

# No measurement takes exactly these values often enough to matter.
_CERTAIN = (
    -999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999, -9999999,
    -8888, -7777, -32767, -32768, -2147483647, -2147483648, -9.99e8, 1e20, -1e20, 9.999e20,
)  # fmt: skip
_NINES = [float(f"{'9' * whole}.{'9' * part}") for whole in range(1, 8) for part in range(4)]
# These are codes only where they stand apart from the other values, though they may occur once,
_DOUBTFUL = (
    *(-nines for nines in _NINES), *(nines for nines in _NINES if nines >= 99),
    -1.2345, -888, -777, -3000, -3276.7, -3276.8, 32767, 65535,
)  # fmt: skip
# and these also where they recur more than chance allows.
_DISTINCTIVE = (-1.2345, -99.99, -99.999)
_FILL_VALUES_FROM = 1e29  # Libraries fill unwritten parts with 9.97e36 and the like.

_MOST_CODES = 12  # At either end of the range.
_LEAST_LEVELS = 8  # With fewer different values, a series may be a switch or a class.
_TAIL = 10  # So many of the lowest values show how a series thins out.
_SLIGHT = -0.2  # Above this, a negative amount is rounding or a trace.
_FAMILY = 0.03  # Codes come in families this close together, such as 249 to 255.
# How far out a code lies, in sizes of the rest, if the series goes there once, twice or more often.
_APART = (10, 10, 2)
# A run that is still going on may be a change of units, up to ft³/s, which the checks must see.
_APART_AT_THE_END = 40
# A pump, a gate or a dam also jumps to one level. Unless that is written as codes are, in repeated
# digits or at the top of 8 or 16 bits, it must be very far out, and more so if it is common.
_LIKE_A_CODE = re.compile(r"99|888|777|(249|25[1-5])$|327[5-6]|6553")
_APART_IF_PLAIN, _APART_IF_COMMON, _COMMON_SHARE = 20, 150, 0.15


def mask_codes(values: Floats, field: Field, *, infer: bool) -> Counter[str]:
    """Replace missing codes by NaN, in place, and count them. Time is the first axis.

    Codes are found from the data only with `infer`, since a tile of a grid has too few values.
    """
    options = field.source.options
    kept = _numbers(options.not_missing)
    kept += np.array(kept, np.float32).tolist()
    counts: Counter[str] = Counter()
    if not values.size:
        return counts
    low, high = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))

    def matching(codes: Sequence[float]) -> dict[float, Bools]:
        # Single precision stores -99.9 inexactly.
        stored = zip(codes, np.array(codes, np.float32).tolist(), strict=True)
        found = {
            code: (values == code) | (values == rounded)
            for code, rounded in stored
            if (low <= code <= high or low <= rounded <= high) and code not in kept
        }
        return {code: where for code, where in found.items() if where.any()}

    def mask(found: dict[float, Bools]) -> None:
        for code, where in found.items():
            if count := np.count_nonzero(~np.isnan(values[where])):
                counts[_spelled(code)] += int(count)
                values[where] = np.nan

    def exactly(codes: Iterable[float]) -> dict[float, Bools]:
        return {code: values == code for code in codes if code not in kept}

    if max(-low, high) >= _FILL_VALUES_FROM:
        huge = np.unique(values[(np.abs(values) >= _FILL_VALUES_FROM) & np.isfinite(values)])
        mask(exactly(huge[:3].tolist()))
    mask(matching([*_CERTAIN, *field.source.codes, *_numbers(options.missing)]))
    if field.source.holds_runs:
        # Each value is judged alone: a flood must not look like a code, nor one run sway another.
        has_no_999 = is_named(field.name, SIGNED) or names_rain(field.name)
        least = 999 if has_no_999 else 9999
        mask(matching([code for code in _DOUBTFUL if code <= -99 or code >= least]))
        return counts
    if not infer:
        return counts
    # One code can hide another, so look again after each find.
    while found := exactly(_evident_codes(values, field)):
        mask(found)
    if suspects := matching(_DOUBTFUL):
        others = values[np.isfinite(values) & ~np.any(list(suspects.values()), axis=0)]
        mask({c: where for c, where in suspects.items() if _is_code(c, where.sum(), others)})
    return counts


def _evident_codes(values: Floats, field: Field) -> Iterator[float]:
    """Values that recur where the series cannot be. One that occurs once is for the checks."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    yield from _far_out(values, levels, may_be_real=True)
    yield from (-code for code in _far_out(-values, -levels[::-1], may_be_real=False))
    for code in _impossible(levels, counts) or _piled_up(levels, counts):
        can_be_negative = any(is_named(text or "", SIGNED) for text in (field.name, field.units))
        # As in '-1 for <0.05 mm', which is a trace of rain and no gap.
        is_trace = re.search(rf"{code:g}\D{{0,8}}<", field.long_name or "")
        if not (can_be_negative or is_trace or _is_reached_gradually(values, code)):
            yield code


def _is_reached_gradually(values: Floats, code: float) -> bool:
    """Whether the series nears this value smoothly, as a sea does its freezing point."""
    series = values.T[np.isfinite(values.T)]
    is_code, steps = series == code, np.abs(np.diff(series))
    higher = np.maximum(series[1:], series[:-1])
    edges = (is_code[1:] != is_code[:-1]) & (higher > max(code, -1))
    others = series[series > code]
    is_low = higher <= np.quantile(others, 0.25)
    usual = steps[is_low & ~is_code[1:] & ~is_code[:-1]]
    if edges.sum() < 4 or len(usual) < _TAIL or is_low[edges].mean() < 0.6:
        return False
    return bool(np.median(steps[edges]) <= 2 * np.quantile(usual, 0.9))


def _far_out(values: Floats, levels: Floats, may_be_real: bool) -> list[float]:
    """A family of the highest `levels` with a wide, empty space below it."""
    first = max(len(levels) - _MOST_CODES, 1)
    is_jump = levels[first:] - levels[first - 1 : -1] > min(_APART) * np.abs(levels[first - 1 : -1])
    for at in np.flatnonzero(is_jump & (levels[first:] > 0)) + first:
        lowest, edge = levels[at], levels[at - 1]
        if at < _LEAST_LEVELS and not f"{lowest:.0f}".startswith("99"):
            continue
        family = levels[at:][levels[at:] <= lowest * (1 + _FAMILY)]
        series = values.T[np.isfinite(values.T)]
        # Each stretch of time out there has a number of its own.
        stretch = np.cumsum(series < lowest)
        is_there = (series >= lowest) & (series <= family[-1])
        visits = len(np.unique(stretch[is_there]))
        if is_there.sum() == len(family) and visits < len(_APART):
            continue
        is_going_on = stretch[is_there][0] == stretch[-1]
        apart = _APART_AT_THE_END if is_going_on else _APART[min(visits, len(_APART)) - 1]
        if may_be_real and not _LIKE_A_CODE.match(f"{family[-1]:.6g}".replace(".", "").lstrip("0")):
            is_common = is_there.mean() > _COMMON_SHARE
            apart = max(apart, _APART_IF_COMMON if is_common else _APART_IF_PLAIN)
        if lowest - edge > apart * max(abs(edge), edge - levels[at // 2]):
            return family.tolist()
    return []


def _impossible(levels: Floats, counts: Ints) -> list[float]:
    """Whole negative numbers that recur in a series which is otherwise not below zero."""
    zero = int(np.searchsorted(levels, 0))
    is_code = (counts[:zero] > 1) & (levels[:zero] % 1 == 0)
    strays = counts[:zero][~is_code].sum()
    if (
        not is_code.any()
        or strays > max(1, counts[:zero].sum() / 5)
        or zero > _MOST_CODES
        or len(levels) - zero < _LEAST_LEVELS
    ):
        return []
    codes, rest, weights = levels[:zero][is_code], levels[zero:], counts[zero:]
    # A series that really went down there would have left values on the way,
    is_cut_off = rest[0] - codes[-1] > rest[4] - rest[0]
    # unless it counts in ones. Then only a long upper tail shows that zero is its floor.
    spread = (rest - np.average(rest, weights=weights)) / rest[-1]
    is_amount = (
        np.average(spread**3, weights=weights) > np.average(spread**2, weights=weights) ** 1.5
    )
    return codes.tolist() if is_cut_off or (is_amount and len(codes) <= 2) else []


def _piled_up(levels: Floats, counts: Ints) -> list[float]:
    """A negative number that recurs far more than those next to it, and well below them all."""
    if len(levels) <= _TAIL or levels[0] > _SLIGHT or round(levels[0], 3) != round(levels[0], 5):
        return []
    is_apart = levels[1] - levels[0] > levels[_TAIL] - levels[1]
    return [levels[0]] if is_apart and counts[0] >= 3 * np.median(counts[1:_TAIL]) else []


def _is_code(code: float, count: int, others: Floats) -> bool:
    if not len(others):
        return abs(code) >= 99 or code in _DISTINCTIVE
    if code in _DISTINCTIVE and count >= max(3, len(others) / 500):
        return True
    low, high = others.min(), others.max()
    if 0 < code < 99.99:  # A humidity or a day's rain may well be 99.9.
        return count >= 3 and code > 1.5 * high
    # Going by the range alone, 999 hPa would stand apart from a calm month.
    margin = max(high - low, abs(code)) / 10
    if abs(code) >= 99 and count >= 3 and max(code - high, low - code) > margin:
        return True
    if code > 0:
        return code - high > 2 * (high - low) and code > 2 * high
    return (low >= 0 and len(others) >= 20) or (low - code > (high - low) / 2 and code < 1.5 * low)


def _spelled(code: float) -> str:
    """As the user would write it, also if it was stored in single precision."""
    is_single = abs(code) < 1e7 and float(np.float32(code)) == code
    return f"{float(str(np.float32(code))) if is_single else code:.10g}"


def _numbers(texts: tuple[str, ...]) -> list[float]:
    """Words need no listing: in a column of numbers every word is missing."""
    numbers = []
    for text in texts:
        with suppress(ValueError):
            numbers.append(float(text.replace(",", ".")))
    return numbers
