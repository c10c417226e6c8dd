/* The QP of an iteration. Its matrices are those of acados. Its vectors are the residuals that
 * `compute_residuals` found, so a solution satisfies those even where the integrator of acados stopped
 * short; it therefore gives steps of the costates, not their values. */

/* The dual of an equality comes from the runtime's gradient, so the QP's must be as fresh. */
static bool has_general_equality(void)
{
    for (int r = 0; r < N_ROWS; r++)
        if (ROWS[r].equality && ROWS[r].source >= N_VARIABLES) return true;
    return false;
}

typedef struct {
    int node, limit; /* The limit is -1 where the row does not count. */
    int side;        /* Its place in arrays over both sides. */
    double distance;
} row_place;

static row_place locate_row(const solver *s, int r, int k)
{
    row_place place = {k, -1, 0, 0};
    if (AT(s, k, active[r]) == 0) return place;
    const int source = ROWS[r].source;
    const bool general = source >= N_VARIABLES;
    if (k == INTERVALS && !general && source >= N_STATES) place.node--;
    if (k == 0 && source < N_STATES - N_FREE) return place;

    const ocp_node *n = &s->backend.ocp->nodes[place.node];
    if (general) place.limit = n->boxes + source - N_VARIABLES;
    for (int i = 0; i < n->boxes && !general; i++)
        if (n->boxed[i] == place_of(n, source)) place.limit = i;
    place.side = place.limit + (ROWS[r].sign > 0 ? 0 : n->limits);
    const vec distance = row_distance(s, &s->blocks[k / LANES], r);
    place.distance = LANE(distance, k % LANES);
    return place;
}

static void load_row(solver *s, int r, int k)
{
    const row_place place = locate_row(s, r, k);
    if (place.limit < 0 || is_elastic(s, r)) return;
    const ocp_node *n = &s->backend.ocp->nodes[place.node];
    const double weight = ROWS[r].equality ? EQUALITY_WEIGHT * place.distance : ROWS[r].sign * AT(s, k, now.dual[r]);
    OCP(add_gradient)(s->backend.ocp, place.node, place.limit, weight);
    if (ROWS[r].equality) return;
    /* Of several rows on one side of a variable, the tightest counts. */
    if (n->counts[place.side] == 0 || -place.distance > n->shortfall[place.side])
        n->shortfall[place.side] = -place.distance;
    n->counts[place.side] = 1;
}

/* All but the initial state. */
static void load_vectors(solver *s)
{
    for (int k = 0; k <= INTERVALS; k++) {
        const ocp_node *n = &s->backend.ocp->nodes[k];
        for (int i = N_STATES; i < OCP_STATES; i++) n->gradient[n->controls + i] = 0;
        for (int c = 0; c < N_STATES + n->controls; c++) n->gradient[place_of(n, c)] = AT(s, k, gradient[c]);
        for (int i = 0; i < OCP_STATES && k < INTERVALS; i++)
            n->defect[state_place(i)] = i < N_STATES ? AT(s, k, defect[i]) : 0;
        for (int side = 0; side < 2 * n->limits; side++) {
            n->counts[side] = 0;
            n->shortfall[side] = -1;
        }
        for (int r = 0; r < N_ROWS; r++) load_row(s, r, k);
    }
}

/* Has acados linearize at the evaluated iterate, and adds the penalties of rows. */
static void prepare_qp(solver *s)
{
    backend_memory *a = &s->backend;
    OCP(restore_memory)(a->ocp);
    for (int k = 0; k <= INTERVALS; k++) hand_over_node(s, k);
    OCP(linearize)(a->ocp, a->careful ? CAREFUL_NEWTON_STEPS : QUICK_NEWTON_STEPS);
    a->linearized = true;
    a->applied_damping = a->applied_active_penalty = 0;

    for (int k = 0; k <= INTERVALS; k++) {
        if (k < INTERVALS && !integrator_agrees(s, k)) replace_matrices(s, k);
        for (int r = 0; r < N_ROWS; r++) {
            if (!ROWS[r].equality && !is_elastic(s, r)) continue;
            const row_place place = locate_row(s, r, k);
            const double weight = is_elastic(s, r) ? 1 / s->elasticity : EQUALITY_WEIGHT;
            if (place.limit >= 0 && (ROWS[r].equality || place.distance < 0))
                OCP(add_curvature)(a->ocp, place.node, place.limit, weight);
        }
    }
    load_vectors(s);
}

