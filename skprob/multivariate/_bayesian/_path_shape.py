"""Paths that match the measured ones both from lead to lead and in their sum.

Smoothing the copula's scores mends the first, and widens the sums. Damping, which takes a share
of each path's mean score away, narrows them again. Neither changes a lead's own distribution.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from skprob._data.validation import FloatArray
from skprob.multivariate._smoothing import along_leads, match_roughness

# From a smoothing and a damping to paths of the training rows, (n_rows, n_scenarios, n_leads).
Paths = Callable[[float, float], FloatArray]

_DAMPINGS = np.linspace(0, 0.4, 5)


def reshaped(scores: FloatArray, smoothing: float, damping: float) -> FloatArray:
    """Normal scores ``(n_scenarios, n_leads)``, smoothed and damped."""
    return along_leads(scores, smoothing) - damping * scores.mean(axis=1, keepdims=True)


def fit_path_shape(paths: Paths, measured: FloatArray, weights: FloatArray) -> tuple[float, float]:
    """The smoothing and the damping. `measured` may have NaN."""

    def smoothing_for(damping: float) -> float:
        return match_roughness(lambda smoothing: paths(smoothing, damping), measured, weights)

    smoothing = smoothing_for(0.0)
    damping = _match_sums(partial(paths, smoothing), measured, weights) if smoothing else 0.0
    return (smoothing_for(damping) if damping else smoothing), damping


def _match_sums(
    paths: Callable[[float], FloatArray], measured: FloatArray, weights: FloatArray
) -> float:
    """The damping at which the paths' sums lie as far from their median as the measured ones."""
    observed, known = np.nansum(measured, axis=1), ~np.isnan(measured)[:, np.newaxis]
    excesses: list[float] = []
    for damping in _DAMPINGS:
        sums = (paths(damping) * known).sum(axis=2)
        median = np.median(sums, axis=1)
        expected = np.abs(sums - median[:, np.newaxis]).mean(axis=1)
        excesses.append(weights @ (expected - np.abs(observed - median)))
        if excesses[-1] <= 0:
            break
    return float(np.interp(0, excesses[::-1], _DAMPINGS[: len(excesses)][::-1]))
