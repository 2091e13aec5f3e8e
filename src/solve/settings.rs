//! Options, set by name as in C.

use crate::error::{Result, refuse};
use crate::kernels::Isa;
use crate::kkt::Backend;
use crate::threads::MAX_THREADS;
use stageqp_core::rule::Tolerance;
use std::fmt::Debug;

/// Bytes. Further response columns would not stay in the processor's cache.
const COLUMN_MEMORY: f64 = 8e6;

/// A solution method.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// The proximal interior-point method.
    Ipm = 1,
    /// The proximal augmented Lagrangian method.
    Alm = 2,
    /// The dual active-set method: for optimal control on the multistage back end, and for other problems on the dense one.
    ActiveSet = 3,
}

impl Algorithm {
    /// The value of the `algorithm` option that selects it.
    pub fn name(self) -> &'static str {
        match self {
            Algorithm::Ipm => "ipm",
            Algorithm::Alm => "alm",
            Algorithm::ActiveSet => "active_set",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NlpMethod {
    Sqp,
    Lifted,
    Hykkt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hessian {
    GaussNewton,
    Exact,
}

/// A solver's options; `docs/options.md` describes each.
#[derive(Clone, Debug)]
pub struct Settings {
    pub(crate) eps_abs: f64,
    pub(crate) eps_rel: f64,
    pub(crate) time_limit: f64,
    pub(crate) max_iter: usize,
    pub(crate) max_work: f64,
    pub(crate) threads: usize,
    pub(crate) column_memory: f64,
    pub(crate) warm_start: bool,
    pub(crate) verbose: bool,
    pub(crate) fallback: bool,
    pub(crate) low_rank: bool,
    pub(crate) algorithm: Option<Algorithm>,
    pub(crate) kkt: Option<Backend>,
    pub(crate) simd: Option<Isa>,
    pub(crate) nlp_method: Option<NlpMethod>,
    pub(crate) hessian: Option<Hessian>,
    pub(crate) relaxation: Option<f64>,
    /// Its place in `devices`; `None` is the CPU.
    pub(crate) device: Option<usize>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            eps_abs: 1e-8,
            eps_rel: 1e-9,
            time_limit: f64::INFINITY,
            max_iter: 500,
            max_work: f64::INFINITY,
            threads: 1,
            column_memory: COLUMN_MEMORY,
            warm_start: true,
            verbose: false,
            fallback: true,
            low_rank: true,
            algorithm: None,
            kkt: None,
            simd: None,
            nlp_method: None,
            hessian: None,
            relaxation: None,
            device: None,
        }
    }
}

/// A value for any option.
#[derive(Clone, Copy)]
enum Value<'a> {
    Double(f64),
    Int(i32),
    Text(&'a str),
}

struct Given<'a> {
    name: &'a str,
    value: Value<'a>,
}

impl Given<'_> {
    fn refuse<T>(&self, wanted: impl std::fmt::Display) -> Result<T> {
        let (kind, value): (_, &dyn Debug) = match &self.value {
            Value::Double(value) => ("double", value),
            Value::Int(value) => ("int", value),
            Value::Text(value) => ("string", value),
        };
        refuse!(InvalidOption, "option {} takes {wanted}, not the {kind} {value:?}", self.name)
    }

    fn double(&self, most: f64) -> Result<f64> {
        match self.value {
            Value::Double(value) if (0.0..=most).contains(&value) => Ok(value),
            Value::Int(value) if value >= 0 => Ok(value.into()),
            _ => self.refuse(if most.is_finite() { "a finite double of at least 0" } else { "a double of at least 0" }),
        }
    }

    fn int(&self, least: i32, most: i32) -> Result<usize> {
        match self.value {
            Value::Int(value) if (least..=most).contains(&value) => Ok(value as usize),
            _ => self.refuse(format_args!("an int from {least} to {most}")),
        }
    }

    fn flag(&self) -> Result<bool> {
        Ok(self.int(0, 1)? == 1)
    }

    fn device(&self) -> Result<Option<usize>> {
        let numbered = |text: &str| text.strip_prefix("opencl:").and_then(|number| number.parse().ok());
        match self.value {
            Value::Text("auto" | "cpu") => Ok(None),
            Value::Text("opencl") => Ok(Some(0)),
            Value::Text(text) if numbered(text).is_some() => Ok(numbered(text)),
            _ => self.refuse("one of the strings auto, cpu, opencl, opencl:0, opencl:1 and so on"),
        }
    }

    /// One of `choices`, or `None` for "auto".
    fn choice<T: Copy>(&self, choices: &[T], name: impl Fn(T) -> &'static str) -> Result<Option<T>> {
        let is = |wanted: &str| matches!(self.value, Value::Text(text) if text == wanted);
        let found = choices.iter().copied().find(|&choice| is(name(choice)));
        if found.is_none() && !is("auto") {
            let names: Vec<_> = choices.iter().map(|&choice| name(choice)).collect();
            return self.refuse(format_args!("one of the strings auto, {}", names.join(", ")));
        }
        Ok(found)
    }
}

