//! Sections and figures, for `latticed.design`.

use latticed::{Design, DesignedStage};
use pyo3::prelude::*;

use crate::{parse, value_error};

#[derive(IntoPyObject)]
pub struct Stage {
    kind: &'static str,
    method: String,
    sos: Vec<[f64; 6]>,
    delay_samples: f64,
    achieved: Vec<(&'static str, f64)>,
}

/// The stages, and any warnings.
#[pyfunction]
pub fn design(py: Python, spec: &str, rate: f64) -> PyResult<(Vec<Stage>, Vec<String>)> {
    let spec = parse(spec)?;
    let design = py.detach(|| Design::new(&spec, rate)).map_err(value_error)?;
    let stage = |stage: &DesignedStage| Stage {
        kind: stage.kind(),
        method: stage.method().to_owned(),
        sos: stage.sections().to_vec(),
        delay_samples: stage.delay_samples(),
        achieved: stage.figures().iter().map(|figure| (figure.key, figure.achieved)).collect(),
    };
    Ok((design.stages().iter().map(stage).collect(), design.warnings().map(str::to_owned).collect()))
}
