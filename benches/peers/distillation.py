"""The column of c_examples/distillation.c, for Ipopt."""

import casadi
import numpy as np

TRAYS, FEED_TRAY = 32, 16


def solve_by_ipopt(steps: int) -> tuple[float, float]:
    """The optimum, and the seconds of the solve less those spent evaluating functions."""
    before, z = casadi.SX.sym("before", TRAYS), casadi.SX.sym("z", 2 * TRAYS + 3)
    x, y, (u, V, S) = z[:TRAYS], z[TRAYS : 2 * TRAYS], casadi.vertsplit(z[2 * TRAYS :])
    L = 0.2 * u
    flows = [V * (y[1] - x[0]) / 0.5]
    for n in range(1, TRAYS - 1):
        liquid = (L if n <= FEED_TRAY else S) * x[n - 1] - (L if n < FEED_TRAY else S) * x[n] + 0.2 * (n == FEED_TRAY)
        flows.append((liquid - V * (y[n] - y[n + 1])) / 0.25)
    flows.append(S * x[-2] - 0.2 * x[-1] - V * y[-1])
    rows = [x - before - 10 / steps * casadi.vertcat(*flows), y - 1.6 * x / (1 + 0.6 * x), V - L - 0.2, S - L - 0.4]
    step = casadi.Function("step", [before, z], [casadi.vertcat(*rows), 1000 * (x[0] - 0.8958) ** 2 + (u - 2) ** 2])

    stages = casadi.MX.sym("stages", z.numel(), steps)
    gaps, costs = step.map(steps)(casadi.horzcat(np.full(TRAYS, 0.5), stages[:TRAYS, :-1]), stages)
    problem = {"x": casadi.vec(stages), "f": casadi.sum2(costs), "g": casadi.vec(gaps)}
    options = {"print_time": False, "record_time": True, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8}}
    solver = casadi.nlpsol("ipopt", "ipopt", problem, options)

    def tiled(fraction: float, reflux: float, *flows: float) -> list[float]:
        return ([fraction] * 2 * TRAYS + [reflux, *flows]) * steps

    limits = {"lbx": tiled(-np.inf, 1, -np.inf, -np.inf), "ubx": tiled(np.inf, 5, np.inf, np.inf), "lbg": 0, "ubg": 0}
    optimum, stats = float(solver(x0=tiled(0.5, 2, 0.6, 0.8), **limits)["f"]), solver.stats()
    assert stats["success"], stats["return_status"]
    return optimum, stats["t_wall_total"] - sum(time for name, time in stats.items() if name.startswith("t_wall_nlp"))
