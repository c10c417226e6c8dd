/* Costs and limited quantities at the nodes. The costs come first among the terms. */

INLINE mask between_nodes(const solver *s, const block *b, int first, int last, int move_of)
{
    if (move_of >= 0 && !s->previous_known[move_of]) first = 1;
    return WHERE(b->node >= (double)first) & WHERE(b->node <= (double)last);
}

INLINE mask term_counts(const solver *s, const block *b, int t)
{
    return between_nodes(s, b, TERMS[t].first, TERMS[t].last, TERMS[t].move_of);
}

/* A term may be NaN where it does not count, so it is selected and never multiplied by zero. */
INLINE void evaluate_terms(solver *s, block *b, int index, bool closing)
{
    if (N_TERMS == 0) return;
    const point *at = &s->scratch.points[index];
    vec *values = s->scratch.term[closing], *jacobian = s->scratch.term_gradient[closing];
    term_gradients(at->q, b->p, &at->clock, values, jacobian, s->scratch.spill);
    UNROLL for (int t = 0; t < N_TERMS; t++) {
        if (TERMS[t].at_close != closing) continue;
        vec row[N_COLUMNS];
        const mask counts = term_counts(s, b, t);
        chain_row(TERM_PATTERN, t, jacobian, sensitivities_of(s, index), row);
        const vec value = only(counts, values[t] + row[CORRECTION]);
        if (t < N_COSTS) {
            b->cost += value;
            UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) b->cost_gradient[c] += only(counts, row[c]);
        } else {
            b->general[t - N_COSTS] = value;
            UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++)
                b->general_jacobian[t - N_COSTS][c] = only(counts, row[c]);
        }
    }
}

/* Adds the terms' share of the Lagrangian's curvature, and of its gradient at the point. */
INLINE void adjoint_of_terms(solver *s, const block *b, int index, bool closing, vec *gradient)
{
    if (N_TERMS == 0) return;
    const point *at = &s->scratch.points[index];
    vec weights[SIZE(N_TERMS)];
    UNROLL for (int t = 0; t < N_TERMS; t++)
        weights[t] = t < N_COSTS && !closing ? only(term_counts(s, b, t), splat(s->cost_weight)) : ZERO;
    UNROLL for (int r = 0; r < N_ROWS; r++)
        if (ROWS[r].source >= N_VARIABLES && ROWS[r].at_close == closing)
            weights[N_COSTS + ROWS[r].source - N_VARIABLES] -= ROWS[r].sign * b->now.dual[r];
    UNROLL for (int t = 0; t < N_TERMS; t++) {
        UNROLL for (int e = TERM_PATTERN.start[t]; e < TERM_PATTERN.split[t]; e++)
            gradient[TERM_PATTERN.column[e]] +=
                only(WHERE(weights[t] != 0.0), weights[t] * s->scratch.term_gradient[closing][e]);
    }
    term_hessian(at->q, b->p, &at->clock, weights, s->scratch.point_hessian, s->scratch.spill);
    add_congruence(TERM_HESSIAN_PATTERN, s->scratch.point_hessian, sensitivities_of(s, index),
                   s->scratch.product, s->scratch.hessian);
}
