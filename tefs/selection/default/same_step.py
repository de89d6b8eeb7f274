"""Which way a link within one step runs.

Time cannot tell, but the two pasts can, as in PCMCI+ (Runge 2020). If X drives Y, then Y is a
collider of X and its own past, X → Y ← Y′. The link is then clearer once Y′ is allowed for, while
allowing for X′ does not help it, and Y′ does not predict X. Two series that share a hidden cause
are both colliders.

The link is L = I(X; Y | X′, Y′). It counts if it is significant at α, corrected for the number of
candidates and forms. X points at Y if all of these hold:

1. Allowing for Y′ adds more to the link than allowing for X′ does, by L/10 or by 0.01 nats.
2. Allowing for X′ adds less than L/10. If both pasts sharpen the link, the two series are siblings
   under a hidden cause. This is not asked of a series with little memory, such as daily rain.
3. The TE from Y to X is less than a fifth of L, and of the difference in the first condition.
4. If L is above 0.1 nats, X has clearly less memory than Y, or its TE into Y is above L/10.
   Otherwise X may just be a cleaner reading of Y, as a gauge's level can be.

With the roles exchanged, the first three conditions make X an `effect`, except in the yearly rows
of a `season`. A series that points at the target is called a `cause` only if the search then
selects it, since cloud and wind point at it too.

Once one candidate points at the target, the others with a link below 0.1 nats get the same step as
well, unless they look like effects or siblings. Otherwise warmth would lose to a series that merely
moves with the rain. Such a series is a `cause` if it is selected and its lag 0 is significant.

A series **follows** the target, and cannot be a driver, in two cases. One is an effect whose TE
into the target is less than that out of it. The other is a link above 0.1 nats that is no cause,
where the TE into the target is under L/20. Such a series is only a second reading of a noisy gauge.
`keep_copies`, `min_gain: 0` and lags that include 0 switch this off.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from tefs.arrays import Bools, Floats, Ints
from tefs.selection.default import constants
from tefs.selection.default.screening import FORMS, Screened


@dataclass(frozen=True)
class Links:
    """One entry for each series screened."""

    te: Floats
    significant: Bools
    cause: Bools
    effect: Bools
    may_cause: Bools
    """The causes, and the series that must get the same step too if they are to compete."""
    follows: Bools
    """Whether its past could only tell what the target, or a cause of both, has already done."""
    shared: Floats
    """The gain at lags from 1 that a hidden cause of both could give it."""

    def placed(self, positions: Ints, count: int) -> "Links":
        """Among `count` series, of which the others have no link."""
        spread = {name: np.zeros(count, own.dtype) for name, own in vars(self).items()}
        for name, own in vars(self).items():
            spread[name][positions] = own
        return Links(**spread)

    def with_causes(self, known: Bools) -> "Links":
        """Where the direction is known, as it is from a gauge upstream, only the link is tested."""
        cause = known & self.significant
        return replace(
            self,
            cause=self.cause | cause,
            may_cause=self.may_cause | cause,
            effect=self.effect & ~known,
            follows=self.follows & ~known,
            shared=self.shared * ~known,
        )

    def strongest(self, among: Bools) -> list[int]:
        """Their positions, the strongest link first."""
        order = np.argsort(-self.te, kind="stable")
        return order[among[order]].tolist()


def beyond_chance(nats: Floats, rows: Floats, level: float) -> Bools:
    """The likelihood-ratio test of one term: 2 × rows × nats is χ² with one degree of freedom."""
    return 2 * rows * nats > special.chdtri(1, level)


def orient(screened: Screened, alpha: float) -> Links:
    link, forwards, backwards = screened.same_step, screened.forwards, screened.backwards
    significant = beyond_chance(link, screened.rows, alpha / (FORMS * len(link)))
    own_collider = link - screened.without_own_past
    target_collider = link - screened.without_target_past
    own_memory, target_memory = screened.memory, screened.target_memory

    # The past of a series without memory sharpens any link, by taking out its delayed effects.
    # So does that of showers on a flashy river. Neither is a sign of a hidden cause.
    briefer = own_memory < constants.BRIEFER * target_memory
    showery = (screened.skewness > constants.SHOWERY_SKEWNESS) & (
        own_memory < constants.SHOWERY_MEMORY
    )
    brief = (own_memory < constants.LITTLE_MEMORY * target_memory) | (briefer & showery)
    own_collider = np.where(brief, np.minimum(own_collider, 0), own_collider)
    cause = significant & _drives(link, backwards, own_collider, target_collider)
    # A cleaner reading of the target passes for its cause. But a cause is briefer, or leads it.
    strong = significant & (link > constants.STRONG_LINK)
    cause &= ~strong | briefer | (forwards > constants.ASYMMETRY * link)
    effect = significant & _drives(link, forwards, target_collider, own_collider)

    # Beside a gauge's error, a second reading of a slow target helps to predict it.
    second_reading = forwards < constants.SECOND_READING * np.minimum(link, target_memory)
    follows = (effect & (forwards < backwards)) | (strong & ~cause & second_reading)

    # Beside rain, the link of a lesser cause such as warmth is too blurred to be oriented.
    foretold = backwards > constants.FORETOLD * link + constants.FORETOLD_NATS
    weak = ~significant | (~strong & ~effect & beyond_chance(forwards, screened.rows, alpha))
    may_cause = cause | (cause.any() & weak & ~foretold)

    shared = np.minimum(constants.SHARED_LINK * link, constants.SHARED_NATS)
    # Its trace fades with the lag, so next to nothing of a clear later peak is its doing.
    peak, level = screened.by_lag.max(axis=1), alpha / (FORMS * screened.by_lag.size)
    delayed = (screened.by_lag.argmax(axis=1) > 0) & beyond_chance(peak, screened.rows, level)
    shared = np.where(delayed, np.finfo(float).tiny, shared) * (significant & ~may_cause)
    return Links(link, significant, cause, effect, may_cause, follows, shared)


def _drives(link: Floats, against: Floats, source_collider: Floats, sink_collider: Floats) -> Bools:
    """`against` is the transfer entropy from the supposed sink to the supposed source."""
    asymmetry = sink_collider - source_collider
    return (
        (asymmetry > constants.ASYMMETRY * np.minimum(link, constants.STRONG_LINK))
        & (source_collider < constants.ASYMMETRY * link)
        & (against < constants.FORETOLD * np.minimum(link, asymmetry))
    )
