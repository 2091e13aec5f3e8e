//! Each kernel against faer, at every size from zero to past two register tiles, on every instruction set here.

use super::front::{self, Input, Output, Shape, tile_index, triangle};
use super::gram::{BAND_ROWS, Band, extend_add};
use super::modify::{self, Front, Term};
use super::product::{self, Place, Rows, TilePlace};
use super::substitute::Sweep;
use super::{Buffer, Isa, On, Vector, dispatch, vector};
use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use stageqp_core::kernels::Scalar;
use stageqp_core::kernels::updatable::Updatable;
use stageqp_core::memory::Arena;

/// A register tile is three chunks high.
fn sizes(isa: Isa) -> std::ops::RangeInclusive<usize> {
    0..=6 * isa.width() + 1
}

fn random(rows: usize, cols: usize, seed: usize) -> Mat<f64> {
    Mat::from_fn(rows, cols, |i, j| (((i * 131 + j * 71 + seed * 17 + i * j * 7) % 1009) as f64 * 0.37).sin())
}

fn definite(n: usize, seed: usize) -> Mat<f64> {
    let root = random(n, n, seed);
    &root * root.transpose() + Mat::<f64>::identity(n, n)
}

#[track_caller]
fn assert_close(ours: &Mat<f64>, theirs: &Mat<f64>, context: impl std::fmt::Debug) {
    let error = (ours - theirs).norm_l2();
    assert!(error <= 1e-10 * (1.0 + theirs.norm_l2()), "{context:?}: off by {error:e}");
}

fn at(width: usize, panels: usize, i: usize, j: usize) -> usize {
    (tile_index(panels, i / width, j / width) * width + j % width) * width + i % width
}

/// The lower triangle of `matrix`, with row `i` at `place(i)`.
fn pack(width: usize, panels: usize, matrix: &Mat<f64>, place: impl Fn(usize) -> usize) -> Buffer {
    let mut tiles = Buffer::zeros(triangle(panels) * width * width);
    for j in 0..matrix.nrows() {
        (j..matrix.nrows()).for_each(|i| tiles[at(width, panels, place(i), place(j))] = matrix[(i, j)]);
    }
    tiles
}

fn unpack(width: usize, panels: usize, tiles: &[f64], n: usize) -> Mat<f64> {
    Mat::from_fn(n, n, |i, j| tiles[at(width, panels, i.max(j), i.min(j))])
}

/// A front with `own` pivots, factored.
struct Factored {
    isa: Isa,
    shape: Shape,
    size: usize,
    factor: Buffer,
    reciprocals: Buffer,
    update: Buffer,
    positive: bool,
}

impl Factored {
    /// The matrix reaches the kernel in three parts: a diagonal, a carried leading block, and the rest.
    fn new(isa: Isa, matrix: &Mat<f64>, own: usize) -> Self {
        let (width, size) = (isa.width(), matrix.nrows());
        let strips = own.div_ceil(width);
        let shape = Shape { pivots: own, strips, panels: strips + (size - own).div_ceil(width) };
        let carried = definite(own / 2, 3);
        let from_carried = |i: usize, j: usize| if i.max(j) < own / 2 { carried[(i, j)] } else { 0.0 };
        let rest = Mat::from_fn(size, size, |i, j| matrix[(i, j)] - from_carried(i, j) - f64::from(i == j && i < own));
        let (carried_panels, area) = ((own / 2).div_ceil(width), width * width);
        let mut front = Self {
            isa,
            shape,
            size,
            factor: Buffer::filled(shape.factor_tiles() * area, f64::NAN),
            reciprocals: Buffer::zeros(strips * width),
            update: Buffer::filled(triangle(shape.boundary()) * area, f64::NAN),
            positive: false,
        };
        let source = pack(width, shape.panels, &rest, |i| front.place(i));
        let (carried, diagonal) = (pack(width, carried_panels, &carried, |i| i), Buffer::filled(strips * width, 1.0));
        let input = Input { source: &source, carried: &carried, carried_panels, diagonal: &diagonal };
        let output =
            Output { factor: &mut front.factor, reciprocals: &mut front.reciprocals, update: &mut front.update };
        front.positive = front::factor(isa, shape, input, output);
        front
    }

