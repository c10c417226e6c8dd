/* The acados back end: sequential quadratic programming, one real-time iteration at a time. */

#include "bridge.h"

#ifdef TUNING
#include <stdlib.h>
#include <stdio.h>
static double tune(const char *n, double d) { const char *v = getenv(n); return v ? atof(v) : d; }
#define TUNE(n, d) tune(n, d)
#else
#define TUNE(n, d) (d)
#endif

#define REMEMBERED_POINTS 4

typedef struct {
    ocp_bridge *ocp;
    bool careful;    /* Solve integrator equations and QPs closely. */
    bool linearized; /* acados holds the matrices for the present iterate. */
    bool nonconvex, pinned; /* A QP has failed; this one has curvature across its active rows. */
    double damping, applied_damping; /* The Levenberg-Marquardt term: wanted, and in the QP. */
    double relief;                   /* The factor by which the next good step lowers it. */
    double best_residual;
    struct {
        double objective, infeasibility;
    } recent[REMEMBERED_POINTS];
} backend;
