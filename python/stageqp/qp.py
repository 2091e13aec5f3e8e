"""Convex quadratic programs."""

import os
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ._handles import SolverOwner, create, of_thread, raise_kept, raised
from ._library import (
    ALL_STAGES,
    STATUS_NAMES,
    UNKNOWN_OPTION,
    Array,
    Pointer,
    choose,
    encoded,
    fail,
    ffi,
    lib,
    pointer,
    text,
    vector,
    view,
)
from ._matrices import Form
from ._options import KeywordError, Option, new_settings, refuse_foreign
from .stages import Stages, block_shape, block_values

_SIDES = {"lower": 1, "upper": 2}
# A block's name, rows and columns, and a buffer with its address: copying a short vector costs less than finding its
# address. Blocks of one size share the buffer, under the solver's lock.
_Block = tuple[bytes, int, int, Array, Pointer]


class Result(NamedTuple):
    """A copy of a solve's outcome. The multipliers satisfy `Px + c + A'y + G'z + z_box = 0`."""

    status: str
    x: Array
    y: Array
    z: Array
    z_box: Array
    h_violation: Array
    x_violation: Array
    objective: float
    iterations: int
    primal_residual: float
    dual_residual: float
    duality_gap: float
    setup_time: float
    solve_time: float
    work: float


