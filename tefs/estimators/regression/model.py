"""The flexible regression behind `auto`: what the known and chosen series already explain.

Each series enters as linear terms plus a cubic in its ranks, and the first few chosen also as
products with each other and with the target's last value. A model is its predecessor plus one
feature, so a round costs one small factorisation.
"""

from dataclasses import dataclass, replace

import numpy as np

from tefs.arrays import Floats
from tefs.estimators.base import Target
from tefs.estimators.regression import algebra
from tefs.estimators.regression.span import Span

_PARTNER_FEATURES = 3
_PARTNER_LAGS = 3
_KNOWN = -1


def encode(features: Floats) -> Floats:
    """(..., rows) → (..., 2, rows): each column standardised, and its ranks."""
    return np.stack([algebra.standardized(features), algebra.ranks(features)], axis=-2)


def linear(encoded: Floats) -> Floats:
    return encoded[..., 0, :]


def rank_polynomials(encoded: Floats) -> tuple[Floats, Floats, Floats]:
    """Legendre polynomials of degrees 1 to 3 in the ranks: uncorrelated, of unit variance."""
    u = encoded[..., 1, :]
    square = u * u
    return 3**0.5 * u, 5**0.5 * (1.5 * square - 0.5), 7**0.5 * u * (2.5 * square - 1.5)


def products(columns: Floats, partner: Floats) -> Floats:
    """Each of (..., columns, rows) times each row of `partner`."""
    pairs = columns[..., :, None, :] * partner
    return pairs.reshape(*columns.shape[:-2], -1, columns.shape[-1])


@dataclass(frozen=True)
class Model:
    span: Span
    partners: dict[int, Floats]
    """The columns that a further feature is multiplied by, under their feature's position."""
    most_terms: int
    """Past this many terms, features enter as linear terms alone."""
    features: int = 0
    terms: tuple[tuple[set[int], Floats], ...] = ()
    """The features that each group of terms involves, and its coordinates in the span."""

    @staticmethod
    def of_known(target: Target, most_terms: int) -> "Model":
        known = encode(target.known)
        span = Span.of(np.vstack([target.calendar, linear(known)]))
        curves = np.vstack([algebra.normal_scores(target.known), _curves(known)])
        span = span.plus(curves[: max(0, most_terms - span.size)]).merged
        partners = {_KNOWN: linear(known)[:1]} if len(known) else {}
        return Model(
            span, partners, most_terms, terms=(({_KNOWN}, np.eye(span.size) * span.rows**0.5),)
        )

    def plus(self, feature: Floats) -> "Model":
        own, columns, partners = self.features, linear(feature), self.partners
        groups = [({own}, columns)]
        extras = [({own}, _curves(feature))]
        if own < _PARTNER_FEATURES:
            leading = columns[:_PARTNER_LAGS]
            extras += [({own, other}, products(leading, rows)) for other, rows in partners.items()]
            partners = {**partners, own: leading}
        for involved, terms in extras:
            room = self.most_terms - self.span.size - sum(len(rows) for _, rows in groups)
            groups.append((involved, terms[: max(0, room)]))
        span = self.span.plus(np.vstack([rows for _, rows in groups]))
        added = tuple((involved, span.coordinates(rows)) for involved, rows in groups)
        return Model(span, partners, self.most_terms, own + 1, self.terms + added)

    @property
    def merged(self) -> "Model":
        return replace(self, span=self.span.merged)

    def without(self, feature: int) -> "Model":
        """Of a merged model: less every term that involves the feature at this position."""
        kept = [rows for involved, rows in self.terms if feature not in involved]
        coordinates, start = np.zeros((sum(map(len, kept)), self.span.size)), 0
        for rows in kept:
            coordinates[start : start + len(rows), : rows.shape[1]] = rows
            start += len(rows)
        partners = {other: rows for other, rows in self.partners.items() if other != feature}
        return Model(self.span.only(coordinates), partners, self.most_terms)


def _curves(encoded: Floats) -> Floats:
    """The most useful first. The square follows tails, where a cubic in ranks flattens."""
    first, second, third = rank_polynomials(encoded)
    return np.vstack([second, first, third, algebra.standardized(np.square(linear(encoded)))])
