/* The model of every stage around the iterate. */

/* False if the unknowns of some interval have no solution on the right branch. */
static bool linearize_block(solver *s, block *b, bool with_hessian)
{
    b->correction = ZERO;
    if (!linearize_interval(s, b)) return false;
    UNROLL for (int i = 0; i < N_HELD; i++) {
        b->next_state[N_DIFFERENTIAL + i] = b->now.v[HELD_SOURCE[i]];
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++)
            b->transition[N_DIFFERENTIAL + i][c] = splat(c == HELD_SOURCE[i]);
    }
    UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) b->cost_gradient[c] *= s->cost_weight;
    if (!with_hessian) return true;

    const sensitivities hessian = s->scratch.hessian;
    UNROLL for (int a = 0; a < N_VARIABLES; a++) {
        UNROLL for (int c = a; c < N_COLUMNS; c++) hessian[a][c] = ZERO;
    }
    add_interval_hessian(s, b);
    UNROLL for (int a = 0; a < N_VARIABLES; a++) {
        UNROLL for (int c = a; c < N_VARIABLES; c++) b->hessian[a][c] = hessian[a][c];
        /* The derivatives were taken before the unknowns were corrected; this brings them along. */
        b->cost_gradient[a] += hessian[a][CORRECTION];
    }
    return true;
}

static bool linearize(solver *s, bool with_hessian)
{
    for (int i = 0; i < BLOCKS; i++)
        if (!linearize_block(s, &s->blocks[i], with_hessian)) return false;
    return true;
}

/* Keeps the linear model and moves its origin by alpha times the step, which `now` has taken. */
OUT_OF_LINE void follow_linear_model(solver *s, double alpha)
{
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        UNROLL for (int c = 0; c < N_VARIABLES; c++) {
            const vec move = alpha * b->step.v[c];
            vec change = ZERO;
            UNROLL for (int a = 0; a < N_VARIABLES; a++)
                change += (a < c ? b->hessian[a][c] : b->hessian[c][a]) * b->step.v[a];
            b->cost += move * (b->cost_gradient[c] + 0.5 * alpha * change);
            b->cost_gradient[c] += alpha * change;
            UNROLL for (int i = 0; i < N_STATES; i++) b->next_state[i] += b->transition[i][c] * move;
            UNROLL for (int i = 0; i < N_GENERAL; i++) b->general[i] += b->general_jacobian[i][c] * move;
        }
        b->correction = ZERO;
    }
}
