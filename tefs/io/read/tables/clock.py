"""Which clock a table's times are on, and whether they mark the end of their period."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import tzinfo

import numpy as np
import pandas as pd
import pyarrow as pa

from tefs.arrays import Bools, Ints
from tefs.errors import InputError
from tefs.io.read.names import END_OF_PERIOD, is_named
from tefs.io.read.tables.dates import DateColumn, split_zone, written_dates
from tefs.io.read.tables.services import USCRN, measure_of
from tefs.io.read.tables.table import Cells, Table, Timing, encode, fits, spread
from tefs.settings import matches, setting
from tefs.timeline.calendars import DAY, Stamps, is_within_days
from tefs.timeline.summer_time import midnight_offset, offsets_in, rule_followed
from tefs.timeline.zones import (
    ABBREVIATION,
    HOUR,
    OFFSET,
    Zone,
    offset_when,
    standard_offset,
    zone_named,
    zone_words,
)

ZONE_COLUMN = r"tz(_cd)?|time_?zone|utc_offset|zeitzone"
_ZONE = rf"({OFFSET}|[a-z]+/[a-z_]+|(?:{ABBREVIATION})(?![a-z]))"
# An offset without UTC before it may be part of a format, and West or est are ordinary words.
_IN_NAME = re.compile(r"(?<![A-Za-z])((?i:utc|gmt)(?: ?[-+−]\d[\d:]*)?|[A-Z]{3,4})(?![A-Za-z])")
_IN_PREAMBLE = re.compile(
    rf"(?:time[ _]?zone|zeitzone|\b(?:times|dates)\b.{{0,60}}? in)\W{{1,4}}?{_ZONE}(?!\.\w)",
    re.IGNORECASE,
)
_UT_IN_LEGEND = re.compile(r"^(?!.*(?i:lo[ck]al|offset)).*?\bUTC?\b(?! ?[-+−])")
_IN_UTC = r"(.*_)?(utc|gmt)(_.*)?"
_HOUR_24 = r"(?:.*\d[ t_,]+)?24(?::00){1,2}(?:\.0+)?|(?:\d{8}[ t_]?|\S{8,} )?24(?:00){0,2}"


def zone_in_preamble(lines: list[str]) -> str | None:
    for line, below in zip(lines, [*lines[1:], ""], strict=False):
        # Open-Meteo names a zone too, but keeps to one offset all year.
        seconds = dict(zip(line.split(","), below.split(","), strict=False)).get(
            "utc_offset_seconds"
        )
        if seconds and re.fullmatch(r"-?\d{1,5}", seconds):
            return zone_words(int(seconds))
        if (stated := _IN_PREAMBLE.search(line[:600])) and zone_named(stated[1]):
            return stated[1]
    return None


def read_clock(table: Table, timing: Timing, series: Ints) -> Stamps:
    """The stamps of the rows, on one clock. `series` tells apart rows of one time."""
    source, written = table.source, timing.seconds
    given = zone_named(source.options.zone) if source.options.zone else None
    if stated := _offsets_of_rows(table, timing, series):
        seconds, zone = _from_offsets(table, written, *stated, given)
    else:
        seconds, zone = _from_clock_time(
            table, written, series, _zone_in_text(table, timing), given
        )
    source.decisions["zone"] = None if zone.standard is None else zone_words(zone.standard)
    stamps = Stamps(seconds, closing=source.options.stamps == "end", zone=zone)
    basis = None if stamps.closing or source.keeps_stamps else _why_closing(table, timing)
    return replace(stamps, closing=True, basis=basis) if basis else stamps


def stated_offsets(table: Table, timing: Timing) -> Ints | None:
    """How far each row is ahead of UTC, if the table or the key `zone` says so."""
    alone = np.arange(len(timing.seconds))
    if stated := _offsets_of_rows(table, timing, alone):
        return stated[0]
    given = table.source.options.zone
    zone = _zone_in_text(table, timing) or (zone_named(given) if given else None)
    return _offsets(zone, timing.seconds, alone)[0] if zone else None


def _offsets_of_rows(table: Table, timing: Timing, series: Ints) -> tuple[Ints, int] | None:
    """How far each row is ahead of UTC, and how far standard time is, if every row says so."""
    for cells in _zones_of_rows(table, timing):
        position, texts = encode(cells)
        # Some services leave the zone off a day's first row, or off rows without a value.
        known = [zone_named(text) for text in texts]
        zones = {at: zone for at, zone in enumerate(known) if zone}
        if not zones:
            continue
        offsets = pd.Series(np.nan, range(len(position)))
        for at, zone in zones.items():
            rows = np.flatnonzero(position == at)
            offsets.iloc[rows] = _offsets(zone, timing.seconds[rows], series[rows])[0]
        if unknown := [text for text, zone in zip(texts, known, strict=True) if text and not zone]:
            line = table.lines[np.argmax(position == texts.index(unknown[0]))]
            text = f"'{unknown[0][:40]}' is not a known time zone. Write an offset such as +05:30."
            raise table.source.error(text, line)
        last = int(timing.seconds.max())
        standards = [standard_offset(zone, last) for zone in zones.values()]
        # Offsets an hour apart are winter and summer. Others are different places.
        usual = standards[np.bincount(position)[list(zones)].argmax()]
        standard = usual - HOUR * (usual - HOUR in standards)
        return offsets.ffill().bfill().to_numpy(np.int64), standard
    return None


def _zones_of_rows(table: Table, timing: Timing) -> Iterator[Cells]:
    for name, cells in table.columns.items():
        if name in timing.columns and (zones := split_zone(cells)[1]) is not None:
            yield zones
        elif is_named(name, ZONE_COLUMN) and not matches(name, table.source.options.ignore):
            yield cells


def _from_offsets(
    table: Table, written: Ints, offsets: Ints, standard: int, given: tzinfo | None
) -> tuple[Ints, Zone]:
    """Hours are converted to UTC. Days and months keep their local dates."""
    is_in_utc = not offsets.any()
    if is_in_utc and given:
        standard = standard_offset(given, int(written.max()))
    if is_in_utc and (midnights := _local_midnights(table, written, True, given)):
        return midnights
    if not is_within_days(written):
        # A lone row may yet prove to be one of an hourly series.
        return written, Zone(standard, int(offsets[0]) - standard)
    if not is_in_utc:
        table.source.warn(f"local times, of the zone {zone_words(standard)}, were converted to UTC")
    return written - offsets, Zone(standard, -standard)


def _local_midnights(
    table: Table, times: Ints, is_in_utc: bool, given: tzinfo | None
) -> tuple[Ints, Zone] | None:
    """Days whose stamps are in UTC, and so have the date before."""
    gaps = np.diff(np.sort(times))
    if not (times % DAY).any() or gaps[gaps > 0].min(initial=DAY) < DAY - HOUR:
        return None
    if given and is_in_utc:
        distinct, position = np.unique(times, return_inverse=True)
        local = times + np.array([offset_when(given, one) for one in distinct.tolist()])[position]
        return local, Zone(standard_offset(given, int(times.max())))
    if given or not (ahead := midnight_offset(times, is_in_utc)):
        return None
    table.source.warn(
        "the stamps were taken for local midnights written in UTC, and so for the next day. "
        f"If they are not, set {setting('zone')} to UTC"
    )
    return (times + ahead) // DAY * DAY, Zone(int((-times % DAY).min()))


def _zone_in_text(table: Table, timing: Timing) -> tzinfo | None:
    """As the heading of the time column, a second column in UTC or the preamble gives it."""
    in_names = (zone for name in timing.columns for zone in _IN_NAME.findall(name))
    # As in KNMI's 'HH = time (UT. 12 UT = 13 MET)'.
    explained = any(_UT_IN_LEGEND.search(table.legend.get(name, "")) for name in timing.columns)
    # ECMWF's tables call their times valid_time.
    is_usual = timing.columns == ["valid_time"] or table.service == USCRN or measure_of(table, 0)
    texts = [*in_names, _beside_utc(table, timing), table.zone]
    texts += ["UTC"] if explained or is_usual else []
    return next(filter(None, (zone_named(text) for text in texts if text)), None)


def _beside_utc(table: Table, timing: Timing) -> str | None:
    for name in (name for name in table.columns if is_named(name, _IN_UTC)):
        scratch = replace(table.source, warnings=[])
        try:
            utc = written_dates(DateColumn(name, table.columns[name], scratch))[0]
        except (InputError, pa.ArrowInvalid):
            continue
        if np.ptp(ahead := timing.seconds - utc) <= HOUR and is_within_days(utc):
            return zone_words(int(ahead.min()))
    return None


def _from_clock_time(
    table: Table, written: Ints, series: Ints, stated: tzinfo | None, given: tzinfo | None
) -> tuple[Ints, Zone]:
    """The times stay on the clock of the earliest row, and do not change for summer time."""
    source, zone, last = table.source, stated or given, int(written.max())
    standard = standard_offset(zone, last) if zone else None
    is_in_utc = stated is not None and stated.utcoffset(None) is not None and standard == 0
    if (is_in_utc or not zone) and (
        midnights := _local_midnights(table, written, is_in_utc, given)
    ):
        return midnights
    if not is_within_days(written):
        return written, Zone(standard)
    if is_in_utc and given:
        standard = standard_offset(given, last)
        return written, Zone(standard, -standard)
    # A file in CET, or with no zone, may or may not follow summer time. Its gaps tell.
    if not zone or (zone.utcoffset(None) is not None and not is_in_utc):
        zone = rule_followed(written, _is_repeat(written, series)) or zone
    if not zone:
        return written, Zone()
    offsets, exists = _offsets(zone, written, series)
    if not exists.all():
        source.warn(f"it has the hour that spring skips in {zone}, so was read as standard time")
        return written, Zone(standard)
    if np.ptp(offsets):
        source.warn("its clock changes for summer time, so its hours were counted from the first")
    first = int(offsets[written.argmin()])
    return written - offsets + first, Zone(standard, first - standard_offset(zone, last))


def _offsets(zone: tzinfo, written: Ints, series: Ints) -> tuple[Ints, Bools]:
    """Seconds ahead of UTC, and whether the zone's clocks ever show each time."""
    if (fixed := zone.utcoffset(None)) is not None:
        return np.full(len(written), int(fixed.total_seconds())), np.ones(len(written), bool)
    first, second = offsets_in(zone, written)
    return np.where(_is_repeat(written, series), second, first), first >= second


