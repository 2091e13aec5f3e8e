"""A problem set up for StageQP, Ipopt or Fatrop. Calling a solver solves it cold."""

import ctypes as C
from collections.abc import Callable
from typing import Any, NamedTuple

import casadi
import numpy as np
from library import ALL_STAGES, GLOBALS, Option, Result, check, doubles, lib, new_settings
from nonlinear_problems import Problem, Vector

COST, EQUALITY, INEQUALITY = 1, 3, 4
INITIAL, INTERSTAGE, TERMINAL = 1, 3, 4
RK4, TOLERANCE, SHORTEST = 1, 1e-8, 0.1


class Answer(NamedTuple):
    solved: bool
    objective: float
    iterations: int
    seconds: float


Solver = Callable[[], Answer]


class Expr:
    def __init__(self, model: C.c_void_p, number: int) -> None:
        self.model, self.number = model, number

    def apply(self, op: int, *operands: "Expr | float") -> "Expr":
        constant = lib.stageqp_expr_constant
        numbers = [v.number if isinstance(v, Expr) else constant(self.model, C.c_double(v)) for v in operands]
        build = lib.stageqp_expr_unary if len(operands) == 1 else lib.stageqp_expr_binary
        return Expr(self.model, build(self.model, op, *numbers))

    def __neg__(self) -> "Expr":
        return self.apply(101, self)

    def sin(self) -> "Expr":
        return self.apply(105, self)

    def cos(self) -> "Expr":
        return self.apply(106, self)


for code, name in enumerate(["add", "sub", "mul", "truediv"], 1):
    setattr(Expr, f"__{name}__", lambda a, b, op=code: a.apply(op, a, b))
    setattr(Expr, f"__r{name}__", lambda a, b, op=code: a.apply(op, b, a))


def stageqp(problem: Problem, **options: Option) -> Solver:
    """The free final time, or the state that a periodic orbit returns to, are global variables."""
    nz, nx, N = len(problem.lower), problem.states, problem.horizon
    ng = nx if problem.periodic else int(problem.duration is None)
    model, nlp = C.c_void_p(), C.c_void_p()
    check(lib.stageqp_model_new(C.byref(model), N, nz, ng, 0))
    z: Vector = [Expr(model, lib.stageqp_expr_variable(model, i)) for i in range(nz)]
    g: Vector = [Expr(model, lib.stageqp_expr_global(model, i)) for i in range(ng)]
    dt = (g[0] if problem.duration is None else 0 * z[0] + problem.duration) / N

    def listed(outputs: Vector) -> tuple[int, Any]:
        return len(outputs), (C.c_int32 * len(outputs))(*[output.number for output in outputs])

    check(lib.stageqp_model_add_ode(model, RK4, 1, *listed(problem.rates(Expr, z)), dt.number, None))
    terms = [(COST, INTERSTAGE, [dt * (problem.running_cost(Expr, z)[0] + float(problem.duration is None))])]
    if problem.at_most_zero:
        terms += [(INEQUALITY, INTERSTAGE, problem.at_most_zero(Expr, z))]
    if problem.periodic:
        terms += [(EQUALITY, part, [z[i] - g[i] for i in range(nx)]) for part in (INITIAL, TERMINAL)]
    for kind, part, outputs in terms:
        check(lib.stageqp_model_add_term(model, kind, part, *listed(outputs), None))
    check(lib.stageqp_nlp_setup(C.byref(nlp), model, new_settings({"eps_abs": TOLERANCE, "warm_start": 0, **options})))
    lib.stageqp_model_free(model)

    check(lib.stageqp_nlp_set_bounds(nlp, ALL_STAGES, doubles(problem.lower), doubles(problem.upper)))
    for stage in range(N + 1):
        check(lib.stageqp_nlp_set_bounds(nlp, stage, *map(doubles, problem.bounds(stage))))
        check(lib.stageqp_nlp_set_guess(nlp, stage, doubles(problem.guess(stage / N))))
    if ng:
        check(
            lib.stageqp_nlp_set_guess(
                nlp, GLOBALS, doubles(problem.guess(0) if problem.periodic else [problem.time_guess])
            )
        )
    if problem.duration is None:
        check(lib.stageqp_nlp_set_bounds(nlp, GLOBALS, doubles([SHORTEST]), None))

    def solve() -> Answer:
        solved = lib.stageqp_nlp_solve(nlp) == 1
        result = Result.from_address(lib.stageqp_nlp_get_result(nlp))
        return Answer(solved, result.objective, result.iterations, result.solve_time)

    return solve


