"""A problem set up for StageQP, Ipopt or Fatrop."""

import ctypes as C
from time import perf_counter
from typing import Any, NamedTuple

import casadi
import numpy as np
from control_problem import Free, Point, Problem, Scalar, Vector
from library import GLOBALS, Array, Option, Result, check, doubles, lib, new_settings

COST, EQUALITY, INEQUALITY = 1, 3, 4
INTERSTAGE, TERMINAL = 3, 4
RK4, TOLERANCE, MOST_ITERATIONS = 1, 1e-8, 1000


class Answer(NamedTuple):
    solved: bool
    iterations: int
    seconds: float
    point: Point


class Expr:
    """NumPy's functions call the methods of the same name."""

    def __init__(self, model: C.c_void_p, number: int) -> None:
        self.model, self.number = model, number

    def number_of(self, value: Scalar) -> int:
        return (
            value.number if isinstance(value, Expr) else int(lib.stageqp_expr_constant(self.model, C.c_double(value)))
        )

    def apply(self, op: int, *operands: Scalar) -> "Expr":
        build = lib.stageqp_expr_unary if len(operands) == 1 else lib.stageqp_expr_binary
        return Expr(self.model, build(self.model, op, *map(self.number_of, operands)))


for code, name in enumerate(["add", "sub", "mul", "truediv", "pow"], 1):
    setattr(Expr, f"__{name}__", lambda a, b, op=code: a.apply(op, a, b))
    setattr(Expr, f"__r{name}__", lambda a, b, op=code: a.apply(op, b, a))
for code, name in enumerate(["__neg__", "sqrt", "exp", "log", "sin", "cos", "tan"], 101):
    setattr(Expr, name, lambda a, op=code: a.apply(op, a))


class StageQp:
    """A free duration is a global variable. Its time includes the evaluation of the functions."""

    def __init__(self, problem: Problem, **options: Option) -> None:
        nx, self.is_free, model, self.nlp = (
            len(problem.start),
            isinstance(problem.duration, Free),
            C.c_void_p(),
            C.c_void_p(),
        )
        check(lib.stageqp_model_new(C.byref(model), problem.horizon, nx + len(problem.inputs), int(self.is_free), 0))
        z: Vector = [Expr(model, lib.stageqp_expr_variable(model, i)) for i in range(nx + len(problem.inputs))]
        x, u = z[:nx], z[nx:]
        duration: Scalar = Expr(model, lib.stageqp_expr_global(model, 0)) if self.is_free else problem.duration

        def listed(outputs: Vector) -> tuple[int, Any]:
            return len(outputs), (C.c_int32 * len(outputs))(*map(z[0].number_of, outputs))

        period = duration / problem.horizon
        check(
            lib.stageqp_model_add_ode(
                model, RK4, problem.substeps, *listed(problem.rates(x, u)), z[0].number_of(period), None
            )
        )
        costs = [(COST, INTERSTAGE, [period * problem.running(x, u)]), (COST, TERMINAL, [problem.final(x, duration)])]
        rows = [(INEQUALITY, INTERSTAGE, problem.at_most_zero(x, u)), (EQUALITY, TERMINAL, problem.zero_at_end(x))]
        for kind, part, outputs in costs + [term for term in rows if term[2]]:
            check(lib.stageqp_model_add_term(model, kind, part, *listed(outputs), None))
        settings = new_settings({"eps_abs": TOLERANCE, "max_iter": MOST_ITERATIONS, **options})
        check(lib.stageqp_nlp_setup(C.byref(self.nlp), model, settings))
        lib.stageqp_model_free(model)
        for stage, (lower, upper) in enumerate(zip(*problem.bounds(), strict=True)):
            check(lib.stageqp_nlp_set_bounds(self.nlp, stage, doubles(lower), doubles(upper)))
        if isinstance(problem.duration, Free):
            check(
                lib.stageqp_nlp_set_bounds(
                    self.nlp, GLOBALS, doubles(problem.duration.least), doubles(problem.duration.most)
                )
            )

    def __del__(self) -> None:
        lib.stageqp_nlp_free(self.nlp)

    def solve(self, guess: Point) -> Answer:
        for stage, values in [*enumerate(guess.stages), *[(GLOBALS, guess.duration)] * self.is_free]:
            check(lib.stageqp_nlp_set_guess(self.nlp, stage, doubles(values)))
        check(lib.stageqp_nlp_reset(self.nlp))
        return self.run(guess, perf_counter())

    def solve_next(self, last: Point, state: Array) -> Answer:
        """The next step of a control loop."""
        given, started = doubles(state), perf_counter()
        check(lib.stageqp_nlp_shift(self.nlp) or lib.stageqp_nlp_set_initial_state(self.nlp, len(state), given))
        return self.run(last, started)

    def run(self, like: Point, started: float) -> Answer:
        solved = lib.stageqp_nlp_solve(self.nlp) == 1
        seconds, result = perf_counter() - started, Result.from_address(lib.stageqp_nlp_get_result(self.nlp))
        stages = np.reshape(result.x[: like.stages.size], like.stages.shape)
        return Answer(
            solved, result.iterations, seconds, Point(stages, result.x[stages.size] if self.is_free else like.duration)
        )


