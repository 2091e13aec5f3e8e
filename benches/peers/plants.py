"""Plants from the MPC literature, with reference steps, moving and soft limits, and models that change."""

import numpy as np
import scipy.linalg as linalg
from library import Array
from plant import Plant

FREE, GRAVITY = np.inf, 9.81


def sampled(A: Array, B: Array, period: float) -> dict[str, Array]:
    """The model under a zero-order hold."""
    nx, nu = np.shape(B)
    generator = np.zeros((nx + nu, nx + nu))
    generator[:nx] = np.hstack([A, B])
    flow = linalg.expm(period * generator)
    return {"A": flow[:nx, :nx], "B": flow[:nx, nx:]}


def integrators(count: int, order: int, period: float) -> dict[str, Array]:
    size = count * order
    return sampled(np.eye(size, k=count), np.eye(size)[:, -count:], period)


def weights(model: dict[str, Array], states: Array, inputs: Array, terminal_at: int = 0) -> dict[str, Array]:
    """Diagonal weights. The stage `terminal_at`, if given, has the cost-to-go of the LQR."""
    Q, R = np.diag(np.array(states, float)), np.diag(np.array(inputs, float))
    if terminal_at:
        Q = np.stack([*[Q] * terminal_at, linalg.solve_discrete_are(model["A"], model["B"], Q, R)])
    return model | {"Q": Q, "R": R}


def symmetric(**limits: Array) -> dict[str, Array]:
    return {
        f"{name}_{side}": sign * np.array(v, float)
        for name, v in limits.items()
        for side, sign in (("l", -1), ("u", 1))
    }


def towards(blocks: dict[str, Array], *goal: Array) -> dict[str, Array]:
    """The linear cost of tracking a goal, whose states that are not given are zero."""
    given = np.stack(np.broadcast_arrays(*goal), axis=-1)
    return {"q": -(blocks["Q"][..., : len(goal)] @ given[..., None])[..., 0]}


