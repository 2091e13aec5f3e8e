/* Control problems that the C tests share. */
#ifndef TESTS_PROBLEMS_H
#define TESTS_PROBLEMS_H

#include "check.h"

/* A chain of coupled states, half as many bounded inputs, and a start away from rest; up to 40 states. */
static inline stageqp_solver *chain(int horizon, int nx, const stageqp_settings *settings) {
    static double A[1600], B[800], Q[1600], R[400], limits[40], x0[40];
    const int nu = nx / 2;
    stageqp_stages *ocp;
    stageqp_solver *solver;
    for (int i = 0; i < nx; i++) {
        for (int j = 0; j < nx; j++) {
            A[i * nx + j] = 0.9 * (i == j) + 0.1 / (1 + abs(i - j)) * (i < j ? 1 : -1);
            Q[i * nx + j] = i == j;
        }
        for (int j = 0; j < nu; j++)
            B[i * nu + j] = 0.3 / (1 + abs(i - 2 * j));
        limits[i] = i < nu ? -0.2 : 0.2;
        x0[i] = 1 + i % 3;
    }
    for (int k = 0; k < nu * nu; k++)
        R[k] = k % (nu + 1) == 0 ? 0.1 : 0;
    const char *names[] = {"A", "B", "Q", "R", "u_bounds", "x0"};
    const double *blocks[] = {A, B, Q, R, limits, x0};
    OK(stageqp_stages_new_ocp(&ocp, horizon, nx, nu, 0, 0, STAGEQP_ROW_MAJOR));
    for (int i = 0; i < 6; i++)
        OK(stageqp_stages_set_block(ocp, names[i], STAGEQP_ALL_STAGES, blocks[i]));
    OK(stageqp_setup_stages(&solver, ocp, settings));
    stageqp_stages_free(ocp);
    return solver;
}

/* Least squares of one callback of one variable, on stages 0 to 3. */
static inline stageqp_nlp *fit(int32_t (*value)(int32_t, const double *, const double *, double *, void *)) {
    stageqp_callbacks callbacks = {1, value, NULL, NULL, NULL, NULL, NULL};
    stageqp_model *model;
    stageqp_nlp *nlp;
    OK(stageqp_model_new(&model, 3, 1, 0, 0));
    OK(stageqp_model_add_callbacks(model, STAGEQP_RESIDUAL, STAGEQP_EVERY, &callbacks, NULL));
    OK(stageqp_nlp_setup(&nlp, model, NULL));
    stageqp_model_free(model);
    return nlp;
}

#endif
