/* PIQP's C interface over StageQP's. */
#include "piqp_data.h"
#include "solve.h"

struct piqp_solver_handle {
    piqp_workspace workspace;
    piqp_result result;
    stand_in core;
    request wanted;
    int has_valid_settings, is_set_up, was_refused, has_solved;
    /* The result's vectors follow each other, from x on. */
    double *x, *y;
    size_t result_length;
    sides of_rows, of_variables;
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
        .eps_primal_inf = 1e-4,
        .eps_dual_inf = 1e-4,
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
    if (!own->has_valid_settings)
        return;
    own->core.tolerance = (tolerance){settings->eps_abs, settings->eps_rel};
    own->wanted = (request){{eps_abs, eps_rel}, INFINITY, settings->max_iter, settings->verbose != 0};
}

static void refuse(piqp_solver_handle *own, const char *cause) {
    print_refusal("PIQP", cause);
    own->was_refused = 1;
}

typedef struct {
    const double *c, *b, *h_l, *h_u, *x_l, *x_u;
} vectors;

static void take_vectors(stand_in *own, vectors given) {
    const double *limits[KINDS][2] = {{given.b, NULL}, {given.h_l, given.h_u}, {given.x_l, given.x_u}};
    const unsigned parts[KINDS] = {PART_B, PART_H, PART_BOX};
    copy(own->given.c, given.c, own->given.n);
    own->pending |= given.c ? PART_C : 0;
    for (int kind = 0; kind < KINDS; kind++) {
        for (int side = LOWER; side <= UPPER; side++) {
            copy(own->given.of[kind].sides[side], limits[kind][side], own->given.of[kind].count);
            own->pending |= limits[kind][side] ? parts[kind] : 0;
        }
    }
}

static void take_dense_data(piqp_solver_handle *own, const piqp_data_dense *data) {
    problem_copy *kept = &own->core.given;
    take_dense(&kept->P, data->P, 1);
    take_dense(&kept->of[EQUALITIES].matrix, data->A, 0);
    take_dense(&kept->of[INEQUALITIES].matrix, data->G, 0);
    own->core.pending |= (data->P ? PART_P : 0) | (data->A ? PART_A : 0) | (data->G ? PART_G : 0);
    take_vectors(&own->core, (vectors){data->c, data->b, data->h_l, data->h_u, data->x_l, data->x_u});
    own->was_refused = 0;
}

