"""All levels from one model: a point forecast, a first distribution, and its refinement."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skprob._runtime.parallel import map_row_chunks, map_threads
from skprob._runtime.pickling import VersionedPickle
from skprob.forecasters._gbt._binning import Bins
from skprob.forecasters._gbt._boosting import Booster, Training, Trees, boost_huber, side_by_side
from skprob.forecasters._gbt._first_guess import FirstGuess
from skprob.forecasters._gbt._refinement import Refinement
from skprob.forecasters._gbt._settings import TreeSettings
from skprob.forecasters._gbt._trend import Trend

Folds = Sequence[tuple[NDArray, NDArray]]

_HUBER_THRESHOLD = 0.4  # In spreads of y.


@dataclass
class PointForecasts:
    """The training rows with their out-of-fold `point` forecast, NaN where no fold tests them."""

    training: Training
    point: NDArray


class JointQuantiles(VersionedPickle):
    """The three stages of the joint strategy: call `fit_point`, and then `fit_spread`."""

    def __init__(
        self,
        support: tuple[float, float],
        levels: NDArray,
        settings: TreeSettings,
        n_refinements: int,
    ) -> None:
        self.support, self.levels = support, levels
        self.settings, self.n_refinements = vars(settings), n_refinements

    def fit_point(
        self, training: Training, folds: Folds, rng: np.random.Generator, verbose: bool
    ) -> PointForecasts:
        """Fit a member in each fold."""
        label, _, _ = training.standardized()
        bins = training.bins
        seeds = rng.integers(2**63, size=len(folds))

        def fit(fold: int) -> tuple[Trend, Trees]:
            train, _ = folds[fold]
            trend = Trend(training, train, label[train])
            left, weights = (label - trend.predict(training.X))[train], training.weights[train]
            booster = Booster(bins.take(train), TreeSettings(**self.settings), seeds[fold])
            return trend, boost_huber(booster, left, weights, _HUBER_THRESHOLD)

        self.members = side_by_side(fit, len(folds), verbose)
        point = np.full(len(label), np.nan)
        self.gains = np.zeros(training.X.shape[1])
        for member, (_, test) in zip(self.members, folds, strict=True):
            point[test], X = 0, training.features(test)
            for part in member:
                values = part.predict(X).ravel()
                point[test] += values
                self.gains += values.var() * part.gains / (part.gains.sum() or 1)
        return PointForecasts(training, point)

    def fit_spread(self, known: PointForecasts, rows: NDArray, seed: int) -> Self:
        """Learn from some rows how the target lies around the point forecast."""
        rows = rows[~np.isnan(known.point[rows])]
        point, y, weights = known.point[rows], known.training.y[rows], known.training.weights[rows]
        self.first_guess = FirstGuess(point, y, weights, self.support)
        self.refinement = None
        if self.n_refinements:
            scores = self.first_guess.normal_scores(point, y, np.random.default_rng(seed))
            bins = known.training.bins.take(rows).joined(Bins.of(point[:, None], []))
            settings = TreeSettings(**self.settings)
            self.refinement = Refinement(
                bins, scores, weights, settings, self.n_refinements, seed + 1
            )
        return self

    def unseen_quantiles(self, known: PointForecasts, folds: Folds, seed: int) -> NDArray:
        """The quantiles of the training rows. The spread too is learned without a row's fold."""
        values = np.empty((len(known.point), len(self.levels)))

        def forecast(fold: tuple[NDArray, NDArray]) -> None:
            train, test = fold
            model = copy(self).fit_spread(known, train, seed)
            X, point = known.training.features(test), known.point[test]
            values[test] = map_row_chunks(
                lambda rows: model._around(X[rows], point[rows]), len(test), len(self.levels)
            )

        map_threads(forecast, folds)
        return values

    def first_means(self, known: PointForecasts, rows: NDArray) -> NDArray:
        """The mean of the first distribution of some training rows."""
        anchors = self.first_guess.anchors
        return np.interp(known.point[rows], anchors, self.first_guess(anchors).mean())

    def quantiles(self, X: NDArray) -> NDArray:
        """The quantiles of each row."""
        point = np.mean(
            [trend.predict(X) + trees.predict(X)[:, 0] for trend, trees in self.members], axis=0
        )
        return self._around(X, point)

    def contributions(self, X: NDArray) -> NDArray:
        """What each feature adds to the mean of the first distribution, and last its baseline."""
        parts = sum(part.contributions(X) for member in self.members for part in member)
        parts = np.asarray(parts) / len(self.members)
        effects, start, point = parts[:, :-1], parts[:, -1], parts.sum(axis=1)
        baseline = self.first_guess(start).mean()
        # The point forecast has a unit of its own, and passes the bounds.
        step = np.where(np.abs(point - start) > 1e-3, point - start, 1e-3)
        slope = (self.first_guess(start + step).mean() - baseline) / step
        return np.column_stack([effects * slope[:, None], baseline])

    def _around(self, X: NDArray, point: NDArray) -> NDArray:
        levels = np.broadcast_to(self.levels, (len(X), len(self.levels)))
        if self.refinement is not None:
            levels = self.refinement.corrected(np.vstack([X.T, point]).T, self.levels)
        return self.first_guess.ppf(point, levels)
