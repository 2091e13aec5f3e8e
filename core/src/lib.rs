//! The dual active-set method under StageQP's fast paths, for any target: it needs no operating system and no heap.
//!
//! The caller gives the real type and the instruction set as one [`kernels::Lanes`] type, and the memory in two kinds:
//!
//! | Depends on | What | In a solve |
//! |---|---|---|
//! | The matrices | A factor, [`riccati::Riccati`] or [`dense::Cholesky`], and a [`columns::Table`] | Read only |
//! | One run of solves | The [`active_set::ActiveSet`], the factor's vectors and a [`columns::Cache`] | Written |
//!
//! The second kind are cut from an [`memory::Arena`], and so is the dense factor, which is new in most steps. The rest
//! are views of plain slices.
//!
//! This interface serves the `stageqp` crate, and may change in any release.
#![no_std]
#![allow(missing_docs, reason = "nothing here is promised, and a name that explains itself has no comment")]

pub mod active_set;
pub mod columns;
pub mod dense;
pub mod factor;
pub mod kernels;
pub mod limit;
pub mod memory;
pub mod plan;
pub mod real;
pub mod riccati;
pub mod rule;
pub mod shift;
pub mod work;
