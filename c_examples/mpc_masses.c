/* Closed-loop MPC of a chain of masses.   usage: mpc_masses [MASSES [HORIZON [STEPS]]] */
#include "masses.h"

static void set_diagonal(stageqp_stages *ocp, const char *name, int size, double value) {
    double *matrix = filled(size * size, 0);
    for (int i = 0; i < size; i++)
        matrix[i * size + i] = value;
    check(stageqp_stages_set_block(ocp, name, STAGEQP_ALL_STAGES, matrix));
    free(matrix);
}

static void set_bounds(stageqp_stages *ocp, const char *name, int size, double limit) {
    double *bounds = filled(2 * size, limit);
    for (int i = 0; i < size; i++)
        bounds[i] = -limit;
    check(stageqp_stages_set_block(ocp, name, STAGEQP_ALL_STAGES, bounds));
    free(bounds);
}

int main(int argc, char **argv) {
    chain plant = chain_new(argument(argc, argv, 1, "MASSES", 10, 2, 200), 1.0);
    int horizon = argument(argc, argv, 2, "HORIZON", 15, 1, 100000),
        steps = argument(argc, argv, 3, "STEPS", 20, 1, 1000000);

    stageqp_stages *ocp;
    stageqp_solver *solver;
    check(stageqp_stages_new_ocp(&ocp, horizon, plant.nx, plant.nu, 0, 0, STAGEQP_ROW_MAJOR));
    check(stageqp_stages_set_block(ocp, "A", STAGEQP_ALL_STAGES, plant.A));
    check(stageqp_stages_set_block(ocp, "B", STAGEQP_ALL_STAGES, plant.B));
    set_diagonal(ocp, "Q", plant.nx, 1e3);
    set_diagonal(ocp, "R", plant.nu, 0.1);
    set_bounds(ocp, "x_bounds", plant.nx, 4.0);
    set_bounds(ocp, "u_bounds", plant.nu, 0.5);
    check(stageqp_setup_stages(&solver, ocp, NULL));
    stageqp_stages_free(ocp);

    const stageqp_structure *found = stageqp_get_structure(solver);
    printf("StageQP %s: %d variables in %d stages, %s back end\n", stageqp_version(), stageqp_get_result(solver)->n,
           found->stages, stageqp_backend_string(found->backend));
    puts("step  method  iterations  time (us)  largest state");

    uint32_t seed = 1;
    double *x = filled(plant.nx, 0), *u = filled(plant.nu, 0), total = 0, slowest = 0;
    for (int i = 0; i < plant.nx; i++)
        x[i] = uniform(&seed);
    for (int step = 0; step < steps; step++) {
        check(stageqp_set_block(solver, "x0", 0, x));
        const stageqp_result *result = solve_or_exit(solver);
        check(stageqp_get_block(solver, "u", 0, u));
        check(stageqp_shift(solver));

        double time = 1e6 * result->solve_time;
        printf("%4d  %6s  %10d  %9.1f  %13.4f\n", step, stageqp_algorithm_string(result->algorithm), result->iterations,
               time, chain_step(&plant, x, u));
        total += time;
        slowest = time > slowest ? time : slowest;
    }
    printf("solve time: mean %.1f us, slowest %.1f us\n", total / steps, slowest);

    stageqp_free(solver);
    chain_free(&plant);
    free(x);
    free(u);
    return 0;
}
