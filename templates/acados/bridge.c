/* The calls into acados. Its own feedback phase prints when a QP fails, and its reset allocates
 * and prints, so the QP solver is called directly and memory is restored from a copy. */

#include "bridge.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include OCP_HEADER
#include "acados/ocp_nlp/ocp_nlp_dynamics_cont.h"
#include "acados/ocp_nlp/ocp_nlp_sqp_rti.h"
#include "acados/ocp_qp/ocp_qp_hpipm.h"
#include "blasfeo_d_aux.h"

#define PREPARATION_PHASE 1
#define NEWTON_TOLERANCE 1e-5
#define ROUNDING_ALLOWANCE 30

typedef OCP(solver_capsule) capsule;

static ocp_nlp_memory *memory_of(const ocp_bridge *ocp)
{
    const capsule *c = ocp->capsule;
    return ((ocp_nlp_sqp_rti_memory *)c->nlp_solver->mem)->nlp_mem;
}

static ocp_nlp_opts *options_of(const capsule *c) { return ((ocp_nlp_sqp_rti_opts *)c->nlp_opts)->nlp_opts; }

/* The solver's workspace follows its memory in one allocation. */
static size_t state_bytes(const capsule *c)
{
#if OCP_BUNDLED
    const size_t work = c->nlp_config->workspace_calculate_size(c->nlp_config, c->nlp_dims, c->nlp_opts);
#else
    const size_t work = c->nlp_config->workspace_calculate_size(c->nlp_config, c->nlp_dims, c->nlp_opts, c->nlp_in);
#endif
    return (size_t)((char *)c->nlp_solver->work - (char *)c->nlp_solver->mem) + work;
}

static void set_option(const capsule *c, const char *name, void *value)
{
    ocp_nlp_solver_opts_set(c->nlp_config, c->nlp_opts, name, value);
}

static ocp_node view_node(const ocp_bridge *ocp, int k)
{
    const ocp_nlp_memory *memory = memory_of(ocp);
    const ocp_nlp_out *at = ((capsule *)ocp->capsule)->nlp_out;
    const ocp_qp_in *qp = memory->qp_in;
    const ocp_qp_out *solution = memory->qp_out;
    const bool open = k < OCP_INTERVALS;
    return (ocp_node){
        .controls = qp->dim->nu[k], .boxes = qp->dim->nb[k], .limits = qp->dim->nb[k] + qp->dim->ng[k],
        .boxed = qp->idxb[k],
        .variables = at->ux[k].pa, .costate = open ? at->pi[k].pa : NULL, .dual = at->lam[k].pa,
        .guess = open ? memory->sim_guess[k].pa : NULL,
        .integrated = open ? memory->dyn_fun[k].pa : NULL,
        .gradient = qp->rqz[k].pa, .defect = open ? qp->b[k].pa : NULL,
        .shortfall = qp->d[k].pa, .counts = qp->d_mask[k].pa,
        .step = solution->ux[k].pa, .costate_step = open ? solution->pi[k].pa : NULL,
        .new_dual = solution->lam[k].pa,
    };
}

ocp_bridge *OCP(open)(void)
{
    ocp_bridge *ocp = calloc(1, sizeof *ocp);
    capsule *c = calloc(1, sizeof *c);
    if (!ocp || !c || OCP(acados_create)(c)) {
        free(ocp);
        free(c);
        return NULL;
    }
    ocp->capsule = c;
    set_option(c, "rti_phase", &(int){PREPARATION_PHASE});
    if (OCP(acados_update_qp_solver_cond_N)(c, OCP(settings).qp_stages) || !(ocp->initial_memory = malloc(state_bytes(c)))) {
        OCP(close)(ocp);
        return NULL;
    }
    memcpy(ocp->initial_memory, c->nlp_solver->mem, state_bytes(c));
    for (int k = 0; k <= OCP_INTERVALS; k++) ocp->nodes[k] = view_node(ocp, k);
    return ocp;
}

void OCP(close)(ocp_bridge *ocp)
{
    OCP(acados_free)(ocp->capsule);
    free(ocp->capsule);
    free(ocp->initial_memory);
    free(ocp);
}

void OCP(restore_memory)(ocp_bridge *ocp)
{
    const capsule *c = ocp->capsule;
    /* BLASFEO multiplies stale memory by zero, so NaN would outlive the solve that it arose in. */
    if (ocp->holds_nan) memcpy(c->nlp_solver->mem, ocp->initial_memory, state_bytes(c));
    ocp->holds_nan = false;
}

void OCP(set_parameters)(ocp_bridge *ocp, int node, double *values)
{
    OCP(acados_update_params)(ocp->capsule, node, values, OCP_PARAMETERS);
}

