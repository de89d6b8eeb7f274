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
    """`excess_error` with probability 1 − η, where `te` comes from the `kernel` estimator.

    Each of K `rounds` may misjudge TE by √(4C_V²/n · ln(2^(d+1)/η)) + C_B · n^(−β/(β+d)).
    `dimension` is d = L·D + M + 1. The constants `c_v` and `c_b`, and the smoothness `beta` of
    the joint density, cannot be estimated from data: the caller must supply them.
    """
    if min(rows, dimension, c_v, c_b) <= 0 or rounds < 0 or not (0 < beta <= 1 and 0 < eta < 1):
        raise InputError(
            "rows, dimension, c_v and c_b must be positive, rounds at least 0, "
            "beta in (0, 1] and eta in (0, 1)."
        )
    variance = math.sqrt(4 * c_v**2 / rows * ((dimension + 1) * math.log(2) - math.log(eta)))
    bias = c_b * rows ** (-beta / (beta + dimension))
    return excess_error(max(te, 0.0) + rounds * (variance + bias), largest_target)
