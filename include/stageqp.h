/* StageQP: a solver for multistage optimisation. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * Generated from src/ffi; do not edit.
 *
 * A function that returns stageqp_error gives STAGEQP_OK or refuses the call. A refused call changes nothing, and
 * stageqp_last_error names the cause. Input is copied, so the caller keeps its arrays; whatever the library returns
 * by pointer is its own. A handle is used by one thread at a time. Nothing is printed unless "verbose" is set. */

#ifndef STAGEQP_H
#define STAGEQP_H

#include <stdint.h>

#define STAGEQP_VERSION_MAJOR 0
#define STAGEQP_VERSION_MINOR 1
#define STAGEQP_VERSION_PATCH 0

// The most variables, equalities or inequalities that a problem may have.
#define STAGEQP_MAX_DIMENSION 50000000

// The most entries that one matrix may have.
#define STAGEQP_MAX_ENTRIES 250000000

// In place of a stage's number: every stage that has the block, except for terminal constraints.
#define STAGEQP_ALL_STAGES -1

// A set of options, listed in docs/options.md. Solvers copy it, so it may be freed after the setup.
typedef struct stageqp_settings stageqp_settings;

// A problem and all the memory that solving it needs. Distinct handles may be used from distinct threads.
typedef struct stageqp_solver stageqp_solver;

// A problem being described stage by stage, as named dense blocks; docs/stages.md lists them. Blocks that are never
// set are zero, and bounds infinite. Solvers copy it, so it may be freed after the setup.
typedef struct stageqp_stages stageqp_stages;

// STAGEQP_OK, or why a call was refused. A refused call changes nothing.
typedef int32_t stageqp_error;

// How a solve ended.
typedef int32_t stageqp_status;

// A way to solve the Newton systems.
typedef int32_t stageqp_backend;

// A solution method.
typedef int32_t stageqp_algorithm;

// A change of the data, with the lengths of stageqp_sparse_data. NULL means zero.
typedef struct stageqp_perturbation {
  const double *c;
  const double *b;
  const double *h_l;
  const double *h_u;
  const double *x_l;
  const double *x_u;
} stageqp_perturbation;

// Where to put a gradient with respect to the data. NULL means not wanted. The arrays must not overlap.
typedef struct stageqp_gradient {
  double *c;
  double *b;
  double *h_l;
  double *h_u;
  double *x_l;
  double *x_u;
} stageqp_gradient;

// A matrix in compressed sparse columns. Entries may come in any order; repeated ones are summed.
typedef struct stageqp_csc {
  int32_t rows;
  int32_t cols;
  // cols + 1 offsets, from 0 to the number of entries.
  const int32_t *col_ptr;
  // The row of each entry, from 0.
  const int32_t *row_idx;
  const double *values;
} stageqp_csc;

// The data of
//
//     min 1/2 x'Px + c'x   subject to   Ax = b,   h_l <= Gx <= h_u,   x_l <= x <= x_u.
//
// A NULL member is absent in a setup (A, b and G are needed when they have rows) and unchanged in an update.
// Input is copied. A bound of magnitude 1e20 or more is infinite.
typedef struct stageqp_sparse_data {
  // The number of variables.
  int32_t n;
  // The rows of A.
  int32_t p;
  // The rows of G.
  int32_t m;
  // The upper triangle, or both triangles; the same in setup and update.
  const struct stageqp_csc *P;
  const double *c;
  const struct stageqp_csc *A;
  const double *b;
  const struct stageqp_csc *G;
  const double *h_l;
  const double *h_u;
  const double *x_l;
  const double *x_u;
} stageqp_sparse_data;

// How dense matrices lie in memory.
typedef int32_t stageqp_order;

