// StageQP for C++17: a header-only wrapper of stageqp.h. SPDX-License-Identifier: MIT OR Apache-2.0
//
// Arrays may be std::vector, std::array, C arrays or braced lists of double. Eigen's dense and sparse matrices are
// taken too, in any storage order, when Eigen is on the include path and STAGEQP_NO_EIGEN is not defined.
//
// A refused call throws stageqp::Error. With exceptions off it is remembered instead: error() gives its code, and
// solve() returns STAGEQP_UNSOLVED until clear_error(), so that stale data is never solved unnoticed.
#ifndef STAGEQP_HPP
#define STAGEQP_HPP

#include "stageqp.h"

#include <cstddef>
#include <initializer_list>
#include <iterator>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>
#include <vector>

#if !defined(STAGEQP_NO_EIGEN) && __has_include(<Eigen/SparseCore>)
#define STAGEQP_HAS_EIGEN 1
#include <Eigen/SparseCore>
#endif

namespace stageqp {

inline constexpr int32_t all_stages = STAGEQP_ALL_STAGES;

class Error : public std::runtime_error {
public:
    Error(stageqp_error code, const std::string &message) : std::runtime_error(message), code_(code) {}
    stageqp_error code() const { return code_; }

private:
    stageqp_error code_;
};

// Values that a solver owns; its next solve overwrites them.
class View {
public:
    View(const double *data, int32_t size) : data_(data), size_(static_cast<std::size_t>(size)) {}
    const double *data() const { return data_; }
    std::size_t size() const { return size_; }
    const double *begin() const { return data_; }
    const double *end() const { return data_ + size_; }
    double operator[](std::size_t i) const { return data_[i]; }
#ifdef STAGEQP_HAS_EIGEN
    Eigen::Map<const Eigen::VectorXd> eigen() const { return {data_, static_cast<Eigen::Index>(size_)}; }
#endif

private:
    const double *data_;
    std::size_t size_;
};

namespace detail {

using List = std::initializer_list<double>;

#ifdef STAGEQP_HAS_EIGEN
template <class T> inline constexpr bool is_eigen = std::is_base_of_v<Eigen::EigenBase<T>, T>;
#else
template <class T> inline constexpr bool is_eigen = false;
#endif

template <class T, void (*Free)(T *)> struct Deleter {
    void operator()(T *handle) const { Free(handle); }
};
template <class T, void (*Free)(T *)> using Handle = std::unique_ptr<T, Deleter<T, Free>>;

// Copies an array. An Eigen matrix is laid out in `order`; anything else is taken as it lies.
template <class T> void flatten(const T &values, stageqp_order order, std::vector<double> &out) {
    if constexpr (is_eigen<T>) {
        const auto rows = values.rows(), cols = values.cols();
        out.assign(static_cast<std::size_t>(rows * cols), 0.0);
#ifdef STAGEQP_HAS_EIGEN
        using Steps = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;
        const Steps steps = order == STAGEQP_ROW_MAJOR ? Steps(1, cols) : Steps(rows, 1);
        Eigen::Map<Eigen::MatrixXd, 0, Steps>(out.data(), rows, cols, steps) = values;
#endif
    } else {
        out.assign(std::begin(values), std::end(values));
    }
    (void)order;
}

// The first refusal that an object met.
class Checked {
public:
    stageqp_error error() const { return code_; }
    const std::string &error_message() const { return message_; }
    void clear_error() { code_ = STAGEQP_OK, message_.clear(); }

protected:
    bool fail(stageqp_error code, const std::string &message) {
#if defined(__cpp_exceptions) || defined(_CPPUNWIND)
        throw Error(code, message);
#else
        if (code_ == STAGEQP_OK) code_ = code, message_ = message;
        return false;
#endif
    }
    bool check(stageqp_error code) { return code == STAGEQP_OK || fail(code, stageqp_last_error()); }
    bool inherit(const Checked &other) { return other.code_ == STAGEQP_OK || fail(other.code_, other.message_); }
    bool has_length(const char *name, std::size_t length, std::size_t wanted) {
        return length == wanted || fail(STAGEQP_ERROR_DIMENSION, std::string(name) + " has " + std::to_string(length) +
                                                                     " values, but needs " + std::to_string(wanted));
    }
    template <class T> bool has_shape(const char *name, const T &values, int32_t rows, int32_t cols) {
        if constexpr (is_eigen<T>) {
            const bool row_vector = cols == 1 && values.rows() == 1 && values.cols() == rows;
            return row_vector || (values.rows() == rows && values.cols() == cols) ||
                   fail(STAGEQP_ERROR_DIMENSION, std::string(name) + " is " + std::to_string(values.rows()) + " x " +
                                                     std::to_string(values.cols()) + ", but needs to be " +
                                                     std::to_string(rows) + " x " + std::to_string(cols));
        } else {
            return has_length(name, std::size(values), static_cast<std::size_t>(rows) * static_cast<std::size_t>(cols));
        }
    }

