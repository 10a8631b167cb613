/* A sorting network over four rows at once. lanes.h includes it for each kind of vector.
 *
 * Members are sorted in blocks of four, which stay in registers. A network then sorts the blocks,
 * with a merge of two blocks in place of each comparison. Absent members become infinity, as does
 * the padding of the last block, and so end up last.
 */

#define VECTOR LANES(vector)
#define ORDER(a, b) { \
    VECTOR least = LANES(min)(a, b); \
    b = LANES(max)(b, a); \
    a = least; \
}
#define STORE_BLOCK(to, a, b, c, d) { \
    LANES(store)(to, a); \
    LANES(store)(to + 4, b); \
    LANES(store)(to + 8, c); \
    LANES(store)(to + 12, d); \
}

TARGET static INLINE void LANES(sort_block)(VECTOR a, VECTOR b, VECTOR c, VECTOR d, double *out) {
    const VECTOR absent = LANES(fill)(HUGE_VAL);
    a = LANES(min)(a, absent);
    b = LANES(min)(b, absent);
    c = LANES(min)(c, absent);
    d = LANES(min)(d, absent);
    ORDER(a, b) ORDER(c, d) ORDER(a, c) ORDER(b, d) ORDER(b, c)
    STORE_BLOCK(out, a, b, c, d)
}

TARGET static INLINE void LANES(merge_blocks)(double *low, double *high) {
    VECTOR a = LANES(load)(low), b = LANES(load)(low + 4);
    VECTOR c = LANES(load)(low + 8), d = LANES(load)(low + 12);
    VECTOR e = LANES(load)(high), f = LANES(load)(high + 4);
    VECTOR g = LANES(load)(high + 8), h = LANES(load)(high + 12);
    ORDER(a, e) ORDER(b, f) ORDER(c, g) ORDER(d, h)
    ORDER(c, e) ORDER(d, f)
    ORDER(b, c) ORDER(d, e) ORDER(f, g)
    STORE_BLOCK(low, a, b, c, d)
    STORE_BLOCK(high, e, f, g, h)
}

/* Puts the j-th smallest member of row i at sorted[4 * j + i]. `pairs` are the network's blocks. */
TARGET static INLINE void LANES(sort_rows)(
    const double *const *rows, ptrdiff_t m, const int *pairs, ptrdiff_t n_pairs, double *sorted
) {
    ptrdiff_t j = 0;
    for (; j + 4 <= m; j += 4) {
        VECTOR block[4];
        LANES(four_columns)(rows, j, block);
        LANES(sort_block)(block[0], block[1], block[2], block[3], sorted + 4 * j);
    }
    if (j < m) {
        const VECTOR absent = LANES(fill)(HUGE_VAL);
        VECTOR second = j + 1 < m ? LANES(column)(rows, j + 1) : absent;
        VECTOR third = j + 2 < m ? LANES(column)(rows, j + 2) : absent;
        LANES(sort_block)(LANES(column)(rows, j), second, third, absent, sorted + 4 * j);
    }
    for (ptrdiff_t k = 0; k < n_pairs; k++) {
        /* Meanwhile memory can deliver the next rows. A hint past the end does no harm. */
        if (4 * k < m) {
            size_t ahead = (size_t)(rows[3] + m) + 1024 + 128 * (size_t)k;
            PREFETCH((const void *)ahead);
            PREFETCH((const void *)(ahead + 64));
        }
        LANES(merge_blocks)(sorted + 16 * pairs[2 * k], sorted + 16 * pairs[2 * k + 1]);
    }
}

/* The CRPS of four sorted rows. It is not finite for a row with an absent member. */
TARGET static INLINE VECTOR LANES(crps_rows)(
    const double *sorted, ptrdiff_t m, VECTOR observed, double per_member, double per_pair
) {
    const VECTOR two = LANES(fill)(2);
    VECTOR error = LANES(fill)(0), spread = error, ranks_apart = LANES(fill)((double)(m - 1));
    for (ptrdiff_t j = 0; j < m / 2; j++) {
        VECTOR low = LANES(load)(sorted + 4 * j), high = LANES(load)(sorted + 4 * (m - 1 - j));
        error = LANES(add)(error, LANES(add)(
            LANES(abs)(LANES(subtract)(low, observed)), LANES(abs)(LANES(subtract)(high, observed))
        ));
        spread = LANES(add)(spread, LANES(multiply)(ranks_apart, LANES(subtract)(high, low)));
        ranks_apart = LANES(subtract)(ranks_apart, two);
    }
    if (m % 2) {
        VECTOR middle = LANES(load)(sorted + 4 * (m / 2));
        error = LANES(add)(error, LANES(abs)(LANES(subtract)(middle, observed)));
    }
    error = LANES(multiply)(error, LANES(fill)(per_member));
    spread = LANES(multiply)(spread, LANES(fill)(per_pair));
    return LANES(max)(LANES(fill)(0), LANES(subtract)(error, spread));
}

