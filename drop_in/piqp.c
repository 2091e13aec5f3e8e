/* PIQP's C interface over StageQP's. */
#include "piqp_data.h"

#include <float.h>

struct piqp_solver_handle {
    piqp_workspace workspace;
    piqp_result result;
    stageqp_solver *solver;
    int has_valid_settings, was_refused;
    /* Bounds that cross make a problem infeasible in PIQP, where StageQP refuses them. So they wait here. */
    int has_crossed_bounds;
    limits rows, variables;
    /* The upper triangle of P, and G for the slacks. A dense matrix has values only. */
    piqp_csc P, G;
    double update_time;
};

piqp_csc *piqp_csc_matrix(piqp_int m, piqp_int n, piqp_int nnz, piqp_int *p, piqp_int *i, piqp_float *x) {
    piqp_csc *matrix = malloc(sizeof *matrix);
    if (matrix)
        *matrix = (piqp_csc){m, n, nnz, p, i, x};
    return matrix;
}

void piqp_set_default_settings_dense(piqp_settings *settings) {
    *settings = (piqp_settings){
        .eps_abs = 1e-8,
        .eps_rel = 1e-9,
        .check_duality_gap = 1,
        .eps_duality_gap_abs = 1e-8,
        .eps_duality_gap_rel = 1e-9,
        .max_iter = 250,
        .rho_init = 1e-6,
        .delta_init = 1e-4,
        .infeasibility_threshold = 0.9,
        .reg_lower_limit = 1e-10,
        .reg_finetune_lower_limit = 1e-13,
        .reg_finetune_primal_update_threshold = 7,
        .reg_finetune_dual_update_threshold = 7,
        .max_factor_retires = 10,
        .preconditioner_iter = 10,
        .tau = 0.99,
        .kkt_solver = PIQP_DENSE_CHOLESKY,
        .iterative_refinement_eps_abs = 1e-12,
        .iterative_refinement_eps_rel = 1e-12,
        .iterative_refinement_max_iter = 10,
        .iterative_refinement_min_improvement_rate = 5,
        .iterative_refinement_static_regularization_eps = 1e-8,
        .iterative_refinement_static_regularization_rel = DBL_EPSILON * DBL_EPSILON,
    };
}

void piqp_set_default_settings_sparse(piqp_settings *settings) {
    piqp_set_default_settings_dense(settings);
    settings->kkt_solver = PIQP_SPARSE_LDLT;
}

void piqp_update_settings(piqp_workspace *workspace, const piqp_settings *settings) {
    if (!workspace || !settings)
        return;
    piqp_solver_handle *own = workspace->solver_handle;
    /* StageQP's two tolerances bound the gap too. */
    const int of_gap = settings->check_duality_gap;
    const double eps_abs = fmin(settings->eps_abs, of_gap ? settings->eps_duality_gap_abs : INFINITY);
    const double eps_rel = fmin(settings->eps_rel, of_gap ? settings->eps_duality_gap_rel : INFINITY);
    own->has_valid_settings =
        settings->eps_abs > 0 && eps_abs > 0 && settings->eps_rel >= 0 && eps_rel >= 0 && settings->max_iter > 0;
    if (!own->has_valid_settings || !own->solver)
        return;
    stageqp_set_double(own->solver, "eps_abs", fmin(eps_abs, DBL_MAX));
    stageqp_set_double(own->solver, "eps_rel", fmin(eps_rel, DBL_MAX));
    stageqp_set_int(own->solver, "max_iter", settings->max_iter);
    stageqp_set_int(own->solver, "verbose", settings->verbose != 0);
}

static void refuse(piqp_solver_handle *own, const char *cause) {
    print_refusal("PIQP", cause);
    own->was_refused = 1;
}

/* Sets `bounds` to what StageQP is to get of h_l, h_u, x_l and x_u. */
static void take_all_bounds(piqp_solver_handle *own, const double *bounds[4]) {
    if (!bounds[0] && !bounds[1] && !bounds[2] && !bounds[3])
        return;
    own->has_crossed_bounds = take_bounds(&own->rows, bounds[0], bounds[1]);
    own->has_crossed_bounds |= take_bounds(&own->variables, bounds[2], bounds[3]);
    for (int k = 0; k < 4; k++)
        bounds[k] = own->has_crossed_bounds ? NULL : (k < 2 ? own->rows : own->variables).bounds[k % 2];
}

/* These two set the solver up if there is none, and update it otherwise. */
static void hand_over_dense(piqp_solver_handle *own, const piqp_data_dense *data) {
    const size_t n = (size_t)data->n;
    const double *bounds[4] = {data->h_l, data->h_u, data->x_l, data->x_u};
    take_all_bounds(own, bounds);
    for (size_t row = 0; data->P && row < n; row++)
        copy(own->P.x + row * (n + 1), data->P + row * (n + 1), n - row);
    const stageqp_dense_data ours = {data->n,   data->p,   data->m,  STAGEQP_ROW_MAJOR, data->P ? own->P.x : NULL,
                                     data->c,   data->A,   data->b,  data->G,           bounds[0],
                                     bounds[1], bounds[2], bounds[3]};
    own->was_refused = 0;
    if (own->solver ? stageqp_update_dense(own->solver, &ours) : stageqp_setup_dense(&own->solver, &ours, NULL))
        refuse(own, stageqp_last_error());
    else
        copy(own->G.x, data->G, n * (size_t)data->m);
}

