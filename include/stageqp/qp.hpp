// Quadratic programs. Include <stageqp.hpp> rather than this file.
#ifndef STAGEQP_QP_HPP
#define STAGEQP_QP_HPP

#include "common.hpp"

namespace stageqp {

// The data of a QP, or the part of it that an update changes. It keeps its memory, so filling it again with values
// of the same sizes does not allocate.
class Data {
public:
    template <class M> Data &P(const M &matrix) {
        P_.assign(matrix);
        return *this;
    }
    template <class M> Data &A(const M &matrix) {
        A_.assign(matrix);
        return *this;
    }
    template <class M> Data &G(const M &matrix) {
        G_.assign(matrix);
        return *this;
    }
    template <class T = detail::List> Data &c(const T &values) {
        c_.assign(values);
        return *this;
    }
    template <class T = detail::List> Data &b(const T &values) {
        b_.assign(values);
        return *this;
    }
    template <class T = detail::List> Data &h_l(const T &values) {
        h_l_.assign(values);
        return *this;
    }
    template <class T = detail::List> Data &h_u(const T &values) {
        h_u_.assign(values);
        return *this;
    }
    template <class T = detail::List> Data &x_l(const T &values) {
        x_l_.assign(values);
        return *this;
    }
    template <class T = detail::List> Data &x_u(const T &values) {
        x_u_.assign(values);
        return *this;
    }

private:
    friend class Solver;

    struct Vector {
        bool given = false;
        std::vector<double> values;
        template <class T> void assign(const T &from) {
            given = true;
            detail::flatten(from, STAGEQP_ROW_MAJOR, values);
        }
        const double *get() const { return given ? values.data() : nullptr; }
    };

    // Takes a stageqp_csc, or an Eigen matrix. Every entry of a dense one belongs to the pattern.
    struct Matrix {
        int32_t rows = 0, cols = 0;
        std::vector<int32_t> col_ptr, row_idx;
        std::vector<double> values;

        void assign(const stageqp_csc &from) {
            rows = from.rows;
            cols = from.cols;
            col_ptr.assign(from.col_ptr, from.col_ptr + cols + 1);
            row_idx.assign(from.row_idx, from.row_idx + col_ptr.back());
            values.assign(from.values, from.values + col_ptr.back());
        }
#ifdef STAGEQP_HAS_EIGEN
        template <class M> void assign(const Eigen::MatrixBase<M> &from) {
            begin(from);
            detail::flatten(from.derived(), STAGEQP_COLUMN_MAJOR, values);
            for (int32_t col = 0; col < cols; ++col) {
                for (int32_t row = 0; row < rows; ++row)
                    row_idx.push_back(row);
                col_ptr.push_back(static_cast<int32_t>(row_idx.size()));
            }
        }
        template <class M> void assign(const Eigen::SparseMatrixBase<M> &from) {
            // Eigen::Ref avoids a copy where it can, but takes any sparse vector for a column.
            using Plain = Eigen::SparseMatrix<double>;
            using Columns = std::conditional_t<M::IsVectorAtCompileTime, Plain, Eigen::Ref<const Plain>>;
            const Columns columns(from.derived());
            begin(from);
            for (int32_t col = 0; col < cols; ++col) {
                for (typename Columns::InnerIterator entry(columns, col); entry; ++entry) {
                    row_idx.push_back(static_cast<int32_t>(entry.row()));
                    values.push_back(entry.value());
                }
                col_ptr.push_back(static_cast<int32_t>(row_idx.size()));
            }
        }
        template <class M> void begin(const M &from) {
            rows = static_cast<int32_t>(from.rows());
            cols = static_cast<int32_t>(from.cols());
            col_ptr.assign(1, 0);
            row_idx.clear();
            values.clear();
        }
#endif
        const stageqp_csc *get(stageqp_csc &view) const {
            view = {rows, cols, col_ptr.data(), row_idx.data(), values.data()};
            return col_ptr.empty() ? nullptr : &view;
        }
    };