// As stageqp_sparse_data, with dense matrices: P is n by n, A is p by n and G is m by n.
typedef struct stageqp_dense_data {
  int32_t n;
  int32_t p;
  int32_t m;
  // STAGEQP_ROW_MAJOR (zero) or STAGEQP_COLUMN_MAJOR, for all three matrices.
  stageqp_order order;
  // Symmetric, or zero under the diagonal.
  const double *P;
  const double *c;
  const double *A;
  const double *b;
  const double *G;
  const double *h_l;
  const double *h_u;
  const double *x_l;
  const double *x_u;
} stageqp_dense_data;

// Receives one line of the log, without its line end, on the thread that solves. It must not call the solver.
typedef void (*stageqp_log_callback)(const char *line, void *user_data);

// The outcome of the last solve, owned by the solver. Later releases only append fields.
//
// The multipliers satisfy Px + c + A'y + G'z + z_box = 0, and are positive at an upper bound. On an infeasible
// status the vectors hold the certificate, scaled to a largest entry of one: y, z and z_box for primal
// infeasibility, x for dual infeasibility.
typedef struct stageqp_result {
  stageqp_status status;
  // Newton steps taken.
  int32_t iterations;
  // n values.
  const double *x;
  // p values.
  const double *y;
  // m values.
  const double *z;
  // n values.
  const double *z_box;
  // Includes the penalties of soft constraints.
  double objective;
  // The largest violation of a hard constraint.
  double primal_residual;
  // The largest entry of Px + c + A'y + G'z + z_box.
  double dual_residual;
  // The magnitude of the primal less the dual objective.
  double duality_gap;
  // Seconds that the setup took.
  double setup_time;
  // Seconds that the solve took: the sum of the next three.
  double solve_time;
  // Seconds spent assembling, factoring and updating factors, with the first solve that is fused into each.
  double factor_time;
  // Seconds spent on further solves with the factors.
  double substitution_time;
  // Seconds spent on residuals, vector passes and checks.
  double other_time;
  // The back end of the last step.
  stageqp_backend backend;
  // The method of the last step.
  stageqp_algorithm algorithm;
  // Full factorisations.
  int32_t factorizations;
  // The lengths of the vectors.
  int32_t n;
  int32_t p;
  int32_t m;
  // How far each soft row lies above its upper bound (positive) or below its lower one (negative); m values.
  const double *h_violation;
  // The same for the variables' soft bounds; n values.
  const double *x_violation;
} stageqp_result;

// The stages that setup found, owned by the solver. Later releases only append fields.
//
// They are the solver's blocks: small stages may be merged, and a stage may pair an input with the next state.
typedef struct stageqp_structure {
  // The back end that setup chose.
  stageqp_backend backend;
  int32_t stages;
  // The size of each stage, in the order of their first variables.
  const int32_t *stage_sizes;
  // The stage of each of the n variables, or -1 for a global one.
  const int32_t *stage_of;
  // Variables that more than one chain touches, or that stay coupled along a chain.
  int32_t globals;
  // Independent chains of stages, such as scenarios.
  int32_t chains;
  // Threads that the elimination plan keeps busy.
  int32_t threads;
  // Floating-point operations of one block factorisation.
  double flops;
  // Those on the plan's critical path.
  double critical_flops;
} stageqp_structure;

// The call succeeded.
#define STAGEQP_OK 0

// A required pointer is NULL.
#define STAGEQP_ERROR_MISSING 1

// A size is negative or does not match another.
#define STAGEQP_ERROR_DIMENSION 2

// A value is NaN, or infinite where it must be finite, or otherwise out of range.
#define STAGEQP_ERROR_INVALID_VALUE 3

// An index is out of range.
#define STAGEQP_ERROR_INVALID_INDEX 4

// P is neither an upper triangle nor symmetric.
#define STAGEQP_ERROR_NOT_SYMMETRIC 5

// A lower bound lies above its upper bound.
#define STAGEQP_ERROR_CROSSED_BOUNDS 6

// An update's sparsity pattern differs from the setup's.
#define STAGEQP_ERROR_PATTERN_CHANGED 7

// No option has this name.
#define STAGEQP_ERROR_UNKNOWN_OPTION 8

// The option does not take this value.
#define STAGEQP_ERROR_INVALID_OPTION 9

