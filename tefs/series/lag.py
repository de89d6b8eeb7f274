"""The lagged dataset: one set of rows, split in time, that serves a whole selection."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.errors import InputError, listing
from tefs.numerics.lags import advanced, as_rows, at_lags, filled, has_lags
from tefs.series.predictand import Predictand, predictand_of
from tefs.series.series import Series
from tefs.series.split import usable_candidates
from tefs.settings import Settings

_SPARE_ROWS = 6
_NOTABLE_LOSS = 0.1


class TooFewRowsError(InputError):
    """The lags and the gaps leave too little to fit."""


@dataclass(frozen=True)
class Lagged:
    series: Series
    settings: Settings
    first_test: int
    candidates: Ints
    """Positions in `series`, as are `always`, `complete` and `causes`."""
    always: tuple[int, ...]
    set_aside: Sequence[str]
    """Warnings about the series that were set aside."""
    outcome: Predictand
    lags: tuple[int, ...]
    target_lags: tuple[int, ...]
    train: Ints
    """The time step of each training row. `test` holds those of the test rows."""
    test: Ints
    warnings: tuple[str, ...]
    complete: tuple[int, ...]
    """The series that have values in all the rows. Other candidates may have gaps there."""
    causes: tuple[int, ...] = ()
    """The series that act within the step. Each of their lags is one less than in `lags`."""

    def under(self, settings: Settings, causes: Sequence[int] = ()) -> "Lagged":
        """The same series, with other lags."""
        return lag_on(
            self.series,
            settings,
            self.first_test,
            self.candidates,
            self.always,
            self.set_aside,
            self.complete,
            causes,
        )

    def complete_in(self, series: Iterable[int]) -> "Lagged":
        """Without the rows at which one of these series lacks a lag."""
        complete = sorted({*self.complete, *series})
        if len(complete) == len(self.complete):
            return self
        return replace(self, complete=tuple(complete)).under(self.settings, self.causes)

    def rows_complete_in(self, series: Sequence[int] | Ints) -> int:
        """How many training rows that would leave."""
        return int(_complete_at(self.series, series, self.lags, self.causes)[self.train].sum())

    @property
    def step_days(self) -> float:
        """Series without dates are treated as daily ones."""
        return self.series.dates.step_days if self.series.dates else 1.0

    def lags_of(self, position: int) -> tuple[int, ...]:
        return tuple(lag - 1 for lag in self.lags) if position in self.causes else self.lags

    def read(self, positions: Sequence[int]) -> Floats:
        """(series, steps), each placed so that `lags` picks its own lags."""
        return advanced(self.series.read(positions), np.isin(positions, self.causes))

    @property
    def feature_count(self) -> int:
        return len(self.candidates) * (len(self.lags) if self.settings.single_lags else 1)

    def feature(self, number: int) -> tuple[int, tuple[int, ...]]:
        """The position in `series` and the lags that a feature stands for."""
        if not self.settings.single_lags:
            return int(self.candidates[number]), self.lags_of(self.candidates[number])
        candidate, lag = divmod(number, len(self.lags))
        return int(self.candidates[candidate]), (self.lags_of(self.candidates[candidate])[lag],)

    def feature_names(self) -> list[Hashable]:
        names = [self.series.names[position] for position in self.candidates]
        if not self.settings.single_lags:
            return names
        return [
            f"{name}[t-{lag}]" if lag else f"{name}[t]"
            for name, position in zip(names, self.candidates, strict=True)
            for lag in self.lags_of(position)
        ]

    def columns(self, features: Sequence[int], rows: Ints) -> Floats:
        """(features, lags, rows), in the series' own units, with any gaps filled."""
        wanted = [self.feature(number) for number in features]
        values = self.series.read(position for position, _ in wanted)
        width = 1 if self.settings.single_lags else len(self.lags)
        lags = np.array([lags for _, lags in wanted], dtype=np.int64).reshape(-1, width, 1)
        columns = np.take_along_axis(values[:, None], rows - lags, axis=2)
        return filled(columns, rows < self.first_test)

    def past(self, rows: Ints) -> Floats:
        return as_rows(at_lags(self.outcome.history, rows, self.target_lags))

    def known(self, rows: Ints) -> Floats:
        """(columns, rows): the target's past, then the series that are always conditioned on."""
        always = at_lags(self.read(self.always), rows, self.lags)
        return np.vstack([self.past(rows), as_rows(always)])


def lag(series: Series, settings: Settings, first_test: int) -> Lagged:
    """Rows before `first_test` train. Lags that are `auto` count as 1, until they are chosen."""
    if np.isnan(series.target[:first_test]).all():
        raise InputError(f"The target '{series.target_name}' has no value in the training rows.")
    always = tuple(dict.fromkeys(series.position(name, "always") for name in settings.always))
    candidates, set_aside = usable_candidates(series, settings, always, first_test)
    complete = always if settings.default_method else None
    return lag_on(series, settings, first_test, candidates, always, set_aside, complete)


