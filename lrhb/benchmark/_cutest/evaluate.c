/* A group partially separable function, as SIF defines it:
 *
 *     f(x) = x'Qx/2 + sum_j scale_j group_j( (Ax)_j - b_j + sum_e W_je element_e(x) ).
 *
 * compiler.py puts the problem's own `element`, `group`, ARITY, EPAR and GPAR in front of this text.
 */
typedef struct {
    int64_t n, ne, ng;                  /* variables, elements, groups */
    const int64_t *etype, *eptr, *evar; /* each element's kind and variables */
    const int64_t *hptr, *gtype;        /* where an element's Hessian starts; each group's kind */
    const int64_t *ap, *ai, *wp, *wi, *qp, *qi; /* A, W and Q by compressed rows */
    const double *epar, *gpar, *av, *wv, *qv, *b, *scale;
    double *ef, *eg, *eh, *ew; /* each element's value, gradient, Hessian and weight in f */
    double *g1, *g2;           /* each group's first and second derivative */
} Problem;

static inline double run(const Problem *s, const double *x, double *g, const int order) {
    double f = 0, v[ARITY];
    for (int64_t i = 0; i < s->n; i++) {
        double t = 0;
        for (int64_t k = s->qp[i]; k < s->qp[i + 1]; k++) t += s->qv[k] * x[s->qi[k]];
        g[i] = t;
        f += 0.5 * x[i] * t;
    }
    for (int64_t e = 0; e < s->ne; e++) {
        for (int64_t k = s->eptr[e]; k < s->eptr[e + 1]; k++) v[k - s->eptr[e]] = x[s->evar[k]];
        element(s->etype[e], v, s->epar + e * EPAR, order, s->ef + e, s->eg + s->eptr[e], s->eh + s->hptr[e]);
        s->ew[e] = 0;
    }
    for (int64_t j = 0; j < s->ng; j++) {
        double t = -s->b[j], d1 = 1, d2 = 0;
        for (int64_t k = s->ap[j]; k < s->ap[j + 1]; k++) t += s->av[k] * x[s->ai[k]];
        for (int64_t k = s->wp[j]; k < s->wp[j + 1]; k++) t += s->wv[k] * s->ef[s->wi[k]];
        double value = t;
        group(s->gtype[j], &t, s->gpar + j * GPAR, order, &value, &d1, &d2);
        f += value * s->scale[j];
        s->g1[j] = d1 *= s->scale[j];
        s->g2[j] = d2 * s->scale[j];
        for (int64_t k = s->ap[j]; k < s->ap[j + 1]; k++) g[s->ai[k]] += d1 * s->av[k];
        for (int64_t k = s->wp[j]; k < s->wp[j + 1]; k++) s->ew[s->wi[k]] += d1 * s->wv[k];
    }
    for (int64_t e = 0; e < s->ne; e++)
        for (int64_t k = s->eptr[e]; k < s->eptr[e + 1]; k++) g[s->evar[k]] += s->ew[e] * s->eg[k];
    return f;
}

double evaluate(const Problem *s, const double *x, double *g, int order) {
    return order > 1 ? run(s, x, g, 2) : run(s, x, g, 1);
}
