/* Detection and the thread plans through the C interface, on chains of masses whose stages differ in size. */
#include "../../c_examples/masses.h"
#include "check.h"

/* Every chain shares the globals, which act on all its dynamics. */
typedef struct {
    int masses, horizon, chains, globals;
} shape;

typedef enum { BY_STAGE, STATES_THEN_INPUTS, GLOBALS_FIRST } order;

typedef struct {
    builder P, A;
    int n, p;
    /* Where the order puts each variable of the order by stage. */
    int *place;
    double *b, *x_l, *x_u;
    stageqp_sparse_data data;
} problem;

static int inputs(shape size, int stage) { return stage == size.horizon ? 0 : size.masses - 1 - stage % 3; }

static void place_variables(problem *qp, shape size, order how) {
    int nx = 2 * size.masses, j = 0, next_state = 0, next_input = size.chains * (size.horizon + 1) * nx;
    for (int stage = 0; stage < size.chains * (size.horizon + 1); stage++) {
        for (int i = 0; i < nx + inputs(size, stage % (size.horizon + 1)); i++, j++) {
            int split = i < nx ? next_state++ : next_input++;
            qp->place[j] = how == STATES_THEN_INPUTS ? split : how == GLOBALS_FIRST ? j + size.globals : j;
        }
    }
    for (int g = 0; g < size.globals; g++)
        qp->place[j + g] = how == GLOBALS_FIRST ? g : j + g;
}

static void build(problem *qp, shape size, order how) {
    chain plant = chain_new(size.masses, 1);
    int nx = plant.nx, local = 0, at = 0;
    uint32_t seed = 1;
    for (int k = 0; k <= size.horizon; k++)
        local += size.chains * (nx + inputs(size, k));
    int n = local + size.globals, *place = resized(NULL, (size_t)n, sizeof(int));
    *qp = (problem){.n = n, .place = place, .b = filled(n, 0), .x_l = filled(n, -4), .x_u = filled(n, 4)};
    place_variables(qp, size, how);
    for (int j = 0; j < n; j++)
        add(&qp->P, j, j, 1);
    for (int s = 0; s < size.chains; s++) {
        for (int i = 0; i < nx; i++, qp->p++) {
            add(&qp->A, qp->p, place[at + i], 1);
            qp->b[qp->p] = uniform(&seed);
        }
        for (int k = 0; k < size.horizon; k++) {
            int nu = inputs(size, k);
            for (int j = at + nx; j < at + nx + nu; j++)
                qp->x_l[place[j]] = -(qp->x_u[place[j]] = 0.2);
            for (int i = 0; i < nx; i++, qp->p++) {
                for (int j = 0; j < nx; j++)
                    add(&qp->A, qp->p, place[at + j], plant.A[i * nx + j]);
                for (int j = 0; j < nu; j++)
                    add(&qp->A, qp->p, place[at + nx + j], plant.B[i * plant.nu + j]);
                for (int j = local; j < n; j++)
                    add(&qp->A, qp->p, place[j], 0.01 * uniform(&seed));
                add(&qp->A, qp->p, place[at + nx + nu + i], -1);
            }
            at += nx + nu;
        }
        at += nx;
    }
    qp->data = (stageqp_sparse_data){.n = n, .p = qp->p, .b = qp->b, .x_l = qp->x_l, .x_u = qp->x_u};
    qp->data.P = compress(&qp->P, n, n);
    qp->data.A = compress(&qp->A, qp->p, n);
    chain_free(&plant);
}

static void discard(problem *qp) {
    release(&qp->P);
    release(&qp->A);
    free(qp->place);
    free(qp->b);
    free(qp->x_l);
    free(qp->x_u);
}

/* The largest duality gap that passes. As P is the identity, x is then within sqrt(2 GAP) of the optimum. */
static const double GAP = 1e-7;

