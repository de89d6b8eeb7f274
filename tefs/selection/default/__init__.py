"""The default method. Read its modules in this order; `constants` explains every number.

1. `screening` takes one quick, linear look at each candidate beside the target.
2. `same_step` tells from that whether a link within one step is a cause or an effect.
3. `windows` chooses how many lags the candidates and the target get.
4. `regression` fits the target to its past, the calendar and the drivers so far, from `terms`.
5. `estimator` scores each candidate against that fit's residuals: a p-value by `significance`,
   and a cross-validated gain by `regression.Folds`.
6. `relevance` adds the best candidate that is significant and large enough, and says when to stop.
"""
