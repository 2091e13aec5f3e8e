"""Dense QPs of 5 to 150 variables, as sequences of control steps whose matrices drift.

A step is a dict of P, c, A, b, G, h_l, h_u, x_l and x_u, which may be infinite:

    min x'Px/2 + c'x   subject to   Ax = b,   h_l <= Gx <= h_u,   x_l <= x <= x_u.

Every step is feasible and bounded.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Array = Any
Step = dict[str, Array]

STEPS = 40
# What a drifting value keeps from one step to the next.
MEMORY = 0.99
GRAVITY = 9.8
FRICTION = 0.4


def qp(P: Array, c: Array, **given: Array) -> Step:
    """Fills in what is absent. A number stands for a limit that all rows, or all variables, share."""
    n = len(c)
    A = given.get("A", np.zeros((0, n)))
    G = given.get("G", np.zeros((0, n)))
    step = {"P": (P + P.T) / 2, "c": c, "A": A, "b": given.get("b", np.zeros(0)), "G": G}
    for name, count in [("h", len(G)), ("x", n)]:
        step[f"{name}_l"] = np.full(count, given.get(f"{name}_l", -np.inf))
        step[f"{name}_u"] = np.full(count, given.get(f"{name}_u", np.inf))
    return {name: np.ascontiguousarray(values, float) for name, values in step.items()}


def as_rows(step: Step) -> Step:
    """The same problem, with its equalities as the first rows of G."""
    stacked = {"G": np.vstack([step["A"], step["G"]]), "A": step["A"][:0], "b": step["b"][:0]}
    return step | stacked | {side: np.r_[step["b"], step[side]] for side in ("h_l", "h_u")}


def drifting(rng: np.random.Generator, *shape: int, memory: float = MEMORY) -> Iterator[Array]:
    """Unit noise that changes slowly."""
    values = rng.normal(size=shape)
    for _ in range(STEPS):
        values = memory * values + np.sqrt(1 - memory**2) * rng.normal(size=shape)
        yield values


def least_squares(J: Array, wish: Array, damping: float) -> tuple[Array, Array]:
    return J.T @ J + damping * np.eye(J.shape[1]), -J.T @ wish


def safety_filter(inputs: int = 4, barriers: int = 6) -> Iterator[Step]:
    """The input nearest to a wish that keeps some barriers, with a slack on a Lyapunov function's decrease."""
    rng = np.random.default_rng(2)
    weights = np.r_[np.ones(inputs), 100]
    for M in drifting(rng, barriers + 2, inputs + 1):
        wish = np.r_[2 * M[0, 1:], 0]
        G = np.c_[M[1:, 1:], np.eye(barriers + 1, 1)]
        h_l = np.r_[0.5, -0.05 - 0.5 * M[2:, 0] ** 2]
        box = np.r_[np.full(inputs, 2.0), np.inf]
        yield qp(np.diag(weights), -weights * wish, G=G, h_l=h_l, x_l=-box, x_u=box)


def guided_arm(joints: int = 5, guides: int = 2) -> Iterator[Step]:
    """Joint speeds of an arm whose tool has to follow some guides exactly, among as many obstacles as it has joints."""
    rng = np.random.default_rng(joints)
    for M in drifting(rng, 2 * joints + guides, joints + 1):
        task, held, near = np.split(M, [joints, joints + guides])
        P, c = least_squares(task[:, 1:], 3 * task[:, 0], 1e-2)
        yield qp(P, c, A=held[:, 1:], b=0.1 * held[:, 0], G=near[:, 1:], h_l=-1 - near[:, 0] ** 2, x_l=-1, x_u=1)


def inverse_kinematics(joints: int, tasks: int, obstacles: int, haste: float = 1.5) -> Iterator[Step]:
    """Joint speeds under bounds that narrow near the joints' ends. With little haste, no limit is active."""
    rng = np.random.default_rng(joints)
    for M, angles in zip(drifting(rng, tasks + obstacles, joints + 1), drifting(rng, joints), strict=True):
        P, c = least_squares(0.4 * M[:tasks, 1:], haste * M[:tasks, 0], 1e-3)
        room = np.tanh(angles)
        x_l = np.maximum(-1.2, -0.1 - 2 * (1 + room))
        x_u = np.minimum(1.2, 0.1 + 2 * (1 - room))
        yield qp(P, c, G=M[tasks:, 1:], h_l=-0.1 - M[tasks:, 0] ** 2, x_l=x_l, x_u=x_u)


def allocation(thrusters: int = 12) -> Iterator[Step]:
    """Six forces and torques, shared among thrusters that swivel and saturate."""
    rng = np.random.default_rng(1)
    B = rng.normal(size=(6, thrusters))
    for M in drifting(rng, 6, thrusters + 1):
        P, c = least_squares(B + 0.05 * M[:, 1:], 4 * M[:, 0], 1e-3)
        yield qp(1e3 * P, 1e3 * c, x_l=-1, x_u=1)