    fn place(&self, i: usize) -> usize {
        if i < self.shape.pivots { i } else { i - self.shape.pivots + self.shape.strips * self.isa.width() }
    }

    fn chunks(&self) -> Vec<u32> {
        (0..self.shape.panels as u32).collect()
    }

    fn spread(&self, column: &Mat<f64>) -> Buffer {
        let mut padded = Buffer::zeros(self.shape.panels * self.isa.width());
        (0..self.size).for_each(|i| padded[self.place(i)] = column[(i, 0)]);
        padded
    }

    /// The factor's columns in ordinary form.
    fn columns(&self) -> Mat<f64> {
        let width = self.isa.width();
        Mat::from_fn(self.size, self.shape.pivots, |i, j| match self.place(i) {
            row if row < j => 0.0,
            row if row == j => 1.0 / self.reciprocals[j],
            row if row / width == j / width => self.factor[at(width, self.shape.panels, row, j)] / self.reciprocals[j],
            row => self.factor[at(width, self.shape.panels, row, j)],
        })
    }
}

fn leading_columns(matrix: &Mat<f64>, own: usize) -> Mat<f64> {
    matrix.llt(Side::Lower).unwrap().L().subcols(0, own).to_owned()
}

#[test]
fn the_front_kernel_matches_faer() {
    for isa in Isa::available() {
        for (own, under) in sizes(isa).flat_map(|own| sizes(isa).map(move |under| (own, under))) {
            let matrix = definite(own + under, own);
            let (front, reference) = (Factored::new(isa, &matrix, own), leading_columns(&matrix, own));
            assert!(front.positive);
            assert_close(&front.columns(), &reference, (isa, own, under));
            let below = reference.subrows(own, under);
            let complement = matrix.submatrix(own, own, under, under) - below * below.transpose();
            assert_close(
                &unpack(isa.width(), front.shape.boundary(), &front.update, under),
                &complement,
                (isa, own, under),
            );
        }
    }
}

#[test]
fn the_front_kernel_reports_every_bad_pivot() {
    for isa in Isa::available() {
        for (pivot, value) in (0..19).flat_map(|pivot| [(pivot, -1.0), (pivot, f64::NAN)]) {
            let mut matrix = definite(24, 1);
            matrix[(pivot, pivot)] = value;
            assert!(!Factored::new(isa, &matrix, 19).positive, "{isa:?}, pivot {pivot} = {value}");
        }
    }
}

#[test]
fn the_substitutions_match_faer() {
    for isa in Isa::available() {
        for (own, under) in sizes(isa).flat_map(|own| [0, 1, 9, 25].map(|under| (own, under))) {
            let (size, matrix) = (own + under, definite(own + under, 5));
            let (front, mut sweep) = (Factored::new(isa, &matrix, own), Sweep::default());
            sweep.push(front.shape, &front.chunks());
            // Completed with an identity, the front's columns are a whole factor.
            let columns = leading_columns(&matrix, own);
            let whole = Mat::from_fn(size, size, |i, j| if j < own { columns[(i, j)] } else { f64::from(i == j) });
            let rhs = random(size, 1, 2);
            let mut x = front.spread(&rhs);
            sweep.forward(isa, &front.factor, &front.reciprocals, &mut x);
            assert_close(&(&whole * Mat::from_fn(size, 1, |i, _| x[front.place(i)])), &rhs, (isa, own, under));
            sweep.backward(isa, &front.factor, &front.reciprocals, &mut x);
            let reference = (&whole * whole.transpose()).llt(Side::Lower).unwrap().solve(&rhs);
            assert_close(&Mat::from_fn(size, 1, |i, _| x[front.place(i)]), &reference, (isa, own, under));
        }
    }
}

