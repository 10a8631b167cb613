"""The tails of a forecaster that gives quantiles at fixed levels."""

import numpy as np

from skprob._data.validation import Bounds, FloatArray, check_bounds, find_support
from skprob.distributions import Quantiles


def outermost(n_levels: int) -> np.ndarray:
    """The positions of the levels that tails depend on: two at each end."""
    return np.unique(np.clip([0, 1, n_levels - 2, n_levels - 1], 0, n_levels - 1))


def learn_tails(
    values: FloatArray, levels: FloatArray, bounds: Bounds, y: FloatArray, weights: FloatArray
) -> FloatArray:
    """The `tails` of `Quantiles`, from the quantiles of the training rows."""
    scales = Quantiles(values, levels, bounds).fit_tails(y, weights)
    # No bound would keep an exponential tail from passing a point mass, such as zero power.
    scales[np.isinf(check_bounds(bounds)) & np.isfinite(find_support(y, bounds))] = np.inf
    return scales
