//! Where each named block of each stage lies in the problem.

use crate::error::{Result, refuse};
use crate::problem::{Dimensions, MAX_DIMENSION, Order};
use std::ops::Range;

/// The size of a plain optimal-control problem.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OcpSize {
    /// The number of steps `N`; the stages are `0..=N`, and the last has no input.
    pub horizon: usize,
    /// The length of each state.
    pub states: usize,
    /// The length of each input.
    pub inputs: usize,
    /// Rows of `h_l ≤ Cx + Du ≤ h_u` at each stage before the last.
    pub constraints: usize,
    /// Rows of `h_l ≤ Cx ≤ h_u` at the last stage.
    pub terminal_constraints: usize,
}

/// The stages that a call applies to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum At {
    /// One stage, from 0.
    Stage(usize),
    /// Every stage that has the block, except for the terminal constraints of an optimal-control problem.
    All,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Which {
    P,
    A,
    G,
}

/// A dense block of one of the problem's matrices.
#[derive(Clone, Debug, PartialEq)]
pub struct Patch {
    pub matrix: Which,
    pub rows: Range<usize>,
    pub cols: Range<usize>,
    /// The user's block is the transpose, since only the upper triangle of `P` is stored.
    pub transposed: bool,
    pub sign: f64,
}

impl Patch {
    pub fn is_symmetric(&self) -> bool {
        self.matrix == Which::P && self.rows == self.cols
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field {
    Lower,
    Upper,
    /// The lower limits and then the upper ones.
    Both,
    L1,
    L2,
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

#[derive(Clone, Debug, PartialEq)]
pub enum Target {
    Matrix(Patch),
    Cost(Range<usize>),
    Reference(Range<usize>),
    RightSide(Range<usize>),
    Limit { of_rows: bool, field: Field, range: Range<usize> },
    Output(Output, Range<usize>),
}

impl Target {
    /// Rows and columns as the user gives them.
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Target::Matrix(patch) if patch.transposed => (patch.cols.len(), patch.rows.len()),
            Target::Matrix(patch) => (patch.rows.len(), patch.cols.len()),
            Target::Limit { field: Field::Both, range, .. } => (2 * range.len(), 1),
            Target::Cost(range) | Target::Reference(range) | Target::RightSide(range) => (range.len(), 1),
            Target::Limit { range, .. } | Target::Output(_, range) => (range.len(), 1),
        }
    }
}

#[derive(Clone, Debug)]
pub struct StageMap {
    pub ocp: Option<OcpSize>,
    pub order: Order,
    /// The first variable, equality and inequality of each stage, and the ends. The globals follow the stages.
    starts: Vec<[usize; 3]>,
    globals: usize,
}

fn limit(name: &str, prefix: &str, of_rows: bool, range: &Range<usize>) -> Option<Target> {
    let range = range.clone();
    let field = match name.strip_prefix(prefix)? {
        "_l" => Field::Lower,
        "_u" => Field::Upper,
        "_bounds" => Field::Both,
        "_l1" => Field::L1,
        "_l2" => Field::L2,
        "_violation" => {
            return Some(Target::Output(if of_rows { Output::RowViolation } else { Output::BoundViolation }, range));
        }
        _ => return None,
    };
    Some(Target::Limit { of_rows, field, range })
}

fn patch(matrix: Which, rows: &Range<usize>, cols: &Range<usize>, sign: f64) -> Target {
    let transposed = matrix == Which::P && rows.start > cols.start;
    let (rows, cols) = if transposed { (cols.clone(), rows.clone()) } else { (rows.clone(), cols.clone()) };
    Target::Matrix(Patch { matrix, rows, cols, transposed, sign })
}

impl StageMap {
    pub fn new(
        sizes: impl ExactSizeIterator<Item = Dimensions>,
        globals: usize,
        ocp: Option<OcpSize>,
        order: Order,
    ) -> Result<Self> {
        if !(1..=MAX_DIMENSION).contains(&sizes.len()) {
            refuse!(Dimension, "there are {} stages, but there must be from 1 to {MAX_DIMENSION}", sizes.len());
        }
        crate::memory::ensure(24.0 * sizes.len() as f64, "listing the stages")?;
        let mut starts = vec![[0usize; 3]];
        starts.reserve_exact(sizes.len());
        for (stage, size) in sizes.enumerate() {
            let sizes = [size.variables, size.equalities, size.inequalities];
            starts.push(std::array::from_fn(|k| starts[stage][k].saturating_add(sizes[k])));
        }
        let map = Self { ocp, order, starts, globals };
        map.size().check().map(|()| map)
    }

