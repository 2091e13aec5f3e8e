//! The assembled derivatives of seeded random models against finite differences, on every instruction set here.

use super::{Arguments, Assembly, Data, Functions};
use crate::expr::{Axis, Interpolation, Table};
use crate::kernels::{Isa, Processor};
use crate::nlp::{Expr, Kind, Model, ModelSize, Part};
use crate::problem::Problem;
use crate::threads::Team;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// An operation and its two operands, each a number that is taken modulo the choices there are.
type Step = (usize, usize, usize);

/// Each operation's arguments are kept inside its domain, and its value moderate.
fn apply<'m>(operation: usize, a: Expr<'m>, b: Expr<'m>) -> Expr<'m> {
    let (positive, small) = (1.0 + b * b, 0.7 * a.sin());
    let choices = [
        a + b,
        a - b,
        small * b,
        a / positive,
        -a,
        -b * -small,
        positive.sqrt(),
        small.exp(),
        positive.ln(),
        a.cos(),
        small.tan(),
        small.asin(),
        small.acos(),
        a.atan(),
        small.sinh(),
        small.cosh(),
        a.tanh(),
        a.atan2(positive),
        positive.atan2(a),
        positive.pow(small),
        positive.powf(-0.3),
        small.powf(3.0),
        positive.powf(-2.0),
        2.0 - a,
        (b + 0.123).abs() * small,
        a.min(b * b + 0.0123),
        (0.0123 + a).max(b),
        a.hypot(positive),
        a.smooth_max(b, positive),
        // Each branch is NaN where it is not taken.
        (a + 0.123).greater(0.0 * b).select((a + 1.1).ln() * b, (1.0 - a).sqrt() * small),
        a.model.look_up(0, &[3.0 * a]).unwrap(),
        a.model.look_up(1, &[small, b]).unwrap(),
        a.model.look_up(2, &[b.sin(), small, a]).unwrap(),
    ];
    choices[operation % choices.len()]
}

pub fn random_terms() -> impl Strategy<Value = Vec<Vec<Step>>> {
    prop::collection::vec(prop::collection::vec((0..330usize, 0..840usize, 0..840usize), 3..14), 1..5)
}

pub fn random_model(horizon: usize, terms: &[Vec<Step>]) -> Model {
    let model = Model::new(ModelSize { horizon, variables: 3, globals: 2, parameters: 2 }).unwrap();
    let axes = [Axis { knots: &[-0.9, -0.31, 0.2, 0.23, 1.1], periodic: false }; 3];
    model.add_table(Interpolation::Cubic, &[Axis { periodic: true, ..axes[0] }], &[1.0, 0.2, 0.5, 0.48, 1.0]).unwrap();
    model.add_table(Interpolation::Linear, &axes[..2], &wavy(25, 0.1)).unwrap();
    model.add_table(Interpolation::Cubic, &axes, &wavy(125, 0.01)).unwrap();
    let kinds = [Kind::Cost, Kind::Residual, Kind::Equality, Kind::Inequality];
    let parts = [Part::Initial, Part::Stage, Part::Interstage, Part::Terminal, Part::Every];
    // A variable that no term uses would be given a curvature of one.
    let all = (0..3).map(|j| model.variable(j)).chain((0..2).map(|j| model.global(j)));
    model.add_term(Kind::Cost, Part::Every, &all.map(Result::unwrap).collect::<Vec<_>>()).unwrap();
    for steps in terms {
        let (kind, part) = (kinds[steps[0].1 % 4], parts[steps[0].2 % 5]);
        let leaves =
            (0..3).map(|j| model.variable(j)).chain((0..2).flat_map(|j| [model.global(j), model.parameter(j)]));
        let ahead = (0..3).filter(|_| part == Part::Interstage).map(|j| model.next(j));
        let mut pool: Vec<Expr> = leaves.chain(ahead).map(Result::unwrap).collect();
        for &(operation, a, b) in steps {
            pool.push(apply(operation, pool[pool.len() - 1 - a % pool.len().min(8)], pool[b % pool.len()]));
        }
        model.add_term(kind, part, &pool[pool.len() - 3..]).unwrap();
    }
    model
}

pub struct Rig {
    pub functions: Functions,
    pub problem: Problem,
    team: Team,
    tables: Vec<Table>,
}

pub fn wavy(len: usize, rate: f64) -> Vec<f64> {
    (0..len).map(|k| (1.0 + rate * k as f64).sin()).collect()
}

