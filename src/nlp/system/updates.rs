//! Low-rank updates of the block factor, for SQP's rounds that switch few limits.

use super::fronts::Assembler;
use super::series::Matrix;
use crate::blocks::{Change, Cholesky, Layout, LowRank, UpdateLimit};
use crate::kernels::empty_list;
use crate::nlp::Kind;

/// Rounding builds up, so a factor takes this many rank-one terms before it is computed again.
pub const MOST_TERMS: usize = 64;
/// They may cost this share of an interior-point iteration, which is about what a factorisation does.
const COST_SHARE: f64 = 0.9;
/// A larger problem does without, as they need eight more vectors.
const MOST_VARIABLES: usize = 1 << 18;

/// A change of a diagonal entry of `D`, or of an inequality's weight. It has the user's index.
pub type WeightChange = Change;

pub struct Updates {
    low_rank: LowRank,
    /// The user's row at each position among the layout's inequalities.
    rows: Vec<u32>,
    /// With positions in the layout.
    changes: Vec<Change>,
    /// The terms that the factor has taken.
    pub terms: usize,
    most_cycles: f64,
}

impl Updates {
    pub fn new(layout: &Layout, equalities: usize, iteration_cycles: f64) -> Option<Self> {
        (layout.variables.len() <= MOST_VARIABLES).then(|| {
            let mut rows = vec![0; layout.inequalities.len()];
            (equalities as u32..).zip(&layout.inequalities.position).for_each(|(row, &at)| rows[at as usize] = row);
            let (low_rank, changes) = (LowRank::new(layout), empty_list(MOST_TERMS));
            Self { low_rank, rows, changes, terms: 0, most_cycles: iteration_cycles }
        })
    }

    /// Drops what earlier updates have told about their cost.
    pub fn forget(&mut self) {
        self.low_rank.forget();
    }

    /// Returns false if the matrix has to be factored: that looks cheaper, or a term has cancelled too many digits.
    pub fn apply(
        &mut self,
        Matrix { team, functions, order, .. }: Matrix,
        (layout, cholesky): (&Layout, &mut Cholesky<Assembler>),
        changes: &[WeightChange],
    ) -> bool {
        self.terms += changes.len();
        if self.terms > MOST_TERMS {
            return false;
        }
        let place = |j: usize| layout.variables.position[order.variables.position[j] as usize] as usize;
        self.changes.clear();
        self.changes.extend(changes.iter().map(|&change| match change {
            Change::Variable(j, amount) => Change::Variable(place(j), amount),
            Change::Row(i, amount) => {
                Change::Row(layout.inequalities.position[i - functions.equalities] as usize, amount)
            }
        }));
        // With the updates first, every matrix on the way is positive definite.
        self.changes.sort_unstable_by_key(|change| change.amount() < 0.0);
        let copy_row = |position: usize, out: &mut [f64]| {
            let row = self.rows[position] as usize;
            for term in functions.terms.iter().filter(|term| term.kind == Kind::Inequality && term.rows.contains(&row))
            {
                let (k, output) = ((row - term.rows.start) / term.outputs, (row - term.rows.start) % term.outputs);
                let entries = term.jacobian.iter().zip(term.derivatives_at(k, 0));
                for (&(_, column), slope) in entries.filter(|(entry, _)| entry.0 as usize == output) {
                    out[place(term.variable(&functions.map, term.stages.start + k, column))] = slope;
                }
            }
        };
        let most = COST_SHARE * self.most_cycles;
        self.changes.iter().map(|&change| self.low_rank.cycles(layout, change)).sum::<f64>() <= most
            && self
                .low_rank
                .apply(
                    team,
                    layout,
                    &copy_row,
                    cholesky,
                    &self.changes,
                    UpdateLimit { expected: most, most: f64::INFINITY },
                )
                .done
    }
}
