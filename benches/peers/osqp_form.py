"""The plants as OSQP's users write them, beside OSQP itself and our own stage-wise form."""

import ctypes as C
import os
from typing import Any, NamedTuple

import numpy as np
import osqp
import scipy.sparse as sparse
from batch import Batch
from controllers import TOLERANCE, StageQp, Step
from library import Array, doubles
from mpc_races import TURNS, microseconds
from plant import Plant, Problem, Trajectory
from plants import PLANTS
from report import Table

drop_in = C.CDLL(os.environ["PEERS"] + "/osqp_drop_in.so")
drop_in.OSQPSettings_new.restype = drop_in.OSQPCscMatrix_new.restype = C.c_void_p
# The places of some fields, in words of eight bytes: in OSQPSettings, in OSQPSolver and in OSQPInfo.
VERBOSE, EPS_ABS, EPS_REL, SOLUTION, INFO, STATUS = 3, 21, 22, 1, 2, 4
INFINITY = 1e30


class Qp(NamedTuple):
    P: Any
    q: Array
    A: Any
    lower: Array
    upper: Array


def write_out(plant: Plant, problem: Problem, patterns: Problem) -> Qp:
    """The variables are the states, the inputs and the slacks; the rows the dynamics, the limits and the identity."""
    horizon, nx, nu = problem["B"].shape
    lower, upper = problem["x_l"].flatten(), problem["x_u"].flatten()
    slacked = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))[: None if plant.soft else 0]
    sizes, free = np.cumsum([(horizon + 1) * nx, horizon * nu, len(slacked)]), np.full(len(slacked), np.inf)
    identity, (l1, l2) = sparse.eye_array(sizes[-1], format="csr"), plant.soft or (0, 0)
    x, u, slack = identity[: sizes[0]], identity[sizes[0] : sizes[1]], identity[sizes[1] :]

    def assemble(blocks: Problem) -> Any:
        A, B, C, D = (sparse.block_diag(list(map(sparse.csr_array, blocks[name]))) for name in "ABCD")
        dynamics = [-x[:nx], A @ x[:-nx] + B @ u - x[nx:]]
        limits = [C @ x[:-nx] + D @ u, x[nx + slacked] + slack, x[nx + slacked] - slack]
        return sparse.vstack([*dynamics, *limits, identity], format="csc")

    rows = sparse.csc_matrix(assemble(patterns)).sorted_indices()
    rows.data = np.asarray(assemble(problem)[rows.tocoo().coords]).ravel()
    weights = [*map(sparse.csr_array, [*problem["Q"], *problem["R"]]), l2 * sparse.eye_array(len(slacked))]
    given, of_slacked = -np.r_[problem["x0"], problem["offset"].ravel()], (lower[slacked], upper[slacked])
    lower[slacked], upper[slacked], open_ends = -free, free, np.full(nx, np.inf)
    least = np.r_[
        given,
        problem["h_l"].ravel(),
        of_slacked[0],
        -free,
        -open_ends,
        lower,
        problem["u_l"].ravel(),
        np.zeros(len(free)),
    ]
    most = np.r_[given, problem["h_u"].ravel(), free, of_slacked[1], open_ends, upper, problem["u_u"].ravel(), free]
    q = np.r_[problem["q"].ravel(), problem["r"].ravel(), np.full(len(slacked), l1)]
    P = sparse.csc_matrix(sparse.triu(sparse.block_diag(weights)))
    return Qp(P, q, rows, least.clip(-INFINITY), most.clip(None, INFINITY))


def words(address: int | None, kind: Any, count: int) -> Any:
    return np.ctypeslib.as_array(C.cast(address or 0, C.POINTER(kind)), (count,))


