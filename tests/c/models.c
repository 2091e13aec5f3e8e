/* Tables, switches, collocation, phases and nonlinear sensitivities through the C interface. */
#include "check.h"

#define NUMBER(value) stageqp_expr_constant(model, value)
#define BINARY(op, a, b) stageqp_expr_binary(model, op, a, b)

/* Each variable has to equal one expression of the parameter, which is -2. */
static void test_expressions(void) {
    const double knots[] = {-3, 0, 1}, values[] = {0, 0, 0, 3, 3, 3, 4, 4, 4}, unsorted[] = {0, 2, 1};
    const stageqp_axis axes[] = {{3, knots, 0}, {3, knots, 1}}, bad = {3, unsorted, 0}, huge = {2000000000, knots, 0};
    stageqp_model *model;
    stageqp_nlp *nlp;
    int32_t table;
    enum { COUNT = 18 };
    OK(stageqp_model_new(&model, 0, COUNT, 0, 1));
    REFUSED(stageqp_model_add_table(model, STAGEQP_CUBIC, 1, &bad, values, NULL), STAGEQP_ERROR_INVALID_VALUE,
            "not sorted");
    REFUSED(stageqp_model_add_table(model, STAGEQP_CUBIC, 1, &huge, values, NULL), STAGEQP_ERROR_TOO_LARGE, "limit");
    REFUSED(stageqp_model_add_table(model, STAGEQP_CUBIC, 9, axes, values, NULL), STAGEQP_ERROR_DIMENSION, "9 axes");
    REFUSED(stageqp_model_add_table(model, STAGEQP_CUBIC, 1, axes, NULL, NULL), STAGEQP_ERROR_MISSING, "values");
    REFUSED(stageqp_model_add_table(model, 0, 1, axes, values, NULL), STAGEQP_ERROR_INVALID_VALUE, "interpolation");
    OK(stageqp_model_add_table(model, STAGEQP_LINEAR, 2, axes, values, &table));
    stageqp_expr p = stageqp_expr_parameter(model, 0), one = NUMBER(1), width = NUMBER(1.5), lower = NUMBER(-4);
    stageqp_expr outputs[COUNT] = {
        stageqp_expr_look_up(model, table, 2, (stageqp_expr[]){p, p}),
        stageqp_expr_unary(model, STAGEQP_ABS, p),
        stageqp_expr_unary(model, STAGEQP_SIGN, p),
        BINARY(STAGEQP_MIN, p, one),
        BINARY(STAGEQP_MAX, p, one),
        BINARY(STAGEQP_HYPOT, p, width),
        BINARY(STAGEQP_LESS, p, one),
        BINARY(STAGEQP_LESS_EQUAL, one, p),
        BINARY(STAGEQP_GREATER, p, one),
        BINARY(STAGEQP_GREATER_EQUAL, p, p),
        BINARY(STAGEQP_EQUAL, p, one),
        stageqp_expr_select(model, BINARY(STAGEQP_LESS, one, p), stageqp_expr_unary(model, STAGEQP_LOG, p), width),
        stageqp_expr_smooth_unary(model, STAGEQP_ABS, p, width),
        stageqp_expr_smooth_unary(model, STAGEQP_SIGN, p, width),
        stageqp_expr_smooth_binary(model, STAGEQP_MIN, p, lower, width),
        stageqp_expr_smooth_binary(model, STAGEQP_MAX, p, lower, width),
        stageqp_expr_smooth_binary(model, STAGEQP_LESS, p, lower, width),
        stageqp_expr_smooth_binary(model, STAGEQP_GREATER, p, lower, width)};
    const double expected[COUNT] = {1, 2, -1, -2, 1, 2.5, 1, 0, 0, 1, 0, 1.5, 2.5, -0.8, -4.25, -1.75, 0.1, 0.9};
    for (int k = 0; k < COUNT; k++)
        outputs[k] = BINARY(STAGEQP_SUB, stageqp_expr_variable(model, k), outputs[k]);
    OK(stageqp_model_add_term(model, STAGEQP_EQUALITY, STAGEQP_EVERY, COUNT, outputs, NULL));
    CHECK(stageqp_expr_smooth_unary(model, STAGEQP_SIN, p, width) == STAGEQP_NO_EXPR);
    OK(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    OK(stageqp_nlp_set_parameters(nlp, 0, (double[]){-2}));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    for (int k = 0; k < COUNT; k++)
        NEAR(stageqp_nlp_get_result(nlp)->x[k], expected[k]);

    double change[COUNT];
    OK(stageqp_nlp_set_table(nlp, table, (double[]){0, 0, 0, 6, 6, 6, 4, 4, 4}));
    REFUSED(stageqp_nlp_forward_derivative(nlp, NULL, 0, NULL, change), STAGEQP_ERROR_INVALID_STATE, "solved");
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    OK(stageqp_nlp_forward_derivative(nlp, (double[]){1}, 0, NULL, change));
    NEAR(stageqp_nlp_get_result(nlp)->x[0], 2);
    NEAR(change[0], 2);
    NEAR(change[1], -1);
    stageqp_nlp_free(nlp);
}

/* x' = z with z = u over one second, at the cost of the integral of u^2 and of (2 x)^2 after a jump that doubles x. */
static void test_dynamics(void) {
    stageqp_model *model;
    stageqp_nlp *nlp;
    int32_t dae;
    double gain[2];
    REFUSED(stageqp_model_new_with_stage_sizes(&model, 1, (int32_t[]){1, -1}, 0, 0), STAGEQP_ERROR_DIMENSION, "nz[1]");
    OK(stageqp_model_new_with_stage_sizes(&model, 2, (int32_t[]){3, 1, 1}, 0, 0));
    stageqp_expr x = stageqp_expr_variable(model, 0), z = stageqp_expr_variable(model, 1),
                 u = stageqp_expr_variable(model, 2);
    stageqp_expr residuals[] = {BINARY(STAGEQP_SUB, stageqp_expr_rate(model, 0), z), BINARY(STAGEQP_SUB, z, u)};
    stageqp_expr jump = BINARY(STAGEQP_SUB, stageqp_expr_next(model, 0), BINARY(STAGEQP_ADD, x, x)),
                 last = BINARY(STAGEQP_MUL, x, x);
    REFUSED(stageqp_model_add_dae(model, STAGEQP_RADAU, 2, 1, 2, residuals, NUMBER(1), &dae),
            STAGEQP_ERROR_INVALID_INDEX, "stage 1");
    OK(stageqp_model_set_phase(model, 0, 1));
    OK(stageqp_model_add_dae(model, STAGEQP_GAUSS_LEGENDRE, 2, 1, 2, residuals, NUMBER(1), &dae));
    OK(stageqp_model_set_phase(model, 1, 2));
    OK(stageqp_model_add_running_cost(model, dae, BINARY(STAGEQP_MUL, z, u), NULL));
    OK(stageqp_model_add_term(model, STAGEQP_EQUALITY, STAGEQP_INTERSTAGE, 1, &jump, NULL));
    OK(stageqp_model_add_term(model, STAGEQP_COST, STAGEQP_TERMINAL, 1, &last, NULL));
    OK(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    OK(stageqp_nlp_set_scales(nlp, STAGEQP_ALL_STAGES, (double[]){5, 0, 0}));
    OK(stageqp_nlp_set_initial_state(nlp, 1, (double[]){5}));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    const double expected[] = {5, -4, -4, 1, 2};
    for (int k = 0; k < 5; k++)
        NEAR(stageqp_nlp_get_result(nlp)->x[k], expected[k]);
    OK(stageqp_nlp_feedback_gain(nlp, 1, gain));
    NEAR(gain[1], -0.8);
    stageqp_nlp_free(nlp);
}

int main(void) {
    test_expressions();
    test_dynamics();
    return 0;
}
