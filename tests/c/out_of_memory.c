/* Sweeps a cap on the address space from nothing to enough. Each call is done or refused, and none aborts.
 * An argument multiplies the problems' sizes. */
#define _POSIX_C_SOURCE 200809L
#include "check.h"
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { DONE = 10, OUT_OF_MEMORY = 11, STATES = 4, INPUTS = 2 };
static int scale = 1;

static void try_call(stageqp_error error) {
    if (error == STAGEQP_ERROR_OUT_OF_MEMORY && strstr(stageqp_last_error(), "memory"))
        _exit(OUT_OF_MEMORY);
    if (error == STAGEQP_ERROR_OUT_OF_MEMORY && strstr(stageqp_last_error(), "threads"))
        _exit(OUT_OF_MEMORY);
    OK(error);
}

static stageqp_solver *control_problem(int horizon) {
    const double A[] = {1, 0.1, 0, 0, 0, 1, 0.1, 0, 0, 0, 1, 0.1, 0, 0, 0, 1}, B[] = {0, 0, 1, 0, 0, 0, 0, 1};
    const double Q[] = {1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1}, R[] = {1, 0, 0, 1}, limits[] = {-1, -1, 1, 1};
    const char *names[] = {"A", "B", "Q", "R", "R_du", "u_bounds"};
    const double *blocks[] = {A, B, Q, R, R, limits};
    stageqp_stages *stages;
    stageqp_solver *solver;
    try_call(stageqp_stages_new_ocp(&stages, horizon, STATES, INPUTS, 0, 0, STAGEQP_ROW_MAJOR));
    for (int k = 0; k < 6; k++)
        try_call(stageqp_stages_set_block(stages, names[k], STAGEQP_ALL_STAGES, blocks[k]));
    try_call(stageqp_setup_stages(&solver, stages, NULL));
    stageqp_stages_free(stages);
    return solver;
}

static void small_problems(void) {
    const stageqp_sparse_data data = small_problem();
    stageqp_settings *settings = stageqp_settings_new();
    stageqp_solver *solver;
    try_call(settings ? STAGEQP_OK : STAGEQP_ERROR_OUT_OF_MEMORY);
    try_call(stageqp_setup_sparse(&solver, &data, settings));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED && stageqp_solve(control_problem(5)) == STAGEQP_SOLVED);
}

static void repeated_setups(void) {
    stageqp_solver *solver = control_problem(500 * scale);
    try_call(stageqp_set_block(solver, "x_l1", STAGEQP_ALL_STAGES, (const double[]){1, 1, 1, 1}));
    try_call(stageqp_set_block(solver, "R", STAGEQP_ALL_STAGES, (const double[]){2, 1, 1, 2}));
    try_call(stageqp_set_int(solver, "threads", 2));
    try_call(stageqp_set_string(solver, "kkt", "sparse"));
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
}

static void from_a_file(void) {
    stageqp_solver *solver;
    try_call(stageqp_setup_qps(&solver, "capped.qps", NULL));
}

static void nonlinear(int horizon, int steps) {
    stageqp_model *model;
    stageqp_nlp *nlp;
    stageqp_expr z[3];
    double gain[2];
    try_call(stageqp_model_new(&model, horizon, 3, 0, 0));
    for (int i = 0; i < 3; i++)
        z[i] = stageqp_expr_variable(model, i);
    const stageqp_expr sine = stageqp_expr_unary(model, STAGEQP_SIN, z[0]);
    const stageqp_expr rates[] = {z[1], stageqp_expr_binary(model, STAGEQP_SUB, z[2], sine)};
    try_call(stageqp_model_add_ode(model, STAGEQP_RK4, steps, 2, rates, stageqp_expr_constant(model, 0.1), NULL));
    try_call(stageqp_model_add_term(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, 3, z, NULL));
    try_call(stageqp_nlp_setup(&nlp, model, NULL));
    try_call(stageqp_nlp_set_string(nlp, "nlp_method", "sqp"));
    OK(stageqp_nlp_set_initial_state(nlp, 2, (const double[]){0, 0}));
    CHECK(stageqp_nlp_solve(nlp) == STAGEQP_SOLVED);
    try_call(stageqp_nlp_feedback_gain(nlp, 2, gain));
}

static void long_horizon(void) { nonlinear(2000 * scale, 1); }
static void large_graph(void) { nonlinear(2, scale < 30 ? 30 * scale : 900); }

static int run_with_room(void (*work)(void), double room) {
    int status;
    const pid_t child = fork();
    if (child == 0) {
        unsigned long pages;
        FILE *sizes = fopen("/proc/self/statm", "r");
        CHECK(sizes && fscanf(sizes, "%lu", &pages) == 1);
        const rlim_t used = (rlim_t)pages * (rlim_t)sysconf(_SC_PAGESIZE), cap = used + (rlim_t)room;
        CHECK(!setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) && !setrlimit(RLIMIT_AS, &(struct rlimit){used, cap}));
        /* What the heap has in hand would be room too. */
        for (void *volatile block = &pages; block;)
            block = malloc(8);
        CHECK(!setrlimit(RLIMIT_AS, &(struct rlimit){cap, cap}));
        work();
        _exit(DONE);
    }
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    return WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status);
}

static void sweep(const char *name, void (*work)(void)) {
    int refusals = 0, ending;
    double room = 0;
    for (; (ending = run_with_room(work, room)) == OUT_OF_MEMORY; refusals++)
        room = 1.02 * room + 16e3;
    printf("%s: %d refusals, and then %d with %.0f bytes\n", name, refusals, ending, room);
    fflush(stdout);
    CHECK(ending == DONE && refusals > 0);
}

static void write_file(void) { OK(stageqp_write_qps(control_problem(200 * scale), "capped.qps")); }

int main(int argc, char **argv) {
    scale = argc > 1 ? atoi(argv[1]) : 1;
    CHECK(run_with_room(write_file, 1e9 * scale) == DONE);
    sweep("small problems", small_problems);
    sweep("repeated setups", repeated_setups);
    sweep("a file", from_a_file);
    sweep("a long horizon", long_horizon);
    sweep("a large graph", large_graph);
    return 0;
}
