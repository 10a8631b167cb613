"""What boosting needs from its losses. A residual is the target minus the forecast.

A descent is minus the loss's derivative. A curvature is that of the parabola which has this
descent and is lowest at the target: far misses have little, and so take long steps.
"""

import numpy as np

from libc.math cimport fabs

cdef extern from "dispatch.h":
    pass

cdef extern from * nogil:
    """
    WIDE static void huber_rows(
        const double *__restrict residuals, const double *__restrict weights, ptrdiff_t n,
        double threshold, double *__restrict descents, double *__restrict curvatures
    ) {
        for (ptrdiff_t row = 0; row < n; row++) {
            const double size = fabs(residuals[row]);
            curvatures[row] = weights[row] * threshold / (threshold > size ? threshold : size);
            descents[row] = curvatures[row] * residuals[row];
        }
    }
    """
    void huber_rows(const double*, const double*, Py_ssize_t, double, double*, double*)


def huber_descents(
    const double[::1] residuals,
    const double[::1] weights,
    double threshold,
    double[::1] descents,
    double[::1] curvatures,
):
    """The Huber loss is quadratic up to `threshold`, and straight beyond."""
    cdef Py_ssize_t n_rows = residuals.shape[0]
    with nogil:
        huber_rows(&residuals[0], &weights[0], n_rows, threshold, &descents[0], &curvatures[0])


def pinball_descents(
    const double[::1] residuals,
    const double[::1] weights,
    double level,
    double nearest,
    double[::1] descents,
    double[::1] curvatures,
):
    """A residual smaller than `nearest` counts as that large, to keep its curvature finite."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(residuals.shape[0]):
            descents[row] = weights[row] * (level - <double>(residuals[row] <= 0))
            curvatures[row] = weights[row] * nearest / max(fabs(residuals[row]), nearest)


cdef struct Weighted:
    double value
    double weight


cdef double select(Weighted* items, Py_ssize_t n_items, double wanted) noexcept nogil:
    """The smallest value with at least the weight `wanted` at or below it. Reorders `items`."""
    cdef Py_ssize_t k, n_below, n_up_to
    cdef double pivot, below, up_to
    cdef Weighted item
    while True:
        pivot = items[n_items // 2].value
        n_below, below = 0, 0
        for k in range(n_items):
            item = items[k]
            items[k] = items[n_below]
            items[n_below] = item
            below += item.weight * (item.value < pivot)
            n_below += item.value < pivot
        if n_below and below >= wanted:
            n_items = n_below
            continue
        n_up_to, up_to = n_below, below
        for k in range(n_below, n_items):
            if not items[k].value > pivot:
                up_to += items[k].weight
                items[k] = items[n_up_to]
                n_up_to += 1
        if up_to >= wanted or n_up_to == n_items:
            return pivot
        items, n_items, wanted = items + n_up_to, n_items - n_up_to, wanted - up_to


def leaf_quantiles(
    const double[::1] residuals,
    const double[::1] weights,
    const int[::1] leaves,
    double level,
    double[::1] out,
):
    """Set out[leaf] to the weighted quantile of its residuals, or to zero if it has no weight."""
    cdef double[:, ::1] memory = np.empty((residuals.shape[0] + 1, 2))
    cdef Weighted* items = <Weighted*>&memory[0, 0]
    cdef Py_ssize_t[::1] stops = np.zeros(out.shape[0] + 1, np.intp)
    cdef Py_ssize_t row, leaf, start = 0
    cdef double total
    with nogil:
        for row in range(residuals.shape[0]):
            stops[leaves[row] + 1] += weights[row] > 0
        for leaf in range(out.shape[0]):
            stops[leaf + 1] += stops[leaf]
        for row in range(residuals.shape[0]):
            if weights[row] > 0:
                items[stops[leaves[row]]] = Weighted(residuals[row], weights[row])
                stops[leaves[row]] += 1
        for leaf in range(out.shape[0]):
            total = 0
            for row in range(start, stops[leaf]):
                total += items[row].weight
            # Just short of the level, so that rounding does not decide between two values.
            total *= level * (1 - 1e-10)
            out[leaf] = select(items + start, stops[leaf] - start, total) if total > 0 else 0
            start = stops[leaf]
