// StageQP for C++17: a header-only wrapper of stageqp.h. SPDX-License-Identifier: MIT OR Apache-2.0
//
// Arrays may be std::vector, std::array, C arrays or braced lists of double. Eigen's dense and sparse matrices are
// taken too, with any storage order and stride, when Eigen is on the include path and STAGEQP_NO_EIGEN is not defined.
//
// A refused call throws stageqp::Error. With exceptions off it is remembered instead: error() gives its code, and
// solve() returns STAGEQP_UNSOLVED until clear_error(), so that stale data is never solved unnoticed.
#ifndef STAGEQP_HPP
#define STAGEQP_HPP

#include "stageqp/control.hpp"
#include "stageqp/nlp.hpp"
#include "stageqp/qp.hpp"

#endif // STAGEQP_HPP