TARGET static INLINE void LANES(sort_group)(
    const double *members, ptrdiff_t n, ptrdiff_t m, const int *pairs, ptrdiff_t n_pairs,
    double *sorted
) {
    const double *rows[4];
    /* Spare lanes repeat the last row. */
    for (int i = 0; i < 4; i++) rows[i] = members + m * (i < n ? i : n - 1);
    LANES(sort_rows)(rows, m, pairs, n_pairs, sorted);
}

/* Sorts the first four of `n` rows. */
TARGET static void LANES(sort)(
    const double *members, ptrdiff_t n, ptrdiff_t m, const int *pairs, ptrdiff_t n_pairs,
    double *sorted
) {
    LANES(sort_group)(members, n, m, pairs, n_pairs, sorted);
}

/* Scores whole groups of 5 to 16 members, up to one with an absent member, and counts the rows.
 * When the compiler knows `m`, it keeps a group in registers from the first load to its score. */
TARGET static INLINE ptrdiff_t LANES(crps_of_few)(
    const double *members, ptrdiff_t n, const ptrdiff_t m, const double *y, double per_member,
    double per_pair, double *out
) {
    ptrdiff_t row = 0;
    for (; row + 4 <= n; row += 4) {
        double sorted[64];
        for (size_t line = 0; line < 32 * (size_t)m; line += 64)
            PREFETCH((const void *)((size_t)(members + m * row) + 2048 + line));
        LANES(sort_group)(members + m * row, 4, m, NULL, 0, sorted);
        LANES(merge_blocks)(sorted, sorted + 16);
        if (m > 12) LANES(merge_blocks)(sorted + 32, sorted + 48);
        if (m > 8) LANES(merge_blocks)(sorted, sorted + 32);
        if (m > 12) LANES(merge_blocks)(sorted + 16, sorted + 48);
        if (m > 8) LANES(merge_blocks)(sorted + 16, sorted + 32);
        VECTOR result = LANES(crps_rows)(sorted, m, LANES(load)(y + row), per_member, per_pair);
        if (!LANES(is_finite)(result)) break;
        LANES(store)(out + row, result);
    }
    return row;
}

/* Scores groups of four rows, and returns the number of rows done. It stops early at a group with
 * an absent member, and leaves that group sorted, with the scores of its whole rows in `last`. So
 * it does at a last group of under four rows. */
TARGET static ptrdiff_t LANES(crps)(
    const double *members, ptrdiff_t n, ptrdiff_t m, const int *pairs, ptrdiff_t n_pairs,
    const double *y, int fair, double *sorted, double *out, double *last
) {
    const double per_member = 1.0 / m, per_pair = per_member / (double)(m - fair);
    ptrdiff_t row = 0;
#define FEW(m) case m: row = LANES(crps_of_few)(members, n, m, y, per_member, per_pair, out); break;
    switch (MANY_REGISTERS ? m : 0) {
        FEW(5) FEW(6) FEW(7) FEW(8) FEW(9) FEW(10) FEW(11) FEW(12) FEW(13) FEW(14) FEW(15) FEW(16)
    }
#undef FEW
    for (; row < n; row += 4) {
        const int whole = row + 4 <= n;
        double *scores = whole ? out + row : last;
        if (!whole) for (int i = 0; i < 4; i++) last[i] = y[row + i < n ? row + i : row];
        LANES(sort_group)(members + m * row, n - row, m, pairs, n_pairs, sorted);
        VECTOR observed = LANES(load)(whole ? y + row : last);
        VECTOR result = LANES(crps_rows)(sorted, m, observed, per_member, per_pair);
        LANES(store)(scores, result);
        if (!whole || !LANES(is_finite)(result)) {
            LANES(store)(last, result);
            return row;
        }
    }
    return n;
}

/* x - x is 0 for a finite x, and NaN for any other. */
TARGET static int LANES(all_finite)(const double *x, ptrdiff_t n) {
    VECTOR first = LANES(fill)(0), second = first;
    ptrdiff_t j = 0;
    double rest = 0;
    for (; j + 8 <= n; j += 8) {
        VECTOR a = LANES(load)(x + j), b = LANES(load)(x + j + 4);
        first = LANES(add)(first, LANES(subtract)(a, a));
        second = LANES(add)(second, LANES(subtract)(b, b));
    }
    for (; j < n; j++) rest += x[j] - x[j];
    return rest == 0 && LANES(is_finite)(LANES(add)(first, second));
}

#undef VECTOR
#undef ORDER
#undef STORE_BLOCK
