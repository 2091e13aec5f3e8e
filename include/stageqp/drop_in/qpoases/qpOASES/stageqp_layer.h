/* The C functions behind the classes, in drop_in/qpoases.c. They are not for programs to call, and may change. */
#ifndef STAGEQP_QPOASES_LAYER_H
#define STAGEQP_QPOASES_LAYER_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    STAGEQP_QPOASES_SOLVED,
    STAGEQP_QPOASES_INFEASIBLE,
    STAGEQP_QPOASES_UNBOUNDED,
    STAGEQP_QPOASES_CUT_SHORT,
    STAGEQP_QPOASES_NOT_CONVEX,
    STAGEQP_QPOASES_NOT_FINITE,
    STAGEQP_QPOASES_FAILED
} stageqp_qpoases_outcome;

typedef enum { STAGEQP_QPOASES_INIT, STAGEQP_QPOASES_NEW_MATRICES, STAGEQP_QPOASES_NEW_VECTORS } stageqp_qpoases_step;

/* The arguments of init or hotstart. H and A have to last until the next call that brings matrices. */
typedef struct {
    stageqp_qpoases_step step;
    const double *H, *g, *A, *lb, *ub, *lbA, *ubA;
    /* Without H, the Hessian is this multiple of the identity. */
    double diagonal;
    double *cputime;
    const double *x_guess, *y_guess;
} stageqp_qpoases_call;

/* The head of a problem's state. `y`, `lower` and `upper` have the n bounds first, and then the m constraints. */
typedef struct {
    size_t n, m;
    double *x, *y, *lower, *upper;
    double objective;
    long long iterations;
    stageqp_qpoases_outcome outcome;
    /* Why the last problem was refused, or NULL. */
    const char *refusal;
} stageqp_qpoases_state;

/* These two return NULL if memory is short. */
stageqp_qpoases_state *stageqp_qpoases_new(size_t n, size_t m);
stageqp_qpoases_state *stageqp_qpoases_copy(const stageqp_qpoases_state *state);
void stageqp_qpoases_free(stageqp_qpoases_state *state);

void stageqp_qpoases_solve(stageqp_qpoases_state *state, const stageqp_qpoases_call *call);
double stageqp_qpoases_objective(const stageqp_qpoases_state *state, const double *x);
double stageqp_qpoases_seconds(void);

#ifdef __cplusplus
}
#endif

#endif
