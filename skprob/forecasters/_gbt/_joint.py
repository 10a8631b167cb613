"""All levels from one model: a point forecast, a first distribution, and its refinement."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from skprob._pickling import VersionedPickle
from skprob.forecasters._gbt._boosting import Params, Training, Trees, boost, side_by_side
from skprob.forecasters._gbt._first_guess import FirstGuess
from skprob.forecasters._gbt._refinement import Refinement
from skprob.forecasters._gbt._trend import Trend

_HUBER_THRESHOLD = 0.4  # In spreads of y.


class JointQuantiles(VersionedPickle):
    """The three stages of the joint strategy."""

    def __init__(
        self,
        training: Training,
        support: tuple[float, float],
        levels: NDArray,
        params: Params,
        folds: Sequence[tuple[NDArray, NDArray]],
        n_refinements: int,
        rng: np.random.Generator,
        verbose: bool,
    ) -> None:
        self.levels = levels
        label, _, _ = training.standardized()
        data = training.binned(label, params)
        subsets = [data.subset(train.tolist()).construct() for train, _ in folds]
        seeds = rng.integers(2**31 - 1, size=len(folds))

        def fit(fold: int) -> tuple[Trend, Trees]:
            train, _ = folds[fold]
            X = training.X[train]
            trend = Trend(replace(training, X=X, y=label[train], weights=training.weights[train]))
            subsets[fold].set_label(label[train] - trend.predict(X))
            loss = {"objective": "huber", "alpha": _HUBER_THRESHOLD, "seed": seeds[fold]}
            return trend, Trees(boost(params | loss | {"boost_from_average": False}, subsets[fold]))

        self.members = side_by_side(fit, len(folds), verbose)
        point = np.full(len(label), np.nan)
        self.gains = np.zeros(training.X.shape[1])
        for member, (_, test) in zip(self.members, folds, strict=True):
            point[test] = 0
            for part in member:
                values = part.predict(training.X[test])
                point[test] += values
                self.gains += values.var() * part.gains / (part.gains.sum() or 1)

        seen = ~np.isnan(point)
        point, y, weights = point[seen], training.y[seen], training.weights[seen]
        self.first_guess = FirstGuess(point, y, weights, support)
        self.refinement = None
        if n_refinements:
            scores = self.first_guess.normal_scores(point, y, rng)
            features = np.column_stack([training.X[seen], point])
            errors = replace(training, X=features, y=scores, weights=weights)
            seed = {"seed": rng.integers(2**31 - 1)}
            self.refinement = Refinement(errors, params | seed, n_refinements)

    def quantiles(self, X: NDArray) -> NDArray:
        """The quantiles of each row."""
        point = np.mean(
            [trend.predict(X) + trees.predict(X) for trend, trees in self.members], axis=0
        )
        levels = np.broadcast_to(self.levels, (len(X), len(self.levels)))
        if self.refinement is not None:
            levels = self.refinement.corrected(np.column_stack([X, point]), self.levels)
        return self.first_guess(point).ppf(levels)
