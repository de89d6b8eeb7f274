"""Split records into series, each with what its records and their ancestors say of it."""

import re
from collections import ChainMap, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from html import unescape

from tefs.io.read.nested import keys
from tefs.io.read.nested.records import Columns, Leaves, Records
from tefs.io.read.tables.services import measure_facts

# What may change from one record to the next, and so makes several series of one list.
_OF_A_RECORD = ("site", "variable", "unit", "statistic", "step", "measure", "position")
_LONGEST_FACT = 300


@dataclass(eq=False)
class Stated:
    """What one ancestor says."""

    facts: dict[str, tuple[int, str]] = field(default_factory=dict)  # With the rank of its key.
    of_column: dict[tuple[str, str], str] = field(default_factory=dict)  # By column and fact.
    version: tuple[str, ...] = ()


@dataclass(eq=False)
class Piece:
    """The records of one list that are of one site and one variable."""

    columns: Columns
    times: list[str]
    path: tuple[str, ...]
    facts: dict[str, str]
    of_column: Mapping[tuple[str, str], str]
    version: tuple[str, ...]

    @property
    def value(self) -> str | None:
        """The column of values, where the records do not name it after what it measures."""
        return next((n for n in self.columns if keys.is_value(n) and n not in self.times), None)

    @property
    def name(self) -> str:
        """What to call that column."""
        telling = [key for key in self.path if not keys.WRAPPER.fullmatch(keys.words(key))]
        nearest = telling[0] if telling and telling[0] == next(filter(None, self.path)) else None
        choices = self.facts.get("variable"), nearest, self.facts.get("title"), *telling, "value"
        return next(filter(None, choices))


def pieces_of(found: list[Records]) -> list[Piece]:
    columns = {name for records in found for name in records.columns if not keys.facts_in(name)}
    columns |= {name.rpartition("/")[2] for name in columns if name.startswith("data/")}
    columns |= {key for records in found for key in records.path[:1]}
    columns = {name for name in columns if not keys.WRAPPER.fullmatch(keys.words(name))}
    ancestors = {id(leaves): leaves for records in found for leaves in records.ancestors}
    stated = {key: _stated(leaves, columns) for key, leaves in ancestors.items()}
    pieces = [
        piece
        for records in found
        for piece in _split(records, [stated[id(each)] for each in records.ancestors], columns)
    ]
    _name_sites(pieces)
    return pieces


def _stated(leaves: Leaves, columns: set[str]) -> Stated:
    stated, version = Stated(), []
    for key, leaf in leaves.items():
        texts = [leaf] if isinstance(leaf, str) else leaf[:9]
        text = "; ".join(each for each in texts if isinstance(each, str))[:_LONGEST_FACT]
        if not text:
            continue
        if keys.VERSION_OF_LIST.fullmatch(keys.words(key)):
            version.append(text)
        # As in hourly_units/rain, parameters/rain/units, rainUnits or primaryName.
        path = re.sub(r"(?<=[^/_])_?[uU]nits?$", "/unit", key)
        parts = re.sub(r"(?<=ary)Name$", "/long_name", path).split("/")
        column = next((part for part in parts if part in columns), None)
        rest = "/".join(part for part in parts if part != column)
        for fact, rank in keys.facts_in(rest if column else key):
            if column and fact in ("unit", "meaning", "missing"):
                stated.of_column.setdefault((column, fact), text)
            elif not column and rank < stated.facts.get(fact, (rank + 1, ""))[0]:
                stated.facts[fact] = rank, text
    stated.version = tuple(version[:9])
    return stated


