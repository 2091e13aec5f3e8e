/* OSQP's problem, min x'Px/2 + q'x subject to l <= Ax <= u, on a stand-in. All versions of osqp.h use it. */
#ifndef DROP_IN_OSQP_PROBLEM_H
#define DROP_IN_OSQP_PROBLEM_H

#include "solve.h"

#include <osqp.h>

/* Polishing promises an accurate answer, which these tolerances give. */
static const tolerance POLISHED = {1e-8, 1e-9};

typedef enum { ACCEPTED, BAD_DATA, BAD_CURVATURE, NO_MEMORY } verdict;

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

/* The settings that take effect. A time limit of zero is none. */
typedef struct {
    double eps_abs, eps_rel, time_limit;
    long long max_iter;
    int verbose, polish, warm_start;
} options;

/* OSQP's A, l and u are the stand-in's inequalities. */
typedef struct {
    stand_in core;
    size_t n, m;
    double setup_time, update_time, solve_time;
    int has_solved, polish_status;
} problem;

static inline constraints *rows_of(problem *own) { return &own->core.given.of[INEQUALITIES]; }

static inline verdict refuse(const char *cause) {
    print_refusal("OSQP", cause);
    return BAD_DATA;
}

static inline long long entries_of(given_matrix given) { return given.col_ptr ? given.col_ptr[given.cols] : 0; }

static inline verdict check_matrix(given_matrix given, int is_upper_triangle) {
    const long long entries = entries_of(given);
    if (entries < 0 || entries > STAGEQP_MAX_ENTRIES)
        return refuse("a matrix's count of entries is negative, or past STAGEQP_MAX_ENTRIES");
    if (entries > 0 && !(given.row_idx && given.values))
        return refuse("a matrix has entries, but no rows or values");
    for (long long col = 0; entries > 0 && col < given.cols; col++) {
        const long long first = given.col_ptr[col], end = given.col_ptr[col + 1];
        if (given.col_ptr[0] != 0 || end < first || end > entries)
            return refuse("a matrix's column offsets do not rise from zero");
        for (long long k = first; k < end; k++) {
            if (given.row_idx[k] < 0 || given.row_idx[k] >= given.rows)
                return refuse("a row index lies outside its matrix");
            if (is_upper_triangle && given.row_idx[k] > col)
                return refuse("P has an entry under its diagonal");
        }
    }
    return ACCEPTED;
}

static inline void take_matrix(sparse_matrix *own, given_matrix given) {
    const long long entries = entries_of(given);
    for (long long col = 0; entries > 0 && col <= given.cols; col++)
        own->col_ptr[col] = (int32_t)given.col_ptr[col];
    for (long long k = 0; k < entries; k++)
        own->row_idx[k] = (int32_t)given.row_idx[k];
    copy(own->values, given.values, (size_t)entries);
}

/* By more than a rounding. As in OSQP, a NaN passes. */
static inline int do_cross(const double *l, const double *u, size_t count) {
    size_t k = 0;
    while (k < count && !(l[k] > u[k] && l[k] - u[k] >= DOUBLE_NOISE * fmax(1, fabs(u[k]))))
        k++;
    return k < count;
}

static inline int are_valid(options given) {
    if (given.max_iter > 0 && given.eps_abs >= 0 && given.eps_rel >= 0 && given.eps_abs + given.eps_rel > 0 &&
        given.time_limit >= 0)
        return 1;
    refuse("max_iter must be positive, time_limit not negative, and the tolerances neither negative nor both zero");
    return 0;
}

/* What is NULL stays as it is. */
static inline void take_vectors(problem *own, const double *q, const double *l, const double *u) {
    const double started = seconds_now();
    copy(own->core.given.c, q, own->n);
    copy(rows_of(own)->sides[LOWER], l, own->m);
    copy(rows_of(own)->sides[UPPER], u, own->m);
    own->core.pending |= (q ? PART_C : 0) | (l || u ? PART_H : 0);
    own->update_time += seconds_now() - started;
}

static inline int would_cross(problem *own, const double *l, const double *u) {
    double *const *kept = rows_of(own)->sides;
    return (l || u) && do_cross(l ? l : kept[LOWER], u ? u : kept[UPPER], own->m);
}

