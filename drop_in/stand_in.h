/* A StageQP solver that takes what OSQP and PIQP take. A layer writes the caller's data to `given`, and marks the
 * parts in `pending`. Ordinary data go to StageQP as they are; others are mended first. */
#ifndef DROP_IN_STAND_IN_H
#define DROP_IN_STAND_IN_H

#include "curvature.h"
#include "mending.h"

#include <float.h>

/* Negative curvature is noise up to this share of P's largest entry, or of one. OSQP and PIQP add as much themselves.
 */
static const double CURVATURE_NOISE = 1e-6;
/* The shifts of P's diagonal that are tried, as shares of that. */
static const double SHIFT_SHARES[] = {0, 1e-4, 1e-2, 1};
/* The equalities' weights that are tried, as multiples of P's largest entry. A large one costs accuracy. */
static const double LEAST_WEIGHT = 0x1p-7, MOST_WEIGHT = 0x1p9, WEIGHT_GROWTH = 4;

/* Whether curvature is added: that of `choose_lifts` with this shift, and that of the equalities with this weight. */
typedef struct {
    int is_added;
    double shift, weight;
} curvature;

/* How the problem that StageQP holds differs from the given one, beyond what `make_acceptable` does. */
typedef struct {
    /* Rows whose coefficients are all at most this are dropped. */
    double noise;
    widening widened;
    curvature curved;
} remedies;

typedef struct {
    problem_copy given, mended;
    unsigned pending;
    /* The caller's own. */
    tolerance tolerance;
    remedies remedies;
    /* What has made P convex, which lasts from one solve to the next. */
    curvature for_convexity;
    finding found;

    stageqp_solver *solver;
    const stageqp_result *result;
    int holds_mended;
    /* The solver's options. */
    struct {
        double eps_abs, eps_rel, time_limit;
        int32_t max_iter, verbose;
    } in_force;

    /* For A and G: each row's largest coefficient, and room for its value or its multiplier. */
    double *sizes[2], *of_rows[2];
    /* The least of those sizes that is not zero. */
    double smallest_row;
    int has_empty_rows;
    added_curvature added;
} stand_in;

/* `own` is zeroed, and has to be freed even if this returns 0 for lack of memory. */
static inline int make_stand_in(stand_in *own, problem_size size) {
    double *vectors = own->added.lifts = new_array(size.n + size.p + size.m, 2 * sizeof(double));
    if (!vectors)
        return 0;
    own->added.centre = vectors + size.n;
    own->sizes[EQUALITIES] = own->added.centre + size.n;
    own->sizes[INEQUALITIES] = own->sizes[EQUALITIES] + size.p;
    own->of_rows[EQUALITIES] = own->sizes[INEQUALITIES] + size.m;
    own->of_rows[INEQUALITIES] = own->of_rows[EQUALITIES] + size.p;
    own->pending = ALL_PARTS;
    return make_problem(&own->given, size) && make_problem(&own->mended, size);
}

static inline void free_stand_in(stand_in *own) {
    stageqp_free(own->solver);
    free_problem(&own->given);
    free_problem(&own->mended);
    free(own->added.lifts);
}

/* Updates the solver, or sets one up if there is none for this pattern. */
static inline stageqp_error hand_over(stand_in *own, const problem_copy *problem, unsigned parts) {
    stageqp_csc views[3];
    stageqp_sparse_data data = data_of(problem, parts, views);
    stageqp_error error = own->solver ? stageqp_update_sparse(own->solver, &data) : STAGEQP_ERROR_PATTERN_CHANGED;
    if (error != STAGEQP_ERROR_PATTERN_CHANGED)
        return error;
    stageqp_solver *solver;
    data = data_of(problem, ALL_PARTS, views);
    error = stageqp_setup_sparse(&solver, &data, NULL);
    if (error != STAGEQP_OK)
        return error;
    stageqp_free(own->solver);
    own->solver = solver;
    own->result = stageqp_get_result(solver);
    own->in_force.eps_abs = own->in_force.eps_rel = own->in_force.time_limit = -1;
    own->in_force.max_iter = own->in_force.verbose = -1;
    return STAGEQP_OK;
}

static inline double most_lift(const stand_in *own) { return CURVATURE_NOISE * fmax(1, largest_entry(&own->given.P)); }

static inline void mend(stand_in *own) {
    problem_copy *mended = &own->mended;
    const remedies chosen = own->remedies;
    copy_problem(mended, &own->given);
    make_acceptable(mended, own->tolerance, &own->found);
    for (int kind = 0; chosen.noise > 0 && kind < BOUNDS; kind++)
        drop_noise_rows(&mended->of[kind], own->sizes[kind], chosen.noise, own->tolerance);
    for (int kind = INEQUALITIES; chosen.widened.share > 0 && kind < KINDS; kind++)
        widen(&mended->of[kind], chosen.widened, own->tolerance);
    if (!chosen.curved.is_added)
        return;
    own->added.weight = chosen.curved.weight;
    choose_lifts(own->added.lifts, &mended->P, chosen.curved.shift, most_lift(own));
    if (!add_curvature(mended, own->added, own->sizes))
        note(&own->found, OUT_OF_MEMORY, "there is not enough memory to make P convex");
}

