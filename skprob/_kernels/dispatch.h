/* A function marked WIDE is compiled twice where the loader can choose between versions, once
 * for AVX2. No sum is reordered and no product fused, so both give the same numbers.
 * To compare them, build with -DWIDE= for the plain version alone.
 */

#ifndef SKPROB_DISPATCH_H
#define SKPROB_DISPATCH_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if !defined(WIDE) && defined(__x86_64__) && defined(__GLIBC__) && defined(__has_attribute)
#if __has_attribute(target_clones)
#define WIDE __attribute__((target_clones("avx2", "default")))
#endif
#endif
#ifndef WIDE
#define WIDE
#endif

#ifdef __GNUC__
#define UNROLL_4 _Pragma("GCC unroll 4")
#define UNROLL_NOT _Pragma("GCC unroll 1")
#else
#define UNROLL_4
#define UNROLL_NOT
#endif

/* Partial sums that a long sum is kept in, so that it need not wait for each addition. */
#define PARTS 8

static inline double sum_parts(const double *parts) {
    return ((parts[0] + parts[4]) + (parts[1] + parts[5]))
           + ((parts[2] + parts[6]) + (parts[3] + parts[7]));
}

static inline double dot(const double *a, const double *b, ptrdiff_t n) {
    double parts[PARTS] = {0}, rest = 0;
    ptrdiff_t k = 0;
    for (; k + PARTS <= n; k += PARTS)
        for (int j = 0; j < PARTS; j++) parts[j] += a[k + j] * b[k + j];
    for (; k < n; k++) rest += a[k] * b[k];
    return sum_parts(parts) + rest;
}

static inline double sum(const double *a, ptrdiff_t n) {
    double parts[PARTS] = {0}, rest = 0;
    ptrdiff_t k = 0;
    for (; k + PARTS <= n; k += PARTS)
        for (int j = 0; j < PARTS; j++) parts[j] += a[k + j];
    for (; k < n; k++) rest += a[k];
    return sum_parts(parts) + rest;
}

#endif
