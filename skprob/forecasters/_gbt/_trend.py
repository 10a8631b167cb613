"""The smooth forecast from which the trees start."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from skprob._runtime.pickling import VersionedPickle
from skprob.forecasters._gbt._boosting import Training

_PENALTY = 0.07


class Trend(VersionedPickle):
    """A ridge-penalised logistic curve of a weighted sum of the numeric features.

    Trees take many splits to average correlated features, such as the wind at nearby hours and
    sites. A weighted sum does it at once, and the logistic curve is close to a power curve.
    """

    def __init__(self, training: Training) -> None:
        X, weights = training.X, training.weights / training.weights.sum()
        known = ~np.isnan(X)
        self.lowest, self.highest = np.fmin.reduce(X), np.fmax.reduce(X)
        self.means = weights @ np.where(known, X, 0) / np.maximum(weights @ known, 1e-300)
        deviations = self._deviations(X)
        varies = self.highest > self.lowest
        varies[training.categorical] = False
        scales = np.where(varies, np.sqrt(weights @ deviations**2), np.inf)
        self.floor, self.span = training.y.min(), np.ptp(training.y)
        share = (training.y - self.floor) / (self.span or 1)

        def loss(point: NDArray) -> tuple[float, NDArray]:
            slopes = point[1:]
            logit = point[0] + deviations @ (slopes / scales)
            errors = weights * (expit(logit) - share)
            value = weights @ (np.logaddexp(0, logit) - share * logit)
            gradient = np.r_[errors.sum(), errors @ deviations / scales + _PENALTY * slopes]
            return value + _PENALTY / 2 * slopes @ slopes, gradient

        start = np.zeros(X.shape[1] + 1)
        best = minimize(loss, start, jac=True, method="L-BFGS-B", options={"gtol": 3e-4}).x
        self.intercept, self.slopes = best[0], best[1:] / scales
        # Each feature's covariance with the sum, times its slope: these add up to its variance.
        self.gains = np.maximum(
            self.slopes * (weights * (deviations @ self.slopes) @ deviations), 0
        )

    def predict(self, X: NDArray) -> NDArray:
        """The curve's value for each row."""
        # Not a matrix product, whose rounding depends on how many rows there are.
        logit = self.intercept + np.einsum("ij,j->i", self._deviations(X), self.slopes)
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
