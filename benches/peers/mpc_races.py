"""Closed-loop MPC of the plants: the mean and the slowest step, and each step's time through a change of reference."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from controllers import TOLERANCE, Controller, Daqp, Hpipm, StageQp
from hpipm import BALANCE, SPEED
from library import Array
from moves import DaqpOnMoves
from moving_plants import PROCESSES, RUNS
from plant import Plant, Problem, Trajectory
from plants import PLANTS, quadcopter
from report import OWN_STYLES, PEER_STYLES, Table, save

TURNS = 3
Steps = list[tuple[Problem, Trajectory]]
Maker = Callable[[Plant, Problem], Controller]


def microseconds(make: Maker, plant: Plant, steps: Steps) -> Array:
    """A step without a right answer takes forever."""
    control, times = make(plant, steps[0][0]), []
    for problem, optimum in steps:
        step = control(problem)
        times.append(1e6 * step[0] if step and plant.is_right(problem, step[1], optimum) else np.inf)
    return np.array(times)


def fastest_hpipm(plant: Plant, steps: Steps) -> Maker:
    """The best partial condensing, in the speed mode if that solves every step."""
    for mode in (SPEED, BALANCE):
        makers = [partial(Hpipm, kept=kept, mode=mode) for kept in {max(plant.horizon >> k, 1) for k in range(5)}]
        total, make = min(((microseconds(make, plant, steps).sum(), make) for make in makers), key=lambda pair: pair[0])
        if np.isfinite(total):
            break
    return make


@cache
def step_times(build: Callable[[], Plant]) -> dict[str, Array]:
    plant = build()
    steps = plant.closed_loop()
    makers: dict[str, Maker] = {"StageQP": StageQp}
    if build in PROCESSES:
        makers["DAQP"] = DaqpOnMoves
    else:
        makers |= {"HPIPM": fastest_hpipm(plant, steps), "DAQP": Daqp}
        makers["PIQP"] = lambda plant, _: partial(plant.solve_by_piqp, tolerance=TOLERANCE)
    turns = [[microseconds(make, plant, steps) for make in makers.values()] for _ in range(TURNS)]
    return dict(zip(makers, np.min(turns, axis=0), strict=True))


def summary(title: str, of_steps: Callable[[Array], float], builders: Sequence[Callable[[], Plant]]) -> Table:
    table = Table(title, "µs")
    for build in builders:
        plant = build()
        horizon, nx, nu = plant.problem(0, plant.start)["B"].shape
        table.rows[f"{plant.name}, {nx}×{nu}, N={horizon}"] = {
            name: of_steps(t) for name, t in step_times(build).items()
        }
    return table


def mean_step() -> Table:
    return summary("The mean step of closed-loop MPC", np.mean, PLANTS)


def slowest_step() -> Table:
    return summary("The slowest step of closed-loop MPC", np.max, PLANTS)


def both_steps(title: str, builders: Sequence[Callable[[], Plant]]) -> Table:
    means, slowest = summary(title, np.mean, builders), summary(title, np.max, builders)
    rows = {
        f"{case}, {kind}": of.rows[case] for case in means.rows for kind, of in (("mean", means), ("slowest", slowest))
    }
    return Table(title, means.unit, rows)


def processes() -> Table:
    return both_steps("Dead times and few moves", PROCESSES)


def runs_of_limits() -> Table:
    return both_steps("Long runs of limits, and linear programs", RUNS)


def plot_steps(path: Path) -> None:
    figure, axes = plt.subplots(figsize=(8, 3.2), layout="constrained")
    for (name, times), (colour, _) in zip(step_times(quadcopter).items(), OWN_STYLES[:1] + PEER_STYLES, strict=False):
        axes.plot(times, color=colour, label=name)
    title = "A quadcopter gets a new way point at steps 0, 32 and 64"
    axes.set(yscale="log", xlabel="step", ylabel="time of the step (µs)", title=title)
    save(figure, axes, path)
