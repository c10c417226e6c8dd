/* The integrator steps of each interval. They lie in one pool, block after block. */

INLINE vec stage_clock(const mesh_step *step, double share) { return step->start + step->length * share; }

/* Gives the blocks their nodes, and the mesh that the build chose for the default case. */
static void lay_out_grid(solver *s)
{
    const mesh_info *mesh = MESH, *end = MESH + sizeof MESH / sizeof *MESH;
    for (int k = 0; k < BLOCKS * LANES; k++) {
        const int node = k < INTERVALS ? k : INTERVALS;
        if (mesh + 1 < end && k == mesh[1].first) mesh++;
        double total = 0;
        for (int j = 0; j < mesh->steps; j++) total = total * mesh->ratio + 1;
        AT(s, k, node) = k;
        AT(s, k, clock) = NODE_CLOCK(node);
        AT(s, k, length) = k < INTERVALS ? NODE_CLOCK(node + 1) - NODE_CLOCK(node) : 0;
        AT(s, k, default_steps) = k < INTERVALS ? mesh->steps : 0;
        AT(s, k, default_ratio) = mesh->ratio;
        AT(s, k, default_share) = 1 / total;
    }
}

static void use_default_mesh(solver *s)
{
    int used = 0;
    for (block *b = s->blocks; b < s->blocks + BLOCKS; b++) {
        vec start = b->clock, length = b->length * b->default_share;
        b->first_step = used;
        for (b->steps = 0; any(WHERE(b->default_steps > (double)b->steps)); b->steps++, length *= b->default_ratio) {
            mesh_step *step = &s->pool[used++];
            step->start = start;
            step->length = only(WHERE(b->default_steps > (double)b->steps), length);
            start += step->length;
        }
    }
}