    Matrix P_, A_, G_;
    Vector c_, b_, h_l_, h_u_, x_l_, x_u_;
};

// A problem described stage by stage; docs/stages.md lists the blocks. `order` is that of plain arrays.
class Stages : public detail::Checked {
public:
    static Stages ocp(int32_t horizon, int32_t nx, int32_t nu, int32_t m = 0, int32_t m_terminal = 0,
                      stageqp_order order = STAGEQP_ROW_MAJOR) {
        Stages stages(order);
        stageqp_stages *handle = nullptr;
        stages.check(stageqp_stages_new_ocp(&handle, horizon, nx, nu, m, m_terminal, order));
        stages.handle_.reset(handle);
        return stages;
    }
    static Stages general(const std::vector<int32_t> &n, const std::vector<int32_t> &p, const std::vector<int32_t> &m,
                          int32_t ng = 0, stageqp_order order = STAGEQP_ROW_MAJOR) {
        Stages stages(order);
        stageqp_stages *handle = nullptr;
        if (stages.has_length("p", p.size(), n.size()) && stages.has_length("m", m.size(), n.size()))
            stages.check(stageqp_stages_new_general(&handle, static_cast<int32_t>(n.size()), n.data(), p.data(),
                                                    m.data(), ng, order));
        stages.handle_.reset(handle);
        return stages;
    }

    template <class T = detail::List> Stages &set_block(const char *name, int32_t stage, const T &values) {
        put_block(get(), stageqp_stages_block_shape, stageqp_stages_set_block, name, stage, values);
        return *this;
    }
    template <class T = detail::List> Stages &set_block(const char *name, const T &values) {
        return set_block(name, all_stages, values);
    }
    stageqp_stages *get() const { return handle_.get(); }

private:
    friend class Solver;
    explicit Stages(stageqp_order order) { order_ = order; }
    detail::Handle<stageqp_stages, stageqp_stages_free> handle_;
};

// Each call is the C function of the same name. get() gives the handle for the others.
class Solver : public detail::Checked {
public:
    // The sizes are those of c (or P), A and G.
    explicit Solver(const Data &data, const Settings &settings = Settings()) {
        stageqp_csc views[3];
        stageqp_solver *handle = nullptr;
        stageqp_sparse_data raw{};
        raw.n = data.c_.given ? static_cast<int32_t>(data.c_.values.size()) : data.P_.cols;
        raw.p = data.A_.rows;
        raw.m = data.G_.rows;
        if (inherit(settings) && fill(data, raw, views))
            check(stageqp_setup_sparse(&handle, &raw, settings.get()));
        handle_.reset(handle);
    }
    explicit Solver(const Stages &stages, const Settings &settings = Settings()) {
        stageqp_solver *handle = nullptr;
        if (inherit(stages) && inherit(settings))
            check(stageqp_setup_stages(&handle, stages.get(), settings.get()));
        handle_.reset(handle);
        order_ = stages.order_;
        scratch_[0].reserve(stages.scratch_[0].capacity());
    }

    Solver &update(const Data &data) {
        stageqp_csc views[3];
        stageqp_sparse_data raw{};
        raw.n = result().n;
        raw.p = result().p;
        raw.m = result().m;
        if (fill(data, raw, views))
            check(stageqp_update_sparse(get(), &raw));
        return *this;
    }
    template <class T = detail::List> Solver &set_block(const char *name, int32_t stage, const T &values) {
        put_block(get(), stageqp_block_shape, stageqp_set_block, name, stage, values);
        return *this;
    }
    template <class T = detail::List> Solver &set_block(const char *name, const T &values) {
        return set_block(name, all_stages, values);
    }
    Solver &set(const char *name, double value) {
        check(stageqp_set_double(get(), name, value));
        return *this;
    }
    Solver &set(const char *name, int32_t value) {
        check(stageqp_set_int(get(), name, value));
        return *this;
    }
    Solver &set(const char *name, const char *value) {
        check(stageqp_set_string(get(), name, value));
        return *this;
    }

