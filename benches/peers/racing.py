"""The problem of c_examples/racing.cpp with hard limits, and tables that each solver reads as the same spline."""

import ctypes as C

import casadi
import numpy as np
from control_problem import Problem, Scalar, Vector, squares
from library import Array, NlpResult, check, doubles, lib
from nonlinear_races import attempt
from nonlinear_solvers import Expr, Peer, StageQp
from report import Table
from scipy.interpolate import make_interp_spline

MASS, INERTIA, FRONT, REAR, GRAVITY = 1200, 1800, 1.3, 1.4, 9.81
LEAST_SPEED, TOP_SPEED, BRAKING, DRIVE, CORNERING, MOST_SLIP, MOST_OFFSET = 5, 45, 7, 4, 8.5, 0.11, 5.7
HORIZON, SUBSTEPS, PERIOD, STATION_SPACING = 40, 3, 0.1, 4
CUBIC, TURNS, SOLVER_ALONE = 2, 2, "StageQP without evaluations"


class Axis(C.Structure):
    _fields_ = [("count", C.c_int32), ("knots", C.c_void_p), ("periodic", C.c_int32)]


class Spline:
    """A natural cubic spline that goes on in a straight line, of numbers or of either solver's expressions."""

    def __init__(self, knots: Array, values: Array) -> None:
        self.knots, self.values = knots, values
        self.curve = make_interp_spline(knots, values, bc_type="natural")
        self.peer = casadi.Function.bspline("spline", [self.curve.t], self.curve.c, [3], 1, {"never_inline": True})
        self.tables: list[tuple[C.c_void_p, C.c_int32]] = []

    def number_in(self, model: C.c_void_p) -> C.c_int32:
        if not self.tables or self.tables[-1][0] is not model:
            axis, table = Axis(len(self.knots), self.knots.ctypes.data, 0), C.c_int32()
            check(lib.stageqp_model_add_table(model, CUBIC, 1, C.byref(axis), doubles(self.values), C.byref(table)))
            self.tables.append((model, table))
        return self.tables[-1][1]

    def __call__(self, at: Scalar) -> Scalar:
        if isinstance(at, Expr):
            argument = C.byref(C.c_int32(at.number))
            return Expr(at.model, lib.stageqp_expr_look_up(at.model, self.number_in(at.model), 1, argument))
        first, last = self.knots[[0, -1]]
        inside = np.fmin(np.fmax(at, first), last)
        beyond = np.fmin(at - first, 0) * float(self.curve(first, 1)) + np.fmax(at - last, 0) * float(
            self.curve(last, 1)
        )
        return (self.peer if isinstance(at, casadi.SX) else self.curve)(inside) + beyond


def made_up_track() -> tuple[Spline, Spline]:
    """The curvature by progress, and the speed from which gentle braking makes every bend that follows."""
    angles = np.linspace(0, 2 * np.pi, 6001)
    radii = 200 + 60 * np.sin(3 * angles) + 25 * np.cos(5 * angles + 1) + 10 * np.sin(9 * angles)
    steps = np.diff(radii * (1.5 * np.cos(angles) + 1j * np.sin(angles)))
    along, progress = np.cumsum(abs(steps)), np.arange(0, abs(steps).sum(), STATION_SPACING)
    curvature = np.gradient(np.interp(progress, along, np.unwrap(np.angle(steps))), STATION_SPACING)
    speed = np.sqrt(0.8 * CORNERING / (abs(curvature) + 1e-9)).clip(LEAST_SPEED + 1, TOP_SPEED)
    for k in reversed(range(len(speed) - 1)):
        speed[k] = min(speed[k], np.sqrt(speed[k + 1] ** 2 + BRAKING * STATION_SPACING))
    return Spline(progress, curvature), Spline(progress, speed)


def slip_angles(x: Vector) -> Vector:
    forward, sideways, yaw_rate, steering = x[3:]
    return [steering - (sideways + FRONT * yaw_rate) / forward, (REAR * yaw_rate - sideways) / forward]


