// The C++ wrapper, compiled with and without exceptions and Eigen.
#include "check.h"
#include <array>
#include <stageqp.hpp>
#include <utility>

// Whether the call was refused with this code, in whichever way this build reports it.
template <class Solver, class Call> static bool refused(Solver &solver, stageqp_error code, Call call) {
#ifdef __cpp_exceptions
    try {
        call();
    } catch (const stageqp::Error &error) {
        return error.code() == code && solver.error() == STAGEQP_OK;
    }
    return false;
#else
    call();
    const bool remembered = solver.error() == code && solver.solve() == STAGEQP_UNSOLVED;
    solver.clear_error();
    return remembered;
#endif
}

static void test_plain_arrays() {
    const stageqp_sparse_data raw = small_problem();
    stageqp::Data data;
    data.P(*raw.P).c({-3, 0}).A(*raw.A).b(std::vector<double>{1}).G(*raw.G).h_u(std::array<double, 1>{2});
    stageqp::Solver first(data, stageqp::Settings().set("eps_abs", 1e-9).set("max_iter", 50).set("kkt", "dense"));
    stageqp::Solver solver = std::move(first);
    CHECK(solver.warm_start({1.0, 0.0}).solve() == STAGEQP_SOLVED);
    NEAR(solver.x()[0], 1.5);
    CHECK(refused(solver, STAGEQP_ERROR_DIMENSION, [&] { solver.update(stageqp::Data().c({1})); }));
    CHECK(refused(solver, STAGEQP_ERROR_UNKNOWN_OPTION, [&] { solver.set("speed", 11); }));
    CHECK(solver.update(stageqp::Data().b({3})).set_penalties({0.25}, {}).solve() == STAGEQP_SOLVED);
    NEAR(solver.z()[0], 0.25);
}

// Every operation, for numbers and for expressions alike.
template <class T> static T mixture(T x) {
    T sum = pow(x, 1.5) / sqrt(x + 1) - exp(-x) * log(x) + atan2(x, 2.0);
    sum += sin(x) + 2 * cos(x) + 3 * tan(x) + 4 * asin(x) + 5 * acos(x) + 6 * atan(x);
    sum *= sinh(x) + 2 * cosh(x) + 3 * tanh(x);
    return sum;
}

static void test_nonlinear() {
    stageqp::Model model(1, 1, 1, 1);
    const stageqp::Expr x = model.variable(0), g = model.global(0);
    model.add_term(STAGEQP_EQUALITY, STAGEQP_INTERSTAGE, {model.next(0) - mixture(x) - mixture(stageqp::Expr(0.25))});
    model.add_term(STAGEQP_RESIDUAL, STAGEQP_TERMINAL, {g - model.parameter(0)});
    const int32_t limit = model.add_term(STAGEQP_INEQUALITY, STAGEQP_INITIAL, {g});
    stageqp::NlpSolver solver(model, stageqp::Settings().set("nlp_method", "hykkt"));
    solver.set_initial_state({0.5}).set_all_parameters(std::vector<double>{0, 5}).set_limits(limit, 0, {}, {3});
    CHECK(solver.set_guess(stageqp::globals, {1}).solve() == STAGEQP_SOLVED);
    NEAR(solver.x(1)[0], mixture(0.5) + mixture(0.25));
    NEAR(solver.x(stageqp::globals)[0], 3);
    CHECK(solver.x(2).size() == 0);
    CHECK(refused(solver, STAGEQP_ERROR_DIMENSION, [&] { solver.set_bounds(0, {1, 2}, {}); }));
    CHECK(refused(solver, STAGEQP_ERROR_INVALID_STATE, [&] { solver.prepare(); }));
}

#ifdef STAGEQP_HAS_EIGEN
static void test_eigen() {
    Eigen::SparseMatrix<double, Eigen::RowMajor> G(1, 2);
    G.insert(0, 0) = 1, G.insert(0, 1) = -1;
    stageqp::Data data;
    data.P(Eigen::Matrix2d::Identity())
        .c(Eigen::Vector2d(-3, 0))
        .A(Eigen::RowVector2d(1, 1).sparseView())
        .b({1})
        .G(G)
        .h_u({2});
    stageqp::Solver solver(data);
    CHECK(solver.solve() == STAGEQP_SOLVED && solver.x().eigen().isApprox(Eigen::Vector2d(1.5, -0.5), 1e-6));

    Eigen::Matrix2d A;
    A << 1, 2, 3, 4;
    for (stageqp_order order : {STAGEQP_ROW_MAJOR, STAGEQP_COLUMN_MAJOR}) {
        auto ocp = stageqp::Stages::ocp(1, 2, 2, 0, 0, order);
        ocp.set_block("A", A.sparseView()).set_block("B", Eigen::Matrix2d::Identity());
        ocp.set_block("Q", Eigen::Vector2d::Ones().asDiagonal()).set_block("R", Eigen::MatrixXd::Identity(2, 2));
        stageqp::Solver mpc(ocp);
        Eigen::Matrix2d gain;
        Eigen::Vector2d u;
        CHECK(mpc.set_block("A", 2 * A).set_block("x0", Eigen::Vector2d(1, 0)).solve() == STAGEQP_SOLVED);
        mpc.feedback_gain(gain).get_block("u", 0, u);
        CHECK(gain.isApprox(-A, 1e-6) && u.isApprox(-A.col(0), 1e-6));
        CHECK(refused(mpc, STAGEQP_ERROR_DIMENSION, [&] { mpc.set_block("A", Eigen::Vector4d::Zero()); }));
    }
}
#endif

int main() {
    test_plain_arrays();
    test_nonlinear();
#ifdef STAGEQP_HAS_EIGEN
    test_eigen();
#endif
}
