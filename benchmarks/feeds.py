"""The checks on new rows, on real gauges replayed night by night, with and without faults.

python -m benchmarks.feeds [clean] [floods] [storms] [faults]

`clean` feeds in the last year of each period unchanged, and `floods` the days around each gauge's
five largest floods. `faults` puts each fault into each period on three random days on which the
river flows. It is caught if the right series and fault are named on the first night, or for a stuck
series within two weeks.
"""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table, run_parts
from benchmarks.gauges import PIECE_DAYS, Gauge, large_sample, pieces_of, whole_gauges
from tefs.config.analysis import Analysis
from tefs.config.basins import Basin
from tefs.pipeline.load import read_series
from tefs.qc.screen import Screening, StoredBaseline, screen
from tefs.series.frames import series_from
from tefs.series.series import Series

YEAR, TWO_WEEKS, SIXTY_DAYS, FLOODS, TRIALS = 365, 14, 60, 5, 3
_RAIN = r"(?i)^(total_precip|prcp|prec|rain|pr$|p_mmd)"
_TEMPERATURE = r"(?i)^(temp|tmax|tmean|tasmax|t_)"


def _series(gauge: Gauge) -> Series:
    return series_from(gauge.flow, X=gauge.weather)


def _pieces() -> list[Gauge]:
    pieces = (piece for gauge in whole_gauges() for piece in pieces_of(gauge))
    return [piece for piece in pieces if len(piece.flow) >= 2 * YEAR]


def _alarms(series: Series, first: int, last: int) -> Iterator[int]:
    """The nights with an alert, after a first run on the rows before `first`. Each is accepted."""
    baseline = screen(series.between(0, first), [], "", None).baseline
    for night in range(first, last):
        result = screen(series.between(0, night + 1), [], "", baseline)
        if result.alerts:
            yield night
            result = screen(result.raw, [], "", baseline, accept=True)
        baseline = result.baseline


