/* The can of least surface that holds a litre, by lrhb.h.  cc can.c $(lrhb flags) && ./a.out */
#include <stdio.h>

#include <lrhb.h>

static const double PI = 3.141592653589793;

int main(void) {
    double x[] = {10, 10}, shortest[] = {1, 1}, litre = 1000; /* the radius and the height, in cm */
    lrhb_solver *solver;
    lrhb_summary summary;
    int needs, code = lrhb_create(&solver, "sqp", 2, x, shortest, NULL);
    if (code == LRHB_OK) code = lrhb_set_nonlinear(solver, 1, &litre, NULL);
    while (code == LRHB_OK && (code = lrhb_ask(solver, x, &needs)) == LRHB_OK && needs) {
        double r = x[0], h = x[1];
        double surface = 2 * PI * r * (r + h), gradient[] = {2 * PI * (2 * r + h), 2 * PI * r};
        double volume = PI * r * r * h, jacobian[] = {2 * PI * r * h, PI * r * r};
        code = lrhb_tell(solver, &surface, gradient, &volume, jacobian);
    }
    if (code == LRHB_OK) code = lrhb_result(solver, &summary, x, NULL, NULL);
    if (code == LRHB_OK) printf("%s\nradius %.3f cm, height %.3f cm\n", summary.message, x[0], x[1]);
    else fprintf(stderr, "%s\n", lrhb_error());
    lrhb_destroy(solver);
    return code != LRHB_OK || !summary.success;
}
