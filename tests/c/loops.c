/* Closed loops on chains of integrators, whose long runs of active limits are nearly dependent on each other. */
#include "check.h"

enum { MOST_STATES = 7, MOST_INPUTS = 3 };
typedef struct {
    int horizon, states, inputs;
} Size;

static void choose(stageqp_solver *solver, const char *algorithm, int max_iter) {
    stageqp_settings *settings = stageqp_settings_new();
    OK(stageqp_settings_set_string(settings, "algorithm", algorithm));
    OK(stageqp_settings_set_int(settings, "max_iter", max_iter));
    OK(stageqp_update_settings(solver, settings));
    stageqp_settings_free(settings);
}

/* Each state is the rate of the one before, and the inputs drive the last ones. The speed has a soft limit. */
static stageqp_solver *integrators(Size size, const char *algorithm) {
    double A[MOST_STATES * MOST_STATES] = {0}, B[MOST_STATES * MOST_INPUTS] = {0}, Q[MOST_STATES * MOST_STATES] = {0};
    double R[MOST_INPUTS * MOST_INPUTS] = {0}, x_l[MOST_STATES], x_u[MOST_STATES], x_l1[MOST_STATES] = {0, 300};
    for (int i = 0; i < size.states; i++) {
        A[i * size.states + i] = 1;
        if (i > 0) {
            A[(i - 1) * size.states + i] = 0.2;
        }
        Q[i * size.states + i] = i == 0 ? 10 : 0.1;
        x_u[i] = i == 1 ? 0.5 : INFINITY;
        x_l[i] = -x_u[i];
    }
    for (int j = 0; j < size.inputs; j++) {
        B[(size.states - 1 - j) * size.inputs + j] = 0.2;
        R[j * size.inputs + j] = 0.01;
    }
    const char *names[] = {"A", "B", "Q", "R", "x_l", "x_u", "x_l1", "u_l", "u_u"};
    const double *blocks[] = {A, B, Q, R, x_l, x_u, x_l1, (double[]){-1, -1, -1}, (double[]){1, 1, 1}};
    stageqp_stages *ocp;
    stageqp_solver *solver;
    OK(stageqp_stages_new_ocp(&ocp, size.horizon, size.states, size.inputs, 0, 0, STAGEQP_ROW_MAJOR));
    for (size_t k = 0; k < sizeof names / sizeof *names; k++) {
        OK(stageqp_stages_set_block(ocp, names[k], STAGEQP_ALL_STAGES, blocks[k]));
    }
    OK(stageqp_setup_stages(&solver, ocp, NULL));
    stageqp_stages_free(ocp);
    choose(solver, algorithm, 1000);
    return solver;
}

/* The active-set method gets its reference stage by stage, and the interior-point method at once. */
static void test_loop_against_the_interior_point_method(Size size) {
    stageqp_solver *own = integrators(size, "active_set"), *other = integrators(size, "ipm");
    double x[MOST_STATES] = {0};
    for (int step = 0; step < 16; step++) {
        const double q[MOST_STATES] = {step < 8 ? -30 : 20};
        for (int stage = 0; stage <= size.horizon; stage++) {
            OK(stageqp_set_block(own, "q", stage, q));
        }
        OK(stageqp_set_block(other, "q", STAGEQP_ALL_STAGES, q));
        OK(stageqp_set_block(own, "x0", 0, x));
        OK(stageqp_set_block(other, "x0", 0, x));
        CHECK(stageqp_solve(own) == STAGEQP_SOLVED && stageqp_solve(other) == STAGEQP_SOLVED);
        const stageqp_result *result = stageqp_get_result(own);
        CHECK(result->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET);
        CHECK(fabs(result->objective - stageqp_get_result(other)->objective) < 1e-6 * (1 + fabs(result->objective)));
        OK(stageqp_get_block(own, "x", 1, x));
        OK(stageqp_shift(own));
    }
    stageqp_free(own);
    stageqp_free(other);
}

/* A solve that was stopped with hundreds of limits passed does not count against the next one's budget. */
static void test_a_guess_is_followed_whatever_came_before(void) {
    const Size size = {600, 2, 1};
    const double near[MOST_STATES] = {0.3}, nearer[MOST_STATES] = {0.29};
    stageqp_solver *guesser = integrators(size, "auto"), *solver = integrators(size, "auto");
    OK(stageqp_set_block(guesser, "x0", 0, near));
    CHECK(stageqp_solve(guesser) == STAGEQP_SOLVED);
    const stageqp_result *guess = stageqp_get_result(guesser);

    choose(solver, "auto", 0);
    OK(stageqp_set_block(solver, "x_u", STAGEQP_ALL_STAGES, (double[]){-1, -0.4}));
    CHECK(stageqp_solve(solver) == STAGEQP_ITERATION_LIMIT);
    choose(solver, "auto", 1000);
    OK(stageqp_set_block(solver, "x_u", STAGEQP_ALL_STAGES, (double[]){INFINITY, 0.5}));
    OK(stageqp_set_block(solver, "x0", 0, nearer));
    OK(stageqp_warm_start(solver, guess->x, guess->y, NULL, guess->z_box));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    CHECK(stageqp_get_result(solver)->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET);
    stageqp_free(guesser);
    stageqp_free(solver);
}

/* One step of full braking takes 0.2 off the speed, so its limit at stage 1 and that input's bound conflict. */
static void test_an_infeasible_step_marks_its_two_limits(void) {
    const Size size = {40, 2, 1};
    stageqp_solver *solver = integrators(size, "auto");
    OK(stageqp_set_block(solver, "x_l1", STAGEQP_ALL_STAGES, (double[]){0, 0}));
    OK(stageqp_set_block(solver, "x0", 0, (double[]){0, 0.75}));
    CHECK(stageqp_solve(solver) == STAGEQP_PRIMAL_INFEASIBLE);
    const stageqp_result *result = stageqp_get_result(solver);
    CHECK(result->algorithm == STAGEQP_ALGORITHM_ACTIVE_SET && result->factorizations == 0);
    for (int j = 0; j < result->n; j++) {
        CHECK(fabs(result->z_box[j] - (j == 2 ? -0.2 : j == 4 ? 1 : 0)) <= (j == 2 || j == 4 ? 1e-12 : 0));
    }
    OK(stageqp_set_block(solver, "x0", 0, (double[]){0, 0.65}));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    stageqp_free(solver);
}

int main(void) {
    for (int states = 2; states <= MOST_STATES; states++) {
        for (int inputs = 1; inputs <= MOST_INPUTS && inputs <= states; inputs++) {
            test_loop_against_the_interior_point_method((Size){20 + 7 * inputs, states, inputs});
        }
    }
    test_a_guess_is_followed_whatever_came_before();
    test_an_infeasible_step_marks_its_two_limits();
    return 0;
}
