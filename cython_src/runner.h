/* How a pass over the n variables is declared, split into chunks and run. */
#ifndef LRHB_RUNNER_H
#define LRHB_RUNNER_H

#include <stdint.h>

enum {
    PADDING = 8,  /* vectors end in fixed zero variables up to a multiple of this, so no loop has a tail */
    BLOCK = 256,  /* rows that a pass keeps in cache together */
    LONG_BLOCK = 1024, /* the same for a basis that no cache holds: longer runs come from memory faster */
    MAXIMA = 16,  /* the leading results of a pass combine by maximum, the others by sum */
    MAX_CHUNKS = 64,
};

enum { ISA_PLAIN, ISA_AVX2, ISA_AVX512 };

/* Bounds. Before `uniform_rows` they are all the same, so a pass reads the first again and saves two streams. */
typedef struct {
    const double *lower, *upper;
    int64_t uniform_rows;
} Limits;

/* Handles rows [begin, end). On entry the maxima are -inf and the sums zero. */
typedef void (*Pass)(const void *args, int64_t begin, int64_t end, double *results, double *scratch);

/* Each kernel file is compiled once for each instruction set; name(isa) picks a version. */
#ifdef LRHB_X86
#define DECLARE_VERSIONS(type, name)                                                    \
    extern const type name##_plain, name##_avx2, name##_avx512;                         \
    static inline type name(int isa) {                                                  \
        return isa == ISA_AVX512 ? name##_avx512 : isa == ISA_AVX2 ? name##_avx2 : name##_plain; \
    }
#else
#define DECLARE_VERSIONS(type, name)   \
    extern const type name##_plain;    \
    static inline type name(int isa) { \
        (void)isa;                     \
        return name##_plain;           \
    }
#endif
#define DECLARE_PASS(name) DECLARE_VERSIONS(Pass, name)

typedef struct {
    int64_t rows;         /* padded length of the vectors */
    int chunks, threads;  /* the chunks alone fix the order of every sum */
    int64_t result_size, scratch_size;
    double *results;      /* result_size for each chunk; the first holds the totals afterwards */
    double *scratch;      /* scratch_size for each thread */
} Runner;

typedef struct {
    double *to;
    const double *source; /* neither need have padding */
    int64_t n;
} CopyArgs;

int best_isa(void);
void clear_results(double *results, int64_t size);
void copy_rows(const void *copy_args, int64_t begin, int64_t end, double *results, double *scratch);
void run_pass(const Runner *runner, Pass pass, const void *args, int64_t size);

#endif