/* OSQP takes data with a NaN, and limits that no number meets. They show in the solve. */
static inline verdict prepare_now(problem *own) {
    prepare(&own->core);
    make_convex(&own->core);
    const condition found = own->core.found.kind;
    if (found == SOUND || found == LIMITS_CROSS || found == NOT_FINITE)
        return ACCEPTED;
    refuse(own->core.found.cause);
    return found == NOT_CONVEX ? BAD_CURVATURE : found == OUT_OF_MEMORY ? NO_MEMORY : BAD_DATA;
}

typedef struct {
    given_matrix P, A;
    const double *q, *l, *u;
} given_problem;

/* `own` is zeroed, and has to be released whatever the verdict. */
static inline verdict set_up(problem *own, given_problem given, options wanted) {
    const double started = seconds_now();
    const given_matrix P = given.P, A = given.A;
    if (P.cols < 1 || A.rows < 0 || P.cols > STAGEQP_MAX_DIMENSION || A.rows > STAGEQP_MAX_DIMENSION)
        return refuse("n must be positive and m not negative, and neither past STAGEQP_MAX_DIMENSION");
    if (P.rows != P.cols || A.cols != P.cols)
        return refuse("P must be n by n, and A must be m by n");
    if (!given.q || (A.rows > 0 && !(given.l && given.u)))
        return refuse("q, l or u is NULL");
    own->n = (size_t)P.cols;
    own->m = (size_t)A.rows;
    if (check_matrix(P, 1) || check_matrix(A, 0))
        return BAD_DATA;
    if (do_cross(given.l, given.u, own->m))
        return refuse(CROSSED_LIMITS);
    const problem_size size = {.n = own->n, .m = own->m, .of_P = (size_t)entries_of(P), .of_G = (size_t)entries_of(A)};
    if (!make_stand_in(&own->core, size))
        return NO_MEMORY;
    take_matrix(&own->core.given.P, P);
    take_matrix(&rows_of(own)->matrix, A);
    take_vectors(own, given.q, given.l, given.u);
    own->core.tolerance = (tolerance){wanted.eps_abs, wanted.eps_rel};
    const verdict found = prepare_now(own);
    own->update_time = 0;
    own->setup_time = seconds_now() - started;
    return found;
}

static inline verdict check_changes(const sparse_matrix *matrix, entry_changes changes) {
    const long long entries = (long long)count_entries(matrix);
    if (!changes.values)
        return ACCEPTED;
    if (changes.count < 0 || changes.count > entries)
        return refuse("more entries are to change than the matrix has");
    if (!changes.indices && changes.count != entries)
        return refuse("a change of some entries needs their indices");
    for (long long k = 0; changes.indices && k < changes.count; k++)
        if (changes.indices[k] < 0 || changes.indices[k] >= entries)
            return refuse("an entry's index lies outside the matrix");
    return ACCEPTED;
}

static inline void make_changes(double *values, entry_changes changes) {
    if (!changes.indices)
        copy(values, changes.values, (size_t)changes.count);
    for (long long k = 0; changes.values && changes.indices && k < changes.count; k++)
        values[changes.indices[k]] = changes.values[k];
}

/* Callers pass the last answer on unchecked, so a guess with a NaN is no error. The next solve is then cold. */
static inline void take_guess(problem *own, const double *x, const double *y) {
    if (stageqp_warm_start(own->core.solver, x, NULL, y, NULL) != STAGEQP_OK)
        stageqp_reset(own->core.solver);
}

/* Whether the answer under the tolerances of polishing is also that under the caller's. */
static inline int is_final(problem *own, answer found) {
    if (!found.x || found.status == STAGEQP_SOLVED || found.status == STAGEQP_TIME_LIMIT)
        return 1;
    if (found.status != STAGEQP_PRIMAL_INFEASIBLE)
        return found.status == STAGEQP_DUAL_INFEASIBLE;
    const contradiction proof = weigh_certificate(&own->core.given, own->core.result, own->core.tolerance);
    return proof.shortfall > proof.of_inequalities + proof.of_equalities;
}

