"""A network's files as one table: a column for each gauge, however the files hold them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tefs.errors import InputError, listing, suggestion
from tefs.io.load import load_basin, members
from tefs.io.options import ReadOptions
from tefs.io.read.sources import open_sources
from tefs.series.dates import same_step
from tefs.settings import matches


@dataclass(frozen=True)
class _Column:
    origin: str
    """The gauge, in a file of several, or else the file's stem."""
    variable: str
    values: pd.Series
    units: str | None
    is_rain: bool
    step: str
    step_seconds: float
    warnings: list[str]


@dataclass(frozen=True)
class Tables:
    series: pd.DataFrame
    weather: pd.DataFrame | None
    step: str
    step_seconds: float
    warnings: list[str]


def read_tables(
    files: Sequence[Path],
    patterns: Sequence[str],
    weather_files: Sequence[Path],
    options: ReadOptions,
    river: bool,
) -> Tables:
    """Each file keeps its own dates, so that a short record does not cut the others."""
    series = [own for path in files for own in _columns(path, patterns, options)]
    weather = [own for path in weather_files for own in _columns(path, (), options)]
    first = series[0]
    for own in (*series, *weather):
        if not same_step(own.step_seconds, first.step_seconds):
            raise InputError(
                f"{first.origin} has a step of {first.step}, and {own.origin} of {own.step}. "
                "Bring them to the longer one with --step."
            )
    by_origin = len({own.variable for own in series}) == 1 and len(series) > 1
    names = [own.origin if by_origin else own.variable for own in series]
    warnings = [text for own in (*series, *weather) for text in own.warnings]
    if river:
        warnings += _flow_warnings(series, names)
    weather_names = [f"{own.origin}:{own.variable}" for own in weather]
    return Tables(
        _joined(series, names),
        _joined(weather, weather_names) if weather else None,
        first.step,
        first.step_seconds,
        list(dict.fromkeys(warnings)),
    )


def _columns(path: Path, patterns: Sequence[str], options: ReadOptions) -> Iterator[_Column]:
    with open_sources([path], options) as sources:
        known = [field.name for own in sources for field in own.fields if field.labels is None]
    if not (wanted := [name for name in known if not patterns or matches(name, patterns)]):
        if not known:
            raise InputError(f"{path.name} has no series of numbers.")
        raise InputError(f"{path.name} has no '{patterns[0]}'. {suggestion(patterns[0], known)}")
    for member in members([path], options, target=wanted[0]) or [""]:
        data = load_basin(
            [path], options, target=wanted[0], candidates=wanted, member=member or None
        )
        for name in sorted(map(str, data), key=lambda own: [*wanted, own].index(own)):
            yield _Column(
                member or path.stem,
                name,
                data[name].to_series(),
                data[name].attrs.get("units"),
                name in data.encoding["rains"],
                *(data.attrs[key] for key in ("step", "step_seconds", "warnings")),
            )


def _joined(columns: list[_Column], names: list[str]) -> pd.DataFrame:
    """Columns of one name are pieces of one record, if they agree where they overlap."""
    if len({type(own.values.index[0]) for own in columns}) > 1:
        raise InputError("The files have different calendars. Convert them to one.")
    joined: dict[str, pd.Series] = {}
    for name, own in zip(names, columns, strict=True):
        if name in joined and (joined[name] - own.values).abs().max() > 0:
            raise InputError(
                f"'{name}' is given twice for the same dates, the second time in {own.origin}. "
                "If each file or site is a gauge, name the one series to take with --series."
            )
        joined[name] = joined[name].combine_first(own.values) if name in joined else own.values
    return pd.concat(joined, axis=1, sort=True)


def _flow_warnings(columns: list[_Column], names: list[str]) -> list[str]:
    units = {own.units: name for own, name in zip(columns, names, strict=True) if own.units}
    found = []
    if len(units) > 1:
        each = listing(f"{name} is in {unit}" for unit, name in units.items())
        found.append(f"--river compares flows, which need one unit, but {each}.")
    if any(unit.startswith("mm") for unit in units):
        found.append("--river compares volumes. Multiply flows in mm by their basins' areas.")
    if rains := [name for own, name in zip(columns, names, strict=True) if own.is_rain]:
        found.append(f"{listing(rains)} may be rain, and not a flow. Choose with --series.")
    return found
