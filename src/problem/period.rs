//! Finds how long a stage is in a problem whose variables and rows come stage by stage.

use super::{Dimensions, Problem, Sparse};

/// The rows by which the columns repeat `period` columns later, if they do. The two ends of the horizon are exempt.
fn row_shift(matrix: &Sparse, period: usize) -> Option<usize> {
    let mut shift = None;
    for col in period..matrix.cols() - 2 * period {
        let (here, there) = (matrix.rows_of(col), matrix.rows_of(col + period));
        let moves = |(from, to): (&u32, &u32)| to > from && *shift.get_or_insert(to - from) == to - from;
        if here.len() != there.len() || !here.iter().zip(there).all(moves) {
            return None;
        }
    }
    Some(shift.unwrap_or(0) as usize)
}

impl Problem {
    /// The variables, equalities and inequalities of one stage. It takes four stages to tell.
    pub fn period(&self) -> Option<Dimensions> {
        (1..=self.size.variables / 4).find_map(|variables| {
            let (equalities, inequalities) = (row_shift(&self.a, variables)?, row_shift(&self.g, variables)?);
            (equalities + inequalities > 0).then_some(Dimensions { variables, equalities, inequalities })
        })
    }
}
