/* The memory of a solver. Everything but the user's data and the report is scaled.
 *
 * The stage variables of a node are its differential variables, its held values and its
 * controls. A point adds the internal variables: (differential, internal, held, controls).
 * Sensitivities have a column for each stage variable, and a last one for the Newton correction
 * that the internal variables have just received. */

#define BLOCKS (INTERVALS / LANES + 1)
#define CORRECTION N_VARIABLES

/* The value at node k of a `vec` member of the blocks. */
#define AT(s, k, member) LANE((s)->blocks[(k) / LANES].member, (k) % LANES)

typedef struct {
    vec v[N_VARIABLES];
    vec w[SIZE(N_UNKNOWNS)]; /* Within the interval; the node's internal variables come first. */
    vec slack[SIZE(N_ROWS)];
    vec costate[N_STATES]; /* The multipliers of the step to the next node. */
    vec dual[SIZE(N_ROWS)];
} iterate;

/* LANES consecutive nodes. Lanes past the last node repeat it, and count for nothing. */
typedef struct {
    vec node, clock, length;
    vec p[N_PARAMETERS];
    iterate now, base, step;
    vec active[SIZE(N_ROWS)]; /* 1 where a row counts, else 0. */

    /* The model around `now`, with the unknowns w eliminated. */
    vec next_state[N_STATES], transition[N_STATES][N_VARIABLES];
    vec cost, cost_gradient[N_VARIABLES];
    vec general[SIZE(N_GENERAL)], general_jacobian[SIZE(N_GENERAL)][N_VARIABLES];
    vec hessian[N_VARIABLES][N_VARIABLES]; /* Of the Lagrangian; the upper triangle. */
    vec w_sensitivity[SIZE(N_UNKNOWNS)][N_VARIABLES];
    vec correction; /* The size of the last Newton step on w. */

    /* The residuals of the optimality conditions. */
    vec defect[N_STATES], gradient[N_VARIABLES], row_residual[SIZE(N_ROWS)];

    vec report[N_REPORTED + 1];        /* The last row is the time. */
    vec plan[SIZE(MODEL_CONTROLS)];    /* The controls of the last usable solution. */
} block;

/* The model's equations at one integrator stage. */
typedef struct {
    vec q[N_POINT], clock;
    vec rate[N_DIFFERENTIAL + 1]; /* The running cost comes last. */
    vec residual[SIZE(N_INTERNAL)];
    vec rate_jacobian[SIZE(RATE_NONZEROS)];
    vec residual_jacobian[SIZE(RESIDUAL_NONZEROS)];            /* Except in the internal variables. */
    vec internal_jacobian[SIZE(N_INTERNAL * N_INTERNAL)];      /* In those: dense, then factored. */
} point;

/* Shared by all blocks; kept here because it can be too large for a stack. */
typedef struct {
    point points[N_POINTS];
    vec sensitivity[(N_POINTS + 1) * N_MOVING][N_COLUMNS]; /* A stage also fills in the next. */
    vec term[2][SIZE(N_TERMS)], term_gradient[2][SIZE(TERM_NONZEROS)]; /* Opening and closing. */
    vec end[N_DIFFERENTIAL + 1][N_COLUMNS]; /* The differential variables, then the cost. */
    vec point_hessian[SIZE(HESSIAN_NONZEROS)];
    vec product[N_POINT][N_COLUMNS], hessian[N_VARIABLES][N_COLUMNS];
    vec factors[SIZE(N_FACTORS)];
    vec spill[SIZE(N_SPILLED)];
    block single; /* One node in every lane, for work that goes node by node. */
} scratch;

/* How far `now` is from optimal. */
typedef struct {
    double cost;
    double infeasibility; /* The sum of all primal residuals. */
    double primal, dual, internal; /* The largest residual of each kind. */
    double least_product, largest_product, sum_of_products; /* Of slack times dual. */
    double sum_of_logs;   /* Of the slacks. */
    double elastic_cost;  /* Half the squared gaps of elastic rows. */
    double violation;     /* The largest amount by which a row is broken. */
    double largest_variable, largest_multiplier;
    bool finite;
} residuals;

typedef struct API(solver) solver;
typedef API(status) status;

#include BACKEND_HEADER

struct API(solver) {
    uint64_t magic; /* Marks a live handle of this very solver. */

    /* The user's data, in the user's units. Parameters live in the blocks. */
    double initial[MODEL_STATES], previous[SIZE(MODEL_CONTROLS)], start_time;
    bool initial_given[MODEL_STATES], previous_known[SIZE(MODEL_CONTROLS)];
    bool parameter_finite[SIZE(MODEL_PARAMETERS)];
    double lower[SIZE(MODEL_LIMITS)], upper[SIZE(MODEL_LIMITS)];
    int max_iterations;
    double time_limit;
    API(trace) *trace;
    void *trace_context;

    /* Derived from it when a solve begins. */
    double initial_point[N_POINT]; /* The consistent point at node 0. */
    double bound[SIZE(N_ROWS)];
    double inequalities; /* How many count, over all nodes. */
    double branch;       /* The sign of det(internal_jacobian) on the right branch, or 0. */

    double cost_weight; /* 1, or 0 while only feasibility is sought. */
    double elasticity;  /* Above 0, a row may be broken at a quadratic price. */
    double newton_tolerance; /* Unknowns are corrected again while their step is above this. */
    residuals residuals;

    bool warm, reported, planned, prepared;
    double began, preparation;
    API(info) info;

    backend backend;
    scratch scratch;
    block blocks[BLOCKS];
};
