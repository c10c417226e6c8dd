/* An interval by the classical Runge-Kutta method, with the internal variables eliminated at
 * every stage. Point 0 is the node; a closing point follows the stages if some limit needs it. */

static const double NEXT_STAGE[4] = {0.5, 0.5, 1.0, 0.0};
static const double STAGE_TIME[4] = {0.0, 0.5, 0.5, 1.0};
static const double STAGE_WEIGHT[4] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};

#define CLOSING_POINT (4 * STEPS)

/* The entry of a point that unknown i is a value of. */
INLINE int source_of_unknown(int i) { return N_DIFFERENTIAL + i % N_INTERNAL; }

/* Moves the values from the last column of the differential sensitivities into the point. */
INLINE void unpack_values(point *at, sensitivities moving)
{
    UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) {
        at->q[i] = moving[i][CORRECTION];
        moving[i][CORRECTION] = ZERO;
    }
}

static bool linearize_interval(solver *s, block *b)
{
    const vec h = b->length * (1.0 / steps_of(b));
    const sensitivities end = s->scratch.end;
    seed_sensitivities(b, end);
    UNROLL_ROW for (int c = 0; c < N_COLUMNS; c++) end[N_DIFFERENTIAL][c] = ZERO;

    vec start[N_DIFFERENTIAL][N_COLUMNS];
    memcpy(start, end, sizeof start);
    const int points = points_of(b);
    for (int index = 0; index < points; index++) {
        const int stage = index % 4;
        const sensitivities moving = sensitivities_of(s, index);
        if (stage == 0) {
            UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) {
                UNROLL_ROW for (int c = 0; c < N_COLUMNS; c++) moving[i][c] = start[i][c] = end[i][c];
            }
        }
        point *at = open_point(s, b, index, b->clock + h * (index / 4 + STAGE_TIME[stage]));
        unpack_values(at, moving);
        if (!eliminate_internal(s, b, at, moving, index * N_INTERNAL)) return false;
        if (index == CLOSING_POINT) break;

        const vec weight = h * STAGE_WEIGHT[stage], reach = h * NEXT_STAGE[stage];
        UNROLL for (int i = 0; i <= N_DIFFERENTIAL; i++) {
            vec rate[N_COLUMNS];
            chain_row(RATE_PATTERN, i, at->rate_jacobian, moving, rate);
            rate[CORRECTION] += at->rate[i];
            UNROLL_ROW for (int c = 0; c < N_COLUMNS; c++) {
                if (i < N_DIFFERENTIAL && c != CORRECTION && !has_column(columns_of(i), c)) continue;
                end[i][c] += weight * rate[c];
                if (i < N_DIFFERENTIAL) moving[N_MOVING + i][c] = start[i][c] + reach * rate[c];
            }
        }
    }
    store_interval(b, end);
    evaluate_terms(s, b, 0, false);
    if (points > CLOSING_POINT) evaluate_terms(s, b, N_POINTS - 1, true);
    return true;
}

/* Like `linearize_interval` without derivatives or terms. Each stage starts from the one before. */
static bool integrate_interval(solver *s, block *b)
{
    const vec h = b->length * (1.0 / steps_of(b));
    point *at = open_point(s, b, 0, b->clock);
    vec start[N_DIFFERENTIAL], step[N_INTERNAL];
    UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) start[i] = b->next_state[i] = b->now.v[i];
    for (int index = 0; index < N_POINTS; index++) {
        const int stage = index % 4;
        vec *y = &b->now.w[index * N_INTERNAL];
        UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++)
            if (stage == 0) at->q[i] = start[i] = b->next_state[i];
        UNROLL for (int i = 0; i < N_INTERNAL; i++)
            if (index > 0) y[i] = y[i - N_INTERNAL];
        if (index >= points_of(b)) continue;
        at->clock = b->clock + h * (index / 4 + STAGE_TIME[stage]);
        if (!correct_internal(s, b, at, y, step)) return false;
        if (index == CLOSING_POINT) break;

        const pattern p = RATE_PATTERN;
        UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) {
            vec rate = at->rate[i];
            UNROLL for (int e = p.start[i]; e < p.split[i]; e++)
                if (p.column[e] >= N_DIFFERENTIAL)
                    rate += at->rate_jacobian[e] * step[p.column[e] - N_DIFFERENTIAL];
            b->next_state[i] += h * STAGE_WEIGHT[stage] * rate;
            at->q[i] = start[i] + h * NEXT_STAGE[stage] * rate;
        }
    }
    return true;
}

/* Runs the stages backwards to find their multipliers, and adds their curvature. */
static void add_interval_hessian(solver *s, const block *b)
{
    const vec h = b->length * (1.0 / steps_of(b));
    vec after_step[N_DIFFERENTIAL], before_step[N_DIFFERENTIAL], gradient[N_MOVING];
    UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) after_step[i] = before_step[i] = b->now.costate[i];
    UNROLL for (int i = 0; i < N_MOVING; i++) gradient[i] = ZERO;

    for (int index = points_of(b) - 1; index >= 0; index--) {
        const int stage = index % 4;
        const vec span = index == CLOSING_POINT ? ZERO : h;
        vec weights[N_MOVING + 1];
        UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++)
            weights[i] = span * (STAGE_WEIGHT[stage] * after_step[i] + NEXT_STAGE[stage] * gradient[i]);
        weights[N_DIFFERENTIAL] = span * (STAGE_WEIGHT[stage] * s->cost_weight);
        UNROLL for (int i = 0; i < N_MOVING; i++) gradient[i] = ZERO;
        if (index == 0) adjoint_of_terms(s, b, 0, false, gradient);
        if (index == CLOSING_POINT) adjoint_of_terms(s, b, index, true, gradient);
        adjoint_of_point(s, b, index, weights, gradient);
        UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) {
            before_step[i] += gradient[i];
            if (stage == 0) after_step[i] = before_step[i];
        }
    }
}
