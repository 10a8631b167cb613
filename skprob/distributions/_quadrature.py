"""Moments and the CRPS from a CDF that is smooth between two ends, by Gauss's rule.

A CDF maps ``(n, k)`` to ``(n, k)``. Ends and observations are columns, ``(n, 1)``.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from skprob._data.validation import FloatArray

Function = Callable[[FloatArray], FloatArray]
N_NODES = 32


@cache
def gauss_rule(n_nodes: int) -> tuple[FloatArray, FloatArray]:
    """Gauss-Legendre points on (0, 1), and their weights."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


def integrate(function: Function, start: FloatArray, end: FloatArray) -> FloatArray:
    """Each row's integral, as a column."""
    nodes, weights = gauss_rule(N_NODES)
    heights = function(start + (end - start) * nodes)
    return (end - start) * (heights * weights).sum(axis=1, keepdims=True)


def mean(cdf: Function, start: FloatArray, end: FloatArray) -> FloatArray:
    """The expected value."""
    return start + integrate(lambda t: 1 - cdf(t), start, end)


def variance(cdf: Function, start: FloatArray, end: FloatArray) -> FloatArray:
    """The variance."""
    centre = mean(cdf, start, end)
    below = integrate(lambda t: (centre - t) * cdf(t), start, centre)
    return 2 * (below + integrate(lambda t: (t - centre) * (1 - cdf(t)), centre, end))


def crps(cdf: Function, start: FloatArray, end: FloatArray, y: FloatArray) -> FloatArray:
    """The integral of the squared difference between the CDF and a step at `y`."""
    inside = np.clip(y, start, end)
    below = integrate(lambda t: cdf(t) ** 2, start, inside)
    return np.abs(y - inside) + below + integrate(lambda t: (1 - cdf(t)) ** 2, inside, end)
