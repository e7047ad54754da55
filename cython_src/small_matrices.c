#include "small_matrices.h"

#include "lanes.h"

/* out = scale (start + sign sum over k in [from, to) of a[k step] times row k of x); start may be NULL. */
INLINE void combine_rows(Layout m, double *out, const double *start, double sign, const double *a, int64_t step,
                         const double *x, int64_t from, int64_t to, double scale) {
    int64_t j = 0;
/* The sums of a tile are independent, so that none waits for another. */
#define TILES_OF(count)                                                                                          \
    for (; j + count * LANES <= m.width; j += count * LANES) {                                                   \
        vec sum[count] = {ZERO};                                                                                 \
        for (int64_t k = from; k < to; k++) EACH(t, count) sum[t] += a[k * step] * load(x + k * m.stride + j + t * LANES); \
        EACH(t, count) store(out + j + t * LANES, scale * ((start ? load(start + j + t * LANES) : ZERO) + sign * sum[t])); \
    }
#if LANES == 8
    TILES_OF(3) TILES_OF(2) TILES_OF(1)
#else
    TILES_OF(6) TILES_OF(4) TILES_OF(2)
#endif
}

static void multiply(Layout m, double *out, const double *a, int transposed, const double *x, int64_t rows, int64_t inner) {
    int64_t down = transposed ? 1 : m.stride, across = transposed ? m.stride : 1;
    for (int64_t i = 0; i < rows; i++) combine_rows(m, out + i * m.stride, NULL, 1, a + i * down, across, x, 0, inner, 1);
}

static void solve(Layout m, const double *u, int transposed, double *x, int64_t rows) {
    for (int64_t done = 0; done < rows; done++) {
        int64_t i = transposed ? done : rows - 1 - done;
        double *row = x + i * m.stride, scale = 1 / u[i * m.stride + i];
        if (transposed) combine_rows(m, row, row, -1, u + i, m.stride, x, 0, i, scale);
        else combine_rows(m, row, row, -1, u + i * m.stride, 1, x, i + 1, rows, scale);
    }
}

static void divide(Layout m, double *out, double *x, const double *u, int64_t rows, int64_t rank) {
    for (int64_t i = 0; i < rank; i++, u += m.stride) {
        double per_pivot = 1 / u[i];
        for (int64_t start = 0; start < rows * m.stride; start += m.stride) {
            double solved = out[start + i] = x[start + i] * per_pivot;
            for (int64_t j = (i + 1) / LANES * LANES; j < rank; j += LANES)
                store(x + start + j, load(x + start + j) - solved * load(u + j));
        }
    }
}

/* Two rows at a time, which halves the traffic of x. */
static void back_substitute(Layout m, const double *u, double *x, int64_t rank) {
    int64_t i = rank - 1;
    for (; i > 0; i -= 2) {
        const double *corner = u + (i - 1) * (m.stride + 1);
        double last = x[i] *= 1 / corner[m.stride + 1];
        double next = x[i - 1] = (x[i - 1] - corner[1] * last) * (1 / corner[0]);
        for (int64_t k = i - 2; k >= 0; k--) x[k] -= u[k * m.stride + i] * last + u[k * m.stride + i - 1] * next;
    }
    if (i == 0) x[0] /= u[0];
}

static void column_squares(Layout m, double *out, const double *u, int64_t rank) {
    for (int64_t j = 0; j < rank; j += LANES) {
        vec sum = ZERO;
        for (int64_t i = 0; i < j + LANES && i < rank; i++) sum += load(u + i * m.stride + j) * load(u + i * m.stride + j);
        store(out + j, sum);
    }
}

static void rotate_columns(Layout m, double *x, const double *cosines, const double *sines, int64_t rows, int64_t rank) {
    typedef double two __attribute__((vector_size(16)));
    enum { ABREAST = 4 }; /* twos of rows, since each rotation waits for the last in its own row */
    for (int64_t i = 0; i < rows; i += 2 * ABREAST) {
        double *row[ABREAST];
        two carried[ABREAST];
        /* Past the end it repeats the last rows. That is harmless, since no entry is read after it is written. */
        EACH(t, ABREAST) row[t] = x + (i + 2 * t < rows ? i + 2 * t : rows - 2) * m.stride;
        EACH(t, ABREAST) carried[t] = (two){row[t][0], row[t][m.stride]};
        for (int64_t j = 0; j + 1 < rank; j++) {
            double c = cosines[j], s = sines[j];
            EACH(t, ABREAST) {
                two next = {row[t][j + 1], row[t][m.stride + j + 1]}, done = c * carried[t] + s * next;
                carried[t] = c * next - s * carried[t];
                row[t][j] = done[0], row[t][m.stride + j] = done[1];
            }
        }
        EACH(t, ABREAST) row[t][rank - 1] = row[t][m.stride + rank - 1] = 0;
    }
}

