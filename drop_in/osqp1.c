/* The solver of OSQP 1.0's interface. */
#include "osqp_problem.h"

struct OSQPWorkspace_ {
    OSQPSolver solver;
    OSQPSettings settings;
    OSQPSolution solution;
    OSQPInfo info;
    problem problem;
    /* Whether `solution` holds a certificate. */
    int has_certificate;
    /* The gradient by q, l and u, once it has been computed. */
    double *by_q, *by_l, *by_u;
    int has_gradient;
};

const char *OSQP_STATUS_MESSAGE[] = {
    [0] = "",
    [OSQP_SOLVED] = "solved",
    [OSQP_SOLVED_INACCURATE] = "solved inaccurate",
    [OSQP_PRIMAL_INFEASIBLE] = "primal infeasible",
    [OSQP_PRIMAL_INFEASIBLE_INACCURATE] = "primal infeasible inaccurate",
    [OSQP_DUAL_INFEASIBLE] = "dual infeasible",
    [OSQP_DUAL_INFEASIBLE_INACCURATE] = "dual infeasible inaccurate",
    [OSQP_MAX_ITER_REACHED] = "maximum iterations reached",
    [OSQP_TIME_LIMIT_REACHED] = "run time limit reached",
    [OSQP_NON_CVX] = "problem non convex",
    [OSQP_SIGINT] = "interrupted",
    [OSQP_UNSOLVED] = "unsolved",
};

const char *OSQP_ERROR_MESSAGE[] = {
    "The data were refused.",
    "The settings were refused.",
    "The linear solver could not be set up.",
    "The cost is not convex.",
    "There is not enough memory.",
    "The solver has not been set up.",
    "The linear algebra could not be loaded.",
    "A file could not be opened.",
    "The options for generated code were refused.",
    "What this call needs has not been computed.",
    "StageQP does not offer this function.",
    "There is no such error.",
};

const char *osqp_error_message(OSQPInt error_flag) {
    if (error_flag == OSQP_NO_ERROR)
        return "There is no error.";
    return OSQP_ERROR_MESSAGE[(error_flag > 0 && error_flag < OSQP_LAST_ERROR_PLACE ? error_flag
                                                                                    : OSQP_LAST_ERROR_PLACE) -
                              1];
}

const char *osqp_version(void) { return "1.0.0"; }

OSQPInt osqp_capabilities(void) {
    return OSQP_CAPABILITY_DIRECT_SOLVER | OSQP_CAPABILITY_UPDATE_MATRICES | OSQP_CAPABILITY_DERIVATIVES;
}

void osqp_set_default_settings(OSQPSettings *settings) {
    if (!settings)
        return;
    *settings = (OSQPSettings){
        .eps_abs = OSQP_EPS_ABS,
        .eps_rel = OSQP_EPS_REL,
        .max_iter = OSQP_MAX_ITER,
        .time_limit = OSQP_TIME_LIMIT,
        .polishing = OSQP_POLISHING,
        .verbose = OSQP_VERBOSE,
        .warm_starting = OSQP_WARM_STARTING,
        .allocate_solution = 1,
        .adaptive_rho = OSQP_ADAPTIVE_RHO_UPDATE_DEFAULT,
        .adaptive_rho_fraction = OSQP_ADAPTIVE_RHO_FRACTION,
        .adaptive_rho_interval = OSQP_ADAPTIVE_RHO_INTERVAL,
        .adaptive_rho_tolerance = OSQP_ADAPTIVE_RHO_TOLERANCE,
        .alpha = OSQP_ALPHA,
        .cg_max_iter = OSQP_CG_MAX_ITER,
        .cg_precond = OSQP_DIAGONAL_PRECONDITIONER,
        .cg_tol_fraction = OSQP_CG_TOL_FRACTION,
        .cg_tol_reduction = OSQP_CG_TOL_REDUCTION,
        .check_dualgap = OSQP_CHECK_DUALGAP,
        .check_termination = OSQP_CHECK_TERMINATION,
        .delta = OSQP_DELTA,
        .eps_dual_inf = OSQP_EPS_DUAL_INF,
        .eps_prim_inf = OSQP_EPS_PRIM_INF,
        .linsys_solver = OSQP_DIRECT_SOLVER,
        .polish_refine_iter = OSQP_POLISH_REFINE_ITER,
        .rho = OSQP_RHO,
        .rho_is_vec = OSQP_RHO_IS_VEC,
        .scaled_termination = OSQP_SCALED_TERMINATION,
        .scaling = OSQP_SCALING,
        .sigma = OSQP_SIGMA,
    };
}