    // Checks a block against the shape that a handle gives it, and sets it.
    template <class H, class Shape, class Set, class T>
    void put_block(H *handle, Shape shape, Set set, const char *name, int32_t stage, const T &values) {
        int32_t rows = 0, cols = 0;
        if (!check(shape(handle, name, stage, &rows, &cols)) || !has_shape(name, values, rows, cols)) return;
        if constexpr (is_eigen<T>) {
            flatten(values, order_, scratch_);
            check(set(handle, name, stage, scratch_.data()));
        } else {
            check(set(handle, name, stage, std::data(values)));
        }
    }

    stageqp_order order_ = STAGEQP_ROW_MAJOR;
    std::vector<double> scratch_;

private:
    stageqp_error code_ = STAGEQP_OK;
    std::string message_;
};

} // namespace detail

// Options by name; see docs/options.md.
class Settings : public detail::Checked {
public:
    Settings() : handle_(stageqp_settings_new()) {}
    Settings &set(const char *name, double value) { return check(stageqp_settings_set_double(get(), name, value)), *this; }
    Settings &set(const char *name, int32_t value) { return check(stageqp_settings_set_int(get(), name, value)), *this; }
    Settings &set(const char *name, const char *value) { return check(stageqp_settings_set_string(get(), name, value)), *this; }
    stageqp_settings *get() const { return handle_.get(); }

private:
    detail::Handle<stageqp_settings, stageqp_settings_free> handle_;
};

// The data of a QP, or the part of it that an update changes. It keeps its memory, so filling it again with values
// of the same sizes does not allocate.
class Data {
public:
    template <class M> Data &P(const M &matrix) { return P_.assign(matrix), *this; }
    template <class M> Data &A(const M &matrix) { return A_.assign(matrix), *this; }
    template <class M> Data &G(const M &matrix) { return G_.assign(matrix), *this; }
    template <class T = detail::List> Data &c(const T &values) { return c_.assign(values), *this; }
    template <class T = detail::List> Data &b(const T &values) { return b_.assign(values), *this; }
    template <class T = detail::List> Data &h_l(const T &values) { return h_l_.assign(values), *this; }
    template <class T = detail::List> Data &h_u(const T &values) { return h_u_.assign(values), *this; }
    template <class T = detail::List> Data &x_l(const T &values) { return x_l_.assign(values), *this; }
    template <class T = detail::List> Data &x_u(const T &values) { return x_u_.assign(values), *this; }

private:
    friend class Solver;

    struct Vector {
        bool given = false;
        std::vector<double> values;
        template <class T> void assign(const T &from) { given = true, detail::flatten(from, STAGEQP_ROW_MAJOR, values); }
        const double *get() const { return given ? values.data() : nullptr; }
    };

    // Takes a stageqp_csc, or an Eigen matrix. Every entry of a dense one belongs to the pattern.
    struct Matrix {
        int32_t rows = 0, cols = 0;
        std::vector<int32_t> col_ptr, row_idx;
        std::vector<double> values;

