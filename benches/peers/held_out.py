"""Problems that are kept out of all tuning, and have shaped no rule."""

from control_problem import ANY, INF, OPEN, Free, Problem, Scalar, Vector, elapsed, squares, up_to
from numpy import cos, exp, log, pi, sin, sqrt


def ship_turn() -> Problem:
    """Nomoto's ship turns about in the least time, losing speed as it yaws."""

    def rates(x: Vector, u: Vector) -> Vector:
        heading, yaw_rate, speed, rudder = x[2:]
        yawing = (0.08 * rudder - yaw_rate - 150 * yaw_rate**3) / 25
        surge = (49 - speed * speed) / 900 - 12 * yaw_rate * yaw_rate
        return [speed * cos(heading), speed * sin(heading), yaw_rate, yawing, surge, u[0]]

    return Problem(
        "ship's turn",
        80,
        Free(20, 150),
        rates,
        [0, 0, 0, 0, 7, 0],
        [OPEN, 600, pi, 0, OPEN, 0],
        up_to(0.06),
        {5: (-0.6, 0.6)},
        final=elapsed,
    )


def ball_on_beam() -> Problem:
    def rates(x: Vector, u: Vector) -> Vector:
        place, speed, angle, turning = x
        torque = u[0] - 0.05 * place * (2 * speed * turning + 9.81 * cos(angle))
        return [
            speed,
            (place * turning * turning - 9.81 * sin(angle)) / 1.4,
            turning,
            torque / (0.02 + 0.05 * place**2),
        ]

    return Problem(
        "ball on a beam",
        80,
        2.5,
        rates,
        [0.8, 0, 0, 0],
        [-0.5, 0, 0, 0],
        up_to(0.6),
        {0: (-0.85, 0.85), 2: (-0.25, 0.25)},
        running=lambda x, u: squares(x[0] + 0.5, 0.3 * u[0]),
    )


def furuta_pendulum() -> Problem:
    """The swing-up of a pendulum on a turning arm."""

    def rates(x: Vector, u: Vector) -> Vector:
        (arm_rate, rate), s, c = x[2:], sin(x[1]), cos(x[1])
        arm, coupling, own = 0.0035 + 0.0011 * s * s, 0.0012 * c, 0.0011
        on_arm = u[0] - 0.0022 * s * c * arm_rate * rate + 0.0012 * s * rate * rate - 0.001 * arm_rate
        on_own = 0.0011 * s * c * arm_rate * arm_rate - 0.06 * s
        both = arm * own - coupling * coupling
        return [arm_rate, rate, (own * on_arm - coupling * on_own) / both, (arm * on_own - coupling * on_arm) / both]

    return Problem(
        "Furuta pendulum",
        100,
        1.5,
        rates,
        [0] * 4,
        [0, pi, 0, 0],
        up_to(0.15),
        {0: (-2, 2)},
        running=lambda x, u: squares(10 * u[0], 0.02 * x[2]),
    )


def rendezvous() -> Problem:
    """The equations of Clohessy and Wiltshire, in metres, past a sphere that must be kept out of."""
    orbit = 0.00113

    def rates(x: Vector, u: Vector) -> Vector:
        radial, along = 3 * orbit**2 * x[0] + 2 * orbit * x[4], -2 * orbit * x[3]
        return [*x[3:], radial + u[0], along + u[1], u[2] - orbit**2 * x[2]]

    return Problem(
        "rendezvous",
        70,
        1400,
        rates,
        [20, -400, 30, 0, 0, 0],
        [0, 90, 0, 0, 0, 0],
        [ANY] * 3,
        running=lambda x, u: sqrt(squares(*u) + 1e-8),
        at_most_zero=lambda x, u: [1 - squares(*x[:3]) / 80**2, squares(*u) / 0.003**2 - 1],
    )


def insulin() -> Problem:
    """Bergman's minimal model through a meal, in mg/dl and minutes, with time as the last state."""

    def rates(x: Vector, u: Vector) -> Vector:
        meal = 4 * exp(-squares((x[3] - 70) / 30))
        action = 1.3e-5 * (x[2] - 15) - 0.025 * x[1]
        return [meal - x[1] * x[0] - 0.002 * (x[0] - 90), action, u[0] / 12 - 0.093 * x[2], 1.0]

    return Problem(
        "insulin",
        120,
        360,
        rates,
        [140, 0, 15, 0],
        None,
        [(0, 90)],
        {0: (80, INF)},
        running=lambda x, u: squares(x[0] - 90, 0.3 * (u[0] - 16.7)),
        guess=lambda s: [140, 0, 15, 360 * s, 16.7],
    )


def fast_charge() -> Problem:
    """A cell's charge, polarisation and temperature, under limits on voltage and heat."""

    def overpotential(x: Vector, u: Vector) -> Scalar:
        return x[1] + 0.02 * exp(2500 * (1 / x[2] - 1 / 298)) * u[0]

    return Problem(
        "fast charge",
        100,
        Free(200, 2000),
        lambda x, u: [u[0] / 9000, (0.015 * u[0] - x[1]) / 40, (u[0] * overpotential(x, u) - 0.12 * (x[2] - 293)) / 60],
        [0.1, 0, 293],
        [0.85, OPEN, OPEN],
        [(0, 12)],
        {2: (-INF, 313)},
        final=elapsed,
        at_most_zero=lambda x, u: [3.45 + 0.55 * x[0] + 0.2 * x[0] ** 4 + overpotential(x, u) - 4.2],
    )


