/* The estimator's share of a formulation's memory.
 *
 * The window is linearised at its nodes, in lanes, and then filtered node by node. For that, a row
 * holds one number for each state. Means and steps are measured from the iterate. */

#define STATE_VECS VECS(N_STATES)
#define PADDED_STATES (STATE_VECS * LANES)
#define PADDED_NODES (BLOCKS * LANES)

typedef vec state_row[STATE_VECS];

typedef struct {
    state_row mean, covariance[PADDED_STATES];
} belief;

/* A measurement, or an active bound, as the filter took it in. */
typedef struct {
    state_row gain;
    double weighted_innovation; /* Over its variance. */
    int variable;
    bool is_bound;
} observation;

/* One run of the Kalman filter over the window. */
typedef struct {
    belief prior[INTERVALS + 1], present;
    observation taken[INTERVALS + 1][N_MEASUREMENTS + N_ESTIMATED];
    int count[INTERVALS + 1];
} filter_pass;

/* The bound of one variable at one node. */
typedef struct {
    double side;         /* 1 while the lower one is active, -1 the upper, else 0. */
    double force, trial; /* Its multiplier, never negative; and that of the last pass. */
} bound_state;

typedef struct {
    block seen[BLOCKS]; /* The nodes as the sensors see them: under the inputs that led there. */
    vec report_jacobian[SIZE(REPORT_NONZEROS)], lanes[N_REPORTED][N_STATES];

    /* The linear model. `transition[c]` is the derivative of the next node in state c. */
    state_row transition[N_STATES][PADDED_NODES], defect[PADDED_NODES];
    state_row gradient[N_REPORTED][PADDED_NODES];
    state_row coordinates[N_ESTIMATED]; /* The states of a unit of each of the user's variables. */
    state_row arrival;                  /* Its mean, and not the distance from the iterate. */
    state_row drift[PADDED_STATES];     /* Its covariance. */

    filter_pass unbounded, bounded;
    bound_state bounds[INTERVALS + 1][N_ESTIMATED];
    state_row step[INTERVALS + 1], last_step[INTERVALS + 1];
    state_row product[PADDED_STATES];
} backend_memory;
