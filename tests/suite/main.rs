//! The tests of the public interfaces, in one program so that they link once.

#[path = "../support/mod.rs"]
mod support;

mod allocation;
mod backends;
mod c_programs;
mod callbacks;
#[cfg(feature = "cli")]
mod command;
mod corpus;
mod derivatives;
mod hock_schittkowski;
mod input;
mod interface;
mod manual;
mod nonlinear;
mod nonlinear_loop;
mod qps;
mod sequences;
mod soft;
mod stages;
mod structure;
mod verdicts;
mod warm;
