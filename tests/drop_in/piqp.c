#include "expect.h"
#include <piqp.h>

static double c[] = {1, 1}, ones[] = {1, 1}, h_u[] = {0.7, PIQP_INF}, zeros[] = {0, 0};

/* The rows of G are x1 and x0. */
static void check_answer(piqp_workspace *work) {
    CHECK(piqp_solve(work) == PIQP_SOLVED && work->result->info.status == PIQP_SOLVED);
    const piqp_result *result = work->result;
    NEAR(result->x[0], 0.3);
    NEAR(result->y[0], -2.9);
    NEAR(result->z_u[0], 0.2);
    NEAR(result->z_l[0] + result->z_u[1] + result->z_bl[0] + result->s_u[0], 0);
    NEAR(result->s_bl[1], 0.7);
    NEAR(result->info.primal_obj, 1.88);
    CHECK(result->s_l[0] == PIQP_INF && result->s_u[1] == PIQP_INF && result->s_bu[0] == PIQP_INF);
}

static void test_dense(void) {
    double P[] = {4, 1, NAN, 2}, G[] = {0, 1, 1, 0};
    piqp_data_dense data = {2, 1, 2, P, c, ones, ones, G, NULL, h_u, zeros, NULL};
    piqp_workspace *work;
    piqp_settings settings;
    piqp_setup_dense(&work, &data, NULL);
    check_answer(work);

    /* One side may pass the other on its way. */
    piqp_update_dense(work, NULL, NULL, NULL, NULL, NULL, (double[]){0.8, -PIQP_INF}, NULL, NULL, NULL);
    CHECK(piqp_solve(work) == PIQP_PRIMAL_INFEASIBLE);
    piqp_update_dense(work, NULL, NULL, NULL, NULL, NULL, NULL, (double[]){0.9, 1}, NULL, NULL);
    CHECK(piqp_solve(work) == PIQP_SOLVED);
    NEAR(work->result->z_l[0], 0.2);
    NEAR(work->result->s_u[1], 0.8);

    piqp_update_dense(work, NULL, (double[]){NAN, 0}, NULL, NULL, NULL, NULL, NULL, NULL, (double[]){0.15, 9});
    CHECK(piqp_solve(work) == PIQP_UNSOLVED && isnan(work->result->x[0]));
    /* The bound that came with the NaN holds. */
    piqp_update_dense(work, NULL, c, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
    CHECK(piqp_solve(work) == PIQP_SOLVED);
    NEAR(work->result->x[0], 0.15);
    piqp_update_dense(work, NULL, c, NULL, (double[]){-1}, NULL, NULL, NULL, NULL, NULL);
    CHECK(piqp_solve(work) == PIQP_PRIMAL_INFEASIBLE);
    piqp_set_default_settings_dense(&settings);
    settings.max_iter = 0;
    piqp_update_settings(work, &settings);
    CHECK(piqp_solve(work) == PIQP_INVALID_SETTINGS);
    piqp_cleanup(work);

    data.n = -1;
    piqp_setup_dense(&work, &data, NULL);
    CHECK(piqp_solve(work) == PIQP_UNSOLVED);
    piqp_cleanup(work);
}

static void test_sparse(void) {
    piqp_int one_each[] = {0, 1, 2};
    double P_x[] = {40, -77, 1, 2};
    piqp_csc *P = piqp_csc_matrix(2, 2, 4, (piqp_int[]){0, 2, 4}, (piqp_int[]){0, 1, 0, 1}, P_x);
    piqp_csc A = {1, 2, 2, one_each, (piqp_int[]){0, 0}, ones}, G = {2, 2, 2, one_each, (piqp_int[]){1, 0}, ones};
    const piqp_data_sparse data = {2, 1, 2, P, c, &A, ones, &G, NULL, h_u, zeros, NULL};
    piqp_workspace *work;
    piqp_settings settings;
    piqp_set_default_settings_sparse(&settings);
    settings.kkt_solver = PIQP_SPARSE_MULTISTAGE_PARALLEL;
    settings.num_threads = 2;
    CHECK(settings.eps_primal_inf == 1e-4 && settings.eps_dual_inf == 1e-4);
    piqp_setup_sparse(&work, &data, &settings);
    P_x[0] = 4;
    piqp_update_sparse(work, P, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
    check_answer(work);
    piqp_cleanup(work);
    free(P);
}

/* The second equality is noise, P is convex only on the first, and the second row's limits cross by a rounding. */
static void test_noise(void) {
    double P[] = {-6, -9, 0, -8}, A[] = {1, 1, 6e-17, 0}, b[] = {1, 0}, G[] = {0, 1, 0, 0};
    const piqp_data_dense data = {2, 2, 2, P, c, A, b, G, (double[]){0, 1e-17}, (double[]){0.7, 0}, NULL, NULL};
    piqp_workspace *work;
    piqp_setup_dense(&work, &data, NULL);
    CHECK(piqp_solve(work) == PIQP_SOLVED);
    NEAR(work->result->x[0], 0.3);
    NEAR(work->result->y[0], 7.1);
    NEAR(work->result->info.primal_obj, 1.88 - 5);
    piqp_cleanup(work);
}

int main(void) {
    test_noise();
    test_dense();
    test_sparse();
    return 0;
}
