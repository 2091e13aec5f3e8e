/* What the examples share: error checks, arguments, and a builder of sparse matrices. */
#ifndef EXAMPLES_COMMON_H
#define EXAMPLES_COMMON_H

#include <stageqp.h>
#include <stdio.h>
#include <stdlib.h>

static inline void check(stageqp_error error) {
    if (error != STAGEQP_OK) {
        fprintf(stderr, "refused: %s\n", stageqp_last_error());
        exit(2);
    }
}

static inline const stageqp_result *solve_or_exit(stageqp_solver *solver) {
    stageqp_status status = stageqp_solve(solver);
    if (status != STAGEQP_SOLVED) {
        fprintf(stderr, "not solved: %s\n", stageqp_status_string(status));
        exit(1);
    }
    return stageqp_get_result(solver);
}

static inline void *resized(void *memory, size_t count, size_t size) {
    memory = realloc(memory, (count + 1) * size);
    if (!memory) {
        fputs("out of memory\n", stderr);
        exit(2);
    }
    return memory;
}

static inline double *filled(int count, double value) {
    double *values = (double *)resized(NULL, (size_t)count, sizeof(double));
    for (int i = 0; i < count; i++)
        values[i] = value;
    return values;
}

/* A whole number from the command line, or `fallback` if it is not there. */
static inline int argument(int argc, char **argv, int index, const char *name, int fallback, int least, int most) {
    char *end;
    long value = index < argc ? strtol(argv[index], &end, 10) : fallback;
    if (index < argc && (end == argv[index] || *end || value < least || value > most)) {
        fprintf(stderr, "%s must be a whole number from %d to %d\n", name, least, most);
        exit(2);
    }
    return (int)value;
}

/* Uniform on [-1, 1], and the same on every platform. */
static inline double uniform(uint32_t *state) {
    *state = *state * 1664525u + 1013904223u;
    return *state / 2147483648.0 - 1.0;
}

typedef struct {
    int32_t row, col;
    double value;
} entry;

/* Collects entries in any order; StageQP sums those that repeat. */
typedef struct {
    entry *entries;
    size_t count, room;
    int32_t *col_ptr, *row_idx;
    double *values;
    stageqp_csc csc;
} builder;

static inline void add(builder *matrix, int row, int col, double value) {
    if (matrix->count == matrix->room) {
        matrix->room = 2 * matrix->room + 64;
        matrix->entries = (entry *)resized(matrix->entries, matrix->room, sizeof(entry));
    }
    entry added = {row, col, value};
    matrix->entries[matrix->count++] = added;
}

static inline const stageqp_csc *compress(builder *matrix, int rows, int cols) {
    int32_t *ends = matrix->col_ptr = (int32_t *)resized(NULL, (size_t)cols + 2, sizeof(int32_t));
    matrix->row_idx = (int32_t *)resized(NULL, matrix->count, sizeof(int32_t));
    matrix->values = (double *)resized(NULL, matrix->count, sizeof(double));
    for (int col = 0; col < cols + 2; col++)
        ends[col] = 0;
    for (size_t k = 0; k < matrix->count; k++)
        ends[matrix->entries[k].col + 2]++;
    for (int col = 0; col < cols; col++)
        ends[col + 2] += ends[col + 1];
    for (size_t k = 0; k < matrix->count; k++) {
        int32_t slot = ends[matrix->entries[k].col + 1]++;
        matrix->row_idx[slot] = matrix->entries[k].row;
        matrix->values[slot] = matrix->entries[k].value;
    }
    stageqp_csc view = {rows, cols, matrix->col_ptr, matrix->row_idx, matrix->values};
    matrix->csc = view;
    return &matrix->csc;
}

static inline void release(builder *matrix) {
    free(matrix->entries);
    free(matrix->col_ptr);
    free(matrix->row_idx);
    free(matrix->values);
}

#endif
