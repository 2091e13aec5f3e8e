//! Collects the kernels' texts, and compiles them together.

use super::opencl::{Call, Function, Queue};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;

const PRELUDE: &str = concat!(include_str!("prelude.cl"), include_str!("common.cl"));

/// A kernel that has been declared to a device.
#[derive(Clone, Copy)]
pub struct Kernel(usize);

/// The two are compiled apart. The library's kernels are the same for all models, so a driver's cache serves them.
#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    Library,
    Model,
}

struct Declared {
    origin: Origin,
    name: String,
    /// What it shares with others, and what is its own.
    file: &'static str,
    text: String,
    function: Option<Function>,
}

#[derive(Default)]
pub struct Programs {
    kernels: Vec<Declared>,
    by_name: FxHashMap<String, Kernel>,
    generated: FxHashMap<String, Kernel>,
}

impl Programs {
    fn declare(&mut self, origin: Origin, name: &str, file: &'static str, text: String) -> Kernel {
        self.kernels.push(Declared { origin, name: name.to_owned(), file, text, function: None });
        self.by_name.insert(name.to_owned(), Kernel(self.kernels.len() - 1));
        Kernel(self.kernels.len() - 1)
    }

    /// One of the kernels of a file.
    pub fn written(&mut self, file: &'static str, name: &str) -> Kernel {
        self.by_name.get(name).copied().unwrap_or_else(|| self.declare(Origin::Library, name, file, String::new()))
    }

    /// In the text `@` stands for the kernel's name. That follows from the text, and not from the order of the calls.
    pub fn generated(&mut self, origin: Origin, file: &'static str, text: String) -> Kernel {
        if let Some(&known) = self.generated.get(&text) {
            return known;
        }
        let mut name = format!("generated_{:016x}", FxBuildHasher.hash_one(&text));
        while self.by_name.contains_key(&name) {
            name.push('_');
        }
        let kernel = self.declare(origin, &name, file, text.replace('@', &name));
        self.generated.insert(text, kernel);
        kernel
    }

    pub fn function(&self, kernel: Kernel) -> Option<Function> {
        self.kernels[kernel.0].function
    }

    /// Compiles all that is new. The inner error is the compiler's log.
    pub fn compile(&mut self, queue: &mut Queue) -> Call<Result<(), String>> {
        for origin in [Origin::Library, Origin::Model] {
            let is_due = |kernel: &&mut Declared| kernel.origin == origin && kernel.function.is_none();
            let due: Vec<_> = self.kernels.iter_mut().filter(is_due).collect();
            if due.is_empty() {
                continue;
            }
            let (mut files, mut texts): (Vec<_>, Vec<_>) = due.iter().map(|own| (own.file, &*own.text)).unzip();
            files.sort_unstable();
            files.dedup();
            texts.sort_unstable();
            let names: Vec<&str> = due.iter().map(|kernel| &*kernel.name).collect();
            match queue.compile(&[vec![PRELUDE], files, texts].concat().concat(), &names)? {
                Ok(functions) => due.into_iter().zip(functions).for_each(|(kernel, own)| kernel.function = Some(own)),
                Err(log) => return Ok(Err(log)),
            }
        }
        Ok(Ok(()))
    }
}
