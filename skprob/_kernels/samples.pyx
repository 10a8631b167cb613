"""CRPS of ensembles whose members are sorted in each row, with absent (NaN) members last."""

from libc.math cimport NAN, fabs, isnan


cdef double crps_row(const double* x, Py_ssize_t m, double y, bint fair) noexcept nogil:
    while m > 0 and isnan(x[m - 1]):
        m -= 1
    if m - fair < 1:
        return NAN
    # Pairing the i-th smallest with the i-th largest halves the chain of additions.
    cdef Py_ssize_t i
    cdef double error = 0, spread = 0, ranks_apart = m - 1
    for i in range(m // 2):
        error += fabs(x[i] - y) + fabs(x[m - 1 - i] - y)
        spread += ranks_apart * (x[m - 1 - i] - x[i])
        ranks_apart -= 2
    if m % 2:
        error += fabs(x[m // 2] - y)
    return (error - spread / (m - fair)) / m


cdef double weighted_crps_row(
    const double* x, const double* w, Py_ssize_t m, double y, bint fair
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double error = 0, spread = 0, below = 0, unlike_pairs = 0
    for i in range(m):
        if w[i] > 0:
            error += w[i] * fabs(x[i] - y)
            spread += w[i] * (x[i] - y) * (2 * below + w[i] - 1)
            unlike_pairs += 2 * w[i] * below
            below += w[i]
    if fair:
        return error - spread / unlike_pairs if unlike_pairs > 0 else NAN
    return error - spread


def crps(const double[:, ::1] members, const double[:] y, bint fair, double[::1] out):
    """E|X - y| - E|X - X'| / 2; `fair` leaves out the pairs of a member with itself."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0]):
            out[row] = crps_row(&members[row, 0], members.shape[1], y[row], fair)


def weighted_crps(
    const double[:, ::1] members, const double[:, ::1] weights, const double[:] y, bint fair,
    double[::1] out,
):
    """As `crps`, with weights that sum to 1 in each row and are 0 on absent members."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0]):
            out[row] = weighted_crps_row(
                &members[row, 0], &weights[row, 0], members.shape[1], y[row], fair
            )