// A size is past STAGEQP_MAX_DIMENSION or STAGEQP_MAX_ENTRIES.
#define STAGEQP_ERROR_TOO_LARGE 10

// The memory or threads needed are not available.
#define STAGEQP_ERROR_OUT_OF_MEMORY 11

// A file could not be read or written.
#define STAGEQP_ERROR_IO 12

// A file is malformed; the message gives the line.
#define STAGEQP_ERROR_PARSE 13

// The handle is not in a state that allows this call.
#define STAGEQP_ERROR_INVALID_STATE 14

// A fault inside StageQP. Free the handle, and please report the message.
#define STAGEQP_ERROR_INTERNAL 15

// No solve has run, or the call was refused.
#define STAGEQP_UNSOLVED 0

// The residuals and the duality gap, on the caller's own data, are within tolerance.
#define STAGEQP_SOLVED 1

// No point satisfies the constraints; y, z and z_box prove it.
#define STAGEQP_PRIMAL_INFEASIBLE 2

// The objective falls without end along the direction x.
#define STAGEQP_DUAL_INFEASIBLE 3

// max_iter was reached; the result is the best iterate.
#define STAGEQP_ITERATION_LIMIT 4

// time_limit was reached; the result is the best iterate.
#define STAGEQP_TIME_LIMIT 5

// No method made further progress; the result is the best iterate.
#define STAGEQP_NUMERICAL_FAILURE 6

// P has a negative eigenvalue.
#define STAGEQP_NONCONVEX 7

// Block Cholesky along the detected stages.
#define STAGEQP_BACKEND_MULTISTAGE 1

// General sparse LDL' of the quasi-definite system.
#define STAGEQP_BACKEND_SPARSE 2

// Cholesky of one dense block.
#define STAGEQP_BACKEND_DENSE 3

// The proximal interior-point method.
#define STAGEQP_ALGORITHM_IPM 1

// The proximal augmented Lagrangian method.
#define STAGEQP_ALGORITHM_ALM 2

// Row after row, as C arrays are.
#define STAGEQP_ROW_MAJOR 0

// Column after column, as Eigen and Fortran store them.
#define STAGEQP_COLUMN_MAJOR 1

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The message of this thread's last refused call, naming the argument, index and value; empty if there was none.
// It is valid until this thread's next refusal. Successful calls leave it as it is.
const char *stageqp_last_error(void);

// The library's version, such as "1.2.3". Like all names, it is a static string.
const char *stageqp_version(void);

// A short description of an error code; stageqp_last_error has the details.
const char *stageqp_error_string(stageqp_error error);

// The name of a status, such as "primal_infeasible".
const char *stageqp_status_string(stageqp_status status);

// The name of a back end, as the option "kkt" spells it.
const char *stageqp_backend_string(stageqp_backend backend);

// The name of a method, as the option "algorithm" spells it.
const char *stageqp_algorithm_string(stageqp_algorithm algorithm);

// How the solution moves when the data moves, to first order. Outputs that are NULL are not wanted. Like all
// derivatives, it needs a solve that ended as solved, and no change to the problem since.
stageqp_error stageqp_forward_derivative(struct stageqp_solver *solver,
                                         const struct stageqp_perturbation *perturbation,
                                         double *x,
                                         double *y,
                                         double *z,
                                         double *z_box);

// The gradient, with respect to the data, of a function whose gradient with respect to the solution is x, y, z and
// z_box (NULL means zero). Where two bounds are equal, the one that the multiplier presses on gets the derivative.
stageqp_error stageqp_adjoint_derivative(struct stageqp_solver *solver,
                                         const double *x,
                                         const double *y,
                                         const double *z,
                                         const double *z_box,
                                         const struct stageqp_gradient *gradient);

// The derivative of the first input with respect to the initial state of an optimal-control problem: nu by nx, in
// the problem's order.
stageqp_error stageqp_feedback_gain(struct stageqp_solver *solver, double *gain);

