//! The figures of a differentiator, measured on its frequency response.

use std::f64::consts::{FRAC_PI_2, PI};

use num_complex::Complex64;

/// Points a band for the measurement that decides whether a design may run.
pub const DENSE: usize = 4096;
/// Points a band for ranking candidates.
pub const ROUGH: usize = 32;
/// The part of the passband that stands for DC, where the relative error is 0 / 0.
pub const NEAR_DC: f64 = 1e-4;
/// A filter that lets DC through has no bound on its relative error there: it is judged from here up.
const CLEAR_OF_DC: f64 = 0.1;

/// Frequencies in radians per sample.
#[derive(Clone, Copy, Debug)]
pub struct Bands {
    pub passband: f64,
    pub stopband: Option<f64>,
    /// Where the gain is scaled to be exact.
    pub unity: Option<f64>,
}

/// One pass through a differentiator whose ideal gain is its frequency in radians per sample.
#[derive(Clone, Copy, Debug)]
pub struct MeasuredResponse {
    /// The least and the most gain in the passband, over the ideal gain.
    pub relative_gain: [f64; 2],
    /// Radians, peak to peak, about the delay.
    pub phase_error: f64,
    /// The mean group delay of the passband.
    pub delay_samples: f64,
    /// The most gain in the stopband, over the ideal gain at the passband edge.
    pub stopband_gain: f64,
    /// The most gain above the passband, on the same scale.
    pub peak_gain: f64,
    /// The root mean square of the gain from the passband edge up.
    pub stopband_rms: f64,
    pub pole_radius: f64,
}

/// Frequencies across a passband, closer towards its edge, where the ripples crowd.
pub fn passband_grid(from: f64, edge: f64, points: usize) -> impl Iterator<Item = f64> + Clone {
    (0..points).map(move |n| from + (edge - from) * (FRAC_PI_2 * n as f64 / (points - 1) as f64).sin())
}

/// Evenly spaced values, with both ends.
pub fn even_grid(from: f64, to: f64, points: usize) -> impl Iterator<Item = f64> + Clone {
    (0..points).map(move |n| from + (to - from) * n as f64 / (points - 1) as f64)
}

/// The phases of a sequence, the first as it is and the rest without jumps.
pub fn unwrapped_phase(values: &[Complex64]) -> Vec<f64> {
    let steps = values.iter().scan((Complex64::ONE, 0.0), |(before, phase), value| {
        *phase += (value * before.conj()).arg();
        *before = *value;
        Some(*phase)
    });
    steps.collect()
}

/// The top of a sampled curve, with a parabola through each summit for what lies between the samples.
fn peak(values: impl Iterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.map(|value| if value.is_nan() { f64::INFINITY } else { value }).collect();
    // A rough grid does not resolve the ripples, and a parabola through it could overshoot.
    let resolved = values.len() > ROUGH;
    let summits = values.array_windows().filter(|[left, top, right]| resolved && top > left && top >= right);
    let between =
        summits.map(|[left, top, right]| top + (left - right).powi(2) / (8.0 * (2.0 * top - left - right)));
    between.chain(values.iter().copied()).fold(f64::NEG_INFINITY, f64::max)
}

/// The factor that makes a filter with a zero at DC give exactly the slope of a ramp.
pub fn exact_slope_gain(response: impl Fn(f64) -> Complex64, bands: Bands) -> f64 {
    let radians = NEAR_DC * bands.passband;
    radians / response(radians).norm()
}

/// Measures all but the pole radius, which is left at 0.
pub fn measure(
    response: impl Fn(f64) -> Complex64,
    bands: Bands,
    zero_at_dc: bool,
    points: usize,
) -> MeasuredResponse {
    let magnitude = |radians: f64| response(radians).norm_sqr().sqrt();
    let scale = bands.unity.map_or(1.0, |radians| radians / magnitude(radians));
    let edge = bands.passband;

    let bottom = edge * if zero_at_dc { NEAR_DC } else { CLEAR_OF_DC };
    let grid: Vec<f64> = passband_grid(bottom, edge, points).collect();
    let relative: Vec<Complex64> =
        grid.iter().map(|&at| response(at) * -Complex64::I * (scale / at)).collect();
    let gains = relative.iter().map(|value| value.norm_sqr().sqrt());
    let phase = unwrapped_phase(&relative);
    let delay_samples = -phase[points - 1] / edge;
    let phase_errors = phase.iter().zip(&grid).map(|(phase, at)| phase + delay_samples * at);

    // Logarithmic, to follow a narrow band's ripples, which lie just above it.
    let sweep = |from: f64, to: f64| -> Vec<(f64, f64)> {
        even_grid(from.ln(), to.ln(), points).map(f64::exp).map(|at| (at, scale * magnitude(at))).collect()
    };
    let transition = sweep(edge, bands.stopband.unwrap_or(PI));
    let stopband = bands.stopband.map_or_else(Vec::new, |from| sweep(from, PI));
    let most = |band: &[(f64, f64)]| peak(band.iter().map(|(_, gain)| gain / edge)).max(0.0);
    let energy = |band: &[(f64, f64)]| -> f64 {
        band.array_windows().map(|[(from, a), (to, b)]| (to - from) * (a * a + b * b) / 2.0).sum()
    };

    MeasuredResponse {
        relative_gain: [-peak(gains.clone().map(|gain| -gain)), peak(gains)],
        phase_error: peak(phase_errors.clone()) + peak(phase_errors.map(|error| -error)),
        delay_samples,
        stopband_gain: most(&stopband),
        peak_gain: most(&transition).max(most(&stopband)),
        stopband_rms: if edge < PI {
            ((energy(&transition) + energy(&stopband)) / (PI - edge)).sqrt()
        } else {
            0.0
        },
        pole_radius: 0.0,
    }
}
