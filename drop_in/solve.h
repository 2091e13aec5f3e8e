/* A stand-in's solve. A verdict that rests on noise in the data, or on a remedy for it, leads to another round. */
#ifndef DROP_IN_SOLVE_H
#define DROP_IN_SOLVE_H

#include "stand_in.h"

enum { MOST_ROUNDS = 8 };
/* Limits are widened by this many times what a certificate shows them to lack, within these shares of the tolerance. */
static const double WIDENING_MARGIN = 4, LEAST_WIDENING = 1e-3, MOST_WIDENING = 0.9;
/* Equalities move only if the inequalities have less than this share in the certificate. */
static const double STRAY_SHARE = 1e-4;
/* The share of the tolerance that lifts may take. */
static const double LIFTS_SHARE = 0.5;
/* Along a direction that falls by noise alone, the curvature that stops the fall, as a multiple of that noise. */
static const double STOPPING_CURVATURE = 10;

typedef struct {
    /* It may be tighter than the caller's tolerance. */
    tolerance aim;
    double time_limit;
    long long max_iter;
    int verbose;
} request;

/* With the signs of StageQP's result. The vectors are NULL if no method has run. */
typedef struct {
    stageqp_status status;
    const double *x, *y, *z, *z_box;
    double objective, primal_residual, dual_residual, duality_gap;
    long long iterations;
} answer;

static inline void set_double(stand_in *own, const char *name, double *in_force, double value) {
    if (*in_force != value)
        stageqp_set_double(own->solver, name, value);
    *in_force = value;
}

static inline void set_int(stand_in *own, const char *name, int32_t *in_force, long long value) {
    const int32_t clamped = value < 0 ? 0 : value < INT32_MAX ? (int32_t)value : INT32_MAX;
    if (*in_force != clamped)
        stageqp_set_int(own->solver, name, clamped);
    *in_force = clamped;
}

static inline stageqp_status run_round(stand_in *own, request wanted) {
    const double share = (1 - own->remedies.widened.share) * (own->remedies.curved.is_added ? 1 - LIFTS_SHARE : 1);
    /* The equalities' squares enlarge the terms that the relative tolerance goes by. */
    const double inflation = own->remedies.curved.weight > 0 ? MOST_WEIGHT : 1;
    set_double(own, "eps_abs", &own->in_force.eps_abs, share * fmin(wanted.aim.eps_abs, DBL_MAX));
    set_double(own, "eps_rel", &own->in_force.eps_rel, share / inflation * fmin(wanted.aim.eps_rel, DBL_MAX));
    set_double(own, "time_limit", &own->in_force.time_limit, fmax(wanted.time_limit, 0));
    set_int(own, "max_iter", &own->in_force.max_iter, wanted.max_iter);
    set_int(own, "verbose", &own->in_force.verbose, wanted.verbose);
    return stageqp_solve(own->solver);
}

/* Whether dropping the rows of noise has left the verdict true. */
static inline int were_rows_noise(stand_in *own) {
    const stageqp_result *result = own->result;
    const int has_certificate =
        result->status == STAGEQP_PRIMAL_INFEASIBLE || result->status == STAGEQP_DUAL_INFEASIBLE;
    for (int kind = 0; kind < BOUNDS; kind++) {
        const constraints *rows = &own->given.of[kind];
        multiply(&rows->matrix, result->x, own->of_rows[kind]);
        for (size_t row = 0; row < rows->count; row++) {
            const double size = own->sizes[kind][row], value = own->of_rows[kind][row];
            const double violation = fmax(rows->sides[LOWER][row] - value, value - rows->sides[UPPER][row]);
            const int is_missed = result->status == STAGEQP_SOLVED && violation > allowance_at(own->tolerance, value);
            if (size <= own->remedies.noise && (has_certificate ? size > DOUBLE_NOISE : is_missed))
                return 0;
        }
    }
    return 1;
}

/* Whether the lifts' slopes at the solution are within the tolerance. The centre moves there in any case. */
static inline int move_centre(stand_in *own, tolerance aim) {
    int has_settled = 1;
    for (size_t j = 0; j < own->given.n; j++) {
        const double slope = own->added.lifts[j] * fabs(own->result->x[j] - own->added.centre[j]);
        has_settled &= slope <= LIFTS_SHARE * (aim.eps_abs + aim.eps_rel * fmax(1, fabs(own->given.c[j])));
        own->added.centre[j] = own->result->x[j];
    }
    return has_settled;
}

static inline double widening_for(double lacking) {
    return fmin(fmax(WIDENING_MARGIN * lacking, LEAST_WIDENING), MOST_WIDENING);
}

/* Widens the limits further, if they contradict each other by less than their tolerance. */
static inline int widen_for_certificate(stand_in *own) {
    const contradiction found = weigh_certificate(&own->given, own->result, own->tolerance);
    widening *widened = &own->remedies.widened;
    const int needs_equalities =
        widened->moves_equalities || found.of_inequalities <= STRAY_SHARE * found.of_equalities;
    const double lacking = found.shortfall / (found.of_inequalities + (needs_equalities ? found.of_equalities : 0));
    const double share = widening_for(lacking);
    if (!(lacking < share) || (share <= widened->share && needs_equalities == widened->moves_equalities))
        return 0;
    *widened = (widening){fmax(share, widened->share), needs_equalities};
    return 1;
}