    // Empty arrays mean unchanged.
    template <class T = std::vector<double>, class U = std::vector<double>, class V = std::vector<double>,
              class W = std::vector<double>>
    Solver &set_penalties(const T &h_l1, const U &h_l2, const V &x_l1 = {}, const W &x_l2 = {}) {
        if (fit_penalties(h_l1, h_l2, x_l1, x_l2))
            check(stageqp_set_penalties(get(), or_null(h_l1, 0), or_null(h_l2, 1), or_null(x_l1, 2), or_null(x_l2, 3)));
        return *this;
    }
    template <class T = std::vector<double>, class U = std::vector<double>, class V = std::vector<double>,
              class W = std::vector<double>>
    Solver &set_side_penalties(stageqp_side side, const T &h_l1, const U &h_l2, const V &x_l1 = {},
                               const W &x_l2 = {}) {
        if (fit_penalties(h_l1, h_l2, x_l1, x_l2))
            check(stageqp_set_side_penalties(get(), side, or_null(h_l1, 0), or_null(h_l2, 1), or_null(x_l1, 2),
                                             or_null(x_l2, 3)));
        return *this;
    }
    // Empty arrays are not given.
    template <class X = std::vector<double>, class Y = std::vector<double>, class Z = std::vector<double>,
              class B = std::vector<double>>
    Solver &warm_start(const X &x, const Y &y = {}, const Z &z = {}, const B &z_box = {}) {
        put_guess(get(), stageqp_warm_start, result(), x, y, z, z_box);
        return *this;
    }
    Solver &shift() {
        check(stageqp_shift(get()));
        return *this;
    }
    // Whether P is convex by the test that a solve makes.
    bool is_convex() {
        int32_t found = 0;
        check(stageqp_is_convex(get(), &found));
        return found != 0;
    }
    Solver &reset() {
        check(stageqp_reset(get()));
        return *this;
    }

    stageqp_status solve() { return error() == STAGEQP_OK ? stageqp_solve(get()) : STAGEQP_UNSOLVED; }

    const stageqp_result &result() const {
        static const stageqp_result none{};
        return handle_ ? *stageqp_get_result(get()) : none;
    }
    View x() const { return {result().x, result().n}; }
    View y() const { return {result().y, result().p}; }
    View z() const { return {result().z, result().m}; }
    View z_box() const { return {result().z_box, result().n}; }

    // Copies a result of one stage, such as "u", into an array or Eigen vector of the right length.
    template <class T> Solver &get_block(const char *name, int32_t stage, T &out) {
        int32_t rows = 0, cols = 0;
        if (check(stageqp_block_shape(get(), name, stage, &rows, &cols)) && has_shape(name, out, rows, cols))
            detail::write(out, order_, scratch_[0],
                          [&](double *to) { return check(stageqp_get_block(get(), name, stage, to)); });
        return *this;
    }
    // Fills an nu by nx matrix.
    template <class T> Solver &feedback_gain(T &out) {
        int32_t nx = 0, nu = 0;
        if (!check(stageqp_block_shape(get(), "B", 0, &nx, &nu)) || !has_shape("gain", out, nu, nx))
            return *this;
        detail::write(out, order_, scratch_[0], [&](double *to) { return check(stageqp_feedback_gain(get(), to)); });
        return *this;
    }
    Solver &write_qps(const char *path) {
        check(stageqp_write_qps(get(), path));
        return *this;
    }
    stageqp_solver *get() const { return handle_.get(); }

private:
    template <class T, class U, class V, class W>
    bool fit_penalties(const T &h_l1, const U &h_l2, const V &x_l1, const W &x_l2) {
        const stageqp_result &r = result();
        return fits("h_l1", h_l1, r.m) && fits("h_l2", h_l2, r.m) && fits("x_l1", x_l1, r.n) && fits("x_l2", x_l2, r.n);
    }
    bool fill(const Data &data, stageqp_sparse_data &raw, stageqp_csc (&views)[3]) {
        const auto sized = [this](const char *name, const Data::Vector &vector, int32_t length) {
            return !vector.given || has_shape(name, vector.values, length, 1);
        };
        raw = {raw.n,           raw.p,
               raw.m,           data.P_.get(views[0]),
               data.c_.get(),   data.A_.get(views[1]),
               data.b_.get(),   data.G_.get(views[2]),
               data.h_l_.get(), data.h_u_.get(),
               data.x_l_.get(), data.x_u_.get()};
        return sized("c", data.c_, raw.n) && sized("b", data.b_, raw.p) && sized("h_l", data.h_l_, raw.m) &&
               sized("h_u", data.h_u_, raw.m) && sized("x_l", data.x_l_, raw.n) && sized("x_u", data.x_u_, raw.n);
    }

    detail::Handle<stageqp_solver, stageqp_free> handle_;
};

} // namespace stageqp

#endif // STAGEQP_QP_HPP