def racing(start: float) -> Problem:
    """The plan from `start` metres along the track, guessed as a steady run along the centre line."""
    (curvature, safe_speed), steps = made_up_track(), np.arange(-10.0, 11)
    slips = 0.01 * steps + 4e-4 * steps**3
    grip = Spline(slips, np.sin(1.45 * np.arctan(9 * slips)))
    speed = 0.7 * float(safe_speed(start)) + 0.3 * LEAST_SPEED

    def rates(x: Vector, u: Vector) -> Vector:
        progress, offset, heading, forward, sideways, yaw_rate, steering = x
        (front_slip, rear_slip), load, bend = slip_angles(x), MASS * GRAVITY / (FRONT + REAR), curvature(progress)
        front, rear = load * REAR * grip(front_slip), load * FRONT * grip(rear_slip)
        along = (forward * np.cos(heading) - sideways * np.sin(heading)) / (1 - offset * bend)
        return [
            along,
            forward * np.sin(heading) + sideways * np.cos(heading),
            yaw_rate - bend * along,
            u[0] - front * np.sin(steering) / MASS + sideways * yaw_rate,
            (front * np.cos(steering) + rear) / MASS - forward * yaw_rate,
            (FRONT * front * np.cos(steering) - REAR * rear) / INERTIA,
            u[1],
        ]

    def limits(x: Vector, u: Vector) -> Vector:
        friction = squares(u[0] / BRAKING, GRAVITY / CORNERING * grip(slip_angles(x)[1])) - 1
        return [friction, *(sign * slip - MOST_SLIP for slip in slip_angles(x) for sign in (1, -1))]

    def running(x: Vector, u: Vector) -> Scalar:
        return squares(0.03 * u[0], 1.5 * u[1], 0.03 * x[1], *(4 * slip for slip in slip_angles(x))) / (2 * PERIOD)

    return Problem(
        f"from {start:.0f} m",
        HORIZON,
        HORIZON * PERIOD,
        rates,
        [start, 0, 0, speed, 0, 0, 0],
        None,
        [(-BRAKING, DRIVE), (-0.6, 0.6)],
        {1: (-MOST_OFFSET, MOST_OFFSET), 3: (LEAST_SPEED, TOP_SPEED)},
        running,
        final=lambda x, _: start - x[0] + squares(0.5 * x[1], 10 * x[2], 0.3 * (x[3] - safe_speed(x[0]))) / 2,
        at_most_zero=limits,
        guess=lambda share: [start + share * speed * HORIZON * PERIOD, 0, 0, speed, 0, 0, 0, 0, 0],
        substeps=SUBSTEPS,
    )


def cold_solves() -> Table:
    """The peers' times leave out the evaluation of the functions, so ours are given with it and without."""
    table = Table("Cold solves of the racing problem", "ms")
    for start in range(20, 1700, 210):
        problem, row = racing(start), dict[str, float]()
        ours, peers = StageQp(problem), {name: Peer(problem, name.lower()) for name in ("Ipopt", "Fatrop")}
        solvers: dict[str, StageQp | Peer] = {"StageQP": ours, **peers}
        for _ in range(TURNS):
            attempts = {name: attempt(solver, problem, 0) for name, solver in solvers.items()}
            best = min(made.cost for made in attempts.values())
            times = {name: made.milliseconds for name, made in attempts.items() if made.cost <= best + 1e-4 * abs(best)}
            result = NlpResult.from_address(lib.stageqp_nlp_get_result(ours.nlp))
            times[SOLVER_ALONE] = times.get("StageQP", np.inf) * (1 - result.derivative_time / result.solve_time)
            row = {name: min(times.get(name, np.inf), row.get(name, np.inf)) for name in [*solvers, SOLVER_ALONE]}
        table.rows[problem.name] = row
    return table
