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

int main(void) {
    test_gain(STAGEQP_ROW_MAJOR, (double[]){1, 2, 3, 4});
    test_gain(STAGEQP_COLUMN_MAJOR, (double[]){1, 3, 2, 4});
    test_general_form();
    return 0;
}
