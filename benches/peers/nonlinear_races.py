"""The comparisons of nonlinear solvers. Run by itself, it only checks a few optima against Ipopt's."""

import multiprocessing
import os
import re
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from multiprocessing.connection import Connection
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import aerospace
import assorted
import held_out
import matplotlib.pyplot as plt
import numpy as np
import processes
import robots
from control_problem import Problem
from distillation import solve_by_ipopt
from library import ROOT, Array
from nonlinear_solvers import Peer, StageQp
from report import OWN_STYLES, PEER_STYLES, Table, save

STARTS, ALLOWED_VIOLATION, ALLOWED_EXCESS, PATIENCE_SECONDS = 3, 1e-6, 0.01, 60
LONGEST_COLUMN, COLUMN_TURNS = 50_000, 3
TUNED = aerospace.PROBLEMS + robots.PROBLEMS + processes.PROBLEMS + assorted.PROBLEMS
Maker = Callable[[Problem], StageQp | Peer]
OURS: dict[str, Maker] = {"StageQP": StageQp}
OURS |= {f"StageQP {method}": partial(StageQp, nlp_method=method) for method in ("hykkt", "lifted")}
PEERS: dict[str, Maker] = {name: partial(Peer, name=name.lower()) for name in ("Ipopt", "Fatrop")}


class Attempt(NamedTuple):
    """Without a feasible solution, both are infinite."""

    milliseconds: float = np.inf
    cost: float = np.inf


def attempt(solver: StageQp | Peer, problem: Problem, start: int) -> Attempt:
    answer = solver.solve(problem.first_point(start))
    repeats = [solver.solve(problem.first_point(start)).seconds for _ in range(2 if answer.seconds < 0.1 else 0)]
    cost, violation = problem.cost_and_violation(answer.point)
    return (
        Attempt(1e3 * min([answer.seconds, *repeats]), cost)
        if answer.solved and violation <= ALLOWED_VIOLATION
        else Attempt()
    )


def attempts(make: Maker, problem: Problem) -> list[Attempt]:
    """They run in a process of their own, since Fatrop can hang."""

    def report(pipe: Connection) -> None:
        solver = make(problem)
        for start in range(STARTS):
            pipe.send(attempt(solver, problem, start))

    (reader, writer), made = multiprocessing.Pipe(False), list[Attempt]()
    child = multiprocessing.get_context("fork").Process(target=report, args=[writer])
    child.start()
    while len(made) < STARTS and reader.poll(PATIENCE_SECONDS):
        made.append(reader.recv())
    child.kill()
    return made + [Attempt()] * (STARTS - len(made))


@cache
def times(build: Callable[[], Problem]) -> dict[str, Array]:
    """A solve counts only if its cost is within 1% of the worst local minimum that a peer found, or lower."""
    made = {name: np.array(attempts(make, build())).T for name, make in (OURS | PEERS).items()}
    worst = max((cost for name in PEERS for cost in made[name][1] if np.isfinite(cost)), default=np.inf)
    limit = worst + ALLOWED_EXCESS * abs(worst) + ALLOWED_VIOLATION
    return {name: np.where(costs <= limit, milliseconds, np.inf) for name, (milliseconds, costs) in made.items()}


def all_times(builders: list[Callable[[], Problem]]) -> dict[str, Array]:
    return {name: np.concatenate([times(build)[name] for build in builders]) for name in OURS | PEERS}


def control_problems() -> Table:
    table = Table("Cold nonlinear solves from the plain guess", "ms")
    for title, builders in (("tuned on", TUNED), ("held out", held_out.PROBLEMS)):
        table.rows |= {build().name: {name: t[0] for name, t in times(build).items()} for build in builders}
        found = all_times(builders)
        best = np.minimum(*(found[name] for name in PEERS))
        for name, t in found.items():
            both = np.isfinite(t) & np.isfinite(best)
            missed = [build().name for build in builders if np.isinf(times(build)[name]).any()]
            ratio = np.exp(np.log(best[both] / t[both]).mean())
            print(f"{title}: {name} gets {np.isfinite(t).sum()} of {len(t)}; best peer / it {ratio:.2f}; not {missed}")
    return table


def plot_profile(path: Path) -> None:
    """The performance profile of Dolan and Moré."""
    found = {name: t for name, t in all_times(TUNED + held_out.PROBLEMS).items() if name == "StageQP" or name in PEERS}
    fastest, factors = np.min(list(found.values()), axis=0), np.geomspace(1, 300, 120)
    figure, axes = plt.subplots(figsize=(8, 3.4), layout="constrained")
    for (name, t), (colour, _) in zip(found.items(), OWN_STYLES[:1] + PEER_STYLES, strict=False):
        axes.step(
            factors, [100 * np.mean(np.isfinite(t) & (t <= f * fastest)) for f in factors], color=colour, label=name
        )
    axes.set(xscale="log", xlabel="within this factor of the fastest solver's time", ylabel="solves that are right (%)")
    axes.set(title=f"{len(fastest)} cold solves of optimal-control problems", ylim=(0, 101))
    save(figure, axes, path)


def expect_optimum(what: str, objective: float, optimum: float) -> None:
    if not abs(objective - optimum) <= 1e-5 * (1 + abs(optimum)):
        sys.exit(f"{what} has the objective {objective}, where Ipopt has {optimum}")


def distillation() -> Table:
    """Ours is the whole run of the example program, and Ipopt's its solve alone."""
    table = Table("The distillation column", "s")
    subprocess.run([ROOT / "c_examples/run", "distillation", "1"], check=True, capture_output=True)
    for steps in (100, 1000, 5000):
        optimum, seconds = solve_by_ipopt(steps)
        row = table.rows[f"N={steps}"] = {"Ipopt": seconds}
        for method in ("auto", "lifted", "sqp") * COLUMN_TURNS:
            command, started = [str(ROOT / "target/release/distillation"), str(steps), method], perf_counter()
            printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
            row[f"StageQP {method}"] = min(perf_counter() - started, row.get(f"StageQP {method}", np.inf))
            expect_optimum(f"N={steps} by {method}", float(re.findall(r"objective (\S+)", printed)[0]), optimum)
    return table


def largest_column() -> str:
    """The example's own split of its seconds, and the largest resident set of its process."""
    subprocess.run([ROOT / "c_examples/run", "distillation", "1"], check=True, capture_output=True)
    lines = [f"The distillation column with N={LONGEST_COLUMN}"]
    for method in ("auto", "lifted", "sqp"):
        command = [str(ROOT / "target/release/distillation"), str(LONGEST_COLUMN), method]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
            _, status, usage = os.wait4(child.pid, 0)
            printed = child.communicate()[0].splitlines()
        if status:
            sys.exit(f"{method} has failed: {printed}")
        lines.append(f"{method}: {printed[0].strip()}; {printed[-1]}; {1024e-9 * usage.ru_maxrss:.2f} GB")
    return "\n".join(lines)


if __name__ == "__main__":
    for build in (aerospace.goddard_rocket, aerospace.orbit_raising, processes.hanging_chain, robots.container_crane):
        problem = build()
        optimum = attempt(Peer(problem, "ipopt"), problem, 0).cost
        for method, make in OURS.items():
            expect_optimum(f"{problem.name} by {method}", attempt(make(problem), problem, 0).cost, optimum)
        print(f"{problem.name}: all reach {optimum:.6f}")
