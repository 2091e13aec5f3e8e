/* Moving-horizon estimation: the spin of a pendulum and its unknown friction, from noisy readings of its angle alone.
 *
 * Each window weighs three things by the inverse of their spread: the readings' errors, the disturbance torque that
 * the estimate needs, and the distance from the last window's estimate, which stands for all earlier readings. */
#include "expressions.h"
#include <math.h>
#include <string.h>

enum { WINDOW = 30, STEPS = 300 };
/* A stage's variables, and its parameters: the reading, the known torque, and the prior that stage 0 uses. */
enum { ANGLE, SPIN, DISTURBANCE, VARIABLES };
enum { READING, TORQUE, PRIOR_ANGLE, PRIOR_SPIN, PRIOR_FRICTION, PARAMETERS };
static const double PERIOD = 0.05, STIFFNESS = 9.81, TRUE_FRICTION = 0.6, FIRST_FRICTION = 0.1;
static const double READING_SPREAD = 0.02, DISTURBANCE_SPREAD = 0.05, PRIOR_SPREAD[] = {0.02, 0.1, 0.03};
/* The estimate has done its job if it ends within these of the truth. */
static const double ALLOWED_SPIN_ERROR = 0.06, ALLOWED_FRICTION_ERROR = 0.06;

#define PARAMETER(index) stageqp_expr_parameter(model, index)

static stageqp_nlp *estimator(void) {
    stageqp_model *model;
    stageqp_nlp *nlp;
    check(stageqp_model_new(&model, WINDOW, VARIABLES, /* globals: the friction */ 1, PARAMETERS));
    stageqp_expr friction = stageqp_expr_global(model, 0), torque = ADD(PARAMETER(TORQUE), NOW(DISTURBANCE));
    stageqp_expr rates[] = {NOW(SPIN), SUB(torque, ADD(TIMES(STIFFNESS, SIN(NOW(ANGLE))), MUL(friction, NOW(SPIN))))};
    check(stageqp_model_add_ode(model, STAGEQP_RK4, 1, 2, rates, NUMBER(PERIOD), NULL));

    stageqp_expr error = TIMES(1 / READING_SPREAD, SUB(NOW(ANGLE), PARAMETER(READING)));
    stageqp_expr disturbance = TIMES(1 / DISTURBANCE_SPREAD, NOW(DISTURBANCE));
    stageqp_expr arrival[] = {NOW(ANGLE), NOW(SPIN), friction};
    for (int k = 0; k < 3; k++)
        arrival[k] = TIMES(1 / PRIOR_SPREAD[k], SUB(arrival[k], PARAMETER(PRIOR_ANGLE + k)));
    check(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, 1, &error, NULL));
    check(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_INTERSTAGE, 1, &disturbance, NULL));
    check(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_INITIAL, 3, arrival, NULL));

    check(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    /* Unlike a Kalman filter, the estimator can be told that friction is never negative. */
    check(stageqp_nlp_set_bounds(nlp, STAGEQP_GLOBALS, (double[]){0}, NULL));
    return nlp;
}

/* One period of the true pendulum, by small steps. */
static void swing(double *angle, double *spin, double torque) {
    const int steps = 500;
    for (int step = 0; step < steps; step++) {
        *spin += PERIOD / steps * (torque - STIFFNESS * sin(*angle) - TRUE_FRICTION * *spin);
        *angle += PERIOD / steps * *spin;
    }
}

int main(void) {
    stageqp_nlp *nlp = estimator();
    const stageqp_nlp_result *result = stageqp_nlp_get_result(nlp);
    double window[WINDOW + 1][PARAMETERS] = {{0}}, prior[] = {1.5, 0, FIRST_FRICTION};
    double angle = 1.5, spin = 0, squared_error = 0;
    uint32_t seed = 1;
    int judged = 0;
    for (int step = 0; step < STEPS; step++) {
        double torque = 4 * sin(0.11 * step);
        memmove(window[0], window[1], WINDOW * sizeof window[0]);
        window[WINDOW][READING] = angle + sqrt(3) * READING_SPREAD * uniform(&seed);
        window[WINDOW][TORQUE] = torque;
        if (step >= WINDOW) {
            memcpy(&window[0][PRIOR_ANGLE], prior, sizeof prior);
            check(stageqp_nlp_set_all_parameters(nlp, (const double *)window));
            if (stageqp_nlp_solve(nlp) != STAGEQP_SOLVED) {
                fprintf(stderr, "step %d: %s\n", step, stageqp_status_string(result->status));
                return 1;
            }
            const double *second = result->x + VARIABLES, *now = result->x + WINDOW * VARIABLES;
            prior[0] = second[ANGLE];
            prior[1] = second[SPIN];
            prior[2] = now[VARIABLES];
            if (step % WINDOW == 0)
                printf("%3d  spin %6.3f (true %6.3f)  friction %5.3f  %4.0f us\n", step, now[SPIN], spin, prior[2],
                       1e6 * result->solve_time);
            if (step >= STEPS / 2) {
                squared_error += pow(now[SPIN] - spin, 2);
                judged++;
            }
            check(stageqp_nlp_shift(nlp));
        }
        swing(&angle, &spin, torque + sqrt(3) * DISTURBANCE_SPREAD * uniform(&seed));
    }
    stageqp_nlp_free(nlp);
    double spin_error = sqrt(squared_error / judged);
    printf("root-mean-square error of the spin %.3f, final friction %.3f (true %.3f)\n", spin_error, prior[2],
           TRUE_FRICTION);
    return !(spin_error <= ALLOWED_SPIN_ERROR && fabs(prior[2] - TRUE_FRICTION) <= ALLOWED_FRICTION_ERROR);
}
