"""The comparisons of QP solvers."""

import ctypes as C
import sys

import numpy as np
from library import Array
from qp_problems import Qp, masses, race_line, scenarios
from qp_solvers import TOLERANCE, Answer, Hpipm, Solver, StageQp, clarabel, osqp, piqp, qpalm
from report import Table

TURNS = 3


def milliseconds(qp: Qp, state: Array, answers: dict[str, Answer]) -> list[float]:
    """Stops at a wrong answer of ours. A peer that fails, or misses the optimum by 1%, takes forever."""
    for name, answer in answers.items():
        if answer.multipliers and not (
            answer.solved and qp.error(state, answer.x, *answer.multipliers) <= 10 * TOLERANCE
        ):
            sys.exit(f"{name} gave a wrong answer")
    optimum = qp.objective(next(iter(answers.values())).x)
    right = [answer.solved and abs(qp.objective(answer.x) - optimum) <= 0.01 * optimum for answer in answers.values()]
    return [1e3 * answer.seconds if good else np.inf for answer, good in zip(answers.values(), right, strict=True)]


def take_turn(solve: Solver, state: Array) -> Answer:
    first = solve(state)
    return first if first.seconds > 0.1 else min(first, solve(state), key=lambda answer: answer.seconds)


def race(qp: Qp, solvers: dict[str, Solver]) -> dict[str, float]:
    """The mean over some initial states. A solver that takes more than 0.1 s gets one turn at each.

    A turn is two solves, so that the solver that follows a large one is not judged by its cold caches.
    """
    rng = np.random.default_rng(1)
    states = [qp.draw_state(rng) for _ in range(6 if qp.states else 1)]
    best = {name: np.full(len(states), np.inf) for name in solvers}
    for turn in range(TURNS):
        for i, state in enumerate(states):
            racing = {name: solve for name, solve in solvers.items() if turn == 0 or best[name][i] < 100}
            answers = {name: take_turn(solve, state) for name, solve in racing.items()}
            for name, time in zip(answers, milliseconds(qp, state, answers), strict=True):
                best[name][i] = min(best[name][i], time)
    return {name: float(times.mean()) for name, times in best.items()}


def cold() -> Table:
    table = Table("Cold solves", "ms")
    sizes = [(2, 15), (5, 15), (10, 15), (20, 15), (40, 15), (70, 15), (6, 100), (20, 200)]
    cases = {f"masses M={count} N={horizon}": masses(count, horizon) for count, horizon in sizes}
    cases |= {"10 scenarios M=10 N=15": scenarios(10, 15, 10), "race line N=2000": race_line(2000)}
    for case, qp in cases.items():
        solvers: dict[str, Solver] = {"StageQP": StageQp(qp), "StageQP, 2 threads": StageQp(qp, threads=2)}
        solvers |= {"HPIPM": Hpipm(qp)} if qp.chain else {}
        solvers |= {"PIQP multistage": piqp(qp, "sparse_multistage"), "PIQP sparse": piqp(qp, "sparse_ldlt")}
        table.rows[case] = race(qp, solvers | {"Clarabel": clarabel(qp), "OSQP": osqp(qp), "QPALM": qpalm(qp)})
    return table


def augmented_lagrangian() -> Table:
    table = Table("Cold solves by the augmented Lagrangian method", "ms")
    for count in (10, 20, 30, 40):
        qp = masses(count, 15)
        table.rows[f"masses M={count} N=15"] = race(qp, {"StageQP": StageQp(qp, algorithm="alm"), "QPALM": qpalm(qp)})
    return table


def closed_loop(qp: Qp, seed: int) -> dict[str, Array]:
    """The times of 25 steps, with noise and one kick."""
    assert qp.chain
    chain, rng, nx, times = qp.chain[0], np.random.default_rng(seed), qp.states, []
    solvers: dict[str, Solver] = {"StageQP": StageQp(qp, warm_start=1), "HPIPM": Hpipm(qp)}
    solvers |= {"PIQP multistage": piqp(qp, "sparse_multistage"), "OSQP": osqp(qp, True), "QPALM": qpalm(qp, True)}
    state = qp.draw_state(rng)
    for step in range(25):
        answers = {name: solve(state) for name, solve in solvers.items()}
        times.append(milliseconds(qp, state, answers))
        force = answers["StageQP"].x[nx : nx + chain.B.shape[1]]
        state = chain.A @ state + chain.B @ force + rng.normal(0, 0.01, nx) + (step == 12) * rng.uniform(-0.5, 0.5, nx)
    return dict(zip(solvers, np.transpose(times), strict=True))


def loop() -> Table:
    table = Table("Steps of closed-loop MPC", "ms")
    for count, horizon in [(6, 30), (20, 15), (40, 15)]:
        qp = masses(count, horizon)
        runs = [[closed_loop(qp, seed) for _ in range(TURNS)] for seed in range(2)]
        times = {name: np.min([[turn[name] for turn in turns] for turns in runs], axis=1) for name in runs[0][0]}
        table.rows[f"M={count} N={horizon}, typical"] = {name: np.exp(np.log(t).mean()) for name, t in times.items()}
        table.rows[f"M={count} N={horizon}, slowest"] = {name: t.max() for name, t in times.items()}
    return table


class HeapCounts(C.Structure):
    """glibc's mallinfo2."""

    _fields_ = [(name, C.c_size_t) for name in "arena a b c mapped d e used f g".split()]


def heap_bytes() -> int:
    mallinfo = C.CDLL(None).mallinfo2
    mallinfo.restype = HeapCounts
    counts = mallinfo()
    return int(counts.used + counts.mapped)


def memory() -> Table:
    table = Table("Memory that a solver holds", "MB")
    for count, horizon in [(2, 15), (5, 15), (10, 15), (20, 15), (40, 15), (70, 15), (6, 100), (20, 200), (20, 2000)]:
        qp = masses(count, horizon)
        before, solver = heap_bytes(), StageQp(qp)
        solver(qp.draw_state(np.random.default_rng(1)))
        row = {"StageQP": heap_bytes() - before, "HPIPM": sum(block.nbytes for block in Hpipm(qp).memory)}
        table.rows[f"masses M={count} N={horizon}"] = {name: size / 1e6 for name, size in row.items()}
        del solver
    return table
