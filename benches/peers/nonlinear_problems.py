"""Optimal-control problems, written once for any kind of expression."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf, pi
from typing import Any

import numpy as np

Scalar = Any
Vector = list[Scalar]
# Each function takes a module with sin, cos and exp, and then a stage's states and inputs.
Function = Callable[[Any, Vector], Vector]


@dataclass
class Problem:
    """Integrated by RK4. Without a duration the final time is free, and is added to the cost."""

    name: str
    horizon: int
    duration: float | None
    rates: Function
    running_cost: Function
    lower: list[float]
    upper: list[float]
    guess: Callable[[float], list[float]]
    # NaN leaves a state free.
    start: list[float]
    end: list[float]
    at_most_zero: Function | None = None
    periodic: bool = False
    time_guess: float = 1.0
    states: int = field(init=False)

    def __post_init__(self) -> None:
        self.states = len(self.start)

    def bounds(self, stage: int) -> tuple[list[float], list[float]]:
        fixed = self.start if stage == 0 else self.end if stage == self.horizon else []
        lower, upper = list(self.lower), list(self.upper)
        for i, value in enumerate(fixed):
            if not np.isnan(value):
                lower[i] = upper[i] = value
        return lower, upper


def cart_pole(horizon: int = 100) -> Problem:
    def rates(m: Any, z: Vector) -> Vector:
        _, angle, speed, spin, force = z
        sine, cosine = m.sin(angle), m.cos(angle)
        push = (force + 0.3 * sine * (0.5 * spin * spin + 9.81 * cosine)) / (1 + 0.3 * sine * sine)
        return [speed, spin, push, -(push * cosine + 9.81 * sine) / 0.5]

    limits = [2, inf, inf, inf, 20]
    return Problem(
        "cart-pole swing-up", horizon, 2.0, rates, lambda m, z: [z[4] * z[4]], [-v for v in limits], limits,
        lambda t: [t, pi * t, 0, 0, 0], start=[0, 0, 0, 0], end=[1, pi, 0, 0],
    )  # fmt: skip


def bicycle(m: Any, z: Vector) -> Vector:
    _, _, heading, speed, throttle, steering = z
    return [speed * m.cos(heading), speed * m.sin(heading), speed * m.sin(steering) / m.cos(steering) / 2.5, throttle]


def obstacle(horizon: int = 60) -> Problem:
    def cost(m: Any, z: Vector) -> Vector:
        return [0.2 * z[1] * z[1] + (z[3] - 8) * (z[3] - 8) + z[4] * z[4] + 20 * z[5] * z[5]]

    def inside(m: Any, z: Vector) -> Vector:
        return [1 - (z[0] - 22) * (z[0] - 22) / 25 - (z[1] + 0.4) * (z[1] + 0.4) / 6.25]

    return Problem(
        "vehicle and obstacle", horizon, 6.0, bicycle, cost, [-inf, -5, -inf, 0, -3, -0.5], [inf, 5, inf, 15, 2, 0.5],
        lambda t: [45 * t, 0, 0, 7, 0, 0], start=[0, 0, 0, 5], end=[np.nan, 0, 0, np.nan], at_most_zero=inside,
    )  # fmt: skip


def minimum_time(horizon: int = 60) -> Problem:
    def cost(m: Any, z: Vector) -> Vector:
        return [0.01 * z[4] * z[4] + 0.1 * z[5] * z[5]]

    return Problem(
        "minimum-time turn", horizon, None, bicycle, cost, [-inf, -inf, -inf, 0, -3, -0.5], [inf, inf, inf, 6, 2, 0.5],
        lambda t: [20 * t, 12 * t, pi / 2 * t, 3, 0, 0], start=[0, 0, 0, 0], end=[20, 12, pi / 2, 0], time_guess=8.0,
    )  # fmt: skip


def periodic(horizon: int = 80) -> Problem:
    """The cheapest way to make a Van der Pol oscillator pass x = 2.5 every five seconds."""

    def rates(m: Any, z: Vector) -> Vector:
        return [z[1], (1 - z[0] * z[0]) * z[1] - z[0] + z[2]]

    def guess(t: float) -> list[float]:
        return [2.5 * float(np.cos(2 * pi * t)), -3 * float(np.sin(2 * pi * t)), 0]

    return Problem(
        "periodic oscillator", horizon, 5.0, rates, lambda m, z: [z[2] * z[2]], [-inf, -inf, -2.5], [inf, inf, 2.5],
        guess, start=[2.5, np.nan], end=[np.nan, np.nan], periodic=True,
    )  # fmt: skip


PROBLEMS = [cart_pole, obstacle, minimum_time, periodic]