        void assign(const stageqp_csc &from) {
            rows = from.rows, cols = from.cols;
            col_ptr.assign(from.col_ptr, from.col_ptr + cols + 1);
            row_idx.assign(from.row_idx, from.row_idx + col_ptr.back());
            values.assign(from.values, from.values + col_ptr.back());
        }
#ifdef STAGEQP_HAS_EIGEN
        template <class M> void assign(const Eigen::MatrixBase<M> &from) {
            begin(from);
            detail::flatten(from.derived(), STAGEQP_COLUMN_MAJOR, values);
            for (int32_t col = 0; col < cols; ++col, col_ptr.push_back(static_cast<int32_t>(row_idx.size())))
                for (int32_t row = 0; row < rows; ++row) row_idx.push_back(row);
        }
        template <class M> void assign(const Eigen::SparseMatrixBase<M> &from) {
            using Columns = Eigen::Ref<const Eigen::SparseMatrix<double>>;
            const Columns columns(from);
            begin(from);
            for (int32_t col = 0; col < cols; ++col, col_ptr.push_back(static_cast<int32_t>(row_idx.size())))
                for (Columns::InnerIterator entry(columns, col); entry; ++entry)
                    row_idx.push_back(static_cast<int32_t>(entry.row())), values.push_back(entry.value());
        }
        template <class M> void begin(const M &from) {
            rows = static_cast<int32_t>(from.rows()), cols = static_cast<int32_t>(from.cols());
            col_ptr.assign(1, 0), row_idx.clear(), values.clear();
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
                          int32_t globals = 0, stageqp_order order = STAGEQP_ROW_MAJOR) {
        Stages stages(order);
        stageqp_stages *handle = nullptr;
        if (stages.has_length("p", p.size(), n.size()) && stages.has_length("m", m.size(), n.size()))
            stages.check(stageqp_stages_new_general(&handle, static_cast<int32_t>(n.size()), n.data(), p.data(), m.data(),
                                                    globals, order));
        stages.handle_.reset(handle);
        return stages;
    }

    template <class T = detail::List> Stages &set_block(const char *name, int32_t stage, const T &values) {
        return put_block(get(), stageqp_stages_block_shape, stageqp_stages_set_block, name, stage, values), *this;
    }
    template <class T = detail::List> Stages &set_block(const char *name, const T &values) { return set_block(name, all_stages, values); }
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
        raw.p = data.A_.rows, raw.m = data.G_.rows;
        if (inherit(settings) && fill(data, raw, views)) check(stageqp_setup_sparse(&handle, &raw, settings.get()));
        handle_.reset(handle);
    }
    explicit Solver(const Stages &stages, const Settings &settings = Settings()) {
        stageqp_solver *handle = nullptr;
        if (inherit(stages) && inherit(settings)) check(stageqp_setup_stages(&handle, stages.get(), settings.get()));
        handle_.reset(handle);
        order_ = stages.order_;
        scratch_.reserve(stages.scratch_.capacity());
    }

    Solver &update(const Data &data) {
        stageqp_csc views[3];
        stageqp_sparse_data raw{};
        raw.n = result().n, raw.p = result().p, raw.m = result().m;
        if (fill(data, raw, views)) check(stageqp_update_sparse(get(), &raw));
        return *this;
    }
    template <class T = detail::List> Solver &set_block(const char *name, int32_t stage, const T &values) {
        return put_block(get(), stageqp_block_shape, stageqp_set_block, name, stage, values), *this;
    }
    template <class T = detail::List> Solver &set_block(const char *name, const T &values) { return set_block(name, all_stages, values); }
    Solver &set(const char *name, double value) { return check(stageqp_set_double(get(), name, value)), *this; }
    Solver &set(const char *name, int32_t value) { return check(stageqp_set_int(get(), name, value)), *this; }
    Solver &set(const char *name, const char *value) { return check(stageqp_set_string(get(), name, value)), *this; }

