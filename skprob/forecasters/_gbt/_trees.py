"""Fitted trees: their forecasts, and each feature's part in them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skprob._kernels.tree_walking import add_leaf_values
from skprob._runtime.pickling import VersionedPickle
from skprob.forecasters._gbt._splits import read_lightgbm


class Trees(VersionedPickle):
    """Fitted trees, as the arrays of `add_leaf_values`.

    `sizes` counts the training rows in each leaf, and `gains` has a sum for each feature.
    """

    def __init__(
        self,
        splits: NDArray,
        first_splits: NDArray,
        left_categories: NDArray,
        values: NDArray,
        sizes: NDArray,
        gains: NDArray,
    ) -> None:
        self.splits, self.first_splits = splits, first_splits
        self.left_categories, self.values = left_categories, values
        self.sizes, self.gains = sizes, gains

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        if "text" in state:
            state.update(read_lightgbm(state.pop("text")))

    def predict(self, X: NDArray) -> NDArray:
        """The sum of each row's leaves, (n_rows, n_values). Quickest on Fortran order."""
        return self._walk(X, self.values)

    def contributions(self, X: NDArray) -> NDArray:
        """What the splits on each feature add to the first value, and last the roots' values."""
        # Each split as the two leaves that it makes, numbered through all trees.
        n_trees = len(self.first_splits) - 1
        tree = np.repeat(np.arange(n_trees), np.diff(self.first_splits))
        roots = self.first_splits[:-1] + np.arange(n_trees)
        lefts, rights = roots[tree] + self.splits["leaf"], np.arange(len(tree)) + tree + 1
        turn = rights - roots[tree] - 1
        turns = [np.flatnonzero(turn == number) for number in range(turn.max(initial=-1) + 1)]

        # Undo the splits, in all trees at once, to find what each one changes on either side.
        means, sizes = self.values[:, 0].copy(), np.maximum(self.sizes, 1e-9)
        changes = np.empty((2, len(tree)))
        for splits in reversed(turns):
            sides = np.array([lefts[splits], rights[splits]])
            whole = np.average(means[sides], axis=0, weights=sizes[sides])
            changes[:, splits] = means[sides] - whole
            means[sides[0]], sizes[sides[0]] = whole, sizes[sides].sum(axis=0)

        credits = np.zeros((len(means), X.shape[1] + 1))
        credits[roots, -1] = means[roots]
        for splits in turns:
            sides = np.array([lefts[splits], rights[splits]])
            credits[sides[1]] = credits[sides[0]]
            credits[sides, self.splits["feature"][splits]] += changes[:, splits]
        return self._walk(X, credits)

    def _walk(self, X: NDArray, values: NDArray) -> NDArray:
        sums = np.zeros((len(X), values.shape[1]))
        columns = np.ascontiguousarray(X.T, dtype=float)
        add_leaf_values(columns, self.splits, self.first_splits, self.left_categories, values, sums)
        return sums
