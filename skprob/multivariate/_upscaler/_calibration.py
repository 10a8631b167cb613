"""From an upscaled quantile and the effective distance to a calibrated quantile."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from skprob._data.validation import FloatArray
from skprob._runtime.parallel import map_threads

LEVELS = np.concatenate([[0.001, 0.005, 0.02], np.arange(1, 20) / 20, [0.98, 0.995, 0.999]])
TERMS = ["constant", "quantile", "quantile^2", "distance", "distance * quantile"]

# The pinball loss is rounded off over this share of the measurements' standard deviation.
_SMOOTHING = 0.005


class Cases(NamedTuple):
    """Upscaled forecasts of sites whose power is known, as shares of capacity."""

    quantiles: FloatArray  # (n_cases, n_levels)
    distance: FloatArray
    observed: FloatArray
    weights: FloatArray


def fit_calibration(cases: Cases, levels: FloatArray, bounds: tuple[float, float]) -> pd.DataFrame:
    """The coefficients of Henze's equation 13: a row for each level, and a column for each term."""
    unit = cases.distance.max() or 1.0
    distance = cases.distance / unit

    def fit_level(position: int) -> FloatArray:
        quantile = cases.quantiles[:, position]
        terms = np.stack(
            [np.ones_like(quantile), quantile, quantile**2, distance, distance * quantile]
        )
        return _censored_regression(terms, cases, levels[position], bounds)

    coefficients = np.array(map_threads(fit_level, range(len(levels))))
    coefficients[:, 3:] /= unit
    return pd.DataFrame(coefficients, pd.Index(levels, name="level"), TERMS)


def calibrated(
    quantiles: FloatArray,
    distance: FloatArray,
    coefficients: FloatArray,
    bounds: tuple[float, float],
) -> FloatArray:
    """Rising quantiles ``(..., n_levels)`` from upscaled ones and their distances ``(...)``."""
    constant, linear, square, by_distance, mixed = coefficients.T
    values = constant + quantiles * (linear + square * quantiles)
    values += distance[..., np.newaxis] * (by_distance + mixed * quantiles)
    return np.sort(np.clip(values, *bounds))


def _censored_regression(
    terms: FloatArray, cases: Cases, level: float, bounds: tuple[float, float]
) -> FloatArray:
    """Quantile regression on ``(n_terms, n_cases)``, with the fit clipped to the bounds.

    Unclipped, the many hours of zero power would hold a low quantile just above zero, and the
    point mass would be lost.
    """
    scale = cases.observed.std() or 1.0
    observed, shares = cases.observed / scale, cases.weights / cases.weights.sum()
    # In an orthonormal basis BFGS needs few steps, and terms that repeat others drop out.
    variances, axes = np.linalg.eigh((terms * shares) @ terms.T)
    kept = variances > 1e-12 * variances[-1]
    to_terms = axes[:, kept] / np.sqrt(variances[kept])
    basis = to_terms.T @ terms
    # With this factor the loss is about as steep at every level.
    weights = shares / np.sqrt(level * (1 - level))

    def loss(point: FloatArray, lower: float, upper: float) -> tuple[float, FloatArray]:
        fit = point @ basis
        clipped = np.clip(fit, lower, upper)
        error = observed - clipped
        slope = np.clip(error / _SMOOTHING, level - 1, level)
        pull = slope * weights
        return pull @ (error - _SMOOTHING / 2 * slope), -basis @ (pull * (fit == clipped))

    point = basis @ (terms[1] * shares) / scale
    # The clipped loss is not convex, so it starts from the minimum of the plain one.
    for limits, tolerance in (((-np.inf, np.inf), 1e-2), (np.divide(bounds, scale), 3e-4)):
        point = minimize(loss, point, tuple(limits), "BFGS", True, options={"gtol": tolerance}).x
    return to_terms @ point * scale