static void check_optimal(const problem *qp, const stageqp_result *r) {
    double *ax = filled(qp->p, 0), *aty = filled(qp->n, 0), gap = 0;
    for (const entry *e = qp->A.entries; e < qp->A.entries + qp->A.count; e++) {
        ax[e->row] += e->value * r->x[e->col];
        aty[e->col] += e->value * r->y[e->row];
    }
    for (int i = 0; i < qp->p; i++)
        NEAR(ax[i], qp->b[i]);
    for (int j = 0; j < qp->n; j++) {
        double x = r->x[j], z = r->z_box[j];
        NEAR(x + aty[j] + z, 0);
        NEAR(x, fmin(fmax(x, qp->x_l[j]), qp->x_u[j]));
        gap += fabs(z * ((z > 0 ? qp->x_u[j] : qp->x_l[j]) - x));
    }
    CHECK(gap < GAP);
    free(ax);
    free(aty);
}

static stageqp_solver *solved(const problem *qp, int threads) {
    stageqp_settings *settings = stageqp_settings_new();
    stageqp_solver *solver;
    OK(stageqp_settings_set_int(settings, "threads", threads));
    OK(stageqp_settings_set_double(settings, "eps_abs", 1e-9));
    OK(stageqp_settings_set_double(settings, "eps_rel", 1e-10));
    OK(stageqp_setup_sparse(&solver, &qp->data, settings));
    stageqp_settings_free(settings);
    check_optimal(qp, solve_or_exit(solver));
    return solver;
}

static void test_orders(shape size) {
    double flops_by_stage = 0;
    for (order how = BY_STAGE; how <= GLOBALS_FIRST; how++) {
        problem qp;
        build(&qp, size, how);
        stageqp_solver *solver = solved(&qp, 1);
        const stageqp_structure *found = stageqp_get_structure(solver);
        if (how == BY_STAGE)
            flops_by_stage = found->flops;
        CHECK(found->backend == STAGEQP_BACKEND_MULTISTAGE && found->flops <= 1.05 * flops_by_stage);
        CHECK(found->chains == size.chains && found->globals == size.globals);
        for (int j = qp.n - size.globals; j < qp.n; j++)
            CHECK(found->stage_of[qp.place[j]] == -1);
        stageqp_free(solver);
        discard(&qp);
    }
}

/* Each shape takes every third count up to 12, which keeps the run under valgrind short. */
static void test_threads(shape size, int fewest) {
    problem qp;
    build(&qp, size, BY_STAGE);
    stageqp_solver *serial = solved(&qp, 1);
    for (int threads = fewest; threads <= 12; threads += 3) {
        stageqp_solver *first = solved(&qp, threads), *second = solved(&qp, threads);
        const stageqp_structure *found = stageqp_get_structure(first);
        const double *x = stageqp_get_result(first)->x;
        CHECK(found->threads >= 2 && found->threads <= threads);
        CHECK(found->critical_flops < stageqp_get_structure(serial)->flops);
        CHECK(!memcmp(x, stageqp_get_result(second)->x, (size_t)qp.n * sizeof *x));
        for (int j = 0; j < qp.n; j++)
            CHECK(fabs(x[j] - stageqp_get_result(serial)->x[j]) < 2 * sqrt(2 * GAP));
        stageqp_free(first);
        stageqp_free(second);
    }
    stageqp_free(serial);
    discard(&qp);
}

static void test_a_small_problem_stays_serial(void) {
    problem qp;
    build(&qp, (shape){4, 3, 1, 0}, BY_STAGE);
    stageqp_solver *solver = solved(&qp, 8);
    CHECK(stageqp_get_structure(solver)->threads == 1);
    stageqp_free(solver);
    discard(&qp);
}

int main(void) {
    const shape long_chain = {8, 60, 1, 3}, scenarios = {8, 12, 5, 3}, shorter_than_the_threads = {30, 5, 1, 0};
    test_orders(long_chain);
    test_orders(scenarios);
    test_threads(long_chain, 2);
    test_threads(scenarios, 3);
    test_threads(shorter_than_the_threads, 4);
    test_a_small_problem_stays_serial();
    return 0;
}
