/* Adds curvature to a cost without moving its minimiser:
 *
 *     weight/2 sum_i ((a_i'x - b_i) / |a_i|)^2   over the equalities, with |a_i| the row's largest coefficient;
 *     1/2 sum_j lift_j (x_j - centre_j)^2        which vanishes once the centre has reached the solution.
 *
 * The first makes P convex if it is so on the equalities (Debreu's lemma). The second covers rounding noise. */
#ifndef DROP_IN_CURVATURE_H
#define DROP_IN_CURVATURE_H

#include "problem_copy.h"

typedef struct {
    double weight;
    /* Of each variable. */
    double *lifts, *centre;
} added_curvature;

static inline double largest_entry(const sparse_matrix *matrix) {
    double largest = 0;
    for (size_t k = 0; k < count_entries(matrix); k++)
        largest = fmax(largest, fabs(matrix->values[k]));
    return largest;
}

/* Lifts each variable by `shift`, and by what its own weight lacks of zero if that is at most `most_noise`. */
static inline void choose_lifts(double *lifts, const sparse_matrix *P, double shift, double most_noise) {
    for (int32_t col = 0; col < P->cols; col++) {
        double diagonal = 0;
        for (int32_t k = P->col_ptr[col]; k < P->col_ptr[col + 1]; k++)
            diagonal += P->row_idx[k] == col ? P->values[k] : 0;
        lifts[col] = shift + (diagonal < 0 && -diagonal <= most_noise ? -diagonal : 0);
    }
}

/* What a row's squared residual is weighed by. `size` is its largest coefficient. */
static inline double weight_of_row(const constraints *own, size_t row, double size, double weight) {
    return is_equality(own, row) && size > 0 ? weight / (size * size) : 0;
}

/* Each row becomes a column, in which the indices rise. */
static inline int transpose(sparse_matrix *to, const sparse_matrix *from) {
    if (!make_matrix(to, (size_t)from->cols, (size_t)from->rows, count_entries(from)))
        return 0;
    /* Each offset starts at its column's end, and falls to its beginning as the column is filled from the back. */
    for (size_t k = 0; k < count_entries(from); k++)
        to->col_ptr[from->row_idx[k]]++;
    for (int32_t col = 0; col < to->cols; col++)
        to->col_ptr[col + 1] += to->col_ptr[col];
    for (int32_t col = from->cols - 1; col >= 0; col--) {
        for (int32_t k = from->col_ptr[col]; k < from->col_ptr[col + 1]; k++) {
            const int32_t place = --to->col_ptr[from->row_idx[k]];
            to->row_idx[place] = col;
            to->values[place] = from->values[k];
        }
    }
    return 1;
}

/* Builds a matrix column by column. */
typedef struct {
    sparse_matrix sum;
    /* For each row, one more than the index of its last entry. */
    int32_t *places;
    int32_t col;
    int has_failed;
} accumulator;

static inline int grow(sparse_matrix *own) {
    const size_t capacity = 2 * own->capacity + 1;
    int32_t *row_idx = capacity <= STAGEQP_MAX_ENTRIES ? realloc(own->row_idx, capacity * sizeof(int32_t)) : NULL;
    own->row_idx = row_idx ? row_idx : own->row_idx;
    double *values = row_idx ? realloc(own->values, capacity * sizeof(double)) : NULL;
    own->values = values ? values : own->values;
    own->capacity = values ? capacity : own->capacity;
    return values != NULL;
}

static inline void accumulate(accumulator *own, int32_t row, double value) {
    sparse_matrix *sum = &own->sum;
    int32_t *end = &sum->col_ptr[own->col + 1];
    if (own->places[row] > sum->col_ptr[own->col]) {
        sum->values[own->places[row] - 1] += value;
    } else if ((size_t)*end < sum->capacity || (!own->has_failed && grow(sum))) {
        sum->row_idx[*end] = row;
        sum->values[*end] = value;
        own->places[row] = ++*end;
    } else {
        own->has_failed = 1;
    }
}

/* Adds the present column of the equalities' weighted squares. Returns their share of that variable's linear cost. */
static inline double accumulate_squares(accumulator *own, const constraints *rows, const sparse_matrix *by_row,
                                        const double *sizes, double weight) {
    double slope = 0;
    for (int32_t k = rows->matrix.col_ptr[own->col]; k < rows->matrix.col_ptr[own->col + 1]; k++) {
        const int32_t row = rows->matrix.row_idx[k];
        const double row_weight = weight_of_row(rows, (size_t)row, sizes[row], weight);
        if (row_weight == 0)
            continue;
        const double factor = row_weight * rows->matrix.values[k];
        slope -= factor * rows->sides[LOWER][row];
        for (int32_t j = by_row->col_ptr[row]; j < by_row->col_ptr[row + 1] && by_row->row_idx[j] <= own->col; j++)
            accumulate(own, by_row->row_idx[j], factor * by_row->values[j]);
    }
    return slope;
}

/* Returns 0, with a spoilt cost, if memory is short. `sizes` are those of the rows of A and of G. */
static inline int add_curvature(problem_copy *own, added_curvature added, double *const sizes[2]) {
    const sparse_matrix *P = &own->P;
    sparse_matrix by_row[2] = {{0}, {0}};
    accumulator next = {.places = new_array(own->n, sizeof(int32_t))};
    next.has_failed = !make_matrix(&next.sum, own->n, own->n, P->capacity) || !next.places;
    for (int kind = 0; added.weight > 0 && kind < BOUNDS; kind++)
        next.has_failed |= !transpose(&by_row[kind], &own->of[kind].matrix);
    for (int32_t col = 0; !next.has_failed && col < P->cols; col++) {
        next.col = col;
        next.sum.col_ptr[col + 1] = next.sum.col_ptr[col];
        for (int32_t k = P->col_ptr[col]; k < P->col_ptr[col + 1]; k++)
            accumulate(&next, P->row_idx[k], P->values[k]);
        if (added.lifts[col] > 0)
            accumulate(&next, col, added.lifts[col]);
        own->c[col] -= added.lifts[col] * added.centre[col];
        for (int kind = 0; added.weight > 0 && kind < BOUNDS; kind++)
            own->c[col] += accumulate_squares(&next, &own->of[kind], &by_row[kind], sizes[kind], added.weight);
    }
    free_matrix(next.has_failed ? &next.sum : &own->P);
    if (!next.has_failed)
        own->P = next.sum;
    free_matrix(&by_row[EQUALITIES]);
    free_matrix(&by_row[INEQUALITIES]);
    free(next.places);
    return !next.has_failed;
}

#endif
