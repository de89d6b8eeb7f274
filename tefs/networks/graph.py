"""What `tefs.network` returns."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    import networkx


@dataclass(frozen=True)
class Link:
    """A direct link between two series of a `Network`.

    Attributes
    ----------
    source
        A column's name. On a river, it is the upper gauge.
    target
        The column that it drives.
    lags
        The lags at which the source acts, in time steps. 0 is the same step.
    delay
        How many steps later the target answers. It may lie between two lags.
    te
        Nats that the source adds to the target's past, its weather and its other sources.
    score
        The link's entry in `Network.scores`.
    rows
        How many time steps `te` rests on.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(3, rows=1000)
    >>> links = tefs.network(system.X.assign(y=system.y)).links
    >>> [(link.source, link.target) for link in links if link.source == "y"]
    [('y', 'x1')]
    """

    source: Hashable
    target: Hashable
    lags: tuple[int, ...]
    delay: float
    te: float
    score: float
    rows: int


@dataclass(frozen=True)
class Network:
    """The direct links among several series, from `tefs.network`.

    Attributes
    ----------
    series
        The columns' names.
    links
        The links whose direction is known, in the order of the columns.
    undirected
        The links whose direction is unknown. Their `source` and `target` could be swapped.
    scores
        A DataFrame with a row for each source and a column for each target. It ranks every pair
        from 0 to 1, linked or not. A score is not a probability.
    warnings
        What you should know before you rely on the links.

    Examples
    --------
    >>> import tefs
    >>> system = tefs.simulate(3, rows=1000)
    >>> graph = tefs.network(system.X.assign(y=system.y))
    >>> list(graph.to_networkx().predecessors("y"))
    ['x0']
    """

    series: tuple[Hashable, ...]
    links: tuple[Link, ...]
    undirected: tuple[Link, ...]
    scores: pd.DataFrame = field(repr=False, compare=False)
    warnings: tuple[str, ...]

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each of `links`."""
        return pd.DataFrame(map(vars, self.links), columns=list(Link.__annotations__))

    def to_networkx(self) -> "networkx.DiGraph":
        """Every series as a node, and each of `links` as an edge with its attributes."""
        import networkx

        graph = networkx.DiGraph()
        graph.add_nodes_from(self.series)
        for link in self.links:
            attributes = vars(link).copy()
            graph.add_edge(attributes.pop("source"), attributes.pop("target"), **attributes)
        return graph
