/* The model at one integrator stage: its equations, and their first and second derivatives. */

typedef vec (*sensitivities)[N_COLUMNS];

INLINE sensitivities sensitivities_of(solver *s, int index)
{
    return &s->scratch.sensitivity[index * N_MOVING];
}

/* False for a block that holds only the last node. */
INLINE bool has_intervals(const block *b) { return LANE(b->node, 0) < INTERVALS; }

INLINE int steps_of(const block *b) { return LANE(b->node, 0) < EARLY_INTERVALS ? STEPS : LATE_STEPS; }

/* How many of the points a block uses. */
INLINE int points_of(const block *b)
{
    return has_intervals(b) ? N_POINTS - STAGES * (STEPS - steps_of(b)) : 1;
}

/* Starts point `index` with the inputs and the time; the caller adds the moving variables. */
INLINE point *open_point(solver *s, const block *b, int index, vec clock)
{
    point *at = &s->scratch.points[index];
    UNROLL for (int i = N_DIFFERENTIAL; i < N_VARIABLES; i++) at->q[N_INTERNAL + i] = b->now.v[i];
    at->clock = clock;
    return at;
}

INLINE void evaluate_point(solver *s, const block *b, point *at)
{
    model_jacobians(at->q, b->p, &at->clock, at->rate, at->residual, at->rate_jacobian,
                 at->residual_jacobian, at->internal_jacobian, s->scratch.spill);
}

/* The size of a Newton step: absolute for values up to 1, relative above. */
INLINE vec step_size(int n, const vec *values, const vec *step)
{
    vec size = ZERO;
    for (int i = 0; i < n; i++) size = vmax(size, vabs(step[i]) / vmax(ONE, vabs(values[i])));
    return size;
}

INLINE vec newton_damping(vec size) { return LONGEST_NEWTON_STEP / vmax(splat(LONGEST_NEWTON_STEP), size); }

/* Takes a damped Newton step. True if that was close enough to be the last. */
INLINE bool take_newton_step(const solver *s, block *b, int n, vec *values, const vec *step)
{
    vec size = ZERO;
    for (int i = 0; i < n; i++) size = vmax(size, vabs(step[i]));
    if (any(WHERE(size > s->newton_tolerance))) size = step_size(n, values, step);
    if (any(WHERE(size > s->newton_tolerance))) {
        const vec damping = newton_damping(size);
        for (int i = 0; i < n; i++) values[i] += damping * step[i];
        return false;
    }
    for (int i = 0; i < n; i++) values[i] += step[i];
    b->correction = vmax(b->correction, size);
    return true;
}

/* Newton's method on the relaxing variables' own rates. Where fast reactions are nonlinear and
 * differ much in speed, their root lies in the narrow basin of the manifold equation's root. */
OUT_OF_LINE void relax_internal(solver *s, const block *b, point *at, vec *y)
{
    const vec *jacobian = s->scratch.factors + N_DIFFERENTIAL * N_MOVING + N_DIFFERENTIAL;
    for (int attempt = 0; attempt < MOST_NEWTON_STEPS; attempt++) {
        vec step[SIZE(N_INTERNAL)];
        for (int i = 0; i < N_INTERNAL; i++) at->q[N_DIFFERENTIAL + i] = y[i];
        relaxation_jacobian(at->q, b->p, &at->clock, step, s->scratch.factors, s->scratch.spill);
        for (int r = 0; r < N_INTERNAL; r++)
            for (int c = 0; c < N_INTERNAL; c++) at->internal_jacobian[r * N_INTERNAL + c] = jacobian[r * N_MOVING + c];
        factor(N_INTERNAL, at->internal_jacobian);
        solve_vector(N_INTERNAL, at->internal_jacobian, step);
        const vec size = step_size(N_INTERNAL, y, step), damping = newton_damping(size);
        for (int i = 0; i < N_INTERNAL; i++) y[i] -= damping * step[i];
        if (!any(WHERE(size > RELAXED_NEWTON))) return;
    }
}

/* Corrects the internal variables y at a point whose differential variables are set. The point
 * keeps the values and Jacobians from before the last correction, which is left in `step`. */
