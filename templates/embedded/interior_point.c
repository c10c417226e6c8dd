/* The interior-point iteration. */

#define TOLERANCE 1e-8
#define DIVERGED 1e10
#define MOST_WITHOUT_PROGRESS 5
#define MOST_SHORT_STEPS 6

typedef enum { CONVERGED, FEASIBLE, STALLED, DIVERGING, SPENT, EXHAUSTED } outcome;

typedef struct {
    bool adaptive; /* Probe for the barrier parameter, for as long as that makes progress. */
    bool frozen;   /* Iterate on the linear model, and never evaluate the problem. */
    double tolerance;
    double enough_feasibility; /* Stop once rows and dynamics hold to this; 0 for never. */
    int most_iterations;
} settings;

/* Iterates from an evaluated point. */
static outcome iterate_from(solver *s, settings how)
{
    backend *e = &s->backend;
    model_trust trust = {how.adaptive && !SMALL_MODEL, 0, HUGE_VAL, HUGE_VAL};
    int short_steps = 0, without_progress = 0;
    e->first_infeasibility = larger(1, s->at.infeasibility);
    e->best_residual = HUGE_VAL;

    for (int iteration = 0;; iteration++) {
        const double residual = kkt_residual(s, 0);
        const double dynamics = smaller(s->at.primal, s->at.infeasibility);
        if (larger(s->at.violation, dynamics) < how.enough_feasibility) return FEASIBLE;
        if (residual <= how.tolerance) return CONVERGED;
        if (s->at.largest_variable > DIVERGED) return DIVERGING;
        if (budget_is_spent(s)) return SPENT;
        if (iteration == how.most_iterations) return EXHAUSTED;

        without_progress = residual < 0.9 * e->best_residual ? 0 : without_progress + 1;
        e->best_residual = smaller(e->best_residual, residual);
        if (how.adaptive && without_progress > MOST_WITHOUT_PROGRESS) {
            how.adaptive = trust.allowed = false;
            set_barrier(s, larger(e->barrier, mean_product(s)));
        }

        s->info.iterations++;
        /* With no cost, only regularization keeps the steps short. */
        if (!factor_newton(s, s->elasticity > 0 ? e->barrier : 0)) return STALLED;
        if (how.adaptive && s->inequalities > 0)
            probe_direction(s, 0.1 * how.tolerance);
        else
            monotone_direction(s, 0.1 * how.tolerance);
        const double alpha = advance(s, &trust, how.frozen, how.tolerance);

        if (!s->at.finite) return STALLED;
        if (alpha == 0 && budget_is_spent(s)) return SPENT;
        if (alpha == 0 && !how.adaptive) return STALLED;
        if (alpha == 0) without_progress = MOST_WITHOUT_PROGRESS;
        short_steps = alpha < 1e-2 && s->at.primal > 1e-6 ? short_steps + 1 : 0;
        if (short_steps > MOST_SHORT_STEPS || s->at.largest_multiplier > DIVERGED) return STALLED;
    }
}
