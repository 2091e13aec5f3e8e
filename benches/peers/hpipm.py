"""HPIPM's structures, in memory that NumPy owns."""

import ctypes as C
import os
from pathlib import Path
from typing import Any

import numpy as np
from library import Array

SPEED, BALANCE = 1, 2


class Arena:
    def __init__(self) -> None:
        folder = next(Path(os.environ["PEERS"]).rglob("libhpipm.so")).parent
        C.CDLL(str(folder / "libblasfeo.so"), C.RTLD_GLOBAL)
        self.lib, self.memory = C.CDLL(str(folder / "libhpipm.so")), list[Array]()

    def aligned(self, size: int) -> C.c_void_p:
        self.memory.append(np.zeros(size + 64, np.uint8))
        return C.c_void_p(-(-self.memory[-1].ctypes.data // 64) * 64)

    def create(self, kind: str, *arguments: Any, family: str = "d_ocp_qp") -> C.c_void_p:
        stem, handle = f"{family}_{kind}".rstrip("_"), self.aligned(1024)
        self.lib[stem + "_create"](*arguments, handle, self.aligned(self.lib[stem + "_memsize"](*arguments)))
        return handle

    def new_options(self, size: C.c_void_p, mode: int, **numbers: float) -> C.c_void_p:
        options = self.create("ipm_arg", size)
        self.lib.d_ocp_qp_ipm_arg_set_default(mode, options)
        self.lib.d_ocp_qp_ipm_arg_set(b"iter_max", C.byref(C.c_int(100)), options)
        for name, value in numbers.items():
            self.lib.d_ocp_qp_ipm_arg_set(name.encode(), C.byref(C.c_double(value)), options)
        return options

    def has_solved(self, workspace: C.c_void_p) -> bool:
        status = C.c_int()
        self.lib.d_ocp_qp_ipm_get_status(workspace, C.byref(status))
        return status.value == 0
