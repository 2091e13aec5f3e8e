"""Processes and textbook problems: singular arcs, state constraints, and units far from one."""

from control_problem import ANY, INF, OPEN, Problem, Vector, squares, up_to
from numpy import exp, sqrt


def hanging_chain() -> Problem:
    return Problem(
        "hanging chain",
        100,
        1,
        lambda x, u: [u[0], x[0] * sqrt(1 + squares(*u)), sqrt(1 + squares(*u))],
        [1, 0, 0],
        [3, OPEN, 4],
        [ANY],
        final=lambda x, _: x[1],
        guess=lambda s: [1 + 4 * s * s - 2 * s, 4 * s, 4 * s, 8 * s - 2],
    )


def van_der_pol() -> Problem:
    return Problem(
        "Van der Pol",
        50,
        10,
        lambda x, u: [x[1], x[1] * (1 - x[0] * x[0]) - x[0] + u[0]],
        [1, 0],
        None,
        up_to(1),
        {1: (-0.25, INF)},
        running=lambda x, u: squares(*x, *u),
    )


def fishing() -> Problem:
    """Lotka and Volterra's populations, after Sager (2005)."""
    return Problem(
        "fishing",
        120,
        12,
        lambda x, u: [x[0] * (1 - x[1] - 0.4 * u[0]), x[1] * (x[0] - 1 - 0.2 * u[0])],
        [0.5, 0.7],
        None,
        [(0, 1)],
        running=lambda x, u: squares(x[0] - 1, x[1] - 1),
    )


def stirred_tank_rates(x: Vector, u: Vector) -> Vector:
    """Klatt and Engell (1998), in hours."""
    (educt, product, reactor, jacket), kelvin = x, x[2] + 273.15
    rate, side = 1.287e12 * exp(-9758.3 / kelvin), 9.043e9 * exp(-8560 / kelvin) * educt * educt
    released, cooling = rate * (11 * product - 4.2 * educt) + 41.85 * side, 86.688 * (reactor - jacket)
    concentrations = [u[0] * (5.1 - educt) - rate * educt - side, rate * (educt - product) - u[0] * product]
    return [*concentrations, u[0] * (104.9 - reactor) + (released - cooling) / 2.812, u[1] / 10 + cooling]


def stirred_tank_cost(x: Vector, u: Vector) -> Vector:
    steady, weights = (2.14, 1.09, 114.2, 112.9, 14.19, -1113.5), (720, 3600, 1800, 720, 1800, 1.8e-3)
    return [weight**0.5 * (value - aim) for value, aim, weight in zip(x + u, steady, weights, strict=True)]


def stirred_tank() -> Problem:
    return Problem(
        "stirred tank",
        60,
        0.4,
        stirred_tank_rates,
        [1, 0.5, 100, 100],
        None,
        [(3, 35), (-9000, 0)],
        running=lambda x, u: squares(*stirred_tank_cost(x, u)),
        substeps=2,
    )


def epidemic() -> Problem:
    """Vaccination, counted in people, under a limit on hospital beds."""

    def rates(x: Vector, u: Vector) -> Vector:
        infections = 1.8e-7 * x[0] * x[2]
        return [-infections - x[0] * u[0], infections - x[1] / 5, x[1] / 5 - x[2] / 9]

    return Problem(
        "epidemic",
        120,
        150,
        rates,
        [1.98e6, 1.2e4, 8e3],
        None,
        [(0, 0.08)],
        {0: (0, INF), 1: (0, INF), 2: (0, 5e4)},
        running=lambda x, u: x[2] + 1e7 * squares(*u),
        at_most_zero=lambda x, u: [x[0] * u[0] / 7e4 - 1],
    )


def catalyst_mixing() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        first = u[0] * (x[0] - 10 * x[1])
        return [-first, first - (1 - u[0]) * x[1]]

    return Problem("catalyst mixing", 100, 1, rates, [1, 0], None, [(0, 1)], final=lambda x, _: x[0] + x[1] - 1)


def bryson_denham() -> Problem:
    return Problem(
        "Bryson and Denham",
        100,
        1,
        lambda x, u: [x[1], u[0]],
        [0, 1],
        [0, -1],
        [ANY],
        {0: (-INF, 1 / 9)},
        running=lambda x, u: squares(*u) / 2,
    )


def hypersensitive() -> Problem:
    return Problem(
        "hypersensitive",
        300,
        40,
        lambda x, u: [u[0] - x[0] ** 3],
        [1],
        [1.5],
        [ANY],
        running=lambda x, u: squares(*x, *u),
    )


def rayleigh() -> Problem:
    return Problem(
        "Rayleigh",
        100,
        4.5,
        lambda x, u: [x[1], x[1] * (1.4 - 0.14 * x[1] * x[1]) - x[0] + 4 * u[0]],
        [-5, -5],
        None,
        [ANY],
        running=lambda x, u: squares(x[0], *u),
        at_most_zero=lambda x, u: [u[0] + x[0] / 6],
    )


def fuller() -> Problem:
    """Its optimal input switches infinitely often."""
    return Problem(
        "Fuller", 150, 3.5, lambda x, u: [x[1], u[0]], [0, 1], [0, 0], up_to(1), running=lambda x, u: squares(x[0])
    )


def batch_reactor() -> Problem:
    """The temperature, in kelvin, that gives the most of the intermediate product (Ray 1981)."""

    def rates(x: Vector, u: Vector) -> Vector:
        formed = 4000 * exp(-2500 / u[0]) * x[0] * x[0]
        return [-formed, formed - 6.2e5 * exp(-5000 / u[0]) * x[1]]

    return Problem("batch reactor", 100, 1, rates, [1, 0], None, [(298, 398)], final=lambda x, _: -x[1])


def penicillin() -> Problem:
    """Fed-batch fermentation (Cuthrell and Biegler 1989), with saturations that RK4 can follow."""

    def rates(x: Vector, u: Vector) -> Vector:
        (cells, product, sugar, volume), dilution = x, u[0] / (500 * x[3])
        growth, making = 0.11 * sugar / (0.2 * cells + sugar + 1), 0.0055 * sugar / (0.5 + sugar + 0.1 * sugar * sugar)
        eaten = cells * (growth / 0.47 + making / 1.2 + 0.029 * sugar / (2 + sugar))
        return [
            cells * (growth - dilution),
            making * cells - (0.01 + dilution) * product,
            u[0] / volume - eaten - dilution * sugar,
            u[0] / 500,
        ]

    return Problem(
        "penicillin",
        130,
        130,
        rates,
        [1.5, 0, 0, 7],
        None,
        [(0, 50)],
        {0: (0, 40), 2: (0, 25), 3: (0, 10)},
        final=lambda x, _: -x[1] * x[3],
        guess=lambda s: [1.5 + 25 * s, 3 * s, 2, 7 + 3 * s, 11],
        substeps=2,
    )


PROBLEMS = [hanging_chain, van_der_pol, fishing, stirred_tank, epidemic, catalyst_mixing, bryson_denham]
PROBLEMS += [hypersensitive, rayleigh, fuller, batch_reactor, penicillin]
