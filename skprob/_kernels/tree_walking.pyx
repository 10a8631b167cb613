"""Sends rows down trees, whose form `tree_growing` describes.

A block of rows meets every split of a tree in turn. That is more comparisons than a walk from the
root needs, but they are vector instructions with no branch.
"""

from libc.stdint cimport uint8_t

cdef extern from "dispatch.h":
    pass

cdef extern from * nogil:
    """
    #define BLOCK 128

    /* Move the rows of `leaf` that lie beyond the threshold to the leaf `right`, the highest so far.
     * Leaves are numbered in doubles, to be as wide as the values. */
    WIDE static void split_rows(
        const double *__restrict values, ptrdiff_t n, double threshold, int missing_left,
        double leaf, double right, double *__restrict leaves
    ) {
    #define MOVE(goes_right) \\
        UNROLL_4 for (ptrdiff_t k = 0; k < n; k++) { \\
            const double moved = ((leaves[k] == leaf) & (goes_right)) ? right : 0; \\
            leaves[k] = leaves[k] > moved ? leaves[k] : moved; \\
        }
        if (missing_left) MOVE(values[k] > threshold)
        else MOVE(!(values[k] <= threshold))
    }
    """
    enum:
        BLOCK
    void split_rows(const double*, Py_ssize_t, double, bint, double, double, double*)

cdef enum:
    MISSING_RIGHT = 0
    MISSING_LEFT = 1
    CATEGORICAL = 2

cdef packed struct Split:
    double threshold  # For categories, a row of `left_categories`.
    int leaf
    int feature
    uint8_t kind


cdef inline void split_categories(
    const double* values,
    Py_ssize_t n_rows,
    const uint8_t* goes_left,
    Py_ssize_t other,
    double leaf,
    double right,
    double* leaves,
) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n_rows):
        if leaves[k] == leaf:
            if not goes_left[<Py_ssize_t>values[k] if 0 <= values[k] < other else other]:
                leaves[k] = right


def add_leaf_values(
    const double[:, ::1] columns,
    const Split[::1] splits,
    const int[::1] first_splits,
    const uint8_t[:, ::1] left_categories,
    const double[:, ::1] values,
    double[:, ::1] out,
):
    """Add to out[row] the `values` of the row's leaf in every tree.

    `columns` is (n_features, n_rows). Tree t has the splits from `first_splits[t]` to
    `first_splits[t + 1]`, and one leaf more; `values` has a row for each leaf of each tree. The
    last column of `left_categories` is for NaN and for all later codes.
    """
    cdef Py_ssize_t width = values.shape[1], other = left_categories.shape[1] - 1
    cdef Py_ssize_t start = 0, n_rows, tree, first, k, j
    cdef double leaves[BLOCK]
    cdef const Split* split
    cdef const double* column
    cdef const double* value
    cdef double* sums
    with nogil:
        while start < columns.shape[1]:
            n_rows, sums = min(<Py_ssize_t>BLOCK, columns.shape[1] - start), &out[start, 0]
            for tree in range(first_splits.shape[0] - 1):
                first = first_splits[tree]
                for k in range(n_rows):
                    leaves[k] = 0
                for k in range(first_splits[tree + 1] - first):
                    split = &splits[first + k]
                    column = &columns[split.feature, start]
                    if split.kind == CATEGORICAL:
                        split_categories(
                            column, n_rows, &left_categories[<Py_ssize_t>split.threshold, 0],
                            other, split.leaf, k + 1, leaves,
                        )
                    else:
                        split_rows(
                            column, n_rows, split.threshold, split.kind == MISSING_LEFT,
                            split.leaf, k + 1, leaves,
                        )
                value = &values[first + tree, 0]
                if width == 1:
                    for k in range(n_rows):
                        sums[k] += value[<Py_ssize_t>leaves[k]]
                    continue
                for k in range(n_rows):
                    for j in range(width):
                        sums[k * width + j] += value[<Py_ssize_t>leaves[k] * width + j]
            start += n_rows
