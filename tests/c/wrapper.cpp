// The C++ wrapper, compiled with and without exceptions and Eigen.
#include "check.h"
#include <array>
#include <stageqp.hpp>
#include <utility>

// Whether the call was refused with this code, in whichever way this build reports it.
template <class Call> static bool refused(stageqp::Solver &solver, stageqp_error code, Call call) {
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

#ifdef STAGEQP_HAS_EIGEN
static void test_eigen() {
    Eigen::SparseMatrix<double, Eigen::RowMajor> G(1, 2);
    G.insert(0, 0) = 1, G.insert(0, 1) = -1;
    stageqp::Data data;
    data.P(Eigen::Matrix2d::Identity()).c(Eigen::Vector2d(-3, 0)).A(Eigen::RowVector2d(1, 1).sparseView()).b({1}).G(G).h_u({2});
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
#ifdef STAGEQP_HAS_EIGEN
    test_eigen();
#endif
}
