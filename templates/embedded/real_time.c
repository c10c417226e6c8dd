/* The real-time iteration: the problem is linearized before the measurement arrives, and the
 * feedback solves that quadratic program. */

#define QP_TOLERANCE 1e-5 /* A looser one lets the barrier steer problems with a flat cost. */
#define MOST_QP_ITERATIONS 30
/* Beyond this scaled distance from the prediction, the linear model is not trusted. */
#define TRUSTED_DISTANCE 0.5

static bool backend_prepare(solver *s)
{
    push_inside(s, WARM_MARGIN, 0);
    return begin(s, WARM_BARRIER, WARM_MARGIN, false);
}

static bool is_near_prediction(const solver *s)
{
    double allowed = TRUSTED_DISTANCE;
    for (int i = 0; i < N_DIFFERENTIAL; i++) {
        /* A state that hardly moves has a small scale; a tenth of its value is still near. */
        const double predicted = AT(s, 0, now.v[i]), reach = larger(TRUSTED_DISTANCE, 0.1 * fabs(predicted));
        if (!(fabs(s->origin[i] - predicted) <= reach)) return false;
        allowed = larger(allowed, reach);
    }
    return s->at.primal <= allowed;
}

static status backend_feedback(solver *s)
{
    measure(s);
    if (is_near_prediction(s)) {
        const settings how = {.adaptive = true, .frozen = true, .tolerance = QP_TOLERANCE,
                              .most_iterations = MOST_QP_ITERATIONS};
        const outcome result = iterate_from(s, how);
        if (result == CONVERGED) return STATUS(STEP_TAKEN);
        if (result == SPENT) return STATUS(BUDGET_SPENT);
    }
    return backend_solve(s, false);
}
