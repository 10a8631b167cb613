"""Small trees that correct all levels of a first distribution at once."""

import lightgbm as lgb
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from skprob._kernels.vector_leaves import add_leaves, project_descents, sum_descents
from skprob._parallel import available_threads
from skprob._pickling import VersionedPickle
from skprob.forecasters._gbt._boosting import Params, Training, Trees

_KNOTS = np.linspace(-2.2, 2.2, 11)  # The normal scores at which a leaf holds a correction.
_RATE = 0.1
_LEAVES = 16
_WIDENING, _MOST_WIDENING = 3.0, 0.08


class Refinement(VersionedPickle):
    """Boosted quantiles of the normal score of the first distribution's PIT.

    Were the first distribution right, these scores would be standard normal whatever the
    features. So one step size suits every unit and level, and a correction moves probability
    into or out of a point mass without blurring it.
    """

    def __init__(self, training: Training, params: Params, n_rounds: int) -> None:
        scores, weights = training.y, training.weights
        levels = ndtr(_KNOTS)
        density = np.exp(-(_KNOTS**2) / 2) / np.sqrt(2 * np.pi)
        # Each round grows one tree on errors of location and one on errors of spread.
        directions = np.array([np.ones_like(levels), levels - 0.5])
        # Each leaf is shrunk as if it also held this many rows that need no correction.
        prior_rows = 10 * params["min_data_in_leaf"]
        threads = available_threads()
        params = {
            **params,
            "objective": "none",
            "num_class": len(directions),
            "num_leaves": _LEAVES,
            "min_data_in_leaf": 6 * params["min_data_in_leaf"],
            "num_threads": threads,
        }
        booster = lgb.Booster(params, training.binned(scores, params))

        quantiles = np.tile(_KNOTS, (len(scores), 1))
        projected = np.empty((len(scores), len(directions)))
        hessians = np.broadcast_to(weights[:, None], projected.shape)
        vectors = np.zeros((n_rounds * len(directions), _LEAVES, len(levels)))
        n_trees = 0
        for _ in range(n_rounds):
            project_descents(scores, quantiles, levels, directions, projected)
            booster.update(fobj=lambda *_: (projected * hessians, hessians))
            if booster.num_trees() == n_trees:  # LightGBM drops a round that found no split.
                continue
            last = booster.current_iteration() - 1
            grown = booster.predict(training.X, last, 1, pred_leaf=True, num_threads=threads)
            for leaves in np.asarray(grown).T:
                vector = vectors[n_trees]
                sum_descents(scores, quantiles, levels, weights, leaves, vector)
                sizes = np.bincount(leaves, weights, _LEAVES) + prior_rows
                vector *= _RATE / np.outer(sizes, density)  # A damped Newton step.
                add_leaves(leaves[:, None], vector[None], quantiles)
                n_trees += 1
        self.trees = Trees(booster)
        self.vectors = vectors[:n_trees]
        # The point forecast has left little to learn about the median, so its shifts are mostly
        # noise. They tell how overfitted, and so how much too narrow, the quantiles are.
        noise = float(np.cov(quantiles[:, len(_KNOTS) // 2], aweights=weights, bias=True))
        self.knots, self.start = _KNOTS, _KNOTS * (1 + min(_WIDENING * noise, _MOST_WIDENING))

    def corrected(self, X: NDArray, levels: NDArray) -> NDArray:
        """For each row, the levels of the first distribution that stand for `levels`."""
        knots = np.tile(self.start, (len(X), 1))
        add_leaves(self.trees.predict(X, leaves=True), self.vectors, knots)
        knots.sort(axis=1)
        scores = ndtri(levels)
        position = np.interp(scores, self.knots, np.arange(len(self.knots)))
        below, above = np.floor(position).astype(int), np.ceil(position).astype(int)
        shifts = knots - self.knots
        share = position - below
        return ndtr(scores + (1 - share) * shifts[:, below] + share * shifts[:, above])
