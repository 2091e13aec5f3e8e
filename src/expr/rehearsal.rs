//! Refuses derivatives that would pass the limit on nodes, long before they are built.
//!
//! Only differentiating tells how many nodes they take, as equal ones are shared. So a differentiation that proves long
//! is broken off and *rehearsed*: the same code runs on a graph that only counts.
//!
//! With many coupled states, that rehearsal would spend minutes on entries that share their nodes. If it stops finding
//! new ones it is broken off too, for rehearsals on growing sets of columns. Their nodes are among those of the whole
//! but for the grouping of some sums, and a few columns then pass the limit already.

use super::derive::{Derivatives, Function, derive};
use super::{Graph, Id, Input};
use crate::error::Result;

/// The terms added to derivatives after which a differentiation is long. They take some tens of milliseconds.
const PATIENCE: usize = 1 << 18;
/// The columns of the first rehearsal, and how many times more each further one has.
const FEWEST_COLUMNS: usize = 128;
const GROWTH: usize = 4;
/// The memory to check for: the lists over the nodes that find the columns.
const BYTES_PER_NODE: usize = 20;

/// Differentiates `outputs` with respect to the inputs that `column_of` gives a column. `admit` may refuse early:
/// the derivatives will have at least as many entries as it is told.
pub fn differentiate(
    graph: &mut Graph,
    outputs: &[Id],
    column_of: impl Fn(Input) -> Option<u32>,
    with_hessian: bool,
    admit: impl Fn(usize) -> Result<()>,
) -> Result<Derivatives> {
    let function = Function::new(graph, outputs)?;
    let whole = |graph: &mut Graph| derive(graph, &function, &column_of, with_hessian, &admit);
    if function.nodes.len() < PATIENCE
        && let Some(found) = graph.within(PATIENCE, whole)
    {
        return found;
    }
    // Twice, as it begins with what has just been built, and finds nothing new there.
    match graph.within(2 * PATIENCE, |graph| graph.counting(whole)) {
        Some(counted) => admit(counted?.0.entries())?,
        None => rehearse_on_growing_columns(graph, &function, &column_of, with_hessian, &admit)?,
    }
    whole(graph)
}

fn rehearse_on_growing_columns(
    graph: &mut Graph,
    function: &Function,
    column_of: &dyn Fn(Input) -> Option<u32>,
    with_hessian: bool,
    admit: &dyn Fn(usize) -> Result<()>,
) -> Result<()> {
    let columns = columns_by_first_use(graph, function, column_of)?;
    // Returns the new nodes and the entries that it finds for the first columns.
    let rehearse = |graph: &mut Graph, count: usize, with_hessian: bool| {
        graph.claim(size_of::<u32>() * count)?;
        let mut chosen = columns[..count].to_vec();
        chosen.sort_unstable();
        let column_of = |input| column_of(input).filter(|column| chosen.binary_search(column).is_ok());
        let (found, nodes) = graph.counting(|graph| derive(graph, function, &column_of, with_hessian, admit))?;
        admit(found.entries()).map(|()| [nodes, found.entries()])
    };
    if columns.len() > FEWEST_COLUMNS {
        let of_fewest = rehearse(graph, FEWEST_COLUMNS, false)?;
        let mut count = FEWEST_COLUMNS;
        while count < columns.len() {
            // The Jacobian goes one size ahead, if in proportion to its columns it would be refused: a Hessian by the
            // junctions costs as much for few columns as for all.
            let more = (GROWTH * count).min(columns.len());
            let [nodes, entries] = of_fewest.map(|found| found.div_ceil(FEWEST_COLUMNS).saturating_mul(more));
            if graph.check_room_for(nodes).and(admit(entries)).is_err() {
                rehearse(graph, more, false)?;
            }
            if with_hessian {
                rehearse(graph, count, true)?;
            }
            count = more;
        }
    }
    rehearse(graph, columns.len(), with_hessian).map(drop)
}

