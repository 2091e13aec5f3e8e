/* The life of a solver through the C interface. */
#include "check.h"

static void check_solution(stageqp_solver *solver) {
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    const stageqp_result *r = stageqp_get_result(solver);
    NEAR(r->x[0], 1.5);
    NEAR(r->x[1], -0.5);
    NEAR(r->y[0], 1.0);
    NEAR(r->z[0], 0.5);
    NEAR(r->objective, -3.25);
    NEAR(r->solve_time, r->factor_time + r->substitution_time + r->other_time);
    CHECK(r->status == STAGEQP_SOLVED && r->n == 2 && r->p == 1 && r->m == 1 && r->setup_time > 0);
}

static void count_line(const char *line, void *count) { *(int *)count += line[0] != 0 && !strchr(line, '\n'); }

static void test_updates_and_options(stageqp_solver *solver) {
    const stageqp_result *r = stageqp_get_result(solver);
    const double *x = r->x, x_u[] = {1, 1e30}, free_above[] = {1e20, INFINITY};
    OK(stageqp_update_sparse(solver, &(stageqp_sparse_data){.n = 2, .p = 1, .m = 1, .x_u = x_u}));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED && r->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET);
    NEAR(x[0], 1.0);
    NEAR(r->z_box[0], 2.0);
    OK(stageqp_update_sparse(solver, &(stageqp_sparse_data){.n = 2, .p = 1, .m = 1, .x_u = free_above}));

    int lines = 0;
    OK(stageqp_set_log_callback(solver, count_line, &lines));
    OK(stageqp_set_string(solver, "kkt", "sparse"));
    OK(stageqp_set_double(solver, "eps_abs", 1e-9));
    OK(stageqp_reset(solver));
    check_solution(solver);
    CHECK(lines == 0 && r->x == x && !strcmp(stageqp_backend_string(r->backend), "sparse"));
    CHECK(stageqp_get_structure(solver)->backend == STAGEQP_BACKEND_SPARSE);
    OK(stageqp_set_int(solver, "verbose", 1));
    OK(stageqp_reset(solver));
    check_solution(solver);
    CHECK(lines > r->iterations && r->algorithm == STAGEQP_ALGORITHM_IPM);
    OK(stageqp_update_settings(solver, NULL));

    OK(stageqp_warm_start(solver, r->x, r->y, r->z, NULL));
    check_solution(solver);
    CHECK(r->iterations == 0);
}

static void test_derivatives(stageqp_solver *solver) {
    double dx[2], dz[1], of_b[1], of_h[1];
    OK(stageqp_forward_derivative(solver, &(stageqp_perturbation){.h_u = (double[]){1}}, dx, NULL, dz, NULL));
    NEAR(dx[0], 0.5);
    NEAR(dx[1], -0.5);
    NEAR(dz[0], -0.5);
    OK(stageqp_adjoint_derivative(solver, (double[]){0, 1}, NULL, NULL, NULL,
                                  &(stageqp_gradient){.b = of_b, .h_u = of_h}));
    NEAR(of_b[0], 0.5);
    NEAR(of_h[0], -0.5);
}

static void test_certificates_and_penalties(stageqp_solver *solver) {
    const stageqp_result *r = stageqp_get_result(solver);
    OK(stageqp_update_sparse(solver, &(stageqp_sparse_data){.n = 2, .p = 1, .m = 1, .x_l = (double[]){2, -INFINITY}}));
    CHECK(stageqp_solve(solver) == STAGEQP_PRIMAL_INFEASIBLE);
    NEAR(r->y[0] + r->z[0] + r->z_box[0], 0.0);
    NEAR(r->y[0] - r->z[0] + r->z_box[1], 0.0);
    CHECK(r->y[0] + 2 * r->z[0] + 2 * r->z_box[0] < 0 &&
          !strcmp(stageqp_status_string(r->status), "primal_infeasible"));
    OK(stageqp_set_penalties(solver, (double[]){10}, NULL, NULL, NULL));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    NEAR(r->h_violation[0], 1.0);
}

static void test_convexity(void) {
    stageqp_dense_data data = {.n = 2, .P = (const double[]){1, 2, 0, 5}, .c = (const double[]){1, 1}};
    stageqp_solver *solver;
    int32_t is_convex = 7;
    OK(stageqp_setup_dense(&solver, &data, NULL));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED && stageqp_is_convex(solver, &is_convex) == 0 && is_convex == 1);
    data.P = (const double[]){1, 2, 0, 3};
    OK(stageqp_update_dense(solver, &data));
    CHECK(stageqp_is_convex(solver, &is_convex) == 0 && is_convex == 0);
    CHECK(stageqp_get_result(solver)->status == STAGEQP_SOLVED && stageqp_solve(solver) == STAGEQP_NONCONVEX);
    REFUSED(stageqp_is_convex(solver, NULL), STAGEQP_ERROR_MISSING, "is_convex");
    stageqp_free(solver);
}

int main(void) {
    test_convexity();
    stageqp_sparse_data data = small_problem();
    stageqp_solver *solver, *replayed, *dense;
    OK(stageqp_setup_sparse(&solver, &data, NULL));
    CHECK(stageqp_get_result(solver)->status == STAGEQP_UNSOLVED);
    check_solution(solver);
    test_updates_and_options(solver);
    test_derivatives(solver);

    OK(stageqp_write_qps(solver, "core.qps"));
    OK(stageqp_setup_qps(&replayed, "core.qps", NULL));
    check_solution(replayed);
    test_certificates_and_penalties(solver);

    stageqp_dense_data full = {2,
                               1,
                               1,
                               STAGEQP_COLUMN_MAJOR,
                               (double[]){5, 1, 1, 5},
                               data.c,
                               data.A->values,
                               data.b,
                               data.G->values,
                               NULL,
                               data.h_u,
                               NULL,
                               NULL};
    OK(stageqp_setup_dense(&dense, &full, NULL));
    OK(stageqp_update_dense(dense, &(stageqp_dense_data){.n = 2, .p = 1, .m = 1, .P = (double[]){1, 0, 0, 1}}));
    check_solution(dense);
    CHECK(stageqp_get_result(dense)->backend == STAGEQP_BACKEND_DENSE);

    char version[32];
    sprintf(version, "%d.%d.%d", STAGEQP_VERSION_MAJOR, STAGEQP_VERSION_MINOR, STAGEQP_VERSION_PATCH);
    CHECK(!strcmp(version, stageqp_version()));
    stageqp_free(solver);
    stageqp_free(replayed);
    stageqp_free(dense);
    return 0;
}
