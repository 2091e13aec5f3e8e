"""Times StageQP beside other solvers. Every answer is checked; each figure is the best of several turns."""

import argparse
from collections.abc import Callable
from pathlib import Path

import dense_races
import mpc_races
import nonlinear_loops
import nonlinear_races
import osqp_form
import qp_races
import qpoases_races
import racing
from library import ROOT
from report import Table

SECTIONS: dict[str, Callable[[], Table]] = {
    "mean": mpc_races.mean_step,
    "slowest": mpc_races.slowest_step,
    "process": mpc_races.processes,
    "runs": mpc_races.runs_of_limits,
    "osqp": osqp_form.closed_loops,
    "dense": dense_races.small_problems,
    "qpoases": qpoases_races.new_problems,
    "hotstart": qpoases_races.hotstarts,
    "cold": qp_races.cold,
    "loop": qp_races.loop,
    "alm": qp_races.augmented_lagrangian,
    "memory": qp_races.memory,
    "nonlinear": nonlinear_races.control_problems,
    "nmpc": nonlinear_loops.closed_loops,
    "racing": racing.cold_solves,
    "distillation": nonlinear_races.distillation,
}
LARGE = "large"


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/compare", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", metavar="SECTION", help=f"any of {', '.join([*SECTIONS, LARGE])}; by default all"
    )
    parser.add_argument("--plots", type=Path, default=ROOT / "target/plots", metavar="FOLDER", help="where plots go")
    arguments = parser.parse_args()
    for name in set(arguments.sections) - {*SECTIONS, LARGE}:
        parser.error(f"there is no section {name}")
    arguments.plots.mkdir(parents=True, exist_ok=True)
    for name in arguments.sections or [*SECTIONS, LARGE]:
        if name == LARGE:
            print(nonlinear_races.largest_column(), flush=True)
            continue
        table = SECTIONS[name]()
        print(table.markdown(), flush=True)
        if name == "nonlinear":
            nonlinear_races.plot_profile(arguments.plots / "nonlinear.svg")
        else:
            table.plot(arguments.plots / f"{name}.svg")
        if name == "slowest":
            mpc_races.plot_steps(arguments.plots / "steps.svg")
    print(f"The plots are in {arguments.plots}.")


if __name__ == "__main__":
    main()
