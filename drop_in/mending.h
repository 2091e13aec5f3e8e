/* Turns a problem as OSQP and PIQP take it into one that means the same to StageQP.
 *
 * Their tolerances are absolute, so rounding noise in the data means nothing to them. StageQP does not depend on units,
 * and takes 6e-17 x = 0 for x = 0. */
#ifndef DROP_IN_MENDING_H
#define DROP_IN_MENDING_H

#include "problem_copy.h"

/* What a few roundings leave of a number near one, in double and in float. */
static const double DOUBLE_NOISE = 1e-12, FLOAT_NOISE = 1e-7;
/* Between those two, a coefficient is noise if it is under this share of eps_abs. */
static const double NOISE_PER_TOLERANCE = 0.1;

typedef struct {
    double eps_abs, eps_rel;
} tolerance;

/* Why a problem cannot be solved. Where several hold, the last counts. */
typedef enum { SOUND, LIMITS_CROSS, NOT_CONVEX, NOT_FINITE, OUT_OF_MEMORY, REFUSED } condition;

static const char CROSSED_LIMITS[] = "a lower limit lies above its upper limit";

typedef struct {
    condition kind;
    char cause[160];
} finding;

static inline double noise_under(tolerance given) {
    return fmax(DOUBLE_NOISE, fmin(FLOAT_NOISE, NOISE_PER_TOLERANCE * given.eps_abs));
}

static inline double allowance_at(tolerance given, double limit) { return given.eps_abs + given.eps_rel * fabs(limit); }

static inline void note(finding *found, condition kind, const char *cause) {
    if (kind <= found->kind)
        return;
    found->kind = kind;
    snprintf(found->cause, sizeof found->cause, "%s", cause);
}

static inline void note_value(finding *found, const char *name, size_t index, double value) {
    char cause[sizeof found->cause];
    if (found->kind >= NOT_FINITE)
        return;
    snprintf(cause, sizeof cause, "entry %lu of %s is %s", (unsigned long)index, name,
             isnan(value) ? "NaN" : "infinite");
    note(found, NOT_FINITE, cause);
}

static inline void make_finite(double *values, size_t count, const char *name, finding *found) {
    for (size_t k = 0; k < count; k++) {
        if (!isfinite(values[k])) {
            note_value(found, name, k, values[k]);
            values[k] = 0;
        }
    }
}

/* Limits that cross within the tolerance meet halfway. Others that admit no value become zeros. */
static inline void order_limits(constraints *own, tolerance given, finding *found) {
    for (size_t k = 0; k < own->count; k++) {
        double *lower = &own->sides[LOWER][k], *upper = &own->sides[UPPER][k];
        const int are_reachable = *lower < INFINITE_LIMIT && *upper > -INFINITE_LIMIT;
        if (are_reachable && *lower <= *upper)
            continue;
        const int are_near = are_reachable && *lower - *upper <= allowance_at(given, *upper);
        if (isnan(*lower) || isnan(*upper))
            note_value(found, "the limits", k, NAN);
        else if (!are_near)
            note(found, LIMITS_CROSS, CROSSED_LIMITS);
        *lower = *upper = are_near ? (*lower + *upper) / 2 : 0;
    }
}

/* Replaces what StageQP would refuse, so that a solver can be set up while the data wait for repair. */
static inline void make_acceptable(problem_copy *own, tolerance given, finding *found) {
    make_finite(own->P.values, count_entries(&own->P), "P", found);
    make_finite(own->c, own->n, "the linear cost", found);
    make_finite(own->of[EQUALITIES].sides[LOWER], own->of[EQUALITIES].count, "b", found);
    for (int kind = 0; kind < KINDS; kind++) {
        sparse_matrix *matrix = &own->of[kind].matrix;
        make_finite(matrix->values, count_entries(matrix), "a matrix of constraints", found);
        if (kind != EQUALITIES)
            order_limits(&own->of[kind], given, found);
    }
}

/* Zeroes the rows whose `sizes` are at most `noise`, and those of their limits that miss zero within the tolerance. */
static inline void drop_noise_rows(constraints *own, const double *sizes, double noise, tolerance given) {
    for (size_t k = 0; k < count_entries(&own->matrix); k++)
        if (sizes[own->matrix.row_idx[k]] <= noise)
            own->matrix.values[k] = 0;
    for (size_t row = 0; row < own->count; row++) {
        double *lower = &own->sides[LOWER][row], *upper = &own->sides[UPPER][row];
        if (sizes[row] <= noise && *lower <= given.eps_abs && *upper >= -given.eps_abs) {
            *lower = fmin(*lower, 0);
            *upper = fmax(*upper, 0);
        }
    }
}

/* Moves limits outwards by a share of their tolerance. */
typedef struct {
    double share;
    int moves_equalities;
} widening;

static inline void widen(constraints *own, widening by, tolerance given) {
    for (size_t k = 0; k < own->count; k++) {
        if (is_equality(own, k) && !by.moves_equalities)
            continue;
        for (int side = LOWER; side <= UPPER; side++) {
            double *limit = &own->sides[side][k];
            if (fabs(*limit) < INFINITE_LIMIT)
                *limit += (side == UPPER ? by.share : -by.share) * allowance_at(given, *limit);
        }
    }
}

/* What a certificate of infeasibility weighs: by how much the limits contradict each other, and the tolerances of the
 * inequalities and of the equalities among them. */
typedef struct {
    double shortfall, of_inequalities, of_equalities;
} contradiction;

static inline contradiction weigh_certificate(const problem_copy *own, const stageqp_result *proof, tolerance given) {
    const double *multipliers[KINDS] = {proof->y, proof->z, proof->z_box};
    contradiction sums = {0, 0, 0};
    for (int kind = 0; kind < KINDS; kind++) {
        for (size_t k = 0; k < own->of[kind].count; k++) {
            const double multiplier = multipliers[kind][k];
            if (multiplier == 0)
                continue;
            const double limit = own->of[kind].sides[multiplier > 0 ? UPPER : LOWER][k];
            sums.shortfall -= multiplier * limit;
            *(is_equality(&own->of[kind], k) ? &sums.of_equalities : &sums.of_inequalities) +=
                fabs(multiplier) * allowance_at(given, limit);
        }
    }
    return sums;
}

#endif
