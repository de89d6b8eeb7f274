"""Forecasts whose runs overlap give several values for one time, so each lead is a variable.

These rules hold for GRIB, and for NetCDF files that give the start and the lead of each value.

- *One run, or runs that follow one another:* They form one series, dated by the time for which each
  value is valid.
- *Each run ends at the time when the next begins:* The same. The next run's first value is used.
- *They overlap, in one file or in files of one run each:* Each lead becomes a variable, dated by
  the start of the run: `t2m_step24` for 24 hours, `t2m_forecastMonth2` for the second month. Totals
  are then kept as stored, so ECMWF's `tp_step48` covers two days.

To have one series from overlapping runs, set `prefer: last`, and name the files so that they sort
by date. That does not apply to a single NetCDF file of starts × steps.

- *Seasonal monthly means (SEAS5, C3S):* A value covers its verifying month. The members of a lagged
  ensemble share their nominal start.
- *ECMWF's forecast totals, such as `tp`:* A value covers the time since the start of the run, also
  in GRIB 1, which calls them instants. They are differenced.
- *NOAA's totals and mean rates (GFS, GEFS, CFS):* A value covers the range that the message states,
  such as 0–3, 0–6, 6–9 and 6–12 hours. Both are turned into the value of each step. NetCDF copies
  do not state the range, so there only totals are.
- *GFS's second total, from the start of the run:* It is set aside as `tp_longer`. Name it in `keep`
  if you fetched too few steps to have every bucket.
- *GloFAS and EFAS daily means (`dis24`, `avg_dis`):* A value covers the 24 hours before its valid
  time. The value stamped 2 January at 00 UTC is the flow of 1 January.

Steps may lengthen during a run. A longer step counts in a day or month that holds all of it. At the
run's shortest step it is missing, since its amount cannot be shared out.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.io import limits
from tefs.io.read.field import Field, Source
from tefs.settings import matches
from tefs.timeline.calendars import DAY, month_of, month_start

OVERLAP = "its forecasts overlap, so each step is a variable, dated by its start"


def separate_leads(sources: Sequence[Source]) -> None:
    """Runs overlap within a file, or between files of one run each. `prefer` picks one instead."""
    namesakes: dict[tuple[str, str | None], list[Field]] = defaultdict(list)
    for field in (f for s in sources for f in s.fields if not s.options.prefer):
        # A file of runs that follow one another, as ERA5's do, is a whole record.
        if field.issued is not None and (not np.ptp(field.issued) or len(_superseded([field]))):
            namesakes[field.name, field.site].append(field)
    replaced: dict[Field, list[Field]] = {}
    for fields in namesakes.values():
        if len(superseded := _superseded(fields)):
            replaced |= _without_overlap(fields, superseded)
    for source in sources if replaced else ():
        source.fields = [new for old in source.fields for new in replaced.get(old, [old])]
        count = len(source.fields)
        limits.check_limit(source.label, count, limits.COLUMNS, "variables", "Extract a few.")


def _times(fields: list[Field]) -> tuple[Ints, Ints]:
    """When each row was issued and when it is valid, with the fields laid end to end."""
    issued = np.concatenate([field.issued for field in fields if field.issued is not None])
    return issued, np.concatenate([field.stamps.seconds for field in fields])


def _has_value(field: Field) -> np.ndarray:
    """A total at the very start of its run covers no time."""
    bounds = field.stamps.bounds
    return np.full(len(field.stamps.seconds), True) if bounds is None else np.diff(bounds)[:, 0] > 0


def _superseded(fields: list[Field]) -> Ints:
    """The rows whose time a later run gives too."""
    issued, valid = _times(fields)
    rows = np.flatnonzero(np.concatenate(list(map(_has_value, fields))))
    times, position = np.unique(valid[rows], return_inverse=True)
    latest = np.full(len(times), issued.min())
    np.maximum.at(latest, position, issued[rows])
    return rows[issued[rows] < latest[position]]


def _without_overlap(fields: list[Field], superseded: Ints) -> dict[Field, list[Field]]:
    issued, valid = _times(fields)
    calendar = fields[0].stamps.calendar
    months = month_of(np.array([issued, valid]), calendar)
    if (month_start(months, calendar) * DAY == [issued, valid]).all():
        word, leads = "forecastMonth", months[1] - months[0] + 1.0
    else:
        word, leads = "step", (valid - issued) / 3600
    cuts = np.cumsum([len(field.stamps.seconds) for field in fields])[:-1]
    is_last = np.isin(valid[superseded], issued) & (leads[superseded] == leads.max())
    if word == "step" and is_last.all() and leads.min() == 0 and len(np.unique(leads)) > 2:
        # The runs only touch: each ends where the next begins, whose first value is the better.
        kept = np.split(~np.isin(np.arange(len(valid)), superseded), cuts)
        return {
            field: [_take(field, np.flatnonzero(own))] if own.any() else []
            for field, own in zip(fields, kept, strict=True)
        }
    return {
        field: list(_by_lead(field, word, own))
        for field, own in zip(fields, np.split(leads, cuts), strict=True)
    }


def _by_lead(field: Field, word: str, leads: Floats) -> Iterator[Field]:
    source, has_value = field.source, _has_value(field)
    source.warn(OVERLAP)
    for lead in np.unique(leads[has_value]):
        name = f"{field.name}_{word}{lead:g}"
        if matches(name, source.options.ignore):
            source.set_aside[name] = "ignored"
            continue
        own = _take(field, np.flatnonzero((leads == lead) & has_value))
        assert own.issued is not None
        stamps = replace(own.stamps, seconds=own.issued, closing=False, bounds=None, basis=None)
        yield replace(
            own, name=source.options.rename.get(name, name), stamps=stamps, step_type=None
        )


def _take(field: Field, rows: Ints) -> Field:
    assert field.issued is not None
    read = partial(_read_rows, field, rows)
    return replace(field, stamps=field.stamps.take(rows), issued=field.issued[rows], read=read)


def _read_rows(field: Field, rows: Ints, window: tuple[slice, ...]) -> Floats:
    wanted = rows[window[0]]
    stretches = np.split(wanted, np.flatnonzero(np.diff(wanted) > 1) + 1)
    return np.concatenate([field.read((slice(s[0], s[-1] + 1), *window[1:])) for s in stretches])
