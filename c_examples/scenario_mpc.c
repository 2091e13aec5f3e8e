/* Robust MPC of a chain of masses whose springs are not known exactly. Each scenario has its own stiffness and its
 * own future; all share the present state and input. The problem is passed as plain sparse matrices, and StageQP
 * finds the scenarios.   usage: scenario_mpc [SCENARIOS [THREADS]] */
#include "masses.h"
#include <math.h>

enum { MASSES = 6, NX = 2 * MASSES, NU = MASSES - 1, HORIZON = 15, STEPS = 20 };
enum { STAGE = NX + NU, PER_SCENARIO = HORIZON * STAGE - NU };

/* The shared state and input come first. */
static int first_variable(int scenario, int stage) {
    return stage == 0 ? 0 : STAGE + scenario * PER_SCENARIO + (stage - 1) * STAGE;
}

int main(int argc, char **argv) {
    int scenarios = argument(argc, argv, 1, "SCENARIOS", 8, 1, 10000);
    int n = STAGE + scenarios * PER_SCENARIO, p = NX;
    builder P = {0}, A = {0};
    double *x_l = filled(n, -INFINITY), *x_u = filled(n, INFINITY);

    for (int i = 0; i < NX; i++)
        add(&A, i, i, 1);
    for (int s = 0; s < scenarios; s++) {
        chain model = chain_new(MASSES, 1 + (s + 0.5) / scenarios);
        for (int k = 0; k <= HORIZON; k++) {
            int at = first_variable(s, k);
            for (int i = 0; i < (k < HORIZON ? STAGE : NX); i++) {
                add(&P, at + i, at + i, (i < NX ? 1e3 : 0.1) / scenarios);
                x_u[at + i] = i >= NX ? 0.5 : k > 0 ? 4.0 : INFINITY;
                x_l[at + i] = -x_u[at + i];
            }
            for (int i = 0; i < NX && k < HORIZON; i++, p++) {
                for (int j = 0; j < NX; j++)
                    add(&A, p, at + j, model.A[i * NX + j]);
                for (int j = 0; j < NU; j++)
                    add(&A, p, at + NX + j, model.B[i * NU + j]);
                add(&A, p, first_variable(s, k + 1) + i, -1);
            }
        }
        chain_free(&model);
    }

    double *b = filled(p, 0); /* its first NX entries are the measured state */
    stageqp_sparse_data data = {
        .n = n, .p = p, .P = compress(&P, n, n), .A = compress(&A, p, n), .b = b, .x_l = x_l, .x_u = x_u};
    stageqp_settings *settings = stageqp_settings_new();
    stageqp_solver *solver;
    check(stageqp_settings_set_int(settings, "threads", argument(argc, argv, 2, "THREADS", 1, 1, 64)));
    check(stageqp_setup_sparse(&solver, &data, settings));
    stageqp_settings_free(settings);

    const stageqp_structure *found = stageqp_get_structure(solver);
    printf("%d variables: %d chains, %d globals, %d thread(s)\n", n, found->chains, found->globals, found->threads);
    puts("step  iterations  time (us)  largest state");

    uint32_t seed = 1;
    chain plant = chain_new(MASSES, 1.37);
    for (int i = 0; i < NX; i++)
        b[i] = uniform(&seed);
    for (int step = 0; step < STEPS; step++) {
        check(stageqp_update_sparse(solver, &(stageqp_sparse_data){.n = n, .p = p, .b = b}));
        const stageqp_result *result = solve_or_exit(solver);
        printf("%4d  %10d  %9.1f  %13.4f\n", step, result->iterations, 1e6 * result->solve_time,
               chain_step(&plant, b, result->x + NX));
    }

    stageqp_free(solver);
    chain_free(&plant);
    release(&P);
    release(&A);
    free(b);
    free(x_l);
    free(x_u);
    return 0;
}
