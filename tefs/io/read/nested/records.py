"""Find the lists of dated records in a document, whatever their layout.

The document is gone through from its leaves up. What is not part of a series is flattened into
`Leaves`, which the series beside it and below it inherit.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from tefs.io import limits
from tefs.io.read import names
from tefs.io.read.field import Source
from tefs.io.read.nested import keys
from tefs.io.read.nested.document import DEEPEST, refuse_depth
from tefs.io.read.tables.table import unique_names

# By its path: a text, or else a list of texts, of rows of texts or of other leaves.
Leaves = dict[str, Any]
Columns = dict[str, list[str]]

_HEADING = re.compile(r"(.*_)?(columns?|fields|headers?)(_?names)?")
_NO_SERIES = re.compile(r"(.*_)?(coordinates|bbox|shape|columns|dims|axis_names)")
_YEAR = re.compile(r"(1[6-9]|2[0-2])\d\d")
_SAMPLED = 9
_LONGEST_KEY = 200  # Each leaf below a key repeats it.


@dataclass(eq=False)
class Records:
    columns: Columns
    times: list[str]  # The columns that may date them.
    path: list[str] = field(default_factory=list)  # The keys that lead here, innermost first.
    ancestors: list[Leaves] = field(default_factory=list)  # Innermost first too.


class Finder:
    def __init__(self, source: Source, characters: int) -> None:
        self._source = source
        # Records that share no keys would make a table of the square of their number.
        self._most_cells = min(characters + 100_000, limits.VALUES)
        self._cells = 0

    def find(self, document: Any) -> tuple[list[Records], Leaves]:
        """The records, and all else."""
        found: list[Records] = []
        return found, self._object({"": document}, found, 0)

    def _object(self, node: dict[str, Any], found: list[Records], depth: int) -> Leaves:
        leaves: Leaves = {}
        first, has_lists = len(found), False
        for whole, child in node.items():
            key = whole[:_LONGEST_KEY]
            if isinstance(child, str):
                leaves[key] = child.strip()
            elif not isinstance(child, dict | list):
                leaves[key] = _text(child)
            elif child:
                before = len(found)
                for inner, leaf in self._nested(child, found, depth + 1).items():
                    leaves[f"{key}/{inner}" if key and inner else key or inner] = leaf
                    has_lists = has_lists or isinstance(leaf, list)
                for records in found[before:]:
                    records.path.append(key)
        if has_lists:
            found += self._in_lists(leaves)
        if len(found) == first:
            return leaves
        for records in found[first:]:
            records.ancestors.append(leaves)
        # What stands beside one series is not said of its cousins.
        return {}

    def _nested(self, node: Any, found: list[Records], depth: int) -> Leaves:
        if depth > DEEPEST:
            refuse_depth(self._source)
        node = _as_list(node) if isinstance(node, dict) else node
        if isinstance(node, dict):
            return self._object(node, found, depth)
        if not any(isinstance(item, dict | list) for item in node):
            return {"": list(map(_text, node))}
        if all(map(_is_row, node)):
            return {"": [list(map(_text, row)) for row in node]}
        objects = (item if isinstance(item, dict) else {"value": item} for item in node if item)
        before = len(found)
        items = [leaves for item in objects if (leaves := self._object(item, found, depth + 1))]
        if len(found) > before:
            return {}  # A list of series, of which any others are empty.
        if self._times(items) and (records := self._records(self._columns(items))):
            found.append(records)
            return {}
        return items[0] if len(items) == 1 else {"": items} if items else {}

    def _times(self, items: list[Leaves]) -> list[str]:
        """The keys that date most of a few of these."""
        sample = items[:: max(len(items) // _SAMPLED, 1)]
        hits = [key for item in sample for key, leaf in item.items() if self._dates(key, leaf)]
        return [key for key in dict.fromkeys(hits[:1000]) if 2 * hits.count(key) >= len(sample)]

    def _dates(self, key: str, leaf: Any) -> bool:
        if not isinstance(leaf, str):
            return False
        options = self._source.options
        if options.time and key.rpartition("/")[2] in options.time:
            return True
        return keys.is_stamp(key, leaf) or bool(options.date_format and names.names_time(key))

    def _columns(self, items: list[Leaves]) -> Columns:
        columns: Columns = {}
        count = 0
        for row in (row for item in items for row in _readings(item)):
            for key, leaf in row.items():
                if not isinstance(leaf, str):
                    leaf = "; ".join(each for each in leaf if isinstance(each, str))
                if (column := columns.get(key)) is None:
                    column = columns[key] = []
                if len(column) < count:
                    column += [""] * (count - len(column))
                column.append(leaf)
            count += 1
            self._allow(count * len(columns))
        return {key: column + [""] * (count - len(column)) for key, column in columns.items()}

    def _allow(self, cells: int) -> None:
        if self._cells + cells > self._most_cells:
            raise self._source.error(
                f"the records of the {self._source.decisions['format']} have too few keys in "
                "common to make a table. Save each series as a list of its own."
            )

    def _records(self, columns: Columns) -> Records | None:
        """None for a list of something else, such as of stations with their first and last date."""
        count = len(next(iter(columns.values())))
        rows = range(0, count, max(count // _SAMPLED, 1))
        times = self._times([{key: cells[row] for key, cells in columns.items()} for row in rows])
        if not times:
            return None
        # As in properties/time, or MeasurementTVP/time.
        wrapper = min((re.sub("[^/]*$", "", key.removesuffix("/value")) for key in times), key=len)
        short = {
            key: key.removeprefix(wrapper).removesuffix("/value") or "value" for key in columns
        }
        has_value = any(map(keys.is_value, short.values()))
        if not has_value and (all(map(keys.is_bound, times)) or (count == 1 and wrapper)):
            return None
        self._allow(count * len(columns))
        self._cells += count * len(columns)
        named: Columns = {}
        for key in sorted(columns, key=lambda key: not key.startswith(wrapper)):
            cells = columns[key]
            # An element may have attributes in one record, and only its text in the next.
            if short[key] in named:
                cells = [one or other for one, other in zip(named[short[key]], cells, strict=True)]
            named[short[key]] = cells
        return Records(named, list(dict.fromkeys(short[key] for key in times)))

    def _in_lists(self, leaves: Leaves) -> list[Records]:
        """Series among lists that lie side by side. The lists that they use are taken out."""
        found = []
        if tables := [key for key, leaf in leaves.items() if _holds(leaf, list)]:
            headings = _headings(leaves)
            for key in (key for key in tables if not _NO_SERIES.fullmatch(keys.words(key))):
                found += self._in_rows(key, leaves, headings)
        lists = {key: leaf for key, leaf in leaves.items() if _holds(leaf, str)}
        axes = [key for key, cells in lists.items() if self._dates(_name(key), cells[0])]
        for axis in axes[:_SAMPLED]:
            if axis in leaves and (along := list(self._along({_name(axis): lists[axis]}, leaves))):
                found += along
                leaves.pop(axis, None)
        return found

    def _along(self, axis: Columns, leaves: Leaves) -> Iterator[Records]:
        """The lists that are as long as a list of dates, here and in any objects below."""
        (dates,) = axis.values()
        own = {
            key: leaf
            for key, leaf in leaves.items()
            if _holds(leaf, str) and len(leaf) == len(dates) and leaf is not dates
            if not _NO_SERIES.fullmatch(keys.words(key))
        }
        if any(keys.is_number(cell) for cells in own.values() for cell in cells):
            titles = unique_names([*axis, *_short_names(own)])
            if records := self._records(dict(zip(titles, [dates, *own.values()], strict=True))):
                for key in own:
                    del leaves[key]
                yield records
        for leaf in list(leaves.values()):
            for inner in leaf if _holds(leaf, dict) else ():
                for records in self._along(axis, inner):
                    records.ancestors.append(inner)
                    yield records

    def _in_rows(self, key: str, leaves: Leaves, headings: dict[int, list[str]]) -> list[Records]:
        rows = leaves[key]
        width = max(map(len, rows))
        self._allow(len(rows) * width)
        heading = headings.get(width, [])
        if not heading and not any(keys.is_number(c) or keys.is_moment(c) for c in rows[0]):
            heading, rows = rows[0], rows[1:]
        cells = [list(column) for column in zip_longest(*rows, fillvalue="")]
        if not cells:
            return []
        if not heading:
            is_dated = keys.is_moment(cells[0][0])
            heading = ["time", "value"][: 2 if width == 2 else 1] if is_dated else []
        titles = unique_names([*heading, *[""] * width][: len(cells)])
        columns = dict(zip(titles, cells, strict=True))
        # pandas keeps the dates apart from the rows.
        if _holds(leaves.get("index"), str) and len(leaves["index"]) == len(rows):
            columns = {"index": leaves["index"]} | columns
        if not (records := self._records(columns)):
            return []
        if _holds(leaves.get("columnUnits"), str):  # ERDDAP
            units = zip(titles, leaves["columnUnits"], strict=False)
            records.ancestors.append({f"{title}/unit": unit for title, unit in units})
        del leaves[key]
        records.path.append(key)
        return [records]


def _text(scalar: Any) -> str:
    return scalar.strip() if isinstance(scalar, str) else "" if scalar is None else str(int(scalar))


def _holds(leaf: Any, kind: type) -> bool:
    return isinstance(leaf, list) and isinstance(leaf[0], kind)


def _is_row(item: Any) -> bool:
    return isinstance(item, list) and not any(isinstance(cell, dict | list) for cell in item)


def _as_list(node: dict[str, Any]) -> Any:
    """An object whose keys are dates as a list of records, and one whose keys count as a list."""
    first = next(iter(node))
    if not first[:1].isdigit() and not first.startswith("-"):
        return node
    if first == "0" and all(key == str(at) for at, key in enumerate(node)):
        return list(node.values())
    # NASA POWER gives a year's mean as its month 13.
    dated = [key for key in node if not (key[4:] == "13" and f"{key[:4]}12" in node)]
    if 2 * sum(bool(keys.is_moment(key) or _YEAR.fullmatch(key)) for key in dated) <= len(dated):
        return node
    return [
        {"time": key} | (node[key] if isinstance(node[key], dict) else {"value": node[key]})
        for key in dated
    ]


def _readings(item: Leaves) -> Iterable[Leaves]:
    """A record as it is, or once for each of the readings that it lists under its one date."""
    for key, leaf in item.items():
        if _holds(leaf, dict) and all("value" in one or "values" in one for one in leaf):
            shared = {name: own for name, own in item.items() if name != key}
            # In a list of parameters, a name is a variable's and not a station's.
            new = {"name": "variable"} if names.is_named(key[:-1], names.QUANTITY) else {}
            return (shared | {new.get(n, n): own for n, own in one.items()} for one in leaf)
    return [item]


def _name(key: str) -> str:
    """The last part of a path that says something: ranges/rain/values is `rain`."""
    parts = key.split("/")
    telling = [part for part in parts if not keys.WRAPPER.fullmatch(keys.words(part))]
    return telling[-1] if telling else "value"


def _short_names(paths: Iterable[str]) -> list[str]:
    short = list(map(_name, paths))
    return short if len(set(short)) == len(short) else list(paths)


def _headings(leaves: Leaves) -> dict[int, list[str]]:
    """Names of columns, by their number: in a list, in a list of objects or between commas."""
    headings: dict[int, list[str]] = {}
    for key, leaf in leaves.items():
        if _HEADING.fullmatch(keys.words(key)) and not _holds(leaf, list):
            items = leaf.split(",") if isinstance(leaf, str) else leaf
            titles: list[Any] = [
                item.get("name", item.get("id")) if isinstance(item, dict) else item
                for item in items
            ]
            if all(isinstance(title, str) for title in titles):
                headings.setdefault(len(titles), titles)
    return headings
