"""Growing trees one after another, for both strategies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from skprob._kernels.tree_growing import Grower
from skprob._kernels.tree_losses import huber_descents, leaf_quantiles, pinball_descents
from skprob._runtime.parallel import map_threads
from skprob.forecasters._gbt._binning import Bins
from skprob.forecasters._gbt._settings import TreeSettings
from skprob.forecasters._gbt._splits import CATEGORICAL, SPLIT
from skprob.forecasters._gbt._trees import Trees  # Format 1 names it in this module.

Fitted = TypeVar("Fitted")

# In gains of a split on noise. Errors last for hours, so chance alone reaches far more than 4.
_CLEARNESS = 50.0
_DAMPING = 0.65  # Newton steps on the Huber loss are longer than steps down its slope.
_NEAREST = 1.0  # In spreads of y: a quantile's misses weigh alike up to here.


@dataclass
class Training:
    """The rows to learn from. Weights are positive with a mean of one; `X` is in Fortran order."""

    X: NDArray
    y: NDArray
    weights: NDArray
    categorical: list[int]

    @cached_property
    def bins(self) -> Bins:
        return Bins.of(self.X, self.categorical)

    def features(self, rows: NDArray) -> NDArray:
        """Some rows of `X`, in Fortran order."""
        return self.X.T.take(rows, axis=1).T

    def standardized(self) -> tuple[NDArray, float, float]:
        """`y` free of its unit, then the centre and the spread that were taken out."""
        center = np.average(self.y, weights=self.weights)
        spread = np.average(np.abs(self.y - center), weights=self.weights) or 1.0
        return (self.y - center) / spread, float(center), float(spread)


class Booster:
    """Grows trees on the same rows, and keeps them until they become `Trees`."""

    def __init__(self, bins: Bins, settings: TreeSettings, seed: int) -> None:
        self.bins, self.settings, self.rng = bins, settings, np.random.default_rng(seed)
        n_features, n_rows = bins.codes.shape
        self.n_features = max(1, round(settings.colsample_bytree * n_features))
        self.max_leaves = int(np.clip(n_rows // settings.min_edge_rows, 2, settings.num_leaves))
        self.grower = Grower(
            bins.codes,
            bins.n_bins,
            bins.edges,
            bins.categorical,
            n_features=self.n_features,
            max_leaves=self.max_leaves,
            max_depth=settings.max_depth if settings.max_depth > 0 else -1,
            min_rows=settings.min_child_samples,
            min_edge_rows=settings.min_edge_rows,
            l2=settings.reg_lambda,
            random_cuts=settings.extra_trees,
            clearness=_CLEARNESS,
            seed=int(self.rng.integers(2**63)),
        )
        self.has_categories = bool(bins.categorical.any())
        self.subsets: list[NDArray] = []
        self.left_bins = np.zeros((self.max_leaves, bins.n_bins.max() + 1), np.uint8)
        self.splits: list[NDArray] = []
        self.gains: list[NDArray] = []
        self.sizes: list[NDArray] = []
        self.left_categories = [self.left_bins[:0]]

    def sampled(self, weights: NDArray) -> NDArray:
        """The weights for one tree: zero for the rows that it is not to see."""
        if self.settings.subsample == 1:
            return weights
        return weights * (self.rng.random(len(weights)) < self.settings.subsample)

    def grow(self, descents: NDArray, curvatures: NDArray) -> NDArray:
        """Add a tree, and give its leaves' Newton steps."""
        splits, sizes = np.empty((self.max_leaves, 4), np.intc), np.empty(self.max_leaves, np.intc)
        gains, steps = np.empty(self.max_leaves), np.empty(self.max_leaves)
        n_splits = self.grower.grow(
            descents, curvatures, self._features(), splits, gains, self.left_bins, steps, sizes
        )
        self.splits.append(splits[:n_splits])
        self.sizes.append(sizes[: n_splits + 1])
        self.gains.append(gains[:n_splits])
        if self.has_categories:
            on_categories = np.flatnonzero(self.bins.categorical[splits[:n_splits, 1]])
            self.left_categories.append(self.left_bins[on_categories])
        return steps[: n_splits + 1]

    def leaves(self) -> NDArray:
        """Each row's leaf in the last tree."""
        leaves = np.empty(self.bins.codes.shape[1], np.intc)
        self.grower.label(leaves)
        return leaves

    def _features(self) -> NDArray:
        """The features for one tree."""
        if not self.subsets:
            # Many at once, unless the samples of rows take turns with them at the generator.
            n_trees = 50 if self.settings.subsample == 1 else 1
            every = np.tile(np.arange(len(self.bins.codes), dtype=np.intc), (n_trees, 1))
            self.subsets = list(self.rng.permuted(every, axis=1)[::-1, : self.n_features])
        return self.subsets.pop()

    def trees(self, values: list[NDArray]) -> Trees:
        """The trees so far, with each one's `values` in its leaves."""
        bins = self.bins
        leaves, features, last_left, missing_left = np.concatenate(self.splits).T
        splits = np.empty(len(leaves), SPLIT)
        splits["leaf"], splits["feature"], splits["kind"] = leaves, features, missing_left
        first_cuts = np.cumsum(bins.n_bins) - bins.n_bins
        splits["threshold"] = np.concatenate(bins.cuts)[first_cuts[features] + last_left]

        on_categories = np.flatnonzero(bins.categorical[features])
        splits["kind"][on_categories] = CATEGORICAL
        splits["threshold"][on_categories] = np.arange(len(on_categories))
        missing_bins = bins.n_bins[features[on_categories], None]
        codes = np.minimum(np.arange(missing_bins.max(initial=0) + 1), missing_bins)
        left_categories = np.take_along_axis(np.concatenate(self.left_categories), codes, axis=1)

        first_splits = np.cumsum([0, *map(len, self.splits)], dtype=np.intc)
        gains = np.bincount(features, np.concatenate(self.gains), len(bins.codes))
        leaf_values = np.concatenate(values).reshape(len(splits) + len(self.splits), -1)
        sizes = np.concatenate(self.sizes)
        return Trees(splits, first_splits, left_categories, leaf_values, sizes, gains.astype(float))


