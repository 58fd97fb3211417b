//! Whole recordings, for `latticed.remove_hum` and `latticed.derivative`.

use latticed::OfflinePipeline;
use numpy::{PyArray2, PyArrayMethods, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::keyword_error;

/// The filtered frames, the mains that was found, and any warnings.
type Outcome<'py> = (Bound<'py, PyArray2<f64>>, Option<f64>, Vec<String>);

/// Filters each of `recordings`, which have the same number of channels, with one design.
#[pyfunction]
pub fn process_offline<'py>(
    py: Python<'py>,
    spec: &str,
    rate: f64,
    channels: usize,
    recordings: Vec<PyReadonlyArray2<f64>>,
) -> PyResult<Vec<Outcome<'py>>> {
    let mut pipeline =
        py.detach(|| OfflinePipeline::new(&spec.parse()?, rate, channels)).map_err(keyword_error)?;
    let process = |frames: &PyReadonlyArray2<f64>| {
        let result = PyArray2::zeros(py, [frames.shape()[0], pipeline.output_channels()], false);
        let (mut writable, mut signal) = (result.readwrite(), Ok(()));
        let (input, output) = (frames.as_slice()?, writable.as_slice_mut()?);
        py.detach(|| {
            pipeline.process_while(input, output, |_| {
                if signal.is_ok() {
                    signal = Python::attach(|py| py.check_signals());
                }
                signal.is_ok()
            })
        });
        signal.map(|()| (result, pipeline.mains_hz(), pipeline.warnings().map(str::to_owned).collect()))
    };
    recordings.iter().map(process).collect()
}
