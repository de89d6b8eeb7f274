"""Gaussian information among a few lagged series, each measure on the rows that its terms have."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.linalg import lapack

from tefs.arrays import Bools, Floats, Ints
from tefs.networks.records import Records, Term

Group = Sequence[Term]
"""Terms that are tested together."""

ROWS_PER_TERM = 5
# A condition that leaves less of a pair's rows is passed over, so a short record silences no link.
_LEAST_SHARE_OF_ROWS = 0.25
# Of a series' variance. What is left below it is rounding error.
_RIDGE = 1e-9


class Sample:
    def __init__(self, records: Records, terms: Sequence[Term]) -> None:
        """The first term is the target, and the others are kept as `terms`."""
        self._place = {term: at for at, term in enumerate(dict.fromkeys(terms))}
        self.terms = list(self._place)[1:]
        self._span = records.span
        values = records.at(list(self._place))
        if np.isnan(values[0]).any():
            values = values[:, ~np.isnan(values[0])]
        self._present = ~np.isnan(values)
        self._has_gaps = not self._present.all()
        self._values = np.where(self._present, values, 0.0) if self._has_gaps else values
        self._covariances: dict[bytes, Floats] = {}

    def gains(self, groups: Sequence[Group], given: Sequence[Group]) -> tuple[Floats, Floats]:
        """For each group, all of one size: the nats that it adds about the target, and its rows.

        The first of `given` is never passed over.
        """
        places = np.array([self._places(group) for group in groups])
        conditions = [self._places(group) for group in given]
        known, rows = self._usable(conditions, [0])
        whole = np.ones(len(groups), bool)
        if self._has_gaps:
            base = self._complete([0, *chain(*conditions[:1])])
            whole &= (self._present | ~base)[places].all(axis=(1, 2))
        gains, counts = np.zeros(len(groups)), np.full(len(groups), float(rows.sum()))
        if whole.any() and self._suffice(rows, len(known) + places.shape[1]):
            gains[whole] = _gains(self._covariance(rows), known, places[whole])
        for at in np.flatnonzero(~whole):
            known, rows = self._usable(conditions, [0, *places[at]])
            used, counts[at] = [0, *known, *places[at]], rows.sum()
            if self._suffice(rows, len(used) - 1):
                own = np.arange(len(used))
                matrix = covariance(self._values[used][:, rows])
                gains[at] = _gains(matrix, own[1 : len(known) + 1], own[None, len(known) + 1 :])[0]
        return gains, counts

    def worth(self, chosen: list[Term]) -> tuple[Floats, Floats]:
        """For each of `terms`: the nats that it adds to the other `chosen` ones, and its rows."""
        known = self._places(chosen)
        if self._has_gaps or not self._suffice(self._present[0], len(known) + 1):
            gains, rows = np.zeros((2, len(self.terms)))
            rest = [term for term in self.terms if term not in chosen]
            for tested in filter(None, [rest, *([term] for term in chosen)]):
                given = [[], *([term] for term in chosen if term not in tested)]
                at = np.array(self._places(tested)) - 1
                gains[at], rows[at] = self.gains([[term] for term in tested], given)
            return gains, rows
        # The same from one inverse, several times as fast.
        matrix = self._covariance(self._present[0])
        crossed = matrix[known]
        inverse = np.linalg.inv(crossed[:, known])
        weights = inverse @ crossed
        shared = matrix[0] - weights[:, 0] @ crossed
        variances = np.maximum(matrix.diagonal() - (weights * crossed).sum(axis=0), _RIDGE)
        ratios = variances[0] / np.maximum(variances[0] - shared**2 / variances, _RIDGE)
        ratios[known] = 1 + weights[:, 0] ** 2 / inverse.diagonal() / variances[0]
        return np.log(ratios[1:]) / 2, np.full(len(self.terms), float(self._values.shape[1]))

    def residual(self, terms: Group) -> Floats:
        """Of the target on these terms, at the rows where the target is; 0 where one has a gap."""
        known, rows = self._usable([self._places([term]) for term in terms], [0])
        matrix = self._covariance(rows)
        weights = np.linalg.solve(matrix[np.ix_(known, known)], matrix[known, 0])
        return (self._values[0] - weights @ self._values[known]) * rows

    def _places(self, group: Group) -> list[int]:
        return [self._place[term] for term in group]

    def _complete(self, places: list[int]) -> Bools:
        return np.logical_and.reduce(self._present[places])

    def _suffice(self, rows: Bools, terms: int) -> bool:
        return bool(rows.sum() >= ROWS_PER_TERM * terms * self._span)

    def _usable(self, conditions: list[list[int]], tested: list[int]) -> tuple[list[int], Bools]:
        """The conditions that leave enough rows, and those rows."""
        if not self._has_gaps:
            return list(chain(*conditions)), self._present[0]
        known = list(chain(*conditions[:1]))
        rows = self._complete(tested + known)
        least = _LEAST_SHARE_OF_ROWS * rows.sum()
        for places in conditions[1:]:
            fewer = rows & self._complete(places)
            if fewer.sum() >= least and self._suffice(fewer, len(tested + known + places)):
                known, rows = known + places, fewer
        return known, rows

    def _covariance(self, rows: Bools) -> Floats:
        key = rows.tobytes() if self._has_gaps else b""
        if key not in self._covariances:
            self._covariances[key] = covariance(self._values[:, rows] if key else self._values)
        return self._covariances[key]


def covariance(values: Floats) -> Floats:
    """Of standardised terms without gaps."""
    count = max(values.shape[1], 1)
    means = values.sum(axis=1) / count
    return values @ values.T / count - np.outer(means, means) + _RIDGE * np.eye(len(values))


def _gains(matrix: Floats, known: list[int] | Ints, groups: Ints) -> Floats:
    """½ ln of the variance of term 0 given the `known`, over that given a group as well."""
    if len(known):
        crossed = matrix[known]
        matrix = matrix - crossed.T @ lapack.dgesv(crossed[:, known], crossed)[2]
    among, shared = matrix[groups[:, :, None], groups[:, None, :]], matrix[groups, 0]
    explained = (np.linalg.solve(among, shared[..., None])[..., 0] * shared).sum(axis=1)
    left = np.maximum(matrix[0, 0] - explained, _RIDGE)
    return np.maximum(np.log(max(matrix[0, 0], _RIDGE) / left) / 2, 0.0)
