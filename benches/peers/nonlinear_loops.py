"""Nonlinear MPC in closed loop, each step solved to the end from the shifted solution of the last."""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from control_problem import Problem, squares, up_to
from library import Array
from nonlinear_solvers import Peer, StageQp
from processes import stirred_tank_cost, stirred_tank_rates
from report import Table
from robots import cart_pole_rates, outside, quadrotor_rates

STEPS, TURNS = 60, 3
# Every state gets noise of this share of its range over the first plan, and at one step a kick of the second.
NOISE, KICK, KICK_STEP = 1e-3, 0.03, 30
# Fatrop's better time counts: from the shifted point as it is, or with a barrier that starts near its end.
WARM_BARRIER = {"mu_init": 1e-4, "bound_push": 1e-5, "bound_frac": 1e-5}


def cart_pole() -> Problem:
    return Problem(
        "cart pole",
        40,
        2,
        cart_pole_rates,
        [-1.5, 2.6, 0, 0],
        None,
        up_to(15),
        {0: (-2.5, 2.5)},
        running=lambda x, u: squares(2 * x[0], 4 * (x[1] - np.pi), 0.5 * x[2], 0.3 * x[3], 0.1 * u[0]),
        final=lambda x, _: 5 * squares(x[0], x[1] - np.pi, x[2], x[3]),
    )


def stirred_tank() -> Problem:
    return Problem(
        "stirred tank",
        30,
        1 / 6,
        stirred_tank_rates,
        [1, 0.5, 100, 100],
        None,
        [(3, 35), (-9000, 0)],
        running=lambda x, u: squares(*stirred_tank_cost(x, u)),
        substeps=2,
    )


def quadrotor() -> Problem:
    return Problem(
        "quadrotor",
        25,
        1.25,
        quadrotor_rates,
        [-3, -2.5, -1] + [0] * 9,
        None,
        [(0.1, 5)] * 4,
        {6: (-0.7, 0.7), 7: (-0.7, 0.7)},
        running=lambda x, u: 4 * squares(*x[:3])
        + squares(*x[3:9])
        + 0.1 * squares(*x[9:], *(thrust - 2.04 for thrust in u)),
        at_most_zero=lambda x, u: outside(x, (-1.7, -1, 0.6)),
        guess=lambda _: [-3, -2.5, -1] + [0] * 9 + [2.04] * 4,
    )


def run(problem: Problem, solver: StageQp | Peer, states: list[Array]) -> tuple[Array, Array]:
    """The warm steps' microseconds and costs. The first solver to run fills in the states that all meet."""
    answer, rng, nx, found = solver.solve(problem.first_point(0)), np.random.default_rng(4), len(problem.start), []
    sizes = np.ptp(answer.point.stages[:, :nx], axis=0)
    for step in range(STEPS):
        if step == len(states):
            states.append(answer.point.stages[1, :nx] + sizes * rng.normal(0, KICK if step == KICK_STEP else NOISE, nx))
        answer = solver.solve_next(answer.point, states[step])
        found.append((1e6 * answer.seconds if answer.solved else np.inf, problem.cost_and_violation(answer.point)[0]))
    microseconds, costs = np.transpose(found)
    return microseconds, costs


def closed_loops() -> Table:
    table = Table("Warm steps of nonlinear MPC", "µs")
    makers: list[Callable[[Problem], StageQp | Peer]] = [StageQp, partial(Peer, name="fatrop")]
    makers.append(lambda problem: Peer(problem, "fatrop", **WARM_BARRIER))
    for problem in (cart_pole(), stirred_tank(), quadrotor()):
        states: list[Array] = []
        turns = np.array([[run(problem, make(problem), states) for make in makers] for _ in range(TURNS)])
        (ours, *theirs), costs = turns[:, :, 0].min(axis=0), turns[0, :, 1]
        if (costs[0] > costs[1] + 1e-4 * (1 + abs(costs[1]))).any():
            sys.exit(f"{problem.name}: a step costs more than Fatrop's")
        summaries: dict[str, Callable[[Array], float]] = {"mean": np.mean, "slowest": np.max}
        for name, of_steps in summaries.items():
            table.rows[f"{problem.name}, {name}"] = {"StageQP": of_steps(ours), "Fatrop": min(map(of_steps, theirs))}
    return table
