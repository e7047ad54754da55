/* The functions of lrhb.h. They only carry the arguments: lrhb/_link/solvers.py checks them. */
#include <stdlib.h>
#include <string.h>

#include "channel.h"
#include "lrhb.h"

#define LARGEST_COUNT (INT64_C(1) << 40) /* of the numbers in an array; more is an integer that was never set */

/* As the replies to CREATE, LOAD and the SET operations give it. */
struct lrhb_solver {
    int64_t handle, n, rows, m;
};

static struct field text(const char *string) { return (struct field){string, string ? strlen(string) : 0}; }
static struct field numbers(const double *values, int64_t count) {
    return (struct field){values, (size_t)count * sizeof *values};
}

static int missing(const char *name) { return lrhb_fail_(LRHB_BAD_ARGUMENT, "%s is NULL, but must be given", name); }

static int check_count(const char *name, int64_t count, int64_t least, int64_t each) {
    if (least <= count && count <= LARGEST_COUNT / each) return LRHB_OK;
    return lrhb_fail_(LRHB_BAD_ARGUMENT, "%s=%lld: must be from %lld to %lld", name, (long long)count, (long long)least,
                      (long long)(LARGEST_COUNT / each));
}

static int make(lrhb_solver **solver, enum operation operation, const struct field *request) {
    lrhb_solver *made = malloc(sizeof *made);
    if (!made) return lrhb_fail_(LRHB_FAILED, "there is no memory for a solver");
    int code = lrhb_call_(operation, 0, request, FIELDS({made, sizeof *made}));
    if (code == LRHB_OK) *solver = made;
    else free(made);
    return code;
}

static int set(lrhb_solver *solver, enum operation operation, const struct field *request) {
    return solver ? lrhb_call_(operation, solver->handle, request, FIELDS({solver, sizeof *solver})) : missing("solver");
}

int lrhb_create(lrhb_solver **solver, const char *method, int64_t n, const double *x0, const double *lower,
                const double *upper) {
    if (!solver) return missing("solver");
    *solver = NULL;
    if (check_count("n", n, 1, 1)) return LRHB_BAD_ARGUMENT;
    if (!x0) return missing("x0");
    return make(solver, CREATE, FIELDS(text(method), numbers(x0, n), numbers(lower, n), numbers(upper, n)));
}

int lrhb_set_number(lrhb_solver *solver, const char *name, double value) {
    return set(solver, SET_NUMBER, FIELDS(text(name), numbers(&value, 1)));
}

int lrhb_set_text(lrhb_solver *solver, const char *name, const char *value) {
    return set(solver, SET_TEXT, FIELDS(text(name), text(value)));
}

int lrhb_set_vector(lrhb_solver *solver, const char *name, const double *values) {
    if (!solver || !values) return missing(solver ? "values" : "solver");
    return set(solver, SET_VECTOR, FIELDS(text(name), numbers(values, solver->n)));
}

int lrhb_set_linear(lrhb_solver *solver, int64_t rows, const double *a, const double *lower, const double *upper) {
    if (!solver || !a) return missing(solver ? "a" : "solver");
    if (check_count("rows", rows, 1, solver->n)) return LRHB_BAD_ARGUMENT;
    return set(solver, SET_LINEAR, FIELDS(numbers(a, rows * solver->n), numbers(lower, rows), numbers(upper, rows)));
}

int lrhb_set_nonlinear(lrhb_solver *solver, int64_t m, const double *lower, const double *upper) {
    if (!solver) return missing("solver");
    if (check_count("m", m, 1, solver->n)) return LRHB_BAD_ARGUMENT;
    return set(solver, SET_NONLINEAR, FIELDS({&m, sizeof m}, numbers(lower, m), numbers(upper, m)));
}

int lrhb_ask(lrhb_solver *solver, double *x, int *needs) {
    if (needs) *needs = 0;
    if (!solver || !x || !needs) return missing(!solver ? "solver" : !x ? "x" : "needs");
    return lrhb_call_(ASK, solver->handle, FIELDS({0}), FIELDS({needs, sizeof *needs}, numbers(x, solver->n)));
}

int lrhb_tell(lrhb_solver *solver, const double *f, const double *g, const double *c, const double *jc) {
    if (!solver) return missing("solver");
    int64_t n = solver->n, m = solver->m;
    return lrhb_call_(TELL, solver->handle, FIELDS(numbers(f, 1), numbers(g, n), numbers(c, m), numbers(jc, m * n)),
                      FIELDS({0}));
}

int lrhb_result(lrhb_solver *solver, lrhb_summary *summary, double *x, double *g, double *multipliers) {
    if (!solver) return missing("solver");
    return lrhb_call_(RESULT, solver->handle, FIELDS({0}),
                      FIELDS({summary, sizeof *summary}, numbers(x, solver->n), numbers(g, solver->n),
                             numbers(multipliers, solver->rows + solver->m)));
}

int lrhb_save(lrhb_solver *solver, const char *path) {
    char folder[4096];
    if (!solver || !path) return missing(solver ? "path" : "solver");
    return lrhb_call_(SAVE, solver->handle, FIELDS(text(path), lrhb_folder_(folder, sizeof folder)), FIELDS({0}));
}

int lrhb_load(lrhb_solver **solver, const char *path) {
    char folder[4096];
    if (solver) *solver = NULL;
    if (!solver || !path) return missing(solver ? "path" : "solver");
    return make(solver, LOAD, FIELDS(text(path), lrhb_folder_(folder, sizeof folder)));
}

int lrhb_sizes(const lrhb_solver *solver, int64_t *n, int64_t *rows, int64_t *m) {
    if (!solver) return missing("solver");
    if (n) *n = solver->n;
    if (rows) *rows = solver->rows;
    if (m) *m = solver->m;
    return LRHB_OK;
}

void lrhb_destroy(lrhb_solver *solver) {
    if (solver) lrhb_call_(DESTROY, solver->handle, FIELDS({0}), FIELDS({0}));
    free(solver);
}
