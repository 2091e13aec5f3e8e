"""Each QP solver behind one call, which takes the initial state. A time covers the update and the solve."""

import ctypes as C
from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import clarabel as clarabel_module
import numpy as np
import osqp as osqp_module
import piqp as piqp_module
import qpalm as qpalm_module
import scipy.sparse as sparse
from hpipm import SPEED, Arena
from library import Array, Option, Result, check, doubles, lib, new_settings
from qp_problems import INPUT_LIMIT, STATE_LIMIT, Qp

TOLERANCE = 1e-6


class Answer(NamedTuple):
    solved: bool
    seconds: float
    x: Array
    # StageQP's y, z and z_box.
    multipliers: tuple[Array, ...] = ()


Solver = Callable[[Array], Answer]


class Csc(C.Structure):
    _fields_ = [("rows", C.c_int32), ("cols", C.c_int32), *[(name, C.c_void_p) for name in ("ptr", "idx", "values")]]


class Data(C.Structure):
    _fields_ = [(name, C.c_int32) for name in "npm"] + [(k, C.c_void_p) for k in "P c A b G h_l h_u x_l x_u".split()]


class StageQp:
    """With `warm_start` on, each solve starts from the last one, shifted by a stage."""

    def __init__(self, qp: Qp, warm_start: int = 0, **options: Option) -> None:
        self.qp, self.warm, self.handle = qp, warm_start, C.c_void_p()
        self.sizes = n, p, m = len(qp.c), len(qp.b), len(qp.h_l)
        matrices = [sparse.triu(qp.P, format="csc"), qp.A, qp.G]
        views = [Csc(*M.shape, M.indptr.ctypes.data, M.indices.ctypes.data, M.data.ctypes.data) for M in matrices]
        P, A, G = map(C.addressof, views)
        vectors = [doubles(vector) for vector in (qp.c, qp.b, qp.h_l, qp.h_u, qp.x_l, qp.x_u)]
        data = Data(n, p, m, P, vectors[0], A, vectors[1], G, *vectors[2:])
        settings = new_settings({"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "warm_start": warm_start, **options})
        check(lib.stageqp_setup_sparse(C.byref(self.handle), C.byref(data), settings))

    def __del__(self) -> None:
        lib.stageqp_free(self.handle)

    def __call__(self, state: Array) -> Answer:
        b = doubles(self.qp.rhs(state))
        data = C.byref(Data(*self.sizes, b=b))
        started = perf_counter()
        refused = lib.stageqp_update_sparse(self.handle, data) or (self.warm and lib.stageqp_shift(self.handle))
        status = lib.stageqp_solve(self.handle)
        seconds, result, (n, p, m) = (
            perf_counter() - started,
            Result.from_address(lib.stageqp_get_result(self.handle)),
            self.sizes,
        )
        check(refused)
        return Answer(
            status == 1,
            seconds,
            np.array(result.x[:n]),
            tuple(map(np.array, (result.y[:p], result.z[:m], result.z_box[:n]))),
        )


def piqp(qp: Qp, backend: str) -> Solver:
    solver = piqp_module.SparseSolver()
    for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
        setattr(solver.settings, name, TOLERANCE)
    solver.settings.kkt_solver = getattr(piqp_module.KKTSolver, backend)
    solver.setup(sparse.triu(qp.P, format="csc"), qp.c, qp.A, qp.b, qp.G, qp.h_l, qp.h_u, qp.x_l, qp.x_u)

    def solve(state: Array) -> Answer:
        b, started = qp.rhs(state), perf_counter()
        solver.update(b=b)
        return Answer(solver.solve() == piqp_module.PIQP_SOLVED, perf_counter() - started, solver.result.x.copy())

    return solve


def as_rows(qp: Qp) -> tuple[Array, Array, Array]:
    """All constraints as two-sided rows, the equalities first."""
    bounded = np.isfinite(qp.x_u)
    rows = sparse.vstack([qp.A, qp.G, sparse.eye(len(qp.c), format="csr")[bounded]], format="csc")
    return rows, np.r_[qp.b, qp.h_l, qp.x_l[bounded]], np.r_[qp.b, qp.h_u, qp.x_u[bounded]]


def clarabel(qp: Qp) -> Solver:
    (rows, lower, upper), p, settings = as_rows(qp), len(qp.b), clarabel_module.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
    cones = [clarabel_module.ZeroConeT(p), clarabel_module.NonnegativeConeT(2 * (len(lower) - p))]
    P, A, rhs = (
        sparse.triu(qp.P, format="csc"),
        sparse.vstack([rows, -rows[p:]], format="csc"),
        np.r_[upper, -lower[p:]],
    )

    def solve(state: Array) -> Answer:
        rhs[:p] = qp.rhs(state)
        solver = clarabel_module.DefaultSolver(P, qp.c, A, rhs, cones, settings)
        started, result = perf_counter(), solver.solve()
        return Answer(str(result.status) == "Solved", perf_counter() - started, np.array(result.x))

    return solve


def osqp(qp: Qp, warm: bool = False) -> Solver:
    (rows, lower, upper), solver = as_rows(qp), osqp_module.OSQP()
    options = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "max_iter": 20000, "verbose": False, "warm_starting": warm}
    solver.setup(sparse.triu(qp.P, format="csc"), qp.c, rows, lower, upper, **options)

    def solve(state: Array) -> Answer:
        lower[: qp.states] = upper[: qp.states] = state
        solver.update(l=lower, u=upper)
        result = solver.solve(raise_error=False)
        return Answer(result.info.status == "solved", result.info.solve_time, result.x)

    return solve


def qpalm(qp: Qp, warm: bool = False) -> Solver:
    rows, lower, upper = as_rows(qp)
    data, settings = qpalm_module.Data(*reversed(rows.shape)), qpalm_module.Settings()
    data.Q, data.q, data.A, data.bmin, data.bmax = sparse.triu(qp.P, format="csc"), qp.c, rows, lower, upper
    settings.eps_abs, settings.eps_rel, settings.verbose, settings.time_limit = TOLERANCE, TOLERANCE, 0, 10.0
    solver, last = qpalm_module.Solver(data, settings), list[Array]()

    def solve(state: Array) -> Answer:
        lower[: qp.states] = upper[: qp.states] = state
        started = perf_counter()
        solver.update_bounds(lower, upper)
        if warm and last:
            solver.warm_start(*last)
        solver.solve()
        seconds, last[:] = perf_counter() - started, [solver.solution.x.copy(), solver.solution.y.copy()]
        return Answer(solver.info.status == "solved", seconds, last[0])

    return solve


class Hpipm(Arena):
    """In its speed mode, with the initial state eliminated. Its tolerances are absolute."""

    def __init__(self, qp: Qp) -> None:
        assert qp.chain, "HPIPM takes plain optimal control only"
        super().__init__()
        self.chain, self.horizon = chain, horizon = qp.chain
        (nx, nu), size = chain.B.shape, self.create("dim", horizon)
        for k in range(horizon + 1):
            for name, count in [
                (b"nx", nx * (k > 0)),
                (b"nbx", nx * (k > 0)),
                (b"nu", nu * (k < horizon)),
                (b"nbu", nu * (k < horizon)),
            ]:
                self.lib.d_ocp_qp_dim_set(name, k, count, size)
        self.qp, self.solution = self.create("", size), self.create("sol", size)
        for k in range(horizon):
            self.set(k, B=chain.B, R=chain.R, **self.box("u", nu, INPUT_LIMIT), **({"A": chain.A} if k else {}))
            self.set(k + 1, Q=chain.Q if k + 1 < horizon else chain.terminal, **self.box("x", nx, STATE_LIMIT))
        tolerances = dict.fromkeys(("tol_stat", "tol_eq", "tol_ineq", "tol_comp"), TOLERANCE)
        self.options = self.new_options(size, SPEED, mu0=1e3, **tolerances)
        self.workspace = self.create("ipm_ws", size, self.options)

    @staticmethod
    def box(of: str, count: int, limit: float) -> dict[str, Array]:
        return {
            f"idxb{of}": np.arange(count, dtype=np.int32),
            f"lb{of}": np.full(count, -limit),
            f"ub{of}": np.full(count, limit),
        }

    def set(self, stage: int, **blocks: Array) -> None:
        for name, block in blocks.items():
            self.lib.d_ocp_qp_set(name.encode(), stage, np.asfortranarray(block).ctypes.data_as(C.c_void_p), self.qp)

    def __call__(self, state: Array) -> Answer:
        self.set(0, b=self.chain.A @ state)
        started = perf_counter()
        self.lib.d_ocp_qp_ipm_solve(self.qp, self.solution, self.options, self.workspace)
        seconds, (nx, nu) = perf_counter() - started, self.chain.B.shape
        steps = np.zeros((self.horizon, nu + nx))
        for k, step in enumerate(steps):
            self.lib.d_ocp_qp_sol_get(b"u", k, self.solution, doubles(step))
            self.lib.d_ocp_qp_sol_get(b"x", k + 1, self.solution, doubles(step[nu:]))
        return Answer(self.has_solved(self.workspace), seconds, np.r_[state, steps.ravel()])
