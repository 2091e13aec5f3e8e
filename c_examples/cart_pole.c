/* Nonlinear MPC swings a pole up on a cart and balances it, with one real-time iteration in each period.
 * usage: cart_pole [STEPS] */
#include "expressions.h"
#include <math.h>

/* The angle is zero when the pole stands upright. */
enum { POSITION, ANGLE, SPEED, SPIN, STATES, FORCE = STATES, STAGE, HORIZON = 40 };
static const double CART = 1.0, POLE = 0.1, LENGTH = 0.8, GRAVITY = 9.81, PERIOD = 0.04;

static stageqp_model *cart_pole(void) {
    stageqp_model *model;
    check(stageqp_model_new(&model, HORIZON, STAGE, 0, 0));
    stageqp_expr sine = SIN(NOW(ANGLE)), cosine = COS(NOW(ANGLE));
    stageqp_expr swing = SUB(TIMES(LENGTH, MUL(NOW(SPIN), NOW(SPIN))), TIMES(GRAVITY, cosine));
    stageqp_expr acceleration =
        DIV(ADD(NOW(FORCE), TIMES(POLE, MUL(sine, swing))), ADD(NUMBER(CART), TIMES(POLE, MUL(sine, sine))));
    stageqp_expr rates[] = {NOW(SPEED), NOW(SPIN), acceleration,
                            TIMES(1 / LENGTH, SUB(TIMES(GRAVITY, sine), MUL(cosine, acceleration)))};
    check(stageqp_model_add_ode(model, STAGEQP_RK4, 1, STATES, rates, NUMBER(PERIOD), NULL));

    stageqp_expr errors[] = {TIMES(10, NOW(POSITION)), TIMES(20, NOW(ANGLE)), NOW(SPEED), NOW(SPIN),
                             TIMES(0.3, NOW(FORCE))};
    check(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, STAGE, errors, NULL));
    return model;
}

/* The real system, whose pole is a little heavier than the model's. */
static void simulate(double *x, double force) {
    const double pole = 1.1 * POLE, dt = PERIOD / 100;
    for (int i = 0; i < 100; i++) {
        double sine = sin(x[ANGLE]), cosine = cos(x[ANGLE]);
        double acceleration =
            (force + pole * sine * (LENGTH * x[SPIN] * x[SPIN] - GRAVITY * cosine)) / (CART + pole * sine * sine);
        x[SPEED] += dt * acceleration;
        x[SPIN] += dt * (GRAVITY * sine - cosine * acceleration) / LENGTH;
        x[POSITION] += dt * x[SPEED];
        x[ANGLE] += dt * x[SPIN];
    }
}

int main(int argc, char **argv) {
    int steps = argument(argc, argv, 1, "STEPS", 100, 1, 1000000);
    stageqp_model *model = cart_pole();
    stageqp_nlp *nlp;
    check(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    const stageqp_nlp_result *result = stageqp_nlp_get_result(nlp);

    double x[STAGE] = {0, acos(-1.0), 0, 0, 0};
    const double lower[] = {-2, -INFINITY, -INFINITY, -INFINITY, -25}, upper[] = {2, INFINITY, INFINITY, INFINITY, 25};
    check(stageqp_nlp_set_bounds(nlp, STAGEQP_ALL_STAGES, lower, upper));
    check(stageqp_nlp_set_guess(nlp, STAGEQP_ALL_STAGES, x));
    check(stageqp_nlp_set_initial_state(nlp, STATES, x));

    /* Before the loop there is time for a full solve. */
    check(stageqp_nlp_set_double(nlp, "eps_abs", 1e-5));
    stageqp_status status = stageqp_nlp_solve(nlp);
    printf("first plan: %s after %d iterations, %.2f ms\n", stageqp_status_string(status), result->iterations,
           1e3 * result->solve_time);
    puts("step  position   angle   force  prepare (us)  feedback (us)");
    for (int step = 0; step < steps; step++) {
        check(stageqp_nlp_prepare(nlp));
        double preparation = result->solve_time;

        /* The measurement arrives here. */
        check(stageqp_nlp_set_initial_state(nlp, STATES, x));
        if (stageqp_nlp_feedback(nlp) != STAGEQP_STEP_TAKEN) {
            fprintf(stderr, "%s %s\n", stageqp_status_string(result->status), result->message);
            return 1;
        }
        simulate(x, result->x[FORCE]);
        printf("%4d  %8.3f  %6.3f  %6.2f  %12.1f  %13.1f\n", step, x[POSITION], x[ANGLE], result->x[FORCE],
               1e6 * preparation, 1e6 * result->solve_time);

        /* The plan's next state is the best forecast of the next measurement. */
        check(stageqp_nlp_set_initial_state(nlp, STATES, result->x + STAGE));
        check(stageqp_nlp_shift(nlp));
    }
    printf("final angle %.4f\n", x[ANGLE]);
    stageqp_nlp_free(nlp);
    return 0;
}