    // Empty arrays mean unchanged.
    template <class T = std::vector<double>> Solver &set_penalties(const T &h_l1, const T &h_l2, const T &x_l1 = {}, const T &x_l2 = {}) {
        const stageqp_result &r = result();
        if (fits("h_l1", h_l1, r.m) && fits("h_l2", h_l2, r.m) && fits("x_l1", x_l1, r.n) && fits("x_l2", x_l2, r.n))
            check(stageqp_set_penalties(get(), or_null(h_l1), or_null(h_l2), or_null(x_l1), or_null(x_l2)));
        return *this;
    }
    // Empty arrays are not given.
    template <class T = std::vector<double>> Solver &warm_start(const T &x, const T &y = {}, const T &z = {}, const T &z_box = {}) {
        const stageqp_result &r = result();
        if (fits("x", x, r.n) && fits("y", y, r.p) && fits("z", z, r.m) && fits("z_box", z_box, r.n))
            check(stageqp_warm_start(get(), or_null(x), or_null(y), or_null(z), or_null(z_box)));
        return *this;
    }
    Solver &shift() { return check(stageqp_shift(get())), *this; }
    Solver &reset() { return check(stageqp_reset(get())), *this; }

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
            check(stageqp_get_block(get(), name, stage, contiguous(out)));
        return *this;
    }
    // Fills an nu by nx matrix.
    template <class T> Solver &feedback_gain(T &out) {
        int32_t nx = 0, nu = 0;
        if (!check(stageqp_block_shape(get(), "B", 0, &nx, &nu)) || !has_shape("gain", out, nu, nx)) return *this;
        if constexpr (detail::is_eigen<T>) {
            scratch_.resize(static_cast<std::size_t>(out.size()));
            if (!check(stageqp_feedback_gain(get(), scratch_.data()))) return *this;
            for (int32_t i = 0; i < nu; ++i)
                for (int32_t j = 0; j < nx; ++j)
                    out(i, j) = scratch_[static_cast<std::size_t>(order_ == STAGEQP_ROW_MAJOR ? i * nx + j : j * nu + i)];
        } else {
            check(stageqp_feedback_gain(get(), std::data(out)));
        }
        return *this;
    }
    Solver &write_qps(const char *path) { return check(stageqp_write_qps(get(), path)), *this; }
    stageqp_solver *get() const { return handle_.get(); }

private:
    template <class T> static auto *contiguous(T &values) {
        if constexpr (detail::is_eigen<std::remove_const_t<T>>)
            static_assert(T::IsVectorAtCompileTime && T::InnerStrideAtCompileTime == 1, "the vector must be contiguous");
        return std::data(values);
    }
    template <class T> static const double *or_null(const T &values) { return std::size(values) > 0 ? contiguous(values) : nullptr; }
    template <class T> bool fits(const char *name, const T &values, int32_t length) {
        return std::size(values) == 0 || has_shape(name, values, length, 1);
    }
    bool fill(const Data &data, stageqp_sparse_data &raw, stageqp_csc (&views)[3]) {
        const auto sized = [this](const char *name, const Data::Vector &vector, int32_t length) {
            return !vector.given || has_shape(name, vector.values, length, 1);
        };
        raw = {raw.n, raw.p, raw.m, data.P_.get(views[0]), data.c_.get(), data.A_.get(views[1]), data.b_.get(),
               data.G_.get(views[2]), data.h_l_.get(), data.h_u_.get(), data.x_l_.get(), data.x_u_.get()};
        return sized("c", data.c_, raw.n) && sized("b", data.b_, raw.p) && sized("h_l", data.h_l_, raw.m) &&
               sized("h_u", data.h_u_, raw.m) && sized("x_l", data.x_l_, raw.n) && sized("x_u", data.x_u_, raw.n);
    }

    detail::Handle<stageqp_solver, stageqp_free> handle_;
};

} // namespace stageqp

#endif // STAGEQP_HPP
