"""The solver of nonlinear models."""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._handles import SolverOwner, create, of_thread, raise_kept, raised
from ._library import (
    ALL_STAGES,
    DIMENSION,
    GLOBALS,
    INVALID_STATE,
    STATUS_NAMES,
    Array,
    Error,
    fail,
    lib,
    matrix,
    pointer,
    real,
    text,
    vector,
    view,
    warn,
)
from ._options import Option, new_settings
from .model import Model, table_values

_UNSOLVED = 0
_WARNING = "warning: "


class NlpResult(NamedTuple):
    """A copy of a solve's outcome. `x` holds the stages one after the other, and then the globals."""

    status: str
    x: Array
    y: Array
    z: Array
    z_box: Array
    objective: float
    iterations: int
    primal_residual: float
    dual_residual: float
    complementarity: float
    setup_time: float
    solve_time: float
    message: str


class NlpSolver(SolverOwner):
    """A `stage` is a number, `ALL_STAGES` or, for variables, `GLOBALS`. What is None stays as it is."""

    def __init__(self, model: Model, **options: Option) -> None:
        settings = new_settings(options)
        with model._graph._turn():
            handle = create("stageqp_nlp", lib.stageqp_nlp_setup, lib.stageqp_nlp_free, model._graph._handle, settings)
        super().__init__(handle, lib.stageqp_nlp_set_stop_callback, lib.stageqp_nlp_set_log_callback)
        self._options = options
        self._starts = [0, *accumulate([*model._sizes, len(model.globals)])]
        self._widest, self._parameters = len(model.variables), len(model.parameters)
        self._outputs, self._tables = dict(model._outputs), list(model._tables)
        self._result = own = lib.stageqp_nlp_get_result(self._handle)
        self._vectors = list(map(view, (own.x, own.y, own.z, own.z_box), (own.n, own.p, own.m, own.n)))

    @property
    def device_launches(self) -> int:
        """The kernels that the last solve launched on a device."""
        return int(self._result.device_launches)

    @property
    def device_bytes(self) -> int:
        """The bytes that it copied to and from that device."""
        return int(self._result.device_bytes)

    def _call(self, function: Any, *arguments: Any) -> "NlpSolver":
        with self._turn():
            if self._callbacks is not of_thread.callbacks:
                self._take_callbacks()
            code = function(self._handle, *arguments)
            if raised:
                raise_kept()
            if code:
                fail(code)
        return self

    def _run(self, function: Any) -> NlpResult:
        own, (x, y, z, z_box) = self._result, self._vectors
        with self._turn():
            if self._callbacks is not of_thread.callbacks:
                self._take_callbacks()
            status = function(self._handle)
            if raised:
                raise_kept()
            if status == _UNSOLVED:
                fail(INVALID_STATE)
            result = NlpResult(
                STATUS_NAMES[status],
                x.copy(),
                y.copy(),
                z.copy(),
                z_box.copy(),
                own.objective,
                own.iterations,
                own.primal_residual,
                own.dual_residual,
                own.complementarity,
                own.setup_time,
                own.solve_time,
                text(own.message),
            )
        if _WARNING in result.message:
            warn(result.message.partition(_WARNING)[2])
        return result

    def _span(self, stage: int) -> tuple[int, int]:
        last = len(self._starts) - 3
        if stage != GLOBALS and not 0 <= stage <= last:
            raise Error(f"there is no stage {stage}; the last is {last}", DIMENSION)
        return self._starts[stage], self._starts[stage + 1]

    def _width(self, stage: int) -> int:
        first, end = (0, self._widest) if stage == ALL_STAGES else self._span(stage)
        return end - first

    def _rows(self, term: int) -> int:
        if term not in self._outputs:
            raise Error(f"{term} is not a number that add_term returned")
        return self._outputs[term]

    def solve(self) -> NlpResult:
        """Other threads run meanwhile, and Ctrl-C stops it."""
        return self._run(lib.stageqp_nlp_solve)

    def prepare(self) -> "NlpSolver":
        """The half of a real-time iteration that does not need the next measurement."""
        return self._call(lib.stageqp_nlp_prepare)

    def feedback(self) -> NlpResult:
        """The other half: one full step."""
        return self._run(lib.stageqp_nlp_feedback)

    def variables(self, stage: int = 0) -> Array:
        """A copy of one stage's part of the last result, or of its globals."""
        first, end = self._span(stage)
        with self._turn():
            return self._vectors[0][first:end].copy()

    def multipliers(self, term: int, stage: int) -> Array:
        """Those of an equality or inequality term at one stage."""
        self._span(stage)
        values = np.empty(self._rows(term))
        self._call(lib.stageqp_nlp_get_multipliers, term, stage, pointer(values))
        return values

    def shift(self) -> "NlpSolver":
        return self._call(lib.stageqp_nlp_shift)

    def reset(self) -> "NlpSolver":
        """Makes the next solve start from the guess."""
        return self._call(lib.stageqp_nlp_reset)

    def set_initial_state(self, state: ArrayLike) -> "NlpSolver":
        """Fixes the first variables of stage 0."""
        given = real("state", state)
        return self._call(lib.stageqp_nlp_set_initial_state, given.size, pointer(given))

    def set_parameters(self, values: ArrayLike, stage: int = ALL_STAGES) -> "NlpSolver":
        """For all stages, a matrix gives each its own row."""
        given = real("parameters", values)
        if stage == ALL_STAGES and given.ndim == 2:
            return self._call(
                lib.stageqp_nlp_set_all_parameters, matrix("parameters", given, len(self._starts) - 2, self._parameters)
            )
        return self._call(lib.stageqp_nlp_set_parameters, stage, vector("parameters", values, self._parameters))

    def set_bounds(
        self, lower: ArrayLike | None = None, upper: ArrayLike | None = None, stage: int = ALL_STAGES
    ) -> "NlpSolver":
        """Those for all stages replace an initial state too, and a solve then warns until it is set again."""
        width = self._width(stage)
        return self._call(
            lib.stageqp_nlp_set_bounds, stage, vector("lower", lower, width), vector("upper", upper, width)
        )

    def set_guess(self, values: ArrayLike, stage: int = ALL_STAGES) -> "NlpSolver":
        return self._call(lib.stageqp_nlp_set_guess, stage, vector("guess", values, self._width(stage)))

    def set_scales(self, scales: ArrayLike, stage: int = ALL_STAGES) -> "NlpSolver":
        """The variables' typical sizes, for `ALL_STAGES` or `GLOBALS`."""
        return self._call(lib.stageqp_nlp_set_scales, stage, vector("scales", scales, self._width(stage)))

    def set_limits(
        self, term: int, lower: ArrayLike | None = None, upper: ArrayLike | None = None, stage: int = ALL_STAGES
    ) -> "NlpSolver":
        """Those of an inequality term."""
        rows = self._rows(term)
        return self._call(
            lib.stageqp_nlp_set_limits, term, stage, vector("lower", lower, rows), vector("upper", upper, rows)
        )

    def set_penalties(
        self, term: int, l1: ArrayLike | None = None, l2: ArrayLike | None = None, stage: int = ALL_STAGES
    ) -> "NlpSolver":
        """Makes an inequality term soft."""
        rows = self._rows(term)
        return self._call(lib.stageqp_nlp_set_penalties, term, stage, vector("l1", l1, rows), vector("l2", l2, rows))

    def set_table(self, table: int, values: ArrayLike) -> "NlpSolver":
        if not 0 <= table < len(self._tables):
            raise Error(f"there is no table {table}")
        return self._call(lib.stageqp_nlp_set_table, table, table_values(values, self._tables[table]))

    def warm_start(
        self,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        z: ArrayLike | None = None,
        z_box: ArrayLike | None = None,
    ) -> "NlpSolver":
        given = map(vector, ("x", "y", "z", "z_box"), (x, y, z, z_box), map(len, self._vectors))
        return self._call(lib.stageqp_nlp_warm_start, *given)

    def set_options(self, **options: Option) -> "NlpSolver":
        self._call(lib.stageqp_nlp_update_settings, new_settings(self._options | options))
        self._options |= options
        return self

    def feedback_gain(self, states: int) -> Array:
        """The derivative of stage 0's other variables by its first `states`, which are the initial state."""
        gain = np.empty((max(self._width(0) - states, 0), max(states, 0)))
        self._call(lib.stageqp_nlp_feedback_gain, states, pointer(gain))
        return gain
