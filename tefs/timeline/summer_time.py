"""Clocks that go forward in spring and back in autumn."""

from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from tefs.arrays import Bools, Ints
from tefs.timeline.calendars import DAY, to_date
from tefs.timeline.zones import HOUR, offset_at

# A place for each of the common dates and hours of the change.
_RULES = (
    "Europe/Berlin", "Europe/London", "Europe/Helsinki",
    "America/New_York", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip
# Gaps in spring count as evidence only if ordinary gaps would fall there less often than this.
_BY_CHANCE = 0.001


def offsets_in(zone: tzinfo, clock: Ints) -> tuple[Ints, Ints]:
    """Seconds ahead of UTC, the first and the second time that the clocks show each of these.

    The first is greater in the hour that autumn repeats, and less in the one that spring skips.
    """
    days, day = np.unique(clock // DAY, return_inverse=True)
    before, after = (
        np.array([offset_at(zone, start + margin) for start in (days * DAY).tolist()])
        for margin in (-2 * HOUR, DAY + 2 * HOUR)
    )
    first, second = before[day], before[day]
    rows = np.flatnonzero((before != after)[day])
    for offsets, is_second in ((first, False), (second, True)):
        offsets[rows] = [offset_at(zone, one, is_second) for one in clock[rows].tolist()]
    return first, second


def rule_followed(clock: Ints, is_repeat: Bools) -> tzinfo | None:
    """A zone whose changes explain the hours that these times repeat or skip."""
    times = np.unique(clock)
    gaps = np.diff(times)
    step = np.median(gaps)
    is_skip = gaps == step + HOUR
    is_sunday_night = (times[1:] + 4 * DAY) % (7 * DAY) <= 4 * HOUR + step
    if step > HOUR or not (is_repeat.any() or (is_skip & is_sunday_night).any()):
        return None
    for zone in map(ZoneInfo, _RULES):
        first, second = offsets_in(zone, times)
        if (first < second).any():
            continue
        explained = np.isin(clock[is_repeat], times[first > second])
        springs = np.sum(is_skip & (np.diff(first) > 0))
        if 2 * explained.sum() > len(explained) or np.mean(gaps > step) ** springs < _BY_CHANCE:
            return zone
    return None


def midnight_offset(times: Ints, is_in_utc: bool) -> int:
    """How far ahead of UTC a place is, if these daily stamps are its midnights. Otherwise 0.

    Only places east of Greenwich matter, since their midnight has the date before in UTC.
    """
    ahead = -times % DAY
    hours = np.unique(ahead)
    if len(hours) == 1:
        # At other hours, a reading in the afternoon or an American morning is as likely.
        is_likely = is_in_utc and hours[0] in (HOUR, 2 * HOUR, 3 * HOUR, 5.5 * HOUR)
        return int(hours[0]) if is_likely else 0
    if len(hours) > 2 or hours[1] - hours[0] != HOUR:
        return 0
    is_summer, month = ahead == hours[1], to_date(times)[1]
    in_july, in_january = np.isin(month, (5, 6, 7, 8)), np.isin(month, (12, 1, 2))
    # Europe and western Asia, or Australia and New Zealand.
    for summer, winter, zones in ((in_july, in_january, (0, 5)), (in_january, in_july, (0, 12))):
        is_seasonal = is_summer[summer].all() and not is_summer[winter].any()
        if is_seasonal and zones[0] <= hours[0] / HOUR <= zones[1]:
            return int(hours[1])
    return 0
