"""What the Python package adds to a warm step of linear MPC. Run it after `pip install .`."""

from time import perf_counter

import numpy as np
import stageqp

STEPS = 20_000


def main() -> None:
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    stages = stageqp.Stages.ocp(horizon=30, states=2, inputs=1)
    stages.set_blocks(A=A, B=B, Q=np.diag([10, 1]), R=0.1, u_bounds=(-1, 1))
    solver, state, times = stageqp.Solver.from_stages(stages), np.zeros(2), []
    for noise in np.random.default_rng(0).normal(0, 0.02, (STEPS, 2)):
        started = perf_counter()
        result = solver.set_block("x0", state).solve()
        force = solver.block("u")
        solver.shift()
        times.append([perf_counter() - started, result.solve_time])
        assert result.status == "solved"
        state = A @ state + B @ force + noise
    whole, inside = 1e6 * np.array(times).T
    print(
        f"The median step takes {np.median(whole):.1f} µs, {np.median(whole - inside):.1f} µs of it around the solve."
    )


if __name__ == "__main__":
    main()