// Sets up the problem in a QPS or MPS file (see docs/qps.md). Otherwise as stageqp_setup_sparse.
stageqp_error stageqp_setup_qps(struct stageqp_solver **out, const char *path, const struct stageqp_settings *settings);

// Writes the problem as it now stands to a QPS file, from which stageqp_setup_qps gets the same numbers back.
stageqp_error stageqp_write_qps(const struct stageqp_solver *solver, const char *path);

// New settings that hold the defaults.
struct stageqp_settings *stageqp_settings_new(void);

// Sets an option that takes a real number, such as "eps_abs".
stageqp_error stageqp_settings_set_double(struct stageqp_settings *settings, const char *name, double value);

// Sets an option that takes a whole number, such as "max_iter".
stageqp_error stageqp_settings_set_int(struct stageqp_settings *settings, const char *name, int32_t value);

// Sets an option that takes a name, such as "kkt".
stageqp_error stageqp_settings_set_string(struct stageqp_settings *settings, const char *name, const char *value);

// Frees settings. NULL is allowed.
void stageqp_settings_free(struct stageqp_settings *settings);

// Copies and checks a problem, finds its stages, and allocates all that solving needs. NULL settings mean the
// defaults. *out is written only on success; free it with stageqp_free.
stageqp_error stageqp_setup_sparse(struct stageqp_solver **out,
                                   const struct stageqp_sparse_data *data,
                                   const struct stageqp_settings *settings);

// As stageqp_setup_sparse. Every entry may be non-zero in a later update, so no stages are looked for.
stageqp_error stageqp_setup_dense(struct stageqp_solver **out,
                                  const struct stageqp_dense_data *data,
                                  const struct stageqp_settings *settings);

// Replaces the members of the data that are not NULL. n, p, m, col_ptr and row_idx must be as in the setup.
stageqp_error stageqp_update_sparse(struct stageqp_solver *solver, const struct stageqp_sparse_data *data);

// As stageqp_update_sparse. After a sparse setup, entries outside its pattern must be zero.
stageqp_error stageqp_update_dense(struct stageqp_solver *solver, const struct stageqp_dense_data *data);

// Replaces all of a solver's options; NULL means the defaults. A change of "threads", "kkt" or "simd" repeats the
// setup.
stageqp_error stageqp_update_settings(struct stageqp_solver *solver, const struct stageqp_settings *settings);

// Changes one real option of a solver.
stageqp_error stageqp_set_double(struct stageqp_solver *solver, const char *name, double value);

// Changes one whole-number option of a solver.
stageqp_error stageqp_set_int(struct stageqp_solver *solver, const char *name, int32_t value);

// Changes one option of a solver that takes a name.
stageqp_error stageqp_set_string(struct stageqp_solver *solver, const char *name, const char *value);

// Sends the log that the option "verbose" turns on to a callback; with NULL, to standard output again.
stageqp_error stageqp_set_log_callback(struct stageqp_solver *solver, stageqp_log_callback callback, void *user_data);

// Makes limits soft: a violation v of a row of G, or of a variable's bound, then costs l1 v + l2 v^2 / 2. Where both
// are zero the limit is hard, as all are at first. The arrays hold m, m, n and n values; NULL means unchanged. The
// first call allocates.
stageqp_error stageqp_set_penalties(struct stageqp_solver *solver,
                                    const double *h_l1,
                                    const double *h_l2,
                                    const double *x_l1,
                                    const double *x_l2);

// Starts the next solve from a guess: n, p, m and n values. A NULL vector comes from the last solution if that would
// have been reused, and is zero otherwise. The guess is used even when the option "warm_start" is 0. A poor one
// costs time, never accuracy.
stageqp_error stageqp_warm_start(struct stageqp_solver *solver,
                                 const double *x,
                                 const double *y,
                                 const double *z,
                                 const double *z_box);

// Forgets the last solution and any guess, so that the next solve is a fresh solver's.
stageqp_error stageqp_reset(struct stageqp_solver *solver);

