"""Scalar expressions of a nonlinear model. NumPy's functions work on them, and on arrays of them."""

import numbers
import threading
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ._library import INVALID_VALUE, Error, Pointer, fail, lib

# The C interface's operations, by NumPy's names.
_BINARY = "add subtract multiply divide power arctan2 minimum maximum hypot less less_equal greater greater_equal equal"
_UNARY = "negative sqrt exp log sin cos tan arcsin arccos arctan sinh cosh tanh absolute sign"
OPERATIONS = {
    name: code for first, names in ((1, _BINARY), (101, _UNARY)) for code, name in enumerate(names.split(), first)
}
OPERATIONS |= {"fabs": OPERATIONS["absolute"], "fmin": OPERATIONS["minimum"], "fmax": OPERATIONS["maximum"]}


class Graph:
    """The handle that a model's expressions belong to."""

    def __init__(self, handle: Pointer) -> None:
        self.handle, self.lock = handle, threading.Lock()

    def build(self, function: Any, *arguments: Any) -> "Expr":
        with self.lock:
            number = function(self.handle, *arguments)
            if number < 0:
                fail(INVALID_VALUE)
        return Expr(self, number)

    def number_of(self, value: "Scalar") -> int:
        if isinstance(value, numbers.Real):
            value = self.build(lib.stageqp_expr_constant, float(value))
        if not isinstance(value, Expr) or value._graph is not self:
            raise Error(f"{value!r} is neither a number nor an expression of this model")
        return value._number

    def apply(self, name: str, *operands: "Scalar") -> "Expr":
        function = lib.stageqp_expr_unary if len(operands) == 1 else lib.stageqp_expr_binary
        return self.build(function, OPERATIONS[name], *map(self.number_of, operands))


def _unary(name: str) -> Callable[["Expr"], "Expr"]:
    return lambda self: self._graph.apply(name, self)


def _binary(name: str, is_reflected: bool = False) -> Callable[["Expr", Any], "Expr"]:
    def method(self: "Expr", other: Any) -> Any:
        if not isinstance(other, Expr | numbers.Real):
            return NotImplemented
        return self._graph.apply(name, *((other, self) if is_reflected else (self, other)))

    return method


class Expr:
    """A comparison is an expression too, which is 1 or 0. Use it with `select`, and not with `if`."""

    def __init__(self, graph: Graph, number: int) -> None:
        self._graph, self._number = graph, number

    __add__, __radd__ = _binary("add"), _binary("add", True)
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", True)
    __mul__, __rmul__ = _binary("multiply"), _binary("multiply", True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", True)
    __pow__, __rpow__ = _binary("power"), _binary("power", True)
    __lt__, __le__ = _binary("less"), _binary("less_equal")
    __gt__, __ge__ = _binary("greater"), _binary("greater_equal")
    __neg__, __abs__ = _unary("negative"), _unary("absolute")
    equal, arctan2, hypot = _binary("equal"), _binary("arctan2"), _binary("hypot")
    sqrt, exp, log = _unary("sqrt"), _unary("exp"), _unary("log")
    sin, cos, tan = _unary("sin"), _unary("cos"), _unary("tan")
    arcsin, arccos, arctan = _unary("arcsin"), _unary("arccos"), _unary("arctan")
    sinh, cosh, tanh = _unary("sinh"), _unary("cosh"), _unary("tanh")

    def __pos__(self) -> "Expr":
        return self

    def __bool__(self) -> NoReturn:
        raise TypeError("an expression has no truth value; use select, numpy.minimum or numpy.maximum")

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        name = function.__name__
        if name == "square":
            name, operands = "multiply", operands * 2
        if method != "__call__" or options or name not in OPERATIONS:
            return NotImplemented
        each = np.frompyfunc(lambda *scalars: self._graph.apply(name, *scalars), len(operands), 1)
        return each(*(np.asarray(operand, dtype=object) for operand in operands))

    def smooth_abs(self, width: "Scalar") -> "Expr":
        """`sqrt(self² + width²)`. docs/models.md says when to choose the smooth functions."""
        return self.hypot(width)

    def smooth_sign(self, width: "Scalar") -> "Expr":
        return self / self.smooth_abs(width)

    def smooth_min(self, other: "Scalar", width: "Scalar") -> "Expr":
        return (self + other - (self - other).smooth_abs(width)) / 2

    def smooth_max(self, other: "Scalar", width: "Scalar") -> "Expr":
        return (self + other + (self - other).smooth_abs(width)) / 2

    def smooth_less(self, other: "Scalar", width: "Scalar") -> "Expr":
        return (1 - (self - other).smooth_sign(width)) / 2


Scalar = Expr | float


def select(condition: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    """`then` where the condition is not zero. The branch that is not taken may be NaN."""
    if not isinstance(condition, Expr):
        return then if condition else otherwise
    graph = condition._graph
    return graph.build(lib.stageqp_expr_select, *map(graph.number_of, (condition, then, otherwise)))
