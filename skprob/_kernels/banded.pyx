"""Symmetric banded matrices, stored as `band[k, t] = A[t + k, t]`."""

from libc.math cimport sqrt


cdef void multiply_row(const double* x, const double[:, ::1] band, double* out) noexcept nogil:
    cdef Py_ssize_t lag, t, n = band.shape[1]
    for t in range(n):
        out[t] = x[t] * band[0, t]
    for lag in range(1, band.shape[0]):
        for t in range(n - lag):
            out[t] += x[t + lag] * band[lag, t]
        for t in range(n - lag):
            out[t + lag] += x[t] * band[lag, t]


cdef void scatter_row(const double* x, double weight, double[:, ::1] band) noexcept nogil:
    cdef Py_ssize_t lag, t
    for lag in range(band.shape[0]):
        for t in range(band.shape[1] - lag):
            band[lag, t] += weight * x[t] * x[t + lag]


cdef void solve_clique(
    const double[:, ::1] band, Py_ssize_t first, Py_ssize_t size, double[:, ::1] factor, double* x
) noexcept nogil:
    cdef Py_ssize_t i, j, k
    cdef double rest
    for i in range(size):
        for j in range(i + 1):
            rest = band[i - j, first + j] + (i == j)
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            factor[i, j] = sqrt(rest) if i == j else rest / factor[j, j]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            x[i] -= factor[k, i] * x[k]
        x[i] /= factor[i, i]


cdef double conditional_mean(
    const double* x, const double* mean, const double[:, ::1] band, Py_ssize_t t
) noexcept nogil:
    cdef Py_ssize_t lag
    cdef double pull = 0
    for lag in range(1, band.shape[0]):
        if t >= lag:
            pull += band[lag, t - lag] * (x[t - lag] - mean[t - lag])
        if t + lag < band.shape[1]:
            pull += band[lag, t] * (x[t + lag] - mean[t + lag])
    return mean[t] - pull / band[0, t]


cdef void add_gram(const double[:, ::1] root, double[:, ::1] band) noexcept nogil:
    cdef Py_ssize_t t, back, lag, last = root.shape[1] - 1
    for t in range(root.shape[0]):
        for back in range(min(t, last) + 1):
            for lag in range(back + 1):
                band[lag, t - back] += root[t, last - back] * root[t, last - back + lag]


def multiply(const double[:, ::1] rows, const double[:, ::1] band, double[:, ::1] out):
    """rows @ A."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(rows.shape[0]):
            multiply_row(&rows[row, 0], band, &out[row, 0])


def add_scatter(const double[:, ::1] rows, const double[:] weights, double[:, ::1] band):
    """Add each row's weighted outer product to the band."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(rows.shape[0]):
            scatter_row(&rows[row, 0], weights[row], band)


def add_precisions(const double[:, :, ::1] roots, double[:, ::1] band):
    """Add R.T @ R to the band for each root, whose row t holds the columns of R that end at t."""
    cdef Py_ssize_t draw
    with nogil:
        for draw in range(roots.shape[0]):
            add_gram(roots[draw], band)


def conditional_means(
    const double[:, ::1] x,
    const double[:, ::1] mean,
    const double[:, ::1] band,
    const Py_ssize_t[::1] rows,
    const Py_ssize_t[::1] leads,
    double[::1] out,
):
    """The mean of each x[row, lead] given the rest of its row, which has the precision A."""
    cdef Py_ssize_t i
    with nogil:
        for i in range(rows.shape[0]):
            out[i] = conditional_mean(&x[rows[i], 0], &mean[rows[i], 0], band, leads[i])


def solve_cliques(const double[:, ::1] band, double[:, ::1] work, double[:, ::1] x):
    """Turn each x[t] into inv(L.T) @ x[t], where L @ L.T is the block of I + A that ends at t.

    A block is as large as the band allows. The first ones are smaller, and use the end of x[t].
    """
    cdef Py_ssize_t t, size
    with nogil:
        for t in range(x.shape[0]):
            size = min(t + 1, x.shape[1])
            solve_clique(band, t + 1 - size, size, work, &x[t, x.shape[1] - size])
