/* The functions of osqp.h. Those that return OSQPInt give 0, or print a cause and give an osqp_error_type. */
#ifndef OSQP_API_FUNCTIONS_H
#define OSQP_API_FUNCTIONS_H

#include "osqp_api_types.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The first two make a view of the caller's arrays. The next four own theirs. */
void OSQPCscMatrix_set_data(OSQPCscMatrix *M, OSQPInt m, OSQPInt n, OSQPInt nzmax, OSQPFloat *x, OSQPInt *i,
                            OSQPInt *p);
OSQPCscMatrix *OSQPCscMatrix_new(OSQPInt m, OSQPInt n, OSQPInt nzmax, OSQPFloat *x, OSQPInt *i, OSQPInt *p);
OSQPCscMatrix *OSQPCscMatrix_zeros(OSQPInt m, OSQPInt n);
OSQPCscMatrix *OSQPCscMatrix_identity(OSQPInt m);
OSQPCscMatrix *OSQPCscMatrix_diag_scalar(OSQPInt m, OSQPInt n, OSQPFloat scalar);
OSQPCscMatrix *OSQPCscMatrix_diag_vec(OSQPInt m, OSQPInt n, OSQPFloat *vals);
void OSQPCscMatrix_free(OSQPCscMatrix *mat);

void osqp_set_default_settings(OSQPSettings *settings);
OSQPSettings *OSQPSettings_new(void);
void OSQPSettings_free(OSQPSettings *settings);

OSQPInt osqp_capabilities(void);
const char *osqp_version(void);
const char *osqp_error_message(OSQPInt error_flag);

/* P is the upper triangle. The data are copied. After a refusal *solverp is NULL. */
OSQPInt osqp_setup(OSQPSolver **solverp, const OSQPCscMatrix *P, const OSQPFloat *q, const OSQPCscMatrix *A,
                   const OSQPFloat *l, const OSQPFloat *u, OSQPInt m, OSQPInt n, const OSQPSettings *settings);
OSQPInt osqp_solve(OSQPSolver *solver);
OSQPInt osqp_get_solution(OSQPSolver *solver, OSQPSolution *solution);
void osqp_get_dimensions(OSQPSolver *solver, OSQPInt *m, OSQPInt *n);
OSQPInt osqp_cleanup(OSQPSolver *solver);

/* What is NULL stays as it is. Indices count a matrix's stored entries; without them all values are given. */
OSQPInt osqp_update_data_vec(OSQPSolver *solver, const OSQPFloat *q_new, const OSQPFloat *l_new,
                             const OSQPFloat *u_new);
OSQPInt osqp_update_data_mat(OSQPSolver *solver, const OSQPFloat *Px_new, const OSQPInt *Px_new_idx, OSQPInt P_new_n,
                             const OSQPFloat *Ax_new, const OSQPInt *Ax_new_idx, OSQPInt A_new_n);
OSQPInt osqp_update_settings(OSQPSolver *solver, const OSQPSettings *new_settings);
OSQPInt osqp_update_rho(OSQPSolver *solver, OSQPFloat rho_new);
OSQPInt osqp_warm_start(OSQPSolver *solver, const OSQPFloat *x, const OSQPFloat *y);
void osqp_cold_start(OSQPSolver *solver);

/* From a function's gradient by x and y, its gradient by the data. dP and dA come with their patterns. */
OSQPInt osqp_adjoint_derivative_compute(OSQPSolver *solver, OSQPFloat *dx, OSQPFloat *dy);
OSQPInt osqp_adjoint_derivative_get_mat(OSQPSolver *solver, OSQPCscMatrix *dP, OSQPCscMatrix *dA);
OSQPInt osqp_adjoint_derivative_get_vec(OSQPSolver *solver, OSQPFloat *dq, OSQPFloat *dl, OSQPFloat *du);

/* StageQP generates no code: osqp_codegen gives OSQP_FUNC_NOT_IMPLEMENTED. */
void osqp_set_default_codegen_defines(OSQPCodegenDefines *defines);
OSQPCodegenDefines *OSQPCodegenDefines_new(void);
void OSQPCodegenDefines_free(OSQPCodegenDefines *defs);
OSQPInt osqp_codegen(OSQPSolver *solver, const char *output_dir, const char *prefix, OSQPCodegenDefines *defines);

#ifdef __cplusplus
}
#endif

#endif
