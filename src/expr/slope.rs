//! One entry of a gradient or a Hessian: a number, or an expression that is no constant.
//!
//! A linear model's entries are numbers. They are added and multiplied here, outside the graph, where every partial sum
//! would stay as a node: `2n³` of them for a step of `n` coupled states.

use super::{Binary, Graph, Id};

/// A NaN that no arithmetic produces, with room for an `Id` below it.
const EXPRESSION: u64 = u64::MAX << Id::BITS;

/// The number's bits, or `EXPRESSION` with the node. As an enum it is larger, and leaves the registers at every step.
#[derive(Clone, Copy, PartialEq)]
#[repr(Rust, packed(4))]
pub struct Slope(u64);

impl Slope {
    pub const ONE: Self = Self(1f64.to_bits());
    pub const TWO: Self = Self(2f64.to_bits());

    #[inline]
    pub fn of(graph: &Graph, id: Id) -> Self {
        match graph.value(id) {
            Some(value) => Self(if value.is_nan() { f64::NAN } else { value }.to_bits()),
            None => Self::expression(id),
        }
    }

    fn expression(id: Id) -> Self {
        Self(EXPRESSION | u64::from(id))
    }

    pub fn number(self) -> Option<f64> {
        (self.0 < EXPRESSION).then_some(f64::from_bits(self.0))
    }

    pub fn is_zero(self) -> bool {
        self.number() == Some(0.0)
    }

    /// For a result, or for an operation whose other operand is no constant.
    #[inline]
    pub fn node(self, graph: &mut Graph) -> Id {
        self.number().map_or(self.0 as Id, |value| graph.unfolded_constant(value))
    }

    #[inline(always)]
    pub fn plus(self, graph: &mut Graph, other: Self) -> Self {
        self.combined(graph, other, Binary::Add, |a, b| a + b, Graph::add)
    }

    #[inline(always)]
    pub fn times(self, graph: &mut Graph, other: Self) -> Self {
        self.combined(graph, other, Binary::Mul, |a, b| a * b, Graph::mul)
    }

    /// `self + factor·other`, if both are numbers.
    pub fn plus_product(self, factor: f64, other: Self) -> Option<Self> {
        Some(Self((self.number()? + factor * other.number()?).to_bits()))
    }

    /// This where the expression `open` is not zero, and zero elsewhere.
    pub fn gated(self, graph: &mut Graph, open: Id) -> Self {
        let slope = self.node(graph);
        let gated = graph.binary(Binary::Gate, open, slope);
        Self::of(graph, gated)
    }

    #[inline(always)]
    fn combined(
        self,
        graph: &mut Graph,
        other: Self,
        operation: Binary,
        of_numbers: impl Fn(f64, f64) -> f64,
        of_nodes: impl Fn(&mut Graph, Id, Id) -> Id,
    ) -> Self {
        match (self.number(), other.number()) {
            (Some(a), Some(b)) => Self(of_numbers(a, b).to_bits()),
            (None, None) => Self::expression(graph.with_signs_outside(operation, self.0 as Id, other.0 as Id)),
            _ => {
                let (a, b) = (self.node(graph), other.node(graph));
                let result = of_nodes(graph, a, b);
                Self::of(graph, result)
            }
        }
    }
}
