//! Finds the sums of products that a tape evaluates in one instruction, with the running sum in the processor's registers.

use super::{Binary, Graph, Id, Node};

/// A longer sum saves few further stores, and keeps all its factors in the cache until its end.
const MOST_PRODUCTS: usize = 12;
/// For the same reason a sum takes in no partial sum that was built more than this many nodes before it.
const MOST_DELAY: Id = 1000;

/// `±rest + Σ added − Σ subtracted`
#[derive(Default)]
pub struct SumOfProducts {
    /// With whether it is negated.
    pub rest: Option<(Id, bool)>,
    pub added: Vec<[Id; 2]>,
    pub subtracted: Vec<[Id; 2]>,
}

impl SumOfProducts {
    pub fn products(&self) -> usize {
        self.added.len() + self.subtracted.len()
    }

    /// The factors in pairs, and then the rest.
    pub fn operands(&self) -> Vec<Id> {
        self.added.iter().chain(&self.subtracted).flatten().copied().chain(self.rest.map(|rest| rest.0)).collect()
    }

    fn push(&mut self, factors: [Id; 2], is_negated: bool) {
        if is_negated { &mut self.subtracted } else { &mut self.added }.push(factors);
    }
}

/// The node `id` as a sum that takes in products and partial sums which nothing else uses.
pub fn sum_of_products(graph: &Graph, uses: &[u32], id: Id) -> Option<SumOfProducts> {
    let factors = |id: Id| match graph.node_without_junctions(id) {
        Node::Binary(Binary::Mul, a, b) if uses[id as usize] == 1 => Some([a, b]),
        _ => None,
    };
    let (mut sum, mut rest, mut is_negated) = (SumOfProducts::default(), id, false);
    while let Node::Binary(operation @ (Binary::Add | Binary::Sub), a, b) = graph.node_without_junctions(rest)
        && (rest == id || (uses[rest as usize] == 1 && id - rest <= MOST_DELAY && sum.products() < MOST_PRODUCTS))
    {
        let b_is_negated = is_negated ^ (operation == Binary::Sub);
        if let Some(product) = factors(b) {
            sum.push(product, b_is_negated);
            rest = a;
        } else if let Some(product) = factors(a) {
            sum.push(product, is_negated);
            (rest, is_negated) = (b, b_is_negated);
        } else {
            break;
        }
    }
    if rest == id {
        return None;
    }
    match factors(rest) {
        Some(product) => sum.push(product, is_negated),
        None => sum.rest = Some((rest, is_negated)),
    }
    Some(sum)
}
