"""Recognise the numbers that stand for missing values."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tefs.arrays import Floats
from tefs.data.loading.read.model import Source

# No measurement takes exactly these values often enough to matter.
_CERTAIN = (
    -999, -999.9, -999.99, -999.999, -9999, -9999.9, -9999.99, -99999, -99999.9, -999999, -9999999,
    -8888, -7777, -32767, -32768, -2147483647, -2147483648, -9.99e8, 1e20, -1e20, 9.999e20,
)  # fmt: skip
# These are codes only where they stand apart from the other values,
_DOUBTFUL = (
    -1.2345, -9, -9.9, -9.99, -9.999, -99, -99.9, -99.99, -99.999, -888, -777, 99.99, 999, 999.9,
    999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 32767, 65535,
)  # fmt: skip
# and these also where they recur more than chance allows.
_TELLING = (-1.2345, -99.99, -99.999)
_FILL_VALUES_FROM = 1e29  # Libraries fill unwritten parts with 9.97e36 and the like.


def mask_codes(values: Floats, source: Source, *, judge: bool) -> Counter[str]:
    """Replace missing codes by NaN, in place, and count them.

    Doubtful codes are judged only with `judge`: a tile of a grid is too little to go by.
    """
    kept = _numbers(source.options.not_missing)
    certain = [*_CERTAIN, *source.codes, *_numbers(source.options.missing)]
    counts: Counter[str] = Counter()
    if not values.size:
        return counts
    low, high = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))

    def matching(codes: Sequence[float]) -> dict[float, np.ndarray]:
        # Single precision stores -99.9 inexactly.
        stored = zip(codes, np.array(codes, np.float32).tolist(), strict=True)
        found = {
            code: (values == code) | (values == rounded)
            for code, rounded in stored
            if (low <= code <= high or low <= rounded <= high) and code not in kept
        }
        return {code: where for code, where in found.items() if where.any()}

    def mask(found: dict[float, np.ndarray]) -> None:
        for code, where in found.items():
            counts[f"{code:.10g}"] += int(where.sum())
            values[where] = np.nan

    if max(-low, high) >= _FILL_VALUES_FROM:
        huge = np.unique(values[(np.abs(values) >= _FILL_VALUES_FROM) & np.isfinite(values)])
        mask({code: values == code for code in huge[:3].tolist() if code not in kept})
    mask(matching(certain))
    if judge and (suspects := matching(_DOUBTFUL)):
        others = values[np.isfinite(values) & ~np.any(list(suspects.values()), axis=0)]
        mask({c: where for c, where in suspects.items() if _is_code(c, where.sum(), others)})
    return counts


def _is_code(code: float, count: int, others: Floats) -> bool:
    if not len(others):
        return abs(code) >= 99 or code in _TELLING
    if code in _TELLING and count >= max(3, len(others) / 500):
        return True
    low, high = others.min(), others.max()
    if abs(code) >= 99 and count >= 3 and max(code - high, low - code) > (high - low) / 10:
        return True
    if code > 0:
        return code - high > 2 * (high - low) and code > 2 * high
    return (low >= 0 and len(others) >= 20) or (low - code > (high - low) / 2 and code < 1.5 * low)


def _numbers(texts: tuple[str, ...]) -> list[float]:
    """Words need no listing: in a column of numbers every word is missing."""
    numbers = []
    for text in texts:
        with suppress(ValueError):
            numbers.append(float(text.replace(",", ".")))
    return numbers
