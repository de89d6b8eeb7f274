"""Values without dates, below a heading that gives their start and their step."""

import re
from itertools import pairwise

import numpy as np
import pyarrow as pa

from tefs.arrays import Ints
from tefs.io.read.field import Source
from tefs.io.read.tables.dates import DateColumn, is_date, written_dates
from tefs.io.read.tables.layout import NUMBER
from tefs.io.read.tables.reshape import stacked
from tefs.io.read.tables.table import Cells, Table, fits, unique_names
from tefs.timeline.calendars import DAY, iso_texts
from tefs.timeline.steps import FixedStep, Step, parse_step

_HEAD = 20_000  # Characters in which the heading is looked for.
_VALUES = rf"\s*(?:{NUMBER}|nan?)(?:[\s,;]+(?:{NUMBER}|nan?))*[\s,;]*(?:#.*)?"
# Raven's: the start, the step in days and the number of rows.
_RAVEN = r"\s*(\d{4}-\d\d?-\d\d?)[\s,]+(\d\d?:\d\d[\d:.]*)[\s,]+([\d.:]+)[\s,]+(\d+)[\s,]*(?:#.*)?"
_STARTS_WITH_DATE = r"\s*(?:\w+[\s,;]+)?(?:1[6-9]|2[0-2])\d\d.*"
_RAVEN_COMMAND = re.compile(r"^ *:(Multi|Observation)?Data\b", re.MULTILINE)
_RAVEN_CODE = -1.2345
_START = re.compile(
    r"^[# ]*(?:start|begin)(?:[ _]?(?:date|time))?[:=,;\t ]+(\d.{0,40}?)[\t ,;]*$", re.I | re.M
)
_STEP = re.compile(
    r"^[# ]*(?:(?:time[ _]?)?step|interval|dt)[:=,;\t ]+(\d+ ?[a-z]+|[a-z]+ly)[\t ,;]*$",
    re.I | re.M,
)
_SHORT_UNITS = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "d": "day"}


def counted_table(text: str, lines: Cells, source: Source) -> Table | None:
    head = text[:_HEAD]
    if _RAVEN_COMMAND.search(head) and len(starts := np.flatnonzero(fits(lines, _RAVEN))):
        source.codes = (_RAVEN_CODE,)
        spans = pairwise([*starts.tolist(), len(lines)])
        blocks = [_raven_block(lines, start, stop, source) for start, stop in spans]
        gauges = np.flatnonzero(fits(lines, r"\s*:Gauge\s+[^\s,;#].*"))
        for block, above in zip(blocks, np.searchsorted(gauges, starts), strict=True):
            if above and len(gauges) > 1:
                gauge = " ".join(_words(lines[gauges[above - 1]].as_py())[1:])
                block.columns.setdefault("basin", pa.repeat(gauge, len(block.lines)))
        return stacked(blocks)
    start, step = _START.search(head), _STEP.search(head)
    if not (start and step and is_date(start[1])):
        return None
    filled = np.flatnonzero(~fits(lines, r"\s*|\s*#.*"))
    rows = np.flatnonzero(fits(lines, _VALUES))
    # Rows of numbers may hold dates of their own, which are surer than a count.
    if len(rows) < len(filled) / 2 or fits(lines.take(rows), _STARTS_WITH_DATE).all():
        return None
    # A row that is left out would put all later ones a step early.
    for line in np.setdiff1d(np.arange(rows[0], rows[-1]), rows)[:1]:
        text = "rows without dates must all hold numbers. Write NA for a gap."
        raise source.error(text, line + 1)
    words = re.sub(r"(?<=[\d ])[a-z]+$", lambda unit: _SHORT_UNITS.get(unit[0], unit[0]), step[1])
    first, above = _seconds(start[1], source), lines[rows[0] - 1].as_py()
    names = [] if _START.match(above) or _STEP.match(above) else _words(above)
    dates = _dates(first, parse_step(words, "standard", first), len(rows))
    return _table(lines, rows, dates, names, [], source)


def _raven_block(lines: Cells, start: int, stop: int, source: Source) -> Table:
    heading = re.fullmatch(_RAVEN, lines[start].as_py())
    assert heading is not None
    block = lines[start + 1 : stop]
    rows = start + 1 + np.flatnonzero(fits(block, _VALUES))
    if len(rows) != int(heading[4]) or not len(rows):
        text = (
            f"{heading[4]} rows are announced, but {len(rows)} follow. Correct the count or them."
        )
        raise source.error(text, start + 1)
    commands = block.filter(fits(block, r"\s*:.*")).to_pylist()
    said = {words[0]: words[1:] for words in map(_words, commands)}
    above = (_words(line) for line in reversed(lines[max(start - 9, 0) : start].to_pylist()))
    opening = next((words for words in above if words and words[0].startswith(":")), [""])
    names, units, basin = said.get(":Parameters", []), said.get(":Units", []), None
    if opening[0] == ":Data":
        names, units = opening[1:2], opening[2:3]
    elif opening[0] == ":ObservationData":
        names, basin, units = opening[1:2], "".join(opening[2:3]), opening[3:4]
    parts = [float(part) for part in heading[3].split(":")]
    step = parts[0] * DAY if len(parts) == 1 else np.dot(parts, [3600, 60, 1][: len(parts)])
    # An hour is written as 0.041667 days.
    seconds = max(round(step / 60), 1) * 60
    dates = _dates(_seconds(f"{heading[1]} {heading[2]}", source), FixedStep(seconds), len(rows))
    table = _table(lines, rows, dates, names, units, source)
    if basin:
        table.columns["basin"] = pa.repeat(basin, len(table.lines))
    return table


def _words(line: str) -> list[str]:
    return re.findall(r"[^\s,;]+", line.partition("#")[0])


def _seconds(date: str, source: Source) -> int:
    return int(written_dates(DateColumn("the start", pa.array([date]), source))[0][0])


def _dates(first: int, step: Step, count: int) -> list[str]:
    starts = step.start(step.number(np.array([first])) + np.arange(count))
    return iso_texts(starts + first - starts[0], "standard", with_clock=True)


def _table(
    lines: Cells, rows: Ints, dates: list[str], names: list[str], units: list[str], source: Source
) -> Table:
    """One value in each row, beside the name of its variable."""
    values = [_words(line) for line in lines.take(rows).to_pylist()]
    width = len(values[0])
    for line, row in zip(rows, values, strict=True):
        if len(row) != width:
            raise source.error(f"the row has {len(row)} values, not {width}. Correct it.", line + 1)
    names = unique_names(names if len(names) == width else [""] * width)
    columns = {
        "date": np.repeat(dates, width).tolist(),
        "variable": names * len(rows),
        "unit": (units if len(units) == width else [""] * width) * len(rows),
        "value": [value for row in values for value in row],
    }
    source.decisions["separator"] = "whitespace"
    cells = {name: pa.array(column) for name, column in columns.items()}
    return Table(source, cells, np.repeat(rows + 1, width), quantity="variable")
