//! The tests of the public interfaces, in one program so that they link once.

#[path = "../support/mod.rs"]
mod support;

mod allocation;
mod backends;
mod c_programs;
mod callbacks;
mod claims;
mod classics;
#[cfg(feature = "cli")]
mod command;
mod conflicts;
mod control;
mod core;
mod corpus;
mod deadlines;
mod dense;
mod derivatives;
mod device;
mod drop_in;
mod dynamics;
mod expressions;
mod frames;
mod hock_schittkowski;
mod host;
mod input;
mod interface;
mod layers;
mod linear_quadratic;
mod manual;
mod memory;
mod moves;
mod nonlinear;
mod nonlinear_loop;
mod nonlinear_verdicts;
mod ordinary;
mod qps;
mod sequences;
mod sharing;
mod shifts;
mod soft;
mod stages;
mod structure;
mod tracks;
mod translation;
mod verdicts;
mod warm;
