"""The regression terms that a series is expanded into, and the choice of those that help."""

from dataclasses import dataclass

import numpy as np

from tefs.arrays import Bools, Floats, Ints
from tefs.numerics import algebra
from tefs.numerics.span import Span
from tefs.selection.default import constants

KNOWN = -1
"""Stands for any column that is always conditioned on."""


def flexibility(rows: int) -> float:
    """From 0 for a few rows to 1 for very many: how far the method allows for nonlinear links."""
    return 1 / (1 + (constants.AMPLE_ROWS / rows) ** 3)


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
class TermSet:
    values: Floats
    """(terms, rows), of about unit variance."""
    columns: Ints
    """(terms, 2): the numbers of the one or two columns that each term is made from."""

    @staticmethod
    def of(values: Floats, columns: Ints | int = KNOWN) -> "TermSet":
        """With several functions of the same columns, `values` runs through the columns first."""
        numbers = np.resize(columns, len(values))
        return TermSet(values, np.column_stack([numbers, numbers]))

    @staticmethod
    def join(*parts: "TermSet") -> "TermSet":
        return TermSet(np.vstack([p.values for p in parts]), np.vstack([p.columns for p in parts]))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, which: slice | list[int] | Bools) -> "TermSet":
        return TermSet(self.values[which], self.columns[which])

    def __mul__(self, other: "TermSet") -> "TermSet":
        mine, theirs = self.columns[:, 0], other.columns[:, 0]
        pairs = np.column_stack([np.repeat(mine, len(theirs)), np.tile(theirs, len(mine))])
        return TermSet(products(self.values, other.values), pairs)


def worthwhile(pool: TermSet, span: Span, outcomes: Floats, most: int) -> TermSet:
    """The terms of `pool` that forward regression adds to `span`, while each beats chance.

    A term must lower n ln(variance) by more than the best of so many useless ones is likely to.
    It all happens on the pool's Gram matrix, by a Cholesky factorisation that picks its pivots.
    """
    if not len(pool) or most <= 0:
        return pool[:0]
    errors = span.residual(outcomes)
    # Single precision halves the cost, and only decides which terms are taken.
    single = pool.values.astype(np.float32)
    inside = single @ span.single_precision.T
    gram, moments = (single @ single.T - inside @ inside.T).astype(float), errors @ pool.values.T
    variances, rss = np.diag(gram).copy(), np.square(errors).sum(axis=1, keepdims=True)
    least = constants.LEAST_NEW_VARIANCE * np.square(single).sum(axis=1).clip(span.rows)
    threshold = 2 * np.log(len(pool) / constants.FALSE_TERMS) + 2 * (len(outcomes) - 1)
    factor = np.zeros((min(most, len(pool)), len(pool)))
    taken: list[int] = []
    for row in factor:
        new = variances > least
        savings = np.square(moments) / np.where(new, variances, np.inf)
        evidence = (span.rows - span.size) * (savings / np.maximum(rss, 1e-6)).sum(axis=0)
        best = int(evidence.argmax())
        if evidence[best] <= threshold:
            break
        row[:] = (gram[best] - factor[:, best] @ factor) / np.sqrt(variances[best])
        moments = moments - row * moments[:, [best]] / np.sqrt(variances[best])
        variances -= np.square(row)
        rss -= savings[:, [best]]
        taken.append(best)
    return pool[taken]