void OCP(linearize)(ocp_bridge *ocp, int newton_iterations)
{
    capsule *c = ocp->capsule;
    for (int k = 0; k < OCP_INTERVALS && OCP_IMPLICIT; k++) {
        sim_opts *integrator = ((ocp_nlp_dynamics_cont_opts *)options_of(c)->dynamics[k])->sim_solver;
        integrator->newton_iter = newton_iterations;
        integrator->newton_tol = NEWTON_TOLERANCE;
        memory_of(ocp)->set_sim_guess[k] = true;
    }
    OCP(acados_solve)(c);
}

double *OCP(entry)(ocp_bridge *ocp, int node, qp_matrix matrix, int variable, int column)
{
    const ocp_qp_in *qp = memory_of(ocp)->qp_in;
    struct blasfeo_dmat *all = matrix == TRANSITION ? qp->BAbt : matrix == HESSIAN ? qp->RSQrq : qp->DCt;
    return &BLASFEO_DMATEL(&all[node], variable, column);
}

static double gradient(const ocp_bridge *ocp, int node, int limit, int variable)
{
    const ocp_node *n = &ocp->nodes[node];
    if (limit < n->boxes) return n->boxed[limit] == variable;
    return BLASFEO_DMATEL(&memory_of(ocp)->qp_in->DCt[node], variable, limit - n->boxes);
}

void OCP(add_gradient)(ocp_bridge *ocp, int node, int limit, double weight)
{
    const ocp_node *n = &ocp->nodes[node];
    for (int i = 0; i < n->controls + OCP_STATES; i++) n->gradient[i] += weight * gradient(ocp, node, limit, i);
}

void OCP(add_curvature)(ocp_bridge *ocp, int node, int limit, double weight)
{
    struct blasfeo_dmat *hessian = &memory_of(ocp)->qp_in->RSQrq[node];
    const int size = ocp->nodes[node].controls + OCP_STATES;
    for (int i = 0; i < size; i++) {
        const double factor = weight * gradient(ocp, node, limit, i);
        for (int j = 0; j < size && factor != 0; j++)
            BLASFEO_DMATEL(hessian, i, j) += factor * gradient(ocp, node, limit, j);
    }
}

/* Not on the states that were added for acados. */
void OCP(add_damping)(ocp_bridge *ocp, double damping)
{
    for (int k = 0; k <= OCP_INTERVALS; k++)
        blasfeo_ddiare(ocp->nodes[k].controls + OCP_OWN_STATES, damping, &memory_of(ocp)->qp_in->RSQrq[k], 0, 0);
}

static bool solution_is_finite(const ocp_bridge *ocp)
{
    double sum = 0;
    for (const ocp_node *n = ocp->nodes; n <= ocp->nodes + OCP_INTERVALS; n++) {
        for (int i = 0; i < n->controls + OCP_STATES; i++) sum += n->step[i];
        for (int i = 0; i < OCP_STATES && n->costate_step; i++) sum += n->costate_step[i];
        for (int i = 0; i < 2 * n->limits; i++) sum += n->new_dual[i];
    }
    return isfinite(sum);
}

/* The status of HPIPM will not do: with no limit in force, it is success whatever the Hessian. */
static double qp_residual(const ocp_nlp_memory *memory)
{
    const ocp_qp_hpipm_memory *hpipm = memory->qp_solver_mem->solver_memory;
    const double *largest = hpipm->hpipm_workspace->res->res_max;
    return largest[0] + (hpipm->status == SUCCESS ? 0 : largest[1] + largest[2] + largest[3]);
}

qp_outcome OCP(solve_qp)(ocp_bridge *ocp, double tolerance, double barrier, int most_iterations)
{
    const capsule *c = ocp->capsule;
    static const char *const TOLERANCES[] = {"qp_tol_stat", "qp_tol_eq", "qp_tol_ineq", "qp_tol_comp"};
    for (int i = 0; i < 4; i++) set_option(c, TOLERANCES[i], &tolerance);
    set_option(c, "qp_mu0", &barrier);
    set_option(c, "qp_iter_max", &most_iterations);

    ocp_qp_xcond_solver_config *qp = c->nlp_config->qp_solver;
    ocp_nlp_memory *memory = memory_of(ocp);
    qp->evaluate(qp, c->nlp_dims->qp_solver, memory->qp_in, memory->qp_out,
                 options_of(c)->qp_solver_opts, memory->qp_solver_mem,
                 ((ocp_nlp_sqp_rti_workspace *)c->nlp_solver->work)->nlp_work->qp_work);
    if (solution_is_finite(ocp)) return qp_residual(memory) <= ROUNDING_ALLOWANCE * tolerance ? QP_SOLVED : QP_FAILED;
    ocp->holds_nan = true;
    return QP_NOT_FINITE;
}
