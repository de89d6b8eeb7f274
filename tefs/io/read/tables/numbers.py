"""Read columns of numbers, however a locale or a person wrote them.

- *`4,2` or `1.234,5`:* Decimal commas and marks between thousands are recognised.
- *`1,234`:* This could be a decimal or a thousand, and the other values in the column decide. If
  they do not, the other columns decide, and you get a warning if the result is 1234. If nothing
  settles it, reading stops and asks for `decimal`.
- *`4.2 mm`:* If every value has the same unit beside it, that becomes the unit of the series.
- *`(2.5)`:* The number is negative. tefs warns, because some yearbooks put estimates in brackets.
- *`25.8*` or `12.1 E`:* The mark after the number is ignored, with a warning.
- *`25k` or `3M`:* The letter is not ignored, because it may mean thousands or millions. Among plain
  numbers, such a value counts as missing.

`decimal` applies only to text. It does not change cells that a workbook or a Parquet file stores as
numbers.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tefs.arrays import Floats
from tefs.errors import InputError, listing
from tefs.io.classes import in_order
from tefs.io.read.names import FLAG, IDENTIFIER, is_named
from tefs.io.read.tables.table import Cells, Table, fits
from tefs.settings import matches, setting

_PLAIN = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|inf|infinity)"
_BLANK = r"|-?nan|na|n/a|null|none"
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:M\d{3})+"
_RESPELLINGS = (
    (r"^[−–]", "-"),
    (r"^([-+]?)∞$", r"\1inf"),
    (r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", r"-\1\2"),
    (r"(\d)[ '’](\d{3})", r"\1\2"),
    (r"(\d)[ '’](\d{3})", r"\1\2"),  # Again, since neighbouring groups overlap.
    (r"^([-+]?\d*\.\d+)[dD]([-+]?\d+)$", r"\1e\2"),
)
_IN_BRACKETS = r"\([\d.,' ]+\)"
_WITH_UNIT = r"^(?P<number>[-+]?[\d.,]*\d) ?(?P<unit>[^\d\s.,:/+-][^,;]{0,11})$"
# Footnote signs and letters such as E for an estimate, but not k or M, which may multiply.
_SIGNS, _LETTER = r"[*#$!?†‡^~&@|]{1,2}", r"[A-JLN-Za-jnp-z]"
_NEARLY_NUMBER = r"[^\w]{0,2}\d[\d.,]*[^\d:/-]*"
# Arrow takes longer to convert a Python value than to work through a short column.
_EMPTY, _NULL = pa.scalar(""), pa.scalar(None, pa.string())
_MOST_LABELS = 20
_MARK_NAMES = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Numbers:
    values: Floats
    words: dict[str, int] = field(default_factory=dict)
    unit: str | None = None
    problem: InputError | None = None  # Raised only if the column is wanted.
    labels: tuple[str, ...] | None = None


def read_numbers(table: Table, names: list[str]) -> dict[str, Numbers | None]:
    """The numbers in each of these columns, or None where one holds text."""
    options = table.source.options
    plain = {name: _plain_numbers(table.columns[name]) for name in names}
    tidied = {name: _tidy(_unmarked(table, name)) for name in names if plain[name] is None}
    in_doubt = (
        options.decimal == ","
        or any(_has(cells, ",") for cells, _ in tidied.values())
        or any(_may_group_by_points(table, table.columns[name]) for name in names)
    )
    # Even 1.234 may mean a thousand where other columns have decimal commas, though not in a
    # workbook or in Parquet, whose numbers were written out here.
    if in_doubt and table.source.decisions["format"] == "text":
        tidied = {name: tidied.get(name, (table.columns[name], None)) for name in names}
    proven = {name: _proven_marks(c) if in_doubt else {"."} for name, (c, _) in tidied.items()}
    in_table = set().union(*proven.values())
    table.source.decisions["decimal"] = "," if options.decimal == "," or in_table == {","} else "."
    numbers: dict[str, Numbers | None] = {}
    for name in names:
        if name not in tidied:
            numbers[name] = Numbers(np.asarray(plain[name]))
            continue
        cells, unit = tidied[name]
        marks = (proven[name] or in_table) if options.decimal == "auto" else {str(options.decimal)}
        problem = _decimal_problem(table, name, cells, marks)
        if len(marks) != 1:
            marks = {"," if _has(cells, ",") else "."}
        values = _with_mark(cells, next(iter(marks)))
        words = _words(table.columns[name], values)
        if problem or _is_numeric(values, words) or matches(name, options.keep):
            numbers[name] = Numbers(values, words, unit, problem)
            is_borrowed = options.decimal == "auto" and not proven[name] and not problem
            _warn_of_guesses(table, name, next(iter(marks)) if is_borrowed else None)
            continue
        numbers[name] = None
        is_label = is_named(name, IDENTIFIER) or is_named(name, FLAG)
        if not is_label and fits(cells, _NEARLY_NUMBER).mean() > 0.5:
            table.source.warn(f"'{name}' was set aside for its cells like '{next(iter(words))}'")
    return numbers


def _warn_of_guesses(table: Table, name: str, borrowed_mark: str | None) -> None:
    """Warn of readings that could be wrong. The decimal mark may be that of other columns."""
    cells = table.columns[name]
    if _has(cells, "(") and fits(cells, _IN_BRACKETS).any():
        # Accountants mean a loss, but a yearbook means an estimate.
        table.source.warn(f"numbers in brackets in '{name}' were read as negative")
    thousands = "," if borrowed_mark == "." else r"\."
    if borrowed_mark and fits(cells, _GROUPED.replace("M", thousands)).any():
        table.source.warn(
            f"going by the decimal {_MARK_NAMES[borrowed_mark]}s of other columns, the marks in "
            f"'{name}' were read as thousands; if wrongly, use one decimal mark"
        )


def read_labels(cells: Cells, order: Sequence[str] = ()) -> Numbers | None:
    """A column of a few words, each as its place among them. It can be a class target."""
    words = cells.filter(~fits(cells, _BLANK.removesuffix("|none")))
    distinct = pc.unique(words)
    if (
        not 1 <= len(distinct) <= min(_MOST_LABELS, len(words) / 2)
        or fits(distinct, _NEARLY_NUMBER).any()
    ):
        return None
    labels = in_order(distinct.to_pylist(), order)
    places = pc.index_in(cells, pa.array(labels, cells.type)).cast(pa.float64())
    return Numbers(places.to_numpy(zero_copy_only=False), labels=tuple(labels))


def _has(cells: Cells, mark: str) -> bool:
    return bool(pc.any(pc.match_substring(cells, mark)).as_py())


def _may_group_by_points(table: Table, cells: Cells) -> bool:
    """As in a column of 987 and 1.234, from a locale that does not separate fields by commas."""
    decisions = table.source.decisions
    if decisions["format"] != "text" or decisions["separator"] not in (";", "tab"):
        return False
    dotted = cells.filter(pc.match_substring(cells, "."))
    grouped = _GROUPED.replace("M", r"\.")
    is_grouped = len(dotted) and fits(dotted[:20], grouped).all() and fits(dotted, grouped).all()
    return bool(is_grouped and fits(cells, r"[1-9]\d\d").any())


def _floats(cells: Cells, is_number: pa.Array) -> Floats:
    return pc.if_else(is_number, cells, _NULL).cast(pa.float64()).to_numpy(zero_copy_only=False)


def _plain_numbers(cells: Cells) -> Floats | None:
    with suppress(pa.ArrowInvalid):
        return _floats(cells, pc.not_equal(cells, _EMPTY))
    return None


def _unmarked(table: Table, name: str) -> Cells:
    """The cells without the marks that follow some numbers, as in 25.8* or 12.1 E."""
    cells = table.columns[name]
    number = r"[-+−]?[\d.,]*\d"
    marked = rf"^(?P<number>{number}) ?(?P<mark>{_SIGNS}|{_LETTER})$"
    parts = pc.extract_regex(cells, marked)
    marks = pc.unique(parts.drop_null().field("mark")).to_pylist()
    if not marks or is_named(name, IDENTIFIER) or is_named(name, FLAG):
        return cells
    # One letter after every number is a unit, and whole numbers with letters are codes.
    all_lettered = all(mark.isalpha() for mark in marks) and not fits(cells, number).any()
    if all_lettered and (len(marks) == 1 or not fits(cells, r".*[.,].*").any()):
        return cells
    table.source.warn(f"marks after numbers in '{name}' were passed over: {listing(marks)}")
    return pc.replace_substring_regex(cells, marked, r"\1")


def _tidy(cells: Cells) -> tuple[Cells, str | None]:
    """Usual spellings of the same numbers, and the unit if one is typed beside them all."""
    odd = ~fits(cells, rf"{_PLAIN}|[-+]?[\d,.]+(?:e[-+]?\d+)?|[ -/:-~]*")
    if not odd.any():
        return cells, None
    respelled = pc.utf8_normalize(cells.filter(odd), "NFKC")
    for pattern, replacement in _RESPELLINGS:
        respelled = pc.replace_substring_regex(respelled, pattern, replacement)
    unit = None
    if not (fits(cells, r"[-+]?[\d,.]*\d").any() or fits(respelled, _PLAIN).any()):
        parts = pc.extract_regex(respelled, _WITH_UNIT)
        units = pc.unique(parts.drop_null().field("unit")).to_pylist()
        if len(units) == 1:
            unit = units[0]
            respelled = pc.if_else(parts.is_valid(), parts.field("number"), respelled)
    return pc.replace_with_mask(cells, pa.array(odd), respelled), unit


def _pattern(mark: str) -> str:
    """Numbers with this decimal mark, which may have the other one between thousands."""
    decimal, thousands = re.escape(mark), r"\." if mark == "," else ","
    grouped = _GROUPED.replace("M", thousands) + rf"(?:{decimal}\d*)?"
    return _PLAIN.replace(r"\.", decimal) + "|" + grouped


def _proven_marks(cells: Cells) -> set[str]:
    """The decimal marks without which some cell would not be a number."""
    with_point, with_comma = fits(cells, _pattern(".")), fits(cells, _pattern(","))
    if (with_point | with_comma).sum() < fits(cells, r".*\d.*").sum() / 2:
        return set()
    only = {".": with_point & ~with_comma, ",": with_comma & ~with_point}
    return {mark for mark, proof in only.items() if proof.any()}


def _decimal_problem(table: Table, name: str, cells: Cells, marks: set[str]) -> InputError | None:
    if len(marks) == 1:
        (mark,) = marks
        if not _has(cells, "," if mark == "." else "."):
            return None
        other = fits(cells, _pattern("," if mark == "." else "."))
        doubtful = other & ~fits(cells, _pattern(mark))
        problem = f"does not have a decimal {_MARK_NAMES[mark]}. Correct it, or"
    else:
        points = "." if _may_group_by_points(table, cells) else ""
        doubtful = fits(cells, rf"[-+]?[\d.]*[,{points}][\d.,]+")
        problem = "is ambiguous: its mark may be for decimals or thousands. Use one mark, or"
    for row in np.flatnonzero(doubtful)[:1].tolist():
        return table.source.error(
            f"'{cells[row].as_py()}' in '{name}' {problem} set {setting('decimal')}.",
            table.lines[row],
        )
    return None


def _with_mark(cells: Cells, mark: str) -> Floats:
    is_number = pa.array(fits(cells, _pattern(mark)))
    cells = pc.replace_substring(cells, "," if mark == "." else ".", "")
    return _floats(pc.replace_substring(cells, ",", "."), is_number)


def _words(cells: Cells, values: Floats) -> dict[str, int]:
    others = cells.filter(np.isnan(values))
    counts = pc.value_counts(others.filter(~fits(others, _BLANK)))
    words = dict(zip(counts.field(0).to_pylist(), counts.field(1).to_pylist(), strict=True))
    return dict(sorted(words.items(), key=lambda item: -item[1]))


def _is_numeric(values: Floats, words: dict[str, int]) -> bool:
    """Mostly numbers, or many different numbers among a few words such as 'Ice'."""
    numbers = values[~np.isnan(values)]
    return len(numbers) >= sum(words.values()) or (len(words) <= 5 and len(np.unique(numbers)) > 10)
