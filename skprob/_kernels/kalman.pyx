"""The Kalman filter of regression coefficients that follow a random walk."""

import numpy as np


cdef void update(
    const double[:] basis,
    double error,
    double weight,
    double diffusion,
    double[::1] state,
    double[:, ::1] covariance,
    double[::1] gain,
) noexcept nogil:
    cdef Py_ssize_t i, j, size = state.shape[0]
    cdef double variance = 1 / weight, surprise = error
    for i in range(size):
        covariance[i, i] += diffusion
        gain[i] = 0
        for j in range(size):
            gain[i] += covariance[i, j] * basis[j]
        variance += basis[i] * gain[i]
        surprise -= basis[i] * state[i]
    for i in range(size):
        state[i] += gain[i] * surprise / variance
        for j in range(size):
            covariance[i, j] -= gain[i] * gain[j] / variance


def run(
    const double[:, :] basis,
    const double[:] errors,
    const double[:] weights,
    const double[:] diffusion,
    double[::1] state,
    double[:, ::1] covariance,
    double[:, ::1] out,
):
    """Update `state` and `covariance` in place, and write the state after each row to `out`.

    A row's noise has the variance 1 / weight, and the walk's step before it `diffusion`.
    """
    cdef Py_ssize_t row, i
    cdef double[::1] gain = np.empty(state.shape[0])
    with nogil:
        for row in range(out.shape[0]):
            update(basis[row], errors[row], weights[row], diffusion[row], state, covariance, gain)
            for i in range(state.shape[0]):
                out[row, i] = state[i]
