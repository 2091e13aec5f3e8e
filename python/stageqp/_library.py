"""The C library: its errors, arrays, options and callbacks."""

import importlib
import operator
import threading
from collections.abc import Mapping
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

_native = importlib.import_module("._native", __package__)
ffi: Any = _native.ffi
lib: Any = _native.lib

Array: TypeAlias = NDArray[np.float64]
Option = float | int | str
Pointer = Any

ALL_STAGES, GLOBALS = -1, -2
DIMENSION, INVALID_VALUE, PATTERN_CHANGED = 2, 3, 7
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


class _StatusNames(dict[int, str]):
    def __missing__(self, status: int) -> str:
        return self.setdefault(status, text(lib.stageqp_status_string(status)))


STATUS_NAMES = _StatusNames()


def choose(what: str, name: str, choices: Mapping[str, int]) -> int:
    if name not in choices:
        raise Error(f"{what} is {name!r}, but must be one of {', '.join(choices)}")
    return choices[name]


def real(name: str, values: Any) -> Array:
    """Contiguous doubles, row by row, of at least one dimension."""
    given = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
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
        if np.ndim(values) == 0 and given.ndim == 1:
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


def create(kind: str, make: Any, free: Any, *arguments: Any) -> Pointer:
    """A handle that is freed with its last reference."""
    out = ffi.new(f"{kind} **")
    check(make(out, *arguments))
    return ffi.gc(out[0], free)


def new_settings(options: Mapping[str, Option]) -> Pointer:
    settings = ffi.gc(lib.stageqp_settings_new(), lib.stageqp_settings_free)
    for name, value in options.items():
        if isinstance(value, str):
            check(lib.stageqp_settings_set_string(settings, encoded(name), encoded(value)))
        elif hasattr(value, "__index__") and abs(value) < 2**31:
            check(lib.stageqp_settings_set_int(settings, encoded(name), operator.index(value)))
        else:
            check(lib.stageqp_settings_set_double(settings, encoded(name), value))
    return settings


# By thread, what was raised in a callback. It cannot pass through the library, so it waits for the solve to end.
raised: dict[int, BaseException] = {}


def _keep(kind: Any, error: BaseException, traceback: Any) -> None:
    raised[threading.get_ident()] = error


def _should_stop(user_data: Pointer) -> int:
    """Entering any Python function runs the handlers of pending signals, and that of Ctrl-C raises."""
    return int(threading.get_ident() in raised)


def _print_line(line: Pointer, user_data: Pointer) -> None:
    print(text(line))


STOP_CALLBACK = ffi.callback("stageqp_stop_callback", _should_stop, error=1, onerror=_keep)
LOG_CALLBACK = ffi.callback("stageqp_log_callback", _print_line, onerror=_keep)


def raise_kept() -> None:
    if error := raised.pop(threading.get_ident(), None):
        raise error
