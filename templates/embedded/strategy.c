/* Where the iteration starts, and what is tried when it stalls. */

static bool backend_create(solver *s) { return s != NULL; }
static void backend_destroy(solver *s) { (void)s; }

/* Evaluates the iterate and gives it slacks and duals. False if it cannot be evaluated. */
static bool begin(solver *s, double barrier, double margin, bool fresh)
{
    s->residuals.finite = false;
    s->backend.regularization = 0;
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        UNROLL for (int i = 0; i < N_STATES; i++) b->now.costate[i] = fresh ? ZERO : b->now.costate[i];
        UNROLL for (int r = 0; r < N_ROWS; r++) b->now.dual[r] = fresh ? ZERO : b->active[r] * b->now.dual[r];
    }
    if (!integrate(s)) return false;
    center_rows(s, barrier, margin, fresh);
    differentiate(s);
    compute_residuals(s);
    return s->residuals.finite;
}

/* Minimises the squared violation of the rows, subject to the dynamics and the bounds of the inputs. */
static outcome restore_feasibility(solver *s, double barrier)
{
    const double enough = larger(FEASIBLE_ENOUGH, RESTORED_SHARE * smaller(1, s->residuals.violation));
    const settings how = {.tolerance = RESTORATION_TOLERANCE, .enough_feasibility = enough,
                          .most_iterations = MOST_RESTORATION_ITERATIONS};
    s->cost_weight = 0;
    s->elasticity = 1;
    push_inside(s, RESTORATION_MARGIN, N_STATES - N_FREE);
    simulate(s, INTERVALS);
    const outcome result = begin(s, barrier, RESTORATION_MARGIN, true) ? iterate_from(s, how) : STALLED;
    s->cost_weight = 1;
    s->elasticity = 0;
    return result;
}

typedef struct {
    bool simulated; /* Else the state after one interval, when initial layers are over, is held. */
    bool adaptive;  /* Else the barrier falls monotonically, from the user's own guess. */
    bool feasible_first;
    int restorations, most_iterations;
} attempt;

/* The first is the quickest; the others differ from it as much as they can. */
static const attempt ATTEMPTS[] = {
    {SIMULATE_FIRST, true, false, 1, 150},
    {!SIMULATE_FIRST, false, false, 3, 400},
    {SIMULATE_FIRST, false, true, 4, 400},
};

static status solve_cold(solver *s, attempt plan)
{
    guess_constant(s, !plan.adaptive);
    push_inside(s, COLD_MARGIN, N_STATES - N_FREE);
    simulate(s, plan.simulated ? INTERVALS : 1);
    push_inside(s, COLD_MARGIN, 0);
    if (!begin(s, COLD_BARRIER, COLD_MARGIN, true)) return STATUS(NOT_FINITE);

    settings how = {.adaptive = plan.adaptive, .tolerance = TOLERANCE, .most_iterations = plan.most_iterations};
    for (int round = 0;; round++) {
        const bool skipped = plan.feasible_first && round == 0;
        outcome result = skipped ? STALLED : iterate_from(s, how);
        if (result == CONVERGED) return STATUS(OK);
        if (result == DIVERGING && s->residuals.primal < UNBOUNDED_GAP * s->residuals.largest_variable) return STATUS(UNBOUNDED);
        if (result != SPENT && round < plan.restorations)
            result = restore_feasibility(s, skipped ? CENTERING_BARRIER : RESTORATION_BARRIER);
        if (result == SPENT) return STATUS(BUDGET_SPENT);
        if (result == CONVERGED && s->residuals.violation > FEASIBLE_ENOUGH) return STATUS(INFEASIBLE);
        if (result != FEASIBLE && result != CONVERGED) return STATUS(NOT_CONVERGED);
        how.adaptive = false;
        if (!begin(s, RESUMED_BARRIER, WARM_MARGIN, true)) return STATUS(NOT_CONVERGED);
    }
}

static status backend_solve(solver *s, bool warm)
{
    if (warm) {
        place_initial_point(s);
        push_inside(s, WARM_MARGIN, 0);
        if (begin(s, WARM_BARRIER, WARM_MARGIN, false)) {
            const settings how = {.adaptive = true, .tolerance = TOLERANCE, .most_iterations = MOST_WARM_ITERATIONS};
            const outcome result = iterate_from(s, how);
            if (result == CONVERGED) return STATUS(OK);
            if (result == SPENT) return STATUS(BUDGET_SPENT);
        }
    }
    status result = STATUS(NOT_CONVERGED);
    for (size_t i = 0; i < sizeof ATTEMPTS / sizeof *ATTEMPTS; i++) {
        const status before = result;
        result = solve_cold(s, ATTEMPTS[i]);
        if (result == STATUS(OK) || result == STATUS(BUDGET_SPENT)) break;
        if (result == STATUS(UNBOUNDED) && before == result) break;
    }
    return result;
}
