/* Moves a solution on by one interval, as the guess for the next sample. */

/* Moves `count` vecs of every block one node earlier, up to the node `last`. */
static void shift_nodes(solver *s, size_t offset, int count, int last)
{
    for (int index = 0; index < BLOCKS; index++) {
        block *b = &s->blocks[index];
        vec *own = (vec *)((char *)b + offset);
        const vec *next = (const vec *)((char *)(index + 1 < BLOCKS ? b + 1 : b) + offset);
        const mask moves = WHERE(b->node < (double)last);
        for (int i = 0; i < count; i++) own[i] = choose(moves, from_next_node(own[i], next[i]), own[i]);
    }
}

/* The interval to repeat. Where time matters, all events move, and it is the last. Otherwise the
 * approach to the end of the horizon stays where it is, and it is the one that changes least. */
static int repeated_interval(const solver *s)
{
    int best = INTERVALS - 1;
    double least = HUGE_VAL;
    for (const block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        const block *next = b + 1 < s->blocks + BLOCKS ? b + 1 : b;
        for (int i = 0; i < MODEL_PARAMETERS; i++)
            if (any(WHERE(b->p[i] != AT(s, 0, p[i])))) return INTERVALS - 1;
        vec change = ZERO;
        UNROLL for (int c = 0; c < N_VARIABLES; c++)
            change = vmax(change, vabs(from_next_node(b->now.v[c], next->now.v[c]) - b->now.v[c]));
        for (int l = 0; l < LANES && LANE(b->node, l) < INTERVALS; l++) {
            if (!(LANE(change, l) <= least)) continue;
            least = LANE(change, l);
            best = (int)LANE(b->node, l);
        }
    }
    return best;
}

static void shift_iterate(solver *s)
{
    const int last = INTERVALS - 1, repeated = DEPENDS_ON_TIME ? last : repeated_interval(s);
    shift_nodes(s, offsetof(block, now), (int)(sizeof(iterate) / sizeof(vec)), repeated);
    if (LATE_STEPS < STEPS && repeated >= EARLY_INTERVALS) { /* This interval gains steps. */
        for (int i = STAGES * LATE_STEPS * N_INTERNAL; i < N_UNKNOWNS; i++)
            AT(s, EARLY_INTERVALS - 1, now.w[i]) = AT(s, EARLY_INTERVALS - 1, now.w[i - N_INTERNAL]);
    }
    if (repeated < last) return;
    repeat_last_node(s);
    for (int i = 0; i < N_STATES; i++) AT(s, last, now.v[i]) = AT(s, INTERVALS, now.v[i]);
    for (int i = 0; i < N_UNKNOWNS; i++) AT(s, last, now.w[i]) = AT(s, INTERVALS, now.w[i]);
}
