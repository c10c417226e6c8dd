/* The real-time iteration: the problem is linearized before the measurement arrives, and the
 * feedback solves that quadratic program. */

#define QP_TOLERANCE 1e-5 /* The error of the linear model is larger. */
#define MOST_QP_ITERATIONS 30
/* Beyond this scaled distance from the prediction, the linear model is not trusted. */
#define TRUSTED_DISTANCE 0.5

static bool backend_prepare(solver *s)
{
    push_inside(s, WARM_MARGIN, 0);
    return begin(s, WARM_BARRIER, WARM_MARGIN, false);
}

static status backend_feedback(solver *s)
{
    measure(s);
    if (s->at.primal <= TRUSTED_DISTANCE) {
        const settings how = {.adaptive = true, .frozen = true, .tolerance = QP_TOLERANCE,
                              .most_iterations = MOST_QP_ITERATIONS};
        const outcome result = iterate_from(s, how);
        if (result == CONVERGED) return STATUS(STEP_TAKEN);
        if (result == SPENT) return STATUS(BUDGET_SPENT);
    }
    return backend_solve(s, false);
}
