/* The nonlinear interface: expressions, callbacks, real-time iteration and refusals. */
#include "check.h"

/* exp(next) - x - p, which fails at the stage that user_data names. */
static int32_t step(int32_t stage, const double *v, const double *p, double *out, void *user_data) {
    out[0] = exp(v[1]) - v[0] - p[0];
    return stage == *(const int32_t *)user_data;
}

static int32_t wrong_jacobian(int32_t stage, const double *v, const double *p, double *out, void *user_data) {
    (void)p;
    (void)user_data;
    out[0] = stage == 1 ? 1 : -1;
    out[1] = exp(v[1]);
    return 0;
}

static int32_t stop(const stageqp_iteration *iteration, void *user_data) {
    ++*(int *)user_data;
    return iteration->iterations == 1;
}

/* Three stages with x[k+1] = log(x[k] + 2), and the last at most 1; it maximises the first. */
static stageqp_nlp *chain(const stageqp_callbacks *callbacks) {
    const double two = 2, one = 1;
    stageqp_model *model;
    stageqp_nlp *nlp;
    int32_t term = -1;
    OK(stageqp_model_new(&model, 2, 1, 0, 1));
    const stageqp_expr x = stageqp_expr_variable(model, 0), minus_x = stageqp_expr_unary(model, STAGEQP_NEG, x);
    OK(stageqp_model_add_callbacks(model, STAGEQP_EQUALITY, STAGEQP_INTERSTAGE, callbacks, NULL));
    OK(stageqp_model_add_term(model, STAGEQP_COST, STAGEQP_INITIAL, 1, &minus_x, NULL));
    OK(stageqp_model_add_term(model, STAGEQP_INEQUALITY, STAGEQP_TERMINAL, 1, &x, &term));
    OK(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    OK(stageqp_nlp_set_parameters(nlp, STAGEQP_ALL_STAGES, &two));
    OK(stageqp_nlp_set_limits(nlp, term, 2, NULL, &one));
    return nlp;
}

static void test_solving(void) {
    const char *methods[] = {"hykkt", "lifted", "sqp"};
    int32_t failing = -1;
    const stageqp_callbacks callbacks = {1, step, NULL, NULL, NULL, NULL, &failing};
    stageqp_nlp *nlp = chain(&callbacks);
    const stageqp_nlp_result *result = stageqp_nlp_get_result(nlp);
    double multiplier, start = 0.05;
    int calls = 0;
    for (int i = 0; i < 3; i++) {
        OK(stageqp_nlp_set_string(nlp, "nlp_method", methods[i]));
        OK(stageqp_nlp_reset(nlp));
        CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED && result->n == 3 && result->p == 2 && result->m == 1);
        NEAR(result->x[0], exp(exp(1) - 2) - 2);
        OK(stageqp_nlp_get_multipliers(nlp, 2, 2, &multiplier));
        NEAR(multiplier, exp(exp(1) - 1));
    }
    CHECK(stageqp_nlp_feedback(nlp) == STAGEQP_UNSOLVED);
    OK(stageqp_nlp_prepare(nlp));
    OK(stageqp_nlp_set_initial_state(nlp, 1, &start));
    CHECK(stageqp_nlp_feedback(nlp) == STAGEQP_STEP_TAKEN);
    NEAR(result->x[1], log(2.05));

    OK(stageqp_nlp_reset(nlp));
    OK(stageqp_nlp_set_iteration_callback(nlp, stop, &calls));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_STOPPED && calls == 2);
    failing = 1;
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_EVALUATION_FAILED && result->failed_term == 0 && result->failed_stage == 1);
    CHECK(strstr(result->message, "stage 1"));
    stageqp_nlp_free(nlp);
}

static void count_line(const char *line, void *user_data) { *(int *)user_data += line[0] != 0; }

