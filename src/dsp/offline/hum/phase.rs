//! Corrects the carrier by the phase error that all lines share.

use num_complex::Complex64;

use super::carrier::Carrier;
use super::demodulator::Series;
use super::smoother::Smoother;
use crate::dsp::hum::{Layout, TINY};

/// Of the frequency at the start of a piece, in radians a knot, squared.
const SLOPE_VARIANCE: f64 = 1e-3;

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
        fit: impl Fn(usize) -> Complex64,
    ) {
        let k = harmonic as f64;
        for (knot, (sum, precision)) in self.sums.iter_mut().zip(&mut self.precisions).enumerate() {
            *sum += k * weights[knot] * (series[knot] * fit(knot).conj()).im;
            *precision += k * k * weights[knot] * fit(knot).norm_sqr();
        }
    }
}

/// One Gauss-Newton step on the deviations and the sizes of the jumps.
pub fn correct(layout: &Layout, errors: &PhaseErrors, carrier: &mut Carrier) {
    let guess: Series = carrier.deviations.iter().map(Complex64::from).collect();
    let errors_radians =
        errors.sums.iter().zip(&errors.precisions).map(|(sum, precision)| sum / (precision + TINY));
    let series: Series =
        guess.iter().zip(errors_radians).map(|(deviation, error)| deviation + error).collect();
    let steps: Vec<usize> = carrier.jumps.iter().map(|jump| jump.frame / layout.block_frames).collect();
    let caution = if layout.is_audio() { 1.5 } else { 1.2 };
    let smoother =
        Smoother { is_real: true, caution, slope_variance: SLOPE_VARIANCE, steps: &steps, ..Smoother::LINE };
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
