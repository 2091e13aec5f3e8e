//! Sparse first and second derivatives, as new expressions in the same graph.
//!
//! Sparse gradients run forwards and give the Jacobian. Adjoints of the weighted outputs run backwards. The Hessian
//! is then the sum, over the nonlinear nodes, of adjoint × second partial × the operands' gradients, of which only
//! the upper triangle is built.
//!
//! A branch that is not taken may be NaN, and zero times that is NaN too. So derivatives pass a gate as values do, and
//! behind one each product with an adjoint is gated by that adjoint.

use super::gradient::{Gradient, Rows, add_entry, add_scaled, add_terms, split_at_column};
use super::junction::Junctions;
use super::slope::Slope;
use super::{Binary, Graph, Id, Input, Node, Unary};
use crate::error::Result;
use crate::host::memory;
use std::iter::once;

/// The memory to check for: the lists over the nodes.
const BYTES_PER_NODE: usize = 64;

/// A row, a column, and the expression of that entry.
pub type Entry = (u32, u32, Id);

pub struct Derivatives {
    /// Sorted by row.
    pub jacobian: Vec<Entry>,
    /// The upper triangle of the sum of the outputs' Hessians, each times its `Input::Weight`.
    pub hessian: Vec<Entry>,
}

impl Derivatives {
    pub fn entries(&self) -> usize {
        self.jacobian.len() + self.hessian.len()
    }
}

/// The constants that derivatives are made of.
#[derive(Clone, Copy)]
struct Numbers {
    zero: Id,
    one: Id,
    two: Id,
    minus_one: Id,
    minus_two: Id,
    half: Id,
}

impl Numbers {
    fn new(graph: &mut Graph) -> Self {
        let [zero, one, two, minus_one, minus_two, half] =
            [0.0, 1.0, 2.0, -1.0, -2.0, 0.5].map(|value| graph.constant(value));
        Self { zero, one, two, minus_one, minus_two, half }
    }
}

/// With respect to the operands `a` and `b`: `[∂a, ∂b]` and `[∂aa, ∂ab, ∂bb]`.
fn partials(graph: &mut Graph, id: Id, numbers: Numbers) -> ([Id; 2], [Id; 3]) {
    let Numbers { zero, one, minus_one, two, minus_two, half } = numbers;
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
        Node::Binary(Binary::Hypot, a, b) => {
            let reciprocal = inverse(graph, v);
            let r = graph.binary(Binary::Gate, v, reciprocal);
            let (cosine, sine) = (graph.mul(a, r), graph.mul(b, r));
            let second = [[sine, sine, one], [cosine, sine, minus_one], [cosine, cosine, one]];
            return ([cosine, sine], second.map(|[left, right, sign]| product(graph, &[left, r, right, sign])));
        }
        Node::Binary(Binary::Gate, ..) => return ([zero, one], [zero; 3]),
        Node::Binary(Binary::Piece { table, first, terms, derivative }, a, b) => {
            let mut piece = |derivative: u8| {
                if derivative < terms {
                    graph.binary(Binary::Piece { table, first, terms, derivative }, a, b)
                } else {
                    zero
                }
            };
            (piece(derivative + 1), piece(derivative + 2))
        }
        Node::Unary(Unary::Abs, a) => (graph.sign(a), zero),
        Node::Unary(Unary::Floor | Unary::Cell { .. }, _) | Node::Binary(Binary::Less, ..) => (zero, zero),
        Node::Unary(Unary::Junction | Unary::Offset { .. }, _) => (one, zero),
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

/// What one second partial of a node adds to the Hessian: `w·ab'`, and its transpose too if the partial is mixed.
struct Curvature<'a> {
    weight: Slope,
    /// The node's adjoint, if it lies behind a gate.
    gate: Option<Id>,
    gradients: [&'a Gradient; 2],
    is_mixed: bool,
}

impl Curvature<'_> {
    fn add_to(&self, graph: &mut Graph, hessian: &mut Rows) -> Result<()> {
        let Self { weight, gate, gradients: [left, right], is_mixed } = *self;
        let gated = |graph: &mut Graph, factor: Slope| gate.map_or(factor, |open| factor.gated(graph, open));
        for &(i, along_i) in left.iter().filter(|_| !weight.is_zero()) {
            let scaled = weight.times(graph, along_i);
            let scaled = gated(graph, scaled);
            let [before, from_diagonal] = split_at_column(right, i);
            for &(j, along_j) in before.iter().filter(|_| is_mixed) {
                let term = gated(graph, along_j).times(graph, scaled);
                hessian.add(graph, j, i, term)?;
            }
            let is_doubled = is_mixed && from_diagonal.first().is_some_and(|entry| entry.0 == i);
            let (doubled, rest) = from_diagonal.split_at(usize::from(is_doubled));
            let row = hessian.row(graph, i)?;
            for &(_, along_j) in doubled {
                let twice = gated(graph, along_j).times(graph, scaled).times(graph, Slope::TWO);
                add_entry(graph, row, i, twice)?;
            }
            add_terms(graph, row, rest, |graph, along_j| gated(graph, along_j).times(graph, scaled))?;
            graph.check()?;
        }
        Ok(())
    }
}

