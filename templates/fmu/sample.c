/* The controller of an FMU from sample to sample, as in `closed_loop`. */

typedef struct {
    double inputs[INPUTS], parameters[SIZE(PARAMETERS)], controls[SIZE(CONTROLS)];
    int status;
    bool running; /* Whether a sample has been taken. */
    SOLVER(solver) *solver;
    SOLVER(workspace) workspace;
} control_loop;

/* Forgets the samples so far. The controls are those for want of any solution. */
static void restart_loop(control_loop *loop)
{
    SOLVER(reset)(loop->solver);
    SOLVER(get_next_controls)(loop->solver, loop->controls, CONTROLS);
    loop->status = SOLVER_CONSTANT(NO_SOLUTION);
    loop->running = false;
}

static void open_loop(control_loop *loop)
{
    loop->solver = SOLVER(create)(&loop->workspace, sizeof loop->workspace);
    memcpy(loop->inputs, START_INPUTS, sizeof loop->inputs);
    for (int i = 0; i < PARAMETERS; i++) loop->parameters[i] = PROFILES[PROFILE_START[i]];
    restart_loop(loop);
}

/* A parameter that the problem gives as a profile follows that, until it is given another value. */
static void set_parameter_ahead(control_loop *loop, int i, double time)
{
    const double *profile = PROFILES + PROFILE_START[i];
    const int known = PROFILE_START[i + 1] - PROFILE_START[i];
    if (known == 1 || loop->parameters[i] != profile[0]) {
        SOLVER(set_parameter)(loop->solver, i, loop->parameters[i]);
        return;
    }
    double ahead[SOLVER_CONSTANT(NODES)];
    for (int k = 0, source = 0; k < SOLVER_CONSTANT(NODES); k++) {
        while (source + 1 < known && NODE_TIMES[source + 1] <= time + NODE_TIMES[k] + TIME_ROUNDING * PERIOD) source++;
        ahead[k] = profile[source];
    }
    SOLVER(set_parameter_profile)(loop->solver, i, ahead, SOLVER_CONSTANT(NODES));
}

static void take_sample(control_loop *loop, double time)
{
    if (loop->running) SOLVER(shift)(loop->solver);
    for (int i = 0; i < CONTROLS && loop->running; i++) SOLVER(set_previous_control)(loop->solver, i, loop->controls[i]);
    SOLVER(set_start_time)(loop->solver, time);
    for (int i = 0; i < PARAMETERS; i++) set_parameter_ahead(loop, i, time);
    for (int i = 0; i < INPUTS; i++) SOLVER(set_initial_state)(loop->solver, i, loop->inputs[i]);
    if (!loop->running) SOLVER(solve)(loop->solver);
    loop->status = SOLVER(solve_warm)(loop->solver);
    SOLVER(get_next_controls)(loop->solver, loop->controls, CONTROLS);
    loop->running = true;
}

/* The outputs at the start, which the first sample then owes nothing to. */
static void preview_sample(control_loop *loop, double time)
{
    take_sample(loop, time);
    SOLVER(reset)(loop->solver);
    loop->running = false;
}
