//! An optimal-control problem's own sparse data as the plant of the core's plan.

use super::map::StageMap;
use super::names::Part;
use super::{OcpSize, Staged};
use crate::problem::Problem;
use stageqp_core::plan::{Plant, make_plan};
use stageqp_core::riccati::Riccati;
use std::ops::Range;

struct Simulation<'a> {
    map: &'a StageMap,
    size: OcpSize,
    problem: &'a Problem,
    /// For each equality, `b` less the terms of the stages so far. That leaves the state that it defines.
    sums: &'a mut [f64],
    riccati: Option<Riccati<'a, f64>>,
}

impl Staged {
    /// Turns any iterate into a plan that can be applied, with the factor's feedback if there is one. `sums` is scratch
    /// with an entry for each equality.
    pub fn make_plan(&self, problem: &Problem, x: &mut [f64], sums: &mut [f64], riccati: Option<Riccati<f64>>) {
        if let Some(size) = self.map.ocp {
            sums.copy_from_slice(&problem.b);
            make_plan(&mut Simulation { map: &self.map, size, problem, sums, riccati }, x);
        }
    }
}

impl Plant<f64> for Simulation<'_> {
    fn stages(&self) -> usize {
        self.size.horizon + 1
    }

    fn states(&self, stage: usize) -> Range<usize> {
        self.map.range(Part::State, stage)
    }

    fn inputs(&self, stage: usize) -> Range<usize> {
        self.map.range(Part::Input, stage)
    }

    fn reached(&self, stage: usize) -> &[f64] {
        &self.sums[self.map.range(Part::Equalities, stage)]
    }

    fn feedback(&self, stage: usize, input: usize) -> &[f64] {
        self.riccati.map_or(&[], |riccati| riccati.feedback(stage, input))
    }

    fn hard_limits(&self, index: usize) -> (f64, f64) {
        self.problem.variables.hard_limits(index)
    }

    fn change_of_input(&self, stage: usize, input: usize) -> Option<(usize, f64)> {
        self.map.has_changes_of_input.then(|| {
            let row = self.map.range(Part::PreviousInput, 0).start + stage * self.size.inputs + input;
            (self.map.range(Part::ChangeOfInput, stage).start + input, self.sums[row])
        })
    }

    fn advance(&mut self, stage: usize, plan: &[f64]) {
        for j in self.map.range(Part::Variables, stage) {
            self.problem.a.column(j).for_each(|(row, value)| self.sums[row] -= value * plan[j]);
        }
    }
}
