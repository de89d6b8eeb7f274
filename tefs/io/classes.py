"""The order of a target's classes, as far as the input tells it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from tefs.arrays import Floats
from tefs.errors import InputError

_SIDES = {
    **dict.fromkeys(("below", "low", "lower", "dry", "drier", "drought", "cold", "cool"), -1),
    **dict.fromkeys(("normal", "near", "neutral", "average", "medium", "middle"), 0),
    **dict.fromkeys(("above", "high", "higher", "upper", "wet", "wetter", "warm", "hot"), 1),
    **{"nina": -1, "niña": -1, "negative": -1, "nino": 1, "niño": 1, "positive": 1},
}
# The degrees of drought monitors and of the standardised indices.
_DEGREES = {
    "no|none|not": 0,
    "abnormal.*|mild.*|slight.*|weak|minor": 1,
    "moderate.*": 2,
    "severe.*|strong|very|much|major": 4,
    "extreme.*": 5,
    "exceptional.*": 6,
}
_PLAIN_DEGREE = 3
_NUMBER = re.compile(r"((?:(?<!\w)-)?\d+(?:\.\d+)?)")


def in_order(labels: Iterable[str], stated: Sequence[str] = ()) -> tuple[str, ...]:
    """As stated; else dry to wet, low to high or mild to extreme; else by numbers and names."""
    ordered = sorted(labels, key=_by_numbers)
    if set(ordered) <= set(stated):
        return tuple(sorted(ordered, key=stated.index))
    ranks = _ranks([re.findall(r"[^\W\d_]+", label.lower()) for label in ordered])
    if None in ranks or len(set(ranks)) < len(ranks):
        return tuple(ordered)
    return tuple(label for _, label in sorted(zip(ranks, ordered, strict=True)))


def _by_numbers(label: str) -> tuple[bool, list[Any], str]:
    """D2 comes before D10, and 'none' before both."""
    parts = [float(part) if at % 2 else part for at, part in enumerate(_NUMBER.split(label))]
    return label.lower() != "none", parts, label


def _ranks(labels: list[list[str]]) -> list[int | None]:
    sides = [next((_SIDES[word] for word in words if word in _SIDES), None) for words in labels]
    degrees = [
        next((n for form, n in _DEGREES.items() for w in words if re.fullmatch(form, w)), None)
        for words in labels
    ]
    has_both = {-1, 1} <= set(sides)

    def rank(side: int | None, degree: int | None) -> int | None:
        if side is None:
            # Between low and high, 'moderate' is the middle.
            return 0 if has_both and degree is not None else degree
        size = _PLAIN_DEGREE if degree is None else degree
        return size * (side if has_both else abs(side))

    return list(map(rank, sides, degrees))


def flag_classes(attrs: Mapping[Any, Any]) -> dict[float, str]:
    """The meaning of each code, as CF's `flag_values` and `flag_meanings` list them."""
    meanings = str(attrs.get("flag_meanings", "")).split()
    codes = _NUMBER.findall(" ".join(map(str, np.ravel(attrs.get("flag_values", ())))))
    is_list = len(set(codes)) == len(set(meanings)) == len(meanings) == len(codes)
    if not is_list or "flag_masks" in attrs:
        return {}
    return dict(zip(map(float, codes), meanings, strict=True))


def places_among(classes: dict[float, str], codes: Floats, name: str) -> Floats:
    fits = codes[..., None] == np.array(list(classes))
    if (unknown := codes[~fits.any(axis=-1) & ~np.isnan(codes)]).size:
        raise InputError(
            f"{name} has the code {unknown[0]:g}, which its flag_values do not list. "
            "Add it there, or mark it as missing."
        )
    return np.where(np.isnan(codes), np.nan, fits.argmax(axis=-1))
