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

#ifdef __cplusplus
extern "C" {
#endif

// =====================================================================================================================
// Handles
// =====================================================================================================================

// A problem and all the memory that solving it needs. Distinct handles may be used from distinct threads.
typedef struct stageqp_solver stageqp_solver;

// A problem being described stage by stage, as named dense blocks; docs/stages.md lists them. Blocks that are never
// set are zero, and bounds infinite. Solvers copy it, so it may be freed after the setup.
typedef struct stageqp_stages stageqp_stages;

// A set of options, listed in docs/options.md. Solvers copy it, so it may be freed after the setup.
typedef struct stageqp_settings stageqp_settings;

// A nonlinear multistage problem being described; see docs/nonlinear.md. Solvers copy it, so it may be freed after
// the setup.
typedef struct stageqp_model stageqp_model;

// A nonlinear problem and all the memory that solving it needs.
typedef struct stageqp_nlp stageqp_nlp;

// =====================================================================================================================
// Codes and messages
// =====================================================================================================================

// STAGEQP_OK, or why a call was refused. A refused call changes nothing.
typedef int32_t stageqp_error;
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
// A size is past STAGEQP_MAX_DIMENSION, STAGEQP_MAX_ENTRIES or a limit of a device.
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
// A callback's derivative differs from finite differences.
#define STAGEQP_ERROR_WRONG_DERIVATIVE 16
// The device is not there, lacks double precision, cannot compile a kernel, or has failed.
#define STAGEQP_ERROR_DEVICE 17

// How a solve ended.
typedef int32_t stageqp_status;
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
// No method made further progress; the result is the best iterate, and in the optimal-control form a plan.
#define STAGEQP_NUMERICAL_FAILURE 6
// P has a negative eigenvalue.
#define STAGEQP_NONCONVEX 7
// A nonlinear function failed, or was not finite, where the solver could not avoid it; the result names it.
#define STAGEQP_EVALUATION_FAILED 8
// The violation of the nonlinear constraints is at a local minimum, and not zero.
#define STAGEQP_LOCALLY_INFEASIBLE 9
// A callback asked to stop; the result is the best iterate.
#define STAGEQP_STOPPED 10
// A real-time iteration has made its step; optimality was not checked.
#define STAGEQP_STEP_TAKEN 11
// The next step would have passed "max_work"; the result is as after STAGEQP_ITERATION_LIMIT.
#define STAGEQP_WORK_LIMIT 12

// A way to solve the Newton systems.
typedef int32_t stageqp_backend;
// Block Cholesky along the detected stages.
#define STAGEQP_BACKEND_MULTISTAGE 1
// General sparse LDL' of the quasi-definite system.
#define STAGEQP_BACKEND_SPARSE 2
// Cholesky of one dense block.
#define STAGEQP_BACKEND_DENSE 3

// A solution method.
typedef int32_t stageqp_algorithm;
// The proximal interior-point method.
#define STAGEQP_ALGORITHM_IPM 1
// The proximal augmented Lagrangian method.
#define STAGEQP_ALGORITHM_ALM 2
// The dual active-set method: for optimal control on the multistage back end, and for other problems on the dense one.
#define STAGEQP_ALGORITHM_ACTIVE_SET 3

// One side of a two-sided limit.
typedef int32_t stageqp_side;
// The lower limits.
#define STAGEQP_LOWER 1
// The upper limits.
#define STAGEQP_UPPER 2

// How dense matrices lie in memory.
typedef int32_t stageqp_order;
// Row after row, as C arrays are.
#define STAGEQP_ROW_MAJOR 0
// Column after column, as Eigen and Fortran store them.
#define STAGEQP_COLUMN_MAJOR 1
// The most variables, equalities or inequalities that a problem may have.
#define STAGEQP_MAX_DIMENSION 50000000
// The most entries that one matrix may have.
#define STAGEQP_MAX_ENTRIES 250000000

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

// The message of this thread's last refused call, naming the argument, index and value; empty if there was none.
// It is valid until this thread's next refusal. Successful calls leave it as it is.
const char *stageqp_last_error(void);

// =====================================================================================================================
// Quadratic programs
// =====================================================================================================================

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
//   min 1/2 x'Px + c'x   subject to   Ax = b,   h_l <= Gx <= h_u,   x_l <= x <= x_u.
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

// Copies and checks a problem, finds its stages, and allocates all that solving needs. NULL settings mean the
// defaults. *out is written only on success; free it with stageqp_free.
stageqp_error stageqp_setup_sparse(struct stageqp_solver **out,
                                   const struct stageqp_sparse_data *data,
                                   const struct stageqp_settings *settings);

// As stageqp_setup_sparse. Every entry may be non-zero in a later update, so no stages are looked for. It is
// quick enough to repeat in each step: it leaves the interior-point method's memory until a recovery or a derivative
// first needs it, unless the option "fallback" is 0.
stageqp_error stageqp_setup_dense(struct stageqp_solver **out,
                                  const struct stageqp_dense_data *data,
                                  const struct stageqp_settings *settings);

// Replaces the members of the data that are not NULL. n, p, m, col_ptr and row_idx must be as in the setup.
stageqp_error stageqp_update_sparse(struct stageqp_solver *solver, const struct stageqp_sparse_data *data);

// As stageqp_update_sparse. After a sparse setup, entries outside its pattern must be zero.
stageqp_error stageqp_update_dense(struct stageqp_solver *solver, const struct stageqp_dense_data *data);

// Makes limits soft: a violation v of a row of G, or of a variable's bound, then costs l1 v + l2 v^2 / 2. Where both
// are zero the limit is hard, as all are at first. The arrays hold m, m, n and n values; NULL means unchanged. The
// first call allocates.
stageqp_error stageqp_set_penalties(struct stageqp_solver *solver,
                                    const double *h_l1,
                                    const double *h_l2,
                                    const double *x_l1,
                                    const double *x_l2);

// As stageqp_set_penalties, for one side of the limits alone: STAGEQP_LOWER or STAGEQP_UPPER.
stageqp_error stageqp_set_side_penalties(struct stageqp_solver *solver,
                                         stageqp_side side,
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

// Sets *is_convex to 1 if P is convex by the test that a solve makes, and otherwise to 0. The next solve does not
// repeat the test.
stageqp_error stageqp_is_convex(struct stageqp_solver *solver, int32_t *is_convex);

// Solves the problem. A NULL solver gives STAGEQP_UNSOLVED.
stageqp_status stageqp_solve(struct stageqp_solver *solver);

// Frees a solver. NULL is allowed.
void stageqp_free(struct stageqp_solver *solver);

// Sets up the problem in a QPS or MPS file (see docs/qps.md). Otherwise as stageqp_setup_sparse.
stageqp_error stageqp_setup_qps(struct stageqp_solver **out, const char *path, const struct stageqp_settings *settings);

// The lines of the solver's QPS file that other solvers may read differently, each with its number and how it was
// read, one to a line. It is empty if there are none, NULL for a NULL solver, and valid until stageqp_free.
const char *stageqp_get_warnings(const struct stageqp_solver *solver);

// Writes the problem as it now stands to a QPS file, from which stageqp_setup_qps gets the same numbers back.
// After a failure an earlier file is as it was.
stageqp_error stageqp_write_qps(const struct stageqp_solver *solver, const char *path);

// =====================================================================================================================
// Quadratic programs, stage by stage
// =====================================================================================================================

// In place of a stage's number: every stage that has the block, except for terminal constraints.
#define STAGEQP_ALL_STAGES -1

// Begins an optimal-control problem with stages 0 to horizon:
//
//   x[k+1] = A x[k] + B u[k] + offset,   x[0] = x0,   h_l <= C x[k] + D u[k] <= h_u,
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
//   A x[i] + B x[i+1] + E g = b,   h_l <= C x[i] + D x[i+1] + F g <= h_u,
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

// =====================================================================================================================
// Settings and callbacks
// =====================================================================================================================

// New settings that hold the defaults, or NULL if there is no memory.
struct stageqp_settings *stageqp_settings_new(void);

// Sets an option that takes a real number, such as "eps_abs".
stageqp_error stageqp_settings_set_double(struct stageqp_settings *settings, const char *name, double value);

// Sets an option that takes a whole number, such as "max_iter".
stageqp_error stageqp_settings_set_int(struct stageqp_settings *settings, const char *name, int32_t value);

// Sets an option that takes a name, such as "kkt".
stageqp_error stageqp_settings_set_string(struct stageqp_settings *settings, const char *name, const char *value);

// Frees settings. NULL is allowed.
void stageqp_settings_free(struct stageqp_settings *settings);

// Replaces all of a solver's options; NULL means the defaults. A change of "threads", "kkt" or "simd" repeats the
// setup.
stageqp_error stageqp_update_settings(struct stageqp_solver *solver, const struct stageqp_settings *settings);

// Changes one real option of a solver.
stageqp_error stageqp_set_double(struct stageqp_solver *solver, const char *name, double value);

// Changes one whole-number option of a solver.
stageqp_error stageqp_set_int(struct stageqp_solver *solver, const char *name, int32_t value);

// Changes one option of a solver that takes a name.
stageqp_error stageqp_set_string(struct stageqp_solver *solver, const char *name, const char *value);

// Receives one line of the log, without its line end, on the thread that solves. It must not call the solver.
// A C++ exception that it throws is dropped, and the solve goes on.
typedef void (*stageqp_log_callback)(const char *line, void *user_data);

// Sends the log that the option "verbose" turns on to a callback; with NULL, to standard output again.
stageqp_error stageqp_set_log_callback(struct stageqp_solver *solver, stageqp_log_callback callback, void *user_data);

// Is asked about every 10 ms of a solve, on the thread that solves; a shorter solve never calls it. It returns 0 to
// go on, and anything else to end the solve as STAGEQP_STOPPED. So does a C++ exception, which is dropped.
typedef int32_t (*stageqp_stop_callback)(void *user_data);

// Lets a callback stop long solves; NULL removes it.
stageqp_error stageqp_set_stop_callback(struct stageqp_solver *solver, stageqp_stop_callback callback, void *user_data);

// =====================================================================================================================
// Results and sensitivities
// =====================================================================================================================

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
  // Seconds spent assembling, factoring and updating factors, with the first solve that is fused into each. A
  // dense factor of under about a microsecond is not timed, and gets its share of the solve by the counted work.
  double factor_time;
  // Seconds spent on further solves with the factors.
  double substitution_time;
  // Seconds spent on residuals, vector passes and checks.
  double other_time;
  // The back end of the last step.
  stageqp_backend backend;
  // The method that ended the solve. An active-set finish counts as part of the interior-point method.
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
  // The counted work, in the unit of "max_work": about a processor cycle, and the same on every run.
  double work;
  // Why the method that the option "algorithm" names has not ended the solve. It is empty if that method has, and
  // with "auto". The text is static, and its wording may change.
  const char *algorithm_note;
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

// The result, or NULL for a NULL solver. The struct and its vectors stay at their addresses until stageqp_free;
// each solve overwrites them.
const struct stageqp_result *stageqp_get_result(const struct stageqp_solver *solver);

// The detected structure, or NULL for a NULL solver. Its arrays are valid until a call repeats the setup.
const struct stageqp_structure *stageqp_get_structure(const struct stageqp_solver *solver);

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

// =====================================================================================================================
// Nonlinear problems: the model
// =====================================================================================================================

// A scalar expression, which its model owns. A refused call gives STAGEQP_NO_EXPR, and so does any operation on that,
// so it is enough to check the call that adds the term.
typedef int32_t stageqp_expr;
#define STAGEQP_NO_EXPR -1

// What a term's outputs mean.
typedef int32_t stageqp_kind;
// The outputs are added to the objective.
#define STAGEQP_COST 1
// Half their squares are added to the objective.
#define STAGEQP_RESIDUAL 2
// They must be zero.
#define STAGEQP_EQUALITY 3
// They must lie within limits: at most zero, until stageqp_nlp_set_limits says otherwise.
#define STAGEQP_INEQUALITY 4

// The stages that a term applies to.
typedef int32_t stageqp_part;
// Stage 0.
#define STAGEQP_INITIAL 1
// Stages 1 to N - 1.
#define STAGEQP_STAGE 2
// Stages 0 to N - 1, each with the variables of the next; the parameters are the earlier stage's.
#define STAGEQP_INTERSTAGE 3
// Stage N.
#define STAGEQP_TERMINAL 4
// Stages 0 to N.
#define STAGEQP_EVERY 5

// Begins a model with stages 0 to horizon of nz variables and np parameters each, and ng global variables. Free *out
// with stageqp_model_free.
stageqp_error stageqp_model_new(struct stageqp_model **out, int32_t horizon, int32_t nz, int32_t ng, int32_t np);

// As stageqp_model_new, where stage k has nz[k] variables; nz has horizon + 1 entries.
stageqp_error stageqp_model_new_with_stage_sizes(struct stageqp_model **out,
                                                 int32_t horizon,
                                                 const int32_t *nz,
                                                 int32_t ng,
                                                 int32_t np);

// Confines the terms that are added from now on to the stages first to last, which take the places of 0 and N in each
// stageqp_part. An interstage term then joins each of these stages but the last to the next.
stageqp_error stageqp_model_set_phase(struct stageqp_model *model, int32_t first, int32_t last);

// Frees a model and its expressions. NULL is allowed.
void stageqp_model_free(struct stageqp_model *model);

// Adds a term with count outputs. Terms are numbered from 0 as they are added; *term gets the number, unless term is
// NULL.
stageqp_error stageqp_model_add_term(struct stageqp_model *model,
                                     stageqp_kind kind,
                                     stageqp_part part,
                                     int32_t count,
                                     const stageqp_expr *outputs,
                                     int32_t *term);

// An operation on expressions.
typedef int32_t stageqp_op;
// Operations with two operands.
#define STAGEQP_ADD 1
#define STAGEQP_SUB 2
#define STAGEQP_MUL 3
#define STAGEQP_DIV 4
#define STAGEQP_POW 5
#define STAGEQP_ATAN2 6
// Where the operands of these two are equal, the derivatives are those of the first.
#define STAGEQP_MIN 7
#define STAGEQP_MAX 8
// Its derivatives at the origin are zero.
#define STAGEQP_HYPOT 9
// A comparison is 1 or 0, and NaN if an operand is. Its derivatives are zero.
#define STAGEQP_LESS 10
#define STAGEQP_LESS_EQUAL 11
#define STAGEQP_GREATER 12
#define STAGEQP_GREATER_EQUAL 13
#define STAGEQP_EQUAL 14
// Operations with one operand.
#define STAGEQP_NEG 101
#define STAGEQP_SQRT 102
#define STAGEQP_EXP 103
#define STAGEQP_LOG 104
#define STAGEQP_SIN 105
#define STAGEQP_COS 106
#define STAGEQP_TAN 107
#define STAGEQP_ASIN 108
#define STAGEQP_ACOS 109
#define STAGEQP_ATAN 110
#define STAGEQP_SINH 111
#define STAGEQP_COSH 112
#define STAGEQP_TANH 113
// At zero these two and their derivatives are zero.
#define STAGEQP_ABS 114
#define STAGEQP_SIGN 115

// A number.
stageqp_expr stageqp_expr_constant(struct stageqp_model *model, double value);

// An entry of the stage's variables.
stageqp_expr stageqp_expr_variable(struct stageqp_model *model, int32_t index);

// An entry of the next stage's variables, for interstage terms.
stageqp_expr stageqp_expr_next(struct stageqp_model *model, int32_t index);

// A global variable.
stageqp_expr stageqp_expr_global(struct stageqp_model *model, int32_t index);

// An entry of the stage's parameters.
stageqp_expr stageqp_expr_parameter(struct stageqp_model *model, int32_t index);

// One of STAGEQP_NEG to STAGEQP_SIGN.
stageqp_expr stageqp_expr_unary(struct stageqp_model *model, stageqp_op op, stageqp_expr a);

// One of STAGEQP_ADD to STAGEQP_EQUAL.
stageqp_expr stageqp_expr_binary(struct stageqp_model *model, stageqp_op op, stageqp_expr a, stageqp_expr b);

// a where the condition is not zero, and otherwise b. The branch that is not taken may be NaN: it enters neither the
// value nor a derivative.
stageqp_expr stageqp_expr_select(struct stageqp_model *model, stageqp_expr condition, stageqp_expr a, stageqp_expr b);

// STAGEQP_ABS as sqrt(a^2 + width^2), or STAGEQP_SIGN as its derivative.
stageqp_expr stageqp_expr_smooth_unary(struct stageqp_model *model, stageqp_op op, stageqp_expr a, stageqp_expr width);

// STAGEQP_MIN or STAGEQP_MAX, off by at most half the width; or STAGEQP_LESS or STAGEQP_GREATER, as a weight between
// 0 and 1.
stageqp_expr stageqp_expr_smooth_binary(struct stageqp_model *model,
                                        stageqp_op op,
                                        stageqp_expr a,
                                        stageqp_expr b,
                                        stageqp_expr width);

// How a table is filled in between its knots.
typedef int32_t stageqp_interpolation;
// Straight lines. At a knot the derivative is that on its right.
#define STAGEQP_LINEAR 1
// A cubic spline with two continuous derivatives, whose second is zero at the ends unless it is periodic.
#define STAGEQP_CUBIC 2

// One dimension of a table.
typedef struct stageqp_axis {
  // At least 2, or 3 if periodic.
  int32_t count;
  // Strictly increasing.
  const double *knots;
  // Not zero if the table repeats. The last knot then closes the period, and has the values of the first.
  int32_t periodic;
} stageqp_axis;

// Adds a table of 1 to 3 axes. There is a value for each combination of knots, the last axis running fastest. Tables
// are numbered from 0 as they are added; *table gets the number, unless table is NULL.
stageqp_error stageqp_model_add_table(struct stageqp_model *model,
                                      stageqp_interpolation interpolation,
                                      int32_t dimensions,
                                      const struct stageqp_axis *axes,
                                      const double *values,
                                      int32_t *table);

// A table's value at one argument for each of its count axes. Past the ends of a grid it goes on in a straight line.
stageqp_expr stageqp_expr_look_up(struct stageqp_model *model,
                                  int32_t table,
                                  int32_t count,
                                  const stageqp_expr *arguments);

// How an ODE is integrated.
typedef int32_t stageqp_integrator;
// The classical Runge-Kutta method.
#define STAGEQP_RK4 1
// One backward Euler step.
#define STAGEQP_IMPLICIT_EULER 2
// Radau IIA collocation at 1 to 4 points, of order 2 points - 1. It damps stiff modes.
#define STAGEQP_RADAU 3
// Gauss-Legendre collocation at 1 to 4 points, of order 2 points.
#define STAGEQP_GAUSS_LEGENDRE 4

// Adds the equality that takes the states, which are a stage's first count variables, to the next stage's over this
// duration. The other variables are held. RK4 takes this many steps, and collocation this many points; implicit Euler
// needs steps to be 1.
stageqp_error stageqp_model_add_ode(struct stageqp_model *model,
                                    stageqp_integrator integrator,
                                    int32_t steps,
                                    int32_t count,
                                    const stageqp_expr *rates,
                                    stageqp_expr duration,
                                    int32_t *term);

// The time derivative of a state, for the residuals of stageqp_model_add_dae.
stageqp_expr stageqp_expr_rate(struct stageqp_model *model, int32_t index);

// As stageqp_model_add_ode, for a DAE of index one in implicit form: the count residuals are zero at all times. A stage
// begins with its nx states, and then has count - nx algebraic variables. It needs an implicit integrator.
stageqp_error stageqp_model_add_dae(struct stageqp_model *model,
                                    stageqp_integrator integrator,
                                    int32_t points,
                                    int32_t nx,
                                    int32_t count,
                                    const stageqp_expr *residuals,
                                    stageqp_expr duration,
                                    int32_t *term);

// Adds to the objective the integral of an expression over each interval of the term dynamics, an ODE or a DAE, to the
// order of that term's integrator.
stageqp_error stageqp_model_add_running_cost(struct stageqp_model *model,
                                             int32_t dynamics,
                                             stageqp_expr integrand,
                                             int32_t *term);

// =====================================================================================================================
// Nonlinear problems: terms from callbacks and CasADi
// =====================================================================================================================

// A function of one stage. v holds the stage's variables, then for an interstage term the next stage's, then the
// globals; p holds the stage's parameters.
//
// Each function returns 0, or anything else if it cannot evaluate there; the solver then shortens its step, as it
// does for a value that is not finite or a C++ exception. All calls come from the thread that solves, and must not
// call the solver.
typedef struct stageqp_callbacks {
  // The length of the value.
  int32_t outputs;
  int32_t (*value)(int32_t stage, const double *v, const double *p, double *out, void *user_data);
  // Writes the entries of the Jacobian's pattern. NULL means finite differences.
  int32_t (*jacobian)(int32_t stage, const double *v, const double *p, double *out, void *user_data);
  // The same for the Hessian of the sum of the outputs, each times its weight. Only the upper triangle is read.
  int32_t (*hessian)(int32_t stage,
                     const double *v,
                     const double *p,
                     const double *weights,
                     double *out,
                     void *user_data);
  // Their values are not read. NULL means every entry, column by column.
  const struct stageqp_csc *jacobian_pattern;
  const struct stageqp_csc *hessian_pattern;
  // It must outlive the solvers that are set up from the model.
  void *user_data;
} stageqp_callbacks;

// As stageqp_model_add_term, for functions of the caller's own. The struct and its patterns are copied.
stageqp_error stageqp_model_add_callbacks(struct stageqp_model *model,
                                          stageqp_kind kind,
                                          stageqp_part part,
                                          const struct stageqp_callbacks *callbacks,
                                          int32_t *term);

// An initialiser of stageqp_casadi_function, for a function that CasADi has generated under this name.
#define STAGEQP_CASADI(name) {name, name##_work, name##_sparsity_in, name##_sparsity_out, name##_checkout, name##_release}
// The same for stageqp_casadi_counted.
#define STAGEQP_CASADI_COUNTED(name) {STAGEQP_CASADI(name), name##_incref, name##_decref}

// The entry points that CasADi generates for one function, with its default types. STAGEQP_CASADI(name) fills it.
typedef struct stageqp_casadi_function {
  int (*eval)(const double **arg, double **res, long long *iw, double *w, int mem);
  int (*work)(long long *arg, long long *res, long long *iw, long long *w);
  const long long *(*sparsity_in)(long long i);
  const long long *(*sparsity_out)(long long i);
  int (*checkout)(void);
  void (*release)(int mem);
} stageqp_casadi_function;

// The same with the function's reference count, which it needs if it holds state, as one that calls a casadi.external
// may. STAGEQP_CASADI_COUNTED(name) fills it.
typedef struct stageqp_casadi_counted {
  struct stageqp_casadi_function function;
  // Called when a term is added, before any other entry point.
  void (*incref)(void);
  // Called once the model and all its solvers are freed.
  void (*decref)(void);
} stageqp_casadi_counted;

// As stageqp_model_add_callbacks, for generated functions: value(v, p) gives a column, jacobian(v, p) its Jacobian,
// and hessian(v, p, weights) the Hessian of the weighted sum. The last two may be NULL. Their sparsity is used.
stageqp_error stageqp_model_add_casadi(struct stageqp_model *model,
                                       stageqp_kind kind,
                                       stageqp_part part,
                                       const struct stageqp_casadi_function *value,
                                       const struct stageqp_casadi_function *jacobian,
                                       const struct stageqp_casadi_function *hessian,
                                       int32_t *term);

// As stageqp_model_add_casadi, and also right for functions that hold state.
stageqp_error stageqp_model_add_casadi_counted(struct stageqp_model *model,
                                               stageqp_kind kind,
                                               stageqp_part part,
                                               const struct stageqp_casadi_counted *value,
                                               const struct stageqp_casadi_counted *jacobian,
                                               const struct stageqp_casadi_counted *hessian,
                                               int32_t *term);

// =====================================================================================================================
// Nonlinear problems: the solver
// =====================================================================================================================

// Differentiates a model, finds its structure, and allocates. The guess and the parameters start at zero. NULL
// settings mean the defaults. *out is written only on success; free it with stageqp_nlp_free.
stageqp_error stageqp_nlp_setup(struct stageqp_nlp **out,
                                const struct stageqp_model *model,
                                const struct stageqp_settings *settings);

// Starts the next solve from these vectors, which are laid out as the result's. One that is NULL is what the solve
// would have started from.
stageqp_error stageqp_nlp_warm_start(struct stageqp_nlp *nlp,
                                     const double *x,
                                     const double *y,
                                     const double *z,
                                     const double *z_box);

// Makes the next solve a cold one from the guess.
stageqp_error stageqp_nlp_reset(struct stageqp_nlp *nlp);

// Moves the last iterate one stage towards the start, and begins the next solve from it. The last stage keeps its
// values. Parameters and bounds stay where they are.
stageqp_error stageqp_nlp_shift(struct stageqp_nlp *nlp);

// Compares the callbacks' derivatives and patterns with finite differences, where the next solve would start. The
// first entry that differs by more than the tolerance, relative to one plus its size, gives
// STAGEQP_ERROR_WRONG_DERIVATIVE, and stageqp_last_error names its term, stage, row and column.
stageqp_error stageqp_nlp_check_derivatives(struct stageqp_nlp *nlp, double tolerance);

// Solves the problem. After a limit the next solve goes on from the last iterate, and after a failure it starts from
// the guess again.
stageqp_status stageqp_nlp_solve(struct stageqp_nlp *nlp);

// The first half of a real-time iteration: all the work that does not need the next measurement. If a function fails
// or the time runs out, the call is refused with STAGEQP_ERROR_INVALID_STATE and the result has the status.
stageqp_error stageqp_nlp_prepare(struct stageqp_nlp *nlp);

// The second half: one full step that takes in the bounds, the limits and the values of the initial terms as they are
// now. It gives STAGEQP_STEP_TAKEN, with the objective and residuals of the point before the step. Without a
// successful prepare since the last solve, shift or guess, it is refused and gives STAGEQP_UNSOLVED.
stageqp_status stageqp_nlp_feedback(struct stageqp_nlp *nlp);

// Frees a handle. NULL is allowed.
void stageqp_nlp_free(struct stageqp_nlp *nlp);

// In place of a stage's number: the global variables.
#define STAGEQP_GLOBALS -2

// Sets the np parameters of one stage, or the same ones at STAGEQP_ALL_STAGES.
stageqp_error stageqp_nlp_set_parameters(struct stageqp_nlp *nlp, int32_t stage, const double *values);

// Sets every stage's own parameters: (horizon + 1) times np values.
stageqp_error stageqp_nlp_set_all_parameters(struct stageqp_nlp *nlp, const double *values);

// Sets the bounds of one stage's variables, of STAGEQP_ALL_STAGES alike, or of the STAGEQP_GLOBALS. NULL means
// unchanged. Where stages differ in size, STAGEQP_ALL_STAGES takes values for the longest, and each gets the leading ones.
// Bounds for all stages replace an initial state too, and the result's message then says so until it is set again.
stageqp_error stageqp_nlp_set_bounds(struct stageqp_nlp *nlp,
                                     int32_t stage,
                                     const double *lower,
                                     const double *upper);

// Fixes the first nx variables of stage 0 at these values, by setting both their bounds.
stageqp_error stageqp_nlp_set_initial_state(struct stageqp_nlp *nlp, int32_t nx, const double *state);

// Sets the limits of an inequality term's outputs, at one stage or at STAGEQP_ALL_STAGES. NULL means unchanged.
stageqp_error stageqp_nlp_set_limits(struct stageqp_nlp *nlp,
                                     int32_t term,
                                     int32_t stage,
                                     const double *lower,
                                     const double *upper);

// Makes an inequality term's outputs soft: a violation v costs l1 v + l2 v^2 / 2. Where both are zero the output is
// hard. NULL means unchanged.
stageqp_error stageqp_nlp_set_penalties(struct stageqp_nlp *nlp,
                                        int32_t term,
                                        int32_t stage,
                                        const double *l1,
                                        const double *l2);

// Sets the guess that a cold solve starts from; stage is as in stageqp_nlp_set_bounds. It also replaces those
// variables in a warm start.
stageqp_error stageqp_nlp_set_guess(struct stageqp_nlp *nlp, int32_t stage, const double *values);

// Gives each variable's typical size; stage is STAGEQP_ALL_STAGES or STAGEQP_GLOBALS. A zero leaves the choice to the
// solver, which goes by the guess. The tolerances stay in your units.
stageqp_error stageqp_nlp_set_scales(struct stageqp_nlp *nlp, int32_t stage, const double *scales);

// Replaces a table's values, on the same grid. It does not allocate.
stageqp_error stageqp_nlp_set_table(struct stageqp_nlp *nlp, int32_t table, const double *values);

// =====================================================================================================================
// Nonlinear problems: settings and callbacks
// =====================================================================================================================

// The state of a running nonlinear solve. Later releases only append fields.
typedef struct stageqp_iteration {
  int32_t iterations;
  double objective;
  double primal_residual;
  double dual_residual;
  // Seconds since the solve began.
  double time;
} stageqp_iteration;

// Replaces all options; NULL means the defaults. A change of "nlp_method", "hessian", "threads", "kkt", "simd" or
// "device" repeats the setup, as does the first "relaxation".
stageqp_error stageqp_nlp_update_settings(struct stageqp_nlp *nlp, const struct stageqp_settings *settings);

// Changes one real option.
stageqp_error stageqp_nlp_set_double(struct stageqp_nlp *nlp, const char *name, double value);

// Changes one whole-number option.
stageqp_error stageqp_nlp_set_int(struct stageqp_nlp *nlp, const char *name, int32_t value);

// Changes one option that takes a name.
stageqp_error stageqp_nlp_set_string(struct stageqp_nlp *nlp, const char *name, const char *value);

// As stageqp_set_log_callback.
stageqp_error stageqp_nlp_set_log_callback(struct stageqp_nlp *nlp, stageqp_log_callback callback, void *user_data);

// As stageqp_set_stop_callback.
stageqp_error stageqp_nlp_set_stop_callback(struct stageqp_nlp *nlp, stageqp_stop_callback callback, void *user_data);

// Is told of each iteration, on the thread that solves. It returns 0 to go on, and anything else to stop the solve.
// A C++ exception that it throws is dropped, and stops the solve too.
typedef int32_t (*stageqp_iteration_callback)(const struct stageqp_iteration *iteration, void *user_data);

// Has a callback told of each iteration; NULL removes it.
stageqp_error stageqp_nlp_set_iteration_callback(struct stageqp_nlp *nlp,
                                                 stageqp_iteration_callback callback,
                                                 void *user_data);

// =====================================================================================================================
// Nonlinear problems: results and sensitivities
// =====================================================================================================================

// The outcome of the last nonlinear solve, owned by the handle. Later releases only append fields.
//
// Multipliers are signed as in a QP. Those of each kind follow each other term by term, and within a term stage by
// stage.
typedef struct stageqp_nlp_result {
  stageqp_status status;
  int32_t iterations;
  // Each stage's variables and then the globals: n values.
  const double *x;
  // The equalities' multipliers: p values.
  const double *y;
  // The inequalities' multipliers: m values.
  const double *z;
  // The bounds' multipliers: n values.
  const double *z_box;
  // Includes the penalties of soft inequalities.
  double objective;
  // The largest violation of a hard constraint; a relaxation of the equalities counts.
  double primal_residual;
  // The largest entry of the Lagrangian's gradient.
  double dual_residual;
  // The largest product of a multiplier and the distance to its limit.
  double complementarity;
  // Seconds that the setup took.
  double setup_time;
  // Seconds that the solve took: the sum of the next three.
  double solve_time;
  // Seconds spent on the functions and their derivatives.
  double derivative_time;
  // Seconds spent on linear systems, or in SQP on the quadratic subproblems.
  double linear_algebra_time;
  double other_time;
  // Why the solve failed, where the status does not say it all; and after "warning: ", what you should know.
  // Otherwise it is empty.
  const char *message;
  // With STAGEQP_EVALUATION_FAILED, the term and the stage; otherwise -1.
  int32_t failed_term;
  int32_t failed_stage;
  stageqp_backend backend;
  int32_t n;
  int32_t p;
  int32_t m;
  // The kernels that the solve launched on a device, and the bytes that it copied to and from it; zero on the CPU.
  int64_t device_launches;
  int64_t device_bytes;
} stageqp_nlp_result;

// The result, or NULL for a NULL handle. The struct and its vectors stay at their addresses until stageqp_nlp_free.
const struct stageqp_nlp_result *stageqp_nlp_get_result(const struct stageqp_nlp *nlp);

// Copies the last result's multipliers of a constraint term, at one stage or at STAGEQP_ALL_STAGES in a row.
stageqp_error stageqp_nlp_get_multipliers(const struct stageqp_nlp *nlp, int32_t term, int32_t stage, double *values);

// Writes to x, which is laid out as the result's, how the solution moves to first order when the parameters of all
// stages move by parameters, and the first nx variables of stage 0, which must be fixed, by initial_state. parameters
// may be NULL, and nx zero. It needs a solve that ended as solved, or a feedback step, and no change to the problem
// since. The first call of this or stageqp_nlp_feedback_gain allocates.
stageqp_error stageqp_nlp_forward_derivative(struct stageqp_nlp *nlp,
                                             const double *parameters,
                                             int32_t nx,
                                             const double *initial_state,
                                             double *x);

// The derivative of stage 0's other variables, its inputs among them, by its first nx, which are the initial state.
// The gain has a row of nx entries for each of the others, and is written row by row.
stageqp_error stageqp_nlp_feedback_gain(struct stageqp_nlp *nlp, int32_t nx, double *gain);

// =====================================================================================================================
// Nonlinear problems: devices
// =====================================================================================================================

// An OpenCL device, owned by its list. Later releases only append fields.
typedef struct stageqp_device {
  // The value of the option "device" that selects it, such as "opencl:0".
  const char *option;
  // As its driver gives it.
  const char *name;
  // The name of its driver's platform.
  const char *platform;
  // 1 for a GPU, and 0 for the CPU or another kind of accelerator.
  int32_t is_gpu;
  // 1 or 0. Without double precision it is refused.
  int32_t has_double_precision;
  // Its memory in bytes.
  int64_t memory;
} stageqp_device;

// The OpenCL devices of this machine.
typedef struct stageqp_devices stageqp_devices;

// Lists the devices: first those with double precision, and among them first the GPUs. It loads the system's OpenCL
// library, and the list is empty if there is none.
stageqp_error stageqp_devices_new(struct stageqp_devices **out);

// The number of devices; 0 for NULL.
int32_t stageqp_devices_count(const struct stageqp_devices *devices);

// One of the devices, or NULL if the index is refused.
const struct stageqp_device *stageqp_devices_get(const struct stageqp_devices *devices, int32_t index);

// Frees the list. NULL is allowed.
void stageqp_devices_free(struct stageqp_devices *devices);

#ifdef __cplusplus
}
#endif

#endif
