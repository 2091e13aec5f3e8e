"""Aerospace problems from COPS 3.0 (Dolan, Moré and Munson 2004), Betts (2010) and Bryson and Ho (1975)."""

from control_problem import ANY, INF, OPEN, Free, Problem, Vector, elapsed, squares, up_to
from numpy import cos, exp, pi, radians, sin, sqrt, tan


def goddard_rocket() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        height, speed, mass = x
        drag = 310 * speed * speed * exp(500 * (1 - height))
        return [speed, (u[0] - drag) / mass - height**-2, -2 * u[0]]

    return Problem(
        "Goddard rocket",
        100,
        Free(0.01, 0.3, 2),
        rates,
        [1, 0, 1],
        [OPEN, OPEN, 0.6],
        [(0, 3.5)],
        {0: (1, INF), 1: (0, INF), 2: (0.6, 1)},
        final=lambda x, _: 100 * (1 - x[0]),
        guess=lambda s: [1, s * (1 - s) / 5, 1 - 0.4 * s, 1.75],
    )


def particle_steering() -> Problem:
    return Problem(
        "particle steering",
        100,
        Free(0.01, 1),
        lambda x, u: [*x[2:], 100 * cos(u[0]), 100 * sin(u[0])],
        [0] * 4,
        [OPEN, 5, 45, 0],
        up_to(pi / 2),
        final=elapsed,
    )


def shuttle_reentry() -> Problem:
    """In feet, slugs and seconds."""

    def rates(x: Vector, u: Vector) -> Vector:
        (height, latitude, v, climb, heading), attack, bank = x, u[0] * 180 / pi, u[1]
        radius, per_mass = 20902900 + height, 0.001189 * 2690 * 32.174 / 203000 * exp(height / -23800) * v * v
        lift = per_mass * (0.029244 * attack - 0.20704)
        drag = per_mass * (0.07854 + attack * (6.21408e-4 * attack - 6.1592e-3))
        gravity, ground_rate = 1.4076539e16 / (radius * radius), v * cos(climb) / radius
        pitching = (lift * cos(bank) - gravity * cos(climb)) / v + ground_rate
        turning = lift * sin(bank) / (v * cos(climb)) + ground_rate * sin(heading) * tan(latitude)
        return [v * sin(climb), ground_rate * cos(heading), -drag - gravity * sin(climb), pitching, turning]

    steep = (-radians(89), radians(89))
    return Problem(
        "shuttle re-entry",
        200,
        Free(100, 2000, 4000),
        rates,
        [260000, 0, 25600, radians(-1), pi / 2],
        [80000, OPEN, 2500, radians(-5), OPEN],
        [(-pi / 2, pi / 2), (steep[0], radians(1))],
        {0: (0, INF), 1: steep, 2: (1, INF), 3: steep},
        final=lambda x, _: -180 / pi * x[1],
        guess=lambda s: [260000 - 180000 * s, 0, 25600 - 23100 * s, *radians([-1 - 4 * s, 90, 17, 75 * s - 75])],
    )


def orbit_raising() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        (radius, outward, along, _), push = x, 0.1405 / x[3]
        return [
            outward,
            (along * along - 1 / radius) / radius + push * u[0],
            push * u[1] - outward * along / radius,
            -0.0749,
        ]

    return Problem(
        "orbit raising",
        100,
        3.32,
        rates,
        [1, 0, 1, 1],
        [OPEN, 0, OPEN, OPEN],
        [ANY] * 2,
        {0: (0.5, INF)},
        final=lambda x, _: -x[0],
        at_most_zero=lambda x, u: [squares(*u) - 1],
        zero_at_end=lambda x: [x[0] * x[2] * x[2] - 1],
    )


