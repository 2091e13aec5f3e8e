//! How the rows and the Lagrangian's gradient change with the parameters, at a fixed point and fixed multipliers.

use super::term::column_of;
use super::{Arguments, Functions, Pattern};
use crate::error::Result;
use crate::expr::{Graph, Input, Outputs, Tape, differentiate};
use crate::host::memory;
use crate::kernels::{Buffer, Isa};
use crate::nlp::Kind;
use crate::nlp::model::{Definition, Description, Term};
use crate::threads::Team;

/// A callback has no derivatives by its parameters, and gets central differences with this relative step.
const STEP: f64 = 6e-6;
/// The parameters' columns begin here, after those of any variable.
const FIRST_PARAMETER: u32 = 1 << 31;

/// The derivatives of one term's expressions by its parameters.
struct Mixed {
    tape: Tape,
    /// An output and a parameter; and then a variable's column and a parameter, of the weighted outputs.
    of_outputs: Pattern,
    of_gradient: Pattern,
}

impl Mixed {
    fn new(term: &Term, globals: usize) -> Result<Option<Self>> {
        let Definition::Expressions(excerpt) = &term.definition else { return Ok(None) };
        let (mut graph, has_parameters) =
            (Graph::default(), excerpt.inputs().any(|input| matches!(input, Input::Parameter(_))));
        let outputs = if has_parameters { graph.insert(excerpt, |_| None)? } else { Vec::new() };
        let column = |input| {
            if let Input::Parameter(index) = input {
                Some(FIRST_PARAMETER + index)
            } else {
                column_of(term, globals, input)
            }
        };
        let mut found = differentiate(&mut graph, &outputs, column, true, |_| Ok(()))?;
        [&mut found.jacobian, &mut found.hessian]
            .into_iter()
            .for_each(|entries| entries.retain(|entry| entry.0 < FIRST_PARAMETER && entry.1 >= FIRST_PARAMETER));
        graph.claim(size_of_val(&found.jacobian[..]) + size_of_val(&found.hessian[..]))?;
        let entries: Vec<_> = found.jacobian.iter().chain(&found.hessian).map(|entry| entry.2).collect();
        let [of_outputs, of_gradient] = [found.jacobian, found.hessian]
            .map(|entries| entries.iter().map(|entry| (entry.0, entry.1 - FIRST_PARAMETER)).collect());
        Ok(Some(Self { tape: Tape::new(&graph, &entries)?, of_outputs, of_gradient }))
    }

    fn entries(&self) -> usize {
        self.of_outputs.len() + self.of_gradient.len()
    }
}

const PURPOSE: &str = "the derivatives by the parameters";

pub struct ParameterDerivatives {
    /// `None` for a callback.
    terms: Vec<Option<Mixed>>,
    registers: Buffer,
    /// One term's entries, or values, at all its stages.
    entries: Vec<f64>,
    moved_parameters: Vec<f64>,
    /// The change of every output, in the order of the values.
    pub of_outputs: Vec<f64>,
}

impl ParameterDerivatives {
    pub fn new(description: &Description, functions: &Functions, isa: Isa) -> Result<Self> {
        let size = description.variables.size;
        memory::ensure((size_of::<Option<Mixed>>() * description.terms.len()) as f64, PURPOSE)?;
        let mut terms = Vec::with_capacity(description.terms.len());
        for term in &description.terms {
            terms.push(Mixed::new(term, size.globals)?);
        }
        let entries = |(mixed, term): (&Option<Mixed>, &Term)| {
            mixed.as_ref().map_or(term.outputs, Mixed::entries) * term.stages.len()
        };
        let entries = terms.iter().zip(&description.terms).map(entries).max().unwrap_or(0);
        let registers = terms.iter().flatten().map(|mixed| mixed.tape.scratch(isa)).max().unwrap_or(0);
        let (parameters, outputs) = ((size.horizon + 1) * size.parameters, functions.weights.len());
        memory::ensure(8.0 * (entries + registers + parameters + outputs) as f64, PURPOSE)?;
        Ok(Self {
            terms,
            registers: Buffer::zeros(registers),
            entries: vec![0.0; entries],
            moved_parameters: vec![0.0; parameters],
            of_outputs: vec![0.0; outputs],
        })
    }

    /// Sets `of_outputs`, and adds to `gradient`, for the parameters' `change`. The functions have just been
    /// differentiated at these arguments. Returns false if a callback fails.
    pub fn apply(
        &mut self,
        functions: &mut Functions,
        team: &Team,
        at: Arguments,
        change: &[f64],
        gradient: &mut [f64],
    ) -> bool {
        let Functions { map, terms, weights, registers, on, .. } = functions;
        let largest =
            change.iter().zip(at.parameters).fold(0.0, |most, (change, p)| (change.abs() / p.abs().max(1.0)).max(most));
        self.of_outputs.fill(0.0);
        for (term, mixed) in
            terms.iter_mut().zip(&self.terms).filter(|(term, _)| largest > 0.0 && !term.rows.is_empty())
        {
            let of_outputs = &mut self.of_outputs[term.rows.clone()];
            if let Some(mixed) = mixed {
                let (each, stages) = (mixed.entries(), term.stages.len());
                mixed.tape.run(
                    team.isa,
                    term.inputs(map, at, weights),
                    0..stages,
                    &mut self.registers,
                    Outputs { by_stage: (&mut self.entries[..each * stages], each), ..Outputs::default() },
                );
                for (row, stage) in term.stages.clone().enumerate() {
                    let ((direct, curved), change) = (
                        self.entries[row * each..].split_at(mixed.of_outputs.len()),
                        &change[stage * map.size.parameters..],
                    );
                    for (&(output, parameter), slope) in mixed.of_outputs.iter().zip(direct) {
                        of_outputs[row * term.outputs + output as usize] += slope * change[parameter as usize];
                    }
                    for (&(column, parameter), slope) in mixed.of_gradient.iter().zip(curved) {
                        gradient[term.variable(map, stage, column)] += slope * change[parameter as usize];
                    }
                }
            } else {
                // The last round, which moves nothing, puts the term's derivatives back.
                for side in [1.0, -1.0, 0.0] {
                    let (step, values) = (STEP / largest, &mut self.entries[..of_outputs.len()]);
                    self.moved_parameters
                        .iter_mut()
                        .zip(at.parameters)
                        .zip(change)
                        .for_each(|((moved, p), change)| *moved = p + side * step * change);
                    let inputs = term.inputs(map, Arguments { parameters: &self.moved_parameters, ..at }, weights);
                    if term
                        .evaluate((on, team), registers, inputs, values, &mut [])
                        .and(term.differentiate((on, team), registers, inputs, 1.0))
                        .is_err()
                    {
                        return false;
                    }
                    of_outputs.iter_mut().zip(&*values).for_each(|(sum, value)| *sum += 0.5 * side / step * value);
                    term.add_pull(map, &weights[term.rows.clone()], 0.5 * side / step, gradient);
                }
            }
            // A residual is its own weight.
            if term.kind == Kind::Residual {
                term.add_pull(map, of_outputs, 1.0, gradient);
            }
        }
        true
    }
}
