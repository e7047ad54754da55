/* Passes over the stored columns V of a limited-memory basis.
 *
 * Inner products are weighted by a diagonal metric and run over the free variables. The metric's entry
 * is negated while its variable is in the working set, so one vector holds both.
 */
#ifndef LRHB_BASIS_PASSES_H
#define LRHB_BASIS_PASSES_H

#include "runner.h"

/* Stored as [row block][slot][row], so that a pass reads memory in order. Columns never move. */
typedef struct {
    void *storage;
    int is_short; /* short doubles (see lanes.h), which only project_on_basis and form_direction take */
    int64_t block_rows, slots, count;
    const int64_t *order; /* the slot of each column, oldest first */
    double *metric;
} Columns;

enum { GATHER = 64 }; /* rows that change sets are collected until there are this many */

/* Moves to the working set of (x, g) and takes the products of V with g, y = g - g0 and s = x - x0. */
typedef struct {
    Columns v;
    const double *x, *g, *x0, *g0;
    Limits box;
    double epsilon;
    const double *p; /* if not NULL, s = step p instead */
    double step;
    double *diagonal; /* if not NULL, it takes the BFGS update with these three products */
    double sy, sds, yhy;
    int rescale; /* make the diagonal the metric */
    int gram;    /* also form V'V, in the new metric and working set */
    int64_t stride;
    int holds; /* variables that rest on a bound stay in the working set, whatever their slope */
} ProjectArgs;
enum {
    PROJECT_GG = MAXIMA, /* with the inverse metric, as is PROJECT_GY */
    PROJECT_GY,
    PROJECT_GS,
    PROJECT_NORM, /* the plain square of the free gradient */
    PROJECT_FREE,
    PROJECT_CHANGES,
    PROJECT_DRIFT, /* the sums of log2(diagonal / old metric) and of its square */
    PROJECT_DRIFT_SQUARED,
    /* Rows of length `stride` follow: V'g, V'y and V's; then the upper triangles of V'V over the rows that
       were fixed (in the old metric), over the rows that were freed, and over all free rows. */
    PROJECT_ROWS,
};
DECLARE_PASS(project_on_basis)

/* Forms d = V c + gradient_weight g / metric, its sign correction p, and the trial point proj(x + p). */
enum { KEEP_COLUMNS, STORE_DIRECTION, STORE_GRADIENT, CORRECT_FIXED_ROWS };
typedef struct {
    Columns v;
    const double *c;
    double gradient_weight;
    const double *x, *g;
    Limits box;
    double epsilon;
    double *p, *trial;
    int action;     /* on the column in `slot` */
    int64_t slot;
    double scale;   /* of what is stored or subtracted */
} DirectionArgs;
enum { DIRECTION_SLOPE = MAXIMA, DIRECTION_SQUARE, DIRECTION_RESULTS };
DECLARE_PASS(form_direction)

/* One Gram-Schmidt step on the slot after the columns: z = scale (source - V c), where the source is
   g / metric, or z itself if g is NULL. The sums are z'z, then from ORTHOGONAL_ROW on V'z. */
typedef struct {
    Columns v;
    const double *c, *g;
    double scale;
} OrthogonalArgs;
enum { ORTHOGONAL_SQUARE = MAXIMA, ORTHOGONAL_ROW = MAXIMA + PADDING };
DECLARE_PASS(orthogonalise)

/* V = V X for a matrix with `kept` columns; or, if that is NULL, a sweep of plane rotations. */
typedef struct {
    Columns v;
    const double *matrix;
    int64_t stride, kept;
    const double *cosines, *sines;
} TransformArgs;
DECLARE_PASS(transform_columns)

static inline int64_t basis_scratch(int64_t slots, int64_t block_rows) {
    return (slots + 4) * block_rows + 2 * (slots + 1) * GATHER;
}

#endif
