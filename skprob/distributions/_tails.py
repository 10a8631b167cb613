"""Exponential tails beyond the outermost quantiles, and the choice of their scale.

Everything here is for an upper tail; a lower one is the upper tail of the negated values.
"""

import numpy as np

from skprob._data.validation import FloatArray

# The share of a tail's probability that lies beyond each of its knots. Straight lines between
# them follow the exponential to 8 % of its scale, as far as a hundredth of the tail.
TAIL_SHARES = np.exp(-np.array([0.4, 0.8, 1.2, 1.7, 2.3, 3.0, 3.8, 4.6, 5.8, 7.0]))
_OPEN_END = 8.0  # In scales.
_FEWEST_EXCESSES = 8
_RAREST_LEVEL = 0.001
_CANDIDATES = 2 ** np.arange(-1, 3, 0.5)  # In mean excesses, which a bound keeps below the scale.


def tail_values(
    start: FloatArray, end: FloatArray, bound: float, scale: float, shares: FloatArray
) -> FloatArray:
    """The values beyond which lie `shares` of each row's tail, ``(n, n_shares)``.

    The tail begins at `start`. With an infinite scale it runs straight to `end`; otherwise it is
    exponential, truncated at `bound`.
    """
    shares = shares[:, np.newaxis]  # NumPy is far quicker with the long axis last.
    if np.isinf(scale):
        return np.minimum(start + (end - start) * (1 - shares), end).T
    with np.errstate(divide="ignore"):
        scales_out = -np.log1p((1 - shares) * np.expm1((start - bound) / scale))
    if np.isinf(bound):
        # Where the outermost quantiles tie, the quantity ends on a point mass.
        return (start + scale * np.minimum(scales_out, _OPEN_END) * (end > start)).T
    return np.where(shares > 0, np.minimum(start + scale * scales_out, bound), bound).T


def best_scale(
    start: FloatArray,
    end: FloatArray,
    bound: float,
    beyond: float,
    y: FloatArray,
    weights: FloatArray,
) -> float:
    """The scale with the least pinball loss in a tail that holds the probability `beyond`."""
    excess = np.minimum(y, bound) - start
    passed = (excess > 0) & (weights > 0)
    if not beyond or np.count_nonzero(passed) < _FEWEST_EXCESSES:
        return np.inf
    shares = np.geomspace(min(0.1, _RAREST_LEVEL / beyond), 1, 3, endpoint=False)

    # Rows that start on the bound score alike at every scale.
    free = start < bound
    inside, outside, measured, counts = start[free], end[free], y[free], weights[free]

    def loss(scale: float) -> float:
        error = measured - tail_values(inside, outside, bound, scale, shares).T
        return float((np.maximum(error, 0) @ counts - beyond * shares * (error @ counts)).sum())

    mean_excess = np.average(excess[passed], weights=weights[passed])
    return float(min([np.inf, *mean_excess * _CANDIDATES], key=loss))
