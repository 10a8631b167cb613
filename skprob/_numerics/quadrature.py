"""Integrals by Gauss's rule."""

from functools import cache

import numpy as np

from skprob._numerics.arrays import FloatArray


@cache
def gauss_rule(n_nodes: int) -> tuple[FloatArray, FloatArray]:
    """Points on (0, 1) and their weights: exact below the degree ``2 * n_nodes``."""
    nodes, weights = np.polynomial.legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2