class DropIn:
    """StageQP behind osqp.h, at the tolerance of the other comparisons. Nothing tells it to shift."""

    def __init__(self, qps: list[Qp]) -> None:
        self.qps, self.last, self.handle, kept = iter(qps), qps[0], C.c_void_p(), list[Array]()

        def matrix(given: Any) -> C.c_void_p:
            kept.extend([given.data, given.indices.astype(np.int64), given.indptr.astype(np.int64)])
            arrays = (array.ctypes.data_as(C.c_void_p) for array in kept[-3:])
            return C.c_void_p(drop_in.OSQPCscMatrix_new(*map(C.c_int64, (*given.shape, given.nnz)), *arrays))

        settings, (P, q, A, lower, upper) = drop_in.OSQPSettings_new(), self.last
        words(settings, C.c_double, EPS_REL + 1)[[VERBOSE, EPS_ABS, EPS_REL]] = 0, TOLERANCE, TOLERANCE
        data = matrix(P), doubles(q), matrix(A), doubles(lower), doubles(upper), *map(C.c_int64, A.shape)
        assert drop_in.osqp_setup(C.byref(self.handle), *data, C.c_void_p(settings)) == 0

    def __del__(self) -> None:
        drop_in.osqp_cleanup(self.handle)

    def __call__(self, problem: Problem) -> Step:
        qp, batch, (horizon, nx, nu) = next(self.qps), Batch(), problem["B"].shape
        q = 0 if np.array_equal(qp.q, self.last.q) else qp.q
        batch.add(drop_in.osqp_update_data_vec, self.handle, q, qp.lower, qp.upper)
        if not np.array_equal(qp.A.data, self.last.A.data):
            batch.add(drop_in.osqp_update_data_mat, self.handle, 0, 0, 0, qp.A.data, 0, 0)
        batch.add(drop_in.osqp_solve, self.handle)
        seconds, self.last = batch.run(), qp
        fields = words(self.handle.value, C.c_int64, INFO + 1).tolist()
        x = words(int(words(fields[SOLUTION], C.c_int64, 1)[0]), C.c_double, len(qp.q)).copy()
        states, inputs, _ = np.split(x, np.cumsum([(horizon + 1) * nx, horizon * nu]))
        is_solved = words(fields[INFO], C.c_int64, STATUS + 1)[STATUS] == 1
        return (seconds, Trajectory(states.reshape(-1, nx), inputs.reshape(-1, nu))) if is_solved else None


def osqp_microseconds(qps: list[Qp]) -> Array:
    """By its own clock and at its defaults. Its answers are not checked, and a step at its limit counts as it is."""
    solver, times = osqp.OSQP(), []
    solver.setup(*(data.copy() for data in qps[0]), verbose=False)
    for last, qp in zip([qps[0], *qps], qps, strict=False):
        new = {"q": qp.q} if not np.array_equal(qp.q, last.q) else {}
        new |= {"Ax": qp.A.data} if not np.array_equal(qp.A.data, last.A.data) else {}
        solver.update(l=qp.lower, u=qp.upper, **new)
        info = solver.solve(raise_error=False).info
        times.append(1e6 * (info.update_time + info.solve_time))
    return np.array(times)


def step_times(plant: Plant, steps: list[tuple[Problem, Trajectory]]) -> Array:
    """Those of the drop-in, the stage-wise form and OSQP."""
    patterns = {name: 1.0 * np.any([problem[name] != 0 for problem, _ in steps], axis=0) for name in "ABCD"}
    qps = [write_out(plant, problem, patterns) for problem, _ in steps]

    def turn() -> list[Array]:
        ours = [microseconds(make, plant, steps) for make in (lambda *_: DropIn(qps), StageQp)]
        return [*ours, osqp_microseconds(qps)]

    return np.min([turn() for _ in range(TURNS)], axis=0)


def closed_loops() -> Table:
    table = Table("Closed-loop MPC in OSQP's form", "µs")
    for plant in (build() for build in PLANTS):
        times = step_times(plant, plant.closed_loop())
        for label, figures in (("mean", times.mean(axis=1)), ("slowest", times.max(axis=1))):
            names = ("StageQP as OSQP", "StageQP by stages", "OSQP")
            table.rows[f"{plant.name}, {label}"] = dict(zip(names, figures, strict=True))
    return table
