/* The solver of OSQP 0.6's interface, and with the headers of 0.5 of that one. */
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
    return (options){given->eps_abs,      given->eps_rel,     given->time_limit,     given->max_iter,
                     given->verbose != 0, given->polish != 0, given->warm_start != 0};
}

static given_matrix matrix_of(const csc *given) {
    return (given_matrix){given->m, given->n, given->p, given->i, given->x};
}

/* The pattern with OSQP's indices, and the stand-in's own values. */
static csc *new_view(const csc *pattern, const sparse_matrix *kept) {
    csc *view = copy_csc_mat(pattern);
    if (view) {
        free(view->x);
        view->x = kept->values;
    }
    return view;
}

static void free_view(csc *view) {
    if (view)
        view->x = NULL;
    csc_spfree(view);
}

static verdict show_data(workspace *own, const OSQPData *data) {
    const size_t n = own->problem.n, m = own->problem.m;
    const problem_copy *kept = &own->problem.core.given;
    const constraints *rows = rows_of(&own->problem);
    OSQPWorkspace *work = &own->work;
    double **const of_variables[] = {&own->solution.x, &work->x, &work->delta_x};
    double **const of_rows[] = {&own->solution.y, &work->y, &work->delta_y};
    double **const of_admm[] = {&work->z,  &work->xz_tilde, &work->x_prev,    &work->z_prev,   &work->Ax,
                                &work->Px, &work->Aty,      &work->Atdelta_y, &work->Pdelta_x, &work->Adelta_x};
    const size_t pairs = sizeof of_variables / sizeof *of_variables;
    double *next = own->solution.x = new_array((pairs + 1) * (n + m), sizeof(double));
    own->data = (OSQPData){.n = data->n, .m = data->m, .q = kept->c, .l = rows->sides[LOWER], .u = rows->sides[UPPER]};
    own->data.P = new_view(data->P, &kept->P);
    own->data.A = new_view(data->A, &rows->matrix);
    if (!next || !own->data.P || !own->data.A)
        return NO_MEMORY;
    for (size_t k = 0; k < pairs; k++, next += n + m) {
        *of_variables[k] = next;
        *of_rows[k] = next + n;
    }
    for (size_t k = 0; k < sizeof of_admm / sizeof *of_admm; k++)
        *of_admm[k] = next;
    fill(next, n + m, NAN);
    return ACCEPTED;
}

static c_int make_workspace(OSQPWorkspace **workp, const OSQPData *data, const OSQPSettings *settings) {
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
    const given_problem given = {matrix_of(data->P), matrix_of(data->A), data->q, data->l, data->u};
    verdict found = set_up(&own->problem, given, options_of(settings));
    if (found == ACCEPTED)
        found = show_data(own, data);
    if (found != ACCEPTED) {
        osqp_cleanup(&own->work);
        return error_of(found);
    }
    own->info = (OSQPInfo){.rho_estimate = settings->rho, .setup_time = own->problem.setup_time};
    set_status(&own->info, STAGEQP_UNSOLVED);
    *workp = &own->work;
    return 0;
}

#ifdef STAGEQP_OSQP_05
OSQPWorkspace *osqp_setup(const OSQPData *data, OSQPSettings *settings) {
    OSQPWorkspace *work = NULL;
    if (!data || !data->P || data->P->n < 0 || data->P->m != data->P->n) {
        refuse("P must be n by n");
        return NULL;
    }
    if (check_matrix(matrix_of(data->P), 0))
        return NULL;
    OSQPData upper = *data;
    upper.P = csc_to_triu(data->P);
    if (upper.P)
        make_workspace(&work, &upper, settings);
    csc_spfree(upper.P);
    return work;
}
#else
c_int osqp_setup(OSQPWorkspace **workp, const OSQPData *data, const OSQPSettings *settings) {
    return workp ? make_workspace(workp, data, settings) : error_of(refuse("workp is NULL"));
}
#endif

c_int osqp_cleanup(OSQPWorkspace *work) {
    workspace *own = (workspace *)work;
    if (!own)
        return 0;
    free_stand_in(&own->problem.core);
    free_view(own->data.P);
    free_view(own->data.A);
    free(own->solution.x);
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
    set_status(&own->info, STAGEQP_UNSOLVED);
    if (!are_valid(options_of(work->settings)))
        return OSQP_SETTINGS_VALIDATION_ERROR;
    if (is_zero(work->x, n) && is_zero(work->y, m))
        stageqp_reset(own->problem.core.solver);
    const answer found = solve(&own->problem, options_of(work->settings));
    report(own->solution.x, found.x, n, has_point(found.status), OSQP_NAN);
    report(own->solution.y, found.z, m, has_point(found.status), OSQP_NAN);
    report(work->x, found.x, n, has_point(found.status), 0);
    report(work->y, found.z, m, has_point(found.status), 0);
    if (found.status == STAGEQP_DUAL_INFEASIBLE)
        copy(work->delta_x, found.x, n);
    if (found.status == STAGEQP_PRIMAL_INFEASIBLE)
        report(work->delta_y, found.z, m, found.z != NULL, OSQP_NAN);
    report_info(&own->problem, found, &own->info);
    own->info.pri_res = found.primal_residual;
    own->info.dua_res = found.dual_residual;
    return 0;
}

/* Limits that cross give 1. If only one side is new they are kept, so that the other can follow. */
static c_int update_vectors(OSQPWorkspace *work, const double *q, const double *l, const double *u) {
    workspace *own = (workspace *)work;
    if (!own)
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    const int is_crossed = would_cross(&own->problem, l, u);
    if (is_crossed && l && u)
        return error_of(refuse(CROSSED_LIMITS));
    take_vectors(&own->problem, q, l, u);
    set_status(&own->info, STAGEQP_UNSOLVED);
    return is_crossed;
}

c_int osqp_update_lin_cost(OSQPWorkspace *work, const c_float *q_new) {
    return update_vectors(work, q_new, NULL, NULL);
}

c_int osqp_update_bounds(OSQPWorkspace *work, const c_float *l_new, const c_float *u_new) {
    return update_vectors(work, NULL, l_new, u_new);
}

c_int osqp_update_lower_bound(OSQPWorkspace *work, const c_float *l_new) {
    return update_vectors(work, NULL, l_new, NULL);
}

c_int osqp_update_upper_bound(OSQPWorkspace *work, const c_float *u_new) {
    return update_vectors(work, NULL, NULL, u_new);
}

c_int osqp_update_P_A(OSQPWorkspace *work, const c_float *Px_new, const c_int *Px_new_idx, c_int P_new_n,
                      const c_float *Ax_new, const c_int *Ax_new_idx, c_int A_new_n) {
    workspace *own = (workspace *)work;
    if (!own)
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    const entry_changes of_P = {Px_new, Px_new_idx, Px_new_idx ? P_new_n : own->data.P->p[own->data.n]};
    const entry_changes of_A = {Ax_new, Ax_new_idx, Ax_new_idx ? A_new_n : own->data.A->p[own->data.n]};
    return update_matrices(&own->problem, of_P, of_A, &own->info);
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
    take_guess(&own->problem, x, y);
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
