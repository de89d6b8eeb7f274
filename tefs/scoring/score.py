"""Fits on the training rows, and scores on the rows that were held out.

Each least-squares model has an intercept and no seasonal terms. For classes they are logistic
regressions with a light ridge penalty. `all` is left out, with a warning, if it has too many terms
to fit. A fourth model, `persistence`, repeats the target's last known value. `boosted` adds
gradient-boosted trees.

With `test_from: none` the rows are cut into five blocks. For each block, the target's values there
are hidden, and the lags, the drivers and the models are all chosen again. The scores are those of
the five blocks' predictions together. Only the usual values that `anomalies` subtracts come from
all the rows.

The improvement of `selected` over `autoregression` comes with a 95% interval. The interval is from
a circular block bootstrap of the n test time steps, in blocks of √n steps.

Scores are of the target as it was prepared: of its logarithm with `log_target`, and of its anomaly
with `anomalies`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.numerics.lags import as_rows
from tefs.numerics.threads import serial_blas
from tefs.scoring import metrics
from tefs.scoring.holdout import Holdout
from tefs.scoring.metrics import Metrics
from tefs.scoring.models import boosted_predictions, fit_linear
from tefs.series.lag import Lagged

_FEW_TEST_ROWS = 20
_MOST_TERMS = 3000


@dataclass(frozen=True)
class ModelScores:
    by_model: dict[str, Metrics]
    gain: Metrics
    """Of `selected` over `autoregression`: in R², or in Brier score for classes."""
    rows: Ints
    """The steps that were held out."""
    folds: int
    predictions: dict[str, Floats]
    """One number per test row, as `_as_number` gives it; `observed` among them."""
    warnings: list[str]


def _as_number(predicted: Floats) -> Floats:
    """An amount; the probability of the second of two classes; or the likeliest of more."""
    if predicted.ndim == 1:
        return predicted
    return predicted[1] if len(predicted) == 2 else predicted.argmax(axis=0).astype(float)


def score(whole: Holdout, folds: Sequence[Holdout], boosted: bool) -> ModelScores:
    """On the `folds` of a cross-validation if there are any, and else on the test period."""
    lagged, holdouts = whole.lagged, [one for one in folds or [whole] if len(one.lagged.test)]
    classes, warnings = lagged.outcome.classes, []
    rows = np.concatenate([lagged.test[:0], *(one.lagged.test for one in holdouts)])
    observed, names = (
        lagged.outcome.values[rows],
        ["selected", "autoregression", "all", "persistence"],
    )
    if limits := [limit for one in holdouts or [whole] if (limit := _limit_on_all(one.lagged))]:
        warnings.append(f"No score for all features: {limits[0]}.")
    if not holdouts:
        warnings.append("There is no complete row to test on, so there are no scores.")
        blank = dict.fromkeys(names, _undefined(bool(classes)))
        gain: Metrics = dict.fromkeys(("value", "low", "high"))
        return ModelScores(blank, gain, rows, 0, {"observed": observed}, warnings)

    each = [_predictions(one, not limits, boosted) for one in holdouts]
    shared = [name for name in each[0] if all(name in own for own in each)]
    predicted = {name: np.concatenate([own[name] for own in each], axis=-1) for name in shared}
    numbers = {"observed": observed} | {name: _as_number(p) for name, p in predicted.items()}

    measure = metrics.class_metrics if classes else metrics.regression_metrics
    loss = metrics.brier_losses if classes else metrics.squared_errors
    by_model = dict.fromkeys(names, _undefined(bool(classes)))
    by_model |= {name: measure(observed, values) for name, values in predicted.items()}
    savings = loss(observed, predicted["autoregression"]) - loss(observed, predicted["selected"])
    gain = metrics.gain_interval(savings, None if classes else observed, lagged.settings.seed)
    if len(observed) < _FEW_TEST_ROWS:
        warnings.append(f"The scores rest on only {len(observed)} held-out rows.")
    elif whole.drivers and (gain["high"] or 0) < 0:
        warnings.append(
            "With the selected features, the held-out rows are predicted worse than without."
        )
    return ModelScores(by_model, gain, rows, len(folds), numbers, warnings)


def _limit_on_all(lagged: Lagged) -> str | None:
    """Why all the candidates cannot be fitted together, if they cannot."""
    rows = len(lagged.train)
    terms = len(lagged.known(lagged.train[:1])) + len(lagged.candidates) * len(lagged.lags)
    if terms < min(rows - 1, _MOST_TERMS):
        return None
    return f"{terms:,} terms are too many {f'for {rows:,} rows' if terms >= rows - 1 else 'to fit'}"


def _predictions(holdout: Holdout, with_all: bool, boosted: bool) -> dict[str, Floats]:
    """By model: amounts, or (classes, rows) of probabilities."""
    lagged = holdout.lagged
    outcome, classes = lagged.outcome.values, lagged.outcome.classes
    rows, split = np.concatenate([lagged.train, lagged.test]), len(lagged.train)
    number_of = {name: number for number, name in enumerate(lagged.feature_names())}
    # A single lag of 0 that the user did not ask for is not known in time, and lag 1 stands in.
    used = [f if f in number_of else f"{series}[t-1]" for f, series in holdout.drivers.items()]
    known, chosen = lagged.known(rows), [number_of[name] for name in dict.fromkeys(used)]

    def with_features(features: list[int]) -> Floats:
        return np.vstack([known, as_rows(lagged.columns(features, rows))])

    designs = {"selected": with_features(chosen), "autoregression": lagged.past(rows)}
    if with_all:
        designs["all"] = with_features(list(number_of.values()))
    trained = outcome[lagged.train]
    with serial_blas:
        predicted = {
            name: fit_linear(x[:, :split], trained, bool(classes)).predict(x[:, split:])
            for name, x in designs.items()
        }
    if lagged.target_lags:
        last = outcome[lagged.test - lagged.target_lags[0]]
        predicted["persistence"] = (
            1.0 * (last == np.arange(len(classes))[:, None]) if classes else last
        )
    for name, base in (("boosted", "selected"), ("boosted_autoregression", "autoregression")):
        if boosted and len(x := designs[base]):
            seed = lagged.settings.seed % 2**32
            predicted[name] = boosted_predictions(
                x[:, :split], trained, x[:, split:], bool(classes), seed
            )
    if not classes:
        return predicted
    # A class that only the test rows have gets probability 0.
    return {name: np.pad(p, ((0, len(classes) - len(p)), (0, 0))) for name, p in predicted.items()}


def _undefined(classes: bool) -> Metrics:
    return dict.fromkeys(metrics.CLASS_METRICS if classes else metrics.REGRESSION_METRICS)