// Solves the problem. A NULL solver gives STAGEQP_UNSOLVED.
stageqp_status stageqp_solve(struct stageqp_solver *solver);

// The result, or NULL for a NULL solver. The struct and its vectors stay at their addresses until stageqp_free;
// each solve overwrites them.
const struct stageqp_result *stageqp_get_result(const struct stageqp_solver *solver);

// The detected structure, or NULL for a NULL solver. Its arrays are valid until a call repeats the setup.
const struct stageqp_structure *stageqp_get_structure(const struct stageqp_solver *solver);

// Frees a solver. NULL is allowed.
void stageqp_free(struct stageqp_solver *solver);

// Begins an optimal-control problem with stages 0 to horizon:
//
//     x[k+1] = A x[k] + B u[k] + offset,   x[0] = x0,   h_l <= C x[k] + D u[k] <= h_u,
//
// with nx states, nu inputs and m mixed constraints at each stage; the last has no input and m_terminal constraints.
// All its matrices are given in this order. Free *out with stageqp_stages_free.
stageqp_error stageqp_stages_new_ocp(struct stageqp_stages **out,
                                     int32_t horizon,
                                     int32_t nx,
                                     int32_t nu,
                                     int32_t m,
                                     int32_t m_terminal,
                                     stageqp_order order);

// Begins a problem in the general form. Stage i has n[i] variables x[i], p[i] equalities and m[i] inequalities,
//
//     A x[i] + B x[i+1] + E g = b,   h_l <= C x[i] + D x[i+1] + F g <= h_u,
//
// where g holds the global variables. p and m may be NULL for none. Free *out with stageqp_stages_free.
stageqp_error stageqp_stages_new_general(struct stageqp_stages **out,
                                         int32_t stages,
                                         const int32_t *n,
                                         const int32_t *p,
                                         const int32_t *m,
                                         int32_t globals,
                                         stageqp_order order);

// Sets the block of this name at one stage, or at STAGEQP_ALL_STAGES.
stageqp_error stageqp_stages_set_block(struct stageqp_stages *stages,
                                       const char *name,
                                       int32_t stage,
                                       const double *values);

// The size of a block; a vector has one column.
stageqp_error stageqp_stages_block_shape(const struct stageqp_stages *stages,
                                         const char *name,
                                         int32_t stage,
                                         int32_t *rows,
                                         int32_t *cols);

// Frees a description. NULL is allowed.
void stageqp_stages_free(struct stageqp_stages *stages);

// Sets up a problem that was described stage by stage. Otherwise as stageqp_setup_sparse.
stageqp_error stageqp_setup_stages(struct stageqp_solver **out,
                                   const struct stageqp_stages *stages,
                                   const struct stageqp_settings *settings);

// Changes a block of a stage-wise problem, such as "x0". A matrix that was zero or diagonal in the setup and no
// longer is makes the solver repeat the setup, which allocates.
stageqp_error stageqp_set_block(struct stageqp_solver *solver, const char *name, int32_t stage, const double *values);

// Copies one stage's part of the last result, such as "x" or "u".
stageqp_error stageqp_get_block(const struct stageqp_solver *solver, const char *name, int32_t stage, double *values);

// As stageqp_stages_block_shape, for a solver.
stageqp_error stageqp_block_shape(const struct stageqp_solver *solver,
                                  const char *name,
                                  int32_t stage,
                                  int32_t *rows,
                                  int32_t *cols);

// Moves the last solution, or the guess, one stage towards the start, and begins the next solve from it. The end of
// the horizon keeps its values. Without either, this does nothing.
//
// A problem that was not set up stage by stage must have at least four equal stages, with its variables and rows in
// their order; for any other there is stageqp_shift_by.
stageqp_error stageqp_shift(struct stageqp_solver *solver);

// As stageqp_shift, for stages of n variables, p equalities and m inequalities.
stageqp_error stageqp_shift_by(struct stageqp_solver *solver, int32_t n, int32_t p, int32_t m);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* STAGEQP_H */
