/* The solver of OSQP 0.6's interface. */
#include "osqp_problem.h"

#include <auxil.h>

/* The caller's pointer is to the first member. */
typedef struct {
    OSQPWorkspace work;
    OSQPData data;
    OSQPSettings settings;
    OSQPSolution solution;
    OSQPInfo info;
    problem problem;
    /* While they do, StageQP holds the last bounds that did not. */
    int has_crossed_bounds;
} workspace;

const char *OSQP_ERROR_MESSAGE[] = {
    "The data were refused.",
    "The settings were refused.",
    "The linear solver could not be loaded.",
    "The linear solver could not be set up.",
    "The cost is not convex.",
    "There is not enough memory.",
    "The solver has not been set up.",
};
const char *LINSYS_SOLVER_NAME[] = {"qdldl", "mkl pardiso"};

const char *osqp_version(void) { return OSQP_VERSION; }

void osqp_set_default_settings(OSQPSettings *settings) {
    *settings = (OSQPSettings){
        .eps_abs = EPS_ABS,
        .eps_rel = EPS_REL,
        .max_iter = MAX_ITER,
        .polish = POLISH,
        .time_limit = TIME_LIMIT,
        .verbose = VERBOSE,
        .warm_start = WARM_START,
        .adaptive_rho = ADAPTIVE_RHO,
        .adaptive_rho_fraction = ADAPTIVE_RHO_FRACTION,
        .adaptive_rho_interval = ADAPTIVE_RHO_INTERVAL,
        .adaptive_rho_tolerance = ADAPTIVE_RHO_TOLERANCE,
        .alpha = ALPHA,
        .check_termination = CHECK_TERMINATION,
        .delta = DELTA,
        .eps_dual_inf = EPS_DUAL_INF,
        .eps_prim_inf = EPS_PRIM_INF,
        .linsys_solver = LINSYS_SOLVER,
        .polish_refine_iter = POLISH_REFINE_ITER,
        .rho = RHO,
        .scaled_termination = SCALED_TERMINATION,
        .scaling = SCALING,
        .sigma = SIGMA,
    };
}

OSQPSettings *copy_settings(const OSQPSettings *settings) {
    OSQPSettings *twin = malloc(sizeof *twin);
    if (twin)
        *twin = *settings;
    return twin;
}

static options options_of(const OSQPSettings *given) {
    const double time_limit = given->time_limit == 0 ? INFINITY : given->time_limit;
    return (options){given->eps_abs,     given->eps_rel,        time_limit, given->max_iter, given->verbose != 0,
                     given->polish != 0, given->warm_start != 0};
}

static given_matrix matrix_of(const csc *given) {
    return (given_matrix){given->m, given->n, given->p, given->i, given->x};
}

static verdict copy_data(workspace *own, const OSQPData *data) {
    const size_t n = own->problem.n, m = own->problem.m;
    OSQPWorkspace *work = &own->work;
    double **const of_variables[] = {&own->data.q, &own->solution.x, &work->x, &work->delta_x};
    double **const of_rows[] = {&own->data.l, &own->data.u, &own->solution.y, &work->y, &work->delta_y};
    double **const of_admm[] = {&work->z,  &work->xz_tilde, &work->x_prev,    &work->z_prev,   &work->Ax,
                                &work->Px, &work->Aty,      &work->Atdelta_y, &work->Pdelta_x, &work->Adelta_x};
    const size_t short_ones = sizeof of_variables / sizeof *of_variables, long_ones = sizeof of_rows / sizeof *of_rows;
    double *next = new_array((short_ones + 1) * n + (long_ones + 1) * m, sizeof(double));
    own->data = (OSQPData){data->n, data->m, copy_csc_mat(data->P), copy_csc_mat(data->A), next, NULL, NULL};
    if (!next || !own->data.P || !own->data.A)
        return NO_MEMORY;
    for (size_t k = 0; k < short_ones; k++)
        *of_variables[k] = next + k * n;
    next += short_ones * n;
    for (size_t k = 0; k < long_ones; k++)
        *of_rows[k] = next + k * m;
    next += long_ones * m;
    for (size_t k = 0; k < sizeof of_admm / sizeof *of_admm; k++)
        *of_admm[k] = next;
    fill(next, n + m, NAN);
    copy(own->data.q, data->q, n);
    copy(own->data.l, data->l, m);
    copy(own->data.u, data->u, m);
    return ACCEPTED;
}