pub fn parameters_and_multipliers(functions: &Functions) -> [Vec<f64>; 2] {
    [wavy(2 * (functions.map.size.horizon + 1), 0.7), wavy(functions.constraints, 1.9)]
}

/// The functions on the first device, differentiated where `Rig::at` does so.
pub fn on_device(model: &Model, x: &[f64]) -> Functions {
    let (on, team) = (Processor::new(Isa::best(), Some(0)).unwrap(), Team::alone(Isa::best()));
    let mut functions = Functions::new(&model.description.borrow(), super::Hessians::Exact, on.clone(), 1).unwrap();
    let [parameters, multipliers] = parameters_and_multipliers(&functions);
    let (data, mut values) = (Data { parameters, tables: model.tables.borrow().clone() }, functions.blank_values());
    functions.set_up_device(&data.tables).unwrap();
    on.mirror([x, &data.parameters, &multipliers].into_iter().chain(values.vectors())).unwrap();
    crate::nlp::workspace::rehearse(&on);
    on.device().unwrap().compile().unwrap();
    functions.upload(&data);
    [x, &multipliers].into_iter().for_each(|vector| on.upload(vector));
    functions.values(&team, data.at(x), |_| true, &mut values).unwrap();
    functions.differentiate(&team, data.at(x), &values, 1.0, &multipliers).unwrap();
    functions
}

impl Rig {
    pub fn new(model: &Model, isa: Isa, threads: usize) -> Self {
        let functions =
            Functions::new(&model.description.borrow(), super::Hessians::Exact, Processor::cpu(isa), threads).unwrap();
        let problem = functions.blank_problem().unwrap();
        Self { functions, problem, team: Team::new(isa, threads).unwrap(), tables: model.tables.borrow().clone() }
    }

    /// The cost, the constraints and the Lagrangian's gradient in a row; and their derivatives along a direction.
    pub fn at(&mut self, x: &[f64], direction: &[f64]) -> [Vec<f64>; 2] {
        let Self { functions, problem, team, tables } = self;
        let [parameters, multipliers] = parameters_and_multipliers(functions);
        let (mut values, at) = (functions.blank_values(), Arguments { x, parameters: &parameters, tables });
        functions.values(team, at, |_| true, &mut values).unwrap();
        functions.differentiate(team, at, &values, 1.0, &multipliers).unwrap();
        Assembly::new(functions, problem).fill(functions, problem);

        let (mut gradient, mut rows, mut bend) = (problem.c.clone(), vec![0.0; multipliers.len()], vec![0.0; x.len()]);
        for (matrix, first) in [(&problem.a, 0), (&problem.g, functions.equalities)] {
            matrix.add_product(direction, &mut rows[first..]);
            matrix.entries().for_each(|(row, col, value)| gradient[col] += value * multipliers[first + row]);
        }
        problem.p.add_product(direction, &mut bend);
        problem
            .p
            .entries()
            .filter(|entry| entry.0 < entry.1)
            .for_each(|(row, col, value)| bend[col] += value * direction[row]);
        let slope = problem.c.iter().zip(direction).map(|(c, d)| c * d).sum();
        [[&[values.cost], &values.all[..rows.len()], &gradient].concat(), [vec![slope], rows, bend].concat()]
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 150, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn derivatives_match_finite_differences(
        horizon in prop::sample::select(vec![0, 1, 2, 7, 17, 70]),
        terms in random_terms(),
    ) {
        let model = random_model(horizon, &terms);
        let (x, direction) = (wavy(model.description.borrow().variables.len(), 2.3), wavy(model.description.borrow().variables.len(), 0.9));
        for (isa, threads) in Isa::available().map(|isa| (isa, 1)).chain([(Isa::best(), 2)]) {
            let mut rig = Rig::new(&model, isa, threads);
            let [[ahead, _], [behind, _], [_, exact]] = [1e-6, -1e-6, 0.0].map(|step| {
                rig.at(&x.iter().zip(&direction).map(|(x, d)| x + step * d).collect::<Vec<_>>(), &direction)
            });
            for (k, exact) in exact.iter().enumerate() {
                let estimate = (ahead[k] - behind[k]) / 2e-6;
                prop_assert!((estimate - exact).abs() <= 1e-6 * (1.0 + exact.abs() + ahead[k].abs()), "{k}: {exact} {estimate}");
            }
        }
    }
}
