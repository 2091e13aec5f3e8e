/* Under traps and another rounding mode, the answers keep their bits and the environment stays the host's. */
#define _GNU_SOURCE
#include "problems.h"
#include <fenv.h>

static const int traps = FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW;
static int calls;

/* fegetround may ask another unit than the one that computes. */
static void check_environment(void) {
    volatile double one = 1, tiny = 1e-30;
    CHECK(one + tiny > one && !fetestexcept(traps) && fetestexcept(FE_UNDERFLOW));
    calls++;
}

static void on_line(const char *line, void *data) {
    (void)line;
    (void)data;
    check_environment();
}

static int32_t on_iteration(const stageqp_iteration *iteration, void *data) {
    (void)iteration;
    (void)data;
    check_environment();
    return 0;
}

static int32_t residual(int32_t stage, const double *v, const double *p, double *out, void *data) {
    (void)p;
    (void)data;
    check_environment();
    out[0] = v[0] - stage;
    return 0;
}

int main(void) {
    const double not_a_number[] = {NAN}, huge[] = {1e300, -1e300};
    stageqp_solver *plain = chain(10, 2, NULL), *guarded = chain(10, 2, NULL);
    volatile double tiny = 1e-300;
    CHECK(stageqp_solve(plain) == STAGEQP_SOLVED);
    feclearexcept(FE_ALL_EXCEPT);
    tiny *= tiny;
    fesetround(FE_UPWARD);
    feenableexcept(traps);

    OK(stageqp_set_int(guarded, "verbose", 1));
    OK(stageqp_set_log_callback(guarded, on_line, NULL));
    CHECK(stageqp_solve(guarded) == STAGEQP_SOLVED && calls > 0);
    CHECK(!memcmp(stageqp_get_result(plain)->x, stageqp_get_result(guarded)->x, 32 * sizeof(double)));
    REFUSED(stageqp_set_block(guarded, "u_l", 0, not_a_number), STAGEQP_ERROR_INVALID_VALUE, "NaN");
    REFUSED(stageqp_set_double(guarded, "eps_abs", NAN), STAGEQP_ERROR_INVALID_OPTION, "NaN");
    OK(stageqp_set_block(guarded, "x0", 0, huge));
    CHECK(stageqp_solve(guarded) != STAGEQP_SOLVED);
    stageqp_free(chain(10, 4, NULL));

    stageqp_nlp *nlp = fit(residual);
    OK(stageqp_nlp_set_iteration_callback(nlp, on_iteration, NULL));
    OK(stageqp_nlp_check_derivatives(nlp, 1e-4));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    NEAR(stageqp_nlp_get_result(nlp)->x[3], 3);
    stageqp_nlp_free(nlp);
    stageqp_free(plain);
    stageqp_free(guarded);
    check_environment();
    return 0;
}
