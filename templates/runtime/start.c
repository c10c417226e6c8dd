/* From the user's initial state to a consistent point at node 0.
 *
 * The relaxing internal variables decay along their own rates, by implicit Euler steps that grow
 * tenfold, and move the differential variables along the fast directions: those that the
 * Jacobian maps onto themselves, found by one subspace iteration a step. Newton's method then
 * solves the internal equations along the same directions. */

typedef vec fast_directions[N_DIFFERENTIAL][SIZE(N_INTERNAL)];

/* The derivative of a row of the Jacobian along the fast direction of each internal variable. */
INLINE void along_fast_directions(const vec *jacobian, fast_directions directions, vec *out)
{
    for (int j = 0; j < N_INTERNAL; j++) {
        out[j] = jacobian[N_DIFFERENTIAL + j];
        for (int i = 0; i < N_DIFFERENTIAL; i++) out[j] += jacobian[i] * directions[i][j];
    }
}

/* Leaves in `jacobian` the dense Jacobian of (rate, residual) in the moving variables. */
static void expand_model_jacobian(const point *at, vec *jacobian)
{
    for (int i = N_DIFFERENTIAL * N_MOVING; i < N_MOVING * N_MOVING; i++) jacobian[i] = ZERO;
    for (int r = 0; r < N_INTERNAL; r++) {
        vec *row = &jacobian[(N_DIFFERENTIAL + r) * N_MOVING];
        add_weighted_row(RESIDUAL_PATTERN, r, at->residual_jacobian, ONE, row);
        for (int c = 0; c < N_INTERNAL; c++) row[N_DIFFERENTIAL + c] = at->internal_jacobian[r * N_INTERNAL + c];
    }
}

static bool solve_along_fast_directions(solver *s, point *at, const vec *origin, fast_directions directions, bool relaxing)
{
    vec *jacobian = s->scratch.factors, *matrix = jacobian + N_MOVING * N_MOVING, *y = at->q + N_DIFFERENTIAL;
    vec change[SIZE(N_INTERNAL)];
    double inverse_time = 1;
    for (int step = 0; step < MOST_RELAXATION_STEPS; step++, inverse_time *= 1 / RELAXATION_GROWTH) {
        if (relaxing) {
            relaxation_jacobian(at->q, s->scratch.single.p, &at->clock, at->residual, jacobian, s->scratch.spill);
        } else {
            evaluate_point(s, &s->scratch.single, at);
            expand_model_jacobian(at, jacobian);
        }
        for (int r = 0; r < N_INTERNAL; r++) {
            along_fast_directions(&jacobian[(N_DIFFERENTIAL + r) * N_MOVING], directions, &matrix[r * N_INTERNAL]);
            if (relaxing && r < N_RELAXING) matrix[r * N_INTERNAL + r] -= inverse_time;
            change[r] = -at->residual[r];
        }
        factor(N_INTERNAL, matrix);
        solve_vector(N_INTERNAL, matrix, change);
        if (relaxing) {
            fast_directions improved;
            for (int i = 0; i < N_DIFFERENTIAL; i++) {
                along_fast_directions(&jacobian[i * N_MOVING], directions, improved[i]);
                solve_transposed(N_INTERNAL, matrix, improved[i]);
                for (int j = N_RELAXING; j < N_INTERNAL; j++) improved[i][j] = ZERO;
            }
            memcpy(directions, improved, sizeof improved);
        }

        const vec size = step_size(N_INTERNAL, y, change), damping = newton_damping(size);
        for (int j = 0; j < N_INTERNAL; j++) {
            const vec moved = y[j] + damping * change[j];
            if (!isfinite(LANE(moved, 0))) return false;
            const bool guarded = relaxing && step < GUARDED_STEPS && POSITIVE[N_DIFFERENTIAL + j];
            y[j] = guarded && LANE(y[j], 0) > 0 ? vmax(moved, MOST_SHRINKAGE * y[j]) : moved;
        }
        for (int i = 0; i < N_DIFFERENTIAL; i++) {
            at->q[i] = origin[i];
            for (int j = 0; j < N_RELAXING; j++) at->q[i] += directions[i][j] * (y[j] - origin[N_DIFFERENTIAL + j]);
        }
        if (relaxing && step < FEWEST_RELAXATION_STEPS) continue;
        if (LANE(size, 0) < (relaxing ? RELAXED_START : CONVERGED_START)) return true;
    }
    return false;
}

