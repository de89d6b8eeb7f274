"""Settle which row stands where a date occurs more than once."""

from collections.abc import Callable

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.data.loading.warning_log import WarningLog
from tefs.errors import InputError
from tefs.settings import setting


def agree(one: Floats, other: Floats) -> Bools:
    """Equal, but for a copy having been stored in single precision."""
    return np.isclose(one, other, rtol=2e-7, atol=0)


def choose_rows(
    keys: Ints,
    values: Floats,
    prefer: str | None,
    locate: Callable[[int], tuple[str, str]],
    name: str,
    notes: WarningLog,
    favoured: Bools | None = None,
) -> Ints:
    """One row for each key, in order of the keys. A value always beats an empty cell.

    `locate` gives the place and date of a row; `favoured` marks rows of the files to prefer.
    """
    rank = -np.arange(len(keys)) if prefer == "last" else np.arange(len(keys))
    favoured = np.zeros(len(keys), bool) if favoured is None else favoured
    order = np.lexsort((rank, ~favoured, np.isnan(values), keys))
    is_first = np.diff(keys[order], prepend=keys.min() - 1) > 0
    winners = order[is_first]
    losers, rivals = order[~is_first], winners[np.cumsum(is_first)[~is_first] - 1]
    differ = ~np.isnan(values[losers]) & ~agree(values[losers], values[rivals])
    settled = (favoured[rivals] & ~favoured[losers]) | (prefer in ("first", "last"))
    for at in np.flatnonzero(differ & ~settled)[:1]:
        (one, date), (other, _) = locate(rivals[at]), locate(losers[at])
        raise InputError(
            f"'{name}' has conflicting values for the repeated date {date}: "
            f"{values[rivals[at]]:.8g} in {one} and {values[losers[at]]:.8g} in {other}. "
            f"Remove one, or set {setting('prefer')} to first, last or the file that wins, or to "
            "mean for rows of one file; if the rows are of different basins, "
            f"set {setting('basin_column')}."
        )
    if differ.any():
        notes.add(f"Conflicting values were settled by '{prefer}' in", f"{name} ({differ.sum()})")
    if not differ.all():
        notes.add("Repeated dates were dropped from", f"{name} ({np.sum(~differ)})")
    return winners
