//! One problem's vectors, and the sweeps that find its best trajectory for a set of multipliers.

use super::shape::vectorize_shaped;
use super::stage::Stages;
use super::sweep::{Backward, Forward, sweep_backward, sweep_forward};
use super::{Grid, Hold, Operator, Positions, Riccati, Shape, Support};
use crate::kernels::{Lanes, MAX_LANES, On, copy};
use crate::memory::Arena;
use crate::real::Real;
use crate::vectorize;

/// The vectors of a problem and of the sweeps to its best trajectory. Those that say nothing else are by cells.
pub struct Trajectory<'m, R> {
    /// The linear cost, which rows may have too.
    pub gradient: &'m mut [R],
    /// `x_0`, and in each later stage's states the offset of the dynamics that lead there.
    pub offsets: &'m mut [R],
    /// False if the last `prepare` was promised that all of those but `x_0` are zero.
    pub has_offsets: bool,
    /// Of the last sweep.
    pub point: &'m mut [R],
    /// The multipliers that were last loaded, and whether each chunk of their positions has any.
    pub forces: &'m mut [R],
    were_loaded: &'m mut [u32],
    /// That of the gradient and the forces.
    pub support: Support,
    /// The ray that was last balanced, unless a response has been found since, and its costates. A stage of zeros
    /// follows the last of those.
    pub ray: &'m mut [R],
    pub ray_costates: &'m mut [R],
    /// These three have the chunks that hold an input: `−d` of the held inputs; `w` where no multiplier acts; and `w`.
    pub(super) held: &'m mut [R],
    unloaded: &'m mut [R],
    loaded: &'m mut [R],
    /// `v(0)` and `w` of the condensed factor, by positions.
    pub(super) unloaded_values: &'m mut [R],
    pub(super) moves: &'m mut [R],
    /// A stage of zeros, and room for two.
    pub(super) zeros: &'m [R],
    pub(super) scratch: &'m mut [R],
    /// Each stage's `w`, three stages' values and then the positions', all with a lane for each column of a batch.
    /// The condensed factor adds up its `w` there.
    pub(super) batch_scratch: &'m mut [R],
}

impl<'m, R: Real> Trajectory<'m, R> {
    /// The pages for `likely` positions are touched now.
    pub fn new(grid: &Grid, likely: usize, arena: &mut Arena<'m>) -> Self {
        let positions = grid.cells() + MAX_LANES;
        let of_stages = grid.horizon * grid.shape.inputs + 3 * grid.stride + 1;
        let [held, unloaded, loaded] = [(); 3].map(|()| arena.zeros(grid.stages() * grid.padded_inputs()));
        Self {
            held,
            unloaded,
            loaded,
            zeros: arena.zeros(grid.stride),
            scratch: arena.zeros(2 * grid.stride),
            support: Support::ALL,
            unloaded_values: arena.unset(positions),
            moves: arena.unset(grid.horizon * grid.shape.inputs),
            gradient: arena.zeros(grid.cells()),
            offsets: arena.zeros(grid.cells()),
            has_offsets: false,
            point: arena.zeros(grid.cells()),
            forces: arena.zeros(grid.cells()),
            were_loaded: arena.zeros(positions / grid.lanes),
            ray: arena.zeros(grid.cells()),
            ray_costates: arena.zeros(grid.cells() + grid.stride),
            batch_scratch: arena
                .reserved((of_stages + positions) * grid.lanes, (of_stages + likely.min(positions)) * grid.lanes),
        }
    }

    /// Sets `d` of a held input, or zero for a free one. Returns whether that is new.
    pub fn hold_at(&mut self, grid: &Grid, stage: usize, input: usize, value: R) -> bool {
        core::mem::replace(&mut self.held[grid.input_slot(stage, input)], -value) != -value
    }

    /// Follows a change of the factor, the gradient, a held input's value, or any offset but `x_0`. `weight` is that of
    /// the factor's proximal term.
    ///
    /// Offsets and held values enter by a trajectory that meets them, about which the cost is expanded. So no sweep
    /// needs the cost-to-go's `P`, which is dense however sparse the plant is.
    pub fn prepare<V: Lanes<Real = R>>(&mut self, on: On<V>, riccati: Riccati<R>, has_offsets: bool, weight: R) {
        let Self { gradient, offsets, point, held, unloaded, zeros, scratch, .. } = self;
        let grid = riccati.grid();
        self.has_offsets = has_offsets;
        let mut slopes = &**gradient;
        let mut support = self.support;
        if has_offsets || (riccati.places.has_holds && held.iter().any(|&value| value != R::ZERO)) {
            let pass = Forward {
                initial_state: zeros,
                offsets,
                loaded: &[],
                loaded_stages: 0,
                unloaded: held,
                point,
                stages_with_rows: 0,
                zeros,
                scratch,
            };
            sweep_forward(on, riccati, pass);
            vectorize_shaped!(on, grid.shape, expand_cost(riccati, point, gradient, weight, scratch));
            slopes = point;
            support = Support::ALL;
        }
        let pass =
            Backward { slopes, support, stages: grid.stages(), base: held, feedforward: unloaded, zeros, scratch };
        sweep_backward(on, riccati, pass);
    }

