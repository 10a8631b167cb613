"""The weights of a soft gating ensemble, and its loss with the gradient in the six etas.

Members are ordered by weather model, and those of model g are `starts[g]:starts[g + 1]`. A row of
log errors has one for each member, measured from the best of its weather model, and then one for
each weather model, measured from the best model. Infinity marks what is absent.

The global and lead time errors, `shared[situation[row], 0]` and `[..., 1]`, are the same for many
rows; `local[row]` is a row's own. `eta[aspect]` holds the weather eta and the power eta of these
three aspects, in that order.
"""

from libc.math cimport INFINITY, exp, log

import numpy as np

cpdef enum Form:
    SQUARED
    PINBALL
    QUADRATIC


cdef struct Layout:
    Py_ssize_t n_members
    Py_ssize_t n_models
    const Py_ssize_t* starts


cdef inline Layout layout_of(const Py_ssize_t[::1] starts) noexcept nogil:
    return Layout(starts[starts.shape[0] - 1], starts.shape[0] - 1, &starts[0])


cdef inline double decay(double eta, double log_error) noexcept nogil:
    return exp(-eta * log_error) if log_error > 0 else 1


cdef inline void factor_row(
    Layout layout, const double* x, const double* eta, double* out
) noexcept nogil:
    """One aspect's weather factor times its power factor, then its log's slope in each eta.

    Terms common to all members are left out, as they cancel when the weights are normalised.
    """
    cdef Py_ssize_t g, j, m = layout.n_members
    cdef double share, total, mean, count, scale
    for g in range(layout.n_models):
        total = mean = count = 0
        for j in range(layout.starts[g], layout.starts[g + 1]):
            out[j] = out[m + j] = out[2 * m + j] = 0
            if x[j] < INFINITY:
                out[j] = share = decay(eta[1], x[j])
                out[2 * m + j] = -x[j]
                total += share
                mean += share * x[j]
                count += 1
        if count:
            total = 1 / total
            mean *= total
            scale = decay(eta[0], x[m + g]) * count * total
            for j in range(layout.starts[g], layout.starts[g + 1]):
                out[j] *= scale
                out[m + j] = -x[m + g]
                out[2 * m + j] += mean


cdef void add_log_factor(
    Layout layout, const double* x, const double* eta, double* out
) noexcept nogil:
    cdef Py_ssize_t g, j
    cdef double total, count, offset
    for g in range(layout.n_models):
        total = count = 0
        for j in range(layout.starts[g], layout.starts[g + 1]):
            if x[j] < INFINITY:
                total += decay(eta[1], x[j])
                count += 1
        offset = log(count / total) - eta[0] * x[layout.n_members + g] if count else 0
        for j in range(layout.starts[g], layout.starts[g + 1]):
            out[j] += offset - eta[1] * x[j] if x[j] < INFINITY else -INFINITY


cdef void weights_row(
    Layout layout, const double* shared, const double* local, const double* eta, double* w
) noexcept nogil:
    """In logs, so that no eta is too large. A row with no member gets zeros."""
    cdef Py_ssize_t j, m = layout.n_members
    cdef double top = -INFINITY, total = 0
    for j in range(m):
        w[j] = 0
    add_log_factor(layout, shared, eta, w)
    add_log_factor(layout, shared + m + layout.n_models, eta + 2, w)
    add_log_factor(layout, local, eta + 4, w)
    for j in range(m):
        top = max(top, w[j])
    for j in range(m):
        w[j] = exp(w[j] - top) if w[j] > -INFINITY else 0
        total += w[j]
    for j in range(m):
        w[j] /= max(total, 1)


