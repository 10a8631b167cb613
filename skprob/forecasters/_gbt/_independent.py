"""A booster for each level."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skprob._pickling import VersionedPickle
from skprob.forecasters._gbt._boosting import Params, Training, Trees, boost, side_by_side

_OVERSHOOT = 0.5  # How far a point mass at an edge is spread outwards, in spreads of y.


class IndependentQuantiles(VersionedPickle):
    """Gilbert's model: one pinball-loss booster per level, all on the same binned features."""

    def __init__(
        self,
        training: Training,
        support: tuple[float, float],
        levels: NDArray,
        params: Sequence[Params],
        rng: np.random.Generator,
        verbose: bool,
    ) -> None:
        self.support = support
        label, self.center, self.spread = training.standardized()
        # A booster that starts on a tied maximum sees equal gradients and never moves. Spreading
        # the ties outwards cures that, and clipping the forecasts restores them exactly.
        outwards = (training.y >= support[1]).astype(float) - (training.y <= support[0])
        label += outwards * _OVERSHOOT * rng.uniform(size=len(label))
        data = training.binned(label, params[0])

        def fit(number: int) -> Trees:
            loss = {"objective": "quantile", "alpha": levels[number]}
            return Trees(boost(params[number] | loss, data))

        self.boosters = side_by_side(fit, len(levels), verbose)
        self.gains = np.sum([trees.gains for trees in self.boosters], axis=0)

    def quantiles(self, X: NDArray) -> NDArray:
        """The quantiles of each row, which may cross."""
        values = np.column_stack([trees.predict(X) for trees in self.boosters])
        return np.clip(self.center + self.spread * values, *self.support)
