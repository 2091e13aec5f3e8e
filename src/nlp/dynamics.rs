//! Turns an ODE or a DAE into an interstage equality, and integrates costs along with it.

use super::collocation::{Collocation, GAUSS_LEGENDRE, MOST_POINTS, RADAU};
use super::model::{Definition, Sample, Term};
use super::{Expr, Kind, Model, Part};
use crate::error::{Result, refuse};
use crate::expr::{Excerpt, Id, Input, Unary};
use crate::host::memory;

const MOST_STEPS: usize = 1000;
/// The memory to check for: the lists of expressions over the states that an integrator holds at a time.
const LISTS: usize = 16;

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
    /// Radau IIA collocation, of order `2·points − 1`. It damps stiff modes.
    Radau {
        /// From 1 to 4.
        points: usize,
    },
    /// Gauss-Legendre collocation, of order `2·points`. It damps nothing, and so keeps an oscillation's energy.
    GaussLegendre {
        /// From 1 to 4.
        points: usize,
    },
}

/// The equations of the dynamics, and how many of the stage's leading variables are states and algebraic.
struct Equations<'a> {
    excerpt: &'a Excerpt,
    states: usize,
    algebraic: usize,
    /// Whether they are residuals in the states' rates, rather than those rates.
    are_implicit: bool,
}

/// One interval of the dynamics.
#[derive(Default)]
struct Interval<'m> {
    defects: Vec<Expr<'m>>,
    samples: Vec<Sample>,
    /// The origin of each inner variable.
    inner: Vec<Option<usize>>,
}

impl<'m> Interval<'m> {
    fn sample(&mut self, weight: Expr, values: &[Expr]) -> Result<()> {
        memory::reserve_one(&mut self.samples, "the dynamics")?;
        memory::ensure((LISTS * size_of_val(values)) as f64, "the dynamics")?;
        self.samples.push(Sample { weight: weight.id, values: values.iter().map(|value| value.id).collect() });
        Ok(())
    }

    fn new_variable(&mut self, model: &'m Model, origin: Option<usize>) -> Expr<'m> {
        self.inner.push(origin);
        model.build(|graph| graph.input(Input::Inner(self.inner.len() as u32 - 1)))
    }
}

impl Model {
    /// The time derivative of a state, for the residuals of `add_dae`.
    pub fn rate(&self, index: usize) -> Result<Expr<'_>> {
        self.variable(index).map(|_| self.build(|graph| graph.input(Input::Rate(index as u32))))
    }

    /// Adds the equality that takes the states, which are the first `rates.len()` variables of a stage, to the next
    /// stage's over `duration`. Returns the term's number.
    pub fn add_ode(&self, integrator: Integrator, rates: &[Expr], duration: Expr) -> Result<usize> {
        let excerpt = &self.excerpt_of_one_time("the rates", rates, 0)?;
        self.add_dynamics(
            integrator,
            Equations { excerpt, states: rates.len(), algebraic: 0, are_implicit: false },
            duration,
        )
    }

    /// As `add_ode`, for a DAE of index one in implicit form: the residuals are zero at all times. A stage begins with
    /// its `states`, and then has one algebraic variable for each further residual. It needs an implicit integrator.
    pub fn add_dae(&self, integrator: Integrator, states: usize, residuals: &[Expr], duration: Expr) -> Result<usize> {
        let Some(algebraic) = residuals.len().checked_sub(states).filter(|_| states > 0) else {
            refuse!(
                Dimension,
                "a DAE of {states} states needs a state, and a residual for each; it has {}",
                residuals.len()
            );
        };
        let excerpt = &self.excerpt_of_one_time("the residuals", residuals, states)?;
        self.add_dynamics(integrator, Equations { excerpt, states, algebraic, are_implicit: true }, duration)
    }

