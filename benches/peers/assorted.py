"""Further problems of flight, robotics and medicine, many of them with several local minima."""

from control_problem import ANY, INF, OPEN, Free, Problem, Vector, elapsed, squares, up_to
from numpy import cos, exp, log, pi, sin, sqrt
from robots import car_rates, outside


def alp_rider() -> Problem:
    """Betts' terrain following, with time as the last state."""

    def rates(x: Vector, u: Vector) -> Vector:
        modes = [-10 * x[0] + u[0] + u[1], -2 * x[1] + u[0] + 2 * u[1], -3 * x[2] + 5 * x[3] + u[0] - u[1]]
        return [*modes, 5 * x[2] - 3 * x[3] + u[0] + 3 * u[1], 1.0]

    def under_peaks(x: Vector, u: Vector) -> Vector:
        peaks = sum(
            height * exp(-sharp * squares(x[4] - at))
            for height, sharp, at in ((3, 12, 3), (3, 10, 6), (3, 6, 10), (8, 4, 15))
        )
        return [peaks + 0.01 - squares(*x[:4])]

    return Problem(
        "alp rider",
        250,
        20,
        rates,
        [2, 1, 2, 1, 0],
        [2, 3, 1, -2, OPEN],
        [ANY] * 2,
        at_most_zero=under_peaks,
        running=lambda x, u: 100 * squares(*x[:4]) + 0.01 * squares(*u),
        guess=lambda s: [2, 1 + 2 * s, 2 - s, 1 - 3 * s, 20 * s, 0, 0],
    )


def dielectrophoresis() -> Problem:
    return Problem(
        "dielectrophoresis",
        100,
        Free(1, 5),
        lambda x, u: [u[0] * (x[1] - 0.75 * u[0]), u[0] - x[1]],
        [1, 0],
        [2, OPEN],
        up_to(1),
        final=elapsed,
        guess=lambda s: [1 + s, 0.5, 0.5],
    )


def tumour() -> Problem:
    """Anti-angiogenesis (Ledzewicz and Schättler 2008), in cubic millimetres."""

    def rates(x: Vector, u: Vector) -> Vector:
        return [-0.084 * x[0] * log(x[0] / x[1]), x[1] * (5.83 - 0.00873 * x[0] ** (2 / 3) - 0.15 * u[0]), u[0]]

    return Problem(
        "tumour",
        100,
        Free(0.1, 1, 5),
        rates,
        [8628.8, 4314.4, 0],
        None,
        [(0, 75)],
        {0: (0.1, 17258), 1: (0.1, 17258), 2: (0, 15)},
        final=lambda x, _: x[0],
    )


def two_link_arm() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        sine, cosine, net = sin(x[2]), cos(x[2]), u[0] - u[1]
        inertia = 31 / 36 + 9 / 4 * sine * sine
        first = sine * (9 / 4 * cosine * x[0] * x[0] + 2 * x[1] * x[1]) + 4 / 3 * net - 1.5 * cosine * u[1]
        second = sine * (3.5 * x[0] * x[0] + 9 / 4 * cosine * x[1] * x[1]) - 7 / 3 * u[1] + 1.5 * cosine * net
        return [first / inertia, -second / inertia, x[1] - x[0], x[0]]

    return Problem(
        "two-link arm", 100, Free(0.5, 3), rates, [0, 0, 0.5, 0], [0, 0, 0.5, 0.522], up_to(1, 1), final=elapsed
    )


def underwater_vehicle() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        current = -exp(-squares((x[0] - 0.5) / 0.1)) * (x[0] - 0.5) * squares((x[2] - 0.1) / 0.1)
        level, turning = x[6] * cos(x[4]), x[8] * sin(x[3]) + x[9] * cos(x[3])
        moving = [level * cos(x[5]) + 0.1 * current, level * sin(x[5]), -x[6] * sin(x[4])]
        return [
            *moving,
            x[7] + turning * sin(x[4]) / cos(x[4]),
            x[8] * cos(x[3]) - x[9] * sin(x[3]),
            turning / cos(x[4]),
            *u,
        ]

    return Problem(
        "underwater vehicle",
        80,
        1,
        rates,
        [0, 0, 0.2, pi / 2, 0.1, -pi / 4, 1, 0, 0.5, 0.1],
        [1, 0.5, 0, pi / 2] + [0] * 6,
        up_to(15, 15, 15, 15),
        {3: (pi / 2 - 0.02, pi / 2 + 0.02)},
        running=lambda x, u: squares(*u),
    )


