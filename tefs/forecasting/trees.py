"""Boosted trees for a median. LightGBM fits them; they are kept and applied as plain numbers."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from tefs.arrays import Floats, StoredFloats, StoredInts
from tefs.errors import InputError

_TREES, _LEAVES = 100, 12
_PARAMETERS = {
    "objective": "l1",
    "learning_rate": 0.08,
    "num_leaves": _LEAVES,
    "min_data_in_leaf": 10,
    "max_bin": 63,
    "feature_fraction": 0.8,
    "bagging_fraction": 0.6,
    "bagging_freq": 1,
    "use_missing": False,
    "force_col_wise": True,
    "deterministic": True,
    "num_threads": 1,
    "verbose": -1,
}


@dataclass(frozen=True)
class Trees:
    """Each array is (trees, nodes). A child below 0 is the leaf ~child."""

    split_feature: StoredInts
    threshold: StoredFloats
    left_child: StoredInts
    right_child: StoredInts
    leaf_value: StoredFloats

    @classmethod
    def fit(cls, terms: Floats, values: Floats, weights: Floats, seed: int) -> Self:
        try:
            import lightgbm
        except OSError as error:
            raise InputError(
                f"LightGBM cannot start ({error}). Install the OpenMP library on every machine "
                "that computes: libgomp1 on Debian and Ubuntu, or libomp on macOS."
            ) from None

        parameters = {**_PARAMETERS, "seed": seed % 2**31}
        rows = lightgbm.Dataset(terms.T, values, weight=weights, params=parameters)
        return cls.of(lightgbm.train(parameters, rows, _TREES).model_to_string())

    @classmethod
    def of(cls, text: str) -> Self:
        """From LightGBM's text format. A tree that never split leads straight to its one leaf."""

        def table(key: str, kind: type, unused: int) -> np.ndarray:
            lines = [line.split() for line in re.findall(f"^{key}=(.*)$", text, re.MULTILINE)]
            padded = [[*map(kind, line), *[unused] * (_LEAVES - len(line))] for line in lines]
            return np.array(padded, dtype=kind)

        children = table("left_child", int, ~0), table("right_child", int, ~0)
        splits = table("split_feature", int, 0), table("threshold", float, 0)
        return cls(*splits, *children, table("leaf_value", float, 0))

    def predict(self, terms: Floats) -> Floats:
        nodes = np.zeros((len(self.leaf_value), terms.shape[1]), dtype=np.int64)
        tree, row = np.nonzero(nodes == 0)
        while len(tree):
            at = tree, nodes[tree, row]
            goes_left = terms[self.split_feature[at], row] <= self.threshold[at]
            nodes[tree, row] = child = np.where(
                goes_left, self.left_child[at], self.right_child[at]
            )
            tree, row = tree[child >= 0], row[child >= 0]
        return np.take_along_axis(self.leaf_value, ~nodes, axis=1).sum(axis=0)
