"""Dense QPs beside DAQP, with a new solver in each step and with one that is kept."""

import ctypes as C
import time
from collections.abc import Callable, Iterator
from typing import Any

import daqp
import numpy as np
from batch import Batch
from dense_problems import FAMILIES, Array, Step
from library import Result, lib
from report import Table

TURNS = 5
SOLVED = 1
# An answer is right within this share of the best cost, and this violation.
ALLOWED = 1e-5
DAQP_INFINITY = 1e30
DAQP_EQUALITY = 5
MATRICES_AND_VECTORS = ["P", "c", "A", "b", "G", "h_l", "h_u", "x_l", "x_u"]

Timed = Iterator[tuple[float, Array]]


class DenseData(C.Structure):
    _fields_ = [
        *[(name, C.c_int32) for name in ("n", "p", "m", "order")],
        *[(name, C.c_void_p) for name in MATRICES_AND_VECTORS],
    ]


def stageqp(steps: list[Step], is_kept: bool) -> Timed:
    """A new solver's time includes freeing the last."""
    solver = C.c_void_p()
    for step in steps:
        arrays = [step[name].ctypes.data for name in MATRICES_AND_VECTORS]
        data = DenseData(len(step["c"]), len(step["b"]), len(step["G"]), 0, *arrays)
        calls = Batch()
        if is_kept and solver:
            calls.add(lib.stageqp_update_dense, solver, C.addressof(data))
        else:
            calls.add(lib.stageqp_free, solver.value or 0)
            calls.add(lib.stageqp_setup_dense, C.addressof(solver), C.addressof(data), 0)
        seconds = calls.run()
        calls = Batch()
        calls.add(lib.stageqp_solve, solver)
        seconds += calls.run()
        result = Result.from_address(lib.stageqp_get_result(solver))
        yield seconds, np.array(result.x[: data.n]) if result.status == SOLVED else None
    lib.stageqp_free(solver)


def seconds_of(call: Callable[..., Any], *arguments: Any) -> float:
    started = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - started


def idle_update() -> float:
    """The seconds of DAQP's update of one variable, which are nearly all Python's."""
    tiny = (np.ones((1, 1)), np.ones(1), np.ones((1, 1)), np.ones(1), -np.ones(1))
    model = daqp.Model()
    model.setup(*tiny)
    return min(seconds_of(model.update, *tiny) for _ in range(50))


def by_daqp(steps: list[Step], is_kept: bool) -> Timed:
    """By its own timers. An update has none, so its time includes that of an `idle_update`."""
    model = daqp.Model()
    held = []
    for number, step in enumerate(steps):
        bounds = slice(None) if np.isfinite([step["x_l"], step["x_u"]]).any() else slice(0)
        lower, upper = (
            np.r_[step[f"x_{side}"][bounds], step["b"], step[f"h_{side}"]].clip(-DAQP_INFINITY, DAQP_INFINITY)
            for side in "lu"
        )
        # DAQP keeps pointers to these.
        rows = np.vstack([step["A"], step["G"]])
        held.append(
            (step["P"].copy(), step["c"].copy(), rows if len(rows) or not (is_kept and number) else None, upper, lower)
        )
        if is_kept and number > 0:
            seconds = seconds_of(model.update, *held[-1])
        else:
            model = daqp.Model()
            seconds = model.setup(*held[-1], np.where(lower == upper, DAQP_EQUALITY, 0).astype(np.intc))[1]
        x, _, flag, info = model.solve()
        yield seconds + info["solve_time"], np.array(x) if flag > 0 else None


def cost_if_feasible(step: Step, x: Array) -> float:
    if x is None:
        return np.inf
    rows = step["G"] @ x
    misses = [abs(step["A"] @ x - step["b"]), step["h_l"] - rows, rows - step["h_u"], step["x_l"] - x, x - step["x_u"]]
    return float(x @ step["P"] @ x / 2 + step["c"] @ x) if np.concatenate(misses).max() <= ALLOWED else np.inf


def mean_steps(steps: list[Step], is_kept: bool) -> dict[str, float]:
    """In microseconds, without the first step. A solver with a wrong answer has failed."""
    solvers = {"StageQP": stageqp, "DAQP": by_daqp}
    turns, idle = [], []
    for _ in range(TURNS):
        turns.append([list(solver(steps, is_kept)) for solver in solvers.values()])
        idle.append(idle_update())
    seconds = np.min([[[taken for taken, _ in run] for run in turn] for turn in turns], axis=0)
    # Were each turn's own taken off, the best turn would be the one in which that had been disturbed most.
    seconds[list(solvers).index("DAQP")] -= min(idle) if is_kept else 0
    costs = np.array([[cost_if_feasible(step, x) for step, (_, x) in zip(steps, run, strict=True)] for run in turns[0]])
    best = costs.min(axis=0)
    is_right = (costs <= best + ALLOWED * (1 + abs(best))).all(axis=1) & np.isfinite(best).all()
    return dict(zip(solvers, np.where(is_right, 1e6 * seconds[:, 1:].mean(axis=1), np.inf).tolist(), strict=True))


def small_problems() -> Table:
    table = Table("Dense QPs with new matrices in each step", "mean step in µs")
    for name, family in FAMILIES.items():
        steps = list(family())
        for kind in ("new", "kept"):
            table.rows[f"{name}, n = {len(steps[0]['c'])}, {kind}"] = mean_steps(steps, kind == "kept")
    return table
