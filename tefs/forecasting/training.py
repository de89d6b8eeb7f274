"""Fits a selection's forecast model on the training rows, and scores it on held-out rows.

Two baselines are scored too: the same model on the target's past alone, and on all candidates.
The model that is kept is then fitted again, on every row.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tefs.arrays import Floats
from tefs.config.analysis import Analysis
from tefs.forecasting.basin_model import AppliedModel, BasinModel, Inputs, Recent, climatology
from tefs.forecasting.model import Model
from tefs.forecasting.summary import Tested
from tefs.forecasting.verify import Cases, scores
from tefs.numerics.threads import serial_blas
from tefs.scoring.holdout import Holdout
from tefs.series.known import delays_of
from tefs.series.lag import in_months
from tefs.series.prepare import normals
from tefs.series.series import Series, Window
from tefs.settings import Settings, matches

# Above this, the model on all candidates is skipped: it would take far longer than the selection.
_MOST_RIVAL_TERMS = 500
_TERMS_BESIDE_LAGS = 4
_OF_THE_BAND = ("pinball", "coverage")


def model_settings(analysis: Analysis, lags: object, target_lags: object) -> Settings:
    """The model sees raw series and not anomalies, so it needs seasonal terms in their place."""
    seasonal = analysis.seasonal or bool(analysis.anomalies)
    return analysis.model_copy(
        update={"lags": lags, "target_lags": target_lags, "seasonal": seasonal}
    )


@dataclass(frozen=True)
class _FittedModels:
    """The models of one selection, and the steps that they must not learn from."""

    inputs: dict[str, Inputs]
    settings: Settings
    held_out: range

    @classmethod
    def of(
        cls,
        holdout: Holdout,
        analysis: Analysis,
        usual: Floats | None,
        further: Iterable[object] = (),
    ) -> "_FittedModels":
        lagged, prepared = holdout.lagged, holdout.lagged.series

        def inputs(names: Iterable[object]) -> Inputs:
            return Inputs({n: prepared.windows.get(n, Window(n)) for n in map(str, names)}, usual)

        always = [prepared.names[at] for at in lagged.always]
        models = {
            "selected": inputs([*always, *holdout.drivers.values(), *further]),
            "autoregression": inputs([]),
        }
        count = len(always) + len(lagged.candidates)
        if count * (len(lagged.lags) + _TERMS_BESIDE_LAGS) <= _MOST_RIVAL_TERMS:
            models["all"] = inputs([*always, *(prepared.names[at] for at in lagged.candidates)])
        settings = model_settings(analysis, lagged.settings.lags, lagged.settings.target_lags)
        return cls(models, settings, holdout.steps)


@dataclass(frozen=True)
class Training:
    """All that the fits need, small enough to send to a worker."""

    sources: Series
    whole: _FittedModels
    folds: list[_FittedModels]
    """The fits of a cross-validation. If there are any, the scores come from them."""
    leads: tuple[int, ...]
    log: bool
    training_steps: range
    set_aside: list[str]
    by_lead: dict[int, list[Hashable]]
    delays: dict[str, int]

    @classmethod
    def of(
        cls,
        raw: Series,
        whole: Holdout,
        folds: Sequence[Holdout],
        analysis: Analysis,
        by_lead: dict[int, list[Hashable]],
        silent: int,
        declared: Mapping[str, int],
    ) -> "Training":
        """Drivers are expected to stay as late as they are. A gauge's silence is to pass."""
        lagged, usual = whole.lagged, None
        of_anomaly = matches(raw.target_name, analysis.anomalies) and not raw.labels
        if lagged.outcome.classes and of_anomaly and raw.dates:
            usual = normals(raw.target[None], raw.dates, lagged.first_test)
        further = [name for drivers in by_lead.values() for name in drivers]
        fits = [_FittedModels.of(whole, analysis, usual, further)]
        fits += [_FittedModels.of(fold, analysis, usual) for fold in folds]
        models = [inputs for fit in fits for inputs in fit.inputs.values()]
        needed = Inputs({name: own for one in models for name, own in one.drivers.items()}, usual)
        searched = {lagged.series.names[at] for at in (*lagged.always, *lagged.candidates)}
        # In a cross-validation, years before the candidates begin are left out of climatology too.
        start = lagged.train[0] - max(*lagged.lags, *lagged.target_lags, 0) if folds else 0
        sources, target = needed.sources(raw), raw.target_name
        delays = delays_of(sources, silent, int(fits[0].settings.lags[0]), declared)
        delays |= {target: declared.get(target, 0)}
        return cls(
            sources=sources,
            whole=fits[0],
            folds=fits[1:],
            leads=analysis.wanted_leads,
            log=analysis.log_target,
            training_steps=range(start, lagged.first_test),
            set_aside=sorted(map(str, {*raw.names} - searched)),
            by_lead=by_lead,
            delays={name: steps for name, steps in delays.items() if steps},
        )

    @serial_blas
    def run(self, with_test: bool) -> tuple[BasinModel, list[Tested], dict[int, Cases]]:
        """The model to keep, and by lead the scores and the cases of the test."""
        every_step = range(self.training_steps.start, self.sources.steps)
        on_all_rows = replace(self, training_steps=every_step)
        final = on_all_rows._fit_and_apply(replace(self.whole, held_out=range(0)), "selected")
        tested, cases = self._test(final) if with_test else ([], {})
        inputs = self.whole.inputs["selected"]
        sources = inputs.sources(self.sources)
        names = sources.target_name, *sources.names
        stored = BasinModel(
            inputs=inputs,
            recent=Recent.of(sources, inputs, self.whole.settings, self.leads[-1]),
            model=final.model,
            climatology=final.climatology,
            tested=cases.get(self.leads[0]) or final.cases([], self.leads[0]),
            set_aside=self.set_aside,
            delays={name: steps for name, steps in self.delays.items() if name in names},
        )
        return stored, tested, cases

    def _test(self, final: AppliedModel) -> tuple[list[Tested], dict[int, Cases]]:
        fits = self.folds or [self.whole]
        own = [self._fit_and_apply(fit, "selected") for fit in fits]
        tested = self._cases(fits, own, final)
        by_model = {lead: {"selected": scores(tested[lead])} for lead in self.leads}
        for name in ("autoregression", "all"):
            rival = None
            if all(name in fit.inputs for fit in fits):
                rivals = [
                    self._fit_and_apply(fit, name, one) for fit, one in zip(fits, own, strict=True)
                ]
                rival = self._cases(fits, rivals, final)
            for lead, found in by_model.items():
                theirs = scores(rival[lead]) if rival else dict.fromkeys(found["selected"])
                found[name] = {k: v for k, v in theirs.items() if k not in _OF_THE_BAND}
        models = (final if self.folds else own[0]).model.leads
        drivers = {lead: list(map(str, names)) for lead, names in self.by_lead.items()}
        return [
            Tested(lead, models[lead].kind, len(tested[lead].time), by_model[lead], drivers[lead])
            for lead in self.leads
        ], tested

    def _fit_and_apply(
        self, fit: _FittedModels, name: str, rival_of: AppliedModel | None = None
    ) -> AppliedModel:
        inputs = fit.inputs[name]
        if rival_of and inputs.drivers.keys() == set(rival_of.series.names):
            return rival_of
        series = inputs.prepared(inputs.sources(self.sources))
        training = series.without_target_at(fit.held_out)
        training = training.between(self.training_steps.start, self.training_steps.stop)
        assert training.dates is not None
        rival = rival_of.model if rival_of else None
        delays = inputs.delays_in_order(series, self.delays)
        model = Model.fit(training, fit.settings, self.leads, self.log, delays, rival_of=rival)
        layout = model.layout
        usual = climatology(layout.outcome(training), training.dates, len(layout.classes or ()))
        return AppliedModel.of(model, usual, series)

    def _cases(
        self, fits: list[_FittedModels], models: list[AppliedModel], final: AppliedModel
    ) -> dict[int, Cases]:
        """By lead, the forecasts of the steps that each fit held out."""
        series, classes = final.series, final.model.layout.classes
        wanted = in_months(series, self.whole.settings.months) & ~np.isnan(series.target)

        def held_out(fit: _FittedModels, applied: AppliedModel, lead: int) -> Cases:
            due = np.intersect1d(np.flatnonzero(wanted), fit.held_out)
            cases = replace(applied, outcome=final.outcome).cases(due, lead)
            if not classes:
                return cases
            # A fold's model may never have seen one of the classes.
            same = np.equal.outer(np.array(classes), np.array(applied.model.layout.classes))
            return replace(
                cases, forecast=same @ cases.forecast, climatology=same @ cases.climatology
            )

        pairs = list(zip(fits, models, strict=True))
        return {
            lead: Cases.joined([held_out(*pair, lead) for pair in pairs]).verifiable
            for lead in self.leads
        }
