"""A logistic curve of a weighted sum of features. `columns` is (n_features, n_rows)."""

from libc.math cimport INFINITY, NAN, exp, fabs, log

cdef extern from "dispatch.h":
    pass

cdef extern from * nogil:
    """
    #define BLOCK 512

    WIDE static double wide_dot(const double *a, const double *b, ptrdiff_t n) {
        return dot(a, b, n);
    }

    /* Add each column times its slope; four at a time, which saves three stores in four. */
    WIDE static void add_columns(
        const double *__restrict x, ptrdiff_t stride, ptrdiff_t n_columns, ptrdiff_t n,
        const double *__restrict slopes, double *__restrict sums
    ) {
        for (; n_columns >= 4; n_columns -= 4, x += 4 * stride, slopes += 4)
            for (ptrdiff_t k = 0; k < n; k++)
                for (int j = 0; j < 4; j++) sums[k] += slopes[j] * x[j * stride + k];
        for (ptrdiff_t j = 0; j < n_columns; j++)
            for (ptrdiff_t k = 0; k < n; k++) sums[k] += slopes[j] * x[j * stride + k];
    }

    WIDE static void add_clipped(
        const double *__restrict x, ptrdiff_t n, double lowest, double highest, double mean,
        double slope, double *__restrict sums
    ) {
        for (ptrdiff_t k = 0; k < n; k++) {
            const double raised = x[k] < lowest ? lowest : x[k];
            const double deviation = (raised > highest ? highest : raised) - mean;
            sums[k] += slope * (deviation == deviation ? deviation : 0);
        }
    }
    """
    enum:
        BLOCK
    double wide_dot(const double*, const double*, Py_ssize_t)
    void add_columns(const double*, Py_ssize_t, Py_ssize_t, Py_ssize_t, const double*, double*)
    void add_clipped(const double*, Py_ssize_t, double, double, double, double, double* sums)


def center(
    const double[:, ::1] columns,
    const Py_ssize_t[::1] rows,
    const double[::1] weights,
    double[:, ::1] deviations,
    double[:, ::1] facts,
):
    """Set `deviations` to those of some `rows` from their mean, and to 0 for NaN.

    `weights` belong to `rows`, and add up to one. `facts` gets four rows: each feature's lowest
    and highest value (NaN if it has none), its mean, and its deviations' mean square.
    """
    cdef Py_ssize_t feature, k
    cdef double value, lowest, highest, total, known, mean, squares
    cdef double* own
    with nogil:
        for feature in range(columns.shape[0]):
            own = &deviations[feature, 0]
            lowest, highest, total, known, squares = INFINITY, -INFINITY, 0, 0, 0
            for k in range(rows.shape[0]):
                value = own[k] = columns[feature, rows[k]]
                if value == value:
                    lowest, highest = min(lowest, value), max(highest, value)
                    total += weights[k] * value
                    known += weights[k]
            mean = total / max(known, 1e-300)
            for k in range(rows.shape[0]):
                own[k] = own[k] - mean if own[k] == own[k] else 0
                squares += weights[k] * own[k] * own[k]
            if lowest > highest:
                lowest = highest = NAN
            facts[0, feature], facts[1, feature] = lowest, highest
            facts[2, feature], facts[3, feature] = mean, squares


def log_loss(
    const double[:, ::1] columns,
    const double[::1] shares,
    const double[::1] weights,
    double intercept,
    const double[::1] slopes,
    double[::1] gradient,
):
    """The weighted cross-entropy of `shares`. `gradient` gets the intercept's, then the slopes'."""
    cdef double work[BLOCK]
    cdef double logit, odds, loss = 0
    cdef Py_ssize_t start = 0, n_rows, feature, k
    gradient[:] = 0
    with nogil:
        # In blocks, so that the second pass over the features finds them in the cache.
        while start < columns.shape[1]:
            n_rows = min(<Py_ssize_t>BLOCK, columns.shape[1] - start)
            for k in range(n_rows):
                work[k] = intercept
            add_columns(
                &columns[0, start], columns.shape[1], columns.shape[0], n_rows, &slopes[0], work
            )
            for k in range(n_rows):
                logit = work[k]
                odds = exp(-fabs(logit))
                loss += weights[start + k] * (
                    (logit + fabs(logit)) / 2 + log(1 + odds) - shares[start + k] * logit
                )
                work[k] = weights[start + k] * (
                    (odds if logit < 0 else 1) / (1 + odds) - shares[start + k]
                )
                gradient[0] += work[k]
            for feature in range(columns.shape[0]):
                gradient[feature + 1] += wide_dot(&columns[feature, start], work, n_rows)
            start += n_rows
    return loss


def add_terms(
    const double[:, ::1] columns,
    const double[::1] lowest,
    const double[::1] highest,
    const double[::1] means,
    const double[::1] slopes,
    double[::1] out,
):
    """Add each slope times its feature's deviation, which stops at the range and is 0 for NaN."""
    cdef Py_ssize_t feature
    with nogil:
        for feature in range(columns.shape[0]):
            add_clipped(
                &columns[feature, 0], columns.shape[1], lowest[feature], highest[feature],
                means[feature], slopes[feature], &out[0],
            )
