//! Butterworth highpass and lowpass filters, as cascades of lattice-ladder sections.

use std::f64::consts::PI;

use super::analog::{PolePair, Warped, decay_figures, pole_radius};
use super::{DesignError, Figure, LinearDesign};
use crate::dsp::{Ladder, Network};

/// How far rounding may move the loss at the cutoff from half the power.
const TOLERANCE_DB: f64 = 0.01;
/// A cutoff this far from 0 and from the Nyquist frequency, as a fraction of the rate, is within that tolerance.
const SAFE_DISTANCE: f64 = 2e-7;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pass {
    Low,
    High,
}

pub fn design(pass: Pass, cutoff_hz: f64, order: u32, rate_hz: f64) -> Result<LinearDesign, DesignError> {
    let nyquist_hz = rate_hz / 2.0;
    if cutoff_hz >= nyquist_hz {
        let message =
            format!("`cutoff` is {cutoff_hz} Hz: at a rate of {rate_hz} Hz it must be under {nyquist_hz} Hz");
        return Err(DesignError::new("cutoff", message));
    }
    let cutoff = Warped::from_hz(cutoff_hz, rate_hz);
    // The sharpest resonance comes last, so that no partial product has a peak.
    let dampings =
        (0..order / 2).rev().map(|k| 2.0 * (PI * f64::from(2 * k + 1) / f64::from(2 * order)).sin());
    let pairs = dampings.map(|damping| PolePair { damping: damping * cutoff.0, product: cutoff.squared() });
    let odd = (order % 2 == 1).then(|| first_order(pass, cutoff));
    let (sections, sos): (Vec<_>, _) =
        odd.into_iter().chain(pairs.map(|pair| second_order(pass, pair))).unzip();

    let radius = sections.iter().map(|section| pole_radius(section.k1, section.k2)).fold(0.0, f64::max);
    let stable = sections.iter().all(|section| section.k1.abs() < 1.0 && section.k2.abs() < 1.0);
    let network = Network::Cascade(sections);
    let loss_db = -20.0 * network.response(cutoff.radians()).norm().log10();
    if !(stable && (loss_db - 10.0 * 2f64.log10()).abs() <= TOLERANCE_DB) {
        let margin_hz = super::round_up(SAFE_DISTANCE * rate_hz);
        let message = format!(
            "`cutoff` is {cutoff_hz} Hz, which 64-bit coefficients cannot hold at a rate of {rate_hz} Hz: \
             keep it at least {margin_hz} Hz from 0 and from {nyquist_hz} Hz"
        );
        return Err(DesignError::new("cutoff", message));
    }
    let mut figures = vec![
        Figure::measured("cutoff", "cutoff", "Hz", cutoff_hz),
        Figure::measured("order", "order", "", order.into()),
        Figure::measured("cutoff_loss_db", "loss at the cutoff", "dB", loss_db),
    ];
    figures.extend(decay_figures(radius, rate_hz));
    let delay_samples = match pass {
        // The group delay at DC.
        Pass::Low => 0.5 / (cutoff.0 * (PI / f64::from(2 * order)).sin()),
        // The phase leads, and tends to zero through the passband.
        Pass::High => 0.0,
    };
    let method = "Butterworth".to_owned();
    Ok(LinearDesign { method, networks: vec![network], sos, delay_samples, figures, warnings: Vec::new() })
}

impl Pass {
    /// The `z` at which the gain is 1. The zeros are opposite it.
    fn unity_point(self) -> f64 {
        match self {
            Self::Low => 1.0,
            Self::High => -1.0,
        }
    }
}

fn first_order(pass: Pass, cutoff: Warped) -> (Ladder, [f64; 6]) {
    let sign = pass.unity_point();
    let k1 = (cutoff.0 - 1.0) / (cutoff.0 + 1.0);
    let gain = (1.0 + sign * k1) / 2.0;
    let taps = [gain * (1.0 - sign * k1), gain * sign, 0.0];
    (Ladder { k1, k2: 0.0, taps }, [gain, gain * sign, 0.0, 1.0, k1, 0.0])
}

/// The taps are factored by hand: taken from the biquad they would cancel, and a low highpass would leak DC.
fn second_order(pass: Pass, poles: PolePair) -> (Ladder, [f64; 6]) {
    let sign = pass.unity_point();
    let (k1, k2) = poles.reflections();
    let (near, far) = (1.0 + sign * k1, 1.0 - sign * k1);
    let gain = near * (1.0 + k2) / 4.0;
    let taps = [far * ((1.0 - k2) * near - 2.0 * sign * k1), 2.0 * sign * far + k1 * (1.0 - k2), 1.0];
    let row = [gain, 2.0 * sign * gain, gain, 1.0, k1 * (1.0 + k2), k2];
    (Ladder { k1, k2, taps: taps.map(|tap| gain * tap) }, row)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_magnitude_is_butterworths_at_every_order() {
        for (cutoff_hz, rate_hz) in [(40.0, 250.0), (0.1, 48_000.0), (23_900.0, 48_000.0)] {
            for (order, pass) in (1..=32).flat_map(|order| [(order, Pass::Low), (order, Pass::High)]) {
                let filter = design(pass, cutoff_hz, order, rate_hz).unwrap();
                for ratio in [0.1f64, 0.8, 1.0, 1.3, 10.0] {
                    let radians = 2.0 * (ratio * (PI * cutoff_hz / rate_hz).tan()).atan();
                    let beyond = if pass == Pass::Low { ratio } else { 1.0 / ratio };
                    let expected = (1.0 + beyond.powf(2.0 * f64::from(order))).powf(-0.5);
                    let gain = filter.response(radians).norm();
                    assert!((gain / expected - 1.0).abs() < 1e-4, "{pass:?} {cutoff_hz} {order} {ratio}");
                }
            }
        }
    }

    #[test]
    fn a_very_low_highpass_leaks_no_dc() {
        assert!(design(Pass::High, 0.05, 2, 192_000.0).unwrap().response(0.0).norm() < 1e-14);
    }

    #[test]
    fn the_delay_of_a_lowpass_is_its_phase_slope_at_dc() {
        for order in 1..=8 {
            let filter = design(Pass::Low, 30.0, order, 1000.0).unwrap();
            assert!((filter.delay_samples + filter.response(1e-5).arg() / 1e-5).abs() < 1e-5);
        }
    }

    #[test]
    fn a_cutoff_beyond_the_precision_is_refused_with_one_that_works() {
        let refusal = design(Pass::High, 1e-6, 4, 48_000.0).unwrap_err();
        assert!(refusal.message.contains("at least 0.0096 Hz"), "{refusal}");
        for order in 1..=32 {
            design(Pass::High, 0.0096, order, 48_000.0).unwrap();
            design(Pass::Low, 24_000.0 - 0.0096, order, 48_000.0).unwrap();
        }
    }
}
