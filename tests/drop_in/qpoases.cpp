// A program that knows only qpOASES's header: its classes and their calls.

// Programs declare the classes ahead of the header.
namespace qpOASES {
class Bounds;
class Options;
class SQProblem;
} // namespace qpOASES

// They also bring Eigen's class of this name into the global namespace.
template <class Scalar> class Matrix;

#include "qpoases_problems.hpp"

#include <qpOASES/QProblem.hpp>
#include <qpOASES/include/qpOASES.hpp>

#include <memory>

USING_NAMESPACE_QPOASES

static_assert(RET_INIT_FAILED_INFEASIBILITY == 37 && RET_HOTSTART_STOPPED_INFEASIBILITY == 61, "qpOASES's codes");
static_assert(RET_QP_NOT_SOLVED == 48 && RET_MAX_NWSR_REACHED == 64, "qpOASES's codes");

static void the_answer_has_the_signs_and_order_of_qpoases() {
    const Qp qp = small_qp();
    SQProblem solver = qp.new_solver();
    real_t y[4];
    CHECK(solver.getPrimalSolution(y) == RET_QP_NOT_SOLVED && solver.getObjVal() == INFTY);
    CHECK(solver.getStatus() == QPS_NOTINITIALISED && qp.hotstart(solver) == RET_HOTSTART_FAILED_AS_QP_NOT_INITIALISED);
    CHECK(qp.init(solver) == SUCCESSFUL_RETURN && qp.is_solved_by(solver) && solver.getStatus() == QPS_SOLVED);
    solver.getDualSolution(y);
    NEAR(y[1], -0.2);
    NEAR(y[2], 2.9);
    const real_t ones[] = {1, 1};
    NEAR(solver.getObjVal(ones), 6);

    Values sides(4);
    CHECK(solver.getWorkingSet(sides.data()) == SUCCESSFUL_RETURN && sides == Values({0, 1, -1, 0}));
    CHECK(solver.getWorkingSetConstraints(sides.data()) == SUCCESSFUL_RETURN && sides[0] == -1 && sides[1] == 0);
    CHECK(solver.getNV() == 2 && solver.getNFX() == 1 && solver.getNFR() == 1 && solver.getNZ() == 0);
    CHECK(solver.getNC() == 2 && solver.getNAC() == 1 && solver.getNIAC() == 1 && solver.getNEC() == 1);
    Bounds bounds;
    Constraints constraints;
    solver.getBounds(bounds);
    solver.getConstraints(constraints);
    CHECK(bounds.getStatus(1) == ST_UPPER && bounds.getNFX() == 1 && bounds.getStatus(2) == ST_UNDEFINED);
    CHECK(constraints.getType(0) == ST_EQUALITY && constraints.getStatus(1) == ST_INACTIVE);

    CHECK(solver.reset() == SUCCESSFUL_RETURN && !solver.isInitialised() && !solver.isSolved());
    CHECK(qp.init(solver) == SUCCESSFUL_RETURN && qp.is_solved_by(solver) && solver.getCount() == 2);
}

static void any_limit_may_be_null_in_any_call() {
    const Qp whole = random_qp(8, 10);
    Qp qp = whole;
    SQProblem warm = qp.new_solver();
    CHECK(qp.init(warm) == SUCCESSFUL_RETURN);
    for (int present = 0; present < 16; present++) {
        qp.lb = present & 1 ? whole.lb : Values();
        qp.ub = present & 2 ? whole.ub : Values();
        qp.lbA = present & 4 ? whole.lbA : Values();
        qp.ubA = present & 8 ? whole.ubA : Values();
        SQProblem cold = qp.new_solver();
        CHECK(qp.init(cold) == SUCCESSFUL_RETURN && qp.is_solved_by(cold));
        CHECK(qp.hotstart(warm) == SUCCESSFUL_RETURN && qp.is_solved_by(warm));
    }
}