static void take_sparse_data(piqp_solver_handle *own, const piqp_data_sparse *data) {
    problem_copy *kept = &own->core.given;
    sparse_matrix *A = &kept->of[EQUALITIES].matrix, *G = &kept->of[INEQUALITIES].matrix;
    if (!fits(&kept->P, data->P, 1) || !fits(A, data->A, 0) || !fits(G, data->G, 0)) {
        refuse(own, "a matrix has the wrong size, a wrong index, or more entries than in the setup");
        return;
    }
    take_sparse(&kept->P, data->P, 1);
    take_sparse(A, data->A, 0);
    take_sparse(G, data->G, 0);
    own->core.pending |= (data->P ? PART_P : 0) | (data->A ? PART_A : 0) | (data->G ? PART_G : 0);
    take_vectors(&own->core, (vectors){data->c, data->b, data->h_l, data->h_u, data->x_l, data->x_u});
    own->was_refused = 0;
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

static int make_result(piqp_solver_handle *own, problem_size size) {
    own->result_length = 5 * size.n + size.p + 4 * size.m;
    own->x = new_array(own->result_length, sizeof(double));
    if (!own->x)
        return 0;
    own->y = own->x + size.n;
    double *next = own->y + size.p;
    for (int side = LOWER; side <= UPPER; side++, next += 2 * (size.m + size.n)) {
        own->of_rows.multipliers[side] = next;
        own->of_rows.slacks[side] = next + size.m;
        own->of_variables.multipliers[side] = next + 2 * size.m;
        own->of_variables.slacks[side] = next + 2 * size.m + size.n;
    }
    const sides rows = own->of_rows, variables = own->of_variables;
    own->result = (piqp_result){.x = own->x,
                                .y = own->y,
                                .z_l = rows.multipliers[LOWER],
                                .z_u = rows.multipliers[UPPER],
                                .z_bl = variables.multipliers[LOWER],
                                .z_bu = variables.multipliers[UPPER],
                                .s_l = rows.slacks[LOWER],
                                .s_u = rows.slacks[UPPER],
                                .s_bl = variables.slacks[LOWER],
                                .s_bu = variables.slacks[UPPER],
                                .info = own->result.info};
    return 1;
}

/* What a setup has to know before it reads the data. */
typedef struct {
    piqp_solver_info size;
    double of_P, of_A, of_G;
    int lacks_rows;
} outline;

/* Gives the caller a workspace even after a refusal, as PIQP does. Returns NULL unless the setup may go on. */
static piqp_solver_handle *begin_setup(piqp_workspace **workspace, outline given) {
    const piqp_solver_info info = given.size;
    piqp_solver_handle *own = calloc(1, sizeof *own);
    *workspace = own ? &own->workspace : NULL;
    if (!own)
        return NULL;
    own->workspace = (piqp_workspace){own, info, &own->result};
    own->has_valid_settings = 1;
    clear_info(&own->result.info);
    if (info.n < 1 || info.p < 0 || info.m < 0 || fmin(given.of_P, fmin(given.of_A, given.of_G)) < 0)
        refuse(own, "n must be positive, and no other size may be negative");
    else if (fmax(info.n, fmax(info.p, info.m)) > STAGEQP_MAX_DIMENSION ||
             fmax(given.of_P, fmax(given.of_A, given.of_G)) > STAGEQP_MAX_ENTRIES)
        refuse(own, "the problem is past STAGEQP_MAX_DIMENSION or STAGEQP_MAX_ENTRIES");
    else if (given.lacks_rows)
        refuse(own, "A, b or G is NULL, but the problem has such rows");
    if (own->was_refused)
        return NULL;
    const problem_size size = {(size_t)info.n,     (size_t)info.p,     (size_t)info.m,
                               (size_t)given.of_P, (size_t)given.of_A, (size_t)given.of_G};
    if (!make_stand_in(&own->core, size) || !make_result(own, size))
        refuse(own, "there is not enough memory");
    return own->was_refused ? NULL : own;
}

static void end_setup(piqp_solver_handle *own, const piqp_settings *settings, double started) {
    piqp_settings defaults;
    piqp_set_default_settings_dense(&defaults);
    piqp_update_settings(&own->workspace, settings ? settings : &defaults);
    own->is_set_up = !own->was_refused;
    if (own->is_set_up)
        prepare(&own->core);
    own->result.info.setup_time = seconds_now() - started;
}

void piqp_setup_dense(piqp_workspace **workspace, const piqp_data_dense *data, const piqp_settings *settings) {
    const double started = seconds_now(), n = data->n;
    const int lacks_rows = (data->p && !(data->A && data->b)) || (data->m && !data->G);
    const outline given = {{1, data->n, data->p, data->m}, n * (n + 1) / 2, n * data->p, n * data->m, lacks_rows};
    piqp_solver_handle *own = begin_setup(workspace, given);
    if (!own)
        return;
    take_full_pattern(&own->core.given.P, 1);
    take_full_pattern(&own->core.given.of[EQUALITIES].matrix, 0);
    take_full_pattern(&own->core.given.of[INEQUALITIES].matrix, 0);
    take_dense_data(own, data);
    end_setup(own, settings, started);
}

static double entries_of(const piqp_csc *matrix) {
    return matrix && matrix->p && matrix->n >= 0 ? matrix->p[matrix->n] : 0;
}

void piqp_setup_sparse(piqp_workspace **workspace, const piqp_data_sparse *data, const piqp_settings *settings) {
    const double started = seconds_now();
    const int lacks_rows = (data->p && !(data->A && data->b)) || (data->m && !data->G);
    const outline given = {
        {0, data->n, data->p, data->m}, entries_of(data->P), entries_of(data->A), entries_of(data->G), lacks_rows};
    piqp_solver_handle *own = begin_setup(workspace, given);
    if (!own)
        return;
    take_sparse_data(own, data);
    end_setup(own, settings, started);
}

static int may_update(piqp_workspace *workspace, int is_dense) {
    if (!workspace)
        return 0;
    piqp_solver_handle *own = workspace->solver_handle;
    if (!own->is_set_up)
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
    take_dense_data(workspace->solver_handle,
                    &(piqp_data_dense){size.n, size.p, size.m, P, c, A, b, G, h_l, h_u, x_l, x_u});
    workspace->solver_handle->update_time += seconds_now() - started;
}

void piqp_update_sparse(piqp_workspace *workspace, piqp_csc *P, piqp_float *c, piqp_csc *A, piqp_float *b, piqp_csc *G,
                        piqp_float *h_l, piqp_float *h_u, piqp_float *x_l, piqp_float *x_u) {
    if (!may_update(workspace, 0))
        return;
    const double started = seconds_now();
    const piqp_solver_info size = workspace->solver_info;
    take_sparse_data(workspace->solver_handle,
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

static void report_vectors(piqp_solver_handle *own, answer found) {
    const problem_copy *given = &own->core.given;
    if (!found.x) {
        fill(own->x, own->result_length, NAN);
        return;
    }
    copy(own->x, found.x, given->n);
    copy(own->y, found.y, given->of[EQUALITIES].count);
    multiply(&given->of[INEQUALITIES].matrix, found.x, own->of_rows.slacks[LOWER]);
    report_sides(&own->of_rows, &given->of[INEQUALITIES], own->of_rows.slacks[LOWER], found.z);
    report_sides(&own->of_variables, &given->of[BOUNDS], found.x, found.z_box);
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

    const double started = seconds_now();
    prepare(&own->core);
    const answer found = solve_prepared(&own->core, own->wanted);
    if (own->core.found.kind > LIMITS_CROSS)
        print_refusal("PIQP", own->core.found.cause);
    report_vectors(own, found);
    info->status = own->core.found.kind >= NOT_FINITE ? PIQP_UNSOLVED : status_of(found.status);
    info->iter = (piqp_int)found.iterations;
    info->primal_res = found.primal_residual;
    info->dual_res = found.dual_residual;
    info->primal_obj = found.objective;
    info->dual_obj = isfinite(found.objective) ? found.objective - found.duality_gap : found.objective;
    info->duality_gap = found.duality_gap;
    info->update_time = own->update_time;
    info->solve_time = seconds_now() - started;
    info->kkt_factor_time = found.x ? own->core.result->factor_time : 0;
    info->kkt_solve_time = found.x ? own->core.result->substitution_time : 0;
    info->run_time = (own->has_solved ? 0 : info->setup_time) + info->update_time + info->solve_time;
    own->update_time = 0;
    own->has_solved = 1;
    return info->status;
}

void piqp_cleanup(piqp_workspace *workspace) {
    if (!workspace)
        return;
    piqp_solver_handle *own = workspace->solver_handle;
    free_stand_in(&own->core);
    free(own->x);
    free(own);
}
