//! What each block's name stands for.

use crate::problem::Side;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Which {
    P,
    A,
    G,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field {
    Lower,
    Upper,
    /// The lower limits and then the upper ones.
    Both,
    /// The penalties of one side, or of both.
    L1(Option<Side>),
    L2(Option<Side>),
}

/// A vector of the result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Output {
    X,
    Y,
    Z,
    ZBox,
    RowViolation,
    BoundViolation,
}

/// Some variables or rows, as seen from a stage.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Variables,
    NextVariables,
    Globals,
    /// The globals, seen from stage 0 alone.
    GlobalsOnce,
    State,
    /// The initial state is given, so it has no bounds.
    LaterState,
    Input,
    ChangeOfInput,
    /// A stage's equalities define its state: `x = x0` at first, and then `x − A·x_before − B·u_before = offset`.
    Equalities,
    FirstEqualities,
    NextEqualities,
    /// The equalities `u − du = u_prev` of stage 0.
    PreviousInput,
    Rows,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Block {
    /// The rows, the columns, and the sign with which the user's values enter.
    Matrix(Which, Part, Part, f64),
    Cost(Part),
    Reference(Part),
    RightSide(Part),
    Limit(Part, Field),
    Output(Output, Part),
}

impl Block {
    #[inline(always)]
    pub fn named(name: &str, is_ocp: bool) -> Option<Self> {
        use Part::*;
        Some(match (name, is_ocp) {
            ("y", _) => Block::Output(Output::Y, Equalities),
            ("z", _) => Block::Output(Output::Z, Rows),

            ("Q", true) => Block::Matrix(Which::P, State, State, 1.0),
            ("R", true) => Block::Matrix(Which::P, Input, Input, 1.0),
            ("S", true) => Block::Matrix(Which::P, Input, State, 1.0),
            ("R_du", true) => Block::Matrix(Which::P, ChangeOfInput, ChangeOfInput, 1.0),
            ("A", true) => Block::Matrix(Which::A, NextEqualities, State, -1.0),
            ("B", true) => Block::Matrix(Which::A, NextEqualities, Input, -1.0),
            ("C", true) => Block::Matrix(Which::G, Rows, State, 1.0),
            ("D", true) => Block::Matrix(Which::G, Rows, Input, 1.0),
            ("offset", true) => Block::RightSide(NextEqualities),
            ("x0", true) => Block::RightSide(FirstEqualities),
            ("u_prev", true) => Block::RightSide(PreviousInput),
            ("q", true) => Block::Cost(State),
            ("r", true) => Block::Cost(Input),
            ("x_ref", true) => Block::Reference(State),
            ("u_ref", true) => Block::Reference(Input),
            ("x", true) => Block::Output(Output::X, State),
            ("u", true) => Block::Output(Output::X, Input),
            ("du", true) => Block::Output(Output::X, ChangeOfInput),
            ("z_x", true) => Block::Output(Output::ZBox, State),
            ("z_u", true) => Block::Output(Output::ZBox, Input),
            ("z_du", true) => Block::Output(Output::ZBox, ChangeOfInput),
            ("x_violation", true) => Block::Output(Output::BoundViolation, State),

            ("Q", false) => Block::Matrix(Which::P, Variables, Variables, 1.0),
            ("S", false) => Block::Matrix(Which::P, NextVariables, Variables, 1.0),
            ("T", false) => Block::Matrix(Which::P, Globals, Variables, 1.0),
            ("Q_g", false) => Block::Matrix(Which::P, GlobalsOnce, GlobalsOnce, 1.0),
            ("A", false) => Block::Matrix(Which::A, Equalities, Variables, 1.0),
            ("B", false) => Block::Matrix(Which::A, Equalities, NextVariables, 1.0),
            ("E", false) => Block::Matrix(Which::A, Equalities, Globals, 1.0),
            ("C", false) => Block::Matrix(Which::G, Rows, Variables, 1.0),
            ("D", false) => Block::Matrix(Which::G, Rows, NextVariables, 1.0),
            ("F", false) => Block::Matrix(Which::G, Rows, Globals, 1.0),
            ("c", false) => Block::Cost(Variables),
            ("c_g", false) => Block::Cost(GlobalsOnce),
            ("b", false) => Block::RightSide(Equalities),
            ("x", false) => Block::Output(Output::X, Variables),
            ("g", false) => Block::Output(Output::X, GlobalsOnce),
            ("z_x", false) => Block::Output(Output::ZBox, Variables),
            ("z_g", false) => Block::Output(Output::ZBox, GlobalsOnce),
            _ => return Self::limit(name, is_ocp),
        })
    }

    #[inline(always)]
    fn limit(name: &str, is_ocp: bool) -> Option<Self> {
        let (part, suffix) = match (name.as_bytes(), is_ocp) {
            ([b'h', b'_', suffix @ ..], _) => (Part::Rows, suffix),
            ([b'x', b'_', suffix @ ..], true) => (Part::LaterState, suffix),
            ([b'u', b'_', suffix @ ..], true) => (Part::Input, suffix),
            ([b'd', b'u', b'_', suffix @ ..], true) => (Part::ChangeOfInput, suffix),
            ([b'x', b'_', suffix @ ..], false) => (Part::Variables, suffix),
            ([b'g', b'_', suffix @ ..], false) => (Part::GlobalsOnce, suffix),
            _ => return None,
        };
        let field = match suffix {
            b"l" => Field::Lower,
            b"u" => Field::Upper,
            b"bounds" => Field::Both,
            b"l1" => Field::L1(None),
            b"l2" => Field::L2(None),
            b"l1_lower" => Field::L1(Some(Side::Lower)),
            b"l1_upper" => Field::L1(Some(Side::Upper)),
            b"l2_lower" => Field::L2(Some(Side::Lower)),
            b"l2_upper" => Field::L2(Some(Side::Upper)),
            b"violation" if part == Part::Rows => return Some(Block::Output(Output::RowViolation, part)),
            b"violation" => return Some(Block::Output(Output::BoundViolation, part)),
            _ => return None,
        };
        Some(Block::Limit(part, field))
    }

    /// Its rows, if it is a matrix.
    pub fn part(self) -> Part {
        match self {
            Block::Matrix(_, part, ..) | Block::Limit(part, _) | Block::Output(_, part) => part,
            Block::Cost(part) | Block::Reference(part) | Block::RightSide(part) => part,
        }
    }

    pub fn needs_changes_of_input(self) -> bool {
        matches!(self.part(), Part::ChangeOfInput | Part::PreviousInput)
    }
}
