"""Allocating wrappers of the kernels for CDFs that are polylines."""

import numpy as np

from skprob._kernels import polyline
from skprob._validation import FloatArray, IntArray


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
