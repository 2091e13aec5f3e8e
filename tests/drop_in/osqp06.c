#include "expect.h"
#include <auxil.h>
#include <osqp.h>

static double solved(OSQPWorkspace *work) {
    CHECK(osqp_solve(work) == 0 && work->info->status_val == OSQP_SOLVED && work->x[0] == work->solution->x[0]);
    return work->solution->x[0];
}

int main(void) {
    c_float q[] = {1, 1}, l[] = {1, 0, 0}, u[] = {1, 0.7, 0.7};
    csc *full = csc_matrix(2, 2, 4, (c_float[]){4, 1, 1, 2}, (c_int[]){0, 1, 0, 1}, (c_int[]){0, 2, 4});
    const csc triplets = {4, 3, 2, (c_int[]){0, 1, 0, 1}, (c_int[]){0, 0, 1, 2}, (c_float[]){1, 1, 1, 1}, 4};
    c_int places[4];
    const OSQPData data = {2, 3, csc_to_triu(full), triplet_to_csc(&triplets, places), q, l, u};
    OSQPSettings settings;
    OSQPWorkspace *work;
    osqp_set_default_settings(&settings);
    CHECK(sizeof(c_int) == 8 && places[1] == 2 && osqp_setup(&work, &data, &settings) == 0);
    csc_spfree(data.P);
    csc_spfree(data.A);
    c_free(full);
    CHECK(!osqp_update_verbose(work, 0) && !osqp_update_polish(work, 1) && !osqp_update_rho(work, 3));
    CHECK(osqp_update_max_iter(work, 0) == 1);
    NEAR(solved(work), 0.3);
    NEAR(work->solution->y[2], 0.2);
    const c_int cold = work->info->iter;
    solved(work);
    CHECK(work->info->iter < cold && isnan(work->z[0]));
    cold_start(work);
    solved(work);
    CHECK(work->info->iter == cold);

    /* An equality moves in two calls, and crosses in between. */
    CHECK(osqp_update_lower_bound(work, (c_float[]){1.2, 0, 0}) == 1);
    CHECK(osqp_solve(work) == 0 && work->info->status_val == OSQP_PRIMAL_INFEASIBLE);
    CHECK(osqp_update_upper_bound(work, (c_float[]){1.2, 0.7, 0.7}) == 0 && work->data->l[0] == 1.2);
    NEAR(solved(work), 0.5);
    CHECK(osqp_update_bounds(work, u, l) == 1 && osqp_update_bounds(work, l, u) == 0);
    CHECK(osqp_update_P(work, (c_float[]){2, 1, 4}, OSQP_NULL, 1) == 0 && osqp_warm_start_y(work, l) == 0);
    NEAR(solved(work), 0.7);
    CHECK(osqp_update_A(work, (c_float[]){2}, &places[2], 1) == 0 && work->data->A->x[1] == 2);
    NEAR(solved(work), 0.35);
    CHECK(osqp_update_lin_cost(work, (c_float[]){100, 0}) == 0);
    NEAR(solved(work), 0.3);
    return (int)osqp_cleanup(work);
}
