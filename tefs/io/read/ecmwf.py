"""ECMWF stamps its totals, means and extremes at the end of their period.

Its NetCDF downloads have no time bounds. The newer ones keep GRIB's step type, and the older
ones and its tables only the name of the parameter and perhaps its units.

tefs recognises such a total by the GRIB step type, which newer NetCDF downloads also record. In a
file without a step type, the variable must have an ECMWF short name such as `tp`. It must also have
ECMWF's units, or a time column named `valid_time`.

- *ERA5, every hour:* A day's total is the sum of the values stamped from 01:00 to 00:00 of the next
  day.
- *ERA5, only some hours:* Each value covers one hour, so the rain of the other hours is not in the
  file. Daily sums are too low, and tefs warns of that.
- *ERA5-Land, any hours that include 00 UTC:* The values accumulate through each day. tefs guesses
  that from the values, with a warning, and turns them into an amount per step. The value at 00 UTC
  is the total of the day before.
- *Daily statistics, whose time axis counts days:* Each value covers the date of its stamp, with a
  warning. If the file really holds ERA5-Land's values at 00 UTC, set `stamps: end`.
- *Monthly means:* Each value covers the month of its stamp.

If you have already moved the stamps to the start of their periods, give the file `stamps: start`
under `per_file`. tefs then does not apply ECMWF's convention. A file whose `history` attribute
mentions CDO's `shifttime` is treated in the same way, without the key.
"""

import re
from dataclasses import replace
from functools import cache, partial

import numpy as np

from tefs.io.read.field import Field, Source
from tefs.io.read.names import plain
from tefs.settings import setting
from tefs.timeline.calendars import DAY, Stamps
from tefs.timeline.steps import Step

BASIS = "ECMWF's convention"
# The monthly means have other step types, such as avgad, and are stamped in their month.
_STATISTICS = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
_TOTALS = re.compile(
    r"tp|cp|lsp|sf|csf|lsf|smlt|e|es|pev|eva(bs|ow|tc|vt)|s?s?ro"
    r"|[st][st]rd?c?|s[sl]hf|tisr|[fc]dir|uvb"
)
_MEANS_AND_EXTREMES = re.compile(
    r"dis06|m[xn]2t|m[xn]?tpr|fg10|ms?s?ror|m(sm|pe|e|se|s|cp|lsp|cs|lss)r|ms[sl]hf"
    r"|m[st](dw|dr|n)[sl]wrf(cs)?"
)
# GloFAS and EFAS name their daily means by their period.
_LAST_DAY = re.compile(r"dis24|avg_dis|.* in the last 24 hours\b.*")
_INSTANTS = re.compile(r"[td]2m|[uv]10|sp|msl|skt|sd|sde|snowc|src|(swvl|stl)\d|lai_[hl]v")
_TOTAL_UNITS = ("m", "m of water equivalent", "J m**-2")


def statistic_of(step_type: str) -> str | None:
    return _STATISTICS.get(step_type) or ("mean" if step_type.startswith("avg") else None)


def close_periods(source: Source) -> None:
    """Mark the fields that end at their stamps, and the instants among them."""
    is_raw = cache(partial(_is_as_downloaded, source=source))
    # Fields that share their stamps go on sharing them.
    closed = cache(partial(replace, closing=True, basis=BASIS))
    totals = set(filter(_is_total, source.fields))
    takes_runs = source.decisions["format"] != "GRIB" and not source.keeps_stamps

    def placed(field: Field) -> Field:
        # Whoever keeps one value a day has mostly made it from the hours, unless the file still
        # has its step type, or ECMWF's own name of a total. Taking a day for the one before
        # would leak it.
        may_be_daily = field.step_type in _STATISTICS or (field in totals and field.name.islower())
        if field in totals:
            field = replace(field, statistic="sum", step_type="accum")
        stamps, step_type = field.stamps, field.step_type
        if stamps.bounds is not None or (step_type != "instant" and _is_dated_by_run(field)):
            return field
        if step_type == "accum" and field.issued is not None and takes_runs:
            # A total may run from the start of its forecast. The values will show whether it does.
            bounds = np.column_stack([field.issued, stamps.seconds])
            return replace(field, stamps=replace(closed(stamps), bounds=bounds))
        if _is_of_last_day(field):
            return replace(field, stamps=closed(stamps), step_type=step_type or "avg")
        if not step_type and _MEANS_AND_EXTREMES.fullmatch(field.name):
            step_type = "avg"
        elif not step_type and totals and _INSTANTS.fullmatch(field.name):
            step_type = "instant"
        if not step_type or not is_raw(stamps):
            return field
        if step_type == "instant":
            return replace(field, statistic=field.statistic or "point")
        ends = step_type in _STATISTICS and (may_be_daily or _shortest_gap(stamps) < DAY)
        return replace(field, stamps=closed(stamps)) if ends else field

    source.fields = list(map(placed, source.fields))


