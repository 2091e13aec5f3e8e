"""The qpOASES drop-in beside qpOASES, through one C++ program that is compiled against each.

As a script, it races the families that are named, or all.
"""

import subprocess
import sys
import sysconfig
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from dense_problems import FAMILIES, Step, as_rows
from library import LIBRARY, ROOT, Array
from report import Table

OURS = "StageQP"
# Each solver's program, and its options. Neither set of qpOASES's is the faster on all families.
SOLVERS = {OURS: ("drop_in", "mpc"), "qpOASES": ("original", "default"), "qpOASES, setToMPC": ("original", "mpc")}
# The most error in the optimality conditions. qpOASES's options for MPC give up accuracy.
OUR_TOLERANCE = 1e-6
PEER_TOLERANCE = 1e-3
INFTY = 1e20


def build(folder: Path) -> None:
    wheel = Path(sysconfig.get_path("purelib")) / "cmeel.prefix"
    headers = f"-I{ROOT}/include/stageqp/drop_in/qpoases"
    layer = folder / "layer.o"
    subprocess.run(
        ["cc", "-O3", f"-I{ROOT}/include", headers, "-c", ROOT / "drop_in/qpoases.c", "-o", layer], check=True
    )
    links = {
        "drop_in": [headers, str(layer), str(LIBRARY), f"-Wl,-rpath,{LIBRARY.parent}"],
        "original": [f"-isystem{wheel}/include", f"-L{wheel}/lib", "-lqpOASES", f"-Wl,-rpath,{wheel}/lib"],
    }
    for program, flags in links.items():
        command = ["c++", "-std=c++11", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]
        subprocess.run([*command, ROOT / "benches/peers/qpoases_steps.cpp", *flags, "-o", folder / program], check=True)


def error(step: Step, x: Array, y: Array) -> float:
    """The largest error in the optimality conditions, relative to the gradient's terms where it has their unit."""
    rows = np.vstack([np.eye(len(x)), step["G"]])
    above = rows @ x - np.r_[step["x_l"], step["h_l"]]
    below = np.r_[step["x_u"], step["h_u"]] - rows @ x
    scale = max(1, np.abs(step["c"]).max(), np.abs(step["P"] @ x).max())
    slopes = np.abs(step["P"] @ x + step["c"] - rows.T @ y) / scale
    gaps = np.abs(y) * np.minimum(np.where(y > 0, above, below), 1) / scale
    return float(np.r_[-above, -below, slopes, gaps].max())


def microseconds(folder: Path, solver: str, mode: str, steps: list[Step]) -> Array:
    """Each step's time, which is infinite if its answer is wrong."""
    program, options = SOLVERS[solver]
    m, n = steps[0]["G"].shape
    arrays = [step[name].ravel() for step in steps for name in ("P", "c", "G", "x_l", "x_u", "h_l", "h_u")]
    data = np.concatenate([[len(steps), n, m], *arrays]).clip(-INFTY, INFTY).tobytes()
    output = subprocess.run([folder / program, mode, options], input=data, stdout=subprocess.PIPE, check=True).stdout
    answers = np.frombuffer(output).reshape(len(steps), -1)
    tolerance = OUR_TOLERANCE if solver == OURS else PEER_TOLERANCE
    are_right = [
        answer[1] == 0 and error(step, answer[2 : 2 + n], answer[2 + n :]) <= tolerance
        for step, answer in zip(steps, answers, strict=True)
    ]
    return np.where(are_right, 1e6 * answers[:, 0], np.inf)


def add_rows(table: Table, case: str, times: dict[str, Array]) -> None:
    """A peer is judged by the steps that it gets right, so that one failure does not hide its speed."""
    right = {solver: each[np.isfinite(each)] for solver, each in times.items()}
    for solver, each in times.items():
        if len(right[solver]) < len(each):
            case += f" ({solver} fails {len(each) - len(right[solver])} of {len(each)})"
    table.rows[f"{case}, mean"] = {solver: each.mean() if len(each) else np.inf for solver, each in right.items()}
    table.rows[f"{case}, slowest"] = {solver: each.max() if len(each) else np.inf for solver, each in right.items()}


@cache
def race(families: tuple[str, ...]) -> dict[str, Table]:
    """A table for each mode. The first step is left out of the hotstarts, since it is an init."""
    tables = {
        "new": Table("Steps with a new QProblem", "µs"),
        "hotstart": Table("Steps by SQProblem::hotstart", "µs"),
    }
    with tempfile.TemporaryDirectory() as scratch:
        build(Path(scratch))
        for family in families:
            steps = [as_rows(step) for step in FAMILIES[family]()]
            case = f"{family}, n={len(steps[0]['c'])}"
            for mode, table in tables.items():
                times = {solver: microseconds(Path(scratch), solver, mode, steps) for solver in SOLVERS}
                if np.isinf(times[OURS]).any():
                    sys.exit(f"{OURS} gave a wrong answer: {case}, {mode}, step {times[OURS].argmax()}")
                first = int(mode == "hotstart")
                add_rows(table, case, {solver: each[first:] for solver, each in times.items()})
    return tables


def distinct_families() -> tuple[str, ...]:
    """qpOASES has all equalities as rows, which makes one family the same as another."""
    return tuple(family for family in FAMILIES if not family.endswith("equalities as rows"))


def new_problems() -> Table:
    return race(distinct_families())["new"]


def hotstarts() -> Table:
    return race(distinct_families())["hotstart"]


if __name__ == "__main__":
    for each in race(tuple(sys.argv[1:]) or distinct_families()).values():
        print(each.markdown())
