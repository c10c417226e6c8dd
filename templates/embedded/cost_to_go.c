/* One step back of the Riccati recursion: m becomes Q + A' m A, in its lower triangle.
 *
 * `m` comes in as the next node's matrix, of which `rows` rows count. A holds the Jacobian of what
 * that node receives: its states, and if it is the last node its controls too. */

#define CONDENSED(s, k, member) LANE((s)->backend.condensed[(k) / LANES].member, (k) % LANES)

typedef double matrix[N_VARIABLES][N_VARIABLES];

/* False where the transition is known to be zero. */
INLINE bool couples(int i, int c)
{
    if (!SMALL_MODEL) return true;
    if (i < N_DIFFERENTIAL) return has_column(columns_of(i), c);
    return c == (i < N_STATES ? HELD_SOURCE[i - N_DIFFERENTIAL] : i);
}

INLINE double transition_at(const solver *s, unsigned k, int i, int c)
{
    return i < N_STATES ? AT(s, k, transition[i][c]) : c == i;
}

INLINE double symmetric_at(matrix m, int i, int j) { return j < i ? m[i][j] : m[j][i]; }

#if SMALL_MODEL

/* Entry by entry, so that known zeros cost nothing. */
INLINE void step_back(const solver *s, unsigned k, int rows, double regularization, matrix m)
{
    matrix product;
    UNROLL for (int i = 0; i < rows; i++) {
        UNROLL for (int c = 0; c < N_VARIABLES; c++) {
            product[i][c] = -0.0;
            UNROLL for (int j = 0; j < rows; j++)
                if (couples(j, c)) product[i][c] += symmetric_at(m, i, j) * transition_at(s, k, j, c);
        }
    }
    UNROLL for (int j = 0; j < N_VARIABLES; j++) {
        UNROLL for (int c = 0; c <= j; c++) {
            m[j][c] = CONDENSED(s, k, hessian[c][j]) + (c == j ? regularization : -0.0);
            UNROLL for (int i = 0; i < rows; i++)
                if (couples(i, j)) m[j][c] += transition_at(s, k, i, j) * product[i][c];
        }
    }
}

#else

/* Row by row, with the lanes along the row. */
#define ROW_VECS ((N_VARIABLES + LANES - 1) / LANES)
#define ENTRY(row, c) LANE((row)[(c) / LANES], (c) % LANES)

INLINE void step_back(const solver *s, unsigned k, int rows, double regularization, matrix m)
{
    vec a[N_VARIABLES][ROW_VECS], product[N_VARIABLES][ROW_VECS], sum[ROW_VECS];
    memset(a, 0, sizeof a);
    for (int i = 0; i < rows; i++) {
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) ENTRY(a[i], c) = transition_at(s, k, i, c);
    }
    for (int i = 0; i < rows; i++) {
        UNROLL_ROW for (int v = 0; v < ROW_VECS; v++) sum[v] = ZERO;
        UNROLL_ROW for (int j = 0; j < rows; j++) {
            UNROLL_ROW for (int v = 0; v < ROW_VECS; v++) sum[v] += symmetric_at(m, i, j) * a[j][v];
        }
        UNROLL_ROW for (int v = 0; v < ROW_VECS; v++) product[i][v] = sum[v];
    }
    UNROLL_ROW for (int j = 0; j < N_VARIABLES; j++) {
        UNROLL_ROW for (int v = 0; v < ROW_VECS; v++) sum[v] = ZERO;
        for (int i = 0; i < rows; i++) {
            UNROLL_ROW for (int v = 0; v <= j / LANES; v++) sum[v] += ENTRY(a[i], j) * product[i][v];
        }
        UNROLL_ROW for (int c = 0; c <= j; c++) m[j][c] = CONDENSED(s, k, hessian[c][j]) + ENTRY(sum, c);
        m[j][j] += regularization;
    }
}

#endif