def _split(records: Records, ancestors: list[Stated], columns: set[str]) -> Iterator[Piece]:
    inherited = dict(ChainMap(*(each.facts for each in ancestors)))
    stating: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for name, column in records.columns.items():
        for fact, rank in keys.facts_in(name) if name not in records.times else ():
            is_outranked = rank > inherited.get(fact, (rank, ""))[0]
            # A source with a name is a station. One with a number is where a value came from.
            is_origin = keys.words(name) == "source_id" and column[0].isdigit()
            if not is_outranked and not is_origin and any(column):
                stating[fact].append((rank, name))
    own = {fact: min(found, key=lambda one: one[0]) for fact, found in stating.items()}
    # Hub'Eau gives a site's own series no station.
    for _, name in sorted(stating["site"])[1:]:
        sites = zip(records.columns[own["site"][1]], records.columns[name], strict=True)
        records.columns[own["site"][1]] = [best or other for best, other in sites]
    column_of = {fact: name for fact, (rank, name) in own.items() if _may_state(fact, rank)}
    # A column of heat units is a measurement.
    if "unit" in column_of and len(set(records.columns[column_of["unit"]])) > 20:
        del column_of["unit"]
    has_value = any(map(keys.is_value, records.columns))
    versions = [n for n in records.columns if keys.VERSION.fullmatch(keys.words(n))]
    # Frost has days that end at several hours, such as PT6H. WaterML 1 has a zone there.
    versions += ["timeOffset"] * records.columns.get("timeOffset", [""])[0].startswith("P")
    splitting = [
        name
        for fact, name in column_of.items()
        if fact in _OF_A_RECORD and (has_value or fact != "unit")
    ]
    for rows in _groups([records.columns[n] for n in splitting + versions]):
        cells = records.columns
        if rows is not None:
            cells = {name: [column[row] for row in rows] for name, column in cells.items()}
        first = {name: next(filter(None, column), "") for name, column in cells.items()}
        facts = {fact: text for fact, (_, text) in inherited.items()}
        facts |= {fact: first[name] for fact, name in column_of.items() if first[name]}
        yield Piece(
            {name: cells[name] for name in cells if name not in splitting},
            records.times,
            tuple(records.path),
            _tidied(facts),
            ChainMap(_stated(first, columns).of_column, *(each.of_column for each in ancestors)),
            (*(text for each in ancestors for text in each.version), *(first[n] for n in versions)),
        )


def _may_state(fact: str, rank: int) -> bool:
    """In a record, a name or an id is its own, and an interpolation type qualifies one value."""
    return fact not in ("title", "period", "zone") and not (fact == "statistic" and rank)


def _groups(columns: list[list[str]]) -> Sequence[list[int] | None]:
    """The rows of each combination of cells, or None for all."""
    rows = defaultdict(list)
    for row, cells in enumerate(zip(*columns, strict=True)):
        rows[cells].append(row)
    return list(rows.values()) if len(rows) > 1 else [None]


def _tidied(facts: dict[str, str]) -> dict[str, str]:
    if measure := measure_facts(facts.get("measure", "")):
        facts = {"offset": "0"} | facts | measure
    elif "measure" in facts:
        facts.setdefault("variable", facts["measure"])
    for fact in ("site", "variable", "statistic", "unit"):
        # A link names a thing by its last part, or by a parameter.
        if re.match(r"https?://|urn:|#", text := facts.get(fact, "")):
            named = re.search(r"[?&](?:param\w*|site_no)=([^&]+)", text)
            facts[fact] = named[1] if named else re.split(r"[/:#]", text.rstrip("/"))[-1]
    if len(position := re.split(r";? ", facts.get("position", ""))) >= 2:
        # GeoJSON has the longitude first, and GML the latitude.
        order = ("lon", "lat") if ";" in facts["position"] else ("lat", "lon")
        facts = dict(zip(order, position, strict=False)) | facts
    return {fact: unescape(text) if "&#" in text else text for fact, text in facts.items()}


def _name_sites(pieces: list[Piece]) -> None:
    """Places that have no id go by their coordinates, or else by their names."""
    if all("site" in piece.facts for piece in pieces):
        return
    points = [",".join(p.facts.get(axis, "") for axis in ("lat", "lon")) for p in pieces]
    titles = [piece.facts.get("title", "") * (piece.value is None) for piece in pieces]
    for sites in (points, titles):
        if len(set(sites)) > 1 and all(site.strip(",") for site in sites):
            for piece, site in zip(pieces, sites, strict=True):
                piece.facts["site"] = site
            return
