/* What follows a direct solve that has been refused, has failed, or rests on noise: the stand-in's mending, and for an
 * infeasible problem a point that a controller can still apply. */
#ifndef DROP_IN_QPOASES_RECOVERY_H
#define DROP_IN_QPOASES_RECOVERY_H

#include "qpoases_problem.h"

/* What a mended answer meets. It is looser than a direct one, whose errors may be the next problem's data. */
static const tolerance MENDING_TOLERANCE = {1e-7, 1e-9};
/* StageQP's default. */
enum { MENDING_ITERATIONS = 500 };
/* A row of noise needs a multiplier over this to move the solution. */
static const double TELLING_MULTIPLIER = 1;
/* Limits give way by what a certificate shows them to lack, and by this share more. The share doubles in each round, so
 * that a small one costs rounds and a large one violation. */
static const double FIRST_EXCESS = 0.02;
enum { MOST_RELAXATIONS = 12 };

static inline int is_noise_row(const double *row, size_t count) {
    const double noise = noise_under(MENDING_TOLERANCE);
    int is_empty = 1;
    for (size_t j = 0; j < count; j++) {
        if (fabs(row[j]) > noise)
            return 0;
        is_empty &= row[j] == 0;
    }
    return !is_empty;
}

static inline int rests_on_noise(const dense_problem *own, const double *z, double least_multiplier) {
    for (size_t row = 0; row < own->state.m; row++)
        if (fabs(z[row]) > least_multiplier && is_noise_row(own->A + row * own->state.n, own->state.n))
            return 1;
    return 0;
}

/* A view that has no cost and no matrices. */
static inline problem_copy limits_of(const dense_problem *own) {
    const stageqp_qpoases_state *state = &own->state;
    problem_copy view = {.n = state->n};
    view.of[BOUNDS] = (constraints){.count = state->n, .sides = {state->lower, state->upper}};
    view.of[INEQUALITIES] =
        (constraints){.count = state->m, .sides = {state->lower + state->n, state->upper + state->n}};
    return view;
}

/* Whether no mending could overturn a proof of infeasibility. */
static inline int is_beyond_mending(const dense_problem *own, const stageqp_result *proof) {
    const problem_copy limits = limits_of(own);
    const contradiction found = weigh_certificate(&limits, proof, MENDING_TOLERANCE);
    return found.shortfall > found.of_inequalities + found.of_equalities && !rests_on_noise(own, proof->z, 0);
}

static inline void free_mender(dense_problem *own) {
    if (own->mender)
        free_stand_in(own->mender);
    free(own->mender);
    own->mender = NULL;
}

static inline int make_mender(dense_problem *own) {
    const size_t n = own->state.n;
    const size_t m = own->state.m;
    own->mender = new_array(1, sizeof(stand_in));
    if (!own->mender || !make_stand_in(own->mender, (problem_size){n, 0, m, n * (n + 1) / 2, 0, m * n})) {
        free_mender(own);
        return 0;
    }
    own->mender->tolerance = MENDING_TOLERANCE;
    take_full_pattern(&own->mender->given.P, 1);
    take_full_pattern(&own->mender->given.of[INEQUALITIES].matrix, 0);
    return 1;
}

static inline int is_upper_triangle(const double *matrix, size_t n) {
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < i; j++)
            if (matrix[i * n + j] != 0)
                return 0;
    return 1;
}

/* Returns 0 if memory is short. H is read as the direct solve reads it. */
static inline int load_mender(dense_problem *own) {
    const double *P = own->H && is_upper_triangle(own->H, own->state.n) ? own->H : write_hessian(own);
    if (!P || (!own->mender && !make_mender(own)))
        return 0;
    problem_copy *given = &own->mender->given;
    const problem_copy limits = limits_of(own);
    take_dense(&given->P, P, 1);
    take_dense(&given->of[INEQUALITIES].matrix, own->A, 0);
    copy(given->c, own->g, given->n);
    for (int kind = INEQUALITIES; kind < KINDS; kind++)
        for (int side = LOWER; side <= UPPER; side++)
            copy(given->of[kind].sides[side], limits.of[kind].sides[side], limits.of[kind].count);
    own->mender->pending = ALL_PARTS;
    prepare(own->mender);
    return 1;
}

