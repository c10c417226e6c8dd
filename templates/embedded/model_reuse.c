/* Takes a step: on the problem itself by a line search, or on its linear model.
 *
 * For a large model an evaluation costs many times a Newton step. The linear model then serves
 * for as long as its estimated error stays near the residual that is left to remove. */

typedef struct {
    bool allowed;
    double drift;        /* How far the iterate has moved since the last evaluation. */
    double nonlinearity; /* The model's error over the square of that distance, as last seen. */
    double residual;     /* At the last evaluation. */
} model_reuse;

static bool linear_model_suffices(const solver *s, const model_reuse *reuse, double distance, double tolerance)
{
    const backend *e = &s->backend;
    const double remaining = (1 - smaller(e->alpha, e->dual_alpha)) * kkt_residual(s, 0);
    const double second_order = SECOND_ORDER_SHARE * e->alpha * e->dual_alpha * e->second_order;
    const double expected = larger(e->barrier, larger(remaining, second_order));
    return reuse->nonlinearity * distance * distance < larger(MODEL_ERROR_ALLOWANCE * expected, tolerance);
}

/* Where the model's error should be negligible, an evaluation without the Hessian may be the last. */
static bool is_solved(solver *s, const model_reuse *reuse, double distance, double tolerance)
{
    return reuse->nonlinearity * distance * distance < tolerance && evaluate(s, false) &&
           kkt_residual(s, 0) <= tolerance;
}

/* Gives the step length, or 0 if no step is acceptable. With `frozen`, it never evaluates. */
static double advance(solver *s, model_reuse *reuse, bool frozen, double tolerance)
{
    backend *e = &s->backend;
    const double to_boundary = larger(TO_BOUNDARY, 1 - e->barrier);
    e->alpha = smaller(1, to_boundary * e->alpha);
    e->dual_alpha = smaller(1, to_boundary * e->dual_alpha);
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) begin_step(b);

    const double distance = reuse->drift + e->alpha * e->step_size + DBL_MIN;
    if (frozen || (reuse->allowed && linear_model_suffices(s, reuse, distance, tolerance))) {
        move(s, e->alpha, e->dual_alpha);
        follow_linear_model(s, e->alpha);
        compute_residuals(s);
        reuse->drift = distance;
        /* Only an evaluation can show that the problem itself is solved. */
        if (frozen || kkt_residual(s, 0) > tolerance) return e->alpha;
        reuse->drift = 0;
        return is_solved(s, reuse, distance, tolerance) || evaluate(s, true) ? e->alpha : 0;
    }

    const double predicted = (1 - e->alpha) * s->residuals.primal;
    const double alpha = search_line(s, reuse->drift > 0), residual = kkt_residual(s, 0);
    const double dual_error = alpha == 1 && e->dual_alpha == 1 ? s->residuals.dual : 0;
    const double error = larger(larger(s->residuals.internal, s->residuals.primal - predicted), dual_error);
    reuse->nonlinearity = larger(LEAST_NONLINEARITY, error / (distance * distance));
    reuse->allowed &= alpha == e->alpha && (reuse->drift == 0 || residual <= reuse->residual);
    reuse->drift = 0;
    reuse->residual = residual;
    return alpha;
}
