//! Every plan against the serial one, including plans that the solver would find too small to be worth threads.

use super::*;
use crate::kernels::{Buffer, Isa};
use crate::problem::{Problem, Sparse};
use crate::threads::Team;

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

const SHAPES: [(usize, usize, usize, bool); 8] = [
    (1, 1, 0, false),
    (1, 2, 0, false),
    (1, 5, 3, false),
    (1, 40, 0, false),
    (1, 37, 5, false),
    (1, 30, 0, true),
    (7, 6, 4, false),
    (3, 9, 0, false),
];

fn every_plan(graph: &Graph) -> Vec<Plan> {
    let tree = serial_tree(graph);
    let parallel = (2..=12).map(|threads| Plan::parallel(graph, &tree, threads));
    parallel.chain([Plan::serial(tree.clone()), Plan::serial(Tree::dense(graph))]).collect()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert!(a.iter().chain(b).all(|value| value.is_finite()));
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

/// `P + D + A'VA + G'WG` on a plan. `D` and `W` start as the identity.
struct Planned {
    team: Team,
    layout: Layout,
    matrices: Matrices,
    cholesky: Cholesky<Base>,
    low_rank: LowRank,
    weights: [Buffer; 3],
}

impl Planned {
    fn new(problem: &Problem, graph: &Graph, plan: &Plan, equality_weight: f64) -> Self {
        let team = Team::new(Isa::best(), plan.threads()).unwrap();
        let layout = Layout::new(graph, plan, problem.size, team.isa.width());
        let (mut matrices, mut cholesky) = (Matrices::new(problem, &layout), Cholesky::with_base(team.isa, &layout));
        matrices.p.load(&problem.p);
        matrices.a.load(&problem.a);
        matrices.g.load(&problem.g);
        let mut weights = layout.spaces().map(|space| Buffer::filled(space.len(), 1.0));
        weights[1].fill(equality_weight);
        cholesky.set_base(&team, &layout, &matrices, Some(&weights[1]));
        Self { low_rank: LowRank::new(&layout), team, layout, matrices, cholesky, weights }
    }

    fn in_users_order(&mut self, rhs: &[f64], solve: impl FnOnce(&mut Self, &mut [f64])) -> Vec<f64> {
        let (_awake, mut x, mut solution) = (self.team.wake(), self.layout.variables.zeros(), rhs.to_vec());
        self.layout.variables.scatter(rhs, &mut x);
        solve(self, &mut x);
        self.layout.variables.gather(&x, &mut solution);
        solution
    }

    fn factor_and_solve(&mut self, rhs: &[f64]) -> Vec<f64> {
        self.in_users_order(rhs, |Self { team, layout, matrices, cholesky, weights: [diagonal, _, of_g], .. }, x| {
            let weights = RowWeights { matrices, rows: Some(of_g) };
            assert!(cholesky.factor_and_solve(team, layout, weights, diagonal, x));
        })
    }

    fn solve(&mut self, rhs: &[f64]) -> Vec<f64> {
        self.in_users_order(rhs, |Self { team, layout, cholesky, .. }, x| cholesky.solve(team, layout, x))
    }

    /// Adds to the weights of these variables and rows of the user's, and to the factor.
    fn modify(&mut self, variables: &[usize], rows: &[usize], amount: f64, limit: f64) -> Modified {
        let mut changes = Vec::new();
        let kinds: [fn(usize, f64) -> Change; 2] = [Change::Variable, Change::Row];
        for ((indices, space), kind) in [(variables, 0), (rows, 2)].into_iter().zip(kinds) {
            for position in indices.iter().map(|&index| self.layout.spaces()[space].position[index] as usize) {
                self.weights[space][position] += amount;
                changes.push(kind(position, amount));
            }
        }
        let _awake = self.team.wake();
        self.low_rank.apply(
            &self.team,
            &self.layout,
            &|row, out| self.matrices.g.copy_row(row, out),
            &mut self.cholesky,
            &changes,
            UpdateLimit { expected: limit, most: f64::INFINITY },
        )
    }

    /// The user's first variable in the block that is eliminated first, which lies furthest from the root.
    fn leaf(&self) -> usize {
        self.layout.variables.position.iter().position(|&position| position == 0).unwrap()
    }
}

fn cosines(len: usize) -> Vec<f64> {
    (0..len).map(|i| (i as f64).cos()).collect()
}

#[test]
fn every_plan_solves_the_same_system() {
    for (count, stages, globals, cyclic) in SHAPES {
        let problem = chains(count, stages, globals, cyclic);
        let (graph, wanted) = (Graph::new(&problem), cosines(problem.size.variables));
        let (mut rows, mut rhs) = (vec![0.0; problem.a.rows], wanted.iter().map(|x| 2.0 * x).collect::<Vec<_>>());
        problem.a.entries().for_each(|(row, col, value)| rows[row] += value * wanted[col]);
        problem.a.entries().for_each(|(row, col, value)| rhs[col] += 2.0 * value * rows[row]);
        for plan in every_plan(&graph) {
            let mut system = Planned::new(&problem, &graph, &plan, 1.0);
            let solution = system.factor_and_solve(&rhs);
            assert_eq!(solution, system.solve(&rhs));
            let error = distance(&solution, &wanted);
            assert!(error < 1e-10, "{count} x {stages} stages on {} threads: {error:e}", plan.threads());
        }
    }
}

#[test]
fn a_modified_factor_is_as_good_as_a_fresh_one_on_every_plan() {
    for (count, stages, globals, cyclic) in SHAPES {
        let problem = chains(count, stages, globals, cyclic);
        let (graph, size, rhs) = (Graph::new(&problem), problem.size, cosines(problem.size.variables));
        let spread = |len: usize| (0..len).rev().step_by(len.div_ceil(11).max(1)).collect::<Vec<_>>();
        let (variables, rows) = (spread(size.variables), spread(size.inequalities));
        for plan in every_plan(&graph) {
            let mut system = Planned::new(&problem, &graph, &plan, 1.0);
            system.factor_and_solve(&rhs);
            for amount in [30.0, -30.5] {
                assert!(system.modify(&variables, &rows, amount, f64::INFINITY).done);
                let error = distance(&system.solve(&rhs), &system.factor_and_solve(&rhs));
                assert!(error < 1e-11, "{count} x {stages} stages on {} threads: {error:e}", plan.threads());
            }
        }
    }
}

#[test]
fn a_term_that_fades_costs_the_same_on_any_horizon() {
    let cycles = [100, 400].map(|stages| {
        let problem = chains(1, stages, 0, false);
        let (graph, rhs) = (Graph::new(&problem), cosines(problem.size.variables));
        let mut system = Planned::new(&problem, &graph, &Plan::parallel(&graph, &serial_tree(&graph), 2), 1.0);
        system.factor_and_solve(&rhs);
        let modified = system.modify(&[0], &[], 1e6, f64::INFINITY);
        assert!(modified.done && distance(&system.solve(&rhs), &system.factor_and_solve(&rhs)) < 1e-12);
        modified.cycles
    });
    assert!(cycles[1] < 1.2 * cycles[0], "{cycles:?}");
}

#[test]
fn one_term_finds_out_that_terms_do_not_fade() {
    // A stiff string: a force anywhere moves all of it.
    let n = 3000;
    let links: Vec<_> = (1..n).flat_map(|k| [(k - 1, k - 1, 1.0), (k - 1, k, -1.0)]).collect();
    let problem =
        Problem::from_matrices(Sparse::zero(n, n), Sparse::from_entries(n - 1, n, &links), Sparse::zero(0, n));
    let (graph, rhs) = (Graph::new(&problem), cosines(n));
    let mut system = Planned::new(&problem, &graph, &Plan::serial(serial_tree(&graph)), 1e8);
    let leaf = system.leaf();
    system.factor_and_solve(&rhs);
    let whole_path = system.modify(&[leaf], &[], 1e3, f64::INFINITY).cycles;
    assert!(distance(&system.solve(&rhs), &system.factor_and_solve(&rhs)) < 1e-9);
    let expected = |system: &Planned| system.low_rank.cycles(&system.layout, Change::Variable(0, 1.0));
    assert_eq!(expected(&system), whole_path);

    system.low_rank.forget();
    assert!(expected(&system) < 0.5 * whole_path);
    let modified = system.modify(&[leaf; 8], &[], 1e3, 4.0 * whole_path);
    assert!(!modified.done && modified.cycles == whole_path);

    // Terms that overrun are stopped on their way, and leave nothing behind.
    system.factor_and_solve(&rhs);
    let modified = system.modify(&[leaf; 8], &[], 1e3, whole_path);
    assert!(!modified.done && modified.cycles < 1.5 * whole_path);
    system.factor_and_solve(&rhs);
    assert!(system.modify(&[leaf; 8], &[], 1e3, f64::INFINITY).done);
    assert!(distance(&system.solve(&rhs), &system.factor_and_solve(&rhs)) < 1e-9);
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
