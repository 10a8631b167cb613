"""CDFs that lie between the rows of a table of quantiles, read without being built.

All are polylines through the same `levels`, which rise from 0 to 1. The `position` 2.25 stands for
the table's row 2 and a quarter of the way to row 3.
"""

cdef struct Blend:
    const double* low
    const double* high
    double share


cdef inline Blend blend(const double[:, ::1] table, double position) noexcept nogil:
    cdef Py_ssize_t last = table.shape[0] - 1
    cdef Py_ssize_t below = <Py_ssize_t>position if 0 <= position < last else last
    return Blend(&table[below, 0], &table[min(below + 1, last), 0], position - below)


cdef inline double knot(Blend line, Py_ssize_t j) noexcept nogil:
    # Written as a start plus a step, equal values stay exactly equal.
    return line.low[j] + line.share * (line.high[j] - line.low[j])


def ppf(
    const double[:, ::1] table,
    const double[::1] levels,
    const double[::1] positions,
    const double[:, :] wanted,
    double[:, ::1] out,
):
    """Each row's quantiles at its `wanted` levels. Quickest if those rise."""
    cdef Py_ssize_t row, k, end, last = levels.shape[0] - 1
    cdef double level, low, high
    cdef Blend line
    with nogil:
        for row in range(out.shape[0]):
            line, end = blend(table, positions[row]), 1
            for k in range(out.shape[1]):
                level = wanted[row, k]
                # A step without a branch is mostly enough.
                end += (end < last) & (levels[end] < level)
                while end < last and levels[end] < level:
                    end += 1
                while end > 1 and levels[end - 1] >= level:
                    end -= 1
                low, high = knot(line, end - 1), knot(line, end)
                level = (level - levels[end - 1]) / (levels[end] - levels[end - 1])
                out[row, k] = min(low + level * (high - low), high)


def cdf(
    const double[:, ::1] table,
    const double[::1] levels,
    const double[::1] positions,
    const double[::1] y,
    bint strict,
    double[::1] out,
):
    """Each row's probability of a value up to its `y`, or if `strict` of one below it."""
    cdef Py_ssize_t row, end, half, n_left, n_knots = levels.shape[0]
    cdef double value, low, share
    cdef Blend line
    with nogil:
        for row in range(out.shape[0]):
            line, end, n_left = blend(table, positions[row]), 0, n_knots + 1
            while n_left > 1:
                half = n_left >> 1
                value = knot(line, end + half - 1)
                end += half * (value < y[row] if strict else value <= y[row])
                n_left -= half
            if end == 0 or end == n_knots:
                out[row] = end > 0
                continue
            low = knot(line, end - 1)
            share = (y[row] - low) / (knot(line, end) - low)
            out[row] = levels[end - 1] + share * (levels[end] - levels[end - 1])
