"""The nearest-neighbour estimators."""

from tefs.estimators.neighbours.formulas import Ksg, MixedKnn

__all__ = ["Ksg", "MixedKnn"]