OSQPSettings *OSQPSettings_new(void) {
    OSQPSettings *settings = malloc(sizeof *settings);
    osqp_set_default_settings(settings);
    return settings;
}

void OSQPSettings_free(OSQPSettings *settings) { free(settings); }

static options options_of(const OSQPSettings *given) {
    return (options){given->eps_abs,      given->eps_rel,        given->time_limit,        given->max_iter,
                     given->verbose != 0, given->polishing != 0, given->warm_starting != 0};
}

static given_matrix matrix_of(const OSQPCscMatrix *given) {
    return (given_matrix){given->m, given->n, given->p, given->i, given->x};
}

static int is_set_up(const OSQPSolver *solver) { return solver && solver->work; }

static void store_solution(OSQPWorkspace *work, answer found) {
    const size_t n = work->problem.n, m = work->problem.m;
    OSQPSolution *out = &work->solution;
    report(out->x, found.x, n, has_point(found.status), OSQP_NAN);
    report(out->y, found.z, m, has_point(found.status), OSQP_NAN);
    /* The certificates stay missing from one solution to the next. */
    if (has_point(found.status) && !work->has_certificate)
        return;
    work->has_certificate = !has_point(found.status);
    report(out->prim_inf_cert, found.z, m, found.z && found.status == STAGEQP_PRIMAL_INFEASIBLE, OSQP_NAN);
    report(out->dual_inf_cert, found.x, n, found.status == STAGEQP_DUAL_INFEASIBLE, OSQP_NAN);
}

static verdict make_vectors(OSQPWorkspace *work) {
    const size_t n = work->problem.n, m = work->problem.m;
    double *next = new_array(3 * n + 4 * m, sizeof(double));
    if (!next)
        return NO_MEMORY;
    double **const vectors[] = {&work->solution.x, &work->solution.dual_inf_cert, &work->by_q,
                                &work->solution.y, &work->solution.prim_inf_cert, &work->by_l,
                                &work->by_u};
    for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) {
        *vectors[k] = next;
        next += k < 3 ? n : m;
    }
    fill(work->solution.prim_inf_cert, m, OSQP_NAN);
    fill(work->solution.dual_inf_cert, n, OSQP_NAN);
    return ACCEPTED;
}

OSQPInt osqp_setup(OSQPSolver **solverp, const OSQPCscMatrix *P, const OSQPFloat *q, const OSQPCscMatrix *A,
                   const OSQPFloat *l, const OSQPFloat *u, OSQPInt m, OSQPInt n, const OSQPSettings *settings) {
    if (!solverp)
        return error_of(refuse("solverp is NULL"));
    *solverp = NULL;
    if (!P || !A || P->n != n || A->m != m)
        return error_of(refuse("P must be n by n, and A must be m by n"));
    if (!settings || !are_valid(options_of(settings)))
        return OSQP_SETTINGS_VALIDATION_ERROR;
    OSQPWorkspace *work = calloc(1, sizeof *work);
    if (!work)
        return OSQP_MEM_ALLOC_ERROR;
    work->solver =
        (OSQPSolver){&work->settings, settings->allocate_solution ? &work->solution : NULL, &work->info, work};
    work->settings = *settings;
    verdict found = set_up(&work->problem, (given_problem){matrix_of(P), matrix_of(A), q, l, u}, options_of(settings));
    if (found == ACCEPTED)
        found = make_vectors(work);
    if (found != ACCEPTED) {
        osqp_cleanup(&work->solver);
        return error_of(found);
    }
    work->info =
        (OSQPInfo){.obj_val = OSQP_INFTY, .rho_estimate = settings->rho, .setup_time = work->problem.setup_time};
    set_status(&work->info, STAGEQP_UNSOLVED);
    *solverp = &work->solver;
    return OSQP_NO_ERROR;
}