def boost_huber(booster: Booster, target: NDArray, weights: NDArray, threshold: float) -> Trees:
    """Trees that forecast `target` with the least Huber loss, starting from zero."""
    residuals, values, rate = target.copy(), [], _DAMPING * booster.settings.learning_rate
    descents, curvatures = np.empty((2, len(target)))
    for _ in range(booster.settings.n_estimators):
        huber_descents(residuals, booster.sampled(weights), threshold, descents, curvatures)
        values.append(rate * booster.grow(descents, curvatures))
        booster.grower.subtract(values[-1], residuals)
    return booster.trees(values)


def boost_quantile(booster: Booster, target: NDArray, weights: NDArray, level: float) -> Trees:
    """Trees that forecast a quantile of `target`, starting from that of all rows."""
    start = np.empty(1)
    leaf_quantiles(target, weights, np.zeros(len(target), np.intc), level, start)
    residuals, values = target - start, []
    descents, curvatures = np.empty((2, len(target)))
    for _ in range(booster.settings.n_estimators):
        sample = booster.sampled(weights)
        pinball_descents(residuals, sample, level, _NEAREST, descents, curvatures)
        steps = booster.grow(descents, curvatures)
        leaf_quantiles(residuals, sample, booster.leaves(), level, steps)
        values.append(booster.settings.learning_rate * steps)
        booster.grower.subtract(values[-1], residuals)
    values[0] += start
    return booster.trees(values)


def side_by_side(fit: Callable[[int], Fitted], n_boosters: int, verbose: bool) -> list[Fitted]:
    """`fit` of each booster's number, in threads."""
    if not verbose:
        return map_threads(fit, range(n_boosters))
    with tqdm(desc="Boosting", total=n_boosters, unit="booster") as progress:

        def fit_and_count(number: int) -> Fitted:
            fitted = fit(number)
            progress.update()
            return fitted

        return map_threads(fit_and_count, range(n_boosters))
