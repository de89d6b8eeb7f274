"""Time zones: how they are written, and how far their clocks are ahead of UTC."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

HOUR = 3600
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Hours ahead of UTC. Where countries share an abbreviation, it is North America's or Britain's.
_STANDARD = {
    **dict.fromkeys(("Z", "UT", "UTC", "GMT", "WET"), 0),
    **{"CET": 1, "MEZ": 1, "EET": 2, "SAST": 2, "MSK": 3, "JST": 9, "KST": 9, "CHST": 10},
    **{"AWST": 8, "ACST": 9.5, "AEST": 10, "NZST": 12, "BRT": -3, "NST": -3.5, "AST": -4},
    **{"EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10},
}
_SUMMER = {"BST": "GMT", "WEST": "WET", "CEST": "CET", "MESZ": "MEZ", "EEST": "EET"} | {
    f"{name[:-2]}DT": name for name in _STANDARD if name.endswith("ST")
}
# These patterns serve both Python's engine and Arrow's.
OFFSET = r"(?:(?:utc|gmt|z) ?)?[-+−]\d\d?(?::?\d\d)?"
ABBREVIATION = "|".join(sorted([*_STANDARD, *_SUMMER], key=len, reverse=True)).lower()
_PARTS = re.compile(r"(?:UTC|GMT|Z)? ?([-+−]?)(\d\d??)(?::?(\d\d)|(\.\d+))?")


@dataclass(frozen=True)
class Zone:
    """The clock of a series. It never changes for summer time."""

    standard: int | None = None  # Seconds that local standard time is ahead of UTC, if known.
    shift: int = 0  # Seconds that the stamps are ahead of local standard time.


def zone_named(text: str) -> tzinfo | None:
    """From an offset such as -07:00, an abbreviation such as MST, or Europe/Rome."""
    name = text.strip().upper()
    if (hours := _STANDARD.get(_SUMMER.get(name, name))) is not None:
        return timezone(timedelta(hours=hours + (name in _SUMMER)), name)
    if parts := _PARTS.fullmatch(name):
        size = int(parts[2]) + int(parts[3] or 0) / 60 + float(parts[4] or 0)
        sign = -1 if parts[1] in ("-", "−") else 1
        return timezone(timedelta(hours=sign * size)) if size <= 14 else None
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text.strip())
    return None


def offset_at(zone: tzinfo, clock: int, is_second: bool = False) -> int:
    """Seconds ahead of UTC when the zone's clocks show this time, which in autumn they do twice."""
    moment = _EPOCH + timedelta(seconds=clock)
    offset = moment.replace(tzinfo=zone, fold=is_second).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def offset_when(zone: tzinfo, utc: int) -> int:
    offset = (_EPOCH + timedelta(seconds=utc)).astimezone(zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


def standard_offset(zone: tzinfo, clock: int) -> int:
    """That of winter, in the year before this time."""
    least = min(offset_at(zone, clock - days * 24 * HOUR) for days in (0, 120, 240))
    return least - HOUR * (zone.tzname(None) in _SUMMER)


def zone_words(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"UTC{'-' if offset < 0 else '+'}{hours:02d}:{minutes:02d}" if offset else "UTC"
