//! A general QP seen in the optimal-control form. The active-set method, the shift and the plan work on this view. The
//! guess, the result, the verdict and the engine belong to the user's own problem, so the view keeps nothing of a solve.

use crate::host::memory;
use crate::kkt::Backend;
use crate::problem::recast::{Meaning, Recast};
use crate::problem::{Changes, Problem, StateSpace};
use crate::qp::Solution;
use crate::qp::active_set::{ActiveSet, Answer, Multipliers, Request};
use crate::solve::{Direct, Guess, Monitor, Settings, Units};
use stageqp_core::riccati::Riccati;

/// The share of the tolerance by which the initial state may pass its own bounds.
const ALLOWANCE_SHARE: f64 = 0.1;
/// The last solution is shifted unless the new initial state is this many times nearer to its first state than to its
/// second, in squared distance. Under noise both are about as near, and shifting is right.
const NEARER_TO_STAY: f64 = 16.0;
/// The memory to check for: a point, and each variable's and row's role.
const BYTES_PER_INDEX: f64 = 72.0;

pub struct Translation {
    recast: Box<Recast>,
    pending: Changes,
    /// A point on its way between the two forms, and the guessed multipliers of the rows and the bounds.
    point: Solution,
    multipliers: [Vec<f64>; 2],
    /// Room for the plan.
    sums: Vec<f64>,
}

impl Translation {
    /// With the roles of the view's variables and rows.
    pub fn new(recast: Box<Recast>, user: &Problem, settings: &Settings) -> Option<(Box<Self>, StateSpace)> {
        memory::ensure(BYTES_PER_INDEX * recast.problem.indices() as f64, "the translation").ok()?;
        let size = recast.problem.size;
        let roles = StateSpace::of_ocp(&recast.problem, recast.size, false)?;
        let point = Solution::unsolved(size, Backend::Multistage);
        let multipliers = [size.inequalities, size.variables].map(|len| vec![0.0; len]);
        let mut own =
            Box::new(Self { recast, pending: Changes::ALL, point, multipliers, sums: vec![0.0; size.equalities] });
        own.load(user, settings);
        own.take_changes();
        Some((own, roles))
    }

    pub fn problem(&self) -> &Problem {
        &self.recast.problem
    }

    pub fn note_changes(&mut self, changes: Changes) {
        self.pending.add(changes);
    }

    /// Follows the user's problem. Returns whether its present values have a translation.
    pub fn load(&mut self, user: &Problem, settings: &Settings) -> bool {
        self.recast.load(user, std::mem::take(&mut self.pending), ALLOWANCE_SHARE * settings.eps_abs)
    }

    /// What has changed in the view.
    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.recast.problem.changes)
    }

    /// Whether a period seems to have passed since the last solution, which users of the general form do not say.
    pub fn has_moved_on(&self, last: &[f64]) -> bool {
        let Recast { size, problem, columns, .. } = &*self.recast;
        let [to_first, to_second] = [0, size.states + size.inputs].map(|start| {
            let pairs = problem.b[..size.states].iter().zip(&columns[start..]);
            pairs.map(|(new, &column)| (new - last[column as usize]).powi(2)).sum::<f64>()
        });
        NEARER_TO_STAY * to_first > to_second
    }

    /// Moves the user's guess one stage on. Without a translation of the present values it stays as it is.
    pub fn shift(&mut self, user: &Problem, guess: &mut Guess) {
        if self.recast.is_loaded {
            self.recast.import(guess.vectors(), self.point.point_mut());
            self.recast.staged.map.shift(self.point.point_mut());
            self.find_violations();
            self.export(user, Meaning::Optimum, guess.vectors_mut());
        }
    }

    /// Runs the active-set method from the user's `guess`, shifted if the flag says so, and translates its point back.
    /// `request` is for the user's problem.
    pub fn solve(
        &mut self,
        active_set: &mut ActiveSet,
        request: Request,
        guess: Option<(&Guess, bool)>,
        monitor: &mut Monitor,
        out: &mut Solution,
    ) -> Answer {
        let Self { recast, point, multipliers: [z, z_box], .. } = self;
        let guess = guess.map(|(guess, shifts)| {
            recast.import_multipliers(guess.vectors(), [&mut [], z, z_box]);
            Multipliers { vectors: Some([z, z_box]), ..Multipliers::of(guess, shifts) }
        });
        // A bound that stands for a row with a large coefficient has to hold that much more closely.
        let settings = &request.settings.tightened(recast.largest_coefficient());
        let whole = monitor.budget.keep_back(Direct::cycles(request.problem)[0]);
        let answer = active_set.solve(Request { problem: &recast.problem, settings, guess, ..request }, monitor, point);
        monitor.budget.restore(whole);
        let meaning = match answer {
            Answer::NotStarted(_) => return answer,
            Answer::Solved(_) | Answer::Unproved(_) => Meaning::Optimum,
            _ => Meaning::Iterate,
        };
        self.export(request.problem, meaning, out.point_mut());
        if let Answer::Solved(_) = answer { Answer::Unproved(Units::USERS) } else { answer }
    }

    /// As `ActiveSet::write_ray`, for the user's problem.
    pub fn write_ray(&mut self, active_set: &ActiveSet, user: &Problem, out: [&mut [f64]; 4]) {
        active_set.write_ray(self.point.point_mut());
        self.export(user, Meaning::Ray, out);
    }

    /// Turns the user's iterate into a plan.
    pub fn make_plan(&mut self, user: &Problem, iterate: &mut Solution, riccati: Option<Riccati<f64>>) {
        let Recast { problem, staged, .. } = &*self.recast;
        self.recast.import(iterate.point(), self.point.point_mut());
        staged.make_plan(problem, &mut self.point.x, &mut self.sums, riccati);
        self.find_violations();
        self.export(user, Meaning::Iterate, iterate.point_mut());
    }

    /// The same for the states and inputs alone, with no feedback. It allocates.
    pub fn plan_states_and_inputs(&self, x: &mut [f64]) {
        let Recast { problem, staged, columns, .. } = &*self.recast;
        let mut plan: Vec<f64> = columns.iter().map(|&column| x[column as usize]).collect();
        staged.make_plan(problem, &mut plan, &mut vec![0.0; problem.b.len()], None);
        columns.iter().zip(plan).for_each(|(&column, value)| x[column as usize] = value);
    }

    /// Those of the soft limits, from which the user's slacks follow.
    fn find_violations(&mut self) {
        if self.recast.has_slacks() {
            let Solution { x, x_violation, h_violation, .. } = &mut self.point;
            self.recast.problem.write_violations(x, x_violation, h_violation);
        }
    }

    fn export(&self, user: &Problem, meaning: Meaning, out: [&mut [f64]; 4]) {
        let violations = [&self.point.x_violation[..], &self.point.h_violation];
        self.recast.export(user, self.point.point(), violations, meaning, out);
    }
}
