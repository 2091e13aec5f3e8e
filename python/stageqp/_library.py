"""The C library, its errors and its arrays."""

import importlib
import os
import sys
import warnings
from collections.abc import Mapping
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

_native = importlib.import_module("._native", __package__)
ffi: Any = _native.ffi
lib: Any = _native.lib

Array: TypeAlias = NDArray[np.float64]
Pointer = Any

ALL_STAGES, GLOBALS = -1, -2
DIMENSION, INVALID_VALUE, PATTERN_CHANGED, UNKNOWN_OPTION, INVALID_OPTION, INVALID_STATE = 2, 3, 7, 8, 9, 14
# The library takes limits from this magnitude on for infinite.
INFINITE_LIMIT = 1e20
_DOUBLES = ffi.typeof("double[]")


class Error(ValueError):
    """A refused call, which has changed nothing. `code` is the C interface's `stageqp_error`."""

    def __init__(self, message: str, code: int = INVALID_VALUE) -> None:
        super().__init__(message)
        self.code = code


def text(pointer: Pointer) -> str:
    return str(ffi.string(pointer).decode(errors="replace"))


def encoded(name: str) -> bytes:
    if "\0" in name:
        raise Error(f"{name!r} holds a zero byte")
    return name.encode()


def version() -> str:
    return text(lib.stageqp_version())


def fail(code: int) -> NoReturn:
    raise Error(text(lib.stageqp_last_error()), code)


def check(code: int) -> None:
    if code:
        fail(code)


def warn(message: str) -> None:
    """Names the line of the user's own code."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and os.path.dirname(frame.f_code.co_filename) == os.path.dirname(__file__):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


class _StatusNames(dict[int, str]):
    def __missing__(self, status: int) -> str:
        return self.setdefault(status, text(lib.stageqp_status_string(status)))


STATUS_NAMES = _StatusNames()


def choose(what: str, name: str, choices: Mapping[str, int]) -> int:
    if name not in choices:
        raise Error(f"{what} is {name!r}, but must be one of {', '.join(choices)}")
    return choices[name]


def is_casadi(values: Any) -> bool:
    """Whether it is a `DM`, CasADi's matrix of numbers."""
    return hasattr(values, "full") and hasattr(values, "sparsity")


def dense(values: Any) -> Any:
    """CasADi has only matrices, so its single entry stands for a number, and its column for a vector."""
    if is_casadi(values):
        full = values.full()
        return full.item() if full.size == 1 else full[:, 0] if full.shape[1] == 1 else full
    return values.toarray() if hasattr(values, "toarray") else values


def real(name: str, values: Any) -> Array:
    """Contiguous doubles, row by row, of at least one dimension."""
    given = np.asarray(dense(values))
    if given.dtype.kind not in "fiub":
        raise Error(f"{name} holds {given.dtype}, and not real numbers")
    return np.ascontiguousarray(given, np.float64)


def pointer(values: Array) -> Pointer:
    """It keeps the array alive."""
    return ffi.from_buffer(_DOUBLES, values)


def vector(name: str, values: ArrayLike | None, length: int) -> Pointer:
    """NULL for None. A single number stands for all entries."""
    if values is None:
        return ffi.NULL
    given = real(name, values)
    if given.shape != (length,):
        if np.ndim(dense(values)) == 0:
            given = np.full(length, given[0])
        elif given.size != length or length not in given.shape:
            raise Error(f"{name} has the shape {given.shape}, but needs {length} values", DIMENSION)
    return pointer(given)


def matrix(name: str, values: Any, rows: int, cols: int) -> Pointer:
    """A single row or column may come as a vector."""
    given = real(name, values)
    if given.shape != (rows, cols) and not (min(rows, cols) <= 1 and given.shape == (rows * cols,)):
        raise Error(f"{name} has the shape {given.shape}, but must be {rows} by {cols}", DIMENSION)
    return pointer(given)


def view(values: Pointer, length: int) -> Array:
    """Of the library's own memory, so it must not outlive the solver."""
    return np.frombuffer(ffi.buffer(values, 8 * length), np.float64) if length else np.empty(0)
