/* The loops over rows and bins in which growing a tree spends its time. */

#include "dispatch.h"

#define COUNT_BITS 28

/* Sums are integers, so that a histogram minus its part is exact. The curvature shares a word with
 * the count of rows, which makes adding a row one vector instruction. */
typedef struct {
    int64_t descent;
    int64_t curvature_and_count;
} Sums;

#ifdef __GNUC__
typedef int64_t Row __attribute__((vector_size(16), aligned(8), may_alias));
#define ADD(to, row) (*(Row *)(to) += (row))
#else
typedef Sums Row;
#define ADD(to, row) \
    ((to)->descent += (row).descent, (to)->curvature_and_count += (row).curvature_and_count)
#endif

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
#define NTH_BIN(word, n) ((word) >> (48 - 16 * (n)) & 0xffff)
#else
#define NTH_BIN(word, n) ((word) >> (16 * (n)) & 0xffff)
#endif

/* The nearest whole number, below 2^51 in size. Unlike a cast, this has vector instructions. */
static inline int64_t nearest_whole(double value) {
    int64_t bits;
    value += 6755399441055744.0;
    memcpy(&bits, &value, sizeof bits);
    return bits - 0x4338000000000000;
}

WIDE static void total_rows(
    const double *descents, const double *curvatures, ptrdiff_t n, double *squares, double *total
) {
    *squares = dot(descents, descents, n);
    *total = sum(curvatures, n);
}

/* Each row's sums in whole units, and the list of all rows. Curvatures are rounded up. */
WIDE static void count_rows(
    const double *__restrict descents, const double *__restrict curvatures, int n,
    double descent_scale, double curvature_scale, Sums *__restrict sums, int *__restrict rows
) {
    for (int k = 0; k < n; k++) {
        int64_t curvature = nearest_whole(curvatures[k] * curvature_scale + 0.5000001);
        sums[k].descent = nearest_whole(descents[k] * descent_scale);
        sums[k].curvature_and_count = curvatures[k] > 0 ? (curvature << COUNT_BITS) + 1 : 0;
    }
    for (int k = 0; k < n; k++) rows[k] = k;
}

/* Several features at once: neighbouring rows often share a bin, and would wait for each other.
 * With no list of `rows`, they are the first n, whose bins are read four in a word. */
static inline void add_to_some(
    const int width, const uint16_t *const *all_columns, Sums *const *all_histograms,
    const Row *sums, const int *rows, ptrdiff_t n
) {
    const uint16_t *columns[4];
    Sums *histograms[4];
    ptrdiff_t k = 0;
    for (int j = 0; j < width; j++) columns[j] = all_columns[j], histograms[j] = all_histograms[j];
    if (rows) {
        for (; k < n; k++) {
            const ptrdiff_t row = rows[k];
            const Row added = sums[row];
            for (int j = 0; j < width; j++) ADD(histograms[j] + columns[j][row], added);
        }
        return;
    }
    for (; k + 4 <= n; k += 4) {
        uint64_t words[4];
        for (int j = 0; j < width; j++) memcpy(words + j, columns[j] + k, sizeof *words);
        for (int i = 0; i < 4; i++) {
            const Row added = sums[k + i];
            for (int j = 0; j < width; j++) ADD(histograms[j] + NTH_BIN(words[j], i), added);
        }
    }
    for (; k < n; k++)
        for (int j = 0; j < width; j++) ADD(histograms[j] + columns[j][k], sums[k]);
}

/* Add rows to the histograms of one to four features. */
WIDE static void add_rows(
    int width, const uint16_t *const *columns, Sums *const *histograms, const Sums *sums,
    const int *rows, ptrdiff_t n
) {
    const Row *added = (const Row *)sums;
    if (width == 4) add_to_some(4, columns, histograms, added, rows, n);
    else if (width == 3) add_to_some(3, columns, histograms, added, rows, n);
    else if (width == 2) add_to_some(2, columns, histograms, added, rows, n);
    else add_to_some(1, columns, histograms, added, rows, n);
}

WIDE static void subtract_bins(Sums *__restrict whole, const Sums *__restrict part, ptrdiff_t n) {
    for (ptrdiff_t b = 0; b < n; b++) {
        whole[b].descent -= part[b].descent;
        whole[b].curvature_and_count -= part[b].curvature_and_count;
    }
}

/* Copy the rows that go left to the front of `to`, and the others to its back. Count the first. */
static ptrdiff_t part_rows(
    const int *rows, ptrdiff_t n, const uint16_t *column, const uint8_t *left_bins, int *to
) {
    int *left = to;
    UNROLL_4 for (ptrdiff_t still = n - 1; still >= 0; still--) {
        const int row = *rows++;
        const ptrdiff_t goes_left = left_bins[column[row]];
        /* Written to both sides, since a branch would often be guessed wrong. */
        left[0] = left[still] = row;
        left += goes_left;
    }
    return left - to;
}