static bool reach_manifold(solver *s, point *at, const vec *origin)
{
    fast_directions directions;
    memset(directions, 0, sizeof directions);
    memcpy(at->q, origin, sizeof at->q);
    if (N_RELAXING > 0 && !solve_along_fast_directions(s, at, origin, directions, true)) return false;
    return N_INTERNAL == 0 || solve_along_fast_directions(s, at, origin, directions, false);
}

/* The manifold may begin just after the start, as when radicals end on a species that starts at
 * zero. This lets the differential variables run ahead a little, unless that moves them far. */
static bool run_ahead(solver *s, point *at, vec *origin)
{
    memcpy(at->q, origin, sizeof at->q);
    evaluate_point(s, &s->scratch.single, at);
    for (int i = 0; i < N_DIFFERENTIAL; i++) {
        const vec move = RUN_AHEAD * AT(s, 0, length) * at->rate[i];
        if (!(fabs(LANE(move, 0)) < LONGEST_RUN_AHEAD)) return false;
        origin[i] += move;
    }
    return true;
}

/* Sets the initial point and the derived parameters. False if the internal variables have no solution. */
static bool find_initial_point(solver *s)
{
    block *single = &s->scratch.single;
    vec values[MODEL_STATES], given[MODEL_STATES], initial[MODEL_STATES], origin[N_POINT];
    for (int i = 0; i < MODEL_STATES; i++) {
        values[i] = splat(s->initial[i]);
        given[i] = splat(s->initial_given[i]);
    }
    vec declared[MODEL_PARAMETERS + 1] = {0};
    for (int i = 0; i < MODEL_PARAMETERS; i++) declared[i] = single->p[i] = splat(AT(s, 0, p[i]));
    start_values(values, given, declared, origin, origin + N_DIFFERENTIAL, single->p + MODEL_PARAMETERS,
                 initial, s->scratch.spill);
    single->p[N_PARAMETERS - 1] = splat(s->start_time);
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++)
        for (int i = MODEL_PARAMETERS; i < N_PARAMETERS; i++) b->p[i] = single->p[i];
    for (int i = 0; i < MODEL_STATES; i++) s->initial[i] = LANE(initial[i], 0);

    for (int i = N_MOVING; i < N_POINT; i++) origin[i] = splat(NOMINAL[i]);
    for (int i = 0; i < MODEL_CONTROLS; i++) {
        const int entry = N_INTERNAL + N_STATES + i;
        if (s->previous_known[i]) origin[entry] = splat(s->previous[i] / SCALES[entry]);
    }
    for (int i = 0; i < N_HELD; i++) origin[N_MOVING + i] = origin[N_INTERNAL + HELD_SOURCE[i]];
    for (int i = 0; i < N_POINT; i++) s->initial_point[i] = LANE(origin[i], 0);

    point *at = s->scratch.points;
    at->clock = ZERO;
    for (int runs = 0; !reach_manifold(s, at, origin); runs++)
        if (N_RELAXING == 0 || runs == MOST_RUNS_AHEAD || !run_ahead(s, at, origin)) return false;
    factor(N_INTERNAL, at->internal_jacobian);
    const vec branch = determinant_sign(N_INTERNAL, at->internal_jacobian);
    /* They differ at a start where the gap has not opened yet; then neither sign is wrong. */
    s->branch = LANE(branch, 0) == USUAL_BRANCH ? USUAL_BRANCH : 0;
    for (int i = 0; i < N_POINT; i++) s->initial_point[i] = LANE(at->q[i], 0);
    return true;
}
