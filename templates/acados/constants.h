/* The constants of the SQP iteration around acados, for scaled variables. */

/* Termination. */
#define TOLERANCE 1e-6 /* The default of acados. */
#define RUNAWAY 1e8    /* A variable this large will not come back. */
#define UNBOUNDED_GAP 1e-3   /* A runaway this feasible, for its size, shows that there is no minimum. */
#define LEAST_VIOLATION 1e-6 /* One that cannot be brought below this is infeasibility. */
#define QUICK_ITERATIONS 30
#define CAREFUL_ITERATIONS 150
#define OVERFLOWING 1e30 /* The squares of a value this large soon leave NaN in acados. */

/* Feasibility restoration. */
#define MOST_RESTORATIONS 2
#define RESTORATION_ITERATIONS 100
#define RESTORED_SHARE 1e-4  /* It ends once the violation has fallen by this factor. */
#define SMALL_VIOLATION 1e-2 /* Its cost is a square, so below this the tolerance shrinks with it. */

/* The QP. */
#define QP_TOLERANCE 1e-8 /* Well below TOLERANCE, so that it does not limit the last steps. */
#define ROUGH_QP 1e-2     /* Times the residual's square, which keeps convergence quadratic. */
#define MOST_QP_BARRIER 0.1 /* HPIPM starts from the residual, within these two. */
#define LEAST_QP_BARRIER 0.01
#define CLOSE_RESIDUAL 1e-3    /* Below it the last matrices are kept, */
#define RAPID_CONTRACTION 0.02 /* if the residual has just fallen by this factor. */
#define MOST_QP_ITERATIONS 40
#define QUICK_NEWTON_STEPS (OCP_ALGEBRAICS > 0 ? 3 : 1) /* Those have only a constant guess. */
#define CAREFUL_NEWTON_STEPS 12
#define MOST_DISAGREEMENT 1e-3 /* Between the integrator of acados and the runtime's. */
#define CLEARLY_ACTIVE 100     /* The least ratio of a row's dual to its distance. */
#define LEAST_REACH 1e-4       /* Added to that distance, so that a tiny dual does not count. */
#define LEAST_ACTIVE_PENALTY 30
#define ACTIVE_PENALTY_PER_DAMPING 1e4
/* An equality has no interior for HPIPM to work in. It enters as in the method of multipliers,
 * with a penalty that acts on the step only. */
#define EQUALITY_WEIGHT 1e7

/* The Levenberg-Marquardt term and the line search. */
#define FIRST_DAMPING 1e-3
#define FIRST_DAMPING_DECREASE 3
#define DECREASE_GROWTH 1.5 /* Each whole step lowers the damping faster than the one before. */
#define MOST_DAMPING_DECREASE 100
#define DAMPING_GROWTH 10
#define LEAST_DAMPING 1e-10
#define MOST_DAMPING 1e4
#define CAREFUL_DAMPING 0.1
#define RESTORATION_DAMPING 1e-2
#define SHORT_STEPS_FACTOR 100 /* On the damping of the last attempt. */
#define SHORT_STEP 0.2         /* After a shorter one, the damping grows. */
#define PENALTY_MARGIN 1.1     /* Over the largest multiplier, which the exact penalty must exceed. */
#define MERIT_ROUNDING 1e-12
#define FILTER_COST_MARGIN 1e-3 /* Of the infeasibility, by which the cost must fall; */
#define FILTER_PROGRESS 0.99    /* or else the infeasibility must, by this factor. */
#define CLEAR_PROGRESS 0.5      /* A whole step that lowers the residual by this is always taken. */
#define SHORTEST_LINE_STEP 1e-3
#define NEARLY_FEASIBLE 0.1

/* Starts. */
#define START_MARGIN 1e-2     /* How far inside its bounds a variable is put. */
#define FARTHEST_FEEDBACK 0.5 /* The distance from the prediction that one QP may bridge. */