static int64_t cholesky(Layout m, const double *g, double *u, int64_t first, int64_t rows, double tolerance) {
    for (int64_t i = first; i < rows; i++) {
        double *row = u + i * m.stride;
        combine_rows(m, row, g + i * m.stride, -1, u + i, m.stride, u, 0, i, 1);
        if (!(row[i] > fmax(tolerance * g[i * m.stride + i], DBL_MIN))) return i;
        double scale = 1 / sqrt(row[i]);
        for (int64_t j = 0; j < m.width; j++) row[j] = j >= i && j < rows ? scale * row[j] : 0;
    }
    return rows;
}

INLINE double dot(const double *a, const double *b, int64_t width) {
    vec sum[PADDING / LANES] = {ZERO};
    for (int64_t j = 0; j < width; j += PADDING)
        EACH(t, PADDING / LANES) sum[t] += load(a + j + t * LANES) * load(b + j + t * LANES);
    EACH(t, PADDING / LANES - 1) sum[0] += sum[t + 1];
    return total(sum[0]);
}

INLINE void add_multiples(double *to, double of_a, const double *a, double of_b, const double *b, int64_t width) {
    for (int64_t j = 0; j < width; j += PADDING)
        EACH(t, PADDING / LANES) {
            int64_t k = j + t * LANES;
            store(to + k, load(to + k) + of_a * load(a + k) + of_b * load(b + k));
        }
}

static void multiply_vector(Layout m, double *out, const double *u, const double *x, int64_t rank) {
    for (int64_t i = 0; i < rank; i++) {
        int64_t first = i / PADDING * PADDING;
        out[i] = dot(u + i * m.stride + first, x + first, m.width - first);
    }
}

static void scale(Layout m, double *u, double factor, int64_t rank) {
    for (int64_t i = 0; i < rank; i++, u += m.stride)
        for (int64_t j = i / LANES * LANES; j < rank; j += LANES) store(u + j, factor * load(u + j));
}

static void rotate_rows(Layout m, double *u, int64_t i, double cosine, double sine) {
    double *first = u + i * m.stride, *second = first + m.stride;
    for (int64_t j = i / LANES * LANES; j < m.width; j += LANES) {
        vec a = load(first + j), b = load(second + j);
        store(first + j, cosine * a + sine * b);
        store(second + j, cosine * b - sine * a);
    }
}

/* Two pairs at a time: with the product between them known beforehand, neither waits for the other's sum. */
static void two_loop(Layout m, const double *s, const double *y, int64_t pairs, int64_t newest, double sigma, double *q,
                     double *work) {
    typedef struct {
        const double *s, *y;
        double per_sy, factor, cross;
    } Pair;
    Pair *used = (Pair *)work; /* newest first */
    int64_t count = 0;
    for (int64_t age = 0; age < pairs; age++) {
        int64_t start = (newest - age + (age > newest ? pairs : 0)) * m.stride;
        double sy = dot(s + start, y + start, m.width);
        if (sy > LEAST_SY) used[count++] = (Pair){s + start, y + start, 1 / sy, 0, 0};
    }
    if (count % 2) used[count] = (Pair){used[0].s, used[0].y, 0, 0, 0}, count++;
    for (Pair *newer = used, *older = used + 1; newer < used + count; newer += 2, older += 2) {
        newer->cross = dot(older->s, newer->y, m.width);
        newer->factor = newer->per_sy * dot(newer->s, q, m.width);
        older->factor = older->per_sy * (dot(older->s, q, m.width) - newer->factor * newer->cross);
        add_multiples(q, -newer->factor, newer->y, -older->factor, older->y, m.width);
    }
    for (int64_t j = 0; j < m.width; j += LANES) store(q + j, load(q + j) / sigma);
    for (int64_t k = count - 2; k >= 0; k -= 2) {
        const Pair *newer = used + k, *older = newer + 1;
        double first = older->factor - older->per_sy * dot(older->y, q, m.width);
        double second = newer->factor - newer->per_sy * (dot(newer->y, q, m.width) + first * newer->cross);
        add_multiples(q, first, older->s, second, newer->s, m.width);
    }
}

static const SmallMatrices table = {
    multiply, solve, divide, back_substitute, column_squares, rotate_columns, cholesky, multiply_vector, scale, rotate_rows, two_loop,
};
const SmallMatricesVersion VERSION(small_matrices) = &table;
