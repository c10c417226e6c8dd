/* Dense factors and sparse products, on all lanes at once. */

/* LU in place, without pivoting: the rows were ordered when the solver was generated. The
 * diagonal is left inverted. */
INLINE void factor(int n, vec *restrict a)
{
    for (int k = 0; k < n; k++) {
        const vec inverse = a[k * n + k] = 1.0 / a[k * n + k];
        for (int i = k + 1; i < n; i++) {
            const vec multiple = a[i * n + k] *= inverse;
            for (int j = k + 1; j < n; j++) a[i * n + j] -= multiple * a[k * n + j];
        }
    }
}

/* An infinite derivative would make every Newton step zero, which looks like convergence. */
INLINE bool has_infinite_pivot(int n, const vec *lu)
{
    vec smallest = ONE;
    for (int k = 0; k < n; k++) smallest = vmin(smallest, vabs(lu[k * n + k]));
    return any(WHERE(smallest == 0.0));
}

INLINE vec determinant_sign(int n, const vec *lu)
{
    vec sign = ONE;
    for (int k = 0; k < n; k++) sign = choose(WHERE(lu[k * n + k] < 0.0), -sign, sign);
    return sign;
}

INLINE void solve_vector(int n, const vec *restrict lu, vec *restrict x)
{
    for (int i = 1; i < n; i++)
        for (int j = 0; j < i; j++) x[i] -= lu[i * n + j] * x[j];
    for (int i = n - 1; i >= 0; i--) {
        for (int j = n - 1; j > i; j--) x[i] -= lu[i * n + j] * x[j];
        x[i] *= lu[i * n + i];
    }
}

INLINE void solve_transposed(int n, const vec *restrict lu, vec *restrict x)
{
    for (int i = 0; i < n; i++) {
        x[i] *= lu[i * n + i];
        for (int j = i + 1; j < n; j++) x[j] -= lu[i * n + j] * x[i];
    }
    for (int i = n - 1; i > 0; i--)
        for (int j = 0; j < i; j++) x[j] -= lu[i * n + j] * x[i];
}

/* Solves in place for the columns of the stage variables; the correction column stays. */
INLINE void solve_columns(int n, const vec *restrict lu, vec (*restrict x)[N_COLUMNS])
{
    vec row[N_VARIABLES];
    for (int i = 1; i < n; i++) {
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) row[c] = x[i][c];
        for (int j = 0; j < i; j++) {
            UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) row[c] -= lu[i * n + j] * x[j][c];
        }
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) x[i][c] = row[c];
    }
    for (int i = n - 1; i >= 0; i--) {
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) row[c] = x[i][c];
        for (int j = n - 1; j > i; j--) {
            UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) row[c] -= lu[i * n + j] * x[j][c];
        }
        UNROLL_ROW for (int c = 0; c < N_VARIABLES; c++) x[i][c] = row[c] * lu[i * n + i];
    }
}

/* Which columns of a row of sensitivities can be nonzero. For a small model these sets are known
 * at compile time, and the products with zeros vanish from the code. A large one only leaves out
 * the columns of variables that nothing depends on, such as end products. */
typedef unsigned column_set;

INLINE bool has_column(column_set columns, int c) { return SMALL_MODEL ? columns >> c & 1 : !INERT[c]; }

INLINE column_set columns_of(int moving)
{
    const bool corrected = IMPLICIT || moving >= N_DIFFERENTIAL;
    return REACH[moving] | (unsigned)corrected << (SMALL_MODEL ? CORRECTION : 0);
}

/* The chain rule: row r of a sparse matrix times the sensitivities of a point. Those of the
 * inputs are unit vectors, and are not stored. */
INLINE column_set chain_row(pattern p, int r, const vec *values, vec (*moving)[N_COLUMNS], vec *out)
{
    column_set columns = 0;
    vec sum[N_COLUMNS];
    UNROLL_ROW for (int c = 0; c < N_COLUMNS; c++) sum[c] = splat(-0.0); /* -0 + x folds to x. */
    UNROLL for (int e = p.start[r]; e < p.split[r]; e++) {
        const int i = p.column[e];
        columns |= columns_of(i);
        UNROLL_ROW for (int c = 0; c < N_COLUMNS; c++)
            if (has_column(columns_of(i), c)) sum[c] += values[e] * moving[i][c];
    }
    UNROLL_ROW for (int c = 0; c < N_COLUMNS; c++) out[c] = sum[c];
    UNROLL for (int e = p.split[r]; e < p.start[r + 1]; e++) {
        out[p.column[e] - N_INTERNAL] += values[e];
        columns |= SMALL_MODEL ? 1u << (p.column[e] - N_INTERNAL) : 0;
    }
    return columns;
}

/* Adds row r of a sparse matrix, times a weight, to a gradient in the moving variables. */
INLINE void add_weighted_row(pattern p, int r, const vec *values, vec weight, vec *gradient)
{
    UNROLL for (int e = p.start[r]; e < p.split[r]; e++) gradient[p.column[e]] += weight * values[e];
}

/* Adds S' H S to an upper triangle, for a symmetric sparse H and the sensitivities S. `product`
 * is room for H S. */
INLINE void add_congruence(pattern p, const vec *restrict values, vec (*moving)[N_COLUMNS],
                           vec (*restrict product)[N_COLUMNS], vec (*restrict hessian)[N_COLUMNS])
{
    if (p.start[N_POINT] == 0) return;
    column_set columns[N_POINT];
    UNROLL for (int r = 0; r < N_POINT; r++)
        columns[r] = p.start[r] < p.start[r + 1] ? chain_row(p, r, values, moving, product[r]) : 0;

    UNROLL_ROW for (int a = 0; a < N_VARIABLES; a++) {
        vec sum[N_COLUMNS];
        UNROLL_ROW for (int c = a; c < N_COLUMNS; c++) sum[c] = hessian[a][c];
        UNROLL_MOVING for (int r = 0; r < N_MOVING; r++) {
            if (p.start[r] == p.start[r + 1] || !has_column(columns_of(r), a)) continue;
            const vec weight = moving[r][a];
            UNROLL_ROW for (int c = a; c < N_COLUMNS; c++)
                if (has_column(columns[r], c)) sum[c] += weight * product[r][c];
        }
        const int input = N_INTERNAL + a;
        if (a >= N_DIFFERENTIAL && p.start[input] < p.start[input + 1]) {
            UNROLL_ROW for (int c = a; c < N_COLUMNS; c++)
                if (has_column(columns[input], c)) sum[c] += product[input][c];
        }
        UNROLL_ROW for (int c = a; c < N_COLUMNS; c++) hessian[a][c] = sum[c];
    }
}
