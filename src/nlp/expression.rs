//! Expressions with overloaded operators.

use super::Model;
use crate::expr::{Binary, Id, Unary};
use std::ops::{Add, Div, Mul, Neg, Sub};

/// A scalar expression of a model's variables and parameters.
///
/// # Panics
/// Operators panic if their operands belong to different models.
#[derive(Clone, Copy)]
pub struct Expr<'m> {
    pub(super) model: &'m Model,
    pub(crate) id: Id,
}

macro_rules! functions {
    ($($(#[$doc:meta])* $name:ident $operation:ident),*) => {$(
        $(#[$doc])*
        pub fn $name(self) -> Self {
            self.unary(Unary::$operation)
        }
    )*};
}

impl<'m> Expr<'m> {
    pub(crate) fn unary(self, operation: Unary) -> Self {
        self.model.build(|graph| graph.unary(operation, self.id))
    }

    pub(crate) fn binary(self, operation: Binary, other: Self) -> Self {
        assert!(std::ptr::eq(self.model, other.model), "the operands belong to different models");
        self.model.build(|graph| graph.binary(operation, self.id, other.id))
    }

    functions!(
        /// The square root.
        sqrt Sqrt,
        /// The exponential.
        exp Exp,
        /// The natural logarithm.
        ln Log,
        /// The sine.
        sin Sin,
        /// The cosine.
        cos Cos,
        /// The tangent.
        tan Tan,
        /// The inverse sine.
        asin Asin,
        /// The inverse cosine.
        acos Acos,
        /// The inverse tangent.
        atan Atan,
        /// The hyperbolic sine.
        sinh Sinh,
        /// The hyperbolic cosine.
        cosh Cosh,
        /// The hyperbolic tangent.
        tanh Tanh
    );

    /// `self` to a power that is an expression.
    pub fn pow(self, exponent: Self) -> Self {
        self.binary(Binary::Pow, exponent)
    }

    /// `self` to a constant power.
    pub fn powf(self, exponent: f64) -> Self {
        self.pow(self.model.constant(exponent))
    }

    /// The angle of the point `(x, self)`.
    pub fn atan2(self, x: Self) -> Self {
        self.binary(Binary::Atan2, x)
    }
}

impl Neg for Expr<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.unary(Unary::Neg)
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl $name for Expr<'_> {
            type Output = Self;
            fn $method(self, other: Self) -> Self {
                self.binary(Binary::$name, other)
            }
        }
        impl $name<f64> for Expr<'_> {
            type Output = Self;
            fn $method(self, other: f64) -> Self {
                self.$method(self.model.constant(other))
            }
        }
        impl<'m> $name<Expr<'m>> for f64 {
            type Output = Expr<'m>;
            fn $method(self, other: Expr<'m>) -> Expr<'m> {
                other.model.constant(self).$method(other)
            }
        }
    )*};
}
operators!(Add add, Sub sub, Mul mul, Div div);