/* Limits that contradict each other within the tolerance can also leave neither a solution nor a certificate. */
static inline int widen_for_stall(stand_in *own) {
    const double violation = own->result->primal_residual;
    if (own->remedies.widened.share > 0 || !(violation > 0 && violation < MOST_WIDENING * own->tolerance.eps_abs))
        return 0;
    own->remedies.widened.share = widening_for(violation / own->tolerance.eps_abs);
    return 1;
}

/* Whether the cost falls along the result's direction by less than the tolerance. */
static inline int falls_by_noise(const stand_in *own) {
    double slope = 0, length = 0;
    for (size_t j = 0; j < own->given.n; j++) {
        slope += own->given.c[j] * own->result->x[j];
        length += fabs(own->result->x[j]);
    }
    return -slope <= noise_under(own->tolerance) * length;
}

/* What a solve has tried against an unbounded direction. */
typedef enum { NOT_STOPPED, STOPPING, FAILED_TO_STOP } stopping;

/* Chooses the remedies of another round. Returns 0 if the verdict stands. */
static inline int revise(stand_in *own, tolerance aim, stopping *fall) {
    remedies *chosen = &own->remedies;
    /* Widened limits would not meet a tighter aim. */
    const int may_widen = aim.eps_abs >= own->tolerance.eps_abs;
    if (chosen->noise > 0 && !were_rows_noise(own)) {
        chosen->noise = chosen->noise > DOUBLE_NOISE ? DOUBLE_NOISE : 0;
        return 1;
    }
    switch (own->result->status) {
    case STAGEQP_SOLVED:
        if (!chosen->curved.is_added || move_centre(own, aim))
            return 0;
        if (*fall == STOPPING) {
            *fall = FAILED_TO_STOP;
            chosen->curved = own->for_convexity;
        }
        return 1;
    case STAGEQP_PRIMAL_INFEASIBLE:
        return may_widen && widen_for_certificate(own);
    case STAGEQP_NUMERICAL_FAILURE:
        return may_widen && widen_for_stall(own);
    case STAGEQP_DUAL_INFEASIBLE:
        if (*fall != NOT_STOPPED || !falls_by_noise(own))
            return 0;
        *fall = STOPPING;
        fill(own->added.centre, own->given.n, 0);
        chosen->curved.is_added = 1;
        chosen->curved.shift += STOPPING_CURVATURE * noise_under(own->tolerance);
        return 1;
    default:
        return 0;
    }
}

/* The equalities' squares carry a part of their multipliers. */
static inline const double *whole_multipliers(stand_in *own, int kind, const double *multipliers) {
    const constraints *rows = &own->mended.of[kind];
    double *whole = own->of_rows[kind];
    multiply(&rows->matrix, own->result->x, whole);
    for (size_t row = 0; row < rows->count; row++) {
        const double weight = weight_of_row(rows, row, own->sizes[kind][row], own->remedies.curved.weight);
        whole[row] = multipliers[row] + (weight > 0 ? weight * (whole[row] - rows->sides[LOWER][row]) : 0);
    }
    return whole;
}

static inline int has_point(stageqp_status status) {
    return status != STAGEQP_PRIMAL_INFEASIBLE && status != STAGEQP_DUAL_INFEASIBLE && status != STAGEQP_NONCONVEX;
}

static inline answer answer_of_result(stand_in *own, stageqp_status status, long long iterations) {
    const stageqp_result *result = own->result;
    answer found = {.status = status,
                    .x = result->x,
                    .y = result->y,
                    .z = result->z,
                    .z_box = result->z_box,
                    .objective = result->objective,
                    .primal_residual = result->primal_residual,
                    .dual_residual = result->dual_residual,
                    .duality_gap = result->duality_gap,
                    .iterations = iterations};
    if (!own->holds_mended || !has_point(status))
        return found;
    found.objective = objective_at(&own->given, result->x);
    found.y = whole_multipliers(own, EQUALITIES, result->y);
    found.z = whole_multipliers(own, INEQUALITIES, result->z);
    return found;
}

static inline answer answer_without_solving(condition kind) {
    answer none = {STAGEQP_NUMERICAL_FAILURE, NULL, NULL, NULL, NULL, NAN, NAN, NAN, NAN, 0};
    if (kind == NOT_CONVEX)
        none.status = STAGEQP_NONCONVEX;
    if (kind == LIMITS_CROSS) {
        none.status = STAGEQP_PRIMAL_INFEASIBLE;
        none.objective = INFINITY;
    }
    return none;
}

/* The problem has been prepared. Afterwards `found` tells of a fault that has kept it from being solved. */
static inline answer solve_prepared(stand_in *own, request wanted) {
    stopping fall = NOT_STOPPED;
    long long iterations = 0;
    for (int round = 1; own->found.kind == SOUND; round++) {
        const stageqp_status status = run_round(own, wanted);
        iterations += own->result->iterations;
        if (status == STAGEQP_NONCONVEX && round < MOST_ROUNDS) {
            make_convex(own);
            continue;
        }
        if (!revise(own, wanted.aim, &fall))
            return answer_of_result(own, status, iterations);
        if (round == MOST_ROUNDS)
            return answer_of_result(own, has_point(status) ? STAGEQP_NUMERICAL_FAILURE : status, iterations);
        wanted.max_iter -= own->result->iterations;
        wanted.time_limit -= own->result->solve_time;
        load(own);
    }
    return answer_without_solving(own->found.kind);
}

#endif
