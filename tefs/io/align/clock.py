"""Put the hours of all files on one clock. Days and months are matched by their dates.

With `zone`, hours are added up to local days, which begin at midnight of standard time. A table
that states no zone is read in this one. Give a file that is on another clock its own `zone` under
`per_file`. Daily and monthly series are never converted: they are matched by their dates.

- *An offset or a zone in each row, such as `-07:00`, `Z` or `MDT`:* Its hours are converted to UTC.
  `CST` is taken to be North America's, and `BST` Britain's.
- *A zone in the name of the time column, or in a line such as `Time zone: CET`:* That zone.
- *Hours in NetCDF, Zarr or GRIB:* UTC, as those formats define.
- *An hour repeated in autumn or skipped in spring, on the night when the clocks change:* It follows
  summer time. The hours are counted on from the first row, so none is lost.
- *Days stamped `23:00Z` in winter and `22:00Z` in summer, or the like:* These are local midnights,
  and get their local dates, with a warning.
- *None of these:* It is taken to be on the local standard time of the other files, with a warning.

Hourly files on different clocks are joined in UTC. `tefs inspect --json` gives each series' `zone`.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import PurePosixPath

import numpy as np

from tefs.io.read.field import Field, Source, possible_names
from tefs.settings import matches, setting
from tefs.timeline.calendars import Stamps, is_within_days
from tefs.timeline.summer_time import offsets_in
from tefs.timeline.zones import Zone, standard_offset, zone_named, zone_words

# By their standards, these count time in UTC unless they say otherwise.
_IN_UTC = ("netcdf", "zarr", "GRIB")


def share_clock(sources: Sequence[Source], target: str | None) -> None:
    """Files on different clocks are converted to UTC. All take the target's zone for their days."""
    fields = [field for source in sources for field in source.fields + source.flags]
    with_hours, with_zone = _with_hours(fields), cache(_with_zone)
    own = {f: with_zone(f.source, f.stamps, f.stamps in with_hours) for f in fields}
    targets = [field for field in fields if target in possible_names(field)]
    zoned = [field for field in targets + fields if own[field].zone.standard is not None]
    # UTC is used everywhere, so any other zone says more about where the basin is.
    guide = min(zoned, key=lambda field: not own[field].zone.standard, default=None)
    local = (guide and own[guide].zone.standard) or 0
    of_days = own[zoned[0]].zone.standard if zoned and zoned[0] in targets else local

    def ahead(stamps: Stamps) -> int:
        return (local if stamps.zone.standard is None else stamps.zone.standard) + stamps.zone.shift

    hourly = {stamps for field, stamps in own.items() if field.stamps in with_hours}
    clocks = set(map(ahead, hourly))
    common = clocks.pop() if len(clocks) == 1 else 0
    zone = Zone(of_days if guide else None, common - (of_days or 0))
    # Fields that share their stamps go on sharing them.
    moved = {stamps: replace(stamps.later(common - ahead(stamps)), zone=zone) for stamps in hourly}

    def placed(field: Field) -> Field:
        stamps = own[field]
        if guide and stamps in hourly and stamps.zone.standard is None:
            field.source.warn(
                f"its times have no zone, and were taken to be in {zone_words(local)}, as those "
                f"of {guide.source.label} are. If they are not, set {setting('zone')}"
            )
        stamps = moved.get(stamps, stamps)
        is_same = stamps.seconds is field.stamps.seconds and stamps.zone == field.stamps.zone
        return field if is_same else replace(field, stamps=stamps)

    for source in sources:
        source.fields, source.flags = [*map(placed, source.fields)], [*map(placed, source.flags)]


def _with_hours(fields: list[Field]) -> set[Stamps]:
    """The stamps of series that have several values a day, even if each has a file of its own."""
    hourly = {one for one in {field.stamps for field in fields} if is_within_days(one.seconds)}
    namesakes = defaultdict(list)
    for field in fields:
        namesakes[field.name].append(field.stamps)
    for group in namesakes.values():
        lone = [stamps for stamps in group if len(stamps.seconds) == 1]
        if lone and is_within_days(np.concatenate([stamps.seconds for stamps in group])):
            hourly.update(lone)
    return hourly


def _with_zone(source: Source, stamps: Stamps, has_hours: bool) -> Stamps:
    """A table has found its own zone. The key `zone` overrides an array's only under `per_file`."""
    if source.decisions["format"] not in _IN_UTC:
        return stamps
    options, name = source.options, PurePosixPath(source.label).name
    given = zone_named(options.zone) if options.zone else None
    standard = standard_offset(given, int(stamps.seconds.max())) if given else None
    is_own = any("zone" in keys and matches(name, [one]) for one, keys in options.per_file.items())
    if has_hours and given and is_own:
        stamps = stamps.later(-offsets_in(given, stamps.seconds)[0])
    zone = Zone(standard or 0, -(standard or 0)) if has_hours else Zone(standard)
    stated = standard if is_own or not has_hours else 0
    source.decisions["zone"] = None if stated is None else zone_words(stated)
    return replace(stamps, zone=zone)
