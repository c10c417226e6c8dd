/* The embedded back end: a primal-dual interior-point method on a Riccati recursion. */

#define FILTER_SIZE 32

/* What the Newton system adds to a block, once slacks and duals are eliminated. */
typedef struct {
    vec hessian[N_VARIABLES][N_VARIABLES]; /* The upper triangle. */
    vec gradient[N_VARIABLES];
    vec inverse[SIZE(N_ROWS)]; /* 1 / (slack + dual_regularization * dual), or 1 / dual_regularization if an equality. */
    vec dual_offset[SIZE(N_ROWS)];    /* The step of the dual when the variables stay. */
} condensed_block;

/* One node of the factored system. Row j of `m` holds, for a variable that was eliminated, its
 * multipliers and at [j][j] its inverse pivot; the other rows hold the cost-to-go matrix. */
typedef struct {
    double m[N_VARIABLES][N_VARIABLES];
    double r[N_VARIABLES]; /* Likewise for the right-hand side. */
} riccati_node;

typedef struct {
    double infeasibility, merit;
} filter_entry;

typedef struct {
    double barrier;
    double regularization; /* The last one that was needed. */
    double applied_regularization; /* That of this iteration. */
    double alpha, dual_alpha; /* The longest steps that stay inside. */
    double merit_derivative;  /* Along the step. */
    double step_size, second_order; /* The largest step of a variable, and of slack times dual. */
    double first_infeasibility, best_residual;
    int filter_count;
    filter_entry filter[FILTER_SIZE];
    condensed_block condensed[BLOCKS];
    riccati_node riccati[INTERVALS + 1];
} backend;
