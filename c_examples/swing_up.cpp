// The cart-pole swing-up in the least time, with every quantity by name.
#include <cstdio>
#include <stageqp.hpp>

int main() {
    const int horizon = 100;
    const double upright = std::acos(-1.0);
    stageqp::ControlProblem problem(horizon, {"position", "angle", "speed", "spin"}, {"force"}, {}, {"duration"});
    const auto sine = sin(problem["angle"]), cosine = cos(problem["angle"]), spin = problem["spin"];
    const auto push = (problem["force"] + 0.3 * sine * (0.5 * spin * spin + 9.81 * cosine)) / (1 + 0.3 * sine * sine);
    const auto swing = -2 * (push * cosine + 9.81 * sine), period = problem["duration"] / horizon;
    problem.set_dynamics({{"position", problem["speed"]}, {"angle", spin}, {"speed", push}, {"spin", swing}}, period);
    problem.add_running_cost(1 + 1e-3 * pow(problem["force"], 2));

    stageqp::Controller controller(problem);
    controller.set_bounds("force", -20, 20).set_bounds("position", -2, 2).set_bounds("duration", 0.1, 10);
    for (const char *state : {"position", "angle", "speed", "spin"})
        controller.set_initial(state, 0).set_final(state, 0);
    controller.set_final("angle", upright).set_guess_line("angle", 0, upright).set_guess("duration", 2);
    if (controller.solve() != STAGEQP_SOLVED)
        return 1;

    for (int stage = 0; stage < horizon; stage += 10)
        std::printf("angle %6.2f  force %6.2f\n", controller.value("angle", stage), controller.value("force", stage));
    std::printf("upright after %.3f s\n", controller.value("duration"));
}
