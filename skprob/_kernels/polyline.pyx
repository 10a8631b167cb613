"""CDFs given as polylines: per row, sorted knots `x` with probabilities `p` rising from 0 to 1."""

from libc.math cimport INFINITY


cdef inline Py_ssize_t count_below(
    const double[:, :] knots, Py_ssize_t row, double point, bint strict
) noexcept nogil:
    # NaN knots compare false, so they count as above everything.
    cdef Py_ssize_t low = 0, high = knots.shape[1], middle
    while low < high:
        middle = (low + high) >> 1
        if (knots[row, middle] < point) if strict else (knots[row, middle] <= point):
            low = middle + 1
        else:
            high = middle
    return low


cdef inline double height(
    const double[:, :] x, const double[:, :] p, Py_ssize_t row, Py_ssize_t end, double point
) noexcept nogil:
    """The line at `point`, on the segment that ends at knot `end`; flat beyond the knots."""
    if end == 0:
        return p[row, 0]
    if end == x.shape[1]:
        return p[row, end - 1]
    if point >= x[row, end]:
        return p[row, end]
    cdef double share = (point - x[row, end - 1]) / (x[row, end] - x[row, end - 1])
    return min(p[row, end - 1] + share * (p[row, end] - p[row, end - 1]), p[row, end])


cdef inline double square_area(double width, double start, double end) noexcept nogil:
    return width * (start * start + start * end + end * end) / 3


cdef inline double knot_or_infinity(
    const double[:, :] x, Py_ssize_t row, Py_ssize_t j
) noexcept nogil:
    return x[row, j] if j < x.shape[1] else INFINITY


cdef double crps_row(
    const double[:, :] x, const double[:, :] p, Py_ssize_t row, double y
) noexcept nogil:
    cdef Py_ssize_t j, last = x.shape[1] - 1
    cdef double middle, total = max(x[row, 0] - y, 0) + max(y - x[row, last], 0)
    for j in range(1, last + 1):
        if x[row, j] <= y:
            total += square_area(x[row, j] - x[row, j - 1], p[row, j - 1], p[row, j])
        elif x[row, j - 1] >= y:
            total += square_area(x[row, j] - x[row, j - 1], 1 - p[row, j - 1], 1 - p[row, j])
        else:
            middle = height(x, p, row, j, y)
            total += square_area(y - x[row, j - 1], p[row, j - 1], middle)
            total += square_area(x[row, j] - y, 1 - middle, 1 - p[row, j])
    return total


cdef inline double step_merge(
    const double[:, :] xa, const double[:, :] pa, const double[:, :] xb, const double[:, :] pb,
    Py_ssize_t row, Py_ssize_t* next_a, Py_ssize_t* next_b, double* a, double* b,
) noexcept nogil:
    """Pass the next knot of either line: returns its place, and sets both lines' heights."""
    cdef double point
    if knot_or_infinity(xa, row, next_a[0]) <= knot_or_infinity(xb, row, next_b[0]):
        point = xa[row, next_a[0]]
        a[0] = pa[row, next_a[0]]
        b[0] = height(xb, pb, row, next_b[0], point)
        next_a[0] += 1
    else:
        point = xb[row, next_b[0]]
        b[0] = pb[row, next_b[0]]
        a[0] = height(xa, pa, row, next_a[0], point)
        next_b[0] += 1
    return point


cdef double distance_row(
    const double[:, :] xa, const double[:, :] pa, const double[:, :] xb, const double[:, :] pb,
    Py_ssize_t row,
) noexcept nogil:
    cdef Py_ssize_t _, next_a = 0, next_b = 0
    cdef double a, b, point, gap = 0, total = 0, previous = min(xa[row, 0], xb[row, 0])
    for _ in range(xa.shape[1] + xb.shape[1]):
        point = step_merge(xa, pa, xb, pb, row, &next_a, &next_b, &a, &b)
        total += square_area(point - previous, gap, a - b)
        previous, gap = point, a - b
    return total


cdef void add_row(
    const double[:, :] xa, const double[:, :] pa, const double[:, :] xb, const double[:, :] pb,
    Py_ssize_t row, double[::1] x, double[::1] p,
) noexcept nogil:
    cdef Py_ssize_t j, next_a = 0, next_b = 0
    cdef double a, b
    for j in range(x.shape[0]):
        x[j] = step_merge(xa, pa, xb, pb, row, &next_a, &next_b, &a, &b)
        p[j] = a + b


def search(const double[:, :] knots, const double[:, :] points, bint strict, Py_ssize_t[:, ::1] out):
    """Count each row's knots at or (if `strict`) strictly below each of its points."""
    cdef Py_ssize_t row, j
    with nogil:
        for row in range(out.shape[0]):
            for j in range(out.shape[1]):
                out[row, j] = count_below(knots, row, points[row, j], strict)


def interpolate(
    const double[:, :] x, const double[:, :] p, const double[:, :] points, bint strict,
    double[:, ::1] out,
):
    """Each row's line at its points: the top of a jump, or its foot if `strict`.

    With `x` and `p` swapped and `strict`, this is the inverse CDF.
    """
    cdef Py_ssize_t row, j
    cdef double point
    with nogil:
        for row in range(out.shape[0]):
            for j in range(out.shape[1]):
                point = points[row, j]
                out[row, j] = height(x, p, row, count_below(x, row, point, strict), point)


def read_off(
    const double[:, :] p, const Py_ssize_t[::1] start, const double[::1] share, double[:, ::1] out
):
    """Each row's line at the same places: a `share` of the way along the segment from `start`."""
    cdef Py_ssize_t row, j
    cdef double low, high
    with nogil:
        for row in range(out.shape[0]):
            for j in range(out.shape[1]):
                low, high = p[row, start[j]], p[row, start[j] + 1]
                out[row, j] = high if share[j] == 1 else min(low + share[j] * (high - low), high)


def crps(const double[:, :] x, const double[:, :] p, const double[:] y, double[::1] out):
    """The integral of (F(t) - [t >= y])^2."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0]):
            out[row] = crps_row(x, p, row, y[row])


def distance(
    const double[:, :] xa, const double[:, :] pa, const double[:, :] xb, const double[:, :] pb,
    double[::1] out,
):
    """The integral of the squared difference of two CDFs."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0]):
            out[row] = distance_row(xa, pa, xb, pb, row)


def add(
    const double[:, :] xa, const double[:, :] pa, const double[:, :] xb, const double[:, :] pb,
    double[:, ::1] x, double[:, ::1] p,
):
    """The sum of two rising lines, on the knots of both."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(x.shape[0]):
            add_row(xa, pa, xb, pb, row, x[row], p[row])
