/* From the user's initial state to a consistent point at node 0.
 *
 * The relaxing internal variables decay along their own rates, by implicit Euler steps that grow
 * tenfold, and drag the differential variables along the fast directions: those that the
 * Jacobian maps onto themselves, found by one subspace iteration a step. Newton's method then
 * solves the internal equations along the same directions. */

#define MOST_SETTLING_STEPS 100
#define GUARDED_STEPS 15
#define LEAD 0.004 /* Of the first interval. */
#define MOST_LEADS 4

typedef vec drag_matrix[N_DIFFERENTIAL][SIZE(N_INTERNAL)];

/* The derivative of a row of slopes along the fast direction of each internal variable. */
INLINE void along_drag(const vec *slopes, drag_matrix drag, vec *out)
{
    for (int j = 0; j < N_INTERNAL; j++) {
        out[j] = slopes[N_DIFFERENTIAL + j];
        for (int i = 0; i < N_DIFFERENTIAL; i++) out[j] += slopes[i] * drag[i][j];
    }
}

/* Leaves in `slopes` the dense Jacobian of (rate, residual) in the moving variables. */
static void expand_model_slopes(const point *at, vec *slopes)
{
    for (int i = N_DIFFERENTIAL * N_MOVING; i < N_MOVING * N_MOVING; i++) slopes[i] = ZERO;
    for (int r = 0; r < N_INTERNAL; r++) {
        vec *row = &slopes[(N_DIFFERENTIAL + r) * N_MOVING];
        add_weighted_row(RESIDUAL_PATTERN, r, at->residual_slope, ONE, row);
        for (int c = 0; c < N_INTERNAL; c++) row[N_DIFFERENTIAL + c] = at->internal_slope[r * N_INTERNAL + c];
    }
}

static bool settle(solver *s, point *at, const vec *origin, drag_matrix drag, bool relaxing)
{
    vec *slopes = s->scratch.factors, *matrix = slopes + N_MOVING * N_MOVING, *y = at->q + N_DIFFERENTIAL;
    vec change[SIZE(N_INTERNAL)];
    double inverse_time = 1;
    for (int step = 0; step < MOST_SETTLING_STEPS; step++, inverse_time *= 0.1) {
        if (relaxing) {
            settling_slopes(at->q, s->scratch.single.p, &at->clock, at->residual, slopes, s->scratch.spill);
        } else {
            evaluate_point(s, &s->scratch.single, at);
            expand_model_slopes(at, slopes);
        }
        for (int r = 0; r < N_INTERNAL; r++) {
            along_drag(&slopes[(N_DIFFERENTIAL + r) * N_MOVING], drag, &matrix[r * N_INTERNAL]);
            if (relaxing && r < N_RELAXING) matrix[r * N_INTERNAL + r] -= inverse_time;
            change[r] = -at->residual[r];
        }
        factor(N_INTERNAL, matrix);
        solve_vector(N_INTERNAL, matrix, change);
        if (relaxing) {
            drag_matrix improved;
            for (int i = 0; i < N_DIFFERENTIAL; i++) {
                along_drag(&slopes[i * N_MOVING], drag, improved[i]);
                solve_transposed(N_INTERNAL, matrix, improved[i]);
                for (int j = N_RELAXING; j < N_INTERNAL; j++) improved[i][j] = ZERO;
            }
            memcpy(drag, improved, sizeof improved);
        }

        const vec size = step_size(N_INTERNAL, y, change), damping = 0.5 / vmax(splat(0.5), size);
        for (int j = 0; j < N_INTERNAL; j++) {
            const vec moved = y[j] + damping * change[j];
            if (!isfinite(LANE(moved, 0))) return false;
            const bool guarded = relaxing && step < GUARDED_STEPS && POSITIVE[N_DIFFERENTIAL + j];
            y[j] = guarded && LANE(y[j], 0) > 0 ? vmax(moved, 0.1 * y[j]) : moved;
        }
        for (int i = 0; i < N_DIFFERENTIAL; i++) {
            at->q[i] = origin[i];
            for (int j = 0; j < N_RELAXING; j++) at->q[i] += drag[i][j] * (y[j] - origin[N_DIFFERENTIAL + j]);
        }
        if (relaxing ? step >= 3 && LANE(size, 0) < 1e-6 : LANE(size, 0) < 1e-10) return true;
    }
    return false;
}

static bool reach_manifold(solver *s, point *at, const vec *origin)
{
    drag_matrix drag;
    memset(drag, 0, sizeof drag);
    memcpy(at->q, origin, sizeof at->q);
    if (N_RELAXING > 0 && !settle(s, at, origin, drag, true)) return false;
    return N_INTERNAL == 0 || settle(s, at, origin, drag, false);
}

/* The manifold may begin just after the start, as when radicals end on a species that starts at
 * zero. This lets the differential variables run ahead a little, unless that moves them far. */
static bool lead(solver *s, point *at, vec *origin)
{
    memcpy(at->q, origin, sizeof at->q);
    evaluate_point(s, &s->scratch.single, at);
    for (int i = 0; i < N_DIFFERENTIAL; i++) {
        const vec move = LEAD * AT(s, 0, length) * at->rate[i];
        if (!(fabs(LANE(move, 0)) < 0.02)) return false;
        origin[i] += move;
    }
    return true;
}

/* Sets the origin and the derived parameters. False if the internal variables have no solution. */
static bool find_origin(solver *s)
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
    for (int i = 0; i < N_POINT; i++) s->origin[i] = LANE(origin[i], 0);

    point *at = s->scratch.points;
    at->clock = ZERO;
    for (int leads = 0; !reach_manifold(s, at, origin); leads++)
        if (N_RELAXING == 0 || leads == MOST_LEADS || !lead(s, at, origin)) return false;
    factor(N_INTERNAL, at->internal_slope);
    const vec branch = determinant_sign(N_INTERNAL, at->internal_slope);
    /* They differ at a start where the gap has not opened yet; then neither sign is wrong. */
    s->branch = LANE(branch, 0) == USUAL_BRANCH ? USUAL_BRANCH : 0;
    for (int i = 0; i < N_POINT; i++) s->origin[i] = LANE(at->q[i], 0);
    return true;
}
