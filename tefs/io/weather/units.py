"""Convert a forecast's values to the units of the observed series."""

import re
from typing import NamedTuple

from tefs.timeline.calendars import DAY


class Unit(NamedTuple):
    """A value times `factor` plus `offset` is in mm, °C, Pa, J/m² or shares of one."""

    kind: str
    factor: float
    offset: float = 0
    per: float | None = None  # The seconds of a rate.


MILLIMETRES, METRES = Unit("length", 1), Unit("length", 1000)
CELSIUS, KELVIN = Unit("temperature", 1), Unit("temperature", 1, -273.15)
_AREA = r" ?(m-2|/ ?m2)"
_DEGREES = r"(°|º|deg(rees?)?)? ?"
_PLAIN = {
    rf"mm|millimet(er|re)s?|(kg|l){_AREA}": MILLIMETRES,
    r"cm|centimet(er|re)s?": Unit("length", 10),
    r"m|met(er|re)s?": METRES,
    r"km": Unit("length", 1e6),
    r"in|inch(es)?": Unit("length", 25.4),
    r"kn|kt|knots?": Unit("length", 1.852e6, per=3600),
    r"mph": Unit("length", 1.609344e6, per=3600),
    rf"{_DEGREES}(c|celsius)|℃": CELSIUS,
    rf"{_DEGREES}(k|kelvin)": KELVIN,
    rf"{_DEGREES}(f|fahrenheit)": Unit("temperature", 5 / 9, -160 / 9),
    r"pa": Unit("pressure", 1),
    r"hpa|mb|mbar": Unit("pressure", 100),
    r"kpa": Unit("pressure", 1000),
    rf"j{_AREA}": Unit("energy", 1),
    rf"kj{_AREA}": Unit("energy", 1e3),
    rf"mj{_AREA}": Unit("energy", 1e6),
    rf"w{_AREA}": Unit("energy", 1, per=1),
    r"%|percent": Unit("share", 0.01),
    r"\(?0 ?- ?1\)?|fraction": Unit("share", 1),
}
_SECONDS = {
    "s": 1,
    "sec": 1,
    "second": 1,
    "h": 3600,
    "hr": 3600,
    "hour": 3600,
    "d": DAY,
    "day": DAY,
}
_TIME = "|".join(_SECONDS)
_SPELLING = re.compile(
    r"(?P<tenths>(0[.,]1|1/10) ?)?(?P<plain>.+?)( of .*?)?"
    rf"( ?(/|per) ?(?P<count>\d+)? ?(?P<over>{_TIME})s?| ?(?P<inverse>{_TIME})-1)?"
)


def parse_unit(text: str | None) -> Unit | None:
    spelled = re.sub(r"[*^]", "", (text or "")[:60].lower().replace("²", "2").replace("_", " "))
    if not (parts := _SPELLING.fullmatch(re.sub(r"\.(?!\d)", " ", spelled).strip())):
        return None
    for pattern, unit in _PLAIN.items():
        if re.fullmatch(pattern, parts["plain"]):
            time = parts["over"] or parts["inverse"]
            per = _SECONDS[time] * int(parts["count"] or 1) if time else unit.per
            return unit._replace(factor=unit.factor / (10 if parts["tenths"] else 1), per=per)
    return None


def conversion(own: Unit, wanted: Unit, step_seconds: float) -> tuple[float, float]:
    """The factor and the offset. An amount counts as a rate for each step."""
    over_time = (wanted.per or step_seconds) / (own.per or step_seconds)
    return own.factor * over_time / wanted.factor, (own.offset - wanted.offset) / wanted.factor