/* Gives StageQP the problem under the present remedies. */
static inline void load(stand_in *own) {
    const remedies chosen = own->remedies;
    const int needs_mending = chosen.noise > 0 || chosen.widened.share > 0 || chosen.curved.is_added;
    const unsigned parts = own->holds_mended ? ALL_PARTS : own->pending;
    own->found.kind = SOUND;
    stageqp_error error = needs_mending ? STAGEQP_ERROR_INVALID_VALUE : hand_over(own, &own->given, parts);
    own->holds_mended = error != STAGEQP_OK;
    if (error == STAGEQP_ERROR_INVALID_VALUE || error == STAGEQP_ERROR_CROSSED_BOUNDS) {
        mend(own);
        error = hand_over(own, &own->mended, ALL_PARTS);
    }
    own->pending = 0;
    if (error != STAGEQP_OK)
        note(&own->found, error == STAGEQP_ERROR_OUT_OF_MEMORY ? OUT_OF_MEMORY : REFUSED, stageqp_last_error());
}

/* A problem with a worse fault passes. */
static inline int is_convex(stand_in *own) {
    int32_t found = 1;
    if (own->found.kind < NOT_CONVEX)
        stageqp_is_convex(own->solver, &found);
    return found;
}

static inline int is_convex_with(stand_in *own, double shift, double weight) {
    own->remedies.curved = (curvature){1, shift, weight};
    load(own);
    return is_convex(own);
}

/* Looks for the least curvature that makes P convex. */
static inline int find_curvature(stand_in *own) {
    const double scale = largest_entry(&own->given.P);
    for (size_t k = 0; k < sizeof SHIFT_SHARES / sizeof *SHIFT_SHARES; k++)
        if (is_convex_with(own, SHIFT_SHARES[k] * most_lift(own), 0))
            return 1;
    if (!is_convex_with(own, 0, MOST_WEIGHT * scale) || own->found.kind >= OUT_OF_MEMORY)
        return 0;
    for (double multiple = LEAST_WEIGHT; multiple <= MOST_WEIGHT; multiple *= WEIGHT_GROWTH)
        if (is_convex_with(own, 0, multiple * scale))
            break;
    return 1;
}

static inline void make_convex(stand_in *own) {
    if (is_convex(own))
        return;
    const int is_found = find_curvature(own);
    own->for_convexity = is_found ? own->remedies.curved : (curvature){0};
    if (!is_found)
        note(&own->found, NOT_CONVEX, "P has a negative eigenvalue, even on the equalities");
}

static inline void measure_all_rows(stand_in *own) {
    own->smallest_row = INFINITY;
    own->has_empty_rows = 0;
    for (int kind = 0; kind < BOUNDS; kind++) {
        const double *sizes = own->sizes[kind];
        measure_rows(&own->given.of[kind].matrix, own->sizes[kind]);
        for (size_t row = 0; row < own->given.of[kind].count; row++) {
            own->smallest_row = sizes[row] > 0 && sizes[row] < own->smallest_row ? sizes[row] : own->smallest_row;
            own->has_empty_rows |= sizes[row] == 0;
        }
    }
}

/* Whether a row has coefficients of noise alone, or has none and limits that miss zero. */
static inline int has_noise_rows(const stand_in *own, double noise) {
    for (int kind = 0; own->has_empty_rows && kind < BOUNDS; kind++) {
        const constraints *rows = &own->given.of[kind];
        for (size_t row = 0; row < rows->count; row++)
            if (own->sizes[kind][row] == 0 && (rows->sides[LOWER][row] > 0 || rows->sides[UPPER][row] < 0))
                return 1;
    }
    return own->smallest_row <= noise;
}

/* Brings StageQP up to date with the given problem. A P that is new and not convex may show only in the solve. */
static inline void prepare(stand_in *own) {
    if (!own->pending && !own->holds_mended)
        return;
    if (own->pending & (PART_A | PART_G))
        measure_all_rows(own);
    const int was_curved = own->for_convexity.is_added;
    /* The equalities' squares stay, since going without them and back would take two setups. */
    if (own->pending & PART_P && own->for_convexity.weight == 0)
        own->for_convexity = (curvature){0};
    const double noise = noise_under(own->tolerance);
    own->remedies = (remedies){.noise = has_noise_rows(own, noise) ? noise : 0, .curved = own->for_convexity};
    load(own);
    /* A solve that finds P not convex would lose the warm start. */
    if (was_curved)
        make_convex(own);
}

#endif
