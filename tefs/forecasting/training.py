"""A selection's forecast model: fitted on the training rows, and scored on the test rows.

Beside it stand the same model on the target's past alone, and on all candidates.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats
from tefs.data.lagging.lag import Lagged, in_months
from tefs.data.lagging.prepare import normals
from tefs.data.lagging.series import Series, Window
from tefs.forecasting.basin_model import BasinModel, Inputs, Outlook, Recent
from tefs.forecasting.climatology import climatology
from tefs.forecasting.model import Model
from tefs.forecasting.summary import Tested
from tefs.forecasting.verify import Cases, scores
from tefs.selection.result import Selection
from tefs.settings import Settings, matches
from tefs.study.analysis import Analysis

# Of all candidates, which would otherwise take far longer than the selection did.
_MOST_RIVAL_TERMS = 500
_TERMS_BESIDE_LAGS = 4
_OF_THE_BAND = ("pinball", "coverage")


@dataclass(frozen=True)
class Training:
    """All that the fits need, small enough to send to a worker."""

    sources: Series
    inputs: dict[str, Inputs]
    settings: Settings
    leads: tuple[int, ...]
    log: bool
    first_test: int
    set_aside: list[str]

    @classmethod
    def of(
        cls, raw: Series, lagged: Lagged, selection: Selection, analysis: Analysis
    ) -> "Training":
        prepared, usual = lagged.series, None
        of_anomaly = matches(raw.target_name, analysis.anomalies) and not raw.labels
        if lagged.outcome.classes and of_anomaly and raw.dates:
            usual = normals(raw.target[None], raw.dates, lagged.first_test)

        def inputs(names: Iterable[object]) -> Inputs:
            return Inputs({n: prepared.windows.get(n, Window(n)) for n in map(str, names)}, usual)

        always = [prepared.names[at] for at in lagged.always]
        every = [*always, *(prepared.names[at] for at in lagged.candidates)]
        models = {
            "selected": inputs([*always, *(driver.series for driver in selection.drivers)]),
            "autoregression": inputs([]),
        }
        if len(every) * (len(lagged.lags) + _TERMS_BESIDE_LAGS) <= _MOST_RIVAL_TERMS:
            models["all"] = inputs(every)
        # The model works on the series themselves, so the season does the work of anomalies.
        seasonal = analysis.seasonal or bool(analysis.anomalies)
        return cls(
            sources=models.get("all", models["selected"]).sources(raw),
            inputs=models,
            settings=lagged.settings.model_copy(update={"seasonal": seasonal}),
            leads=analysis.wanted_leads,
            log=analysis.log_target,
            first_test=lagged.first_test,
            set_aside=sorted(map(str, {*raw.names} - {*every})),
        )

    def run(self) -> tuple[BasinModel, list[Tested]]:
        model, usual, tested = self._tested(self.inputs["selected"], None)
        own = {lead: scores(cases) for lead, cases in tested.items()}
        by_model = {lead: {"selected": own[lead]} for lead in self.leads}
        for name in ("autoregression", "all"):
            inputs = self.inputs.get(name)
            same = inputs and inputs.drivers.keys() == self.inputs["selected"].drivers.keys()
            rival = tested if same else inputs and self._tested(inputs, model)[2]
            for lead in self.leads:
                found = scores(rival[lead]) if rival else dict.fromkeys(own[lead])
                by_model[lead][name] = {k: v for k, v in found.items() if k not in _OF_THE_BAND}
        inputs = self.inputs["selected"]
        lags = *model.layout.lags, *model.layout.target_lags
        reach = max(lags) + max((window.steps for window in inputs.drivers.values()), default=0)
        recent = Recent.of(inputs.sources(self.sources), reach + self.leads[-1])
        stored = BasinModel(model, inputs, usual, recent, tested[self.leads[0]], self.set_aside)
        return stored, [
            Tested(lead, model.leads[lead].kind, len(tested[lead].time), by_model[lead])
            for lead in self.leads
        ]

    def _tested(
        self, inputs: Inputs, rival_of: Model | None
    ) -> tuple[Model, Floats, dict[int, Cases]]:
        series = inputs.prepared(inputs.sources(self.sources))
        training = series.between(0, self.first_test)
        assert training.dates is not None
        model = Model.fit(training, self.settings, self.leads, self.log, rival_of)
        layout = model.layout
        usual = climatology(layout.outcome(training), training.dates, len(layout.classes or ()))
        outlook = Outlook.of(model, usual, series)
        wanted = np.flatnonzero(in_months(series, self.settings.months) & ~np.isnan(series.target))
        due = wanted[wanted >= self.first_test]
        return model, usual, {lead: outlook.cases(due, lead).verifiable for lead in self.leads}
