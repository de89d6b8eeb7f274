"""The flexible regression behind `auto`: what the known and chosen series already explain.

Each series enters as linear terms plus a cubic in its ranks, and the first few chosen also as
products with each other and with the target's last value. A model is its predecessor plus one
feature, so a round costs one small factorisation.
"""

from dataclasses import dataclass

import numpy as np

from tefs.arrays import Floats
from tefs.estimators.base import Target
from tefs.estimators.regression import algebra

_PARTNER_FEATURES = 3
_PARTNER_LAGS = 3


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
    basis: Floats
    """Orthonormal rows that span all the terms."""
    partners: tuple[Floats, ...]
    """The columns that a further feature is multiplied by."""
    most_terms: int
    """Past this many terms, features enter as linear terms alone."""

    @staticmethod
    def of_known(target: Target, most_terms: int) -> "Model":
        known = encode(target.known)
        basis = algebra.extended(algebra.intercept(len(target.values)), target.calendar)
        model = Model(basis, (), most_terms)
        basis = model._with_terms(linear(known), _curves(known))
        return Model(basis, (linear(known)[:1],) if len(known) else (), most_terms)

    def plus(self, feature: Floats) -> "Model":
        columns = linear(feature)
        extras, partners = [_curves(feature)], self.partners
        if len(partners) <= _PARTNER_FEATURES:
            extras += [products(columns[:_PARTNER_LAGS], partner) for partner in partners]
            partners += (columns[:_PARTNER_LAGS],)
        return Model(self._with_terms(columns, np.vstack(extras)), partners, self.most_terms)

    def plus_linear(self, columns: Floats) -> "Model":
        return Model(algebra.extended(self.basis, columns), self.partners, self.most_terms)

    @property
    def full(self) -> bool:
        return len(self.basis) >= self.most_terms and len(self.partners) > _PARTNER_FEATURES

    def _with_terms(self, columns: Floats, extras: Floats) -> Floats:
        room = max(0, self.most_terms - len(self.basis) - len(columns))
        return algebra.extended(self.basis, np.vstack([columns, extras[:room]]))


def _curves(encoded: Floats) -> Floats:
    """The most useful first. The square follows tails, where a cubic in ranks flattens."""
    first, second, third = rank_polynomials(encoded)
    return np.vstack([second, first, third, algebra.standardized(np.square(linear(encoded)))])
