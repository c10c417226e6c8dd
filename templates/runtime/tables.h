/* The types of the generated tables. */

#define SIZE(n) ((n) > 0 ? (n) : 1)

/* A sparse matrix whose columns are the entries of a point. Row r holds the nonzeros from
 * start[r]; those of moving variables come first, and those of inputs from split[r]. */
typedef struct {
    const int *start, *split, *column;
} pattern;

/* A cost or a limited quantity that counts at the nodes first to last. */
typedef struct {
    const char *name;
    int first, last;
    int move_of;   /* At node 0 it needs this control's previous value; or -1. */
    bool at_close; /* Evaluated where the node's interval ends. */
} term_info;

/* One side of a limit: sign * (value - bound) >= 0, or = 0. */
typedef struct {
    const char *name;
    int source; /* A stage variable, or N_VARIABLES plus the index of a general quantity. */
    int first, last, move_of;
    int owner; /* The user's limit that holds the bound at run time; or -1. */
    bool equality, at_close;
    double sign, bound, scale;
} row_info;