OSQPInt osqp_solve(OSQPSolver *solver) {
    if (!is_set_up(solver))
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    OSQPWorkspace *work = solver->work;
    OSQPInfo *info = &work->info;
    set_status(info, STAGEQP_UNSOLVED);
    if (!are_valid(options_of(solver->settings)))
        return OSQP_SETTINGS_VALIDATION_ERROR;
    const answer found = solve(&work->problem, options_of(solver->settings));
    work->has_gradient = 0;
    store_solution(work, found);
    report_info(&work->problem, found, info);
    info->prim_res = found.primal_residual;
    info->dual_res = found.dual_residual;
    info->duality_gap = found.duality_gap;
    info->dual_obj_val = info->obj_val - (has_point(found.status) ? found.duality_gap : 0);
    info->rel_kkt_error = fmax(info->duality_gap, fmax(info->prim_res, info->dual_res)) / (1 + fabs(info->obj_val));
    return OSQP_NO_ERROR;
}

OSQPInt osqp_get_solution(OSQPSolver *solver, OSQPSolution *solution) {
    if (!is_set_up(solver) || !solution)
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    const OSQPWorkspace *work = solver->work;
    copy(solution->x, work->solution.x, work->problem.n);
    copy(solution->y, work->solution.y, work->problem.m);
    copy(solution->prim_inf_cert, work->solution.prim_inf_cert, work->problem.m);
    copy(solution->dual_inf_cert, work->solution.dual_inf_cert, work->problem.n);
    return OSQP_NO_ERROR;
}

void osqp_get_dimensions(OSQPSolver *solver, OSQPInt *m, OSQPInt *n) {
    *m = is_set_up(solver) ? (OSQPInt)solver->work->problem.m : -1;
    *n = is_set_up(solver) ? (OSQPInt)solver->work->problem.n : -1;
}

OSQPInt osqp_cleanup(OSQPSolver *solver) {
    if (!is_set_up(solver))
        return OSQP_NO_ERROR;
    free_stand_in(&solver->work->problem.core);
    free(solver->work->solution.x);
    free(solver->work);
    return OSQP_NO_ERROR;
}

OSQPInt osqp_update_data_vec(OSQPSolver *solver, const OSQPFloat *q_new, const OSQPFloat *l_new,
                             const OSQPFloat *u_new) {
    if (!is_set_up(solver))
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    if (would_cross(&solver->work->problem, l_new, u_new))
        return error_of(refuse(CROSSED_LIMITS));
    take_vectors(&solver->work->problem, q_new, l_new, u_new);
    set_status(solver->info, STAGEQP_UNSOLVED);
    return OSQP_NO_ERROR;
}

/* As OSQP does, it gives 1 for matrices that cannot be factored, and keeps them even so. */
OSQPInt osqp_update_data_mat(OSQPSolver *solver, const OSQPFloat *Px_new, const OSQPInt *Px_new_idx, OSQPInt P_new_n,
                             const OSQPFloat *Ax_new, const OSQPInt *Ax_new_idx, OSQPInt A_new_n) {
    if (!is_set_up(solver))
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    problem *own = &solver->work->problem;
    /* A count of zero stands for all entries, with indices too. */
    const entry_changes of_P = {Px_new, Px_new_idx, P_new_n ? P_new_n : (OSQPInt)count_entries(&own->core.given.P)};
    const entry_changes of_A = {Ax_new, Ax_new_idx, A_new_n ? A_new_n : (OSQPInt)count_entries(&rows_of(own)->matrix)};
    const int error = update_matrices(own, of_P, of_A, solver->info);
    if (error)
        return error;
    const double started = seconds_now();
    const verdict found = prepare_now(own);
    own->update_time += seconds_now() - started;
    if (own->core.found.kind != NOT_FINITE)
        return found != ACCEPTED;
    const int are_finite = is_finite(&own->core.given.P) && is_finite(&rows_of(own)->matrix);
    return are_finite ? 0 : error_of(refuse(own->core.found.cause));
}

OSQPInt osqp_update_settings(OSQPSolver *solver, const OSQPSettings *new_settings) {
    if (!is_set_up(solver))
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    if (!new_settings || !are_valid(options_of(new_settings)))
        return OSQP_SETTINGS_VALIDATION_ERROR;
    *solver->settings = *new_settings;
    return OSQP_NO_ERROR;
}

OSQPInt osqp_update_rho(OSQPSolver *solver, OSQPFloat rho_new) {
    if (!is_set_up(solver))
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    if (!(rho_new > 0))
        return error_of(refuse("rho must be positive"));
    solver->settings->rho = solver->info->rho_estimate = rho_new;
    return OSQP_NO_ERROR;
}

