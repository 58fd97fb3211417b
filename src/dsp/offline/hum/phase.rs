//! Corrects the carrier by the phase error that all lines share.

use num_complex::Complex64;

use super::carrier::Carrier;
use super::demodulator::Envelope;
use super::spline::Spline;
use crate::dsp::hum::{Layout, TINY};

/// Of the frequency at the start of a piece, in radians a knot, squared.
const SLOPE_VARIANCE: f64 = 1e-3;
/// In radians. More comes only from lines that are not as they were fitted.
const LARGEST_ERROR: f64 = 3.0;
/// See [`Spline::caution`]. The mains wanders more smoothly than the model says, and the likeliest fit is then too
/// wide. In audio the high harmonics need all of it.
const CAUTION: f64 = 3.0;
const AUDIO_CAUTION: f64 = 1.5;

/// At each knot, the weighted sum of the lines' errors in radians of the fundamental, and the sum of the weights.
pub struct PhaseErrors {
    sums: Vec<f64>,
    precisions: Vec<f64>,
}

impl PhaseErrors {
    pub fn new(knots: usize) -> Self {
        Self { sums: vec![0.0; knots], precisions: vec![0.0; knots] }
    }

    pub fn add(
        &mut self,
        harmonic: usize,
        series: &[Complex64],
        weights: &[f64],
        fit: impl Iterator<Item = Complex64>,
    ) {
        let k = harmonic as f64;
        let lines = series.iter().zip(weights).zip(fit);
        for ((sum, precision), ((value, weight), fit)) in
            self.sums.iter_mut().zip(&mut self.precisions).zip(lines)
        {
            *sum += k * weight * (value * fit.conj()).im;
            *precision += k * k * weight * fit.norm_sqr();
        }
    }
}

/// One Gauss-Newton step on the deviations and the sizes of the jumps.
pub fn correct(layout: &Layout, errors: &PhaseErrors, carrier: &mut Carrier) {
    let guess: Envelope = carrier.deviations.iter().map(Complex64::from).collect();
    let errors_radians = errors
        .sums
        .iter()
        .zip(&errors.precisions)
        .map(|(sum, precision)| (sum / (precision + TINY)).clamp(-LARGEST_ERROR, LARGEST_ERROR));
    let series: Envelope =
        guess.iter().zip(errors_radians).map(|(deviation, error)| deviation + error).collect();
    let steps: Vec<usize> = carrier.jumps.iter().map(|jump| jump.frame / layout.block_frames).collect();
    let caution = if layout.is_audio() { AUDIO_CAUTION } else { CAUTION };
    let smoother =
        Spline { is_real: true, caution, slope_variance: SLOPE_VARIANCE, steps: &steps, ..Spline::LINE };
    let mut fit = smoother.smooth(&series, &errors.precisions, guess);
    let mut stepped = 0.0;
    for ((deviation, value), step) in carrier.deviations.iter_mut().zip(&fit.values).zip(&fit.steps) {
        *deviation = value.re - stepped;
        stepped += step;
    }
    for (jump, &knot) in carrier.jumps.iter_mut().zip(&steps) {
        jump.radians += std::mem::take(&mut fit.steps[knot]);
    }
}
