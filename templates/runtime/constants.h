/* The constants of the shared runtime. Sizes refer to scaled variables, whose range is near 1. */

/* Newton's method on the manifold, algebraic and Radau equations. */
#define MOST_NEWTON_STEPS 60
#define LONGEST_NEWTON_STEP 0.5 /* A longer one is damped, so that it stays near its root. */
#define CONVERGED_NEWTON 1e-7   /* The error left after such a step is near its square. */
#define LIFTED_NEWTON 0.05      /* Lifted Newton leaves this much to the next iteration. */
#define CHORD_CONTRACTION 0.3   /* Steps that shrink more slowly than this get new factors. */
#define RELAXED_NEWTON 1e-5     /* The quasi-steady state is only a start, so it may be rough. */
#define MOST_SHRINKAGE 0.1      /* What is positive keeps this share of its value in a step. */

/* The first simulation. */
#define JUST_POSITIVE 1e-6 /* Replaces a zero, at which a rate such as sqrt(A) has no derivative. */
#define SAME_LENGTH 0.01   /* Steps that differ by less than this share can use the same factors. */

/* The consistent start. codegen/backends/ipopt/start.py has the same, and a test compares them. */
#define MOST_RELAXATION_STEPS 100
#define FEWEST_RELAXATION_STEPS 3 /* The fast directions need these to converge. */
#define RELAXATION_GROWTH 10.0    /* Of the implicit Euler step, so any time scale is soon passed. */
#define GUARDED_STEPS 15          /* After these a variable may turn negative, if its root is. */
#define PIVOT_THRESHOLD 1e-8      /* A diagonal entry below this share of another gives way to it. */
#define RELAXED_START 1e-6
#define CONVERGED_START 1e-10
#define RUN_AHEAD 0.004 /* Of the first interval: short enough to cost no noticeable accuracy. */
#define MOST_RUNS_AHEAD 4
#define LONGEST_RUN_AHEAD 0.02

/* Constraints and residuals. */
#define BOUND_RELAXATION 1e-9 /* Gives a species that stays at its bound an interior. */
#define ROUNDING 1e-14        /* Relative: some tens of units in the last place. */
#define SLACKS_PER_LOG 12     /* A product of this many slacks cannot underflow. */
/* Rounding errors grow with the multipliers. So stationarity is divided by the largest one over
 * LARGE_MULTIPLIER, within 1 and MOST_DUAL_SCALING (after Waechter and Biegler 2006, eq. 5). */
#define LARGE_MULTIPLIER 1e3
#define MOST_DUAL_SCALING 1e3
