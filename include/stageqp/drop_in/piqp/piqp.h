/* The C interface of PIQP 0.6 and 0.7, served by StageQP. docs/migrating.md lists the differences.
 *
 *     min x'Px/2 + c'x   subject to   Ax = b,   h_l <= Gx <= h_u,   x_l <= x <= x_u
 *
 * Input is copied. A call that is refused prints the cause, and piqp_solve then gives PIQP_UNSOLVED until an update
 * is accepted. Data with a NaN are kept, and give that status and a NaN for x until they are replaced. */
#ifndef PIQP_H
#define PIQP_H

#include "piqp_typedef.h"

#ifndef PIQP_INF
#define PIQP_INF 1e30
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* A view of the caller's arrays, which the caller frees with free(). */
piqp_csc *piqp_csc_matrix(piqp_int m, piqp_int n, piqp_int nnz, piqp_int *p, piqp_int *i, piqp_float *x);

void piqp_set_default_settings_dense(piqp_settings *settings);
void piqp_set_default_settings_sparse(piqp_settings *settings);

/* NULL settings mean the defaults. */
void piqp_setup_dense(piqp_workspace **workspace, const piqp_data_dense *data, const piqp_settings *settings);
void piqp_setup_sparse(piqp_workspace **workspace, const piqp_data_sparse *data, const piqp_settings *settings);

void piqp_update_settings(piqp_workspace *workspace, const piqp_settings *settings);
/* What is NULL stays as it is. Sparse matrices keep their pattern. */
void piqp_update_dense(piqp_workspace *workspace, piqp_float *P, piqp_float *c, piqp_float *A, piqp_float *b,
                       piqp_float *G, piqp_float *h_l, piqp_float *h_u, piqp_float *x_l, piqp_float *x_u);
void piqp_update_sparse(piqp_workspace *workspace, piqp_csc *P, piqp_float *c, piqp_csc *A, piqp_float *b, piqp_csc *G,
                        piqp_float *h_l, piqp_float *h_u, piqp_float *x_l, piqp_float *x_u);

piqp_status piqp_solve(piqp_workspace *workspace);
void piqp_cleanup(piqp_workspace *workspace);

#ifdef __cplusplus
}
#endif

#endif
