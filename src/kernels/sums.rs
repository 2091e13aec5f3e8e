//! Sums of products on a file of registers, each of which holds several vectors.
//!
//! They are nine tenths of what a model's derivatives compute. Sums of one form run as a batch, in a loop whose branches
//! the processor predicts, and their registers are checked once and not at each use.

use super::Vector;

/// How many terms of each kind a sum has. Its operands come in this order, a product's two factors together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Form {
    pub added: u8,
    pub subtracted: u8,
    pub added_products: u8,
    pub subtracted_products: u8,
}

impl Form {
    pub const fn new([added, subtracted]: [u8; 2], [added_products, subtracted_products]: [u8; 2]) -> Self {
        Self { added, subtracted, added_products, subtracted_products }
    }

    const fn operands(self) -> usize {
        (self.added + self.subtracted) as usize + 2 * (self.added_products + self.subtracted_products) as usize
    }
}

/// Consecutive sums of one form.
#[derive(Clone, Copy)]
pub struct Batch {
    pub form: Form,
    start: u32,
    end: u32,
}

#[derive(Default)]
pub struct Sums {
    /// For each sum, the register that it writes and then those that it reads.
    registers: Vec<u32>,
    /// One more than the highest of them.
    needed: usize,
}

impl Sums {
    /// An empty batch after all others.
    pub fn begin(&self, form: Form) -> Batch {
        Batch { form, start: self.registers.len() as u32, end: self.registers.len() as u32 }
    }

    /// Adds a sum to the last batch.
    pub fn push(&mut self, batch: &mut Batch, to: u32, from: &[u32]) {
        assert!(batch.end as usize == self.registers.len() && from.len() == batch.form.operands());
        self.registers.push(to);
        self.registers.extend_from_slice(from);
        self.needed = self.needed.max(from.iter().fold(to, |highest, &register| highest.max(register)) as usize + 1);
        batch.end = self.registers.len() as u32;
    }

    /// Each sum of a batch: the register that it writes, and then those that it reads.
    pub fn each(&self, batch: Batch) -> impl Iterator<Item = &[u32]> {
        self.registers[batch.start as usize..batch.end as usize].chunks_exact(1 + batch.form.operands())
    }

    #[inline(always)]
    pub fn run<V: Vector, const DEPTH: usize>(&self, batch: Batch, file: &mut [[V; DEPTH]]) {
        assert!(self.needed <= file.len());
        let registers = &self.registers[batch.start as usize..batch.end as usize];
        // The commonest forms get loops of their own, with the terms unrolled.
        macro_rules! by_form {
            ($($plain:expr, $products:expr;)*) => {
                $(if batch.form == const { Form::new($plain, $products) } {
                    run(const { Form::new($plain, $products) }, registers, file)
                } else)* {
                    run(batch.form, registers, file)
                }
            };
        }
        // SAFETY: `push` has kept every register under `needed`.
        unsafe {
            by_form! {
                [0, 0], [1, 0];
                [1, 0], [1, 0];
                [2, 0], [0, 0];
                [1, 1], [0, 0];
                [0, 0], [2, 0];
                [1, 0], [0, 1];
            }
        }
    }
}

/// # Safety
/// All `registers` lie in `file`.
#[inline(always)]
unsafe fn run<V: Vector, const DEPTH: usize>(form: Form, mut registers: &[u32], file: &mut [[V; DEPTH]]) {
    while let Some((own, later)) = registers.split_at_checked(1 + form.operands()) {
        let (mut sum, mut next) = ([V::splat(-0.0); DEPTH], own.as_ptr());
        macro_rules! terms {
            ($count:expr, $($operand:ident),* => $total:ident = $value:expr) => {
                for _ in 0..$count {
                    // SAFETY: `own` has an entry for each operand of the form, and the caller vouches for them.
                    $(let $operand = unsafe {
                        next = next.add(1);
                        file.get_unchecked(*next as usize)
                    };)*
                    for d in 0..DEPTH {
                        let ($total, $($operand,)*) = (sum[d], $($operand[d],)*);
                        sum[d] = $value;
                    }
                }
            };
        }
        terms!(form.added, a => total = total + a);
        terms!(form.subtracted, a => total = total - a);
        terms!(form.added_products, a, b => total = a.mul_add(b, total));
        terms!(form.subtracted_products, a, b => total = a.neg_mul_add(b, total));
        // SAFETY: the caller vouches for the register.
        unsafe { *file.get_unchecked_mut(own[0] as usize) = sum };
        registers = later;
    }
}
