#include "basis_passes.h"

#include "box.h"
#include "column_blocks.h"
#include "diagonal.h"

INLINE void project(const ProjectArgs a, int64_t begin, int64_t end, double *results, double *scratch, const int is_short) {
    const int64_t spacing = a.v.block_rows, square = a.stride * a.stride;
    double *products = results + PROJECT_ROWS, *grams = products + 3 * a.stride;
    double *free_g = scratch, *free_y = free_g + spacing, *free_s = free_y + spacing, *weights = free_s + spacing;
    double *room = weights + spacing;
    Gathered fixed = start_gathering(room, a.v.count, grams, a.stride);
    Gathered freed = start_gathering(room + (a.v.count + 1) * GATHER, a.v.count, grams + square, a.stride);
    room += 2 * (a.v.count + 1) * GATHER;
    const DiagonalUpdate update = diagonal_update(a.sy, a.sds, a.yhy);
    vec gg = ZERO, gy = ZERO, gs = ZERO, norm = ZERO, free_count = ZERO, drift = ZERO, drift_squared = ZERO;
    int64_t changes = 0;

    for (int64_t row = begin; row < end; row += a.v.block_rows) {
        const Block block = block_at(&a.v, row, end);
        struct { int64_t row; double metric; } changed[LONG_BLOCK];
        int changed_count = 0;
        vec free_here = ZERO;
        for (int64_t k = 0, i = row; k < block.rows; k += LANES, i += LANES) {
            vec x = load(a.x + i), g = load(a.g + i), signed_metric = load(a.v.metric + i);
            vec x0 = load(a.x0 + i), lower = lower_at(a.box, i), upper = upper_at(a.box, i);
            mask is_free = ~in_working_set(x, g, lower, upper, a.epsilon);
            if (a.holds) is_free &= ~is_resting(x, x0, lower, upper);
            mask moves = is_free ^ (signed_metric > 0);
            vec s = only(is_free, a.p ? a.step * load(a.p + i) : x - x0);
            vec y = only(is_free, g - load(a.g0 + i)), metric = magnitude(signed_metric);
            if (a.diagonal) {
                vec d = updated_diagonal(load(a.diagonal + i), s, y, update);
                vec gap = only(is_free, rough_log_ratio(d, metric));
                store(a.diagonal + i, d);
                drift += gap;
                drift_squared += gap * gap;
                if (a.rescale) metric = d;
            }
            if (a.rescale || any(moves)) store(a.v.metric + i, choose(is_free, metric, -metric));
            if (any(moves)) {
                signed_metric = choose(is_free, -metric, signed_metric);
                for (int lane = 0; lane < LANES; lane++) {
                    changed[changed_count].row = k + lane, changed[changed_count].metric = signed_metric[lane];
                    changed_count += moves[lane] != 0;
                }
            }
            g = only(is_free, g);
            vec scaled_g = g / metric;
            gg += scaled_g * g, gy += scaled_g * y, gs += g * s, norm += g * g;
            free_here += count(is_free);
            store(free_g + k, g), store(free_y + k, y), store(free_s + k, metric * s);
            store(weights + k, only(is_free, metric));
        }
        free_count += free_here;
        changes += changed_count;
        if (total(free_here) > 0) {
            add_products(&block, free_g, 3, products, a.stride, is_short);
            if (a.gram) {
                const Block wide = is_short ? widened_block(&block, room) : block;
                add_gram(&wide, weights, grams + 2 * square, a.stride);
            }
        }
        for (int c = 0; c < changed_count && block.count; c++)
            gather_row(changed[c].metric > 0 ? &fixed : &freed, &block, changed[c].row, fabs(changed[c].metric), is_short);
    }
    flush_rows(&fixed);
    flush_rows(&freed);
    results[PROJECT_GG] = total(gg);
    results[PROJECT_GY] = total(gy);
    results[PROJECT_GS] = total(gs);
    results[PROJECT_NORM] = total(norm);
    results[PROJECT_FREE] = total(free_count);
    results[PROJECT_CHANGES] = (double)changes;
    results[PROJECT_DRIFT] = total(drift);
    results[PROJECT_DRIFT_SQUARED] = total(drift_squared);
}

PASS(project_on_basis, ProjectArgs) {
    if (a.v.is_short) project(a, begin, end, results, scratch, 1);
    else project(a, begin, end, results, scratch, 0);
}