def train() -> Problem:
    """The least traction energy, in joules a kilogram, over a hill and through a slow stretch."""

    def rates(x: Vector, u: Vector) -> Vector:
        slope = 0.08 * sin(2 * pi * x[0] / 5000)
        return [x[1], u[0] - u[1] - 0.01 - 5e-5 * x[1] * x[1] - slope]

    return Problem(
        "train",
        130,
        260,
        rates,
        [0, 0],
        [5000, 0],
        [(0, 0.9), (0, 0.8)],
        {1: (0, 35)},
        running=lambda x, u: u[0] * x[1] + 2 * squares(*u),
        at_most_zero=lambda x, u: [u[0] * x[1] - 12, x[1] - 35 + 20 * exp(-squares((x[0] - 3000) / 400))],
        guess=lambda s: [5000 * s, 19, 0.1, 0],
    )


def jacobson_lele() -> Problem:
    """A state limit that moves (Jacobson and Lele 1969), with time as the last state."""
    return Problem(
        "Jacobson and Lele",
        150,
        1,
        lambda x, u: [x[1], u[0] - x[1], 1.0],
        [0, -1, 0],
        None,
        [ANY],
        running=lambda x, u: squares(*x[:2]) + 0.005 * squares(*u),
        at_most_zero=lambda x, u: [x[1] + 0.5 - 8 * squares(x[2] - 0.5)],
    )


def denbigh() -> Problem:
    """Denbigh's four reactions, whose input is the temperature."""

    def rates(x: Vector, u: Vector) -> Vector:
        k = [factor * exp(-energy / u[0]) for factor, energy in ((1e3, 3e3), (1e7, 6e3), (10, 3e3), (1e-3, 0))]
        return [-(k[0] + k[1]) * x[0], k[0] * x[0] - (k[2] + k[3]) * x[1], k[2] * x[1]]

    return Problem(
        "Denbigh's reactions",
        200,
        1000,
        rates,
        [1, 0, 0],
        None,
        [(273, 345)],
        final=lambda x, _: -x[2],
        guess=lambda s: [1 - s, 0.4 * s, 0.3 * s, 300],
        substeps=2,
    )


def four_tanks() -> Problem:
    """Johansson's process in its non-minimum-phase setting, in centimetres."""

    def rates(x: Vector, u: Vector) -> Vector:
        flows = [outlet * sqrt(1962 * level) for outlet, level in zip((0.071, 0.057, 0.071, 0.057), x, strict=True)]
        fills = [flows[2] + 1.35 * u[0], flows[3] + 1.12 * u[1], 2.17 * u[1], 1.79 * u[0]]
        return [(fill - flow) / area for fill, flow, area in zip(fills, flows, (28, 32, 28, 32), strict=True)]

    return Problem(
        "four tanks",
        100,
        600,
        rates,
        [12.6, 13, 4.8, 4.9],
        None,
        [(0, 6)] * 2,
        dict.fromkeys(range(4), (0.5, 20)),
        running=lambda x, u: squares(x[0] - 16, x[1] - 11) + 0.01 * squares(*u),
    )


def moose_test() -> Problem:
    """A single-track car with saturating tyres swerves round an obstacle at 22 m/s."""

    def rates(x: Vector, u: Vector) -> Vector:
        heading, sideways, yaw_rate, steering = x[2:]
        slips = steering - (sideways + 1.2 * yaw_rate) / 22, (1.5 * yaw_rate - sideways) / 22
        front, rear = (grip * slip / sqrt(slip * slip + 0.01) for grip, slip in zip((5.2, 4.6), slips, strict=True))
        motion = [22 * cos(heading) - sideways * sin(heading), 22 * sin(heading) + sideways * cos(heading), yaw_rate]
        return [*motion, front + rear - 22 * yaw_rate, (1.2 * front - 1.5 * rear) / 1.7, u[0]]

    return Problem(
        "moose test",
        80,
        4,
        rates,
        [0] * 6,
        [OPEN, 0, 0, OPEN, OPEN, OPEN],
        up_to(0.8),
        {1: (-1, 4.5)},
        running=lambda x, u: squares(0.2 * x[1], u[0]),
        at_most_zero=lambda x, u: [1 - squares((x[0] - 38) / 12, (x[1] + 0.5) / 3.2)],
        guess=lambda s: [88 * s, 0, 0, 0, 0, 0, 0],
    )


def ramsey() -> Problem:
    """Growth with a discounted logarithmic utility, with time as the last state."""
    return Problem(
        "Ramsey's growth",
        150,
        75,
        lambda x, u: [x[0] ** 0.33 - u[0] - 0.06 * x[0], 1.0],
        [0.3, 0],
        [3, OPEN],
        [(1e-3, INF)],
        {0: (0.05, INF)},
        running=lambda x, u: -exp(-0.03 * x[1]) * log(u[0]),
        at_most_zero=lambda x, u: [u[0] - 0.9 * x[0] ** 0.33],
        guess=lambda s: [0.3 + 2.7 * s, 75 * s, 0.5],
    )


PROBLEMS = [ship_turn, ball_on_beam, furuta_pendulum, rendezvous, insulin, fast_charge, train, jacobson_lele]
PROBLEMS += [denbigh, four_tanks, moose_test, ramsey]
