/* Sensitivities of chains of integrators that are sampled fast and must end at rest. No other limit acts, so the
 * solution is linear in x0, and the gain on the position is u0 / x0. Each is that, or is refused. */
#include "check.h"

enum { HORIZON = 25, MOST_STATES = 4, MOST_VARIABLES = (MOST_STATES + 1) * (HORIZON + 1) };

static stageqp_solver *solved_chain(int states, double period, double position) {
    double A[MOST_STATES * MOST_STATES] = {0}, Q[MOST_STATES * MOST_STATES] = {0}, B[MOST_STATES];
    const double R = 1, x0[MOST_STATES] = {position}, rest[2 * MOST_STATES] = {0};
    for (int i = 0; i < states; i++) {
        double term = Q[i * states + i] = 1;
        for (int j = i; j < states; j++) {
            A[i * states + j] = term;
            term *= period / (j - i + 1);
        }
        B[i] = term;
    }
    stageqp_stages *stages;
    stageqp_solver *solver;
    OK(stageqp_stages_new_ocp(&stages, HORIZON, states, 1, 0, 0, STAGEQP_ROW_MAJOR));
    const char *names[] = {"A", "B", "Q", "R", "x0"};
    const double *blocks[] = {A, B, Q, &R, x0};
    for (int k = 0; k < 5; k++)
        OK(stageqp_stages_set_block(stages, names[k], STAGEQP_ALL_STAGES, blocks[k]));
    OK(stageqp_stages_set_block(stages, "x_bounds", HORIZON, rest));
    OK(stageqp_setup_stages(&solver, stages, NULL));
    stageqp_stages_free(stages);
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    return solver;
}

static void check_answer(stageqp_error error, double found, double right, int may_be_refused) {
    if (error == STAGEQP_OK)
        CHECK(fabs(found / right - 1) < 1e-5);
    else
        CHECK(may_be_refused && strstr(stageqp_last_error(), "no derivative"));
}

static void check_chain(int states, double period, int may_be_refused) {
    const double position = pow(HORIZON * period, states);
    stageqp_solver *solver = solved_chain(states, period, position);
    const double right = stageqp_get_result(solver)->x[states] / position;
    double gain[MOST_STATES] = {0}, moved_start[MOST_VARIABLES] = {1}, seed[MOST_VARIABLES] = {0};
    double dx[MOST_VARIABLES] = {0}, by_b[MOST_VARIABLES] = {0};
    seed[states] = 1;
    const stageqp_perturbation change = {.b = moved_start};
    const stageqp_gradient gradient = {.b = by_b};
    stageqp_error error = stageqp_feedback_gain(solver, gain);
    check_answer(error, gain[0], right, may_be_refused);
    error = stageqp_forward_derivative(solver, &change, dx, NULL, NULL, NULL);
    check_answer(error, dx[states], right, may_be_refused);
    error = stageqp_adjoint_derivative(solver, seed, NULL, NULL, NULL, &gradient);
    check_answer(error, by_b[0], right, may_be_refused);
    stageqp_free(solver);
}

int main(void) {
    for (int states = 2; states <= MOST_STATES; states++)
        for (int digits = 1; digits <= 4; digits++)
            check_chain(states, pow(10, -digits), states * digits > 9);
    return 0;
}
