"""The places of a study's basins, from the tables that its key `gauges` names."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from tefs.config.basins import matching_paths
from tefs.config.study import Study
from tefs.errors import InputError, listing
from tefs.io.fetch.address import Address, is_address
from tefs.io.options import ReadOptions
from tefs.io.place import Place
from tefs.io.read.field import Source, bare_id
from tefs.io.read.names import IDENTIFIER, is_named
from tefs.io.read.tables.decoding import decode

# In the order of preference.
_LATITUDE, _LONGITUDE = (
    (word, rf".*_{word}", rf"(dec_)?{word}_(n|e|va|dd|deg\w*|wgs\w*|outlet|gauge|centroid)")
    for word in ("(lat|latitude)", "(lon|long|lng|longitude)")
)
_NAME = (r"((gauge|gage|station|site|basin|catchment)_?)?(name|nm)",)
_UNKNOWN = r"|na|nan|n/a|#n/a|null|none|-|-9{3,}([.,][09]*)?"
_SEPARATORS = ",;\t| "

_Row = tuple[int, list[str]]  # A line's number, and its fields.


@dataclass(frozen=True)
class Gauge:
    place: Place
    name: str


def gauges_of(study: Study, basins: Sequence[str]) -> dict[str, Gauge]:
    found: dict[str, Gauge] = {}
    # An address that has no copy yet has its own alert.
    tables = [
        path
        for pattern in study.gauges
        for path in matching_paths(study, "gauges", pattern)
        if path.exists() or not is_address(pattern)
    ]
    for path in tables:
        for basin, gauge, line in _gauges_in(path, basins):
            if found.setdefault(basin, gauge).place != gauge.place:
                raise InputError(
                    f"{path.name}, line {line}: '{basin}' has a second place. Keep one."
                )
    if tables and basins and not found:
        names = (Address(own).label if is_address(own) else own for own in study.gauges)
        raise InputError(
            f"{listing(names)}: no row places a basin of this study, such as "
            f"'{basins[0]}'. One column must hold the basins' names or ids."
        )
    return found


def _gauges_in(path: Path, basins: Sequence[str]) -> Iterator[tuple[str, Gauge, int]]:
    header, rows = read_table(path)
    lat, lon, name = (_column(header, pattern) for pattern in (_LATITUDE, _LONGITUDE, _NAME))
    assert lat is not None and lon is not None

    def owners(column: int) -> dict[str, list[str]]:
        """The basins of each id in a column."""
        ids, by_id = {fields[column] for _, fields in rows}, defaultdict(list)
        by_key = {_key(each): each for each in sorted(ids)}
        for basin in basins:
            # A file's name often wraps the id, as in 01022500_streamflow.
            alike = (by_key.get(_key(part)) for part in (basin, *re.findall(r"\d{5,}", basin)))
            if own := basin if basin in ids else next(filter(None, alike), None):
                by_id[own].append(basin)
        return by_id

    def fitness(column: int) -> tuple[bool, int]:
        count = len(owners(column))
        return bool(count) and is_named(header[column], IDENTIFIER), count

    ids = max(range(len(header)), key=fitness)
    by_id = owners(ids)
    for line, fields in rows:
        if own := by_id.get(fields[ids]):
            where = f"{path.name}, line {line}"
            x, y = _degrees(fields[lon], 360, where), _degrees(fields[lat], 90, where)
            if x is not None and y is not None:
                gauge = Gauge(Place(x, y), fields[name] if name is not None and name != ids else "")
                yield from ((basin, gauge, line) for basin in own)


def _key(name: str) -> str:
    return bare_id(name.casefold()) or name


def _column(header: Sequence[str], patterns: Sequence[str]) -> int | None:
    fitting = (at for own in patterns for at, name in enumerate(header) if is_named(name, own))
    return next(fitting, None)


def _degrees(cell: str, limit: int, where: str) -> float | None:
    if re.fullmatch(_UNKNOWN, cell, re.IGNORECASE):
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


def read_table(path: Path) -> tuple[list[str], list[_Row]]:
    """The header is the first line that names a latitude and a longitude."""
    try:
        lines = decode(path.read_bytes(), Source(path.name, ReadOptions())).split("\n")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except InputError:
        raise InputError(f"{path.name} is not text. Save the table of gauges as CSV.") from None
    numbered = [(n, line) for n, line in enumerate(lines, 1) if not re.match(r"#|[\s,;|]*$", line)]
    for at, (_, line) in enumerate(numbered):
        for separator in _SEPARATORS:
            header = _fields(line, separator)
            columns = {_column(header, _LATITUDE), _column(header, _LONGITUDE)} - {None}
            if len(columns) == 2 and len(header) > 2:
                return header, list(_rows(path, numbered[at + 1 :], separator, len(header)))
    raise InputError(
        f"{path.name} has no header with a latitude and a longitude. "
        "Give it three columns, such as gauge_id, lat and lon."
    )


def _rows(path: Path, lines: list[tuple[int, str]], separator: str, width: int) -> Iterator[_Row]:
    for number, line in lines:
        fields = _fields(line, separator)
        if len(fields) < width or any(fields[width:]):
            raise InputError(
                f"{path.name}, line {number} has {len(fields)} fields, and the header has {width}. "
                "Give each gauge one line, and put text that holds the separator in quotes."
            )
        yield number, fields


def _fields(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    fields = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    return [field.strip() for field in fields]