static void hand_over_sparse(piqp_solver_handle *own, const piqp_data_sparse *data) {
    if (data->P && !take_matrix(&own->P, data->P, 1)) {
        refuse(own, "P has the wrong size, a wrong index, or more entries than in the setup");
        return;
    }
    const double *bounds[4] = {data->h_l, data->h_u, data->x_l, data->x_u};
    take_all_bounds(own, bounds);
    stageqp_csc P, A, G;
    const stageqp_sparse_data ours = {data->n,   data->p,           data->m,   view(data->P ? &own->P : NULL, &P),
                                      data->c,   view(data->A, &A), data->b,   view(data->G, &G),
                                      bounds[0], bounds[1],         bounds[2], bounds[3]};
    own->was_refused = 0;
    if (own->solver ? stageqp_update_sparse(own->solver, &ours) : stageqp_setup_sparse(&own->solver, &ours, NULL))
        refuse(own, stageqp_last_error());
    else if (data->G)
        take_matrix(&own->G, data->G, 0);
}

static void clear_info(piqp_info *info) {
    *info = (piqp_info){.status = PIQP_UNSOLVED, .setup_time = info->setup_time};
    double *const unknown[] = {&info->rho,
                               &info->delta,
                               &info->mu,
                               &info->sigma,
                               &info->primal_step,
                               &info->dual_step,
                               &info->primal_res,
                               &info->primal_res_rel,
                               &info->dual_res,
                               &info->dual_res_rel,
                               &info->primal_res_reg,
                               &info->primal_res_reg_rel,
                               &info->dual_res_reg,
                               &info->dual_res_reg_rel,
                               &info->primal_prox_inf,
                               &info->dual_prox_inf,
                               &info->prev_primal_res,
                               &info->prev_dual_res,
                               &info->primal_obj,
                               &info->dual_obj,
                               &info->duality_gap,
                               &info->duality_gap_rel,
                               &info->reg_limit};
    for (size_t k = 0; k < sizeof unknown / sizeof *unknown; k++)
        *unknown[k] = NAN;
}

/* Gives the caller a workspace even after a refusal, as PIQP does. Returns NULL unless the setup may go on. */
static piqp_solver_handle *begin_setup(piqp_workspace **workspace, piqp_solver_info size, const double entries[2]) {
    piqp_solver_handle *own = calloc(1, sizeof *own);
    *workspace = own ? &own->workspace : NULL;
    if (!own)
        return NULL;
    own->workspace = (piqp_workspace){own, size, &own->result};
    own->has_valid_settings = 1;
    clear_info(&own->result.info);
    if (size.n < 1 || size.p < 0 || size.m < 0 || entries[0] < 0 || entries[1] < 0)
        refuse(own, "n must be positive, and no other size may be negative");
    else if (size.n > STAGEQP_MAX_DIMENSION || size.m > STAGEQP_MAX_DIMENSION ||
             fmax(entries[0], entries[1]) > STAGEQP_MAX_ENTRIES)
        refuse(own, "the problem is past STAGEQP_MAX_DIMENSION or STAGEQP_MAX_ENTRIES");
    else if (!make_limits(&own->rows, (size_t)size.m) || !make_limits(&own->variables, (size_t)size.n) ||
             !make_matrix(&own->P, size.n, size.n, (size_t)entries[0], size.is_dense) ||
             !make_matrix(&own->G, size.m, size.n, (size_t)entries[1], size.is_dense))
        refuse(own, "there is not enough memory");
    return own->was_refused ? NULL : own;
}

static void end_setup(piqp_solver_handle *own, const piqp_settings *settings) {
    piqp_settings defaults;
    piqp_set_default_settings_dense(&defaults);
    piqp_update_settings(&own->workspace, settings ? settings : &defaults);
    if (!own->solver)
        return;
    const stageqp_result *ours = stageqp_get_result(own->solver);
    const limits *rows = &own->rows, *variables = &own->variables;
    own->result = (piqp_result){ours->x,
                                ours->y,
                                rows->multipliers[0],
                                rows->multipliers[1],
                                variables->multipliers[0],
                                variables->multipliers[1],
                                rows->slacks[0],
                                rows->slacks[1],
                                variables->slacks[0],
                                variables->slacks[1],
                                own->result.info};
    own->result.info.setup_time = ours->setup_time;
}

void piqp_setup_dense(piqp_workspace **workspace, const piqp_data_dense *data, const piqp_settings *settings) {
    const double entries[] = {(double)data->n * data->n, (double)data->m * data->n};
    piqp_solver_handle *own = begin_setup(workspace, (piqp_solver_info){1, data->n, data->p, data->m}, entries);
    if (!own)
        return;
    hand_over_dense(own, data);
    end_setup(own, settings);
}