/* Gives the largest distance of node 0 from the initial point. */
static double load_initial_state(solver *s)
{
    const ocp_node *n = s->backend.ocp->nodes;
    double largest = 0;
    for (int i = 0; i < OCP_STATES; i++) {
        if (i >= N_STATES - N_FREE && i < N_STATES) continue;
        const int box = n->boxes - OCP_STATES + state_place(i);
        const double gap = i < N_STATES ? s->initial_point[ENTRY_OF(i)] - AT(s, 0, now.v[i]) : 0;
        n->shortfall[box] = gap;
        n->shortfall[n->limits + box] = -gap;
        n->counts[box] = n->counts[n->limits + box] = 1;
        largest = larger(largest, fabs(gap));
    }
    return largest;
}

/* The dual of a side goes to the first row that set it. */
static double claim_dual(const ocp_node *n, int side, double shortfall)
{
    if (n->counts[side] == 0 || shortfall < n->shortfall[side] - MERIT_ROUNDING * (1 + fabs(shortfall))) return 0;
    const double dual = n->new_dual[side];
    n->new_dual[side] = 0;
    return dual;
}

static void read_step(solver *s)
{
    const ocp_node *nodes = s->backend.ocp->nodes;
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) memset(&b->step, 0, sizeof b->step);
    for (int k = 0; k < BLOCKS * LANES; k++) {
        for (int c = 0; c < N_VARIABLES; c++) {
            const int last = c < N_STATES ? INTERVALS : INTERVALS - 1;
            const ocp_node *n = &nodes[k < last ? k : last];
            AT(s, k, step.v[c]) = n->step[place_of(n, c)];
        }
        for (int i = 0; i < N_STATES && k < INTERVALS; i++)
            AT(s, k, step.costate[i]) = nodes[k].costate_step[state_place(i)];
        for (int r = 0; r < N_ROWS; r++) {
            const row_place place = locate_row(s, r, k);
            if (place.limit >= 0 && !ROWS[r].equality)
                AT(s, k, step.dual[r]) =
                    claim_dual(&nodes[place.node], place.side, -place.distance) - AT(s, k, now.dual[r]);
        }
    }
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        for (int r = 0; r < N_ROWS; r++)
            if (ROWS[r].equality && s->elasticity == 0)
                b->step.dual[r] =
                    -EQUALITY_WEIGHT * b->active[r] * (row_distance(s, b, r) + row_change(b, r, b->step.v));
    }
}

/* At a solution the Hessian need be convex only along the active rows, but HPIPM passes through
 * the interior. Curvature across those rows makes it convex there, and leaves that solution alone. */
static void penalize_active_rows(solver *s)
{
    backend_memory *a = &s->backend;
    const double active_penalty = larger(LEAST_ACTIVE_PENALTY, ACTIVE_PENALTY_PER_DAMPING * a->damping), more = active_penalty - a->applied_active_penalty;
    a->applied_active_penalty = active_penalty;
    for (int k = 0; k <= INTERVALS; k++) {
        for (int r = 0; r < N_ROWS; r++) {
            const row_place place = locate_row(s, r, k);
            const double dual = AT(s, k, now.dual[r]), reach = fabs(place.distance) + LEAST_REACH;
            if (place.limit >= 0 && !ROWS[r].equality && !is_elastic(s, r) && dual > CLEARLY_ACTIVE * reach)
                OCP(add_curvature)(a->ocp, place.node, place.limit, more);
        }
    }
}

/* Solves the QP under the present damping, and begins its step. */
static bool solve_qp(solver *s, double tolerance, double barrier)
{
    backend_memory *a = &s->backend;
    if (!a->linearized) prepare_qp(s);
    load_initial_state(s);
    const double more = a->damping - a->applied_damping;
    if (more != 0) OCP(add_damping)(a->ocp, more);
    if (a->nonconvex) penalize_active_rows(s);
    a->applied_damping = a->damping;
    const qp_outcome result = OCP(solve_qp)(a->ocp, tolerance, barrier, MOST_QP_ITERATIONS);
    a->linearized = result != QP_NOT_FINITE;
    a->nonconvex |= result != QP_SOLVED;
    if (result == QP_SOLVED) read_step(s);
    return result == QP_SOLVED;
}
