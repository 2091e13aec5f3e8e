"""The comparisons of nonlinear solvers. Run by itself, it only checks that the optima are Ipopt's."""

import contextlib
import re
import subprocess
import sys
import tempfile
from time import perf_counter

from distillation import solve_by_ipopt
from library import ROOT
from nonlinear_problems import PROBLEMS, Problem
from nonlinear_solvers import Answer, Solver, peer, stageqp
from report import Table

METHODS = ("sqp", "lifted", "hykkt")


def expect_optimum(what: str, solved: bool, objective: float, optimum: float) -> None:
    if not (solved and abs(objective - optimum) <= 1e-6 * (1 + abs(optimum))):
        sys.exit(f"{what}: solved = {solved} at the objective {objective}, where Ipopt has {optimum}")


def solvers(problem: Problem, compiled: bool) -> dict[str, Solver]:
    """Fatrop takes no constraint that joins the last stage to the first."""
    found = {f"StageQP {method}": stageqp(problem, nlp_method=method) for method in METHODS}
    names = ["Ipopt"] + ["Fatrop"] * (compiled and not problem.periodic)
    # CasADi compiles into the working directory.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return found | {name: peer(problem, name.lower(), compiled) for name in names}


def checked_turn(problem: Problem, solvers: dict[str, Solver]) -> dict[str, Answer]:
    answers = {name: solve() for name, solve in solvers.items()}
    for name, answer in answers.items():
        expect_optimum(f"{problem.name} by {name}", answer.solved, answer.objective, answers["Ipopt"].objective)
    return answers


def control_problems() -> Table:
    table = Table("Cold nonlinear solves", "ms")
    for problem in (make() for make in PROBLEMS):
        racing = solvers(problem, compiled=True)
        turns = [checked_turn(problem, racing) for _ in range(20)]
        table.rows[problem.name] = {name: 1e3 * min(turn[name].seconds for turn in turns) for name in racing}
    return table


def distillation() -> Table:
    """Ours is the whole run of the example program, and Ipopt's its solve alone."""
    table = Table("The distillation column", "s")
    subprocess.run([ROOT / "c_examples/run", "distillation", "1"], check=True, capture_output=True)
    for steps in (100, 1000, 5000):
        optimum, seconds = solve_by_ipopt(steps)
        row = table.rows[f"N={steps}"] = {"Ipopt": seconds}
        for method in METHODS * 2:
            command, started = [str(ROOT / "target/release/distillation"), str(steps), method], perf_counter()
            run = subprocess.run(command, capture_output=True, text=True)
            row[f"StageQP {method}"] = min(perf_counter() - started, row.get(f"StageQP {method}", float("inf")))
            objective = float(re.findall(r"objective (\S+)", run.stdout)[0])
            expect_optimum(f"N={steps} by {method}", run.returncode == 0, objective, optimum)
    return table


if __name__ == "__main__":
    for problem in (make() for make in PROBLEMS):
        answers = checked_turn(problem, solvers(problem, compiled=False))
        print(f"{problem.name}: all reach {answers['Ipopt'].objective:.6f}")
