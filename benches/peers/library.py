"""StageQP's shared library, through its C interface."""

import ctypes as C
import os
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
LIBRARY = Path(os.environ.get("STAGEQP_LIB", ROOT / "target/release/libstageqp.so")).absolute()
lib = C.CDLL(str(LIBRARY))
for function in ("settings_new", "get_result", "nlp_get_result"):
    getattr(lib, "stageqp_" + function).restype = C.c_void_p
lib.stageqp_last_error.restype = lib.stageqp_status_string.restype = C.c_char_p

Array = Any
Option = float | int | str
ALL_STAGES, GLOBALS = -1, -2


class Result(C.Structure):
    """The fields that the two kinds of result begin with."""

    _fields_ = [
        ("status", C.c_int32),
        ("iterations", C.c_int32),
        *[(name, C.POINTER(C.c_double)) for name in ("x", "y", "z", "z_box")],
        *[(name, C.c_double) for name in ("objective", "primal", "dual", "gap", "setup_time", "solve_time")],
    ]


class NlpResult(Result):
    _fields_ = [("derivative_time", C.c_double)]


def check(code: int) -> None:
    if code:
        raise RuntimeError(lib.stageqp_last_error().decode())


def doubles(values: Array) -> Any:
    """A pointer that keeps its array alive."""
    return np.ascontiguousarray(values, np.float64).ctypes.data_as(C.c_void_p)


def new_settings(options: dict[str, Option]) -> C.c_void_p:
    settings = C.c_void_p(lib.stageqp_settings_new())
    for name, value in options.items():
        if isinstance(value, str):
            check(lib.stageqp_settings_set_string(settings, name.encode(), value.encode()))
        elif isinstance(value, int):
            check(lib.stageqp_settings_set_int(settings, name.encode(), value))
        else:
            check(lib.stageqp_settings_set_double(settings, name.encode(), C.c_double(value)))
    return settings
