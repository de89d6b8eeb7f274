"""TEFS as a scikit-learn feature selector."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from tefs.api import select
from tefs.arrays import Bools


class TEFSSelector(SelectorMixin, BaseEstimator):
    """Keeps the columns whose past drives the target. Rows must be in time order.

    The parameters are those of `tefs.select`, which says more of each. None leaves one at its
    default, or at its preset's. `transform` keeps columns and does not lag them.

    Parameters
    ----------
    lags
        How many steps back a candidate may act. Unlike in `select`, the default is 1, not "auto".
    target_lags
        How many of the target's own past values are used. The default is 1 too.
    direction
        "forward" adds candidates one by one, and "backward" starts from all and drops them.
    estimator
        How transfer entropy is estimated.
    alpha
        The accepted chance of selecting even one series that is no driver.
    budget
        Stop at this many nats, as the paper does, with no significance test.
    max_features
        Select at most this many columns.
    k
        The number of neighbours, for `mixed-knn` and `ksg`.
    standardize
        Scale each series to a variance of 1.
    preset
        "paper" sets the paper's method.
    seed
        Seeds the random numbers of tests and resampling.
    threads
        The most cores to use.
    options
        Any further options of `select`, as a dict.

    Attributes
    ----------
    selection_
        After `fit`: the `Selection`.
    support_
        After `fit`: whether each column is kept.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(5)
    >>> selector = tefs.TEFSSelector(lags=2, target_lags=2).fit(system.X, system.y)
    >>> selector.get_feature_names_out().tolist()
    ['x0', 'x1']
    >>> selector.transform(system.X).shape
    (300, 2)
    """

    def __init__(
        self,
        *,
        lags: Any = 1,
        target_lags: Any = 1,
        direction: str = "forward",
        estimator: str | None = None,
        alpha: float | None = None,
        budget: float | None = None,
        max_features: int | None = None,
        k: int | None = None,
        standardize: bool | None = None,
        preset: str | None = None,
        seed: int = 0,
        threads: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.lags = lags
        self.target_lags = target_lags
        self.direction = direction
        self.estimator = estimator
        self.alpha = alpha
        self.budget = budget
        self.max_features = max_features
        self.k = k
        self.standardize = standardize
        self.preset = preset
        self.seed = seed
        self.threads = threads
        self.options = options

    def fit(self, X: Any, y: Any) -> Self:
        if y is None:
            raise ValueError("TEFSSelector requires y to be passed, but the target y is None.")
        values = validate_data(self, X, ensure_all_finite="allow-nan", ensure_min_samples=2)
        target = y if isinstance(y, pd.Series) else column_or_1d(y, warn=True)
        # A DataFrame goes in whole: its dates carry the gaps and the seasons.
        table = X if isinstance(X, pd.DataFrame) else pd.DataFrame(values)
        given = {name: value for name, value in self.get_params().items() if value is not None}
        further = given.pop("options", {})
        self.selection_ = select(table, target, **({"lags": 1, "target_lags": 1} | given | further))
        kept = [driver.series for driver in self.selection_.drivers]
        self.support_ = table.columns.isin([*kept, *self.selection_.settings.always])
        return self

    def _get_support_mask(self) -> Bools:
        check_is_fitted(self)
        return np.asarray(self.support_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
