/* The SQP iteration, with a line search and a Levenberg-Marquardt term. A QP that is not convex
 * enough fails in HPIPM, and is tried again with more damping. */

#define TOLERANCE 1e-6
#define QP_TOLERANCE TUNE("QTOL", 1e-8)
#define FIRST_DAMPING TUNE("D0", 1e-3)
#define MOST_DAMPING TUNE("DMAX", 1e4)
#define MOST_HALVINGS 10
#define RUNAWAY 1e8

typedef enum { SOLVED, RESTORED, STUCK, RUNNING_AWAY, OUT_OF_BUDGET } ending;

static double objective(const solver *s)
{
    return s->elasticity > 0 ? s->at.elastic_cost / s->elasticity : s->at.cost;
}

static void remember_point(solver *s, int iteration)
{
    backend *a = &s->backend;
    for (int i = 0; i < REMEMBERED_POINTS; i++) {
        if (iteration > 0 && i != iteration % (int)TUNE("MEM", REMEMBERED_POINTS) && i < TUNE("MEM", REMEMBERED_POINTS)) continue;
        a->recent[i].objective = objective(s);
        a->recent[i].infeasibility = s->at.infeasibility;
    }
}

/* The largest multiplier after the whole step: with that penalty, the merit function is exact. */
static double penalty(const solver *s)
{
    vec largest = splat(1e-6);
    for (const block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        for (int i = 0; i < N_STATES; i++) largest = vmax(largest, vabs(b->base.costate[i] + b->step.costate[i]));
        for (int r = 0; r < N_ROWS; r++)
            if (!is_firm(r)) largest = vmax(largest, vabs(b->base.dual[r] + b->step.dual[r]));
    }
    return TUNE("PEN", 1.1) * largest_lane(largest);
}

/* Moves to a point whose merit is below the worst of the recent ones, or whose residual is the
 * best by far, and gives the step length. With 0, the iterate is the old one. */
static double search_line(solver *s)
{
    const backend *a = &s->backend;
    const double weight = penalty(s);
    double allowed = -HUGE_VAL;
    for (int i = 0; i < REMEMBERED_POINTS; i++)
        allowed = larger(allowed, a->recent[i].objective + weight * a->recent[i].infeasibility);
    allowed += 1e-12 * fabs(allowed);
    for (int halvings = 0; halvings <= MOST_HALVINGS; halvings++) {
        const double alpha = ldexp(1, -halvings);
        move(s, alpha, alpha);
        if (!evaluate(s, halvings == 0)) continue;
        bool better = objective(s) + weight * s->at.infeasibility <= allowed;
        if (TUNE("FILT", 0) && !better) {
            better = s->at.primal < TUNE("FILT", 0);
            for (int i = 0; i < REMEMBERED_POINTS; i++)
                better &= objective(s) < a->recent[i].objective - TUNE("FG", 1e-3) * s->at.infeasibility || s->at.infeasibility < 0.99 * a->recent[i].infeasibility;
        }
        if (halvings == 0 && (better || kkt_residual(s, 0) < 0.5 * a->best_residual)) return alpha;
        if (better && evaluate(s, true)) return alpha;
    }
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) b->now = b->base;
    evaluate(s, true);
    return 0;
}

static bool raise_damping(backend *a)
{
    a->damping = a->damping > 0 ? TUNE("UP", 10) * a->damping : FIRST_DAMPING;
    a->relief = TUNE("REL", 3);
    return a->damping <= MOST_DAMPING;
}

static void adapt_damping(backend *a, double alpha)
{
    if (alpha < TUNE("SHORT", 0.2) && a->damping < 0.1 * MOST_DAMPING) raise_damping(a);
    if (alpha < 1) return;
    a->damping = a->damping > 1e-10 ? a->damping / a->relief : 0;
    a->relief = smaller(TUNE("RELG", 1.5) * a->relief, 100);
}

/* Far from the solution, a rough QP is as good as an exact one. */
static double qp_tolerance(const solver *s, double residual)
{
    const double rough = TUNE("QF", 1e-2) * residual * smaller(1, residual);
    const double least = QP_TOLERANCE * larger(1, 1e-3 * larger(s->at.largest_multiplier, s->at.largest_variable));
    return larger(least, smaller(rough, s->backend.careful ? TUNE("QC", 1e-6) : TUNE("QQ", 1e-2)));
}

/* Iterates from an evaluated point. While rows are elastic, it stops once they hold to `enough`. */
static ending iterate_sqp(solver *s, int most_iterations, double enough)
{
    backend *a = &s->backend;
    a->best_residual = HUGE_VAL;
    for (int iteration = 0;; iteration++) {
        const double residual = kkt_residual(s, 0);
        if (larger(s->at.violation, s->at.primal) < enough) return RESTORED;
        if (residual <= (s->elasticity > 0 ? TOLERANCE * smaller(1, 100 * s->at.violation) : TOLERANCE)) return SOLVED;
        if (s->at.largest_variable > RUNAWAY) return RUNNING_AWAY;
        if (budget_is_spent(s)) return OUT_OF_BUDGET;
        if (iteration == most_iterations) return STUCK;
        a->best_residual = smaller(a->best_residual, residual);
        remember_point(s, iteration);
        s->info.iterations++;
        s->newton_tolerance = smaller(USUAL_NEWTON, larger(CONVERGED_NEWTON, TUNE("NT", 1e9) * residual * residual));

        const double barrier = smaller(TUNE("MU", 1), larger(TUNE("MUF", 1) * residual, TUNE("MUL", 0.1)));
        double alpha = 0, tolerance = qp_tolerance(s, residual);
        a->linearized = false;
        while (!solve_qp(s, tolerance, barrier) || (alpha = search_line(s)) == 0) {
            if (!s->at.finite || !raise_damping(a)) return STUCK;
            if (s->time_limit > 0 && budget_is_spent(s)) return OUT_OF_BUDGET;
            tolerance = smaller(tolerance, larger(qp_tolerance(s, 0), TUNE("TIGHT", 0.1) * tolerance));
        }
#ifdef TUNING
        if (tune("TRACE", 0)) printf("%3d %c cost %.6e pr %.1e du %.1e in %.1e cp %.1e vi %.1e damp %.1e a %.2e z %.1e t %.0f\n", s->info.iterations, s->elasticity > 0 ? 'r' : a->careful ? 'c' : 'q', s->at.cost, s->at.primal, s->at.dual, s->at.internal, s->at.largest_product, s->at.violation, a->damping, alpha, s->at.largest_multiplier, 1e6*(seconds_now()-s->began));
#endif
        adapt_damping(a, alpha);
    }
}
