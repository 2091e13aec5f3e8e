/* Bad calls get a code and a message, and change nothing. */
#include "check.h"

static void test_setup(void) {
    const stageqp_sparse_data good = small_problem();
    stageqp_sparse_data data = good;
    stageqp_solver *solver = NULL;
    REFUSED(stageqp_setup_sparse(NULL, &data, NULL), STAGEQP_ERROR_MISSING, "out is NULL");
    REFUSED(stageqp_setup_sparse(&solver, NULL, NULL), STAGEQP_ERROR_MISSING, "data is NULL");
    data.n = -2;
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_DIMENSION, "n = -2");
    data.n = INT32_MAX;
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_TOO_LARGE, "limit");
    data = good;
    data.p = 2;
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_DIMENSION, "A is 1 x 2");
    data = good;
    data.b = NULL;
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_MISSING, "b is missing");
    data = good;
    data.h_l = (double[]){3};
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_CROSSED_BOUNDS, "h_l[0]");

    stageqp_csc P = *good.P;
    data = good;
    data.P = &P;
    P.values = NULL;
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_MISSING, "P.values is NULL");
    P = *good.P;
    P.col_ptr = (int32_t[]){0, 2, 1};
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_INVALID_INDEX, "P.col_ptr[2]");
    P.col_ptr = (int32_t[]){0, 1, INT32_MAX};
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_TOO_LARGE, "entries");
    P = *good.P;
    P.row_idx = (int32_t[]){0, -1};
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_INVALID_INDEX, "P.row_idx[1] = -1");
    P.row_idx = (int32_t[]){1, 1};
    REFUSED(stageqp_setup_sparse(&solver, &data, NULL), STAGEQP_ERROR_NOT_SYMMETRIC, "lower triangle");

    REFUSED(stageqp_setup_dense(&solver, &(stageqp_dense_data){.n = 1, .order = 7}, NULL), STAGEQP_ERROR_INVALID_VALUE,
            "order = 7");
    REFUSED(stageqp_setup_dense(&solver, &(stageqp_dense_data){.n = 1000000, .P = good.c}, NULL),
            STAGEQP_ERROR_TOO_LARGE, "P has");
    REFUSED(stageqp_setup_qps(&solver, "absent.qps", NULL), STAGEQP_ERROR_IO, "absent.qps");
    REFUSED(stageqp_setup_qps(&solver, NULL, NULL), STAGEQP_ERROR_MISSING, "path");
    CHECK(solver == NULL);
}

static void test_settings(void) {
    stageqp_settings *settings = stageqp_settings_new();
    char long_name[2000];
    memset(long_name, 0xe9, sizeof long_name);
    long_name[sizeof long_name - 1] = 0;
    REFUSED(stageqp_settings_set_int(settings, long_name, 1), STAGEQP_ERROR_UNKNOWN_OPTION, "no option");
    REFUSED(stageqp_settings_set_int(settings, "a\nb", 1), STAGEQP_ERROR_UNKNOWN_OPTION, "\"a\\nb\"");
    REFUSED(stageqp_settings_set_double(settings, "eps_abs", NAN), STAGEQP_ERROR_INVALID_OPTION, "eps_abs");
    REFUSED(stageqp_settings_set_string(settings, "kkt", "banded"), STAGEQP_ERROR_INVALID_OPTION, "\"banded\"");
    REFUSED(stageqp_settings_set_string(settings, "kkt", NULL), STAGEQP_ERROR_MISSING, "value");
    REFUSED(stageqp_settings_set_int(settings, NULL, 1), STAGEQP_ERROR_MISSING, "name");
    REFUSED(stageqp_settings_set_int(NULL, "threads", 1), STAGEQP_ERROR_MISSING, "settings");
    stageqp_settings_free(settings);
    stageqp_settings_free(NULL);
}

static void test_live_solver(void) {
    stageqp_sparse_data data = small_problem();
    stageqp_solver *solver;
    double out[2];
    OK(stageqp_setup_sparse(&solver, &data, NULL));
    stageqp_csc P = *data.P;
    data.c = (double[]){7, 7};
    data.P = &P;
    P.row_idx = (int32_t[]){0, 0};
    REFUSED(stageqp_update_sparse(solver, &data), STAGEQP_ERROR_PATTERN_CHANGED, "P.row_idx[1]");
    REFUSED(stageqp_update_sparse(solver, &(stageqp_sparse_data){.n = 2}), STAGEQP_ERROR_DIMENSION, "p = 0");
    REFUSED(stageqp_warm_start(solver, (double[]){0, NAN}, NULL, NULL, NULL), STAGEQP_ERROR_INVALID_VALUE, "x[1]");
    REFUSED(stageqp_set_block(solver, "x0", 0, out), STAGEQP_ERROR_INVALID_STATE, "stage by stage");
    REFUSED(stageqp_feedback_gain(solver, out), STAGEQP_ERROR_INVALID_STATE, "optimal-control");
    REFUSED(stageqp_shift_by(solver, -1, 0, 0), STAGEQP_ERROR_DIMENSION, "n = -1");
    REFUSED(stageqp_write_qps(solver, "absent/folder.qps"), STAGEQP_ERROR_IO, "absent/folder.qps");
    CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
    NEAR(stageqp_get_result(solver)->x[0], 1.5);
    stageqp_free(solver);
}

int main(void) {
    CHECK(!strcmp(stageqp_last_error(), ""));
    test_setup();
    test_settings();
    test_live_solver();
    CHECK(stageqp_solve(NULL) == STAGEQP_UNSOLVED && !stageqp_get_result(NULL) && !stageqp_get_structure(NULL));
    REFUSED(stageqp_reset(NULL), STAGEQP_ERROR_MISSING, "solver is NULL");
    stageqp_free(NULL);
    CHECK(!strcmp(stageqp_error_string(STAGEQP_ERROR_CROSSED_BOUNDS), "crossed bounds"));
    CHECK(!strcmp(stageqp_error_string(-5), "unknown") && !strcmp(stageqp_status_string(99), "unknown"));
    return 0;
}
