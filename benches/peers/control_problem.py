"""A nonlinear optimal-control problem, written once for numbers and for any kind of expression."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from library import Array

Scalar = Any
Vector = list[Scalar]
Interval = tuple[float, float]

INF = np.inf
# A state that is not given at the start or the end, and a variable without bounds.
OPEN, ANY = np.nan, (-INF, INF)


class Free(NamedTuple):
    """A duration that the solver chooses."""

    least: float
    guess: float
    most: float = INF


class Point(NamedTuple):
    """A row of states and inputs for each stage, and the duration."""

    stages: Array
    duration: float


@dataclass
class Problem:
    """Multiple shooting with RK4. The cost is `final` plus the rectangle rule over `running`."""

    name: str
    horizon: int
    duration: float | Free
    rates: Callable[[Vector, Vector], Vector]
    start: list[float]
    end: list[float] | None
    inputs: list[Interval]
    states: dict[int, Interval] = field(default_factory=dict)
    running: Callable[[Vector, Vector], Scalar] = lambda x, u: 0.0
    final: Callable[[Vector, Scalar], Scalar] = lambda x, duration: 0.0
    at_most_zero: Callable[[Vector, Vector], Vector] = lambda x, u: []
    zero_at_end: Callable[[Vector], Vector] = lambda x: []
    # The states and inputs at a share of the horizon. By default the states run straight, and the inputs rest.
    guess: Callable[[float], list[float]] | None = None
    substeps: int = 1

    def step(self, x: Vector, u: Vector, duration: Scalar) -> Vector:
        h = duration / (self.horizon * self.substeps)
        for _ in range(self.substeps):
            slopes = [self.rates(x, u)]
            for share in (0.5, 0.5, 1):
                slopes.append(self.rates([x + share * h * rate for x, rate in zip(x, slopes[-1], strict=True)], u))
            x = [x + h / 6 * (a + 2 * (b + c) + d) for x, a, b, c, d in zip(x, *slopes, strict=True)]
        return x

    def bounds(self) -> tuple[Array, Array]:
        intervals = [self.states.get(i, ANY) for i in range(len(self.start))] + self.inputs
        lower, upper = (np.tile(side, (self.horizon + 1, 1)) for side in np.array(intervals, float).T)
        for stage, given in ((0, self.start), (-1, self.end or [])):
            for i in np.flatnonzero(np.isfinite(given)):
                lower[stage, i] = upper[stage, i] = given[i]
        return lower, upper

    def first_point(self, start: int) -> Point:
        """Start 0 is the plain guess. The others bend each of its variables by a few percent."""
        shares, first = np.linspace(0, 1, self.horizon + 1), np.nan_to_num(self.start)
        last = np.where(np.isnan(self.end or self.start), first, self.end or self.start)
        straight = np.c_[first + np.outer(shares, last - first), np.zeros((len(shares), len(self.inputs)))]
        stages = np.array([self.guess(share) for share in shares], float) if self.guess else straight
        rng, sizes = np.random.default_rng(start), np.maximum(np.ptp(stages, axis=0), 0.1 * abs(stages[0]) + 0.01)
        for column, size in zip(stages.T, sizes * (start > 0), strict=True):
            column += size * rng.normal(0, 0.05) * np.sin(np.pi * rng.integers(1, 4) * shares)
        duration = self.duration.guess if isinstance(self.duration, Free) else self.duration
        return Point(stages.clip(*self.bounds()), duration)

    def cost_and_violation(self, point: Point) -> tuple[float, float]:
        """The violation of a bound or of the dynamics is relative to that variable's size."""
        nx, (lower, upper), stages = len(self.start), self.bounds(), point.stages.copy()
        stages[-1, nx:] = stages[-2, nx:]
        x, u, last, sizes = (
            list(stages[:-1, :nx].T),
            list(stages[:-1, nx:].T),
            list(stages[-1, :nx]),
            1 + abs(stages).max(0),
        )
        misses = [(stages - stages.clip(lower, upper)) / sizes, *self.zero_at_end(last)]
        misses += [(np.transpose(self.step(x, u, point.duration)) - stages[1:, :nx]) / sizes[:nx]]
        misses += [np.maximum(row, 0) for row in self.at_most_zero(x, u)]
        cost = point.duration * np.mean(self.running(x, u)) + self.final(last, point.duration)
        return float(cost), float(np.max([np.max(np.abs(miss)) for miss in misses]))


def elapsed(x: Vector, duration: Scalar) -> Scalar:
    return duration


def up_to(*limits: float) -> list[Interval]:
    return [(-limit, limit) for limit in limits]


def squares(*terms: Scalar) -> Scalar:
    return sum(term * term for term in terms)
