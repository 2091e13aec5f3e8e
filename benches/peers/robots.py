"""Robots and vehicles: least time, obstacles, and guesses that run straight through them."""

from control_problem import ANY, INF, OPEN, Free, Problem, Vector, elapsed, squares, up_to
from numpy import cos, pi, sin, tan


def outside(x: Vector, *discs: tuple[float, float, float]) -> Vector:
    return [radius * radius - squares(x[0] - east, x[1] - north) for east, north, radius in discs]


def polar_arm() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        inertia = (x[0] ** 3 + (5 - x[0]) ** 3) / 3
        return [*x[3:], u[0] / 5, u[1] / (inertia * squares(sin(x[2]))), u[2] / inertia]

    return Problem(
        "polar arm",
        100,
        Free(0.1, 1),
        rates,
        [4.5, 0, pi / 4, 0, 0, 0],
        [4.5, 2 * pi / 3, pi / 4, 0, 0, 0],
        up_to(1, 1, 1),
        {0: (0, 5), 1: (-pi, pi), 2: (0, pi)},
        final=elapsed,
    )


def cart_pole_rates(x: Vector, u: Vector) -> Vector:
    sine, cosine = sin(x[1]), cos(x[1])
    push = (u[0] + 0.3 * sine * (0.5 * x[3] * x[3] + 9.81 * cosine)) / (1 + 0.3 * sine * sine)
    return [x[2], x[3], push, -2 * (push * cosine + 9.81 * sine)]


def cart_pole() -> Problem:
    return Problem(
        "cart pole",
        100,
        Free(0.1, 2, 10),
        cart_pole_rates,
        [0] * 4,
        [1, pi, 0, 0],
        up_to(20),
        {0: (-2, 2)},
        running=lambda x, u: 1e-4 * squares(*u),
        final=elapsed,
    )


def free_flying_robot() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        total = u[0] - u[1] + u[2] - u[3]
        return [*x[3:], total * cos(x[2]), total * sin(x[2]), (u[0] - u[1] - u[2] + u[3]) / 5]

    return Problem(
        "free-flying robot",
        100,
        12,
        rates,
        [-10, -10, pi / 2, 0, 0, 0],
        [0] * 6,
        [(0, INF)] * 4,
        running=lambda x, u: sum(u),
        at_most_zero=lambda x, u: [sum(u[:2]) - 1, sum(u[2:]) - 1],
    )


def car_rates(x: Vector, u: Vector) -> Vector:
    return [x[3] * cos(x[2]), x[3] * sin(x[2]), x[3] * tan(x[4]) / 1.3, *u]


def car_among_obstacles() -> Problem:
    return Problem(
        "car among obstacles",
        80,
        Free(1, 8, 40),
        car_rates,
        [0] * 5,
        [12, 2.5, 0, 0, 0],
        up_to(2, 0.8),
        {3: (-1, 3), 4: (-0.6, 0.6)},
        running=lambda x, u: squares(*u) / 20,
        final=elapsed,
        at_most_zero=lambda x, u: outside(x, (3.5, 0.2, 1.1), (6.5, 2.4, 1.2), (9.5, 1.3, 0.8)),
    )


def quadrotor_rates(x: Vector, u: Vector) -> Vector:
    (roll, pitch, yaw, p, q, r), lift = x[6:], 1.2 * sum(u)
    forward, sideways, turning = lift * cos(roll) * sin(pitch), -lift * sin(roll), q * sin(roll) + r * cos(roll)
    moving = [forward * cos(yaw) - sideways * sin(yaw), forward * sin(yaw) + sideways * cos(yaw)]
    tilting = [p + turning * tan(pitch), q * cos(roll) - r * sin(roll), turning / cos(pitch)]
    spinning = [25 * (u[1] - u[3]) - 0.7 * q * r, 25 * (u[2] - u[0]) + 0.7 * p * r, 2.5 * (u[0] + u[2] - u[1] - u[3])]
    return [*x[3:6], *moving, lift * cos(roll) * cos(pitch) - 9.81, *tilting, *spinning]


