/* Four rows of members at once, one in each lane of a vector.
 *
 * sorting_network.h is compiled once in plain C, and on x86 with GCC or Clang once more for AVX.
 * Only those functions use AVX, so one build runs on any processor.
 */

#include <math.h>
#include <stddef.h>

#ifdef __GNUC__
#define INLINE inline __attribute__((always_inline))
#define PREFETCH __builtin_prefetch
#else
#define INLINE inline
#define PREFETCH(address)
#endif

typedef struct { double lane[4]; } portable_vector;

#define EACH_LANE(value) \
    portable_vector result; \
    for (int i = 0; i < 4; i++) result.lane[i] = (value); \
    return result

static inline portable_vector portable_fill(double x) { EACH_LANE(x); }
static inline portable_vector portable_load(const double *x) { EACH_LANE(x[i]); }
static inline portable_vector portable_add(portable_vector a, portable_vector b) {
    EACH_LANE(a.lane[i] + b.lane[i]);
}
static inline portable_vector portable_subtract(portable_vector a, portable_vector b) {
    EACH_LANE(a.lane[i] - b.lane[i]);
}
static inline portable_vector portable_multiply(portable_vector a, portable_vector b) {
    EACH_LANE(a.lane[i] * b.lane[i]);
}
/* Like the instructions of x86, these give b if a is NaN. */
static inline portable_vector portable_min(portable_vector a, portable_vector b) {
    EACH_LANE(a.lane[i] < b.lane[i] ? a.lane[i] : b.lane[i]);
}
static inline portable_vector portable_max(portable_vector a, portable_vector b) {
    EACH_LANE(a.lane[i] > b.lane[i] ? a.lane[i] : b.lane[i]);
}
static inline portable_vector portable_abs(portable_vector a) { EACH_LANE(fabs(a.lane[i])); }
static inline int portable_is_finite(portable_vector a) {
    int finite = 1;
    for (int i = 0; i < 4; i++) finite &= fabs(a.lane[i]) < HUGE_VAL;
    return finite;
}
static inline void portable_store(double *out, portable_vector a) {
    for (int i = 0; i < 4; i++) out[i] = a.lane[i];
}
static inline portable_vector portable_column(const double *const *rows, ptrdiff_t column) {
    EACH_LANE(rows[i][column]);
}
static inline void portable_four_columns(
    const double *const *rows, ptrdiff_t first, portable_vector *out
) {
    for (int j = 0; j < 4; j++) out[j] = portable_column(rows, first + j);
}

#define LANES(name) portable_##name
#define TARGET
#define MANY_REGISTERS 0
#include "sorting_network.h"
#undef LANES
#undef TARGET
#undef MANY_REGISTERS

#if defined(__GNUC__) && defined(__x86_64__) && !defined(_WIN32)

#include <immintrin.h>

#define LANES(name) avx_##name
#define TARGET __attribute__((target("avx")))
#define MANY_REGISTERS 1

typedef __m256d avx_vector;

#define avx_fill _mm256_set1_pd
#define avx_load _mm256_loadu_pd
#define avx_store _mm256_storeu_pd
#define avx_add _mm256_add_pd
#define avx_subtract _mm256_sub_pd
#define avx_multiply _mm256_mul_pd
#define avx_min _mm256_min_pd
#define avx_max _mm256_max_pd
#define avx_abs(a) _mm256_andnot_pd(_mm256_set1_pd(-0.0), a)

TARGET static inline int avx_is_finite(avx_vector a) {
    return _mm256_movemask_pd(_mm256_cmp_pd(avx_abs(a), avx_fill(HUGE_VAL), _CMP_LT_OQ)) == 15;
}
TARGET static inline avx_vector avx_column(const double *const *rows, ptrdiff_t column) {
    return _mm256_setr_pd(rows[0][column], rows[1][column], rows[2][column], rows[3][column]);
}
TARGET static inline avx_vector avx_halves(const double *low, const double *high) {
    return _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(low)), _mm_loadu_pd(high), 1);
}
TARGET static inline void avx_four_columns(
    const double *const *rows, ptrdiff_t first, avx_vector *out
) {
    for (int j = 0; j < 4; j += 2) {
        avx_vector even = avx_halves(rows[0] + first + j, rows[2] + first + j);
        avx_vector odd = avx_halves(rows[1] + first + j, rows[3] + first + j);
        out[j] = _mm256_unpacklo_pd(even, odd);
        out[j + 1] = _mm256_unpackhi_pd(even, odd);
    }
}

#include "sorting_network.h"
#undef LANES
#undef TARGET
#undef MANY_REGISTERS

static int has_avx(void) { return __builtin_cpu_supports("avx") != 0; }

#else

#define avx_sort portable_sort
#define avx_crps portable_crps
#define avx_all_finite portable_all_finite

static int has_avx(void) { return 0; }

#endif
