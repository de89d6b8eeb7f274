"""The lagged dataset: one set of rows, split in time, that serves a whole selection."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.data.outcome import Outcome, outcome_of
from tefs.data.series import Series
from tefs.data.split import usable_candidates
from tefs.errors import InputError, listing
from tefs.settings import Settings

_SPARE_ROWS = 6
_NOTABLE_LOSS = 0.1


def at_lags(values: Floats, rows: Ints, lags: Sequence[int]) -> Floats:
    """(series, steps) → (series, lags, rows): each series at t − lag, for every t in `rows`."""
    return np.take(values, rows - np.array(lags, dtype=np.int64)[:, None], axis=1)


def as_rows(columns: Floats) -> Floats:
    """(series, lags, rows) → (series × lags, rows)."""
    return columns.reshape(-1, columns.shape[-1])


def has_lags(present: Bools, lags: Iterable[int]) -> Bools:
    """The steps t for which t − lag is present, for every lag."""
    complete = np.ones(len(present), dtype=bool)
    for lag in lags:
        complete[:lag] = False
        complete[lag:] &= present[: max(len(present) - lag, 0)]
    return complete


@dataclass(frozen=True)
class Lagged:
    series: Series
    outcome: Outcome
    settings: Settings
    lags: tuple[int, ...]
    target_lags: tuple[int, ...]
    candidates: Ints
    """Positions in `series`, like `always`."""
    always: tuple[int, ...]
    train: Ints
    """The steps t of the rows, like `test`."""
    test: Ints
    first_test: int
    warnings: tuple[str, ...]

    @property
    def feature_count(self) -> int:
        return len(self.candidates) * (len(self.lags) if self.settings.single_lags else 1)

    def feature(self, number: int) -> tuple[int, tuple[int, ...]]:
        """The position in `series` and the lags that a feature stands for."""
        if not self.settings.single_lags:
            return int(self.candidates[number]), self.lags
        candidate, lag = divmod(number, len(self.lags))
        return int(self.candidates[candidate]), (self.lags[lag],)

    def feature_names(self) -> list[Hashable]:
        names = [self.series.names[position] for position in self.candidates]
        if not self.settings.single_lags:
            return names
        return [f"{name}[t-{lag}]" if lag else f"{name}[t]" for name in names for lag in self.lags]

    def columns(self, features: Sequence[int], rows: Ints) -> Floats:
        """(features, lags, rows), in the series' own units."""
        wanted = [self.feature(number) for number in features]
        values = self.series.read(position for position, _ in wanted)
        if not self.settings.single_lags:
            return at_lags(values, rows, self.lags)
        lags = np.array([lags for _, lags in wanted], dtype=np.int64).reshape(-1, 1)
        return np.take_along_axis(values, rows - lags, axis=1)[:, None]

    def past(self, rows: Ints) -> Floats:
        return as_rows(at_lags(self.outcome.history, rows, self.target_lags))

    def known(self, rows: Ints) -> Floats:
        """(columns, rows): the target's past, then the series that are always conditioned on."""
        always = at_lags(self.series.read(self.always), rows, self.lags)
        return np.vstack([self.past(rows), as_rows(always)])


def lag(series: Series, settings: Settings, first_test: int) -> Lagged:
    """Rows before `first_test` train. `settings` names its lags: `auto` is resolved by now."""
    if np.isnan(series.target[:first_test]).all():
        raise InputError(f"The target '{series.target_name}' has no value in the training rows.")
    always = tuple(dict.fromkeys(series.position(name, "always") for name in settings.always))
    candidates, set_aside = usable_candidates(series, settings, always, first_test)
    return lag_on(series, settings, first_test, candidates, always, set_aside)


def lag_on(
    series: Series,
    settings: Settings,
    first_test: int,
    candidates: Ints,
    always: tuple[int, ...],
    set_aside: Sequence[str] = (),
) -> Lagged:
    """The rows at which the target and all these series have every lag."""
    outcome, warnings = outcome_of(series, settings, first_test), list(set_aside)
    lags, target_lags = (
        tuple(int(lag) + settings.horizon - 1 for lag in given)
        for given in (settings.lags, settings.target_lags)
    )
    used = np.array([*candidates, *always])
    has_target = has_lags(~np.isnan(outcome.values), (0, *target_lags)) & _in_months(
        series, settings
    )
    has_target[: max(lags)] = False
    rows = np.flatnonzero(
        has_target & has_lags(series.survey.all_present(used, series.steps), lags)
    )
    train, test = rows[rows < first_test], rows[rows >= first_test]

    possible = int(has_target.sum())
    if len(rows) < (1 - _NOTABLE_LOSS) * possible:
        warnings.append(_rows_lost(series, used, has_target, possible - len(rows), possible))
    elif len(rows) and (unused := int(has_target[rows[-1] + 1 :].sum())) > max(lags):
        end = series.place(rows[-1])
        warnings.append(f"Gaps in the candidates leave the {unused} rows after {end} unused.")
    needed = len(target_lags) * len(outcome.history) + len(lags) * (1 + len(always)) + _SPARE_ROWS
    if len(train) < needed:
        shortage = (
            f"Too few rows for the lags: {len(train)} complete training rows remain, of "
            f"{first_test} steps, and at least {needed} are needed. Use fewer lags, a longer "
            "record, or leave out series with gaps."
        )
        raise InputError(" ".join([shortage, *warnings]))
    _require_variation(series, outcome, train)
    notes = (*series.warnings, *warnings)
    return Lagged(
        series,
        outcome,
        settings,
        lags,
        target_lags,
        candidates,
        always,
        train,
        test,
        first_test,
        notes,
    )


def _in_months(series: Series, settings: Settings) -> Bools:
    if not settings.months:
        return np.ones(series.steps, dtype=bool)
    if series.dates is None:
        raise InputError("months: the series have no dates. Give them a time index, or drop it.")
    return np.isin(series.dates.months, settings.months)


def _rows_lost(series: Series, used: Ints, has_target: Bools, lost: int, possible: int) -> str:
    coverage = series.survey.coverage(has_target)[used]
    worst = used[np.argsort(coverage, kind="stable")[:3]]
    gappy = worst[np.sort(coverage)[:3] < has_target.sum()]
    culprits = f", most in {listing(series.names[at] for at in gappy)}," if len(gappy) else ""
    return f"Gaps in the candidates{culprits} cost {lost} of {possible} rows."


def _require_variation(series: Series, outcome: Outcome, train: Ints) -> None:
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
