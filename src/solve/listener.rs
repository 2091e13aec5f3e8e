//! The user's side of a running solve: where the log goes, and who may stop it.

use crate::host;
use std::fmt::{Arguments, Write};

/// The room kept for a line of the log, in bytes.
pub const LONGEST_LINE: usize = 512;

/// Receives each line of the log, without its line end.
pub type LogCallback = Box<dyn FnMut(&str) + Send>;

/// Says whether to stop a solve.
pub type StopCallback = Box<dyn FnMut() -> bool + Send>;

pub struct Listener {
    line: String,
    pub log: Option<LogCallback>,
    pub stop: Option<StopCallback>,
}

impl Listener {
    #[inline]
    pub fn new() -> Self {
        Self { line: String::with_capacity(LONGEST_LINE), log: None, stop: None }
    }

    pub fn wants_stop(&mut self) -> bool {
        self.stop.as_mut().is_some_and(|stop| stop())
    }

    #[cold]
    pub fn write(&mut self, line: Arguments) {
        self.line.clear();
        // Neither a string nor a closed standard output is a reason to fail a solve.
        let _ = self.line.write_fmt(line);
        match &mut self.log {
            Some(callback) => callback(&self.line),
            None => {
                self.line.push('\n');
                host::print(&self.line);
            }
        }
    }
}
