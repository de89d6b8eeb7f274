"""How far back the method looks: the number of lags, and the half-lives of its memories.

All candidates get equally many lags. Those with the same step get 0 to 3, say, where the others get
1 to 4. Forecasts and scores then use 1 to 4 for all. With `horizon` above 1, a preset or a budget,
no candidate gets the same step.
"""

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.numerics.lags import has_lags
from tefs.selection.default import constants
from tefs.selection.default.same_step import beyond_chance
from tefs.selection.default.screening import FORMS, Screened


def lags_that_fit(present: Bools, rows: Ints, most: int) -> int:
    """Up to `most`, as many as leave half of these rows without a gap."""
    for length in range(2, most + 1):
        if has_lags(present, range(1, length + 1))[rows].sum() < len(rows) / 2:
            return length - 1
    return most


def longest_lag(step_days: float, rows: int) -> int:
    steps = round(constants.LONGEST_WINDOW_DAYS / step_days)
    steps = min(max(steps, constants.LONGEST_WINDOW), constants.MOST_LAGS)
    return max(min(steps, rows // constants.ROWS_PER_LAG), 1)


def last_informative_lag(by_lag: Floats, rows: Floats, alpha: float, floor: float = 0) -> Ints:
    """The last lag that adds information, or 0, for each row of `by_lag` (lags from 1)."""
    level = alpha / (FORMS * by_lag.size)
    least = max(constants.LAG_GAIN, floor)
    tells = beyond_chance(by_lag, rows[:, None], level) & (by_lag >= least)
    return (tells * np.arange(1, by_lag.shape[1] + 1)).max(axis=1)


def candidates_window(screened: Screened, causes: Bools, follows: Bools, alpha: float) -> int:
    """A same-step cause's window starts a step sooner, so it must be one longer to reach as far."""
    by_lag = np.where(causes[:, None], screened.by_lag_after_same_step, screened.by_lag)
    most = (by_lag.sum(axis=1) + screened.same_step * causes)[~follows].max(initial=0)
    floor = min(float(np.interp(most, *constants.FLOOR)), constants.USUAL_FLOOR)
    lengths = last_informative_lag(by_lag, screened.rows, alpha, floor) + causes
    return int(lengths[~follows].max(initial=0))


def strongest(screened: Screened) -> int:
    return int((screened.by_lag.sum(axis=1) + screened.same_step).argmax())


def half_lives(step_days: float) -> tuple[int, ...]:
    """In steps. They reach a soil's memory at a short step, and stay under a year at a long one."""
    enough, too_long = np.divide(constants.MEMORY_DAYS, step_days)
    lives = constants.HALF_LIVES
    count = np.count_nonzero(np.less_equal(lives, min(max(1.05 * enough, lives[2]), too_long)))
    return lives[: max(int(count), 1)]
