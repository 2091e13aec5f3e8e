/* OSQP's problem, min x'Px/2 + q'x subject to l <= Ax <= u, on a StageQP solver. Both versions of osqp.h use it. */
#ifndef DROP_IN_OSQP_PROBLEM_H
#define DROP_IN_OSQP_PROBLEM_H

#include "support.h"

#include <float.h>
#include <osqp.h>

/* Polishing promises an accurate answer, which these tolerances give. */
static const double POLISHED_EPS_ABS = 1e-8, POLISHED_EPS_REL = 1e-9;

typedef enum { ACCEPTED, BAD_DATA, NOT_CONVEX, NO_MEMORY } verdict;

/* The caller's compressed columns, with OSQP's 64-bit indices. */
typedef struct {
    long long rows, cols;
    const long long *col_ptr, *row_idx;
    const double *values;
} given_matrix;

/* New values for the entries at `indices`, or without these for all entries. */
typedef struct {
    const double *values;
    const long long *indices;
    long long count;
} entry_changes;

typedef struct {
    int32_t *indices;
    double *values;
    stageqp_csc view;
} kept_matrix;

/* The settings that take effect. */
typedef struct {
    double eps_abs, eps_rel, time_limit;
    long long max_iter;
    int verbose, polish, warm_start;
} options;

typedef struct {
    stageqp_solver *solver;
    const stageqp_result *result;
    size_t n, m;
    kept_matrix P, A;
    options in_force;
    double setup_time, update_time;
    int has_solved;
} problem;

static inline verdict refuse(const char *cause) {
    print_refusal("OSQP", cause);
    return BAD_DATA;
}

static inline verdict verdict_of(stageqp_error error) {
    if (error == STAGEQP_OK)
        return ACCEPTED;
    refuse(stageqp_last_error());
    return error == STAGEQP_ERROR_OUT_OF_MEMORY ? NO_MEMORY : BAD_DATA;
}

static inline size_t count_entries(const kept_matrix *matrix) { return (size_t)matrix->indices[matrix->view.cols]; }

static inline verdict keep_matrix(kept_matrix *own, given_matrix given, int is_upper_triangle) {
    const size_t cols = (size_t)given.cols;
    const long long entries = given.col_ptr ? given.col_ptr[cols] : 0;
    if (entries < 0 || entries > STAGEQP_MAX_ENTRIES)
        return refuse("a matrix's count of entries is negative, or past STAGEQP_MAX_ENTRIES");
    if (entries > 0 && !(given.row_idx && given.values))
        return refuse("a matrix has entries, but no rows or values");
    own->indices = new_array(cols + 1 + (size_t)entries, sizeof(int32_t));
    own->values = new_array((size_t)entries, sizeof(double));
    if (!own->indices || !own->values)
        return NO_MEMORY;
    int32_t *row_idx = own->indices + cols + 1;
    own->view = (stageqp_csc){(int32_t)given.rows, (int32_t)cols, own->indices, row_idx, own->values};
    for (size_t col = 0; entries > 0 && col < cols; col++) {
        const long long first = given.col_ptr[col], end = given.col_ptr[col + 1];
        if (first != own->indices[col] || end < first || end > entries)
            return refuse("a matrix's column offsets do not rise from zero");
        own->indices[col + 1] = (int32_t)end;
        for (long long k = first; k < end; k++) {
            if (given.row_idx[k] < 0 || given.row_idx[k] >= given.rows)
                return refuse("a row index lies outside its matrix");
            if (is_upper_triangle && given.row_idx[k] > (long long)col)
                return refuse("P has an entry under its diagonal");
            row_idx[k] = (int32_t)given.row_idx[k];
        }
    }
    copy(own->values, given.values, (size_t)entries);
    return ACCEPTED;
}

static inline int are_valid(options given) {
    if (given.max_iter > 0 && given.eps_abs >= 0 && given.eps_rel >= 0 && given.eps_abs + given.eps_rel > 0 &&
        given.time_limit > 0)
        return 1;
    refuse("max_iter and time_limit must be positive, and the tolerances neither negative nor both zero");
    return 0;
}

