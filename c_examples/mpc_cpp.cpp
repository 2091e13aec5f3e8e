// Linear MPC in C++: drive a cart to the position 1, with a limited force and a soft speed limit.
#include <array>
#include <cmath>
#include <cstdio>
#include <stageqp.hpp>

int main() {
    const double dt = 0.1;
    auto ocp = stageqp::Stages::ocp(/* horizon */ 20, /* states */ 2, /* inputs */ 1);
    ocp.set_block("A", {1, dt, 0, 1}).set_block("B", {dt * dt / 2, dt});
    ocp.set_block("Q", {10, 0, 0, 1}).set_block("R", {0.1}).set_block("x_ref", {1, 0});
    ocp.set_block("u_bounds", {-1, 1});
    ocp.set_block("x_u", {INFINITY, 0.5}).set_block("x_l1", {0, 100});
    stageqp::Solver solver(ocp);

    std::array<double, 2> x = {0, 0};
    std::array<double, 1> u;
    for (int step = 0; step < 50; step++) {
        if (solver.set_block("x0", x).solve() != STAGEQP_SOLVED)
            return 1;
        solver.get_block("u", 0, u).shift();
        x = {x[0] + dt * x[1] + dt * dt / 2 * u[0], x[1] + dt * u[0]};
        std::printf("%2d  position %6.3f  speed %6.3f  force %6.3f  %5.1f us\n", step, x[0], x[1], u[0],
                    1e6 * solver.result().solve_time);
    }
}