OSQPInt osqp_warm_start(OSQPSolver *solver, const OSQPFloat *x, const OSQPFloat *y) {
    if (!is_set_up(solver))
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    solver->settings->warm_starting = 1;
    take_guess(&solver->work->problem, x, y);
    return OSQP_NO_ERROR;
}

void osqp_cold_start(OSQPSolver *solver) {
    if (is_set_up(solver))
        stageqp_reset(solver->work->problem.core.solver);
}

OSQPInt osqp_adjoint_derivative_compute(OSQPSolver *solver, OSQPFloat *dx, OSQPFloat *dy) {
    if (!is_set_up(solver))
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    OSQPWorkspace *work = solver->work;
    const stageqp_gradient gradient = {.c = work->by_q, .h_l = work->by_l, .h_u = work->by_u};
    const stand_in *core = &work->problem.core;
    work->has_gradient = 0;
    if (solver->info->status_val != OSQP_SOLVED)
        refuse("derivatives need a solve that ended as solved, with no change to the problem since");
    else if (core->remedies.curved.weight > 0)
        refuse("derivatives need a P that is convex without the equalities");
    else if (stageqp_adjoint_derivative(core->solver, dx, NULL, dy, NULL, &gradient) != STAGEQP_OK)
        refuse(stageqp_last_error());
    else
        work->has_gradient = 1;
    return work->has_gradient ? OSQP_NO_ERROR : OSQP_DATA_NOT_INITIALIZED;
}

OSQPInt osqp_adjoint_derivative_get_vec(OSQPSolver *solver, OSQPFloat *dq, OSQPFloat *dl, OSQPFloat *du) {
    if (!is_set_up(solver))
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    const OSQPWorkspace *work = solver->work;
    if (!work->has_gradient)
        return OSQP_DATA_NOT_INITIALIZED;
    copy(dq, work->by_q, work->problem.n);
    copy(dl, work->by_l, work->problem.m);
    copy(du, work->by_u, work->problem.m);
    return OSQP_NO_ERROR;
}

/* A change of P acts as one of q by dP·x. A change of A acts as one of q by dA'y, and of the limits by -dA·x. */
OSQPInt osqp_adjoint_derivative_get_mat(OSQPSolver *solver, OSQPCscMatrix *dP, OSQPCscMatrix *dA) {
    if (!is_set_up(solver))
        return OSQP_WORKSPACE_NOT_INIT_ERROR;
    const OSQPWorkspace *work = solver->work;
    const OSQPInt n = (OSQPInt)work->problem.n, m = (OSQPInt)work->problem.m;
    if (!work->has_gradient)
        return OSQP_DATA_NOT_INITIALIZED;
    if (!dP || !dA || dP->m != n || dP->n != n || dA->m != m || dA->n != n)
        return error_of(refuse("dP must be n by n, and dA must be m by n"));
    const double *x = work->solution.x, *y = work->solution.y, *by_q = work->by_q;
    for (OSQPInt col = 0; col < n; col++) {
        for (OSQPInt k = dP->p[col]; k < dP->p[col + 1]; k++)
            dP->x[k] = (by_q[dP->i[k]] * x[col] + by_q[col] * x[dP->i[k]]) / 2;
        for (OSQPInt k = dA->p[col]; k < dA->p[col + 1]; k++)
            dA->x[k] = y[dA->i[k]] * by_q[col] - (work->by_l[dA->i[k]] + work->by_u[dA->i[k]]) * x[col];
    }
    return OSQP_NO_ERROR;
}

void osqp_set_default_codegen_defines(OSQPCodegenDefines *defines) {
    if (defines)
        *defines = (OSQPCodegenDefines){.embedded_mode = 1};
}

OSQPCodegenDefines *OSQPCodegenDefines_new(void) {
    OSQPCodegenDefines *defines = malloc(sizeof *defines);
    osqp_set_default_codegen_defines(defines);
    return defines;
}

void OSQPCodegenDefines_free(OSQPCodegenDefines *defs) { free(defs); }

OSQPInt osqp_codegen(OSQPSolver *solver, const char *output_dir, const char *prefix, OSQPCodegenDefines *defines) {
    (void)solver;
    (void)output_dir;
    (void)prefix;
    (void)defines;
    refuse("there is no code generation; link the library instead");
    return OSQP_FUNC_NOT_IMPLEMENTED;
}