/* Each stage minimises (x - p)^2 / 2 with x <= 0, hard or soft. */
static void test_changes(void) {
    const double parameters[] = {-1, 4}, l1 = 1, l2 = 2, solution[] = {-1, 1}, multipliers[] = {0, 3};
    stageqp_settings *settings = stageqp_settings_new();
    stageqp_model *model;
    stageqp_nlp *nlp;
    int32_t term;
    int lines = 0;
    OK(stageqp_model_new(&model, 1, 1, 0, 1));
    const stageqp_expr x = stageqp_expr_variable(model, 0);
    const stageqp_expr error = stageqp_expr_binary(model, STAGEQP_SUB, x, stageqp_expr_parameter(model, 0));
    OK(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, 1, &error, NULL));
    OK(stageqp_model_add_term(model, STAGEQP_INEQUALITY, STAGEQP_EVERY, 1, &x, &term));
    OK(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    const stageqp_nlp_result *result = stageqp_nlp_get_result(nlp);

    OK(stageqp_nlp_set_all_parameters(nlp, parameters));
    OK(stageqp_nlp_set_log_callback(nlp, count_line, &lines));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED && lines == 0);
    NEAR(result->x[0], -1);
    NEAR(result->x[1], 0);

    OK(stageqp_nlp_set_penalties(nlp, term, STAGEQP_ALL_STAGES, &l1, &l2));
    OK(stageqp_nlp_set_int(nlp, "verbose", 1));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED && result->iterations > 0 && lines > result->iterations);
    NEAR(result->x[1], 1);
    OK(stageqp_nlp_reset(nlp));
    OK(stageqp_nlp_warm_start(nlp, solution, NULL, multipliers, NULL));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED && result->iterations == 0);

    lines = 0;
    OK(stageqp_settings_set_string(settings, "nlp_method", "hykkt"));
    OK(stageqp_nlp_update_settings(nlp, settings));
    stageqp_settings_free(settings);
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED && lines == 0);
    NEAR(result->x[1], 1);
    stageqp_nlp_free(nlp);
}

static void test_refusals(void) {
    int32_t failing = -1;
    stageqp_callbacks callbacks = {1, step, wrong_jacobian, NULL, NULL, NULL, &failing};
    stageqp_nlp *nlp = chain(&callbacks);
    stageqp_model *model;
    REFUSED(stageqp_nlp_check_derivatives(nlp, 1e-5), STAGEQP_ERROR_WRONG_DERIVATIVE, "stage 1: entry (0, 0)");
    REFUSED(stageqp_nlp_set_guess(nlp, 0, NULL), STAGEQP_ERROR_MISSING, "values");
    REFUSED(stageqp_nlp_set_limits(nlp, 3, 0, NULL, NULL), STAGEQP_ERROR_INVALID_INDEX, "term 3");
    REFUSED(stageqp_nlp_shift(NULL), STAGEQP_ERROR_MISSING, "nlp");
    CHECK(stageqp_nlp_solve(NULL) == STAGEQP_UNSOLVED && !stageqp_nlp_get_result(NULL));
    stageqp_nlp_free(nlp);

    REFUSED(stageqp_model_new(&model, -1, 1, 0, 0), STAGEQP_ERROR_DIMENSION, "horizon");
    REFUSED(stageqp_model_new(&model, INT32_MAX, INT32_MAX, 0, 0), STAGEQP_ERROR_TOO_LARGE, "limit");
    OK(stageqp_model_new(&model, 1, 1, 0, 0));
    const stageqp_expr x = stageqp_expr_variable(model, 0), stray = 12345;
    const stageqp_expr broken = stageqp_expr_binary(model, STAGEQP_ADD, x, stageqp_expr_global(model, 4));
    REFUSED(stageqp_model_add_term(model, STAGEQP_COST, STAGEQP_EVERY, 1, &broken, NULL), STAGEQP_ERROR_INVALID_INDEX,
            "global variable 4");
    REFUSED(stageqp_model_add_term(model, STAGEQP_COST, STAGEQP_EVERY, 1, &stray, NULL), STAGEQP_ERROR_INVALID_INDEX,
            "12345");
    REFUSED(stageqp_model_add_term(model, 0, STAGEQP_EVERY, 1, &x, NULL), STAGEQP_ERROR_INVALID_VALUE, "kind");
    REFUSED(stageqp_model_add_ode(model, STAGEQP_RK4, 0, 1, &x, x, NULL), STAGEQP_ERROR_INVALID_VALUE, "steps");
    CHECK(stageqp_expr_unary(model, STAGEQP_ADD, x) == STAGEQP_NO_EXPR &&
          stageqp_expr_constant(model, NAN) == STAGEQP_NO_EXPR);
    callbacks.value = NULL;
    REFUSED(stageqp_model_add_callbacks(model, STAGEQP_COST, STAGEQP_EVERY, &callbacks, NULL), STAGEQP_ERROR_MISSING,
            "value");
    stageqp_model_free(model);
}

