"""The options by which a user overrides the readers' guesses. Imports nothing heavy."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, ValidationError, field_validator

from tefs.errors import InputError, suggestion
from tefs.settings import Options, matches
from tefs.timeline.zones import zone_named

# An outline file, or a box: west, south, east, north, in degrees.
Region = Path | tuple[float, float, float, float]
_NUMBERS = r"[-\d\s.]+(,[-\d\s.]*)+"
_WHOLE_BASIN_KEYS = ("per_file", "step", "prefer", "region_crs")


def region_from(value: Any, folder: Path, key: str = "region") -> Region | None:
    """A box from four numbers, or else the path of an outline."""
    if value is None:
        return None
    try:
        west, south, east, north = map(float, value.split(",") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        if isinstance(value, str | Path) and not re.fullmatch(_NUMBERS, str(value)):
            return folder / Path(value).expanduser()
        raise InputError(f"{key}: give an outline file, or west, south, east, north.") from None
    return west, south, east, north


def _as_text(value: Any) -> Any:
    # YAML reads -999 and 2020 as numbers.
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return str(value) if is_number else value


def _as_texts(value: Any) -> Any:
    if value is None:
        return ()
    return tuple(map(_as_text, value if isinstance(value, list | tuple) else [value]))


Text = Annotated[str | None, BeforeValidator(_as_text)]
Name = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
Texts = Annotated[tuple[str, ...], BeforeValidator(_as_texts)]


class ReadOptions(Options):
    """Each field is a study key and, except for `rename` and `per_file`, a flag."""

    encoding: Text = Field(None, description="Encoding of text files, such as cp1250.")
    separator: Text = Field(
        None, description="The character between fields, or 'tab' or 'whitespace'."
    )
    decimal: Literal["auto", ".", ","] = Field("auto", description="The decimal mark.")
    header: int | None = Field(
        None, ge=0, description="Line number of the column names, or 0 if there are none."
    )
    sheet: Text = Field(None, description="The sheet of a workbook to read.")
    archive_member: Texts = Field((), description="Glob of the files to read from an archive.")
    time: Texts = Field(
        (), description="The time column or axis, or the columns of year, month, day, hour, minute."
    )
    date_format: Text = Field(
        None, description="Format of the dates, such as %d/%m/%Y, or 'excel' for serial numbers."
    )
    missing: Texts = Field((), description="A further number that marks a missing value.")
    not_missing: Texts = Field((), description="A number that is data here, not a missing code.")
    basin_column: Text = Field(
        None, description="The column or dimension that tells basins apart, or 'none'."
    )
    ignore: Texts = Field((), description="Glob of columns or variables to leave out.")
    keep: Texts = Field(
        (), description="Glob of columns that are data, though they look like flags or identifiers."
    )
    step: Text = Field(
        None, description="The time step to work at, such as '1 month'; by default the target's."
    )
    stamps: Literal["start", "end"] = Field(
        "start", description="Which end of its period a time stamp marks."
    )
    zone: Text = Field(
        None,
        description="The local time zone, such as Europe/Rome or UTC+01:00, "
        "for tables that state none.",
    )
    sums: Texts = Field((), description="Glob of variables to add up over a longer step.")
    means: Texts = Field((), description="Glob of variables to average over a longer step.")
    running_totals: Texts = Field(
        (), description="Glob of variables that are running totals, to be differenced."
    )
    prefer: Text = Field(
        None,
        description="Which of two conflicting values wins: 'first', 'last' or a file glob; "
        "'mean' averages those of one file.",
    )
    region_crs: Text = Field(
        None, description="Coordinate system of the outline, such as EPSG:32618."
    )
    rename: dict[Name, Name] = Field(
        default_factory=dict,
        description="New names for the files' series, as `old: new`. Other keys take the new "
        "names, except `time`, `ignore` and `keep`.",
    )
    per_file: dict[str, dict[str, Any]] = Field(
        default_factory=dict,
        description="Reading keys for the files whose name matches a glob, except `step`, "
        "`prefer` and `region_crs`.",
    )

    @field_validator("zone")
    @classmethod
    def _check_zone(cls, zone: str | None) -> str | None:
        if zone is not None and zone_named(zone) is None:
            raise ValueError(
                f"'{zone}' is not a time zone. Give one such as Europe/Rome, UTC or UTC-05:00"
            )
        return zone

    @field_validator("per_file")
    @classmethod
    def _check_overrides(cls, per_file: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
        allowed = [key for key in ReadOptions.model_fields if key not in _WHOLE_BASIN_KEYS]
        for pattern, overrides in per_file.items():
            for key in sorted(overrides.keys() - allowed):
                raise ValueError(
                    f"'{key}' cannot be set for the files '{pattern}'. {suggestion(key, allowed)}"
                )
            try:
                ReadOptions(**overrides)
            except ValidationError as error:
                first = error.errors()[0]
                raise ValueError(f"{pattern}: {first['loc'][0]}: {first['msg']}") from None
        return per_file

    def for_file(self, file_name: str) -> "ReadOptions":
        """These options with the overrides of `per_file` that match the name."""
        options = self
        for pattern, overrides in self.per_file.items():
            if matches(file_name, [pattern]):
                checked = ReadOptions(**overrides)
                options = options.model_copy(update={k: getattr(checked, k) for k in overrides})
        return options


class RunOptions(ReadOptions):
    """Makes the readers keep a forecast's runs: each value with its issue and its valid time."""

    step_seconds: float  # The basin's, for leads that have no unit.
