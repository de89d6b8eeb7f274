"""From files of weather forecasts to runs on the basin's time axis."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from tefs.arrays import Floats, Ints
from tefs.errors import InputError, listing
from tefs.io import limits
from tefs.io.align.amounts import usual_method
from tefs.io.basin.reduce import BasinReducer
from tefs.io.options import ReadOptions, Region, RunOptions
from tefs.io.read.field import Field, Source
from tefs.io.read.names import names_rain, names_temperature
from tefs.io.read.sources import open_sources
from tefs.io.warning_log import WarningLog, warnings_of
from tefs.io.weather.compare import Misfit, earliest, is_never_negative, misdating, size_misfits
from tefs.io.weather.gather import Leads, gather
from tefs.io.weather.runs import WeatherRuns
from tefs.io.weather.steps import BasinAxis, Method, Steps, on_steps
from tefs.io.weather.totals import restarts
from tefs.io.weather.units import CELSIUS, KELVIN, METRES, MILLIMETRES, Unit, conversion, parse_unit
from tefs.settings import matches, part_of
from tefs.timeline.calendars import DAY, Stamps, same_calendar, stamps_of
from tefs.timeline.steps import AxisClock, find_periods

_LEAST_KELVIN = 150  # No air is this warm in degrees, or this cold in kelvin.
_MOST_METRES = 0.02  # A day. No basin has this much rain in metres, and few so little in mm.
_ROUNDING = 0.99  # Rain below zero by more than this, in mm, is a missing code such as -1.


def read_weather_runs(
    files: Sequence[Path],
    options: ReadOptions,
    *,
    times: NDArray[Any],
    observed: Mapping[str, Floats],
    units: Mapping[str, str],
    region: Region | None,
    member: str | None,
    basin: str,
    clock: AxisClock | None = None,
) -> WeatherRuns:
    """The forecasts of the `observed` series, which lie on the regular axis `times`.

    Grids are averaged over `region`. Of several basins in a file, `member` is taken, or else the
    one called `basin`. Without a `clock`, each of the `times` starts its step. How a run is read
    depends on no later run or observation.
    """
    stamps, notes = stamps_of(times), WarningLog()
    clock = clock or AxisClock(find_periods(stamps).step)
    first = int(clock.step.number(stamps.seconds[:1] - clock.label_offset)[0])
    axis = BasinAxis(clock.step, clock.label_offset, clock.ahead_of_utc, first)
    year = round(365 * DAY / axis.step.seconds)
    reducer = BasinReducer(notes, region, options.region_crs, member or basin)
    keys = dict(part_of(options, ReadOptions))
    parts: dict[str, list[Steps]] = {}
    with open_sources(files, RunOptions(**keys, step_seconds=axis.step.seconds)) as sources:
        label = listing(dict.fromkeys(source.file for source in sources))
        for name, fields in _by_series(sources, list(observed), label, notes).items():
            _check_calendar(fields, stamps.calendar)
            past = earliest(observed[name], 0, year)
            parts[name] = [
                steps
                for runs in gather(fields, reducer)
                for steps in _in_basin_terms(runs, name, units.get(name), past, axis, notes)
            ]
        said = _without_common_labels(warnings_of(sources, notes), sources)
    runs = _joined(parts, label, axis)
    runs, misdated = _redated(runs, parts, observed, stamps.calendar)
    misfits = [*_sizes_checked(runs, observed, year, label), *misdated]
    doubts: dict[int, list[str]] = defaultdict(list)
    for misfit in misfits:
        for issue in runs.issued[misfit.runs].tolist():
            doubts[issue].append(misfit.text)
    return replace(runs, notes=(*said, *runs.notes), doubts=dict(doubts))


def _without_common_labels(sentences: list[str], sources: list[Source]) -> list[str]:
    """What holds for every file of an archive names none, since it is stored with each forecast."""
    every = listing(dict.fromkeys(source.label for source in sources))
    own = (sentence.removeprefix(f"{every}: ") for sentence in sentences)
    return [
        new if new == old or new.startswith("'") else new[0].upper() + new[1:]
        for new, old in zip(own, sentences, strict=True)
    ]


def _sizes_checked(
    runs: WeatherRuns, observed: Mapping[str, Floats], year: int, label: str
) -> list[Misfit]:
    """Empties the runs whose size is refused. It is an error if none is left."""
    misfits = []
    for name, values in zip(runs.names, runs.values, strict=True):
        past = earliest(observed[name], int(runs.first_due[0]), year)
        for misfit in size_misfits(
            name, _mean_of_members(values), runs.first_due, observed[name], past
        ):
            misfits.append(misfit)
            if misfit.is_refused:
                values[..., misfit.runs] = np.nan
    if np.isnan(runs.values).all():
        raise InputError(
            f"{label}: {next(m.text for m in misfits if m.is_refused and m.runs.any())}"
        )
    return misfits


def _by_series(
    sources: list[Source], wanted: list[str], label: str, notes: WarningLog
) -> dict[str, list[Field]]:
    """The fields of each of the basin's series. Capitals and units in brackets may differ."""

    def bare(name: str) -> str:
        return re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name)

    def simple(name: str) -> str:
        return re.sub(r"[\s_]+", "_", bare(name).lower())

    known = {form(name): name for form in (simple, bare, str) for name in wanted}
    own_names = {source: {field.name for field in source.fields} for source in sources}
    found: dict[str | None, list[Field]] = defaultdict(list)
    for field in (f for source in sources for f in source.fields if f.labels is None):
        name = field.name
        if name not in known and name != bare(name):
            name = field.source.options.rename.get(bare(name), bare(name))
        # Where a file has both T and t, only the one that is spelled as the basin's counts.
        is_free = (loose := known.get(simple(name))) not in own_names[field.source]
        found[known.get(name) or (loose if is_free else None)].append(field)
    others = list(dict.fromkeys(field.name for field in found.pop(None, [])))
    if not found:
        raise InputError(
            f"{label}: no forecast has the name of one of the basin's series. The forecasts are "
            f"{listing(others) or 'not numbers'}; the basin has {listing(wanted)}. Say which is "
            f"which, as in `rename: {{{_likely_renaming(others, wanted)}}}`."
        )
    if others:
        notes.add(
            f"The basin has no series of these names, so they were left out: {listing(others)}"
        )
    return {name: found[name] for name in wanted if name in found}