static int is_state_undone(stageqp_nlp *nlp) {
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    const stageqp_nlp_result *result = stageqp_nlp_get_result(nlp);
    const int is_told = strstr(result->message, "warning: bounds for all stages have undone") != NULL;
    CHECK(is_told == (fabs(result->x[0] - 0.5) > 1e-6));
    return is_told;
}

static void test_bounds_after_the_initial_state(void) {
    const double state = 0.5, lower[] = {-1, 2}, upper[] = {1, 2}, other[] = {0.5, 3};
    stageqp_model *model;
    stageqp_nlp *nlp;
    OK(stageqp_model_new(&model, 2, 2, 0, 0));
    const stageqp_expr z[] = {stageqp_expr_variable(model, 0), stageqp_expr_variable(model, 1)};
    OK(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, 2, z, NULL));
    OK(stageqp_nlp_setup(&nlp, model, NULL));
    OK(stageqp_nlp_set_bounds(nlp, STAGEQP_ALL_STAGES, lower, upper));
    OK(stageqp_nlp_set_initial_state(nlp, 1, &state));
    CHECK(!is_state_undone(nlp));
    OK(stageqp_nlp_set_bounds(nlp, STAGEQP_ALL_STAGES, lower, NULL));
    CHECK(is_state_undone(nlp) && is_state_undone(nlp));
    OK(stageqp_nlp_set_bounds(nlp, 0, (const double[]){0.5, 2}, (const double[]){0.5, 2}));
    CHECK(stageqp_nlp_set_bounds(nlp, STAGEQP_ALL_STAGES, upper, lower) != STAGEQP_OK && !is_state_undone(nlp));
    /* These keep the state, and move only what all stages had fixed. */
    OK(stageqp_nlp_set_bounds(nlp, STAGEQP_ALL_STAGES, other, other));
    CHECK(!is_state_undone(nlp));
    stageqp_nlp_free(nlp);
    stageqp_model_free(model);
}

/* Each rate is a sine times the sum of all states. */
static void refuse_coupled_states(stageqp_integrator integrator, const char *cause) {
    enum { STATES = 4000 };
    static stageqp_expr rates[STATES];
    stageqp_model *model;
    stageqp_nlp *nlp = NULL;
    OK(stageqp_model_new(&model, 20, STATES, 0, 0));
    stageqp_expr sum = stageqp_expr_constant(model, 0);
    for (int32_t i = 0; i < STATES; i++) {
        sum = stageqp_expr_binary(model, STAGEQP_ADD, sum, stageqp_expr_variable(model, i));
    }
    for (int32_t i = 0; i < STATES; i++) {
        const stageqp_expr sine = stageqp_expr_unary(model, STAGEQP_SIN, stageqp_expr_variable(model, i));
        rates[i] = stageqp_expr_binary(model, STAGEQP_MUL, sine, sum);
    }
    OK(stageqp_model_add_ode(model, integrator, 1, STATES, rates, stageqp_expr_constant(model, 0.1), NULL));
    REFUSED(stageqp_nlp_setup(&nlp, model, NULL), STAGEQP_ERROR_TOO_LARGE, cause);
    CHECK(!nlp);
    stageqp_model_free(model);
}

int main(void) {
    test_bounds_after_the_initial_state();
    test_solving();
    test_changes();
    test_refusals();
    refuse_coupled_states(STAGEQP_RK4, "limit of 20000000 nodes");
    refuse_coupled_states(STAGEQP_IMPLICIT_EULER, "a part of the model's derivatives");
    return 0;
}