INLINE int has_free_rows(const double *metric, int64_t rows) {
    for (int64_t i = 0; i < rows; i += LANES)
        if (any(load(metric + i) > 0)) return 1;
    return 0;
}

INLINE void combine(const DirectionArgs a, int64_t begin, int64_t end, double *results, double *scratch, const int is_short) {
    vec slope = ZERO, square = ZERO;
    for (int64_t row = begin; row < end; row += a.v.block_rows) {
        Block block = block_at(&a.v, row, end);
        void *target = slot_of(&block, a.slot, is_short);
        if (a.action != CORRECT_FIXED_ROWS && !has_free_rows(a.v.metric + row, block.rows)) block.count = 0;
        combine_columns(&block, a.c, 1, scratch, is_short);
        for (int64_t k = 0, i = row; k < block.rows; k += LANES, i += LANES) {
            vec metric = load(a.v.metric + i), g = load(a.g + i), x = load(a.x + i);
            vec lower = lower_at(a.box, i), upper = upper_at(a.box, i), combined = load(scratch + k);
            vec scaled_g = g / magnitude(metric);
            mask is_free = metric > 0;
            vec d = only(is_free, combined + a.gradient_weight * scaled_g);
            vec p = only(~(((x <= lower + a.epsilon) & (d < 0)) | ((x >= upper - a.epsilon) & (d > 0))), d);
            if (a.action == STORE_DIRECTION) store_entries(target, k, a.scale * d, is_short);
            if (a.action == STORE_GRADIENT) store_entries(target, k, a.scale * scaled_g, is_short);
            if (a.action == CORRECT_FIXED_ROWS && !is_short)
                store_entries(target, k, load((double *)target + k) - only(~is_free, a.scale * combined), 0);
            store(a.p + i, p);
            store(a.trial + i, project_step(x, p, lower, upper));
            slope += g * p;
            square += d * metric * d;
        }
    }
    results[DIRECTION_SLOPE] = total(slope);
    results[DIRECTION_SQUARE] = total(square);
}

PASS(form_direction, DirectionArgs) {
    if (a.v.is_short) combine(a, begin, end, results, scratch, 1);
    else combine(a, begin, end, results, scratch, 0);
}

PASS(orthogonalise, OrthogonalArgs) {
    vec square = ZERO;
    for (int64_t row = begin; row < end; row += a.v.block_rows) {
        const Block block = block_at(&a.v, row, end);
        double *z = slot_of(&block, block.order[block.count], 0);
        combine_columns(&block, a.c, 1, scratch, 0);
        for (int64_t k = 0, i = row; k < block.rows; k += LANES, i += LANES) {
            vec metric = load(a.v.metric + i);
            vec source = a.g ? load(a.g + i) / magnitude(metric) : load(z + k);
            vec rest = clip(a.scale * (source - load(scratch + k)), splat(-DBL_MAX), splat(DBL_MAX));
            vec weighted = only(metric > 0, metric * rest);
            store(z + k, rest);
            store(scratch + k, weighted);
            square += weighted * rest;
        }
        add_products(&block, scratch, 1, results + ORTHOGONAL_ROW, 0, 0);
    }
    results[ORTHOGONAL_SQUARE] = total(square);
}

INLINE void rotate_block(const Block *b, const double *cosines, const double *sines) {
    for (int64_t j = 0; j + 1 < b->count; j++) {
        double *first = column(b, j), *second = column(b, j + 1), c = cosines[j], s = sines[j];
        for (int64_t i = 0; i < b->rows; i += LANES) {
            vec u = load(first + i), v = load(second + i);
            store(first + i, c * u + s * v);
            store(second + i, c * v - s * u);
        }
    }
}

PASS(transform_columns, TransformArgs) {
    for (int64_t row = begin; row < end; row += a.v.block_rows) {
        Block block = block_at(&a.v, row, end);
        if (!a.matrix) {
            rotate_block(&block, a.cosines, a.sines);
            continue;
        }
        for (int64_t j = 0; j < a.kept; j++) combine_columns(&block, a.matrix + j, a.stride, scratch + j * block.spacing, 0);
        for (int64_t j = 0; j < a.kept; j++)
            memcpy(column(&block, j), scratch + j * block.spacing, (size_t)block.rows * sizeof(double));
    }
}
