"""Grows a regression tree from histograms of binned features, the best leaf first.

A tree is a list of splits. Split k divides one leaf: its left part keeps the leaf's number, and
its right part becomes leaf k + 1.
"""

import numpy as np

from libc.stdint cimport int64_t, uint8_t, uint16_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memset

cdef extern from "histograms.h" nogil:
    const int COUNT_BITS

    ctypedef struct Sums:
        int64_t descent
        int64_t curvature_and_count

    void total_rows(const double*, const double*, Py_ssize_t, double* squares, double* total)
    void count_rows(const double*, const double*, int, double, double, Sums* sums, int* rows)
    void add_rows(int width, const uint16_t**, Sums**, const Sums*, const int* rows, Py_ssize_t)
    void subtract_bins(Sums* whole, const Sums* part, Py_ssize_t)
    Py_ssize_t part_rows(const int* rows, Py_ssize_t, const uint16_t*, const uint8_t*, int* to)

cdef enum:
    EDGE_DEPTH = 3  # Edges are searched in the leaves above this depth.

cdef struct Split:
    double merit
    double gain
    int slot  # The feature's place among those of this tree.
    int last_left  # A bin, or for categories a place in their order.
    bint missing_left
    Sums left

cdef struct Leaf:
    int start
    int stop
    int depth
    int histogram
    Sums total
    double fall
    Split best

cdef struct Category:
    double step
    int bin


cdef inline Sums plus(Sums a, Sums b) noexcept nogil:
    a.descent += b.descent
    a.curvature_and_count += b.curvature_and_count
    return a


cdef inline Sums minus(Sums a, Sums b) noexcept nogil:
    a.descent -= b.descent
    a.curvature_and_count -= b.curvature_and_count
    return a


cdef inline int64_t count(Sums sums) noexcept nogil:
    return sums.curvature_and_count & ((1 << COUNT_BITS) - 1)


cdef inline Sums sum_bins(const Sums* histogram, int start, int stop) noexcept nogil:
    cdef Sums total = Sums(0, 0)
    cdef int b
    for b in range(start, stop):
        total = plus(total, histogram[b])
    return total


cdef inline bint may_gain(Sums left, Sums total, double mean, double least) noexcept nogil:
    """A test of an unpenalised split's gain that needs no division, in the units of the sums."""
    cdef double own = left.curvature_and_count >> COUNT_BITS
    cdef double excess = left.descent - mean * own
    return excess * excess > least * own * ((total.curvature_and_count >> COUNT_BITS) - own)


cdef int by_step(const void* first, const void* second) noexcept nogil:
    cdef const Category* a = <const Category*>first
    cdef const Category* b = <const Category*>second
    return a.bin - b.bin if a.step == b.step else 1 if a.step > b.step else -1