static inline stageqp_qpoases_outcome outcome_of(stageqp_status status) {
    switch (status) {
    case STAGEQP_SOLVED:
        return STAGEQP_QPOASES_SOLVED;
    case STAGEQP_PRIMAL_INFEASIBLE:
        return STAGEQP_QPOASES_INFEASIBLE;
    case STAGEQP_DUAL_INFEASIBLE:
        return STAGEQP_QPOASES_UNBOUNDED;
    case STAGEQP_ITERATION_LIMIT:
    case STAGEQP_TIME_LIMIT:
        return STAGEQP_QPOASES_CUT_SHORT;
    case STAGEQP_NONCONVEX:
        return STAGEQP_QPOASES_NOT_CONVEX;
    default:
        return STAGEQP_QPOASES_FAILED;
    }
}

static inline int are_finite(const double *values, size_t count) {
    for (size_t k = 0; k < count; k++)
        if (!isfinite(values[k]))
            return 0;
    return 1;
}

static inline stageqp_qpoases_outcome solve_mended(dense_problem *own) {
    if (!load_mender(own)) {
        own->state.refusal = "there is not enough memory";
        return STAGEQP_QPOASES_FAILED;
    }
    const answer found =
        solve_prepared(own->mender, (request){MENDING_TOLERANCE, own->time_left, MENDING_ITERATIONS, 0});
    const finding *fault = &own->mender->found;
    own->state.iterations += found.iterations;
    if (fault->kind > LIMITS_CROSS)
        own->state.refusal = fault->cause;
    if (found.x && has_point(found.status) && are_finite(found.x, own->state.n))
        take_point(&own->state, found.x, found.z_box, found.z);
    return fault->kind == NOT_FINITE ? STAGEQP_QPOASES_NOT_FINITE : outcome_of(found.status);
}

/* Like qpOASES, it ends at the optimum of a feasible problem nearby. All rows give way alike, which keeps the largest
 * violation near its least; the bounds hold. */
static inline void solve_relaxed(dense_problem *own, const stageqp_result *result) {
    const tolerance unit = {1, 0};
    const size_t m = own->state.m;
    problem_copy relaxed = limits_of(own);
    constraints *rows = &relaxed.of[INEQUALITIES];
    for (int side = LOWER; side <= UPPER; side++)
        rows->sides[side] = memcpy(own->scratch + (size_t)side * m, rows->sides[side], m * sizeof(double));
    problem_copy only_rows = relaxed;
    only_rows.of[BOUNDS].count = 0;
    const stageqp_dense_data data = {
        .n = (int32_t)own->state.n, .m = (int32_t)m, .h_l = rows->sides[LOWER], .h_u = rows->sides[UPPER]};

    for (int round = 0; round < MOST_RELAXATIONS && result->status == STAGEQP_PRIMAL_INFEASIBLE; round++) {
        const double shortfall = weigh_certificate(&relaxed, result, unit).shortfall;
        const contradiction weights = weigh_certificate(&only_rows, result, unit);
        const double lacking = shortfall / (weights.of_inequalities + weights.of_equalities);
        widen(rows, (widening){.share = lacking * (1 + ldexp(FIRST_EXCESS, round)), .moves_equalities = 1}, unit);
        if (stageqp_update_dense(own->solver, &data) != STAGEQP_OK)
            return;
        result = solve_dense(own);
    }
    if (result->status == STAGEQP_SOLVED)
        take_point(&own->state, result->x, result->z_box, result->z);
}

/* `direct` is NULL if StageQP has refused the data. Where no point is found, the last one stays. */
static inline stageqp_qpoases_outcome recover(dense_problem *own, const stageqp_result *direct) {
    if (direct && direct->status == STAGEQP_TIME_LIMIT) {
        if (are_finite(direct->x, own->state.n))
            take_point(&own->state, direct->x, direct->z_box, direct->z);
        return STAGEQP_QPOASES_CUT_SHORT;
    }
    const int has_proof = direct && direct->status == STAGEQP_PRIMAL_INFEASIBLE;
    const stageqp_qpoases_outcome outcome =
        has_proof && is_beyond_mending(own, direct) ? STAGEQP_QPOASES_INFEASIBLE : solve_mended(own);
    if (has_proof && outcome == STAGEQP_QPOASES_INFEASIBLE)
        solve_relaxed(own, direct);
    return outcome;
}

#endif
