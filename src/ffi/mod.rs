//! The C interface. Its doc comments become `include/stageqp.h`, so they are written for a C reader.
//! `build.rs` gives each file its place there.
//!
//! One safety contract covers every function: each pointer is NULL or valid for what the header says of it, and a
//! handle is used by one thread at a time.
#![allow(unsafe_code, non_camel_case_types, non_snake_case, clippy::missing_safety_doc)]

mod boundary;
mod callbacks;
mod casadi;
mod codes;
/// cbindgen:ignore
#[cfg(feature = "cli")]
mod command;
mod data;
mod derivatives;
mod devices;
mod dynamics;
mod environment;
mod expression;
mod foreign;
mod model;
mod nlp;
mod nlp_data;
mod nlp_derivatives;
mod nlp_options;
mod nlp_result;
mod options;
mod qps;
mod result;
mod settings;
mod solver;
mod stages;
mod table;
