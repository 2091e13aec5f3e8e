// How the wrappers read and write the caller's arrays. Include <stageqp.hpp> rather than this file.
#ifndef STAGEQP_ARRAYS_HPP
#define STAGEQP_ARRAYS_HPP

#include "../stageqp.h"

#include <cstddef>
#include <initializer_list>
#include <iterator>
#include <type_traits>
#include <vector>

#if !defined(STAGEQP_NO_EIGEN) && __has_include(<Eigen/SparseCore>)
#define STAGEQP_HAS_EIGEN 1
#include <Eigen/SparseCore>
#endif

namespace stageqp::detail {

using List = std::initializer_list<double>;

// Eigen's types are told by their members. That covers classes derived from them, and an Eigen that this header does
// not see; taken for plain arrays, both would be read in the wrong order.
template <class T, class = void> inline constexpr bool is_eigen = false;
template <class T>
inline constexpr bool
    is_eigen<T, std::void_t<typename T::Scalar, decltype(std::declval<const T &>().derived().rows())>> = true;

template <class T, class = void> inline constexpr bool is_tensor = false;
template <class T> inline constexpr bool is_tensor<T, std::void_t<decltype(T::Layout)>> = T::NumIndices > 1;

// Whether the entries may lie in memory as one run of doubles.
template <class T, class = void> inline constexpr bool has_strides = false;
template <class T>
inline constexpr bool
    has_strides<T, std::void_t<decltype(std::declval<const T &>().rowStride()),
                               decltype(static_cast<const double *>(std::declval<const T &>().data()))>> = true;

inline std::size_t offset(std::ptrdiff_t row, std::ptrdiff_t col, std::ptrdiff_t rows, std::ptrdiff_t cols,
                          stageqp_order order) {
    return static_cast<std::size_t>(order == STAGEQP_ROW_MAJOR ? row * cols + col : col * rows + row);
}

template <class T> std::size_t length(const T &values) {
    static_assert(!is_tensor<T>, "a tensor has an order of its own; pass an Eigen::Map of it");
    if constexpr (is_eigen<T>) {
        return static_cast<std::size_t>(values.rows() * values.cols());
    } else {
        return std::size(values);
    }
}

// Copies an array. An Eigen matrix is laid out in `order`; anything else is taken as it lies.
template <class T> void flatten(const T &values, [[maybe_unused]] stageqp_order order, std::vector<double> &out) {
    out.assign(length(values), 0.0);
    if constexpr (is_eigen<T>) {
        const auto rows = values.rows(), cols = values.cols();
#ifdef STAGEQP_HAS_EIGEN
        using Steps = Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>;
        const Steps steps = order == STAGEQP_ROW_MAJOR ? Steps(1, cols) : Steps(rows, 1);
        Eigen::Map<Eigen::MatrixXd, 0, Steps>(out.data(), rows, cols, steps) = values.derived();
#else
        const auto &plain = values.eval();
        for (std::ptrdiff_t col = 0; col < cols; ++col)
            for (std::ptrdiff_t row = 0; row < rows; ++row)
                out[offset(row, col, rows, cols, order)] = plain(row, col);
#endif
    } else {
        out.assign(std::begin(values), std::end(values));
    }
}

// The entries in `order` as one run of doubles: where they lie if they are that already, and otherwise in `copy`.
template <class T> const double *read(const T &values, stageqp_order order, std::vector<double> &copy) {
    if constexpr (is_eigen<T>) {
        if constexpr (has_strides<T>) {
            if ((values.cols() == 1 && values.rowStride() == 1) || (values.rows() == 1 && values.colStride() == 1))
                return values.data();
        }
        flatten(values, order, copy);
        return copy.data();
    } else {
        return std::data(values);
    }
}

// Lets `fill` write a run of doubles in `order`, and if it succeeds they end up in `out`.
template <class T, class Fill>
void write(T &out, [[maybe_unused]] stageqp_order order, [[maybe_unused]] std::vector<double> &copy, Fill fill) {
    if constexpr (is_eigen<T>) {
        using Scalar = typename T::Scalar;
        static_assert(std::is_floating_point_v<Scalar>, "a result needs floating-point entries");
        const auto rows = out.rows(), cols = out.cols();
        if constexpr (has_strides<T>) {
            if ((cols == 1 && out.rowStride() == 1) || (rows == 1 && out.colStride() == 1)) {
                fill(out.data());
                return;
            }
        }
        copy.resize(length(out));
        if (!fill(copy.data()))
            return;
        for (std::ptrdiff_t col = 0; col < cols; ++col)
            for (std::ptrdiff_t row = 0; row < rows; ++row)
                out(row, col) = static_cast<Scalar>(copy[offset(row, col, rows, cols, order)]);
    } else {
        fill(std::data(out));
    }
}

} // namespace stageqp::detail

#endif // STAGEQP_ARRAYS_HPP
