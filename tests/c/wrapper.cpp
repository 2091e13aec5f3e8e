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
    bool remembered = solver.error() == code;
    if constexpr (!std::is_same_v<Solver, stageqp::Model> && !std::is_same_v<Solver, stageqp::ControlProblem>)
        remembered = remembered && solver.solve() == STAGEQP_UNSOLVED;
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
    CHECK(solver.is_convex());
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

static void test_models() {
    auto model = stageqp::Model::with_stage_sizes({2, 1}, 1, 1);
    const auto x = model.variable(0), u = model.variable(1), p = model.parameter(0);
    const int table = model.add_table(STAGEQP_LINEAR, {{{0, 1}}, {{0, 1}}}, {0, 1, 2, 3});
    CHECK(refused(model, STAGEQP_ERROR_DIMENSION, [&] { model.add_table(STAGEQP_LINEAR, {{{0, 1}}}, {0, 1, 2}); }));
    model.add_running_cost(model.add_dae(STAGEQP_RADAU, 1, 1, {model.rate(0) - u}, 1), u * u);
    const auto kinks = min(p, 1) + max(p, 3) + abs(-p) + sign(p) + select(p > 5, log(-p), equal(p, 2)) + (p <= 1);
    model.set_phase(1, 1).add_term(STAGEQP_COST, STAGEQP_EVERY, {x * x});
    model.add_term(STAGEQP_EQUALITY, STAGEQP_EVERY, {model.global(0) - kinks - model.look_up(table, {p, 0})});
    stageqp::NlpSolver solver(model);
    CHECK(solver.set_parameters(1, {2}).set_initial_state({4}).set_guess(1, {1}).solve() == STAGEQP_SOLVED);
    CHECK(solver.x(0).size() == 2 && solver.x(1).size() == 1);
    NEAR(solver.x(1)[0], 2);
    NEAR(solver.x(stageqp::globals)[0], 8 + 4);
    double gain[1], change[4];
    CHECK(solver.set_table(table, {0, 1, 5, 3}).solve() == STAGEQP_SOLVED);
    solver.feedback_gain(1, gain).forward_derivative({0, 1}, {1}, change);
    NEAR(gain[0], -0.5);
    NEAR(change[3], 1 + 5);
}

static void test_names() {
    stageqp::ControlProblem problem(1, {"x"}, {"u"}, {"target"});
    CHECK(refused(problem, STAGEQP_ERROR_INVALID_VALUE, [&] { problem["y"]; }));
    CHECK(refused(problem, STAGEQP_ERROR_INVALID_VALUE, [&] { problem.set_dynamics({}, 1); }));
    problem.set_dynamics({{"x", problem["u"]}}, 1).add_running_cost(pow(problem["u"], 2));
    problem.add_final_cost(pow(problem["x"] - problem["target"], 2)).add_limit(-5, problem["u"], 5);
    stageqp::Controller controller(problem);
    controller.set_initial("x", 1).set_bounds("x", -20, 20).set_parameter("target", 3);
    CHECK(refused(controller, STAGEQP_ERROR_CROSSED_BOUNDS, [&] { controller.set_bounds("u", 1, -1); }));
    CHECK(refused(controller, STAGEQP_ERROR_INVALID_VALUE, [&] { controller.set_parameter("target", NAN, 1); }));
    CHECK(refused(controller, STAGEQP_ERROR_INVALID_INDEX, [&] { controller.value("u", 2); }));
    CHECK(controller.solve() == STAGEQP_SOLVED);
    NEAR(controller.value("x", 1), 2);
    NEAR(controller.gain("u", "x"), -0.5);
    CHECK(controller.set_parameter("target", 100).solve() == STAGEQP_SOLVED);
    NEAR(controller.value("u"), 5);
}

#ifdef STAGEQP_HAS_EIGEN
static void test_eigen() {
    Eigen::SparseMatrix<double, Eigen::RowMajor> G(1, 2);
    G.insert(0, 0) = 1;
    G.insert(0, 1) = -1;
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
    test_models();
    test_names();
#ifdef STAGEQP_HAS_EIGEN
    test_eigen();
#endif
}
