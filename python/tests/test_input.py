"""Input as people write it is read right, or refused by name."""

import copy
import operator
import os
import resource
import stat
import threading
import warnings

import casadi
import numpy as np
import pytest
import scipy.sparse as sparse
import stageqp
from numpy.testing import assert_allclose


def nearest(build, target=(5, -5)):
    """The point nearest to the target, under what `build` adds."""
    model = stageqp.Model(0, 2, parameters=1)
    model.add_term("residual", "every", model.variables - np.array(target))
    build(model, model.variables)
    result = stageqp.NlpSolver(model).set_parameters([1]).solve()
    assert result.status == "solved"
    return result.x


@pytest.mark.parametrize(
    "kind, outputs, expected",
    [
        ("equality", lambda z: [z[0] + z[1] == 2], [6, -4]),
        ("equality", lambda z: z == [1, 2], [1, 2]),
        ("equality", lambda z: np.array([1, 2]) == z, [1, 2]),
        ("equality", lambda z: z[0] == np.float64(3), [3, -5]),
        ("equality", lambda z: z[0] == [3], [3, -5]),
        ("equality", lambda z: z == casadi.DM([1, 2]), [1, 2]),
        ("inequality", lambda z: z <= 1, [1, -5]),
        ("inequality", lambda z: z >= -1, [5, -1]),
        ("inequality", lambda z: [2 > z[0], 0 < z[1]], [2, 0]),
        ("inequality", lambda z: np.eye(2) @ z <= np.zeros(2), [0, -5]),
        ("inequality", lambda z: np.concatenate([z[:1], [-z[1]]]) <= 1, [1, -1]),
        ("inequality", lambda z: stageqp.array([z[0], 0.0 * z[1]]) <= 1, [1, -5]),
    ],
)
def test_a_comparison_is_a_constraint(kind, outputs, expected):
    assert_allclose(nearest(lambda model, z: model.add_term(kind, "every", outputs(z))), expected, atol=1e-6)


@pytest.mark.parametrize(
    "kind, outputs",
    [
        ("equality", lambda z: z <= 1),
        ("equality", lambda z: z != 1),
        ("inequality", lambda z: z == 1),
        ("residual", lambda z: z == 1),
        ("equality", lambda z: [1 == 2]),
        ("inequality", lambda z: [0 <= z[0] <= 1]),
        ("inequality", lambda z: np.array([z[0], z[1]]) <= 1),
        ("equality", lambda z: np.array([z[0], z[1]]) == 1),
    ],
)
def test_a_comparison_that_means_nothing_there_is_refused(kind, outputs):
    with pytest.raises((stageqp.Error, TypeError), match="comparison|truth value"):
        nearest(lambda model, z: model.add_term(kind, "every", outputs(z)))


@pytest.mark.parametrize(
    "formula",
    [
        lambda v: np.maximum(v, 0),
        lambda v: np.minimum(0.5, v),
        lambda v: np.fmax(v, v[::-1]) + np.fabs(v) + np.sign(v) + np.square(v) + np.reciprocal(v),
        lambda v: np.clip(v, -1, [1, 1]) + v.clip(0),
        lambda v: v * np.max(v) + v.min() + np.linalg.norm(v) + np.mean(v) + np.cumsum(v),
        lambda v: np.where(v > 0, v, 3 * v) + np.where(v == 2, 1, 0) + np.where(v != 2, 5, 0),
        lambda v: np.sin(np.hstack([v[0], 1.0, v]))[:2] + np.arctan2(1, v),
        lambda v: np.maximum(np.outer(v, v), 0).sum(axis=0) + np.max(np.outer(v, v)),
        lambda v: operator.imul(2 * v, v[0]) + operator.iadd(v.copy(), 1),
        lambda v: v[0] * np.True_ + np.ones(2) * v[1],
    ],
)
def test_numpy_gives_for_expressions_what_it_gives_for_numbers(formula):
    values = np.array([2.0, -3.0])
    model = stageqp.Model(0, 2, parameters=2)
    model.add_term("residual", "every", model.variables - formula(model.parameters))
    assert_allclose(stageqp.NlpSolver(model).set_parameters(values).solve().x, formula(values), atol=1e-7)


