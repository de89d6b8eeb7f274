"""What every reader returns: a `Source` for the file, with a `Field` for each variable."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import Any

from tefs.arrays import Floats, Ints
from tefs.errors import InputError
from tefs.io.options import ReadOptions, RunOptions
from tefs.io.place import Point
from tefs.io.read.grid import Grid
from tefs.timeline.calendars import Stamps


@dataclass(frozen=True, eq=False)
class Members:
    """The basins or stations that share a variable."""

    dimension: str
    ids: list[str]
    lon: Floats | None = None
    lat: Floats | None = None
    of_row: Ints | None = None  # In a long table, where members lie along the rows.

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.ids),) if self.of_row is None else ()

    def position(self, member: str | None) -> int | None:
        if member is None:
            return None
        if member in self.ids:
            return self.ids.index(member)
        bare = [bare_id(each) for each in self.ids]
        return bare.index(bare_id(member)) if bare_id(member) in bare else None


def bare_id(station: str) -> str:
    """Spreadsheets drop leading zeros, so ids are compared without them."""
    return station.lstrip("0")


@dataclass(eq=False)
class Source:
    """A file, or a member of an archive."""

    label: str
    options: ReadOptions
    decisions: dict[str, Any] = field(default_factory=dict)
    set_aside: dict[str, str] = field(default_factory=dict)  # Name, and the reason.
    warnings: list[str] = field(default_factory=list)
    codes: tuple[float, ...] = ()  # Missing codes that the file's own text declares.
    keeps_stamps: bool = False  # Do not move its stamps by ECMWF's convention.
    fields: list["Field"] = field(default_factory=list)
    flags: list["Field"] = field(default_factory=list)  # Set aside, unless asked for by name.
    release: Callable[[], None] = lambda: None  # Closes the file. A later read opens it again.
    discard: Callable[[], None] = lambda: None  # Deletes an unpacked file.
    file: str = ""  # The label of this file, or of the archive that holds it.
    prefix: str = ""  # The label with one folder at most, as studies and stored models spell it.
    answer: int = 0  # Of an address's answers, a later one has a higher number. 0 for a file.

    @property
    def holds_runs(self) -> bool:
        return isinstance(self.options, RunOptions)

    def place(self, lines: Ints | None, row: int) -> str:
        return self.label if lines is None else f"{self.label}, line {lines[row]}"

    def error(self, text: str, line: int | None = None) -> InputError:
        return InputError(f"{self.label}{'' if line is None else f', line {line}'}: {text}")

    def warn(self, text: str) -> None:
        if (warning := f"{self.label}: {text}") not in self.warnings:
            self.warnings.append(warning)


@dataclass(frozen=True, eq=False)
class Field:
    """One variable of one source."""

    source: Source
    name: str
    stamps: Stamps
    # Takes a slice of time and one of each axis of `space`, and returns those axes in order.
    read: Callable[[tuple[slice, ...]], Floats]
    units: str | None = None
    space: Grid | Members | None = None
    site: str | None = None  # Tells apart fields of one name from different places.
    point: Point | None = None  # Where it was measured, if it has no `space`.
    long_name: str | None = None  # What the file says that the values are.
    statistic: str | None = None  # How they were taken over time: "sum", "mean", "point"...
    step_type: str | None = None  # GRIB's word for that.
    issued: Ints | None = None  # When the run behind each value began, if it is a forecast.
    realization: str = ""  # Its member of an ensemble, if the source holds runs.
    time_chunk: int = 1  # Steps that are stored together.
    lines: Ints | None = None
    words: dict[str, int] = field(default_factory=dict)  # Found in place of numbers.
    labels: tuple[str, ...] | None = None  # The classes that the values index. Only for a target.


def possible_names(field: Field) -> list[str]:
    """A field's own name, then the longer ones that keep it apart from its namesakes."""
    whole = field.source.prefix
    path = PurePosixPath(whole)
    return [field.name, *(f"{prefix}:{field.name}" for prefix in (path.stem, path.name, whole))]
