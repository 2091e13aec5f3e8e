/* Assertions that need nothing of StageQP's.
 *
 * Each program solves min 2 x0^2 + x0 x1 + x1^2 + x0 + x1 with x0 + x1 = 1 and 0 <= x <= 0.7. Then x = (0.3, 0.7), and
 * the multipliers of the sum and of x1's upper bound are -2.9 and 0.2. */
#ifndef TESTS_EXPECT_H
#define TESTS_EXPECT_H

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define CHECK(condition) check(condition, #condition, __LINE__)
#define NEAR(a, b) CHECK(fabs((a) - (b)) < 1e-6)

static inline void check(int holds, const char *condition, int line) {
    if (holds)
        return;
    fprintf(stderr, "line %d: %s\n", line, condition);
    exit(1);
}

#endif