def rank_deficient(variables: int = 30, rank: int = 12) -> Iterator[Step]:
    """Bounded least squares with fewer residuals than variables, and no damping."""
    for M in drifting(np.random.default_rng(3), rank, variables + 1):
        yield qp(*least_squares(M[:, 1:], 12 * M[:, 0], 0), x_l=-1, x_u=1)


def many_rows(variables: int = 6, rows: int = 300) -> Iterator[Step]:
    """The projection of a point on a polytope of many faces."""
    rng = np.random.default_rng(4)
    for M in drifting(rng, rows + 1, variables + 1):
        normals = M[1:, 1:] / np.linalg.norm(M[1:, 1:], axis=1, keepdims=True)
        yield qp(np.eye(variables), -2 * M[0, 1:], G=normals, h_u=1 + 0.1 * M[1:, 0] ** 2)


def condense(A: Array, B: Array, state: Array, horizon: int) -> tuple[Array, Array]:
    """The states of all stages with no input, and their response to the inputs."""
    inputs = B.shape[1]
    response = np.zeros((len(A), inputs * horizon))
    states, responses = [], []
    for stage in range(horizon):
        state = A @ state
        response = A @ response
        response[:, inputs * stage : inputs * (stage + 1)] = B
        states.append(state)
        responses.append(response)
    return np.concatenate(states), np.vstack(responses)


