"""Options, and the keywords of other solvers that are taken for options."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ._library import INVALID_OPTION, UNKNOWN_OPTION, Error, Pointer, check, encoded, ffi, lib

Option = float | int | str

# For each of our keywords, those of OSQP, qpsolvers, qpOASES, DAQP, CasADi, PIQP, SciPy and MATLAB.
_FOREIGN = {
    "P": "H Q hessian",
    "c": "q f g",
    "A": "Aeq A_eq",
    "b": "beq b_eq",
    "G": "C A_ub Aineq",
    "h_l": "l lbA lba lbg blower",
    "h_u": "u h ubA uba ubg bupper b_ub",
    "x_l": "lb lbx x_lb lower",
    "x_u": "ub ubx x_ub upper",
    "max_iter": "maxiter max_iters max_iterations",
    "eps_abs": "tol eps tolerance",
    "warm_start": "warm_starting",
    "threads": "num_threads",
}
_OURS = {foreign: ours for ours, names in _FOREIGN.items() for foreign in names.split()}


class KeywordError(Error, TypeError):
    """It is also what Python raises for a keyword that a function does not take."""


def refuse_foreign(names: Iterable[str]) -> None:
    hints = {name: _OURS[name] for name in names if name in _OURS}
    if not hints:
        return
    message = f"there is no keyword {', '.join(hints)}; use " + ", ".join(f"{b} for {a}" for a, b in hints.items())
    if {"h_l", "h_u"} & set(hints.values()):
        message += "; the matrix of those limits is G, and A is for equalities"
    raise KeywordError(message, UNKNOWN_OPTION)


def _set(settings: Pointer, name: str, given: Any) -> None:
    value = given.item() if isinstance(given, np.generic | np.ndarray) and given.ndim == 0 else given
    if isinstance(value, str):
        check(lib.stageqp_settings_set_string(settings, encoded(name), encoded(value)))
    elif hasattr(type(value), "__index__") and not isinstance(value, np.ndarray) and abs(int(value)) < 2**31:
        check(lib.stageqp_settings_set_int(settings, encoded(name), int(value)))
    elif hasattr(value, "__float__") and np.size(value) == 1:
        check(lib.stageqp_settings_set_double(settings, encoded(name), value))
    else:
        raise KeywordError(
            f"{name} is no keyword for data, and an option takes no {type(value).__name__}", INVALID_OPTION
        )


def new_settings(options: Mapping[str, Option]) -> Pointer:
    settings = ffi.gc(lib.stageqp_settings_new(), lib.stageqp_settings_free)
    for name, value in options.items():
        _set(settings, name, value)
    return settings
