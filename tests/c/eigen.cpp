// Every way to spell an Eigen argument gives the same numbers.
#include "check.h"
#include <stageqp.hpp>

using Eigen::Matrix2d;
using Eigen::MatrixXd;
using Eigen::Vector2d;
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using Sparse = Eigen::SparseMatrix<double>;

template <class Base> struct Derived : Base {
    template <class T> explicit Derived(const T &from) : Base(from) {}
};

static const Matrix2d A = (Matrix2d() << 1, 2, 0, 4).finished();

static stageqp::Solver one_step(stageqp_order order) {
    auto ocp = stageqp::Stages::ocp(1, 2, 2, 0, 0, order);
    ocp.set_block("A", A).set_block("B", Matrix2d::Identity()).set_block("x0", {5, 7});
    return stageqp::Solver(ocp.set_block("Q", Matrix2d::Identity()).set_block("R", Matrix2d::Identity()));
}

template <class T> static void check_block(const T &matrix) {
    for (stageqp_order order : {STAGEQP_ROW_MAJOR, STAGEQP_COLUMN_MAJOR}) {
        stageqp::Solver solver = one_step(order);
        Vector2d u;
        CHECK(solver.set_block("A", Matrix2d::Ones()).set_block("A", matrix).solve() == STAGEQP_SOLVED);
        solver.get_block("u", 0, u);
        CHECK(u.isApprox(Vector2d(-9.5, -14), 1e-6));
    }
}

template <class T> static void check_matrix(const T &matrix) {
    check_block(matrix);
    stageqp::Solver solver(stageqp::Data().c({0, 0}).A(matrix).b({19, 28}));
    CHECK(solver.solve() == STAGEQP_SOLVED && solver.x().eigen().isApprox(Vector2d(5, 7), 1e-6));
}

template <class T> static void check_row(const T &row) {
    stageqp::Solver solver(stageqp::Data().P(Matrix2d::Identity()).A(row).b({5}));
    CHECK(solver.solve() == STAGEQP_SOLVED && solver.x().eigen().isApprox(Vector2d(1, 2), 1e-6));
}

// The vector holds 1 and 2.
template <class T> static void check_vector(const T &vector) {
    const Vector2d wanted(1, 2);
    stageqp::Solver staged = one_step(STAGEQP_ROW_MAJOR), plain(stageqp::Data().P(Matrix2d::Identity()).x_l(vector));
    CHECK(staged.set_block("x0", vector).solve() == STAGEQP_SOLVED &&
          staged.x().eigen().head(2).isApprox(wanted, 1e-6));
    CHECK(plain.warm_start(vector).solve() == STAGEQP_SOLVED && plain.x().eigen().isApprox(wanted, 1e-6));

    stageqp::Model model(0, 2, 0, 2);
    model.add_term(STAGEQP_RESIDUAL, STAGEQP_EVERY,
                   {model.variable(0) - model.parameter(0), model.variable(1) - model.parameter(1)});
    stageqp::NlpSolver nlp(model);
    CHECK(nlp.set_parameters(0, vector).solve() == STAGEQP_SOLVED && nlp.x().eigen().isApprox(wanted, 1e-6));
    nlp.set_all_parameters(Vector2d::Zero()).set_bounds(0, vector, 2 * wanted);
    CHECK(nlp.solve() == STAGEQP_SOLVED && nlp.x().eigen().isApprox(wanted, 1e-6));
}

static void check_outputs() {
    for (stageqp_order order : {STAGEQP_ROW_MAJOR, STAGEQP_COLUMN_MAJOR}) {
        stageqp::Solver solver = one_step(order);
        MatrixXd table = MatrixXd::Zero(3, 3), wanted(3, 3);
        auto segment = table.row(0).tail(2);
        auto corner = table.bottomLeftCorner(2, 2).transpose();
        Derived<Matrix2d> derived(A);
        Eigen::Vector2f single;
        CHECK(solver.solve() == STAGEQP_SOLVED);
        solver.get_block("x", 0, segment).feedback_gain(corner).feedback_gain(derived).get_block("x", 0, single);
        wanted << 0, 5, 7, -0.5, 0, 0, -1, -2, 0;
        CHECK(table.isApprox(wanted, 1e-6) && derived.isApprox(-A / 2, 1e-6) && single == Eigen::Vector2f(5, 7));
    }
}

int main() {
    const MatrixXd table = (MatrixXd(3, 3) << 9, 1, 2, 1, 0, 4, 2, 9, 9).finished();
    const RowMajor by_rows = table;
    const Sparse sparse_table = table.sparseView();
    Sparse uncompressed(2, 2);
    uncompressed.reserve(Eigen::VectorXi::Constant(2, 5));
    uncompressed.insert(1, 1) = 4;
    uncompressed.insert(0, 1) = 2;
    uncompressed.insert(0, 0) = 1;
    const Eigen::SparseMatrix<double, Eigen::RowMajor, long> sparse_rows = uncompressed;
    const Eigen::SparseVector<double, Eigen::RowMajor> sparse_row = sparse_rows.row(0);

    check_matrix(Derived<Matrix2d>(A));
    check_matrix(by_rows.topRightCorner(2, 2));
    check_matrix(A.transpose().eval().transpose());
    check_matrix(A * Matrix2d::Identity());
    check_matrix(uncompressed);
    check_matrix(Derived<Sparse>(uncompressed));
    check_matrix(sparse_rows);
    check_matrix(sparse_table.topRightCorner(2, 2));
    check_block(A.array());
    check_block((A + Matrix2d{{0, 0}, {3, 0}}).triangularView<Eigen::Upper>());
    check_row(sparse_row);
    check_row(uncompressed.row(0));
    check_row(table.row(0).tail(2));
    check_vector(table.row(0).tail(2));
    check_vector(by_rows.col(0).tail(2));
    check_vector(table.block(0, 1, 1, 2));
    check_vector(Vector2d(2, 1).reverse());
    check_vector(Eigen::Map<const Vector2d, 0, Eigen::InnerStride<>>(table.data() + 3, Eigen::InnerStride<>(3)));
    check_vector(Derived<Vector2d>(Vector2d(1, 2)));
    check_vector(Matrix2d{{1, 9}, {9, 2}}.diagonal());
    check_vector(sparse_row);
    check_outputs();
}