static inline answer solve_and_go_on(problem *own, request wanted) {
    const answer found = solve_prepared(&own->core, wanted);
    /* OSQP goes on from where a limit stopped it. So does the active-set method by itself. */
    if ((found.status == STAGEQP_ITERATION_LIMIT || found.status == STAGEQP_TIME_LIMIT) &&
        own->core.result->algorithm != STAGEQP_ALGORITHM_ACTIVE_SET)
        take_guess(own, found.x, found.z);
    return found;
}

/* The rows' multipliers are the answer's z, with OSQP's sign. */
static inline answer solve(problem *own, options wanted) {
    const double started = seconds_now(), time_limit = wanted.time_limit > 0 ? wanted.time_limit : INFINITY;
    const tolerance asked = own->core.tolerance = (tolerance){wanted.eps_abs, wanted.eps_rel};
    const tolerance polished = {fmin(asked.eps_abs, POLISHED.eps_abs), fmin(asked.eps_rel, POLISHED.eps_rel)};
    prepare(&own->core);
    if (!wanted.warm_start)
        stageqp_reset(own->core.solver);
    answer found =
        solve_and_go_on(own, (request){wanted.polish ? polished : asked, time_limit, wanted.max_iter, wanted.verbose});
    own->polish_status = wanted.polish && found.status == STAGEQP_SOLVED;
    if (wanted.polish && !is_final(own, found)) {
        const double time_left = time_limit - (seconds_now() - started);
        found = solve_and_go_on(own, (request){asked, time_left, wanted.max_iter, wanted.verbose});
        own->polish_status = -(found.status == STAGEQP_SOLVED);
    }
    if (own->core.found.kind != SOUND)
        refuse(own->core.found.cause);
    own->solve_time = seconds_now() - started;
    return found;
}

/* Writes the answer's x or z if it is wanted there, and otherwise the mark of a missing value. Where no method has
 * run, there is no number to give. */
static inline void report(double *out, const double *values, size_t count, int is_wanted, double missing) {
    if (is_wanted && values)
        copy(out, values, count);
    else
        fill(out, count, is_wanted ? NAN : missing);
}

/* OSQP has no status for a stall or a NaN, and shows them by running out of iterations. */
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

/* The versions give these names different values. */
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
    return found == BAD_DATA        ? OSQP_DATA_VALIDATION_ERROR
           : found == BAD_CURVATURE ? OSQP_NONCVX_ERROR
                                    : OSQP_MEM_ALLOC_ERROR;
}

static inline void set_status(OSQPInfo *info, stageqp_status status) {
    info->status_val = status_value(status);
    strcpy(info->status, status_text(status));
}

/* Returns 0, or as OSQP does 1 for a fault in the changes of P and 2 for one in those of A. */
static inline int update_matrices(problem *own, entry_changes of_P, entry_changes of_A, OSQPInfo *info) {
    const double started = seconds_now();
    if (check_changes(&own->core.given.P, of_P))
        return 1;
    if (check_changes(&rows_of(own)->matrix, of_A))
        return 2;
    make_changes(own->core.given.P.values, of_P);
    make_changes(rows_of(own)->matrix.values, of_A);
    own->core.pending |= (of_P.values ? PART_P : 0) | (of_A.values ? PART_G : 0);
    set_status(info, STAGEQP_UNSOLVED);
    own->update_time += seconds_now() - started;
    return 0;
}

/* Fills in the fields that all versions have. */
static inline void report_info(problem *own, answer found, OSQPInfo *info) {
    set_status(info, found.status);
    info->status_polish = own->polish_status;
    info->obj_val = found.status == STAGEQP_NONCONVEX ? OSQP_NAN
                    : isinf(found.objective)          ? copysign(OSQP_INFTY, found.objective)
                                                      : found.objective;
    /* OSQP takes a step before it first looks at its point. */
    info->iter = found.iterations > 0 ? found.iterations : 1;
    info->solve_time = own->solve_time;
    info->update_time = own->update_time;
    info->run_time = (own->has_solved ? 0 : own->setup_time) + info->update_time + info->solve_time;
    own->update_time = 0;
    own->has_solved = 1;
}

#endif
