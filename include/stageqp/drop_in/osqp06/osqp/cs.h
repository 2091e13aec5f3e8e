/* The sparse matrices of osqp.h. Each function that returns a pointer gives NULL if memory is short. */
#ifndef CS_H
#define CS_H

#include "types.h"

#ifdef __cplusplus
extern "C" {
#endif

/* A view of the caller's arrays, to be freed with c_free. */
csc *csc_matrix(c_int m, c_int n, c_int nzmax, c_float *x, c_int *i, c_int *p);

/* These own their arrays, and are freed with csc_spfree. */
csc *csc_spalloc(c_int m, c_int n, c_int nzmax, c_int values, c_int triplet);
csc *copy_csc_mat(const csc *A);
csc *csc_to_triu(csc *M);
/* TtoC gets each triplet's place, unless it is NULL. */
csc *triplet_to_csc(const csc *T, c_int *TtoC);
void csc_spfree(csc *A);

/* Copies A into B, which has room for it. */
void prea_copy_csc_mat(const csc *A, csc *B);
/* Column by column, to be freed with c_free. */
c_float *csc_to_dns(csc *M);

#ifdef __cplusplus
}
#endif

#endif
