/* Stage-wise input through the C interface. */
#include "check.h"

/* One step of x+ = A x + B u with the cost (|x+|^2 + u^2) / 2 has the gain -B'A / (1 + B'B). */
static void test_gain(stageqp_order order, const double *A) {
    stageqp_stages *ocp;
    stageqp_solver *solver;
    double gain[2], u;
    int32_t rows, cols;
    OK(stageqp_stages_new_ocp(&ocp, 1, 2, 1, 0, 0, order));
    OK(stageqp_stages_set_block(ocp, "A", STAGEQP_ALL_STAGES, A));
    OK(stageqp_stages_set_block(ocp, "B", 0, (double[]){1, 0}));
    OK(stageqp_stages_set_block(ocp, "Q", 1, (double[]){1, 0, 0, 1}));
    OK(stageqp_stages_set_block(ocp, "R", 0, (double[]){1}));
    OK(stageqp_stages_block_shape(ocp, "B", 0, &rows, &cols));
    CHECK(rows == 2 && cols == 1);
    REFUSED(stageqp_stages_set_block(ocp, "R", 1, A), STAGEQP_ERROR_INVALID_INDEX, "stage 1 has no block R");
    REFUSED(stageqp_stages_set_block(ocp, "R", -2, A), STAGEQP_ERROR_INVALID_INDEX, "stage = -2");
    REFUSED(stageqp_stages_set_block(ocp, "R", 0, NULL), STAGEQP_ERROR_MISSING, "block R");
    OK(stageqp_setup_stages(&solver, ocp, NULL));
    stageqp_stages_free(ocp);
    OK(stageqp_block_shape(solver, "A", 0, &rows, &cols));
    CHECK(rows == 2 && cols == 2);

    OK(stageqp_set_block(solver, "x0", 0, (double[]){1, 1}));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    OK(stageqp_get_block(solver, "u", 0, &u));
    OK(stageqp_feedback_gain(solver, gain));
    NEAR(u, -1.5);
    NEAR(gain[0], -0.5);
    NEAR(gain[1], -1.0);

    OK(stageqp_set_block(solver, "u_bounds", 0, (double[]){-1, 1}));
    OK(stageqp_set_block(solver, "u_l2", 0, (double[]){2}));
    OK(stageqp_shift(solver));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    OK(stageqp_get_block(solver, "u_violation", 0, &u));
    NEAR(u, -0.25);
    REFUSED(stageqp_get_block(solver, "A", 0, gain), STAGEQP_ERROR_INVALID_VALUE, "stage 0, block A");
    stageqp_free(solver);
}

/* Three scalar stages that must each equal the global variable. */
static void test_general_form(void) {
    const int32_t ones[] = {1, 1, 1};
    stageqp_stages *stages;
    stageqp_solver *solver;
    double g;
    REFUSED(stageqp_stages_new_general(&stages, 3, (int32_t[]){1, -1, 1}, NULL, NULL, 0, 0), STAGEQP_ERROR_DIMENSION,
            "n[1]");
    REFUSED(stageqp_stages_new_ocp(&stages, 1000000, 1000000, 1, 0, 0, 0), STAGEQP_ERROR_TOO_LARGE, "limit");
    OK(stageqp_stages_new_general(&stages, 3, ones, ones, NULL, 1, STAGEQP_ROW_MAJOR));
    OK(stageqp_stages_set_block(stages, "Q", STAGEQP_ALL_STAGES, (double[]){1}));
    OK(stageqp_stages_set_block(stages, "A", STAGEQP_ALL_STAGES, (double[]){1}));
    OK(stageqp_stages_set_block(stages, "E", STAGEQP_ALL_STAGES, (double[]){-1}));
    OK(stageqp_stages_set_block(stages, "c", 2, (double[]){-6}));
    OK(stageqp_setup_stages(&solver, stages, NULL));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    OK(stageqp_get_block(solver, "g", 0, &g));
    NEAR(g, 2.0);
    stageqp_free(solver);
    stageqp_stages_free(stages);
}

/* x+ = x + u from x = 0 towards 10, when the input was 1 and may change by 0.25. */
static void test_changes_of_input_and_work(void) {
    stageqp_stages *ocp;
    stageqp_solver *solver;
    double u, change;
    OK(stageqp_stages_new_ocp(&ocp, 2, 1, 1, 0, 0, STAGEQP_ROW_MAJOR));
    const char *ones[] = {"A", "B", "Q", "R_du", "u_prev"};
    for (int i = 0; i < 5; i++)
        OK(stageqp_stages_set_block(ocp, ones[i], STAGEQP_ALL_STAGES, (double[]){1}));
    OK(stageqp_stages_set_block(ocp, "x_ref", STAGEQP_ALL_STAGES, (double[]){10}));
    OK(stageqp_stages_set_block(ocp, "du_bounds", STAGEQP_ALL_STAGES, (double[]){-0.25, 0.25}));
    OK(stageqp_setup_stages(&solver, ocp, NULL));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    OK(stageqp_get_block(solver, "u", 1, &u));
    OK(stageqp_get_block(solver, "du", 1, &change));
    NEAR(u, 1.5);
    NEAR(change, 0.25);
    CHECK(stageqp_get_result(solver)->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET);
    CHECK(stageqp_get_result(solver)->work > 0);

    OK(stageqp_set_block(solver, "u_prev", 0, (double[]){-3}));
    OK(stageqp_set_double(solver, "max_work", 0));
    CHECK(stageqp_solve(solver) == STAGEQP_WORK_LIMIT);
    OK(stageqp_get_block(solver, "u", 0, &u));
    NEAR(u, -2.75);
    stageqp_free(solver);
    stageqp_stages_free(ocp);
}

/* The row x0 - x1 <= 2 of the small problem yields to a penalty above, and not to one below. */
static void test_penalties_by_side(void) {
    const stageqp_sparse_data data = small_problem();
    stageqp_solver *solver;
    OK(stageqp_setup_sparse(&solver, &data, NULL));
    OK(stageqp_set_side_penalties(solver, STAGEQP_LOWER, NULL, (double[]){0.5}, NULL, NULL));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    NEAR(stageqp_get_result(solver)->h_violation[0], 0);
    OK(stageqp_set_side_penalties(solver, STAGEQP_UPPER, NULL, (double[]){0.5}, NULL, NULL));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    NEAR(stageqp_get_result(solver)->h_violation[0], 0.5);
    REFUSED(stageqp_set_side_penalties(solver, 7, NULL, NULL, NULL, NULL), STAGEQP_ERROR_INVALID_VALUE, "side");
    stageqp_free(solver);
}

int main(void) {
    test_changes_of_input_and_work();
    test_penalties_by_side();
    test_gain(STAGEQP_ROW_MAJOR, (double[]){1, 2, 3, 4});
    test_gain(STAGEQP_COLUMN_MAJOR, (double[]){1, 3, 2, 4});
    test_general_form();
    return 0;
}
