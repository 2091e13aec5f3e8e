//! Sparse first and second derivatives, as new expressions in the same graph.
//!
//! Sparse gradients run forwards and give the Jacobian. Adjoints of the weighted outputs run backwards. The Hessian
//! is then the sum, over the nonlinear nodes, of adjoint × second partial × the operands' gradients, of which only
//! the upper triangle is built.

use super::{Binary, Graph, Id, Input, Node, Unary};
use crate::error::Result;
use std::collections::BTreeMap;

/// A row, a column, and the expression of that entry.
pub type Entry = (u32, u32, Id);

pub struct Derivatives {
    /// Sorted by row.
    pub jacobian: Vec<Entry>,
    /// The upper triangle of the sum of the outputs' Hessians, each times its `Input::Weight`.
    pub hessian: Vec<Entry>,
}

/// By column, ascending.
type Gradient = Vec<(u32, Id)>;

/// With respect to the operands `a` and `b`: `[∂a, ∂b]` and `[∂aa, ∂ab, ∂bb]`.
fn partials(graph: &mut Graph, id: Id) -> ([Id; 2], [Id; 3]) {
    let [zero, one, minus_one, two, minus_two, half] =
        [0.0, 1.0, -1.0, 2.0, -2.0, 0.5].map(|value| graph.constant(value));
    let product =
        |graph: &mut Graph, factors: &[Id]| factors.iter().fold(one, |product, &factor| graph.mul(product, factor));
    let inverse = |graph: &mut Graph, of: Id| graph.binary(Binary::Div, one, of);
    // 1 + sign·of²
    let one_plus_square = |graph: &mut Graph, sign: Id, of: Id| {
        let square = product(graph, &[of, of, sign]);
        graph.add(one, square)
    };
    let v = id;
    let (first, second) = match graph.node(id) {
        Node::Binary(Binary::Add, ..) => return ([one, one], [zero; 3]),
        Node::Binary(Binary::Sub, ..) => return ([one, minus_one], [zero; 3]),
        Node::Binary(Binary::Mul, a, b) => return ([b, a], [zero, one, zero]),
        Node::Binary(Binary::Div, _, b) => {
            let r = inverse(graph, b);
            return (
                [r, product(graph, &[v, r, minus_one])],
                [zero, product(graph, &[r, r, minus_one]), product(graph, &[r, r, v, two])],
            );
        }
        Node::Binary(Binary::Pow, a, b) => {
            let (less_one, less_two, log) =
                (graph.add(b, minus_one), graph.add(b, minus_two), graph.unary(Unary::Log, a));
            let (lower, lowest) = (graph.binary(Binary::Pow, a, less_one), graph.binary(Binary::Pow, a, less_two));
            let b_log = graph.mul(b, log);
            let mixed = graph.add(one, b_log);
            let second =
                [product(graph, &[b, less_one, lowest]), graph.mul(lower, mixed), product(graph, &[v, log, log])];
            return ([graph.mul(b, lower), graph.mul(v, log)], second);
        }
        Node::Binary(Binary::Atan2, a, b) => {
            let (aa, bb) = (graph.mul(a, a), graph.mul(b, b));
            let (sum, difference) = (graph.add(aa, bb), graph.binary(Binary::Sub, aa, bb));
            let q = inverse(graph, sum);
            let twist = product(graph, &[q, q, a, b, two]);
            let second = [graph.mul(twist, minus_one), product(graph, &[q, q, difference]), twist];
            return ([graph.mul(b, q), product(graph, &[a, q, minus_one])], second);
        }
        Node::Unary(Unary::Neg, _) => (minus_one, zero),
        Node::Unary(Unary::Exp, _) => (v, v),
        Node::Unary(Unary::Sqrt, _) => {
            let first = graph.binary(Binary::Div, half, v);
            (first, product(graph, &[first, first, first, minus_two]))
        }
        Node::Unary(Unary::Log, a) => {
            let r = inverse(graph, a);
            (r, product(graph, &[r, r, minus_one]))
        }
        Node::Unary(Unary::Sin, a) => (graph.unary(Unary::Cos, a), graph.mul(v, minus_one)),
        Node::Unary(Unary::Cos, a) => {
            let sine = graph.unary(Unary::Sin, a);
            (graph.mul(sine, minus_one), graph.mul(v, minus_one))
        }
        Node::Unary(Unary::Sinh, a) => (graph.unary(Unary::Cosh, a), v),
        Node::Unary(Unary::Cosh, a) => (graph.unary(Unary::Sinh, a), v),
        Node::Unary(operation @ (Unary::Tan | Unary::Tanh), _) => {
            let sign = if operation == Unary::Tan { one } else { minus_one };
            let first = one_plus_square(graph, sign, v);
            (first, product(graph, &[v, first, two, sign]))
        }
        Node::Unary(operation @ (Unary::Asin | Unary::Acos), a) => {
            let rest = one_plus_square(graph, minus_one, a);
            let root = graph.unary(Unary::Sqrt, rest);
            let first = graph.binary(Binary::Div, if operation == Unary::Asin { one } else { minus_one }, root);
            (first, product(graph, &[first, first, first, a]))
        }
        Node::Unary(Unary::Atan, a) => {
            let sum = one_plus_square(graph, one, a);
            let q = inverse(graph, sum);
            (q, product(graph, &[q, q, a, minus_two]))
        }
        Node::Constant(_) | Node::Input(_) => (zero, zero),
    };
    ([first, zero], [second, zero, zero])
}

