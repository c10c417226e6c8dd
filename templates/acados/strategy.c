/* Where the iteration starts, what is tried when it is stuck, and the real-time iteration. */

#define START_MARGIN TUNE("PUSH", 1e-2)
#define LEAST_VIOLATION 1e-6 /* One that cannot be brought below this is infeasibility. */
#define FARTHEST_FEEDBACK 0.5 /* The scaled distance from the prediction that one QP may bridge. */

static bool backend_create(solver *s) { return (s->backend.ocp = OCP(open)()) != NULL; }
static void backend_destroy(solver *s) { OCP(close)(s->backend.ocp); }

static bool start_afresh(solver *s, double damping)
{
    s->backend.damping = damping;
    s->backend.relief = 3;
    s->backend.nonconvex = false;
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        memset(b->now.costate, 0, sizeof b->now.costate);
        memset(b->now.dual, 0, sizeof b->now.dual);
    }
    return evaluate(s, true);
}

/* Gauss-Newton on the squared violations. Its QPs hold only the firm bounds, so they are feasible. */
static ending reduce_violation(solver *s)
{
    s->cost_weight = 0;
    s->elasticity = 1;
    simulate(s, INTERVALS);
    ending end = STUCK;
    if (start_afresh(s, TUNE("DR", 1e-2))) end = iterate_sqp(s, 100, larger(LEAST_VIOLATION, TUNE("ENOUGH", 1e-4) * smaller(1, s->at.violation)));
    s->cost_weight = 1;
    s->elasticity = 0;
    return end;
}

/* The nominal controls, and the states that they lead to across the first intervals. */
static bool guess(solver *s, int intervals)
{
    guess_constant(s);
    push_inside(s, START_MARGIN, N_STATES - N_FREE);
    return simulate(s, intervals);
}

/* A quick attempt starts from a constant state, a careful one from a simulation. */
static status attempt(solver *s, bool careful)
{
    s->backend.careful = careful;
    const double damping = careful ? TUNE("DC", 1e-1) : TUNE("DQ", 0);
    const bool simulated = (careful || TUNE("SIM", 0)) && guess(s, INTERVALS) && start_afresh(s, damping);
    if (!simulated) {
        guess(s, 1);
        push_inside(s, START_MARGIN, 0);
        if (!start_afresh(s, damping)) return STATUS(NOT_FINITE);
    }

    for (int restorations = careful ? 3 : 0;; restorations--) {
        ending end = iterate_sqp(s, careful ? 200 : TUNE("QIT", 50), 0);
        if (end == SOLVED) return STATUS(OK);
        if (end == RUNNING_AWAY && s->at.primal < 1e-3 * s->at.largest_variable) return STATUS(UNBOUNDED);
        if (end != OUT_OF_BUDGET && restorations > 0) end = reduce_violation(s);
        if (end == OUT_OF_BUDGET) return STATUS(BUDGET_SPENT);
        if (end == SOLVED && s->at.violation > LEAST_VIOLATION) return STATUS(INFEASIBLE);
        if (restorations == 0 || !start_afresh(s, 1)) return STATUS(NOT_CONVERGED);
    }
}

/* The damping of the last solve stays, as the curvature will be much the same. */
static bool resume(solver *s)
{
    s->backend.careful = OCP(settings).careful;
    push_inside(s, 0, N_STATES - N_FREE);
    return evaluate(s, true);
}

static status backend_solve(solver *s, bool warm)
{
    if (warm) {
        place_origin(s);
        const ending end = resume(s) ? iterate_sqp(s, 30, 0) : STUCK;
        if (end == SOLVED) return STATUS(OK);
        if (end == OUT_OF_BUDGET) return STATUS(BUDGET_SPENT);
    }
    const status first = attempt(s, OCP(settings).careful || TUNE("CAREFUL", 0));
    if (first == STATUS(OK) || first == STATUS(BUDGET_SPENT)) return first;
    if (!OCP(settings).careful) return attempt(s, true);
    return first;
}

static bool backend_prepare(solver *s)
{
    if (!resume(s)) return false;
    prepare_qp(s);
    return true;
}

static status backend_feedback(solver *s)
{
    if (load_initial_state(s) > FARTHEST_FEEDBACK) return backend_solve(s, false);
    s->info.iterations++;
    while (!solve_qp(s, TOLERANCE, 1e-3))
        if (!raise_damping(&s->backend) || s->backend.damping > 1) return backend_solve(s, false);
    adapt_damping(&s->backend, 1);

    /* The report is that of the linear model; the next preparation evaluates the new iterate. */
    move(s, 1, 1);
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) memset(b->hessian, 0, sizeof b->hessian);
    follow_linear_model(s, 1);
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) settle_rows(s, b);
    measure(s);
    return STATUS(STEP_TAKEN);
}
