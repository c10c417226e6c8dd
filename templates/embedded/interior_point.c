/* The interior-point iteration. */

#include <stdlib.h>
#include <stdio.h>
static double tune(const char *n, double d) { const char *v = getenv(n); return v ? atof(v) : d; }
#ifdef TUNING
#define TUNE(n, d) tune(n, d)
#else
#define TUNE(n, d) ((void)tune, d)
#endif

#define TOLERANCE 1e-8
#define LEAST_BARRIER (0.1 * TOLERANCE)
#define DIVERGED 1e10

typedef enum { CONVERGED, FEASIBLE, STALLED, DIVERGING, SPENT, EXHAUSTED } outcome;

typedef struct {
    bool adaptive;        /* Probe for the barrier parameter while that makes progress. */
    bool frozen;          /* Iterate on the linear model, and never evaluate the problem. */
    double tolerance;
    double enough_feasibility; /* Stop once rows and dynamics hold to this; 0 for never. */
    int most_iterations;
} settings;

/* Gives every row a slack of at least `margin` and a dual that is not far below the central
 * path; with `fresh`, the one on it. Needs the values of the general rows. */
static void center_rows(solver *s, double barrier, double margin, bool fresh)
{
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        UNROLL for (int r = 0; r < N_ROWS; r++) {
            const mask counts = WHERE(b->active[r] != 0.0);
            const vec distance = row_distance(s, b, r), old = fresh ? ZERO : b->now.dual[r];
            /* A variable inside its bounds keeps its distance as the slack, and so stays inside. */
            const mask exact = WHERE(distance > (ROWS[r].source < N_VARIABLES ? 0.0 : margin));
            const vec slack = choose(exact & WHERE(distance > 1e-3 * margin), distance,
                                     is_firm(r) ? vmax(distance, splat(1e-14)) : vmax(vabs(distance), splat(margin)));
            b->now.slack[r] = ROWS[r].equality ? ONE : choose(counts, slack, ONE);
            b->now.dual[r] = only(counts, ROWS[r].equality ? old : vmax(old, barrier / slack));
        }
        for (int i = 0; i < N_STATES && fresh; i++) b->now.costate[i] = ZERO;
    }
    s->backend.barrier = barrier;
}

static void set_barrier(solver *s, double barrier)
{
    s->backend.barrier = barrier;
    s->backend.filter_count = 0;
}

/* The mean of slack times dual after steps of the given lengths. */
static double mean_product_after(const solver *s, double alpha, double dual_alpha)
{
    vec sum = ZERO;
    for (const block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        UNROLL for (int r = 0; r < N_ROWS; r++)
            if (!ROWS[r].equality)
                sum += (b->now.slack[r] + alpha * b->step.slack[r]) *
                       (b->now.dual[r] + dual_alpha * b->step.dual[r]);
    }
    return sum_of_lanes(sum) / s->inequalities;
}

/* Mehrotra's predictor and corrector: how far a step with no barrier gets sets the barrier. */
static void probe_direction(solver *s, double least)
{
    backend *e = &s->backend;
    const double mean = s->at.sum_of_products / s->inequalities;
    if (mean < TUNE("SKIP", 30) * least) { /* Nothing is left to probe for. */
        set_barrier(s, least);
        solve_newton(s, least, false);
        return;
    }
    solve_newton(s, 0, false);
    const double reach = smaller(e->alpha, e->dual_alpha);
    const double ratio = smaller(1, mean_product_after(s, smaller(1, e->alpha), smaller(1, e->dual_alpha)) / mean);
    double barrier = mean * larger(ratio * ratio * ratio, TUNE("SMIN", 1e-4));
    barrier = larger(barrier, smaller(mean, TUNE("INF", 1e-3) * larger(s->at.primal, s->at.internal)));
    set_barrier(s, larger(least, barrier));
    solve_newton(s, e->barrier, reach > TUNE("REACH", 0.1));
}

/* Lowers the barrier once its own problem is solved well enough (Fiacco and McCormick). */
static void monotone_direction(solver *s, double least)
{
    backend *e = &s->backend;
    while (e->barrier > least && kkt_residual(s, e->barrier) <= TUNE("KE", 10) * e->barrier)
        set_barrier(s, larger(least, smaller(TUNE("KM", 0.2) * e->barrier, e->barrier * sqrt(e->barrier))));
    solve_newton(s, e->barrier, false);
}

