//! The `hum` stage on a whole recording.

use std::io;

use super::Recording;
use crate::dsp::hum::{Canceller, Settings};
use crate::dsp::simd::without_subnormals;

/// Returns the frequency of the mains, if there was any.
pub fn remove_hum(settings: &Settings, rate_hz: f64, recording: &mut Recording) -> io::Result<Option<f64>> {
    let mut canceller = Canceller::new(settings, rate_hz, recording.channels());
    let (mut frames, mut done, mut mains_hz) = (Vec::new(), 0, None);
    let frames_in_all = recording.frames();
    let (segments, progress) = recording.segments_and_progress();
    for segment in segments {
        canceller.reset();
        for piece in segment.pieces(0..segment.len()) {
            segment.read(piece.clone(), &mut frames)?;
            without_subnormals(|| canceller.process(&mut frames));
            segment.write(piece.start, &frames)?;
            mains_hz = canceller.mains_hz().or(mains_hz);
            done += piece.len();
            progress.report(done as f64 / frames_in_all as f64)?;
        }
    }
    Ok(mains_hz)
}
