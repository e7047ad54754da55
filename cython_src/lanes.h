/* The vector type of the instruction set being compiled for, and its few operations. */
#ifndef LRHB_LANES_H
#define LRHB_LANES_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "runner.h"

#if defined(BUILD_AVX512)
#include <immintrin.h>
#define LANES 8
#define VERSION(name) name##_avx512
#elif defined(BUILD_AVX2)
#include <immintrin.h>
#define LANES 4
#define VERSION(name) name##_avx2
#else
#define LANES 2
#define VERSION(name) name##_plain
#endif

#define INLINE static inline __attribute__((always_inline))
#define EACH(k, limit) _Pragma("GCC unroll 8") for (int k = 0; k < (limit); k++)

/* Defines a pass, whose body sees `a`, `begin`, `end`, `results` and `scratch`. */
#define PASS(name, Args)                                                                                   \
    INLINE void name##_body(const Args a, int64_t begin, int64_t end, double *results, double *scratch);   \
    static void name##_entry(const void *args, int64_t begin, int64_t end, double *results, double *scratch) { \
        name##_body(*(const Args *)args, begin, end, results, scratch);                                    \
    }                                                                                                      \
    const Pass VERSION(name) = name##_entry;                                                               \
    INLINE void name##_body(const Args a, int64_t begin, int64_t end, double *results, double *scratch)

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
typedef __typeof__((vec){0} < (vec){0}) mask; /* all ones in the lanes where a comparison holds */

#define ZERO ((vec){0})

INLINE vec splat(double value) { return value - ZERO; }
INLINE vec load(const double *from) { vec v; memcpy(&v, from, sizeof v); return v; }
INLINE void store(double *to, vec v) { memcpy(to, &v, sizeof v); }

INLINE vec only(mask where, vec v) { return (vec)(where & (mask)v); }
#if defined(BUILD_AVX2)
INLINE vec choose(mask where, vec yes, vec no) { return _mm256_blendv_pd(no, yes, (__m256d)where); }
#else
INLINE vec choose(mask where, vec yes, vec no) { return (vec)((where & (mask)yes) | (~where & (mask)no)); }
#endif
INLINE vec count(mask where) { return only(where, splat(1)); }
INLINE vec magnitude(vec v) { return (vec)((mask)v & INT64_MAX); }

/* larger and smaller give their second argument when either is NaN. */
#if defined(BUILD_AVX512)
INLINE vec larger(vec a, vec b) { return _mm512_max_pd(a, b); }
INLINE vec smaller(vec a, vec b) { return _mm512_min_pd(a, b); }
INLINE int any(mask where) { return _mm512_movepi64_mask((__m512i)where); }
INLINE double total(vec v) { return _mm512_reduce_add_pd(v); }
#elif defined(BUILD_AVX2)
INLINE vec larger(vec a, vec b) { return _mm256_max_pd(a, b); }
INLINE vec smaller(vec a, vec b) { return _mm256_min_pd(a, b); }
INLINE int any(mask where) { return _mm256_movemask_pd((__m256d)where); }
INLINE double total(vec v) { return (v[0] + v[2]) + (v[1] + v[3]); }
#else
INLINE vec larger(vec a, vec b) { return choose(a > b, a, b); }
INLINE vec smaller(vec a, vec b) { return choose(a < b, a, b); }
INLINE int any(mask where) { return (where[0] | where[1]) != 0; }
INLINE double total(vec v) { return v[0] + v[1]; }
#endif

INLINE double largest(vec v) {
#if defined(BUILD_AVX512)
    return _mm512_reduce_max_pd(v);
#else
    double most = v[0];
    for (int lane = 1; lane < LANES; lane++) most = v[lane] > most ? v[lane] : most;
    return most;
#endif
}

INLINE vec clip(vec v, vec lower, vec upper) { return smaller(larger(v, lower), upper); }

/* Loads from an array that has no padding, as the caller's have none. */
INLINE vec load_unpadded(const double *from, int64_t i, int64_t n) {
    if (__builtin_expect(i + LANES <= n, 1)) return load(from + i);
    double tail[LANES] = {0};
    if (i < n) memcpy(tail, from + i, (size_t)(n - i) * sizeof(double));
    return load(tail);
}

/* A short double is the upper half of a double: the whole range, six digits, half the memory. */
typedef uint32_t halves __attribute__((vector_size(4 * LANES)));

INLINE vec load_short(const uint32_t *from) {
    halves h;
    memcpy(&h, from, sizeof h);
#if defined(BUILD_AVX512)
    return (vec)((bits)_mm512_cvtepu32_epi64((__m256i)h) << 32);
#elif defined(BUILD_AVX2)
    return (vec)((bits)_mm256_cvtepu32_epi64((__m128i)h) << 32);
#else
    return (vec)(__builtin_convertvector(h, bits) << 32);
#endif
}

INLINE double widened(uint32_t entry) { return ((vec)((bits){entry} << 32))[0]; }

/* store_short cuts digits off. After this, it rounds. */
INLINE vec plus_half_a_digit(vec v) { return (vec)((bits)v + 0x80000000u); }

INLINE void store_short(uint32_t *to, vec v) {
    halves h = __builtin_convertvector((bits)v >> 32, halves);
    memcpy(to, &h, sizeof h);
}

#endif
