"""The paper's tables, with its printed figures in brackets.

    python -m benchmarks.paper [simulated] [real] [simulated_pcmci] [real_linear] [real_nonlinear]

The first two parts are TEFS and CMI; the others run tigramite, and take far longer.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.metrics import r2_score

import tefs
from benchmarks import printed
from benchmarks.common import (
    linked,
    paper_roots,
    po_basin,
    print_table,
    reference_data,
    run_parts,
    tigramite,
)
from tefs import System
from tefs.scoring.models import fit_linear

SEEDS = 10
WINDOWS = (1, 2, 3)
Finder = Callable[[Sequence[System]], list[set[str]]]
Dataset = tuple[pd.DataFrame, pd.Series, int]
"""Candidates, target, and the number of training rows."""


def sweep(variables: int, name: str, seeds: int) -> list[list[System]]:
    """For each value of the sweep, a system for each seed."""
    noises = [0.1, 0.3, 0.5, 0.7, 0.9] if variables == 3 else [0.01, 0.05, 0.1, 0.15, 0.2]
    changes = {
        "benchmark": [{}],
        "noise": [{"noise": noise} for noise in noises],
        "lags": [{}] * 4,
        "rows": [{"rows": rows} for rows in (100, 200, 300, 400, 500)],
        "weights": [{"weight_seed": seed} for seed in range(5)],
    }[name]
    make = partial(tefs.simulate, variables, roots=paper_roots())
    systems = [[make(seed=seed, **change) for seed in range(seeds)] for change in changes]
    if name == "lags":
        return [[replace(one, lags=lags) for one in group] for lags, group in enumerate(systems, 2)]
    return systems


def greedy(X: pd.DataFrame, y: pd.Series, lags: int, direction: str, past: bool) -> set[str]:
    """As in the paper, TEFS is credited with the target's link to itself, and CMI is not."""
    result = tefs.select(
        X, y, lags=lags, target_lags=lags * past, direction=direction, preset="paper"
    )
    return {*map(str, result.selected), *["y"] * past}


def rates(find: Finder, groups: list[list[System]], theirs: tuple[float, float]) -> str:
    systems = [system for group in groups for system in group]
    hits, false_alarms, exact = [], [], []
    for system, found in zip(systems, find(systems), strict=True):
        true = {*system.drivers, "y"}
        hits.append(len(found & true) / len(true))
        false_alarms.append(len(found - true) / (system.X.shape[1] - len(system.drivers)))
        exact.append(found - {"y"} == set(system.drivers))
    ours = f"{np.mean(hits):.2f} / {np.mean(false_alarms):.2f} / {np.mean(exact):.2f}"
    return f"{ours} ({theirs[0]:g} / {theirs[1]:g})"


def simulated() -> None:
    methods = {"Forward CMI": 0, "Backward CMI": 1, "Forward TEFS": 3, "Backward TEFS": 4}

    def find(method: str, systems: Sequence[System]) -> list[set[str]]:
        direction, kind = method.lower().split()
        return [greedy(s.X, s.y, s.lags, direction, kind == "tefs") for s in systems]

    def rows() -> Iterator[list[object]]:
        for key, theirs in printed.RATES.items():
            groups = sweep(*key, SEEDS)
            yield [
                *key,
                *(rates(partial(find, name), groups, theirs[at]) for name, at in methods.items()),
            ]

    start = time.perf_counter()
    print_table(["Variables", "Sweep", *methods], rows())
    print(f"\n{time.perf_counter() - start:.0f} seconds")


def simulated_pcmci() -> None:
    def find(systems: Sequence[System]) -> list[set[str]]:
        answers = tigramite([(s.X, s.y, s.lags) for s in systems], "pcmci")
        return [linked(answer, s.X.columns) for answer, s in zip(answers, systems, strict=True)]

    rows = (
        [
            *key,
            rates(find, sweep(*key, SEEDS if key[0] <= 5 else 3 if key[0] <= 20 else 1), theirs[2]),
        ]
        for key, theirs in printed.RATES.items()
    )
    print_table(["Variables", "Sweep", "PCMCI"], rows)


