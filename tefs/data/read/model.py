"""What every reader returns."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from tefs.arrays import Floats, Ints
from tefs.data.options import ReadOptions
from tefs.data.read.grid import Grid
from tefs.data.timeline.calendars import Stamps
from tefs.errors import InputError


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
        return next(
            (n for n, each in enumerate(self.ids) if bare_id(each) == bare_id(member)), None
        )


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
    fields: list["Field"] = field(default_factory=list)
    release: Callable[[], None] = lambda: None  # Closes the file. A later read opens it again.
    # Deletes an unpacked file. Until then, holding this keeps the file on disk.
    discard: Callable[[], None] = lambda: None

    def place(self, lines: Ints | None, row: int) -> str:
        return self.label if lines is None else f"{self.label}, line {lines[row]}"

    def error(self, text: str, line: int | None = None) -> InputError:
        return InputError(f"{self.label}{'' if line is None else f', line {line}'}: {text}")

    def warn(self, text: str) -> None:
        self.warnings.append(f"{self.label}: {text}")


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
    is_sum: bool = False  # The file says that the values are sums over time.
    time_chunk: int = 1  # Steps that are stored together.
    lines: Ints | None = None
    words: dict[str, int] = field(default_factory=dict)  # Found in place of numbers.
    labels: tuple[str, ...] | None = None  # The values count these classes. Read only as a target.


@contextmanager
def reading(label: str, kind: str) -> Iterator[None]:
    """Libraries raise every kind of exception on a damaged file; users get one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error).split("\n")[0][:200]
        raise InputError(
            f"{label} cannot be read as {kind} ({cause or type(error).__name__}). "
            "If it is damaged or incomplete, fetch or save it again."
        ) from error
