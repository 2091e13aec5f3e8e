/* The codes and defaults of osqp.h. */
#ifndef CONSTANTS_H
#define CONSTANTS_H

#ifdef STAGEQP_OSQP_05
#define OSQP_VERSION "0.5.0"
#else
#define OSQP_VERSION "0.6.3"
#endif

/* StageQP never gives an inaccurate status, nor OSQP_SIGINT. */
#define OSQP_SOLVED 1
#define OSQP_SOLVED_INACCURATE 2
#define OSQP_PRIMAL_INFEASIBLE_INACCURATE 3
#define OSQP_DUAL_INFEASIBLE_INACCURATE 4
#define OSQP_MAX_ITER_REACHED (-2)
#define OSQP_PRIMAL_INFEASIBLE (-3)
#define OSQP_DUAL_INFEASIBLE (-4)
#define OSQP_SIGINT (-5)
#define OSQP_TIME_LIMIT_REACHED (-6)
#define OSQP_NON_CVX (-7)
#define OSQP_UNSOLVED (-10)

enum osqp_error_type {
    OSQP_DATA_VALIDATION_ERROR = 1,
    OSQP_SETTINGS_VALIDATION_ERROR = 2,
    OSQP_LINSYS_SOLVER_LOAD_ERROR = 3,
    OSQP_LINSYS_SOLVER_INIT_ERROR = 4,
    OSQP_NONCVX_ERROR = 5,
    OSQP_MEM_ALLOC_ERROR = 6,
    OSQP_WORKSPACE_NOT_INIT_ERROR = 7
};

enum linsys_solver_type { QDLDL_SOLVER = 0, MKL_PARDISO_SOLVER = 1, UNKNOWN_SOLVER = 99 };

#ifdef __cplusplus
extern "C" {
#endif
/* By error less one, and by linear solver. */
extern const char *OSQP_ERROR_MESSAGE[];
extern const char *LINSYS_SOLVER_NAME[];
#ifdef __cplusplus
}
#endif

#ifndef OSQP_NULL
#define OSQP_NULL 0
#endif
#ifndef OSQP_INFTY
#ifdef STAGEQP_OSQP_05
#define OSQP_INFTY 1e20
#else
#define OSQP_INFTY 1e30
#endif
#endif
/* The mark of a missing value. As in OSQP it is a large number, and not a NaN. */
#ifndef OSQP_NAN
#define OSQP_NAN 2143289344.0
#endif

/* The defaults that take effect. A time limit of zero is none. */
#define EPS_ABS 1e-3
#define EPS_REL 1e-3
#define MAX_ITER 4000
#define POLISH 0
#define TIME_LIMIT 0
#define VERBOSE 1
#define WARM_START 1

/* Those of the settings that are ignored. */
#define ADAPTIVE_RHO 1
#define ADAPTIVE_RHO_FRACTION 0.4
#define ADAPTIVE_RHO_INTERVAL 0
#define ADAPTIVE_RHO_TOLERANCE 5
#define ALPHA 1.6
#define CHECK_TERMINATION 25
#define DELTA 1e-6
#define EPS_DUAL_INF 1e-4
#define EPS_PRIM_INF 1e-4
#define LINSYS_SOLVER QDLDL_SOLVER
#define POLISH_REFINE_ITER 3
#define RHO 0.1
#define SCALED_TERMINATION 0
#define SCALING 10
#define SIGMA 1e-6

/* Numbers of OSQP's own method, for programs that compute with them. */
#define MAX_SCALING 1e4
#define MIN_SCALING 1e-4
#define RHO_EQ_OVER_RHO_INEQ 1e3
#define RHO_MAX 1e6
#define RHO_MIN 1e-6
#define RHO_TOL 1e-4

#endif
