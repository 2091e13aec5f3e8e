//! The order of the Newton system's vectors, and products with the derivatives in that order.
//!
//! A *series* is one variable, or one output of a term, at consecutive stages. The vectors hold one series after the
//! other, so that a term's derivatives multiply them with one stage in each lane (`kernels::stencil`).

use crate::blocks::Space;
use crate::error::Result;
use crate::host::memory;
use crate::kernels::stencil::{GROUP, Place, Stencil};
use crate::kernels::{Buffer, Processor};
use crate::nlp::Kind;
use crate::nlp::functions::{Compiled, Functions};
use crate::nlp::variables::VariableMap;
use crate::threads::{Partition, Team};
use std::ops::Range;

/// The memory to check for: to plan the products with one entry of a term.
const BYTES_PER_ENTRY: f64 = 200.0;
const PURPOSE: &str = "the products with the derivatives";

/// The length of a vector whose last series may be read a whole group at a time.
fn padded(len: usize) -> usize {
    (len + GROUP - 1).next_multiple_of(GROUP)
}

pub struct Order {
    pub variables: Space,
    /// The equalities, and from the next whole group on the inequalities.
    pub rows: Space,
    pub equalities: Range<usize>,
    pub inequalities: Range<usize>,
}

/// Gives a table of `count` entries for each stage consecutive places from `first` on, series by series.
fn transpose(positions: &mut [u32], count: usize, first: usize) {
    let stages = positions.len() / count.max(1);
    for (stage, own) in positions.chunks_exact_mut(count.max(1)).enumerate() {
        own.iter_mut().enumerate().for_each(|(index, position)| *position = (first + index * stages + stage) as u32);
    }
}

fn order_variables(map: &VariableMap) -> Space {
    let (mut position, mut next): (Vec<u32>, _) = ((0..map.len() as u32).collect(), vec![0; map.size.variables + 1]);
    let stages = || (0..=map.size.horizon).map(|stage| map.stage(stage));
    stages().for_each(|stage| next[1..=stage.len()].iter_mut().for_each(|count| *count += 1));
    (0..map.size.variables).for_each(|index| next[index + 1] += next[index]);
    for (j, index) in stages().flat_map(|stage| stage.zip(0..)) {
        position[j] = next[index];
        next[index] += 1;
    }
    map.inner.iter().for_each(|inner| transpose(&mut position[inner.all()], inner.origins.len(), inner.first));
    Space { position, parts: Partition::from_ends([padded(map.len())]) }
}

impl Order {
    pub fn new(functions: &Functions) -> Result<Self> {
        let positions = functions.constraints + functions.map.len() + functions.map.size.variables;
        memory::ensure((size_of::<u32>() * positions) as f64, "ordering the variables")?;
        let (mut position, first) = (vec![0; functions.constraints], functions.equalities.next_multiple_of(GROUP));
        for term in functions.terms.iter().filter(|term| term.kind.is_constraint()) {
            let gap = if term.kind == Kind::Inequality { first - functions.equalities } else { 0 };
            transpose(&mut position[term.rows.clone()], term.outputs, term.rows.start + gap);
        }
        let end = first + functions.constraints - functions.equalities;
        Ok(Self {
            variables: order_variables(&functions.map),
            rows: Space { position, parts: Partition::from_ends([padded(end)]) },
            equalities: 0..first,
            inequalities: first..end.next_multiple_of(GROUP),
        })
    }

    /// Where a constraint's first series begins.
    pub fn first_row(&self, term: &Compiled) -> usize {
        self.rows.position[term.rows.clone()].first().map_or(0, |&position| position as usize)
    }
}

/// A product with the derivatives of all terms.
#[derive(Clone, Copy)]
pub enum Product {
    /// `J·x`
    Jacobian,
    /// `J'·y`
    Transposed,
    /// `H·x`
    Hessian,
    /// The inequalities' rows of `J·x`
    Inequalities,
}

pub struct Products {
    on: Processor,
    /// Those of each term: the first three of `Product`, and then the transposed Jacobian of a cost.
    stencils: Vec<[Stencil; 4]>,
    /// The weights of the costs' outputs, in series, and where each lies there.
    cost_weights: Buffer,
    cost_places: Vec<u32>,
    /// Whether `H` counts as zero.
    pub is_flat: bool,
}

