"""The rounds of a selection as a figure, for notebooks."""

from collections.abc import Sequence

from matplotlib import pyplot
from matplotlib.figure import Figure

from tefs.selection.steps import Step, outcomes, ranked

_RIVALS, _PER_ROW, _MOST_ROUNDS = 8, 3, 12
_WINNER, _RIVAL = "#0072b2", "#b0b7bf"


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
