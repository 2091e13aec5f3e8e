/* minimise 3 x0^2 + 2 x1^2 - x0 - 4 x1   subject to   x0 = 2 x1,   x0 - x1 <= 0.2,   -1 <= x0 <= 1 */
#include <math.h>
#include <stageqp.h>
#include <stdio.h>

int main(void) {
    const int32_t one_per_column[] = {0, 1, 2}, diagonal[] = {0, 1}, first_row[] = {0, 0};
    const stageqp_csc P = {2, 2, one_per_column, diagonal, (const double[]){6, 4}};
    const stageqp_csc A = {1, 2, one_per_column, first_row, (const double[]){1, -2}};
    const stageqp_csc G = {1, 2, one_per_column, first_row, (const double[]){1, -1}};
    const double c[] = {-1, -4}, b[] = {0}, h_u[] = {0.2}, x_l[] = {-1, -INFINITY}, x_u[] = {1, INFINITY};
    const stageqp_sparse_data data = {
        .n = 2, .p = 1, .m = 1, .P = &P, .c = c, .A = &A, .b = b, .G = &G, .h_u = h_u, .x_l = x_l, .x_u = x_u};

    stageqp_solver *solver;
    if (stageqp_setup_sparse(&solver, &data, NULL) != STAGEQP_OK) {
        fprintf(stderr, "%s\n", stageqp_last_error());
        return 2;
    }
    stageqp_status status = stageqp_solve(solver);
    const stageqp_result *result = stageqp_get_result(solver);
    printf("%s: x = (%.4f, %.4f), objective %.4f\n", stageqp_status_string(status), result->x[0], result->x[1],
           result->objective);
    stageqp_free(solver);
    return status != STAGEQP_SOLVED;
}
