"""What was read from a set of files, and what was decided on the way.

`tefs inspect` does not know the target, so it joins the files on the shortest step among them.

- *`steps`, `start`, `end`:* How many steps occur in at least one file, and the first and last date.
- *`step`, `calendar`:* The length of a step, and the calendar.
- *`gaps`:* The number of gaps in the dates (`count`), the steps in all of them (`absent_steps`) and
  the steps in the `longest`.
- *`region`:* The west, south, east and north edges of the outline or box, or null.
- *`members`:* The ids of the basins or stations, in files that hold several.
- *`variables`:* For each variable: `missing`, `mean`, `units`, `state` (`varies`, `constant` or
  `empty`), `step`, `period`, `zone`, `over_longer_steps` (`sum` or `mean`), `missing_codes` and
  `files`.
- *`files`:* For each file: `file`, `format`, `time`, `date_format`, and `set_aside` with reasons.
  Where they apply, also `encoding`, `separator`, `decimal`, `header_line`, `sheet`,
  `repeated_dates`, `grid`, `basin_column` and others.
- *`warnings`:* The warnings, as a list of sentences.

With `--region`, `mean` and `missing` describe the series averaged over the basin. Without it, they
describe the values of all grid cells and stations together, with no weighting by area.
"""

from collections import Counter
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from tefs.arrays import Ints
from tefs.io.align.aligner import note_irregularities
from tefs.io.align.amounts import method_of
from tefs.io.align.gather import read_records
from tefs.io.align.records import TimeSeries
from tefs.io.align.running import find_running
from tefs.io.basin.file_series import FileSeries
from tefs.io.basin.reduce import BasinReducer
from tefs.io.options import ReadOptions, Region
from tefs.io.read.sources import open_sources
from tefs.io.warning_log import WarningLog, warnings_of
from tefs.timeline.calendars import DAY, Stamps, convert
from tefs.timeline.steps import Periods, find_periods, is_finer


def describe(
    files: Sequence[Path], options: ReadOptions, *, region: Region | None = None
) -> dict[str, Any]:
    """The document that `tefs inspect` prints. The module's docstring lists its keys.

    With no target to go by, the files are joined on the finest step among them.
    """
    notes = WarningLog()
    periods_of = cache(partial(find_periods, wanted=options.step))
    with open_sources(files, options) as sources:
        basin = BasinReducer(notes, region, options.region_crs, pooled=True)
        bounds = None if basin.outline is None else list(basin.outline.bounds)
        records = read_records(sources, basin, options)
        if not records:
            text = "there is no column of measurements, only words, which may serve as a target."
            raise sources[0].error(f"{text} Inspect it together with the candidates' files.")
        axes = {record.stamps: periods_of(record.stamps) for record in records.values()}
        finest = next(
            s for s in axes if not any(is_finer(p.step, axes[s].step) for p in axes.values())
        )
        step = axes[finest].step
        # Stamps are counted once, though a total ends at the stamp where an instant begins.
        alike: dict[bytes, Stamps] = {finest.seconds.tobytes(): finest}
        counted = {s: alike.setdefault(s.seconds.tobytes(), s) for s in axes}
        numbers = {s: _numbers_on(c, axes[c], finest, axes[finest]) for s, c in counted.items()}
        present = np.unique(np.concatenate(list(numbers.values())))
        variables = {}
        for name, record in records.items():
            periods = axes[record.stamps]
            note_irregularities(record, record.values(), periods, notes)
            absent = (
                0 if is_finer(step, periods.step) else len(present) - len(numbers[record.stamps])
            )
            variables[name] = _variable(record, periods, absent)
    for name, variable in variables.items():
        if variable["state"] != "varies":
            notes.add(f"These are {variable['state']}, and cannot be selected", name)
    dates = [stamps.date(end) for stamps in axes for end in (0, -1)]
    jumps = np.diff(present) - 1
    merged = np.count_nonzero(np.diff(axes[finest].numbers) == 0)
    return {
        "steps": len(present) + int(merged),
        "start": min(dates),
        "end": max(dates),
        "calendar": finest.calendar,
        "step": step.words,
        "gaps": {
            "count": int(np.count_nonzero(jumps)),
            "absent_steps": int(jumps.sum()),
            "longest": int(jumps.max(initial=0)),
        },
        "region": bounds,
        "members": list(dict.fromkeys(m for s in sources for m in s.decisions.get("members", ()))),
        "variables": variables,
        "files": [{"file": s.label, **s.decisions, "set_aside": s.set_aside} for s in sources],
        "warnings": warnings_of(sources, notes),
    }


def _numbers_on(stamps: Stamps, own: Periods, finest: Stamps, common: Periods) -> Ints:
    """The common periods in which a record has a stamp."""
    if stamps is finest:
        return np.unique(own.numbers)
    starts, exists = convert(own.step.start(own.numbers), stamps.calendar, finest.calendar)
    return np.unique(common.step.number(starts)[exists])


def _counts(piece: FileSeries) -> Ints:
    is_empty = np.isnan(piece.reduced.values)
    return np.array(piece.reduced.counts or (~is_empty, is_empty), dtype=np.int64)


def _variable(record: TimeSeries, periods: Periods, absent_stamps: int) -> dict[str, Any]:
    values = record.values()
    valid, empty = record.gather(_counts)
    known = valid > 0
    mean = float(np.sum(values[known] * (valid[known] / valid.sum()))) if known.any() else None
    state = "empty" if mean is None else "varies" if np.ptp(values[known]) > 0 else "constant"
    codes = sum((piece.reduced.codes for piece in record.pieces), Counter[str]())
    return {
        "missing": int(empty.sum() + absent_stamps * (valid + empty).max()),
        "mean": mean,
        "units": record.field.units,
        "state": state,
        "step": periods.step.words,
        "period": _period(record, periods),
        "zone": record.field.source.decisions.get("zone"),
        "over_longer_steps": method_of(record),
        "missing_codes": dict(codes.most_common(20)),
        "files": [piece.field.source.label for piece in record.pieces],
    }


def _period(record: TimeSeries, periods: Periods) -> str:
    """How the values were placed in time, and on what ground."""
    stamps, step = record.stamps, periods.step
    starts, ends = step.start(periods.numbers), step.start(periods.numbers + 1)
    if np.mean(stamps.seconds == ends) > 0.5:
        text = "ends at its stamp"
    else:
        text = (
            "starts at its stamp" if np.mean(stamps.seconds == starts) > 0.5 else "holds its stamp"
        )
    if step.seconds >= DAY and (clock := int(starts[0]) % DAY):
        text += f", from {clock // 3600:02d}:{clock // 60 % 60:02d}"
    if find_running(record, periods):
        text += ", running total"
    return f"{text} ({stamps.basis})" if stamps.basis else text
