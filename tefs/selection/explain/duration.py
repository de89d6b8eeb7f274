"""How long a driver acts: the target's impulse response, in a linear fit with memories.

The fit is in the target's own units. A log would let the slow recessions of dry spells decide.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from tefs.arrays import Floats, Ints
from tefs.estimators.base import Target
from tefs.numerics import algebra
from tefs.numerics.lags import at_lags, decays, filled, memories
from tefs.numerics.span import Span
from tefs.selection.default import constants
from tefs.selection.default.terms import TermSet, worthwhile
from tefs.selection.default.windows import half_lives
from tefs.series.lag import Lagged

_HALF_LIVES_FOLLOWED = 10
_FADED = 0.1
_DRAWS = 100


@dataclass(frozen=True)
class Pulse:
    duration: int | None = None
    """The last step at which it still has a tenth of its greatest effect, if that can be seen."""
    interval: tuple[int, int | None] | None = None
    memory: dict[int, float] = field(default_factory=dict)
    """Its effect at each step, as a share of the greatest, until somewhat after `duration`."""
    net: float = 1.0
    """The share of its effect that an opposite one does not soon take back."""


def pulses(
    lagged: Lagged, target: Target, chosen: list[int], carrying: Sequence[Sequence[int]]
) -> list[Pulse]:
    """One for each driver.

    A lag that does not carry the transfer, or a memory, is in the fit only if it beats chance,
    since its noise would pass for a lasting effect.
    """
    rows, history, lives = lagged.train, lagged.outcome.history, half_lives(lagged.step_days)
    if len(history) > 1:
        return [Pulse()] * len(chosen)
    followed = _HALF_LIVES_FOLLOWED * max(*lives, *lagged.lags)
    past, window = _in_ranges(history, lagged.first_test), lagged.target_lags
    blocks = [_columns(past, rows, window, window, lives)]
    kernels = [_kernels(window, window, lives, np.arange(followed))]
    needed = [lag < len(window) for lag in range(len(blocks[0]))]
    for feature, firm in zip(chosen, carrying, strict=True):
        position, lags = lagged.feature(feature)
        series, own = (
            _in_ranges(lagged.series.read([position]), lagged.first_test),
            lagged.lags_of(position),
        )
        blocks.append(_columns(series, rows, lags, own, lives))
        kernels.append(_kernels(lags, own, lives, min(lags) + np.arange(followed)))
        needed += [lag in firm for lag in lags] + [False] * len(lives)

    others = np.vstack([target.calendar, algebra.standardized(target.known[len(window) :])])
    weights = _weights(np.vstack(blocks), needed, others, past[:, rows])
    parts = np.split(weights, np.cumsum([len(block) for block in blocks])[:-1], axis=1)
    feedback, *inputs = (part @ kernel for part, kernel in zip(parts, kernels, strict=True))
    return [
        _pulse(_impulse_response(own, feedback), lagged.feature(feature)[1])
        for feature, own in zip(chosen, inputs, strict=True)
    ]


def _impulse_response(inflow: Floats, feedback: Floats) -> Floats:
    """y = inflow + feedback ∗ y along the last axis, solved by Fourier transforms.

    Damping, which is then undone, keeps an answer that never fades from wrapping round.
    """
    steps = inflow.shape[-1]
    damping, length = 1e-4 ** (np.arange(steps) / steps), fft.next_fast_len(2 * steps, real=True)
    ratio = fft.rfft(inflow * damping, length) / (1 - fft.rfft(feedback * damping, length))
    return fft.irfft(ratio, length)[..., :steps] / damping


def _pulse(effects: Floats, lags: Sequence[int]) -> Pulse:
    """`effects` start at the shortest lag: that of the fit, and then those of its draws."""
    best, *drawn = (_steps_until_faded(effect, lags) for effect in effects)
    if best == np.inf:
        return Pulse()
    low, high = min(lags) - 1 + np.quantile(drawn, [0.05, 0.95], method="nearest")
    steps, effect, duration = int(best), effects[0], min(lags) + int(best) - 1
    shares = np.round(effect[: steps + steps // 3 + 3] / effect[np.abs(effect).argmax()], 2) + 0.0
    bounds = int(min(low, duration)), None if high == np.inf else int(max(high, duration))
    soon = effect[: len(shares) + max(lags)] * np.sign(effect[np.abs(effect).argmax()])
    net = float(soon.sum() / np.maximum(soon, 0).sum()) if soon.any() else 1.0
    return Pulse(duration, bounds, dict(enumerate(shares.tolist(), min(lags))), net)


def _steps_until_faded(effect: Floats, lags: Sequence[int]) -> float:
    peak = int(np.abs(effect).argmax())
    strong = effect * np.sign(effect[peak]) >= _FADED * abs(effect[peak])
    # It may dip between its lags. A later rebound, as when melt leaves less snow, is not it.
    start = max([peak, *np.flatnonzero(strong[: max(lags) - min(lags) + 1])])
    faded = np.flatnonzero(~strong[start:])
    return float(start + faded[0]) if len(faded) else np.inf


def _in_ranges(series: Floats, first_test: int) -> Floats:
    """One scale for all of a series' lags and memories keeps their weights comparable."""
    lowest = np.nanmin(series[:, :first_test])
    return (series - lowest) / (np.nanmax(series[:, :first_test]) - lowest or 1.0)


def _columns(
    series: Floats, rows: Ints, lags: Sequence[int], window: tuple[int, ...], lives: Sequence[int]
) -> Floats:
    """These lags of one series, and its memories of what came before the window."""
    if not window:
        return np.empty((0, len(rows)))
    return filled(
        np.vstack([at_lags(series, rows, lags)[0], memories(series, rows, window, lives)[0]])
    )


def _kernels(
    lags: Sequence[int], window: Sequence[int], lives: Sequence[int], steps: Ints
) -> Floats:
    """(columns, steps): what a pulse does to each lag, and then to each memory."""
    if not window:
        return np.empty((0, len(steps)))
    age, kept = steps - max(window) - 1, decays(lives)
    fading = (age >= 0) * (1 - kept) * kept ** np.maximum(age, 0)
    return np.vstack([steps == np.array(lags)[:, None], fading])


def _weights(columns: Floats, needed: list[bool], others: Floats, outcome: Floats) -> Floats:
    """Least squares on the columns that are needed, and on those of the rest that help.

    The first row is the fit. The others are drawn from its uncertainty.
    """
    used, terms = (
        np.array(needed),
        TermSet.of(algebra.standardized(columns), np.arange(len(columns))),
    )
    span = Span.of(np.vstack([others, terms.values[used]]))
    room = span.rows // constants.ROWS_PER_TERM - span.size
    used[worthwhile(terms[~used], span, algebra.standardized(outcome), room).columns[:, 0]] = True
    influence, errors, slack = algebra.robust_fit(columns[used], outcome[0], Span.of(others))
    covariance = algebra.gram(influence * errors / slack)
    root = np.linalg.cholesky(covariance + 1e-9 * np.diag(np.diag(covariance) + 1e-30))
    draws = np.random.default_rng(0).standard_normal((_DRAWS, used.sum())) @ root.T
    weights = np.zeros((1 + _DRAWS, len(columns)))
    weights[:, used] = influence @ outcome[0] + np.pad(draws, ((1, 0), (0, 0)))
    return weights
