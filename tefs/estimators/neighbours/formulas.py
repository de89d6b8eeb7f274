"""`mixed-knn` and `ksg`: from the counts in each row's ball to nats.

Y is the target now, X the candidate's past, and Z the past of the target and of the chosen.

Each time step gets a radius r, which is the distance to its k-th nearest neighbour in the maximum
norm. The count n_A is the number of time steps that are strictly nearer than r in the columns A,
including the time step itself. Where r = 0, k and each count become the number of time steps at
distance 0 in the columns concerned. ψ is the digamma function.

- `mixed-knn` (Gao et al. 2017) is I(XZ;Y) − I(Z;Y). Each I(A;Y) is the mean of ψ(k) + ln n − ψ(n_A)
  − ψ(n_Y), with r found in the columns A and Y.
- `ksg` (Frenzel and Pompe 2007) is the mean of ψ(k) + ψ(n_Z) − ψ(n_XZ) − ψ(n_YZ), with r found in
  the columns X, Y and Z.

No noise is added to break ties, and nothing is added to r. So multiplying all the columns by one
factor changes nothing but rounding. The neighbours are exact, not approximate, and the result does
not depend on the number of threads.

The default `k` is 10, or a tenth of the time steps if that is less. `preset: paper` sets it to 20.
A larger `k` makes the estimate less noisy, but also lower than the true value. Raise `k` to detect
a weak driver, and lower it to measure a strong one.

`k` must be less than the number of time steps. For classes, it must be less than the number of time
steps in the rarest class. The default is lowered to fit. If you set a `k` that is too large, you
get an error.

One extreme value, thousands of times the usual spread, can make the search tens of times slower. A
missing-value code that you have not declared is a typical cause.

With many columns the time grows with the square of the record's length, and memory in proportion to
it.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import digamma

from tefs.arrays import Floats, Ints
from tefs.errors import InputError
from tefs.estimators.base import Estimator, Scores, Target
from tefs.estimators.neighbours.backward import NOBODY, balls_without
from tefs.estimators.neighbours.balls import Balls, count_on_line, mean_by_count
from tefs.estimators.neighbours.forward import ForwardRound
from tefs.numerics.threads import map_threads

DEFAULT_K = 10  # Fewer neighbours are noisier, and more understate a strong dependence.


class _Neighbours(Estimator):
    """What the two share: the choice of k, and the division of a round among threads."""

    k: int

    def __init__(self, target: Target, k: int | None = None) -> None:
        super().__init__(target, _checked_k(target, k))
        rows = len(target.values)
        self._digammas = digamma(np.arange(rows + 1))
        # For fewer, a scan on the grid for each beats the one pass in float64 that serves all.
        self._members_worth_sharing = min(6 + rows // 800, 24)

    def _score(
        self,
        z: Floats,
        candidates: Floats,
        formula: Callable[..., Floats],
        also_z: bool,
        threads: int,
    ) -> Floats:
        """`formula` of each candidate's balls."""
        shared = ForwardRound(self.target.values, z, self.k, self.target.classes)
        batches = list(shared.batches(candidates))
        # Threads take whole batches if there are plenty, and otherwise split the rows of each.
        across, within = (threads, 1) if len(batches) >= 4 * threads else (1, threads)
        nats = np.empty(len(candidates))

        def score(batch: tuple[Ints, float]) -> None:
            which, width = batch
            x = candidates if len(which) == len(candidates) else candidates[which]
            nats[which] = formula(*shared.balls(x, width, also_z, within))

        map_threads(score, batches, across)
        return nats

    def _balls_without(
        self, members: Floats, which: Sequence[int], own_radius: bool, threads: int
    ) -> Balls:
        """The balls with every member in, then those without each of `which`."""
        left_out = np.array([NOBODY, *which], np.int64)
        return balls_without(self.target, members, left_out, self.k, own_radius, threads)

    def _psi(self, counts: Ints, least: int = 0) -> Floats:
        """The mean of ψ over the rows."""
        return mean_by_count(self._digammas, counts, least)

    def _psi_k(self, joint: Balls) -> Floats:
        """Of k, or of the count at distance 0 where the k-th neighbour is a tie."""
        # A ball with a radius holds at most k points, the row included; one without holds more.
        return self._psi(joint.in_ay, least=self.k)


class MixedKnn(_Neighbours):
    """I(XZ;Y) − I(Z;Y), each by the estimator of Gao, Kannan, Oh and Viswanath (2017)."""

    def gains(self, chosen: Floats, candidates: Floats, threads: int) -> Scores:
        z = np.vstack([self.target.known, *chosen])
        if not len(z):
            return Scores(self._score(z, candidates, self._information, False, threads))
        # A constant candidate adds nothing to Z, so it gives I(Z;Y) from the same scan.
        candidates = np.concatenate([np.zeros((1, *candidates.shape[1:])), candidates])
        information = self._score(z, candidates, self._information, False, threads)
        return Scores(information[1:] - information[0])

    def losses(self, members: Floats, which: Sequence[int], threads: int) -> Scores:
        if len(which) < self._members_worth_sharing:
            return super().losses(members, which, threads)
        information = self._information(self._balls_without(members, which, True, threads))
        return Scores(information[0] - information[1:])

    def _information(self, balls: Balls) -> Floats:
        """I(A;Y) = mean of ψ(k) + ln n − ψ(n_a) − ψ(n_y)."""
        y, psi = np.array(self.target.values), self._psi
        radius = np.zeros((1, len(y))) if self.target.classes else balls.radius
        in_y = count_on_line(np.sort(y), y, radius)
        return self._psi_k(balls) + np.log(len(y)) - psi(balls.in_a) - psi(in_y)


class Ksg(_Neighbours):
    """The direct conditional estimator of Frenzel and Pompe (2007): one radius, found in XYZ."""

    def gains(self, chosen: Floats, candidates: Floats, threads: int) -> Scores:
        z = np.vstack([self.target.known, *chosen])
        return Scores(self._score(z, candidates, self._information, True, threads))

    def losses(self, members: Floats, which: Sequence[int], threads: int) -> Scores:
        if len(which) < self._members_worth_sharing:
            return super().losses(members, which, threads)
        balls = self._balls_without(members, which, False, threads)
        return Scores(self._information(balls.spaces(np.s_[:1]), balls.spaces(np.s_[1:])))

    def _information(self, xz: Balls, z: Balls) -> Floats:
        """I(X;Y|Z) = mean of ψ(k) − ψ(n_yz) + ψ(n_z) − ψ(n_xz)."""
        psi = self._psi
        return (self._psi_k(xz) - psi(z.in_ay)) + (psi(z.in_a) - psi(xz.in_a))


def _checked_k(target: Target, k: int | None) -> int:
    """`k` or its default, provided every row has that many others to be its neighbours."""
    rows = len(target.values)
    peers = int(np.unique_counts(target.values).counts.min()) if target.classes else rows
    if k is None:
        k = max(1, min(DEFAULT_K, rows // 10, peers - 1))
    if k < 1:
        raise InputError(f"k counts neighbours, so it must be at least 1, not {k}.")
    if k < peers:
        return k
    remedy = f"Set k to at most {peers - 1}" if peers > 1 else "Supply more rows"
    if target.classes:
        raise InputError(
            f"k = {k} is not below the {peers} rows of the target's rarest class, and neighbours "
            f"come from a row's own class. {remedy}, merge rare classes, or use 'auto'."
        )
    raise InputError(
        f"k = {k} is not below the {rows} rows, so no row has that many neighbours. "
        f"{remedy}, or use 'gaussian'."
    )
