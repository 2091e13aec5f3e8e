/* The types of osqp.h. Fields stand in OSQP's order, so that initialisers keep their meaning. */
#ifndef OSQP_TYPES_H
#define OSQP_TYPES_H

#include "constants.h"
#include "glob_opts.h"

/* m by n in compressed columns, with nz = -1: p holds where each column begins, i the rows and x the values. Or nz
 * triplets, with each one's column in p. */
typedef struct {
    c_int nzmax, m, n;
    c_int *p, *i;
    c_float *x;
    c_int nz;
} csc;

/* n variables and m rows. P is the upper triangle. */
typedef struct {
    c_int n, m;
    csc *P, *A;
    c_float *q, *l, *u;
} OSQPData;

/* eps_abs, eps_rel, max_iter, time_limit, polish, warm_start and verbose take effect. */
typedef struct {
    c_float rho, sigma;
    c_int scaling, adaptive_rho, adaptive_rho_interval;
    c_float adaptive_rho_tolerance, adaptive_rho_fraction;
    c_int max_iter;
    c_float eps_abs, eps_rel, eps_prim_inf, eps_dual_inf, alpha;
    enum linsys_solver_type linsys_solver;
    c_float delta;
    c_int polish, polish_refine_iter, verbose, scaled_termination, check_termination, warm_start;
    c_float time_limit;
} OSQPSettings;

/* y is positive at an upper bound. */
typedef struct {
    c_float *x, *y;
} OSQPSolution;

/* rho_estimate is the setting rho. rho_updates and polish_time are zero. */
typedef struct {
    c_int iter;
    char status[32];
    c_int status_val, status_polish;
    c_float obj_val, pri_res, dua_res;
    c_float setup_time, solve_time, update_time, polish_time, run_time;
    c_int rho_updates;
    c_float rho_estimate;
} OSQPInfo;

/* OSQP's scaling, linear solver, polishing and step sizes have no counterpart, so code that uses those fields does
 * not compile. */
typedef struct {
    /* A copy of the problem to read, which unlike OSQP's is not scaled. */
    OSQPData *data;
    OSQPSettings *settings;
    OSQPSolution *solution;
    OSQPInfo *info;
    /* The last solution or the warm start. Zeroing both makes the next solve cold. */
    c_float *x, *y;
    /* The certificates of dual and of primal infeasibility. */
    c_float *delta_x, *delta_y;
    /* ADMM's vectors are here only to be cleared, as osqp-eigen does. They hold NaN. */
    c_float *z, *xz_tilde, *x_prev, *z_prev, *Ax, *Px, *Aty, *Atdelta_y, *Pdelta_x, *Adelta_x;
} OSQPWorkspace;

#endif
