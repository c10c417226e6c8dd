/* Ways to change the iterate: guesses, simulation and steps. */

/* Makes the lanes past the last interval follow it: they share its controls and its end. */
static void repeat_last_node(solver *s)
{
    for (int k = INTERVALS; k < BLOCKS * LANES; k++) {
        for (int c = 0; c < N_VARIABLES; c++)
            AT(s, k, now.v[c]) = AT(s, c < N_STATES ? INTERVALS : INTERVALS - 1, now.v[c]);
        for (int i = 0; i < N_UNKNOWNS; i++) {
            const int source = source_of_unknown(i);
            AT(s, k, now.w[i]) = source < N_DIFFERENTIAL ? AT(s, INTERVALS, now.v[source])
                                                         : AT(s, INTERVALS, now.w[source - N_DIFFERENTIAL]);
        }
    }
}

static void place_initial_point(solver *s)
{
    for (int i = 0; i < N_STATES - N_FREE; i++)
        AT(s, 0, now.v[i]) = s->initial_point[i < N_DIFFERENTIAL ? i : N_INTERNAL + i];
    for (int i = 0; i < N_INTERNAL; i++) AT(s, 0, now.w[i]) = s->initial_point[N_DIFFERENTIAL + i];
}

/* Moves bounded variables at least `margin` inside, or that share of a narrower range. */
static void push_inside(solver *s, double margin, int first_variable)
{
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        UNROLL for (int i = 0; i < N_VARIABLES; i++) {
            if (i < first_variable) continue;
            vec lower, upper;
            variable_bounds(s, b, i, &lower, &upper);
            const vec room = margin * vmin(ONE, vmax(ZERO, upper - lower));
            b->now.v[i] = vmin(vmax(b->now.v[i], lower + room), upper - room);
        }
    }
    repeat_last_node(s);
}

/* The initial point held at every node, with no multipliers. The controls are the nominal ones, or the
 * user's own guess. */
static void guess_constant(solver *s, bool own)
{
    iterate *guess = &s->scratch.single.now;
    memset(guess, 0, sizeof *guess);
    for (int c = 0; c < N_VARIABLES; c++)
        guess->v[c] = splat(c < N_DIFFERENTIAL ? s->initial_point[c] : (own ? GUESSED : NOMINAL)[N_INTERNAL + c]);
    for (int i = 0; i < N_HELD; i++) guess->v[N_DIFFERENTIAL + i] = guess->v[HELD_SOURCE[i]];
    for (int i = 0; i < N_UNKNOWNS; i++) guess->w[i] = splat(s->initial_point[source_of_unknown(i)]);
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) b->now = *guess;
    place_initial_point(s);
}

static bool reaches_finite_end(solver *s, block *single)
{
    if (!integrate_interval(s, single)) return false;
    vec sum = ZERO;
    for (int i = 0; i < N_DIFFERENTIAL; i++) sum += single->next_state[i];
    return isfinite(LANE(sum, 0));
}

/* Solves for the unknowns of `single` from the point `moving`; if that fails, by lengthening the
 * interval from almost nothing. */
static bool integrate_from(solver *s, block *single, const vec *moving)
{
    const vec length = single->length;
    for (int i = 0; i < N_UNKNOWNS; i++) single->now.w[i] = moving[source_of_unknown(i)];
    if (reaches_finite_end(s, single)) return true;
    for (int i = 0; i < N_UNKNOWNS; i++) {
        const vec value = moving[source_of_unknown(i)];
        single->now.w[i] = choose(WHERE(value == 0.0), splat(JUST_POSITIVE), value);
    }
    for (int halvings = MOST_HALVINGS; halvings >= 0; halvings -= halvings > SINGLE_HALVINGS ? 2 : 1) {
        single->length = length * ldexp(1, -halvings);
        if (!reaches_finite_end(s, single)) return false;
    }
    return true;
}

