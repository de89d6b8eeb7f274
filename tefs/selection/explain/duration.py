"""How long a driver acts: the target's answer to one pulse, in a linear fit with memories.

The fit is in the target's own units. A log would let the slow recessions of dry spells decide.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.data.lagging.lag import Lagged
from tefs.estimators.base import Target
from tefs.estimators.regression.terms import Terms, worthwhile
from tefs.numerics import algebra
from tefs.numerics.lags import DECAYS, HALF_LIVES, at_lags, memories
from tefs.numerics.span import Span

_STEPS_FOLLOWED = 400
_FADED = 0.1
_ROWS_PER_TERM = 4


@dataclass(frozen=True)
class Pulse:
    duration: int | None = None
    """The last step at which it still has a tenth of its greatest effect, if that can be seen."""
    memory: dict[int, float] = field(default_factory=dict)
    """Its effect at each step, as a share of the greatest, until somewhat after `duration`."""


def pulses(
    lagged: Lagged, target: Target, chosen: list[int], carrying: Sequence[Sequence[int]]
) -> list[Pulse]:
    """One for each driver.

    A lag that does not carry the transfer, or a memory, is in the fit only if it beats chance,
    since its noise would pass for a lasting effect.
    """
    rows, history = lagged.train, lagged.outcome.history
    if len(history) > 1:
        return [Pulse()] * len(chosen)
    past, window = _in_ranges(history, lagged.first_test), lagged.target_lags
    blocks = [_columns(past, rows, window, window)]
    kernels = [_kernels(window, window, 0)]
    needed = [lag < len(window) for lag in range(len(blocks[0]))]
    for feature, firm in zip(chosen, carrying, strict=True):
        position, lags = lagged.feature(feature)
        series = _in_ranges(lagged.series.read([position]), lagged.first_test)
        blocks.append(_columns(series, rows, lags, lagged.lags))
        kernels.append(_kernels(lags, lagged.lags, min(lags)))
        needed += [lag in firm for lag in lags] + [False] * len(HALF_LIVES)

    others = np.vstack([target.calendar, algebra.standardized(target.known[len(window) :])])
    weights = _weights(np.vstack(blocks), needed, others, past[:, rows])
    parts = np.split(weights, np.cumsum([len(block) for block in blocks])[:-1])
    feedback, *inputs = (part @ kernel for part, kernel in zip(parts, kernels, strict=True))
    echo = np.eye(1, _STEPS_FOLLOWED)[0]
    for step in range(1, _STEPS_FOLLOWED):
        echo[step] = np.clip(feedback[1 : step + 1] @ echo[step - 1 :: -1], -1e9, 1e9)

    return [
        _pulse(np.convolve(own, echo)[:_STEPS_FOLLOWED], lagged.feature(feature)[1])
        for feature, own in zip(chosen, inputs, strict=True)
    ]


def _pulse(effect: Floats, lags: Sequence[int]) -> Pulse:
    """`effect` starts at the shortest lag."""
    peak = int(np.abs(effect).argmax())
    strong = effect * np.sign(effect[peak]) >= _FADED * abs(effect[peak])
    # It may dip between its lags. A later rebound, as when melt leaves less snow, is not it.
    start = max([peak, *np.flatnonzero(strong[: max(lags) - min(lags) + 1])])
    if not len(faded := np.flatnonzero(~strong[start:])):
        return Pulse()
    steps = int(start + faded[0])
    shares = np.round(effect[: steps + steps // 3 + 3] / effect[peak], 2) + 0.0
    return Pulse(min(lags) + steps - 1, dict(enumerate(shares.tolist(), min(lags))))


def _in_ranges(series: Floats, first_test: int) -> Floats:
    """One scale for all of a series' lags and memories keeps their weights comparable."""
    lowest = np.nanmin(series[:, :first_test])
    return (series - lowest) / (np.nanmax(series[:, :first_test]) - lowest)


def _columns(series: Floats, rows: Ints, lags: Sequence[int], window: tuple[int, ...]) -> Floats:
    """These lags of one series, and its memories of what came before the window."""
    if not window:
        return np.empty((0, len(rows)))
    return np.vstack([at_lags(series, rows, lags)[0], memories(series, rows, window)[0]])


def _kernels(lags: Sequence[int], window: Sequence[int], start: int) -> Floats:
    """(columns, steps from `start`): what a pulse does to each lag, and then to each memory."""
    steps = start + np.arange(_STEPS_FOLLOWED)
    if not window:
        return np.empty((0, len(steps)))
    age = steps - max(window) - 1
    fading = (age >= 0) * (1 - DECAYS) * DECAYS ** np.maximum(age, 0)
    return np.vstack([steps == np.array(lags)[:, None], fading])


def _weights(columns: Floats, needed: list[bool], others: Floats, outcome: Floats) -> Floats:
    """Least squares on the columns that are needed, and on those of the rest that help."""
    used, terms = np.array(needed), Terms.of(algebra.standardized(columns), np.arange(len(columns)))
    span = Span.of(np.vstack([others, terms.values[used]]))
    room = span.rows // _ROWS_PER_TERM - span.size
    used[worthwhile(terms[~used], span, algebra.standardized(outcome), room).columns[:, 0]] = True
    weights, rest = np.zeros(len(columns)), Span.of(others)
    weights[used] = np.linalg.lstsq(rest.residual(columns[used]).T, outcome[0], rcond=1e-8)[0]
    return weights