impl Settings {
    /// The name of every option.
    pub const NAMES: &[&str] = &[
        "eps_abs",
        "eps_rel",
        "max_iter",
        "time_limit",
        "max_work",
        "threads",
        "warm_start",
        "verbose",
        "algorithm",
        "kkt",
        "simd",
        "fallback",
        "low_rank",
        "nlp_method",
        "hessian",
        "relaxation",
        "device",
        "column_memory",
    ];

    fn set(&mut self, name: &str, value: Value) -> Result<&mut Self> {
        let given = Given { name, value };
        match name {
            "eps_abs" => self.eps_abs = given.double(f64::MAX)?,
            "eps_rel" => self.eps_rel = given.double(f64::MAX)?,
            "time_limit" => self.time_limit = given.double(f64::INFINITY)?,
            "max_iter" => self.max_iter = given.int(0, i32::MAX)?,
            "max_work" => self.max_work = given.double(f64::INFINITY)?,
            "threads" => self.threads = given.int(1, MAX_THREADS as i32)?,
            "warm_start" => self.warm_start = given.flag()?,
            "verbose" => self.verbose = given.flag()?,
            "fallback" => self.fallback = given.flag()?,
            "low_rank" => self.low_rank = given.flag()?,
            "algorithm" => {
                self.algorithm =
                    given.choice(&[Algorithm::Ipm, Algorithm::Alm, Algorithm::ActiveSet], Algorithm::name)?
            }
            "kkt" => self.kkt = given.choice(&[Backend::Multistage, Backend::Sparse, Backend::Dense], Backend::name)?,
            "simd" => self.simd = given.choice(&Isa::available().collect::<Vec<_>>(), Isa::name)?,
            "nlp_method" => {
                self.nlp_method = given
                    .choice(
                        &[("sqp", NlpMethod::Sqp), ("lifted", NlpMethod::Lifted), ("hykkt", NlpMethod::Hykkt)],
                        |choice| choice.0,
                    )?
                    .map(|choice| choice.1)
            }
            "hessian" => {
                self.hessian = given
                    .choice(&[("gauss_newton", Hessian::GaussNewton), ("exact", Hessian::Exact)], |choice| choice.0)?
                    .map(|choice| choice.1)
            }
            "relaxation" => self.relaxation = Some(given.double(f64::MAX)?).filter(|&relaxation| relaxation > 0.0),
            "column_memory" => self.column_memory = given.double(f64::INFINITY)?,
            "device" => self.device = given.device()?,
            _ => refuse!(UnknownOption, "there is no option {name:?}; the options are {}", Self::NAMES.join(", ")),
        }
        Ok(self)
    }

    /// Sets an option that takes a real number.
    pub fn set_double(&mut self, name: &str, value: f64) -> Result<&mut Self> {
        self.set(name, Value::Double(value))
    }

    /// Sets an option that takes a whole or a real number.
    pub fn set_int(&mut self, name: &str, value: i32) -> Result<&mut Self> {
        self.set(name, Value::Int(value))
    }

    /// Sets an option that takes a name.
    pub fn set_string(&mut self, name: &str, value: &str) -> Result<&mut Self> {
        self.set(name, Value::Text(value))
    }

    pub(crate) fn tolerance(&self) -> Tolerance {
        Tolerance { eps_abs: self.eps_abs, eps_rel: self.eps_rel }
    }

    pub(crate) fn tightened(&self, factor: f64) -> Self {
        Self { eps_abs: self.eps_abs / factor, eps_rel: self.eps_rel / factor, ..self.clone() }
    }

    /// Whether a nonlinear solver has to plan for a method. A device has only the barrier method.
    pub(crate) fn may_run(&self, method: NlpMethod) -> bool {
        self.nlp_method.map_or(method != NlpMethod::Sqp || self.device.is_none(), |chosen| chosen == method)
    }

    pub(crate) fn relaxes(&self) -> bool {
        self.nlp_method == Some(NlpMethod::Lifted) && self.relaxation.is_some()
    }

    /// Whether a solve that a limit has cut short under `self` can go on under `other`.
    pub(crate) fn same_course(&self, other: &Self) -> bool {
        let course = |own: &Self| ([own.eps_abs, own.eps_rel], own.algorithm, own.fallback, own.relaxation);
        course(self) == course(other)
    }

    /// Whether a solver set up with `self` can go on with `other` as it is.
    pub(crate) fn same_setup(&self, other: &Self) -> bool {
        let setup = |own: &Self| (own.threads, own.kkt, own.simd.map(Isa::name), own.device, own.column_memory);
        setup(self) == setup(other)
    }
}
