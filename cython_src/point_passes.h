/* Passes that every method uses: making, measuring and reporting points in a box. */
#ifndef LRHB_POINT_PASSES_H
#define LRHB_POINT_PASSES_H

#include "runner.h"

/* Clips x into the box, and counts what makes the box or x unusable. */
typedef struct {
    double *x;
    const double *lower, *upper;
} EnterArgs;
enum { ENTER_BAD_BOUNDS = MAXIMA, ENTER_BAD_START, ENTER_RESULTS };
DECLARE_PASS(enter_box)

/* The path proj(x + step p). */
typedef struct {
    const double *x, *p, *lower, *upper;
    double step;
    double *out;     /* place_point writes the point here */
    const double *g; /* path_slopes takes the slopes of this gradient */
    double far_step; /* find_breakpoints looks strictly between step and far_step */
} PathArgs;
enum { SLOPE_LEFT = MAXIMA, SLOPE_RIGHT, SLOPE_RESULTS };
enum { BREAKPOINT_LAST, BREAKPOINT_MINUS_FIRST, BREAKPOINT_COUNT = MAXIMA, BREAKPOINT_RESULTS };
DECLARE_PASS(place_point)
DECLARE_PASS(path_slopes)
DECLARE_PASS(find_breakpoints)

/* Copies the caller's gradient at x and measures the point against the iterate (x0, g0). */
typedef struct {
    const double *told;
    int64_t n;
    double *g;
    const double *x, *x0, *g0;
    Limits box;
    const double *p; /* x = proj(x0 + step p); NULL if x is on no path */
    double step;
    const double *diagonal; /* NULL unless the secant products are wanted */
    const double *scale;    /* the unit of each variable, or NULL if all have `unit` */
    double unit;
    uint32_t *peak;     /* the largest size that each component of g has had while it was free */
    double decrease_weight; /* turns a change of f into a share of RECEIVE_RELATIVE, which is not wanted if it is zero */
} ReceiveArgs;
enum {
    RECEIVE_OPTIMALITY,
    RECEIVE_REACH,
    RECEIVE_MOVE,
    RECEIVE_STEEPEST,
    RECEIVE_SIZE,
    RECEIVE_SCALED_MOVE,
    RECEIVE_ANY_SLOPE,
    RECEIVE_SPARE, /* the other maxima are the caller's to use */
    RECEIVE_NOT_FINITE = MAXIMA,
    RECEIVE_LEFT,
    RECEIVE_RIGHT,
    RECEIVE_CHANGE,
    RECEIVE_LINEAR,
    RECEIVE_SENSITIVITY,
    RECEIVE_RELATIVE,
    RECEIVE_ACTIVE,
    RECEIVE_SY,
    RECEIVE_SDS,
    RECEIVE_YHY,
    RECEIVE_RESTING_YHY, /* the part of it from free variables that rest on a bound */
    RECEIVE_GHG,
    RECEIVE_RESTING_GHG,
    RECEIVE_RESULTS,
};
DECLARE_PASS(receive_gradient)

/* Writes the active bounds and their multipliers into unpadded arrays. */
typedef struct {
    int64_t n;
    const double *x, *g, *lower, *upper;
    int8_t *active;
    double *multipliers;
} ReportArgs;
DECLARE_PASS(report_bounds)

#endif
