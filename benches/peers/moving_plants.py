"""Plants with dead times and few moves, and plants whose steps are long runs of limits or nearly linear programs."""

from collections.abc import Iterable

import numpy as np
import scipy.linalg as linalg
from library import Array
from plant import Plant
from plants import FREE, integrators, sampled, symmetric, towards, weights


def delayed_lags(name: str, response: Array, horizon: int, moves: Iterable[int], goals: Array) -> Plant:
    """`response[i][j]` is the gain, time constant and dead time from input j to output i, the last two in periods.

    The inputs are the moves. The states are the outputs, a lag for each pair, and each input's past levels.
    """
    gains, times, delays = np.moveaxis(np.array(response, float), -1, 0)
    outputs, inputs = gains.shape
    depth = int(delays.max())
    levels = outputs + gains.size + depth * np.arange(inputs)
    unit = np.eye(levels[-1] + depth)
    poles = np.exp(-1 / times).ravel()
    delayed = unit[(levels + delays.astype(int) - 1).ravel()]
    of_lags = poles[:, None] * unit[outputs : levels[0]] + (gains.ravel() * (1 - poles))[:, None] * delayed
    line = np.eye(depth, k=-1) + np.diag(np.arange(depth) == 0)
    of_levels = np.kron(np.eye(inputs), line) @ unit[levels[0] :]
    A = np.vstack([of_lags.reshape(outputs, inputs, -1).sum(axis=1), of_lags, of_levels])
    is_output = np.arange(len(A)) < outputs
    is_free = np.isin(np.arange(horizon), list(moves))[:, None]
    blocks = weights({"A": A, "B": unit[:, levels]}, is_output, [0.5] * inputs) | {
        "C": unit[levels],
        "D": np.eye(inputs),
    }
    blocks |= symmetric(u=0.1 * is_free, h=np.where(is_free, 0.8, FREE), x=np.where(is_output, 1, FREE))
    noise = 1e-3 * (~is_output & (np.arange(len(A)) < levels[0]))
    return Plant(
        name, horizon, np.zeros(len(A)), 50, noise, blocks, lambda k: towards(blocks, *goals[k // 25]), (2, 500)
    )


def heat_exchanger() -> Plant:
    return delayed_lags("heat exchanger, 4 moves", [[(1.6, 21, 15)]], 80, range(4), [[0.97], [-0.4]])


def paper_machine() -> Plant:
    """Stock flow and steam act on the basis weight and the moisture."""
    response = [[(1.4, 8, 9), (0.2, 20, 12)], [(0.9, 12, 9), (-1.3, 30, 5)]]
    return delayed_lags("paper machine, blocks", response, 70, [0, 1, 3, 7, 15], [[0.9, 0], [0.2, -0.95]])


def grinding_mill() -> Plant:
    response = [[(1.1, 25, 6), (-0.7, 14, 3)], [(0.6, 40, 18), (1.2, 30, 11)], [(0.8, 9, 2), (0.5, 6, 1)]]
    return delayed_lags("grinding mill, 6 moves", response, 90, range(6), [[0.6, 0.9, 0.5], [-0.8, 0.1, -0.3]])


def furnace(name: str, moves: Iterable[int]) -> Plant:
    """Four zones in a row, each of which also heats the others, later and less."""
    response = [
        [(1.2 / (1 + abs(i - j)) ** 2, 25 + 8 * abs(i - j), 4 + 6 * abs(i - j)) for j in range(4)] for i in range(4)
    ]
    return delayed_lags(name, response, 100, moves, [[0.5, 0.95, 0.95, 0.5], [0.9, 0.3, -0.2, -0.6]])


def satellite() -> Plant:
    """Two slews by reaction wheels, which are limited in torque and in momentum."""
    inverse = linalg.inv([[70, 2, -1], [2, 100, 3], [-1, 3, 45]])
    model = sampled(linalg.block_diag(np.eye(6, k=3), np.zeros((3, 3))), np.r_[0 * inverse, inverse, -np.eye(3)], 0.8)
    blocks = weights(model, [800] * 3 + [5e3] * 3 + [0] * 3, [1] * 3) | symmetric(u=0.12, x=[FREE] * 6 + [0.9] * 3)
    goals = [[0.25, 0.2, -0.45], [0, -0.1, 0]]
    return Plant(
        "satellite", 56, np.zeros(9), 90, [1e-4] * 3 + [0] * 6, blocks, lambda k: towards(blocks, *goals[k // 45])
    )


def metro() -> Plant:
    """A train runs to the next station at its speed limit, with limited acceleration and jerk."""
    blocks = weights(integrators(1, 3, 1.0), [0.01, 0.01, 1], [5]) | symmetric(u=0.5, x=[FREE, 20, 1.1])
    return Plant(
        "metro", 90, np.zeros(3), 140, 1e-3, blocks, lambda k: towards(blocks, 900 * (1 + k // 75)), (1e3, 1e3)
    )


def battery() -> Plant:
    """Buying and selling with losses, behind a limited connection: a linear program but for a trace of wear."""
    hours = np.arange(140) / 2
    price = 0.04 + 0.015 * np.cos(hours * np.pi / 12) + 0.008 * np.sin(2.3 * hours)
    load = 90 + 50 * np.sin(hours / 2)
    blocks = {"A": [[1]], "B": [[0.46, -0.54]], "R": 2e-6 * np.eye(2), "D": [[1, -1]]}
    blocks |= {"u_l": 0, "u_u": 120, "x_l": 40, "x_u": 450}

    def ahead(k: int) -> dict[str, Array]:
        own = load[k : k + 56, None]
        return {"r": np.outer(price[k : k + 56], [1, -1]), "h_l": -own, "h_u": 190 - own}

    return Plant("battery", 56, np.array([150.0]), 70, 0.3, blocks, ahead)


def water_towers() -> Plant:
    """Two pumps fill two towers when power is cheap: a linear program."""
    hours = np.arange(100)
    price = 1 + 0.4 * np.sin(hours * np.pi / 12) + 0.1 * np.cos(1.7 * hours)
    demand = np.outer(1 + 0.5 * np.sin((hours - 5) * np.pi / 12), [1.0, 0.6])
    blocks = {"A": np.eye(2), "B": [[1, -1], [0, 1]], "u_l": 0, "u_u": [3.5, 1.5], "x_l": 2, "x_u": [14, 8]}

    def ahead(k: int) -> dict[str, Array]:
        return {"r": np.outer(price[k : k + 36], [1, 0.7]), "offset": -demand[k : k + 36]}

    return Plant("water towers", 36, np.array([8.0, 5.0]), 60, 0.02, blocks, ahead)


PROCESSES = [heat_exchanger, paper_machine, grinding_mill]
PROCESSES += [lambda: furnace("furnace, blocks", range(0, 36, 6)), lambda: furnace("furnace, all moves", range(100))]
RUNS = [satellite, metro, battery, water_towers]
