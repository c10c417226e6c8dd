/* Where the iteration starts, what is tried when it is stuck, and the real-time iteration. */

static bool backend_create(solver *s) { return (s->backend.ocp = OCP(open)()) != NULL; }
static void backend_destroy(solver *s) { OCP(close)(s->backend.ocp); }

static bool start_afresh(solver *s, double damping)
{
    s->backend.damping = damping;
    s->backend.damping_decrease = FIRST_DAMPING_DECREASE;
    s->backend.nonconvex = false;
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        memset(b->now.costate, 0, sizeof b->now.costate);
        memset(b->now.dual, 0, sizeof b->now.dual);
    }
    return evaluate_for_sqp(s, true);
}

/* Gauss-Newton on the squared violations. Its QPs hold only the bounds of the inputs, so they are feasible. */
static sqp_result reduce_violation(solver *s, double damping)
{
    s->cost_weight = 0;
    s->elasticity = 1;
    simulate(s, INTERVALS);
    sqp_result end = STUCK;
    if (start_afresh(s, damping))
        end = iterate_sqp(s, RESTORATION_ITERATIONS, larger(LEAST_VIOLATION, RESTORED_SHARE * smaller(1, s->residuals.violation)));
    s->cost_weight = 1;
    s->elasticity = 0;
    return end;
}

/* The nominal controls, and the states that they lead to across the first intervals. */
static bool guess(solver *s, int intervals)
{
    guess_constant(s, s->backend.careful);
    push_inside(s, START_MARGIN, N_STATES - N_FREE);
    return simulate(s, intervals);
}

static status attempt(solver *s, cold_start how)
{
    const bool careful = s->backend.careful = how >= CAREFUL;
    const double damping = careful ? CAREFUL_DAMPING : 0;
    if (how == HELD_STATE || !guess(s, INTERVALS) || !start_afresh(s, damping)) {
        guess(s, 1);
        push_inside(s, START_MARGIN, 0);
        if (!start_afresh(s, damping)) return STATUS(NOT_FINITE);
    }

    const int most_iterations = careful ? CAREFUL_ITERATIONS : QUICK_ITERATIONS;
    /* Long first steps may have led the earlier attempts astray, so the last takes short ones. */
    const double damping_factor = how == FEASIBLE_FIRST ? SHORT_STEPS_FACTOR : 1;
    sqp_result end = how == FEASIBLE_FIRST ? STUCK : iterate_sqp(s, most_iterations, 0);
    for (int restorations = 0; careful && end == STUCK && restorations < MOST_RESTORATIONS; restorations++) {
        end = reduce_violation(s, RESTORATION_DAMPING * damping_factor);
        if (end == SOLVED && s->residuals.violation > LEAST_VIOLATION) return STATUS(INFEASIBLE);
        if (end != OUT_OF_BUDGET) end = start_afresh(s, damping_factor) ? iterate_sqp(s, most_iterations, 0) : STUCK;
    }
    if (end == RUNNING_AWAY && s->residuals.primal < UNBOUNDED_GAP * s->residuals.largest_variable) return STATUS(UNBOUNDED);
    return end == SOLVED ? STATUS(OK) : end == OUT_OF_BUDGET ? STATUS(BUDGET_SPENT) : STATUS(NOT_CONVERGED);
}

/* The damping of the last solve stays, as the curvature will be much the same. */
static bool resume(solver *s)
{
    s->backend.careful = OCP(settings).first >= CAREFUL;
    push_inside(s, 0, N_STATES - N_FREE);
    return evaluate_for_sqp(s, true);
}

static status backend_solve(solver *s, solve_kind kind)
{
    if (kind != COLD) {
        place_initial_point(s);
        const sqp_result end = resume(s) ? iterate_sqp(s, QUICK_ITERATIONS, 0) : STUCK;
        if (end == SOLVED) return STATUS(OK);
        if (end == OUT_OF_BUDGET) return STATUS(BUDGET_SPENT);
    }
    for (cold_start how = OCP(settings).first;; how++) {
        const status result = attempt(s, how);
        if (how == FEASIBLE_FIRST || (result != STATUS(NOT_CONVERGED) && result != STATUS(INFEASIBLE))) return result;
    }
}

static bool backend_prepare(solver *s)
{
    if (!resume(s)) return false;
    prepare_qp(s);
    return true;
}

static status backend_feedback(solver *s)
{
    if (load_initial_state(s) > FARTHEST_FEEDBACK) return backend_solve(s, COLD);
    s->job->info.iterations++;
    while (!solve_qp(s, TOLERANCE, LEAST_QP_BARRIER))
        if (!raise_damping(&s->backend) || s->backend.damping > 1) return backend_solve(s, COLD);
    adapt_damping(&s->backend, 1);

    move(s, 1, 1, true);
    if (!evaluate_for_sqp(s, false)) return backend_solve(s, COLD);
    trace_iteration(s, 0, 1, s->backend.applied_damping);
    return STATUS(STEP_TAKEN);
}
