/* The Newton system, solved by a Riccati recursion in time linear in the number of intervals.
 *
 * Each node eliminates its controls, last first, and hands a quadratic cost-to-go in its states
 * to the node before. Node 0 also eliminates the free parameters. The last node eliminates
 * nothing, because its controls are those of the last interval. Matrices are lower triangles. */

/* Eliminates the variables from `last` down to `first`. False if a pivot is not positive. */
INLINE bool eliminate(matrix m, int first, int last)
{
    UNROLL for (int j = last; j >= first; j--) {
        if (!(m[j][j] > SMALLEST_PIVOT)) return false;
        const double inverse = m[j][j] = 1 / m[j][j];
        UNROLL for (int i = 0; i < j; i++) {
            UNROLL for (int c = 0; c <= i; c++) m[i][c] -= (m[j][i] * m[j][c]) * inverse;
        }
        UNROLL for (int c = 0; c < j; c++) m[j][c] *= inverse;
    }
    return true;
}

INLINE void keep_matrix(solver *s, unsigned k, matrix m)
{
    UNROLL for (int j = 0; j < N_VARIABLES; j++) {
        UNROLL for (int c = 0; c <= j; c++) s->backend.riccati[k].m[j][c] = m[j][c];
    }
}

/* False if the Hessian, with `regularization` on its diagonal, is not positive definite on the
 * steps that obey the dynamics. That is the inertia a descent direction needs. */
static bool factor_riccati(solver *s, double regularization)
{
    matrix m;
    UNROLL for (int j = 0; j < N_VARIABLES; j++) {
        UNROLL for (int c = 0; c <= j; c++) m[j][c] = CONDENSED(s, INTERVALS, hessian[c][j]);
        if (j < N_STATES) m[j][j] += regularization;
    }
    keep_matrix(s, INTERVALS, m);
    step_back(s, INTERVALS - 1, N_VARIABLES, regularization, m);
    for (unsigned k = INTERVALS - 1;; k--) {
        if (!eliminate(m, N_STATES, N_VARIABLES - 1)) return false;
        if (k == 0) break;
        keep_matrix(s, k, m);
        step_back(s, k - 1, N_STATES, regularization, m);
    }
    if (!eliminate(m, N_STATES - N_FREE, N_STATES - 1)) return false;
    keep_matrix(s, 0, m);
    return true;
}

/* The gradient of node k's cost-to-go in its first `rows` variables, at `x` with `columns` entries. */
INLINE void cost_to_go_gradient(const riccati_node *node, const double *r, int rows, int columns,
                             const double *x, double *gradient)
{
    UNROLL_ROW for (int i = 0; i < rows; i++) {
        double sum = -0.0;
        UNROLL_ROW for (int j = 0; j < columns; j++) sum += (j < i ? node->m[i][j] : node->m[j][i]) * x[j];
        gradient[i] = r[i] + sum;
    }
}

/* `r` comes in as the next node's right-hand side and leaves as node k's. */
INLINE void sweep_back(solver *s, unsigned k, int rows, int first_eliminated, double *r)
{
    riccati_node *node = &s->backend.riccati[k];
    double defect[N_STATES], gradient[N_VARIABLES];
    UNROLL for (int i = 0; i < N_STATES; i++) defect[i] = AT(s, k, defect[i]);
    cost_to_go_gradient(node + 1, r, rows, N_STATES, defect, gradient);
    UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) {
        r[c] = CONDENSED(s, k, gradient[c]);
        if (c >= N_STATES && c < rows) r[c] += gradient[c];
    }
    UNROLL for (int i = 0; i < N_STATES; i++) {
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++)
            if (couples(i, c)) r[c] += AT(s, k, transition[i][c]) * gradient[i];
    }
    UNROLL for (int j = N_VARIABLES - 1; j >= first_eliminated; j--) {
        UNROLL for (int c = 0; c < j; c++) r[c] -= node->m[j][c] * r[j];
        r[j] *= node->m[j][j];
    }
    UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) node->r[c] = r[c];
}

/* `x` comes in with the step of node k's given states and leaves with that of the next node.
 * The costate's step needs `columns` entries of it; with 0 it is not wanted. */
INLINE void sweep_forward(solver *s, unsigned k, int first_eliminated, int columns, double *x)
{
    const riccati_node *node = &s->backend.riccati[k];
    double next[N_STATES], costate[N_STATES];
    UNROLL for (int j = first_eliminated; j < N_VARIABLES; j++) {
        x[j] = -node->r[j];
        UNROLL for (int c = 0; c < j; c++) x[j] -= node->m[j][c] * x[c];
    }
    UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) AT(s, k, step.v[c]) = x[c];
    UNROLL for (int i = 0; i < N_STATES; i++) {
        next[i] = AT(s, k, defect[i]);
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++)
            if (couples(i, c)) next[i] += AT(s, k, transition[i][c]) * x[c];
    }
    UNROLL for (int i = 0; i < N_STATES; i++) x[i] = next[i];
    if (columns == 0) return;
    cost_to_go_gradient(node + 1, node[1].r, N_STATES, columns, x, costate);
    UNROLL for (int i = 0; i < N_STATES; i++) AT(s, k, step.costate[i]) = costate[i];
}

/* The steps of the stage variables and the costates, from the factors. */
static void solve_riccati(solver *s, bool with_costates)
{
    const int given = N_STATES - N_FREE, last = INTERVALS - 1;
    double r[N_VARIABLES], x[N_VARIABLES];
    UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++)
        s->backend.riccati[INTERVALS].r[c] = r[c] = CONDENSED(s, INTERVALS, gradient[c]);
    sweep_back(s, last, N_VARIABLES, last > 0 ? N_STATES : given, r);
    for (int k = last - 1; k > 0; k--) sweep_back(s, k, N_STATES, N_STATES, r);
    if (last > 0) sweep_back(s, 0, N_STATES, given, r);

    UNROLL for (int i = 0; i < given; i++)
        x[i] = s->initial_point[i < N_DIFFERENTIAL ? i : N_INTERNAL + i] - AT(s, 0, now.v[i]);
    if (last > 0) sweep_forward(s, 0, given, N_STATES, x);
    for (int k = 1; k < last && with_costates; k++) sweep_forward(s, k, N_STATES, N_STATES, x);
    for (int k = 1; k < last && !with_costates; k++) sweep_forward(s, k, N_STATES, 0, x);
    sweep_forward(s, last, last > 0 ? N_STATES : given, N_VARIABLES, x);
    for (int k = INTERVALS; k < BLOCKS * LANES; k++) {
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) AT(s, k, step.v[c]) = x[c];
        UNROLL for (int i = 0; i < N_STATES; i++) AT(s, k, step.costate[i]) = 0;
    }
}