#[test]
fn updates_and_downdates_match_faer() {
    for isa in Isa::available() {
        for (own, under) in sizes(isa).flat_map(|own| [0, 3, 17].map(|under| (own, under))) {
            let (matrix, direction) = (definite(own + under, 7), random(own + under, 1, 9));
            let mut front = Factored::new(isa, &matrix, own);
            // The boundary's pivots belong to a later front; here they are two.
            let mut reciprocals = Buffer::filled(front.shape.panels * isa.width(), 0.5);
            reciprocals[..front.reciprocals.len()].copy_from_slice(&front.reciprocals);
            front.reciprocals = reciprocals;
            for (weight, total) in [(50.0, 50.0), (-49.0, 1.0)] {
                let (chunks, mut w, mut term) =
                    (front.chunks(), front.spread(&direction), Term { weight, growth: 1.0 });
                let own_part = Front {
                    shape: front.shape,
                    chunks: &chunks,
                    factor: &mut front.factor,
                    reciprocals: &mut front.reciprocals,
                };
                let left = modify::rank_one(isa, own_part, &mut term, &mut w);
                let modified = &matrix + &direction * direction.transpose() * total;
                let schur_diagonal = |matrix: &Mat<f64>, i: usize| {
                    matrix[(i, i)] - leading_columns(matrix, own).row(i).squared_norm_l2()
                };
                let before = &modified - &direction * direction.transpose() * weight;
                let change = |i| (schur_diagonal(&modified, i) - schur_diagonal(&before, i)).abs() / 4.0;
                let expected = (own..own + under).map(change).fold(0.0, f64::max);
                assert!((left - expected).abs() < 1e-9, "{isa:?} {own} {under}: {left} against {expected}");
                assert_close(&front.columns(), &leading_columns(&modified, own), (isa, own, under, weight));
                assert!(term.growth > 0.0 && w[..own].iter().all(|&value| value == 0.0));
            }
        }
    }
}

#[test]
fn bands_and_updates_add_as_in_faer() {
    for isa in Isa::available() {
        for (n, rows) in sizes(isa).flat_map(|n| [0, 1, 7, BAND_ROWS].map(|rows| (n, rows))) {
            let (width, panels, matrix, start) =
                (isa.width(), n.div_ceil(isa.width()), random(rows, n, 4), definite(n, 6));
            let (mut band, mut front) = (Band::new(isa, panels), pack(width, panels, &start, |i| i));
            for (row, col) in (0..rows).flat_map(|row| (0..n).map(move |col| (row, col))) {
                band.set_entry(col / width, col % width, row, matrix[(row, col)]);
            }
            // The second flush finds the band empty.
            (0..2).for_each(|_| band.flush(isa, panels, &mut front));
            let sum = &start + matrix.transpose() * &matrix;
            assert_close(&unpack(width, panels, &front, n), &sum, (isa, n, rows));

            let places: Vec<u32> = (0..panels as u32).map(|panel| 2 * panel + 1).collect();
            let mut parent = Buffer::zeros(triangle(2 * panels) * width * width);
            extend_add(isa, &front, &places, 2 * panels, &mut parent);
            let place = |i: usize| places[i / width] as usize * width + i % width;
            assert_close(
                &Mat::from_fn(n, n, |i, j| parent[at(width, 2 * panels, place(i.max(j)), place(i.min(j)))]),
                &sum,
                (isa, n),
            );
        }
    }
}

