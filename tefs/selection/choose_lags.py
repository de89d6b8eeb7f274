"""Before the search: the candidates are screened, and any lags that were left open are chosen."""

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.numerics import algebra
from tefs.numerics.lags import at_lags, has_lags
from tefs.numerics.span import Span
from tefs.selection.batches import work
from tefs.selection.batches.blocks import Blocks
from tefs.selection.build_problem import calendar_of
from tefs.selection.default import constants, windows
from tefs.selection.default.same_step import Links, orient
from tefs.selection.default.screening import Prescreening, Screened, gains_in_turn
from tefs.series.lag import Lagged


def choose_lags(lagged: Lagged, blocks: Blocks) -> tuple[Lagged, Links]:
    """The data under the chosen lags, and each series' same-step link with the target."""
    settings, rows = lagged.settings, lagged.train
    history = lagged.outcome.history[:, : lagged.first_test]
    scores = algebra.where_present(algebra.normal_scores, history)
    survey, steps = lagged.series.survey, lagged.series.steps
    present = survey.half_present(lagged.candidates, steps) & ~np.isnan(lagged.outcome.values)
    present &= survey.all_present(list(lagged.complete), steps)
    longest = windows.lags_that_fit(present, rows, windows.longest_lag(lagged.step_days, len(rows)))
    past = min(longest, constants.PAST_STEPS)

    screening = Prescreening(
        *_target(lagged, scores, past), longest if settings.lags == "auto" else past
    )
    parts = blocks.over_series(work.screen, screening)
    if lagged.always:
        parts.append(screening.of(lagged.series.read(lagged.always)))
    screened = Screened.join(parts)
    links = orient(screened, settings.alpha)
    positions, series = np.array([*lagged.candidates, *lagged.always]), lagged.series
    if series.upstream:
        links = links.with_causes(
            np.array([series.names[at] in series.upstream for at in positions])
        )

    # Each further lag costs the estimators that compare neighbours or count far more.
    # In a short record, the later half of the lags must show itself in the screening.
    affordable = max(len(rows) // (2 * constants.ROWS_PER_LAG), 1)
    least = min(longest, affordable, constants.LEAST_WINDOW) if settings.default_method else 1
    chosen, causes = {}, links.may_cause & settings.takes_same_step
    if settings.target_lags == "auto":
        chosen["target_lags"] = max(_target_window(lagged, scores, longest), least)
    if settings.lags == "auto":
        length = windows.candidates_window(screened, causes, links.follows, settings.alpha)
        length = max(length, least + bool(causes.any() and least > 1))
        # The likeliest driver's own gaps will cost rows too, and the more the longer the window.
        present = survey.all_present([positions[windows.strongest(screened)]], steps)
        usable = rows[has_lags(present, [1])[rows]]
        chosen["lags"] = windows.lags_that_fit(present, usable, length)
    if chosen:
        lags = {key: tuple(range(1, length + 1)) for key, length in chosen.items()}
        lagged = lagged.under(settings.model_copy(update=lags), positions[causes].tolist())
    return lagged, links.placed(positions, len(lagged.series.names))


def _target(lagged: Lagged, scores: Floats, past: int) -> tuple[Ints, Floats, Floats]:
    """The training rows that have so many past values; the calendar; and the target from lag 0."""
    kept = has_lags(~np.isnan(scores[0]), range(past + 1))[lagged.train]
    rows = lagged.train[kept]
    calendar = np.vstack([np.ones(len(kept)), calendar_of(lagged)])[:, kept]
    return rows, calendar, at_lags(scores, rows, range(past + 1))


def _target_window(lagged: Lagged, scores: Floats, longest: int) -> int:
    rows, calendar, target = _target(lagged, scores, longest)
    anomalies = Span.of(calendar).residual(np.roll(target, -1, axis=1))
    by_lag = gains_in_turn(algebra.gram(anomalies) / len(rows))
    counts = np.full(len(by_lag), len(rows) - len(calendar) - longest)
    return int(windows.last_informative_lag(by_lag, counts, lagged.settings.alpha).max())
