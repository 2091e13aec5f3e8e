import re
import runpy
from pathlib import Path

import casadi
import numpy as np
import pytest
import stageqp


def pendulum(rates, horizon=30, **options):
    model = stageqp.Model(horizon, variables=3, parameters=1)
    model.add_ode(rates(model, model.variables[:2], model.variables[2]), 0.1)
    model.add_term("residual", "every", np.diag([1, 0.5, 0.5]) @ model.variables - [model.parameters[0], 0, 0])
    solver = stageqp.NlpSolver(model, **options).set_bounds([-np.inf, -np.inf, -1.5], [np.inf, np.inf, 1.5])
    return solver.set_parameters([3]).set_initial_state([0, 0])


def by_numpy(model, x, torque):
    return [x[1], torque - np.sin(x[0])]


def value_and_slope(build, at):
    """Of a function of one variable, from an equality's solution and its sensitivity."""
    model = stageqp.Model(0, variables=2)
    model.add_term("equality", "every", model.variables[1] - build(model, model.variables[0]))
    solver = stageqp.NlpSolver(model).set_initial_state([at])
    assert solver.solve().status == "solved"
    return solver.variables()[1], solver.feedback_gain(1)[0, 0]


def test_the_optimum_is_that_of_ipopt_by_expressions_and_from_casadi():
    x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u")
    rates = casadi.Function("rates", [x, u], [casadi.vertcat(x[1], u - casadi.sin(x[0]))])
    problem, step = casadi.Opti(), casadi.simpleRK(rates, 1)
    z = problem.variable(3, 31)
    problem.subject_to([z[:2, k + 1] == step(z[:2, k], z[2, k], 0.1) for k in range(30)])
    problem.subject_to([z[:2, 0] == 0, problem.bounded(-1.5, z[2, :], 1.5)])
    problem.minimize(casadi.sumsqr(z[0, :] - 3) / 2 + casadi.sumsqr(z[1:, :]) / 8)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    optimum = problem.solve().value(problem.f)
    for build in (by_numpy, lambda model, *arguments: model.call(rates, *arguments)):
        assert pendulum(build).solve().objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize("at", [-0.4, 0.7])
def test_each_of_casadis_operations_has_its_value_and_slope(at):
    x = casadi.SX.sym("x")
    unary = "exp sin cos tan asin acos atan sinh cosh tanh asinh atanh fabs sign log1p expm1".split()
    binary = "atan2 fmin fmax hypot lt le eq ne logic_and logic_or".split()
    outputs = [getattr(casadi, name)(x) for name in unary] + [getattr(casadi, name)(x, 1 - 2 * x) for name in binary]
    outputs += [casadi.if_else(x > 0, casadi.sqrt(x), -x), casadi.acosh(2 + x), (2 + x) ** x, 1 / x + x * x * (x + x)]
    outputs += [casadi.copysign(1 + x, x)]
    for output in outputs:
        expected = casadi.Function("f", [x], [output, casadi.jacobian(output, x)])(at)
        found = value_and_slope(lambda model, own, f=casadi.Function("f", [x], [output]): model.call(f, own), at)  # noqa: B008
        assert found == pytest.approx([float(value) for value in expected], abs=1e-6), output


def test_sparse_matrices_from_casadi_keep_their_places():
    m = casadi.MX.sym("m", casadi.Sparsity.lower(2))
    twice = casadi.Function("twice", [m], [casadi.horzcat(2 * m, casadi.MX(2, 1))])
    weights = np.arange(6).reshape(2, 3)
    found = value_and_slope(lambda model, x: (weights * model.call(twice, [[1, 9], [x, 3]])).sum(), 5)
    assert found == pytest.approx((54, 6))


def test_tables_switches_and_numpy_functions():
    def build(model, x):
        table = model.add_table([[0, 1], [0, 1, 2]], [[0, 1, 2], [10, 11, 12]], "linear")
        vector = np.sin(x * np.ones(2)) + np.maximum(x, [0, 1]) + np.float64(2) * x
        return model.look_up(table, x, 2) + vector.sum() + stageqp.select(x < 0, np.log(-x), x.smooth_abs(1.2))

    expected = 7 + 2 * np.sin(0.5) + 1.5 + 2 + 1.3, 10 + 2 * np.cos(0.5) + 1 + 4 + 0.5 / 1.3
    assert value_and_slope(build, 0.5) == pytest.approx(expected)


def test_phases_a_dae_and_a_soft_limit():
    model = stageqp.Model(1, [3, 1], globals=1)
    (x, z, u), (shared,) = model.variables, model.globals
    model.add_running_cost(model.add_dae(1, [model.rate(0) - z, z - u], 1), u**2)
    model.set_phase(1, 1)
    model.add_term("cost", "every", x**2 + (shared - 2) ** 2)
    limit = model.add_term("inequality", "every", shared)
    solver = stageqp.NlpSolver(model).set_initial_state([4]).set_limits(limit, upper=1).set_penalties(limit, l2=2)
    assert solver.solve().status == "solved"
    found = np.r_[solver.variables(1), solver.variables(stageqp.GLOBALS), solver.multipliers(limit, 1)]
    assert found == pytest.approx([2, 1.5, 1], abs=1e-6)


def test_real_time_iteration_and_refusals():
    solver = pendulum(by_numpy)
    first = solver.solve()
    assert solver.prepare().feedback().x == pytest.approx(first.x, abs=1e-5)
    model = stageqp.Model(1, 1)
    for call, message in [
        (solver.feedback, "needs a successful prepare"),
        (lambda: solver.set_guess([1, 2]), "needs 3 values"),
        (lambda: solver.variables(31), "no stage 31"),
        (lambda: model.add_term("costs", "every", 1), "must be one of cost"),
        (lambda: model.variables[0] + stageqp.Model(1, 1).variables[0], "of this model"),
        (lambda: model.add_table([[1, 0]], [1, 2]), "not sorted"),
    ]:
        with pytest.raises(stageqp.Error, match=message):
            call()
    with pytest.raises(TypeError, match="no truth value"):
        max(model.variables[0], 1)


def test_ctrl_c_stops_a_long_solve(interrupt):
    solver = pendulum(by_numpy, 20_000, eps_abs=0, eps_rel=0, max_iter=10**6)
    interrupt(solver)
    assert stageqp._library.STATUS_NAMES[solver._result.status] == "stopped"


def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    samples = re.findall(r"```python\n(.*?)```", (Path(__file__).parents[2] / "docs/python.md").read_text(), re.S)
    Path("tutorial.py").write_text("\n".join(samples))
    names = runpy.run_path("tutorial.py")
    assert Path("cart.png").exists() and names["state"] == pytest.approx([-1, 0], abs=0.02)
    assert names["result"].status == "solved"


def test_a_device_reaches_the_optimum_of_the_cpu():
    found = stageqp.devices()
    with pytest.raises(stageqp.Error, match="there is no"):
        pendulum(by_numpy, device=f"opencl:{len(found)}")
    if not (found and found[0].has_double_precision):
        pytest.skip("there is no OpenCL device with double precision")
    on_cpu, on_device = pendulum(by_numpy), pendulum(by_numpy, device=found[0].option)
    result = on_device.solve()
    assert result.status == "solved" and np.allclose(result.x, on_cpu.solve().x, atol=1e-5)
    assert on_cpu.device_launches == on_cpu.device_bytes == 0 < min(on_device.device_launches, on_device.device_bytes)
