/* All that the solver needs of acados. Its headers stay on the other side, in bridge.c. */

#include <stdbool.h>

#include "ocp.h"

#define MOST_LANES 8

/* The attempts of a cold solve, in their order. The first two give up early. */
typedef enum {
    SIMULATED,     /* From the states that the nominal controls run_ahead to. */
    HELD_STATE,    /* From a constant state, for where that simulation strays far. */
    CAREFUL,       /* Simulated, damped, and with feasibility restored whenever it is stuck. */
    FEASIBLE_FIRST /* The same with shorter steps, and it begins by restoring feasibility. */
} cold_start;

typedef struct {
    int qp_stages; /* After partial condensing. */
    cold_start first;
} ocp_settings;

/* One node, in the memory of acados. Its variables are the controls and then the states. Its
 * limits are boxes and then general ones; arrays over limits hold all lower sides first. */
typedef struct {
    int controls, boxes, limits;
    const int *boxed; /* The variable of each box. */
    double *variables, *costate, *dual, *guess; /* Where to linearize, and the integrator's guess. */
    const double *integrated;                        /* The defect by the integrator of acados. */
    double *gradient, *defect, *shortfall, *counts;  /* The QP; a side counts if 1, and not if 0. */
    double *step, *costate_step, *new_dual;          /* Its solution. */
} ocp_node;

typedef struct {
    void *capsule;
    void *initial_memory; /* The solver's memory before its first use. */
    bool holds_nan;   /* NaN has been in that memory. */
    ocp_node nodes[OCP_INTERVALS + 1];
    double parameters[MOST_LANES][OCP_PARAMETERS]; /* Room to gather those of several nodes. */
} ocp_bridge;

typedef enum { TRANSITION, HESSIAN, CONSTRAINTS } qp_matrix;
typedef enum { QP_SOLVED, QP_FAILED, QP_NOT_FINITE } qp_outcome;

extern const ocp_settings OCP(settings);

/* Only these two use the heap. `open` gives NULL if memory runs out. */
ocp_bridge *OCP(open)(void);
void OCP(close)(ocp_bridge *ocp);

/* Restores the solver's memory if it is holds_nan. */
void OCP(restore_memory)(ocp_bridge *ocp);
void OCP(set_parameters)(ocp_bridge *ocp, int node, double *values);
/* The preparation phase of the real-time iteration: it leaves the matrices of the QP. */
void OCP(linearize)(ocp_bridge *ocp, int newton_iterations);
/* An entry of a node's matrices, for a variable and a next state, a variable or a general limit. */
double *OCP(entry)(ocp_bridge *ocp, int node, qp_matrix matrix, int variable, int column);
/* Add to the QP, for the gradient a of a limit: weight * a to the gradient, weight * a a' to the Hessian. */
void OCP(add_gradient)(ocp_bridge *ocp, int node, int limit, double weight);
void OCP(add_curvature)(ocp_bridge *ocp, int node, int limit, double weight);
void OCP(add_damping)(ocp_bridge *ocp, double damping);
/* After QP_NOT_FINITE, linearize again. */
qp_outcome OCP(solve_qp)(ocp_bridge *ocp, double tolerance, double barrier, int most_iterations);