def _likely_renaming(own: list[str], wanted: list[str]) -> str:
    kinds = (
        [next(filter(is_kind, names), None) for names in (own, wanted)]
        for is_kind in (names_rain, names_temperature)
    )
    pairs = [f"{old}: {new}" for old, new in kinds if old and new]
    return ", ".join(pairs) or f"{next(iter(own), 'name')}: the basin's name for it"


def _check_calendar(fields: list[Field], calendar: str) -> None:
    for field in fields:
        if not same_calendar(field.stamps.calendar, calendar):
            raise field.source.error(
                f"its calendar is {field.stamps.calendar}, and the basin's is {calendar}. "
                "Convert it to the basin's."
            )


def _in_basin_terms(
    runs: Leads, name: str, units: str | None, past: Floats, axis: BasinAxis, notes: WarningLog
) -> Iterator[Steps]:
    """The runs in the steps and units of the observed series, whose first values are `past`."""
    field, is_rain = runs.field, names_rain(name) or names_rain(runs.field.long_name or "")
    is_rain &= is_never_negative(past)
    own, method = parse_unit(field.units), _method(runs.field, name, past)
    if not field.units and names_temperature(name) and (runs.values > _LEAST_KELVIN).any():
        runs, own = replace(runs, values=_in_kelvin(runs.values)), KELVIN
    if is_rain:
        in_millimetres = runs.values * (own.factor if own and not own.per else 1)
        if codes := np.count_nonzero(is_code := in_millimetres < -_ROUNDING):
            notes.add("Amounts far below zero were taken as missing in", f"{name} ({codes})")
            runs = replace(runs, values=np.where(is_code, np.nan, runs.values))
    is_water = is_rain or method == "sum"
    factor, offset = _conversion(own, field, name, units, past, is_water, axis, notes)
    for steps in on_steps(
        runs, restarts(runs, name, method == "sum", notes), name, method, axis, notes
    ):
        values = steps.values * factor + offset
        # Packing, and models that learn, leave traces of rain below zero.
        yield replace(steps, values=np.maximum(values, 0) if is_rain else values)


def _in_kelvin(values: Floats) -> Floats:
    """Value by value, so that a feed that changed its units does not change its earlier runs."""
    return np.where(values > _LEAST_KELVIN, values, values - KELVIN.offset)


def _method(field: Field, name: str, past: Floats) -> Method:
    options, own = field.source.options, parse_unit(field.units)
    if matches(name, options.means):
        return "mean"
    if matches(name, options.sums + options.running_totals):
        return "sum"
    if field.statistic in ("maximum", "minimum"):
        return cast(Method, field.statistic)
    if own and own.per:
        return "mean"
    if names_rain(name) and own and own.kind == "length":
        return "sum"
    return usual_method(name, field.long_name, field.units, field.statistic, lambda: past)


def _conversion(
    own: Unit | None,
    field: Field,
    name: str,
    units: str | None,
    past: Floats,
    is_water: bool,
    axis: BasinAxis,
    notes: WarningLog,
) -> tuple[float, float]:
    wanted, seconds = parse_unit(units), axis.step.seconds
    if own and not units and (guess := _likely_unit(own, past, is_water, seconds)):
        wanted, units = guess[0], f"{guess[1]}, which the observed values seem to be in,"
    if not (own and wanted):
        if field.units != units:
            own_units = f"The forecast's {field.units}" if field.units else "The forecast's units"
            notes.add(f"{own_units} were taken to be {units or 'those of the basin'}, for", name)
        return 1, 0
    if own.kind != wanted.kind:
        raise field.source.error(
            f"the forecast of '{name}' is in {field.units}, and the observed series in {units}. "
            "Correct the units, or `rename` another series."
        )
    factor, offset = conversion(own, wanted, seconds)
    if (factor, offset) != (1, 0):
        notes.add(f"Values in {field.units or 'K'} were converted to {units} for", name)
    return factor, offset


