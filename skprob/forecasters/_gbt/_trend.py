"""The smooth forecast from which the trees start."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from skprob._kernels.logistic import add_terms, center, log_loss
from skprob._runtime.pickling import VersionedPickle
from skprob.forecasters._gbt._boosting import Training

_PENALTY = 0.07


class Trend(VersionedPickle):
    """A ridge-penalised logistic curve of a weighted sum of the numeric features.

    Trees take many splits to average correlated features, such as the wind at nearby hours and
    sites. A weighted sum does it at once, and the logistic curve is close to a power curve.
    """

    def __init__(self, training: Training, rows: NDArray, y: NDArray) -> None:
        """Fit to some `rows`, whose targets are `y`."""
        n_features, weights = training.X.shape[1], training.weights[rows]
        weights = weights / weights.sum()
        deviations, facts = np.empty((n_features, len(rows))), np.empty((4, n_features))
        center(training.X.T, rows.astype(np.intp), weights, deviations, facts)
        self.lowest, self.highest, self.means, variances = facts
        varies = self.highest > self.lowest
        varies[training.categorical] = False
        scales = np.where(varies, np.sqrt(variances), np.inf)
        self.floor, self.span = y.min(), np.ptp(y)
        share = (y - self.floor) / (self.span or 1)

        def loss(point: NDArray) -> tuple[float, NDArray]:
            slopes, gradient = point[1:], np.empty(len(point))
            value = log_loss(deviations, share, weights, point[0], slopes / scales, gradient)
            gradient[1:] = gradient[1:] / scales + _PENALTY * slopes
            return value + _PENALTY / 2 * slopes @ slopes, gradient

        start = np.zeros(n_features + 1)
        best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"gtol": 3e-4}).x
        self.intercept, self.slopes = best[0], best[1:] / scales
        # Each feature's covariance with the sum, times its slope: these add up to its variance.
        self.gains = np.maximum(
            self.slopes * (deviations @ (weights * (self.slopes @ deviations))), 0
        )

    def predict(self, X: NDArray) -> NDArray:
        """The curve's value for each row. Quickest on Fortran order."""
        logit, columns = np.full(len(X), self.intercept), np.ascontiguousarray(X.T, dtype=float)
        add_terms(columns, self.lowest, self.highest, self.means, self.slopes, logit)
        return self.floor + self.span * expit(logit)

    def contributions(self, X: NDArray) -> NDArray:
        """What each feature adds to the curve's value, and last its value at the means."""
        terms = self._deviations(X) * self.slopes
        total, start = terms.sum(axis=1), expit(self.intercept)
        total[np.abs(total) < 1e-8] = 1e-8
        slope = self.span * (expit(self.intercept + total) - start) / total
        baseline = np.full(len(X), self.floor + self.span * start)
        return np.column_stack([terms * slope[:, None], baseline])

    def _deviations(self, X: NDArray) -> NDArray:
        """From the means, with zero for NaN. Like trees, they stop at the training range."""
        deviations = np.clip(X, self.lowest, self.highest)
        deviations -= self.means
        deviations[np.isnan(deviations)] = 0
        return deviations
