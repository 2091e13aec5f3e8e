/* The C interface of OSQP 0.6, served by StageQP. docs/migrating.md lists the differences.
 *
 *     min x'Px/2 + q'x   subject to   l <= Ax <= u
 *
 * Functions give 0, or print a cause and give another number. The headers beside this one have OSQP's file names,
 * because programs include them by these. */
#ifndef OSQP_H
#define OSQP_H

#include "cs.h"
#include "util.h"

#ifdef __cplusplus
extern "C" {
#endif

void osqp_set_default_settings(OSQPSettings *settings);
#ifdef STAGEQP_OSQP_05
/* The data are copied, and of P only the upper triangle. A refusal gives NULL. */
OSQPWorkspace *osqp_setup(const OSQPData *data, OSQPSettings *settings);
#else
/* The data are copied. After a refusal *workp is NULL. */
c_int osqp_setup(OSQPWorkspace **workp, const OSQPData *data, const OSQPSettings *settings);
#endif
c_int osqp_solve(OSQPWorkspace *work);
c_int osqp_cleanup(OSQPWorkspace *work);

c_int osqp_update_lin_cost(OSQPWorkspace *work, const c_float *q_new);
c_int osqp_update_bounds(OSQPWorkspace *work, const c_float *l_new, const c_float *u_new);
/* These two give 1 for bounds that cross, but keep them, so that the other side can follow. */
c_int osqp_update_lower_bound(OSQPWorkspace *work, const c_float *l_new);
c_int osqp_update_upper_bound(OSQPWorkspace *work, const c_float *u_new);

/* Indices count a matrix's stored entries. Without them all values are given, whatever the count says. */
c_int osqp_update_P(OSQPWorkspace *work, const c_float *Px_new, const c_int *Px_new_idx, c_int P_new_n);
c_int osqp_update_A(OSQPWorkspace *work, const c_float *Ax_new, const c_int *Ax_new_idx, c_int A_new_n);
c_int osqp_update_P_A(OSQPWorkspace *work, const c_float *Px_new, const c_int *Px_new_idx, c_int P_new_n,
                      const c_float *Ax_new, const c_int *Ax_new_idx, c_int A_new_n);

c_int osqp_warm_start(OSQPWorkspace *work, const c_float *x, const c_float *y);
c_int osqp_warm_start_x(OSQPWorkspace *work, const c_float *x);
c_int osqp_warm_start_y(OSQPWorkspace *work, const c_float *y);

c_int osqp_update_eps_abs(OSQPWorkspace *work, c_float value);
c_int osqp_update_eps_rel(OSQPWorkspace *work, c_float value);
c_int osqp_update_max_iter(OSQPWorkspace *work, c_int value);
c_int osqp_update_polish(OSQPWorkspace *work, c_int value);
c_int osqp_update_time_limit(OSQPWorkspace *work, c_float value);
c_int osqp_update_verbose(OSQPWorkspace *work, c_int value);
c_int osqp_update_warm_start(OSQPWorkspace *work, c_int value);

/* These settings are kept, and have no effect. */
c_int osqp_update_alpha(OSQPWorkspace *work, c_float value);
c_int osqp_update_check_termination(OSQPWorkspace *work, c_int value);
c_int osqp_update_delta(OSQPWorkspace *work, c_float value);
c_int osqp_update_eps_dual_inf(OSQPWorkspace *work, c_float value);
c_int osqp_update_eps_prim_inf(OSQPWorkspace *work, c_float value);
c_int osqp_update_polish_refine_iter(OSQPWorkspace *work, c_int value);
c_int osqp_update_rho(OSQPWorkspace *work, c_float value);
c_int osqp_update_scaled_termination(OSQPWorkspace *work, c_int value);

#ifdef __cplusplus
}
#endif

#endif
