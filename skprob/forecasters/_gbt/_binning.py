"""Features as the numbers of their bins, which all trees of a fit share."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skprob._kernels.tree_growing import find_bins

MIN_EDGE_ROWS = 8
_EDGE_SHARE = 0.04  # Of the rows, at either end of a feature.
_EDGE_RATIO = 1.25  # Between the numbers of rows beyond two neighbouring cuts there.
_MAX_CATEGORIES = np.iinfo(np.uint16).max


@dataclass
class Bins:
    """The arguments of `Grower`, each feature's values between its bins, and its median.

    The median is NaN for categories, and for a feature that has NaN.
    """

    codes: NDArray
    n_bins: NDArray
    edges: NDArray
    categorical: NDArray
    medians: NDArray
    cuts: list[NDArray]

    @classmethod
    def of(cls, X: NDArray, categorical: list[int]) -> Self:
        """Bins of equal counts, which get ever finer towards both ends of each feature."""
        # Coarse bins are quicker, and their steps blur when there are many features.
        n_even = 255 if X.shape[1] <= 10 else 63
        codes = np.empty(X.shape[::-1], np.uint16)
        edges = np.zeros((X.shape[1], 2), np.intc)
        medians, cuts = np.full(X.shape[1], np.nan), []
        for feature, column in enumerate(np.ascontiguousarray(X.T)):
            if feature in categorical:
                between = _category_cuts(column[~np.isnan(column)])
            else:
                ordered = np.sort(column)
                between, edges[feature] = _cuts(ordered[: ordered.searchsorted(np.nan)], n_even)
                if not np.isnan(ordered[-1]):
                    medians[feature] = (ordered[len(X) // 2] + ordered[~(len(X) // 2)]) / 2
            cuts.append(np.append(between, np.inf))
            find_bins(cuts[-1], column, codes[feature])
        n_bins = np.array([len(between) for between in cuts], np.intc)
        is_categorical = np.isin(np.arange(X.shape[1]), categorical).astype(np.uint8)
        return cls(codes, n_bins, edges, is_categorical, medians, cuts)

    def take(self, rows: NDArray) -> Self:
        """The same bins, for some of the rows."""
        return replace(self, codes=self.codes.take(rows, axis=1))

    def joined(self, other: Self) -> Self:
        """These features, then the other's."""
        names = ["codes", "n_bins", "edges", "categorical", "medians"]
        arrays = {name: np.concatenate([vars(self)[name], vars(other)[name]]) for name in names}
        return type(self)(**arrays, cuts=self.cuts + other.cuts)


def _category_cuts(codes: NDArray) -> NDArray:
    n_categories = int(codes.max(initial=0)) + 1
    if n_categories > _MAX_CATEGORIES:
        raise ValueError(
            f"A column of X has {n_categories} categories, and trees take {_MAX_CATEGORIES}. "
            "If it only names the rows, drop it or make it the index."
        )
    return np.arange(n_categories - 1) + 0.5


def _cuts(ordered: NDArray, n_even: int) -> tuple[NDArray, tuple[int, int]]:
    """The cuts; how many are at the lower edge, and the first that is at the upper edge."""
    n_rows = len(ordered)
    # Each possible cut, as the number of rows below it.
    below = np.flatnonzero(ordered[1:] > ordered[:-1]) + 1
    edge_rows = max(_EDGE_SHARE * n_rows, MIN_EDGE_ROWS)
    if len(below) >= n_even:
        wanted = _wanted_cuts(n_rows, edge_rows, n_even)
        # Where a value is tied across a wanted cut, both of its sides are cut.
        chosen = np.zeros(len(below), bool)
        chosen.put([below.searchsorted(wanted), below.searchsorted(wanted + 1) - 1], True, "clip")
        below = below[chosen]
    edges = int(below.searchsorted(edge_rows, "right")), int(below.searchsorted(n_rows - edge_rows))
    return ordered[below - 1] / 2 + ordered[below] / 2, edges


@lru_cache(maxsize=4)
def _wanted_cuts(n_rows: int, edge_rows: float, n_even: int) -> NDArray:
    """The numbers of rows below the cuts of a feature without ties."""
    n_fine = 1 + int(np.log(edge_rows / MIN_EDGE_ROWS) / np.log(_EDGE_RATIO))
    fine = MIN_EDGE_ROWS * _EDGE_RATIO ** np.arange(n_fine)
    even = np.linspace(edge_rows, n_rows - edge_rows, n_even - 4)
    return np.concatenate([fine, even, n_rows - fine]).round().astype(np.intp)