/// The first of them are the first whose entries stop sharing their nodes.
fn columns_by_first_use(
    graph: &mut Graph,
    function: &Function,
    column_of: impl Fn(Input) -> Option<u32>,
) -> Result<Vec<u32>> {
    graph.claim(BYTES_PER_NODE * graph.len())?;
    let (mut is_used, mut columns) = (vec![false; graph.len()], Vec::new());
    let operands = function.nodes.iter().flat_map(|&id| graph.node(id).operands());
    for id in operands.chain(function.outputs.iter().copied()) {
        if !std::mem::replace(&mut is_used[id as usize], true) {
            columns.extend(graph.node(id).input().and_then(&column_of));
        }
    }
    Ok(columns)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expr::{Binary, Unary};

    type Layer = fn(&mut Graph, &[Id], usize) -> Id;

    fn column_of(input: Input) -> Option<u32> {
        if let Input::Variable(index) = input { Some(index) } else { None }
    }

    fn admit_all(_: usize) -> Result<()> {
        Ok(())
    }

    /// Applies a layer several times over, with junctions between.
    fn layered(width: usize, depth: usize, layer: Layer) -> (Graph, Vec<Id>) {
        let mut graph = Graph::default();
        let mut states: Vec<Id> = (0..width as u32).map(|index| graph.input(Input::Variable(index))).collect();
        for _ in 0..depth {
            let rates: Vec<Id> = (0..width).map(|i| layer(&mut graph, &states, i)).collect();
            states = rates.into_iter().map(|rate| graph.unary(Unary::Junction, rate)).collect();
        }
        (graph, states)
    }

    fn linear(graph: &mut Graph, states: &[Id], i: usize) -> Id {
        let zero = graph.constant(0.0);
        states.iter().enumerate().fold(zero, |sum, (j, &state)| {
            let weight = graph.constant(((i * states.len() + j) as f64).cos());
            let term = graph.mul(weight, state);
            graph.add(sum, term)
        })
    }

    fn nearly_linear(graph: &mut Graph, states: &[Id], i: usize) -> Id {
        let (sum, sine) = (linear(graph, states, i), graph.unary(Unary::Sin, states[i]));
        graph.add(sum, sine)
    }

    /// Most entries of its derivatives are shared.
    fn mean_field(graph: &mut Graph, states: &[Id], i: usize) -> Id {
        let sum = states[1..].iter().fold(states[0], |sum, &state| graph.add(sum, state));
        let count = graph.constant(states.len() as f64);
        let mean = graph.binary(Binary::Div, sum, count);
        let gap = graph.binary(Binary::Sub, mean, states[i]);
        graph.unary(Unary::Cos, gap)
    }

    fn switched(graph: &mut Graph, states: &[Id], i: usize) -> Id {
        let [a, b, c] = [0, 1, 3].map(|ahead| states[(i + ahead) % states.len()]);
        let (open, negative) = (graph.binary(Binary::Less, a, b), graph.unary(Unary::Neg, c));
        let product = graph.mul(a, negative);
        let gated = graph.binary(Binary::Gate, open, product);
        graph.binary(Binary::Sub, gated, b)
    }

    const LONG: [(usize, usize, Layer); 3] = [(60, 3, nearly_linear), (70, 3, mean_field), (40, 20, switched)];

    #[test]
    fn a_census_stays_a_little_under_the_nodes_that_are_built() {
        for ((width, depth, layer), with_hessian) in LONG.into_iter().flat_map(|case| [(case, true), (case, false)]) {
            let (mut graph, outputs) = layered(width, if with_hessian { depth } else { 4 * depth }, layer);
            let function = Function::new(&graph, &outputs).unwrap();
            let (_, new) =
                graph.counting(|graph| derive(graph, &function, &column_of, with_hessian, &admit_all)).unwrap();
            let counted = graph.len() + new;
            derive(&mut graph, &function, &column_of, with_hessian, &admit_all).unwrap();
            assert!((graph.len() * 3 / 4..=graph.len()).contains(&counted), "{counted} of {}", graph.len());
        }
    }

    #[test]
    fn rehearsals_leave_no_trace_in_the_derivatives() {
        for (width, depth, layer) in LONG.into_iter().chain([(300, 10, switched as Layer)]) {
            let [(mut rehearsed, outputs), (mut plain, _)] = [(); 2].map(|()| layered(width, depth, layer));
            let found = differentiate(&mut rehearsed, &outputs, column_of, true, admit_all).unwrap();
            let function = Function::new(&plain, &outputs).unwrap();
            assert!(plain.within(PATIENCE, |graph| derive(graph, &function, &column_of, true, &admit_all)).is_none());
            let expected = derive(&mut plain, &function, &column_of, true, &admit_all).unwrap();
            assert!(found.jacobian == expected.jacobian && found.hessian == expected.hessian);
            assert!((0..plain.len() as Id).all(|id| plain.node(id) == rehearsed.node(id)));
        }
    }

    #[test]
    fn a_linear_model_gains_no_nodes_but_its_jacobian() {
        let (mut graph, outputs) = layered(40, 4, linear);
        let (before, function) = (graph.len(), Function::new(&graph, &outputs).unwrap());
        let found = derive(&mut graph, &function, &column_of, false, &admit_all).unwrap();
        assert_eq!(found.jacobian.len(), 40 * 40);
        assert!(graph.len() <= before + found.jacobian.len() + 10);
    }
}
