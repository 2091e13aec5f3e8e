import gc

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse
import stageqp

P, C, G = np.array([[4.0, 1], [1, 2]]), [1, 1], np.array([[0.0, 1], [1, 0]])
A_CART, B_CART = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
FORMS = [
    np.array,
    np.asfortranarray,
    np.float32,
    np.ndarray.tolist,
    sparse.csc_matrix,
    sparse.csr_array,
    sparse.coo_array,
]


def small(form=np.array, **options):
    return stageqp.Solver(form(P), C, form(np.ones((1, 2))), [1], form(G), h_u=[0.7, np.inf], x_l=0, **options)


def cart(horizon=20, **options):
    stages = stageqp.Stages.ocp(horizon, states=2, inputs=1)
    stages.set_blocks(A=A_CART, B=B_CART, Q=np.eye(2), R=0.1, u_bounds=(-1, 1), x0=[1, 0])
    return stageqp.Solver.from_stages(stages, **options)


@pytest.mark.parametrize("setup", FORMS)
@pytest.mark.parametrize("update", FORMS)
def test_each_kind_of_matrix_is_read_in_setup_and_update(setup, update):
    solver = small(setup)
    result = solver.solve()
    assert result.status == "solved"
    assert np.r_[result.x, result.y, result.z, result.objective] == pytest.approx(
        [0.3, 0.7, -2.9, 0.2, 0, 1.88], abs=1e-6
    )
    changed = solver.update(P=update(np.diag([4.0, 2])), G=update(np.array([[0.0, 2], [1, 0]]))).solve()
    assert changed.x == pytest.approx([0.65, 0.35], abs=1e-6)


def test_results_are_copies_that_outlive_the_solver():
    solver = small()
    first = solver.solve()
    solver.update(b=[0.2]).solve()
    del solver
    gc.collect()
    assert first.x.flags.owndata and first.x == pytest.approx([0.3, 0.7], abs=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda solver: solver.update(c=[1, np.nan]), r"c\[1\] is NaN"),
        (lambda solver: solver.update(c=[1, 2, 3]), "needs 2 values"),
        (lambda solver: solver.update(c=[1j, 0]), "not real"),
        (lambda solver: solver.update(A=np.ones((2, 1))), "must be 1 by 2"),
        (lambda solver: solver.update(G=sparse.eye_array(2)), r"G\(0, 0\) lies outside"),
        (lambda solver: solver.set_options(max_iter=1, speed=11), "no option"),
        (lambda solver: solver.set_options(max_iter=2**32), "max_iter"),
        (lambda solver: solver.set_block("x0", [0, 0]), "not set up stage by stage"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(call, message):
    solver = small(sparse.csc_array)
    with pytest.raises(stageqp.Error, match=message):
        call(solver)
    assert solver.solve().x == pytest.approx([0.3, 0.7], abs=1e-6)


def test_a_verdict_is_a_status_and_soft_limits_survive_a_file(tmp_path):
    solver = small().update(b=[-1])
    assert solver.solve().status == "primal_infeasible"
    result = solver.set_penalties(x_l2=100, side="lower").solve()
    assert result.x_violation.sum() == pytest.approx(-1)
    solver.write_qps(tmp_path / "soft.qps")
    read = stageqp.Solver.from_qps(tmp_path / "soft.qps")
    assert read.solve().x == pytest.approx(result.x) and not read.warnings


def test_the_controller_steers_and_ends_with_the_gain_of_the_regulator():
    solver, state = cart(100), np.array([1.0, 0])
    for _ in range(80):
        assert solver.set_block("x0", state).solve().status == "solved"
        assert abs(solver.block("u")) <= 1 + 1e-8
        state = A_CART @ state + B_CART @ solver.block("u")
        gain = solver.feedback_gain()
        solver.shift()
    cost = scipy.linalg.solve_discrete_are(A_CART, B_CART, np.eye(2), 0.1)
    assert abs(state).max() < 1e-2
    assert gain == pytest.approx(-B_CART.T @ cost @ A_CART / (0.1 + B_CART.T @ cost @ B_CART), rel=1e-6)
    with pytest.raises(stageqp.Error, match="must be 2 by 2"):
        solver.set_block("A", np.ones(4))


def test_the_general_form_and_the_log(capsys):
    stages = stageqp.Stages.general([1, 2], [1, 0], [0, 0]).set_block("Q", 1, 0).set_block("Q", np.eye(2), 1)
    stages.set_block("A", 1, 0).set_block("B", [1, 1], 0).set_block("b", 3, 0)
    assert stageqp.Solver.from_stages(stages, verbose=True).solve().x == pytest.approx([1, 1, 1])
    assert "solved after" in capsys.readouterr().out


def test_another_thread_runs_during_a_solve_and_its_ctrl_c_stops_it(interrupt):
    # With no tolerance it cannot end as solved.
    solver = cart(100_000, eps_abs=0, eps_rel=0, algorithm="ipm")
    interrupt(solver)
    assert stageqp._library.STATUS_NAMES[solver._result.status] == "stopped"
    assert solver.set_options(eps_abs=1e-6).solve().status == "solved"


def test_blocks_of_one_size_do_not_share_their_values():
    solver = cart(10)
    solver.set_block("x0", np.array([[0.5, 7], [0.25, 7]])[:, 0]).solve()
    first, second = solver.block("x"), solver.block("x", 1)
    solver.set_block("x0", np.zeros(2))
    assert first == pytest.approx([0.5, 0.25]) and second[0] > 0.5
    with pytest.raises(stageqp.Error, match="x0"):
        solver.set_block("x0", np.array([np.nan, 0]))


def test_the_note_says_why_a_named_method_has_not_ended_the_solve():
    solver = stageqp.Solver(np.eye(2), [1, 1], algorithm="active_set", column_memory=1e6)
    assert solver.solve().status == "solved" and solver.algorithm_note == ""
    assert solver.update(P=-np.eye(2)).solve().status == "nonconvex"
    assert solver.algorithm_note
