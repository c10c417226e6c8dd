/* The acados back end: sequential quadratic programming, one real-time iteration at a time. */

#include "bridge.h"

#define REMEMBERED_POINTS 4

typedef struct {
    double objective, infeasibility;
} merit_entry;

typedef struct {
    ocp_bridge *ocp;
    bool careful;    /* Solve integrator equations and QPs closely. */
    bool linearized; /* acados holds a QP for the present iterate. */
    bool nonconvex;  /* Some QP has failed. */
    double applied_active_penalty;          /* The curvature across the QP's active rows. */
    double damping, applied_damping; /* The Levenberg-Marquardt term: wanted, and in the QP. */
    double damping_decrease;                   /* The factor by which the next good step lowers it. */
    double best_residual;
    merit_entry recent[REMEMBERED_POINTS];
} backend_memory;
