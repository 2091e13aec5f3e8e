"""Ipopt's optimum of the rocket with two phases in tests/suite/dynamics.rs."""

import casadi
import numpy as np
from control_problem import Scalar

BURN_STEPS, COAST_STEPS = 20, 15


def solve_by_ipopt() -> list[float]:
    """The objective, and the durations of the burn and the coast."""
    problem = casadi.Opti()
    burning, thrusts, durations = problem.variable(3, BURN_STEPS + 1), problem.variable(BURN_STEPS), problem.variable(2)
    coasting, inner = problem.variable(2, COAST_STEPS + 1), problem.variable(2, COAST_STEPS)

    def burn_rates(x: Scalar, thrust: Scalar) -> Scalar:
        return casadi.vertcat(x[1], (thrust - 0.2 * x[1] ** 2) / x[2] - 1, -0.5 * thrust)

    def coast_rates(x: Scalar) -> Scalar:
        return casadi.vertcat(x[1], -0.1 * x[1] ** 2 - 1)

    h = durations[0] / BURN_STEPS
    for k in range(BURN_STEPS):
        slopes = [burn_rates(burning[:, k], thrusts[k])]
        for share in (0.5, 0.5, 1):
            slopes.append(burn_rates(burning[:, k] + share * h * slopes[-1], thrusts[k]))
        problem.subject_to(burning[:, k + 1] == burning[:, k] + h / 6 * (sum(slopes) + slopes[1] + slopes[2]))
    problem.subject_to(coasting[:, 0] == burning[:2, -1] + casadi.vertcat(0, 0.1 / burning[2, -1]))
    for k in range(COAST_STEPS):
        # Radau IIA with two points, by its Butcher tableau.
        first, last = (durations[1] / COAST_STEPS * coast_rates(x) for x in (inner[:, k], coasting[:, k + 1]))
        problem.subject_to(inner[:, k] == coasting[:, k] + (5 * first - last) / 12)
        problem.subject_to(coasting[:, k + 1] == coasting[:, k] + (3 * first + last) / 4)
    problem.subject_to([burning[:, 0] == [0, 0, 1], burning[2, :] >= 0.5])
    problem.subject_to([problem.bounded(0, thrusts, 3), problem.bounded(0.05, durations, 3)])
    problem.minimize(0.01 * h * casadi.sumsqr(thrusts) - coasting[0, -1])
    for variable, guess in ((burning, 0.8), (thrusts, 2), (durations, 0.5)):
        problem.set_initial(variable, np.full(variable.shape, guess))
    problem.solver(
        "ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    )
    solution = problem.solve()
    return [solution.value(problem.f), *solution.value(durations)]


if __name__ == "__main__":
    print(", ".join(f"{figure:.8f}" for figure in solve_by_ipopt()))
