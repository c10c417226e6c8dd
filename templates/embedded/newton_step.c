/* The primal-dual Newton step.
 *
 * A row with distance d, slack s and dual z has the conditions d - s + elasticity * z = 0 and
 * s z = barrier; an equality has no slack. Their steps are eliminated into the node's Hessian
 * and gradient, and recovered after the Riccati recursion. */

INLINE double dual_regularization(const solver *s, int r)
{
    return is_input_bound(r) ? 0 : larger(s->elasticity, LEAST_DUAL_REGULARIZATION);
}

/* How strongly the dual of a row answers a change in its distance. */
INLINE vec barrier_weight(const block *b, const condensed_block *condensed, int r)
{
    return ROWS[r].equality ? condensed->inverse[r] : b->now.dual[r] * condensed->inverse[r];
}

static void condense_hessians(solver *s)
{
    for (int index = 0; index < BLOCKS; index++) {
        const block *b = &s->blocks[index];
        condensed_block *condensed = &s->backend.condensed[index];
        UNROLL for (int a = 0; a < N_VARIABLES; a++) {
            UNROLL for (int c = a; c < N_VARIABLES; c++) condensed->hessian[a][c] = b->hessian[a][c];
        }
        UNROLL for (int r = 0; r < N_ROWS; r++) {
            const vec denominator = ROWS[r].equality ? splat(dual_regularization(s, r))
                                              : b->now.slack[r] + dual_regularization(s, r) * b->now.dual[r];
            condensed->inverse[r] = b->active[r] / denominator;
            const vec weight = barrier_weight(b, condensed, r);
            const int source = ROWS[r].source;
            if (source < N_VARIABLES) {
                condensed->hessian[source][source] += weight;
                continue;
            }
            const vec *row = b->general_jacobian[source - N_VARIABLES];
            UNROLL for (int a = 0; a < N_VARIABLES; a++) {
                UNROLL for (int c = a; c < N_VARIABLES; c++)
                    condensed->hessian[a][c] += weight * row[a] * row[c];
            }
        }
    }
}

/* With `correct`, slack times dual also answers for the second-order term of the present step. */
static void condense_gradients(solver *s, double barrier, bool correct)
{
    for (int index = 0; index < BLOCKS; index++) {
        const block *b = &s->blocks[index];
        condensed_block *condensed = &s->backend.condensed[index];
        vec gradient[N_VARIABLES];
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) gradient[c] = b->gradient[c];
        UNROLL for (int r = 0; r < N_ROWS; r++) {
            vec wanted = -b->row_residual[r];
            if (!ROWS[r].equality) {
                wanted = barrier + b->now.dual[r] * (wanted - b->now.slack[r]);
                if (correct) wanted -= b->step.slack[r] * b->step.dual[r];
            }
            condensed->dual_offset[r] = wanted * condensed->inverse[r];
            subtract_row(b, r, condensed->dual_offset[r], gradient);
        }
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) condensed->gradient[c] = gradient[c];
    }
}

/* Recovers the steps of slacks and duals, the lengths at which one of each reaches zero, and the
 * directional derivative of the merit function. */
static void expand_step(solver *s, double barrier)
{
    vec slack_rate = ZERO, dual_rate = ZERO, merit_derivative = ZERO, size = ZERO, second_order = ZERO;
    for (int index = 0; index < BLOCKS; index++) {
        block *b = &s->blocks[index];
        const condensed_block *condensed = &s->backend.condensed[index];
        vec cost_gradient = ZERO;
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) {
            cost_gradient += b->cost_gradient[c] * b->step.v[c];
            size = vmax(size, vabs(b->step.v[c]));
        }
        merit_derivative += only(WHERE(b->node <= (double)INTERVALS), cost_gradient);
        UNROLL for (int r = 0; r < N_ROWS; r++) {
            const vec change = b->active[r] * row_change(b, r, b->step.v);
            const vec dual = b->step.dual[r] = condensed->dual_offset[r] - barrier_weight(b, condensed, r) * change;
            const vec slack = b->step.slack[r] =
                ROWS[r].equality ? ZERO : change + b->row_residual[r] + dual_regularization(s, r) * dual;
            if (s->elasticity > 0 && !is_input_bound(r))
                merit_derivative += (b->row_residual[r] / s->elasticity - b->now.dual[r]) * (change - slack);
            if (ROWS[r].equality) continue;
            /* An idle row has the dual 0 and no step. */
            const vec present = b->now.dual[r] + (1.0 - b->active[r]);
            const vec inverse = 1.0 / (b->now.slack[r] * present), relative = slack * present * inverse;
            merit_derivative -= barrier * relative;
            second_order = vmax(second_order, vabs(slack * dual));
            slack_rate = vmax(slack_rate, -relative);
            dual_rate = vmax(dual_rate, -dual * b->now.slack[r] * inverse);
        }
    }
    s->backend.alpha = 1 / larger(largest_lane(slack_rate), 1 / LONGEST_STEP);
    s->backend.dual_alpha = 1 / larger(largest_lane(dual_rate), 1 / LONGEST_STEP);
    s->backend.step_size = largest_lane(size);
    s->backend.second_order = largest_lane(second_order);
    s->backend.merit_derivative = sum_of_lanes(merit_derivative);
}

static void solve_newton(solver *s, double barrier, bool correct)
{
    condense_gradients(s, barrier, correct);
    solve_riccati(s, barrier > 0); /* With no barrier it is only a probe. */
    expand_step(s, barrier);
}

/* Factors the Newton system, with the least regularization tried that gives the right inertia. */
static bool factor_newton(solver *s, double least)
{
    double *last = &s->backend.regularization;
    condense_hessians(s);
    s->backend.applied_regularization = least;
    if (factor_riccati(s, least)) return true;
    const double growth = *last > 0 ? REGULARIZATION_GROWTH : FIRST_REGULARIZATION_GROWTH;
    const double first = larger(*last / REGULARIZATION_DECREASE, LEAST_REGULARIZATION);
    for (double trial = *last > 0 ? first : FIRST_REGULARIZATION; trial < MOST_REGULARIZATION; trial *= growth) {
        if (factor_riccati(s, least + trial)) {
            *last = trial;
            s->backend.applied_regularization += trial;
            return true;
        }
    }
    return false;
}
