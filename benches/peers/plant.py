"""A linear plant under MPC: the problem at each step of the closed loop, and an independent check of an answer."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import piqp
import scipy.sparse as sparse
from library import Array

# Each block of the optimal-control form with a leading axis of stages. The states' limits begin at stage 1.
Problem = dict[str, Array]

REFERENCE_TOLERANCE = 1e-9
# What an answer may miss a hard limit by, and the optimal cost, relative to their sizes.
ALLOWED_VIOLATION, ALLOWED_EXCESS = 1e-5, 2e-5


class Trajectory(NamedTuple):
    states: Array
    inputs: Array


@dataclass
class Plant:
    name: str
    horizon: int
    start: Array
    steps: int
    noise: Array
    fixed: dict[str, Array]
    varying: Callable[[int], dict[str, Array]] = field(default=lambda _: {})
    # The l1 and l2 penalties of the states' limits, if those are soft.
    soft: tuple[float, float] | None = None

    def problem(self, step: int, state: Array) -> Problem:
        given = self.fixed | self.varying(step)
        nx, nu = np.shape(given["B"])[-2:]
        rows = max(np.shape(given.get(name, np.zeros((0, 0))))[-2] for name in "CD")
        shapes = {"A": (nx, nx), "B": (nx, nu), "C": (rows, nx), "D": (rows, nu), "Q": (nx, nx), "R": (nu, nu)}
        vectors = {"offset": nx, "q": nx, "r": nu}
        vectors |= {f"{name}_{side}": size for name, size in (("x", nx), ("u", nu), ("h", rows)) for side in "lu"}
        problem = {"x0": np.array(state, float)}
        for name, shape in (shapes | {name: (size,) for name, size in vectors.items()}).items():
            default = -np.inf if name.endswith("_l") else np.inf if name.endswith("_u") else 0.0
            problem[name] = np.full((self.horizon + (name in "Qq"), *shape), given.get(name, default), float)
        return problem

    def costs(self, problem: Problem, answer: Trajectory) -> Array:
        x, u = answer
        l1, l2 = self.soft or (0, 0)
        passed = distance(x[1:], problem["x_l"], problem["x_u"])
        quadratic = [np.einsum("ki,kij,kj", v, problem[weight], v) / 2 for v, weight in ((x, "Q"), (u, "R"))]
        penalty: float = np.sum(passed * (l1 + l2 * passed / 2))
        return np.array([*quadratic, np.sum(problem["q"] * x), np.sum(problem["r"] * u), penalty])

    def is_right(self, problem: Problem, answer: Trajectory, optimum: Trajectory) -> bool:
        x, u = answer
        following, rows = (
            np.einsum("kij,kj->ki", problem[of_x], x[:-1]) + np.einsum("kij,kj->ki", problem[of_u], u)
            for of_x, of_u in (("A", "B"), ("C", "D"))
        )
        limited = {"u": u, "h": rows} | ({} if self.soft else {"x": x[1:]})
        misses = [distance(v, problem[name + "_l"], problem[name + "_u"]) for name, v in limited.items()]
        misses += [abs(x[0] - problem["x0"]), abs(following + problem["offset"] - x[1:])]
        size, least = 1 + max(abs(x).max(), abs(u).max()), self.costs(problem, optimum)
        is_feasible = all(miss.max(initial=0) <= ALLOWED_VIOLATION * size for miss in misses)
        excess = self.costs(problem, answer).sum() - least.sum()
        return bool(is_feasible and excess <= ALLOWED_EXCESS * (1 + abs(least).sum()))

    def solve_by_piqp(self, problem: Problem, tolerance: float) -> tuple[float, Trajectory] | None:
        """PIQP's own solve time and its answer. The variables are all states, all inputs, and the slacks."""
        horizon, nx, nu = problem["B"].shape
        A, B, C, D, Q, R = (sparse.block_diag(list(map(sparse.csr_array, problem[name]))) for name in "ABCDQR")
        lower, upper = problem["x_l"].flatten(), problem["x_u"].flatten()
        slacked = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))[: None if self.soft else 0]
        sizes = np.cumsum([(horizon + 1) * nx, horizon * nu, len(slacked)])
        identity, (l1, l2) = sparse.eye_array(sizes[-1], format="csr"), self.soft or (0, 0)
        x, u, slack = identity[: sizes[0]], identity[sizes[0] : sizes[1]], identity[sizes[1] :]
        P = sparse.block_diag([Q, R, l2 * sparse.eye_array(len(slacked))])
        c = np.r_[problem["q"].ravel(), problem["r"].ravel(), np.full(len(slacked), l1)]
        dynamics = sparse.vstack([x[:nx], x[nx:] - A @ x[:-nx] - B @ u], format="csc")
        rows = sparse.vstack([C @ x[:-nx] + D @ u, x[nx + slacked] + slack, x[nx + slacked] - slack], format="csr")
        free = np.full(len(slacked), np.inf)
        h_l, h_u = (
            np.r_[problem["h_l"].ravel(), lower[slacked], -free],
            np.r_[problem["h_u"].ravel(), free, upper[slacked]],
        )
        lower[slacked], upper[slacked] = -free, free
        x_l = np.r_[np.full(nx, -np.inf), lower, problem["u_l"].ravel(), np.zeros(len(slacked))]
        x_u = np.r_[np.full(nx, np.inf), upper, problem["u_u"].ravel(), free]
        solver, finite = piqp.SparseSolver(), np.isfinite(h_l) | np.isfinite(h_u)
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
        solver.settings.compute_timings = True
        P, dynamics, rows = map(sparse.csc_matrix, (sparse.triu(P), dynamics, rows[finite]))
        solver.setup(
            P, c, dynamics, np.r_[problem["x0"], problem["offset"].ravel()], rows, h_l[finite], h_u[finite], x_l, x_u
        )
        if solver.solve() != piqp.PIQP_SOLVED:
            return None
        states, inputs, _ = np.split(solver.result.x.copy(), sizes[:2])
        return solver.result.info.solve_time, Trajectory(states.reshape(-1, nx), inputs.reshape(-1, nu))

    def closed_loop(self) -> list[tuple[Problem, Trajectory]]:
        """Each step's problem and optimum. A disturbance that would leave no solution is left out."""
        state, rng, steps = self.start, np.random.default_rng(2), []
        for step in range(self.steps):
            problems = (self.problem(step, state + push) for push in (rng.normal(0, self.noise, len(state)), 0))
            problem, (_, optimum) = next((p, a) for p in problems if (a := self.solve_by_piqp(p, REFERENCE_TOLERANCE)))
            steps.append((problem, optimum))
            state = optimum.states[1]
        return steps


def distance(values: Array, lower: Array, upper: Array) -> Array:
    return abs(values - np.clip(values, lower, upper))
