"""The benchmark QPs, and a check of an answer that shares nothing with any solver."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from library import Array

STATE_LIMIT, INPUT_LIMIT = 4.0, 0.5


@dataclass
class Chain:
    """Masses joined by springs and dampers, with a force on all but the first."""

    A: Array
    B: Array
    Q: Array
    R: Array
    terminal: Array

    @staticmethod
    def of(masses: int, stiffness: float = 1.0) -> "Chain":
        one, nx, nu = np.eye(masses), 2 * masses, masses - 1
        springs = stiffness * (np.eye(masses, k=1) + np.eye(masses, k=-1) - 2 * one)
        rates = np.block([[0 * one, one, 0 * one[:, 1:]], [springs, -0.2 * one, one[:, 1:]], [np.zeros((nu, nx + nu))]])
        A, B = np.hsplit(scipy.linalg.expm(0.5 * rates)[:nx], [nx])
        Q, R = 1e3 * np.eye(nx), 0.1 * np.eye(nu)
        return Chain(A, B, Q, R, scipy.linalg.solve_discrete_are(A, B, Q, R))


@dataclass
class Qp:
    """P holds both triangles. Where there is an initial state, it is the start of b."""

    P: Array
    A: Array
    b: Array
    G: Array
    h_l: Array
    h_u: Array
    x_u: Array
    states: int = 0
    # With the horizon, where the problem is one of plain optimal control.
    chain: tuple[Chain, int] | None = None

    def __post_init__(self) -> None:
        self.P, self.A, self.G = (sparse.csc_matrix(matrix) for matrix in (self.P, self.A, self.G))
        for matrix in (self.P, self.A, self.G):
            matrix.eliminate_zeros()
        self.c, self.x_l = np.zeros(len(self.x_u)), -self.x_u

    def rhs(self, state: Array) -> Array:
        return np.r_[state, self.b[self.states :]]

    def draw_state(self, rng: np.random.Generator) -> Array:
        return rng.uniform(0.5, 1.5) * rng.uniform(-1, 1, self.states)

    def objective(self, x: Array) -> float:
        return float(x @ (self.P @ x) / 2)

    def error(self, state: Array, x: Array, y: Array, z: Array, z_box: Array) -> float:
        """The largest relative error of the optimality conditions."""

        def norm(*vectors: Array) -> float:
            return float(np.max(np.abs(np.concatenate(vectors))))

        def support(multipliers: Array, lower: Array, upper: Array) -> Array:
            return multipliers @ np.where(multipliers > 0, upper, np.where(multipliers < 0, lower, 0))

        b, Ax, Gx, forces = self.rhs(state), self.A @ x, self.G @ x, [self.P @ x, self.A.T @ y, self.G.T @ z, z_box]
        outside = [Ax - b, Gx - np.clip(Gx, self.h_l, self.h_u), x - np.clip(x, self.x_l, self.x_u)]
        gap = np.array([x @ forces[0], b @ y, support(z, self.h_l, self.h_u), support(z_box, self.x_l, self.x_u)])
        primal, dual = norm(*outside) / (1 + norm(Ax, b, Gx, x)), norm(sum(forces)) / (1 + norm(*forces))
        return float(np.max([primal, dual, abs(gap.sum()) / (1 + norm(gap))]))


def control(chain: Chain, horizon: int) -> Qp:
    nx, nu = chain.B.shape
    n, none = horizon * (nx + nu) + nx, np.zeros(0)
    now = sparse.kron(sparse.eye(horizon, horizon + 1), np.hstack([chain.A, chain.B]))
    after = sparse.kron(sparse.eye(horizon, horizon + 1, k=1), np.eye(nx, nx + nu))
    A = sparse.vstack([sparse.eye(nx, n), (now - after).tocsc()[:, :n]])
    limits = np.tile([STATE_LIMIT] * nx + [INPUT_LIMIT] * nu, horizon + 1)[:n]
    limits[:nx] = np.inf
    P = sparse.block_diag([chain.Q, chain.R] * horizon + [chain.terminal])
    return Qp(P, A, np.zeros(A.shape[0]), sparse.csc_matrix((0, n)), none, none, limits, nx, (chain, horizon))


def masses(count: int, horizon: int) -> Qp:
    return control(Chain.of(count), horizon)


def scenarios(count: int, horizon: int, branches: int) -> Qp:
    """Chains of different stiffness that share the first state and input, which come last."""
    each = [control(Chain.of(count, k), horizon) for k in np.random.default_rng(1).uniform(1, 2, branches)]
    nx, shared = 2 * count, 3 * count - 1
    own = len(each[0].c) - shared
    unit = sparse.eye(branches * own + shared, format="csr")
    picks = [sparse.vstack([unit[-shared:], unit[k * own : (k + 1) * own]], format="csr") for k in range(branches)]
    P = sum(pick.T @ qp.P @ pick for qp, pick in zip(each, picks, strict=True)) / branches
    A = sparse.vstack([picks[0][:nx], *(qp.A[nx:] @ pick for qp, pick in zip(each, picks, strict=True))])
    limits = np.r_[np.tile(each[0].x_u[shared:], branches), each[0].x_u[:shared]]
    return replace(each[0], P=P, A=A, b=np.zeros(A.shape[0]), G=unit[:0], x_u=limits, chain=None)


def race_line(segments: int) -> Qp:
    """The closed cubic spline of least squared curvature, within 5 m of a made-up centre line of about 5 km."""
    angle = np.linspace(0, 2 * np.pi, 20 * segments)
    curve = (600 + 150 * np.sin(3 * angle) + 80 * np.cos(7 * angle) + 20 * np.sin(16 * angle)) * np.exp(1j * angle)
    distance = np.r_[0, np.cumsum(np.abs(np.diff(curve)))]
    at, step = np.linspace(0, distance[-1], segments, endpoint=False, retstep=True)
    centre = np.interp(at, distance, curve)
    tangent = np.exp(1j * np.angle(np.roll(centre, -1) - np.roll(centre, 1)))

    def component(direction: Array, power: int) -> Array:
        """Of the coefficient of this power, in every segment."""
        return sparse.block_diag([np.kron([[d.real, d.imag]], np.eye(4)[power]) for d in direction], format="csr")

    ends, starts = np.array([[1, 1, 1, 1], [0, 1, 2, 3], [0, 0, 2, 6]]), np.diag([1, 1, 2]) @ np.eye(3, 4)
    following = sparse.eye(segments, k=1) + sparse.eye(segments, k=1 - segments)
    joins = sparse.kron(sparse.eye(2 * segments), ends) - sparse.kron(following, np.kron(np.eye(2), starts))
    bend, place = component(1j * tangent, 2) * 2 / step**2, centre / tangent
    A, b = sparse.vstack([joins, component(tangent, 0)]), np.r_[np.zeros(6 * segments), place.real]
    G, free = component(1j * tangent, 0), np.full(8 * segments, np.inf)
    return Qp(2e4 * bend.T @ bend, A, b, G, place.imag - 5, place.imag + 5, free)
