#include "clipping.h"

#include "lanes.h"

/* NaN stays NaN. */
INLINE vec clipped(vec v, vec lower, vec upper) { return smaller(upper, larger(lower, v)); }

void clip_to_box(Clipped a, double *nearest, char *is_free) {
    for (int64_t i = 0; i < a.n; i += LANES) {
        vec x = load_unpadded(a.x, i, a.n), lower = load_unpadded(a.lower, i, a.n), upper = load_unpadded(a.upper, i, a.n);
        vec point = clipped(x, lower, upper);
        mask inside = (lower < x) & (x < upper);
        EACH(k, LANES) if (i + k < a.n) nearest[i + k] = point[k], is_free[i + k] = inside[k] & 1;
    }
}

void clipped_change(Clipped a, const double *d, double step, double *results) {
    vec change = ZERO, derivative = ZERO;
    for (int64_t i = 0; i < a.n; i += LANES) {
        vec x = load_unpadded(a.x, i, a.n), lower = load_unpadded(a.lower, i, a.n), upper = load_unpadded(a.upper, i, a.n);
        vec rate = load_unpadded(d, i, a.n), trial = x + step * rate, point = clipped(trial, lower, upper);
        change += rate * (point - clipped(x, lower, upper));
        derivative += only(point == trial, rate * rate);
    }
    results[0] = total(change), results[1] = total(derivative);
}