def clean() -> None:
    """The last year of each five-year piece. The first run's own findings are counted apart."""
    alarms, spells, first_runs = [], [], []
    for series in map(_series, _pieces()):
        first = series.steps - YEAR
        first_runs.append(screen(series.between(0, first), [], "", None))
        nights = np.array(list(_alarms(series, first, series.steps)), dtype=int) - first
        alarms.append(len(nights))
        spells += [spell in nights // SIXTY_DAYS for spell in range(YEAR // SIXTY_DAYS)]
    figures = {
        "Years replayed": len(alarms),
        "Alarms for each basin and year": f"{np.mean(alarms):.2f}",
        "Most in one year": max(alarms),
        "Spells of 60 days with an alarm": f"{np.mean(spells):.1%}",
        "First runs that alert": sum(bool(run.alerts) for run in first_runs),
        "First runs that note old faults": sum(bool(run.noted) for run in first_runs),
    }
    print_table(list(figures), [list(figures.values())])


def floods() -> None:
    """Each gauge's largest, at least a month apart, after one to five years of history."""
    alarmed = []
    for gauge in whole_gauges():
        series, flow = _series(gauge), gauge.flow.reset_index(drop=True)
        peaks = flow[flow == flow.rolling(61, center=True, min_periods=1).max()]
        for peak in peaks[peaks.index > YEAR].nlargest(FLOODS).index:
            start = max(peak - PIECE_DAYS, 0)
            around = series.between(start, min(peak + 6, series.steps))
            alarmed.append(any(_alarms(around, peak - start - 5, around.steps)))
    print_table(["Largest floods", "With an alarm"], [[len(alarmed), sum(alarmed)]])


def _night(series: Series, step: int, **changed: object) -> bool:
    """Whether this step raises an alert when it is the newest, if all before it was accepted."""
    tonight = replace(series.between(0, step + 1), **changed)
    before = screen(tonight.between(0, step), [], "", None, accept=True).baseline
    return bool(screen(tonight, [], "", before).alerts)


def _hard_nights(piece: Gauge, random: np.random.Generator) -> Iterator[tuple[str, bool]]:
    """For each kind of night after the piece's first two years, whether it raises an alert."""
    series, table = _series(piece), piece.weather.assign(flow=piece.flow).reset_index(drop=True)
    flow, later = table.flow, table[2 * YEAR :].dropna()
    rise = flow.diff()[later.index].idxmax()
    yield "Real: the largest rise", _night(series, rise)
    late = np.where(np.arange(rise + 1) > rise - 5, np.nan, series.parts[0][:, : rise + 1])
    yield "Real: the same, with the weather five days late", _night(series, rise, parts=[late])
    ratios = (flow / flow.shift().where(lambda before: before > 0))[later.index]
    yield "Real: the sharpest rise", _night(series, ratios.idxmax())
    yield "Real: the heaviest rain", _night(series, later.precipitation.idxmax())
    held = flow.groupby((flow != flow.shift()).cumsum()).cumcount()[later.index] * (later.flow > 0)
    held = held[later.temperature < 0]
    if held.max() >= 6:
        yield (
            "Real: a week or more of one flow, in frost",
            _night(series, held.idxmax()),
        )
    day = random.choice(later.index[(later.flow > 0) & (flow.shift()[later.index] > 0)])
    is_last = np.arange(day + 1) == day
    for name, factor in (("times 35.3", 35.3), ("times 10", 10), ("divided by 35.3", 1 / 35.3)):
        wrong = series.target[: day + 1] * np.where(is_last, factor, 1)
        yield f"Fault: flow {name}", _night(series, day, target=wrong)
    day = random.choice(later.index[:-3])
    table.loc[day, "precipitation"] = 4 * table.precipitation[:day].max()
    spoilt = series_from(piece.flow, X=table.drop(columns="flow").set_axis(piece.flow.index))
    before = screen(spoilt.between(0, day), [], "", None, accept=True).baseline
    alerts = screen(spoilt.between(0, day + 4), [], "", before).alerts
    yield "Fault: four times the record rain, three days on", bool(alerts)


def storms() -> None:
    """The large sample in five-year pieces. The rules were shaped on every other basin."""
    random, alerted = np.random.default_rng(0), defaultdict(lambda: ([], []))
    for number, gauge in enumerate(large_sample()):
        for piece in pieces_of(gauge):
            series = _series(piece)
            for name, has_alert in _hard_nights(piece, random):
                alerted[name][number % 2].append(has_alert)
            before = screen(series.between(0, 2 * YEAR), [], "", None, accept=True).baseline
            clean = screen(series, [], "", before).clean
            for name, raw, kept in (
                ("Real: flows removed from three years at once", series.target, clean.target),
                ("Real: weather removed from the same", series.parts[0], clean.parts[0]),
            ):
                is_there = ~np.isnan(raw[..., 2 * YEAR :])
                alerted[name][number % 2].extend(np.isnan(kept[..., 2 * YEAR :])[is_there])
    print_table(
        ["Alerted or removed", "Basins that shaped the rules", "Other basins"],
        (
            [name, *(f"{sum(own):,} of {len(own):,}" for own in halves)]
            for name, halves in sorted(alerted.items())
        ),
    )


@dataclass(frozen=True)
class Fault:
    column: str
    """A pattern for the column that it strikes."""
    spoil: Callable[[pd.DataFrame, str, int], str]
    """The file's text, from the clean table, that column and the first new row."""
    kinds: tuple[str, ...]
    nights: int = 1
    """Within which it must be named."""


def _from_then_on(change: Callable[[pd.Series, float], object]) -> Callable[..., str]:
    def spoil(table: pd.DataFrame, column: str, first: int) -> str:
        values = table[column].copy()
        values.iloc[first:] = change(values.iloc[first:], values.iloc[first - 1])
        return table.assign(**{column: values}).to_csv()

    return spoil


def _revised(table: pd.DataFrame, column: str, first: int) -> str:
    past = (np.arange(len(table)) < first - 30) & (np.arange(len(table)) >= first - 300)
    return table.assign(**{column: table[column] * np.where(past, 1.5, 1)}).to_csv()


_LEAP = ("spike", "jump")
_FAULTS = {
    "Gauge stuck": Fault("^flow", _from_then_on(lambda _, last: last), ("stuck",), TWO_WEEKS),
    "Flow divided by 35.3": Fault("^flow", _from_then_on(lambda new, _: new / 35.3), _LEAP),
    "Flow times 35.3": Fault("^flow", _from_then_on(lambda new, _: new * 35.3), _LEAP),
    "Negative flow": Fault("^flow", _from_then_on(lambda new, _: -new), ("impossible",)),
    "Rain of 6553.5": Fault(_RAIN, _from_then_on(lambda *_: 6553.5), _LEAP),
    "Rain stuck at 5": Fault(_RAIN, _from_then_on(lambda *_: 5.0), ("stuck",), TWO_WEEKS),
    "Kelvin": Fault(_TEMPERATURE, _from_then_on(lambda new, _: new + 273.15), _LEAP),
    "Last line cut": Fault("^flow", lambda table, *_: table.to_csv()[:-3], ("cut",)),
    "File cut to a third": Fault(
        "^flow", lambda table, *_: table[: len(table) // 3].to_csv(), ("shrunk",)
    ),
    "Column gone": Fault(
        _RAIN, lambda table, name, _: table.drop(columns=name).to_csv(), ("gone",)
    ),
    "Past flows revised": Fault("^flow", _revised, ("revision",)),
}


def _checked(file: Path, text: str, baseline: StoredBaseline | None) -> Screening:
    """What a first run finds in the real record is accepted, to leave only the fault put in."""
    file.write_text(text)
    series = read_series(Basin("basin", (file,), Analysis(target="flow")))
    return screen(series, [file], "", baseline, accept=baseline is None)


def _nights_to_name(
    fault: Fault, table: pd.DataFrame, first: int, file: Path, baseline: StoredBaseline | None
) -> float:
    """Infinite if it is missed, or if the first alert names another series or kind."""
    column = table.filter(regex=fault.column).columns[0]
    for nights in range(1, fault.nights + 1):
        result = _checked(file, fault.spoil(table[: first + nights], column, first), baseline)
        named = [alert.kind for alert in result.alerts if alert.series in (column, file.name)]
        if result.alerts:
            return nights if named and named[0] in fault.kinds else np.inf
        if result.revision and "revision" in fault.kinds:
            return nights
        baseline = result.baseline
    return np.inf


def faults() -> None:
    """Through files and the reader, from a random day on which the river flows and moves."""
    random, taken = np.random.default_rng(0), {name: [] for name in _FAULTS}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "basin.csv")
        for piece in _pieces():
            table = piece.weather.assign(flow=piece.flow).rename_axis("date")
            levels = table.flow.rolling(TWO_WEEKS).apply(lambda flows: len(set(flows)))
            moves = (levels.shift(-TWO_WEEKS) >= TWO_WEEKS / 2) & (table.flow.shift(-1) > 0)
            days = np.flatnonzero(moves & (table.flow > 0))
            for last in random.choice(days[days > YEAR], TRIALS):
                baseline = _checked(file, table[: last + 1].to_csv(), None).baseline
                for name, fault in _FAULTS.items():
                    if len(table.filter(regex=fault.column).columns):
                        taken[name].append(_nights_to_name(fault, table, last + 1, file, baseline))
    taken["All"] = [nights for own in taken.values() for nights in own]
    print_table(
        ["Fault", "Trials", "Named rightly, in time", "Nights, at the median"],
        (
            [name, len(nights), f"{np.isfinite(nights).mean():.1%}", f"{np.median(nights):.0f}"]
            for name, nights in taken.items()
        ),
    )


if __name__ == "__main__":
    with threadpool_limits(limits=1):
        run_parts(clean, floods, storms, faults)
