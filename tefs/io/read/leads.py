"""What forecasts call their issue time, lead and member, and how long a lead is."""

import re

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.io.options import RunOptions
from tefs.io.read.field import Source
from tefs.io.read.names import plain
from tefs.timeline.calendars import DAY, YEAR_DAYS, month_of, month_start

ISSUED = (
    r"((forecast|fcst|model)_?)?(issued?|issuance|ref(erence)?|init(ial(i[sz]ation)?)?|base|run"
    r"|analysis|origin|creation|indexing|cycle)(_?(time|date|datetime|at|on))?(_utc)?"
    r"|forecast_(date|start)|t0"
)
VALID = r"(valid(ity)?|target|value|forecast(ed)?|due)_?(time|date|datetime|at|for)(_utc)?|valid"
_UNITS = {
    "minutes": (r"min(ute)?s?", 60),
    "hours": (r"h|hrs?|hours?|fhr?|f", 3600),
    "days": (r"d|days?", DAY),
    "weeks": (r"weeks?", 7 * DAY),
    "months": (r"months?", 0),
}
UNIT = "|".join(pattern for pattern, _ in _UNITS.values())
LEAD = (
    rf"((forecast|fcst)_?)?(lead(_?times?)?|step|horizon|fhr)(_?(in_)?({UNIT}))?"
    rf"|(forecast|fcst)_?(period|hour|day|month)s?|({UNIT}|steps)_ahead|prediction_timedelta"
)
MEMBER = (
    r"(ens(emble)?_?)?(members?|realization|realisation)(_?(id|no|number|index))?"
    r"|ens(emble)?|number"
)
# No centre gives weather by the day for longer, so further leads may as well be hours.
_MOST_DAYS = 47


def valid_times(
    issued: Ints, leads: Floats, name: str, units: str | None, calendar: str, source: Source
) -> Ints:
    """Issue plus lead, broadcast. The unit is in `units` or in the name, or else is inferred."""
    assert isinstance(source.options, RunOptions)
    step = source.options.step_seconds
    words = plain(f"{units or ''} {name}").replace("forecast", "").split("_")
    found = (u for word in words for u, (own, _) in _UNITS.items() if re.fullmatch(own, word))
    if unit := next(found, None):
        length: float = _UNITS[unit][1]
    else:
        length, unit = _unstated_unit(leads, name, step, source)
        source.warn(f"'{name}' has no unit, and was taken to count {unit}")
    if 0 < length < 28 * DAY:
        return issued + np.round(leads * length).astype(np.int64)
    each = round(length * 12 / (YEAR_DAYS[calendar] * DAY)) or 1
    # The seasonal forecasts of Copernicus call the month of issue 1.
    months = month_of(issued, calendar) + leads.astype(np.int64) * each - (name == "forecastMonth")
    return month_start(months, calendar) * DAY


def _unstated_unit(leads: Floats, name: str, step: float, source: Source) -> tuple[float, str]:
    is_by_threes = not (leads % 3).any() and (len(np.unique(leads)) > 1 or leads.max() >= 24)
    if is_by_threes and step <= DAY:
        return 3600, "hours"
    if step == DAY and leads.max() > _MOST_DAYS:
        raise source.error(
            f"'{name}' goes up to {leads.max():g}, which may be hours or days. "
            "Give it units, or call it lead_hours or lead_days."
        )
    return step, "the basin's steps"
