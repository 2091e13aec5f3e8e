/* What callers of any version of OSQP rely on: its indifference to noise, and its way with NaN. */
#include "expect.h"
#include <osqp.h>

#ifdef OSQP_API_TYPES_H
#define VERSION 10
typedef OSQPSolver workspace;
#else
#define VERSION (OSQP_INFTY < 1e30 ? 5 : 6)
typedef OSQPWorkspace workspace;
#endif

enum { N = 4, MOST_ROWS = N + 4 };

/* Every entry is stored. P is symmetric, and both matrices go column by column. */
typedef struct {
    long long m;
    double P[N][N], q[N], A[N][MOST_ROWS], l[MOST_ROWS], u[MOST_ROWS];
} problem;

static unsigned long long seed;

static double draw(void) {
    seed = seed * 6364136223846793005ull + 1442695040888963407ull;
    return (double)(seed >> 11) / 4503599627370496.0 - 1;
}

static void add_row(problem *own, const double row[N], double lower, double upper) {
    for (int col = 0; col < N; col++)
        own->A[col][own->m] = row[col];
    own->l[own->m] = lower;
    own->u[own->m++] = upper;
}

/* Strictly convex, in a box. The origin meets all rows. */
static problem random_problem(void) {
    problem own = {0};
    for (int col = 0; col < N; col++) {
        double unit[N] = {0};
        for (int row = 0; row < col; row++)
            own.P[col][row] = own.P[row][col] = 0.25 * draw();
        own.P[col][col] = 2 + draw();
        own.q[col] = 5 * draw();
        unit[col] = 1;
        add_row(&own, unit, -1, 1);
    }
    return own;
}

static void pack_upper_triangle(const problem *own, double *values) {
    for (int col = 0; col < N; col++)
        for (int row = 0; row <= col; row++)
            *values++ = own->P[col][row];
}

static workspace *set_up(problem *own, double eps, int polish) {
    long long P_p[N + 1] = {0}, P_i[N * N], A_p[N + 1] = {0}, A_i[N * MOST_ROWS];
    double P_x[N * N], A_x[N * MOST_ROWS];
    for (int col = 0; col < N; col++) {
        /* Version 0.5 takes both triangles. */
        P_p[col + 1] = P_p[col] + (VERSION == 5 ? N : col + 1);
        A_p[col + 1] = A_p[col] + own->m;
        for (long long k = P_p[col]; k < P_p[col + 1]; k++)
            P_x[k] = own->P[col][P_i[k] = k - P_p[col]];
        for (long long k = A_p[col]; k < A_p[col + 1]; k++)
            A_x[k] = own->A[col][A_i[k] = k - A_p[col]];
    }
    OSQPSettings settings;
    workspace *work;
    osqp_set_default_settings(&settings);
    settings.eps_abs = settings.eps_rel = eps;
    settings.verbose = 0;
    settings.time_limit = 0;
#ifdef OSQP_API_TYPES_H
    const OSQPCscMatrix P = {N, N, P_p, P_i, P_x, P_p[N], -1, 0}, A = {own->m, N, A_p, A_i, A_x, A_p[N], -1, 0};
    settings.polishing = polish;
    osqp_setup(&work, &P, own->q, &A, own->l, own->u, own->m, N, &settings);
#else
    csc P = {P_p[N], N, N, P_p, P_i, P_x, -1}, A = {A_p[N], own->m, N, A_p, A_i, A_x, -1};
    const OSQPData data = {N, own->m, &P, &A, own->q, own->l, own->u};
    settings.polish = polish;
#ifdef STAGEQP_OSQP_05
    work = osqp_setup(&data, &settings);
#else
    osqp_setup(&work, &data, &settings);
#endif
#endif
    return work;
}

