//! Turns an ODE into an interstage equality.

use super::{Expr, Kind, Model, Part};
use crate::error::{Result, refuse};
use crate::expr::Input;

const MOST_STEPS: usize = 1000;

/// How one interval is integrated. The stage's other variables, such as inputs, are held over it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Integrator {
    /// The classical Runge-Kutta method.
    Rk4 {
        /// Equal steps in each interval.
        steps: usize,
    },
    /// One backward Euler step, for stiff systems.
    ImplicitEuler,
}

impl Model {
    /// Adds the equality that takes the states, which are the first `rates.len()` variables of a stage, to the next
    /// stage's over `duration`. Returns the term's number.
    pub fn add_ode(&self, integrator: Integrator, rates: &[Expr], duration: Expr) -> Result<usize> {
        let field = self.excerpt("rates", rates)?;
        self.excerpt("duration", &[duration])?;
        if self.looks_ahead(&field) {
            refuse!(InvalidValue, "the rates use the next stage's variables");
        }
        let (mut states, next): (Vec<Expr>, Vec<Expr>) =
            (0..rates.len()).map(|i| Ok((self.variable(i)?, self.next(i)?))).collect::<Result<_>>()?;
        let rates_at = |at: &[Expr]| -> Vec<Expr> {
            let state =
                |input| if let Input::Variable(i) = input { at.get(i as usize).map(|state| state.id) } else { None };
            let ids = self.graph.borrow_mut().insert(&field, state);
            ids.into_iter().map(|id| self.build(|_| id)).collect()
        };
        match integrator {
            Integrator::ImplicitEuler => states = moved(&states, duration, &rates_at(&next)),
            Integrator::Rk4 { steps: steps @ 1..=MOST_STEPS } => {
                let h = duration / steps as f64;
                for _ in 0..steps {
                    let first = rates_at(&states);
                    let second = rates_at(&moved(&states, 0.5 * h, &first));
                    let third = rates_at(&moved(&states, 0.5 * h, &second));
                    let fourth = rates_at(&moved(&states, h, &third));
                    let mean: Vec<Expr> =
                        (0..states.len()).map(|i| first[i] + fourth[i] + 2.0 * (second[i] + third[i])).collect();
                    states = moved(&states, h / 6.0, &mean);
                    self.graph.borrow().check()?;
                }
            }
            Integrator::Rk4 { steps } => refuse!(InvalidValue, "steps = {steps}, but must be from 1 to {MOST_STEPS}"),
        }
        let defects: Vec<Expr> = next.into_iter().zip(states).map(|(next, reached)| next - reached).collect();
        self.add_term(Kind::Equality, Part::Interstage, &defects)
    }
}

fn moved<'m>(states: &[Expr<'m>], time: Expr<'m>, rates: &[Expr<'m>]) -> Vec<Expr<'m>> {
    states.iter().zip(rates).map(|(&state, &rate)| state + time * rate).collect()
}
