/* L-BFGS-B 3.0's entry point. This only carries the arguments: lrhb/_link/setulb.py gives them their meaning. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "channel.h"
#include "lrhb.h"

enum { TEXT = 60, LSAVE = 4, ISAVE = 44, DSAVE = 29 };

static int begins(const char *task, const char *word) { return strncmp(task, word, strlen(word)) == 0; }

/* A Fortran compiler passes the lengths of task and csave too. They are 60, and C programs often leave them out. */
void setulb_(const int32_t *n, const int32_t *m, double *x, const double *l, const double *u, const int32_t *nbd,
             double *f, double *g, const double *factr, const double *pgtol, double *wa, int32_t *iwa, char *task,
             const int32_t *iprint, char *csave, int32_t *lsave, int32_t *isave, double *dsave) {
    (void)iwa;
    size_t count = *n > 0 ? (size_t)*n : 0, size = count * sizeof(double), pairs = *m > 0 ? (size_t)*m : 0;
    int64_t integers[] = {*n, *m, *iprint, (int64_t)(uintptr_t)wa};
    int is_evaluation = begins(task, "FG"), is_under_way = is_evaluation || begins(task, "NEW_X") || begins(task, "STOP");
    char folder[4096];
    const char *table = getenv("LRHB_TABLE");
    int code = RESEND;
    /* A run under way needs only f and g. If the solver does not know the run, it gets everything. */
    for (int is_whole = !is_under_way; code == RESEND && is_whole < 2; is_whole++) {
        const struct field *request = FIELDS(
            {task, TEXT}, {integers, sizeof integers}, {isave, ISAVE * sizeof *isave}, {f, sizeof *f},
            {is_evaluation || is_whole ? g : NULL, size}, {is_whole ? factr : NULL, sizeof *factr}, {pgtol, sizeof *pgtol},
            {is_whole ? x : NULL, size}, {is_whole ? l : NULL, size}, {is_whole ? u : NULL, size},
            {is_whole ? nbd : NULL, count * sizeof *nbd}, {is_whole ? table : NULL, table ? strlen(table) : 0},
            is_whole && table ? lrhb_folder_(folder, sizeof folder) : (struct field){0});
        const struct field *reply = FIELDS(
            {task, TEXT}, {csave, TEXT}, {lsave, LSAVE * sizeof *lsave}, {isave, ISAVE * sizeof *isave},
            {dsave, DSAVE * sizeof *dsave}, {x, size}, {f, sizeof *f}, {g, size});
        code = lrhb_call_(SETULB, 0, request, reply);
    }
    if (code != LRHB_OK) {
        fprintf(stderr, "lrhb: %s\n", lrhb_error());
        memset(task, ' ', TEXT);
        const char *text = "ERROR: LRHB COULD NOT RUN. STANDARD ERROR HAS THE REASON";
        memcpy(task, text, strlen(text));
    } else if (wa && (begins(task, "NEW_X") || begins(task, "FG_START"))) {
        /* Where L-BFGS-B's third sample driver reads the latest iterate, when it stops during a line search. */
        memcpy(wa + 3 * count + 2 * pairs * count + 11 * pairs * pairs, x, size);
    }
}
