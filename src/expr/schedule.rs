//! Orders a graph's operations so that those of one kind follow each other.
//!
//! In the order in which they were built, the kind changes at almost every operation, and the processor mispredicts the
//! interpreter's jump. So the oldest operation takes along all of its kind that are ready among the next few.

use super::fusion::as_sum;
use super::{Graph, Id, Node};
use crate::kernels::sums::Form;
use std::collections::VecDeque;
use std::mem::{Discriminant, discriminant};

/// How far ahead an operation is looked for. Further gives longer batches, and more values that wait in the cache.
const WINDOW: usize = 128;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Sum(Form),
    Other(Discriminant<Node>),
}

pub struct Operation {
    pub id: Id,
    pub kind: Kind,
    pub operands: Vec<Id>,
}

/// What `outputs` need, operands first, without the products and partial sums that a sum has taken in.
fn operations(graph: &Graph, outputs: &[Id], mut order: Vec<Id>) -> Vec<Operation> {
    let mut uses = vec![0u32; graph.len()];
    order.retain(|&id| graph.beneath(id) == id);
    let operands = order.iter().flat_map(|&id| graph.node_without_junctions(id).operands());
    operands.chain(outputs.iter().copied()).for_each(|id| uses[id as usize] += 1);
    let (mut is_needed, mut found) = (vec![false; graph.len()], Vec::new());
    outputs.iter().for_each(|&id| is_needed[id as usize] = true);
    for id in order.into_iter().rev() {
        if is_needed[id as usize] {
            let node = graph.node_without_junctions(id);
            let (kind, operands) = match as_sum(graph, &uses, id) {
                Some((form, operands)) => (Kind::Sum(form), operands),
                None => (Kind::Other(discriminant(&node)), node.operands().collect()),
            };
            operands.iter().for_each(|&operand| is_needed[operand as usize] = true);
            found.push(Operation { id, kind, operands });
        }
    }
    found.reverse();
    found
}

/// No output may be a junction. `needed` are the nodes that they reach.
pub fn schedule(graph: &Graph, outputs: &[Id], needed: Vec<Id>) -> Vec<Operation> {
    let mut unseen = operations(graph, outputs, needed).into_iter();
    let (mut ordered, mut is_done) = (Vec::with_capacity(unseen.len()), vec![false; graph.len()]);
    let mut waiting = VecDeque::with_capacity(WINDOW);
    loop {
        waiting.extend(unseen.by_ref().take(WINDOW - waiting.len()));
        let Some(kind) = waiting.front().map(|oldest| oldest.kind) else { return ordered };
        for _ in 0..waiting.len() {
            let operation = waiting.pop_front().expect("it is counted");
            if operation.kind == kind && operation.operands.iter().all(|&operand| is_done[operand as usize]) {
                is_done[operation.id as usize] = true;
                ordered.push(operation);
            } else {
                waiting.push_back(operation);
            }
        }
    }
}
