//! The chain rule across junctions, which saves up to half of the instructions of the derivatives through RK4.
//!
//! An integrator evaluates the same small function many times in a row, at states `s` that soon depend on every
//! variable. It marks these states and their rates as *junctions*. Between two junctions, derivatives are taken by the
//! states, where they are sparse, and only then carried over to the variables (Griewank and Walther 2008, section 10.2):
//!
//! ```text
//! ∇f = Σᵢ ∂f/∂sᵢ ∇sᵢ,        H += Σᵢ ∇sᵢ (Σⱼ ∂²f/∂sᵢ∂sⱼ ∇sⱼ)'
//! ```

use super::gradient::{Gradient, Rows, add_scaled, split_at_column};
use super::slope::Slope;
use super::{Graph, Id};
use crate::error::Result;

/// The junctions' columns follow those of the variables and the parameters.
const FIRST_COLUMN: u32 = 3 << 30;

pub struct Junctions {
    /// Each junction's node, ascending, and its gradient by the variables.
    gradients: Vec<(Id, Gradient)>,
}

impl Junctions {
    /// Those among these ascending nodes. Their columns are in that order, whichever is differentiated first.
    pub fn among(graph: &mut Graph, nodes: &[Id]) -> Result<Self> {
        let mut gradients = Vec::new();
        for &id in nodes {
            if graph.beneath(id) != id {
                graph.reserve_one(&mut gradients)?;
                gradients.push((id, Gradient::new()));
            }
        }
        Ok(Self { gradients })
    }

    /// Takes a junction's gradient by the variables and the earlier junctions, and returns its column.
    pub fn set(&mut self, graph: &mut Graph, id: Id, local: &Gradient) -> Result<u32> {
        let place = self.gradients.partition_point(|junction| junction.0 < id);
        self.gradients[place].1 = self.by_variables(graph, local)?;
        Ok(FIRST_COLUMN + place as u32)
    }

    /// The entries that `by_variables` cannot cancel.
    pub fn certain_entries(local: &Gradient) -> usize {
        split_at_column(local, FIRST_COLUMN)[0].iter().filter(|entry| entry.1.number().is_none()).count()
    }

    pub fn by_variables(&self, graph: &mut Graph, local: &[(u32, Slope)]) -> Result<Gradient> {
        let [direct, indirect] = split_at_column(local, FIRST_COLUMN);
        graph.claim(size_of_val(direct))?;
        let mut gradient = direct.to_vec();
        for &(column, slope) in indirect {
            add_scaled(graph, &mut gradient, slope, &self.gradients[(column - FIRST_COLUMN) as usize].1)?;
        }
        Ok(gradient)
    }

    /// Adds a Hessian by the variables and the junctions to one by the variables.
    pub fn carry_over(&self, graph: &mut Graph, local: Rows, total: &mut Rows) -> Result<()> {
        let mut rows = Rows::default();
        for (i, j, curvature) in local.into_entries() {
            if j < FIRST_COLUMN {
                total.add(graph, i, j, curvature)?;
                continue;
            }
            rows.add(graph, i, j, curvature)?;
            if i != j {
                rows.add(graph, j, i, curvature)?;
            }
        }
        for (column, row) in rows.0 {
            let (left, right) = (self.by_variables(graph, &[(column, Slope::ONE)])?, self.by_variables(graph, &row)?);
            for (i, along_i) in left {
                let row = total.row(graph, i)?;
                add_scaled(graph, row, along_i, split_at_column(&right, i)[1])?;
            }
        }
        Ok(())
    }
}
