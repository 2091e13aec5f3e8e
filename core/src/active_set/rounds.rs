//! The method's loop: each round sweeps, chooses a move, asks leave for it, and makes it.

use super::ActiveSet;
use super::context::{Context, Task};
use super::meter::Ending;
use super::progress::{Move, Progress};
use super::tuning::*;
use crate::kernels::{Lanes, On, norm};
use crate::real::Real;
use crate::vectorize;
use crate::work::{Round, Supervisor};

impl<R: Real> ActiveSet<'_, R> {
    #[inline(always)]
    fn begin<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &Context<R, impl Supervisor<R>>,
        most_cycles: R,
    ) -> Result<(), Ending> {
        if !context.task.resumes {
            self.proximal.begin();
        }
        self.values.need_sweep();
        self.set.begin(on, &context.task.limits, &self.loaded)?;
        if most_cycles == R::INFINITY {
            return Ok(());
        }
        let of_columns = self.outline.cycles_of_columns(self.set.missing_columns(&context.task.columns));
        let of_rounds = R::of(USUAL_TURNOVER) * R::count(self.set.members()) * solve_cycles(self.set.members());
        let slowdown = (R::count(self.set.members()) / R::of(CACHED_ROWS)).max(R::ONE);
        if slowdown * (self.set.refresh_cycles(0) + of_rounds) + of_columns > most_cycles {
            Err(Ending::OverBudget)
        } else {
            Ok(())
        }
    }

    /// Runs rounds until no limit is passed and the members' residuals are small, or as small as they get.
    #[inline(always)]
    pub(super) fn iterate<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        most_cycles_to_start: R,
    ) -> Result<(), Ending> {
        self.begin(on, context, most_cycles_to_start)?;
        let progress = &mut Progress::new(context.task.resumes);
        loop {
            self.sweep(on, context, progress)?;
            let residual = self.set.measure(on, &self.values.now);
            let next = self.next_move(on, residual, progress);
            // A first move of the centre would undo a refinement.
            let are_met = next.is_none()
                || (self.proximal.is_at_first_centre()
                    && matches!(next, Some(Move::Enter { .. }))
                    && self.pricing.passed() == 0);
            let Some(next) = are_met.then(|| self.move_centre(&context.task)).flatten().or(next) else { return Ok(()) };
            self.begin_round(on, context, residual, &next, progress)?;
            match next {
                Move::Settle => progress.restart(self.set.settle(on, context, self.allows_bulk())?),
                Move::FollowCentre => progress.restart(false),
                Move::JoinInBulk => progress.restart(self.join_in_bulk(on, context)?),
                Move::Enter { tolerance, refines } => match self.enter(on, context, tolerance, refines)? {
                    true => progress.restart(true),
                    false if refines => progress.note_refinement(residual),
                    false => return Err(Ending::Stalled),
                },
            }
        }
    }

    #[inline(always)]
    fn sweep<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        progress: &mut Progress<R>,
    ) -> Result<(), Ending> {
        self.set.refresh_factor(on, context)?;
        if !(self.values.are_within(progress.wanted) && self.follow_columns(on, context, progress.wanted)?) {
            context.meter.spend(self.outline.sweep_cycles + R::count(self.outline.positions))?;
            self.set.publish(on);
            let Task { factor, weights, .. } = &mut context.task;
            let multipliers = &self.set.multipliers[..self.outline.positions];
            let forces = if weights.is_empty() { multipliers } else { self.proximal.forces(multipliers, weights) };
            factor.minimise(forces, &mut self.values.now);
            if self.outline.is_stateless {
                self.values.note_sweep();
            }
        }
        self.set.note_sweep(on);
        self.sweeps += 1;
        if self.sweeps == 1 {
            let size = norm(on, &self.values.now).0;
            progress.wanted = R::of(LEAST_UNIT_SHARE) * context.task.tolerance.epsilon() * size.min(R::ONE);
            if !size.is_finite() {
                return Err(Ending::Stalled);
            }
        }
        Ok(())
    }

    /// Returns whether that has brought the values up to date, to within this error.
    #[inline(always)]
    fn follow_columns<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        error: R,
    ) -> Result<bool, Ending> {
        let Some(moved) = self.set.moves() else { return Ok(false) };
        let cycles = R::of(FOLLOWING_CYCLES) * R::count((moved + V::W) * self.outline.positions / V::W);
        if cycles > self.outline.sweep_cycles {
            return Ok(false);
        }
        context.meter.spend(cycles)?;
        let set = &self.set;
        self.values.follow(
            on,
            moved,
            #[inline(always)]
            |index| set.move_at(on, index),
            &context.task.columns,
        );
        Ok(self.values.are_within(error))
    }

    /// `None` once the limits are met.
    #[inline(always)]
    fn next_move<V: Lanes<Real = R>>(&mut self, on: On<V>, residual: R, progress: &Progress<R>) -> Option<Move<R>> {
        let is_off = residual > progress.wanted;
        if is_off && progress.is_unsettled {
            return Some(Move::Settle);
        }
        let refines = is_off && residual < R::of(STAGNATION) * progress.refined_from;
        // A limit that is passed by less than the members are may be passed by rounding alone.
        let tolerance = progress.wanted.max(residual);
        self.pricing.scan(on, &self.outline, &self.values.now, &self.set, tolerance);
        if self.pricing.passed() == 0 && !refines {
            None
        } else if self.allows_bulk() && self.is_bulk_cheaper() {
            Some(Move::JoinInBulk)
        } else {
            Some(Move::Enter { tolerance, refines })
        }
    }

    fn move_centre(&mut self, Task { weights, tolerance, .. }: &Task<R>) -> Option<Move<R>> {
        let has_moved =
            !weights.is_empty() && self.proximal.move_centre(&self.values.now, weights, tolerance.epsilon());
        has_moved.then(|| self.values.need_sweep()).map(|()| Move::FollowCentre)
    }

    /// Asks leave for the round, and gives up at once if it would not fit the patience.
    #[inline(always)]
    fn begin_round<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        residual: R,
        next: &Move<R>,
        progress: &mut Progress<R>,
    ) -> Result<(), Ending> {
        let members = self.set.members();
        let passed = if matches!(next, Move::Settle) { 0 } else { self.pricing.passed() };
        context.meter.begin_round(Round { members, residual, passed })?;
        self.proximal.has_met_limits |= passed > 0;
        progress.most_passed = progress.most_passed.max(passed);
        if passed > 0 && R::count(passed) <= R::of(NEARLY_DONE) * R::count(progress.most_passed) {
            context.meter.release_reserve();
        }
        // On the way to a proof the multipliers soar, and with them hundreds of limits are passed that never enter.
        context
            .meter
            .foresee(entry_cycles(members, passed.min(self.outline.most_entering)))
            .or_else(|over_budget| self.set.try_multipliers(on, context)?.then_some(()).ok_or(over_budget))
    }

    /// Whether a limit that has to leave again costs little beside a further round.
    fn is_entering_cheap(&self) -> bool {
        let solve = solve_cycles::<R>(self.set.members() + self.pricing.passed() / 2);
        solve < R::of(CHEAP_SHARE_OF_A_SWEEP) * self.outline.sweep_cycles
    }

    fn allows_bulk(&self) -> bool {
        self.sweeps <= BULK_ROUNDS
    }

    #[inline(always)]
    fn is_bulk_cheaper(&self) -> bool {
        let count = self.pricing.inputs.len();
        let in_bulk = || self.set.refresh_cycles(count) + self.outline.sweep_cycles;
        count > 0
            && self.set.has_room_for(count)
            && R::of(BULK_ADVANTAGE) * in_bulk() <= entry_cycles(self.set.members(), count)
    }

    /// Returns whether the members have settled.
    #[inline(never)]
    fn join_in_bulk<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
    ) -> Result<bool, Ending> {
        vectorize!(on, self.enlist_inputs(context))?;
        self.set.settle(on, context, true)
    }

    #[inline(always)]
    fn enlist_inputs<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
    ) -> Result<(), Ending> {
        for &position in &*self.pricing.inputs {
            let at = position as usize;
            let direction = self.values.now[at] - self.set.ceiling[at];
            if let Some(piece) = context.task.limits.piece(position, self.set.multipliers[at], direction) {
                self.set.enlist(position, piece);
            }
        }
        self.set.refresh_factor(on, context)?;
        self.set.measure(on, &self.values.now);
        Ok(())
    }

    /// Returns whether any of the passed limits has changed the working set.
    #[inline(always)]
    fn enter<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        tolerance: R,
        refines: bool,
    ) -> Result<bool, Ending> {
        if refines {
            self.set.settle(on, context, false)?;
        }
        let is_eager = !self.outline.are_in_runs || self.outline.has_few_moves || self.is_entering_cheap();
        self.pricing.rank(context, is_eager)?;
        self.enter_one_by_one(on, context, tolerance, is_eager)
    }

    #[inline(always)]
    fn enter_one_by_one<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        context: &mut Context<R, impl Supervisor<R>>,
        tolerance: R,
        is_eager: bool,
    ) -> Result<bool, Ending> {
        let mut has_changed = false;
        for turn in 0..self.pricing.queued() {
            let position = self.pricing.fetch(context, turn)?;
            let left = if has_changed { R::of(LEAST_EXCESS_LEFT) * self.pricing.excess(position) } else { R::ZERO };
            if self.set.enter(on, context, position, self.values.now[position as usize], tolerance.max(left), None)? {
                has_changed = true;
                if self.begins_a_run(position, is_eager) {
                    vectorize!(on, self.grow_run(context, position, [position; 2], tolerance))?;
                }
            }
        }
        if has_changed && self.outline.are_in_runs && !self.outline.has_few_moves && self.sweeps > ROUNDS_BEFORE_TURNS {
            self.grow_by_turns(on, context, tolerance)?;
        }
        Ok(has_changed)
    }
}
