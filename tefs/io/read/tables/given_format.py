"""Turn a user's `date_format` into patterns that find the cells it describes."""

import re

_TOKEN = re.compile(r"%.|\s+|.")
_CODES = dict.fromkeys("dmHIMSUWVuw", r"\d{1,2}") | {
    "Y": r"\d{4}",
    "G": r"\d{4}",
    "y": r"\d\d",
    "j": r"\d{1,3}",
    "f": r"\d{1,9}",
    "z": r"(?:z|[-+][\d:]+)",
    "%": "%",
}
_DIGITS = dict.fromkeys(["%d", "%m", "%y", "%H", "%M", "%S"], 2) | {"%j": 3, "%Y": 4}


def pattern_of(date_format: str) -> str:
    """For both Python's engine and Arrow's."""

    def translate(token: re.Match[str]) -> str:
        if token[0].isspace():
            return r"\s+"
        return re.escape(token[0]) if len(token[0]) == 1 else _CODES.get(token[0][1], r"\D{1,20}")

    return _TOKEN.sub(translate, date_format)


def inside_text(pattern: str) -> str:
    return rf"(?:.*?\D)??(?P<date>{pattern})(?:\D.*)?"


def spread_formats(date_format: str | None) -> list[list[str]]:
    """The ways in which the format may lie over columns: in one, a word in each, a code in each."""
    if not date_format or "%" not in date_format:
        return []
    ways = [[date_format], re.findall(r"[^\s,;|]+", date_format), re.findall("%.", date_format)]
    return [way for at, way in enumerate(ways) if way and way not in ways[:at]]


def digits_of(date_format: str) -> int:
    """The length of a date that is one number, or else 0."""
    tokens = _TOKEN.findall(date_format)
    return sum(_DIGITS[token] for token in tokens) if set(tokens) <= _DIGITS.keys() else 0


def order_of(date_format: str) -> str:
    """Such as 'dmY', or empty if the format lacks one of the three."""
    codes = "".join(re.findall("%([dmbByY])", date_format)).translate(str.maketrans("bBy", "mmY"))
    return codes if sorted(codes) == ["Y", "d", "m"] else ""
