/* Assertions, and the small problem that the C tests share. */
#ifndef TESTS_CHECK_H
#define TESTS_CHECK_H

#include <math.h>
#include <stageqp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition)                                                                                               \
    do {                                                                                                               \
        if (!(condition)) {                                                                                            \
            fprintf(stderr, "%s:%d: %s (last error: %s)\n", __FILE__, __LINE__, #condition, stageqp_last_error());     \
            exit(1);                                                                                                   \
        }                                                                                                              \
    } while (0)
#define OK(call) CHECK((call) == STAGEQP_OK)
#define NEAR(a, b) CHECK(fabs((a) - (b)) < 1e-6)
#define REFUSED(call, code, text) CHECK((call) == (code) && strstr(stageqp_last_error(), text))

/* min (x0^2 + x1^2) / 2 - 3 x0  with  x0 + x1 = 1  and  x0 - x1 <= 2.  Then x = (1.5, -0.5), y = 1 and z = 0.5. */
static inline stageqp_sparse_data small_problem(void) {
    static const int32_t col_ptr[] = {0, 1, 2}, diagonal[] = {0, 1}, first_row[] = {0, 0};
    static const double ones[] = {1, 1}, difference[] = {1, -1}, c[] = {-3, 0}, h_u[] = {2};
    static const stageqp_csc P = {2, 2, col_ptr, diagonal, ones}, A = {1, 2, col_ptr, first_row, ones},
                             G = {1, 2, col_ptr, first_row, difference};
    stageqp_sparse_data data = {2, 1, 1, &P, c, &A, ones, &G, NULL, h_u, NULL, NULL};
    return data;
}

#endif