/* Returns what the update of P does. */
static long long update(workspace *work, const problem *own) {
    double P_x[N * N];
    pack_upper_triangle(own, P_x);
#ifdef OSQP_API_TYPES_H
    CHECK(osqp_update_data_vec(work, own->q, own->l, own->u) == 0);
    /* With a count of zero, the indices are those of all entries. */
    return osqp_update_data_mat(work, P_x, (OSQPInt[]){0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, 0, NULL, NULL, 0);
#else
    CHECK(osqp_update_lin_cost(work, own->q) == 0 && osqp_update_bounds(work, own->l, own->u) == 0);
    return osqp_update_P(work, P_x, NULL, 0);
#endif
}

static long long status_of(workspace *work) {
    CHECK(work && osqp_solve(work) == 0 && work->info->iter >= 1);
    return work->info->status_val;
}

/* OSQP's own test, on the data as they were given. */
static void check_solved(workspace *work, const problem *own, double eps) {
    CHECK(status_of(work) == OSQP_SOLVED);
    const double *x = work->solution->x, *y = work->solution->y;
    double objective = 0;
    for (int row = 0; row < own->m; row++) {
        double value = 0;
        for (int col = 0; col < N; col++)
            value += own->A[col][row] * x[col];
        CHECK(fmax(own->l[row] - value, value - own->u[row]) <= eps * (1 + fmax(1, fabs(value))));
    }
    for (int col = 0; col < N; col++) {
        double curved = 0, pulled = 0;
        for (int k = 0; k < N; k++)
            curved += own->P[col][k] * x[k];
        for (int row = 0; row < own->m; row++)
            pulled += own->A[col][row] * y[row];
        CHECK(fabs(curved + own->q[col] + pulled) <= 10 * eps);
        objective += (curved / 2 + own->q[col]) * x[col];
    }
    NEAR(work->info->obj_val, objective);
}

static void flatten_last_variable(problem *own) {
    for (int k = 0; k < N; k++)
        own->P[N - 1][k] = own->P[k][N - 1] = 0;
}

/* Changes a problem and its twin alike, and then the twin by what means nothing to OSQP. */
static void disturb(problem *clean, problem *noisy, int kind, double eps) {
    const double row[N] = {1, draw(), draw(), draw()}, noise[N] = {6e-17, 0, -1e-16 * draw(), 0};
    if (kind == 1 || kind == 2)
        flatten_last_variable(clean);
    if (kind == 2) {
        clean->q[N - 1] = 0;
        clean->A[N - 1][N - 1] = 0;
    }
    if (kind >= 3)
        add_row(clean, row, 0.5, 0.5);
    *noisy = *clean;
    switch (kind) {
    case 0:
        add_row(noisy, noise, 0, 0);
        break;
    case 1:
        noisy->P[N - 1][N - 1] = -1e-10;
        break;
    case 2:
        noisy->q[N - 1] = 1e-17;
        break;
    case 3:
        noisy->l[N] += 2e-16;
        break;
    case 4:
        noisy->l[N] = -OSQP_INFTY;
        add_row(noisy, row, 0.5 + eps * fabs(draw()) / 100, OSQP_INFTY);
        break;
    case 5:
        add_row(noisy, row, 0.5 + eps / 100, 0.5 + eps / 100);
        break;
    case 6:
        add_row(noisy, (const double[N]){0}, eps * fabs(draw()) / 2, OSQP_INFTY);
        break;
    default:
        /* The square of the equality's row is a constant where that holds. */
        for (int i = 0; i < N; i++)
            for (int j = 0; j < N; j++)
                noisy->P[i][j] -= 8 * row[i] * row[j];
    }
}

static void test_noise(int kind, double eps, int polish) {
    problem clean = random_problem(), noisy;
    disturb(&clean, &noisy, kind, eps);
    workspace *reference = set_up(&clean, 1e-9, 0), *work = set_up(&noisy, eps, polish);
    for (int step = 0; step < 3; step++) {
        check_solved(reference, &clean, 1e-9);
        check_solved(work, &noisy, eps);
        for (int col = 0; col < N - 1; col++) {
            CHECK(fabs(work->solution->x[col] - reference->solution->x[col]) <= 3 * sqrt(eps));
            clean.q[col] = noisy.q[col] = 5 * draw();
        }
        CHECK(update(reference, &clean) == 0 && update(work, &noisy) == 0);
    }
    osqp_cleanup(reference);
    osqp_cleanup(work);
}

/* A small row is no noise where the answer would break it, or rests on it. */
static void test_small_row_that_counts(double curvature) {
    problem own = random_problem();
    flatten_last_variable(&own);
    own.P[N - 1][N - 1] = curvature;
    own.q[N - 1] = -1;
    own.u[N - 1] = OSQP_INFTY;
    add_row(&own, (double[]){0, 0, 0, 1e-8}, -OSQP_INFTY, 1e-2);
    workspace *work = set_up(&own, 1e-6, 0);
    CHECK(status_of(work) == OSQP_SOLVED && fabs(work->solution->x[N - 1] / 1e6 - 1) < 1e-3);
    osqp_cleanup(work);
}

static void test_nan(int place, int is_in_setup) {
    problem own = random_problem(), spoilt = own;
    double *const places[] = {&spoilt.q[1], &spoilt.l[2], &spoilt.u[0], &spoilt.P[1][1]};
    *places[place] = NAN;
    workspace *work = set_up(is_in_setup ? &spoilt : &own, 1e-6, 1);
    if (!is_in_setup) {
        check_solved(work, &own, 1e-6);
        CHECK(update(work, &spoilt) == (VERSION == 10 && place == 3));
    }
    CHECK(status_of(work) == OSQP_MAX_ITER_REACHED && isnan(work->solution->x[0]) && isnan(work->solution->y[0]));
    CHECK(osqp_warm_start(work, work->solution->x, work->solution->y) == 0 && update(work, &own) == 0);
    check_solved(work, &own, 1e-6);
    osqp_cleanup(work);
}

static void test_true_faults(int polish) {
    problem own = random_problem(), concave = own, infeasible = own;
    concave.P[0][0] = -50;
    add_row(&infeasible, (double[]){1, 0, 0, 0}, 1.01, 2);
    CHECK(set_up(&concave, 1e-3, polish) == NULL);
    workspace *work = set_up(&own, 1e-3, polish);
    CHECK(update(work, &concave) == (VERSION == 10) && status_of(work) == OSQP_NON_CVX && update(work, &own) == 0);
    check_solved(work, &own, 1e-3);
    osqp_cleanup(work);
    work = set_up(&infeasible, 1e-3, polish);
    CHECK(status_of(work) == OSQP_PRIMAL_INFEASIBLE);
    osqp_cleanup(work);
}

int main(void) {
    for (int round = 0; round < 8 * 12; round++) {
        seed = (unsigned long long)round;
        test_noise(round % 8, round % 3 ? 1e-3 : 1e-6, round / 8 % 2);
    }
    test_small_row_that_counts(0);
    test_small_row_that_counts(1e-7);
    for (int k = 0; k < 8; k++)
        test_nan(k / 2, k % 2);
    test_true_faults(0);
    test_true_faults(1);
    return 0;
}
