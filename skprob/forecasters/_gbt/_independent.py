"""A booster for each level."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skprob._runtime.pickling import VersionedPickle
from skprob.forecasters._gbt._boosting import Booster, Training, Trees, boost_quantile, side_by_side
from skprob.forecasters._gbt._settings import TreeSettings

_OVERSHOOT = 0.5  # How far a point mass at an edge is spread outwards, in spreads of y.


class IndependentQuantiles(VersionedPickle):
    """Gilbert's model: one pinball-loss booster per level, all on the same binned features."""

    def __init__(
        self,
        training: Training,
        support: tuple[float, float],
        levels: NDArray,
        settings: Sequence[TreeSettings],
        rng: np.random.Generator,
        verbose: bool,
    ) -> None:
        self.support = support
        label, self.center, self.spread = training.standardized()
        # A booster that starts on a tied maximum sees equal gradients and never moves. Spreading
        # the ties outwards cures that, and clipping the forecasts restores them exactly.
        outwards = (training.y >= support[1]).astype(float) - (training.y <= support[0])
        label += outwards * _OVERSHOOT * rng.uniform(size=len(label))
        bins = training.bins
        seeds = rng.integers(2**63, size=len(levels))

        def fit(number: int) -> Trees:
            booster = Booster(bins, settings[number], seeds[number])
            return boost_quantile(booster, label, training.weights, levels[number])

        self.boosters = side_by_side(fit, len(levels), verbose)
        self.gains = np.sum([trees.gains for trees in self.boosters], axis=0)

    def quantiles(self, X: NDArray) -> NDArray:
        """The quantiles of each row, which may cross."""
        values = np.hstack([trees.predict(X) for trees in self.boosters])
        return np.clip(self.center + self.spread * values, *self.support)

    def means(self, X: NDArray, rows: NDArray) -> NDArray:
        """The mean of the quantiles of some rows."""
        return self.quantiles(X[rows]).mean(axis=1)

    def contributions(self, X: NDArray) -> NDArray:
        """What each feature adds to the mean of the quantiles, and last their baseline."""
        parts = np.asarray(sum(trees.contributions(X) for trees in self.boosters))
        parts *= self.spread / len(self.boosters)
        parts[:, -1] += self.center
        return parts
