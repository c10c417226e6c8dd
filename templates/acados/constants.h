/* The constants of the SQP iteration around acados, for scaled variables. */

/* Termination. */
#define TOLERANCE 1e-6 /* The default of acados. */
#define RUNAWAY 1e8    /* A variable this large will not come back. */
#define UNBOUNDED_GAP 1e-3   /* A runaway this feasible, for its size, shows that there is no minimum. */
#define LEAST_VIOLATION 1e-6 /* One that cannot be brought below this is infeasibility. */
#define QUICK_ITERATIONS 30
#define CAREFUL_ITERATIONS 150
#define MOST_RESTORATIONS 2

/* The QP. */
#define QP_TOLERANCE 1e-8 /* Well below TOLERANCE, so that it does not limit the last steps. */
#define MOST_QP_ITERATIONS 40
#define QUICK_NEWTON_STEPS (OCP_ALGEBRAICS > 0 ? 3 : 1) /* Those have only a constant guess. */
#define CAREFUL_NEWTON_STEPS 12
#define MOST_DISAGREEMENT 1e-3 /* Between the integrator of acados and the runtime's. */
#define CLEARLY_ACTIVE 100     /* The least ratio of a row's dual to its distance. */
#define LEAST_ACTIVE_PENALTY 30
#define ACTIVE_PENALTY_PER_DAMPING 1e4
/* An equality has no interior for HPIPM to work in. It enters as in the method of multipliers,
 * with a penalty that acts on the step only. */
#define EQUALITY_WEIGHT 1e7

/* The Levenberg-Marquardt term and the line search. */
#define FIRST_DAMPING 1e-3
#define FIRST_DAMPING_DECREASE 3
#define MOST_DAMPING 1e4
#define SHORTEST_LINE_STEP 1e-3
#define NEARLY_FEASIBLE 0.1

/* Starts. */
#define START_MARGIN 1e-2     /* How far inside its bounds a variable is put. */
#define FARTHEST_FEEDBACK 0.5 /* The distance from the prediction that one QP may bridge. */
