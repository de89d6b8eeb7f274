"""What the services' own words and codes say of a value's period and quality."""

import re
from collections import Counter
from dataclasses import replace

from tefs.errors import listing
from tefs.io.read import names
from tefs.io.read.field import Field, Source
from tefs.io.read.nested.facts import Piece
from tefs.io.read.nested.records import Columns
from tefs.io.read.tables.services import (
    OPEN_METEO,
    ending_at_stamp,
    hourly_of,
    statistic_named,
    with_stated_total,
)
from tefs.settings import matches, setting

# WaterML 2's types for the preceding interval, and the totals of Delft-FEWS.
_CLOSING = re.compile(r".*/(average|max|min|total|const)prec|accumulative", re.IGNORECASE)
_REJECTED = re.compile(r"(?i)unreliable|invalid|rejected|bad")
# Delft-FEWS numbers its flags: 3 to 5 are doubtful, and 6 to 10 unreliable, missing or deleted.
_FEWS_REJECTED, _FEWS_DOUBTFUL = re.compile(r"[6-9]|10"), re.compile(r"[3-5]")
_DOUBTFUL = re.compile(r"(?i:.*\b(suspect|doubtful|poor|estimated?|ice)\b.*)|(.*\W)?[eE](\W.*)?")


def with_period(field: Field, piece: Piece) -> Field:
    """With its statistic, and with stamps that end their periods if the service's do."""
    facts = piece.facts
    if "open_meteo" in facts and re.match("hourly|minutely", piece.path[0]):
        return hourly_of(OPEN_METEO, field)
    if piece.path[0] == "weather" and "source_id" in piece.columns:
        return hourly_of("Bright Sky", field)
    field = replace(field, statistic=statistic_named(facts.get("statistic", ""), field.units))
    field = with_stated_total(field, facts.get("period", ""))
    # A date with no time of day names the day itself.
    has_clock = any(":" in cells[0] for name, cells in piece.columns.items() if "time" in name)
    if has_clock and _CLOSING.fullmatch(period := facts.get("period", "")):
        return ending_at_stamp(field, f"its type {period.rpartition('/')[2]}")
    return field


def without_rejected(piece: Piece, columns: Columns, source: Source) -> list[str]:
    """Leave out what a flag says is not to be used, and warn of what one calls doubtful."""
    is_fews = piece.path[0] in ("event", "events") and "variable" in piece.facts
    values, where = columns[piece.name], f"'{piece.name}'"
    for name, flags in columns.items():
        is_flag = name != piece.name and names.is_named(name, names.FLAG)
        if not is_flag or matches(name, source.options.ignore):
            continue
        is_numbered = is_fews and name == "flag"
        rejected, doubtful = (
            (_FEWS_REJECTED, _FEWS_DOUBTFUL) if is_numbered else (_REJECTED, _DOUBTFUL)
        )
        counts = Counter(flag[:100] for flag, value in zip(flags, values, strict=True) if value)
        if found := {flag: n for flag, n in counts.items() if rejected.fullmatch(flag)}:
            values = ["" if f in found else value for f, value in zip(flags, values, strict=True)]
            source.warn(
                f"values of {where} that '{name}' rejects were taken as missing: "
                f"{_counted(found)}; to keep them, name '{name}' in {setting('ignore')}"
            )
        if found := {flag: n for flag, n in counts.items() if doubtful.fullmatch(flag)}:
            source.warn(
                f"values of {where} that '{name}' puts in doubt were kept: {_counted(found)}"
            )
    return values


def _counted(flags: dict[str, int]) -> str:
    return listing(f"{flag} ({count})" for flag, count in flags.items())
