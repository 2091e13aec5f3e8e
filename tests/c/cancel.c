/* A thread that is cancelled, or that exits in a callback, ends as it would without the library. */
#define _POSIX_C_SOURCE 200809L
#include "problems.h"
#include <pthread.h>

static stageqp_solver *solver;
static stageqp_nlp *nlp;
static int ends_in_callback, cleanups, token;

static int32_t residual(int32_t stage, const double *v, const double *p, double *out, void *user_data) {
    (void)p;
    (void)user_data;
    if (ends_in_callback && stage == 2)
        pthread_exit(&token);
    out[0] = v[0] - stage;
    return 0;
}

static void log_line(const char *line, void *user_data) {
    (void)line;
    (void)user_data;
    pthread_testcancel();
}

static void solve_and_print(void) {
    OK(stageqp_set_int(solver, "verbose", 1));
    stageqp_solve(solver);
}

static void solve_and_log(void) {
    OK(stageqp_set_log_callback(solver, log_line, NULL));
    stageqp_solve(solver);
    CHECK(!"the callback has ended the thread");
}

static void write_and_read(void) {
    stageqp_solver *copy;
    OK(stageqp_write_qps(solver, "cancelled.qps"));
    OK(stageqp_setup_qps(&copy, "cancelled.qps", NULL));
    stageqp_free(copy);
}

/* Each of these reads the system's files, or waits for a thread. */
static void set_up_large(void) {
    stageqp_solver *large = chain(100, 40, NULL);
    OK(stageqp_set_int(large, "threads", 2));
    OK(stageqp_set_string(large, "kkt", "sparse"));
    OK(stageqp_set_string(large, "algorithm", "ipm"));
    CHECK(stageqp_solve(large) == STAGEQP_SOLVED);
    stageqp_free(large);
    stageqp_nlp_free(fit(residual));
}

static void solve_nonlinear(void) { stageqp_nlp_solve(nlp); }
static void prepare_nonlinear(void) { stageqp_nlp_prepare(nlp); }
static void check_nonlinear(void) { stageqp_nlp_check_derivatives(nlp, 1e-4); }

static void clean_up(void *unused) {
    (void)unused;
    cleanups++;
}

static void *run(void *work) {
    pthread_cleanup_push(clean_up, NULL);
    if (!ends_in_callback)
        pthread_cancel(pthread_self());
    (*(void (**)(void))work)();
    pthread_testcancel();
    pthread_cleanup_pop(0);
    return NULL;
}

static void expect_end(void (*work)(void), void *expected) {
    pthread_t thread;
    void *returned;
    cleanups = 0;
    CHECK(!pthread_create(&thread, NULL, run, &work) && !pthread_join(thread, &returned));
    CHECK(returned == expected && cleanups == 1);
}

int main(void) {
    solver = chain(10, 2, NULL);
    nlp = fit(residual);
    void (*const cancelled[])(void) = {solve_and_print, solve_and_log, write_and_read, set_up_large};
    for (int k = 0; k < 4; k++)
        expect_end(cancelled[k], PTHREAD_CANCELED);
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);

    ends_in_callback = 1;
    expect_end(solve_nonlinear, &token);
    CHECK(stageqp_nlp_get_result(nlp)->status == STAGEQP_EVALUATION_FAILED);
    expect_end(prepare_nonlinear, &token);
    expect_end(check_nonlinear, &token);
    ends_in_callback = 0;
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    NEAR(stageqp_nlp_get_result(nlp)->x[2], 2);
    stageqp_nlp_free(nlp);
    stageqp_free(solver);
    return 0;
}
