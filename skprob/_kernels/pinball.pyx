"""The pinball loss."""


cdef double mean_loss_row(
    const double[:, :] quantiles, const double[:] levels, Py_ssize_t row, double y
) noexcept nogil:
    cdef Py_ssize_t j
    cdef double error, total = 0
    for j in range(levels.shape[0]):
        error = y - quantiles[row, j]
        total += max(levels[j] * error, (levels[j] - 1) * error)
    return total / levels.shape[0]


def mean_loss(
    const double[:, :] quantiles, const double[:] levels, const double[:] y, double[::1] out
):
    """Each row's pinball loss, averaged over the levels."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0]):
            out[row] = mean_loss_row(quantiles, levels, row, y[row])