def condensed_mpc(states: int, inputs: int, horizon: int, growth: float) -> Iterator[Step]:
    """A drifting plant whose modes all grow by `growth` a stage, with bounded inputs and half its states limited."""
    rng = np.random.default_rng(states)
    spin = 0.2 * rng.normal(size=(states, states)) / np.sqrt(states)
    B = 0.15 * rng.normal(size=(states, inputs))
    limited = np.tile(np.arange(states) < states // 2, horizon)
    for M in drifting(rng, states, states + 1):
        skew = spin - spin.T + 0.005 * (M[:, 1:] - M[:, 1:].T)
        A = growth * np.linalg.solve(np.eye(states) - skew / 2, np.eye(states) + skew / 2)
        free, S = condense(A, B, 0.8 * M[:, 0], horizon)
        P, c = least_squares(S, -free, 0.05)
        # The limits admit the path of a saturated linear feedback, so that the step is feasible.
        state, path = 0.8 * M[:, 0], []
        for _ in range(horizon):
            state = A @ state + B @ np.clip(-np.linalg.solve(B.T @ B + 0.05 * np.eye(inputs), B.T @ A @ state), -1, 1)
            path.append(state)
        limit = np.maximum(0.3, 1.05 * np.abs(np.concatenate(path)))[limited]
        yield qp(P, c, G=S[limited], h_l=-limit - free[limited], h_u=limit - free[limited], x_l=-1, x_u=1)


def cross(lever: Array) -> Array:
    return np.cross(np.eye(3), lever)


def pyramids(contacts: int, most_force: float) -> dict[str, Array]:
    """Four faces of each contact's friction pyramid, and the limits of its normal force."""
    slope = 1 / FRICTION
    faces = np.array([[slope, 0, 1], [-slope, 0, 1], [0, slope, 1], [0, -slope, 1], [0, 0, 1]])
    h_u = np.tile([np.inf] * 4 + [most_force], contacts)
    return {"G": np.kron(np.eye(contacts), faces), "h_l": np.zeros(5 * contacts), "h_u": h_u}


def quadruped_mpc(trotting: bool, push: float, horizon: int = 10, period: float = 0.026) -> Iterator[Step]:
    """Condensed MPC of one rigid body (Di Carlo et al., 2018), without the forces of swinging feet."""
    mass = 9.0
    inertia = np.diag([0.07, 0.26, 0.242])
    feet = np.array([[ahead, left, -0.29] for ahead in (0.19, -0.19) for left in (-0.11, 0.11)])
    roots = np.sqrt(np.tile([0.25, 0.25, 10, 2, 2, 50, 0, 0, 0.3, 0.2, 0.2, 0.1, 0], horizon))
    for step, noise in enumerate(drifting(np.random.default_rng(0), 12, memory=0.95)):
        error = push * np.repeat([0.05, 0.02, 0.3, 0.15], 3) * noise
        cos, sin = np.cos(error[2]), np.sin(error[2])
        yaw = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        F = np.zeros((13, 13))
        F[:3, 6:9] = yaw.T
        F[3:6, 9:12] = np.eye(3)
        F[11, 12] = 1
        E = np.zeros((13, 12))
        E[6:9] = np.linalg.solve(yaw @ inertia @ yaw.T, np.hstack([cross(foot - error[3:6]) for foot in feet]))
        E[9:12] = np.tile(np.eye(3) / mass, 4)
        A = np.eye(13) + period * F + period**2 / 2 * F @ F
        free, S = condense(A, period * E + period**2 / 2 * F @ E, np.append(error, -GRAVITY), horizon)
        phases = [(step + stage) // 5 % 2 == 0 for stage in range(horizon)]
        stands = [not trotting or phase == (leg in (0, 3)) for phase in phases for leg in range(4)]
        P, c = least_squares(roots[:, None] * S[:, np.repeat(stands, 3)], -roots * free, 4e-5)
        yield qp(2 * P, 2 * c, **pyramids(sum(stands), 120))


def whole_body(joints: int, feet: int, corners: int, mass: float, push: float) -> Iterator[Step]:
    """Accelerations, the forces at each foot's corners, and bounded torques. Some tasks and the forces have a cost."""
    rng = np.random.default_rng(joints)
    dofs = 6 + joints
    contacts = feet * corners
    held = 3 if corners == 1 else 6
    tasks = (joints - feet * held) // 2
    places = np.c_[rng.normal(0, 0.05, feet), 0.12 * (-1) ** np.arange(feet), np.full(feet, -0.1 * mass**0.5)]
    places[:, 0] += 0.2 * np.repeat([1, -1], 2) if corners == 1 else 0
    offsets = [np.zeros(3)] if corners == 1 else [np.array([x, y, 0]) for x in (-0.1, 0.1) for y in (-0.05, 0.05)]
    to_corners = np.kron(np.eye(feet), np.vstack([np.c_[np.eye(3), -cross(offset)][:, :held] for offset in offsets]))
    base = np.vstack([np.block([[np.eye(3), -cross(place)], [np.zeros((3, 3)), np.eye(3)]])[:held] for place in places])
    legs = np.kron(np.eye(feet), 0.3 * np.linalg.qr(rng.normal(size=(held, held)))[0])
    in_legs = np.kron(np.eye(feet), np.ones((held, held)))
    root = np.diag(np.sqrt(mass * np.r_[np.ones(3), np.full(3, 0.03), np.full(joints, 0.002)]))
    bias = np.r_[0, 0, mass * GRAVITY, np.zeros(3), rng.normal(0, 0.02 * mass, joints)]
    cones = pyramids(contacts, 2 * mass * GRAVITY)
    cones["G"] = np.pad(cones["G"], [(0, 0), (dofs, joints)])
    box = np.r_[np.full(dofs + 3 * contacts, np.inf), np.full(joints, 1.5 * mass)]
    for M in drifting(rng, dofs, dofs + 1, memory=0.98):
        J = np.pad(np.c_[base, legs + 0.01 * in_legs * M[: len(legs), : len(legs)]], [(0, 0), (0, joints - len(legs))])
        factor = root + 0.01 * np.triu(M[:, 1:], 1)
        A = np.block(
            [
                [factor.T @ factor, -(to_corners @ J).T, -np.eye(dofs, joints, -6)],
                [J, np.zeros((len(J), 3 * contacts + joints))],
            ]
        )
        goals = np.vstack([np.eye(6, dofs), 0.3 * M[6 : 6 + tasks, 1:]])
        P = np.diag(np.r_[np.zeros(dofs), np.full(3 * contacts, 1e-3), np.zeros(joints)])
        c = -P @ np.r_[np.zeros(dofs), np.tile([0, 0, mass * GRAVITY / contacts], contacts), np.zeros(joints)]
        P[:dofs, :dofs], c[:dofs] = least_squares(goals, 3 * push * M[: len(goals), 0], 0)
        yield qp(P, c, A=A, b=np.r_[-bias, np.zeros(len(J))], x_l=-box, x_u=box, **cones)


def humanoid() -> Iterator[Step]:
    return whole_body(joints=30, feet=2, corners=4, mass=50, push=1.5)


FAMILIES: dict[str, Callable[[], Iterator[Step]]] = {
    "safety filter": safety_filter,
    "guided arm": guided_arm,
    "many rows": many_rows,
    "arm": lambda: inverse_kinematics(7, 6, 10),
    "arm, no row active": lambda: inverse_kinematics(7, 6, 10, haste=0.002),
    "allocation": allocation,
    "rank-deficient": rank_deficient,
    "two arms and a torso": lambda: inverse_kinematics(30, 18, 40),
    "two arms, no row active": lambda: inverse_kinematics(30, 18, 40, haste=0.002),
    "small MPC": lambda: condensed_mpc(4, 1, 10, 0.98),
    "unstable MPC": lambda: condensed_mpc(4, 2, 20, 1.15),
    "large MPC": lambda: condensed_mpc(10, 5, 30, 0.98),
    "trot, calm": lambda: quadruped_mpc(True, 0.3),
    "trot, pushed": lambda: quadruped_mpc(True, 2),
    "stand, calm": lambda: quadruped_mpc(False, 0.3),
    "stand, pushed": lambda: quadruped_mpc(False, 2),
    "quadruped whole body": lambda: whole_body(joints=12, feet=4, corners=1, mass=9, push=2),
    "humanoid": humanoid,
    "humanoid, equalities as rows": lambda: map(as_rows, humanoid()),
}