    /// Writes the point under these multipliers, by positions. The backward sweep begins at the last of them.
    pub(super) fn sweep<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        riccati: Riccati<R>,
        positions: Positions,
        multipliers: &[R],
    ) {
        let stages = self.load(on, positions, multipliers).div_ceil(riccati.grid().stride);
        if stages > 0 {
            let Self { forces, unloaded, loaded, zeros, scratch, .. } = self;
            sweep_backward(
                on,
                riccati,
                Backward {
                    slopes: forces,
                    support: self.support,
                    stages,
                    base: unloaded,
                    feedforward: loaded,
                    zeros,
                    scratch,
                },
            );
        }
        self.write_point(on, riccati, positions, stages);
    }

    /// Makes the multipliers the `forces`. Returns one past the last cell that has one.
    pub fn load<V: Lanes<Real = R>>(&mut self, on: On<V>, positions: Positions, multipliers: &[R]) -> usize {
        vectorize!(on, positions.scatter(multipliers, self.were_loaded, self.forces))
    }

    /// Whether the gradient and the forces are zero outside the support, as the sweeps and the check both assume.
    pub fn is_within_support(&self, grid: &Grid) -> bool {
        let mut outside = (0..grid.cells()).filter(|cell| !self.support.has(cell % grid.stride / grid.lanes));
        outside.all(|cell| self.gradient[cell] == R::ZERO && self.forces[cell] == R::ZERO)
    }

    /// Drops what earlier positions have left in the cells.
    pub fn follow_positions(&mut self) {
        self.point.fill(R::ZERO);
        self.forces.fill(R::ZERO);
    }

    /// Writes the point at which the first so many `moves` are added to `w`.
    pub(super) fn sweep_with_moves<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        riccati: Riccati<R>,
        positions: Positions,
        count: usize,
    ) {
        let grid = riccati.grid();
        let cells = &positions.cells[..count];
        let stages = cells.iter().max().map_or(0, |&last| last as usize / grid.stride + 1);
        let len = stages * grid.padded_inputs();
        self.loaded[..len].copy_from_slice(&self.unloaded[..len]);
        cells.iter().zip(&*self.moves).for_each(|(&cell, &own)| self.loaded[grid.slot_of_cell(cell as usize)] += own);
        self.write_point(on, riccati, positions, stages);
    }

    fn write_point<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        riccati: Riccati<R>,
        positions: Positions,
        loaded_stages: usize,
    ) {
        let Self { offsets, point, unloaded, loaded, zeros, scratch, .. } = self;
        let pass = Forward {
            initial_state: offsets,
            offsets: if self.has_offsets { offsets } else { &[] },
            loaded,
            loaded_stages,
            unloaded,
            point,
            stages_with_rows: positions.stages_with_rows,
            zeros,
            scratch,
        };
        sweep_forward(on, riccati, pass);
    }

    /// Finds the response column of one cell, and leaves the point as it is.
    pub(super) fn respond<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        riccati: Riccati<R>,
        positions: Positions,
        cell: usize,
        column: &mut [R],
    ) {
        let Self { ray: forces, loaded, zeros, scratch, .. } = self;
        let stages = cell / riccati.grid().stride + 1;
        forces[..stages * riccati.grid().stride].fill(R::ZERO);
        forces[cell] = -R::ONE;
        let support = Support::NONE.with(cell % riccati.grid().stride / V::W);
        sweep_backward(
            on,
            riccati,
            Backward { slopes: forces, support, stages, base: &[], feedforward: loaded, zeros, scratch },
        );
        self.write_response(on, riccati, positions, stages, column);
    }

    /// The same for a unit `w` of the free input in this cell.
    pub(super) fn respond_to_move<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        riccati: Riccati<R>,
        positions: Positions,
        cell: usize,
        column: &mut [R],
    ) {
        let grid = riccati.grid();
        let stages = cell / grid.stride + 1;
        self.loaded[..stages * grid.padded_inputs()].fill(R::ZERO);
        self.loaded[grid.slot_of_cell(cell)] = R::ONE;
        self.write_response(on, riccati, positions, stages, column);
    }

    fn write_response<V: Lanes<Real = R>>(
        &mut self,
        on: On<V>,
        riccati: Riccati<R>,
        positions: Positions,
        loaded_stages: usize,
        column: &mut [R],
    ) {
        let Self { ray, loaded, zeros, scratch, .. } = self;
        let pass = Forward {
            initial_state: zeros,
            offsets: &[],
            loaded,
            loaded_stages,
            unloaded: &[],
            point: ray,
            stages_with_rows: positions.stages_with_rows,
            zeros,
            scratch,
        };
        sweep_forward(on, riccati, pass);
        positions.gather(riccati.grid(), ray, column);
    }
}

/// Replaces a trajectory by the cost's slope there.
#[inline(always)]
fn expand_cost<R: Real, V: Lanes<Real = R>>(
    _: On<V>,
    shape: Shape,
    riccati: Riccati<R>,
    point: &mut [R],
    gradient: &[R],
    weight: R,
    scratch: &mut [R],
) {
    let mut stages = Stages::<V>::new(shape, riccati);
    let stride = riccati.grid().stride / V::W;
    let curved = &mut V::view_mut(scratch)[..shape.chunks];
    let runs = V::view_mut(point).chunks_exact_mut(stride).zip(V::view(gradient).chunks_exact(stride));
    for (stage, (own, gradient)) in runs.enumerate() {
        stages.enter(stage, [Operator::Hessian]);
        stages.curve(stage, curved, own);
        for (input, _) in
            riccati.holds(stage).iter().enumerate().filter(|&(_, &hold)| weight > R::ZERO && Hold(hold) == Hold::FREE)
        {
            V::flat(curved)[shape.states + input] += weight * V::entries(own)[shape.states + input];
        }
        for c in 0..shape.chunks {
            own[c] = curved[c] + gradient[c];
        }
        copy(&gradient[shape.chunks..], &mut own[shape.chunks..]);
    }
}
