"""Small trees that correct all levels of a first distribution at once."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from skprob._kernels.vector_leaves import N_LEVELS, add_leaves, project_descents, sum_descents
from skprob._runtime.pickling import VersionedPickle
from skprob.forecasters._gbt._binning import Bins
from skprob.forecasters._gbt._boosting import Booster
from skprob.forecasters._gbt._settings import TreeSettings

_KNOTS = np.linspace(-2.2, 2.2, N_LEVELS)  # The normal scores at which a leaf holds a correction.
_RATE = 0.1
_LEAVES = 16
_WIDENING, _MOST_WIDENING = 3.0, 0.08


class Refinement(VersionedPickle):
    """Boosted quantiles of the normal score of the first distribution's PIT.

    Were the first distribution right, these scores would be standard normal whatever the
    features. So one step size suits every unit and level, and a correction moves probability
    into or out of a point mass without blurring it.
    """

    def __init__(
        self,
        bins: Bins,
        scores: NDArray,
        weights: NDArray,
        settings: TreeSettings,
        n_rounds: int,
        seed: int,
    ) -> None:
        levels = ndtr(_KNOTS)
        density = np.exp(-(_KNOTS**2) / 2) / np.sqrt(2 * np.pi)
        # Each leaf is shrunk as if it also held this many rows that need no correction.
        prior_rows = 10 * settings.min_child_samples
        small = replace(
            settings,
            num_leaves=_LEAVES,
            min_child_samples=6 * settings.min_child_samples,
            min_edge_rows=6 * settings.min_edge_rows,
        )
        booster = Booster(bins, small, seed)

        quantiles = np.tile(_KNOTS, (len(scores), 1))
        # Each round grows one tree on errors of location and one on errors of spread.
        projected = np.empty((2, len(scores)))
        vectors = []
        for _ in range(n_rounds):
            sample = booster.sampled(weights)
            project_descents(scores, quantiles, levels, sample, projected)
            for descents in projected:
                n_leaves = len(booster.grow(descents, sample))
                vector, sizes = np.zeros((n_leaves, len(levels))), np.zeros(n_leaves)
                if n_leaves > 1:
                    leaves = booster.leaves()
                    sum_descents(scores, quantiles, levels, weights, leaves, vector, sizes)
                    vector *= _RATE / np.outer(sizes + prior_rows, density)  # A damped Newton step.
                    add_leaves(leaves, vector, quantiles)
                vectors.append(vector)
        self.trees = booster.trees(vectors)
        # The point forecast has left little to learn about the median, so its shifts are mostly
        # noise. They tell how overfitted, and so how much too narrow, the quantiles are.
        noise = float(np.cov(quantiles[:, len(_KNOTS) // 2], aweights=weights, bias=True))
        self.knots, self.start = _KNOTS, _KNOTS * (1 + min(_WIDENING * noise, _MOST_WIDENING))

    def _migrate_from_1(self, state: dict[str, Any]) -> None:
        if "vectors" in state:
            trees, vectors = state["trees"], state.pop("vectors")
            # LightGBM's text may end in trees without a split, which have no vectors.
            trees.first_splits = trees.first_splits[: len(vectors) + 1]
            used = np.arange(vectors.shape[1]) <= np.diff(trees.first_splits)[:, None]
            trees.values = vectors[used]

    def corrected(self, X: NDArray, levels: NDArray) -> NDArray:
        """For each row, the levels of the first distribution that stand for `levels`."""
        knots = self.start + self.trees.predict(X)
        knots.sort(axis=1)
        scores = ndtri(levels)
        position = np.interp(scores, self.knots, np.arange(len(self.knots)))
        below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
        shifts = knots - self.knots
        share = position - below
        return ndtr(scores + (1 - share) * shifts[:, below] + share * shifts[:, above])
