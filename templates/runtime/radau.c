/* An interval by Radau IIA collocation. The stage values of a step are unknowns that receive one
 * Newton correction together and are then eliminated. Point 0 is the node; the stages follow.
 *
 * With D the inverse of the Butcher matrix, stage i satisfies
 *     sum_j D[i][j] (x_j - x) - h rate(x_i, y_i) = 0   and   residual(x_i, y_i) = 0. */

#define STEP_UNKNOWNS (STAGES * N_MOVING)

INLINE int source_of_unknown(int i)
{
    return i < N_INTERNAL ? N_DIFFERENTIAL + i : (i - N_INTERNAL) % N_MOVING;
}

INLINE vec *factors_of(solver *s, int step)
{
    return &s->scratch.factors[step * STEP_UNKNOWNS * STEP_UNKNOWNS];
}

/* Adds weight times row r of a sparse matrix to a dense row of the moving variables, and
 * subtracts its inputs' part from the right-hand side of the sensitivity equations. */
INLINE void scatter_row(pattern p, int r, const vec *values, vec weight, vec *row, vec *right)
{
    add_weighted_row(p, r, values, weight, row);
    UNROLL for (int e = p.split[r]; e < p.start[r + 1]; e++)
        right[p.column[e] - N_INTERNAL] -= weight * values[e];
}

/* The Newton matrix and the right-hand sides of one step, which starts at `x`. */
static void linearize_step(solver *s, const block *b, int step, sensitivities x, vec *newton)
{
    const vec h = b->length * (1.0 / STEPS), *w = &b->now.w[N_INTERNAL + step * STEP_UNKNOWNS];
    vec *matrix = factors_of(s, step);
    for (int i = 0; i < STEP_UNKNOWNS * STEP_UNKNOWNS; i++) matrix[i] = ZERO;

    for (int i = 0; i < STAGES; i++) {
        const int index = 1 + step * STAGES + i, first = i * N_MOVING;
        const sensitivities right = sensitivities_of(s, index);
        point *at = open_point(s, b, index, b->clock + h * (step + RADAU_TIME[i]));
        UNROLL for (int r = 0; r < N_MOVING; r++) at->q[r] = w[first + r];
        evaluate_point(s, b, at);

        UNROLL for (int r = 0; r < N_DIFFERENTIAL; r++) {
            vec *row = &matrix[(first + r) * STEP_UNKNOWNS], gap = h * at->rate[r];
            for (int j = 0; j < STAGES; j++) {
                row[j * N_MOVING + r] = splat(RADAU_INVERSE[i][j]);
                gap -= RADAU_INVERSE[i][j] * (w[j * N_MOVING + r] - x[r][CORRECTION]);
            }
            newton[first + r] = gap;
            UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) right[r][c] = RADAU_ROW_SUM[i] * x[r][c];
            scatter_row(RATE_PATTERN, r, at->rate_jacobian, -h, row + first, right[r]);
        }
        UNROLL for (int r = 0; r < N_INTERNAL; r++) {
            const int place = N_DIFFERENTIAL + r;
            vec *row = &matrix[(first + place) * STEP_UNKNOWNS + first];
            newton[first + place] = -at->residual[r];
            UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) right[place][c] = ZERO;
            scatter_row(RESIDUAL_PATTERN, r, at->residual_jacobian, ONE, row, right[place]);
            for (int c = 0; c < N_INTERNAL; c++)
                row[N_DIFFERENTIAL + c] = at->internal_jacobian[r * N_INTERNAL + c];
        }
    }
}

/* Corrects the unknowns w of one step, and leaves the last correction in `newton`. */
static bool correct_step(solver *s, block *b, int step, sensitivities x, vec *w, vec *newton)
{
    for (int attempt = 0; attempt < MOST_NEWTON_STEPS; attempt++) {
        linearize_step(s, b, step, x, newton);
        factor(STEP_UNKNOWNS, factors_of(s, step));
        if (has_infinite_pivot(STEP_UNKNOWNS, factors_of(s, step))) return false;
        solve_vector(STEP_UNKNOWNS, factors_of(s, step), newton);
        if (take_newton_step(s, b, STEP_UNKNOWNS, w, newton)) return true;
    }
    return false;
}

