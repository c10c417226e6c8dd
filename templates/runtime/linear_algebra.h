/* The linear algebra of a stage, on all lanes at once. */

INLINE void factor(int n, vec *restrict a);
INLINE bool has_infinite_pivot(int n, const vec *lu);
INLINE vec determinant_sign(int n, const vec *lu);
INLINE void solve_vector(int n, const vec *restrict lu, vec *restrict x);
INLINE void solve_transposed(int n, const vec *restrict lu, vec *restrict x);
INLINE void solve_columns(int n, const vec *restrict lu, vec (*restrict x)[N_COLUMNS]);