def dubins_slalom() -> Problem:
    return Problem(
        "Dubins slalom",
        100,
        Free(1, 12),
        lambda x, u: [cos(x[2]), sin(x[2]), u[0]],
        [0, 0, 0],
        [12, 0, 0],
        up_to(1.2),
        running=lambda x, u: 1 + 0.02 * squares(*u),
        at_most_zero=lambda x, u: outside(x, (3, 0.4, 1), (6, -0.5, 1.1), (9, 0.3, 0.9)),
    )


def flip() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        return [*x[3:], -(u[0] + u[1]) * sin(x[2]), (u[0] + u[1]) * cos(x[2]) - 9.81, 12 * (u[1] - u[0])]

    return Problem(
        "quadrotor flip",
        80,
        Free(0.3, 2, 6),
        rates,
        [0] * 6,
        [2, 0, 2 * pi, 0, 0, 0],
        [(0.5, 11)] * 2,
        {1: (-0.2, INF)},
        running=lambda x, u: 1 + 1e-3 * squares(*u),
    )


def ducted_fan() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        forces = [u[0] * cos(x[2]) - u[1] * sin(x[2]), u[0] * sin(x[2]) + u[1] * cos(x[2]) - 4]
        return [*x[3:], forces[0] / 2.2, forces[1] / 2.2, 4 * u[0]]

    return Problem(
        "ducted fan",
        100,
        Free(0.1, 1.5),
        rates,
        [0] * 6,
        [1, 0, 0, 0, 0, 0],
        [(-5, 5), (0, 17)],
        {2: (-pi / 6, pi / 6)},
        running=lambda x, u: 1000 + 2 * squares(u[0]) + squares(u[1]),
    )


def robbins() -> Problem:
    """A state constraint of the third order, which is touched infinitely often."""
    return Problem(
        "Robbins",
        150,
        10,
        lambda x, u: [x[1], x[2], u[0]],
        [1, -2, 0],
        [0, 0, 0],
        [ANY],
        {0: (0, INF)},
        running=lambda x, u: 3 * x[0] + squares(*u) / 2,
    )


def electric_car() -> Problem:
    """The least energy, in joules, to drive 100 m in ten seconds (Sager, Claeys and Messine 2015)."""

    def rates(x: Vector, u: Vector) -> Vector:
        load = 0.033 * (73.6 + 0.517 * squares(0.033 * x[1]))
        return [(150 * u[0] - 0.03 * x[0] - 0.27 * x[1]) / 0.05, (0.27 * x[0] - load) / 0.27225, 0.033 * x[1]]

    return Problem(
        "electric car",
        200,
        10,
        rates,
        [0, 0, 0],
        [OPEN, OPEN, 100],
        up_to(1),
        {0: (-150, 150)},
        running=lambda x, u: 150 * u[0] * x[0] + 0.05 * squares(x[0]) + 2e3 * squares(*u),
    )


def stall_recovery() -> Problem:
    """The F-8 of Garrard and Jordan (1977)."""

    def rates(x: Vector, u: Vector) -> Vector:
        attack, tail = x[0], u[0]
        lift = attack * (-0.877 - 0.088 * x[2] + attack * (0.47 - x[2] + 3.846 * attack)) + x[2] - 0.019 * x[1] * x[1]
        moment = attack * (-4.208 - attack * (0.47 + 3.564 * attack)) - 0.396 * x[2]
        lift = lift + tail * (-0.215 + 0.28 * attack * attack + tail * (0.47 * attack + 0.63 * tail))
        return [lift, x[2], moment + tail * (-20.967 + 6.265 * attack * attack + tail * (46 * attack + 61.4 * tail))]

    return Problem(
        "stall recovery", 100, Free(1, 5, 15), rates, [0.4655, 0, 0], [0, 0, 0], up_to(0.05236), final=elapsed
    )


