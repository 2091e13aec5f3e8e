//! Finds the sums of products that a tape evaluates in one instruction, with the running sum in the processor's registers.

use super::{Binary, Graph, Id, Node, Unary};
use crate::kernels::sums::Form;

/// A longer sum saves few further stores, and keeps all its factors in the cache until its end.
const MOST_PRODUCTS: usize = 12;
/// For the same reason a sum takes in no partial sum that was built more than this many nodes before it.
const MOST_DELAY: Id = 1000;

/// The form and the operands of the node `id`, if it is a sum, a product or a negation. It takes in the products and
/// partial sums that nothing else uses, and only the innermost two other terms: a difference of large numbers stays exact.
pub fn as_sum(graph: &Graph, uses: &[u32], id: Id) -> Option<(Form, Vec<Id>)> {
    let is_own = |part: Id| part == id || uses[part as usize] == 1;
    let factors = |part: Id| match graph.node_without_junctions(part) {
        Node::Binary(Binary::Mul, a, b) if is_own(part) => Some([a, b]),
        _ => None,
    };
    // Those that are added, and those that are subtracted.
    let (mut terms, mut products): ([Vec<Id>; 2], [Vec<[Id; 2]>; 2]) = Default::default();
    let (mut rest, mut is_negated) = (id, false);
    loop {
        if let Some(product) = factors(rest) {
            products[usize::from(is_negated)].push(product);
            break;
        }
        let is_open = is_own(rest) && id - rest <= MOST_DELAY && products[0].len() + products[1].len() < MOST_PRODUCTS;
        match graph.node_without_junctions(rest) {
            Node::Unary(Unary::Neg, a) if is_open => (rest, is_negated) = (a, !is_negated),
            Node::Binary(operation @ (Binary::Add | Binary::Sub), a, b) if is_open => {
                let b_is_negated = is_negated ^ (operation == Binary::Sub);
                if let Some(product) = factors(b) {
                    products[usize::from(b_is_negated)].push(product);
                    rest = a;
                } else if let Some(product) = factors(a) {
                    products[usize::from(is_negated)].push(product);
                    (rest, is_negated) = (b, b_is_negated);
                } else {
                    terms[usize::from(is_negated)].push(a);
                    terms[usize::from(b_is_negated)].push(b);
                    break;
                }
            }
            _ if rest == id => return None,
            _ => {
                terms[usize::from(is_negated)].push(rest);
                break;
            }
        }
    }
    let form = Form::new(terms.each_ref().map(|of| of.len() as u8), products.each_ref().map(|of| of.len() as u8));
    Some((form, terms.into_iter().flatten().chain(products.into_iter().flatten().flatten()).collect()))
}
