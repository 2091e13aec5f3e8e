// Solves on the first device, and prints which that is.
#include "check.h"
#include <stageqp.hpp>

int main() {
    const stageqp::DeviceInfo first = stageqp::devices().at(0);
    CHECK(first.has_double_precision && first.memory > 0);
    stageqp::Model model(9, 1);
    model.add_term(STAGEQP_RESIDUAL, STAGEQP_EVERY, {model.variable(0) - 2.0});
    stageqp::NlpSolver solver(model, stageqp::Settings().set("device", first.option.c_str()));
    CHECK(solver.solve() == STAGEQP_SOLVED && solver.result().device_launches > 0);
    NEAR(solver.x()[7], 2);
    printf("%s %s\n", first.option.c_str(), first.name.c_str());
}