/* Iterates from an evaluated point. */
static outcome iterate_from(solver *s, settings how)
{
    backend *e = &s->backend;
    const double least = 0.1 * how.tolerance;
    int short_steps = 0, without_progress = 0;
    e->filter_count = 0;
    e->first_infeasibility = larger(1, s->at.infeasibility);
    e->best_residual = HUGE_VAL;
    double drift = 0, nonlinearity = HUGE_VAL, evaluated_residual = HUGE_VAL;
    bool trusting = how.adaptive;

    for (int iteration = 0;; iteration++) {
        if (drift > 0 && !how.frozen && kkt_residual(s, 0) <= how.tolerance) {
            drift = 0;
            if (!evaluate(s, true)) return STALLED;
        }
        const double residual = kkt_residual(s, 0);
        if (drift == 0) evaluated_residual = residual;
        if (larger(s->at.violation, smaller(s->at.primal, s->at.infeasibility)) < how.enough_feasibility) return FEASIBLE;
        if (residual <= how.tolerance) return CONVERGED;
        if (s->at.largest_variable > DIVERGED) return DIVERGING;
        if (budget_is_spent(s)) return SPENT;
        if (iteration == how.most_iterations) return EXHAUSTED;

        without_progress = residual < 0.9 * e->best_residual ? 0 : without_progress + 1;
        e->best_residual = smaller(e->best_residual, residual);
        if (how.adaptive && without_progress > TUNE("WP", 4)) {
            how.adaptive = false;
            set_barrier(s, larger(e->barrier, s->at.sum_of_products / larger(1, s->inequalities)));
        }

        s->info.iterations++;
        if (!factor_newton(s, s->elasticity > 0 ? e->barrier : 0)) return STALLED;
        if (how.adaptive && s->inequalities > 0)
            probe_direction(s, least);
        else
            monotone_direction(s, least);
        const double keep = larger(TUNE("TAU", 0.99), 1 - e->barrier);
        e->alpha = smaller(1, keep * e->alpha);
        e->dual_alpha = smaller(1, keep * e->dual_alpha);
        for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) begin_step(b);

        double alpha = e->alpha;
        const double distance = drift + alpha * e->step_size, left = (1 - alpha) * s->at.primal;
        const double expected = larger(larger(e->barrier, TUNE("SO", 0.1) * alpha * e->dual_alpha * e->second_order), (1 - smaller(alpha, e->dual_alpha)) * residual);
        if (how.frozen || (trusting && how.adaptive && expected > how.tolerance && nonlinearity * distance * distance < TUNE("TRUST", SMALL_MODEL ? 0 : 10) * expected)) {
            drift = distance + DBL_MIN;
            move(s, alpha, e->dual_alpha);
            follow_linear_model(s, alpha);
            measure(s);
        } else {
            alpha = search_line(s, drift > 0);
            const double error = larger(s->at.internal, larger(s->at.primal - left, alpha == 1 && e->dual_alpha == 1 ? TUNE("DU", 1) * s->at.dual : 0));
            nonlinearity = larger(TUNE("KMIN", 0.1), error / (distance * distance));
            if (alpha < e->alpha || (drift > 0 && kkt_residual(s, 0) > evaluated_residual)) trusting = false;
            drift = 0;
        }
#ifdef TUNING
        if (tune("TRACE", 0)) printf("%3d %c cost %.6e pr %.1e du %.1e in %.1e cp %.1e mu %.1e reg %.1e a %.2e/%.2e da %.2e z %.1e\n", s->info.iterations, s->elasticity > 0 ? 'r' : drift > 0 ? 'f' : how.adaptive ? 'a' : 'm', s->at.cost, s->at.primal, s->at.dual, s->at.internal, s->at.largest_product, e->barrier, e->regularization, alpha, e->alpha, e->dual_alpha, s->at.largest_multiplier);
#endif
        if (!s->at.finite) return STALLED;
        if (alpha == 0 && budget_is_spent(s)) return SPENT;
        if (alpha == 0 && !how.adaptive) return STALLED;
        if (alpha == 0) without_progress = INT8_MAX;
        short_steps = alpha < 1e-2 && s->at.primal > 1e-6 ? short_steps + 1 : 0;
        if (short_steps > TUNE("SS", 6) || s->at.largest_multiplier > DIVERGED) return STALLED;
    }
}
