/* The work behind qpOASES's classes, which are in include/stageqp/drop_in/qpoases. It is in C, so that building
 * StageQP needs no C++ compiler. */
#include "qpoases_recovery.h"

/* cputime is both a limit and a report, and programs pass the last report back without meaning it as a limit. So the
 * last bits of a report hold a mark, which changes it by less than 1e-9 of itself. */
static const uint64_t REPORT_BITS = 0xfffff, REPORT_MARK = 0x5a6e1;

static double as_report(double seconds) {
    uint64_t bits;
    memcpy(&bits, &seconds, sizeof bits);
    bits = (bits & ~REPORT_BITS) | REPORT_MARK;
    memcpy(&seconds, &bits, sizeof bits);
    return seconds;
}

static double time_limit_of(const double *cputime) {
    return cputime && *cputime > 0 && *cputime != as_report(*cputime) ? *cputime : INFINITY;
}

double stageqp_qpoases_seconds(void) { return seconds_now(); }

stageqp_qpoases_state *stageqp_qpoases_new(size_t n, size_t m) {
    if (((double)n + (double)m) * (double)n > STAGEQP_MAX_ENTRIES)
        return NULL;
    dense_problem *own = malloc(sizeof *own + count_vector_entries(n, m) * sizeof(double));
    if (!own)
        return NULL;
    *own = (dense_problem){.state = {.n = n, .m = m}, .lacks_matrices = 1, .time_limit = INFINITY};
    stageqp_qpoases_state *state = &own->state;
    state->x = own->vectors;
    state->y = state->x + n;
    state->lower = state->y + n + m;
    state->upper = state->lower + n + m;
    own->g = state->upper + n + m;
    own->scratch = own->g + n;
    fill(state->x, n, 0);
    fill(state->y, n + m, 0);
    return state;
}

/* The copy sets a solver up in its first solve. */
stageqp_qpoases_state *stageqp_qpoases_copy(const stageqp_qpoases_state *state) {
    const dense_problem *from = (const dense_problem *)state;
    dense_problem *own = (dense_problem *)stageqp_qpoases_new(state->n, state->m);
    if (!own)
        return NULL;
    copy(own->vectors, from->vectors, (size_t)(from->scratch - from->vectors));
    own->H = from->H;
    own->A = from->A;
    own->diagonal = from->diagonal;
    own->state.objective = state->objective;
    own->state.outcome = state->outcome;
    return &own->state;
}

void stageqp_qpoases_free(stageqp_qpoases_state *state) {
    dense_problem *own = (dense_problem *)state;
    if (!own)
        return;
    stageqp_free(own->solver);
    free_mender(own);
    free(own->hessian);
    free(own->snapshot);
    free(own);
}

double stageqp_qpoases_objective(const stageqp_qpoases_state *state, const double *x) {
    const dense_problem *own = (const dense_problem *)state;
    double sum = 0;
    for (size_t i = 0; i < state->n; i++) {
        double curved = own->H ? 0 : own->diagonal * x[i];
        for (size_t j = 0; own->H && j < state->n; j++)
            curved += own->H[i * state->n + j] * x[j];
        sum += x[i] * (curved / 2 + own->g[i]);
    }
    return sum;
}

/* StageQP refuses a guess that is not finite, which leaves the solve cold. */
static void start_from_guess(dense_problem *own, const double *x, const double *y) {
    const size_t n = own->state.n;
    if (y)
        negate(own->scratch, y, n + own->state.m);
    stageqp_warm_start(own->solver, x, NULL, y ? own->scratch + n : NULL, y ? own->scratch : NULL);
}

/* NULL if StageQP refuses the data. An init does not depend on earlier solves. */
static const stageqp_result *solve_directly(dense_problem *own, const stageqp_qpoases_call *call) {
    if (own->solver && call->step == STAGEQP_QPOASES_INIT)
        stageqp_reset(own->solver);
    if (load_dense(own) != STAGEQP_OK)
        return NULL;
    if (call->x_guess || call->y_guess)
        start_from_guess(own, call->x_guess, call->y_guess);
    return solve_dense(own);
}

/* Programs count on bounds that hold exactly, as qpOASES's do. */
static void clip_to_bounds(stageqp_qpoases_state *state) {
    for (size_t j = 0; j < state->n; j++) {
        if (state->x[j] < state->lower[j] && state->lower[j] < INFINITE_LIMIT)
            state->x[j] = state->lower[j];
        if (state->x[j] > state->upper[j] && state->upper[j] > -INFINITE_LIMIT)
            state->x[j] = state->upper[j];
    }
}

void stageqp_qpoases_solve(stageqp_qpoases_state *state, const stageqp_qpoases_call *call) {
    dense_problem *own = (dense_problem *)state;
    const double started = call->cputime ? seconds_now() : 0;
    own->time_left = time_limit_of(call->cputime);
    state->iterations = 0;
    state->refusal = NULL;
    take_call(own, call);

    const stageqp_result *direct = solve_directly(own, call);
    if (direct && direct->status == STAGEQP_SOLVED && !rests_on_noise(own, direct->z, TELLING_MULTIPLIER)) {
        state->outcome = STAGEQP_QPOASES_SOLVED;
        take_point(state, direct->x, direct->z_box, direct->z);
        clip_to_bounds(state);
        state->objective = direct->objective;
    } else {
        state->outcome = recover(own, direct);
        clip_to_bounds(state);
        state->objective = stageqp_qpoases_objective(state, state->x);
    }
    if (call->cputime)
        *call->cputime = as_report(seconds_now() - started);
}