def aircraft() -> Plant:
    """The unstable AFTI-16 (Kapasouris, Athans and Stein 1988) follows pitch steps; its angle of attack is limited."""
    A = [[-0.0151, -60.5651, 0, -32.174], [-1e-4, -1.3411, 0.9929, 0], [1.8e-4, 43.2541, -0.86939, 0], [0, 0, 1, 0]]
    model = sampled(A, [[-2.516, -13.136], [-0.1689, -0.2514], [-17.251, -1.5766], [0, 0]], 0.05)
    blocks = weights(model, [1e-4, 100, 1e-3, 100], [0.02, 0.02]) | symmetric(u=25, x=[FREE, 0.5, FREE, 50])
    return Plant(
        "aircraft",
        12,
        np.zeros(4),
        90,
        1e-3,
        blocks,
        lambda k: towards(blocks, 0, 0, 0, [8, -4, 0][k // 30]),
        (500, 5e3),
    )


def quadcopter() -> Plant:
    """Near hover, between way points, with limits on tilt and thrust."""
    A, mixer = np.eye(12, k=6), [[1, 1, 1, 1], [12, -12, -12, 12], [-12, -12, 12, 12], [0.6, -0.6, 0.6, -0.6]]
    A[6:8, 3:5] = [[0, GRAVITY], [-GRAVITY, 0]]
    model = sampled(A, np.vstack([np.zeros((8, 4)), mixer]), 0.04)
    blocks = weights(model, [15, 15, 25, 1, 1, 4, 1.5, 1.5, 2, 0.1, 0.1, 0.1], [0.15] * 4, 24)
    blocks |= symmetric(u=2.2, x=[FREE] * 3 + [0.35] * 2 + [FREE] * 7)
    points = [(1.5, -1, 1), (0, 1.5, 2), (-1, 0, 1)]
    return Plant("quadcopter", 24, np.zeros(12), 96, 1e-3, blocks, lambda k: towards(blocks, *points[k // 32]))


def cart_pole() -> Plant:
    """An upright pole on a short rail: one input, unstable, and a long horizon."""
    cart, pole, length = 1.0, 0.25, 0.6
    A = np.eye(4, k=2)
    A[2:, 1] = -pole * GRAVITY / cart, (cart + pole) * GRAVITY / (cart * length)
    model = sampled(A, [[0], [0], [1 / cart], [-1 / (cart * length)]], 0.02)
    blocks = weights(model, [25, 8, 1, 0.4], [0.03], 80) | symmetric(u=7, x=[0.9, 0.16, FREE, FREE])
    return Plant(
        "cart pole", 80, [0.6, -0.03, 0, 0], 130, 2e-4, blocks, lambda k: towards(blocks, -0.8 if k < 65 else 0.5)
    )


def lane_keeping() -> Plant:
    """The single-track error model (Rajamani 2012, chapter 2) at a varying speed, past an obstacle."""
    horizon, period, mass, inertia, front, rear, tyre = 40, 0.05, 1450, 2400, 1.1, 1.6, 8e4

    def at_speed(v: float) -> dict[str, Array]:
        force = tyre * np.array([0, -2 / v, 2, (rear - front) / v, 1]) / mass
        moment = tyre * np.array([0, (rear - front) / v, front - rear, -(front**2 + rear**2) / v, front]) / inertia
        by_curvature = [0, force[3] * v - v * v, 0, moment[3] * v, 0]
        return sampled(
            [np.eye(5)[1], force, np.eye(5)[3], moment, np.zeros(5)], np.c_[np.eye(5)[4], by_curvature], period
        )

    time = period * np.arange(160)
    A, B = (np.array([at_speed(v)[name] for v in 18 - 4 * np.cos(0.8 * time)]) for name in "AB")
    offset = B[:, :, 1] * 0.012 * np.sin(1.3 * time)[:, None]
    x_l = np.full((len(time), 5), [-0.9, -FREE, -FREE, -FREE, -0.45])
    x_l[(time > 3.2) & (time < 4), 0] = 0.4

    def ahead(k: int) -> dict[str, Array]:
        return {
            name: v[k : k + horizon] for name, v in {"A": A, "B": B[:, :, :1], "offset": offset, "x_l": x_l}.items()
        }

    blocks = weights({}, [4, 0.1, 15, 0.1, 0], [8]) | symmetric(u=0.2) | {"x_u": [0.9, FREE, FREE, FREE, 0.45]}
    return Plant("lane keeping", horizon, [-0.5, 0, 0, 0, 0], 110, 1e-3, blocks, ahead, (150, 800))


def quadruped() -> Plant:
    """A trotting rigid body with friction pyramids (Di Carlo et al. 2018). A foot in the air carries no force."""
    horizon, period, mass, inertia, turn_rate = 12, 0.025, 15.0, np.diag([0.09, 0.3, 0.34]), 0.5
    hips = [(x, y, -0.3) for x in (0.2, -0.2) for y in (0.12, -0.12)]
    blocks = weights({}, [20, 20, 10, 3, 3, 80, 0.05, 0.05, 0.3, 8, 8, 15], [1e-4] * 12)
    pyramid = [[sign * (axis == 0), sign * (axis == 1), -0.55] for axis in (0, 1) for sign in (1, -1)]
    blocks |= {"D": np.kron(np.eye(4), pyramid), "h_u": 0, "u_l": [-FREE, -FREE, 0] * 4}
    blocks["offset"] = -GRAVITY * period * (period / 2 * np.eye(12)[5] + np.eye(12)[11])

    def at_tick(tick: int) -> dict[str, Array]:
        yaw, A = turn_rate * period * tick, np.eye(12, k=6)
        rotation = np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
        A[:3, 6:9], inverse = rotation.T, rotation @ linalg.inv(inertia) @ rotation.T
        moments = [inverse @ np.cross(np.eye(3), rotation @ hip) for hip in hips]
        B = np.vstack([np.zeros((6, 12)), np.hstack(moments), np.tile(np.eye(3) / mass, 4)])
        u_u: Array = np.ravel([[FREE, FREE, 180 * ((tick // 6 + leg) % 2)] for leg in (0, 1, 1, 0)])
        return sampled(A, B, period) | {"u_u": u_u}

    def ahead(k: int) -> dict[str, Array]:
        models, time = [at_tick(k + stage) for stage in range(horizon)], period * (k + np.arange(horizon + 1))
        goal = towards(blocks, 0, 0, turn_rate * time, 0.8 * time, 0, 0, 0, 0, turn_rate, 0.8)
        return {name: np.array([model[name] for model in models]) for name in models[0]} | goal

    return Plant("quadruped", horizon, np.zeros(12), 60, np.repeat([1e-3, 0.02], 6), blocks, ahead)


def rendezvous() -> Plant:
    """Docking by the Clohessy-Wiltshire equations, with weak thrusters and inside a line of sight."""
    rate, A = 1.05e-3, np.eye(6, k=3)
    A[3:] += [[3 * rate**2, 0, 0, 0, 2 * rate, 0], [0, 0, 0, -2 * rate, 0, 0], [0, 0, -(rate**2), 0, 0, 0]]
    blocks = weights(sampled(A, np.eye(6)[:, 3:], 8), [1, 1, 1, 200, 200, 200], [5e5] * 3, 45) | symmetric(u=0.012)
    blocks["C"] = [[sign * (axis == 0), -0.35, sign * (axis == 1), 0, 0, 0] for axis in (0, 1) for sign in (1, -1)]
    blocks["h_u"] = np.r_[FREE, np.full(44, 0.25)][:, None]
    return Plant("rendezvous", 45, [-70, 350, 40, 0, 0, 0], 60, np.repeat([0.01, 1e-4], 3), blocks)


def building() -> Plant:
    """Economic MPC, almost a linear program: three rooms are heated at the least price within a comfort band."""
    horizon, doors = 72, 0.5 * np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])
    A = np.block([[doors - 2.1 * np.eye(3), 1.8 * np.eye(3)], [0.09 * np.eye(3), -0.11 * np.eye(3)]])
    model = sampled(A, np.c_[np.eye(6)[:, :3], np.repeat([0.3, 0.02], 3)], 1 / 3)

    def ahead(k: int) -> dict[str, Array]:
        hour = ((k + np.arange(horizon)) / 3 % 24)[:, None]
        comfort, outside = np.where((hour > 7) & (hour < 18), 20.5, 15), 4 + 4 * np.sin((hour - 9) * np.pi / 12)
        price = 0.25 + 0.06 * np.cos(hour / 1.7) + 0.2 * ((hour > 16) & (hour < 20))
        return {"r": price, "offset": outside * model["B"][:, 3], "x_l": comfort - [0, 0, 0, FREE, FREE, FREE]}

    blocks = {"A": model["A"], "B": model["B"][:, :3], "R": 2e-4 * np.eye(3), "u_l": 0, "u_u": 13}
    return Plant(
        "building", horizon, np.full(6, 16.0), 48, 0.03, blocks | {"x_u": [25] * 3 + [FREE] * 3}, ahead, (25, 2)
    )


def speed_planning() -> Plant:
    """Jerk-limited driving behind a car that stops and leaves again."""
    horizon, blocks = 70, weights(integrators(1, 3, 0.1), [0, 1.5, 1], [2])
    blocks |= towards(blocks, 0, 14) | {"x_l": [-FREE, 0, -3.5], "u_l": -3, "u_u": 2.5}
    car = 30 + 0.1 * np.cumsum(np.interp(np.arange(200), [15, 55, 75, 125], [11, 0, 0, 13]))
    x_u = np.stack(np.broadcast_arrays(car, 14, 1.8), axis=1)
    return Plant(
        "speed planning", horizon, [0, 12, 0], 110, 0.005, blocks, lambda k: {"x_u": x_u[k : k + horizon]}, (5e3, 1e3)
    )


def tanks() -> Plant:
    """The quadruple tank (Johansson 2000) in its non-minimum-phase setting."""
    A = [[-1 / 63, 0, 1 / 39, 0], [0, -1 / 91, 0, 1 / 56], [0, 0, -1 / 39, 0], [0, 0, 0, -1 / 56]]
    model = sampled(A, [[0.0482, 0], [0, 0.035], [0, 0.0776], [0.0559, 0]], 4)
    blocks = weights(model, [8, 8, 0.1, 0.1], [0.15, 0.15]) | symmetric(u=2.2, x=[6, 6, 3.2, 3.2])
    return Plant("tanks", 35, np.zeros(4), 90, 0.01, blocks, lambda k: towards(blocks, *[(3, 3.5), (2, -2)][k // 45]))


def arm() -> Plant:
    """Seven joints whose torques are limited through a mass matrix that changes with the pose."""
    horizon, rng = 20, np.random.default_rng(11)
    links, sway, goals = (
        np.tril(rng.uniform(0.15, 0.55, (7, 7))),
        np.tril(rng.normal(0, 0.12, (7, 7))),
        rng.uniform(-1, 1, (2, 7)),
    )
    blocks = weights(integrators(7, 2, 0.05), np.repeat([80, 1], 7), [0.015] * 7)
    blocks |= symmetric(u=10, x=np.repeat([2.7, 1.8], 7), h=[18, 18, 14, 14, 7, 5, 5])

    def ahead(k: int) -> dict[str, Array]:
        roots = [links + np.cos(0.06 * tick) * sway for tick in range(k, k + horizon)]
        return {"D": [root.T @ root + 0.12 * np.eye(7) for root in roots]} | towards(blocks, *goals[k // 32])

    return Plant("arm", horizon, np.zeros(14), 64, 1e-3, blocks, ahead)


def levitation() -> Plant:
    """A ball under a magnet: very unstable, with one tightly limited input."""
    model = sampled([[0, 1, 0], [980, 0, -22], [0, 0, -90]], [[0], [0], [9]], 0.002)
    blocks = weights(model, [1e6, 10, 0], [0.05], 60) | symmetric(u=3, x=[0.005, 0.06, FREE])
    return Plant(
        "levitation",
        60,
        np.zeros(3),
        120,
        [2e-6, 1e-4, 1e-4],
        blocks,
        lambda k: towards(blocks, 0.004 * (-1) ** (k // 60)),
        (1e3, 1e6),
    )


def crane() -> Plant:
    """A trolley moves a hanging load at its speed limit, with little sway."""
    model = sampled([[0, 1, 0, 0], [0] * 4, [0, 0, 0, 1], [0, 0, -GRAVITY / 4, -0.02]], [[0], [1], [0], [-0.25]], 0.1)
    blocks = weights(model, [2, 0.2, 20, 2], [0.3], 100) | symmetric(u=0.6, x=[FREE, 1, 0.05, FREE])
    return Plant("crane", 100, np.zeros(4), 140, 2e-4, blocks, lambda k: towards(blocks, 5 * (k < 80)), (300, 3e3))


def servo() -> Plant:
    """A motor turns a load through an elastic shaft, whose torque is limited (Bemporad and Mosca 1998)."""
    A = [[0, 1, 0, 0], [-51.21, -1, 2.56, 0], [0, 0, 0, 1], [128, 0, -6.401, -10.2]]
    blocks = weights(sampled(A, [[0], [0], [0], [1]], 0.1), [1e3, 0, 0, 0], [1e-3]) | symmetric(u=220)
    torque = np.r_[FREE, np.full(29, 78.5)][:, None]
    blocks |= {"C": [[1280, 0, -64, 0]]} | symmetric(h=torque)
    return Plant("servo", 30, np.zeros(4), 100, 1e-4, blocks, lambda k: towards(blocks, 2 * (k < 50)))


def platoon() -> Plant:
    """Five trucks keep their gaps behind a leader that brakes. Each has a gap, a relative speed and an acceleration."""
    horizon, A = 30, np.kron(np.eye(5), [[0, 1, 0], [0, 0, -1], [0, 0, -2.5]])
    A[4::3, 2:-1:3] += np.eye(4)
    model = sampled(A, np.c_[np.kron(np.eye(5), [[0], [0], [2.5]]), np.eye(15)[1]], 0.15)
    leader = np.select([np.arange(120) < limit for limit in (35, 50, 70, 90)], [0, -3.2, 0, 1.4])
    blocks = weights({"A": model["A"], "B": model["B"][:, :5]}, [3, 1, 0.2] * 5, [0.3] * 5)
    blocks |= {"u_l": -2.6, "u_u": 1.1, "x_l": [-0.8, -FREE, -FREE] * 5}
    offset = np.outer(leader, model["B"][:, 5])
    return Plant(
        "platoon", horizon, np.zeros(15), 80, 0.005, blocks, lambda k: {"offset": offset[k : k + horizon]}, (100, 100)
    )


def biped() -> Plant:
    """Walking: the zero-moment point stays on the supporting foot (Wieber 2006)."""
    horizon, blocks = 32, weights(integrators(2, 3, 0.05), [0, 0, 1, 1, 0, 0], [1e-4] * 2)
    footstep = np.maximum(np.arange(150) // 14 - 1, 0)
    centre = np.c_[0.22 * footstep, 0.09 * (-1) ** footstep * (footstep > 0)]
    blocks |= towards(blocks, 0, 0, 0.3) | {"C": np.kron([1, 0, -0.8 / GRAVITY], np.eye(2))}
    reach = np.r_[[[FREE, FREE]], np.tile([0.07, 0.035], (horizon - 1, 1))]

    def ahead(k: int) -> dict[str, Array]:
        return {"h_l": centre[k : k + horizon] - reach, "h_u": centre[k : k + horizon] + reach}

    return Plant("biped", horizon, np.zeros(6), 100, 5e-4, blocks, ahead)


def heated_rod() -> Plant:
    """Twenty cells of a rod are brought to a temperature by three heaters, and none may overheat."""
    conduction = 6 * (np.eye(20, k=1) + np.eye(20, k=-1))
    model = sampled(conduction - np.diag(conduction.sum(0) + 0.05), np.eye(20)[:, [2, 10, 17]], 0.25)
    blocks = weights(model, [1] * 20, [1e-3] * 3) | {"u_l": 0, "u_u": 60, "x_u": 62}
    return Plant(
        "heated rod",
        30,
        np.zeros(20),
        70,
        0.01,
        blocks,
        lambda k: towards(blocks, *[58 if k < 45 else 35] * 20),
        (100, 100),
    )


PLANTS = [aircraft, quadcopter, cart_pole, lane_keeping, quadruped, rendezvous, building, speed_planning, tanks, arm]
PLANTS += [levitation, crane, servo, platoon, biped, heated_rod]
