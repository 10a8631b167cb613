"""The weights of a soft gating ensemble, and its loss with the gradient in the six etas.

Members are ordered by weather model, and those of model g are `starts[g]:starts[g + 1]`. A column
of log errors has one for each member, measured from the best of its weather model, and then one
for each weather model, measured from the best model. ABSENT marks what is absent.

The global and lead time errors, `shared[0, :, situation[row]]` and `shared[1, ...]`, are the same
for many rows; `local[:, row]` is a row's own. `eta[aspect]` holds the weather eta and the power eta
of these three aspects. Rows are the last axis, so that the loops of `loss` over them vectorise.
"""

from libc.math cimport INFINITY, M_LN2, M_LOG2E, exp, log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np

cdef extern from "dispatch.h":
    ctypedef void wide_void "WIDE void"

cpdef enum Form:
    SQUARED
    PINBALL
    QUADRATIC

cdef enum:
    BLOCK = 256

# Finite, so that zero times it is zero.
cdef double FAR = 1e300
ABSENT = FAR


cdef void add_log_factor(
    const double[:, ::1] errors, Py_ssize_t at, const Py_ssize_t[::1] starts, const double* eta,
    double* logs, double* slopes,
) noexcept nogil:
    """Add the log of one aspect's two factors to `logs`, and set its `slopes` in the two etas.

    Terms common to all members are left out, as they cancel when the weights are normalised.
    The power factors are scaled to average 1, so that a model with more members is not punished.
    """
    cdef Py_ssize_t g, j, m = starts[starts.shape[0] - 1]
    cdef double share, total, mean, count, offset
    for g in range(starts.shape[0] - 1):
        total = mean = count = 0
        for j in range(starts[g], starts[g + 1]):
            if errors[j, at] < FAR:
                share = exp(-eta[1] * errors[j, at])
                total += share
                mean += share * errors[j, at]
                count += 1
        offset = log(count / total) - eta[0] * errors[m + g, at] if count else 0
        for j in range(starts[g], starts[g + 1]):
            if errors[j, at] < FAR:
                logs[j] += offset - eta[1] * errors[j, at]
                slopes[j], slopes[m + j] = -errors[m + g, at], mean / total - errors[j, at]
            else:
                logs[j], slopes[j], slopes[m + j] = -INFINITY, 0, 0


cdef void softmax(double* w, Py_ssize_t m) noexcept nogil:
    cdef Py_ssize_t j
    cdef double top = -INFINITY, total = 0
    for j in range(m):
        top = max(top, w[j])
    for j in range(m):
        w[j] = exp(w[j] - top) if w[j] > -INFINITY else 0
        total += w[j]
    for j in range(m):
        w[j] /= max(total, 1)


def shared_factors(
    const double[:, :, ::1] shared, const Py_ssize_t[::1] starts, const double[:, ::1] eta,
    double[:, ::1] logs, double[:, :, ::1] slopes,
):
    """Add each situation's four shared log factors to `logs`; `slopes` is (situation, eta, m)."""
    cdef const double[:, ::1] overall = shared[0], lead = shared[1]
    cdef Py_ssize_t i
    with nogil:
        for i in range(logs.shape[0]):
            add_log_factor(overall, i, starts, &eta[0, 0], &logs[i, 0], &slopes[i, 0, 0])
            add_log_factor(lead, i, starts, &eta[1, 0], &logs[i, 0], &slopes[i, 2, 0])


def weights(
    const double[:, ::1] local, Py_ssize_t first, const Py_ssize_t[::1] starts,
    const double[:, ::1] eta, double[:, ::1] logs,
):
    """Turn the shared `logs` of the rows from `first` on into weights; zeros with no member."""
    cdef double[::1] unused = np.empty(2 * logs.shape[1])
    cdef Py_ssize_t i
    with nogil:
        for i in range(logs.shape[0]):
            add_log_factor(local, first + i, starts, &eta[2, 0], &logs[i, 0], &unused[0])
            softmax(&logs[i, 0], logs.shape[1])


cdef wide_void block_loss(
    Form form, const double[:, :, ::1] terms, Py_ssize_t row, Py_ssize_t n, const double* levels,
    const double* w, double* losses, double* slopes,
) noexcept nogil:
    """The losses of `n` rows under the weights `w`, (m, BLOCK), and their slopes in the weights."""
    cdef Py_ssize_t i, j, k, m = terms.shape[1]
    cdef double[BLOCK] pooled
    cdef double[BLOCK] pull
    cdef const double* term
    cdef double level
    for i in range(n):
        losses[i] = 0
    for k in range(terms.shape[0]):
        for i in range(n):
            pooled[i] = 0
        for j in range(m):
            term = &terms[k, j, row]
            for i in range(n):
                pooled[i] += term[i] * w[j * BLOCK + i]
        if form == QUADRATIC:
            for i in range(n):
                losses[i] += w[k * BLOCK + i] * pooled[i]
                slopes[k * BLOCK + i] = 2 * pooled[i]
            continue
        if form == SQUARED:
            for i in range(n):
                pull[i] = 2 * pooled[i]
                losses[i] += pooled[i] * pooled[i]
        else:
            level = levels[k]
            for i in range(n):
                pull[i] = (1.0 if pooled[i] > 0 else 0.0) - level
                losses[i] += pull[i] * pooled[i]
        for j in range(m):
            term = &terms[k, j, row]
            for i in range(n):
                slopes[j * BLOCK + i] = pull[i] * term[i] + (slopes[j * BLOCK + i] if k else 0)


