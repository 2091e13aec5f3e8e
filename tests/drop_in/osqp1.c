#include "expect.h"
#include <osqp.h>

static OSQPFloat P_x[] = {4, 1, 2}, A_x[] = {1, 1, 1, 1}, q[] = {1, 1}, l[] = {1, 0, 0}, u[] = {1, 0.7, 0.7};
static OSQPInt P_i[] = {0, 0, 1}, P_p[] = {0, 1, 3}, A_i[] = {0, 1, 0, 2}, A_p[] = {0, 2, 4};
static OSQPCscMatrix P, A;

static double solved(OSQPSolver *solver) {
    CHECK(osqp_solve(solver) == 0 && solver->info->status_val == OSQP_SOLVED);
    CHECK(!strcmp(solver->info->status, "solved") && solver->solution->prim_inf_cert[0] == OSQP_NAN);
    return solver->solution->x[0];
}

static void test_updates(OSQPSolver *solver) {
    NEAR(solved(solver), 0.3);
    NEAR(solver->solution->y[0], -2.9);
    NEAR(solver->solution->y[2], 0.2);
    NEAR(solver->info->obj_val, 1.88);
    CHECK(solver->info->status_polish == OSQP_POLISH_SUCCESS);

    CHECK(osqp_update_data_mat(solver, (OSQPFloat[]){4}, (OSQPInt[]){2}, 1, NULL, NULL, 0) == 0);
    CHECK(solver->info->status_val == OSQP_UNSOLVED);
    NEAR(solved(solver), 0.5);
    CHECK(osqp_update_data_mat(solver, P_x, NULL, 0, A_x, (OSQPInt[]){4}, 1) == 2);
    CHECK(osqp_update_data_mat(solver, P_x, NULL, 2, NULL, NULL, 0) == 1);
    CHECK(osqp_update_data_vec(solver, NULL, (OSQPFloat[]){2, 0, 0}, NULL) == OSQP_DATA_VALIDATION_ERROR);
    NEAR(solved(solver), 0.5);

    CHECK(osqp_update_data_vec(solver, NULL, (OSQPFloat[]){2, 0, 0}, (OSQPFloat[]){OSQP_INFTY, 0.7, 0.7}) == 0);
    CHECK(osqp_solve(solver) == 0 && solver->info->status_val == OSQP_PRIMAL_INFEASIBLE);
    CHECK(solver->solution->x[0] == OSQP_NAN && solver->info->obj_val == OSQP_INFTY);
    NEAR(solver->solution->prim_inf_cert[0], -1);
    CHECK(!osqp_update_data_vec(solver, q, l, u) && !osqp_update_data_mat(solver, P_x, NULL, 0, A_x, NULL, 4));
    CHECK(osqp_warm_start(solver, q, NULL) == 0);
    NEAR(solved(solver), 0.3);
}

/* Of x0 + y0, against central differences. */
static void test_derivatives(OSQPSolver *solver) {
    OSQPFloat by_P[3], by_A[4], by_l[3], by_u[3];
    OSQPCscMatrix dP = P, dA = A;
    dP.x = by_P;
    dA.x = by_A;
    CHECK(osqp_adjoint_derivative_get_vec(solver, NULL, by_l, by_u) == OSQP_DATA_NOT_INITIALIZED);
    CHECK(osqp_adjoint_derivative_compute(solver, (OSQPFloat[]){1, 0}, (OSQPFloat[]){1, 0, 0}) == 0);
    CHECK(!osqp_adjoint_derivative_get_vec(solver, NULL, by_l, by_u) &&
          !osqp_adjoint_derivative_get_mat(solver, &dP, &dA));
    NEAR(by_u[2], 2);
    for (OSQPInt k = 0; k < 4; k++) {
        double slope = 0;
        for (int side = -1; side <= 1; side += 2) {
            CHECK(osqp_update_data_mat(solver, NULL, NULL, 0, (OSQPFloat[]){1 + 1e-3 * side}, &k, 1) == 0);
            slope += 500 * side * solved(solver);
            slope += 500 * side * solver->solution->y[0];
        }
        CHECK(fabs(slope - by_A[k]) < 1e-3 && osqp_update_data_mat(solver, NULL, NULL, 0, A_x, NULL, 0) == 0);
    }
    NEAR(by_P[0], -0.3);
}

static void test_setups(OSQPSettings *settings) {
    OSQPSolver *solver;
    OSQPCscMatrix *negative = OSQPCscMatrix_diag_scalar(2, 2, -1), *none = OSQPCscMatrix_zeros(0, 2);
    OSQPCscMatrix *identity = OSQPCscMatrix_identity(2), *flat = OSQPCscMatrix_diag_vec(2, 2, (OSQPFloat[]){1, 0});
    OSQPCscMatrix *lower = OSQPCscMatrix_new(2, 2, 3, P_x, (OSQPInt[]){0, 1, 1}, (OSQPInt[]){0, 2, 3});
    CHECK(osqp_setup(&solver, negative, q, &A, l, u, 3, 2, settings) == OSQP_NONCVX_ERROR && !solver);
    CHECK(osqp_setup(&solver, lower, q, &A, l, u, 3, 2, settings) == OSQP_DATA_VALIDATION_ERROR);
    CHECK(osqp_setup(&solver, &P, q, &A, l, u, 3, 2, NULL) == OSQP_SETTINGS_VALIDATION_ERROR);
    CHECK(osqp_setup(&solver, identity, q, none, NULL, NULL, 0, 2, settings) == 0 && osqp_solve(solver) == 0);
    NEAR(solver->solution->x[1], -1);
    CHECK(osqp_cleanup(solver) == 0 && osqp_setup(&solver, flat, q, none, NULL, NULL, 0, 2, settings) == 0);
    CHECK(osqp_solve(solver) == 0 && solver->info->status_val == OSQP_DUAL_INFEASIBLE);
    NEAR(solver->solution->dual_inf_cert[1], -1);
    osqp_cleanup(solver);
    OSQPCscMatrix *const matrices[] = {negative, none, identity, flat, lower};
    for (int k = 0; k < 5; k++)
        OSQPCscMatrix_free(matrices[k]);
}

int main(void) {
    OSQPSolver *solver;
    OSQPSettings *settings = OSQPSettings_new();
    CHECK(sizeof(OSQPInt) == 8 && settings->eps_abs == 1e-3 && settings->verbose);
    settings->verbose = 0;
    settings->polishing = 1;
    OSQPCscMatrix_set_data(&P, 2, 2, 3, P_x, P_i, P_p);
    OSQPCscMatrix_set_data(&A, 3, 2, 4, A_x, A_i, A_p);
    CHECK(osqp_setup(&solver, &P, q, &A, l, u, 3, 2, settings) == 0 && solver->info->status_val == OSQP_UNSOLVED);
    test_updates(solver);
    test_derivatives(solver);
    test_setups(settings);

    settings->max_iter = 1;
    osqp_cold_start(solver);
    CHECK(osqp_update_settings(solver, settings) == 0 && osqp_solve(solver) == 0);
    CHECK(solver->info->status_val == OSQP_MAX_ITER_REACHED);
    CHECK(!(osqp_capabilities() & OSQP_CAPABILITY_CODEGEN) &&
          osqp_codegen(solver, ".", "", NULL) == OSQP_FUNC_NOT_IMPLEMENTED);
    osqp_cleanup(solver);
    OSQPSettings_free(settings);
    return 0;
}
