"""How often the default is right, beside the paper's method and PCMCI.

python -m benchmarks.recovery [families] [false_selections] [class_decoys] [real_basins]

The first nine families have 600 rows, two lags and 20 autocorrelated candidates. One candidate is a
trap: it is an effect of the target. The families named "paper" are the paper's simulated systems.
"Given lags" is the default with the system's own lags, which the rivals get too. The default ran on
300 seeds, and the paper's method on 100. PCMCI, with partial correlation as its test, ran on only 5
seeds, and on 1 at 100 variables. Its columns are therefore rough.

"Clustered heavy tails" means that the noise comes in bursts of large values. In "squared" the
target follows the square of its driver, and in "pure product" the product of two drivers. In
"variance only" the driver changes only the target's scatter. A decoy is a candidate that is no
driver but is correlated with one, here at 0.85.

`false_selections` counts the runs that report a driver where there is none. `class_decoys` has a
target of classes with two drivers and four decoys.

Two things are known of a real river: its own rain drives it, and the weather of other years does
not. `real_basins` tests both. The record of LamaH 1145 is cut into periods of four years. Each
period's flow is paired with its own weather, and then with the weather of every other period. "L =
M" is the number of lags, which is the same for the candidates and the target.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import tefs
from benchmarks.common import (
    in_parallel,
    linked,
    paper_roots,
    print_table,
    reference_data,
    run_parts,
    tigramite,
)
from benchmarks.families import FAMILIES, paper_systems
from tefs import System
from tefs.config.analysis import Analysis
from tefs.config.basins import basin_at
from tefs.parallel.pool import LocalPool
from tefs.pipeline.basin import analyse
from tefs.store.record import Record

SEEDS, PAPER_SEEDS, PCMCI_SEEDS, WIDE_PCMCI_SEEDS = 300, 100, 5, 1
CLASS_SEEDS = 100
CHOSEN = {"lags": "auto", "target_lags": "auto"}
RAIN = "total_precipitation_sum"


def selected(system: System, **options: Any) -> set[Any]:
    """With the system's own lags, unless the options give others."""
    lags = {"lags": system.lags, "target_lags": system.lags}
    return set(tefs.select(system.X, system.y, threads=1, **(lags | options)).selected)


def exact(systems: Sequence[System], found: Sequence[set[Any]]) -> float:
    return float(
        np.mean([names - {"y"} == set(s.drivers) for s, names in zip(systems, found, strict=True)])
    )


def families() -> None:
    def rows() -> Iterator[list[str]]:
        shares = []
        for name, make in (FAMILIES | paper_systems(paper_roots())).items():
            systems = [make(seed) for seed in range(SEEDS)]
            columns, links = systems[0].X.columns, systems[0].X.shape[1] * systems[0].lags
            few = systems[: PCMCI_SEEDS if len(columns) < 50 else WIDE_PCMCI_SEEDS]
            answers = tigramite([(s.X, s.y, s.lags) for s in few], "pcmci")
            by_method = [
                in_parallel(partial(selected, **CHOSEN), systems),
                in_parallel(selected, systems),
                [selected(s, preset="paper") for s in systems[:PAPER_SEEDS]],
                *(
                    [linked(a, s.X.columns, level) for a, s in zip(answers, few, strict=True)]
                    for level in (0.05, 0.05 / links)
                ),
            ]
            shares.append([exact(systems[: len(found)], found) for found in by_method])
            yield [name, *(f"{share:.0%}" for share in shares[-1])]
        yield ["**Mean**", *(f"**{share:.0%}**" for share in np.mean(shares, axis=0))]

    print_table(
        ["Family", "No options", "Given lags", "Paper's method", "PCMCI", "PCMCI, Bonferroni"],
        rows(),
    )


def false_selections() -> None:
    cases: list[tuple[dict[str, Any], int]] = [
        (CHOSEN, 500),
        ({}, 500),
        ({"single_lags": True}, 500),
        ({"threshold": 0.0}, 500),
        ({"direction": "backward"}, 100),
        ({"estimator": "mixed-knn"}, 200),
        ({"estimator": "ksg"}, 200),
    ]
    nulls = [name for name in FAMILIES if name.startswith("no driver")]

    def share(family: str, options: dict[str, Any], runs: int) -> str:
        found = in_parallel(
            lambda seed: bool(selected(FAMILIES[family](seed), **options)), range(runs)
        )
        return f"{np.mean(found):.1%}"

    rows = (
        [
            ", ".join(f"`{key}={value}`" for key, value in options.items()) or "default",
            runs,
            *(share(name, options, runs) for name in nulls),
        ]
        for options, runs in cases
    )
    print_table(["Options", "Runs", *nulls], rows)


def class_decoys() -> None:
    targets: dict[str, Callable[[pd.Series], tuple[pd.Series, dict[str, Any]]]] = {
        "`threshold=0`": lambda y: (y, {"threshold": 0.0}),
        "`threshold=-1.5`": lambda y: (y, {"threshold": -1.5}),
        "Two labels": lambda y: (y < 0, {}),
        "Three labels": lambda y: (pd.qcut(y, 3, labels=["low", "usual", "high"]), {}),
        "Two labels, one rare": lambda y: (y < -1.5, {}),
    }

    def share(target: str, rows: int) -> str:
        false = []
        for seed in range(CLASS_SEEDS):
            system = FAMILIES["decoys at 0.85"](seed, rows)
            y, options = targets[target](system.y)
            false.append(bool(selected(replace(system, y=y), **options) - set(system.drivers)))
        return f"{np.mean(false):.0%}"

    rows = ([target, share(target, 600), share(target, 2000)] for target in targets)
    print_table(["Target", "600 rows", "2,000 rows"], rows)


def real_basins() -> None:
    basins = reference_data() / "inputs/basins"
    with xr.open_dataset(basins / "lamah_1145.nc") as dataset:
        frame = dataset.to_dataframe()
    pieces = [frame[start : start + 1461] for start in range(0, len(frame) - 1400, 1461)]
    gauged = [at for at, piece in enumerate(pieces) if piece.streamflow.count() > 1000]

    def drivers(weather: int, flow: int, lags: int) -> list[Any]:
        rows = min(len(pieces[weather]), len(pieces[flow]))
        y = pieces[flow].streamflow[:rows]
        X = pieces[weather].drop(columns="streamflow")[:rows].set_index(y.index)
        return tefs.select(X, y, lags=lags, target_lags=lags).selected

    def lamah(lags: int) -> list[object]:
        wrong = [bool(drivers(*pair, lags)) for pair in permutations(gauged, 2)]
        right = [RAIN in drivers(at, at, lags) for at in gauged]
        flashy = (
            RAIN
            in _record(
                "inputs/basins/camelsaus_102101A.nc",
                target="streamflow",
                lags=lags,
                target_lags=lags,
            ).selected
        )
        return [
            lags,
            f"{sum(wrong)} of {len(wrong)}",
            f"{sum(right)} of {len(right)}",
            "yes" if flashy else "no",
        ]

    headers = [
        "L = M",
        "LamaH 1145: other years' weather selected",
        "Its own rain selected",
        "CAMELS-AUS 102101A: rain selected",
    ]
    print_table(headers, map(lamah, (1, 2, 3)))


def _record(file: str, **keys: Any) -> Record:
    basin = basin_at([reference_data() / file], Analysis(**keys), None)
    return analyse(basin, LocalPool()).record


if __name__ == "__main__":
    run_parts(families, false_selections, class_decoys, real_basins)
