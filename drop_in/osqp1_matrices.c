/* The matrices of OSQP 1.0's interface. */
#include "support.h"

#include <osqp.h>

void OSQPCscMatrix_set_data(OSQPCscMatrix *M, OSQPInt m, OSQPInt n, OSQPInt nzmax, OSQPFloat *x, OSQPInt *i,
                            OSQPInt *p) {
    *M = (OSQPCscMatrix){.m = m, .n = n, .p = p, .i = i, .x = x, .nzmax = nzmax, .nz = -1};
}

OSQPCscMatrix *OSQPCscMatrix_new(OSQPInt m, OSQPInt n, OSQPInt nzmax, OSQPFloat *x, OSQPInt *i, OSQPInt *p) {
    OSQPCscMatrix *matrix = malloc(sizeof *matrix);
    if (matrix)
        OSQPCscMatrix_set_data(matrix, m, n, nzmax, x, i, p);
    return matrix;
}

void OSQPCscMatrix_free(OSQPCscMatrix *mat) {
    if (mat && mat->owned) {
        free(mat->p);
        free(mat->i);
        free(mat->x);
    }
    free(mat);
}

/* With the first `entries` of its diagonal, each set to `value`. */
static OSQPCscMatrix *new_diagonal(OSQPInt m, OSQPInt n, OSQPInt entries, OSQPFloat value) {
    if (m < 0 || n < 0 || n > STAGEQP_MAX_DIMENSION)
        return NULL;
    OSQPCscMatrix *matrix = OSQPCscMatrix_new(m, n, entries, NULL, NULL, NULL);
    if (!matrix)
        return NULL;
    matrix->owned = 1;
    matrix->p = new_array((size_t)n + 1, sizeof(OSQPInt));
    matrix->i = new_array((size_t)entries, sizeof(OSQPInt));
    matrix->x = new_array((size_t)entries, sizeof(OSQPFloat));
    if (!matrix->p || !matrix->i || !matrix->x) {
        OSQPCscMatrix_free(matrix);
        return NULL;
    }
    for (OSQPInt col = 0; col <= n; col++)
        matrix->p[col] = col < entries ? col : entries;
    for (OSQPInt k = 0; k < entries; k++)
        matrix->i[k] = k;
    fill(matrix->x, (size_t)entries, value);
    return matrix;
}

OSQPCscMatrix *OSQPCscMatrix_zeros(OSQPInt m, OSQPInt n) { return new_diagonal(m, n, 0, 0); }

OSQPCscMatrix *OSQPCscMatrix_identity(OSQPInt m) { return new_diagonal(m, m, m, 1); }

OSQPCscMatrix *OSQPCscMatrix_diag_scalar(OSQPInt m, OSQPInt n, OSQPFloat scalar) {
    return new_diagonal(m, n, m < n ? m : n, scalar);
}

OSQPCscMatrix *OSQPCscMatrix_diag_vec(OSQPInt m, OSQPInt n, OSQPFloat *vals) {
    OSQPCscMatrix *matrix = OSQPCscMatrix_diag_scalar(m, n, 0);
    if (matrix)
        copy(matrix->x, vals, (size_t)matrix->nzmax);
    return matrix;
}