def test_select_takes_an_equality_and_arrays():
    def build(model, z):
        (p,) = model.parameters
        model.add_term("equality", "every", z - stageqp.select(p == 1, [10, 11], 20))

    assert_allclose(nearest(build), [10, 11])


def test_expressions_are_keys_and_values_of_options_may_be_numpys():
    x, y = stageqp.Model(0, 2).variables
    assert {x: 1, y: 2}[y] == 2 and copy.deepcopy([x])[0] is x
    options = dict(warm_start=np.True_, max_iter=np.int64(50), eps_abs=np.float32(1e-6), eps_rel=np.array(1e-6))
    assert stageqp.Solver(c=[1], x_l=0, **options).solve().status == "solved"


def test_casadi_matrices_are_data():
    DM = casadi.DM
    for P in (DM([[2, 0], [0, 2]]), 2 * DM.eye(2)):
        solver = stageqp.Solver(P, DM([-2, -8]), G=DM([[1, 1]]), h_u=DM(3), x_l=DM(0.5))
        assert_allclose(solver.solve().x, [0.5, 2.5], atol=1e-7)
        assert_allclose(solver.update(P=4 * P).solve().x, [0.5, 1], atol=1e-7)
    stages = stageqp.Stages.ocp(3, 2, 1).set_blocks(A=DM.eye(2), B=DM([0, 1]), Q=DM.eye(2), R=DM(1), x0=DM([0, 9]))
    solver = stageqp.Solver.from_stages(stages.set_blocks(u_bounds=(DM(-1), DM(1))))
    solver.solve()
    assert_allclose(solver.block("u"), [-1])
    assert_allclose(
        nearest(lambda model, z: model.add_term("equality", "every", z[0] * DM(2) - z * DM([1, 2]) - 2)), [2, 1]
    )


@pytest.mark.parametrize("form", [sparse.coo_array, sparse.csr_array, sparse.dok_array])
def test_a_sparse_vector_is_a_row(form):
    solver = stageqp.Solver(np.eye(2), form([-2.0, -4.0]), A=form([1.0, 1.0]), b=2)
    assert_allclose(solver.solve().x, [0, 2], atol=1e-7)
    assert_allclose(solver.update(A=form([1.0, 0.0])).solve().x, [2, 4], atol=1e-7)


@pytest.mark.parametrize("form", ["dia", "csr", "csc", "coo", "bsr"])
def test_stored_zeros_stay_in_the_pattern(form):
    def hessian(corner, last):
        if form == "dia":
            return sparse.diags([[1.0, last], [corner]], [0, 1])
        return sparse.coo_matrix(([1.0, corner, last], ([0, 0, 1], [0, 1, 1]))).asformat(form)

    solver = stageqp.Solver(hessian(0.0, 0.0), [-2, -3], x_u=5)
    assert_allclose(solver.update(P=hessian(1.0, 2.0)).solve().x, [1, 1], atol=1e-7)


def test_a_limit_needs_its_matrix():
    data = dict(P=np.eye(2), c=[-5, -5])
    for limit in (dict(h_u=1), dict(h_l=0), dict(b=1), dict(h_u=np.nan)):
        for call in (lambda **given: stageqp.Solver(**data, **given), stageqp.Solver(**data).update):
            with pytest.raises(stageqp.Error, match="but there is no [AG]"):
                call(**limit)
    none = np.zeros((0, 2))
    for void in (dict(h_u=np.inf, h_l=-1e20, b=0), dict(G=none, h_u=1, A=sparse.csc_array(none), b=1), dict(h_u=[])):
        assert_allclose(stageqp.Solver(**data, **void).solve().x, [5, 5])
    stageqp.Solver(**data, G=none).update(h_u=1)


def test_a_copy_shares_no_handle():
    model = stageqp.Model(0, 1)
    model.add_term("residual", "every", model.variables)
    for owner in (stageqp.Solver(c=[1]), stageqp.Stages.ocp(1, 1, 1), model, stageqp.NlpSolver(model)):
        for copier in (copy.copy, copy.deepcopy):
            with pytest.raises(TypeError, match="cannot be copied"):
                copier(owner)


