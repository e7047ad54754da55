#include "point_passes.h"

#include "box.h"

PASS(enter_box, EnterArgs) {
    vec bad_bounds = ZERO, bad_start = ZERO;
    for (int64_t i = begin; i < end; i += LANES) {
        vec given = load(a.x + i), lower = load(a.lower + i), upper = load(a.upper + i);
        vec x = clip(given, lower, upper);
        bad_bounds += count(~((lower <= upper) & (lower < INFINITY) & (upper > -INFINITY)));
        bad_start += count((given != given) | (magnitude(x) == INFINITY));
        store(a.x + i, x);
    }
    results[ENTER_BAD_BOUNDS] = total(bad_bounds);
    results[ENTER_BAD_START] = total(bad_start);
}

PASS(place_point, PathArgs) {
    for (int64_t i = begin; i < end; i += LANES)
        store(a.out + i, project_step(load(a.x + i), a.step * load(a.p + i), load(a.lower + i), load(a.upper + i)));
}

/* The one-sided slopes of section 3.2 of the projected-search paper. */
INLINE void add_slopes(vec x, vec p, double step, vec lower, vec upper, vec g, vec *left, vec *right) {
    vec bound = bound_ahead(p, lower, upper), s = step * p;
    *left += only(~overshoots(s, x, bound), g * p);
    *right += only(~reaches(s, x, bound) & (x != bound), g * p);
}

PASS(path_slopes, PathArgs) {
    vec left = ZERO, right = ZERO;
    for (int64_t i = begin; i < end; i += LANES)
        add_slopes(load(a.x + i), load(a.p + i), a.step, load(a.lower + i), load(a.upper + i), load(a.g + i), &left, &right);
    results[SLOPE_LEFT] = total(left);
    results[SLOPE_RIGHT] = total(right);
}

PASS(find_breakpoints, PathArgs) {
    double from = fmin(a.step, a.far_step) * (1 + 2 * BREAKPOINT_TOLERANCE);
    double to = fmax(a.step, a.far_step) * (1 - 2 * BREAKPOINT_TOLERANCE);
    vec first = splat(INFINITY), last = splat(-INFINITY), found = ZERO;
    for (int64_t i = begin; i < end; i += LANES) {
        vec p = load(a.p + i);
        vec breakpoint = (bound_ahead(p, load(a.lower + i), load(a.upper + i)) - load(a.x + i)) / p;
        mask inside = (breakpoint > from) & (breakpoint < to);
        first = choose(inside, smaller(breakpoint, first), first);
        last = choose(inside, larger(breakpoint, last), last);
        found += count(inside);
    }
    results[BREAKPOINT_LAST] = largest(last);
    results[BREAKPOINT_MINUS_FIRST] = largest(-first);
    results[BREAKPOINT_COUNT] = total(found);
}