def _likely_unit(own: Unit, past: Floats, is_water: bool, step: float) -> tuple[Unit, str] | None:
    """That of an observed series whose file states none."""
    if own.kind == "temperature" and len(past):
        return (KELVIN, "K") if past.mean() > _LEAST_KELVIN else (CELSIUS, "°C")
    if own.kind == "length" and is_water and len(past):
        is_small = 0 < np.abs(past).mean() * DAY / step < _MOST_METRES
        return (METRES, "m a step") if is_small else (MILLIMETRES, "mm a step")
    return None


def _joined(parts: dict[str, list[Steps]], label: str, axis: BasinAxis) -> WeatherRuns:
    parts = {name: [s for s in own if not np.isnan(s.values).all()] for name, own in parts.items()}
    empty = [name for name, own in parts.items() if not own]
    parts = {name: own for name, own in parts.items() if own}
    if not parts:
        raise InputError(
            f"{label}: no run has values of {listing(empty)} for a whole step of "
            f"{axis.step.words}. Fetch more leads, or check their unit."
        )
    every = [steps for own in parts.values() for steps in own]
    issued = np.unique(np.concatenate([steps.issued for steps in every]))
    members = list(dict.fromkeys(member for steps in every for member in steps.members))
    known = [_known(steps, issued) for steps in every]
    first_due = np.full(len(issued), np.iinfo(np.int64).max)
    for run, due, _ in known:
        np.minimum.at(first_due, run, due)
    length = max(int((due - first_due[run]).max()) for run, due, _ in known) + 1
    # A series with one member stands for all, unless it is one that was left of many.
    ensembles = [{m for steps in own for m in steps.members} for own in parts.values()]
    members = [m for m in members if any(m in own and len(own) > 1 for own in ensembles)] or [""]
    shape = len(parts), length, len(members), len(issued)
    limits.check_limit(label, int(np.prod(shape)), limits.VALUES, "values", "Keep fewer runs.")
    values, of_each = np.full(shape, np.nan), iter(known)
    for series, own, ensemble in zip(values, parts.values(), ensembles, strict=True):
        for steps, (run, due, found) in zip(own, of_each, strict=False):
            at = [*map(members.index, steps.members)] if len(ensemble) > 1 else range(len(members))
            series[(due - first_due[run])[:, None], np.array(at), run[:, None]] = found
    is_kept = ~np.isnan(values).all(axis=(0, 1, 2))
    notes = [f"No run covers a whole step of {listing(empty)}, so it was left out."] * bool(empty)
    return WeatherRuns(
        tuple(parts), issued[is_kept], first_due[is_kept], values[..., is_kept], tuple(notes)
    )


def _known(steps: Steps, issued: Ints) -> tuple[Ints, Ints, Floats]:
    """For each step that any member gives: its run among `issued`, its position and its values."""
    run, step = np.nonzero(~np.isnan(steps.values).all(axis=2))
    return (
        np.searchsorted(issued, steps.issued)[run],
        steps.first_due[run] + step,
        steps.values[run, step],
    )


def _mean_of_members(values: Floats) -> Floats:
    count = np.count_nonzero(~np.isnan(values), axis=1)
    return np.nansum(values, axis=1) / np.where(count, count, np.nan)


def _redated(
    runs: WeatherRuns, parts: dict[str, list[Steps]], observed: Mapping[str, Floats], calendar: str
) -> tuple[WeatherRuns, list[Misfit]]:
    """Where no convention is stated, the runs take the other once the observations show it."""
    name = next(filter(names_rain, runs.names), runs.names[0])
    mean = _mean_of_members(runs.values[runs.names.index(name)])
    if not (found := misdating(mean, runs.first_due, observed[name], names_rain(name))):
        return runs, []
    shift, run = found
    which, stamps = ("earlier", "end") if shift < 0 else ("later", "start")
    text = f"The forecast of '{name}' fits what was observed a step {which} far better"
    since = runs.issued[run]
    knew = runs.issued >= since
    early = [steps for own in parts.values() for steps in own if steps.issued[0] < since]
    if any(steps.other_reading != shift for steps in early):
        text += ". It was not moved; check `stamps` and `zone` for both."
        return runs, [Misfit(knew, text, False)]
    text += (
        f", so the runs from {Stamps(runs.issued, calendar).text(run)} on were moved. "
        f"To read all so, give the file `stamps: {stamps}` under `per_file`."
    )
    return replace(runs, first_due=runs.first_due + shift * knew), [Misfit(knew, text, False)]