static void matrices_are_replaced_or_changed_in_place() {
    Qp qp = random_qp(8, 10);
    SQProblem solver = qp.new_solver();
    CHECK(qp.init(solver) == SUCCESSFUL_RETURN);
    for (int step = 0; step < 3; step++) {
        qp = random_qp(8, 10);
        CHECK(qp.hotstart_with_matrices(solver) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
        for (Values *changed : {&qp.g, &qp.H, &qp.g, &qp.A}) {
            for (double &value : *changed)
                value *= 1.5;
            CHECK(qp.hotstart(solver) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
        }
    }
    qp.H.clear();
    CHECK(qp.hotstart_with_matrices(solver) == RET_SETUP_AUXILIARYQP_FAILED);
}

static void a_problem_may_have_only_bounds() {
    Qp qp = random_qp(6, 0);
    QProblemB box(6);
    int_t nWSR = 100;
    CHECK(box.init(array(qp.H), array(qp.g), array(qp.lb), array(qp.ub), nWSR) == SUCCESSFUL_RETURN);
    CHECK(qp.is_solved_by(box) && nWSR >= 0 && nWSR < 100);
    qp.lb.clear();
    CHECK(box.hotstart(array(qp.g), NULL, array(qp.ub), nWSR) == SUCCESSFUL_RETURN && qp.is_solved_by(box));
    QProblem without_rows(6, 0);
    CHECK(qp.init(without_rows) == SUCCESSFUL_RETURN && qp.is_solved_by(without_rows));
}

static void the_hessian_may_be_implied() {
    const Qp given = small_qp();
    Qp linear = given;
    linear.H.clear();
    linear.g = {2, 1};
    Qp identity = linear;
    identity.H = {1, 0, 0, 1};

    SQProblem solver = given.new_solver();
    CHECK(linear.init(solver) == SUCCESSFUL_RETURN && linear.is_solved_by(solver));
    CHECK(solver.getHessianType() == HST_ZERO);
    CHECK(given.hotstart_with_matrices(solver) == SUCCESSFUL_RETURN && given.is_solved_by(solver));

    solver = given.new_solver(HST_IDENTITY);
    CHECK(linear.init(solver) == SUCCESSFUL_RETURN && identity.is_solved_by(solver));
    CHECK(linear.hotstart_with_matrices(solver) == SUCCESSFUL_RETURN && identity.is_solved_by(solver));
    CHECK(given.hotstart_with_matrices(solver) == SUCCESSFUL_RETURN && given.is_solved_by(solver));

    solver = given.new_solver(HST_IDENTITY);
    identity.g = given.g;
    CHECK(given.init(solver) == SUCCESSFUL_RETURN && identity.is_solved_by(solver));
}

static void copies_are_independent() {
    Qp qp = small_qp();
    SQProblem assigned;
    CHECK(qp.init(assigned) == RET_QPOBJECT_NOT_SETUP && assigned.getNV() == 0);
    std::unique_ptr<SQProblem> first(new SQProblem(2, 2));
    first->setPrintLevel(PL_NONE);
    CHECK(qp.init(*first) == SUCCESSFUL_RETURN);
    assigned = *first;
    const QProblem copied(*first);
    const Qp before = qp;
    qp.g[0] = -3;
    CHECK(qp.hotstart(*first) == SUCCESSFUL_RETURN);
    first.reset();
    CHECK(before.is_solved_by(copied) && before.is_solved_by(assigned) && copied.getPrintLevel() == PL_NONE);
    CHECK(qp.hotstart(assigned) == SUCCESSFUL_RETURN && qp.is_solved_by(assigned));
}

static void options_keep_their_values() {
    Options options;
    CHECK(options.printLevel == PL_MEDIUM && options.enableEqualities == BT_FALSE);
    options.setToFast();
    options.epsRegularisation = 0.5;
    QProblemB solver(1);
    solver.setOptions(options);
    CHECK(solver.getOptions().enableEqualities == BT_TRUE && solver.getOptions().epsRegularisation == 0.5);
    options.setToReliable();
    CHECK(options.enableEqualities == BT_FALSE && options.enableFullLITests == BT_TRUE);
}

static void cputime_is_a_limit_unless_it_is_a_report() {
    const Qp qp = random_qp(20, 30);
    const Qp quick = small_qp();
    SQProblem solver = qp.new_solver();
    real_t cputime = 1e-12;
    CHECK(qp.init(solver, &cputime) == RET_MAX_NWSR_REACHED && !solver.isSolved() && cputime > 1e-12);
    for (double value : primal(solver))
        CHECK(value >= -0.4 && value <= 0.5);
    CHECK(qp.hotstart(solver) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));

    SQProblem other = quick.new_solver();
    for (double limit : {1e3, 0.0}) {
        cputime = limit;
        CHECK(quick.init(other, &cputime) == SUCCESSFUL_RETURN && cputime > 0 && cputime < 1e3);
    }
    CHECK(qp.init(solver, &cputime) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
}

static void guesses_do_not_change_the_answer() {
    const Qp qp = random_qp(8, 10);
    SQProblem solver = qp.new_solver();
    for (const Values &guess : {noise(18, 100), Values(18, NAN)}) {
        CHECK(qp.init(solver, nullptr, guess.data()) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
        CHECK(qp.init(solver, nullptr, nullptr, guess.data()) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
    }
}

static void matrices_may_be_objects() {
    Qp qp = small_qp();
    qp.A = {1, 1, 0, -1};
    const Values padded_A = {1, 1, NAN, 0, -1, NAN};
    Values entries = {1, 1, -1};
    sparse_int_t rows[] = {0, 0, 1}, col_starts[] = {0, 1, 3}, row_starts[] = {0, 2, 3}, cols[] = {0, 1, 1};
    SymDenseMat dense_H(2, 2, 2, qp.H.data());
    SymSparseMat sparse_H(2, 2, 2, qp.H.data());
    sparse_H.createDiagInfo();
    DenseMatrix dense(2, 2, 3, padded_A.data());
    SparseMatrix by_columns(2, 2, rows, col_starts, entries.data());
    SparseMatrixRow by_rows(2, 2, row_starts, cols, entries.data());

    qp.lbA[1] = -0.6;
    SQProblem solver = qp.new_solver();
    int_t nWSR = 10;
    const auto hotstart = [&](SymmetricMatrix *H, qpOASES::Matrix *A) {
        return solver.hotstart(H, array(qp.g), A, array(qp.lb), array(qp.ub), array(qp.lbA), array(qp.ubA), nWSR);
    };
    CHECK(solver.init(&dense_H, array(qp.g), &dense, array(qp.lb), array(qp.ub), array(qp.lbA), array(qp.ubA), nWSR) ==
          0);
    CHECK(qp.is_solved_by(solver));
    CHECK(hotstart(&sparse_H, &by_columns) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
    qp.A[3] = entries[2] = -1.2;
    CHECK(hotstart(&sparse_H, &by_rows) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
    cols[2] = 2;
    CHECK(hotstart(&sparse_H, &by_rows) == RET_INVALID_ARGUMENTS);
}

static void infeasible_problems_leave_a_point_nearby() {
    Qp qp = small_qp();
    qp.lbA[1] = 0.6;
    SQProblem solver = qp.new_solver();
    CHECK(qp.init(solver) == RET_INIT_FAILED_INFEASIBILITY && solver.isInfeasible() && !solver.isSolved());
    // Within the bounds, (0.7, 0.2) misses the rows least: each by 0.1.
    Values x = primal(solver);
    CHECK(x[0] <= 0.7 && fabs(x[0] + x[1] - 1) < 0.11 && x[0] - x[1] > 0.49);

    qp.lbA[1] = -5;
    CHECK(qp.hotstart(solver) == SUCCESSFUL_RETURN && qp.is_solved_by(solver) && !solver.isInfeasible());
    qp.lbA[0] = qp.ubA[0] = 2;
    CHECK(qp.hotstart(solver) == RET_HOTSTART_STOPPED_INFEASIBILITY);
    x = primal(solver);
    CHECK(fmax(x[0], x[1]) <= 0.7 && x[0] + x[1] > 1.3);
    qp.ubA[0] = 1;
    CHECK(getSimpleStatus(returnValue(qp.hotstart_with_matrices(solver))) == -2 && primal(solver) == x);
    qp.lbA[0] = 1;
    CHECK(qp.hotstart(solver) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
}

static void an_unbounded_problem_leaves_no_direction() {
    Qp qp = {{}, {1, 1}, {1, -1}, {}, {}, {0}, {1}};
    SQProblem solver = qp.new_solver();
    CHECK(qp.init(solver) == RET_INIT_FAILED_UNBOUNDEDNESS && solver.isUnbounded() && primal(solver) == Values(2, 0));
    qp.lb = {2, 3};
    CHECK(qp.hotstart(solver) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
    const Values last = primal(solver);
    qp.lb.clear();
    CHECK(qp.hotstart(solver) == RET_HOTSTART_STOPPED_UNBOUNDEDNESS && primal(solver) == last);
}

static void faults_are_refused_until_they_are_repaired() {
    Qp qp = small_qp();
    for (Values *faulty : {&qp.H, &qp.g, &qp.A, &qp.lb, &qp.ubA}) {
        SQProblem solver = qp.new_solver();
        const double sound = (*faulty)[0];
        (*faulty)[0] = NAN;
        CHECK(qp.init(solver) == RET_INVALID_ARGUMENTS && !solver.isSolved() && primal(solver) == Values(2, 0));
        (*faulty)[0] = sound;
        CHECK(qp.hotstart(solver) == SUCCESSFUL_RETURN && qp.is_solved_by(solver));
    }
    SQProblem solver = qp.new_solver();
    qp.H[0] = -4;
    CHECK(qp.init(solver) == RET_HESSIAN_INDEFINITE);
    qp.A.clear();
    CHECK(qp.init(solver) == RET_INVALID_ARGUMENTS);
}

static void check_solved_as(const Qp &noisy, const Qp &meant) {
    SQProblem solver = noisy.new_solver();
    CHECK(noisy.init(solver) == SUCCESSFUL_RETURN && meant.is_solved_by(solver));
    CHECK(noisy.hotstart(solver) == SUCCESSFUL_RETURN && meant.is_solved_by(solver));
}

static void noise_in_the_data_means_nothing() {
    Qp qp = small_qp();
    qp.H = {4, 1.5, 0.5, 2};
    check_solved_as(qp, small_qp());

    qp = small_qp();
    qp.lbA[0] += 1e-12;
    check_solved_as(qp, small_qp());

    qp.lbA[0] = qp.ubA[0] = 1.4 + 3e-8;
    check_solved_as(qp, qp);

    // Taken at its word, the second row would forbid a positive x0.
    for (double coefficient : {0.0, 6e-17, 1e-9}) {
        qp = {{1, 0, 0, 1}, {-1, -1}, {1, 1, coefficient, 0}, {}, {}, {}, {1, 0}};
        SQProblem solver = qp.new_solver();
        CHECK(qp.init(solver) == SUCCESSFUL_RETURN);
        NEAR(primal(solver)[0], 0.5);
    }

    // This H is convex only on the equality.
    qp = small_qp();
    qp.H = {4, 0, 0, -1};
    check_solved_as(qp, qp);
}

// Convex MPC of a quadruped: a cost in single precision, friction pyramids with a huge limit for none, and no bounds.
static void a_new_problem_in_each_step_of_mpc() {
    const size_t feet = 8;
    const double faces[5][3] = {{2.5, 0, 1}, {-2.5, 0, 1}, {0, 2.5, 1}, {0, -2.5, 1}, {0, 0, 1}};
    for (int step = 0; step < 3; step++) {
        Qp qp = least_squares(3 * feet, 12, 1e-3, 3);
        const Values roundings = noise(qp.H.size(), 1e-7);
        for (size_t k = 0; k < qp.H.size(); k++)
            qp.H[k] = float(1e-2 * qp.H[k] * (1 + roundings[k]));
        for (double &slope : qp.g)
            slope *= 1e-2;
        qp.A.assign(5 * feet * qp.n(), 0);
        for (size_t row = 0; row < 5 * feet; row++) {
            memcpy(&qp.A[row * qp.n() + row / 5 * 3], faces[row % 5], sizeof *faces);
            qp.lbA.push_back(0);
            qp.ubA.push_back(row % 5 < 4 ? 5e10 : 2);
        }
        QProblem solver(int(qp.n()), int(qp.m()));
        Options options;
        options.setToMPC();
        options.printLevel = PL_NONE;
        solver.setOptions(options);
        int_t nWSR = 100;
        const int code = solver.init(&qp.H[0], &qp.g[0], &qp.A[0], NULL, NULL, &qp.lbA[0], &qp.ubA[0], nWSR);
        CHECK(code == 0 && qp.is_solved_by(solver) && solver.getNAC() > 0);
    }
}

// Whole-body control: a singular cost, equalities as rows, too small an nWSR, and no look at the result.
static void a_new_problem_in_each_step_of_whole_body_control() {
    const size_t n = 30, equalities = 12, inequalities = 40;
    for (int step = 0; step < 3; step++) {
        Qp qp = least_squares(n, 14, 0, 20);
        qp.A = noise((equalities + inequalities) * n);
        qp.lbA = qp.ubA = noise(equalities, 0.05);
        qp.lbA.resize(qp.m(), -INFTY);
        qp.ubA.resize(qp.m(), 1);
        auto solver = QProblem(n, equalities + inequalities);
        int nWSR = 2;
        solver.init(qp.H.data(), qp.g.data(), qp.A.data(), nullptr, nullptr, qp.lbA.data(), qp.ubA.data(), nWSR);
        CHECK(qp.is_solved_by(solver) && nWSR <= 2 && solver.getNAC() > int(equalities) + 2);
    }
}

int main() {
    the_answer_has_the_signs_and_order_of_qpoases();
    any_limit_may_be_null_in_any_call();
    matrices_are_replaced_or_changed_in_place();
    a_problem_may_have_only_bounds();
    the_hessian_may_be_implied();
    copies_are_independent();
    options_keep_their_values();
    cputime_is_a_limit_unless_it_is_a_report();
    guesses_do_not_change_the_answer();
    matrices_may_be_objects();
    infeasible_problems_leave_a_point_nearby();
    an_unbounded_problem_leaves_no_direction();
    faults_are_refused_until_they_are_repaired();
    noise_in_the_data_means_nothing();
    a_new_problem_in_each_step_of_mpc();
    a_new_problem_in_each_step_of_whole_body_control();
}
