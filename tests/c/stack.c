/* Prints the bytes of stack that each kind of work needs, by how much of a painted stack it overwrites. */
#define _POSIX_C_SOURCE 200809L
#include "problems.h"
#include <pthread.h>

enum { STACK_BYTES = 1 << 20, PAINT = 0xa5 };
static stageqp_solver *solvers[3];
static unsigned char *top;

static void set_up(void) {
    const double Q[] = {10, 1, 1, 1};
    stageqp_settings *settings = stageqp_settings_new();
    solvers[0] = chain(20, 2, NULL);
    OK(stageqp_set_block(solvers[0], "Q", STAGEQP_ALL_STAGES, Q));
    OK(stageqp_settings_set_int(settings, "threads", 2));
    solvers[1] = chain(60, 32, settings);
    OK(stageqp_settings_set_string(settings, "algorithm", "ipm"));
    solvers[2] = chain(60, 32, settings);
    stageqp_settings_free(settings);
}

static void drop_line(const char *line, void *data) {
    (void)line;
    (void)data;
}

static void solve(void) {
    double gain[16 * 32];
    for (int i = 0; i < 6; i++) {
        OK(stageqp_set_log_callback(solvers[i / 2], drop_line, NULL));
        OK(stageqp_set_int(solvers[i / 2], "verbose", 1));
        CHECK(stageqp_solve(solvers[i / 2]) == STAGEQP_SOLVED);
        OK(stageqp_feedback_gain(solvers[i / 2], gain));
        OK(stageqp_shift(solvers[i / 2]));
    }
    top -= sizeof gain;
}

static void solve_sparse(void) {
    OK(stageqp_set_string(solvers[1], "kkt", "sparse"));
    CHECK(stageqp_solve(solvers[1]) == STAGEQP_SOLVED);
}

static int32_t residual(int32_t stage, const double *v, const double *p, double *out, void *data) {
    (void)p;
    (void)data;
    out[0] = exp(v[0]) - stage - 1;
    return 0;
}

static void solve_nonlinear(void) {
    const char *methods[] = {"sqp", "lifted", "hykkt"};
    stageqp_nlp *nlp = fit(residual);
    for (int i = 0; i < 3; i++) {
        OK(stageqp_nlp_set_string(nlp, "nlp_method", methods[i]));
        OK(stageqp_nlp_reset(nlp));
        CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    }
    stageqp_nlp_free(nlp);
}

static void *begin(void *work) {
    top = __builtin_frame_address(0);
    (*(void (**)(void))work)();
    return NULL;
}

static void measure(const char *name, void (*work)(void)) {
    void *stack;
    pthread_attr_t attributes;
    pthread_t thread;
    CHECK(posix_memalign(&stack, 1 << 16, STACK_BYTES) == 0 && pthread_attr_init(&attributes) == 0);
    memset(stack, PAINT, STACK_BYTES);
    CHECK(pthread_attr_setstack(&attributes, stack, STACK_BYTES) == 0);
    CHECK(pthread_create(&thread, &attributes, begin, &work) == 0 && pthread_join(thread, NULL) == 0);
    const unsigned char *deepest = stack;
    while (*deepest == PAINT)
        deepest++;
    printf("%s %ld\n", name, (long)(top - deepest));
    free(stack);
}

int main(void) {
    measure("setup", set_up);
    measure("solve", solve);
    measure("sparse", solve_sparse);
    measure("nonlinear", solve_nonlinear);
    for (int i = 0; i < 3; i++)
        stageqp_free(solvers[i]);
    return 0;
}
