"""What the services' own words and codes say of a value's period and quality."""

import re
from collections import Counter

from tefs.errors import listing
from tefs.io.read import names
from tefs.io.read.field import Field, Source
from tefs.io.read.nested.facts import Piece
from tefs.io.read.nested.records import Columns
from tefs.settings import matches, setting

# Words, then the codes of the USGS, then the Environment Agency's letters.
_STATISTICS = {
    "sum": r".*(total|sum\b|accumul).*|00006|(.*-)?t-\d.*",
    "maximum": r".*max.*|00001",
    "minimum": r"(.*[^_\d])?min(imum|prec|succ|\b).*|00002",
    "mean": r".*(mean|average).*|00003|(.*-)?m-\d.*",
    "point": r".*(instant|continuous).*|00011|00000|(.*-)?i-(\d|sub).*",
}
# WaterML 2's types for the preceding interval, and the totals of Delft-FEWS.
_CLOSING = re.compile(r".*/(average|max|min|total|const)prec|accumulative", re.IGNORECASE)
# Open-Meteo's hourly variables that are of the preceding step. The others are instants.
_PRECEDING = re.compile(
    r"(precipitation|rain|showers|snowfall|.*evapotranspiration|runoff|sunshine_duration"
    r"|wind_?gusts|.*_(radiation|irradiance)(?!_instant))(_.*)?"
)
_REJECTED = re.compile(r"(?i)unreliable|invalid|rejected|bad")
# Delft-FEWS numbers its flags: 3 to 5 are doubtful, and 6 to 10 unreliable, missing or deleted.
_FEWS_REJECTED, _FEWS_DOUBTFUL = re.compile(r"[6-9]|10"), re.compile(r"[3-5]")
_DOUBTFUL = re.compile(r"(?i:.*\b(suspect|doubtful|poor|estimated?|ice)\b.*)|(.*\W)?[eE](\W.*)?")


def period_of(field: Field, piece: Piece) -> tuple[str | None, str | None]:
    """The statistic; and, if a stamp is the end of its period, what says so."""
    if "open_meteo" in piece.facts and re.match("hourly|minutely", piece.path[0]):
        is_preceding = _PRECEDING.fullmatch(field.name)
        return (None, "Open-Meteo's convention") if is_preceding else ("point", None)
    stated = piece.facts.get("statistic", "")[:100].lower()
    fitting = (name for name, pattern in _STATISTICS.items() if re.fullmatch(pattern, stated))
    statistic = next(fitting, None)
    # A total of a rate, such as mm/h, keeps its units only as a mean.
    statistic = None if statistic == "sum" and "/" in (field.units or "") else statistic
    # A date with no time of day names the day itself.
    has_clock = any(":" in cells[0] for name, cells in piece.columns.items() if "time" in name)
    period = piece.facts.get("period", "") if has_clock else ""
    return statistic, f"its type {period.rpartition('/')[2]}" if _CLOSING.fullmatch(
        period
    ) else None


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
