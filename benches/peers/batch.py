"""Library calls that are collected in Python, and then made and timed in C."""

import ctypes as C
import os
from typing import Any

import numpy as np

compiled = C.CDLL(os.environ["PEERS"] + "/calls.so")
timer = compiled.time_calls
timer.restype = C.c_int64


class Batch:
    def __init__(self) -> None:
        # They keep their arrays alive.
        self.calls: list[tuple[Any, ...]] = []
        self.returned: list[int] = []

    def add(self, function: Any, *arguments: Any) -> None:
        self.calls.append((function, *arguments))

    def run(self) -> float:
        """The seconds that the calls take."""
        words: Any = np.zeros((len(self.calls), 9), np.int64)
        for row, call in zip(words, self.calls, strict=True):
            row[: len(call)] = [as_word(value) for value in call]
        nanoseconds = timer(words.ctypes.data_as(C.c_void_p), len(words))
        self.returned = words[:, -1].tolist()
        return 1e-9 * float(nanoseconds)


def as_word(value: Any) -> int | None:
    if isinstance(value, int):
        return value
    return int(value.ctypes.data) if isinstance(value, np.ndarray) else C.cast(value, C.c_void_p).value
