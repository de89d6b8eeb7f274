"""Scores of predictions. A score that is undefined on the rows given is None."""

import numpy as np

from tefs.arrays import Floats

Metrics = dict[str, float | None]
REGRESSION_METRICS = ("r2", "rmse", "mae", "kge")
CLASS_METRICS = ("accuracy", "balanced_accuracy", "brier")
_RESAMPLES = 1000
_LEAST_ROWS_FOR_INTERVAL = 20


def squared_errors(observed: Floats, predicted: Floats) -> Floats:
    return np.square(predicted - observed)


def regression_metrics(observed: Floats, predicted: Floats) -> Metrics:
    mse = float(squared_errors(observed, predicted).mean())
    return {
        "r2": 1 - mse / float(observed.var()) if np.ptp(observed) > 0 else None,
        "rmse": mse**0.5,
        "mae": float(np.abs(predicted - observed).mean()),
        "kge": _kling_gupta(observed, predicted),
    }


def _kling_gupta(observed: Floats, predicted: Floats) -> float | None:
    """1 − √((r − 1)² + (σ_p/σ_o − 1)² + (μ_p/μ_o − 1)²), after Gupta et al. (2009)."""
    if not (np.ptp(observed) > 0 and observed.mean()):
        return None
    correlation = np.corrcoef(observed, predicted)[0, 1] if np.ptp(predicted) > 0 else 0.0
    ratios = [correlation, predicted.std() / observed.std(), predicted.mean() / observed.mean()]
    return float(1 - np.linalg.norm(np.subtract(ratios, 1)))


def class_metrics(observed: Floats, probabilities: Floats) -> Metrics:
    right = probabilities.argmax(axis=0) == observed
    recalls = [right[observed == code].mean() for code in np.unique(observed)]
    return {
        "accuracy": float(right.mean()),
        "balanced_accuracy": float(np.mean(recalls)),
        "brier": float(brier_losses(observed, probabilities).mean()),
    }


def brier_losses(observed: Floats, probabilities: Floats) -> Floats:
    """Σ (p − outcome)² over the classes; halved for two, where it is then the usual score."""
    outcomes = observed == np.arange(len(probabilities))[:, None]
    return np.square(probabilities - outcomes).sum(axis=0) / (2 if len(probabilities) == 2 else 1)


def gain_interval(savings: Floats, observed: Floats | None, seed: int) -> Metrics:
    """The mean of `savings` in loss, with a 95% interval from a circular block bootstrap.

    With `observed`, it is divided by their variance, which makes it a difference in R².
    """
    rows = len(savings)
    length = int(np.ceil(rows**0.5))
    centred = np.zeros(rows) if observed is None else observed - observed.mean()
    values = np.stack([savings, centred, centred**2])
    totals = np.cumsum(np.hstack([np.zeros((3, 1)), values, values[:, :length]]), axis=1)
    block_means = (totals[:, length : rows + length] - totals[:, :rows]) / length
    starts = np.random.default_rng(seed).integers(rows, size=(_RESAMPLES, round(rows / length)))
    means = np.hstack([values.mean(axis=1)[:, None], block_means[:, starts].mean(axis=2)])
    scale = np.ones(means.shape[1]) if observed is None else means[2] - means[1] ** 2
    if not scale[0] > 0:
        return {"value": None, "low": None, "high": None}
    gains = means[0, scale > 0] / scale[scale > 0]
    low, high = np.quantile(gains[1:], [0.025, 0.975]).tolist()
    enough = rows >= _LEAST_ROWS_FOR_INTERVAL
    return {
        "value": float(gains[0]),
        "low": low if enough else None,
        "high": high if enough else None,
    }
