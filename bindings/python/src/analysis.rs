//! The hum in a recording, for `latticed.analyze`.

use latticed::{Analyzer, SpectralLine};
use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::{PIECE_SAMPLES, keyword_error};

/// The harmonic, the frequency and the heights.
type Line = (Option<usize>, f64, Vec<f64>);

#[derive(IntoPyObject)]
pub struct Analysis {
    nominal_hz: Option<f64>,
    mains_hz: Option<f64>,
    harmonics: Vec<Line>,
    other_lines: Vec<Line>,
}

#[pyfunction]
pub fn analyze(
    py: Python,
    frames: PyReadonlyArray2<f64>,
    rate: f64,
    mains: Option<f64>,
) -> PyResult<Analysis> {
    let channels = frames.shape()[1];
    let mut analyzer = Analyzer::new(rate, channels, mains).map_err(keyword_error)?;
    for piece in frames.as_slice()?.chunks(PIECE_SAMPLES / channels * channels) {
        py.check_signals()?;
        py.detach(|| analyzer.push(piece));
    }
    let found = py.detach(|| analyzer.finish());
    let lines = |lines: Vec<SpectralLine>| {
        lines.into_iter().map(|line| (line.harmonic, line.hz, line.heights_db)).collect()
    };
    Ok(Analysis {
        nominal_hz: found.nominal_hz,
        mains_hz: found.mains_hz,
        harmonics: lines(found.harmonics),
        other_lines: lines(found.other_lines),
    })
}