/// What a factorisation and its solves read.
#[derive(Clone, Copy)]
pub struct Matrix<'a> {
    pub on: &'a Processor,
    pub team: &'a Team,
    pub functions: &'a Functions,
    pub order: &'a Order,
    pub products: &'a Products,
    pub weights: &'a [f64],
}

impl Products {
    pub fn new(on: &Processor, functions: &Functions, order: &Order) -> Result<Self> {
        let stencils_of = |term: &Compiled| {
            let (stages, is_constraint) = (term.stages.len(), term.kind.is_constraint());
            let column = |column: u32| {
                let j = term.variable(&functions.map, term.stages.start, column);
                let place = if functions.map.globals().contains(&j) { Place::Shared } else { Place::Series };
                place(order.variables.position[j])
            };
            let first_row = if is_constraint { order.first_row(term) } else { term.rows.start - functions.constraints };
            let row = |output: u32| Place::Series((first_row + output as usize * stages) as u32);
            let mut products: [Vec<_>; 4] = Default::default();
            let [plain, transposed, curved, of_cost] = &mut products;
            for (entry, &(i, j)) in (0..).zip(term.jacobian.iter().chain(&term.hessian)).filter(|_| stages > 0) {
                if entry as usize >= term.jacobian.len() {
                    curved.push((column(i), column(j), entry));
                    curved.extend((i != j).then_some((column(j), column(i), entry)));
                } else if is_constraint {
                    plain.push((row(i), column(j), entry));
                    transposed.push((column(j), row(i), entry));
                } else {
                    of_cost.push((column(j), row(i), entry));
                }
            }
            let [plain, transposed, curved, of_cost] =
                products.map(|own| Stencil::new(on, own, stages, term.entries()));
            Ok([plain?, transposed?, curved?, of_cost?])
        };
        let costs = padded(functions.weights.len() - functions.constraints);
        memory::ensure(
            (size_of::<[Stencil; 4]>() * functions.terms.len() + 2 * size_of::<f64>() * costs) as f64,
            PURPOSE,
        )?;
        let cost_weights = Buffer::zeros(costs);
        let mut cost_places = vec![0; functions.weights.len() - functions.constraints];
        for term in functions.terms.iter().filter(|term| !term.kind.is_constraint()) {
            let first = term.rows.start - functions.constraints;
            transpose(&mut cost_places[first..][..term.rows.len()], term.outputs, first);
        }
        on.mirror([&*cost_weights])?;
        on.mirror_places(&cost_places)?;
        let mut stencils = Vec::with_capacity(functions.terms.len());
        for term in &functions.terms {
            memory::ensure(BYTES_PER_ENTRY * term.entries() as f64, PURPOSE)?;
            stencils.push(stencils_of(term)?);
        }
        Ok(Self { on: on.clone(), stencils, cost_weights, cost_places, is_flat: false })
    }

    fn apply<const LARGEST: bool>(&self, functions: &Functions, product: Product, x: &[f64], out: &mut [f64]) {
        for (term, stencils) in functions.terms.iter().zip(&self.stencils) {
            let (stencil, is_wanted) = match product {
                Product::Inequalities => (Product::Jacobian, term.kind == Kind::Inequality),
                Product::Hessian => (product, term.is_curved() && !self.is_flat),
                Product::Jacobian | Product::Transposed => (product, true),
            };
            if is_wanted {
                stencils[stencil as usize].apply::<LARGEST>(&self.on, &term.derivatives, x, out);
            }
        }
    }

    /// Adds a product to `out`.
    pub fn add(&self, functions: &Functions, product: Product, x: &[f64], out: &mut [f64]) {
        self.apply::<false>(functions, product, x, out);
    }

    /// Sets each entry of `out` to the largest magnitude among the terms of a product's entry.
    pub fn largest_terms(&self, functions: &Functions, product: Product, x: &[f64], out: &mut [f64]) {
        self.on.fill(out, 0.0);
        self.apply::<true>(functions, product, x, out);
    }

    /// Sets `out` to the gradient of the cost, with the weight that it was differentiated with.
    pub fn cost_gradient(&mut self, functions: &Functions, out: &mut [f64]) {
        self.on.fill(out, 0.0);
        self.on.scatter(&self.cost_places, &functions.weights[functions.constraints..], &mut self.cost_weights);
        for (term, [.., stencil]) in functions.terms.iter().zip(&self.stencils) {
            if !term.kind.is_constraint() {
                stencil.apply::<false>(&self.on, &term.derivatives, &self.cost_weights, out);
            }
        }
    }
}
