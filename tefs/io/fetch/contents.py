"""Which values an answer holds, to tell whether it is sound and what it makes needless."""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.io.align.later_answers import within_values
from tefs.io.read.field import Field, Members, Source, bare_id
from tefs.timeline.calendars import DAY, iso_texts

_Key = tuple[str, str | None, str | None]  # A series' name, units and gauge.
# The readers need this many rows to tell the time step.
_LEAST_ROWS = 3


@dataclass(frozen=True)
class _Rows:
    seconds: Ints
    values: Floats | None
    """None for a grid, which would take long to read."""

    def pairs(self, among: Ints) -> set[tuple[int, str]]:
        assert self.values is not None
        chosen = np.isin(self.seconds, among)
        # As text, so that two gaps are equal.
        return set(zip(self.seconds[chosen].tolist(), map(str, self.values[chosen]), strict=True))

    def equals(self, other: Self) -> bool:
        return (
            self.values is not None
            and other.values is not None
            and np.array_equal(self.seconds, other.seconds)
            and np.array_equal(self.values, other.values, equal_nan=True)
        )


@dataclass(frozen=True)
class Contents:
    series: dict[_Key, _Rows]
    """Each from its first value to its last."""
    calendar: str

    @classmethod
    def of(cls, sources: list[Source]) -> Self:
        fields = [field for source in sources for field in source.fields]
        series = {}
        for field in fields:
            for site, rows in _by_gauge(field).items():
                # The members of a zip may have series of one name.
                name = field.source.label + field.name if len(sources) > 1 else field.name
                if len(rows.seconds):
                    series[name, field.units, site] = rows
        return cls(series, fields[0].stamps.calendar if fields else "standard")

    def equals(self, other: Self) -> bool:
        return self.series.keys() == other.series.keys() and all(
            rows.equals(other.series[key]) for key, rows in self.series.items()
        )

    def last_date(self, today: date, before: int = 0) -> date | None:
        """Of the rows up to today. A later one is a forecast, or a slip of the keyboard."""
        seconds = np.unique(np.concatenate([rows.seconds for rows in self.series.values()]))
        past = seconds[seconds < ((today - date(1970, 1, 1)).days + 1) * DAY]
        if not len(past):
            return None
        (text,) = iso_texts(past[-1 - before :][:1], self.calendar, with_clock=False)
        # A model's calendar may have a 30 February.
        return date.fromisoformat(min(text, f"{text[:4]}-02-28") if text[5:7] == "02" else text)

    def date_reached(self, today: date) -> date | None:
        """From where to ask next. Of monthly values, that must give more than the last."""
        last, earlier = self.last_date(today), self.last_date(today, _LEAST_ROWS - 1)
        return earlier if last and earlier and (last - earlier).days > 30 else last

    def is_needless(self, earlier: Self | None, later: Self) -> bool:
        """Whether the later answer replaces each of its rows, or the earlier one has the same."""
        for key, rows in self.series.items():
            after = later.series.get(key)
            left = np.setdiff1d(rows.seconds, after.seconds) if after else rows.seconds
            if not len(left):
                continue
            before = earlier.series.get(key) if earlier else None
            if before is None or before.values is None or rows.values is None:
                return False
            if rows.pairs(left) != before.pairs(left):
                return False
        return True


def _by_gauge(field: Field) -> dict[str | None, _Rows]:
    space, seconds = field.space, field.stamps.seconds
    if space is None:
        return {field.site: _spanned(seconds, field.read((slice(None),)))}
    if not isinstance(space, Members):
        return {None: _Rows(seconds, None)}
    if space.of_row is None:
        return {bare_id(site): _Rows(seconds, None) for site in space.ids}
    values, order = field.read((slice(None),)), np.argsort(space.of_row, kind="stable")
    ends = np.searchsorted(space.of_row[order], np.arange(1, len(space.ids)))
    return {
        bare_id(site): _spanned(seconds[rows], values[rows])
        for site, rows in zip(space.ids, np.split(order, ends), strict=True)
    }


def _spanned(seconds: Ints, values: Floats) -> _Rows:
    inside = within_values(seconds, values)
    return _Rows(seconds[inside], values[inside])
