/* Moving-horizon estimation on one formulation, by Gauss-Newton steps on the shooting intervals.
 *
 * Each step is a Kalman smoother's on the linearised window, which is the Riccati recursion of this
 * problem. Its covariance form needs no inverse, so a drift or an uncertainty may be zero. */

#include "constants.h"

INLINE history *history_of(const solver *s) { return (history *)s->job; }

#include "filter.c"
#include "bounds.c"
#include "linearization.c"
#include "arrival.c"
#include "window.c"
#include "gauss_newton.c"
#if ADAPTIVE
#include "model_error.c"
#endif
