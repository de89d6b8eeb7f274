"""Parse the values of options as users write them, and say in plain words what is wrong."""

import re
from collections.abc import Iterable
from datetime import date, timedelta
from math import ceil
from numbers import Integral
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator

from tefs.errors import listing, suggestion

MOST_LAGS = 400
LONGEST_LAG = 100_000
_STAMP = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?):(\d\d)(?::(\d\d))?)?)?)?")
_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
_WHOLE_NUMBERS = re.compile(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?")


def _whole_numbers(value: Any) -> tuple[int, ...]:
    """Sorted and distinct, from a sequence or from text such as `0-2` or `1,4`."""
    if isinstance(value, str):
        spans = [_WHOLE_NUMBERS.fullmatch(part.strip()) for part in value.split(",")]
        if not all(spans):
            raise ValueError("write a number, a range such as 0-2, or a list such as 1,4")
        parts = [range(int(span[1]), int(span[2] or span[1]) + 1) for span in spans if span]
        if not all(parts):
            raise ValueError("a range runs from its smaller number to its larger")
        value = [number for part in parts for number in part[: MOST_LAGS + 1]]
    numbers = [
        int(number) if isinstance(number, str) and re.fullmatch(r"-?\d{1,9}", number) else number
        for number in one_or_many(value)
    ]
    if any(isinstance(number, bool) or not isinstance(number, Integral) for number in numbers):
        raise ValueError("give whole numbers")
    return tuple(sorted({int(number) for number in numbers}))


def _lags(value: Any) -> Any:
    if isinstance(value, str) and value == "auto":
        return value
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0:
        value = range(1, min(int(value), MOST_LAGS + 1) + 1)
    lags = _whole_numbers(value)
    if lags and lags[0] < 0:
        raise ValueError("a lag counts steps into the past, so it cannot be negative")
    if len(lags) > MOST_LAGS or (lags and lags[-1] > LONGEST_LAG):
        raise ValueError(
            f"the limit is {MOST_LAGS} lags, of up to {LONGEST_LAG} steps; "
            "use trailing means (`trailing_means`) for a long memory"
        )
    return lags


def _leads(value: Any) -> tuple[int, ...]:
    if isinstance(value, list | tuple) and not value:
        return ()
    leads = () if isinstance(value, str) and value == "auto" else _lags(value)
    if not leads or leads[0] < 1:
        raise ValueError("a lead counts steps ahead, from 1. Write 3 for 1, 2 and 3, or a list")
    return leads


def _months(value: Any) -> tuple[int, ...]:
    if isinstance(value, str):
        if re.search("[a-z]", value, re.IGNORECASE):
            raise ValueError("write months as numbers, such as 6-8 or 12,1,2")
        value = re.sub(r"(\d+)\s*-\s*(\d+)", _over_new_year, value)
    months = _whole_numbers(value)
    if not set(months) <= set(range(1, 13)):
        raise ValueError("months are numbered from 1 to 12")
    return months


def season_months(value: Any) -> tuple[int, ...]:
    """A season's months in order. A season of twelve starts with the month written first."""
    given: Any = value if isinstance(value, str) else () if value is None else one_or_many(value)
    if not (months := _months(given)):
        return ()
    firsts = [month for month in months if (month - 2) % 12 + 1 not in months]
    if len(firsts) > 1:
        raise ValueError("a season's months follow one another, such as 6-9 or 12-2")
    first = (
        firsts[0]
        if firsts
        else int(re.findall(r"\d+", given)[0] if isinstance(given, str) else given[0])
    )
    return tuple((first - 1 + later) % 12 + 1 for later in range(len(months)))


def _over_new_year(span: re.Match[str]) -> str:
    return f"{span[1]}-12,1-{span[2]}" if int(span[1]) > int(span[2]) else span[0]


def iso_stamp(value: Any) -> str | None:
    """ISO 8601 text, not a date object: a model's calendar may have a 30 February."""
    if value is None:
        return None
    match = _STAMP.fullmatch(value.isoformat() if isinstance(value, date) else str(value).strip())
    if match:
        year, month, day = (int(part or 1) for part in match.groups()[:3])
        hour, minute, second = (int(part or 0) for part in match.groups()[3:])
        if 1 <= month <= 12 and 1 <= day <= 31 and hour < 24 and max(minute, second) < 60:
            stamp = f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"
            return stamp.removesuffix("T00:00:00")
    raise ValueError("write the date as year-month-day, such as 2015-01-01")


def _parts(value: Any) -> str | None:
    if value in ("season", "level"):
        return value
    try:
        return iso_stamp(value)
    except ValueError:
        raise ValueError("write season, level, or a date such as 2005-01-01") from None


def duration(value: Any) -> timedelta | None:
    if value is None:
        return None
    match = re.fullmatch(r"(\d{1,5}(?:\.\d+)?) ?([smhdw])", str(value))
    if not match:
        raise ValueError("write a number and a unit, such as 90m, 12h or 3d")
    return timedelta(**{_UNITS[match[2]]: float(match[1])})


def steps_in(length: int | timedelta, step_days: float) -> int:
    """A whole number is one of steps already. Months differ in length, so nearly one is one."""
    return length if isinstance(length, int) else ceil(0.98 * length / timedelta(days=step_days))


def one_or_many(value: Any) -> Any:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _plain_integer(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a whole number")
    return int(value) if isinstance(value, Integral) else value


Lags = Annotated[tuple[int, ...] | Literal["auto"], BeforeValidator(_lags)]
Leads = Annotated[tuple[int, ...], BeforeValidator(_leads)]
Season = Annotated[tuple[int, ...], BeforeValidator(season_months)]
Count = Annotated[int, BeforeValidator(_plain_integer)]
Texts = Annotated[tuple[str, ...], BeforeValidator(one_or_many)]
SeriesNames = Annotated[tuple[str | Count, ...], BeforeValidator(one_or_many)]
Months = Annotated[tuple[int, ...], BeforeValidator(_months)]
Duration = Annotated[timedelta | None, BeforeValidator(duration)]
Parts = Annotated[str | None, BeforeValidator(_parts)]


def explain_fault(model: type[BaseModel], fault: Any) -> str:
    """One of pydantic's errors, as a sentence that names the key."""
    location = [str(part) for part in fault["loc"] if "[" not in str(part)] or list(
        map(str, fault["loc"])
    )
    # A missing colon can make an address, with its token, part of a key.
    key = re.sub(r"://\S*", "://...", ".".join(location))
    if fault["type"] == "extra_forbidden":
        return f"Unknown key '{key}'. {suggestion(location[-1], _keys_beside(model, location))}"
    if fault["type"] == "missing":
        return f"The key '{key}' is required."
    if fault["type"] == "model_type":
        return (
            f"{key}: write keys under it, from: {listing(_keys_beside(model, [*location, key]))}."
        )
    reason = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    if not location:
        return f"{reason.rstrip('.')}."
    value = repr(fault["input"])
    # These may hold a password or a token; and a long value would bury the reason.
    secret = "://" in value or location[0] == "store" or location[-1] in ("alerts", "webhook")
    secret = secret or "headers" in location
    shown = "" if secret or len(value) > 60 else f" is {value}"
    return f"{key}{shown}: {reason.rstrip('.')}."


def _keys_beside(model: type[BaseModel], location: list[str]) -> list[str]:
    """The keys that are allowed where the last part of `location` stands."""
    if len(location) == 1:
        return list(model.model_fields)
    pending: list[Any] = [model.model_fields[location[0]].annotation]
    keys: list[str] = []
    while pending:
        kind = pending.pop()
        keys += getattr(kind, "model_fields", ())
        pending += getattr(kind, "__args__", ())
    return keys
