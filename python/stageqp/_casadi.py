"""Rebuilds a CasADi SX function as expressions, instruction by instruction, so that no C compiler is needed."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._library import DIMENSION, Error, dense
from .expr import OPERATIONS, Expr, Graph, array, select

# CasADi's operations that are ours too, with NumPy's names where those differ.
_RENAMED = dict(
    SUB="subtract",
    MUL="multiply",
    DIV="divide",
    POW="power",
    CONSTPOW="power",
    NEG="negative",
    LT="less",
    LE="less_equal",
    EQ="equal",
    ASIN="arcsin",
    ACOS="arccos",
    ATAN="arctan",
    ATAN2="arctan2",
)
_SAME = {name.upper(): name for name in OPERATIONS} | _RENAMED

_COMPOSED: dict[str, Callable[..., Any]] = {
    "ASSIGN": lambda a: a,
    "SQ": lambda a: a * a,
    "TWICE": lambda a: a + a,
    "INV": lambda a: 1 / a,
    "NE": lambda a, b: 1 - a.equal(b),
    "NOT": lambda a: a.equal(0),
    "AND": lambda a, b: (1 - a.equal(0)) * (1 - b.equal(0)),
    "OR": lambda a, b: 1 - a.equal(0) * b.equal(0),
    "IF_ELSE_ZERO": lambda a, b: select(a, b, 0.0),
    "COPYSIGN": lambda a, b: select(b < 0, -abs(a), abs(a)),
    "LOG1P": lambda a: (1 + a).log(),
    "EXPM1": lambda a: a.exp() - 1,
    "ASINH": lambda a: select(a < 0, -(a.hypot(1) - a).log(), (a.hypot(1) + a).log()),
    "ACOSH": lambda a: (a + (a * a - 1).sqrt()).log(),
    "ATANH": lambda a: ((1 + a) / (1 - a)).log() / 2,
}


def call(graph: Graph, function: Any, arguments: Sequence[Any]) -> list[Any]:
    """Each output, as an array of expressions: a vector if it has one column, and else a matrix."""
    import casadi

    if not function.is_a("SXFunction"):
        function = function.expand()
    if len(arguments) != function.n_in():
        raise Error(f"{function.name()} takes {function.n_in()} arguments, but got {len(arguments)}", DIMENSION)
    inputs = [_nonzeros(function, index, argument) for index, argument in enumerate(arguments)]
    outputs = [array([0.0] * function.numel_out(index)) for index in range(function.n_out())]
    places = [function.sparsity_out(index).find() for index in range(function.n_out())]
    names = {getattr(casadi, name): name[3:] for name in dir(casadi) if name.startswith("OP_")}
    work: dict[int, Expr] = {}
    for k in range(function.n_instructions()):
        name, sources, targets = (
            names[function.instruction_id(k)],
            function.instruction_input(k),
            function.instruction_output(k),
        )
        if name == "OUTPUT":
            outputs[targets[0]][places[targets[0]][targets[1]]] = work[sources[0]]
        elif name in ("CONST", "INPUT"):
            value = function.instruction_constant(k) if name == "CONST" else inputs[sources[0]][sources[1]]
            work[targets[0]] = Expr(graph, graph.number_of(value))
        elif name in _SAME:
            work[targets[0]] = graph.apply(_SAME[name], *(work[source] for source in sources))
        elif name in _COMPOSED:
            work[targets[0]] = _COMPOSED[name](*(work[source] for source in sources))
        else:
            raise Error(f"{function.name()} uses CasADi's operation {name.lower()}, which has no expression here")
    shapes = map(function.size_out, range(function.n_out()))
    return [out if cols == 1 else out.reshape(cols, rows).T for out, (rows, cols) in zip(outputs, shapes, strict=True)]


def _nonzeros(function: Any, index: int, argument: Any) -> Any:
    given, (rows, cols) = np.asarray(dense(argument), dtype=object), function.size_in(index)
    if given.shape != (rows, cols) and not (min(rows, cols) <= 1 and given.ndim <= 1 and given.size == rows * cols):
        raise Error(
            f"argument {index} of {function.name()} has the shape {given.shape}, but must be {rows} by {cols}",
            DIMENSION,
        )
    return given.ravel("F")[function.sparsity_in(index).find()]
