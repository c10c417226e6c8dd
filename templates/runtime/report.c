/* Results in the user's units, and the names of what made a solve fail. */

static double within_bounds(const solver *s, int control, double value)
{
    const int limit = CONTROL_LIMIT[control], entry = N_INTERNAL + N_STATES + control;
    if (!isfinite(value)) value = NOMINAL[entry] * SCALES[entry];
    return limit < 0 ? value : smaller(larger(value, s->lower[limit]), s->upper[limit]);
}

static void write_report(solver *s, bool usable)
{
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        point *at = open_point(s, b, 0, b->clock);
        UNROLL for (int i = 0; i < N_DIFFERENTIAL; i++) at->q[i] = b->now.v[i];
        UNROLL for (int i = 0; i < N_INTERNAL; i++) at->q[N_DIFFERENTIAL + i] = b->now.w[i];
        report_values(at->q, b->p, &at->clock, b->report, s->scratch.spill);
        for (int i = 0; i < MODEL_CONTROLS && usable; i++)
            b->plan[i] = b->report[MODEL_STATES + MODEL_ALGEBRAICS + i];
    }
    s->reported = true;
    s->planned |= usable;
}

static void name_culprit(solver *s, const char *name, int node, double amount)
{
    s->info.culprit = name;
    s->info.culprit_time = AT(s, node, report[N_REPORTED]);
    s->info.culprit_amount = amount;
}

static void name_worst_constraint(solver *s)
{
    double worst = 0;
    for (int r = 0; r < N_ROWS; r++) {
        for (int k = 0; k <= INTERVALS; k++) {
            const block *b = &s->blocks[k / LANES];
            const vec distance = b->active[r] * row_distance(s, b, r);
            const double value = LANE(distance, k % LANES);
            const double excess = ROWS[r].equality ? fabs(value) : -value;
            if (excess <= worst) continue;
            worst = excess;
            name_culprit(s, ROWS[r].name, k + ROWS[r].at_close, excess * ROWS[r].scale);
        }
    }
}

static void name_largest_variable(solver *s)
{
    double largest = 0;
    for (int c = 0; c < N_VARIABLES; c++) {
        const int entry = c < N_DIFFERENTIAL ? c : N_INTERNAL + c;
        for (int k = 0; k <= INTERVALS; k++) {
            if (fabs(AT(s, k, now.v[c])) <= largest) continue;
            largest = fabs(AT(s, k, now.v[c]));
            name_culprit(s, LABELS[entry], k, AT(s, k, now.v[c]) * SCALES[entry]);
        }
    }
}

static const char *undefined_derivative(pattern p, int row, const vec *jacobian, int lane)
{
    for (int e = p.start[row]; e < p.start[row + 1]; e++)
        if (!isfinite(LANE(jacobian[e], lane))) return DERIVATIVE_NAMES[p.column[e]];
    return NULL;
}

/* The name of the first value, or else derivative, that is not finite at a point; NULL if all are. */
static const char *undefined_at(solver *s, const block *b, point *at, int lane)
{
    evaluate_point(s, b, at);
    for (int r = 0; r <= N_MOVING; r++) {
        const vec value = r <= N_DIFFERENTIAL ? at->rate[r] : at->residual[r - N_DIFFERENTIAL - 1];
        if (!isfinite(LANE(value, lane))) return EQUATION_NAMES[r];
    }
    const char *name = NULL;
    for (int r = 0; r <= N_DIFFERENTIAL && !name; r++)
        name = undefined_derivative(RATE_PATTERN, r, at->rate_jacobian, lane);
    for (int r = 0; r < N_INTERNAL && !name; r++)
        name = undefined_derivative(RESIDUAL_PATTERN, r, at->residual_jacobian, lane);
    return name;
}

static const char *undefined_term(solver *s, const block *b, const point *at, int lane)
{
    vec *values = s->scratch.term[0], *jacobian = s->scratch.term_gradient[0];
    term_gradients(at->q, b->p, &at->clock, values, jacobian, s->scratch.spill);
    for (int t = 0; t < N_TERMS; t++) {
        const vec value = only(term_counts(s, b, t), values[t]), counts = truth(term_counts(s, b, t));
        if (!isfinite(LANE(value, lane))) return TERMS[t].name;
        if (LANE(counts, lane) != 0 && undefined_derivative(TERM_PATTERN, t, jacobian, lane)) return TERMS[t].name;
    }
    return NULL;
}

/* Looks for NaN and infinity at the nodes of the constant guess, which replaces the iterate. */
static bool name_undefined(solver *s)
{
    guess_constant(s, false);
    write_report(s, false);
    for (int k = 0; k <= INTERVALS; k++) {
        const block *b = &s->blocks[k / LANES];
        point *at = open_point(s, b, 0, b->clock);
        for (int i = 0; i < N_MOVING; i++) at->q[i] = splat(s->initial_point[i]);
        const char *name = undefined_at(s, b, at, k % LANES);
        if (!name) name = undefined_term(s, b, at, k % LANES);
        if (name) {
            name_culprit(s, name, k, NAN);
            return true;
        }
    }
    return false;
}
