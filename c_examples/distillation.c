/* Optimal control of a binary distillation column with 32 trays, over N implicit Euler steps.
 * usage: distillation N [auto|sqp|lifted|hykkt [THREADS [VERBOSE [cpu|opencl|opencl:K]]]] */
#include "expressions.h"
#include <math.h>

/* A stage holds each tray's liquid and vapour fractions, the reflux ratio, and the vapour and stripping flows. */
enum { TRAYS = 32, FEED_TRAY = 16, LIQUID = 0, VAPOUR = TRAYS, REFLUX = 2 * TRAYS, BOIL_UP, STRIPPING, STAGE };
static const double DISTILLATE = 0.2, FEED = 0.4, FEED_FRACTION = 0.5, VOLATILITY = 1.6, START = 0.5;

/* The balances of a step that ends at the variables z, and began with the liquid fractions `before`. */
static void add_balances(stageqp_model *model, stageqp_part part, const stageqp_expr *z, const stageqp_expr *before,
                         double dt) {
    const stageqp_expr *x = z + LIQUID, *y = z + VAPOUR, V = z[BOIL_UP], S = z[STRIPPING],
                       L = TIMES(DISTILLATE, z[REFLUX]);
    stageqp_expr balances[TRAYS];
    for (int n = 0; n < TRAYS; n++) {
        stageqp_expr flow;
        if (n == 0) {
            flow = MUL(V, SUB(y[1], x[0]));
        } else if (n == TRAYS - 1) {
            flow = SUB(SUB(MUL(S, x[n - 1]), TIMES(FEED - DISTILLATE, x[n])), MUL(V, y[n]));
        } else {
            flow = n == FEED_TRAY ? ADD(NUMBER(FEED * FEED_FRACTION), SUB(MUL(L, x[n - 1]), MUL(S, x[n])))
                                  : MUL(n < FEED_TRAY ? L : S, SUB(x[n - 1], x[n]));
            flow = SUB(flow, MUL(V, SUB(y[n], y[n + 1])));
        }
        double holdup = n == 0 ? 0.5 : n == TRAYS - 1 ? 1.0 : 0.25;
        balances[n] = SUB(SUB(x[n], before[n]), TIMES(dt / holdup, flow));
    }
    check(stageqp_model_add_term(model, STAGEQP_EQUALITY, part, TRAYS, balances, NULL));
}

/* Stage k holds the column after step k + 1. */
static stageqp_model *column(int steps) {
    stageqp_model *model;
    stageqp_expr now[STAGE], next[STAGE], start[TRAYS], relations[TRAYS + 2];
    check(stageqp_model_new(&model, steps - 1, STAGE, 0, 0));
    for (int i = 0; i < STAGE; i++) {
        now[i] = NOW(i);
        next[i] = NEXT(i);
    }
    for (int n = 0; n < TRAYS; n++) {
        start[n] = NUMBER(START);
        relations[n] =
            SUB(now[VAPOUR + n], DIV(TIMES(VOLATILITY, now[n]), ADD(NUMBER(1), TIMES(VOLATILITY - 1, now[n]))));
    }
    relations[TRAYS] = SUB(now[BOIL_UP], ADD(TIMES(DISTILLATE, now[REFLUX]), NUMBER(DISTILLATE)));
    relations[TRAYS + 1] = SUB(now[STRIPPING], ADD(TIMES(DISTILLATE, now[REFLUX]), NUMBER(FEED)));
    check(stageqp_model_add_term(model, STAGEQP_EQUALITY, STAGEQP_EVERY, TRAYS + 2, relations, NULL));
    add_balances(model, STAGEQP_INITIAL, now, start, 10.0 / steps);
    add_balances(model, STAGEQP_INTERSTAGE, next, now + LIQUID, 10.0 / steps);

    stageqp_expr errors[] = {TIMES(sqrt(2000), SUB(now[LIQUID], NUMBER(0.8958))),
                             TIMES(sqrt(2), SUB(now[REFLUX], NUMBER(2)))};
    check(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, 2, errors, NULL));
    return model;
}

int main(int argc, char **argv) {
    stageqp_model *model = column(argument(argc, argv, 1, "N", 100, 1, 500000));
    stageqp_settings *settings = stageqp_settings_new();
    stageqp_nlp *nlp;
    check(stageqp_settings_set_string(settings, "nlp_method", argc > 2 ? argv[2] : "auto"));
    check(stageqp_settings_set_string(settings, "hessian", "exact"));
    check(stageqp_settings_set_int(settings, "threads", argument(argc, argv, 3, "THREADS", 1, 1, 64)));
    check(stageqp_settings_set_int(settings, "verbose", argument(argc, argv, 4, "VERBOSE", 0, 0, 1)));
    check(stageqp_settings_set_string(settings, "device", argc > 5 ? argv[5] : "cpu"));
    check(stageqp_nlp_setup(&nlp, model, settings));
    stageqp_settings_free(settings);
    stageqp_model_free(model);

    double guess[STAGE], lower[STAGE], upper[STAGE];
    for (int i = 0; i < STAGE; i++) {
        guess[i] = START;
        lower[i] = -INFINITY;
        upper[i] = INFINITY;
    }
    guess[REFLUX] = 2;
    guess[BOIL_UP] = 0.6;
    guess[STRIPPING] = 0.8;
    lower[REFLUX] = 1;
    upper[REFLUX] = 5;
    check(stageqp_nlp_set_guess(nlp, STAGEQP_ALL_STAGES, guess));
    check(stageqp_nlp_set_bounds(nlp, STAGEQP_ALL_STAGES, lower, upper));

    stageqp_status status = stageqp_nlp_solve(nlp);
    const stageqp_nlp_result *r = stageqp_nlp_get_result(nlp);
    printf("%s after %d iterations on %d variables (%s back end) %s\n", stageqp_status_string(status), r->iterations,
           r->n, stageqp_backend_string(r->backend), r->message);
    printf("objective %.6f\nviolation %.1e\n", r->objective, r->primal_residual);
    printf("seconds: setup %.3f, derivatives %.3f, linear algebra %.3f, other %.3f, total %.3f\n", r->setup_time,
           r->derivative_time, r->linear_algebra_time, r->other_time, r->setup_time + r->solve_time);
    if (r->device_launches > 0) {
        printf("device: %lld launches, %.1f MB copied\n", (long long)r->device_launches, 1e-6 * r->device_bytes);
    }
    stageqp_nlp_free(nlp);
    return status != STAGEQP_SOLVED;
}
