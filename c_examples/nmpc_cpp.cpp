// Nonlinear MPC in C++: a unicycle drives around an obstacle to a goal, with one real-time iteration in each period.
#include <array>
#include <cmath>
#include <cstdio>
#include <stageqp.hpp>

int main() {
    const double dt = 0.1;
    stageqp::Model model(/* horizon */ 30, /* variables */ 5, /* globals */ 0, /* parameters */ 2);
    const auto x = model.variable(0), y = model.variable(1), heading = model.variable(2);
    const auto speed = model.variable(3), turn = model.variable(4);
    model.add_ode(STAGEQP_RK4, 1, {speed * cos(heading), speed * sin(heading), turn}, dt);
    model.add_term(STAGEQP_RESIDUAL, STAGEQP_EVERY, {x - model.parameter(0), y - model.parameter(1), speed, turn});
    const int obstacle = model.add_term(STAGEQP_INEQUALITY, STAGEQP_EVERY, {0.25 - pow(x - 2, 2) - pow(y + 0.1, 2)});

    stageqp::NlpSolver solver(model);
    std::array<double, 3> state = {0, 0, 0};
    solver.set_bounds(stageqp::all_stages, {-INFINITY, -INFINITY, -INFINITY, -1, -1},
                      {INFINITY, INFINITY, INFINITY, 1, 1});
    solver.set_penalties(obstacle, stageqp::all_stages, {100}, {});
    solver.set_parameters(stageqp::all_stages, {4, 0}).set_initial_state(state);
    if (solver.solve() != STAGEQP_SOLVED)
        return 1;

    for (int step = 0; step < 100; step++) {
        solver.prepare();
        if (solver.set_initial_state(state).feedback() != STAGEQP_STEP_TAKEN)
            return 1;
        const double v = solver.x(0)[3], w = solver.x(0)[4], midway = state[2] + w * dt / 2;
        state = {state[0] + dt * v * std::cos(midway), state[1] + dt * v * std::sin(midway), state[2] + dt * w};
        std::printf("%2d  x %6.3f  y %6.3f  feedback %5.1f us\n", step, state[0], state[1],
                    1e6 * solver.result().solve_time);
        solver.shift();
    }
}
