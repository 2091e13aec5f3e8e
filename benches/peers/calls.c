/* Times a batch of library calls, so that no solver is charged for Python's overhead. */
#include <stdint.h>
#include <time.h>

typedef struct {
    int (*function)(intptr_t, intptr_t, intptr_t, intptr_t, intptr_t, intptr_t, intptr_t);
    intptr_t argument[7];
    intptr_t returned;
} call;

static int64_t nanoseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

int64_t time_calls(call *next, int count) {
    int64_t started = nanoseconds();
    for (const call *end = next + count; next < end; next++) {
        const intptr_t *a = next->argument;
        next->returned = next->function(a[0], a[1], a[2], a[3], a[4], a[5], a[6]);
    }
    return nanoseconds() - started;
}

/* out += matrix * x, for a matrix by columns. */
int multiply(const double *restrict matrix, const double *restrict x, double *restrict out, intptr_t rows,
             intptr_t cols) {
    for (intptr_t col = 0; col < cols; col++)
        for (intptr_t row = 0; row < rows; row++)
            out[row] += matrix[col * rows + row] * x[col];
    return 0;
}