class Solver(SolverOwner):
    """`min x'Px/2 + c'x` subject to `Ax = b`, `h_l <= Gx <= h_u` and `x_l <= x <= x_u`.

    Matrices are NumPy arrays or SciPy sparse matrices, and `P` is symmetric or its upper triangle. The options are
    those of docs/options.md. Threads that share a solver take turns at it.
    """

    def __init__(
        self,
        P: Any = None,
        c: ArrayLike | None = None,
        A: Any = None,
        b: ArrayLike | None = None,
        G: Any = None,
        h_l: ArrayLike | None = None,
        h_u: ArrayLike | None = None,
        x_l: ArrayLike | None = None,
        x_u: ArrayLike | None = None,
        **options: Option,
    ) -> None:
        refuse_foreign(options)
        data = dict(P=P, c=c, A=A, b=b, G=G, h_l=h_l, h_u=h_u, x_l=x_l, x_u=x_u)
        form = Form.of(data)
        is_sparse, struct, _kept = form.pack(data)
        self._set_up(lib.stageqp_setup_sparse if is_sparse else lib.stageqp_setup_dense, struct, options)
        self._form = form

    @staticmethod
    def from_stages(stages: Stages, **options: Option) -> "Solver":
        with stages._turn():
            return Solver.__new__(Solver)._set_up(lib.stageqp_setup_stages, stages._handle, options)

    @staticmethod
    def from_qps(path: str | os.PathLike[str], **options: Option) -> "Solver":
        return Solver.__new__(Solver)._set_up(lib.stageqp_setup_qps, _path(path), options)

    def _set_up(self, setup: Any, problem: Pointer, options: dict[str, Option]) -> "Solver":
        handle = create("stageqp_solver", setup, lib.stageqp_free, problem, new_settings(options))
        super().__init__(handle, lib.stageqp_set_stop_callback, lib.stageqp_set_log_callback)
        self._options = options
        self._result = own = lib.stageqp_get_result(self._handle)
        self._form = Form(own.n, own.p, own.m, {})
        vectors = own.x, own.y, own.z, own.z_box, own.h_violation, own.x_violation
        self._vectors = list(map(view, vectors, (own.n, own.p, own.m, own.n, own.m, own.n)))
        self._blocks: dict[tuple[str, int], _Block] = {}
        self._buffers: dict[int, Array] = {}
        return self

    def _call(self, function: Any, *arguments: Any) -> "Solver":
        with self._turn():
            if code := function(self._handle, *arguments):
                fail(code)
        return self

    def solve(self) -> Result:
        """Other threads run meanwhile, and Ctrl-C stops it."""
        own, (x, y, z, z_box, h_violation, x_violation) = self._result, self._vectors
        with self._turn():
            if self._callbacks is not of_thread.callbacks:
                self._take_callbacks()
            status = STATUS_NAMES[lib.stageqp_solve(self._handle)]
            if raised:
                raise_kept()
            fields = (
                status,
                x.copy(),
                y.copy(),
                z.copy(),
                z_box.copy(),
                h_violation.copy(),
                x_violation.copy(),
                own.objective,
                own.iterations,
                own.primal_residual,
                own.dual_residual,
                own.duality_gap,
                own.setup_time,
                own.solve_time,
                own.work,
            )
        # Skips the named tuple's constructor, which is Python code.
        return tuple.__new__(Result, fields)

    @property
    def algorithm_note(self) -> str:
        """Why the method that the option `algorithm` names has not ended the last solve; else empty."""
        with self._turn():
            return text(self._result.algorithm_note)

    def update(
        self,
        P: Any = None,
        c: ArrayLike | None = None,
        A: Any = None,
        b: ArrayLike | None = None,
        G: Any = None,
        h_l: ArrayLike | None = None,
        h_u: ArrayLike | None = None,
        x_l: ArrayLike | None = None,
        x_u: ArrayLike | None = None,
        **unknown: NoReturn,
    ) -> "Solver":
        """Replaces what is given. A sparse matrix may have no entry outside the pattern that it had in the setup."""
        if unknown:
            refuse_foreign(unknown)
            raise KeywordError(
                f"update takes {', '.join(self._form.lengths)}, and not {', '.join(unknown)}", UNKNOWN_OPTION
            )
        is_sparse, struct, _kept = self._form.pack(dict(P=P, c=c, A=A, b=b, G=G, h_l=h_l, h_u=h_u, x_l=x_l, x_u=x_u))
        return self._call(lib.stageqp_update_sparse if is_sparse else lib.stageqp_update_dense, struct)

    def _locate(self, name: str, stage: int) -> _Block:
        if found := self._blocks.get((name, stage)):
            return found
        key = encoded(name)
        with self._turn():
            rows, cols = block_shape(lib.stageqp_block_shape, self._handle, key, stage)
            buffer = self._buffers.setdefault(rows * cols, np.empty(rows * cols))
            found = self._blocks[name, stage] = (key, rows, cols, buffer, pointer(buffer))
        return found

    def set_block(self, name: str, values: Any, stage: int = ALL_STAGES) -> "Solver":
        """Changes a block of a stage-wise problem, as `Stages.set_block` sets it."""
        key, rows, cols, buffer, address = self._locate(name, stage)
        if not (type(values) is np.ndarray and values.dtype is buffer.dtype and cols == 1 and values.shape == (rows,)):
            return self._call(lib.stageqp_set_block, key, stage, block_values(name, values, rows, cols))
        with self._turn():
            buffer[...] = values
            if code := lib.stageqp_set_block(self._handle, key, stage, address):
                fail(code)
        return self

    def block(self, name: str, stage: int = 0) -> Array:
        """A copy of one stage's part of the last result, such as "x" or "u"."""
        key, _, _, buffer, address = self._locate(name, stage)
        with self._turn():
            if code := lib.stageqp_get_block(self._handle, key, stage, address):
                fail(code)
            return buffer.copy()

    def shift(self) -> "Solver":
        """Begins the next solve from the last solution, moved one stage towards the start."""
        return self._call(lib.stageqp_shift)

    def warm_start(
        self,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        z_box: ArrayLike | None = None,
    ) -> "Solver":
        n, p, m = self._form.sizes.values()
        return self._call(
            lib.stageqp_warm_start, vector("x", x, n), vector("y", y, p), vector("z", z, m), vector("z_box", z_box, n)
        )

    def is_convex(self) -> bool:
        """Whether `P` is convex by the test that a solve makes."""
        found = ffi.new("int32_t *")
        self._call(lib.stageqp_is_convex, found)
        return bool(found[0])

    def reset(self) -> "Solver":
        """Makes the next solve a fresh solver's."""
        return self._call(lib.stageqp_reset)

    def set_options(self, **options: Option) -> "Solver":
        self._call(lib.stageqp_update_settings, new_settings(self._options | options))
        self._options |= options
        return self

    def set_penalties(
        self,
        h_l1: ArrayLike | None = None,
        h_l2: ArrayLike | None = None,
        x_l1: ArrayLike | None = None,
        x_l2: ArrayLike | None = None,
        side: str | None = None,
    ) -> "Solver":
        """Makes rows and bounds soft, on both sides or on the "lower" or the "upper" one."""
        n, _, m = self._form.sizes.values()
        penalties = vector("h_l1", h_l1, m), vector("h_l2", h_l2, m), vector("x_l1", x_l1, n), vector("x_l2", x_l2, n)
        if side is None:
            return self._call(lib.stageqp_set_penalties, *penalties)
        return self._call(lib.stageqp_set_side_penalties, choose("side", side, _SIDES), *penalties)

    def feedback_gain(self) -> Array:
        """The derivative of the first input by the initial state, in the optimal-control form."""
        gain = np.empty((self._locate("u", 0)[1], self._locate("x", 0)[1]))
        self._call(lib.stageqp_feedback_gain, pointer(gain))
        return gain

    def write_qps(self, path: str | os.PathLike[str]) -> None:
        self._call(lib.stageqp_write_qps, _path(path))

    @property
    def warnings(self) -> list[str]:
        """The lines of the QPS file that other solvers may read differently."""
        with self._turn():
            return text(lib.stageqp_get_warnings(self._handle)).splitlines()


def _path(path: str | os.PathLike[str]) -> bytes:
    encoded(os.fspath(path).encode(errors="replace").decode())
    return os.fsencode(path)