#[test]
fn products_match_faer() {
    for isa in Isa::available() {
        let width = isa.width();
        for (m, n) in (0..=2 * width + 1).flat_map(|m| sizes(isa).map(move |n| (m, n))) {
            let (bands, chunks, matrix) = (m.div_ceil(width), n.div_ceil(width), random(m, n, 8));
            let (mut tiles, mut entries, mut entry_values) = (Vec::new(), Vec::new(), Vec::new());
            let mut tile_values = Buffer::zeros(bands * chunks * width * width);
            let place = |row: usize, col: usize| Place { row: row as u32, column: col as u32, target: col as u32 };
            for (band, chunk) in (0..bands).flat_map(|band| (0..chunks).map(move |chunk| (band, chunk))) {
                tiles.push(TilePlace { place: place(band, chunk), values: tiles.len() as u32 });
            }
            for (i, j) in (0..m).flat_map(|i| (0..n).map(move |j| (i, j))) {
                if (i + j) % 5 == 0 {
                    entries.push(place(i, j));
                    entry_values.push(matrix[(i, j)]);
                } else {
                    tile_values[((i / width * chunks + j / width) * width + i % width) * width + j % width] =
                        matrix[(i, j)];
                }
            }
            let rows =
                Rows { tiles: &tiles, tile_values: &tile_values, entries: &entries, entry_values: &entry_values };
            let (mut x, mut y) = (Buffer::zeros(chunks * width), Buffer::zeros(bands * width));
            x.iter_mut().chain(y.iter_mut()).enumerate().for_each(|(k, value)| *value = 1.0 + (k as f64).cos().abs());
            let column = |values: &[f64], len: usize| Mat::from_fn(len, 1, |i, _| values[i]);
            let (mut mx, mut mty) = (y.clone(), Buffer::zeros(x.len()));
            product::both(isa, rows, &x, &mut mx, &y, &mut mty);
            assert_close(&column(&mx, m), &(&matrix * column(&x, n)), (isa, m, n));
            product::times(isa, rows, &x, &mut mx);
            assert_close(&column(&mx, m), &(&matrix * column(&x, n)), (isa, m, n));
            product::add_transposed(isa, rows, &y, &mut mty);
            assert_close(&column(&mty, n), &(matrix.transpose() * column(&y, m) * 2.0), (isa, m, n));
            mty.fill(0.0);
            product::largest_terms(isa, rows, &x, &mut mx, &y, &mut mty);
            (0..m).for_each(|i| assert_eq!(mx[i], (0..n).map(|j| matrix[(i, j)].abs() * x[j]).fold(0.0, f64::max)));
            (0..n).for_each(|j| assert_eq!(mty[j], (0..m).map(|i| matrix[(i, j)].abs() * y[i]).fold(0.0, f64::max)));
        }
    }
}

#[test]
fn norms_propagate_nan_from_any_lane() {
    for isa in Isa::available() {
        for place in 0..24 {
            let mut values = Buffer::filled(24, 1.0);
            values[place] = -3.0;
            assert_eq!(vector::norm(isa, &values).0, 3.0);
            assert_eq!(vector::dot(isa, &values, &values), 32.0);
            for bad in [f64::NAN, f64::INFINITY] {
                values[place] = bad;
                assert!(vector::norm(isa, &values).0.is_nan());
            }
        }
    }
}

#[test]
fn solves_stay_right_through_additions_removals_and_compaction() {
    Isa::available().for_each(|isa| dispatch!(isa, add_and_remove()));
    add_and_remove(On::<Scalar<f64>>::NEW);

    #[inline(always)]
    fn add_and_remove<V: Vector>(on: On<V>) {
        let entry = |i: u32, j: u32| f64::from(i == j) + 1.0 / f64::from(1 + i.abs_diff(j));
        let mut block = vec![0xffu8; Arena::size_for(64, |arena| Updatable::<f64>::new(V::W, 96, 0, arena))];
        let mut factor = Updatable::new(V::W, 96, 0, &mut Arena::new(&mut block, 64));
        let mut rows = Vec::<Option<u32>>::new();
        let [mut x, mut solved] = [96; 2].map(Buffer::zeros);
        for new in 0..90 {
            x.iter_mut().zip(&rows).for_each(|(x, row)| *x = row.map_or(7.0, |row| entry(row, new)));
            let pivot = entry(new, new) - factor.solve(V::view(&x), factor.chunks(on, &mut solved));
            factor.append(factor.chunks(on, &mut solved), pivot);
            rows.push(Some(new));
            let leaving = 7 * new as usize / 3 % rows.len();
            if new > 18 && rows[leaving].take().is_some() {
                factor.remove(on, leaving);
                rows.truncate(factor.len());
            }
            if new % 16 == 0 {
                factor.compact(on, &(0..rows.len() as u32).filter(|&j| rows[j as usize].is_some()).collect::<Vec<_>>());
                rows.retain(Option::is_some);
            }
            x.iter_mut()
                .zip(&rows)
                .for_each(|(x, i)| *x = rows.iter().flatten().map(|&j| entry(i.unwrap_or(0), j)).sum());
            factor.solve(V::view(&x), factor.chunks(on, &mut solved));
            let is_right = |(x, row): (&f64, &Option<u32>)| (x - f64::from(row.is_some())).abs() < 1e-12;
            assert!(solved.iter().zip(&rows).all(is_right), "{} lanes, {new}", V::W);
            assert!(solved[rows.len()..rows.len().next_multiple_of(V::W)].iter().all(|&x| x == 0.0));
        }
    }
}
