/* What every solve of one formulation does around the back end's own iteration. */

static bool create_solver(solver *s, job *user)
{
    s->job = user;
    lay_out_grid(s);
    return backend_create(s);
}

static void use_normal_mode(solver *s)
{
    s->cost_weight = 1;
    s->elasticity = 0;
    s->prepared = s->residuals.finite = false;
}

static void conclude(solver *s, status outcome)
{
    API(info) *info = &s->job->info;
    /* Some budgets run out on an iterate that is of no use. */
    const bool finite = s->residuals.finite, finished = outcome == STATUS(OK) || outcome == STATUS(STEP_TAKEN);
    s->warm = finished || (outcome == STATUS(BUDGET_SPENT) && finite);
    write_report(s, s->warm);
    info->objective = finite ? s->residuals.cost * COST_SCALE : NAN;
    info->residual = finite ? kkt_residual(s, 0) : NAN;
    info->internal_residual = finite ? s->residuals.internal : NAN;
    if (outcome == STATUS(INFEASIBLE)) name_worst_constraint(s);
    if (outcome == STATUS(UNBOUNDED)) name_largest_variable(s);
    if (outcome == STATUS(NOT_FINITE) && !name_undefined(s)) info->culprit = "the simulated trajectory";
}

static status solve_formulation(solver *s, solve_kind kind)
{
    const bool prepared = s->prepared;
    use_normal_mode(s);
    if (!find_initial_point(s)) {
        s->warm = false;
        return name_undefined(s) ? STATUS(NOT_FINITE) : STATUS(NO_CONSISTENT_START);
    }
    const bool is_feedback = kind == FEEDBACK && prepared;
    if (!is_feedback) activate_rows(s);
    const status outcome = is_feedback ? backend_feedback(s) : backend_solve(s, kind != COLD && s->warm);
    conclude(s, outcome);
    return outcome;
}

/* Without a solution to start from, the feedback will be a whole solve. */
static void prepare_formulation(solver *s)
{
    use_normal_mode(s);
    if (!s->warm) return;
    load_parameters(s);
    activate_rows(s);
    s->warm = s->prepared = backend_prepare(s);
}