class Peer:
    """Ipopt or Fatrop in CasADi, whose time leaves out the evaluation of the functions.

    The layout is the one that Fatrop needs: a free duration is one more state, and bounds are constraints.
    """

    def __init__(self, problem: Problem, name: str, **own_options: Option) -> None:
        self.nx, self.free, (lower, upper) = (
            len(problem.start),
            int(isinstance(problem.duration, Free)),
            problem.bounds(),
        )
        nx, carried = self.nx, self.nx + self.free
        stages = [
            casadi.SX.sym("z", carried + len(problem.inputs) * (k < problem.horizon))
            for k in range(problem.horizon + 1)
        ]
        first, last = stages[0].elements(), stages[-1].elements()
        x, u = first[:nx], first[carried:]
        duration: Scalar = first[nx] if self.free else problem.duration
        outputs = [problem.step(x, u, duration) + first[nx:carried], problem.at_most_zero(x, u)]
        outputs += [[duration / problem.horizon * problem.running(x, u)]]
        stage_function = casadi.Function(
            "stage", [stages[0]], [casadi.vertcat(casadi.SX(0, 1), *v) for v in outputs], {"cse": True}
        )
        rows: list[tuple[Scalar, float, float]] = []
        cost = casadi.SX(problem.final(last[:nx], last[nx] if self.free else duration))
        for k, stage in enumerate(stages):
            if k < problem.horizon:
                reached, limited, stage_cost = stage_function(stage)
                rows += [(gap, 0, 0) for gap in (stages[k + 1][:carried] - reached).elements()]
                rows += [(row, -np.inf, 0) for row in limited.elements()]
                cost += stage_cost
            else:
                rows += [(row, 0, 0) for row in problem.zero_at_end(last[:nx])]
            if k == 0:
                self.initial_rows = slice(len(rows), len(rows) + nx)
            own = stage.elements()[:nx] + stage.elements()[carried:]
            rows += [row for row in zip(own, lower[k], upper[k], strict=False) if np.isfinite(row[1:]).any()]
            if k == 0 and isinstance(problem.duration, Free):
                rows.append((duration, problem.duration.least, problem.duration.most))
        g, *limits = zip(*rows, strict=True)
        self.lower, self.upper = np.array(limits, float)
        own_options |= {"print_level": 0, "tol": TOLERANCE, "max_iter": MOST_ITERATIONS}
        options: dict[str, Any] = {"print_time": False, "record_time": True, "show_eval_warnings": False}
        if name == "fatrop":
            options |= {
                "structure_detection": "auto",
                "equality": (self.lower == self.upper).tolist(),
                name: own_options,
            }
        else:
            options |= {"detect_simple_bounds": True, name: own_options | {"sb": "yes"}}
        self.solver = casadi.nlpsol(
            name, name, {"x": casadi.vertcat(*stages), "f": cost, "g": casadi.vertcat(*g)}, options
        )

    def solve(self, guess: Point) -> Answer:
        stages = np.insert(guess.stages, [self.nx] * self.free, guess.duration, axis=1).copy(order="C")
        used = stages.reshape(-1)[: self.solver.size1_in("x0")]
        used[:] = self.solver(x0=used, lbg=self.lower, ubg=self.upper)["x"].full().ravel()
        stats = self.solver.stats()
        evaluating = sum(seconds for name, seconds in stats.items() if name.startswith("t_wall_nlp"))
        iterations = stats["fatrop"]["iterations_count"] if "fatrop" in stats else stats["iter_count"]
        point = Point(
            np.delete(stages, [self.nx] * self.free, axis=1), stages[0, self.nx] if self.free else guess.duration
        )
        return Answer(stats["success"], iterations, stats["t_wall_total"] - evaluating, point)

    def solve_next(self, last: Point, state: Array) -> Answer:
        self.lower[self.initial_rows] = self.upper[self.initial_rows] = state
        stages = np.r_[last.stages[1:], last.stages[-1:]]
        stages[-2:, self.nx :], stages[0, : self.nx] = last.stages[-2, self.nx :], state
        return self.solve(Point(stages, last.duration))