    /// Adds the integral of `integrand` over each interval of the term `dynamics`, to its integrator's order.
    pub fn add_running_cost(&self, dynamics: usize, integrand: Expr) -> Result<usize> {
        let integrand = self.excerpt_of_one_time("the running cost", &[integrand], 0)?;
        let description = self.description.borrow();
        let Some(along) = description.terms.get(dynamics).filter(|term| !term.samples.is_empty()) else {
            refuse!(InvalidIndex, "term {dynamics} is not an ODE or a DAE of this model");
        };
        let mut integral = self.constant(0.0);
        for sample in &along.samples {
            integral = integral + self.build(|_| sample.weight) * self.evaluated(&integrand, &sample.values, &[])?[0];
        }
        let definition = Definition::Expressions(self.excerpt("the running cost", &[integral])?);
        let (stages, inner) = (along.stages.clone(), along.inner.clone());
        let cost = Term { kind: Kind::Cost, outputs: 1, definition, samples: Vec::new(), stages, inner, ..*along };
        drop(description);
        self.push(cost)
    }

    /// Expressions of one stage, and of the rates of this many states.
    fn excerpt_of_one_time(&self, name: &str, expressions: &[Expr], rates: usize) -> Result<Excerpt> {
        let excerpt = self.excerpt(name, expressions)?;
        if self.looks_ahead(&excerpt) {
            refuse!(InvalidValue, "{name} use the next stage's variables");
        }
        if let Some(Input::Rate(index)) =
            excerpt.inputs().find(|input| matches!(input, Input::Rate(index) if *index as usize >= rates))
        {
            refuse!(InvalidValue, "{name} use the rate of variable {index}, which only a DAE with that state may");
        }
        Ok(excerpt)
    }