c_int osqp_setup(OSQPWorkspace **workp, const OSQPData *data, const OSQPSettings *settings) {
    if (!workp)
        return error_of(refuse("workp is NULL"));
    *workp = NULL;
    if (!data || !data->P || !data->A || data->P->n != data->n || data->A->m != data->m)
        return error_of(refuse("P must be n by n, and A must be m by n"));
    if (!settings || !are_valid(options_of(settings)))
        return OSQP_SETTINGS_VALIDATION_ERROR;
    workspace *own = calloc(1, sizeof *own);
    if (!own)
        return OSQP_MEM_ALLOC_ERROR;
    own->work =
        (OSQPWorkspace){.data = &own->data, .settings = &own->settings, .solution = &own->solution, .info = &own->info};
    own->settings = *settings;
    verdict found = set_up(&own->problem, matrix_of(data->P), data->q, matrix_of(data->A), data->l, data->u);
    if (found == ACCEPTED)
        found = copy_data(own, data);
    if (found != ACCEPTED) {
        osqp_cleanup(&own->work);
        return error_of(found);
    }
    apply(&own->problem, options_of(settings));
    own->info = (OSQPInfo){.rho_estimate = settings->rho, .setup_time = own->problem.setup_time};
    set_status(&own->info, STAGEQP_UNSOLVED);
    *workp = &own->work;
    return 0;
}

c_int osqp_cleanup(OSQPWorkspace *work) {
    workspace *own = (workspace *)work;
    if (!own)
        return 0;
    release(&own->problem);
    csc_spfree(own->data.P);
    csc_spfree(own->data.A);
    free(own->data.q);
    free(own);
    return 0;
}

static int is_zero(const double *values, size_t count) {
    for (size_t k = 0; k < count; k++)
        if (values[k] != 0)
            return 0;
    return 1;
}

void cold_start(OSQPWorkspace *work) {
    fill(work->x, (size_t)work->data->n, 0);
    fill(work->y, (size_t)work->data->m, 0);
}

c_int osqp_solve(OSQPWorkspace *work) {
    workspace *own = (workspace *)work;
    if (!own)
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    const size_t n = own->problem.n, m = own->problem.m;
    const stageqp_result *result = own->problem.result;
    int polish_status = 0;
    set_status(&own->info, STAGEQP_UNSOLVED);
    if (!are_valid(options_of(work->settings)))
        return OSQP_SETTINGS_VALIDATION_ERROR;
    if (is_zero(work->x, n) && is_zero(work->y, m))
        stageqp_reset(own->problem.solver);
    const stageqp_status status = own->has_crossed_bounds
                                      ? STAGEQP_PRIMAL_INFEASIBLE
                                      : solve(&own->problem, options_of(work->settings), &polish_status);
    report(own->solution.x, result->x, n, has_point(status), OSQP_NAN);
    report(own->solution.y, result->z, m, has_point(status), OSQP_NAN);
    report(work->x, result->x, n, has_point(status), 0);
    report(work->y, result->z, m, has_point(status), 0);
    if (status == STAGEQP_DUAL_INFEASIBLE)
        copy(work->delta_x, result->x, n);
    if (status == STAGEQP_PRIMAL_INFEASIBLE)
        report(work->delta_y, result->z, m, !own->has_crossed_bounds, OSQP_NAN);
    report_info(&own->problem, status, polish_status, &own->info);
    if (own->has_crossed_bounds)
        own->info.obj_val = OSQP_INFTY;
    own->info.pri_res = result->primal_residual;
    own->info.dua_res = result->dual_residual;
    return 0;
}

static c_int take_vectors(OSQPWorkspace *work, const double *q, const double *l, const double *u) {
    workspace *own = (workspace *)work;
    if (!own)
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    if (update_vectors(&own->problem, q, l, u))
        return 1;
    copy(own->data.q, q, own->problem.n);
    copy(own->data.l, l, own->problem.m);
    copy(own->data.u, u, own->problem.m);
    own->has_crossed_bounds &= !(l && u);
    set_status(&own->info, STAGEQP_UNSOLVED);
    return 0;
}

/* The side that is not new is the workspace's own array. */
static c_int take_one_side(OSQPWorkspace *work, const double *l, const double *u) {
    workspace *own = (workspace *)work;
    int any_cross = 0;
    if (!l || !u)
        return error_of(refuse("the new bounds are NULL"));
    for (size_t k = 0; k < own->problem.m; k++)
        any_cross |= l[k] > u[k];
    if (!any_cross)
        return take_vectors(work, NULL, l, u);
    copy(own->data.l, l, own->problem.m);
    copy(own->data.u, u, own->problem.m);
    own->has_crossed_bounds = 1;
    set_status(&own->info, STAGEQP_UNSOLVED);
    return 1;
}

