//! Every plan against the serial one, including plans that the solver would find too small to be worth threads.

use super::*;
use crate::kernels::{Isa, Team};
use crate::problem::{Problem, Sparse};

/// Chains of stages of uneven size, joined by dense rows, under some global variables.
fn chains(count: usize, stages: usize, globals: usize, cyclic: bool) -> Problem {
    let sizes: Vec<usize> = (0..stages).map(|stage| 9 + (stage * 7) % 11).collect();
    let per_chain: usize = sizes.iter().sum();
    let (n, mut entries, mut row) = (count * per_chain + globals, Vec::new(), 0);
    for chain in 0..count {
        let start = |stage: usize| chain * per_chain + sizes[..stage].iter().sum::<usize>();
        for stage in 0..stages - usize::from(!cyclic && stages > 1) {
            let next = start((stage + 1) % stages);
            let shared = if count == 1 || stage == 0 { n - globals..n } else { 0..0 };
            for i in 0..6 {
                let cols = (start(stage)..start(stage) + sizes[stage]).chain([next + i]).chain(shared.clone());
                entries.extend(cols.map(|col| (row, col, ((row * 31 + col * 17) as f64).sin())));
                row += 1;
            }
        }
    }
    let rows = Sparse::from_entries(row, n, &entries);
    let diagonal: Vec<_> = (0..n).map(|i| (i, i, 1.0)).collect();
    Problem::from_matrices(Sparse::from_entries(n, n, &diagonal), rows.clone(), rows)
}

fn serial_tree(graph: &Graph) -> Tree {
    let found = detect(graph, Isa::best().width(), None);
    Tree::new(graph, found.block_of, found.blocks)
}

/// Solves `(P + I + A'A + G'G)x = rhs` by a plan.
fn solve(problem: &Problem, graph: &Graph, plan: &Plan, base: Base, rhs: &[f64]) -> Vec<f64> {
    let team = Team::new(Isa::best(), plan.threads()).unwrap();
    let layout = Layout::new(graph, plan, problem.size, team.isa.width());
    let (mut matrices, mut cholesky) = (Matrices::new(problem, &layout), Cholesky::new(team.isa, &layout, base));
    matrices.p.load(&problem.p);
    matrices.a.load(&problem.a);
    matrices.g.load(&problem.g);
    let [diagonal, of_a, of_g] = layout.spaces().map(|space| crate::kernels::Buffer::filled(space.len(), 1.0));
    let _shift = team.wake();
    cholesky.set_base(&team, &layout, &matrices, Some(&of_a));
    let mut x = layout.variables.zeros();
    layout.variables.scatter(rhs, &mut x);
    let mut again = x.clone();
    let weights = Weights { diagonal: &diagonal, equalities: Some(&of_a), rows: Some(&of_g) };
    assert!(cholesky.factor_and_solve(&team, &layout, &matrices, weights, &mut x));
    cholesky.solve(&team, &layout, &mut again);
    assert_eq!(*x, *again);
    let mut solution = rhs.to_vec();
    layout.variables.gather(&x, &mut solution);
    solution
}

#[test]
fn every_plan_solves_the_same_system() {
    let shapes = [
        (1, 1, 0, false),
        (1, 2, 0, false),
        (1, 5, 3, false),
        (1, 40, 0, false),
        (1, 37, 5, false),
        (1, 30, 0, true),
        (7, 6, 4, false),
        (3, 9, 0, false),
    ];
    for (count, stages, globals, cyclic) in shapes {
        let problem = chains(count, stages, globals, cyclic);
        let graph = Graph::new(&problem);
        let wanted: Vec<f64> = (0..problem.size.variables).map(|i| (i as f64).cos()).collect();
        let (mut rows, mut rhs) = (vec![0.0; problem.a.rows], wanted.iter().map(|x| 2.0 * x).collect::<Vec<_>>());
        problem.a.entries().for_each(|(row, col, value)| rows[row] += value * wanted[col]);
        problem.a.entries().for_each(|(row, col, value)| rhs[col] += 2.0 * value * rows[row]);
        let tree = serial_tree(&graph);
        let parallel = (2..=12).map(|threads| Plan::parallel(&graph, &tree, threads));
        for plan in parallel.chain([Plan::serial(tree.clone()), Plan::serial(Tree::dense(&graph))]) {
            let solution = solve(&problem, &graph, &plan, Base::Kept, &rhs);
            assert_eq!(solution, solve(&problem, &graph, &plan, Base::Fleeting, &rhs));
            let error = solution.iter().zip(&wanted).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
            assert!(error < 1e-10, "{count} x {stages} stages on {} threads: {error:e}", plan.threads());
        }
    }
}

#[test]
fn two_threads_add_no_fill_and_halve_the_critical_path() {
    let graph = Graph::new(&chains(1, 200, 0, false));
    let tree = serial_tree(&graph);
    let serial: f64 = (0..tree.blocks()).map(|block| tree.flops(block)).sum();
    let critical = |threads| {
        let plan = Plan::parallel(&graph, &tree, threads);
        plan.critical_path(|block| plan.tree.flops(block))
    };
    assert!(critical(2) < 0.53 * serial, "{} of {serial}", critical(2));
    assert!(
        critical(4) < 0.42 * serial && critical(12) < 0.25 * serial,
        "{} {} of {serial}",
        critical(4),
        critical(12)
    );
}

#[test]
fn wide_vectors_give_way_only_where_they_are_mostly_padding() {
    for (states, inputs, lanes) in [(12, 5, 4), (16, 8, 8), (6, 2, 8)] {
        let (stage, rows) = (states + inputs, 50 * states);
        let dynamics = |row: usize| {
            let first = row / states * stage;
            (first..first + stage).chain([first + stage + row % states]).map(move |col| (row, col, 1.0))
        };
        let n = 50 * stage + states;
        let a = Sparse::from_entries(rows, n, &(0..rows).flat_map(dynamics).collect::<Vec<_>>());
        let graph = Graph::new(&Problem::from_matrices(Sparse::zero(n, n), a, Sparse::zero(0, n)));
        assert_eq!([Some(4), None].map(|narrower| detect(&graph, 8, narrower).width), [lanes, 8]);
    }
}
