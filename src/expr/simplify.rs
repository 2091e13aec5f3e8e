//! Builds operations in a graph: constants fold, identities drop out, and signs move outwards.

use super::{Binary, Graph, Id, Node, Unary};

/// Whole powers up to this one become products.
const LARGEST_EXPANDED_POWER: f64 = 16.0;

impl Graph {
    fn negated(&self, id: Id) -> Option<Id> {
        if let Node::Unary(Unary::Neg, inner) = self.node(id) { Some(inner) } else { None }
    }

    pub fn unary(&mut self, operation: Unary, a: Id) -> Id {
        match self.value(a).and_then(|value| operation.apply(value)) {
            Some(value) => self.constant(value),
            _ if operation == Unary::Neg => self.negated(a).unwrap_or_else(|| self.negative(a)),
            _ if operation == Unary::Junction && (self.beneath(a) != a || matches!(self.node(a), Node::Input(_))) => a,
            _ => self.intern(Node::Unary(operation, a)),
        }
    }

    /// Of what is neither a constant nor a negative itself.
    #[inline(always)]
    fn negative(&mut self, a: Id) -> Id {
        self.intern(Node::Unary(Unary::Neg, a))
    }

    pub fn binary(&mut self, operation: Binary, a: Id, b: Id) -> Id {
        self.simplified(operation, a, b)
    }

    pub fn add(&mut self, a: Id, b: Id) -> Id {
        self.simplified(Binary::Add, a, b)
    }

    pub fn mul(&mut self, a: Id, b: Id) -> Id {
        self.simplified(Binary::Mul, a, b)
    }

    /// Inlined, so that the sums and products of derivatives skip the rules of other operations.
    #[inline(always)]
    fn simplified(&mut self, operation: Binary, a: Id, b: Id) -> Id {
        use Binary::*;
        if let Some(value) = self.value(a).zip(self.value(b)).and_then(|(a, b)| operation.apply(a, b)) {
            return self.constant(value);
        }
        match (operation, self.value(a), self.value(b)) {
            (Gate, Some(open), _) => {
                if open.abs() > 0.0 {
                    b
                } else {
                    a
                }
            }
            (Gate, _, Some(0.0)) => b,
            (Add, Some(0.0), _) | (Mul, Some(1.0), _) | (Mul, _, Some(0.0)) => b,
            (Add | Sub, _, Some(0.0)) | (Mul | Div | Pow, _, Some(1.0)) | (Mul, Some(0.0), _) => a,
            (Sub, Some(0.0), _) | (Mul, Some(-1.0), _) => self.unary(Unary::Neg, b),
            (Mul, _, Some(-1.0)) => self.unary(Unary::Neg, a),
            (Pow, _, Some(0.5)) => self.unary(Unary::Sqrt, a),
            (Pow, _, Some(power)) if power.fract() == 0.0 && power.abs() <= LARGEST_EXPANDED_POWER => {
                self.whole_power(a, power as i32)
            }
            _ => self.with_signs_outside(operation, a, b),
        }
    }

    /// Signs move out of products and into sums, where they cost nothing. No other rule applies to operands that are
    /// no constants.
    #[inline(always)]
    pub(super) fn with_signs_outside(&mut self, operation: Binary, a: Id, b: Id) -> Id {
        use Binary::*;
        let (is_negative, operation, a, b) = match (operation, self.negated(a), self.negated(b)) {
            (Add, Some(a), Some(b)) => (true, Add, a, b),
            (Sub, Some(a), None) => (true, Add, a, b),
            (Sub, Some(a), Some(b)) => (false, Sub, b, a),
            (Add, _, Some(b)) => (false, Sub, a, b),
            (Add, Some(a), _) => (false, Sub, b, a),
            (Sub, _, Some(b)) => (false, Add, a, b),
            (Mul | Div, inner_a, inner_b) => {
                (inner_a.is_some() != inner_b.is_some(), operation, inner_a.unwrap_or(a), inner_b.unwrap_or(b))
            }
            _ => (false, operation, a, b),
        };
        let (a, b) = if matches!(operation, Add | Mul) { (a.min(b), a.max(b)) } else { (a, b) };
        let magnitude = self.intern(Node::Binary(operation, a, b));
        if is_negative { self.negative(magnitude) } else { magnitude }
    }

    fn whole_power(&mut self, base: Id, power: i32) -> Id {
        let one = self.constant(1.0);
        let (mut product, mut square) = (one, base);
        for bit in 0..u32::BITS - power.unsigned_abs().leading_zeros() {
            square = if bit > 0 { self.mul(square, square) } else { square };
            product = if power.unsigned_abs() >> bit & 1 == 1 { self.mul(product, square) } else { product };
        }
        if power < 0 { self.binary(Binary::Div, one, product) } else { product }
    }

    pub fn sign(&mut self, a: Id) -> Id {
        let zero = self.constant(0.0);
        let (above, below) = (self.binary(Binary::Less, zero, a), self.binary(Binary::Less, a, zero));
        self.binary(Binary::Sub, above, below)
    }
}