def powered_descent() -> Problem:
    """A Mars lander (Açıkmeşe and Ploen 2007) in SI units, whose engine has a least thrust."""

    def rates(x: Vector, u: Vector) -> Vector:
        return [*x[3:6], u[0] / x[6], u[1] / x[6], u[2] / x[6] - 3.71, -5.09e-4 * sqrt(squares(*u))]

    start: list[float] = [2000, 500, 1500, 40, -10, -60, 1905]
    return Problem(
        "powered descent",
        60,
        Free(20, 60, 150),
        rates,
        start,
        [0] * 6 + [OPEN],
        [ANY] * 3,
        {2: (0, INF), 6: (1505, INF)},
        final=lambda x, _: 1905 - x[6],
        at_most_zero=lambda x, u: [squares(*u) / 13260**2 - 1, 1 - squares(*u) / 4970**2],
        guess=lambda s: [(1 - s) * value for value in start[:6]] + [1905 - 300 * s, 0, 0, 8000],
    )


def hang_glider() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        off_centre = (x[0] / 100 - 2.5) ** 2
        sink = x[3] - 2.5 * (1 - off_centre) * exp(-off_centre)
        per_speed, drag = 0.5 * 1.13 * 14 / 100 * sqrt(squares(x[2], sink)), 0.034 + 0.069662 * u[0] * u[0]
        return [x[2], x[3], -per_speed * (u[0] * sink + drag * x[2]), per_speed * (u[0] * x[2] - drag * sink) - 9.81]

    return Problem(
        "hang glider",
        150,
        Free(10, 100, 200),
        rates,
        [0, 1000, 13.23, -1.288],
        [OPEN, 900, 13.23, -1.288],
        [(0, 1.4)],
        {0: (0, INF), 2: (0, INF)},
        final=lambda x, _: -x[0],
        guess=lambda s: [1323 * s, 1000 - 100 * s, 13.23, -1.288, 0.7],
    )


def moon_lander() -> Problem:
    return Problem(
        "moon lander",
        80,
        Free(0.1, 1),
        lambda x, u: [x[1], u[0] / x[2] - 1, u[0] / -2.349],
        [1, -0.783, 1],
        [0, 0, OPEN],
        [(0, 1.227)],
        {2: (0.01, INF)},
        final=lambda x, _: -x[2],
    )


def fastest_climb() -> Problem:
    """A jet in SI units, with smooth stand-ins for Bryson's tables."""

    def rates(x: Vector, u: Vector) -> Vector:
        (height, v, climb, mass), density = x, exp(x[0] / -9000)
        force, thrust = 0.6125 * 49 * density * v * v, 1.5e5 * exp(height / -11000) * (1 + v / 1500)
        drag = force * (0.014 + 0.02 / (1 + exp((320 - v) / 15)) + 2.2 * u[0] * u[0])
        pitching = (thrust * sin(u[0]) + 3.4 * force * u[0]) / (mass * v) - 9.81 * cos(climb) / v
        return [v * sin(climb), (thrust * cos(u[0]) - drag) / mass - 9.81 * sin(climb), pitching, thrust / -15700]

    return Problem(
        "fastest climb",
        100,
        Free(50, 300, 800),
        rates,
        [100, 135, 0, 19000],
        [15000, 295, 0, OPEN],
        up_to(0.3),
        {0: (0, INF), 1: (50, INF), 2: (-0.8, 0.8), 3: (10000, INF)},
        final=elapsed,
    )


def mars_transfer() -> Problem:
    """Low thrust between circular orbits, in kilometres, seconds and kilograms."""

    def rates(x: Vector, u: Vector) -> Vector:
        (radius, outward, along, _), push = x, 3.78e-3 / x[3]
        falling = (along * along - 1.32712e11 / radius) / radius
        return [outward, falling + push * sin(u[0]), push * cos(u[0]) - outward * along / radius, -6.77e-5]

    return Problem(
        "Mars transfer",
        100,
        Free(5e6, 1.7e7, 4e7),
        rates,
        [1.496e8, 0, 29.78, 4536],
        [2.279e8, 0, 24.13, OPEN],
        [(-1, 2 * pi)],
        {3: (500, INF)},
        final=lambda _, duration: duration / 86400,
        guess=lambda s: [1.496e8 + 7.83e7 * s, 0, 29.78 - 5.65 * s, 4536 - 1100 * s, 0.5 + 4.5 * s],
    )


PROBLEMS = [goddard_rocket, particle_steering, shuttle_reentry, orbit_raising, powered_descent, hang_glider]
PROBLEMS += [moon_lander, fastest_climb, mars_transfer]