PASS(receive_gradient, ReceiveArgs) {
    vec optimality = ZERO, reach = ZERO, move = ZERO, not_finite = ZERO, left = ZERO, right = ZERO, change = ZERO;
    vec steepest = ZERO, sensitivity = ZERO, relative = ZERO, active = ZERO, sy = ZERO, sds = ZERO, yhy = ZERO;
    vec any_slope = ZERO, extent = ZERO, scaled_move = ZERO, linear = ZERO;
    vec resting_yhy = ZERO, ghg = ZERO, resting_ghg = ZERO;
    for (int64_t i = begin; i < end; i += LANES) {
        vec g = load_unpadded(a.told, i, a.n);
        store(a.g + i, g);
        vec x = load(a.x + i), x0 = load(a.x0 + i), g0 = load(a.g0 + i), s = x - x0;
        vec lower = lower_at(a.box, i), upper = upper_at(a.box, i);
        vec size = magnitude(projected_gradient(x, g, lower, upper));
        mask held = in_working_set(x, g, lower, upper, 0);
        vec slope = only(~held, magnitude(g));

        not_finite += g * 0;
        optimality = larger(size, optimality);
        steepest = larger(slope, steepest);
        vec unit = splat(a.unit), scaled_x = magnitude(x), scaled_s = magnitude(s);
        if (a.scale) {
            unit = load(a.scale + i);
            vec per_unit = 1 / unit;
            scaled_x *= per_unit, scaled_s *= per_unit;
        }
        any_slope = larger(only(lower < upper, magnitude(g)), any_slope);
        reach = larger(only(upper - lower == INFINITY, scaled_x), reach);
        extent = larger(only(lower < upper, scaled_x), extent);
        scaled_move = larger(scaled_s, scaled_move);
        linear += only(s != 0, g0 * s);
        move = larger(magnitude(s), move);
        change += only(s != 0, (g + g0) * s);
        sensitivity += only(~held, magnitude(g * x));
        active += count((x == lower) | (x == upper));
        if (a.p) add_slopes(x0, load(a.p + i), a.step, lower, upper, g, &left, &right);
        if (a.diagonal) {
            vec d = load(a.diagonal + i), free_s = only(~held, s), y = only(~held, g - g0);
            sy += free_s * y;
            sds += free_s * d * free_s;
            vec per_d = 1 / d, y_square = y * per_d * y, g_square = slope * per_d * slope;
            mask rests = is_resting(x, x0, lower, upper);
            yhy += y_square, resting_yhy += only(rests, y_square);
            ghg += g_square, resting_ghg += only(rests, g_square);
        }
        vec peak = load_short(a.peak + i);
        if (a.x != a.x0) { /* only iterates raise the peaks, since a trial point may be wild */
            peak = larger(only(~in_working_set(x0, g0, lower, upper, 0), magnitude(g0)), peak);
            store_short(a.peak + i, peak);
        }
        if (a.decrease_weight > 0) {
            vec share = slope / larger(larger(slope, splat(DBL_MIN)), peak);
            vec room = smaller(magnitude(bound_ahead(-g, lower, upper) - x), larger(magnitude(x), unit));
            /* A slope that has not shrunk does not count if it offers little decrease. */
            relative += smaller(slope * room * a.decrease_weight, share * share);
        }
    }
    results[RECEIVE_OPTIMALITY] = largest(optimality);
    results[RECEIVE_REACH] = largest(reach);
    results[RECEIVE_STEEPEST] = largest(steepest);
    results[RECEIVE_MOVE] = largest(move);
    results[RECEIVE_SIZE] = largest(extent);
    results[RECEIVE_SCALED_MOVE] = largest(scaled_move);
    results[RECEIVE_ANY_SLOPE] = largest(any_slope);
    results[RECEIVE_LINEAR] = total(linear);
    results[RECEIVE_NOT_FINITE] = total(not_finite);
    results[RECEIVE_LEFT] = total(left);
    results[RECEIVE_RIGHT] = total(right);
    results[RECEIVE_CHANGE] = total(change) / 2;
    results[RECEIVE_SENSITIVITY] = total(sensitivity);
    results[RECEIVE_RELATIVE] = total(relative);
    results[RECEIVE_ACTIVE] = total(active) - (double)(end > a.n ? end - a.n : 0);
    results[RECEIVE_SY] = total(sy);
    results[RECEIVE_SDS] = total(sds);
    results[RECEIVE_YHY] = total(yhy);
    results[RECEIVE_RESTING_YHY] = total(resting_yhy);
    results[RECEIVE_GHG] = total(ghg);
    results[RECEIVE_RESTING_GHG] = total(resting_ghg);
}

PASS(report_bounds, ReportArgs) {
    for (int64_t i = begin; i < end && i < a.n; i++) {
        int at_lower = a.x[i] <= a.lower[i], at_upper = a.x[i] >= a.upper[i];
        int side = at_lower && at_upper ? (a.g[i] < 0 ? 1 : -1) : at_upper - at_lower;
        a.active[i] = (int8_t)side;
        a.multipliers[i] = side && !(side * a.g[i] > 0) ? a.g[i] : 0;
    }
}
