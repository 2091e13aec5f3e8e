/* The types of piqp.h. Fields stand in the order of PIQP 0.6, so that initialisers keep their meaning. */
#ifndef PIQP_TYPEDEF_H
#define PIQP_TYPEDEF_H

#if defined(PIQP_SINGLE_PRECISION) || defined(PIQP_LONG_STORAGE_INDEX)
#error "StageQP's piqp.h has PIQP's default types only: double and int"
#endif

typedef double piqp_float;
typedef int piqp_int;

/* m by n in compressed columns: p holds where each column begins, i the rows and x the values. */
typedef struct {
    piqp_int m, n, nnz;
    piqp_int *p, *i;
    piqp_float *x;
} piqp_csc;

/* n variables, p equalities and m inequalities. Matrices go row by row, and only the upper triangle of P is read. */
typedef struct {
    piqp_int n, p, m;
    piqp_float *P, *c, *A, *b, *G, *h_l, *h_u, *x_l, *x_u;
} piqp_data_dense;

typedef struct {
    piqp_int n, p, m;
    piqp_csc *P;
    piqp_float *c;
    piqp_csc *A;
    piqp_float *b;
    piqp_csc *G;
    piqp_float *h_l, *h_u, *x_l, *x_u;
} piqp_data_sparse;

typedef enum {
    PIQP_DENSE_CHOLESKY = 0,
    PIQP_SPARSE_LDLT = 1,
    PIQP_SPARSE_LDLT_EQ_COND = 2,
    PIQP_SPARSE_LDLT_INEQ_COND = 3,
    PIQP_SPARSE_LDLT_COND = 4,
    PIQP_SPARSE_MULTISTAGE = 5,
    PIQP_SPARSE_MULTISTAGE_PARALLEL = 6
} piqp_kkt_solver;

/* The four tolerances, check_duality_gap, max_iter and verbose take effect. The others are ignored. */
typedef struct {
    piqp_float rho_init, delta_init, eps_abs, eps_rel;
    piqp_int check_duality_gap;
    piqp_float eps_duality_gap_abs, eps_duality_gap_rel;
    piqp_float infeasibility_threshold, reg_lower_limit, reg_finetune_lower_limit;
    piqp_int reg_finetune_primal_update_threshold, reg_finetune_dual_update_threshold;
    piqp_int max_iter, max_factor_retires;
    piqp_int preconditioner_scale_cost, preconditioner_reuse_on_update, preconditioner_iter;
    piqp_float tau;
    piqp_kkt_solver kkt_solver;
    piqp_int iterative_refinement_always_enabled;
    piqp_float iterative_refinement_eps_abs, iterative_refinement_eps_rel;
    piqp_int iterative_refinement_max_iter;
    piqp_float iterative_refinement_min_improvement_rate;
    piqp_float iterative_refinement_static_regularization_eps, iterative_refinement_static_regularization_rel;
    piqp_int verbose, compute_timings;
    /* Those of PIQP 0.7, which has them further up. */
    piqp_float eps_primal_inf, eps_dual_inf;
    piqp_int num_threads;
} piqp_settings;

typedef enum {
    PIQP_INVALID_SETTINGS = -10,
    PIQP_UNSOLVED = -9,
    PIQP_NUMERICS = -8,
    PIQP_DUAL_INFEASIBLE = -3,
    PIQP_PRIMAL_INFEASIBLE = -2,
    PIQP_MAX_ITER_REACHED = -1,
    PIQP_SOLVED = 1
} piqp_status;

/* The status, iter, the residuals, the objectives, the gap and the times are filled in. Figures of PIQP's own
 * iteration are NaN, or zero if they are counts. */
typedef struct {
    piqp_status status;
    piqp_int iter;
    piqp_float rho, delta, mu, sigma, primal_step, dual_step;
    piqp_float primal_res, primal_res_rel, dual_res, dual_res_rel;
    piqp_float primal_res_reg, primal_res_reg_rel, dual_res_reg, dual_res_reg_rel;
    piqp_float primal_prox_inf, dual_prox_inf, prev_primal_res, prev_dual_res;
    piqp_float primal_obj, dual_obj, duality_gap, duality_gap_rel;
    piqp_int factor_retires;
    piqp_float reg_limit;
    piqp_int no_primal_update, no_dual_update;
    piqp_float setup_time, update_time, solve_time, kkt_factor_time, kkt_solve_time, run_time;
} piqp_info;

/* Each side of the rows (l, u) and of the bounds (bl, bu) has a multiplier z and a slack s, neither negative. The
 * slack of an absent side is PIQP_INF. The workspace owns the arrays. */
typedef struct {
    const piqp_float *x, *y, *z_l, *z_u, *z_bl, *z_bu, *s_l, *s_u, *s_bl, *s_bu;
    piqp_info info;
} piqp_result;

typedef struct piqp_solver_handle piqp_solver_handle;

typedef struct {
    piqp_int is_dense, n, p, m;
} piqp_solver_info;

typedef struct {
    piqp_solver_handle *solver_handle;
    piqp_solver_info solver_info;
    piqp_result *result;
} piqp_workspace;

#endif
