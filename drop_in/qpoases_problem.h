/* A problem as qpOASES holds it, and its direct way to StageQP: the vectors are copied, and the matrices stay with the
 * caller. */
#ifndef DROP_IN_QPOASES_PROBLEM_H
#define DROP_IN_QPOASES_PROBLEM_H

#include "solve.h"

#include <qpOASES/stageqp_layer.h>

typedef struct {
    stageqp_qpoases_state state;
    const double *H, *A;
    /* Without H, the Hessian is this multiple of the identity. */
    double diagonal;
    double *g;
    /* Room for n + 2 m values. */
    double *scratch;

    stageqp_solver *solver;
    int lacks_matrices;
    /* The solver's option, and what is left of the present call's time. */
    double time_limit, time_left;

    /* These are allocated when first needed: the Hessian where H cannot serve, a copy of H and A that shows whether
     * they have changed in place, and the solver of problems that need mending. */
    double *hessian, *snapshot;
    int has_snapshot;
    stand_in *mender;

    /* All the vectors, from the state's x to the scratch. */
    double vectors[];
} dense_problem;

static inline size_t count_vector_entries(size_t n, size_t m) { return 6 * n + 5 * m; }

static inline void take_limits(double *to, const double *given, size_t count, double absent) {
    if (given)
        memcpy(to, given, count * sizeof(double));
    else
        fill(to, count, absent);
}

static inline int renew_copy(double *kept, const double *present, size_t count, int is_valid) {
    if (!present || (is_valid && memcmp(kept, present, count * sizeof(double)) == 0))
        return 0;
    copy(kept, present, count);
    return 1;
}

/* qpOASES reads the caller's matrices in every hotstart, so a change in place counts. */
static inline int may_have_changed_in_place(dense_problem *own) {
    const size_t n = own->state.n;
    const size_t m = own->state.m;
    if (!own->snapshot && !(own->snapshot = new_array((n + m) * n, sizeof(double))))
        return 1;
    const int has_new_H = renew_copy(own->snapshot, own->H, n * n, own->has_snapshot);
    const int has_new_A = renew_copy(own->snapshot + n * n, own->A, m * n, own->has_snapshot);
    own->has_snapshot = 1;
    return has_new_H || has_new_A;
}

static inline void take_call(dense_problem *own, const stageqp_qpoases_call *call) {
    const size_t n = own->state.n;
    const size_t m = own->state.m;
    memcpy(own->g, call->g, n * sizeof(double));
    take_limits(own->state.lower, call->lb, n, -INFINITY);
    take_limits(own->state.upper, call->ub, n, INFINITY);
    take_limits(own->state.lower + n, call->lbA, m, -INFINITY);
    take_limits(own->state.upper + n, call->ubA, m, INFINITY);
    if (call->step == STAGEQP_QPOASES_NEW_VECTORS) {
        own->lacks_matrices |= may_have_changed_in_place(own);
        return;
    }
    own->H = call->H;
    own->A = m > 0 ? call->A : NULL;
    own->diagonal = call->diagonal;
    own->lacks_matrices = 1;
    own->has_snapshot = 0;
}

/* The symmetric part of H, which has the same cost. NULL if memory is short. */
static inline const double *write_hessian(dense_problem *own) {
    const size_t n = own->state.n;
    if (!own->hessian && !(own->hessian = new_array(n * n, sizeof(double))))
        return NULL;
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < n; j++)
            own->hessian[i * n + j] = own->H ? (own->H[i * n + j] + own->H[j * n + i]) / 2 : own->diagonal * (i == j);
    return own->hessian;
}

static inline stageqp_error hand_over_dense(dense_problem *own, const double *P) {
    const size_t n = own->state.n;
    const stageqp_dense_data data = {.n = (int32_t)n,
                                     .m = (int32_t)own->state.m,
                                     .P = P,
                                     .c = own->g,
                                     .G = P ? own->A : NULL,
                                     .h_l = own->state.lower + n,
                                     .h_u = own->state.upper + n,
                                     .x_l = own->state.lower,
                                     .x_u = own->state.upper};
    return own->solver ? stageqp_update_dense(own->solver, &data) : stageqp_setup_dense(&own->solver, &data, NULL);
}

/* Brings the solver up to date, or sets it up. */
static inline stageqp_error load_dense(dense_problem *own) {
    if (!own->lacks_matrices)
        return hand_over_dense(own, NULL);
    stageqp_error error = own->H ? hand_over_dense(own, own->H) : STAGEQP_OK;
    if (!own->H || error == STAGEQP_ERROR_NOT_SYMMETRIC)
        error = write_hessian(own) ? hand_over_dense(own, own->hessian) : STAGEQP_ERROR_OUT_OF_MEMORY;
    own->lacks_matrices = error != STAGEQP_OK;
    return error;
}

static inline const stageqp_result *solve_dense(dense_problem *own) {
    if (own->time_limit != own->time_left)
        stageqp_set_double(own->solver, "time_limit", own->time_left);
    own->time_limit = own->time_left;
    stageqp_solve(own->solver);
    const stageqp_result *result = stageqp_get_result(own->solver);
    own->time_left = own->time_left > result->solve_time ? own->time_left - result->solve_time : 0;
    own->state.iterations += result->iterations;
    return result;
}

/* Subtracting from zero leaves no negative zeros. */
static inline void negate(double *to, const double *from, size_t count) {
    for (size_t k = 0; k < count; k++)
        to[k] = 0.0 - from[k];
}

/* qpOASES's multipliers have the opposite sign of StageQP's. */
static inline void take_point(stageqp_qpoases_state *state, const double *x, const double *z_box, const double *z) {
    memcpy(state->x, x, state->n * sizeof(double));
    negate(state->y, z_box, state->n);
    negate(state->y + state->n, z, state->m);
}

#endif