def _is_repeat(written: Ints, series: Ints) -> Bools:
    """Which rows are the later of two with one time. Some files begin with their newest row."""
    gaps = np.diff(written)
    if (gaps > 0).all():
        return np.zeros(len(written), bool)
    rows = pd.DataFrame({"time": written, "series": series})
    return rows.duplicated(keep="last" if np.sign(gaps).sum() < 0 else "first").to_numpy()


def _why_closing(table: Table, timing: Timing) -> str | None:
    written = timing.seconds
    midnights = np.flatnonzero(written % DAY == 0)
    # The hour is in the last of the columns, or has only its minutes after it.
    last = timing.columns[-2 if timing.date_format.endswith("minute") else -1]
    if len(midnights) and last in table.columns:
        cells = split_zone(pa.array(spread(table.columns[last].take(midnights), 50)))[0]
        # Or it is the 24th day.
        is_hour = is_within_days(written) or not fits(cells, "24").all()
        if fits(cells, _HOUR_24).all() and is_hour:
            return "its hours go up to 24"
    if not is_within_days(written):
        return None
    if table.service == USCRN:
        return "USCRN's convention"
    if (written % HOUR >= HOUR - 60).all():
        return "it is the last minute of the hour"
    return "its column is named so" if is_named(timing.columns[0], END_OF_PERIOD) else None
