// What the QP and the nonlinear wrappers share. Include <stageqp.hpp> rather than this file.
#ifndef STAGEQP_COMMON_HPP
#define STAGEQP_COMMON_HPP

#include "arrays.hpp"

#include <memory>
#include <stdexcept>
#include <string>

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

template <class T, void (*Free)(T *)> struct Deleter {
    void operator()(T *handle) const { Free(handle); }
};
template <class T, void (*Free)(T *)> using Handle = std::unique_ptr<T, Deleter<T, Free>>;

// The first refusal that an object met.
class Checked {
public:
    stageqp_error error() const { return code_; }
    const std::string &error_message() const { return message_; }
    void clear_error() {
        code_ = STAGEQP_OK;
        message_.clear();
    }

protected:
    bool fail(stageqp_error code, const std::string &message) {
#if defined(__cpp_exceptions) || defined(_CPPUNWIND)
        throw Error(code, message);
#else
        if (code_ == STAGEQP_OK) {
            code_ = code;
            message_ = message;
        }
        return false;
#endif
    }
    bool check(stageqp_error code) { return code == STAGEQP_OK || fail(code, stageqp_last_error()); }
    bool inherit(const Checked &other) { return other.code_ == STAGEQP_OK || fail(other.code_, other.message_); }
    bool has_length(const char *name, std::size_t given, std::size_t wanted) {
        return given == wanted || fail(STAGEQP_ERROR_DIMENSION, std::string(name) + " has " + std::to_string(given) +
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
            return has_length(name, length(values), static_cast<std::size_t>(rows) * static_cast<std::size_t>(cols));
        }
    }

    // The arguments of one call take one `place` each, in case they have to be copied.
    template <class T> const double *contiguous(const T &values, int place = 0) {
        return read(values, order_, scratch_[place]);
    }
    template <class T> const double *or_null(const T &values, int place) {
        return length(values) > 0 ? contiguous(values, place) : nullptr;
    }
    template <class T> bool fits(const char *name, const T &values, int32_t wanted) {
        return length(values) == 0 || has_shape(name, values, wanted, 1);
    }

    // Whether these are the values of a table with so many knots on each axis.
    template <class T> bool fits_grid(const T &values, const std::vector<std::size_t> &knots) {
        std::size_t wanted = 1;
        for (std::size_t count : knots)
            wanted *= count;
        if constexpr (is_eigen<T>) {
            if (values.rows() > 1 && values.cols() > 1 && knots.size() > 1) {
                const auto cols = static_cast<int32_t>(knots.back());
                return has_shape("the table", values, cols > 0 ? static_cast<int32_t>(wanted / knots.back()) : 0, cols);
            }
        }
        return has_length("the table", length(values), wanted);
    }

    // Checks a guess against the sizes of a result, and sets it.
    template <class H, class Set, class R, class X, class Y, class Z, class B>
    void put_guess(H *handle, Set set, const R &sizes, const X &x, const Y &y, const Z &z, const B &z_box) {
        if (fits("x", x, sizes.n) && fits("y", y, sizes.p) && fits("z", z, sizes.m) && fits("z_box", z_box, sizes.n))
            check(set(handle, or_null(x, 0), or_null(y, 1), or_null(z, 2), or_null(z_box, 3)));
    }

    // Checks a block against the shape that a handle gives it, and sets it.
    template <class H, class Shape, class Set, class T>
    void put_block(H *handle, Shape shape, Set set, const char *name, int32_t stage, const T &values) {
        int32_t rows = 0, cols = 0;
        if (check(shape(handle, name, stage, &rows, &cols)) && has_shape(name, values, rows, cols))
            check(set(handle, name, stage, contiguous(values)));
    }

    stageqp_order order_ = STAGEQP_ROW_MAJOR;
    std::vector<double> scratch_[4];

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
        check(stageqp_settings_set_double(get(), name, value));
        return *this;
    }
    Settings &set(const char *name, int32_t value) {
        check(stageqp_settings_set_int(get(), name, value));
        return *this;
    }
    Settings &set(const char *name, const char *value) {
        check(stageqp_settings_set_string(get(), name, value));
        return *this;
    }
    stageqp_settings *get() const { return handle_.get(); }

private:
    detail::Handle<stageqp_settings, stageqp_settings_free> handle_;
};

} // namespace stageqp

#endif // STAGEQP_COMMON_HPP