/* Advances `x`, whose last row is the cost, by one step. */
static bool take_step(solver *s, block *b, int step, sensitivities x)
{
    const int first = N_INTERNAL + step * STEP_UNKNOWNS;
    const sensitivities stages = sensitivities_of(s, 1 + step * STAGES);
    vec newton[STEP_UNKNOWNS], *w = &b->now.w[first];
    if (!correct_step(s, b, step, x, w, newton)) return false;
    solve_columns(STEP_UNKNOWNS, factors_of(s, step), stages);
    for (int i = 0; i < STEP_UNKNOWNS; i++) {
        stages[i][CORRECTION] = newton[i];
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) b->w_sensitivity[first + i][c] = stages[i][c];
    }

    for (int i = 0; i < STAGES; i++) {
        const point *at = &s->scratch.points[1 + step * STAGES + i];
        const vec weight = b->length * (RADAU_WEIGHT[i] / STEPS);
        vec running[N_COLUMNS];
        chain_row(RATE_PATTERN, N_DIFFERENTIAL, at->rate_jacobian, stages + i * N_MOVING, running);
        running[CORRECTION] += at->rate[N_DIFFERENTIAL];
        UNROLL_ROW for (int c = 0; c < N_COLUMNS; c++) x[N_DIFFERENTIAL][c] += weight * running[c];
    }
    UNROLL for (int r = 0; r < N_DIFFERENTIAL; r++) {
        const int last = STEP_UNKNOWNS - N_MOVING + r;
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) x[r][c] = stages[last][c];
        x[r][CORRECTION] = w[last];
    }
    return true;
}

static bool linearize_interval(solver *s, block *b)
{
    const sensitivities node = sensitivities_of(s, 0), x = s->scratch.end;
    point *at = open_point(s, b, 0, b->clock);
    seed_sensitivities(b, node);
    UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) {
        at->q[i] = b->now.v[i];
        node[i][CORRECTION] = ZERO;
    }
    if (N_INTERNAL > 0 && !eliminate_internal(s, b, at, node, 0)) return false;

    seed_sensitivities(b, x);
    UNROLL_ROW for (int c = 0; c < N_COLUMNS; c++) x[N_DIFFERENTIAL][c] = ZERO;
    for (int step = 0; step < STEPS && has_intervals(b); step++)
        if (!take_step(s, b, step, x)) return false;
    store_interval(b, x);
    evaluate_terms(s, b, 0, false);
    return true;
}

/* Like `linearize_interval` without derivatives or terms. The node's internal variables stay. */
static bool integrate_interval(solver *s, block *b)
{
    const sensitivities x = s->scratch.end;
    vec newton[STEP_UNKNOWNS];
    seed_sensitivities(b, x);
    for (int step = 0; step < STEPS; step++) {
        vec *w = &b->now.w[N_INTERNAL + step * STEP_UNKNOWNS];
        for (int i = 0; i < STEP_UNKNOWNS && step > 0; i++) w[i] = w[i % N_MOVING - N_MOVING];
        if (!correct_step(s, b, step, x, w, newton)) return false;
        UNROLL for (int r = 0; r < N_DIFFERENTIAL; r++)
            b->next_state[r] = x[r][CORRECTION] = w[STEP_UNKNOWNS - N_MOVING + r];
    }
    return true;
}

static void add_interval_hessian(solver *s, const block *b)
{
    const vec h = b->length * (1.0 / STEPS);
    vec costate[N_DIFFERENTIAL], weights[N_MOVING + 1], m[STEP_UNKNOWNS];
    UNROLL for (int r = 0; r < N_DIFFERENTIAL; r++) costate[r] = b->now.costate[r];

    for (int step = STEPS - 1; step >= 0 && has_intervals(b); step--) {
        /* m becomes the multipliers of the step's equations, with their sign reversed. */
        for (int i = 0; i < STEP_UNKNOWNS; i++) m[i] = ZERO;
        for (int i = 0; i < STAGES; i++)
            add_weighted_row(RATE_PATTERN, N_DIFFERENTIAL,
                             s->scratch.points[1 + step * STAGES + i].rate_jacobian,
                             h * (RADAU_WEIGHT[i] * s->cost_weight), m + i * N_MOVING);
        UNROLL for (int r = 0; r < N_DIFFERENTIAL; r++) {
            m[STEP_UNKNOWNS - N_MOVING + r] += costate[r];
            costate[r] = ZERO;
        }
        solve_transposed(STEP_UNKNOWNS, factors_of(s, step), m);

        for (int i = 0; i < STAGES; i++) {
            UNROLL for (int r = 0; r < N_DIFFERENTIAL; r++) {
                weights[r] = h * m[i * N_MOVING + r];
                costate[r] += RADAU_ROW_SUM[i] * m[i * N_MOVING + r];
            }
            weights[N_DIFFERENTIAL] = h * (RADAU_WEIGHT[i] * s->cost_weight);
            UNROLL for (int r = N_DIFFERENTIAL; r < N_MOVING; r++) weights[r + 1] = -m[i * N_MOVING + r];
            add_model_hessian(s, b, 1 + step * STAGES + i, weights);
        }
    }

    vec gradient[N_MOVING];
    UNROLL for (int i = 0; i < N_MOVING; i++) gradient[i] = weights[i] = ZERO;
    weights[N_MOVING] = ZERO;
    adjoint_of_terms(s, b, 0, false, gradient);
    if (N_INTERNAL > 0) adjoint_of_point(s, b, 0, weights, gradient);
}