cdef wide_void block_decay(const double* x, Py_ssize_t n, double eta, double* out) noexcept nogil:
    """exp(-eta * x) for x from zero up, and zero for what is absent, even at eta 0.

    Unlike the C library's, this exponential is vectorised. It is right to the last few bits.
    """
    cdef double rate = -M_LOG2E * max(eta, 1e4 / FAR), power, shifted, r, square, even, odd
    # Adding it rounds to a whole number, and leaves that as a float's exponent in the low bits.
    cdef double shift = 6755399441055744.0 + 1023
    cdef uint64_t bits
    cdef Py_ssize_t i
    for i in range(n):
        power = max(rate * x[i], -1023.0)
        shifted = power + shift
        r = (power - (shifted - shift)) * M_LN2
        memcpy(&bits, &shifted, 8)
        bits <<= 52
        memcpy(&shifted, &bits, 8)
        # Pade's fraction of the sixth degree.
        square = r * r
        even = 665280 + square * (75600 + square * (840 + square))
        odd = r * (332640 + square * (10080 + square * 42))
        out[i] = shifted * ((even + odd) / (even - odd))


cdef wide_void add_up(
    const double[:, ::1] local, Py_ssize_t first, Py_ssize_t stop, const double[:, ::1] eta,
    const Py_ssize_t[::1] situation, const double[:, ::1] priors, const Py_ssize_t[::1] starts,
    Form form, const double[:, :, ::1] terms, const double[::1] levels,
    const double[::1] row_weights, double[:, ::1] pulls, double* w, double* sums,
) noexcept nogil:
    """Put the results of `loss` in `sums`. `w` is room to work in."""
    cdef Py_ssize_t m = terms.shape[1], n_models = starts.shape[0] - 1
    cdef Py_ssize_t block, row, n, g, j, i
    cdef double* slopes = w + m * BLOCK
    cdef double* means = slopes + m * BLOCK
    cdef double[BLOCK] scale, total, losses, model_decay, model_pull
    cdef double[BLOCK] value, by_weather, by_power
    cdef const double* x
    cdef double* decay
    cdef double* pull
    # Keeps sharp factors that disagree from leaving a row with no weight at all.
    cdef double least = 1e-100
    # Each loss is homogeneous in the weights, so its mean slope is this times itself (Euler).
    cdef double degree = 1 if form == PINBALL else 2
    for i in range(BLOCK):
        value[i] = by_weather[i] = by_power[i] = 0
    for block in range((stop - first + BLOCK - 1) // BLOCK):
        row = first + block * BLOCK
        n = min(<Py_ssize_t> BLOCK, stop - row)
        for i in range(n):
            total[i] = 0
        for g in range(n_models):
            for i in range(n):
                scale[i], means[g * BLOCK + i] = least, 0
            for j in range(starts[g], starts[g + 1]):
                x, decay = &local[j, row], w + j * BLOCK
                block_decay(x, n, eta[2, 1], decay)
                for i in range(n):
                    scale[i] += decay[i]
                    means[g * BLOCK + i] += decay[i] * x[i]
            block_decay(&local[m + g, row], n, eta[2, 0], model_decay)
            for i in range(n):
                scale[i] = 1 / scale[i]
                means[g * BLOCK + i] *= scale[i]
                scale[i] *= model_decay[i] + least
            for j in range(starts[g], starts[g + 1]):
                x, decay = &priors[j, 0], w + j * BLOCK
                for i in range(n):
                    decay[i] = (decay[i] + least) * scale[i] * x[situation[row + i]]
                    total[i] += decay[i]
        for i in range(n):
            total[i] = 1 / total[i]
        for j in range(m):
            for i in range(n):
                w[j * BLOCK + i] *= total[i]

        block_loss(form, terms, row, n, &levels[0], w, losses, slopes)
        for i in range(n):
            scale[i] = row_weights[row + i]
            value[i] += scale[i] * losses[i]
            losses[i] *= degree
        for g in range(n_models):
            for i in range(n):
                model_pull[i] = 0
            for j in range(starts[g], starts[g + 1]):
                x = &local[j, row]
                for i in range(n):
                    total[i] = scale[i] * w[j * BLOCK + i] * (slopes[j * BLOCK + i] - losses[i])
                    model_pull[i] += total[i]
                    by_power[i] -= total[i] * x[i]
                pull = &pulls[j, 0]
                for i in range(n):
                    pull[situation[row + i]] += total[i]
            for i in range(n):
                by_weather[i] -= model_pull[i] * local[m + g, row + i]
                by_power[i] += model_pull[i] * means[g * BLOCK + i]
    for i in range(1, BLOCK):
        value[0] += value[i]
        by_weather[0] += by_weather[i]
        by_power[0] += by_power[i]
    sums[0], sums[1], sums[2] = value[0], by_weather[0], by_power[0]


def loss(
    const double[:, ::1] local, Py_ssize_t first, Py_ssize_t stop, const double[:, ::1] eta,
    const Py_ssize_t[::1] situation, const double[:, ::1] priors, const Py_ssize_t[::1] starts,
    Form form, const double[:, :, ::1] terms, const double[::1] levels,
    const double[::1] row_weights, double[:, ::1] pulls,
):
    """The weighted loss of the rows `first:stop`, and its slopes in the two local etas.

    `priors`, (m, situation), is the product of the shared factors and of the count of members in
    the weather model; the loss's slope in its log is added to `pulls`. With
    r = terms[:, :, row] @ w, a row's loss is r @ r, the sum of the pinball losses of quantiles
    that are too high by r, or w @ r for symmetric terms.
    """
    cdef double[::1] room = np.zeros((2 * terms.shape[1] + starts.shape[0]) * BLOCK)
    cdef double[3] sums
    with nogil:
        add_up(
            local, first, stop, eta, situation, priors, starts, form, terms, levels, row_weights,
            pulls, &room[0], sums,
        )
    return sums[0], sums[1], sums[2]
