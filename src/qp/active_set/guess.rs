//! All that the method takes from a guess: the multipliers of the limits.

use super::shifter::Shifter;
use super::staged::StagedProblem;
use crate::kernels::{On, Vector};
use crate::qp::Solution;
use crate::solve::{Guess, Source};
use stageqp_core::active_set::ActiveSet;
use stageqp_core::kernels::Bits;

/// In an interior point no multiplier is zero. Those under this share of the largest are taken for inactive.
const NEGLIGIBLE_MULTIPLIER: f64 = 1e-6;

#[derive(Clone, Copy)]
pub struct Multipliers<'a> {
    /// `z` and `z_box`, unless they are still in the solution that the solve is to replace.
    pub vectors: Option<[&'a [f64]; 2]>,
    pub is_vertex: bool,
    /// Whether they are as the last solve left them, and whether they have yet to be shifted.
    pub are_last: bool,
    pub are_behind: bool,
}

impl<'a> Multipliers<'a> {
    pub fn of(guess: &'a Guess, are_behind: bool) -> Self {
        let [.., z, z_box] = guess.vectors();
        Self {
            vectors: Some([z, z_box]),
            is_vertex: guess.is_vertex,
            are_last: guess.source == Source::LastSolution,
            are_behind,
        }
    }
}

/// The magnitude up to which one is taken for inactive.
pub fn negligible_multiplier([z, z_box]: [&[f64]; 2], is_vertex: bool) -> f64 {
    if is_vertex { 0.0 } else { NEGLIGIBLE_MULTIPLIER * z.iter().chain(z_box).fold(0.0, |most, z| z.abs().max(most)) }
}

/// Without the `last` solution, the guess is the method's own last answer.
#[inline(always)]
pub fn take<V: Vector>(
    on: On<V>,
    guess: Multipliers,
    last: Option<&Solution>,
    (staged, has_new_positions): (&StagedProblem, bool),
    shifter: &mut Shifter,
    method: &mut ActiveSet<f64>,
) {
    let vectors = guess.vectors.or(last.map(|last| [&last.z[..], &last.z_box]));
    method.reuse_multipliers(
        on,
        #[inline(always)]
        |multipliers| {
            if let Some(vectors @ [z, z_box]) = vectors {
                let negligible = negligible_multiplier(vectors, guess.is_vertex);
                let [variables, _, rows] = &staged.placements;
                let positions = staged.limits.positions().of_cells;
                multipliers.fill(0.0);
                for (given, placement) in [(z_box, variables), (z, rows)] {
                    each_above::<V>(given, negligible, |index| {
                        if let Some(own) = multipliers.get_mut(positions[placement.cells[index] as usize] as usize) {
                            *own = given[index];
                        }
                    });
                }
            }
            if guess.are_behind {
                shifter.shift(on, staged, has_new_positions, multipliers);
            }
        },
    );
}

/// Visits the index of each value whose magnitude is above this. Most multipliers are zero.
#[inline(always)]
fn each_above<V: Vector>(values: &[f64], least: f64, mut visit: impl FnMut(usize)) {
    for (chunk, own) in values.chunks(V::W).enumerate() {
        for lane in Bits(V::splat(least).less_bits(V::load_first(own).abs())) {
            visit(chunk * V::W + lane);
        }
    }
}
