/* The limits and matrices that the layer for PIQP keeps, in PIQP's conventions. */
#ifndef STAGEQP_PIQP_DATA_H
#define STAGEQP_PIQP_DATA_H

#include "support.h"

#include <piqp.h>

/* StageQP takes bounds from this magnitude on for infinite. */
static const double INFINITE_BOUND = 1e20;

/* The rows of G, or the variables. Each pair is for the lower and the upper side. */
typedef struct {
    size_t count;
    double *bounds[2], *multipliers[2], *slacks[2];
} limits;

static int make_limits(limits *own, size_t count) {
    double *values = new_array(count, 6 * sizeof(double));
    own->count = count;
    for (size_t side = 0; values && side < 2; side++) {
        own->bounds[side] = values + 3 * side * count;
        own->multipliers[side] = own->bounds[side] + count;
        own->slacks[side] = own->multipliers[side] + count;
        fill(own->bounds[side], count, side ? INFINITY : -INFINITY);
    }
    return values != NULL;
}

/* Keeps the sides that are given, and says whether any two cross. */
static int take_bounds(limits *own, const double *lower, const double *upper) {
    int any_cross = 0;
    copy(own->bounds[0], lower, own->count);
    copy(own->bounds[1], upper, own->count);
    for (size_t k = 0; k < own->count; k++)
        any_cross |= own->bounds[0][k] > own->bounds[1][k];
    return any_cross;
}

/* Parts StageQP's signed multipliers by side. `values` may be the lower slacks' own array. */
static void report_limits(limits *own, const double *values, const double *multipliers) {
    for (size_t k = 0; k < own->count; k++) {
        const double value = values[k];
        for (int side = 0; side < 2; side++) {
            const double sign = side ? 1 : -1, bound = own->bounds[side][k];
            own->multipliers[side][k] = fmax(sign * multipliers[k], 0);
            own->slacks[side][k] = fabs(bound) < INFINITE_BOUND ? fmax(sign * (bound - value), 0) : PIQP_INF;
        }
    }
}

static int make_matrix(piqp_csc *own, piqp_int rows, piqp_int cols, size_t entries, int is_dense) {
    *own = (piqp_csc){rows, cols, is_dense ? 0 : (piqp_int)entries, NULL, NULL, new_array(entries, sizeof(double))};
    if (is_dense)
        return own->x != NULL;
    own->p = new_array((size_t)cols + 1, sizeof(piqp_int));
    own->i = new_array(entries, sizeof(piqp_int));
    return own->x && own->p && own->i;
}

/* Copies the entries of `given`, or those of its upper triangle. Returns 0 if they do not fit. */
static int take_matrix(piqp_csc *own, const piqp_csc *given, int upper_only) {
    piqp_int kept = 0;
    if (given->m != own->m || given->n != own->n || !given->p || given->p[0] != 0)
        return 0;
    for (piqp_int col = 0; col < own->n; col++) {
        if (given->p[col + 1] < given->p[col] || (given->p[col + 1] > 0 && !(given->i && given->x)))
            return 0;
        for (piqp_int k = given->p[col]; k < given->p[col + 1]; k++) {
            if (given->i[k] < 0 || given->i[k] >= own->m)
                return 0;
            if (upper_only && given->i[k] > col)
                continue;
            if (kept == own->nnz)
                return 0;
            own->i[kept] = given->i[k];
            own->x[kept++] = given->x[k];
        }
        own->p[col + 1] = kept;
    }
    return 1;
}

static const stageqp_csc *view(const piqp_csc *matrix, stageqp_csc *out) {
    if (matrix)
        *out = (stageqp_csc){matrix->m, matrix->n, matrix->p, matrix->i, matrix->x};
    return matrix ? out : NULL;
}

static void multiply(const piqp_csc *G, const double *x, double *product) {
    const size_t rows = (size_t)G->m, cols = (size_t)G->n;
    fill(product, rows, 0);
    for (size_t col = 0; G->p && col < cols; col++)
        for (piqp_int k = G->p[col]; k < G->p[col + 1]; k++)
            product[G->i[k]] += G->x[k] * x[col];
    for (size_t row = 0; !G->p && row < rows; row++)
        for (size_t col = 0; col < cols; col++)
            product[row] += G->x[row * cols + col] * x[col];
}

#endif
