"""Into how many blocks the candidates are cut, and a round into how many batches."""

from math import ceil, sqrt

_BLOCK_SERIES = 512
_BLOCK_VALUES = 2**20
_LEAST_BLOCKS = 4  # a guess of the work may be too low, and so few cost little
_SECONDS_TO_SCHEDULE = 0.002  # of one batch
_IDEAL_BATCH_SECONDS = 0.5  # longer ones balance badly
_BATCHES_PER_SLOT = 8


def block_count(slots: int, round_seconds: float, series: int, values_each: int) -> int:
    """The same number for each slot that the work is worth spreading to."""
    used = min(slots, max(_worth_sending(round_seconds), _LEAST_BLOCKS))
    size = min(_BLOCK_SERIES, max(1, _BLOCK_VALUES // values_each))
    return min(series, used * ceil(series / size / used))


def batch_count(slots: int, round_seconds: float) -> int:
    balanced = min(max(round_seconds / _IDEAL_BATCH_SECONDS, slots), _BATCHES_PER_SLOT * slots)
    return min(int(balanced), _worth_sending(round_seconds))


def _worth_sending(seconds: float) -> int:
    """The scheduler takes batches one by one, so n of them finish after n × its cost + work / n."""
    return max(1, round(sqrt(seconds / _SECONDS_TO_SCHEDULE)))
