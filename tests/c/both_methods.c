/* With nlp_method = auto, setup plans for the barrier method and for SQP, however large the problem is. */
#define _POSIX_C_SOURCE 200809L
#include "check.h"
#include "heap.h"

enum { HORIZON = 13000, STATES = 4, STAGE = 2 * STATES };
static const double PERIOD = 0.1, MOST_INPUT = 0.2;

/* Each state has the rate u - sin(x). One more equality, cos(g) = p, has a solution unless the parameter passes one. */
static stageqp_nlp *set_up(void) {
    stageqp_model *model;
    stageqp_expr z[STAGE], gaps[STATES];
    OK(stageqp_model_new(&model, HORIZON, STAGE, 1, 1));
    for (int i = 0; i < STAGE; i++)
        z[i] = stageqp_expr_variable(model, i);
    for (int i = 0; i < STATES; i++) {
        const stageqp_expr sine = stageqp_expr_unary(model, STAGEQP_SIN, z[i]);
        const stageqp_expr rate = stageqp_expr_binary(model, STAGEQP_SUB, z[STATES + i], sine);
        const stageqp_expr change = stageqp_expr_binary(model, STAGEQP_MUL, stageqp_expr_constant(model, PERIOD), rate);
        const stageqp_expr reached = stageqp_expr_binary(model, STAGEQP_ADD, z[i], change);
        gaps[i] = stageqp_expr_binary(model, STAGEQP_SUB, reached, stageqp_expr_next(model, i));
    }
    const stageqp_expr cosine = stageqp_expr_unary(model, STAGEQP_COS, stageqp_expr_global(model, 0));
    const stageqp_expr miss = stageqp_expr_binary(model, STAGEQP_SUB, cosine, stageqp_expr_parameter(model, 0));
    OK(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, STAGE, z, NULL));
    OK(stageqp_model_add_term(model, STAGEQP_EQUALITY, STAGEQP_INTERSTAGE, STATES, gaps, NULL));
    OK(stageqp_model_add_term(model, STAGEQP_EQUALITY, STAGEQP_INITIAL, 1, &miss, NULL));
    stageqp_nlp *nlp;
    OK(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    return nlp;
}

static void limit_inputs(stageqp_nlp *nlp) {
    double lower[STAGE], upper[STAGE];
    for (int i = 0; i < STAGE; i++) {
        upper[i] = i < STATES ? INFINITY : MOST_INPUT;
        lower[i] = -upper[i];
    }
    OK(stageqp_nlp_set_bounds(nlp, STAGEQP_ALL_STAGES, lower, upper));
}

typedef struct {
    int barrier_runs, hand_overs;
} Log;

static void read_line(const char *line, void *user_data) {
    Log *log = user_data;
    log->barrier_runs += strstr(line, " mu ") != NULL;
    log->hand_overs += strstr(line, "going over to") != NULL;
}

/* Far from rest, each input is at its bound. */
static void check_first_stage(const double *x, const double *state) {
    for (int i = 0; i < STATES; i++) {
        NEAR(x[STATES + i], -copysign(MOST_INPUT, state[i]));
        NEAR(x[STAGE + i], state[i] + PERIOD * (x[STATES + i] - sin(state[i])));
    }
}

int main(void) {
    stageqp_nlp *nlp = set_up();
    const stageqp_nlp_result *result = stageqp_nlp_get_result(nlp);
    double state[STATES] = {2, -1.5, 1, -2.5};
    Log log = {0, 0};
    OK(stageqp_nlp_set_log_callback(nlp, read_line, &log));
    OK(stageqp_nlp_set_int(nlp, "verbose", 1));
    const int after_setup = heap_calls();
    CHECK(result->n > 100000 && after_setup > 0);

    limit_inputs(nlp);
    OK(stageqp_nlp_set_guess(nlp, STAGEQP_GLOBALS, (double[]){1}));
    OK(stageqp_nlp_set_initial_state(nlp, STATES, state));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED && log.barrier_runs == 1);
    check_first_stage(result->x, state);

    memcpy(state, result->x + STAGE, sizeof state);
    state[0] += 0.1;
    OK(stageqp_nlp_shift(nlp));
    OK(stageqp_nlp_set_initial_state(nlp, STATES, state));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED && log.barrier_runs == 1);
    check_first_stage(result->x, state);

    state[1] += 1e-4;
    OK(stageqp_nlp_prepare(nlp));
    OK(stageqp_nlp_set_initial_state(nlp, STATES, state));
    CHECK(stageqp_nlp_feedback(nlp) == STAGEQP_STEP_TAKEN && log.hand_overs == 0);
    check_first_stage(result->x, state);

    OK(stageqp_nlp_set_parameters(nlp, 0, (double[]){2}));
    OK(stageqp_nlp_reset(nlp));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_LOCALLY_INFEASIBLE && log.hand_overs == 1);
    NEAR(result->primal_residual, 1);

    CHECK(heap_calls() == after_setup);
    stageqp_nlp_free(nlp);
    return 0;
}
