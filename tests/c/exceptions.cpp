// Callbacks that throw. Each exception is destroyed, the solve reports it, and the handle goes on working.
#include "problems.h"
#include <exception>

static int alive = 0;
static bool armed = true;

struct Fault {
    Fault() { alive++; }
    Fault(const Fault &) { alive++; }
    ~Fault() { alive--; }
};

static int32_t residual(int32_t stage, const double *v, const double *, double *out, void *) {
    if (armed && stage == 2)
        throw Fault();
    out[0] = v[0] - stage;
    return 0;
}

int main() {
    stageqp_nlp *nlp = fit(residual);
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_EVALUATION_FAILED && stageqp_nlp_get_result(nlp)->failed_stage == 2);
    CHECK(stageqp_nlp_check_derivatives(nlp, 1e-4) != STAGEQP_OK);
    armed = false;
    OK(stageqp_nlp_set_iteration_callback(nlp, [](const stageqp_iteration *, void *) -> int32_t { throw 7; }, nullptr));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_STOPPED);
    OK(stageqp_nlp_set_iteration_callback(nlp, nullptr, nullptr));

    const stageqp_log_callback log = [](const char *, void *) { throw Fault(); };
    OK(stageqp_nlp_set_int(nlp, "verbose", 1));
    OK(stageqp_nlp_set_log_callback(nlp, log, nullptr));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    NEAR(stageqp_nlp_get_result(nlp)->x[2], 2);
    stageqp_nlp_free(nlp);

    stageqp_solver *solver = chain(10, 2, nullptr);
    OK(stageqp_set_int(solver, "verbose", 1));
    OK(stageqp_set_log_callback(solver, log, nullptr));
    try {
        throw Fault();
    } catch (const Fault &) {
        CHECK(stageqp_solve(solver) == STAGEQP_SOLVED && alive == 1);
    }
    stageqp_free(solver);
    CHECK(alive == 0 && std::uncaught_exceptions() == 0 && !std::current_exception());
}
