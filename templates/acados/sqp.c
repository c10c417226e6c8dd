/* The SQP iteration, with a line search and a Levenberg-Marquardt term. A QP that is not convex
 * enough fails in HPIPM, and is tried again with more damping. */

typedef enum { SOLVED, RESTORED, STUCK, RUNNING_AWAY, OUT_OF_BUDGET } sqp_result;

static double objective(const solver *s)
{
    return s->elasticity > 0 ? s->residuals.elastic_cost / s->elasticity : s->residuals.cost;
}

static void remember_point(solver *s, int iteration)
{
    const merit_entry now = {objective(s), s->residuals.infeasibility};
    for (int i = 0; i < REMEMBERED_POINTS; i++)
        if (iteration == 0 || i == iteration % REMEMBERED_POINTS) s->backend.recent[i] = now;
}

/* The largest multiplier after the whole step: with that penalty, the merit function is exact. */
static double penalty(const solver *s)
{
    vec largest = splat(TOLERANCE);
    for (const block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        for (int i = 0; i < N_STATES; i++) largest = vmax(largest, vabs(b->now.costate[i] + b->step.costate[i]));
        for (int r = 0; r < N_ROWS; r++)
            if (!is_input_bound(r)) largest = vmax(largest, vabs(b->now.dual[r] + b->step.dual[r]));
    }
    return PENALTY_MARGIN * largest_lane(largest);
}

/* True if the merit is below that of some recent point. That alone cuts steps short along curved
 * constraints, so near feasibility it is also enough that no recent point is better on both counts. */
static bool is_progress(const solver *s, double weight)
{
    const double cost = objective(s), infeasibility = s->residuals.infeasibility;
    bool undominated = s->residuals.primal < NEARLY_FEASIBLE;
    for (const merit_entry *old = s->backend.recent; old < s->backend.recent + REMEMBERED_POINTS; old++) {
        const double merit = old->objective + weight * old->infeasibility;
        if (cost + weight * infeasibility <= merit + MERIT_ROUNDING * fabs(merit)) return true;
        undominated &= cost < old->objective - FILTER_COST_MARGIN * infeasibility || infeasibility < FILTER_PROGRESS * old->infeasibility;
    }
    return undominated;
}

/* Moves along the step and gives its length. With 0, the iterate is the old one. */
static double search_line(solver *s)
{
    const double weight = penalty(s);
    move(s, 1, 1, true);
    if (evaluate_for_sqp(s, true) && (is_progress(s, weight) || kkt_residual(s, 0) < CLEAR_PROGRESS * s->backend.best_residual))
        return 1;
    for (double alpha = 0.5; alpha > SHORTEST_LINE_STEP; alpha *= 0.5) {
        move(s, alpha, alpha, false);
        if (evaluate_for_sqp(s, false) && is_progress(s, weight) && evaluate_for_sqp(s, true)) return alpha;
    }
    move(s, 0, 0, false);
    evaluate_for_sqp(s, true);
    return 0;
}

static bool raise_damping(backend_memory *a)
{
    a->damping = a->damping > 0 ? DAMPING_GROWTH * a->damping : FIRST_DAMPING;
    a->damping_decrease = FIRST_DAMPING_DECREASE;
    return a->damping <= MOST_DAMPING;
}

static void adapt_damping(backend_memory *a, double alpha)
{
    if (alpha < SHORT_STEP && DAMPING_GROWTH * a->damping < MOST_DAMPING) raise_damping(a);
    if (alpha < 1) return;
    a->damping = a->damping > LEAST_DAMPING ? a->damping / a->damping_decrease : 0;
    a->damping_decrease = smaller(DECREASE_GROWTH * a->damping_decrease, MOST_DAMPING_DECREASE);
}

/* Far from the solution, a rough QP is as good as an exact one. */
static double qp_tolerance(const solver *s, double residual)
{
    const double rough = ROUGH_QP * residual * smaller(1, residual);
    const double least = QP_TOLERANCE * larger(1, larger(s->residuals.largest_multiplier, s->residuals.largest_variable) / LARGE_MULTIPLIER);
    return larger(least, smaller(rough, s->backend.careful ? TOLERANCE : ROUGH_QP));
}

/* Iterates from an evaluated point. While rows are elastic, it stops once they hold to `enough`. */
static sqp_result iterate_sqp(solver *s, int most_iterations, double enough)
{
    backend_memory *a = &s->backend;
    a->best_residual = HUGE_VAL;
    trace_iteration(s, 0, 0, 0);
    for (int iteration = 0;; iteration++) {
        const double residual = kkt_residual(s, 0);
        if (larger(s->residuals.violation, s->residuals.primal) < enough) return RESTORED;
        if (residual <= (s->elasticity > 0 ? TOLERANCE * smaller(1, s->residuals.violation / SMALL_VIOLATION) : TOLERANCE)) return SOLVED;
        if (s->residuals.largest_variable > RUNAWAY) return RUNNING_AWAY;
        if (budget_is_spent(s->job)) return OUT_OF_BUDGET;
        if (iteration == most_iterations) return STUCK;

        /* Close to the solution, while convergence is rapid, the last matrices will do. */
        const bool rapid = iteration > 0 && residual < smaller(CLOSE_RESIDUAL, RAPID_CONTRACTION * a->best_residual);
        a->linearized = rapid && !a->careful && !a->nonconvex && !has_general_equality();
        if (a->linearized) load_vectors(s);
        a->best_residual = smaller(a->best_residual, residual);
        remember_point(s, iteration);
        s->job->info.iterations++;

        const double barrier = smaller(MOST_QP_BARRIER, larger(residual, LEAST_QP_BARRIER));
        double alpha = 0, tolerance = qp_tolerance(s, residual);
        while (!solve_qp(s, tolerance, barrier) || (alpha = search_line(s)) == 0) {
            if (!s->residuals.finite || !raise_damping(a)) return STUCK;
            if (s->job->time_limit > 0 && budget_is_spent(s->job)) return OUT_OF_BUDGET;
            tolerance = smaller(tolerance, larger(qp_tolerance(s, 0), tolerance / DAMPING_GROWTH));
        }
        trace_iteration(s, 0, alpha, a->applied_damping);
        adapt_damping(a, alpha);
    }
}
