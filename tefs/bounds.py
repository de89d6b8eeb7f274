"""The error bounds of Bonetti, Metelli and Restelli (2023), arXiv:2310.11059, theorems 1 to 5.

They hold for the true transfer entropy. Fed with an estimate, they give an estimate.
"""

import math

from tefs.errors import InputError


def excess_error(te: float, largest_target: float | None) -> float:
    """The most that the best possible error grows when features worth `te` nats are discarded.

    Mean squared error grows by at most 2B²·TE, where B = max |Y| is `largest_target`. With
    `None` the target is classes, and the Bayes error rate grows by at most √(2·TE).
    """
    te = max(te, 0.0)
    return math.sqrt(2 * te) if largest_target is None else 2 * largest_target**2 * te


def budget_in_nats(error: float, largest_target: float | None) -> float:
    """The inverse of `excess_error`: δ/(2B²) for regression, δ²/2 for classes."""
    return error**2 / 2 if largest_target is None else error / (2 * largest_target**2)


def finite_sample_bound(
    te: float,
    largest_target: float | None,
    *,
    rows: int,
    rounds: int,
    dimension: int,
    c_v: float,
    c_b: float,
    beta: float,
    eta: float = 0.05,
) -> float:
    """The most that discarding features adds to the best possible error, with probability 1 − η.

    Each of K rounds may misjudge TE by √(4C_V²/n · ln(2^(d+1)/η)) + C_B · n^(−β/(β+d)). C_V, C_B
    and β cannot be estimated from data: the caller must supply them.

    Parameters
    ----------
    te
        The transfer entropy of the discarded features, in nats, by the `kernel` estimator.
    largest_target
        B = max |Y|, for a bound on the mean squared error. None for classes and their error rate.
    rows
        n, the number of rows.
    rounds
        K, the number of rounds of the search.
    dimension
        d = L·D + M + 1, for D features at L lags and M lags of the target.
    c_v
        C_V, the constant of the estimator's variance.
    c_b
        C_B, the constant of its bias.
    beta
        β, the smoothness of the joint density, in (0, 1].
    eta
        η, the chance that the bound fails.

    Examples
    --------
    >>> import tefs
    >>> constants = {"c_v": 0.5, "c_b": 0.1, "beta": 1}
    >>> bound = tefs.finite_sample_bound(0.1, 3, rows=10_000, rounds=2, dimension=3, **constants)
    >>> round(bound, 2)
    3.02
    """
    if min(rows, dimension, c_v, c_b) <= 0 or rounds < 0 or not (0 < beta <= 1 and 0 < eta < 1):
        raise InputError(
            "rows, dimension, c_v and c_b must be positive, rounds at least 0, "
            "beta in (0, 1] and eta in (0, 1)."
        )
    variance = math.sqrt(4 * c_v**2 / rows * ((dimension + 1) * math.log(2) - math.log(eta)))
    bias = c_b * rows ** (-beta / (beta + dimension))
    return excess_error(max(te, 0.0) + rounds * (variance + bias), largest_target)
