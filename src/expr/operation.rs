//! The operations, and their values.

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Neg,
    Sqrt,
    Exp,
    Log,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Abs,
    Floor,
    /// The operand itself, marked as a place where the chain rule is applied; see `junction`.
    Junction,
    /// The cell of a table's axis that holds the operand.
    Cell {
        table: u16,
        axis: u8,
    },
    /// The operand less that cell's left knot.
    Offset {
        table: u16,
        axis: u8,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Atan2,
    Hypot,
    /// One where `a < b`, zero where not, and NaN if either is.
    Less,
    /// `b` where `a` is not zero. Elsewhere it is zero, whatever `b` is.
    Gate,
    /// A derivative, at the offset `a`, of the polynomial that begins at coefficient `first` of a table's cell `b`.
    Piece {
        table: u16,
        first: u8,
        terms: u8,
        derivative: u8,
    },
}

impl Unary {
    /// `None` if it needs a table.
    pub fn apply(self, a: f64) -> Option<f64> {
        Some(match self {
            Unary::Neg => -a,
            Unary::Sqrt => a.sqrt(),
            Unary::Exp => a.exp(),
            Unary::Log => a.ln(),
            Unary::Sin => a.sin(),
            Unary::Cos => a.cos(),
            Unary::Tan => a.tan(),
            Unary::Asin => a.asin(),
            Unary::Acos => a.acos(),
            Unary::Atan => a.atan(),
            Unary::Sinh => a.sinh(),
            Unary::Cosh => a.cosh(),
            Unary::Tanh => a.tanh(),
            Unary::Abs => a.abs(),
            Unary::Floor => a.floor(),
            Unary::Junction => a,
            Unary::Cell { .. } | Unary::Offset { .. } => return None,
        })
    }
}

impl Binary {
    /// `None` if it needs a table.
    pub fn apply(self, a: f64, b: f64) -> Option<f64> {
        Some(match self {
            Binary::Add => a + b,
            Binary::Sub => a - b,
            Binary::Mul => a * b,
            Binary::Div => a / b,
            Binary::Pow => a.powf(b),
            Binary::Atan2 => a.atan2(b),
            Binary::Hypot => a.hypot(b),
            Binary::Less => a.partial_cmp(&b).map_or(f64::NAN, |order| f64::from(order.is_lt())),
            Binary::Gate => {
                if a.abs() > 0.0 {
                    b
                } else {
                    a
                }
            }
            Binary::Piece { .. } => return None,
        })
    }
}
