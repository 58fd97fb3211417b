//! The spectra of one channel, reduced to what a terminal can show.

use crate::analysis::spectrum::{Spectrum, decibels};
use crate::daemon::control::Recent;

/// With fewer frames than this there is nothing to see.
const LEAST_FRAMES: usize = 32;
/// The bins across the span, where enough frames are held. Frames to spare are averaged.
const BINS: f64 = 500.0;
const RANGE_DB: f64 = 120.0;
/// The scale moves in steps of this, so that it mostly stands still.
const STEP_DB: f64 = 20.0;

pub struct Spectra {
    before: Option<Spectrum>,
    after: Spectrum,
    span_hz: f64,
}

impl Spectra {
    pub fn of(recent: Recent, rate_hz: f64, span_hz: f64) -> Option<Self> {
        let segment_frames = recent.after.len().min((BINS * rate_hz / span_hz) as usize);
        let spectrum = |samples: Vec<f64>| {
            (samples.len() >= LEAST_FRAMES).then(|| Spectrum::of(samples, rate_hz, segment_frames))
        };
        Some(Self { before: spectrum(recent.before), after: spectrum(recent.after)?, span_hz })
    }

    /// The bottom and top of a scale that holds the highest peak.
    pub fn scale_db(&self) -> [f64; 2] {
        let peaks = self.before.iter().chain([&self.after]).map(|spectrum| spectrum.peak(0.0, self.span_hz));
        let peak = Some(peaks.fold(0.0, f64::max)).filter(|&peak| peak > 0.0).map_or(0.0, decibels);
        let top = (peak / STEP_DB).ceil() * STEP_DB + 0.0;
        [top - RANGE_DB, top]
    }

    /// Points of Hz and dB, before and after. Each is the peak of its column, so that no line falls between two.
    pub fn traces(&self, columns: usize) -> [Vec<(f64, f64)>; 2] {
        let ([floor, _], width_hz) = (self.scale_db(), self.span_hz / columns as f64);
        let trace = |spectrum: &Spectrum| {
            let centres = (0..columns).map(|column| (column as f64 + 0.5) * width_hz);
            centres
                .map(|hz| (hz, decibels(spectrum.peak(hz - width_hz / 2.0, hz + width_hz / 2.0)).max(floor)))
                .collect()
        };
        [self.before.as_ref().map(trace).unwrap_or_default(), trace(&self.after)]
    }
}