def lag_on(
    series: Series,
    settings: Settings,
    first_test: int,
    candidates: Ints,
    always: tuple[int, ...],
    set_aside: Sequence[str] = (),
    complete: Sequence[int] | None = None,
    causes: Sequence[int] = (),
) -> Lagged:
    """The rows at which the target, half of the candidates and `complete` have every lag.

    By default all the series must be complete.
    """
    outcome, warnings = predictand_of(series, settings, first_test), list(set_aside)
    lags, target_lags = (
        tuple(int(lag) + settings.horizon - 1 for lag in ((1,) if given == "auto" else given))
        for given in (settings.lags, settings.target_lags)
    )
    used = np.array([*candidates, *always])
    has_target = has_lags(~np.isnan(outcome.values), (0, *target_lags))
    has_target &= in_months(series, settings.months)
    has_target[: max(lags)] = False
    required, survey = used if complete is None else np.array(complete, dtype=int), series.survey
    mostly = survey.half_present(candidates, series.steps)
    present = mostly & survey.all_present(required, series.steps)
    whole = has_lags(mostly, lags) & _complete_at(series, required, lags, causes)
    rows = np.flatnonzero(has_target & whole)
    train, test = rows[rows < first_test], rows[rows >= first_test]

    possible = int(has_target.sum())
    if len(rows) < (1 - _NOTABLE_LOSS) * possible:
        lost = f"cost {possible - len(rows)} of {possible} rows."
        if len(rows) and has_target[rows[0] : rows[-1] + 1].sum() == len(rows):
            lost += f" Those from {series.place(rows[0])} to {series.place(rows[-1])} remain."
        warnings.append(f"{_gaps(series, used, has_target & ~present)} {lost}")
    elif len(rows) and (unused := int(has_target[rows[-1] + 1 :].sum())) > max(lags):
        end = series.place(rows[-1])
        warnings.append(f"Gaps in the candidates leave the {unused} rows after {end} unused.")
    complete_rows = has_lags(survey.all_present(used, series.steps), lags)[rows].sum()
    if complete_rows < (1 - _NOTABLE_LOSS) * len(rows):
        gaps = _gaps(series, np.setdiff1d(used, required), np.isin(np.arange(series.steps), rows))
        warnings.append(f"{gaps} were filled with means, so a weak driver there is easier to miss.")
    needed = len(target_lags) * len(outcome.history) + len(lags) * (1 + len(always)) + _SPARE_ROWS
    if len(train) < needed:
        shortage = (
            f"Too few rows for the lags: {len(train)} complete training rows remain, of "
            f"{first_test} steps, and at least {needed} are needed. Use fewer lags, a longer "
            "record, or leave out series with gaps."
        )
        raise TooFewRowsError(" ".join([shortage, *warnings]))
    _require_variation(series, outcome, train)
    return Lagged(
        series,
        settings,
        first_test,
        candidates,
        always,
        set_aside,
        outcome,
        lags,
        target_lags,
        train,
        test,
        warnings=(*series.warnings, *warnings),
        complete=tuple(required.tolist()),
        causes=tuple(causes),
    )


def _complete_at(
    series: Series, which: Sequence[int] | Ints, lags: tuple[int, ...], causes: Sequence[int]
) -> Bools:
    """The steps at which each of these series has all of its own lags."""
    positions, survey = np.array(which, dtype=int), series.survey
    is_cause = np.isin(positions, causes)
    complete = has_lags(survey.all_present(positions[~is_cause], series.steps), lags)
    if is_cause.any():
        early = [lag - 1 for lag in lags]
        complete &= has_lags(survey.all_present(positions[is_cause], series.steps), early)
    return complete


def in_months(series: Series, months: tuple[int, ...]) -> Bools:
    if not months:
        return np.ones(series.steps, dtype=bool)
    if series.dates is None:
        raise InputError("months: the series have no dates. Give them a time index, or drop it.")
    return np.isin(series.dates.months, months)


def _gaps(series: Series, used: Ints, steps: Bools) -> str:
    """The start of a sentence, which names the series with most gaps at these steps."""
    coverage = series.survey.coverage(steps)[used]
    worst = used[np.argsort(coverage, kind="stable")[:3]]
    gappy = worst[np.sort(coverage)[:3] < steps.sum()]
    # The cells of a grid all start and end together, so no three of them are to blame.
    gappy = gappy if len(used) <= 3 or np.ptp(coverage) else gappy[:0]
    named = f", most in {listing(series.names[at] for at in gappy)}," if len(gappy) else ""
    return f"Gaps in the candidates{named}"


def _require_variation(series: Series, outcome: Predictand, train: Ints) -> None:
    values = outcome.values[train]
    if values.min() < values.max():
        return
    if outcome.classes:
        raise InputError(
            f"The target '{series.target_name}' has one class only in the training rows "
            f"('{outcome.classes[int(values[0])]}'). Move the threshold, or use a longer record."
        )
    raise InputError(
        f"The target '{series.target_name}' is constant in the training rows, so nothing can "
        "drive it. Check that it is the right column."
    )