def immunology() -> Problem:
    """Two drugs against HIV (Joshi 2002)."""

    def rates(x: Vector, u: Vector) -> Vector:
        cells = 2 - 1.5 * x[1] / (14 + x[1]) + x[0] * (u[0] - 0.002 - 2.5e-4 * x[1])
        return [cells, x[1] * (30 * (1 - u[1]) / (1 + x[1]) - 0.007 * x[0])]

    return Problem(
        "immunology",
        150,
        50,
        rates,
        [400, 3],
        None,
        [(0, 0.02), (0, 0.9)],
        {0: (0, 1200), 1: (0.05, 5)},
        running=lambda x, u: 2.5e5 * squares(u[0]) + 75 * squares(u[1]) - x[0],
        substeps=3,
    )


def satellite_slew() -> Problem:
    """A rigid body turns by 150 degrees in the least time. Its attitude is a quaternion."""

    def rates(x: Vector, u: Vector) -> Vector:
        (a, b, c, w, p, q, r), inertia = x, (5621, 4547, 2364)
        turning = [w * p - c * q + b * r, c * p + w * q - a * r, a * q - b * p + w * r, -(a * p + b * q + c * r)]
        gyroscopic = [(inertia[i - 2] - inertia[i - 1]) * pair for i, pair in enumerate((q * r, p * r, p * q))]
        return [rate / 2 for rate in turning] + [(u[i] + gyroscopic[i]) / inertia[i] for i in range(3)]

    half = 75 * pi / 180
    return Problem(
        "satellite slew",
        80,
        Free(5, 30, 100),
        rates,
        [0, 0, 0, 1, 0, 0, 0],
        [sin(half), 0, 0, OPEN, 0, 0, 0],
        up_to(50, 50, 50),
        running=lambda x, u: 1 + 1e-6 * squares(*u),
        guess=lambda s: [sin(half * s), 0, 0, cos(half * s), 0.08, 0, 0, 0, 0, 0],
    )


def ascent() -> Problem:
    """To orbit over a flat Earth with an atmosphere, in SI units (Longuski, Guzmán and Prussing 2014)."""

    def rates(x: Vector, u: Vector) -> Vector:
        drag = 2.44 * exp(x[0] / -8440) * sqrt(1 + squares(x[1], x[2]))
        return [x[2], (2.1e6 * cos(u[0]) - drag * x[1]) / x[3], (2.1e6 * sin(u[0]) - drag * x[2]) / x[3] - 9.81, -713.8]

    return Problem(
        "ascent",
        100,
        Free(50, 140, 162),
        rates,
        [0, 0, 0, 117000],
        [185000, 7796, 0, OPEN],
        up_to(pi / 2),
        {0: (0, INF)},
        final=elapsed,
        guess=lambda s: [185000 * s, 7796 * s, 1000, 117000 - 1e5 * s, 1 - s],
    )


def parallel_parking() -> Problem:
    def beside_cars(x: Vector, u: Vector) -> Vector:
        return [
            row
            for at in (0, 1.3)
            for row in outside([x[0] + at * cos(x[2]), x[1] + at * sin(x[2])], (-1.9, 0, 1.1), (3.4, 0, 1.1))
        ]

    return Problem(
        "parallel parking",
        80,
        Free(2, 10, 40),
        car_rates,
        [4, 1.6, 0, 0, 0],
        [0] * 5,
        up_to(1, 0.7),
        {1: (-0.3, 3), 3: (-1, 1), 4: (-0.65, 0.65)},
        running=lambda x, u: 1 + 0.1 * squares(*u),
        at_most_zero=beside_cars,
    )


def hairpin() -> Problem:
    """A point mass rounds a pylon within its friction circle."""
    return Problem(
        "hairpin",
        100,
        Free(2, 10),
        lambda x, u: [x[2], x[3], u[0] - 0.002 * x[2] * x[2], u[1]],
        [-40, -12, 25, 0],
        [-40, 12, OPEN, 0],
        [ANY] * 2,
        final=elapsed,
        at_most_zero=lambda x, u: [squares(*u) - 81, 1 - ((x[0] + 30) / 38) ** 4 - (x[1] / 8) ** 4],
        guess=lambda s: [55 * sin(pi * s) - 40, -12 * cos(pi * s), 15 * cos(pi * s), 3, 0, 0],
    )


PROBLEMS = [alp_rider, dielectrophoresis, tumour, two_link_arm, underwater_vehicle, dubins_slalom, flip, ducted_fan]
PROBLEMS += [robbins, electric_car, stall_recovery, immunology, satellite_slew, ascent, parallel_parking, hairpin]