/* Callers may write to their settings at any time, so each solve passes on what differs. */
static inline void apply(problem *own, options wanted) {
    const options old = own->in_force;
    if (wanted.eps_abs != old.eps_abs || wanted.eps_rel != old.eps_rel || wanted.polish != old.polish) {
        stageqp_set_double(own->solver, "eps_abs", fmin(wanted.eps_abs, wanted.polish ? POLISHED_EPS_ABS : DBL_MAX));
        stageqp_set_double(own->solver, "eps_rel", fmin(wanted.eps_rel, wanted.polish ? POLISHED_EPS_REL : DBL_MAX));
    }
    if (wanted.max_iter != old.max_iter)
        stageqp_set_int(own->solver, "max_iter", wanted.max_iter < INT32_MAX ? (int32_t)wanted.max_iter : INT32_MAX);
    if (wanted.time_limit != old.time_limit)
        stageqp_set_double(own->solver, "time_limit", wanted.time_limit);
    if (wanted.verbose != old.verbose)
        stageqp_set_int(own->solver, "verbose", wanted.verbose);
    own->in_force = wanted;
}

/* `own` is zeroed, and has to be released whatever the verdict. */
static inline verdict set_up(problem *own, given_matrix P, const double *q, given_matrix A, const double *l,
                             const double *u) {
    const double started = seconds_now();
    if (P.cols < 1 || A.rows < 0 || P.cols > STAGEQP_MAX_DIMENSION || A.rows > STAGEQP_MAX_DIMENSION)
        return refuse("n must be positive and m not negative, and neither past STAGEQP_MAX_DIMENSION");
    if (P.rows != P.cols || A.cols != P.cols)
        return refuse("P must be n by n, and A must be m by n");
    if (!q || (A.rows > 0 && !(l && u)))
        return refuse("q, l or u is NULL");
    own->n = (size_t)P.cols;
    own->m = (size_t)A.rows;
    verdict found = keep_matrix(&own->P, P, 1);
    if (found == ACCEPTED)
        found = keep_matrix(&own->A, A, 0);
    const stageqp_sparse_data data = {
        .n = (int32_t)own->n, .m = (int32_t)own->m, .P = &own->P.view, .c = q, .G = &own->A.view, .h_l = l, .h_u = u};
    if (found == ACCEPTED)
        found = verdict_of(stageqp_setup_sparse(&own->solver, &data, NULL));
    if (found != ACCEPTED)
        return found;

    /* OSQP tells of a nonconvex cost in its setup. A solve without iterations tests just that. */
    own->in_force = (options){.eps_abs = -1, .time_limit = INFINITY};
    stageqp_set_int(own->solver, "max_iter", 0);
    const stageqp_status status = stageqp_solve(own->solver);
    stageqp_reset(own->solver);
    own->result = stageqp_get_result(own->solver);
    own->setup_time = seconds_now() - started;
    if (status == STAGEQP_NONCONVEX)
        refuse("P has a negative eigenvalue");
    return status == STAGEQP_NONCONVEX ? NOT_CONVEX : ACCEPTED;
}

static inline void release(problem *own) {
    stageqp_free(own->solver);
    free(own->P.indices);
    free(own->P.values);
    free(own->A.indices);
    free(own->A.values);
}

static inline verdict hand_over(problem *own, stageqp_sparse_data data, double started) {
    data.n = (int32_t)own->n;
    data.m = (int32_t)own->m;
    const verdict found = verdict_of(stageqp_update_sparse(own->solver, &data));
    own->update_time += seconds_now() - started;
    return found;
}

static inline verdict update_vectors(problem *own, const double *q, const double *l, const double *u) {
    return hand_over(own, (stageqp_sparse_data){.c = q, .h_l = l, .h_u = u}, seconds_now());
}

static inline verdict check_changes(const kept_matrix *matrix, entry_changes changes) {
    const long long entries = (long long)count_entries(matrix);
    int are_finite = 1;
    if (!changes.values)
        return ACCEPTED;
    if (changes.count < 0 || changes.count > entries)
        return refuse("more entries are to change than the matrix has");
    if (!changes.indices && changes.count != entries)
        return refuse("a change of some entries needs their indices");
    for (long long k = 0; changes.indices && k < changes.count; k++)
        if (changes.indices[k] < 0 || changes.indices[k] >= entries)
            return refuse("an entry's index lies outside the matrix");
    for (long long k = 0; k < changes.count; k++)
        are_finite &= fabs(changes.values[k]) <= DBL_MAX;
    return are_finite ? ACCEPTED : refuse("a new entry of a matrix is not finite");
}

static inline void make_changes(double *values, entry_changes changes) {
    if (!changes.indices)
        copy(values, changes.values, (size_t)changes.count);
    for (long long k = 0; changes.values && changes.indices && k < changes.count; k++)
        values[changes.indices[k]] = changes.values[k];
}

