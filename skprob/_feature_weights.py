"""Learning how much each standardised feature counts in the distance between two rows."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax
from sklearn.linear_model import Ridge

from skprob._validation import FloatArray, IntArray

GROUP_ROWS = 512
MAX_GROUPS = 24
N_BINS = 32
N_DIRECTIONS = 3
MAX_STEPS = 40
PENALTY = 10.0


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
        self.weights = weights[self.rows]
        self.beside = np.nonzero(np.abs(hours[self.rows, np.newaxis] - hours[self.rows]) <= gap)

    def loss_and_gradient(self, points: FloatArray) -> tuple[float, FloatArray]:
        """The summed score, and its gradient by `points`, the coordinates of `rows`."""
        z = points.astype(np.float32)
        kernel = (2 * z) @ z.T
        kernel += (np.log(self.weights) - (points**2).sum(axis=1)).astype(np.float32)
        kernel[self.beside] = -1e30
        kernel -= kernel.max(axis=1, keepdims=True)
        # Subnormal numbers would slow the products down.
        np.exp(np.maximum(kernel, -40, out=kernel), out=kernel)
        shares = (kernel @ self.in_bin).astype(np.float64)
        totals = shares.sum(axis=1, keepdims=True)
        shares /= totals
        miss = shares.cumsum(axis=1)[:, :-1] - self.reached
        by_cdf = 2 * miss * self.widths * self.weights[:, np.newaxis]
        by_share = np.pad(by_cdf[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))
        by_share -= (by_share * shares).sum(axis=1, keepdims=True)
        kernel *= (by_share / totals).astype(np.float32) @ self.in_bin.T
        gradient = kernel @ z + kernel.T @ z - kernel.sum(axis=0)[:, np.newaxis] * z
        return float((by_cdf * miss).sum() / 2), 2 * gradient.astype(np.float64)


def minimum_crps_map(
    features: FloatArray,
    source: IntArray,
    target: FloatArray,
    weights: FloatArray,
    hours: FloatArray,
    gap: float,
    *,
    mix: bool,
) -> FloatArray:
    """The matrix that maps `features` to the space in which analogs have the lowest CRPS.

    Columns with the same `source` share a weight. With `mix`, a few linear combinations of the
    features are further coordinates. This is neighbourhood components analysis (Goldberger et
    al., 2004) with the CRPS as its loss, within random groups of rows to keep the cost linear.
    """
    n_rows, n_columns = features.shape
    n_sources = int(source.max()) + 1
    target = (target - target.mean()) / target.std()
    rng = np.random.default_rng(0)
    used = rng.permutation(n_rows)[: GROUP_ROWS * MAX_GROUPS]
    groups = [
        SoftAnalogs(rows, target, weights, hours, gap)
        for rows in np.array_split(used, -(-len(used) // GROUP_ROWS))
    ]
    total = weights[used].sum()

    directions = rng.normal(0, 0.1 / np.sqrt(n_columns), (n_columns, N_DIRECTIONS if mix else 0))
    if mix:
        directions[:, 0] = 2 * Ridge(0.01 * n_rows).fit(features, target, weights).coef_
    start = np.concatenate([np.full(n_sources, 1 / np.sqrt(n_sources)), directions.ravel()])

    def unpack(parameters: FloatArray) -> FloatArray:
        mixed = parameters[n_sources:].reshape(directions.shape)
        return np.hstack([np.diag(parameters[source]), mixed])

    def objective(parameters: FloatArray) -> tuple[float, FloatArray]:
        matrix = unpack(parameters)
        loss, by_matrix = 0.0, np.zeros_like(matrix)
        for group in groups:
            own = features[group.rows]
            group_loss, by_points = group.loss_and_gradient(own @ matrix)
            loss += group_loss
            by_matrix += own.T @ by_points
        gradient = np.concatenate(
            [np.bincount(source, by_matrix.diagonal()), by_matrix[:, n_columns:].ravel()]
        )
        penalty = PENALTY * 0.01
        return (
            (loss + penalty * parameters @ parameters) / total,
            (gradient + 2 * penalty * parameters) / total,
        )

    options = {"maxfun": MAX_STEPS, "ftol": 1e-5}
    return unpack(minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x)
