/* What the user has set and what they can read, in their own units. All formulations that a handle
 * holds work on the same job. */

#define BLOCKS (INTERVALS / LANES + 1)

/* The value at node k of a `vec` member of the blocks. */
#define AT(s, k, member) LANE((s)->blocks[(unsigned)(k) / LANES].member, (unsigned)(k) % LANES)

typedef API(status) status;

typedef struct {
    vec p[SIZE(MODEL_PARAMETERS)];
    vec report[N_REPORTED + 1];     /* The last row is the time. */
    vec plan[SIZE(MODEL_CONTROLS)]; /* The controls of the last usable solution. */
} job_block;

typedef struct {
    double initial[MODEL_STATES], previous[SIZE(MODEL_CONTROLS)], start_time;
    bool initial_given[MODEL_STATES], previous_known[SIZE(MODEL_CONTROLS)];
    bool parameter_finite[SIZE(MODEL_PARAMETERS)];
    double lower[SIZE(MODEL_LIMITS)], upper[SIZE(MODEL_LIMITS)];
    int max_iterations;
    double time_limit;
    API(trace) *trace;
    void *trace_context;

    bool reported, planned;
    double began, preparation;
    API(info) info;
    job_block blocks[BLOCKS];
} job;

typedef enum { COLD, WARM, FEEDBACK } solve_kind;
