"""The rounds of a selection, and how a driver acts, as figures for notebooks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from tefs.selection.steps import Step, outcomes, ranked

_RIVALS, _PER_ROW, _MOST_ROUNDS = 8, 3, 12
_WINNER, _RIVAL = "#0072b2", "#b0b7bf"
_COLOURS = {"any": _WINNER, "high": _WINNER, "low": "#d55e00"}  # By the target's last value.


def plot_rounds(steps: Sequence[Step], declined: Sequence[Step]) -> Figure:
    """A panel for each round; of a long search, the last twelve."""
    round_ = outcomes(steps, declined)
    shown = list(enumerate(round_, 1))[-_MOST_ROUNDS:]
    columns, rows = max(1, min(len(shown), _PER_ROW)), max(1, -(-len(shown) // _PER_ROW))
    figure = pyplot.figure(figsize=(3.8 * columns, 2.6 * rows), layout="constrained")
    for position, (number, (step, outcome)) in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, position)
        names = ranked(step)[:_RIVALS]
        colours = [_WINNER, *[_RIVAL] * (len(names) - 1)]
        axes.barh(range(len(names)), [step.scores[name] for name in names], color=colours)
        axes.set_yticks(range(len(names)), map(str, names), parse_math=False)
        axes.set(xlabel="TE (nats)", ylim=(max(len(names), 4) - 0.4, -0.6))
        p = "" if step.p_value is None else f" (p {step.p_value:.2g})"
        axes.set_title(f"{number}: {outcome}{p}", loc="right", fontsize="medium", parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
    if any(step.p_values for step, _ in round_):
        figure.supxlabel("The winner's rivals are ranked by p-value.", fontsize="small")
    return figure


def plot_driver(driver: Any, target: str) -> Figure:
    """Its response curves, where it has any, and its effect or its TE by lag."""
    panels = 1 + bool(driver.response)
    figure, row = pyplot.subplots(
        1, panels, figsize=(4.2 * panels, 3.2), layout="constrained", squeeze=False
    )
    first, last = row[0, 0], row[0, -1]
    for curve in driver.response:
        changes, reach = np.array(curve.changes), 2 * np.array(curve.errors)
        colour, state = (
            _COLOURS[curve.state],
            f", after a {curve.state} value" * (curve.state != "any"),
        )
        first.fill_between(
            curve.values, changes - reach, changes + reach, color=colour, alpha=0.2, lw=0
        )
        first.plot(curve.values, changes, "o-", color=colour, ms=3, label=f"Lag {curve.lag}{state}")
    if driver.response:
        first.axhline(0, color="grey", lw=0.6)
        first.set_xlabel(
            f"{'Change in ' * driver.acts_by_change}{driver.feature}", parse_math=False
        )
        first.set_ylabel(f"Change in {target}", parse_math=False)
        first.legend(frameon=False, fontsize="small")
    by_lag = {lag: 100 * share for lag, share in driver.memory.items()} or driver.te_by_lag
    last.bar(list(by_lag), list(by_lag.values()), color=_COLOURS["any"])
    last.set_xlabel(f"Steps after {driver.feature}", parse_math=False)
    last.set_ylabel("Effect (% of its peak)" if driver.memory else "TE (nats)")
    last.locator_params("x", integer=True, min_n_ticks=1)
    for axes in row[0]:
        axes.spines[["top", "right"]].set_visible(False)
    return figure
