/* L-BFGS-B's library has this too, and its drivers call it. It is alone in its file, so that a program's own wins. */
#include <time.h>

void timer_(double *seconds) { *seconds = (double)clock() / CLOCKS_PER_SEC; }
