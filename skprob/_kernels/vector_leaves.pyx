"""Pinball boosting with a vector in each leaf. `quantiles` is (n_rows, N_LEVELS)."""

cdef extern from "dispatch.h":
    pass

cdef extern from * nogil:
    """
    /* Known to the compiler, so that a row is a few vector instructions. */
    #define LEVELS 11
    /* A loop that is unrolled first is not vectorised. */
    #define EACH_LEVEL UNROLL_NOT for (int k = 0; k < LEVELS; k++)
    #define DESCENT (levels[k] - (target[row] <= quantiles[row * LEVELS + k] ? 1.0 : 0.0))

    WIDE static void project_rows(
        const double *__restrict target, const double *__restrict quantiles, ptrdiff_t n,
        const double *__restrict levels, const double *__restrict weights,
        double *__restrict location, double *__restrict spread
    ) {
        /* The sums depend only on which quantiles lie at or above the target: a bit for each. */
        double plain[1 << LEVELS] = {0}, tilted[1 << LEVELS] = {0};
        int64_t bits[LEVELS];
        for (int k = 0; k < LEVELS; k++) {
            bits[k] = 1 << k;
            for (int low = 0; low < 1 << k; low++) {
                plain[low + (1 << k)] = plain[low] + (levels[k] - 1);
                tilted[low + (1 << k)] = tilted[low] + (levels[k] - 0.5) * (levels[k] - 1);
                plain[low] += levels[k];
                tilted[low] += (levels[k] - 0.5) * levels[k];
            }
        }
        for (ptrdiff_t row = 0; row < n; row++) {
            int64_t above = 0;
            EACH_LEVEL above |= bits[k] & -(int64_t)(target[row] <= quantiles[row * LEVELS + k]);
            location[row] = plain[above] * weights[row];
            spread[row] = tilted[above] * weights[row];
        }
    }

    WIDE static void sum_rows(
        const double *__restrict target, const double *__restrict quantiles, ptrdiff_t n,
        const double *__restrict levels, const double *__restrict weights,
        const int *__restrict leaves, double *__restrict sums, double *__restrict sizes
    ) {
        for (ptrdiff_t row = 0; row < n; row++) {
            double *own = sums + (ptrdiff_t)leaves[row] * LEVELS;
            EACH_LEVEL own[k] += weights[row] * DESCENT;
            sizes[leaves[row]] += weights[row];
        }
    }

    WIDE static void move_rows(
        const int *__restrict leaves, const double *__restrict vectors, ptrdiff_t n,
        double *__restrict quantiles
    ) {
        for (ptrdiff_t row = 0; row < n; row++) {
            const double *own = vectors + (ptrdiff_t)leaves[row] * LEVELS;
            for (int k = 0; k < LEVELS; k++) quantiles[row * LEVELS + k] += own[k];
        }
    }
    """
    const int LEVELS
    void project_rows(
        const double*, const double*, Py_ssize_t, const double*, const double*, double*, double*
    )
    void sum_rows(
        const double*, const double*, Py_ssize_t, const double*, const double*, const int*,
        double*, double*,
    )
    void move_rows(const int*, const double*, Py_ssize_t, double*)

N_LEVELS = LEVELS


def project_descents(
    const double[::1] target,
    const double[:, ::1] quantiles,
    const double[::1] levels,
    const double[::1] weights,
    double[:, ::1] out,
):
    """Sum each row's weighted descents: plainly in out[0], and times `levels - 0.5` in out[1].

    A descent is minus the derivative of the pinball loss with respect to the quantile.
    """
    with nogil:
        project_rows(
            &target[0], &quantiles[0, 0], target.shape[0], &levels[0], &weights[0],
            &out[0, 0], &out[1, 0],
        )


def sum_descents(
    const double[::1] target,
    const double[:, ::1] quantiles,
    const double[::1] levels,
    const double[::1] weights,
    const int[::1] leaves,
    double[:, ::1] sums,
    double[::1] sizes,
):
    """Add each row's weighted descents to sums[its leaf], and its weight to sizes[its leaf]."""
    with nogil:
        sum_rows(
            &target[0], &quantiles[0, 0], target.shape[0], &levels[0], &weights[0], &leaves[0],
            &sums[0, 0], &sizes[0],
        )


def add_leaves(const int[::1] leaves, const double[:, ::1] vectors, double[:, ::1] quantiles):
    """Add to each row vectors[its leaf]."""
    with nogil:
        move_rows(&leaves[0], &vectors[0, 0], leaves.shape[0], &quantiles[0, 0])
