"""`groups`: series that are chosen or left together. The search sees a group as one candidate."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats, Ints
from tefs.errors import InputError, suggestion
from tefs.estimators.base import Scores
from tefs.selection.batches.pooled_scorer import PooledScorer
from tefs.selection.search.rounds import Scorer
from tefs.series.lag import Lagged
from tefs.settings import matches


@dataclass(frozen=True)
class Rivals:
    """What competes in the rounds: each group, and each feature that is in none."""

    names: list[Hashable]
    members: list[list[int]]
    """The features of each."""

    @classmethod
    def of(cls, lagged: Lagged) -> "Rivals":
        group_of = groups_of_series(lagged)
        by_name: dict[Hashable, list[int]] = {}
        for number, name in enumerate(lagged.feature_names()):
            group = group_of.get(lagged.feature(number)[0]) if group_of else None
            by_name.setdefault(name if group is None else group, []).append(number)
        return cls(list(by_name), list(by_name.values()))

    def features(self, rivals: Sequence[int] | Ints) -> list[int]:
        return [feature for rival in rivals for feature in self.members[rival]]


def groups_of_series(lagged: Lagged) -> dict[int, str]:
    """The group of each series that is in one, by its position."""
    names = lagged.series.names
    group_of: dict[int, str] = {}
    for group, patterns in lagged.settings.groups.items():
        for pattern in map(str, patterns):
            fitting = [at for at, name in enumerate(names) if matches(str(name), [pattern])]
            if not fitting:
                hint = suggestion(pattern, map(str, names))
                raise InputError(f"groups: no series fits '{pattern}', in '{group}'. {hint}")
            for at in fitting:
                if group_of.setdefault(at, group) != group:
                    raise InputError(
                        f"groups: '{names[at]}' is in both '{group_of[at]}' and '{group}'. "
                        "Put it in one."
                    )
    for group in lagged.settings.groups:
        if group in names and names.index(group) not in group_of:
            raise InputError(f"groups: '{group}' is also the name of a series. Rename the group.")
    return group_of


class GroupScorer(Scorer):
    """Scores `Rivals`. It finds none alike, so a search with groups makes no swaps."""

    def __init__(self, features: PooledScorer, rivals: Rivals) -> None:
        super().__init__(len(rivals.names), features.problem.estimator.target)
        self._features, self._rivals = features, rivals

    def gains(self, chosen: Sequence[int], candidates: Ints) -> Scores:
        given, members = self._rivals.features(chosen), self._rivals.members
        is_group = np.array([len(members[rival]) > 1 for rival in candidates])
        single = np.array(self._rivals.features(candidates[~is_group]), dtype=int)
        parts = [self._features.gains(given, single)] if len(single) else []
        if is_group.any():
            groups = [(given, members[rival]) for rival in candidates[is_group]]
            parts.append(self._features.joint_gains(groups))
        return Scores.join(parts).at(np.argsort(np.argsort(is_group, kind="stable")))

    def losses(self, chosen: Sequence[int], which: Ints | None = None) -> Scores:
        def among_others(rival: int) -> tuple[list[int], list[int]]:
            others = [other for other in chosen if other != rival]
            return self._rivals.features(others), self._rivals.members[rival]

        asked = chosen if which is None else np.take(chosen, which).tolist()
        return self._features.joint_gains([among_others(rival) for rival in asked])

    def likeness(self, features: Sequence[int], candidates: Ints) -> Floats:
        return np.zeros((2, len(candidates), len(features)))

    def alike(self, features: Sequence[int]) -> tuple[Ints, Floats]:
        nobody = np.empty(0, dtype=int)
        return nobody, self.likeness(features, nobody)

    def refits(self, chosen: Sequence[int], features: Sequence[int]) -> Floats:
        raise NotImplementedError("Only features that are alike are refitted.")

    def surrogate_maxima(self, chosen: Sequence[int], shifts: Sequence[float]) -> Floats:
        raise InputError(
            "groups: this estimator has no test for a group. Use estimator 'auto' or 'gaussian', "
            "or give a budget."
        )
