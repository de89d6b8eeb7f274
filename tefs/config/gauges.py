"""The places and attributes of a study's basins, from the tables that its key `gauges` names."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from tefs.config.basins import matching_paths
from tefs.config.gauge_table import LATITUDE, LONGITUDE, UNKNOWN, GaugeTable, read_table
from tefs.config.study import Study
from tefs.errors import InputError, listing
from tefs.io.fetch.address import Address, is_address
from tefs.io.place import Place
from tefs.io.read.field import bare_id
from tefs.io.read.names import IDENTIFIER, is_named

NAME = r"((gauge|gage|station|site|basin|catchment)_?)?(name|nm)"


@dataclass(frozen=True)
class Gauge:
    place: Place | None
    name: str


@dataclass(frozen=True)
class _Match:
    """A table, its column of ids, and each basin with the position of a row that describes it."""

    table: GaugeTable
    ids: int
    rows: list[tuple[str, int]]


def gauges_of(study: Study, basins: Sequence[str]) -> dict[str, Gauge]:
    """The basins that have a place or a name. The two may be in different tables."""
    return _gauges(_matches(study, basins))


def gauges_in(tables: Sequence[Path], series: Sequence[str]) -> dict[str, Gauge]:
    """The same outside a study."""
    matches = [_match(read_table(path), series) for path in tables]
    if unused := [match.table.path.name for match in matches if not match.rows]:
        raise InputError(
            f"{listing(unused)}: no row describes a series, such as '{series[0]}'. "
            "One column must hold the series' names or ids."
        )
    return _gauges(matches)


def _gauges(matches: list[_Match]) -> dict[str, Gauge]:
    places: dict[str, Place] = {}
    names: dict[str, str] = {}
    for match in matches:
        lat, lon, name = map(match.table.column, (LATITUDE, LONGITUDE, [NAME]))
        for basin, row in match.rows:
            line, fields = match.table.rows[row]
            where = f"{match.table.path.name}, line {line}"
            if name is not None and name != match.ids and fields[name]:
                names.setdefault(basin, fields[name])
            if lat is None or lon is None:
                continue
            x, y = _degrees(fields[lon], 360, where), _degrees(fields[lat], 90, where)
            if x is None or y is None:
                continue
            if places.setdefault(basin, Place(x, y)) != Place(x, y):
                raise InputError(f"{where}: '{basin}' has a second place. Keep one.")
    return {basin: Gauge(places.get(basin), names.get(basin, "")) for basin in places | names}


def attributes_of(study: Study, basins: Sequence[str]) -> dict[str, dict[str, float | str]]:
    """Every basin's attributes by column, without those that are missing.

    Where tables disagree on a column, the first keeps its name, and the other is `column (file)`.
    """
    found: dict[str, dict[str, float | str]] = {basin: {} for basin in basins}
    for match in _matches(study, basins):
        for column, values in _columns(match, study.decimal):
            name = column
            while any(found[basin].get(name, own) != own for basin, own in values.items()):
                name = f"{name} ({match.table.path.stem})"
            for basin, own in values.items():
                found[basin][name] = own
    return found


def _columns(match: _Match, decimal: str) -> Iterator[tuple[str, dict[str, float | str]]]:
    table = match.table
    for at, (name, cells) in enumerate(zip(table.header, table.values(decimal), strict=True)):
        values: dict[str, float | str] = {}
        for basin, row in match.rows if name and at != match.ids else ():
            if (cell := cells[row]) is not None and values.setdefault(basin, cell) != cell:
                raise InputError(
                    f"{table.path.name}, line {table.rows[row][0]}: '{basin}' has a second row, "
                    f"with another '{name}'. Keep one."
                )
        yield name, values


def _matches(study: Study, basins: Sequence[str]) -> list[_Match]:
    # An address that has no copy yet has its own alert.
    paths = [
        path
        for pattern in study.gauges
        for path in matching_paths(study, "gauges", pattern)
        if path.exists() or not is_address(pattern)
    ]
    matches = [_match(read_table(path), basins) for path in dict.fromkeys(paths)]
    if paths and basins and not any(match.rows for match in matches):
        names = (Address(own).label if is_address(own) else own for own in study.gauges)
        raise InputError(
            f"{listing(names)}: no row describes a basin of this study, such as "
            f"'{basins[0]}'. One column must hold the basins' names or ids."
        )
    _refuse_namesakes(matches)
    return [match for match in matches if match.rows]


def _match(table: GaugeTable, basins: Sequence[str]) -> _Match:
    header = table.header
    named = [at for at, name in enumerate(header) if is_named(name, IDENTIFIER)]
    has_words = re.search(r"[^\W\d]", "".join(header[1:]))
    if 0 not in named and (basins_by_id(header[:1], basins) or not has_words):
        raise InputError(
            f"{table.path.name} has no header: it begins with a basin. Add a line that names the "
            "columns, such as gauge_id, lat and lon."
        )
    # From the surest way to the least sure.
    for owners_in, columns in (
        (basins_by_id, named),
        (_basins_despite_prefix, named),
        (basins_by_id, range(len(header))),
        (_basins_despite_prefix, [0]),
    ):
        owners = {at: owners_in([own[at] for _, own in table.rows], basins) for at in columns}
        if any(owners.values()):
            ids = max(owners, key=lambda at: len(owners[at]))
            cells = enumerate(own[ids] for _, own in table.rows)
            rows = [(basin, row) for row, own in cells for basin in owners[ids].get(own, ())]
            return _Match(table, ids, rows)
    if 0 in named and basins_by_id(header[1:], basins):
        return _match(table.transposed(), basins)
    return _Match(table, 0, [])


def basins_by_id(cells: Sequence[str], basins: Sequence[str]) -> dict[str, list[str]]:
    """The basins of each id in a column."""
    ids, by_id = set(cells), defaultdict(list)
    by_key = {_key(each): each for each in sorted(ids)}
    for basin in basins:
        # A file's name often wraps the id, as in 01022500_streamflow.
        alike = (by_key.get(_key(part)) for part in (basin, *re.findall(r"\d{5,}", basin)))
        if own := basin if basin in ids else next(filter(None, alike), None):
            by_id[own].append(basin)
    return by_id


def _basins_despite_prefix(cells: Sequence[str], basins: Sequence[str]) -> dict[str, list[str]]:
    """Where only one side has a prefix. With two, as in gb_68005 and de_68005, they differ."""
    whole, by_end = defaultdict(list), defaultdict(list)
    for basin in basins:
        whole[_key(basin)].append(basin)
        by_end[_last_part(basin)].append(basin)
    found = {own: by_end.get(_key(own)) or whole.get(_last_part(own), []) for own in cells if own}
    # An id that ends the names of two basins belongs to neither.
    return {own: named for own, named in found.items() if len(named) == 1}


def _refuse_namesakes(matches: list[_Match]) -> None:
    """Gauges of two data sets may have one number, which does not say which of them is meant."""
    seen: dict[str, str] = {}
    for match in matches:
        for basin, row in match.rows:
            line, fields = match.table.rows[row]
            own = fields[match.ids]
            if _last_part(own) == _key(basin) and _key(seen.setdefault(basin, own)) != _key(own):
                raise InputError(
                    f"{match.table.path.name}, line {line}: '{basin}' could be '{seen[basin]}' or "
                    f"'{own}'. Name only one data set's tables in `gauges`, or give the basin its "
                    "whole id."
                )


def _key(name: str) -> str:
    return bare_id(name.casefold()) or name


def _last_part(name: str) -> str:
    """The id that follows a prefix, as in camels_01022500 or USGS-01022500. Empty if none does."""
    found = re.fullmatch(r".*[_ -]([a-z]*\d[a-z\d]*)", name, re.IGNORECASE)
    return _key(found[1]) if found else ""


def _degrees(cell: str, limit: int, where: str) -> float | None:
    if UNKNOWN.fullmatch(cell):
        return None
    plain = cell.replace(",", ".").replace("−", "-").removesuffix("°")
    if (
        not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", plain)
        or abs(float(plain)) > limit
    ):
        raise InputError(
            f"{where}: '{cell}' is no {'latitude' if limit == 90 else 'longitude'}. "
            "Write decimal degrees, negative for south and west."
        )
    return float(plain)
