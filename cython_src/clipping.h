/* Passes of a projection on few linear constraints, over arrays without padding. They have no branches, since the
 * variables that are on a bound lie scattered. */
#ifndef LRHB_CLIPPING_H
#define LRHB_CLIPPING_H

#include <stdint.h>

typedef struct {
    const double *x, *lower, *upper;
    int64_t n;
} Clipped;

/* The nearest point of the box, and which of its variables are strictly inside. */
void clip_to_box(Clipped, double *nearest, char *is_free);
/* results = d'(clip(x + step d) - clip(x)), and its derivative by the step */
void clipped_change(Clipped, const double *d, double step, double *results);

#endif