/* Returns 0, or as OSQP does 1 for a fault in the changes of P and 2 for one in those of A. */
static inline int update_matrices(problem *own, entry_changes of_P, entry_changes of_A) {
    const double started = seconds_now();
    if (check_changes(&own->P, of_P))
        return 1;
    if (check_changes(&own->A, of_A))
        return 2;
    make_changes(own->P.values, of_P);
    make_changes(own->A.values, of_A);
    const stageqp_sparse_data data = {.P = of_P.values ? &own->P.view : NULL, .G = of_A.values ? &own->A.view : NULL};
    return hand_over(own, data, started) != ACCEPTED;
}

/* The rows' multipliers are the result's z, with OSQP's sign. Polishing has the status 1, -1 if it failed, or 0. */
static inline stageqp_status solve(problem *own, options wanted, int *polish_status) {
    if (!wanted.warm_start)
        stageqp_reset(own->solver);
    apply(own, wanted);
    stageqp_status status = stageqp_solve(own->solver);
    *polish_status = wanted.polish && status == STAGEQP_SOLVED;
    if (wanted.polish && status == STAGEQP_NUMERICAL_FAILURE) {
        *polish_status = -1;
        wanted.polish = 0;
        apply(own, wanted);
        status = stageqp_solve(own->solver);
    }
    /* OSQP goes on from where a limit stopped it. So does the active-set method by itself. */
    if ((status == STAGEQP_ITERATION_LIMIT || status == STAGEQP_TIME_LIMIT) &&
        own->result->algorithm != STAGEQP_ALGORITHM_ACTIVE_SET)
        stageqp_warm_start(own->solver, own->result->x, NULL, own->result->z, NULL);
    return status;
}

static inline int has_point(stageqp_status status) {
    return status != STAGEQP_PRIMAL_INFEASIBLE && status != STAGEQP_DUAL_INFEASIBLE && status != STAGEQP_NONCONVEX;
}

/* Writes the result's x or z if it is wanted there, and otherwise the mark of a missing value. */
static inline void report(double *out, const double *values, size_t count, int is_wanted, double missing) {
    if (is_wanted)
        copy(out, values, count);
    else if (out)
        fill(out, count, missing);
}

/* OSQP has no status for a stall, and shows one by running out of iterations. */
static inline const char *status_text(stageqp_status status) {
    switch (status) {
    case STAGEQP_UNSOLVED:
        return "unsolved";
    case STAGEQP_SOLVED:
        return "solved";
    case STAGEQP_PRIMAL_INFEASIBLE:
        return "primal infeasible";
    case STAGEQP_DUAL_INFEASIBLE:
        return "dual infeasible";
    case STAGEQP_TIME_LIMIT:
        return "run time limit reached";
    case STAGEQP_NONCONVEX:
        return "problem non convex";
    default:
        return "maximum iterations reached";
    }
}

/* The two versions give these names different values. */
static inline long long status_value(stageqp_status status) {
    switch (status) {
    case STAGEQP_UNSOLVED:
        return OSQP_UNSOLVED;
    case STAGEQP_SOLVED:
        return OSQP_SOLVED;
    case STAGEQP_PRIMAL_INFEASIBLE:
        return OSQP_PRIMAL_INFEASIBLE;
    case STAGEQP_DUAL_INFEASIBLE:
        return OSQP_DUAL_INFEASIBLE;
    case STAGEQP_TIME_LIMIT:
        return OSQP_TIME_LIMIT_REACHED;
    case STAGEQP_NONCONVEX:
        return OSQP_NON_CVX;
    default:
        return OSQP_MAX_ITER_REACHED;
    }
}

static inline long long error_of(verdict found) {
    if (found == ACCEPTED)
        return 0;
    return found == BAD_DATA     ? OSQP_DATA_VALIDATION_ERROR
           : found == NOT_CONVEX ? OSQP_NONCVX_ERROR
                                 : OSQP_MEM_ALLOC_ERROR;
}

static inline void set_status(OSQPInfo *info, stageqp_status status) {
    info->status_val = status_value(status);
    strcpy(info->status, status_text(status));
}

/* Fills in the fields that both versions have. */
static inline void report_info(problem *own, stageqp_status status, int polish_status, OSQPInfo *info) {
    const double objective = own->result->objective;
    set_status(info, status);
    info->status_polish = polish_status;
    info->obj_val = status == STAGEQP_NONCONVEX ? OSQP_NAN
                    : isinf(objective)          ? copysign(OSQP_INFTY, objective)
                                                : objective;
    info->iter = own->result->iterations;
    info->solve_time = own->result->solve_time;
    info->update_time = own->update_time;
    info->run_time = (own->has_solved ? 0 : own->setup_time) + info->update_time + info->solve_time;
    own->update_time = 0;
    own->has_solved = 1;
}

#endif
