/* acados takes a fixed number of undamped Newton steps in its integrator, and does not say whether
 * they converged. Where they did not, its matrices give way to those of the runtime. */

static bool integrator_agrees(solver *s, int k)
{
    const double *integrated = s->backend.ocp->nodes[k].integrated;
    double disagreement = 0 * integrated[OCP_STATES - 1]; /* The cost need only be finite. */
    for (int i = 0; i < N_STATES; i++) disagreement += fabs(integrated[state_place(i)] - AT(s, k, defect[i]));
    s->backend.ocp->holds_nan |= !(disagreement < OVERFLOWING);
    return disagreement <= MOST_DISAGREEMENT;
}

static void replace_matrices(solver *s, int k)
{
    ocp_bridge *ocp = s->backend.ocp;
    const ocp_node *n = &ocp->nodes[k];
    const int size = n->controls + OCP_STATES;
    for (int row = 0; row < size; row++) {
        for (int i = 0; i < OCP_STATES; i++) *OCP(entry)(ocp, k, TRANSITION, row, i) = 0;
        for (int i = 0; i < size; i++) *OCP(entry)(ocp, k, HESSIAN, row, i) = 0;
        for (int i = 0; i < N_GENERAL; i++) *OCP(entry)(ocp, k, CONSTRAINTS, row, i) = 0;
    }
    for (int c = 0; c < N_VARIABLES; c++) {
        const int row = place_of(n, c);
        for (int i = 0; i < N_STATES; i++)
            *OCP(entry)(ocp, k, TRANSITION, row, state_place(i)) = MATRIX_AT(s, k, transition, i, c);
        for (int d = c; d < N_VARIABLES; d++)
            *OCP(entry)(ocp, k, HESSIAN, row, place_of(n, d)) = *OCP(entry)(ocp, k, HESSIAN, place_of(n, d), row) =
                MATRIX_AT(s, k, hessian, d, c);
        for (int i = 0; i < N_GENERAL; i++) *OCP(entry)(ocp, k, CONSTRAINTS, row, i) = AT(s, k, general_jacobian[i][c]);
    }
    for (int i = 0; i < OCP_LAST_CONTROLS; i++) *OCP(entry)(ocp, k, TRANSITION, i, N_STATES + i) = 1;
}
