/* Takes PIQP's matrices into a stand-in, and gives its answer in PIQP's conventions. */
#ifndef STAGEQP_PIQP_DATA_H
#define STAGEQP_PIQP_DATA_H

#include "problem_copy.h"

#include <piqp.h>

/* Whether `take_sparse` may have it. */
static inline int fits(const sparse_matrix *own, const piqp_csc *given, int upper_only) {
    size_t kept = 0;
    if (!given)
        return 1;
    if (given->m != own->rows || given->n != own->cols || !given->p || given->p[0] != 0)
        return 0;
    for (piqp_int col = 0; col < own->cols; col++) {
        if (given->p[col + 1] < given->p[col] || (given->p[col + 1] > 0 && !(given->i && given->x)))
            return 0;
        for (piqp_int k = given->p[col]; k < given->p[col + 1]; k++) {
            if (given->i[k] < 0 || given->i[k] >= own->rows)
                return 0;
            kept += !upper_only || given->i[k] <= col;
        }
    }
    return kept <= own->capacity;
}

static inline void take_sparse(sparse_matrix *own, const piqp_csc *given, int upper_only) {
    int32_t kept = 0;
    for (piqp_int col = 0; given && col < own->cols; col++) {
        for (piqp_int k = given->p[col]; k < given->p[col + 1]; k++) {
            if (upper_only && given->i[k] > col)
                continue;
            own->row_idx[kept] = given->i[k];
            own->values[kept++] = given->x[k];
        }
        own->col_ptr[col + 1] = kept;
    }
}

/* Of the rows of G, or of the variables. Each pair is for the lower and the upper side. */
typedef struct {
    double *multipliers[2], *slacks[2];
} sides;

/* Parts StageQP's signed multipliers by side. `values` may be the lower slacks' own array. */
static inline void report_sides(sides *out, const constraints *limits, const double *values,
                                const double *multipliers) {
    for (size_t k = 0; k < limits->count; k++) {
        const double value = values[k];
        for (int side = LOWER; side <= UPPER; side++) {
            const double sign = side == UPPER ? 1 : -1, limit = limits->sides[side][k];
            out->multipliers[side][k] = fmax(sign * multipliers[k], 0);
            out->slacks[side][k] = fabs(limit) < INFINITE_LIMIT ? fmax(sign * (limit - value), 0) : PIQP_INF;
        }
    }
}

#endif
