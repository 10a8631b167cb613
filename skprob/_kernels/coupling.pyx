"""Ensemble copula coupling: new quantiles, dealt out to scenarios in their old order."""


cdef void deal_row(
    const double[::1] knots, const Py_ssize_t[::1] segment, const double[::1] share,
    const long long[::1] order, long long mask, double[::1] out,
) noexcept nogil:
    cdef Py_ssize_t rank
    cdef double low, high
    for rank in range(order.shape[0]):
        low, high = knots[segment[rank]], knots[segment[rank] + 1]
        out[order[rank] & mask] = min(low + share[rank] * (high - low), high)


def deal(
    const double[:, ::1] knots, const Py_ssize_t[::1] segment, const double[::1] share,
    const long long[:, ::1] order, long long mask, double[:, ::1] out,
):
    """Give the scenario ``order[row, rank] & mask`` the value of its rank.

    That lies `share[rank]` of the way from the row's knot `segment[rank]` to the next.
    """
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0]):
            deal_row(knots[row], segment, share, order[row], mask, out[row])
