"""Basins whose answer is unlike those of similar basins, which is often a fault in their data.

For each driver, a basin is set beside those most like it in the attributes that the driver's
information goes with. `python -m benchmarks.unusual_basins` shows what the constants earn.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from tefs.arrays import Floats
from tefs.comparing.sample import Answer, correlations, driver_counts
from tefs.errors import listing

SIMILAR = 10
# Half of them must have a sign or a lag, before theirs is taken for the usual one.
_WITNESSES = SIMILAR // 2
_MOST_ATTRIBUTES = 3
# Of the lower quartile of the similar basins' information. Quartiles bear a few faulty ones.
_FAR_LESS = 0.2
# A driver that was not selected may still tell about this many nats.
_FAINT = 0.01
_AGREEMENT = 0.8
_VERBS = {1: "raises", -1: "lowers"}


def unusual(answers: Sequence[Answer], attributes: pd.DataFrame) -> dict[str, dict[Hashable, str]]:
    """By basin and driver, a sentence on how it differs. `attributes` has numbers by basin."""
    by_question, found = defaultdict(list), defaultdict[str, dict[Hashable, str]](dict)
    for answer in answers:
        by_question[answer.question].append(answer)
    for alike in by_question.values():
        for name in (name for name, count in driver_counts(alike).items() if count > _WITNESSES):
            # The first release stored no information.
            tested = [own for own in alike if own.share(name) is not None]
            if len(tested) > SIMILAR:
                for basin, sentence in _unusual_in(name, tested, attributes):
                    found[basin][name] = sentence
    return dict(sorted(found.items()))


def _unusual_in(
    name: Hashable, answers: list[Answer], attributes: pd.DataFrame
) -> Iterator[tuple[str, str]]:
    drivers = [answer.drivers.get(name) for answer in answers]
    traits = np.array(
        [(own.information, own.sign, min(own.lags)) if own else (0, 0, np.nan) for own in drivers],
        dtype=float,
    )
    attributes = attributes.loc[[answer.basin for answer in answers]]
    for at, (similar, basis) in enumerate(_similar(attributes, traits[:, 0])):
        if difference := _difference(traits[at], traits[similar]):
            among = f"basins most like it in {listing(basis)}" if basis else "other basins"
            yield answers[at].basin, f"{name} {difference} of the {len(similar)} {among}."


def _similar(attributes: pd.DataFrame, nats: Floats) -> Iterator[tuple[np.ndarray, list[str]]]:
    """For each basin: the similar ones, and the attributes that say so. Without any, all others."""
    from scipy.spatial import KDTree  # Slow to import.

    links = correlations(attributes, nats.tolist())
    links = links[links["is_clear"]][:_MOST_ATTRIBUTES]
    places = (attributes[links.index].rank(pct=True) * links["rho"]).to_numpy()
    known, nearest = np.flatnonzero(np.isfinite(places).all(axis=1)), {}
    if len(links) and len(known) > SIMILAR:
        rows = known[KDTree(places[known]).query(places[known], SIMILAR + 1)[1]]
        nearest = {
            at: own[own != at][:SIMILAR] for at, own in zip(known.tolist(), rows, strict=True)
        }
    # An even sample of a long study's basins says as much as all of them.
    everyone = np.arange(0, len(nats), max(len(nats) // 500, 1))
    for at in range(len(nats)):
        yield (nearest[at], list(links.index)) if at in nearest else (everyone[everyone != at], [])


def _difference(own: Floats, similar: Floats) -> str | None:
    """A driver's information, sign and first lag, against those in the similar basins."""
    (nats, sign, lag), (their_nats, signs, lags) = own, similar.T
    lags = np.sort(lags[~np.isnan(lags)])
    usual = np.sort(their_nats)[len(similar) // 4]
    if max(nats, _FAINT) < _FAR_LESS * usual:
        here = "is no driver" if np.isnan(lag) else f"tells {nats:.2f} nats"
        return f"{here} here, but tells {usual:.2f} nats or more in {(their_nats >= usual).sum()}"
    opposed = (signs == -sign).sum() if sign else 0
    if opposed >= max(_WITNESSES, _AGREEMENT * np.count_nonzero(signs)):
        return f"{_VERBS[int(sign)]} the target here, but {_VERBS[-int(sign)]} it in {opposed}"
    if len(lags) >= _WITNESSES:
        low, high = lags[len(lags) // 4], lags[-1 - len(lags) // 4]
        # Tukey's fence, and a step more, since a delay near a whole step may fall on either side.
        if max(low - lag, lag - high) > 1 + 1.5 * (high - low):
            span = f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"
            count = ((low <= lags) & (lags <= high)).sum()
            return f"first acts at lag {lag:.0f} here, but at lag {span} in {count}"
    return None
