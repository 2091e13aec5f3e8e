/* A layer's own copy of a QP, which unlike StageQP's may hold anything that the caller has given. */
#ifndef DROP_IN_PROBLEM_COPY_H
#define DROP_IN_PROBLEM_COPY_H

#include "support.h"

/* StageQP takes limits from this magnitude on for infinite. */
static const double INFINITE_LIMIT = 1e20;

enum { LOWER, UPPER };

/* The parts of a problem, as bits. */
enum { PART_P = 1, PART_C = 2, PART_A = 4, PART_B = 8, PART_G = 16, PART_H = 32, PART_BOX = 64, ALL_PARTS = 127 };

/* In compressed columns, with room for `capacity` entries. */
typedef struct {
    int32_t rows, cols, *col_ptr, *row_idx;
    double *values;
    size_t capacity;
} sparse_matrix;

/* sides[LOWER] <= matrix x <= sides[UPPER]. For A both sides are b, and the bounds have an empty matrix. */
typedef struct {
    size_t count;
    sparse_matrix matrix;
    double *sides[2];
} constraints;

enum { EQUALITIES, INEQUALITIES, BOUNDS, KINDS };

typedef struct {
    size_t n;
    /* The upper triangle. */
    sparse_matrix P;
    double *c;
    constraints of[KINDS];
} problem_copy;

static inline size_t count_entries(const sparse_matrix *matrix) { return (size_t)matrix->col_ptr[matrix->cols]; }

/* A matrix with no entries yet. Returns 0 if memory is short. */
static inline int make_matrix(sparse_matrix *own, size_t rows, size_t cols, size_t capacity) {
    *own = (sparse_matrix){(int32_t)rows, (int32_t)cols, NULL, NULL, NULL, capacity};
    own->col_ptr = new_array(cols + 1, sizeof(int32_t));
    own->row_idx = new_array(capacity, sizeof(int32_t));
    own->values = new_array(capacity, sizeof(double));
    return own->col_ptr && own->row_idx && own->values;
}

static inline void free_matrix(sparse_matrix *own) {
    free(own->col_ptr);
    free(own->row_idx);
    free(own->values);
    *own = (sparse_matrix){0};
}

static inline void copy_matrix(sparse_matrix *to, const sparse_matrix *from) {
    memcpy(to->col_ptr, from->col_ptr, ((size_t)from->cols + 1) * sizeof(int32_t));
    memcpy(to->row_idx, from->row_idx, count_entries(from) * sizeof(int32_t));
    copy(to->values, from->values, count_entries(from));
}

static inline int32_t end_of_column(const sparse_matrix *own, int32_t col, int upper_only) {
    return upper_only ? col + 1 : own->rows;
}

static inline void take_full_pattern(sparse_matrix *own, int upper_only) {
    int32_t next = 0;
    for (int32_t col = 0; col < own->cols; col++) {
        for (int32_t row = 0; row < end_of_column(own, col, upper_only); row++)
            own->row_idx[next++] = row;
        own->col_ptr[col + 1] = next;
    }
}

/* `given` goes row by row. */
static inline void take_dense(sparse_matrix *own, const double *given, int upper_only) {
    double *next = own->values;
    for (int32_t col = 0; given && col < own->cols; col++)
        for (int32_t row = 0; row < end_of_column(own, col, upper_only); row++)
            *next++ = given[(size_t)row * (size_t)own->cols + (size_t)col];
}

static inline int is_finite(const sparse_matrix *matrix) {
    size_t k = 0;
    while (k < count_entries(matrix) && isfinite(matrix->values[k]))
        k++;
    return k == count_entries(matrix);
}

static inline void multiply(const sparse_matrix *matrix, const double *x, double *product) {
    fill(product, (size_t)matrix->rows, 0);
    for (int32_t col = 0; col < matrix->cols; col++)
        for (int32_t k = matrix->col_ptr[col]; k < matrix->col_ptr[col + 1]; k++)
            product[matrix->row_idx[k]] += matrix->values[k] * x[col];
}

/* The largest magnitude in each row. */
static inline void measure_rows(const sparse_matrix *matrix, double *sizes) {
    fill(sizes, (size_t)matrix->rows, 0);
    for (size_t k = 0; k < count_entries(matrix); k++) {
        const double size = fabs(matrix->values[k]), before = sizes[matrix->row_idx[k]];
        sizes[matrix->row_idx[k]] = size > before ? size : before;
    }
}

