"""Times StageQP beside other solvers. Every answer is checked; each figure is the best of several turns."""

import argparse
from collections.abc import Callable
from pathlib import Path

import nonlinear_races
import qp_races
from library import ROOT
from report import Table

SECTIONS: dict[str, Callable[[], Table]] = {
    "cold": qp_races.cold,
    "loop": qp_races.loop,
    "alm": qp_races.augmented_lagrangian,
    "memory": qp_races.memory,
    "nonlinear": nonlinear_races.control_problems,
    "distillation": nonlinear_races.distillation,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/compare", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--plots", type=Path, default=ROOT / "target/plots", metavar="FOLDER", help="where plots go")
    arguments = parser.parse_args()
    for name in set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {name}")
    arguments.plots.mkdir(parents=True, exist_ok=True)
    for name in arguments.sections or SECTIONS:
        table = SECTIONS[name]()
        print(table.markdown(), flush=True)
        table.plot(arguments.plots / f"{name}.svg")
    print(f"The plots are in {arguments.plots}.")


if __name__ == "__main__":
    main()
