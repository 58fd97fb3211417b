//! The types of sample that the library takes.

/// `f32` or `f64`. Either is filtered in f64.
///
/// ```
/// fn clean<S: latticed::Sample>(pipeline: &mut latticed::Pipeline, frames: &mut [S]) {
///     pipeline.process_interleaved(frames);
/// }
/// ```
pub trait Sample: Convert {}

impl Sample for f32 {}
impl Sample for f64 {}

/// Not exported, which seals [`Sample`].
pub trait Convert: bytemuck::Pod + Into<f64> {
    fn from_f64(sample: f64) -> Self;
}

impl Convert for f32 {
    fn from_f64(sample: f64) -> Self {
        sample as f32
    }
}

impl Convert for f64 {
    fn from_f64(sample: f64) -> Self {
        sample
    }
}
