"""CDFs that are polylines: their moments, and allocating wrappers of their kernels."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from skprob._kernels import polyline

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.intp]

# Three Gauss-Legendre points on (0, 1), with their weights: exact up to the fifth degree.
GAUSS = [(0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18)]


def search(knots: FloatArray, points: FloatArray, strict: bool) -> IntArray:
    """How many of each row's sorted knots lie at or (if `strict`) strictly below its points."""
    counts = np.empty(points.shape, dtype=np.intp)
    polyline.search(knots, points, strict, counts)
    return counts


def interpolate(x: FloatArray, p: FloatArray, points: FloatArray, strict: bool) -> FloatArray:
    """Each row's polyline at its points: the top of a jump, or its foot if `strict`."""
    heights = np.empty(points.shape)
    polyline.interpolate(x, p, points, strict, heights)
    return heights


def interpolate_shared(x: FloatArray, p: FloatArray, points: FloatArray) -> FloatArray:
    """The strict `interpolate` where all rows share the flat `x` and `points`: one search does."""
    start = np.maximum(np.searchsorted(x, points) - 1, 0)
    width = x[start + 1] - x[start]
    share = np.divide(points - x[start], width, out=np.zeros(len(points)), where=width > 0)
    heights = np.empty((len(p), len(points)))
    polyline.read_off(p, start, share, heights)
    return heights


def add(
    first: tuple[FloatArray, FloatArray], second: tuple[FloatArray, FloatArray]
) -> tuple[FloatArray, FloatArray]:
    """The sum of two polylines."""
    x, p = np.empty((2, len(first[0]), first[0].shape[1] + second[0].shape[1]))
    polyline.add(*first, *second, x, p)
    return x, p


def crps(x: FloatArray, p: FloatArray, y: FloatArray) -> FloatArray:
    """The CRPS of each row."""
    scores = np.empty(len(y))
    polyline.crps(x, p, y, scores)
    return scores


def mean(x: FloatArray, p: FloatArray) -> FloatArray:
    """The expected value of each row."""
    # Measured from the first knot, so that a point mass comes out exactly.
    offset = x - x[:, :1]
    return x[:, 0] + _average((offset[:, :-1] + offset[:, 1:]) / 2, p)


def variance(x: FloatArray, p: FloatArray) -> FloatArray:
    """The variance of each row."""
    offset = x - mean(x, p)[:, np.newaxis]
    start, end = offset[:, :-1], offset[:, 1:]
    return _average((start**2 + start * end + end**2) / 3, p)


def _average(per_segment: FloatArray, p: FloatArray) -> FloatArray:
    # Not a matrix product, whose rounding depends on how many rows there are.
    return (per_segment * np.diff(p)).sum(axis=1)
