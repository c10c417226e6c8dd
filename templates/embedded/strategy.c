/* Where the iteration starts, and what is tried when it stalls. */

#define COLD_BARRIER TUNE("MU", 0.1)
#define COLD_MARGIN TUNE("PUSH", 1e-2)
#define WARM_BARRIER TUNE("WMU", 1e-5)
#define WARM_MARGIN TUNE("WPUSH", 1e-4)
#define MOST_RESTORATIONS 4
/* A violation that cannot be brought below this is infeasibility. */
#define FEASIBLE_ENOUGH 1e-6

static bool backend_create(solver *s) { return s != NULL; }
static void backend_destroy(solver *s) { (void)s; }

/* Evaluates the iterate and gives it slacks and duals. False if it cannot be evaluated. */
static bool begin(solver *s, double barrier, double margin, bool fresh)
{
    s->at.finite = false;
    s->backend.regularization = 0;
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        UNROLL for (int i = 0; i < N_STATES; i++) b->now.costate[i] = fresh ? ZERO : b->now.costate[i];
        UNROLL for (int r = 0; r < N_ROWS; r++) b->now.dual[r] = fresh ? ZERO : b->active[r] * b->now.dual[r];
    }
    if (!linearize(s, true)) return false;
    center_rows(s, barrier, margin, fresh);
    measure(s);
    return s->at.finite;
}

/* Minimises the squared violation of the rows, subject to the dynamics and the firm bounds. */
static outcome restore_feasibility(solver *s)
{
    const settings how = {false, false, 1e-10, larger(FEASIBLE_ENOUGH, 1e-3 * smaller(1, s->at.violation)), 200};
    s->cost_weight = 0;
    s->elasticity = 1;
    push_inside(s, 1e-3, N_STATES - N_FREE);
    simulate(s, INTERVALS);
    const outcome result = begin(s, 1e-3, 1e-3, true) ? iterate_from(s, how) : STALLED;
    s->cost_weight = 1;
    s->elasticity = 0;
    return result;
}

/* Iterates from a begun point, and restores feasibility whenever the iteration stalls. */
static status descend(solver *s, bool adaptive, int restorations)
{
    settings how = {adaptive, false, TOLERANCE, 0, adaptive ? 150 : 500};
    for (;; restorations--) {
        outcome result = iterate_from(s, how);
        if (result == CONVERGED) return STATUS(OK);
        if (result == DIVERGING && s->at.primal < 1e-3 * s->at.largest_variable) return STATUS(UNBOUNDED);
        if (result != SPENT && restorations > 0) result = restore_feasibility(s);
        if (result == SPENT) return STATUS(BUDGET_SPENT);
        if (result == CONVERGED && s->at.violation > FEASIBLE_ENOUGH) return STATUS(INFEASIBLE);
        if (result != FEASIBLE && result != CONVERGED) return STATUS(NOT_CONVERGED);
        how.adaptive = false;
        if (!begin(s, 1e-2, 1e-4, true)) return STATUS(NOT_CONVERGED);
    }
}

/* The first attempt holds the state after one interval, when an initial layer has passed. The
 * second is more careful: it simulates the whole horizon and lowers the barrier slowly. */
static status solve_cold(solver *s, bool careful)
{
    guess_constant(s);
    push_inside(s, COLD_MARGIN, N_STATES - N_FREE);
    simulate(s, careful == !TUNE("SIM", SIMULATE_FIRST) ? INTERVALS : 1);
    push_inside(s, COLD_MARGIN, 0);
    if (!begin(s, COLD_BARRIER, COLD_MARGIN, true)) return STATUS(NOT_FINITE);
    return descend(s, !careful && TUNE("ADAPT", 1), careful ? MOST_RESTORATIONS : 1);
}

static bool is_final(status result) { return result == STATUS(OK) || result == STATUS(BUDGET_SPENT); }

static status backend_solve(solver *s, bool warm)
{
    if (warm) {
        place_origin(s);
        push_inside(s, WARM_MARGIN, 0);
        if (begin(s, WARM_BARRIER, WARM_MARGIN, false)) {
            const settings how = {true, false, TOLERANCE, 0, 50};
            const outcome result = iterate_from(s, how);
            if (result == CONVERGED) return STATUS(OK);
            if (result == SPENT) return STATUS(BUDGET_SPENT);
        }
    }
    const status quick = solve_cold(s, false);
    return is_final(quick) ? quick : solve_cold(s, true);
}