cdef inline double loss_row(
    Form form, const double* terms, Py_ssize_t n_terms, const double* levels, Py_ssize_t m,
    const double* w, double* slope,
) noexcept nogil:
    """The loss under the weights `w`, and its slope in each of them."""
    cdef Py_ssize_t j, k
    cdef double pooled, pull, total = 0
    for j in range(m):
        slope[j] = 0
    for k in range(n_terms):
        pooled = 0
        for j in range(m):
            pooled += terms[j] * w[j]
        if form == QUADRATIC:
            total += w[k] * pooled
            slope[k] = 2 * pooled
        else:
            pull = pooled if form == SQUARED else (pooled > 0) - levels[k]
            total += pull * pooled
            pull *= 2 if form == SQUARED else 1
            for j in range(m):
                slope[j] += pull * terms[j]
        terms += m
    return total


def weights(
    const double[:, :, ::1] shared, const Py_ssize_t[::1] situation, const double[:, ::1] local,
    const Py_ssize_t[::1] starts, const double[:, ::1] eta, double[:, ::1] out,
):
    """The normalised product of the six factors."""
    cdef Layout layout = layout_of(starts)
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0]):
            weights_row(
                layout, &shared[situation[row], 0, 0], &local[row, 0], &eta[0, 0], &out[row, 0]
            )


def shared_factors(
    const double[:, :, ::1] shared, const Py_ssize_t[::1] starts, const double[:, ::1] eta,
    double[:, :, ::1] out,
):
    """What `loss` needs of each situation: `out` is (n_situations, 2, 3 * n_members)."""
    cdef Layout layout = layout_of(starts)
    cdef Py_ssize_t i, aspect
    with nogil:
        for i in range(out.shape[0]):
            for aspect in range(2):
                factor_row(layout, &shared[i, aspect, 0], &eta[aspect, 0], &out[i, aspect, 0])


def loss(
    const double[:, :, ::1] shared, const double[:, :, ::1] factors,
    const Py_ssize_t[::1] situation, const double[:, ::1] local, const Py_ssize_t[::1] starts,
    const double[:, ::1] eta, Form form, const double[:, :, ::1] terms, const double[::1] levels,
    const double[::1] row_weights, double[::1] out,
):
    """The weighted sum of the rows' losses in `out[0]`, and its gradient in `out[1:7]`.

    With r = terms[row] @ w, a row's loss is r @ r, the sum of the pinball losses of quantiles
    that are too high by r, or w @ r for symmetric terms. Every row needs a member.
    """
    cdef Layout layout = layout_of(starts)
    cdef Py_ssize_t row, j, m = layout.n_members
    cdef double[::1] scratch = np.empty(5 * m)
    cdef double* own = &scratch[0]
    cdef double* w = own + 3 * m
    cdef double* slope = own + 4 * m
    cdef const double* overall
    cdef const double* lead
    cdef double total, mean, pull
    cdef double[7] sums = [0, 0, 0, 0, 0, 0, 0]
    with nogil:
        for row in range(local.shape[0]):
            overall = &factors[situation[row], 0, 0]
            lead = overall + 3 * m
            factor_row(layout, &local[row, 0], &eta[2, 0], own)
            total = 0
            for j in range(m):
                w[j] = overall[j] * lead[j] * own[j]
                total += w[j]
            if total > 1e-250:
                total = 1 / total
                for j in range(m):
                    w[j] *= total
            else:  # sharp factors that disagree have underflowed
                weights_row(layout, &shared[situation[row], 0, 0], &local[row, 0], &eta[0, 0], w)
            total = loss_row(form, &terms[row, 0, 0], terms.shape[1], &levels[0], m, w, slope)
            sums[0] += row_weights[row] * total
            # The mean slope, by Euler's theorem: each loss is homogeneous in the weights.
            mean = total if form == PINBALL else 2 * total
            for j in range(m):
                pull = row_weights[row] * w[j] * (slope[j] - mean)
                sums[1] += pull * overall[m + j]
                sums[2] += pull * overall[2 * m + j]
                sums[3] += pull * lead[m + j]
                sums[4] += pull * lead[2 * m + j]
                sums[5] += pull * own[m + j]
                sums[6] += pull * own[2 * m + j]
        for j in range(7):
            out[j] = sums[j]
