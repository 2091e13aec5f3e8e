"""The owners of the library's handles, and the callbacks of a solve."""

import threading
from typing import Any, NoReturn

from ._library import INVALID_STATE, Error, Pointer, check, ffi, text


def create(kind: str, make: Any, free: Any, *arguments: Any) -> Pointer:
    """A handle that is freed with its last reference."""
    out = ffi.new(f"{kind} **")
    check(make(out, *arguments))
    return ffi.gc(out[0], free)


class Unique:
    """A copy would share the handle, and so change with the original."""

    def __reduce_ex__(self, protocol: Any) -> NoReturn:
        raise TypeError(f"a stageqp.{type(self).__name__} cannot be copied or pickled; make another from the same data")


class Owner(Unique):
    """Every use of the handle happens under `with self._turn()`."""

    def __init__(self, handle: Pointer) -> None:
        self._handle = handle
        self._lock: Any = threading.RLock()

    def _turn(self) -> Any:
        # Another thread can wait. This one is in a signal handler, and the call that it has cut into cannot end first.
        if self._lock._is_owned():
            raise Error("this object is in the middle of a call, which a signal handler has interrupted", INVALID_STATE)
        return self._lock


# By thread, what was raised in a callback. It cannot pass through the library, so it waits for the solve to end.
raised: dict[int, BaseException] = {}


def _keep(kind: Any, error: BaseException, traceback: Any) -> None:
    raised[threading.get_ident()] = error


def raise_kept() -> None:
    if error := raised.pop(threading.get_ident(), None):
        raise error


def _should_stop(user_data: Pointer) -> int:
    """Entering any Python function runs the handlers of pending signals, and that of Ctrl-C raises."""
    return int(threading.get_ident() in raised)


def _print_line(line: Pointer, user_data: Pointer) -> None:
    print(text(line))


try:
    _STOP = ffi.callback("stageqp_stop_callback", _should_stop, error=1, onerror=_keep)
    _LOG = ffi.callback("stageqp_log_callback", _print_line, onerror=_keep)
except MemoryError:
    # A callback is code made at run time, which the process may forbid. The library then prints the log itself.
    _STOP = _LOG = ffi.NULL


class _OfThread(threading.local):
    """Only the main thread runs signal handlers. A daemon thread may outlive the interpreter, and must not enter it."""

    def __init__(self) -> None:
        thread = threading.current_thread()
        self.callbacks = _STOP if thread is threading.main_thread() else ffi.NULL, ffi.NULL if thread.daemon else _LOG


of_thread = _OfThread()


class SolverOwner(Owner):
    def __init__(self, handle: Pointer, set_stop_callback: Any, set_log_callback: Any) -> None:
        super().__init__(handle)
        self._setters = set_stop_callback, set_log_callback
        self._callbacks: tuple[Pointer, Pointer] | None = None

    def _take_callbacks(self) -> None:
        """Comes before a solve, unless `self._callbacks is of_thread.callbacks` already."""
        self._callbacks = None
        for setter, callback in zip(self._setters, of_thread.callbacks, strict=True):
            check(setter(self._handle, callback, ffi.NULL))
        self._callbacks = of_thread.callbacks
