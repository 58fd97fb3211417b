//! A differentiator with no delay and no phase error, for whole recordings: a central difference after a Butterworth
//! lowpass that runs both ways. It is the shortest and the lowest order that meet the goal's magnitudes.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::goal::Goal;
use super::measure::{Bands, DENSE, measure};
use crate::design::analog::Warped;
use crate::design::butterworth::{self, Pass};
use crate::design::zero_phase::{ZeroPhaseDesign, both_ways, reflected_for};
use crate::design::{DesignError, LinearDesign, tidy};

/// Without a delay of half a sample, the gain at the Nyquist frequency is zero. The passband ends at this part of it.
const WIDEST_PASSBAND: f64 = 0.98;
const MAX_LOWPASS_ORDER: u32 = 64;
/// The widest window, as its standard deviation in samples. It is exact to rounding over the widest passband.
const WIDEST_WINDOW: f64 = 150.0;
/// The parts of the allowed error that go to the central difference and to the lowpass.
const DIFFERENCE_SHARE: f64 = 0.1;
const LOWPASS_SHARE: f64 = 0.8;

pub fn design(asked: &Goal) -> Result<ZeroPhaseDesign, DesignError> {
    let passband = asked.bands.passband.min(WIDEST_PASSBAND * PI);
    let bands = Bands { passband, unity: asked.bands.unity.map(|at| at.min(passband)), ..asked.bands };
    let goal =
        Goal { bands, max_delay_seconds: None, fixed_delay_samples: None, max_pole_radius: None, ..*asked };
    let error = goal.max_error / f64::from(goal.nth);
    let difference = central_difference(passband, DIFFERENCE_SHARE * error);
    let gain = |lowpass: &Option<LinearDesign>, radians: f64| {
        difference_gain(&difference, radians)
            * lowpass.as_ref().map_or(1.0, |lowpass| lowpass.response(radians).norm_sqr())
    };
    let measured = |lowpass: &_| measure(|radians| Complex64::I * gain(lowpass, radians), bands, true, DENSE);
    let lowpasses =
        (1..=MAX_LOWPASS_ORDER).filter_map(|order| lowpass(&goal, order, LOWPASS_SHARE * error).ok());
    let mut lowpass = None;
    for candidate in lowpasses {
        if goal.is_met(&measured(&lowpass)) {
            break;
        }
        lowpass = Some(candidate);
    }
    goal.judge(&measured(&lowpass))?;

    let scale = bands.unity.map_or(goal.rate_hz, |radians| gain(&lowpass, radians).recip());
    let taps = (0..goal.nth).fold(vec![1.0], |taps, _| differenced(&taps, &difference, scale));
    let passes: Vec<_> = lowpass.iter().cycle().take(goal.nth as usize).collect();
    let warning = (passband < asked.bands.passband).then(|| {
        let edge_hz = tidy(passband / PI * goal.rate_hz / 2.0);
        format!("with no delay, the derivative's passband ends at {edge_hz} Hz, short of half the rate")
    });
    Ok((both_ways(&passes, taps, reflected_for(passband)), warning.into_iter().collect()))
}

/// Two passes through it lose the part `loss` at the passband edge.
fn lowpass(goal: &Goal, order: u32, loss: f64) -> Result<LinearDesign, DesignError> {
    let ratio = (loss / (1.0 - loss)).powf(0.5 / f64::from(order));
    let cutoff = Warped(Warped::from_radians(goal.bands.passband).0 / ratio);
    butterworth::design(Pass::Low, cutoff.radians() / PI * goal.rate_hz / 2.0, order, goal.rate_hz)
}

/// The weights of `x[n + k] - x[n - k]` from `k = 1`: the ideal differentiator under a Gaussian window. Its slope
/// is exact at DC and its error grows with frequency, so the edge decides how wide the window must be.
fn central_difference(edge: f64, max_error: f64) -> Vec<f64> {
    let mut deviation = 0.3_f64;
    loop {
        let offsets = (1..=(7.0 * deviation) as i32).map(|offset| (offset, f64::from(offset)));
        let windowed = offsets
            .map(|(k, offset)| -(-1f64).powi(k) / offset * (-0.5 * (offset / deviation).powi(2)).exp());
        let mut weights: Vec<f64> = windowed.collect();
        let slope: f64 = (1..).zip(&weights).map(|(offset, weight)| 2.0 * f64::from(offset) * weight).sum();
        weights.iter_mut().for_each(|weight| *weight /= slope);
        if (difference_gain(&weights, edge) / edge - 1.0).abs() <= max_error || deviation > WIDEST_WINDOW {
            return weights;
        }
        deviation *= 1.1;
    }
}

fn difference_gain(weights: &[f64], radians: f64) -> f64 {
    (1..).zip(weights).map(|(offset, weight)| 2.0 * weight * (f64::from(offset) * radians).sin()).sum()
}

/// `taps` followed by the central difference, times `scale`.
fn differenced(taps: &[f64], weights: &[f64], scale: f64) -> Vec<f64> {
    let mut result = vec![0.0; taps.len() + 2 * weights.len()];
    for (centre, tap) in (weights.len()..).zip(taps) {
        for (offset, weight) in (1..).zip(weights) {
            result[centre + offset] += scale * tap * weight;
            result[centre - offset] -= scale * tap * weight;
        }
    }
    result
}