static inline int is_equality(const constraints *own, size_t row) {
    return own->sides[LOWER][row] == own->sides[UPPER][row];
}

static inline double objective_at(const problem_copy *own, const double *x) {
    const sparse_matrix *P = &own->P;
    double sum = 0;
    for (int32_t col = 0; col < P->cols; col++) {
        sum += own->c[col] * x[col];
        for (int32_t k = P->col_ptr[col]; k < P->col_ptr[col + 1]; k++)
            sum += (P->row_idx[k] == col ? 0.5 : 1) * P->values[k] * x[P->row_idx[k]] * x[col];
    }
    return sum;
}

/* The variables, the rows of A and G, and the entries of the three matrices. */
typedef struct {
    size_t n, p, m, of_P, of_A, of_G;
} problem_size;

/* A problem with no cost and no limits. `own` is zeroed, and has to be freed even if this returns 0. */
static inline int make_problem(problem_copy *own, problem_size size) {
    const size_t counts[KINDS] = {size.p, size.m, size.n}, entries[KINDS] = {size.of_A, size.of_G, 0};
    own->n = size.n;
    own->c = new_array(size.n, sizeof(double));
    if (!own->c || !make_matrix(&own->P, size.n, size.n, size.of_P))
        return 0;
    for (int kind = 0; kind < KINDS; kind++) {
        constraints *each = &own->of[kind];
        each->count = counts[kind];
        each->sides[LOWER] = each->sides[UPPER] = new_array(each->count, 2 * sizeof(double));
        if (!each->sides[LOWER] || !make_matrix(&each->matrix, kind == BOUNDS ? 0 : each->count, size.n, entries[kind]))
            return 0;
        if (kind != EQUALITIES) {
            each->sides[UPPER] += each->count;
            fill(each->sides[LOWER], each->count, -INFINITY);
            fill(each->sides[UPPER], each->count, INFINITY);
        }
    }
    return 1;
}

static inline void free_problem(problem_copy *own) {
    free(own->c);
    free_matrix(&own->P);
    for (int kind = 0; kind < KINDS; kind++) {
        free(own->of[kind].sides[LOWER]);
        free_matrix(&own->of[kind].matrix);
    }
}

static inline void copy_problem(problem_copy *to, const problem_copy *from) {
    copy_matrix(&to->P, &from->P);
    copy(to->c, from->c, from->n);
    for (int kind = 0; kind < KINDS; kind++) {
        copy_matrix(&to->of[kind].matrix, &from->of[kind].matrix);
        for (int side = LOWER; side <= UPPER; side++)
            copy(to->of[kind].sides[side], from->of[kind].sides[side], from->of[kind].count);
    }
}

/* Some parts of the problem, as StageQP takes them. The data point into `views`. */
static inline stageqp_sparse_data data_of(const problem_copy *own, unsigned parts, stageqp_csc views[3]) {
    const constraints *A = &own->of[EQUALITIES], *G = &own->of[INEQUALITIES], *box = &own->of[BOUNDS];
    const sparse_matrix *matrices[3] = {&own->P, &A->matrix, &G->matrix};
    for (int k = 0; k < 3; k++) {
        const sparse_matrix *each = matrices[k];
        views[k] = (stageqp_csc){each->rows, each->cols, each->col_ptr, each->row_idx, each->values};
    }
    return (stageqp_sparse_data){
        .n = (int32_t)own->n,
        .p = (int32_t)A->count,
        .m = (int32_t)G->count,
        .P = parts & PART_P ? &views[0] : NULL,
        .c = parts & PART_C ? own->c : NULL,
        .A = parts & PART_A ? &views[1] : NULL,
        .b = parts & PART_B ? A->sides[LOWER] : NULL,
        .G = parts & PART_G ? &views[2] : NULL,
        .h_l = parts & PART_H ? G->sides[LOWER] : NULL,
        .h_u = parts & PART_H ? G->sides[UPPER] : NULL,
        .x_l = parts & PART_BOX ? box->sides[LOWER] : NULL,
        .x_u = parts & PART_BOX ? box->sides[UPPER] : NULL,
    };
}

#endif
