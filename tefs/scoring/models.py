"""The downstream models. Columns are (terms, rows); so are class probabilities."""

from dataclasses import dataclass

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from tefs.arrays import Floats
from tefs.errors import quietly


@dataclass(frozen=True)
class Linear:
    """Least squares, or multinomial logistic regression, as plain numbers in the data's units."""

    intercepts: list[float]
    weights: list[list[float]]
    """One row for an amount, or one for each class of the training rows."""

    def predict(self, columns: Floats) -> Floats:
        weights = np.array(self.weights).reshape(len(self.intercepts), len(columns))
        values = weights @ columns + np.array(self.intercepts)[:, None]
        return values[0] if len(values) == 1 else special.softmax(values, axis=0)


def fit_linear(columns: Floats, outcome: Floats, classes: bool) -> Linear:
    centre, scale = columns.mean(axis=1), columns.std(axis=1)
    scale[np.ptp(columns, axis=1) == 0] = np.inf
    scaled = (columns.T - centre) / scale
    if classes:
        intercepts, weights = logistic(scaled, outcome)
    else:
        intercepts = outcome.mean(keepdims=True)
        weights = np.linalg.lstsq(scaled, outcome - intercepts, rcond=1e-10)[0][None]
    weights = weights / scale
    return Linear((intercepts - weights @ centre).tolist(), weights.tolist())


def logistic(
    scaled: Floats, codes: Floats, classes: int = 0, penalty: float = 1.0
) -> tuple[Floats, Floats]:
    """Intercepts and weights of at least so many `classes`, from (rows, terms)."""
    from sklearn.linear_model import LogisticRegression

    counts = np.bincount(codes.astype(int), minlength=classes)
    intercepts = np.log(np.maximum(counts, 1e-9))
    weights = np.zeros((len(counts), scaled.shape[1]))
    if scaled.shape[1] and np.count_nonzero(counts) > 1:
        with quietly():  # A fit that stops short of converging still predicts.
            fitted = LogisticRegression(C=1 / penalty, max_iter=1000).fit(scaled, codes)
        seen = np.flatnonzero(counts)
        # Of two classes, scikit-learn gives the second's odds against the first.
        intercepts[seen] = 0.0
        intercepts[seen[-len(fitted.coef_) :]] = fitted.intercept_
        weights[seen[-len(fitted.coef_) :]] = fitted.coef_
    return intercepts, weights


def boosted_predictions(
    train: Floats, outcome: Floats, test: Floats, classes: bool, seed: int
) -> Floats:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    kind = HistGradientBoostingClassifier if classes else HistGradientBoostingRegressor
    # Early stopping would hold out shuffled rows, which their neighbours in time give away.
    trees = kind(
        learning_rate=0.05, max_iter=150, max_depth=3, early_stopping=False, random_state=seed
    )
    with threadpool_limits(1, user_api="openmp"):
        trees.fit(train.T, outcome)
        if not classes:
            return trees.predict(test.T)
        probabilities = np.zeros((int(outcome.max()) + 1, test.shape[1]))
        probabilities[trees.classes_.astype(int)] = trees.predict_proba(test.T).T
        return probabilities
