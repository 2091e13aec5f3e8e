"""Each solver as an MPC controller. A step's time covers handing over the data that changed, and the solve."""

import ctypes as C
from collections.abc import Callable
from time import perf_counter
from typing import Any

import daqp
import numpy as np
import scipy.linalg as linalg
from batch import Batch
from hpipm import Arena
from library import ALL_STAGES, Array, Option, check, lib, new_settings
from plant import Plant, Problem, Trajectory

TOLERANCE = 1e-6
Step = tuple[float, Trajectory] | None
Controller = Callable[[Problem], Step]


def differs(problem: Problem, before: Problem, *names: str) -> bool:
    return any(not np.array_equal(problem[name], before.get(name, ())) for name in names)


def limited(problem: Problem, name: str) -> Array:
    """The entries that have a limit at some stage."""
    finite = np.isfinite(problem[name + "_l"]) | np.isfinite(problem[name + "_u"])
    return np.flatnonzero(finite.any(axis=0)).astype(np.int32)


class StageQp:
    def __init__(self, plant: Plant, first: Problem, **options: Option) -> None:
        (horizon, nx, nu), description, self.handle = first["B"].shape, C.c_void_p(), C.c_void_p()
        check(lib.stageqp_stages_new_ocp(C.byref(description), horizon, nx, nu, first["C"].shape[1], 0, 0))
        batch = Batch()
        self.before: Problem = {}
        self.hand_over(batch, lib.stageqp_stages_set_block, description, first)
        for name, penalty in zip((b"x_l1", b"x_l2"), plant.soft or (), strict=False):
            batch.add(lib.stageqp_stages_set_block, description, name, ALL_STAGES, np.full(nx, float(penalty)))
        batch.run()
        check(any(batch.returned))
        settings = new_settings({"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, **options})
        check(lib.stageqp_setup_stages(C.byref(self.handle), description, settings))
        lib.stageqp_stages_free(description)

    def __del__(self) -> None:
        lib.stageqp_free(self.handle)

    def hand_over(self, batch: Batch, setter: Any, target: C.c_void_p, problem: Problem) -> None:
        batch.add(setter, target, b"x0", 0, problem["x0"])
        sources = {name: [name] for name in ("A", "B", "C", "D", "Q", "R", "q", "r", "offset")}
        for name, parts in (sources | {f"{name}_bounds": [name + "_l", name + "_u"] for name in "xuh"}).items():
            stages = np.concatenate([problem[part] for part in parts], axis=1)
            if stages.size and differs(problem, self.before, *parts):
                is_uniform = (stages == stages[0]).all()
                for stage, block in enumerate(stages[: 1 if is_uniform else None], int(name == "x_bounds")):
                    batch.add(setter, target, name.encode(), ALL_STAGES if is_uniform else stage, block)
        self.before = problem

    def __call__(self, problem: Problem) -> Step:
        batch, (horizon, nx, nu) = Batch(), problem["B"].shape
        batch.add(lib.stageqp_shift, self.handle)
        self.hand_over(batch, lib.stageqp_set_block, self.handle, problem)
        batch.add(lib.stageqp_solve, self.handle)
        seconds, answer = batch.run(), Trajectory(np.zeros((horizon + 1, nx)), np.zeros((horizon, nu)))
        for name, stages in zip((b"x", b"u"), answer, strict=True):
            for stage, values in enumerate(stages):
                check(lib.stageqp_get_block(self.handle, name, stage, values.ctypes.data_as(C.c_void_p)))
        return (seconds, answer) if batch.returned[-1] == 1 else None


class Hpipm(Arena):
    """With the initial state eliminated, and the horizon condensed to `kept` stages, as acados uses it."""

    def __init__(self, plant: Plant, first: Problem, kept: int, mode: int) -> None:
        super().__init__()
        self.plant, self.boxed, self.stages = plant, {name: limited(first, name) for name in "xu"}, list[Problem]()
        (horizon, nx, nu), bounded = first["B"].shape, len(self.boxed["x"])
        size = self.create("dim", horizon)
        of_states = {"nx": nx, "nbx": bounded, "nsbx": bounded if plant.soft else 0}
        of_inputs = {"nu": nu, "nbu": len(self.boxed["u"]), "ng": first["C"].shape[1]}
        for counts, stages in ((of_states, range(1, horizon + 1)), (of_inputs, range(horizon))):
            for name, stage in ((name, stage) for name in counts for stage in stages):
                self.lib.d_ocp_qp_dim_set(name.encode(), stage, counts[name], size)
        self.qp, self.solution, self.condensing = self.create("", size), self.create("sol", size), list[C.c_void_p]()
        self.inner = self.qp, self.solution
        if kept < horizon:
            whole, size, lengths = size, self.create("dim", kept), (C.c_int * (horizon + 2))()
            self.lib.d_part_cond_qp_compute_block_size(horizon, kept, lengths)
            self.lib.d_part_cond_qp_compute_dim(whole, lengths, size)
            options = self.create("arg", kept, family="d_part_cond_qp")
            self.lib.d_part_cond_qp_arg_set_default(options)
            self.condensing = [options, self.create("ws", whole, lengths, size, options, family="d_part_cond_qp")]
            self.inner = self.create("", size), self.create("sol", size)
        # It has no relative tolerance, so that of the gradient follows the weights.
        weight = 1 + max(abs(first[name]).max() for name in "Qqr")
        tolerances = dict.fromkeys(("tol_eq", "tol_ineq", "tol_comp"), TOLERANCE)
        self.options = self.new_options(size, mode, mu0=weight, tol_stat=weight * TOLERANCE, **tolerances)
        self.workspace = self.create("ipm_ws", size, self.options)
        self.hand_over(first).run()

    def stage(self, problem: Problem, k: int) -> Problem:
        """One stage's data by HPIPM's names."""
        fields: Problem = {}
        limits: Problem = {}
        of_x, of_u = self.boxed.values()
        if k < self.plant.horizon:
            state = problem["x0"] if k == 0 else 0 * problem["x0"]
            fields |= {name: problem[name][k] for name in ("BDRr" if k == 0 else "ABCDRr")}
            fields |= {"b": problem["offset"][k] + problem["A"][k] @ state, "idxbu": of_u}
            limits |= {f"{side}bu": problem[f"u_{side}"][k, of_u] for side in "lu"}
            limits |= {f"{side}g": problem[f"h_{side}"][k] - problem["C"][k] @ state for side in "lu"}
        if k > 0:
            fields |= {"Q": problem["Q"][k], "q": problem["q"][k], "idxbx": of_x}
            limits |= {f"{side}bx": problem[f"x_{side}"][k - 1, of_x] for side in "lu"}
        if k > 0 and self.plant.soft:
            for name, penalty in zip("zZ", self.plant.soft, strict=True):
                fields |= {name + side: np.full(len(of_x), float(penalty)) for side in "lu"}
            fields["idxs"] = len(fields.get("idxbu", ())) + np.arange(len(of_x), dtype=np.int32)
        for name, values in limits.items():
            fields |= {
                name: np.nan_to_num(values, posinf=0, neginf=0),
                name + "_mask": np.isfinite(values).astype(float),
            }
        return {name: np.asfortranarray(values) for name, values in fields.items() if values.size}

    def hand_over(self, problem: Problem) -> Batch:
        batch, stages, has_new_matrix = Batch(), [self.stage(problem, k) for k in range(self.plant.horizon + 1)], False
        for k, fields in enumerate(stages):
            for name in (name for name in fields if not self.stages or differs(fields, self.stages[k], name)):
                batch.add(self.lib["d_ocp_qp_set_" + name], k, fields[name], self.qp)
                has_new_matrix |= name in "ABCDQR" or name.endswith("_mask")
        if self.condensing:
            condense = self.lib.d_part_cond_qp_cond if has_new_matrix else self.lib.d_part_cond_qp_cond_rhs
            batch.add(condense, self.qp, self.inner[0], *self.condensing)
        self.stages = stages
        return batch

    def __call__(self, problem: Problem) -> Step:
        batch, (horizon, _, nu) = self.hand_over(problem), problem["B"].shape
        batch.add(self.lib.d_ocp_qp_ipm_solve, *self.inner, self.options, self.workspace)
        if self.condensing:
            batch.add(self.lib.d_part_cond_qp_expand_sol, self.qp, *self.inner, self.solution, *self.condensing)
        seconds, answer = batch.run(), Trajectory(np.tile(problem["x0"], (horizon + 1, 1)), np.zeros((horizon, nu)))
        for k in range(horizon):
            for name, stage, values in ((b"u", k, answer.inputs), (b"x", k + 1, answer.states)):
                self.lib.d_ocp_qp_sol_get(name, stage, self.solution, values[stage].ctypes.data_as(C.c_void_p))
        return (seconds, answer) if self.has_solved(self.workspace) else None


class Daqp:
    """Warm started, on the condensed problem. NumPy condenses, and the time charged for it is HPIPM's."""

    # DAQP's mark of a soft limit.
    SOFT = 8

    def __init__(self, plant: Plant, first: Problem) -> None:
        self.condenser, self.model, self.before = Hpipm(plant, first, 1, 1), daqp.Model(), first
        self.first = data = self.condense(first)
        senses: Array = np.zeros(len(data["bupper"]), np.int32)
        inputs = len(data["f"])
        senses[inputs:][: plant.horizon * len(self.condenser.boxed["x"])] = self.SOFT if plant.soft else 0
        self.is_ready = self.model.setup(*data.values(), senses)[0] >= 0
        if self.is_ready and plant.soft:
            linear, compliance = np.outer([plant.soft[0], 1 / plant.soft[1]], np.ones(len(senses)))
            self.model.soft_weights(compliance, compliance, linear, linear)
        self.call_seconds = idle_update_seconds()

    def condense(self, problem: Problem) -> Problem:
        """Also keeps the states' response to the inputs, and their motion without any."""
        (horizon, nx, nu), of_x = problem["B"].shape, self.condenser.boxed["x"]
        self.response, self.drift = np.zeros((horizon + 1, nx, horizon * nu)), np.tile(problem["x0"], (horizon + 1, 1))
        for k, (A, B, offset) in enumerate(zip(problem["A"], problem["B"], problem["offset"], strict=True)):
            self.response[k + 1], self.drift[k + 1] = A @ self.response[k], A @ self.drift[k] + offset
            self.response[k + 1, :, k * nu : (k + 1) * nu] = B
        slopes = problem["q"] + np.einsum("kij,kj->ki", problem["Q"], self.drift)
        mixed = np.vstack(problem["C"] @ self.response[:-1]) + linalg.block_diag(*problem["D"]).reshape(
            -1, horizon * nu
        )
        shifts = {"u": 0, "x": self.drift[1:], "h": np.einsum("kij,kj->ki", problem["C"], self.drift[:-1])}

        def limits(side: str) -> Array:
            u, x, h = (problem[f"{name}_{side}"] - shift for name, shift in shifts.items())
            return np.r_[u.ravel(), x[:, of_x].ravel(), h.ravel()].clip(-1e30, 1e30)

        return {
            "H": np.vstack(self.response).T @ np.vstack(problem["Q"] @ self.response)
            + linalg.block_diag(*problem["R"]),
            "f": slopes.ravel() @ np.vstack(self.response) + problem["r"].ravel(),
            "A": np.vstack([*self.response[1:, of_x], mixed]),
            "bupper": limits("u"),
            "blower": limits("l"),
        }

    def __call__(self, problem: Problem) -> Step:
        if not self.is_ready:
            return None
        data = self.condense(problem)
        for name, sources in (("H", "AB"), ("A", "ABCD")):
            if not differs(problem, self.before, *sources):
                del data[name]
        seconds = self.condenser.hand_over(problem).run() + timed_update(self.model, data) - self.call_seconds
        # DAQP keeps pointers to its data.
        self.first, self.before = self.first | data, problem
        inputs, _, flag, info = self.model.solve()
        answer = Trajectory(self.drift + self.response @ inputs, np.reshape(inputs, problem["r"].shape))
        return (seconds + info["solve_time"], answer) if flag > 0 else None


def timed_update(model: Any, data: Problem) -> float:
    started = perf_counter()
    model.update(**data)
    return perf_counter() - started


def idle_update_seconds() -> float:
    """An update has no timer of its own, so the cost of calling it from Python is measured on a trivial problem."""
    trivial, vectors = daqp.Model(), {"f": np.ones(1), "bupper": np.ones(1), "blower": np.zeros(1)}
    trivial.setup(np.eye(1), vectors["f"], np.eye(1), vectors["bupper"], vectors["blower"])
    return min(timed_update(trivial, vectors) for _ in range(100))
