"""Tell the runs whose totals accumulate from those that give the amount of each period."""

import re

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.io.read.names import names_rain, plain
from tefs.io.warning_log import WarningLog
from tefs.io.weather.gather import Leads
from tefs.settings import matches, setting

NOT_RUNNING, WHOLE_RUN = 0, 2**40
_BUCKET = 6 * 3600  # NOAA starts its totals again after six hours.
# How much of its growth a total may lose again: by rounding, and where a flux turns at night.
_NOISE, _TURNING = 0.02, 0.3
# So many leads in a row without a fall, in a series that ends wet, are no chance.
_LEAST_EVIDENCE = 6
_SAYS_RUNNING = re.compile(r"cumul|(^|_)acc(um)?(_|$)|since_(the_)?(start|init|begin)")


def restarts(runs: Leads, name: str, is_amount: bool, notes: WarningLog) -> Ints:
    """For each run, the seconds after which its totals start again, or NOT_RUNNING.

    Where only the values tell, a run is judged by itself and the earlier ones.
    """
    field, options = runs.field, runs.field.source.options
    every = np.full(len(runs.issued), NOT_RUNNING)
    if matches(name, options.running_totals):
        return every + WHOLE_RUN
    if runs.starts is not None or not is_amount or matches(name, options.sums):
        return every
    words = plain(f"{field.name} {field.long_name or ''}")
    may_run = field.step_type == "accum" or bool(_SAYS_RUNNING.search(words))
    limit = _TURNING if may_run and not names_rain(f"{name} {words}") else _NOISE
    sizes = np.abs(_one_member(runs.values))
    for length in (_BUCKET, WHOLE_RUN) if may_run else (WHOLE_RUN,):
        falls, rises, evidence = _changes(sizes, runs.leads, length)
        is_enough = (may_run and length == WHOLE_RUN) | (evidence >= _LEAST_EVIDENCE)
        every[(falls <= limit * rises) & is_enough] = length
    if every.any() and not (may_run and every.all()):
        notes.add(
            "It is a guess from the values that they accumulate over the run. State it with "
            f"{setting('running_totals')}, or deny it with {setting('sums')}, for",
            name,
        )
    return every


def _one_member(values: Floats) -> Floats:
    """The first that has values: a mean of several would be smoother than any."""
    first = np.argmax(~np.isnan(values).all(axis=1), axis=-1)
    return values[np.arange(len(values)), :, first]


def _changes(sizes: Floats, leads: Ints, length: int) -> tuple[Floats, Floats, Ints]:
    """Up to each run: the falls, the rises, and the leads at which a total rose or held."""
    known = np.where(np.isnan(sizes), 0, np.arange(len(leads)))
    before = np.maximum.accumulate(known, axis=1)[:, :-1]
    count = np.maximum(leads - 1, 0) // length
    change = sizes[:, 1:] - np.take_along_axis(sizes, before, axis=1)
    change = np.where(count[1:] == count[before], change, np.nan)
    rose = change > 0
    # Rain that is the same at every lead never falls either.
    held = (change == 0) & (sizes[:, 1:] > 0) & rose.any(axis=1, keepdims=True)
    falls, rises = (np.nansum(np.maximum(sign * change, 0), axis=1).cumsum() for sign in (-1, 1))
    return falls, rises, (rose | held).sum(axis=1).cumsum()


def differenced(
    starts: Ints, ends: Ints, values: Floats, *, are_means: bool
) -> tuple[Ints, Floats]:
    """Where periods share their start, each is cut to the time since the one before it ended.

    `values` is (runs, periods, members).
    """
    follows = np.append(False, np.diff(starts) == 0)
    if not follows.any():
        return starts, values
    totals = values * (ends - starts)[:, None] if are_means else values
    amounts = np.where(follows[:, None], totals - np.roll(totals, 1, axis=1), totals)
    starts = np.where(follows, np.roll(ends, 1), starts)
    return starts, amounts / (ends - starts)[:, None] if are_means else amounts
