/* lrhb for C and C++: minimisation under bounds and constraints, in your own loop.
 *
 *     cc program.c $(lrhb flags)
 *
 * Each function that can fail returns LRHB_OK or a code below, and then lrhb_error() says why. After
 * LRHB_BAD_ARGUMENT or LRHB_FILE_ERROR the solver is as it was. No array is kept. A solver is for one thread at a time.
 */
#ifndef LRHB_H
#define LRHB_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    LRHB_OK = 0,
    LRHB_BAD_ARGUMENT = 1, /* or a call at the wrong time */
    LRHB_FILE_ERROR = 2,
    LRHB_NO_SOLVER = 3, /* the solver's process could not be started, or has ended */
    LRHB_FAILED = 4     /* anything else, such as a lack of memory */
};

/* What a request needs. The constraints are needed whenever f is, and their Jacobian whenever the gradient is. */
enum { LRHB_NEEDS_F = 1, LRHB_NEEDS_G = 2 };

typedef struct lrhb_solver lrhb_solver;

typedef struct {
    double f, optimality, violation; /* violation is that of the nonlinear constraints */
    int64_t nit, nfev, njev;
    int32_t status, success; /* status has the values of lrhb.Status, and is -1 before the end */
    char message[512];
} lrhb_summary;

/* The message of this thread's last error. */
const char *lrhb_error(void);

/* method is "lrhb", "bopt", "gss" or "sqp". lower and upper have n entries, or are NULL. Wherever bounds are
 * given, infinity or DBL_MAX means none. */
int lrhb_create(lrhb_solver **solver, const char *method, int64_t n, const double *x0, const double *lower,
                const double *upper);

/* Before the first tell: an option of the method's Python class, by its name. A flag is 0 or 1. */
int lrhb_set_number(lrhb_solver *solver, const char *name, double value);
int lrhb_set_text(lrhb_solver *solver, const char *name, const char *value);
int lrhb_set_vector(lrhb_solver *solver, const char *name, const double *values); /* n values */

/* Before the first tell, for "gss" and "sqp": lower[i] <= sum_j a[i * n + j] x[j] <= upper[i], for i < rows. */
int lrhb_set_linear(lrhb_solver *solver, int64_t rows, const double *a, const double *lower, const double *upper);

/* Before the first tell, for "sqp": lower[i] <= c[i] <= upper[i] for i < m, where you tell c. */
int lrhb_set_nonlinear(lrhb_solver *solver, int64_t m, const double *lower, const double *upper);

/* Writes the next point to x, and what is needed there to needs. That is 0 once the run has ended. */
int lrhb_ask(lrhb_solver *solver, double *x, int *needs);

/* Give NULL for what you have not computed. jc[i * n + j] is the derivative of c[i] by x[j]. NaN means that there is no
 * value at this point. */
int lrhb_tell(lrhb_solver *solver, const double *f, const double *g, const double *c, const double *jc);

/* The result; before the end, that of the best point so far. Any pointer may be NULL. multipliers has one entry for
 * each linear constraint and then for each nonlinear one. */
int lrhb_result(lrhb_solver *solver, lrhb_summary *summary, double *x, double *g, double *multipliers);

/* The file is the same as Python's save and lrhb.load use. */
int lrhb_save(lrhb_solver *solver, const char *path);
int lrhb_load(lrhb_solver **solver, const char *path);

/* The numbers of variables, of linear constraints and of nonlinear ones. Any pointer may be NULL. */
int lrhb_sizes(const lrhb_solver *solver, int64_t *n, int64_t *rows, int64_t *m);

/* NULL is allowed. */
void lrhb_destroy(lrhb_solver *solver);

#ifdef __cplusplus
}
#endif

#endif