def runge_kutta(problem: Problem, x: Any, u: Any, dt: Any) -> Any:
    def rates(x: Any) -> Any:
        return casadi.vertcat(*problem.rates(casadi, casadi.vertsplit(x) + casadi.vertsplit(u)))

    k1 = rates(x)
    k2 = rates(x + dt / 2 * k1)
    k3 = rates(x + dt / 2 * k2)
    return x + dt / 6 * (k1 + 2 * (k2 + k3) + rates(x + dt * k3))


def peer(problem: Problem, name: str, compiled: bool) -> Solver:
    """Laid out as Fatrop needs it: a free final time is one more state, and fixed states are constraints."""
    nz, nx, N, free = len(problem.lower), problem.states, problem.horizon, int(problem.duration is None)
    x, u = casadi.SX.sym("x", nx + free), casadi.SX.sym("u", nz - nx)
    z, dt = (
        casadi.vertsplit(x[:nx]) + casadi.vertsplit(u),
        (x[nx] if problem.duration is None else problem.duration) / N,
    )
    inside = casadi.vertcat(*problem.at_most_zero(casadi, z)) if problem.at_most_zero else casadi.SX(0, 1)
    moved = casadi.vertcat(runge_kutta(problem, x[:nx], u, dt), x[nx:] if free else casadi.SX(0, 1))
    step = casadi.Function(
        "step", [x, u], [moved, dt * (problem.running_cost(casadi, z)[0] + free), inside], {"cse": True}
    )

    xs = [casadi.SX.sym("x", nx + free) for _ in range(N + 1)]
    variables, guess, rows, cost = [], [], [], 0
    for k, state in enumerate(xs):
        at, control = problem.guess(k / N), casadi.SX.sym("u", (nz - nx) * (k < N))
        variables += [state, control]
        guess += at[:nx] + [problem.time_guess] * free + at[nx:] * (k < N)
        if k < N:
            reached, stage_cost, limited = step(state, control)
            cost += stage_cost
            rows += [(gap, 0.0, 0.0) for gap in casadi.vertsplit(xs[k + 1] - reached)]
            rows += [(limited[i], -np.inf, 0.0) for i in range(limited.numel())]
        own = casadi.vertsplit(state[:nx]) + [control[i] for i in range(control.numel())]
        rows += [row for row in zip(own, *problem.bounds(k), strict=False) if np.isfinite(row[1:]).any()]
        rows += [(state[nx], SHORTEST, np.inf)] if free and k == 0 else []
    if problem.periodic:
        rows += [(xs[N][i] - xs[0][i], 0.0, 0.0) for i in range(nx)]

    g, lower, upper = zip(*rows, strict=True)
    options: dict[str, Any] = {"print_time": False, "record_time": True, name: {"print_level": 0, "tol": TOLERANCE}}
    if name == "fatrop":
        options |= {"structure_detection": "auto", "equality": [a == b for a, b in zip(lower, upper, strict=True)]}
    else:
        options[name]["sb"] = "yes"
        options["detect_simple_bounds"] = True
    if compiled:
        options |= {
            "jit": True,
            "jit_cleanup": False,
            "compiler": "shell",
            "jit_options": {"cleanup": False, "flags": ["-O1", "-march=native"]},
        }
    solver = casadi.nlpsol(name, name, {"x": casadi.vertcat(*variables), "f": cost, "g": casadi.vertcat(*g)}, options)

    def solve() -> Answer:
        objective, stats = float(solver(x0=guess, lbg=lower, ubg=upper)["f"]), solver.stats()
        own = stats.get("fatrop", {})
        return Answer(
            stats["success"],
            objective,
            own.get("iterations_count", stats["iter_count"]),
            own.get("time_total", stats["t_wall_total"]),
        )

    return solve