def mark_totals(source: Source) -> None:
    """In the runs of a forecast, give a total the step type that its file has lost."""
    source.fields = [
        replace(field, statistic="sum", step_type="accum") if _is_total(field) else field
        for field in source.fields
    ]


def _is_dated_by_run(field: Field) -> bool:
    """A forecast that bears the date of its start. In GRIB that is an analysis, or has no run."""
    if field.issued is None or field.source.decisions["format"] == "GRIB":
        return False
    return np.array_equal(field.issued, field.stamps.seconds)


def _is_of_last_day(field: Field) -> bool:
    """Such a name holds however the time is counted. A table's `time` is the start of the run."""
    source = field.source
    is_valid_time = source.decisions["format"] in ("netcdf", "zarr") or _has_valid_time(source)
    is_named = any(_LAST_DAY.fullmatch(words or "") for words in (field.name, field.long_name))
    if not (is_named and is_valid_time) or source.keeps_stamps or field.step_type == "instant":
        return False
    return _shortest_gap(field.stamps) <= DAY


def _has_valid_time(source: Source) -> bool:
    return [plain(name) for name in source.decisions.get("time", ())] == ["valid_time"]


def caveat(field: Field, stamps: Stamps, step: Step) -> str | None:
    """What a file leaves unsaid about values that do not run, as the start of a sentence."""
    if field.source.keeps_stamps or step.seconds > DAY:
        return None
    is_midnight = step.seconds == DAY and not (stamps.seconds % DAY).any()
    is_unstated = field.step_type == "accum" or field.issued is None
    if is_midnight and stamps.basis == BASIS and is_unstated:
        what, like = ("totals", "ERA5-Land") if field.step_type == "accum" else ("those", "GloFAS")
        return (
            f"values at 00 UTC were taken as {what} of the day before, as in {like}. If they are "
            "of their own date, give this file `stamps: start` under `per_file`"
        )
    if field.step_type != "accum" or step.seconds <= 3600 or _is_dated_by_run(field):
        return None
    if stamps.bounds is not None and stamps.basis != BASIS:
        is_whole = np.median(np.diff(stamps.bounds)) > step.seconds / 2
        return None if is_whole else f"only a part of each step of {step.words} is in the totals"
    if step.seconds < DAY or (stamps.closing and not is_midnight):
        return (
            f"each total was taken to cover its step of {step.words}, though those of hourly ERA5 "
            f"cover one hour. Fetch every hour, or set {setting('running_totals')} if they run"
        )
    if stamps.closing:
        return None
    return (
        "the days seem to have been summed from hours, and keep their dates. If they are "
        f"ERA5-Land's values at 00 UTC, set {setting('stamps')} to end"
    )


def _is_total(field: Field) -> bool:
    # Converters write 'instant' where they know no better.
    if field.step_type not in (None, "instant") or field.statistic not in (None, "sum"):
        return False
    is_rate = re.search("/|-1", field.units or "")
    fits = field.units in _TOTAL_UNITS or (_has_valid_time(field.source) and not is_rate)
    return fits and _TOTALS.fullmatch(field.name.lower()) is not None


def _shortest_gap(stamps: Stamps) -> int:
    gaps = np.diff(np.unique(stamps.seconds))
    return int(gaps.min()) if len(gaps) else DAY


def _is_as_downloaded(stamps: Stamps, source: Source) -> bool:
    """Days and months that were made from the hours keep their attributes, but not their ends."""
    if source.keeps_stamps:
        return False
    shortest = _shortest_gap(stamps)
    # A download never counts its time in days, and what xarray has resampled does.
    counts = re.match(r"(hour|minute|second)s? since", str(source.decisions.get("date_format")))
    is_raw = counts is not None or source.decisions["format"] == "GRIB"
    return bool(shortest < DAY or (shortest == DAY and is_raw))