/// `sum + factor·other`
fn add_scaled(graph: &mut Graph, sum: &mut Gradient, factor: Id, other: &Gradient) {
    for &(column, derivative) in other {
        let term = graph.mul(factor, derivative);
        match sum.binary_search_by_key(&column, |entry| entry.0) {
            Ok(k) => sum[k].1 = graph.add(sum[k].1, term),
            Err(k) => sum.insert(k, (column, term)),
        }
    }
}

/// Differentiates `outputs` with respect to the inputs that `column_of` gives a column.
pub fn differentiate(
    graph: &mut Graph,
    outputs: &[Id],
    column_of: impl Fn(Input) -> Option<u32>,
    with_hessian: bool,
) -> Result<Derivatives> {
    let (order, nodes) = (graph.reachable(outputs), graph.len());
    let (zero, one, two) = (graph.constant(0.0), graph.constant(1.0), graph.constant(2.0));
    let (mut varies, mut uses) = (vec![false; nodes], vec![0u32; nodes]);
    for &id in &order {
        let node = graph.node(id);
        varies[id as usize] = matches!(node, Node::Input(input) if column_of(input).is_some())
            || node.operands().any(|a| varies[a as usize]);
        node.operands().for_each(|a| uses[a as usize] += 1);
    }
    outputs.iter().for_each(|&output| uses[output as usize] += 1);
    let order: Vec<Id> = order.into_iter().filter(|&id| varies[id as usize]).collect();

    let mut adjoint = vec![zero; nodes];
    if with_hessian {
        for (k, &output) in (0..).zip(outputs) {
            let weight = graph.input(Input::Weight(k));
            adjoint[output as usize] = graph.add(adjoint[output as usize], weight);
        }
        for &id in order.iter().rev() {
            for (operand, partial) in
                graph.node(id).operands().zip(partials(graph, id).0).filter(|&(a, _)| varies[a as usize])
            {
                let term = graph.mul(adjoint[id as usize], partial);
                adjoint[operand as usize] = graph.add(adjoint[operand as usize], term);
            }
        }
    }

    let (mut gradients, mut hessian) = (vec![Gradient::new(); nodes], BTreeMap::new());
    for &id in &order {
        let (node, (first, second)) = (graph.node(id), partials(graph, id));
        let mut gradient = Gradient::new();
        if let Node::Input(input) = node {
            gradient.extend(column_of(input).map(|column| (column, one)));
        }
        let operands: Vec<usize> = node.operands().map(|a| a as usize).collect();
        for ((left, right), partial) in
            [(0, 0), (0, 1), (1, 1)].into_iter().zip(second).filter(|&((_, right), _)| right < operands.len())
        {
            let weight = graph.mul(adjoint[id as usize], partial);
            for &(i, along_i) in gradients[operands[left]].iter().filter(|_| weight != zero) {
                let scaled = graph.mul(weight, along_i);
                for &(j, along_j) in gradients[operands[right]].iter().filter(|&&(j, _)| left != right || i <= j) {
                    let mut term = graph.mul(scaled, along_j);
                    if left != right && i == j {
                        term = graph.mul(term, two);
                    }
                    let entry = hessian.entry((i.min(j), i.max(j))).or_insert(zero);
                    *entry = graph.add(*entry, term);
                }
                graph.check()?;
            }
        }
        // The longer gradient goes first, and is taken over at its last use, so that a long sum stays cheap.
        let mut sides: Vec<(usize, Id)> = operands.into_iter().zip(first).collect();
        sides.sort_by_key(|&(operand, _)| std::cmp::Reverse(gradients[operand].len()));
        for (operand, partial) in sides {
            uses[operand] -= 1;
            if uses[operand] == 0 && partial == one && gradient.is_empty() {
                gradient = std::mem::take(&mut gradients[operand]);
            }
            add_scaled(graph, &mut gradient, partial, &gradients[operand]);
            if uses[operand] == 0 {
                gradients[operand] = Gradient::new();
            }
        }
        gradients[id as usize] = gradient;
        graph.check()?;
    }

    let rows = (0..)
        .zip(outputs)
        .flat_map(|(row, &output)| gradients[output as usize].iter().map(move |&(column, id)| (row, column, id)));
    let is_there = |entry: &Entry| graph.value(entry.2) != Some(0.0);
    let hessian = hessian.into_iter().map(|((i, j), id)| (i, j, id)).filter(is_there).collect();
    Ok(Derivatives { jacobian: rows.filter(is_there).collect(), hessian })
}
