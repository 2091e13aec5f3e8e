/* Separate handles on separate threads, each with its own last error. */
#include "check.h"
#include <pthread.h>

static void *drive(void *number) {
    int own = *(int *)number;
    char name[32];
    stageqp_sparse_data data = small_problem();
    stageqp_solver *solver;
    OK(stageqp_setup_sparse(&solver, &data, NULL));
    sprintf(name, "option_of_%d", own);
    REFUSED(stageqp_set_int(solver, name, 1), STAGEQP_ERROR_UNKNOWN_OPTION, name);
    OK(stageqp_set_string(solver, "kkt", own % 2 ? "sparse" : "multistage"));
    for (int round = 0; round < 50; round++) {
        double b = own + round;
        OK(stageqp_update_sparse(solver, &(stageqp_sparse_data){.n = 2, .p = 1, .m = 1, .b = &b}));
        CHECK(stageqp_solve(solver) == STAGEQP_SOLVED);
        NEAR(stageqp_get_result(solver)->x[0], b / 2 + 1);
    }
    CHECK(strstr(stageqp_last_error(), name));
    stageqp_free(solver);
    return NULL;
}

int main(void) {
    pthread_t threads[6];
    int numbers[6];
    for (int i = 0; i < 6; i++) {
        numbers[i] = i;
        CHECK(pthread_create(&threads[i], NULL, drive, &numbers[i]) == 0);
    }
    for (int i = 0; i < 6; i++)
        CHECK(pthread_join(threads[i], NULL) == 0);
    return 0;
}
