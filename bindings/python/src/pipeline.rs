//! The causal filter behind `latticed.Filter`.

use latticed::Design;
use numpy::{PyArray2, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::{PIECE_SAMPLES, parse, value_error};

#[pyclass(module = "latticed._core")]
pub struct Pipeline {
    pipeline: latticed::Pipeline,
    #[pyo3(get)]
    delay_samples: f64,
    #[pyo3(get)]
    warnings: Vec<String>,
}

#[pymethods]
impl Pipeline {
    #[new]
    fn new(py: Python, spec: &str, rate: f64, channels: usize) -> PyResult<Self> {
        let spec = parse(spec)?;
        let design = py.detach(|| Design::new(&spec, rate)).map_err(value_error)?;
        Ok(Self {
            pipeline: design.pipeline(channels).map_err(value_error)?,
            delay_samples: design.delay_samples(),
            warnings: design.warnings().map(str::to_owned).collect(),
        })
    }

    fn process<'py>(
        &mut self,
        py: Python<'py>,
        frames: PyReadonlyArray2<f64>,
    ) -> PyResult<Bound<'py, PyArray2<f64>>> {
        let (inputs, outputs) = (self.pipeline.input_channels(), self.pipeline.output_channels());
        if frames.shape()[1] != inputs {
            return Err(PyValueError::new_err(format!("a frame must have {inputs} channels")));
        }
        let result = PyArray2::zeros(py, [frames.shape()[0], outputs], false);
        let piece_frames = PIECE_SAMPLES / outputs;
        let pieces = frames.as_slice()?.chunks(piece_frames * inputs);
        for (input, output) in
            pieces.zip(result.readwrite().as_slice_mut()?.chunks_mut(piece_frames * outputs))
        {
            py.check_signals()?;
            py.detach(|| self.pipeline.process(input, output));
        }
        Ok(result)
    }

    fn reset(&mut self) {
        self.pipeline.reset();
    }

    fn mains_hz(&self) -> Option<f64> {
        self.pipeline.mains_hz()
    }

    fn removed_rms(&self) -> Vec<f64> {
        (0..self.pipeline.output_channels())
            .map(|index| self.pipeline.removed_rms(index).unwrap_or(f64::NAN))
            .collect()
    }
}
