"""A model for each lead. It is plain numbers, and needs nothing else of its training rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tefs.arrays import Floats, Ints, StoredFloats
from tefs.errors import InputError
from tefs.forecasting.amounts import AmountModel
from tefs.forecasting.band import LEVELS, at_quantiles, widened
from tefs.forecasting.classes import ClassModel
from tefs.forecasting.design import Basis, Design
from tefs.forecasting.summary import QUANTILES
from tefs.forecasting.terms import Layout, Terms
from tefs.numerics.lags import as_rows, filled
from tefs.numerics.threads import serial_blas
from tefs.series.lag import in_months
from tefs.series.series import Series
from tefs.settings import Settings

_LEAST_ROWS, _MOST_ROWS = 6, 20_000
_EXAMPLES, _ANALOGUES = 200, 19
_CASES_HELD = 0.8
_ROWS_AT_ONCE = 1000


@dataclass(frozen=True)
class Model:
    layout: Layout
    basis: Basis
    leads: dict[int, AmountModel | ClassModel]
    examples: StoredFloats
    """(driver terms and then season, rows): training rows that can stand in for a late driver."""

    @classmethod
    @serial_blas
    def fit(
        cls,
        series: Series,
        settings: Settings,
        leads: tuple[int, ...],
        log: bool = False,
        delays: tuple[int, ...] = (),
        *,
        rival_of: "Model | None" = None,
        coming: Floats | None = None,
    ) -> Self:
        """Every step of `series` trains, and each of its columns is a driver.

        A model that is given the `coming` values, as in `Terms`, has only one lead.
        """
        if np.isnan(series.target).all():
            raise InputError(f"The target '{series.target_name}' has no value to learn from.")
        layout = Layout.of(series, settings, log, delays)
        terms, outcome = layout.terms(series), layout.outcome(series)
        terms = terms if coming is None else replace(terms, coming=coming)
        wanted = ~np.isnan(outcome) & in_months(series, settings.months)
        rows = {lead: _training_rows(terms, np.flatnonzero(wanted), lead) for lead in leads}
        drivers, coming = (np.nan_to_num(filled(own)) for own in (terms.drivers, terms.coming))
        terms = replace(terms, drivers=drivers, coming=coming)
        first = terms.at(rows[leads[0]])
        change = outcome[rows[leads[0]] + leads[0] - 1]
        if len(first.state) and not layout.classes:
            change = layout.scale.apply(change) - first.state[0]
        basis = Basis.of(first, change)

        def fit_lead(lead: int) -> AmountModel | ClassModel:
            design, due = Design(terms.at(rows[lead]), basis), outcome[rows[lead] + lead - 1]
            if layout.classes:
                return ClassModel.fit(design, due, len(layout.classes))
            rival = rival_of.leads[lead].kind if rival_of else None
            return AmountModel.fit(design, due, layout.scale, settings.seed, rival)

        kept = np.sort(np.random.default_rng(settings.seed).permutation(len(change))[:_EXAMPLES])
        return cls(
            layout,
            basis,
            {lead: fit_lead(lead) for lead in leads},
            _drivers_and_season(first.at(kept)),
        )

    @serial_blas
    def predict(self, terms: Terms, lead: int, quantiles: Sequence[float] = QUANTILES) -> Floats:
        """(quantiles or classes, rows). NaN where the target's last value is missing."""
        if not self.layout.classes and not np.isin(quantiles, LEVELS).all():
            return self.at_quantiles(self.predict(terms, lead, LEVELS.tolist()), terms, quantiles)
        forecasts = np.full((len(self.layout.classes or quantiles), len(terms.usable)), np.nan)
        late = terms.any_late
        for wanted, guess in ((~late, False), (late, True)):
            rows = np.flatnonzero(wanted & terms.usable)
            for start in range(0, len(rows), _ROWS_AT_ONCE):
                some = rows[start : start + _ROWS_AT_ONCE]
                cases = self._analogues(terms.at(some)) if guess else terms.at(some)
                forecasts[:, some] = self._mixture(cases, lead, len(some), quantiles)
        return forecasts

    def at_quantiles(self, at_levels: Floats, terms: Terms, quantiles: Sequence[float]) -> Floats:
        between = at_quantiles(at_levels, quantiles)
        is_floored = self.layout.scale.never_negative & ~(terms.past[:1] < 0).any(axis=0)
        return np.where(is_floored, np.maximum(between, 0), between)

    def _mixture(self, cases: Terms, lead: int, rows: int, quantiles: Sequence[float]) -> Floats:
        """Each row may come as several cases, which are equally likely."""
        model, design = self.leads[lead], Design(cases, self.basis)
        if isinstance(model, ClassModel):
            chances = model.predict(design)
            return chances.reshape(len(chances), -1, rows).mean(axis=1)
        by_case = model.predict(design, self.layout.scale).reshape(len(LEVELS), -1, rows)
        levels = np.searchsorted(LEVELS, quantiles)
        mixed = pooled(by_case)[levels]
        # A missing driver must not narrow the band, so it also covers most cases' own bands.
        low, high = np.quantile(by_case[levels], [1 - _CASES_HELD, _CASES_HELD], axis=1)
        return widened(mixed, low, high, quantiles)

    def _analogues(self, terms: Terms) -> Terms:
        """Each row several times, its gaps filled from the examples that are most like the rest."""
        own, examples = _drivers_and_season(terms), self.examples
        spread = examples.std(axis=1, keepdims=True)
        weights = ~np.isnan(own) / np.where(spread > 0, spread, np.inf)
        distances = np.zeros((examples.shape[1], own.shape[1]))
        for example, value, weight in zip(examples, np.nan_to_num(own), weights, strict=True):
            distances += np.square((example[:, None] - value) * weight)
        nearest = np.argsort(distances, axis=0, kind="stable")[:_ANALOGUES]
        cases = terms.at(np.tile(np.arange(own.shape[1]), len(nearest)))
        known = _drivers_and_season(cases)
        guessed = np.where(np.isnan(known), examples[:, nearest.ravel()], known)
        drivers, coming, _ = np.split(
            guessed, np.cumsum([len(as_rows(terms.drivers)), len(as_rows(terms.coming))])
        )
        return replace(
            cases,
            drivers=drivers.reshape(cases.drivers.shape),
            coming=coming.reshape(cases.coming.shape),
        )


def pooled(by_case: Floats) -> Floats:
    """(LEVELS, equally likely cases, rows) → (LEVELS, rows). One case gives its own quantiles."""
    levels, cases, rows = by_case.shape
    sample = np.sort(by_case.reshape(-1, rows), axis=0)
    return sample[((np.arange(levels) + 0.5) * cases).astype(int)]


def _drivers_and_season(terms: Terms) -> Floats:
    return np.vstack([as_rows(terms.drivers), as_rows(terms.coming), terms.season])


def _training_rows(terms: Terms, due: Ints, lead: int) -> Ints:
    """Those with all their drivers, unless that would lose over half of them."""
    rows = due[due >= lead] - lead + 1
    rows = rows[terms.usable[rows]]
    complete = rows[~terms.any_late[rows]]
    if len(rows) < _LEAST_ROWS:
        raise InputError(
            f"Too few rows to forecast {lead} steps ahead: {len(rows)}, and at least "
            f"{_LEAST_ROWS} are needed. Use a longer record, or shorter leads."
        )
    return (complete if len(complete) >= max(len(rows) / 2, _LEAST_ROWS) else rows)[-_MOST_ROWS:]
