/* What every solve does around the back end's own iteration. */

static const char *non_finite_input(const solver *s)
{
    for (int i = 0; i < MODEL_STATES; i++)
        if (s->initial_given[i] && !isfinite(s->initial[i])) return STATE_NAMES[i];
    for (int i = 0; i < MODEL_PARAMETERS; i++)
        if (!s->parameter_finite[i]) return PARAMETER_NAMES[i];
    for (int i = 0; i < MODEL_CONTROLS; i++)
        if (s->previous_known[i] && !isfinite(s->previous[i])) return CONTROL_NAMES[i];
    return isfinite(s->start_time) ? NULL : "the start time";
}

static void clear_info(solver *s)
{
    const API(info) blank = {STATUS(NO_SOLUTION), 0, NAN, NAN, NAN, 0, "", NAN, NAN, s->preparation};
    s->info = blank;
    s->preparation = 0;
}

static void use_normal_mode(solver *s)
{
    s->cost_weight = 1;
    s->elasticity = 0;
    s->newton_tolerance = USUAL_NEWTON;
}

static void conclude(solver *s, status outcome)
{
    /* Some budgets run out on an iterate that is of no use. */
    const bool finished = outcome == STATUS(OK) || outcome == STATUS(STEP_TAKEN);
    s->warm = finished || (outcome == STATUS(BUDGET_SPENT) && s->residuals.finite);
    write_report(s, s->warm);
    s->info.objective = s->residuals.finite ? s->residuals.cost * COST_SCALE : NAN;
    s->info.residual = s->residuals.finite ? kkt_residual(s, 0) : NAN;
    s->info.internal_residual = s->residuals.finite ? s->residuals.internal : NAN;
    if (outcome == STATUS(INFEASIBLE)) name_worst_constraint(s);
    if (outcome == STATUS(UNBOUNDED)) name_largest_variable(s);
    if (outcome == STATUS(NOT_FINITE) && !name_undefined(s)) s->info.culprit = "the simulated trajectory";
}

typedef enum { COLD, WARM, FEEDBACK } solve_kind;

static status run(solver *s, solve_kind kind)
{
    const bool prepared = s->prepared;
    s->began = seconds_now();
    s->prepared = false;
    s->residuals.finite = false;
    clear_info(s);
    use_normal_mode(s);

    /* Bad input leaves the last solution in place, for the next warm start. */
    status outcome = STATUS(NOT_FINITE);
    const char *bad_input = non_finite_input(s);
    if (bad_input) {
        s->info.culprit = bad_input;
    } else if (!find_initial_point(s)) {
        s->warm = false;
        if (!name_undefined(s)) outcome = STATUS(NO_CONSISTENT_START);
    } else {
        if (kind == FEEDBACK && prepared) {
            outcome = backend_feedback(s);
        } else {
            activate_rows(s);
            outcome = backend_solve(s, kind != COLD && s->warm);
        }
        conclude(s, outcome);
    }
    s->info.seconds = seconds_now() - s->began;
    return s->info.status = outcome;
}

static status prepare(solver *s)
{
    s->prepared = false;
    if (!s->warm) return STATUS(OK); /* The feedback will be a whole solve. */
    for (int i = 0; i < MODEL_PARAMETERS; i++)
        if (!s->parameter_finite[i]) return STATUS(NOT_FINITE);
    if (!isfinite(s->start_time)) return STATUS(NOT_FINITE);
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) b->p[N_PARAMETERS - 1] = splat(s->start_time);
    use_normal_mode(s);
    activate_rows(s);
    s->warm = s->prepared = backend_prepare(s);
    return STATUS(OK);
}

static void shift(solver *s)
{
    s->prepared = false;
    if (s->planned) {
        for (int i = 0; i < MODEL_CONTROLS; i++) {
            s->previous[i] = within_bounds(s, i, AT(s, 0, plan[i]));
            s->previous_known[i] = true;
        }
        shift_nodes(s, offsetof(block, plan), MODEL_CONTROLS, INTERVALS - 1);
    }
    if (s->warm) shift_iterate(s);
}
