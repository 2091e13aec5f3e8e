//! Evaluates one term at all its stages: by its tapes, by their kernels on a device, or by its callback.

use super::term::{Compiled, Kernels, Source};
use crate::error::Result;
use crate::expr::{Inputs, Outputs};
use crate::host::memory;
use crate::kernels::stencil::GROUP;
use crate::kernels::{Buffer, Isa, Processor, vector};
use crate::threads::{Partition, Team};

type Evaluated = std::result::Result<(), usize>;

/// The tapes' registers, for each thread.
pub struct Registers {
    buffer: Buffer,
    parts: Partition,
    /// For a device, as `Table::pack` leaves them.
    pub(super) tables: Vec<f64>,
}

impl Registers {
    pub fn new(isa: Isa, terms: &[Compiled], threads: usize) -> Result<Self> {
        let needed = |term: &Compiled| match &term.source {
            Source::Tapes { values, derivatives, jacobian } => [values, derivatives]
                .into_iter()
                .chain(jacobian.as_deref())
                .fold(0, |most, tape| tape.scratch(isa).max(most)),
            Source::External(_) => term.entries(),
        };
        let each = terms
            .iter()
            .map(|term| needed(term).max(term.gauss_newton.scratch()))
            .max()
            .unwrap_or(0)
            .next_multiple_of(16);
        memory::ensure(8.0 * (each * threads) as f64, "evaluating the model")?;
        Ok(Self {
            buffer: Buffer::zeros(each * threads),
            parts: Partition::from_ends((1..=threads).map(|thread| thread * each)),
            tables: Vec::new(),
        })
    }
}

impl Compiled {
    /// Evaluates the outputs, and what the derivatives will need of that. An error is the first stage that failed.
    pub fn evaluate(
        &mut self,
        (on, team): (&Processor, &Team),
        registers: &mut Registers,
        inputs: Inputs,
        out: &mut [f64],
        kept: &mut [f64],
    ) -> Evaluated {
        if out.is_empty() {
            return Ok(());
        }
        let ([by_stage, shares, _, kept_shares], each) = (&self.shares, self.outputs);
        let kernels = on.device().zip(self.kernels.as_deref());
        match &mut self.source {
            _ if let Some((device, Kernels { tapes: Some([kernel, _]), .. })) = kernels => {
                let out = Outputs { by_stage: (out, each), by_group: (kept, inputs.kept.1) };
                kernel.launch(device, inputs, &registers.tables, self.stages.len(), out);
            }
            Source::Tapes { values: tape, .. } => {
                let (isa, shares) =
                    (team.isa, (registers.parts.cut(&mut registers.buffer), shares.cut(out), kept_shares.cut(kept)));
                team.run(by_stage.parts(), shares, |part, (scratch, out, kept)| {
                    let out = Outputs { by_stage: (out, each), by_group: (kept, inputs.kept.1) };
                    tape.run(isa, inputs, by_stage.range(part), scratch, out)
                });
            }
            Source::External(external) => {
                for ((row, stage), out) in self.stages.clone().enumerate().zip(out.chunks_exact_mut(self.outputs)) {
                    external.value(inputs, row, stage, out).then_some(()).ok_or(stage)?;
                }
                on.upload(out);
            }
        }
        if vector::is_finite(on, out) {
            return Ok(());
        }
        on.download(out);
        Err(self.stages.start + out.iter().take_while(|value| value.is_finite()).count() / self.outputs)
    }

    /// Evaluates the derivatives, with `objective` as the weight of `J'J`. An error is the first stage that failed.
    pub fn differentiate(
        &mut self,
        (on, team): (&Processor, &Team),
        registers: &mut Registers,
        inputs: Inputs,
        objective: f64,
    ) -> Evaluated {
        if self.derivatives.is_empty() {
            return Ok(());
        }
        let (isa, entries, [by_stage, _, shares, _]) = (team.isa, self.entries(), &self.shares);
        let evaluated = entries - self.gauss_newton.len();
        let kernels = on.device().zip(self.kernels.as_deref());
        match &mut self.source {
            _ if let Some((device, Kernels { tapes: Some([_, kernel]), .. })) = kernels => {
                let out = Outputs { by_group: (&mut self.derivatives, entries), ..Outputs::default() };
                kernel.launch(device, inputs, &registers.tables, self.stages.len(), out);
            }
            Source::Tapes { derivatives, jacobian, .. } => {
                let tape = jacobian.as_deref().filter(|_| self.is_first_order).unwrap_or(derivatives);
                let shares = (registers.parts.cut(&mut registers.buffer), shares.cut(&mut self.derivatives));
                team.run(by_stage.parts(), shares, |part, (scratch, out)| {
                    tape.run(
                        isa,
                        inputs,
                        by_stage.range(part),
                        scratch,
                        Outputs { by_group: (out, entries), ..Outputs::default() },
                    )
                });
            }
            Source::External(external) => {
                let wanted = if self.is_first_order { self.jacobian.len() } else { evaluated };
                let (written, groups) = (&mut registers.buffer[..wanted], self.derivatives.as_chunks_mut::<GROUP>().0);
                for (row, stage) in self.stages.clone().enumerate() {
                    external.derivatives(inputs, row, stage, written).then_some(()).ok_or(stage)?;
                    let own = groups[row / GROUP * entries..].iter_mut().zip(&*written);
                    own.for_each(|(lanes, &value)| lanes[row % GROUP] = value);
                }
                on.upload(&self.derivatives);
            }
        }
        if let Some((device, kernels)) = kernels {
            kernels.gauss_newton.square(device, &mut self.derivatives, objective);
        } else if evaluated < entries {
            for group in self.derivatives.chunks_exact_mut(GROUP * entries) {
                let (own, products) = group.split_at_mut(GROUP * evaluated);
                self.gauss_newton.multiply(isa, own, None, &mut registers.buffer, products);
                if objective != 1.0 {
                    products.iter_mut().for_each(|product| *product *= objective);
                }
            }
        }
        if vector::norm(on, &self.derivatives).0.is_finite() {
            return Ok(());
        }
        on.download(&mut self.derivatives);
        let is_finite = |&row: &usize| self.derivatives_at(row, 0).all(f64::is_finite);
        Err(self.stages.start + (0..self.stages.len()).take_while(is_finite).count())
    }
}
