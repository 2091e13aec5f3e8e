/* Dead times, few moves, long runs of limits and linear programs through the C interface. */
#include "check.h"

static stageqp_solver *set_up(int32_t horizon, int32_t states, int count, const char **names, const double **blocks) {
    stageqp_stages *ocp;
    stageqp_solver *solver;
    OK(stageqp_stages_new_ocp(&ocp, horizon, states, 1, 0, 0, STAGEQP_ROW_MAJOR));
    for (int i = 0; i < count; i++)
        OK(stageqp_stages_set_block(ocp, names[i], STAGEQP_ALL_STAGES, blocks[i]));
    OK(stageqp_setup_stages(&solver, ocp, NULL));
    stageqp_stages_free(ocp);
    return solver;
}

/* A lag behind a dead time, with two moves. The input then stays, although it would gain by rising. */
static void test_control_horizon(void) {
    enum { STATES = 40, HORIZON = 60, MOVES = 2 };
    static double A[STATES * STATES], B[STATES], Q[STATES * STATES], x_ref[STATES];
    double moved[2], held;
    for (int i = 0; i + 1 < STATES; i++)
        A[i * STATES + i + 1] = i == 0 ? 0.1 : 1;
    A[0] = 0.9;
    B[STATES - 1] = Q[0] = x_ref[0] = 1;
    const char *names[] = {"A", "B", "Q", "x_ref", "R_du", "du_bounds"};
    const double *blocks[] = {A, B, Q, x_ref, (double[]){0.1}, (double[]){0, 0}};
    stageqp_solver *solver = set_up(HORIZON, STATES, 6, names, blocks);
    for (int stage = 0; stage < MOVES; stage++)
        OK(stageqp_set_block(solver, "du_bounds", stage, (double[]){-0.3, 0.3}));
    OK(stageqp_set_double(solver, "column_memory", 0));
    REFUSED(stageqp_set_double(solver, "column_memory", -1), STAGEQP_ERROR_INVALID_OPTION, "column_memory");
    OK(stageqp_set_string(solver, "algorithm", "active_set"));
    const stageqp_result *result = stageqp_get_result(solver);
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED && result->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET);
    CHECK(strcmp(result->algorithm_note, "") == 0 && result->iterations <= 3);
    for (int stage = 0; stage < MOVES; stage++)
        OK(stageqp_get_block(solver, "u", stage, moved + stage));
    OK(stageqp_get_block(solver, "u", HORIZON - 1, &held));
    NEAR(moved[0], 0.3);
    NEAR(moved[1], 0.6);
    CHECK(held == moved[1] && result->z_box[result->n - HORIZON + MOVES] > 0);

    /* The moves stay where they are, and their active limits with them. */
    OK(stageqp_shift(solver));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED && result->iterations == 0);

    /* An entry that was zero: the lag's state after one step is then 0.5 times the last one's now. */
    static double x0[STATES], x1[STATES];
    A[STATES - 1] = 0.5;
    x0[STATES - 1] = 0.2;
    OK(stageqp_set_block(solver, "A", STAGEQP_ALL_STAGES, A));
    OK(stageqp_set_block(solver, "x0", 0, x0));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED && result->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET);
    OK(stageqp_get_block(solver, "x", 1, x1));
    NEAR(x1[0], 0.1);

    Q[0] = -1;
    OK(stageqp_set_block(solver, "Q", STAGEQP_ALL_STAGES, Q));
    CHECK(stageqp_solve(solver) == STAGEQP_NONCONVEX && strstr(result->algorithm_note, "not convex"));
    OK(stageqp_set_string(solver, "algorithm", "auto"));
    CHECK(stageqp_solve(solver) == STAGEQP_NONCONVEX && strcmp(result->algorithm_note, "") == 0);
    stageqp_free(solver);
}

/* With one move, a lag settles where the pulls of its reference and of a soft limit cancel, for hundreds of stages. */
static void test_long_soft_run(void) {
    enum { HORIZON = 400 };
    const char *names[] = {"A", "B", "Q", "x_ref", "R_du", "du_bounds", "x_bounds", "x_l2", "x0"};
    const double *blocks[] = {(double[]){0.9},  (double[]){0.1},  (double[]){1},  (double[]){2},   (double[]){1e-6},
                              (double[]){0, 0}, (double[]){0, 1}, (double[]){99}, (double[]){1.01}};
    stageqp_solver *solver = set_up(HORIZON, 1, 9, names, blocks);
    OK(stageqp_set_block(solver, "du_bounds", 0, (double[]){-5, 5}));
    OK(stageqp_set_string(solver, "algorithm", "active_set"));
    const stageqp_result *result = stageqp_get_result(solver);
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED && result->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET);
    CHECK(result->iterations <= 12);
    double last;
    OK(stageqp_get_block(solver, "x", HORIZON, &last));
    NEAR(last, 1.01);
    stageqp_free(solver);
}

/* A mass that is far from its goal speeds up as fast as it may for ten stages, and then holds its highest speed. */
static void test_long_run(void) {
    enum { HORIZON = 120 };
    const char *names[] = {"A", "B", "Q", "R", "u_bounds", "x_bounds", "x0"};
    const double *blocks[] = {(double[]){1, 0.05, 0, 1}, (double[]){0.00125, 0.05},
                              (double[]){50, 0, 0, 0.1}, (double[]){0.01},
                              (double[]){-2, 2},         (double[]){-INFINITY, -1, INFINITY, 1},
                              (double[]){-4.8, 0}};
    stageqp_solver *solver = set_up(HORIZON, 2, 7, names, blocks);
    const stageqp_result *result = stageqp_get_result(solver);
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED && result->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET);
    CHECK(result->iterations <= 12);
    for (int stage = 0; stage < 80; stage++) {
        double x[2];
        OK(stageqp_get_block(solver, "x", stage, x));
        NEAR(x[1], stage < 10 ? 0.1 * stage : 1);
    }
    stageqp_free(solver);
}

/* A store of size 2 that trades up to 1 in a period, at a price that is low for three periods and then high for three.
 * It buys in the cheapest two and sells in the dearest two. */
static void test_linear_program(void) {
    enum { HORIZON = 30, PERIOD = 6 };
    const double prices[PERIOD] = {1.0, 1.2, 1.4, 3.0, 2.8, 2.6}, trades[PERIOD] = {1, 1, 0, -1, -1, 0}, one[] = {1};
    const char *names[] = {"A", "B", "u_bounds", "x_bounds"};
    const double *blocks[] = {one, one, (double[]){-1, 1}, (double[]){0, 2}};
    stageqp_solver *solver = set_up(HORIZON, 1, 4, names, blocks);
    const stageqp_result *result = stageqp_get_result(solver);
    double stored = 0, trade;
    for (int step = 0; step < 3 * PERIOD; step++) {
        for (int stage = 0; stage < HORIZON; stage++)
            OK(stageqp_set_block(solver, "r", stage, prices + (step + stage) % PERIOD));
        OK(stageqp_set_block(solver, "x0", 0, &stored));
        CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
        CHECK(step == 0 || result->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET);
        OK(stageqp_get_block(solver, "u", 0, &trade));
        NEAR(trade, trades[step % PERIOD]);
        stored += trades[step % PERIOD];
        OK(stageqp_shift(solver));
    }
    stageqp_free(solver);
}

int main(void) {
    test_control_horizon();
    test_long_soft_run();
    test_long_run();
    test_linear_program();
    return 0;
}
