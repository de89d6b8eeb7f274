"""The past of a series: its lags, and fading memories of what came before them."""

from collections.abc import Iterable, Sequence

import numpy as np

from tefs.arrays import Bools, Floats, Ints

HALF_LIVES = (3, 10, 40)
"""Of the fading memories, in steps. Stored forecast models rely on these."""


def decays(half_lives: Sequence[int]) -> Floats:
    """(half-lives, 1): what is left of each memory after a step."""
    return 0.5 ** (1 / np.array(half_lives))[:, None]


def advanced(series: Floats, which: Bools) -> Floats:
    """Shifts the series in `which` a step earlier, so that their lag 1 is the same step."""
    if not which.any():
        return series
    early = np.pad(series[:, 1:], ((0, 0), (0, 1)), constant_values=np.nan)
    return np.where(which[:, None], early, series)


def at_lags(values: Floats, rows: Ints, lags: Sequence[int]) -> Floats:
    """(series, steps) → (series, lags, rows): each series at t − lag, for every t in `rows`."""
    return np.take(values, rows - np.array(lags, dtype=np.int64)[:, None], axis=1)


def as_rows(columns: Floats) -> Floats:
    """(series, lags, rows) → (series × lags, rows)."""
    return columns.reshape(-1, columns.shape[-1])


def filled(columns: Floats, training: Bools | slice = slice(None)) -> Floats:
    """Each column's gaps take the mean of its `training` rows, which says nothing of the target."""
    gaps = np.isnan(columns)
    if not gaps.any():
        return columns
    counts = np.maximum((~gaps)[..., training].sum(axis=-1, keepdims=True), 1)
    return np.where(
        gaps, np.nansum(columns[..., training], axis=-1, keepdims=True) / counts, columns
    )


def has_lags(present: Bools, lags: Iterable[int]) -> Bools:
    """The steps t for which t − lag is present, for every lag."""
    complete = np.ones(len(present), dtype=bool)
    for lag in lags:
        complete[:lag] = False
        complete[lag:] &= present[: max(len(present) - lag, 0)]
    return complete


def memories(
    series: Floats, rows: Ints, lags: tuple[int, ...], half_lives: Sequence[int] = HALF_LIVES
) -> Floats:
    """(series, steps) → (series, half-lives, rows): fading means of what came before the lags.

    A gap only takes its weight out of the mean, so a memory costs no rows.
    """
    present = ~np.isnan(series)
    sums = np.stack([np.where(present, series, 0.0), present])
    sums = sums[:, :, None].repeat(len(half_lives), axis=2)
    reach = 1
    while reach < series.shape[-1]:
        # Each pass doubles the number of steps that a sum reaches back over.
        sums[..., reach:] += decays(half_lives) ** reach * sums[..., :-reach]
        reach *= 2
    totals, weights = sums[..., np.maximum(rows - max(lags) - 1, 0)]
    # Where nothing is remembered yet, the oldest lag stands for the past.
    oldest = series[:, None, rows - max(lags)].repeat(len(half_lives), axis=1)
    return np.divide(totals, weights, out=oldest, where=weights > 1e-200)
