"""Learning how much each standardised feature counts in the distance between two rows."""

from operator import methodcaller

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from skprob._data.validation import FloatArray, IntArray
from skprob._runtime.parallel import map_threads

GROUP_ROWS = 512
MAX_GROUPS = 20
N_BINS = 32
MAX_EVALUATIONS = 15
PENALTY = 2.0


def rrelieff(differences: FloatArray, target_differences: FloatArray) -> FloatArray:
    """RReliefF (Robnik-Sikonja and Kononenko, 2003), with negative scores set to zero.

    Takes the differences between rows and their neighbours, nearest first, as shares of each
    variable's range: `(n, k, n_features)` for the features and `(n, k)` for the target.
    """
    ranks = np.arange(1, target_differences.shape[1] + 1)
    influence = softmax(-((ranks / 20) ** 2))
    unlike, alike = influence * target_differences, influence * (1 - target_differences)
    if not (unlike.any() and alike.any()):
        return np.ones(differences.shape[2])
    contrast = unlike / unlike.sum() - alike / alike.sum()
    return np.maximum(np.einsum("nk,nkf->f", contrast, differences), 0)


class SoftAnalogs:
    """The CRPS of forecasting each of some rows from the others, weighted by exp(-distance²).

    The target is binned, which makes the cost one pass over the pairs of rows.
    """

    def __init__(
        self,
        rows: IntArray,
        target: FloatArray,
        weights: FloatArray,
        hours: FloatArray,
        gap: float,
    ) -> None:
        self.rows = rows[np.argsort(target[rows], kind="stable")]
        n_bins = min(N_BINS, len(rows))
        self.bin = np.arange(len(rows)) * n_bins // len(rows)
        self.in_bin = (self.bin[:, np.newaxis] == np.arange(n_bins)).astype(np.float32)
        self.widths = np.diff(np.bincount(self.bin, target[self.rows]) / np.bincount(self.bin))
        self.reached = self.bin[:, np.newaxis] <= np.arange(n_bins - 1)
        self.weights = weights[self.rows].astype(np.float32).clip(1e-30)
        self.beside = np.nonzero(np.abs(hours[self.rows, np.newaxis] - hours[self.rows]) <= gap)

    def loss_and_gradient(
        self, features: FloatArray, factors: FloatArray
    ) -> tuple[float, FloatArray]:
        """The summed score with each feature times its factor, and its gradient by the factors."""
        x, squares = features[self.rows].astype(np.float32), (factors**2).astype(np.float32)
        kernel = (2 * squares * x) @ x.T
        kernel += np.log(self.weights) - x**2 @ squares
        kernel[self.beside] = -1e30
        kernel -= kernel.max(axis=1, keepdims=True)
        # Subnormal numbers would slow the products down.
        np.exp(kernel.clip(-40, 0, out=kernel), out=kernel)
        shares = (kernel @ self.in_bin).astype(np.float64)
        totals = shares.sum(axis=1, keepdims=True)
        shares /= totals
        miss = shares.cumsum(axis=1)[:, :-1] - self.reached
        by_cdf = 2 * miss * self.widths * self.weights[:, np.newaxis]
        by_share = np.pad(by_cdf[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
        by_share -= (by_share * shares).sum(axis=1, keepdims=True)
        kernel *= (by_share / totals).astype(np.float32) @ self.in_bin.T
        by_squares = 2 * (kernel @ x * x).sum(axis=0) - kernel.sum(axis=0) @ x**2
        return float((by_cdf * miss).sum() / 2), 2 * factors * by_squares


def minimum_crps_weights(
    features: FloatArray,
    source: IntArray,
    target: FloatArray,
    weights: FloatArray,
    hours: FloatArray,
    gap: float,
) -> FloatArray:
    """The feature weights that give analogs the lowest CRPS; columns of one `source` share one.

    This is neighbourhood components analysis (Goldberger et al., 2004) with a diagonal metric
    and the CRPS as its loss, within random groups of rows so that its cost is bounded.
    """
    target = (target - target.mean()) / target.std()
    used = np.random.default_rng(0).permutation(len(target))[: GROUP_ROWS * MAX_GROUPS]
    groups = [
        SoftAnalogs(rows, target, weights, hours, gap)
        for rows in np.array_split(used, -(-len(used) // GROUP_ROWS))
    ]
    penalty = PENALTY * len(used) / (GROUP_ROWS * MAX_GROUPS)

    def objective(factors: FloatArray) -> tuple[float, FloatArray]:
        loss, gradient = penalty * factors @ factors, 2 * penalty * factors
        score = methodcaller("loss_and_gradient", features, factors[source])
        for group_loss, by_column in map_threads(score, groups):
            loss += group_loss
            gradient += np.bincount(source, by_column)
        return float(loss) / len(used), gradient / len(used)

    n_features = int(source.max()) + 1
    start = np.full(n_features, n_features**-0.5)
    options = {"maxfun": MAX_EVALUATIONS, "ftol": 1e-5}
    return np.abs(minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x)