def test_the_keywords_of_other_solvers_get_ours():
    one = np.ones(1)
    with pytest.raises(stageqp.Error, match="c for q, h_l for l, h_u for u; the matrix of those limits is G"):
        stageqp.Solver(P=np.eye(1), q=one, A=np.eye(1), l=one, u=one)
    with pytest.raises(stageqp.Error, match="P for H, c for f"):
        stageqp.Solver(H=np.eye(1), f=one)
    with pytest.raises(TypeError, match="x_l for lb"):
        stageqp.Solver(c=one).update(lb=0)
    with pytest.raises(TypeError, match="update takes P, A, G, c, .* and not cost"):
        stageqp.Solver(c=one).update(cost=one)
    with pytest.raises(stageqp.Error, match="cost is no keyword for data"):
        stageqp.Solver(c=one, cost=[1, 2])


def test_bounds_on_two_inputs_warn_where_they_look_transposed():
    stages = stageqp.Stages.ocp(2, 2, 2).set_blocks(A=np.eye(2), B=np.eye(2), Q=np.eye(2), R=np.eye(2), x0=[9, 9])
    for pairs in ([(-1, 1), (-1, 1)], [(0, 1), (0, 2)], [(-2, 2), (-1, 3)]):
        with pytest.warns(UserWarning, match="transpose") as caught:
            solver = stageqp.Solver.from_stages(stages.set_block("u_bounds", pairs))
        assert caught[0].filename == __file__
        solver.solve()
        assert_allclose(solver.block("u"), pairs[0], atol=1e-9)
    with pytest.warns(UserWarning, match="transpose"), pytest.raises(stageqp.Error):
        stages.set_block("u_bounds", [(-1, 1), (-2, 2)])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for sides in ([(-1, -2), (1, 2)], [(-2, -1), (1, 2)], [(0, 0), (1, 2)], [(10, 20), (30, 40)], (-1, 1)):
            stages.set_block("u_bounds", sides)


def test_an_undone_initial_state_warns_until_it_is_set_again():
    model = stageqp.Model(3, 2)
    model.add_ode([model.variables[1]], 0.1)
    model.add_term("residual", "every", model.variables)
    solver = stageqp.NlpSolver(model).set_initial_state([1]).set_bounds([-9, -1], [9, 1])
    with pytest.warns(UserWarning, match="undone the initial state"):
        assert abs(solver.solve().x[0]) < 1e-6
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solver.set_initial_state([1]).solve().message == ""


def test_convexity_is_told_without_a_solve():
    solver = stageqp.Solver(np.array([[1.0, 0.9], [0.9, 1]]), [0, 0])
    assert solver.is_convex() and not solver.update(P=[[1, 2], [2, 1]]).is_convex()


@pytest.mark.parametrize("link", [None, os.symlink, os.link])
def test_a_failed_write_leaves_the_file_and_a_good_one_its_links(tmp_path, link):
    target, solver = tmp_path / "problem.qps", stageqp.Solver(np.eye(30), np.ones(30))
    target.write_text("earlier")
    target.chmod(0o640)
    path = tmp_path / "link.qps" if link else target
    if link:
        link(target, path)
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limit[1]))
    try:
        for failing in (path, tmp_path / "new.qps"):
            with pytest.raises(stageqp.Error, match="cannot write"):
                solver.write_qps(failing)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    assert target.read_text() == "earlier"
    solver.write_qps(path)
    assert stageqp.Solver.from_qps(target).solve().objective == pytest.approx(-15)
    assert set(tmp_path.iterdir()) == {path, target} and stat.S_IMODE(target.stat().st_mode) == 0o640
    assert path.is_symlink() == (link is os.symlink)


def test_pipes_and_devices_are_written_through(tmp_path):
    pipe, received, solver = tmp_path / "pipe", [], stageqp.Solver(c=[1])
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()))
    reader.start()
    solver.write_qps(pipe)
    reader.join()
    assert received[0].endswith("ENDATA\n") and pipe.is_fifo()
    solver.write_qps(os.devnull)
    assert stat.S_ISCHR(os.stat(os.devnull).st_mode)