/* Integrates from the initial point under the iterate's controls, across `intervals` intervals or as
 * many as it can, and holds the state from there. True if it got that far. */
static bool simulate(solver *s, int intervals)
{
    block *single = &s->scratch.single;
    vec moving[N_MOVING];
    int k = 0;
    place_initial_point(s);
    for (int i = 0; i < N_MOVING; i++) moving[i] = splat(s->initial_point[i]);
    for (; k < intervals; k++) {
        single->node = splat(k);
        single->clock = splat(AT(s, k, clock));
        single->length = splat(AT(s, k, length));
        for (int i = 0; i < N_PARAMETERS; i++) single->p[i] = splat(AT(s, k, p[i]));
        for (int c = 0; c < N_VARIABLES; c++) single->now.v[c] = splat(AT(s, k, now.v[c]));
        if (!integrate_from(s, single, moving)) break;
        for (int i = 0; i < N_UNKNOWNS; i++) {
            AT(s, k, now.w[i]) = LANE(single->now.w[i], 0);
            moving[source_of_unknown(i)] = single->now.w[i];
        }
        for (int i = 0; i < N_DIFFERENTIAL; i++) {
            moving[i] = single->next_state[i];
            AT(s, k + 1, now.v[i]) = LANE(moving[i], 0);
        }
        for (int i = 0; i < N_HELD; i++)
            AT(s, k + 1, now.v[N_DIFFERENTIAL + i]) = AT(s, k, now.v[HELD_SOURCE[i]]);
    }
    for (block *b = &s->blocks[k / LANES]; b < s->blocks + BLOCKS; b++) {
        const mask held = WHERE(b->node >= (double)k);
        for (int i = 0; i < N_DIFFERENTIAL; i++) b->now.v[i] = choose(held, moving[i], b->now.v[i]);
        for (int i = 0; i < N_UNKNOWNS; i++)
            b->now.w[i] = choose(held, moving[source_of_unknown(i)], b->now.w[i]);
    }
    repeat_last_node(s);
    return k == intervals;
}

/* Those of steps that a late block does not take are left out. */
INLINE int unknowns_of(const block *b) { return N_UNKNOWNS - STAGES * N_INTERNAL * (STEPS - steps_of(b)); }

/* Completes a step of the stage variables with that of the unknowns, and remembers its start. */
INLINE void begin_step(block *b)
{
    b->base = b->now;
    for (int i = 0; i < unknowns_of(b); i++) {
        vec change = ZERO;
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) change += b->w_sensitivity[i][c] * b->step.v[c];
        b->step.w[i] = change;
    }
}

/* now = base + alpha * step; the duals of inequalities have a step length of their own. */
static void move(solver *s, double alpha, double dual_alpha)
{
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        const iterate *base = &b->base, *step = &b->step;
        UNROLL for (int c = 0; c < N_VARIABLES; c++) b->now.v[c] = base->v[c] + alpha * step->v[c];
        UNROLL for (int i = 0; i < N_STATES; i++) b->now.costate[i] = base->costate[i] + alpha * step->costate[i];
        UNROLL for (int r = 0; r < N_ROWS; r++) {
            b->now.slack[r] = base->slack[r] + alpha * step->slack[r];
            b->now.dual[r] = base->dual[r] + (ROWS[r].equality ? alpha : dual_alpha) * step->dual[r];
        }
        const int unknowns = unknowns_of(b);
        UNROLL for (int i = 0; i < N_UNKNOWNS; i++) {
            if (i == unknowns) break;
            /* A prediction below zero would run_ahead Newton's method to an unphysical root. */
            const vec w = base->w[i], predicted = w + alpha * step->w[i];
            const mask guarded = WHERE(w > 0.0) & WHERE(predicted < 0.0);
            b->now.w[i] = POSITIVE[source_of_unknown(i)] ? choose(guarded, MOST_SHRINKAGE * w, predicted) : predicted;
        }
    }
}
