//! The solver's calls for sensitivities.

use super::Solver;
use super::workspace::Workspace;
use crate::error::{Result, refuse};
use crate::problem::{Admits, Changes, check_vector};
use crate::qp::engine::Update;
use crate::qp::{Parameters, Solution, recentre};
use crate::solve::PrimalDual;

fn check_length(name: &str, out: &Option<&mut [f64]>, len: usize) -> Result<()> {
    match out {
        Some(out) if out.len() != len => {
            refuse!(Dimension, "the output {name} has {} values, but needs {len}", out.len())
        }
        _ => Ok(()),
    }
}

impl Solver {
    /// Readies the system at the last solution, with a zero right-hand side in `records.trial`.
    fn begin_derivatives(&mut self) -> Result<()> {
        if !self.holds_solution || self.problem.changes != Changes::default() {
            refuse!(InvalidState, "derivatives need a solve that ended as solved, with no change to the problem since");
        }
        let Workspace { engine, records, sensitivity, .. } =
            Workspace::within(&mut self.workspace, &self.problem, &self.settings)?;
        if !std::mem::replace(&mut self.engine_has_solution, true) {
            let Solution { x, y, z, z_box, .. } = &self.solution;
            engine.begin(&self.problem, true);
            let Update { model, point, .. } = engine.update();
            point.clear();
            point.scatter(&model.layout, [x, y, z, z_box]);
            model.add_origin(&mut point.x, -1.0);
            if recentre::is_point_far(engine) {
                engine.move_origin_to_point(&self.problem);
            }
            records.best.copy_from(engine.team(), &engine.model().layout, engine.point());
        }
        sensitivity.prepare(engine, &records.best);
        records.trial.clear();
        Ok(())
    }

    /// How the solution moves when the data moves by `change`, to first order.
    pub fn forward_derivative(&mut self, change: Parameters<&[f64]>, out: PrimalDual<&mut [f64]>) -> Result<()> {
        let Parameters { c, b, h_l, h_u, x_l, x_u } = change;
        for ((name, len), values) in self.problem.size.parameter_lengths().into_iter().zip([c, b, h_l, h_u, x_l, x_u]) {
            check_vector(name, values, len, Admits::Finite)?;
        }
        let out = [out.x, out.y, out.z, out.z_box];
        for ((name, out), len) in
            ["x", "y", "z", "z_box"].into_iter().zip(&out).zip(self.problem.size.solution_lengths())
        {
            check_length(name, out, len)?;
        }
        self.begin_derivatives()?;
        let Workspace { engine, records, sensitivity, .. } =
            Workspace::within(&mut self.workspace, &self.problem, &self.settings)?;
        let ([variables, equalities, rows], target) = (engine.model().layout.spaces(), &mut records.trial);
        variables.scatter(c.unwrap_or_default(), &mut target.x);
        target.x.iter_mut().for_each(|value| *value = -*value);
        equalities.scatter(b.unwrap_or_default(), &mut target.y);
        for (space, of_rows, sides, moves) in
            [(variables, false, [x_l, x_u], &mut target.z_box), (rows, true, [h_l, h_u], &mut target.z)]
        {
            for (index, position, upper) in sensitivity.active(space, of_rows) {
                moves[position] = sides[usize::from(upper)].map_or(0.0, |side| side[index]);
            }
        }
        sensitivity.solve(engine, target, &mut records.row_check.terms, self.settings.low_rank)?;
        engine.point().gather(&engine.model().layout, out.map(Option::unwrap_or_default));
        Ok(())
    }

    /// The gradient, with respect to the data, of a function whose gradient with respect to the solution is `seed`.
    pub fn adjoint_derivative(&mut self, seed: PrimalDual<&[f64]>, out: Parameters<&mut [f64]>) -> Result<()> {
        let seed = seed.checked(self.problem.size)?;
        let mut out = [out.c, out.b, out.h_l, out.h_u, out.x_l, out.x_u];
        self.problem
            .size
            .parameter_lengths()
            .into_iter()
            .zip(&out)
            .try_for_each(|((name, len), out)| check_length(name, out, len))?;
        self.begin_derivatives()?;
        let Workspace { engine, records, sensitivity, .. } =
            Workspace::within(&mut self.workspace, &self.problem, &self.settings)?;
        records.trial.scatter(&engine.model().layout, seed.map(Option::unwrap_or_default));
        sensitivity.solve(engine, &records.trial, &mut records.row_check.terms, self.settings.low_rank)?;
        out.iter_mut().flatten().for_each(|out| out.fill(0.0));
        let ([c, b, h_l, h_u, x_l, x_u], point) = (out.map(Option::unwrap_or_default), engine.point());
        let [variables, equalities, rows] = engine.model().layout.spaces();
        variables.gather(&point.x, c);
        c.iter_mut().for_each(|value| *value = -*value);
        equalities.gather(&point.y, b);
        for (space, of_rows, sides, multipliers) in
            [(variables, false, [x_l, x_u], &point.z_box), (rows, true, [h_l, h_u], &point.z)]
        {
            for (index, position, upper) in sensitivity.active(space, of_rows) {
                sides[usize::from(upper)].get_mut(index).into_iter().for_each(|out| *out = multipliers[position]);
            }
        }
        Ok(())
    }

    /// The derivative of the first input with respect to the initial state of an optimal-control problem: inputs by
    /// states, in the problem's order.
    pub fn feedback_gain(&mut self, gain: &mut [f64]) -> Result<()> {
        let (shape @ (inputs, states), order) = (self.gain_shape()?, self.staged()?.map.order);
        check_length("gain", &Some(gain), inputs * states)?;
        self.begin_derivatives()?;
        let Workspace { engine, records, sensitivity, .. } =
            Workspace::within(&mut self.workspace, &self.problem, &self.settings)?;
        let _awake = engine.team().wake();
        for input in 0..inputs {
            records.trial.x.fill(0.0);
            records.trial.x[engine.model().layout.variables.position[states + input] as usize] = 1.0;
            sensitivity.solve(engine, &records.trial, &mut records.row_check.terms, self.settings.low_rank)?;
            for (state, &position) in engine.model().layout.equalities.position[..states].iter().enumerate() {
                self.gain[order.index(shape, input, state)] = engine.point().y[position as usize];
            }
        }
        gain.copy_from_slice(&self.gain);
        Ok(())
    }

    pub(crate) fn gain_shape(&self) -> Result<(usize, usize)> {
        match self.staged.as_ref().and_then(|staged| staged.map.ocp) {
            Some(size) => Ok((size.inputs, size.states)),
            None => refuse!(
                InvalidState,
                "the feedback gain needs a problem in the optimal-control form; use the adjoint derivative"
            ),
        }
    }
}
