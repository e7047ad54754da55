/* Dense algebra on matrices of the size of the memory, where a BLAS call would cost more than the work.
 *
 * Matrices are stored by rows, `stride` apart. Rows are handled `width` entries at a time, a multiple of
 * PADDING, and hold zeros past their last column.
 */
#ifndef LRHB_SMALL_MATRICES_H
#define LRHB_SMALL_MATRICES_H

#include "runner.h"

/* Pairs are stored with s'y = 1. One that changes of basis have left less of is mostly outside the range. */
#define LEAST_SY 0.25

typedef struct {
    int64_t stride, width;
} Layout;

typedef struct {
    /* out = A X, or A'X, where X has `inner` rows and out has `rows` */
    void (*multiply)(Layout, double *out, const double *a, int transposed, const double *x, int64_t rows, int64_t inner);
    /* X = inv(U) X, or inv(U') X, for an upper triangle U */
    void (*solve)(Layout, const double *u, int transposed, double *x, int64_t rows);
    /* out = X inv(U), where X has `rows` rows of `rank` entries. It spoils X. */
    void (*divide)(Layout, double *out, double *x, const double *u, int64_t rows, int64_t rank);
    /* x = inv(U) x */
    void (*back_substitute)(Layout, const double *u, double *x, int64_t rank);
    /* out = the squared lengths of U's columns */
    void (*column_squares)(Layout, double *out, const double *u, int64_t rank);
    /* Rotates the columns of X in adjacent pairs, from first to last, and zeroes the last. `rows` is even. */
    void (*rotate_columns)(Layout, double *x, const double *cosines, const double *sines, int64_t rows, int64_t rank);
    /* Continues U'U = G from row `first`. Stops at, and returns, the first column whose squared sine to those
       before it is at most `tolerance`, or else `rows`. */
    int64_t (*cholesky)(Layout, const double *g, double *u, int64_t first, int64_t rows, double tolerance);
    /* out = U x */
    void (*multiply_vector)(Layout, double *out, const double *u, const double *x, int64_t rank);
    /* U = factor U */
    void (*scale)(Layout, double *u, double factor, int64_t rank);
    /* Rotates rows i and i + 1 of U, which are zero before column i. */
    void (*rotate_rows)(Layout, double *u, int64_t i, double cosine, double sine);
    /* q = inv(H) q, for the BFGS matrix from sigma I and the pairs in rows of s and y, newest at `newest`.
       The pairs began with s'y = 1, and those that have kept little of it are passed over.
       `work` holds 5 (pairs + 1) numbers. */
    void (*two_loop)(Layout, const double *s, const double *y, int64_t pairs, int64_t newest, double sigma, double *q, double *work);
} SmallMatrices;

typedef const SmallMatrices *SmallMatricesVersion;
DECLARE_VERSIONS(SmallMatricesVersion, small_matrices)

#endif