cdef class Grower:
    """Grows trees on the same rows, for one thread.

    `bins` is (n_features, n_rows). Feature f has `n_bins[f]` bins, and the next one stands for
    NaN. Its cuts before `edges[f, 0]` and from `edges[f, 1]` on lie at the edges of its range.

    With `random_cuts`, each feature offers a leaf one random cut, which would seldom part a rare
    regime from the rest. So all cuts at its edges are tried too, down to `min_edge_rows`. Their
    gain counts only as far as it exceeds `clearness` times that of a split on noise.
    """

    cdef const uint16_t[:, ::1] bins
    cdef const int[::1] n_bins, features
    cdef const int[:, ::1] edges
    cdef const uint8_t[::1] categorical
    cdef int n_rows, n_leaves, max_leaves, max_depth, min_rows, min_edge_rows, histogram_size
    cdef bint random_cuts
    cdef double l2, clearness, edge_cost, descent_unit, curvature_unit
    cdef uint64_t state
    cdef int[:, ::1] lists  # Of rows: one for the leaves at even depths, and one for the others.
    cdef int[::1] offsets
    cdef list memory
    cdef Sums* row_sums
    cdef Sums* histograms
    cdef Leaf* leaves
    cdef Category* order

    def __init__(
        self, bins, n_bins, edges, categorical, *, n_features, max_leaves, max_depth, min_rows,
        min_edge_rows, l2, random_cuts, clearness, seed,
    ):
        if bins.shape[1] >= 1 << COUNT_BITS:
            raise ValueError(f"Trees take fewer than {1 << COUNT_BITS} rows. Train on a sample.")
        self.bins, self.n_bins, self.edges, self.categorical = bins, n_bins, edges, categorical
        self.n_rows, self.max_leaves, self.max_depth = bins.shape[1], max_leaves, max_depth
        self.min_rows, self.min_edge_rows, self.l2 = min_rows, min_edge_rows, l2
        self.random_cuts, self.clearness, self.state = random_cuts, clearness, seed
        self.lists = np.empty((2, self.n_rows), np.intc)
        self.offsets = np.zeros(n_features + 1, np.intc)
        widest = np.sort(np.add(n_bins, 1))[::-1][:n_features].tolist()
        self.memory = []
        self.row_sums = <Sums*>self.allocate(bins.shape[1], sizeof(Sums))
        self.histograms = <Sums*>self.allocate(max_leaves * sum(widest), sizeof(Sums))
        self.leaves = <Leaf*>self.allocate(max_leaves, sizeof(Leaf))
        self.order = <Category*>self.allocate(widest[0], sizeof(Category))

    cdef void* allocate(self, n_items, item_size) except NULL:
        cdef uint8_t[::1] block = np.empty(n_items * item_size, np.uint8)
        self.memory.append(block)
        return &block[0]

    def grow(
        self,
        const double[::1] descents,
        const double[::1] curvatures,
        const int[::1] features,
        int[:, ::1] splits,
        double[::1] gains,
        uint8_t[:, ::1] left_bins,
        double[::1] steps,
        int[::1] sizes,
    ):
        """Grow a tree on `features`, and return its number of splits.

        A row of no curvature has no say. Row k of `splits` gets the leaf, the feature, the last
        bin on the left, and whether NaN goes left. For a categorical feature, `left_bins[k]`
        marks the bins that go left instead. `steps` gets each leaf's Newton step, and `sizes` its
        number of rows.
        """
        cdef int n_splits = 0, number, k
        cdef Leaf* leaf
        self.features = features
        with nogil:
            self.plant(descents, curvatures)
            while n_splits + 1 < self.max_leaves:
                number = 0
                for k in range(1, n_splits + 1):
                    if self.leaves[k].best.merit > self.leaves[number].best.merit:
                        number = k
                leaf = &self.leaves[number]
                if leaf.best.merit <= 0:
                    break
                splits[n_splits, 0], splits[n_splits, 1] = number, features[leaf.best.slot]
                splits[n_splits, 2], splits[n_splits, 3] = leaf.best.last_left, leaf.best.missing_left
                gains[n_splits] = leaf.best.gain
                self.divide(leaf, n_splits + 1, &left_bins[n_splits, 0])
                n_splits += 1
            for number in range(n_splits + 1):
                leaf = &self.leaves[number]
                steps[number] = self.step(leaf.total)
                sizes[number] = leaf.stop - leaf.start
        self.n_leaves = n_splits + 1
        return n_splits

    def label(self, int[::1] out):
        """Set out[row] to the row's leaf in the last tree."""
        cdef const int* rows
        cdef int number, k
        with nogil:
            for number in range(self.n_leaves):
                rows = self.rows(&self.leaves[number])
                for k in range(self.leaves[number].stop - self.leaves[number].start):
                    out[rows[k]] = number

    def subtract(self, const double[::1] values, double[::1] residuals):
        """Take from each row's residual the value of its leaf in the last tree."""
        cdef const int* rows
        cdef double value
        cdef int number, k
        with nogil:
            for number in range(self.n_leaves):
                rows, value = self.rows(&self.leaves[number]), values[number]
                for k in range(self.leaves[number].stop - self.leaves[number].start):
                    residuals[rows[k]] -= value

    cdef inline int* rows(self, const Leaf* leaf) noexcept nogil:
        return &self.lists[leaf.depth & 1, leaf.start]

    cdef void plant(self, const double[::1] descents, const double[::1] curvatures) noexcept nogil:
        """Make the root, which holds all rows."""
        cdef double squares, curvature
        cdef int slot
        cdef Leaf* root = self.leaves
        total_rows(&descents[0], &curvatures[0], self.n_rows, &squares, &curvature)
        self.edge_cost = self.clearness * squares / curvature if curvature > 0 else 0
        # The units are such that no sum can overflow.
        self.descent_unit = (squares * self.n_rows) ** 0.5 / 2.0**40 if squares > 0 else 1
        self.curvature_unit = curvature / 2.0 ** (62 - COUNT_BITS) if curvature > 0 else 1
        count_rows(
            &descents[0], &curvatures[0], self.n_rows, 1 / self.descent_unit,
            1 / self.curvature_unit, self.row_sums, &self.lists[0, 0],
        )
        for slot in range(self.features.shape[0]):
            self.offsets[slot + 1] = self.offsets[slot] + self.n_bins[self.features[slot]] + 1
        self.histogram_size = self.offsets[self.features.shape[0]]
        root.start, root.stop, root.depth, root.histogram = 0, self.n_rows, 0, 0
        self.fill_histograms(root)
        root.total = sum_bins(self.histograms, 0, self.offsets[1])
        self.find_split(root)

    cdef inline Sums* histogram(self, const Leaf* leaf, int slot) noexcept nogil:
        return self.histograms + <Py_ssize_t>leaf.histogram * self.histogram_size + self.offsets[slot]

    cdef inline const uint16_t* column(self, int slot) noexcept nogil:
        return &self.bins[self.features[slot], 0]

    cdef void fill_histograms(self, const Leaf* leaf) noexcept nogil:
        cdef const uint16_t* columns[4]
        cdef Sums* histograms[4]
        cdef const int* rows = self.rows(leaf) if leaf.depth else NULL
        cdef int j, width, slot = 0, n_slots = self.features.shape[0]
        memset(self.histogram(leaf, 0), 0, self.histogram_size * sizeof(Sums))
        while slot < n_slots:
            # Threes, where fours would leave one or two features to go alone.
            width = 3 if n_slots - slot in (5, 6, 9) else min(n_slots - slot, 4)
            for j in range(width):
                columns[j], histograms[j] = self.column(slot + j), self.histogram(leaf, slot + j)
            add_rows(width, columns, histograms, self.row_sums, rows, leaf.stop - leaf.start)
            slot += width

    cdef inline double step(self, Sums sums) noexcept nogil:
        cdef double curvature = (sums.curvature_and_count >> COUNT_BITS) * self.curvature_unit
        return sums.descent * self.descent_unit / (curvature + self.l2) if curvature > 0 else 0

    cdef inline double fall(self, Sums sums) noexcept nogil:
        """Twice the fall of the loss when these rows take their Newton step."""
        return sums.descent * self.descent_unit * self.step(sums)

    cdef inline uint64_t draw(self, uint64_t n_choices) noexcept nogil:
        """A random number below `n_choices`, from the high bits of Knuth's linear generator."""
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
        return (self.state >> 32) * n_choices >> 32

    cdef void find_split(self, Leaf* leaf) noexcept nogil:
        cdef int slot
        leaf.best.merit, leaf.fall = 0, self.fall(leaf.total)
        if leaf.depth == self.max_depth:
            return
        for slot in range(self.features.shape[0]):
            if self.categorical[self.features[slot]]:
                self.try_categories(leaf, slot)
                continue
            if self.random_cuts:
                self.try_random_cut(leaf, slot)
            else:
                self.try_all_cuts(leaf, slot)
            if leaf.depth < EDGE_DEPTH:
                self.try_edges(leaf, slot)

    cdef inline void offer(
        self, Leaf* leaf, int slot, int last_left, bint missing_left, Sums left, bint at_edge
    ) noexcept nogil:
        """Keep a split if it is allowed, and the leaf's best so far."""
        cdef Sums right = minus(leaf.total, left)
        cdef double gain, merit
        if min(count(left), count(right)) < (self.min_edge_rows if at_edge else self.min_rows):
            return
        gain = self.fall(left) + self.fall(right) - leaf.fall
        merit = gain - self.edge_cost if at_edge else gain
        if merit > leaf.best.merit:
            leaf.best = Split(merit, gain, slot, last_left, missing_left, left)

    cdef inline void try_cut(
        self, Leaf* leaf, int slot, int last_left, Sums left, Sums missing, bint at_edge
    ) noexcept nogil:
        """Try NaN on both sides. If the leaf has none, it will go with most of the rows."""
        if count(missing):
            self.offer(leaf, slot, last_left, False, left, at_edge)
            self.offer(leaf, slot, last_left, True, plus(left, missing), at_edge)
        else:
            self.offer(leaf, slot, last_left, 2 * count(left) > count(leaf.total), left, at_edge)

    cdef void try_all_cuts(self, Leaf* leaf, int slot) noexcept nogil:
        cdef const Sums* histogram = self.histogram(leaf, slot)
        cdef int b, n_bins = self.n_bins[self.features[slot]]
        cdef Sums left = Sums(0, 0)
        for b in range(n_bins):
            if count(histogram[b]):
                left = plus(left, histogram[b])
                self.try_cut(leaf, slot, b, left, histogram[n_bins], False)

    cdef void try_random_cut(self, Leaf* leaf, int slot) noexcept nogil:
        """Cut beside a random row, and between NaN and the numbers.

        The row need not be in the leaf. So small leaves get few offers, which curbs overfitting.
        """
        cdef const Sums* histogram = self.histogram(leaf, slot)
        cdef int n_bins = self.n_bins[self.features[slot]]
        cdef int b = self.column(slot)[self.draw(self.n_rows)]
        cdef Sums left, missing = histogram[n_bins]
        if count(missing):
            self.offer(leaf, slot, n_bins - 1, False, minus(leaf.total, missing), False)
        if n_bins > 1:
            b = <int>self.draw(n_bins - 1) if b == n_bins else min(b, n_bins - 2)
            if 2 * b < n_bins:
                left = sum_bins(histogram, 0, b + 1)
            else:
                left = minus(leaf.total, sum_bins(histogram, b + 1, n_bins + 1))
            self.try_cut(leaf, slot, b, left, missing, False)

    cdef void try_edges(self, Leaf* leaf, int slot) noexcept nogil:
        cdef const Sums* histogram = self.histogram(leaf, slot)
        cdef int b, feature = self.features[slot], n_bins = self.n_bins[feature]
        cdef Sums missing = histogram[n_bins], left = Sums(0, 0)
        cdef bint try_all = count(missing) or self.l2
        cdef double mean = self.step(leaf.total) * self.curvature_unit / self.descent_unit
        cdef double least = (self.edge_cost + leaf.best.merit) * self.curvature_unit
        least *= 0.99 / (self.descent_unit * self.descent_unit)
        least /= max(leaf.total.curvature_and_count >> COUNT_BITS, 1)
        for b in range(self.edges[feature, 0]):
            left = plus(left, histogram[b])
            if try_all or may_gain(left, leaf.total, mean, least):
                self.try_cut(leaf, slot, b, left, missing, True)
        left = minus(leaf.total, missing)
        for b in range(n_bins - 1, self.edges[feature, 1], -1):
            left = minus(left, histogram[b])
            if try_all or may_gain(left, leaf.total, mean, least):
                self.try_cut(leaf, slot, b - 1, left, missing, True)

    cdef int order_categories(self, const Leaf* leaf, int slot) noexcept nogil:
        """Sort the leaf's categories by their steps, which are shrunk for rare ones; count them."""
        cdef const Sums* histogram = self.histogram(leaf, slot)
        cdef double mean = self.step(leaf.total), share
        cdef int b, n_present = 0
        for b in range(self.n_bins[self.features[slot]] + 1):
            if count(histogram[b]):
                share = count(histogram[b]) / <double>(count(histogram[b]) + self.min_rows)
                self.order[n_present] = Category(share * (self.step(histogram[b]) - mean), b)
                n_present += 1
        qsort(self.order, n_present, sizeof(Category), by_step)
        return n_present

    cdef void try_categories(self, Leaf* leaf, int slot) noexcept nogil:
        cdef const Sums* histogram = self.histogram(leaf, slot)
        cdef int place, n_cuts = self.order_categories(leaf, slot) - 1
        cdef int chosen = self.draw(n_cuts) if self.random_cuts and n_cuts > 0 else -1
        cdef Sums left = Sums(0, 0)
        for place in range(n_cuts):
            left = plus(left, histogram[self.order[place].bin])
            self.offer(leaf, slot, place, False, left, self.random_cuts and place != chosen)

    cdef void mark_categories(self, const Leaf* leaf, uint8_t* left_bins) noexcept nogil:
        """Categories that the leaf lacks go with most of its rows."""
        cdef bint most_left = 2 * count(leaf.best.left) > count(leaf.total)
        cdef int place
        memset(left_bins, most_left, self.n_bins[self.features[leaf.best.slot]] + 1)
        for place in range(self.order_categories(leaf, leaf.best.slot)):
            left_bins[self.order[place].bin] = place <= leaf.best.last_left

    cdef int partition(self, const Leaf* leaf, uint8_t* left_bins) noexcept nogil:
        """List the leaf's rows for the next depth, the left ones first; return where they end."""
        cdef int feature = self.features[leaf.best.slot], n_bins = self.n_bins[feature]
        cdef const uint16_t* column = self.column(leaf.best.slot)
        cdef int* to = &self.lists[~leaf.depth & 1, leaf.start]
        if self.categorical[feature]:
            self.mark_categories(leaf, left_bins)
        else:
            memset(left_bins, 0, n_bins)
            memset(left_bins, 1, leaf.best.last_left + 1)
            left_bins[n_bins] = leaf.best.missing_left
        return leaf.start + part_rows(self.rows(leaf), leaf.stop - leaf.start, column, left_bins, to)

    cdef void divide(self, Leaf* left, int number, uint8_t* left_bins) noexcept nogil:
        """Make a leaf's best split. Its right part becomes leaf `number`."""
        cdef Leaf* right = &self.leaves[number]
        cdef Leaf* small = left
        cdef Leaf* large = right
        cdef Sums* whole = self.histogram(left, 0)
        cdef int middle = self.partition(left, left_bins)
        left.depth += 1
        right[0] = left[0]
        left.stop = right.start = middle
        right.total = minus(left.total, left.best.left)
        left.total = left.best.left
        if number + 1 == self.max_leaves:
            return
        if count(right.total) < count(left.total):
            small, large = right, left
        small.histogram = number
        self.fill_histograms(small)
        subtract_bins(whole, self.histogram(small, 0), self.histogram_size)
        self.find_split(small)
        self.find_split(large)


def find_bins(const double[::1] cuts, const double[::1] values, uint16_t[::1] out):
    """Count the rising `cuts` below each value. The last cut is infinite, and NaN lies above it."""
    cdef Py_ssize_t first = 0, half, n_left, j, width
    cdef Py_ssize_t below[16]
    with nogil:
        # Many searches in step and without branches, so that none waits for another.
        while first < values.shape[0]:
            width, n_left = min(16, values.shape[0] - first), cuts.shape[0] + 1
            memset(below, 0, sizeof(below))
            while n_left > 1:
                half = n_left >> 1
                for j in range(width):
                    below[j] += half * (not values[first + j] <= cuts[below[j] + half - 1])
                n_left -= half
            for j in range(width):
                out[first + j] = below[j]
            first += width
