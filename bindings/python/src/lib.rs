//! `latticed._core`: the library on C-contiguous float64 arrays of frames by channels. The Python files beside
//! this crate give it its interface.

mod analysis;
mod design;
mod offline;
mod pipeline;

use latticed::{Spec, SpecError};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

/// Work is cut into pieces of about this many samples, between which Ctrl-C is answered.
const PIECE_SAMPLES: usize = 1 << 20;

#[pymodule]
mod _core {
    #[pymodule_export]
    use super::{analysis::analyze, design::design, offline::process_offline, pipeline::Pipeline};
}

/// For a spec that the user wrote, whose line is worth showing.
fn value_error(error: SpecError) -> PyErr {
    PyValueError::new_err(error.to_string())
}

/// For a spec that was made from keywords.
fn keyword_error(error: SpecError) -> PyErr {
    PyValueError::new_err(error.message().to_owned())
}

fn parse(spec: &str) -> PyResult<Spec> {
    spec.parse().map_err(value_error)
}