def datasets() -> dict[str, Dataset]:
    basins = {name: po_basin(name) for name in ("Emiliani1", "Emiliani2", "Garda_Mincio")}
    found = {name: (frame.drop(columns="vhi"), frame.vhi, 639) for name, frame in basins.items()}
    joined = pd.concat([X.add_prefix(f"{name} ") for name, (X, _, _) in found.items()], axis=1)
    found["Three basins"] = (joined, basins["Emiliani1"].vhi, 639)
    weather = pd.DataFrame(np.loadtxt(reference_data() / "paper/TestWEATHnoise.txt")).add_prefix(
        "x"
    )
    for at, name in enumerate(weather):
        found[f"Weather {at}"] = (weather.drop(columns=name), weather[name], 600)
    return found


def skill(dataset: Dataset, found: Sequence[set[str]], first_lag: int = 1) -> str:
    """Mean test R² over the windows, and the mean number of features."""
    X, y, split = dataset
    scores = []
    for window, names in enumerate(found, 1):
        columns = [
            X[name].shift(first_lag + lag)
            for name in sorted(names - {"y"})
            for lag in range(window)
        ]
        columns += [y.shift(1 + lag) for lag in range(window) if "y" in names]
        values = np.array(columns).reshape(len(columns), len(y))
        fit = fit_linear(values[:, window:split], y.to_numpy()[window:split], classes=False)
        scores.append(r2_score(y[split:], fit.predict(values[:, split:])))
    return f"{np.mean(scores):z.2f} with {np.mean([len(names - {'y'}) for names in found]):.1f}"


def real() -> None:
    methods = {"Forward CMI": 1, "Backward CMI": 2, "Forward TEFS": 7, "Backward TEFS": 8}

    def row(name: str, dataset: Dataset) -> list[str]:
        X, y = (part[: dataset[2]] for part in dataset[:2])
        cells = [f"{skill(dataset, [{'y'}] * 3).split()[0]} ({printed.R2[name][0]:g})"]
        for method, at in methods.items():
            direction, kind = method.lower().split()
            found = [greedy(X, y, window, direction, kind == "tefs") for window in WINDOWS]
            cells.append(f"{skill(dataset, found)} ({printed.R2[name][at]:g})")
        for preset, first_lag in (("paper", 0), (None, 1), (None, 0)):
            results = [
                tefs.select(
                    X,
                    y,
                    lags=range(first_lag, first_lag + window),
                    target_lags=window,
                    preset=preset,
                )
                for window in WINDOWS
            ]
            cells.append(
                skill(dataset, [{*map(str, result.selected), "y"} for result in results], first_lag)
            )
        return [name, *cells]

    extra = ["Forward TEFS from lag 0", "Default", "Default from lag 0"]
    print_table(
        ["Data", "Past alone", *methods, *extra], (row(*item) for item in datasets().items())
    )


def _real_tigramite(test: str, theirs: dict[str, list[float]], windows: Sequence[int]) -> None:
    def row(name: str) -> Iterator[str]:
        X, y, split = dataset = datasets()[name]
        yield name
        for method, figure in zip(("fullci", "pcmci"), theirs[name], strict=True):
            answers = tigramite(
                [(X[:split], y[:split], window) for window in windows], method, test
            )
            found = [linked(answer, X.columns) for answer in answers]
            yield f"{skill(dataset, found)} ({figure:g})"

    print_table(["Data", f"FullCI, {test}", f"PCMCI, {test}"], (list(row(name)) for name in theirs))


def real_linear() -> None:
    _real_tigramite("linear", {name: [r2[3], r2[5]] for name, r2 in printed.R2.items()}, WINDOWS)


def real_nonlinear() -> None:
    """With one lag, on two data sets: the whole table would take hours."""
    _real_tigramite("nonlinear", printed.NONLINEAR_R2, windows=[1])


if __name__ == "__main__":
    run_parts(simulated, real, simulated_pcmci, real_linear, real_nonlinear)
