/* The types of osqp.h. Fields stand in OSQP's order, so that initialisers keep their meaning. */
#ifndef OSQP_API_TYPES_H
#define OSQP_API_TYPES_H

#include "osqp_api_constants.h"

typedef long long OSQPInt;
typedef double OSQPFloat;

/* m by n in compressed columns: p holds where each column begins, i the rows and x the values. nz is -1. With
 * `owned`, OSQPCscMatrix_free frees the arrays too. */
typedef struct {
    OSQPInt m, n;
    OSQPInt *p, *i;
    OSQPFloat *x;
    OSQPInt nzmax, nz, owned;
} OSQPCscMatrix;

/* eps_abs, eps_rel, max_iter, time_limit, polishing, warm_starting, verbose and allocate_solution take effect. */
typedef struct {
    OSQPInt device;
    enum osqp_linsys_solver_type linsys_solver;
    OSQPInt allocate_solution, verbose, profiler_level, warm_starting, scaling, polishing;
    OSQPFloat rho;
    OSQPInt rho_is_vec;
    OSQPFloat sigma, alpha;
    OSQPInt cg_max_iter, cg_tol_reduction;
    OSQPFloat cg_tol_fraction;
    osqp_precond_type cg_precond;
    OSQPInt adaptive_rho, adaptive_rho_interval;
    OSQPFloat adaptive_rho_fraction, adaptive_rho_tolerance;
    OSQPInt max_iter;
    OSQPFloat eps_abs, eps_rel, eps_prim_inf, eps_dual_inf;
    OSQPInt scaled_termination, check_termination, check_dualgap;
    OSQPFloat time_limit, delta;
    OSQPInt polish_refine_iter;
} OSQPSettings;

/* rho_estimate is the setting rho. rho_updates, polish_time and primdual_int are zero. */
typedef struct {
    char status[32];
    OSQPInt status_val, status_polish;
    OSQPFloat obj_val, dual_obj_val, prim_res, dual_res, duality_gap;
    OSQPInt iter, rho_updates;
    OSQPFloat rho_estimate;
    OSQPFloat setup_time, solve_time, update_time, polish_time, run_time;
    OSQPFloat primdual_int, rel_kkt_error;
} OSQPInfo;

/* x and dual_inf_cert have n entries, and the others m. y is positive at an upper bound. */
typedef struct {
    OSQPFloat *x, *y, *prim_inf_cert, *dual_inf_cert;
} OSQPSolution;

typedef struct OSQPWorkspace_ OSQPWorkspace;

typedef struct {
    OSQPSettings *settings;
    OSQPSolution *solution;
    OSQPInfo *info;
    OSQPWorkspace *work;
} OSQPSolver;

typedef struct {
    OSQPInt embedded_mode, float_type, printing_enable, profiling_enable, interrupt_enable, derivatives_enable;
} OSQPCodegenDefines;

#endif
