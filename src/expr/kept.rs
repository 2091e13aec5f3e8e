//! Lets the derivatives' tape read the costly functions that the values' tape has already evaluated at the same point.

use super::tape::{Tape, results};
use super::{Binary, Graph, Id, Input, Node, Unary};
use crate::error::Result;
use crate::host::memory;

/// The memory to check for.
const BYTES_PER_NODE: f64 = 24.0;

/// Whether it takes much longer than to store its result and load it again.
fn is_costly(node: Node) -> bool {
    use Unary::*;
    match node {
        Node::Unary(operation, _) => !matches!(operation, Neg | Sqrt | Abs | Floor | Junction),
        Node::Binary(operation, ..) => matches!(operation, Binary::Pow | Binary::Atan2 | Binary::Piece { .. }),
        Node::Constant(_) | Node::Input(_) => false,
    }
}

/// The tape of the values. It has further outputs after them, which become `Input::Kept` in the graph: so do the tapes of
/// any of the derivatives read them, if they are made afterwards.
pub fn tape_that_keeps(graph: &mut Graph, values: &[Id], derivatives: &[Id]) -> Result<Tape> {
    let evaluated = graph.reachable(values)?;
    memory::ensure(BYTES_PER_NODE * graph.len() as f64 + size_of_val(values) as f64, "compiling a term")?;
    let (mut is_at_hand, mut is_needed) = (vec![false; graph.len()], vec![false; graph.len()]);
    for id in evaluated.into_iter().filter(|&id| is_costly(graph.node(id))) {
        results(graph, id).into_iter().flatten().for_each(|result| is_at_hand[result as usize] = true);
    }
    derivatives.iter().for_each(|&id| is_needed[id as usize] = true);
    for id in (0..graph.len()).rev().filter(|&id| !is_at_hand[id]) {
        if is_needed[id] {
            graph.node(id as Id).operands().for_each(|operand| is_needed[operand as usize] = true);
        }
    }
    let kept: Vec<Id> = (0..graph.len()).filter(|&id| is_at_hand[id] && is_needed[id]).map(|id| id as Id).collect();
    let of_values = Tape::new(graph, &[values, &kept].concat())?;
    (0..).zip(kept).for_each(|(index, id)| graph.replace(id, Input::Kept(index)));
    Ok(of_values)
}
