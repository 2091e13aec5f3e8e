/* The codes and defaults of osqp.h. */
#ifndef OSQP_API_CONSTANTS_H
#define OSQP_API_CONSTANTS_H

#include "osqp_configure.h"

/* StageQP never gives an inaccurate status, nor OSQP_SIGINT. */
enum osqp_status_type {
    OSQP_SOLVED = 1,
    OSQP_SOLVED_INACCURATE = 2,
    OSQP_PRIMAL_INFEASIBLE = 3,
    OSQP_PRIMAL_INFEASIBLE_INACCURATE = 4,
    OSQP_DUAL_INFEASIBLE = 5,
    OSQP_DUAL_INFEASIBLE_INACCURATE = 6,
    OSQP_MAX_ITER_REACHED = 7,
    OSQP_TIME_LIMIT_REACHED = 8,
    OSQP_NON_CVX = 9,
    OSQP_SIGINT = 10,
    OSQP_UNSOLVED = 11
};

enum osqp_error_type {
    OSQP_NO_ERROR = 0,
    OSQP_DATA_VALIDATION_ERROR = 1,
    OSQP_SETTINGS_VALIDATION_ERROR = 2,
    OSQP_LINSYS_SOLVER_INIT_ERROR = 3,
    OSQP_NONCVX_ERROR = 4,
    OSQP_MEM_ALLOC_ERROR = 5,
    OSQP_WORKSPACE_NOT_INIT_ERROR = 6,
    OSQP_ALGEBRA_LOAD_ERROR = 7,
    OSQP_FOPEN_ERROR = 8,
    OSQP_CODEGEN_DEFINES_ERROR = 9,
    OSQP_DATA_NOT_INITIALIZED = 10,
    OSQP_FUNC_NOT_IMPLEMENTED = 11,
    OSQP_LAST_ERROR_PLACE = 12
};

enum osqp_polish_status_type {
    OSQP_POLISH_LINSYS_ERROR = -2,
    OSQP_POLISH_FAILED = -1,
    OSQP_POLISH_NOT_PERFORMED = 0,
    OSQP_POLISH_SUCCESS = 1,
    OSQP_POLISH_NO_ACTIVE_SET_FOUND = 2
};

enum osqp_capabilities_type {
    OSQP_CAPABILITY_DIRECT_SOLVER = 1,
    OSQP_CAPABILITY_INDIRECT_SOLVER = 2,
    OSQP_CAPABILITY_CODEGEN = 4,
    OSQP_CAPABILITY_UPDATE_MATRICES = 8,
    OSQP_CAPABILITY_DERIVATIVES = 16
};

enum osqp_linsys_solver_type { OSQP_UNKNOWN_SOLVER = 0, OSQP_DIRECT_SOLVER = 1, OSQP_INDIRECT_SOLVER = 2 };
typedef enum { OSQP_NO_PRECONDITIONER = 0, OSQP_DIAGONAL_PRECONDITIONER = 1 } osqp_precond_type;

#ifdef __cplusplus
extern "C" {
#endif
/* By status, and by error less one. */
extern const char *OSQP_STATUS_MESSAGE[];
extern const char *OSQP_ERROR_MESSAGE[];
#ifdef __cplusplus
}
#endif

#ifndef OSQP_NULL
#define OSQP_NULL 0
#endif
#ifndef OSQP_INFTY
#define OSQP_INFTY 1e30
#endif
/* The mark of a missing value. As in OSQP it is a large number, and not a NaN. */
#ifndef OSQP_NAN
#define OSQP_NAN 2143289344.0
#endif

/* The defaults that take effect. */
#define OSQP_EPS_ABS 1e-3
#define OSQP_EPS_REL 1e-3
#define OSQP_MAX_ITER 4000
#define OSQP_TIME_LIMIT 1e10
#define OSQP_POLISHING 0
#define OSQP_VERBOSE 1
#define OSQP_WARM_STARTING 1

/* Those of the settings that are ignored. */
#define OSQP_ADAPTIVE_RHO_UPDATE_DISABLED 0
#define OSQP_ADAPTIVE_RHO_UPDATE_ITERATIONS 1
#define OSQP_ADAPTIVE_RHO_UPDATE_TIME 2
#define OSQP_ADAPTIVE_RHO_UPDATE_KKT_ERROR 3
#define OSQP_ADAPTIVE_RHO_UPDATE_DEFAULT OSQP_ADAPTIVE_RHO_UPDATE_ITERATIONS
#define OSQP_ADAPTIVE_RHO_FRACTION 0.4
#define OSQP_ADAPTIVE_RHO_INTERVAL 50
#define OSQP_ADAPTIVE_RHO_TOLERANCE 5.0
#define OSQP_ALPHA 1.6
#define OSQP_CG_MAX_ITER 20
#define OSQP_CG_TOL_FRACTION 0.15
#define OSQP_CG_TOL_REDUCTION 10
#define OSQP_CHECK_DUALGAP 1
#define OSQP_CHECK_TERMINATION 25
#define OSQP_DELTA 1e-6
#define OSQP_EPS_DUAL_INF 1e-4
#define OSQP_EPS_PRIM_INF 1e-4
#define OSQP_POLISH_REFINE_ITER 3
#define OSQP_RHO 0.1
#define OSQP_RHO_IS_VEC 1
#define OSQP_SCALED_TERMINATION 0
#define OSQP_SCALING 10
#define OSQP_SIGMA 1e-6

/* Numbers of OSQP's own method, for programs that compute with them. */
#define OSQP_MAX_SCALING 1e4
#define OSQP_MIN_SCALING 1e-4
#define OSQP_RHO_EQ_OVER_RHO_INEQ 1e3
#define OSQP_RHO_MAX 1e6
#define OSQP_RHO_MIN 1e-6
#define OSQP_RHO_TOL 1e-4

#endif
