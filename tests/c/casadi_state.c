/* A function in the form that CasADi generates, with counted state and one static memory, shared by two threads. */
#define _POSIX_C_SOURCE 200809L
#include "check.h"
#include <pthread.h>
#include <sched.h>

static int references, checked_out;
static double *target;

static void error_incref(void) {
    if (references++ > 0)
        return;
    target = malloc(sizeof *target);
    *target = 3;
}
static void error_decref(void) {
    if (--references == 0)
        free(target);
}
static int error_checkout(void) { return checked_out++ == 0 ? 0 : -1; }
static void error_release(int memory) { checked_out = memory; }
static int error(const double **arg, double **res, long long *iw, double *w, int memory) {
    (void)iw;
    (void)w;
    CHECK(references > 0 && memory == 0);
    sched_yield();
    res[0][0] = arg[0][0] - *target;
    return 0;
}
static int error_work(long long *arg, long long *res, long long *iw, long long *w) {
    *arg = 2;
    *res = 1;
    *iw = 0;
    *w = 0;
    return 0;
}
static const long long scalar[] = {1, 1, 1}, empty[] = {0, 1, 1};
static const long long *error_sparsity_in(long long i) { return i == 0 ? scalar : i == 1 ? empty : NULL; }
static const long long *error_sparsity_out(long long i) { return i == 0 ? scalar : NULL; }

static const stageqp_casadi_counted function = STAGEQP_CASADI_COUNTED(error);

static void *solve_own_model(void *unused) {
    stageqp_model *model;
    stageqp_nlp *nlp;
    OK(stageqp_model_new(&model, 20, 1, 0, 0));
    REFUSED(stageqp_model_add_casadi_counted(model, STAGEQP_COST, STAGEQP_INTERSTAGE, &function, NULL, NULL, NULL),
            STAGEQP_ERROR_DIMENSION, "input 0");
    OK(stageqp_model_add_casadi_counted(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, &function, NULL, NULL, NULL));
    OK(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    for (int round = 0; round < 20; round++) {
        OK(stageqp_nlp_reset(nlp));
        CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
        NEAR(stageqp_nlp_get_result(nlp)->x[20], 3);
    }
    stageqp_nlp_free(nlp);
    return unused;
}

int main(void) {
    pthread_t other;
    CHECK(pthread_create(&other, NULL, solve_own_model, NULL) == 0);
    solve_own_model(NULL);
    CHECK(pthread_join(other, NULL) == 0 && references == 0);
    return 0;
}
