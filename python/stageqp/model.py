"""Nonlinear models. docs/nonlinear.md and docs/models.md describe their terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _casadi
from ._handles import Unique, create
from ._library import DIMENSION, Error, Pointer, check, choose, ffi, lib, pointer, real
from .expr import Expr, Graph, Scalar, array, as_constraint

_KINDS = {"cost": 1, "residual": 2, "equality": 3, "inequality": 4}
_PARTS = {"initial": 1, "stage": 2, "interstage": 3, "terminal": 4, "every": 5}
_INTEGRATORS = {"rk4": 1, "implicit_euler": 2, "radau": 3, "gauss_legendre": 4}
_INTERPOLATIONS = {"linear": 1, "cubic": 2}


def table_values(values: ArrayLike, shape: tuple[int, ...]) -> Pointer:
    given = real("values", values)
    if given.shape != shape:
        raise Error(f"the values have the shape {given.shape}, but the table's grid has {shape}", DIMENSION)
    return pointer(given)


class Model(Unique):
    """Stages 0 to `horizon`. `variables` is the count of each stage's, or a list with one for each stage.

    The attributes `variables`, `next`, `globals` and `parameters` are arrays of expressions. `next` holds the next
    stage's variables, for terms of the part "interstage".
    """

    def __init__(self, horizon: int, variables: int | Sequence[int], globals: int = 0, parameters: int = 0) -> None:
        sizes: Any = np.asarray(variables).tolist()
        if np.ndim(sizes) and len(sizes) != horizon + 1:
            raise Error(f"there are {len(sizes)} sizes for {horizon + 1} stages", DIMENSION)
        make = lib.stageqp_model_new_with_stage_sizes if np.ndim(sizes) else lib.stageqp_model_new
        self._graph = Graph(create("stageqp_model", make, lib.stageqp_model_free, horizon, sizes, globals, parameters))
        self._sizes: list[int] = sizes if np.ndim(sizes) else [sizes] * (horizon + 1)
        self._outputs: dict[int, int] = {}
        self._tables: list[tuple[int, ...]] = []
        self.variables = self._inputs(lib.stageqp_expr_variable, max(self._sizes))
        self.next = self._inputs(lib.stageqp_expr_next, max(self._sizes))
        self.globals = self._inputs(lib.stageqp_expr_global, globals)
        self.parameters = self._inputs(lib.stageqp_expr_parameter, parameters)

    def _inputs(self, function: Any, count: int) -> Any:
        return array([self._graph.build(function, index) for index in range(count)])

    def _listed(self, expressions: Any, kind: str = "cost") -> tuple[int, list[int]]:
        """In a cost, a comparison is the number 1 or 0."""
        values = array(expressions).ravel().tolist()
        numbers = [self._graph.number_of(value if kind == "cost" else as_constraint(kind, value)) for value in values]
        return len(numbers), numbers

    def _add(self, function: Any, *arguments: Any) -> int:
        number = ffi.new("int32_t *")
        with self._graph._turn():
            check(function(self._graph._handle, *arguments, number))
        return int(number[0])

    def rate(self, index: int) -> Expr:
        """A state's time derivative, for `add_dae`."""
        return self._graph.build(lib.stageqp_expr_rate, index)

    def add_term(self, kind: str, part: str, outputs: Any) -> int:
        """Returns the term's number.

        The kind is "cost", "residual", "equality" or "inequality". The part is "initial", "stage", "interstage",
        "terminal" or "every". An equality's output may be `a == b`, which is `a - b`; and an inequality's `a <= b` or
        `b >= a`, which is `a - b` too.
        """
        codes = choose("kind", kind, _KINDS), choose("part", part, _PARTS)
        count, numbers = self._listed(outputs, kind)
        term = self._add(lib.stageqp_model_add_term, *codes, count, numbers)
        self._outputs[term] = count
        return term

    def add_ode(self, rates: Any, duration: Scalar, integrator: str = "rk4", steps: int = 1) -> int:
        """The states are a stage's first variables. For "radau" and "gauss_legendre", `steps` counts the points."""
        method = choose("integrator", integrator, _INTEGRATORS)
        return self._add(
            lib.stageqp_model_add_ode, method, steps, *self._listed(rates), self._graph.number_of(duration)
        )

    def add_dae(self, states: int, residuals: Any, duration: Scalar, integrator: str = "radau", points: int = 3) -> int:
        """A stage begins with its states, and then has an algebraic variable for each further residual."""
        method, time = choose("integrator", integrator, _INTEGRATORS), self._graph.number_of(duration)
        return self._add(lib.stageqp_model_add_dae, method, points, states, *self._listed(residuals, "equality"), time)

    def add_running_cost(self, dynamics: int, integrand: Scalar) -> int:
        """Its integral along the term that `add_ode` or `add_dae` returned."""
        return self._add(lib.stageqp_model_add_running_cost, dynamics, self._graph.number_of(integrand))

    def set_phase(self, first: int, last: int) -> None:
        """Confines the terms that follow to these stages."""
        with self._graph._turn():
            check(lib.stageqp_model_set_phase(self._graph._handle, first, last))

    def add_table(
        self, axes: Sequence[ArrayLike], values: ArrayLike, interpolation: str = "cubic", periodic: Sequence[int] = ()
    ) -> int:
        """`axes` holds the knots of each dimension of `values`, and `periodic` the numbers of the axes that repeat."""
        knots = [real("knots", axis).ravel() for axis in axes]
        if not set(periodic) <= set(range(len(knots))):
            raise Error(f"periodic = {periodic!r} names an axis that the table does not have")
        shape, kept = tuple(map(len, knots)), list(map(pointer, knots))
        given = [(shape[k], kept[k], k in periodic) for k in range(len(knots))]
        method = choose("interpolation", interpolation, _INTERPOLATIONS)
        table = self._add(lib.stageqp_model_add_table, method, len(given), given, table_values(values, shape))
        self._tables.append(shape)
        return table

    def look_up(self, table: int, *arguments: Scalar) -> Expr:
        return self._graph.build(lib.stageqp_expr_look_up, table, *self._listed(arguments))

    def call(self, function: Any, *arguments: Any) -> Any:
        """Applies a CasADi function. It gives an array of expressions, or a list of them for several outputs."""
        outputs = _casadi.call(self._graph, function, arguments)
        return outputs[0] if len(outputs) == 1 else outputs