INLINE bool correct_internal(solver *s, block *b, point *at, vec *y, vec *step)
{
    if (RELAX_FIRST) relax_internal(s, b, at, y);
    for (int attempt = 0; attempt < MOST_NEWTON_STEPS; attempt++) {
        UNROLL for (int i = 0; i < N_INTERNAL; i++) at->q[N_DIFFERENTIAL + i] = y[i];
        evaluate_point(s, b, at);
        factor(N_INTERNAL, at->internal_jacobian);
        if (has_infinite_pivot(N_INTERNAL, at->internal_jacobian)) return false;
        UNROLL for (int i = 0; i < N_INTERNAL; i++) step[i] = -at->residual[i];
        solve_vector(N_INTERNAL, at->internal_jacobian, step);
        /* The determinant changes sign only across a fold, beyond which the roots are spurious. */
        if (take_newton_step(s, b, N_INTERNAL, y, step))
            return !any(WHERE(determinant_sign(N_INTERNAL, at->internal_jacobian) * s->branch < 0.0));
    }
    return false;
}

/* Lifted Newton at one point whose differential variables and their sensitivities are set:
 * corrects the internal variables w[first...], and eliminates them from the linear model. */
INLINE bool eliminate_internal(solver *s, block *b, point *at, sensitivities moving, int first)
{
    vec step[SIZE(N_INTERNAL)];
    if (!correct_internal(s, b, at, &b->now.w[first], step)) return false;
    const sensitivities internal = moving + N_DIFFERENTIAL;
    UNROLL for (int i = 0; i < N_INTERNAL; i++) {
        vec row[N_COLUMNS];
        chain_row(RESIDUAL_PATTERN, i, at->residual_jacobian, moving, row);
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) internal[i][c] = -row[c];
        internal[i][CORRECTION] = step[i];
    }
    solve_columns(N_INTERNAL, at->internal_jacobian, internal);
    UNROLL for (int i = 0; i < N_INTERNAL; i++) {
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) b->w_sensitivity[first + i][c] = internal[i][c];
    }
    return true;
}

/* `weights` belong to the rates, the running cost and the residuals, in that order. */
INLINE void add_model_hessian(solver *s, const block *b, int index, const vec *weights)
{
    const point *at = &s->scratch.points[index];
    model_hessian(at->q, b->p, &at->clock, weights, s->scratch.point_hessian, s->scratch.spill);
    add_congruence(MODEL_HESSIAN_PATTERN, s->scratch.point_hessian, sensitivities_of(s, index),
                   s->scratch.product, s->scratch.hessian);
}

/* The reverse of `eliminate_internal`. Given the weights of the rates and the running cost, and
 * what else the Lagrangian's gradient at the point holds, it finds the residuals' multipliers,
 * adds the Hessian, and leaves the gradient in the differential variables. */
INLINE void adjoint_of_point(solver *s, const block *b, int index, vec *weights, vec *gradient)
{
    const point *at = &s->scratch.points[index];
    vec *multipliers = weights + N_DIFFERENTIAL + 1;
    UNROLL for (int r = 0; r <= N_DIFFERENTIAL; r++)
        add_weighted_row(RATE_PATTERN, r, at->rate_jacobian, weights[r], gradient);
    UNROLL for (int i = 0; i < N_INTERNAL; i++) multipliers[i] = -gradient[N_DIFFERENTIAL + i];
    solve_transposed(N_INTERNAL, at->internal_jacobian, multipliers);
    UNROLL for (int r = 0; r < N_INTERNAL; r++)
        add_weighted_row(RESIDUAL_PATTERN, r, at->residual_jacobian, multipliers[r], gradient);
    add_model_hessian(s, b, index, weights);
}

/* The node's own differential variables, with their values in the last column. */
INLINE void seed_sensitivities(const block *b, sensitivities x)
{
    UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) {
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) x[i][c] = splat(c == i);
        x[i][CORRECTION] = b->now.v[i];
    }
}

/* Stores the end of the interval and its cost (the last row), from rows like those above. */
INLINE void store_interval(block *b, sensitivities x)
{
    UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) {
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) b->transition[i][c] = x[i][c];
        b->next_state[i] = x[i][CORRECTION];
    }
    UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) b->cost_gradient[c] = x[N_DIFFERENTIAL][c];
    b->cost = x[N_DIFFERENTIAL][CORRECTION];
}
