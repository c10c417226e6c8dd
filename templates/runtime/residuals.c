/* The residuals of the optimality conditions at the iterate, from its linear model. */

typedef struct {
    vec cost, infeasibility, primal, internal, least, largest, products, logs, elastic, violation;
} lane_sums;

INLINE void add_residual(lane_sums *sums, vec residual)
{
    sums->infeasibility += vabs(residual);
    sums->primal = vmax(sums->primal, vabs(residual));
}

INLINE void add_constraint_residuals(const solver *s, block *b, lane_sums *sums, vec *gradient)
{
    vec slacks = ONE;
    UNROLL for (int r = 0; r < N_ROWS; r++) {
        const vec distance = b->active[r] * row_distance(s, b, r), dual = b->now.dual[r];
        const vec gap = ROWS[r].equality ? distance : distance - b->active[r] * b->now.slack[r];
        subtract_row(b, r, dual, gradient);
        sums->violation = vmax(sums->violation, ROWS[r].equality ? vabs(distance) : -distance);
        if (s->elasticity > 0 && !is_input_bound(r)) {
            b->row_residual[r] = gap + s->elasticity * dual;
            sums->elastic += gap * gap;
            sums->primal = vmax(sums->primal, vabs(b->row_residual[r]));
        } else {
            b->row_residual[r] = gap;
            add_residual(sums, gap);
        }
        if (!ROWS[r].equality) {
            const vec product = b->now.slack[r] * dual;
            sums->products += product;
            sums->largest = vmax(sums->largest, product);
            sums->least = vmin(sums->least, product + (1.0 - b->active[r]) * DBL_MAX);
            slacks *= b->now.slack[r];
        }
        /* One logarithm serves many slacks. Idle slacks are 1. */
        if ((r + 1) % SLACKS_PER_LOG == 0 || r == N_ROWS - 1) {
            sums->logs += vlog(slacks);
            slacks = ONE;
        }
    }
}

/* Leaves the stationarity of what is free to move, and sums it up. */
static void sum_up_stationarity(solver *s, residuals *at)
{
    /* The last node shares the controls of the last interval, and the initial state is given. */
    for (int c = N_STATES; c < N_VARIABLES; c++) {
        AT(s, INTERVALS - 1, gradient[c]) += AT(s, INTERVALS, gradient[c]);
        AT(s, INTERVALS, gradient[c]) = 0;
    }
    for (int c = 0; c < N_STATES - N_FREE; c++) AT(s, 0, gradient[c]) = 0;

    vec dual = ZERO, total = ZERO, variable = ZERO, multiplier = ZERO;
    for (const block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        UNROLL for (int c = 0; c < N_VARIABLES; c++) {
            total += b->gradient[c];
            dual = vmax(dual, vabs(b->gradient[c]));
            variable = vmax(variable, vabs(b->now.v[c]));
        }
        UNROLL for (int i = 0; i < N_STATES; i++) multiplier = vmax(multiplier, vabs(b->now.costate[i]));
        UNROLL for (int r = 0; r < N_ROWS; r++) multiplier = vmax(multiplier, vabs(b->now.dual[r]));
    }
    at->dual = largest_lane(dual);
    at->largest_variable = largest_lane(variable);
    at->largest_multiplier = largest_lane(multiplier);
    at->finite = isfinite(sum_of_lanes(total) + at->cost + at->infeasibility + at->elastic_cost);
}

static void compute_residuals(solver *s)
{
    lane_sums sums = {ZERO, ZERO, ZERO, ZERO, splat(DBL_MAX), ZERO, ZERO, ZERO, ZERO, ZERO};
    for (int index = 0; index < BLOCKS; index++) {
        block *b = &s->blocks[index];
        const block *next = index + 1 < BLOCKS ? b + 1 : b;
        const mask real = WHERE(b->node <= (double)INTERVALS), open = WHERE(b->node < (double)INTERVALS);
        vec gradient[N_VARIABLES];
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) gradient[c] = b->cost_gradient[c];
        UNROLL for (int i = 0; i < N_STATES; i++) {
            const vec costate = b->now.costate[i];
            b->defect[i] = only(open, b->next_state[i] - from_next_node(b->now.v[i], next->now.v[i]));
            add_residual(&sums, b->defect[i]);
            gradient[i] -= from_previous_node(costate, index > 0 ? b[-1].now.costate[i] : ZERO);
            UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) gradient[c] += b->transition[i][c] * costate;
        }
        add_constraint_residuals(s, b, &sums, gradient);
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) b->gradient[c] = only(real, gradient[c]);
        sums.cost += only(real, b->cost);
        sums.infeasibility += only(real, b->correction * b->correction);
        sums.internal = vmax(sums.internal, b->correction);
    }

    residuals *at = &s->residuals;
    at->cost = sum_of_lanes(sums.cost);
    at->infeasibility = sum_of_lanes(sums.infeasibility);
    at->primal = largest_lane(sums.primal);
    for (int i = 0; i < N_STATES - N_FREE; i++) {
        const double gap = s->initial_point[i < N_DIFFERENTIAL ? i : N_INTERNAL + i] - AT(s, 0, now.v[i]);
        at->infeasibility += fabs(gap);
        at->primal = larger(at->primal, fabs(gap));
    }
    at->internal = largest_lane(sums.internal);
    at->least_product = -largest_lane(-sums.least);
    at->largest_product = largest_lane(sums.largest);
    at->sum_of_products = sum_of_lanes(sums.products);
    at->sum_of_logs = sum_of_lanes(sums.logs);
    at->elastic_cost = 0.5 * sum_of_lanes(sums.elastic);
    at->violation = largest_lane(sums.violation);
    sum_up_stationarity(s, at);
}

/* The scaled KKT residual for a barrier parameter; with 0, that of the problem itself. */
static double kkt_residual(const solver *s, double barrier)
{
    const residuals *at = &s->residuals;
    const double centrality = larger(at->largest_product - barrier, barrier - at->least_product);
    const double dual = at->dual / larger(1, smaller(at->largest_multiplier / LARGE_MULTIPLIER, MOST_DUAL_SCALING));
    return larger(larger(at->primal, at->internal), larger(dual, centrality));
}
