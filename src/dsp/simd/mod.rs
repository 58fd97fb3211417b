//! Runs generic vector code on the widest instruction set that the processor has.
//!
//! Code reached from [`InstructionSet::dispatch`] or [`vectorized`] is compiled once for each instruction set, but only as far
//! as it is inlined: mark every function and closure on the way `#[inline(always)]`.
//!
//! All the `unsafe` of the filters is in this module.

mod aligned;
#[cfg(target_arch = "x86_64")]
mod avx2_lanes;
mod column;
mod instruction_set;
mod lanes;
mod squares;
mod streaming;
mod subnormals;
mod transpose;
mod vector;

pub use aligned::Aligned;
#[cfg(target_arch = "x86_64")]
pub use avx2_lanes::Avx2Lanes;
pub use column::{Column, ColumnMut, ColumnRows};
#[cfg(feature = "cli")]
pub use instruction_set::lane_cap;
pub use instruction_set::{InstructionSet, MAX_LANES, vectorized};
pub use lanes::{LANES, Lanes, PortableLanes};
pub use pulp::{Simd, WithSimd};
pub use squares::sum_of_squares;
pub use streaming::{SampleSlot, store_streaming};
pub use subnormals::without_subnormals;
pub use transpose::{SIDE, transpose_from_f64, transpose_to_f64};
pub use vector::Vector;
