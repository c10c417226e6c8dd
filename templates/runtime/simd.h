/* A `vec` holds one number for each of LANES consecutive nodes. With one lane it is a plain
 * double, and everything here is ISO C99. Define CODEGEN_LANES as 1, 2, 4 or 8 to choose. */

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "This solver detects NaN and infinity: remove -ffast-math and -ffinite-math-only."
#endif

#if defined(CODEGEN_LANES)
#define LANES CODEGEN_LANES
#if defined(__GNUC__)
#pragma GCC diagnostic ignored "-Wpsabi" /* Wider than the processor's: no vector leaves this file. */
#endif
#elif !defined(__GNUC__)
#define LANES 1
#elif defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#elif defined(__SSE2__) || defined(__aarch64__)
#define LANES 2
#else
#define LANES 1
#endif

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline, unused))
#define OUT_OF_LINE static __attribute__((noinline, unused))
#else
#define INLINE static inline
#define OUT_OF_LINE static
#endif

/* UNROLL turns the loops over a small model's tables into straight code. UNROLL_ROW does the
 * same for one dense row, so that its sums stay in registers, and UNROLL_MOVING for a column. */
#if defined(__clang__)
#pragma clang diagnostic ignored "-Wpass-failed"
#define UNROLL_FULLY _Pragma("clang loop unroll(full)")
#elif defined(__GNUC__) && __GNUC__ >= 8
#define UNROLL_FULLY _Pragma("GCC unroll 24")
#else
#define UNROLL_FULLY
#endif
#if SMALL_MODEL
#define UNROLL UNROLL_FULLY
#else
#define UNROLL
#endif
#if N_COLUMNS <= 24
#define UNROLL_ROW UNROLL_FULLY
#else
#define UNROLL_ROW
#endif

#if N_COLUMNS <= 16 && N_MOVING <= 24
#define UNROLL_MOVING UNROLL_FULLY
#else
#define UNROLL_MOVING
#endif

#if LANES > 1
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
#define LANE(v, l) (v)[l]
#define WHERE(comparison) ((mask)(comparison))
INLINE vec splat(double x) { return x - (vec){0}; }
INLINE vec choose(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE vec vabs(vec a) { return (vec)((mask)a & INT64_MAX); }
#else
typedef double vec;
typedef int mask;
#define LANE(v, l) (&(v))[l]
#define WHERE(comparison) (-(comparison))
INLINE vec splat(double x) { return x; }
INLINE vec choose(mask m, vec a, vec b) { return m ? a : b; }
INLINE vec vabs(vec a) { return fabs(a); }
#endif

#define ZERO splat(0.0)
#define ONE splat(1.0)

#if LANES == 4 && defined(__AVX__)
INLINE vec vmax(vec a, vec b) { return __builtin_ia32_maxpd256(a, b); }
INLINE vec vmin(vec a, vec b) { return __builtin_ia32_minpd256(a, b); }
INLINE bool any(mask m) { return __builtin_ia32_movmskpd256((vec)m) != 0; }
#else
/* Both give b where either is NaN. */
INLINE vec vmax(vec a, vec b) { return choose(WHERE(a > b), a, b); }
INLINE vec vmin(vec a, vec b) { return choose(WHERE(a < b), a, b); }
INLINE bool any(mask m)
{
    int64_t found = 0;
    for (int l = 0; l < LANES; l++) found |= LANE(m, l);
    return found != 0;
}
#endif

INLINE vec only(mask m, vec a) { return choose(m, a, ZERO); }
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double smaller(double a, double b) { return a < b ? a : b; }

INLINE double sum_of_lanes(vec a)
{
    double sum = LANE(a, 0);
    for (int l = 1; l < LANES; l++) sum += LANE(a, l);
    return sum;
}

INLINE double largest_lane(vec a)
{
    double largest = LANE(a, 0);
    for (int l = 1; l < LANES; l++) largest = larger(largest, LANE(a, l));
    return largest;
}

/* The values one node later, given the block that follows. */
INLINE vec from_next_node(vec a, vec following)
{
    vec shifted = a;
    UNROLL_FULLY for (int l = 0; l < LANES - 1; l++) LANE(shifted, l) = LANE(a, l + 1);
    LANE(shifted, LANES - 1) = LANE(following, 0);
    return shifted;
}

/* The values one node earlier, given the block that precedes. */
INLINE vec from_previous_node(vec a, vec preceding)
{
    vec shifted = a;
    UNROLL_FULLY for (int l = 1; l < LANES; l++) LANE(shifted, l) = LANE(a, l - 1);
    LANE(shifted, 0) = LANE(preceding, LANES - 1);
    return shifted;
}
