// qpOASES's numbers, enumerations and macros.
#ifndef STAGEQP_QPOASES_TYPES_HPP
#define STAGEQP_QPOASES_TYPES_HPP

// Programs rely on qpOASES to include these.
#include <math.h>
#include <stdio.h>
#include <string.h>

#ifdef __USE_SINGLE_PRECISION__
#error "StageQP as qpOASES does not offer __USE_SINGLE_PRECISION__"
#endif

#define BEGIN_NAMESPACE_QPOASES namespace qpOASES {
#define END_NAMESPACE_QPOASES }
#define USING_NAMESPACE_QPOASES using namespace qpOASES;
#define REFER_NAMESPACE_QPOASES qpOASES::

// A real qpOASES may be in the same process, so no symbol may be named as one of its own. An inline namespace would
// break programs that declare the classes ahead. So each function outside qpOASES::stageqp_layer has a tag in its
// symbol, and no class has a virtual table.
#ifdef __GNUC__
#define STAGEQP_TAGGED __attribute__((abi_tag("stageqp")))
#else
#define STAGEQP_TAGGED
#endif

// The members that the compiler would otherwise write, without the tag.
#define STAGEQP_TAGGED_DEFAULTS(Class)                                                                                 \
    STAGEQP_TAGGED Class() = default;                                                                                  \
    STAGEQP_TAGGED Class(const Class &) = default;                                                                     \
    STAGEQP_TAGGED Class(Class &&) = default;                                                                          \
    STAGEQP_TAGGED Class &operator=(const Class &) = default;                                                          \
    STAGEQP_TAGGED Class &operator=(Class &&) = default;                                                               \
    STAGEQP_TAGGED ~Class() = default

namespace qpOASES {

typedef double real_t;
#ifdef __USE_LONG_INTEGERS__
typedef long int_t;
typedef unsigned long uint_t;
#else
typedef int int_t;
typedef unsigned int uint_t;
#endif
typedef int_t sparse_int_t;

const real_t EPS = 2.221e-16;
const real_t ZERO = 1e-25;
const real_t INFTY = 1e20;
const uint_t MAX_STRING_LENGTH = 160;

enum BooleanType { BT_FALSE, BT_TRUE };

enum PrintLevel { PL_DEBUG_ITER = -2, PL_TABULAR, PL_NONE, PL_LOW, PL_MEDIUM, PL_HIGH };

enum VisibilityStatus { VS_HIDDEN, VS_VISIBLE };

enum QProblemStatus {
    QPS_NOTINITIALISED,
    QPS_PREPARINGAUXILIARYQP,
    QPS_AUXILIARYQPSOLVED,
    QPS_PERFORMINGHOMOTOPY,
    QPS_HOMOTOPYQPSOLVED,
    QPS_SOLVED
};

enum HessianType { HST_ZERO, HST_IDENTITY, HST_POSDEF, HST_POSDEF_NULLSPACE, HST_SEMIDEF, HST_INDEF, HST_UNKNOWN };

enum SubjectToType { ST_UNBOUNDED, ST_BOUNDED, ST_EQUALITY, ST_DISABLED, ST_UNKNOWN };

enum SubjectToStatus { ST_LOWER = -1, ST_INACTIVE, ST_UPPER, ST_INFEASIBLE_LOWER, ST_INFEASIBLE_UPPER, ST_UNDEFINED };

} // namespace qpOASES

#endif
