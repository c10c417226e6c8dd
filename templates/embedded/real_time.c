/* The real-time iteration: the problem is linearized before the measurement arrives, and the
 * feedback solves that quadratic program. */

static bool backend_prepare(solver *s)
{
    push_inside(s, WARM_MARGIN, 0);
    return begin(s, WARM_BARRIER, WARM_MARGIN, false);
}

static bool is_near_prediction(const solver *s)
{
    double allowed = TRUSTED_DISTANCE;
    for (int i = 0; i < N_DIFFERENTIAL; i++) {
        const double predicted = AT(s, 0, now.v[i]);
        const double reach = larger(TRUSTED_DISTANCE, TRUSTED_SHARE * fabs(predicted));
        if (!(fabs(s->initial_point[i] - predicted) <= reach)) return false;
        allowed = larger(allowed, reach);
    }
    return s->residuals.primal <= allowed;
}

static status backend_feedback(solver *s)
{
    compute_residuals(s);
    if (is_near_prediction(s)) {
        const settings how = {.adaptive = true, .frozen = true, .tolerance = QP_TOLERANCE,
                              .most_iterations = MOST_QP_ITERATIONS};
        const outcome result = iterate_from(s, how);
        if (result == CONVERGED) return STATUS(STEP_TAKEN);
        if (result == SPENT) return STATUS(BUDGET_SPENT);
    }
    return backend_solve(s, false);
}
