/* What several passes need to know about a variable and its bounds. */
#ifndef LRHB_BOX_H
#define LRHB_BOX_H

#include "lanes.h"

/* Steps this close, relatively, are the same breakpoint. */
#define BREAKPOINT_TOLERANCE (4 * DBL_EPSILON)

INLINE vec lower_at(Limits box, int64_t i) { return load(box.lower + (i < box.uniform_rows ? 0 : i)); }
INLINE vec upper_at(Limits box, int64_t i) { return load(box.upper + (i < box.uniform_rows ? 0 : i)); }

INLINE vec bound_ahead(vec p, vec lower, vec upper) { return choose(p > 0, upper, lower); }

/* Where `step` from x gets to the bound ahead, or misses it by rounding alone. */
INLINE mask reaches(vec step, vec x, vec bound) {
    return (magnitude(step) >= magnitude(bound - x) * (1 - BREAKPOINT_TOLERANCE)) & (step != 0);
}

INLINE mask overshoots(vec step, vec x, vec bound) {
    return magnitude(step) > magnitude(bound - x) * (1 + BREAKPOINT_TOLERANCE);
}

/* proj(x + step), exactly on the bound at a breakpoint. */
INLINE vec project_step(vec x, vec step, vec lower, vec upper) {
    vec bound = bound_ahead(step, lower, upper);
    vec inside = choose(reaches(step, x, bound), bound, clip(x + step, lower, upper));
    return clip(inside, splat(-DBL_MAX), splat(DBL_MAX));
}

/* The working set (4.1) of the projected-search paper, with every variable whose bounds are equal. */
INLINE mask in_working_set(vec x, vec g, vec lower, vec upper, double epsilon) {
    return ((x <= lower + epsilon) & (g > 0)) | ((x >= upper - epsilon) & (g < 0)) | (lower == upper);
}

/* On a bound, where the step from x0 has left it. */
INLINE mask is_resting(vec x, vec x0, vec lower, vec upper) { return (x == x0) & ((x == lower) | (x == upper)); }

/* x - proj(x - g), in a form that loses no digits of a small g. */
INLINE vec projected_gradient(vec x, vec g, vec lower, vec upper) { return clip(g, x - upper, x - lower); }

#endif