static double count_entries(const piqp_csc *matrix) {
    return matrix && matrix->p && matrix->n >= 0 ? matrix->p[matrix->n] : 0;
}

void piqp_setup_sparse(piqp_workspace **workspace, const piqp_data_sparse *data, const piqp_settings *settings) {
    const double entries[] = {count_entries(data->P), count_entries(data->G)};
    piqp_solver_handle *own = begin_setup(workspace, (piqp_solver_info){0, data->n, data->p, data->m}, entries);
    if (!own)
        return;
    hand_over_sparse(own, data);
    end_setup(own, settings);
}

static int may_update(piqp_workspace *workspace, int is_dense) {
    if (!workspace)
        return 0;
    piqp_solver_handle *own = workspace->solver_handle;
    if (!own->solver)
        refuse(own, "the setup has failed, so there is nothing to update");
    else if (workspace->solver_info.is_dense != is_dense)
        refuse(own, "the update is not of the setup's kind, dense or sparse");
    else
        return 1;
    return 0;
}

void piqp_update_dense(piqp_workspace *workspace, piqp_float *P, piqp_float *c, piqp_float *A, piqp_float *b,
                       piqp_float *G, piqp_float *h_l, piqp_float *h_u, piqp_float *x_l, piqp_float *x_u) {
    if (!may_update(workspace, 1))
        return;
    const double started = seconds_now();
    const piqp_solver_info size = workspace->solver_info;
    hand_over_dense(workspace->solver_handle,
                    &(piqp_data_dense){size.n, size.p, size.m, P, c, A, b, G, h_l, h_u, x_l, x_u});
    workspace->solver_handle->update_time += seconds_now() - started;
}

void piqp_update_sparse(piqp_workspace *workspace, piqp_csc *P, piqp_float *c, piqp_csc *A, piqp_float *b, piqp_csc *G,
                        piqp_float *h_l, piqp_float *h_u, piqp_float *x_l, piqp_float *x_u) {
    if (!may_update(workspace, 0))
        return;
    const double started = seconds_now();
    const piqp_solver_info size = workspace->solver_info;
    hand_over_sparse(workspace->solver_handle,
                     &(piqp_data_sparse){size.n, size.p, size.m, P, c, A, b, G, h_l, h_u, x_l, x_u});
    workspace->solver_handle->update_time += seconds_now() - started;
}

static piqp_status status_of(stageqp_status status) {
    switch (status) {
    case STAGEQP_SOLVED:
        return PIQP_SOLVED;
    case STAGEQP_PRIMAL_INFEASIBLE:
        return PIQP_PRIMAL_INFEASIBLE;
    case STAGEQP_DUAL_INFEASIBLE:
        return PIQP_DUAL_INFEASIBLE;
    case STAGEQP_ITERATION_LIMIT:
        return PIQP_MAX_ITER_REACHED;
    default:
        return PIQP_NUMERICS;
    }
}

piqp_status piqp_solve(piqp_workspace *workspace) {
    if (!workspace)
        return PIQP_UNSOLVED;
    piqp_solver_handle *own = workspace->solver_handle;
    piqp_info *info = &own->result.info;
    clear_info(info);
    if (own->was_refused)
        return info->status;
    if (!own->has_valid_settings)
        return info->status = PIQP_INVALID_SETTINGS;
    if (own->has_crossed_bounds)
        return info->status = PIQP_PRIMAL_INFEASIBLE;

    const int is_first = stageqp_get_result(own->solver)->status == STAGEQP_UNSOLVED;
    info->status = status_of(stageqp_solve(own->solver));
    const stageqp_result *ours = stageqp_get_result(own->solver);
    multiply(&own->G, ours->x, own->rows.slacks[0]);
    report_limits(&own->rows, own->rows.slacks[0], ours->z);
    report_limits(&own->variables, ours->x, ours->z_box);
    info->iter = ours->iterations;
    info->primal_res = ours->primal_residual;
    info->dual_res = ours->dual_residual;
    info->primal_obj = ours->objective;
    info->dual_obj = isfinite(ours->objective) ? ours->objective - ours->duality_gap : ours->objective;
    info->duality_gap = ours->duality_gap;
    info->update_time = own->update_time;
    info->solve_time = ours->solve_time;
    info->kkt_factor_time = ours->factor_time;
    info->kkt_solve_time = ours->substitution_time;
    info->run_time = (is_first ? info->setup_time : 0) + info->update_time + info->solve_time;
    own->update_time = 0;
    return info->status;
}

void piqp_cleanup(piqp_workspace *workspace) {
    if (!workspace)
        return;
    piqp_solver_handle *own = workspace->solver_handle;
    void *const arrays[] = {
        own->rows.bounds[0], own->variables.bounds[0], own->P.p, own->P.i, own->P.x, own->G.p, own->G.i, own->G.x};
    for (size_t k = 0; k < sizeof arrays / sizeof *arrays; k++)
        free(arrays[k]);
    stageqp_free(own->solver);
    free(own);
}
