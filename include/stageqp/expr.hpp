// Expressions with overloaded operators. Include <stageqp.hpp> rather than this file.
#ifndef STAGEQP_EXPR_HPP
#define STAGEQP_EXPR_HPP

#include "../stageqp.h"

#include <cmath>

namespace stageqp {

// A plain number, or a scalar expression of a Model, which must outlive it. An operation on the expressions of two
// models gives one that no term accepts.
class Expr {
public:
    Expr(double value = 0) : value_(value) {}

    Expr operator-() const { return model_ ? unary(STAGEQP_NEG) : -value_; }
    friend Expr operator+(Expr a, Expr b) { return a.binary(STAGEQP_ADD, b, a.value_ + b.value_); }
    friend Expr operator-(Expr a, Expr b) { return a.binary(STAGEQP_SUB, b, a.value_ - b.value_); }
    friend Expr operator*(Expr a, Expr b) { return a.binary(STAGEQP_MUL, b, a.value_ * b.value_); }
    friend Expr operator/(Expr a, Expr b) { return a.binary(STAGEQP_DIV, b, a.value_ / b.value_); }
    Expr &operator+=(Expr other) { return *this = *this + other; }
    Expr &operator-=(Expr other) { return *this = *this - other; }
    Expr &operator*=(Expr other) { return *this = *this * other; }
    Expr &operator/=(Expr other) { return *this = *this / other; }
    friend Expr pow(Expr a, Expr b) { return a.binary(STAGEQP_POW, b, std::pow(a.value_, b.value_)); }
    friend Expr atan2(Expr y, Expr x) { return y.binary(STAGEQP_ATAN2, x, std::atan2(y.value_, x.value_)); }
    friend Expr sqrt(Expr a) { return a.model_ ? a.unary(STAGEQP_SQRT) : std::sqrt(a.value_); }
    friend Expr exp(Expr a) { return a.model_ ? a.unary(STAGEQP_EXP) : std::exp(a.value_); }
    friend Expr log(Expr a) { return a.model_ ? a.unary(STAGEQP_LOG) : std::log(a.value_); }
    friend Expr sin(Expr a) { return a.model_ ? a.unary(STAGEQP_SIN) : std::sin(a.value_); }
    friend Expr cos(Expr a) { return a.model_ ? a.unary(STAGEQP_COS) : std::cos(a.value_); }
    friend Expr tan(Expr a) { return a.model_ ? a.unary(STAGEQP_TAN) : std::tan(a.value_); }
    friend Expr asin(Expr a) { return a.model_ ? a.unary(STAGEQP_ASIN) : std::asin(a.value_); }
    friend Expr acos(Expr a) { return a.model_ ? a.unary(STAGEQP_ACOS) : std::acos(a.value_); }
    friend Expr atan(Expr a) { return a.model_ ? a.unary(STAGEQP_ATAN) : std::atan(a.value_); }
    friend Expr sinh(Expr a) { return a.model_ ? a.unary(STAGEQP_SINH) : std::sinh(a.value_); }
    friend Expr cosh(Expr a) { return a.model_ ? a.unary(STAGEQP_COSH) : std::cosh(a.value_); }
    friend Expr tanh(Expr a) { return a.model_ ? a.unary(STAGEQP_TANH) : std::tanh(a.value_); }

    // Kinks and jumps; stageqp.h states their derivatives. A comparison is 1 or 0.
    friend Expr abs(Expr a) { return a.model_ ? a.unary(STAGEQP_ABS) : std::abs(a.value_); }
    friend Expr sign(Expr a) { return a.model_ ? a.unary(STAGEQP_SIGN) : (a > 0) - (a < 0); }
    friend Expr hypot(Expr a, Expr b) { return a.binary(STAGEQP_HYPOT, b, std::hypot(a.value_, b.value_)); }
    friend Expr min(Expr a, Expr b) { return select(b < a, b, a); }
    friend Expr max(Expr a, Expr b) { return select(a < b, b, a); }
    friend Expr operator<(Expr a, Expr b) { return a.compare(STAGEQP_LESS, b, a.value_ < b.value_); }
    friend Expr operator<=(Expr a, Expr b) { return a.compare(STAGEQP_LESS_EQUAL, b, a.value_ <= b.value_); }
    friend Expr operator>(Expr a, Expr b) { return b < a; }
    friend Expr operator>=(Expr a, Expr b) { return b <= a; }
    friend Expr equal(Expr a, Expr b) { return a.compare(STAGEQP_EQUAL, b, a.value_ == b.value_); }
    friend Expr select(Expr condition, Expr a, Expr b) {
        stageqp_model *model = condition.model_;
        if (!model)
            return std::isnan(condition.value_) ? condition : condition.value_ != 0 ? a : b;
        return of(model, stageqp_expr_select(model, condition.id_, a.in(model), b.in(model)));
    }

    // Their smooth counterparts, which round the kink off over about this width.
    friend Expr smooth_abs(Expr a, Expr width) { return hypot(a, width); }
    friend Expr smooth_sign(Expr a, Expr width) { return a / smooth_abs(a, width); }
    friend Expr smooth_min(Expr a, Expr b, Expr width) { return 0.5 * (a + b - smooth_abs(a - b, width)); }
    friend Expr smooth_max(Expr a, Expr b, Expr width) { return 0.5 * (a + b + smooth_abs(a - b, width)); }
    friend Expr smooth_less(Expr a, Expr b, Expr width) { return 0.5 + 0.5 * smooth_sign(b - a, width); }

private:
    friend class Model;

    static Expr of(stageqp_model *model, stageqp_expr id) {
        Expr made(1);
        made.model_ = model;
        made.id_ = id;
        return made;
    }
    stageqp_expr in(stageqp_model *model) const {
        return !model_ ? stageqp_expr_constant(model, value_) : model == model_ ? id_ : STAGEQP_NO_EXPR;
    }
    Expr unary(stageqp_op op) const { return of(model_, stageqp_expr_unary(model_, op, id_)); }
    Expr binary(stageqp_op op, Expr other, double if_numbers) const {
        stageqp_model *model = model_ ? model_ : other.model_;
        return model ? of(model, stageqp_expr_binary(model, op, in(model), other.in(model))) : if_numbers;
    }

    Expr compare(stageqp_op op, Expr other, bool if_numbers) const {
        return binary(op, other, std::isunordered(value_, other.value_) ? std::nan("") : if_numbers ? 1.0 : 0.0);
    }

    stageqp_model *model_ = nullptr;
    stageqp_expr id_ = STAGEQP_NO_EXPR;
    double value_;
};

} // namespace stageqp

#endif // STAGEQP_EXPR_HPP
