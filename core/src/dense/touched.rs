//! The rows of the tableau that take part in a step of the elimination. Equalities are mostly sparse, and so few do. With
//! a list of them, the passes have no branch that is hard to predict. At a fixed width, a row costs less than its
//! place in the list, and all take part.

use crate::kernels::Lanes;
use crate::memory::{Arena, List};
use crate::real::Real;

/// Chunks of a row that a pass holds in registers.
const GROUP: usize = 4;

pub struct Touched<'m, R> {
    /// Each row's first chunk.
    pub starts: List<'m, u32>,
    multiples: &'m mut [R],
}

impl<'m, R: Real> Touched<'m, R> {
    #[inline(always)]
    pub fn new(rows: usize, arena: &mut Arena<'m>) -> Self {
        Self { starts: arena.list(rows), multiples: arena.unset(rows) }
    }

    /// Takes each row's multiple. The rows have so many chunks.
    #[inline(always)]
    pub fn find(&mut self, chunks: usize, multiples: impl Iterator<Item = R>) {
        self.starts.refill(|starts| {
            let mut count = 0;
            for (row, multiple) in multiples.enumerate() {
                (starts[count], self.multiples[count]) = ((row * chunks) as u32, multiple);
                count += usize::from(multiple != R::ZERO);
            }
            count
        });
    }

    /// Adds their multiples to `own`.
    #[inline(always)]
    pub fn add_rows<V: Lanes<Real = R>>(&self, tableau: &[V], own: &mut [V]) {
        let (groups, rest) = own.as_chunks_mut::<GROUP>();
        for (index, group) in groups.iter_mut().enumerate() {
            self.gather(&tableau[(index * GROUP).min(tableau.len())..], group);
        }
        for (index, chunk) in (groups.len() * GROUP..).zip(rest) {
            self.gather(&tableau[index.min(tableau.len())..], core::array::from_mut(chunk));
        }
    }

    #[inline(always)]
    fn gather<V: Lanes<Real = R>, const N: usize>(&self, tableau: &[V], own: &mut [V; N]) {
        let mut sums = *own;
        for (&start, &multiple) in self.starts.iter().zip(&*self.multiples) {
            let row = &tableau[start as usize..start as usize + N];
            for k in 0..N {
                sums[k] = row[k].mul_add(V::splat(multiple), sums[k]);
            }
        }
        *own = sums;
    }

    /// Adds multiples of `own` to them.
    #[inline(always)]
    pub fn add_to_rows<V: Lanes<Real = R>>(&self, own: &[V], tableau: &mut [V]) {
        if self.starts.is_empty() {
            return;
        }
        let (groups, rest) = own.as_chunks::<GROUP>();
        for (index, &group) in groups.iter().enumerate() {
            self.scatter(group, &mut tableau[index * GROUP..]);
        }
        for (index, &chunk) in (groups.len() * GROUP..).zip(rest) {
            self.scatter([chunk], &mut tableau[index..]);
        }
    }

    #[inline(always)]
    fn scatter<V: Lanes<Real = R>, const N: usize>(&self, own: [V; N], tableau: &mut [V]) {
        let mut size = V::zero();
        for chunk in own {
            size = size + chunk.abs();
        }
        if !size.any() {
            return;
        }
        for (&start, &multiple) in self.starts.iter().zip(&*self.multiples) {
            let row = &mut tableau[start as usize..start as usize + N];
            for k in 0..N {
                row[k] = own[k].mul_add(V::splat(multiple), row[k]);
            }
        }
    }
}
