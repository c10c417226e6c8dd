/* Gives acados the iterate and the parameters of each node. */

#define OWN_CONTROLS (N_VARIABLES - N_STATES)
#define FIRST_ANCHOR (N_PARAMETERS + 2 + OWN_CONTROLS + N_TERMS)
#define ANCHOR_SIZE (N_INTERNAL * (1 + N_INTERNAL))

/* Where acados keeps state i among its states, and stage variable c among a node's variables. */
INLINE int state_place(int i) { return i < N_STATES ? (i + N_FREE) % N_STATES : i; }
INLINE int place_of(const ocp_node *n, int c) { return c < N_STATES ? n->controls + state_place(c) : c - N_STATES; }

INLINE void gather(solver *s, int parameter, vec values)
{
    for (int l = 0; l < LANES; l++) s->backend.ocp->parameters[l][parameter] = LANE(values, l);
}

/* The internal variables of a point after their correction, and the inverse Jacobian there. */
static void gather_anchor(solver *s, block *b, int index)
{
#if N_INTERNAL > 0
    const int first = FIRST_ANCHOR + index * ANCHOR_SIZE;
    const bool is_stage = !IMPLICIT && index < STAGES * b->steps;
    point *at = &s->scratch.single.ends[0].at;
    *at = is_stage ? *stage_of(s, b, index / STAGES, index % STAGES) : b->ends[index > 0 && closes(b)].at;
    for (int i = 0; i < N_INTERNAL; i++) gather(s, first + i, at->q[N_DIFFERENTIAL + i] = UNKNOWN(at, w, N_DIFFERENTIAL + i));
    evaluate_point(s, b, at, s->scratch.values[0]);
    factor_internal(at);
    for (int c = 0; c < N_INTERNAL; c++) {
        vec column[N_INTERNAL];
        for (int r = 0; r < N_INTERNAL; r++) column[r] = splat(r == c);
        solve_lu(INTERNAL_LU, 1, at->factors, column);
        for (int r = 0; r < N_INTERNAL; r++) gather(s, first + (1 + r) * N_INTERNAL + c, column[r]);
    }
#else
    (void)s, (void)b, (void)index;
#endif
}

static void hand_over_parameters(solver *s, block *b, int first_node)
{
    int next = 0;
    for (int i = 0; i < N_PARAMETERS; i++) gather(s, next++, b->p[i]);
    gather(s, next++, b->clock);
    gather(s, next++, b->length);
    for (int c = N_STATES; c < N_VARIABLES; c++) gather(s, next++, b->now.v[c]);
    for (int t = 0; t < N_TERMS; t++)
        gather(s, next++, only(term_counts(s, b, t), splat(t < N_COSTS ? s->cost_weight : 1)));
    for (int index = 0; index < OCP_POINTS && N_INTERNAL > 0; index++) gather_anchor(s, b, index);
    for (int l = 0; l < LANES && first_node + l <= INTERVALS; l++)
        OCP(set_parameters)(s->backend.ocp, first_node + l, s->backend.ocp->parameters[l]);
}

/* Everything that acados remembers between iterations is overwritten here. */
static void hand_over_node(solver *s, int k)
{
    const ocp_node *n = &s->backend.ocp->nodes[k];
    double *states = n->variables + n->controls;
    for (int c = 0; c < N_STATES + n->controls; c++) n->variables[place_of(n, c)] = AT(s, k, now.v[c]);
    for (int i = 0; i < OCP_LAST_CONTROLS; i++) states[N_STATES + i] = AT(s, k, now.v[N_STATES + i]);
    for (int i = 0; i < OCP_ALGEBRAICS; i++) /* Only a guess: their values at the node. */
        states[N_STATES + OCP_LAST_CONTROLS + i] = AT(s, k, ends[0].at.w[N_DIFFERENTIAL + i]);
    if (OCP_CLOCKS) states[OCP_STATES - 2] = AT(s, k, clock);
    states[OCP_STATES - 1] = 0;

    for (int i = 0; i < 2 * n->limits; i++) n->dual[i] = 0;
    for (int r = 0; r < N_ROWS; r++)
        if (ROWS[r].source >= N_VARIABLES)
            n->dual[n->boxes + ROWS[r].source - N_VARIABLES] += ROWS[r].sign * AT(s, k, now.dual[r]);
    if (k == INTERVALS) return;

    /* The multiplier of the cost state is known: it is the weight of the cost. */
    for (int i = 0; i < OCP_STATES; i++) n->costate[state_place(i)] = i < N_STATES ? AT(s, k, now.costate[i]) : 0;
    n->costate[OCP_STATES - 1] = s->cost_weight;
    if (!OCP_IMPLICIT) return;
    for (int i = 0; i < OCP_STATES; i++)
        n->guess[state_place(i)] = i < N_DIFFERENTIAL ? AT(s, k, defect[i]) + AT(s, k + 1, now.v[i]) - AT(s, k, now.v[i]) : 0;
    if (OCP_CLOCKS) n->guess[OCP_STATES - 2] = AT(s, k, length);
}

INLINE bool is_elastic(const solver *s, int r) { return s->elasticity > 0 && !is_input_bound(r); }

/* An inequality's slack is its distance, and an elastic row's dual is the price of its gap. */
static void set_slacks(const solver *s, block *b)
{
    UNROLL for (int r = 0; r < N_ROWS; r++) {
        const mask counts = WHERE(b->active[r] != 0.0);
        const vec distance = row_distance(s, b, r), slack = ROWS[r].equality ? ZERO : vmax(distance, ZERO);
        b->now.slack[r] = choose(counts, slack, ONE);
        if (is_elastic(s, r)) b->now.dual[r] = only(counts, (slack - distance) / s->elasticity);
    }
}

/* Corrects the lifted variables and residuals the iterate. False if that is not possible. */
static bool evaluate_for_sqp(solver *s, bool handing_over)
{
    s->residuals.finite = false;
    for (int index = 0; index < BLOCKS; index++) {
        block *b = &s->blocks[index];
        for (int r = 0; r < N_ROWS; r++) b->now.dual[r] *= b->active[r];
        if (!integrate_block(s, b)) return false;
        set_slacks(s, b);
        differentiate_block(s, b);
        subtract_costates(s, b);
        if (!handing_over) continue;
        make_block_matrices(s, b);
        hand_over_parameters(s, b, index * LANES);
    }
    compute_residuals(s);
    return s->residuals.finite;
}