    /// The excerpt with these values for the stage's leading variables and their rates.
    fn evaluated(&self, excerpt: &Excerpt, values: &[Id], rates: &[Id]) -> Result<Vec<Expr<'_>>> {
        let replacement = |input| match input {
            Input::Variable(index) => values.get(index as usize).copied(),
            Input::Rate(index) => rates.get(index as usize).copied(),
            _ => None,
        };
        let ids = self.graph.borrow_mut().insert(excerpt, replacement)?;
        Ok(ids.into_iter().map(|id| self.build(|_| id)).collect())
    }

    fn equations_at(&self, equations: &Equations, values: &[Expr], rates: &[Expr]) -> Result<Vec<Expr<'_>>> {
        let [values, rates] =
            [values, rates].map(|list| list.iter().map(|expression| expression.id).collect::<Vec<_>>());
        self.evaluated(equations.excerpt, &values, &rates)
    }

    fn add_dynamics(&self, integrator: Integrator, equations: Equations, duration: Expr) -> Result<usize> {
        self.excerpt("duration", &[duration])?;
        let duration = self.build(|_| duration.id);
        let own = (0..equations.states + equations.algebraic).map(|i| self.variable(i)).collect::<Result<Vec<_>>>()?;
        let next = (0..equations.states).map(|i| self.next(i)).collect::<Result<Vec<_>>>()?;
        let by_collocation = |family: [&[f64]; MOST_POINTS], points: usize| match family.get(points.wrapping_sub(1)) {
            Some(points) => self.collocate(&equations, points, [&own, &next], duration),
            None => refuse!(InvalidValue, "points = {points}, but collocation takes from 1 to {MOST_POINTS}"),
        };
        let interval = match integrator {
            Integrator::Rk4 { .. } if equations.are_implicit => {
                refuse!(InvalidValue, "a DAE needs an implicit integrator, and RK4 is explicit")
            }
            Integrator::Rk4 { steps: steps @ 1..=MOST_STEPS } => {
                self.runge_kutta(&equations, steps, [&own, &next], duration)?
            }
            Integrator::Rk4 { steps } => refuse!(InvalidValue, "steps = {steps}, but must be from 1 to {MOST_STEPS}"),
            Integrator::ImplicitEuler => by_collocation(RADAU, 1)?,
            Integrator::Radau { points } => by_collocation(RADAU, points)?,
            Integrator::GaussLegendre { points } => by_collocation(GAUSS_LEGENDRE, points)?,
        };
        let mut term = self.term_of_expressions(Kind::Equality, Part::Interstage, &interval.defects)?;
        let inner = self.description.borrow().variables.next_inner(term.stages.clone(), interval.inner)?;
        (term.samples, term.inner) = (interval.samples, inner.first..inner.first + inner.origins.len());
        memory::reserve_one(&mut self.description.borrow_mut().variables.inner, "the list of terms")?;
        self.push(term).inspect(|_| self.description.borrow_mut().variables.inner.push(inner))
    }

    fn runge_kutta<'m>(
        &'m self,
        equations: &Equations,
        steps: usize,
        [own, next]: [&[Expr<'m>]; 2],
        duration: Expr<'m>,
    ) -> Result<Interval<'m>> {
        let (h, mut states, mut interval) = (duration / steps as f64, own.to_vec(), Interval::default());
        for step in 0..steps {
            let nodes_before = self.graph.borrow().len();
            let mut rates_at = |values: &[Expr], share: f64| -> Result<_> {
                interval.sample(share * h, values)?;
                Ok(self.equations_at(equations, values, &[])?.into_iter().map(junction).collect::<Vec<_>>())
            };
            let first = rates_at(&states, 1.0 / 6.0)?;
            let second = rates_at(&moved(&states, 0.5 * h, &first), 1.0 / 3.0)?;
            let third = rates_at(&moved(&states, 0.5 * h, &second), 1.0 / 3.0)?;
            let fourth = rates_at(&moved(&states, h, &third), 1.0 / 6.0)?;
            let mean: Vec<Expr> =
                (0..states.len()).map(|i| first[i] + fourth[i] + 2.0 * (second[i] + third[i])).collect();
            states = moved(&states, h / 6.0, &mean);
            // From the second on, the steps are alike. The first also builds what they share.
            let graph = self.graph.borrow();
            graph.check_room_for(if step == 0 { 0 } else { (graph.len() - nodes_before) * (steps - step - 1) })?;
        }
        interval.defects = next.iter().zip(states).map(|(&next, reached)| next - reached).collect();
        Ok(interval)
    }

    fn collocate<'m>(
        &'m self,
        equations: &Equations,
        points: &[f64],
        [own, next]: [&[Expr<'m>]; 2],
        duration: Expr<'m>,
    ) -> Result<Interval<'m>> {
        let (scheme, mut interval, states) = (Collocation::new(points), Interval::default(), equations.states);
        // A point at the end of the interval has the next stage's states.
        let mut variable = |point: f64, i: usize| {
            if point == 1.0 && i < states { next[i] } else { interval.new_variable(self, Some(i)) }
        };
        let at_points: Vec<Vec<Expr>> =
            points.iter().map(|&point| (0..own.len()).map(|i| variable(point, i)).collect()).collect();
        let combined = |weights: &[f64], i: usize| {
            weights
                .iter()
                .zip(&at_points)
                .fold(self.constant(0.0), |sum, (&weight, values)| sum + weight * (values[i] - own[i]))
        };
        for ((values, slopes), &weight) in at_points.iter().zip(&scheme.slopes).zip(&scheme.quadrature) {
            interval.sample(weight * duration, values)?;
            let rises = (0..states).map(|i| combined(slopes, i));
            if equations.are_implicit {
                interval.defects.extend(self.equations_at(
                    equations,
                    values,
                    &rises.map(|rise| rise / duration).collect::<Vec<_>>(),
                )?);
            } else {
                interval.defects.extend(
                    rises.zip(self.equations_at(equations, values, &[])?).map(|(rise, rate)| rise - duration * rate),
                );
            }
        }
        if !points.contains(&1.0) {
            interval.defects.extend((0..states).map(|i| next[i] - own[i] - combined(&scheme.end, i)));
        }
        // The stage's own algebraic variables are those that go with its states and inputs.
        if equations.algebraic > 0 {
            let rates: Vec<Expr> = (0..states).map(|_| interval.new_variable(self, None)).collect();
            interval.defects.extend(self.equations_at(equations, own, &rates)?);
        }
        Ok(interval)
    }
}

fn moved<'m>(states: &[Expr<'m>], time: Expr<'m>, rates: &[Expr<'m>]) -> Vec<Expr<'m>> {
    states.iter().zip(rates).map(|(&state, &rate)| junction(state + time * rate)).collect()
}

fn junction(expression: Expr) -> Expr {
    expression.unary(Unary::Junction)
}
