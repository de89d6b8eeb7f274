"""`lags: auto` and `target_lags: auto`: windows suggested by the training rows."""

from dataclasses import replace

import numpy as np

from tefs.data.lagging.lag import Lagged, lag
from tefs.data.lagging.series import Series
from tefs.numerics import algebra
from tefs.numerics.span import Span
from tefs.numerics.threads import serial_blas
from tefs.selection.batches.blocks import Blocks
from tefs.selection.batches.pool import Pool
from tefs.selection.batches.pooled_scorer import PooledScorer
from tefs.selection.pose import pose
from tefs.selection.search.greedy import search
from tefs.selection.search.relevance import Relevance
from tefs.selection.search.stop_rules import CorrectedTest
from tefs.settings import Settings

LONGEST_WINDOW = 12
_ROWS_PER_LAG = 25
# The window is chosen on the rows that are then tested, so it must rarely follow chance.
_SHARE_OF_ALPHA = 0.1


def lag_with_windows(series: Series, settings: Settings, first_test: int, pool: Pool) -> Lagged:
    """The lagged dataset, with each window that was left `auto` chosen first."""
    open_windows = [key for key in ("target_lags", "lags") if getattr(settings, key) == "auto"]
    if open_windows:
        longest = _longest_window(series, settings, first_test)
        settings = settings.model_copy(update=dict.fromkeys(open_windows, _window(longest)))
    for key in open_windows:
        widest = lag(series, settings, first_test)
        with serial_blas:
            length = (
                _target_window(widest) if key == "target_lags" else _feature_window(widest, pool)
            )
        settings = settings.model_copy(update={key: _window(length)})
    return lag(series, settings, first_test)


def _window(length: int) -> tuple[int, ...]:
    return tuple(range(1, length + 1))


def _longest_window(series: Series, settings: Settings, first_test: int) -> int:
    """As long as the rows allow, without losing most of them to gaps."""
    shortest = settings.model_copy(update={"lags": (1,), "target_lags": (1,)})
    rows = lag(series, shortest, first_test).train
    most = int(np.clip(len(rows) // _ROWS_PER_LAG, 1, LONGEST_WINDOW))
    for length in range(1, most):
        # One more lag keeps the rows that follow `length` others without a break.
        if np.count_nonzero(rows[length:] - rows[:-length] == length) < len(rows) / 2:
            return length
    return most


def _target_window(widest: Lagged) -> int:
    """The autoregression's order, by the Bayesian information criterion."""
    target = pose(widest, "auto").estimator.target
    rows, lags = len(target.values), len(widest.target_lags)
    past = algebra.standardized(widest.past(widest.train)).reshape(-1, lags, rows)
    span = Span.of(target.calendar)
    return algebra.best_order(target.values, span, past.swapaxes(0, 1), penalty=np.log(rows))


def _feature_window(widest: Lagged, pool: Pool) -> int:
    """Up to the longest single lag that a strict forward search selects."""
    settings = widest.settings.model_copy(update={"single_lags": True})
    singles = replace(widest, settings=settings)
    scorer = PooledScorer(Blocks(pool, singles), pose(singles, "auto", settings.default_method))
    rule = CorrectedTest(alpha := _SHARE_OF_ALPHA * settings.alpha, scorer.feature_count)
    if settings.default_method:
        rule = Relevance(scorer, alpha, settings.min_gain)
    chosen, _ = search(scorer, rule, "forward", max_features=2 * LONGEST_WINDOW)
    return 1 + max((feature % len(widest.lags) for feature in chosen), default=0)
