/* Linked with the static library and another Rust one, the host keeps its own maths: only the C library sets errno. */
#include <errno.h>
#include <math.h>
#include <stageqp.h>
#include <stddef.h>

int neighbour_survives_a_panic(void);

int main(void) {
    volatile double negative = -1, zero = 0;
    const double c[] = {1}, lower[] = {2};
    const stageqp_sparse_data data = {.n = 1, .c = c, .x_l = lower};
    stageqp_solver *solver;
    if (stageqp_setup_sparse(&solver, &data, NULL) != STAGEQP_OK || stageqp_solve(solver) != STAGEQP_SOLVED)
        return 1;
    stageqp_free(solver);
#ifdef WITH_NEIGHBOUR
    (void)negative;
    (void)zero;
    return !neighbour_survives_a_panic();
#else
    errno = 0;
    if (!isnan(sqrt(negative)) || errno != EDOM)
        return 2;
    errno = 0;
    return !isnan(fmod(cbrt(negative), zero)) || errno != EDOM;
#endif
}
