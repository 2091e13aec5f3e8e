"""Scalar expressions of a nonlinear model. NumPy's functions work on them, and on arrays of them."""

import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ._handles import Owner
from ._library import INVALID_VALUE, Error, dense, fail, is_casadi, lib

# The C interface's operations, by NumPy's names.
_BINARY = "add subtract multiply divide power arctan2 minimum maximum hypot less less_equal greater greater_equal equal"
_UNARY = "negative sqrt exp log sin cos tan arcsin arccos arctan sinh cosh tanh absolute sign"
OPERATIONS = {
    name: code for first, names in ((1, _BINARY), (101, _UNARY)) for code, name in enumerate(names.split(), first)
}
OPERATIONS |= {"fabs": OPERATIONS["absolute"], "fmin": OPERATIONS["minimum"], "fmax": OPERATIONS["maximum"]}
# With the sign of `left - right` in the constraint that each stands for, which is at most zero or zero.
_COMPARISONS = {"less": 1, "less_equal": 1, "greater": -1, "greater_equal": -1, "equal": 1, "not_equal": 0}
_ARITHMETIC = {"add", "subtract", "multiply", "divide", "negative"}
# NumPy's functions that are made of ours.
_COMPOSED: dict[str, Callable[..., Any]] = {
    "square": lambda a: a * a,
    "positive": lambda a: a,
    "reciprocal": lambda a: 1 / a,
    "float_power": lambda a, b: a**b,
    "clip": lambda a, lower, upper: np.minimum(np.maximum(a, lower), upper),
    "not_equal": lambda a, b: a != b,
}


class Comparison(NamedTuple):
    name: str
    left: "Scalar"
    right: "Scalar"


class Graph(Owner):
    """The handle that a model's expressions belong to."""

    def build(self, function: Any, *arguments: Any) -> "Expr":
        with self._turn():
            number = function(self._handle, *arguments)
            if number < 0:
                fail(INVALID_VALUE)
        return Expr(self, number)

    def number_of(self, value: "Scalar") -> int:
        if not isinstance(value, Expr) and isinstance(number := dense(value), numbers.Real | np.bool_):
            value = self.build(lib.stageqp_expr_constant, float(number))
        if not isinstance(value, Expr) or value._graph is not self:
            raise Error(f"{value!r} is neither a number nor an expression of this model")
        return value._number

    def apply(self, name: str, *operands: "Scalar") -> "Expr":
        if name == "not_equal":
            result = 1 - self.apply("equal", *operands)
        else:
            function = lib.stageqp_expr_unary if len(operands) == 1 else lib.stageqp_expr_binary
            result = self.build(function, OPERATIONS[name], *map(self.number_of, operands))
        if name in _COMPARISONS:
            result._comparison = Comparison(name, *operands)
        return result


def as_constraint(kind: str, output: Any) -> Any:
    """The output of an "equality", "inequality" or "residual" term that a comparison stands for."""
    if isinstance(output, bool | np.bool_):
        raise Error(f"an output is {output}: that comparison was made between numbers, and not between expressions")
    if not isinstance(output, Expr) or output._comparison is None:
        return output
    name, left, right = output._comparison
    if not _COMPARISONS[name] or kind != ("equality" if name == "equal" else "inequality"):
        raise Error(
            f'a term of the kind "{kind}" takes no comparison "{name}"; == is an equality, and <= an inequality'
        )
    return output._graph.apply("subtract", *((left, right) if _COMPARISONS[name] > 0 else (right, left)))


def _of_scalars(function: Any) -> Any:
    """NumPy's own loop over objects would ask a comparison for its truth, and a number for a method such as `sin`."""
    name = function.__name__
    if name in _ARITHMETIC or (name not in OPERATIONS and name not in _COMPOSED):
        return function

    def apply(*scalars: Any) -> Any:
        graph = next((scalar._graph for scalar in scalars if isinstance(scalar, Expr)), None)
        if graph is None:
            return function(*scalars).item()
        return _COMPOSED[name](*scalars) if name in _COMPOSED else graph.apply(name, *scalars)

    return np.frompyfunc(apply, function.nin, 1, identity=function.identity)


def _plain(operand: Any) -> Any:
    return np.asarray(operand, object) if isinstance(operand, Expr) else np.asarray(dense(operand))