/// Some expressions, and what each differentiation of them needs to know.
pub struct Function<'a> {
    pub outputs: &'a [Id],
    /// The nodes that they depend on, operands first.
    pub nodes: Vec<Id>,
    /// How often each node of the graph, up to the last output, is an operand of those or an output.
    uses: Vec<u32>,
}

impl<'a> Function<'a> {
    pub fn new(graph: &Graph, outputs: &'a [Id]) -> Result<Self> {
        let nodes = graph.reachable(outputs)?;
        let end = nodes.last().map_or(0, |&last| last as usize + 1);
        memory::ensure((size_of::<u32>() * end) as f64, "differentiating the model")?;
        let mut uses = vec![0; end];
        let operands = nodes.iter().flat_map(|&id| graph.node(id).operands());
        operands.chain(outputs.iter().copied()).for_each(|id| uses[id as usize] += 1);
        Ok(Self { outputs, nodes, uses })
    }
}

/// The derivatives of a function by the inputs that `column_of` gives a column. `admit` may refuse as they grow:
/// they will have at least as many entries as it is told.
pub fn derive(
    graph: &mut Graph,
    function: &Function,
    column_of: &dyn Fn(Input) -> Option<u32>,
    with_hessian: bool,
    admit: &dyn Fn(usize) -> Result<()>,
) -> Result<Derivatives> {
    let (outputs, nodes) = (function.outputs, function.uses.len());
    graph.claim(BYTES_PER_NODE * nodes)?;
    let (mut gradients, mut uses) = (vec![Gradient::new(); nodes], function.uses.clone());
    let (mut varies, mut is_output) = (vec![false; nodes], vec![false; nodes]);
    outputs.iter().for_each(|&output| is_output[output as usize] = true);
    let mut order = function.nodes.clone();
    order.retain(|&id| {
        let node = graph.node(id);
        varies[id as usize] = matches!(node, Node::Input(input) if column_of(input).is_some())
            || (!node.is_flat() && node.operands().any(|a| varies[a as usize]));
        varies[id as usize]
    });

    let (mut adjoint, mut is_behind_gate) = (vec![0; nodes], vec![false; nodes]);
    let (numbers, mut junctions) = (Numbers::new(graph), Junctions::among(graph, &order)?);
    adjoint.fill(numbers.zero);
    if with_hessian {
        for (k, &output) in (0..).zip(outputs) {
            let weight = graph.input(Input::Weight(k));
            adjoint[output as usize] = graph.add(adjoint[output as usize], weight);
        }
        for &id in order.iter().rev() {
            for (operand, partial) in
                graph.node(id).operands().zip(partials(graph, id, numbers).0).filter(|&(a, _)| varies[a as usize])
            {
                let mut term = graph.mul(adjoint[id as usize], partial);
                if let Node::Binary(Binary::Gate, open, _) = graph.node(id) {
                    (term, is_behind_gate[operand as usize]) = (graph.binary(Binary::Gate, open, term), true);
                } else if is_behind_gate[id as usize] {
                    term = if graph.value(partial).is_some_and(f64::is_finite) {
                        term
                    } else {
                        graph.binary(Binary::Gate, adjoint[id as usize], term)
                    };
                    is_behind_gate[operand as usize] = true;
                }
                adjoint[operand as usize] = graph.add(adjoint[operand as usize], term);
                graph.count_steps(1);
            }
            graph.check()?;
        }
    } else if graph.is_counting() {
        // A constant that was counted first and stored later would count as two.
        order.iter().for_each(|&id| _ = partials(graph, id, numbers));
        // With each junction right after its operand, few gradients by the junctions are held at a time.
        let junction_of = |id| graph.find(Node::Unary(Unary::Junction, id));
        let with_junction =
            |&id: &Id| once(id).chain(junction_of(id).filter(|&id| varies.get(id as usize) == Some(&true)));
        order = order.iter().filter(|&&id| graph.beneath(id) == id).flat_map(with_junction).collect();
    }

    let (mut operands, mut sides, mut certain_entries) = (Vec::new(), Vec::new(), 0);
    let (mut local_hessian, mut hessian) = (Rows::default(), Rows::default());
    for &id in &order {
        let (node, (first, second)) = (graph.node(id), partials(graph, id, numbers));
        let mut gradient = Gradient::new();
        if let Node::Input(input) = node
            && let Some(column) = column_of(input)
        {
            add_entry(graph, &mut gradient, column, Slope::ONE)?;
        }
        operands.clear();
        operands.extend(node.operands().map(|a| a as usize));
        for ((left, right), partial) in
            [(0, 0), (0, 1), (1, 1)].into_iter().zip(second).filter(|&((_, right), _)| right < operands.len())
        {
            let weight = graph.mul(adjoint[id as usize], partial);
            let curvature = Curvature {
                weight: Slope::of(graph, weight),
                gate: is_behind_gate[id as usize].then_some(adjoint[id as usize]),
                gradients: [left, right].map(|side| &gradients[operands[side]]),
                is_mixed: left != right,
            };
            curvature.add_to(graph, &mut local_hessian)?;
        }
        // The longer gradient goes first, and is taken over at its last use, so that a long sum stays cheap.
        sides.extend(operands.iter().copied().zip(first));
        sides.sort_by_key(|&(operand, _)| std::cmp::Reverse(gradients[operand].len()));
        for (operand, partial) in sides.drain(..) {
            let partial = Slope::of(graph, partial);
            uses[operand] -= 1;
            if uses[operand] == 0 && partial == Slope::ONE && gradient.is_empty() {
                gradient = std::mem::take(&mut gradients[operand]);
            }
            add_scaled(graph, &mut gradient, partial, &gradients[operand])?;
            if uses[operand] == 0 {
                gradients[operand] = Gradient::new();
            }
        }
        if let Node::Binary(Binary::Gate, open, _) = node {
            gradient.iter_mut().for_each(|entry| entry.1 = entry.1.gated(graph, open));
        }
        if matches!(node, Node::Unary(Unary::Junction, _)) {
            junctions.carry_over(graph, std::mem::take(&mut local_hessian), &mut hessian)?;
            let column = junctions.set(graph, id, &std::mem::take(&mut gradient))?;
            add_entry(graph, &mut gradient, column, Slope::ONE)?;
        }
        if is_output[id as usize] {
            certain_entries += Junctions::certain_entries(&gradient);
            admit(certain_entries)?;
        }
        gradients[id as usize] = gradient;
        graph.check()?;
    }

    junctions.carry_over(graph, local_hessian, &mut hessian)?;
    let mut jacobian = Vec::new();
    for (row, &output) in (0..).zip(outputs) {
        for (column, slope) in junctions.by_variables(graph, &gradients[output as usize])? {
            if !slope.is_zero() {
                graph.reserve_one(&mut jacobian)?;
                jacobian.push((row, column, slope.node(graph)));
            }
        }
    }
    let mut entries = Vec::new();
    for (row, column, slope) in hessian.into_entries().filter(|entry| !entry.2.is_zero()) {
        graph.reserve_one(&mut entries)?;
        entries.push((row, column, slope.node(graph)));
    }
    graph.check()?;
    Ok(Derivatives { jacobian, hessian: entries })
}
