"""DAQP as the MPC toolboxes of the process industry use it: condensed once, to the moves that are free."""

import daqp
import numpy as np
from batch import Batch, compiled
from controllers import Daqp, Step, idle_update_seconds, limited, timed_update
from library import Array
from plant import Plant, Problem, Trajectory


class DaqpOnMoves:
    """It is charged one product of a stored matrix with the state, its update and its solve; but not for the states."""

    def __init__(self, plant: Plant, first: Problem) -> None:
        horizon, nx, nu = first["B"].shape
        is_free = (first["u_l"] < first["u_u"]).ravel()
        has_limit = np.isfinite(first["h_u"]).ravel()
        outputs = limited(first, "x")
        self.moves = moves = int(is_free.sum())
        # Both as functions of the moves and then the initial state.
        self.inputs = np.pad(np.eye(horizon * nu)[:, is_free], ((0, 0), (0, nx))).reshape(horizon, nu, -1)
        states = [np.eye(nx, moves + nx, moves)]
        for A, B, own in zip(first["A"], first["B"], self.inputs, strict=True):
            states.append(A @ states[-1] + B @ own)
        self.states = np.array(states)
        curvature = sum(
            np.vstack(v).T @ np.vstack(first[name] @ v) for name, v in (("Q", self.states), ("R", self.inputs))
        )
        mixed = np.vstack(first["C"] @ self.states[:-1] + first["D"] @ self.inputs)[has_limit]
        rows: Array = np.vstack([*self.states[1:, outputs], mixed])
        both = np.vstack([np.asarray(curvature)[:moves], rows])
        self.by_state = np.asfortranarray(both[:, moves:])
        self.matrices = both[:moves, :moves].copy(), both[moves:, :moves].copy()
        self.limits = [
            np.r_[
                first["u" + side].ravel()[is_free],
                first["x" + side][:, outputs].ravel(),
                first["h" + side].ravel()[has_limit],
            ]
            for side in ("_u", "_l")
        ]
        senses: Array = np.zeros(len(both), np.int32)
        senses[moves:][: horizon * len(outputs)] = Daqp.SOFT
        self.model = daqp.Model()
        self.model.setup(self.matrices[0], np.zeros(moves), self.matrices[1], *self.limits, senses)
        l1, l2 = plant.soft or (0, np.inf)
        linear, compliance = np.outer([l1, 1 / l2], np.ones(len(senses)))
        self.model.soft_weights(compliance, compliance, linear, linear)
        self.call_seconds = idle_update_seconds()

    def __call__(self, problem: Problem) -> Step:
        batch, product = Batch(), np.zeros(len(self.by_state))
        batch.add(compiled.multiply, self.by_state, problem["x0"], product, *self.by_state.shape)
        seconds = batch.run()
        slope = product[: self.moves] + problem["q"].ravel() @ np.vstack(self.states)[:, : self.moves]
        product[: self.moves] = 0
        self.vectors = {"f": slope, "bupper": self.limits[0] - product, "blower": self.limits[1] - product}
        seconds += timed_update(self.model, self.vectors) - self.call_seconds
        moves, _, flag, info = self.model.solve()
        known = np.r_[moves, problem["x0"]]
        return (
            (seconds + info["solve_time"], Trajectory(self.states @ known, self.inputs @ known)) if flag > 0 else None
        )
