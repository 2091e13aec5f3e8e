/* The matrices of OSQP 0.6's interface. */
#include "support.h"

#include <osqp.h>

csc *csc_matrix(c_int m, c_int n, c_int nzmax, c_float *x, c_int *i, c_int *p) {
    csc *matrix = malloc(sizeof *matrix);
    if (matrix)
        *matrix = (csc){.nzmax = nzmax, .m = m, .n = n, .p = p, .i = i, .x = x, .nz = -1};
    return matrix;
}

void csc_spfree(csc *A) {
    if (!A)
        return;
    free(A->p);
    free(A->i);
    free(A->x);
    free(A);
}

csc *csc_spalloc(c_int m, c_int n, c_int nzmax, c_int values, c_int triplet) {
    if (m < 0 || n < 0 || n > STAGEQP_MAX_DIMENSION || nzmax > STAGEQP_MAX_ENTRIES)
        return NULL;
    csc *matrix = csc_matrix(m, n, c_max(nzmax, 1), NULL, NULL, NULL);
    if (!matrix)
        return NULL;
    matrix->nz = triplet ? 0 : -1;
    matrix->p = new_array((size_t)(triplet ? matrix->nzmax : n + 1), sizeof(c_int));
    matrix->i = new_array((size_t)matrix->nzmax, sizeof(c_int));
    matrix->x = values ? new_array((size_t)matrix->nzmax, sizeof(c_float)) : NULL;
    if (matrix->p && matrix->i && (matrix->x || !values))
        return matrix;
    csc_spfree(matrix);
    return NULL;
}

/* Returns the number of entries that were copied. */
static c_int copy_entries(const csc *from, csc *to, int upper_only) {
    c_int kept = 0;
    to->p[0] = 0;
    for (c_int col = 0; from->p && col < from->n; col++) {
        for (c_int k = from->p[col]; k < from->p[col + 1]; k++) {
            if (upper_only && from->i[k] > col)
                continue;
            to->i[kept] = from->i[k];
            to->x[kept++] = from->x[k];
        }
        to->p[col + 1] = kept;
    }
    return kept;
}

void prea_copy_csc_mat(const csc *A, csc *B) { B->nzmax = copy_entries(A, B, 0); }

csc *copy_csc_mat(const csc *A) {
    csc *matrix = csc_spalloc(A->m, A->n, A->p ? A->p[A->n] : 0, 1, 0);
    if (matrix)
        prea_copy_csc_mat(A, matrix);
    return matrix;
}

csc *csc_to_triu(csc *M) {
    csc *matrix = M->m == M->n ? csc_spalloc(M->m, M->n, M->p ? M->p[M->n] : 0, 1, 0) : NULL;
    if (matrix)
        matrix->nzmax = copy_entries(M, matrix, 1);
    return matrix;
}

csc *triplet_to_csc(const csc *T, c_int *TtoC) {
    csc *matrix = csc_spalloc(T->m, T->n, T->nz, T->x != NULL, 0);
    if (!matrix)
        return NULL;
    /* Each offset starts at its column's end, and falls to its beginning as the column is filled from the back. */
    for (c_int k = 0; k < T->nz; k++)
        matrix->p[T->p[k]]++;
    for (c_int col = 0; col < T->n; col++)
        matrix->p[col + 1] += matrix->p[col];
    for (c_int k = T->nz - 1; k >= 0; k--) {
        const c_int place = --matrix->p[T->p[k]];
        matrix->i[place] = T->i[k];
        if (T->x)
            matrix->x[place] = T->x[k];
        if (TtoC)
            TtoC[k] = place;
    }
    return matrix;
}

c_float *csc_to_dns(csc *M) {
    c_float *dense = new_array((size_t)M->m, (size_t)c_max(M->n, 1) * sizeof(c_float));
    for (c_int col = 0; dense && col < M->n; col++)
        for (c_int k = M->p[col]; k < M->p[col + 1]; k++)
            dense[col * M->m + M->i[k]] += M->x[k];
    return dense;
}