    pub fn stages(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn size(&self) -> Dimensions {
        let [variables, equalities, inequalities] = self.starts[self.stages()];
        Dimensions { variables: variables.saturating_add(self.globals), equalities, inequalities }
    }

    /// A stage's variables, equalities and inequalities; empty past the last.
    pub fn ranges(&self, stage: usize) -> [Range<usize>; 3] {
        let (from, to) = (self.starts[stage.min(self.stages())], self.starts[(stage + 1).min(self.stages())]);
        std::array::from_fn(|k| from[k]..to[k])
    }

    /// `None` for an unknown name. A block that the stage does not have is empty.
    fn locate(&self, name: &str, stage: usize) -> Option<Target> {
        let ([own, equalities, rows], [next, next_equalities, _]) = (self.ranges(stage), self.ranges(stage + 1));
        match name {
            "y" => return Some(Target::Output(Output::Y, equalities)),
            "z" => return Some(Target::Output(Output::Z, rows)),
            _ if name.starts_with("h_") => return limit(name, "h", true, &rows),
            _ => {}
        }
        let Some(OcpSize { states, .. }) = self.ocp else {
            let first_global = self.starts[self.stages()][0];
            let globals = first_global..first_global + self.globals;
            // Blocks of the globals alone belong to stage 0.
            let once = if stage == 0 { globals.clone() } else { 0..0 };
            return Some(match name {
                "Q" => patch(Which::P, &own, &own, 1.0),
                "S" => patch(Which::P, &next, &own, 1.0),
                "T" => patch(Which::P, &globals, &own, 1.0),
                "Q_g" => patch(Which::P, &once, &once, 1.0),
                "A" => patch(Which::A, &equalities, &own, 1.0),
                "B" => patch(Which::A, &equalities, &next, 1.0),
                "E" => patch(Which::A, &equalities, &globals, 1.0),
                "C" => patch(Which::G, &rows, &own, 1.0),
                "D" => patch(Which::G, &rows, &next, 1.0),
                "F" => patch(Which::G, &rows, &globals, 1.0),
                "c" => Target::Cost(own),
                "c_g" => Target::Cost(once),
                "b" => Target::RightSide(equalities),
                "x" => Target::Output(Output::X, own),
                "g" => Target::Output(Output::X, once),
                "z_x" => Target::Output(Output::ZBox, own),
                "z_g" => Target::Output(Output::ZBox, once),
                _ => limit(name, "x", false, &own).or(limit(name, "g", false, &once))?,
            });
        };
        // A stage's equalities define its state: x = x0 at first, and then x − A·x_before − B·u_before = offset.
        let (x, u) = (own.start..own.start + states, own.start + states..own.end);
        Some(match name {
            "Q" => patch(Which::P, &x, &x, 1.0),
            "R" => patch(Which::P, &u, &u, 1.0),
            "S" => patch(Which::P, &u, &x, 1.0),
            "A" => patch(Which::A, &next_equalities, &x, -1.0),
            "B" => patch(Which::A, &next_equalities, &u, -1.0),
            "C" => patch(Which::G, &rows, &x, 1.0),
            "D" => patch(Which::G, &rows, &u, 1.0),
            "offset" => Target::RightSide(next_equalities),
            "x0" => Target::RightSide(if stage == 0 { equalities } else { 0..0 }),
            "q" => Target::Cost(x),
            "r" => Target::Cost(u),
            "x_ref" => Target::Reference(x),
            "u_ref" => Target::Reference(u),
            "x" => Target::Output(Output::X, x),
            "u" => Target::Output(Output::X, u),
            "z_x" => Target::Output(Output::ZBox, x),
            "z_u" => Target::Output(Output::ZBox, u),
            // The initial state is given, so it has no bounds.
            _ => limit(name, "u", false, &u).or(limit(
                name,
                "x",
                false,
                &if stage == 0 && name != "x_violation" { 0..0 } else { x },
            ))?,
        })
    }

    /// The stages that `at` covers and that have the block, with its place there.
    pub fn targets<'a>(&'a self, name: &'a str, at: At) -> Result<impl Iterator<Item = (usize, Target)> + Clone + 'a> {
        let Some(first) = self.locate(name, 0) else {
            let form = if self.ocp.is_some() { "optimal-control" } else { "general stage-wise" };
            refuse!(InvalidValue, "the {form} form has no block {name:?}");
        };
        let of_rows =
            matches!(first, Target::Limit { of_rows: true, .. } | Target::Matrix(Patch { matrix: Which::G, .. }));
        let stages = match at {
            At::All => 0..self.stages() - usize::from(self.ocp.is_some() && of_rows),
            At::Stage(stage) if stage < self.stages() => stage..stage + 1,
            At::Stage(stage) => {
                refuse!(InvalidIndex, "stage {stage}, block {name}: the last stage is {}", self.stages() - 1)
            }
        };
        let located = stages.filter_map(move |stage| Some((stage, self.locate(name, stage)?)));
        Ok(located.filter(|(_, target)| target.shape().0 * target.shape().1 > 0))
    }

    /// The first stage that `at` covers with the block's place there, if all such stages agree on its shape.
    pub fn first_target(&self, name: &str, at: At) -> Result<(usize, Target)> {
        let mut targets = self.targets(name, at)?;
        let Some((first, target)) = targets.next() else {
            match at {
                At::Stage(stage) => refuse!(InvalidIndex, "stage {stage} has no block {name}"),
                At::All => refuse!(InvalidIndex, "no stage has a block {name}"),
            }
        };
        if let Some((stage, other)) = targets.find(|(_, other)| other.shape() != target.shape()) {
            let (own, wanted) = (other.shape(), target.shape());
            refuse!(
                Dimension,
                "stage {stage}, block {name}: it is {} x {}, but {} x {} at stage {first}; set such stages one by one",
                own.0,
                own.1,
                wanted.0,
                wanted.1
            );
        }
        Ok((first, target))
    }
}
