//! What detection finds.

use crate::support::families::{masses, masses_with_globals, scenarios};
use crate::support::{Qp, Rng};
use stageqp::{Backend, Structure};

fn found(qp: &Qp) -> Structure {
    qp.solver("").structure().clone()
}

#[test]
fn stages_are_found_whatever_the_order_of_rows_and_variables() {
    let (nx, nu, horizon) = (16, 7, 30);
    let qp = masses(8, horizon, 1);
    let ordered = found(&qp);
    assert_eq!((ordered.backend, ordered.globals, ordered.chains), (Backend::Multistage, 0, 1));
    assert!(ordered.stage_sizes.iter().filter(|&&size| size as usize == nx + nu).count() >= horizon - 2, "{ordered:?}");

    let (mut shuffled_rows, rows) = (qp.clone(), Rng(2).permutation(qp.b.len()));
    shuffled_rows.a.iter_mut().for_each(|entry| entry.0 = rows[entry.0]);
    assert_eq!(found(&shuffled_rows), ordered);

    let split = |states: usize, inputs: usize| {
        let place = |j: usize| match (j / (nx + nu), j % (nx + nu)) {
            (k, i) if i < nx => states + k * nx + i,
            (k, i) => inputs + k * nu + i - nx,
        };
        (0..qp.c.len()).map(place).collect::<Vec<_>>()
    };
    for place in [split(0, (horizon + 1) * nx), split(horizon * nu, 0), Rng(3).permutation(qp.c.len())] {
        let moved = qp.reordered(&place);
        assert!(found(&moved).flops <= 1.05 * ordered.flops);
        moved.solved("");
    }
}

#[test]
fn scenarios_are_independent_chains_without_an_arrow() {
    let (qp, one_chain) = (scenarios(8, 12, 6), found(&masses(8, 12, 1)));
    let n = qp.c.len();
    for shift in [0, n - 23] {
        let structure = found(&qp.reordered(&(0..n).map(|j| (j + shift) % n).collect::<Vec<_>>()));
        assert_eq!((structure.chains, structure.globals), (6, 23));
        assert!(structure.flops <= 6.3 * one_chain.flops);
    }
}

#[test]
fn globals_are_found_first_or_last() {
    let [last, first] = masses_with_globals(8, 30, 3);
    let (local, last, first) = (last.c.len() - 3, found(&last), found(&first));
    assert_eq!((last.globals, first.globals, first.flops), (3, 3, last.flops));
    assert_eq!((&last.stage_of[local..], &first.stage_of[..3]), (&[-1; 3][..], &[-1; 3][..]));
}

#[test]
fn auto_picks_each_back_end_where_it_belongs() {
    let mut dense = Qp::free(40);
    dense.p = (0..40).flat_map(|j| (0..=j).map(move |i| (i, j, 1.0 + f64::from(i == j)))).collect();
    assert_eq!(dense.solved("").backend, Backend::Dense);

    // One long row would make the condensed matrix dense.
    let mut budget = Qp::free(3000);
    budget.p = (0..3000).map(|j| (j, j, 1.0)).collect();
    budget.equality((0..3000).map(|j| (j, 1.0)), 1.0);
    assert_eq!(budget.solved("").backend, Backend::Sparse);
    assert_eq!(masses(5, 20, 1).solved("").backend, Backend::Multistage);
}