def _wrapped(result: Any) -> Any:
    if isinstance(result, np.ndarray):
        return result.view(ExprArray if result.dtype == object else np.ndarray)
    return result


def _apply_ufunc(function: Any, method: str, *operands: Any, **options: Any) -> Any:
    given = list(map(_plain, operands))
    targets = options.get("out", ())
    if targets:
        options["out"] = tuple(map(np.asarray, targets))
    if any(operand.dtype == object for operand in given):
        function = _of_scalars(function)
    result = getattr(function, method)(*given, **options)
    return targets[0] if len(targets) == 1 else _wrapped(result)


class ExprArray(np.ndarray[Any, Any]):
    """An array of expressions and numbers, on which comparisons, `numpy.maximum` and `numpy.where` work too."""

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        return _apply_ufunc(ufunc, method, *inputs, **kwargs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.where and len(arguments) == 3:
            return select(*arguments)
        return _wrapped(super().__array_function__(function, types, arguments, options))


def array(values: Any) -> Any:
    """As `numpy.array`, for expressions and numbers."""
    return np.array(dense(values), dtype=object).view(ExprArray)


def _unary(name: str) -> Callable[["Expr"], "Expr"]:
    return lambda self: self._graph.apply(name, self)


def _binary(name: str, is_reflected: bool = False) -> Callable[["Expr", Any], "Expr"]:
    def method(self: "Expr", other: Any) -> Any:
        operands = (other, self) if is_reflected else (self, other)
        if isinstance(other, Expr | numbers.Real | np.bool_):
            return self._graph.apply(name, *operands)
        if isinstance(other, list | tuple) or is_casadi(other):
            return _apply_ufunc(getattr(np, name), "__call__", *operands)
        return NotImplemented

    return method


class Expr:
    """A comparison is an expression too, which is 1 or 0. Use it with `select` or as a constraint, not with `if`."""

    _comparison: Comparison | None = None

    def __init__(self, graph: Graph, number: int) -> None:
        self._graph, self._number = graph, number

    __add__, __radd__ = _binary("add"), _binary("add", True)
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", True)
    __mul__, __rmul__ = _binary("multiply"), _binary("multiply", True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", True)
    __pow__, __rpow__ = _binary("power"), _binary("power", True)
    __lt__, __le__ = _binary("less"), _binary("less_equal")
    __gt__, __ge__ = _binary("greater"), _binary("greater_equal")
    __eq__: Any = _binary("equal")
    __ne__: Any = _binary("not_equal")
    __hash__ = object.__hash__
    __neg__, __abs__ = _unary("negative"), _unary("absolute")
    equal, arctan2, hypot = _binary("equal"), _binary("arctan2"), _binary("hypot")
    sqrt, exp, log = _unary("sqrt"), _unary("exp"), _unary("log")
    sin, cos, tan = _unary("sin"), _unary("cos"), _unary("tan")
    arcsin, arccos, arctan = _unary("arcsin"), _unary("arccos"), _unary("arctan")
    sinh, cosh, tanh = _unary("sinh"), _unary("cosh"), _unary("tanh")

    def __pos__(self) -> "Expr":
        return self

    def __deepcopy__(self, copied: Any) -> "Expr":
        return self

    def __bool__(self) -> NoReturn:
        raise TypeError(
            "an expression has no truth value. Use stageqp.select for `if`, and numpy.maximum or minimum for `max` or "
            "`min`. If a NumPy function raised this, make its list or array with stageqp.array"
        )

    def __array_ufunc__(self, function: Any, method: str, *operands: Any, **options: Any) -> Any:
        return _apply_ufunc(function, method, *operands, **options)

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


def select(condition: Any, then: Any, otherwise: Any) -> Any:
    """`then` where the condition is not zero, entry by entry for arrays. The branch that is not taken may be NaN."""
    if not isinstance(condition, Expr | np.ndarray | list):
        return then if condition else otherwise
    if not isinstance(condition, Expr) or np.ndim(dense(then)) or np.ndim(dense(otherwise)):
        return _wrapped(np.frompyfunc(select, 3, 1)(*map(_plain, (condition, then, otherwise))))
    graph = condition._graph
    return graph.build(lib.stageqp_expr_select, *map(graph.number_of, (condition, then, otherwise)))
