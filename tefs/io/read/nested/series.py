"""Read a JSON or XML file: make a table of each of its variables, and read those as any other.

tefs looks for dated values anywhere in the document. They may be a list of records, rows with named
columns, lists that lie beside a list of dates, or an object whose keys are dates. Each series takes
its site, variable, units, missing code and time zone from its own records or from what encloses
them. Dates and numbers then follow the rules for tables. The list says what names a series in each
service's answer.

- *USGS: WaterML 1 as JSON or XML, and the OGC API:* The parameter code, such as `00060`. The OGC
  API's GeoJSON is data, and not an outline.
- *Environment Agency:* The measure: `flow`, `level` or `rainfall`. Times are UTC.
- *WaterML 2:* The observed property. Types such as `TotalPrec` end at their stamp. Points without a
  time are counted from `baseTime` by `spacing`.
- *Delft-FEWS PI, as XML or JSON:* `parameterId`. `accumulative` values end at their stamp. Flags 6
  to 10 make a value missing.
- *Open-Meteo:* The variable. Hourly rain, radiation and gusts end at their stamp. Places are named
  like `47.5,8.0`.
- *Bright Sky:* The key. Rain, sunshine, radiation and wind end at their stamp.
- *SMHI, and MET Norway's Frost:* The parameter or element. Hourly totals end at their stamp.
  Frost's days that end at different hours are separate series, such as `…_PT6H`.
- *Others, such as KiWIS, NASA POWER and pandas:* The column or key, or else `value`.

For all of them:

- **Sites** become basins, as in a long table.
- **Series of one name** get an ending that tells them apart: the statistic, the step or the sensor,
  as in `00010_00001` and `rain_daily`. The ending appears only if the document has both.
- **Quality flags** are set aside. A value that is flagged as unreliable, invalid, rejected or bad
  is missing, unless you name the flag in `ignore`. One that is flagged as suspect, estimated or ice
  is kept. Both come with a warning.
- **A service's error** stops the reading, and its text is quoted. So does a document with no
  series.
- **In a folder or an archive, or under a glob,** a `.json` or `.xml` file is data if it has a
  series with five dates or more, mostly at one step of at most a month. So is a shorter one with
  the same series. Others are taken for notes, as are `gauge.json` beside `gauge.csv` and names with
  `metadata` in them. Name such a file to read it.

If you have already moved the stamps to the start of their periods, give the file `stamps: start`
under `per_file`. XML that declares entities is refused.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from tefs.errors import InputError, listing
from tefs.io import limits
from tefs.io.read import names
from tefs.io.read.field import Field, Members, Source, bare_id
from tefs.io.read.formats import reading
from tefs.io.read.nested import conventions, keys
from tefs.io.read.nested.document import parse
from tefs.io.read.nested.facts import Piece, pieces_of
from tefs.io.read.nested.records import Columns, Finder, Leaves
from tefs.io.read.nested.stamps import dated_columns
from tefs.io.read.tables.clock import ZONE_COLUMN
from tefs.io.read.tables.decoding import decode
from tefs.io.read.tables.fields import add_fields, read_table
from tefs.io.read.tables.table import Table
from tefs.settings import matches, setting

# Each takes a few milliseconds, whatever its length.
_MOST_VARIABLES = 5_000
_FAULT = re.compile(r"(.*_)?(errors?|exceptions?|fault|faultstring)(_.*)?")
_REASON = re.compile(r"(.*_)?(reason|messages?|description|detail|text|faultstring|errors?)")
_MARKUP = re.compile(r'[{}\[\]<>]|":|,$')
# Variable, statistic, path, step and unit; then which of a site's series of them it is.
_Kind = tuple[str, ...]


class NoSeriesError(InputError):
    """The document is sound, but is about something else."""


class ServiceError(InputError):
    """The file is what a service sends in place of the data."""


def read_document(path: Path, source: Source) -> None:
    kind = source.decisions["format"]
    with reading(source.label, kind):
        size, remedy = path.stat().st_size, "Ask the service for a shorter period at a time."
        limits.check_limit(source.label, size, limits.DOCUMENT_BYTES, "bytes", remedy)
        text = decode(path.read_bytes(), source)
        try:
            found, rest = Finder(source, len(text)).find(parse(text, source))
            pieces = [piece for piece in pieces_of(found) if _has_numbers(piece)]
            if not pieces:
                raise _no_series(rest, source)
        except InputError:
            if _read_as_text(text, path, source):
                return
            raise
        del text, found
        _add_series(pieces, source)


def _has_numbers(piece: Piece) -> bool:
    """Or else values that are all missing, as from a gauge that is down."""
    others = (cells for name, cells in piece.columns.items() if name not in piece.times)
    return bool(piece.value) or any(keys.is_number(cell) for cells in others for cell in cells)


def _read_as_text(text: str, path: Path, source: Source) -> bool:
    """A text table may have a heading in JSON, or stand between tags."""
    lines = text[:100_000].split("\n")
    if 2 * sum(bool(line) and not _MARKUP.search(line) for line in lines) > len(lines):
        with suppress(InputError):
            read_table(path, table := Source(source.label, source.options, {"format": "text"}))
            vars(source).update(vars(table))
            return True
    return False


def _no_series(leaves: Leaves, source: Source) -> InputError:
    kind = source.decisions["format"]
    texts = {key: own if isinstance(own, str) else own[0] for key, own in leaves.items()}
    texts = {key: text for key, text in texts.items() if isinstance(text, str)}
    said = [text for key, text in texts.items() if _REASON.fullmatch(keys.words(key))]
    said = [" ".join(text.split())[:300] for text in said if len(text) > 5]
    is_fault = any(
        _FAULT.fullmatch(keys.words(key)) and (text == "1" or (len(text) > 5 and text[0].isalpha()))
        for key, text in texts.items()
    )
    has_code = "code" in texts or re.fullmatch(r"[45]\d\d", texts.get("status", ""))
    if is_fault or (said and has_code and len(leaves) < 6):
        reason = f' It says: "{said[0]}"' if said else ""
        return ServiceError(
            f"{source.label}: this {kind} is an error from a service, and holds no data.{reason} "
            "Correct the request, and fetch it again."
        )
    if any("Polygon" in text for text in texts.values()) or source.label.endswith(".geojson"):
        return NoSeriesError(
            f"{source.label}: this {kind} has no dated values. If it is an outline, give it as "
            f"{setting('region')}."
        )
    return NoSeriesError(
        f"{source.label}: this {kind} holds no series: no list of values with their dates was "
        "found. Check that the service has data for that site and period. For unusual dates, set "
        f"{setting('time')} to their key and give their {setting('date_format')}."
        + (f' It says: "{said[0]}"' if said and len(leaves) < 20 else "")
    )


def _add_series(pieces: list[Piece], source: Source) -> None:
    kinds = _by_kind(pieces, source)
    limits.check_limit(source.label, len(kinds), _MOST_VARIABLES, "variables", "Ask for fewer.")
    namesakes: dict[str, dict[_Kind, Field]] = defaultdict(dict)
    flags: set[Field] = set()
    members: dict[str, None] = {}
    for kind, own in kinds.items():
        part = _read_kind(own, source)
        for field in part.fields + part.flags:
            namesakes[field.name][kind] = field
        flags.update(part.flags)
        members |= dict.fromkeys(part.decisions.get("members", ()))
        source.decisions = part.decisions | source.decisions
        source.set_aside |= part.set_aside
        source.warnings += [text for text in part.warnings if text not in source.warnings[-20:]]
    if members:
        source.decisions["members"] = list(members)
    for name, fields in namesakes.items():
        for (kind, field), ending in zip(fields.items(), _endings(list(fields)), strict=True):
            if matches(name + ending, source.options.ignore):
                source.set_aside[name + ending] = "ignored"
                continue
            space, site = field.space, kinds[kind][0].facts.get("site", "")
            # What only one of several gauges measures is not a series of the others.
            if space is None and site in members:
                space = Members("site", [site], of_row=np.zeros(len(field.stamps.seconds), int))
            (source.flags if field in flags else source.fields).append(
                replace(field, source=source, name=name + ending, space=space, lines=None)
            )
    if all(field.labels for field in source.fields):
        found = listing(f"{name} ({reason})" for name, reason in source.set_aside.items())
        raise source.error(
            f"this {source.decisions['format']} has no measurements, only {found or 'words'}. "
            f"If one holds measurements, name it in {setting('keep')}."
        )


def _by_kind(pieces: list[Piece], source: Source) -> dict[_Kind, list[Piece]]:
    """The pieces that make one table. They are of different sites, or follow one another."""
    at_site: dict[tuple[_Kind, str], list[Piece]] = defaultdict(list)
    for piece in pieces:
        statistic, step, unit = (piece.facts.get(n, "") for n in ("statistic", "step", "unit"))
        name = piece.name if piece.value else piece.facts.get("variable", "")
        kind: _Kind = name, statistic, "/".join(piece.path[::-1]), step, unit, "/".join(piece.times)
        at_site[kind, piece.facts.get("site", "")].append(piece)
    kinds: dict[_Kind, list[Piece]] = defaultdict(list)
    sites, doubled = Counter(kind for kind, _ in at_site), []
    for (kind, site), own in at_site.items():
        versions = list(dict.fromkeys(piece.version for piece in own))
        labels = dict(zip(versions, _differences(versions), strict=True))
        if len(versions) > 1 and sites[kind] > 1:
            doubled.append(f"'{kind[0]}' at {site}")
        for piece in own:
            kinds[(*kind, labels[piece.version])].append(piece)
    if doubled:
        source.warn(f"these come as several series, each under a longer name: {listing(doubled)}")
    return kinds


def _differences(lists: Sequence[Sequence[str]]) -> list[str]:
    """Of each list, what not all of them have."""
    shared = set(lists[0]).intersection(*lists)
    return ["_".join(dict.fromkeys(n for n in own if n and n not in shared)) for own in lists]


def _endings(kinds: list[_Kind]) -> list[str]:
    """As little as tells series of one name apart, such as _mean and _max."""
    endings = [""] * len(kinds)
    for aspect in zip(*kinds, strict=True):
        parts = _differences([re.split(r"[/\s]", each) for each in aspect])
        longer = [
            f"{one}_{part}" if part else one for one, part in zip(endings, parts, strict=True)
        ]
        if len(set(longer)) > len(set(endings)):
            endings = longer
    is_enough = len(set(endings)) == len(kinds)
    return endings if is_enough else [f"{each}_{at}" for at, each in enumerate(endings, 1)]


def _read_kind(pieces: list[Piece], source: Source) -> Source:
    """A source that holds only these pieces."""
    first, has_sites = pieces[0], len({piece.facts.get("site") for piece in pieces}) > 1
    options = source.options
    if has_sites:
        roles = {"basin_column": options.basin_column or "site"}
        options = options.model_copy(update=roles | {"ignore": (*options.ignore, "lon", "lat")})
    part = Source(source.label, options, {"format": source.decisions["format"]})
    part.keeps_stamps = source.keeps_stamps
    columns = _end_to_end([_columns_of(piece, part, has_sites) for piece in pieces], part)
    if first.value and first.name in columns:
        columns[first.name] = conventions.without_rejected(first, columns, part)
    cells = {name: pa.array(column, pa.string()) for name, column in columns.items()}
    count = len(next(iter(columns.values())))
    try:
        add_fields(Table(part, cells, np.arange(1, count + 1)))
    except InputError as error:
        # A variable that is a flag, or is ignored, leaves nothing to read.
        if not set(columns) <= {*part.set_aside, *part.decisions.get("time", ())}:
            of = f" of '{first.name}'" if first.value else ""
            text = re.sub(r", line (\d+)", lambda line: f", record {line[1]}{of}", str(error))
            raise InputError(text) from None
    is_alone = sum(not field.labels for field in part.fields) == 1
    part.fields = [_described(field, first, is_alone) for field in part.fields]
    return part


def _columns_of(piece: Piece, source: Source, with_site: bool) -> Columns:
    """Its dates, its site and its values, with those that are marked as missing left empty."""
    options, value, facts = source.options, piece.value, piece.facts
    columns = dated_columns(piece, is_given=bool(options.time))
    count, kept = len(next(iter(columns.values()))), {}
    last_parts = Counter(name.rpartition("/")[2] for name in columns)
    for name, cells in columns.items():
        is_flag = names.is_named(keys.words(name), names.FLAG)
        is_own = name in (*piece.times, *options.time, value, options.basin_column)
        is_own = is_own or names.is_named(name, ZONE_COLUMN)
        if is_own or matches(name, options.keep) or not _is_remark(name, cells, piece, is_flag):
            # data/instant/rain is `rain`, but qualifier/title needs its whole name.
            last = name.rpartition("/")[2] or name
            title = name if is_own or is_flag or last_parts[last] > 1 else last
            if is_flag and not is_own and not names.is_named(name, names.FLAG):
                title = keys.words(name)  # dataFlag
            code = piece.of_column.get((piece.name if name == value else title, "missing"))
            code = code or facts.get("missing")
            kept[title] = cells if name in piece.times else _without(code, cells)
        else:
            source.set_aside[name] = "about the record"
    if value:
        title = piece.name if piece.name not in kept else value
        kept = {title if name == value else name: cells for name, cells in kept.items()}
    for fact in ("site", "lon", "lat") if with_site else ():
        if fact in facts:
            kept.setdefault(fact, [facts[fact]] * count)
    return kept


def _is_remark(name: str, cells: list[str], piece: Piece, is_flag: bool) -> bool:
    first = next(filter(None, cells), "")
    if is_flag:
        return not first
    is_list = "; " in first or first.count(",") > 2 or "_ids/" in name
    is_date = keys.dates_handling(name) and not keys.is_number(first)
    is_date = is_date or (keys.is_moment(first) and not keys.is_number(first))
    # Beside the value of a stated variable, other numbers are about that value.
    return is_list or is_date or bool(piece.value and "variable" in piece.facts)


def _without(code: str | None, cells: list[str]) -> list[str]:
    def number(text: str) -> float | str:
        with suppress(ValueError):
            return float(text)
        return text

    if not code:
        return cells
    spellings = {cell for cell in set(cells) if number(cell) == number(code)}
    return ["" if cell in spellings else cell for cell in cells]


def _end_to_end(tables: list[Columns], source: Source) -> Columns:
    columns: Columns = {name: [] for table in tables for name in table}
    lengths = [len(next(iter(table.values()))) for table in tables]
    filled = sum(len(table) * length for table, length in zip(tables, lengths, strict=True))
    cells, remedy = len(columns) * sum(lengths), "Save series that share no keys apart."
    limits.check_limit(source.label, cells, 20 * filled + 100_000, "cells", remedy)
    for table, length in zip(tables, lengths, strict=True):
        for name, column in columns.items():
            column += table.get(name) or [""] * length
    return columns


def _described(field: Field, piece: Piece, is_alone: bool) -> Field:
    """With the units, the meaning, the place and the period that the document states."""
    facts = piece.facts
    is_meant = is_alone or (piece.value and field.name == piece.name)

    def stated(fact: str) -> str | None:
        of_column = piece.of_column.get((field.name.rpartition("/")[2], fact))
        return of_column or (facts.get(fact) if is_meant else None)

    point = None
    with suppress(KeyError, ValueError):
        point = None if field.space else (float(facts["lon"]), float(facts["lat"]))
    field = replace(
        field,
        units=stated("unit") or field.units,
        long_name=stated("meaning") or field.long_name,
        point=point,
        site=None if field.space or "site" not in facts else bare_id(facts["site"]),
    )
    return conventions.with_period(field, piece)
