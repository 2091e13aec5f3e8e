//! The dual active-set method (Goldfarb and Idnani 1983).
//!
//! For multipliers `λ` of the limits, one *sweep* with the problem's [factor](crate::factor) gives the minimiser, whose
//! values are
//!
//! ```text
//! v(λ) = v(0) − M·λ
//! ```
//!
//! The method keeps `λ` dual feasible, and a *working set* `W` of limits that hold with equality. Each round sweeps,
//! lets `S·Δλ_W = (the members' residuals)` settle the working set, and brings passed limits into it one by one, until
//! none is passed. `S` is the block of `M` on `W`; its small dense factor is updated for each limit that comes or goes.
//! A passed limit that depends on the members, none of which can give way, proves the problem infeasible.
//!
//! Unlike the paper, many limits enter on the values of one sweep, the steepest first, each with the run of its
//! neighbours; the first rounds may add or drop
//! them in bulk; and soft limits are further pieces of the same multiplier. As the residuals come from sweeps, each
//! round also refines away the rounding of the last. A cost that is not strictly convex takes `proximal` steps.

mod context;
mod meter;
mod piece;
mod pricing;
mod progress;
mod proximal;
mod rounds;
mod runs;
mod tuning;
mod values;
mod working_set;

use crate::columns::Columns;
use crate::factor::Outline;
use crate::kernels::{Bits, Lanes, On};
use crate::memory::{Arena, List};
use crate::real::Real;
use crate::vectorize;
use crate::work::Supervisor;
use context::Context;
pub use context::Task;
use meter::Meter;
pub use meter::{Ending, Patience};
use pricing::Pricing;
use proximal::Proximal;
pub use tuning::LEAST_UNIT_SHARE;
pub use tuning::factor_cycles;
use values::Values;
use working_set::WorkingSet;

/// What one solve hands on to the next.
pub struct ActiveSet<'m, R> {
    outline: Outline<R>,
    set: WorkingSet<'m, R>,
    pricing: Pricing<'m, R>,
    proximal: Proximal<'m, R>,
    /// The positions whose multiplier the guess does not leave at zero.
    loaded: List<'m, u32>,
    values: Values<'m, R>,
    sweeps: usize,
}

impl<'m, R: Real> ActiveSet<'m, R> {
    /// The working set's pages are touched for up to `likely` limits.
    #[inline(always)]
    pub fn new(outline: &Outline<R>, likely: usize, arena: &mut Arena<'m>) -> Self {
        Self {
            outline: outline.clone(),
            set: WorkingSet::new(outline, likely, arena),
            pricing: Pricing::new(outline, arena),
            proximal: Proximal::new(outline.positions, arena),
            loaded: arena.list(outline.positions),
            values: Values::new(outline.positions, arena),
            sweeps: 0,
        }
    }

    pub fn outline(&self) -> &Outline<R> {
        &self.outline
    }

    /// Drops the working set, as new matrices or another problem require.
    pub fn forget(&mut self) {
        self.set.clear();
    }

    /// The same for a new factor, whose outline has the same positions.
    pub fn follow_factor(&mut self, outline: Outline<R>) {
        self.set.clear();
        self.outline = outline;
    }

    /// The same for any factor with no more positions than the first.
    pub fn follow_positions(&mut self, outline: Outline<R>) {
        let are_as_many = outline.positions == self.outline.positions;
        self.follow_factor(outline);
        if !are_as_many {
            self.values.now.refill(|_| self.outline.positions);
            self.pricing.clear();
            self.set.follow_positions(&self.outline);
        }
    }

    /// Begins a guess with all multipliers at zero.
    #[inline]
    pub fn clear_guess(&mut self) {
        self.set.multipliers[..self.outline.positions].fill(R::ZERO);
        self.loaded.clear();
        self.sweeps = 0;
    }

    /// The proximal term's first centre. The caller writes it before each solve, as far as there are weights.
    pub fn centre_mut(&mut self) -> &mut [R] {
        self.proximal.centre
    }

    /// Makes the last solve's multipliers the guess, after `change` has, say, shifted them.
    #[inline(always)]
    pub fn reuse_multipliers<V: Lanes<Real = R>>(&mut self, _: On<V>, change: impl FnOnce(&mut [R])) {
        let multipliers = &mut self.set.multipliers[..self.outline.positions];
        change(multipliers);
        self.loaded.clear();
        for (chunk, own) in V::view(multipliers).iter().enumerate() {
            self.loaded.extend(Bits(V::zero().less_bits(own.abs())).map(|lane| (chunk * V::W + lane) as u32));
        }
        self.sweeps = 0;
    }

    /// Estimated cycles to take up the guess with no working set and no column at hand.
    pub fn cycles_from_nothing(&self) -> R {
        self.outline.cycles_of_columns(self.loaded.len()) + factor_cycles(self.loaded.len())
    }

    /// Those since the guess was given. Without one there are no `values`.
    pub fn sweeps(&self) -> usize {
        self.sweeps
    }

    /// Of the last sweep.
    pub fn values(&self) -> &[R] {
        &self.values.now
    }

    pub fn multipliers(&self) -> &[R] {
        &self.set.multipliers[..self.outline.positions]
    }

    /// After `Ending::Infeasible`, the multipliers that prove it. They are zero but for the limits in conflict, unless
    /// the patience has ended before the method could tell those from the other members.
    pub fn ray(&self) -> &[R] {
        self.set.ray
    }

    /// Solves from the guess.
    #[inline]
    pub fn solve<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        task: Task<R>,
        patience: Patience<R>,
        supervisor: &mut impl Supervisor<R>,
    ) -> Ending {
        let outline = self.outline.clone();
        let context = &mut Context { task, outline, meter: Meter::new(patience, supervisor) };
        let ending = match vectorize!(on, self.iterate(context, patience.to_start)) {
            Ok(()) => Ending::Solved,
            Err(ending @ (Ending::OverBudget | Ending::Stalled)) if self.sweeps > 0 => {
                match self.set.try_multipliers(on, context) {
                    Ok(true) => Ending::Infeasible,
                    Ok(false) => ending,
                    Err(refused) => refused,
                }
            }
            Err(ending) => ending,
        };
        self.set.publish(on);
        if ending == Ending::Stalled {
            // The rounding of many updates may be why, so the next solve factors anew.
            self.set.clear();
        }
        ending
    }

    /// After a solve, moves the values and the multipliers by the step that settles the members, with no further sweep.
    /// Where `M` is huge, even the last bit of a multiplier moves a value by more than the tolerance; this step does not
    /// pass through that bit.
    pub fn polish<V: Lanes<Real = R>>(&mut self, on: On<V>, columns: &Columns<R>) {
        vectorize!(on, self.set.polish(columns, &mut self.values.now));
        self.set.publish(on);
    }
}
