"""StageQP, a solver for multistage optimisation. `Solver` takes convex QPs, and `NlpSolver` a nonlinear `Model`."""

from ._devices import DeviceInfo, devices
from ._library import ALL_STAGES, GLOBALS, Error, version
from .expr import Expr, array, select
from .model import Model
from .nlp import NlpResult, NlpSolver
from .qp import Result, Solver
from .stages import Stages

__version__ = version()
__all__ = [
    "ALL_STAGES",
    "GLOBALS",
    "DeviceInfo",
    "Error",
    "Expr",
    "Model",
    "NlpResult",
    "NlpSolver",
    "Result",
    "Solver",
    "Stages",
    "array",
    "devices",
    "select",
]
