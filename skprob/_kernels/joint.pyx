"""Scores of scenarios. `paths` is (rows, outputs, scenarios), so that inner loops vectorise."""

import numpy as np

from libc.math cimport fabs, isnan, pow, sqrt


cdef inline double distances_to(
    const double* x, Py_ssize_t d, Py_ssize_t m, Py_ssize_t count,
    const double* point, Py_ssize_t stride, double* squares,
) noexcept nogil:
    """The summed distances from a point to the first `count` of `m` scenarios."""
    cdef Py_ssize_t j, k, group
    cdef double p0, p1, p2, p3, total = 0
    cdef const double* first
    for j in range(count):
        squares[j] = 0
    # Four outputs a pass, so that arithmetic outweighs loading and storing the squares.
    for group in range(d // 4):
        k = 4 * group
        first = x + k * m
        p0, p1 = point[k * stride], point[(k + 1) * stride]
        p2, p3 = point[(k + 2) * stride], point[(k + 3) * stride]
        for j in range(count):
            squares[j] += (square(first[j] - p0) + square(first[m + j] - p1)) + (
                square(first[2 * m + j] - p2) + square(first[3 * m + j] - p3)
            )
    for k in range(d - d % 4, d):
        p0 = point[k * stride]
        for j in range(count):
            squares[j] += square(x[k * m + j] - p0)
    for j in range(count):
        total += sqrt(squares[j])
    return total


cdef inline double square(double value) noexcept nogil:
    return value * value


cdef double energy_row(
    const double* x, const double* y, Py_ssize_t d, Py_ssize_t m, bint fair, double* scratch
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double spread = 0
    for i in range(1, m):
        spread += distances_to(x, d, m, i, x + i, m, scratch)
    return (distances_to(x, d, m, m, y, 1, scratch) - spread / (m - fair)) / m


cdef inline double mean_power(
    const double* a, const double* b, Py_ssize_t m, double power
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double total = 0
    if power == 0.5:
        for i in range(m):
            total += sqrt(fabs(a[i] - b[i]))
    elif power == 1:
        for i in range(m):
            total += fabs(a[i] - b[i])
    else:
        for i in range(m):
            total += pow(fabs(a[i] - b[i]), power)
    return total / m


cdef double variogram_row(
    const double* x, const double* y, const double* weights, Py_ssize_t d, Py_ssize_t m,
    double power,
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double gap, weight, total = 0
    for i in range(d):
        for j in range(i):
            weight = weights[i * d + j] + weights[j * d + i]
            if weight > 0 and not isnan(y[i] - y[j]):
                gap = mean_power(y + i, y + j, 1, power)
                gap -= mean_power(x + i * m, x + j * m, m, power)
                total += weight * gap * gap
    return total


def energy(const double[:, :, ::1] paths, const double[:, ::1] y, bint fair, double[::1] out):
    """E|X - y| - E|X - X'| / 2; `fair` leaves out the pairs of a scenario with itself."""
    cdef Py_ssize_t row, d = paths.shape[1], m = paths.shape[2]
    cdef double[::1] scratch = np.empty(m)
    with nogil:
        for row in range(out.shape[0]):
            out[row] = energy_row(&paths[row, 0, 0], &y[row, 0], d, m, fair, &scratch[0])


def variogram(
    const double[:, :, ::1] paths, const double[:, ::1] y, const double[:, ::1] weights,
    double power, double[::1] out,
):
    """The variogram score over the ordered pairs of outputs whose `y` is not NaN."""
    cdef Py_ssize_t row, d = paths.shape[1], m = paths.shape[2]
    with nogil:
        for row in range(out.shape[0]):
            out[row] = variogram_row(&paths[row, 0, 0], &y[row, 0], &weights[0, 0], d, m, power)
