// What the QP and the nonlinear wrappers share. Include <stageqp.hpp> rather than this file.
#ifndef STAGEQP_COMMON_HPP
#define STAGEQP_COMMON_HPP

#include "../stageqp.h"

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
inline constexpr int32_t globals = STAGEQP_GLOBALS;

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

    template <class T> static auto *contiguous(T &values) {
        if constexpr (detail::is_eigen<std::remove_const_t<T>>)
            static_assert(T::IsVectorAtCompileTime && T::InnerStrideAtCompileTime == 1,
                          "the vector must be contiguous");
        return std::data(values);
    }
    template <class T> static const double *or_null(const T &values) {
        return std::size(values) > 0 ? contiguous(values) : nullptr;
    }
    template <class T> bool fits(const char *name, const T &values, int32_t length) {
        return std::size(values) == 0 || has_shape(name, values, length, 1);
    }

    template <class R, class T> bool fits_result(const R &sizes, const T &x, const T &y, const T &z, const T &z_box) {
        return fits("x", x, sizes.n) && fits("y", y, sizes.p) && fits("z", z, sizes.m) && fits("z_box", z_box, sizes.n);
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
    Settings &set(const char *name, double value) {
        return check(stageqp_settings_set_double(get(), name, value)), *this;
    }
    Settings &set(const char *name, int32_t value) {
        return check(stageqp_settings_set_int(get(), name, value)), *this;
    }
    Settings &set(const char *name, const char *value) {
        return check(stageqp_settings_set_string(get(), name, value)), *this;
    }
    stageqp_settings *get() const { return handle_.get(); }

private:
    detail::Handle<stageqp_settings, stageqp_settings_free> handle_;
};

} // namespace stageqp

#endif // STAGEQP_COMMON_HPP
