"""How numbers, units, dates and lengths of time are written. Nothing here knows of a record."""

import re
from collections.abc import Sequence
from itertools import takewhile
from math import floor, isclose, log10

from tefs.errors import listing

DAYS_IN = {"year": 365.25, "month": 30.44, "day": 1, "hour": 1 / 24, "minute": 1 / 1440}
# Not `calendar.month_name`, which follows the locale.
_MONTHS = (
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
)


def number(value: float | None, decimals: int = 3) -> str:
    if value is None:
        return "n/a"
    return f"{value:z.{decimals}f}" if abs(value) < 1000 else f"{value:.4g}"


def score(value: float | None) -> str:
    return number(value, 2)


def amount(value: float, spread: float = 0) -> str:
    """A value to three significant digits.

    Given a `spread`, such as the width of a band, it has two digits of that spread or of the value,
    whichever is finer.
    """
    size = 10 * min(spread, abs(value) or spread) or abs(value)
    if not value or not 1e-5 < size < 1e9:
        return f"{value:z.3g}"
    written = f"{value:z,.{max(2 - floor(log10(size)), 0)}f}"
    return written if spread or "." not in written else written.rstrip("0").rstrip(".")


def ranged(value: float | None, bounds: tuple[float, float] | None, form: str = "z.3f") -> str:
    """A value with its interval, such as "0.120 (0.080 to 0.160)"."""
    if value is None:
        return ""
    wide = bounds is not None and bounds[0] < bounds[1]
    ends = " to ".join(format(end, form).rstrip("%") for end in bounds or ())
    return f"{value:{form}}" + f" ({ends})" * wide


def p_value(value: float | None) -> str:
    if value is None:
        return ""
    return "<1e-15" if value < 1e-15 else f"{value:.2g}"


def percent(chance: float) -> str:
    """No forecast is certain."""
    return "<1%" if chance < 0.01 else ">99%" if chance > 0.99 else f"{chance:.0%}"


def chances(by_class: dict[str, float]) -> str:
    """Each class with its probability, in the classes' own order, so that rows line up."""
    return ", ".join(f"{name} ({chance:.0%})" for name, chance in by_class.items())


def readable(units: str | None) -> str | None:
    """Units as a hydrologist writes them: m3 s-1 and m**3 s**-1 become m³/s."""
    if not units:
        return None
    units = re.sub(r"(?<=[A-Za-z])(\*\*|\^)", "", units)
    units = re.sub(r"^deg(rees?)?[ _]?(C|Celsius)\b", "°C", units)
    units = re.sub(r"[ .]([A-Za-z]+)-([123])\b", lambda per: f"/{per[1]}{per[2].strip('1')}", units)
    return re.sub(r"\b(k?m|cm|ft)([23])\b", lambda power: power[1] + "²³"[power[2] == "3"], units)


def with_units(value: float, units: str | None, spread: float = 0) -> str:
    return f"{amount(value, spread)}{'' if units == '%' else ' '}{readable(units) or ''}".strip()


def degrees(sides: str, value: float) -> str:
    """Such as 160°E. The equator, Greenwich and the date line have no side."""
    value = round((value + 180) % 360 - 180, 5)
    return f"{abs(value):g}°" + sides[int(value > 0)] * (abs(value) not in (0, 180))


def moment(stamp: str) -> str:
    return f"{stamp[:10]} {stamp[11:16]} UTC"


def time_unit(step_days: float) -> tuple[int, str]:
    """The longest unit of which a step is about a whole number, and that number."""
    for unit, days in DAYS_IN.items():
        if (count := round(step_days / days)) and isclose(count * days, step_days, rel_tol=0.04):
            return count, unit
    return 1, "step"


def span(steps: int, step_days: float) -> str:
    """A number of steps as a length of time, such as "3 days"."""
    per_step, unit = time_unit(step_days)
    return f"{steps * per_step:,} {unit}{'' if steps * per_step == 1 else 's'}"


def lag_list(lags: Sequence[int]) -> str:
    return (
        f"{lags[0]} to {lags[-1]}"
        if len(lags) > 2 and lags[-1] - lags[0] < len(lags)
        else listing(lags)
    )


def month_runs(months: Sequence[int]) -> list[list[int]]:
    """The months as runs of consecutive ones, which may cross the new year."""
    starts = [month for month in months if (month - 2) % 12 + 1 not in months] or months[:1]
    years = ([(start + later - 1) % 12 + 1 for later in range(12)] for start in starts)
    return [list(takewhile(months.__contains__, year)) for year in years]


def during(months: Sequence[int]) -> str:
    """Such as "from December to February and in June"."""
    runs = [[_MONTHS[month - 1] for month in run] for run in month_runs(months)]
    return " and ".join(f"from {r[0]} to {r[-1]}" if r[1:] else f"in {r[0]}" for r in runs)
