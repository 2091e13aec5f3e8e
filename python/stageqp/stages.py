"""QPs that are described stage by stage, in named blocks. docs/stages.md lists the names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ._handles import Owner, create
from ._library import ALL_STAGES, DIMENSION, Error, Pointer, check, dense, encoded, ffi, lib, matrix, real, vector, warn

_ROW_MAJOR = 0


def block_shape(function: Any, handle: Pointer, name: bytes, stage: int) -> tuple[int, int]:
    shape = ffi.new("int32_t[2]")
    check(function(handle, name, stage, shape, shape + 1))
    return shape[0], shape[1]


def _plausibility(pairs: list[list[float]]) -> int:
    """Limits mostly leave some room, and mostly allow zero."""
    if any(lower > upper for lower, upper in pairs):
        return -1
    return sum((lower < upper) + (lower <= 0 <= upper) for lower, upper in pairs)


def _warn_if_transposed(name: str, values: Any) -> None:
    """Two limits on each of two entries have the same shape, whether they come by side or by entry."""
    as_given = real(name, values)
    as_read = as_given.T.tolist()
    if _plausibility(as_given.tolist()) > _plausibility(as_read):
        first, second = map(tuple, as_read)
        warn(
            f"{name} is read as (all lower limits, all upper limits), which gives the first entry the limits {first} "
            f"and the second {second}; if you gave a pair for each entry, transpose it"
        )


def block_values(name: str, values: Any, rows: int, cols: int) -> Pointer:
    if cols > 1 or values is None:
        return matrix(name, values, rows, cols)
    if name.endswith("_bounds"):
        values = [dense(side) for side in values] if isinstance(values, list | tuple) else dense(values)
        if np.shape(values) == (2, 2) == (2, rows // 2):
            _warn_if_transposed(name, values)
        if np.shape(values) in ((2,), (2, rows // 2)):
            values = np.broadcast_to(np.reshape(values, (2, -1)), (2, rows // 2)).ravel()
    return vector(name, values, rows)


class Stages(Owner):
    """A description, from which `Solver.from_stages` makes a solver. Begin one with `ocp` or `general`."""

    @staticmethod
    def ocp(horizon: int, states: int, inputs: int, constraints: int = 0, terminal_constraints: int = 0) -> "Stages":
        """The optimal-control form: `x[k+1] = A x[k] + B u[k] + offset` from the initial state `x0`."""
        sizes = horizon, states, inputs, constraints, terminal_constraints
        return Stages(create("stageqp_stages", lib.stageqp_stages_new_ocp, lib.stageqp_stages_free, *sizes, _ROW_MAJOR))

    @staticmethod
    def general(
        variables: Sequence[int], equalities: Sequence[int], inequalities: Sequence[int], global_variables: int = 0
    ) -> "Stages":
        """The general form, with the sizes of each stage."""
        if not len(variables) == len(equalities) == len(inequalities):
            raise Error("the three lists of sizes differ in length", DIMENSION)
        sizes = len(variables), list(variables), list(equalities), list(inequalities), global_variables
        return Stages(
            create("stageqp_stages", lib.stageqp_stages_new_general, lib.stageqp_stages_free, *sizes, _ROW_MAJOR)
        )

    def set_block(self, name: str, values: Any, stage: int = ALL_STAGES) -> "Stages":
        """A number fills a vector. A block `..._bounds` may be a pair of its lower and upper limits."""
        key = encoded(name)
        with self._turn():
            shape = block_shape(lib.stageqp_stages_block_shape, self._handle, key, stage)
            check(lib.stageqp_stages_set_block(self._handle, key, stage, block_values(name, values, *shape)))
        return self

    def set_blocks(self, **blocks: Any) -> "Stages":
        """Sets each block at all stages."""
        for name, values in blocks.items():
            self.set_block(name, values)
        return self