def quadrotor() -> Problem:
    return Problem(
        "quadrotor",
        60,
        Free(0.5, 3, 10),
        quadrotor_rates,
        [0] * 12,
        [5, 5, 1.5] + [0] * 9,
        [(0.1, 5)] * 4,
        {6: (-1.2, 1.2), 7: (-1.2, 1.2)},
        running=lambda x, u: squares(*(thrust - 2 for thrust in u)) / 100,
        final=elapsed,
        at_most_zero=lambda x, u: outside(x, (2.7, 2.3, 1)),
        guess=lambda s: [5 * s, 5 * s, 1.5 * s] + [0] * 9 + [2] * 4,
    )


def acrobot() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        coupling, whirl, outer = 0.5 * cos(x[1]), 0.5 * sin(x[1]), 4.9 * sin(x[0] + x[1])
        first, mixed, second = 1.67 + 2 * coupling, 0.33 + coupling, 0.33
        shoulder = whirl * x[3] * (2 * x[2] + x[3]) - 14.7 * sin(x[0]) - outer - 0.1 * x[2]
        elbow, determinant = u[0] - whirl * x[2] * x[2] - outer - 0.1 * x[3], first * second - mixed * mixed
        return [
            *x[2:],
            (second * shoulder - mixed * elbow) / determinant,
            (first * elbow - mixed * shoulder) / determinant,
        ]

    return Problem(
        "acrobot", 120, 4, rates, [0] * 4, [pi, 0, 0, 0], up_to(15), running=lambda x, u: squares(*u, *x[2:])
    )


def truck_and_trailer() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        towed = u[0] * cos(x[3])
        return [towed * cos(x[2]), towed * sin(x[2]), u[0] * sin(x[3]) / 6, u[0] * (tan(u[1]) / 3.5 - sin(x[3]) / 6)]

    return Problem(
        "truck and trailer",
        100,
        Free(5, 30, 100),
        rates,
        [20, 12, 0, 0],
        [0, 0, pi / 2, 0],
        up_to(2, 0.6),
        {1: (0, INF), 3: (-1, 1)},
        running=lambda x, u: 1 + squares(0.3 * u[0], u[1]),
        guess=lambda s: [20 - 20 * s, 12 - 12 * s, pi / 2 * s, 0, -1, 0],
    )


def container_crane() -> Problem:
    """Sakawa and Shindo (1982)."""

    def rates(x: Vector, u: Vector) -> Vector:
        return [*x[3:], u[0] + 17.2656 * x[2], u[1], -(u[0] + 27.0756 * x[2] + 2 * x[4] * x[5]) / x[1]]

    return Problem(
        "container crane",
        90,
        9,
        rates,
        [0, 22, 0, 0, -1, 0],
        [10, 14, 0, 2.5, 0, 0],
        [(-2.83374, 2.83374), (-0.80865, 0.71265)],
        {3: (-2.5, 2.5), 4: (-1, 1)},
        running=lambda x, u: squares(x[2], x[5], 0.01 * u[0], 0.01 * u[1]) / 2,
    )


def zermelo() -> Problem:
    return Problem(
        "Zermelo's boat",
        80,
        Free(0.1, 3),
        lambda x, u: [cos(u[0]) - x[1], sin(u[0])],
        [3.66, -1.86],
        [0, 0],
        [ANY],
        final=elapsed,
        guess=lambda s: [3.66 * (1 - s), -1.86 * (1 - s), 2],
    )


def brachistochrone() -> Problem:
    return Problem(
        "brachistochrone",
        80,
        Free(0.05, 1),
        lambda x, u: [x[2] * sin(u[0]), x[2] * cos(u[0]), 9.81 * cos(u[0])],
        [0] * 3,
        [2, OPEN, OPEN],
        [(0, pi)],
        final=elapsed,
        at_most_zero=lambda x, u: [x[1] - x[0] / 2 - 0.2],
    )


PROBLEMS = [polar_arm, cart_pole, free_flying_robot, car_among_obstacles, quadrotor, acrobot, truck_and_trailer]
PROBLEMS += [container_crane, zermelo, brachistochrone]