c_int osqp_update_lin_cost(OSQPWorkspace *work, const c_float *q_new) { return take_vectors(work, q_new, NULL, NULL); }

c_int osqp_update_bounds(OSQPWorkspace *work, const c_float *l_new, const c_float *u_new) {
    return take_vectors(work, NULL, l_new, u_new);
}

c_int osqp_update_lower_bound(OSQPWorkspace *work, const c_float *l_new) {
    return work ? take_one_side(work, l_new, work->data->u) : OSQP_WORKSPACE_NOT_INIT_ERROR;
}

c_int osqp_update_upper_bound(OSQPWorkspace *work, const c_float *u_new) {
    return work ? take_one_side(work, work->data->l, u_new) : OSQP_WORKSPACE_NOT_INIT_ERROR;
}

c_int osqp_update_P_A(OSQPWorkspace *work, const c_float *Px_new, const c_int *Px_new_idx, c_int P_new_n,
                      const c_float *Ax_new, const c_int *Ax_new_idx, c_int A_new_n) {
    workspace *own = (workspace *)work;
    if (!own)
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    const entry_changes of_P = {Px_new, Px_new_idx, Px_new_idx ? P_new_n : (c_int)count_entries(&own->problem.P)};
    const entry_changes of_A = {Ax_new, Ax_new_idx, Ax_new_idx ? A_new_n : (c_int)count_entries(&own->problem.A)};
    const c_int error = update_matrices(&own->problem, of_P, of_A);
    if (error)
        return error;
    make_changes(own->data.P->x, of_P);
    make_changes(own->data.A->x, of_A);
    set_status(&own->info, STAGEQP_UNSOLVED);
    return 0;
}

c_int osqp_update_P(OSQPWorkspace *work, const c_float *Px_new, const c_int *Px_new_idx, c_int P_new_n) {
    return osqp_update_P_A(work, Px_new, Px_new_idx, P_new_n, NULL, NULL, 0);
}

c_int osqp_update_A(OSQPWorkspace *work, const c_float *Ax_new, const c_int *Ax_new_idx, c_int A_new_n) {
    if (!work)
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    return osqp_update_P_A(work, NULL, NULL, 0, Ax_new, Ax_new_idx, A_new_n) != 0;
}

c_int osqp_warm_start(OSQPWorkspace *work, const c_float *x, const c_float *y) {
    workspace *own = (workspace *)work;
    if (!own)
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    if (verdict_of(stageqp_warm_start(own->problem.solver, x, NULL, y, NULL)))
        return 1;
    copy(work->x, x, own->problem.n);
    copy(work->y, y, own->problem.m);
    work->settings->warm_start = 1;
    return 0;
}

c_int osqp_warm_start_x(OSQPWorkspace *work, const c_float *x) { return osqp_warm_start(work, x, NULL); }

c_int osqp_warm_start_y(OSQPWorkspace *work, const c_float *y) { return osqp_warm_start(work, NULL, y); }

#define DEFINE_SETTER(name, type, is_allowed)                                                                          \
    c_int osqp_update_##name(OSQPWorkspace *work, type value) {                                                        \
        if (!work)                                                                                                     \
            return OSQP_WORKSPACE_NOT_INIT_ERROR;                                                                      \
        if (!(is_allowed))                                                                                             \
            return error_of(refuse(#name " needs " #is_allowed));                                                      \
        work->settings->name = value;                                                                                  \
        return 0;                                                                                                      \
    }

DEFINE_SETTER(eps_abs, c_float, value >= 0)
DEFINE_SETTER(eps_rel, c_float, value >= 0)
DEFINE_SETTER(max_iter, c_int, value > 0)
DEFINE_SETTER(polish, c_int, value == 0 || value == 1)
DEFINE_SETTER(time_limit, c_float, value >= 0)
DEFINE_SETTER(verbose, c_int, value == 0 || value == 1)
DEFINE_SETTER(warm_start, c_int, value == 0 || value == 1)
DEFINE_SETTER(alpha, c_float, value > 0 && value < 2)
DEFINE_SETTER(check_termination, c_int, value >= 0)
DEFINE_SETTER(delta, c_float, value > 0)
DEFINE_SETTER(eps_dual_inf, c_float, value >= 0)
DEFINE_SETTER(eps_prim_inf, c_float, value >= 0)
DEFINE_SETTER(polish_refine_iter, c_int, value >= 0)
DEFINE_SETTER(rho, c_float, value > 0)
DEFINE_SETTER(scaled_termination, c_int, value == 0 || value == 1)
