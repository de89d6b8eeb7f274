"""The paper's tables, with its printed figures in brackets.

    python -m benchmarks.paper [simulated] [real] [simulated_pcmci] [real_linear] [real_nonlinear]

The first two parts are TEFS and CMI; the others run tigramite, and take far longer.

TEFS is `preset="paper"`, and CMI the same with `target_lags=0`. A simulated cell gives the share of
true drivers selected (TPR), that of the others (FPR), and that of runs that are exactly right, over
ten seeds. As in the paper, the target's own past counts as a true driver that TEFS always finds. A
real cell gives the test R² and the number selected, averaged over 1, 2 and 3 lags. Selection sees
only the training period.

**Why the simulated results differ from the paper**

- **The `benchmark` results differ by a few hundredths.** The random noise is not the same as the
  paper's. With ten seeds, one missed driver moves the TPR by 0.03 or 0.05.
- **The `weights` results differ most.** The paper does not give its five random sets of
  coefficients, so these are five other systems.
- **TEFS has a lower TPR in the `rows` sweep at 3 variables, and in the `lags` sweep at 5.** The
  estimator's values are too low, and more so with fewer time steps and more lags. At some point a
  true driver scores below 0. Why the paper's figures suffer less is not known.
- **Forward TEFS has a small FPR where the paper prints 0.** It adds any candidate whose estimate is
  above 0, and noise can cause that. With more candidates, fewer runs find exactly the true drivers.
- **Backward TEFS fails at 80 and 100 variables, by more than in the paper.** Its first rounds
  involve some 300 lagged columns and only 300 time steps. Chance then decides much of the order in
  which candidates are dropped.
- **From 10 variables on, PCMCI has a lower FPR and a higher TPR than in the paper.** The reason is
  not known. These runs use tigramite 5.2.10.1, and few seeds.

Two poor results agree with the paper. CMI has an FPR of 1 at 3 variables: without the target's
past, it selects series that the target drives. PCMCI has a high FPR because it tests each lag at
0.05 with no correction, and a candidate counts as selected if any of its lags passes.

**Why the real results differ**

- **On the Po basins, every method falls short of the paper's R².** The paper's own candidates are
  not public, so these runs use related data that its authors have published. With those data, an R²
  near 0.44 needs lag 0, as the column "Default from lag 0" shows. The R² of the target's past alone
  matches the paper.
- **TEFS selects nothing on the single Po basins, even from lag 0.** Its estimates there are too low
  and fall below 0, and it keeps only candidates that score above 0. The default method uses a
  significance test instead.
- **CMI is far below the paper's R² on the Po basins.** Its model does not use the target's past, so
  it depends entirely on these weaker candidates.
- **The weather scores are a little lower.** The paper's selections come out only when the search
  sees the test period too. When it does, most selections here equal the paper's. The data have five
  decimals, so rounding decides some ties in the distance between neighbours.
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
