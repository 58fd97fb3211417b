//! A sequential test for a step in the phase of the mains, as after lost samples or at a splice.
//!
//! The step that best fits the last measurements is proposed, and must then predict the next ones better than no
//! step does (Page's CUSUM). A heartbeat or a click fits once, but predicts nothing.

use std::f64::consts::TAU;
use std::mem::take;

use num_complex::Complex64;

use super::harmonics::Harmonics;
use super::line::LineTracker;
use crate::dsp::hum::layout::Layout;
use crate::dsp::hum::phasors::{Phasors, TINY};
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::simd::{LANES, Lanes};

/// The harmonics that take part.
const HARMONICS: usize = 24;
/// Trial steps in a turn of the highest harmonic.
const TRIALS_A_TURN: usize = 6;

#[derive(Clone, Copy, Debug, Default)]
pub struct StepTest<V> {
    /// For each harmonic, the recent correlation of the measurements with the amplitudes.
    correlations: [Complex64; HARMONICS],
    proposal: Option<f64>,
    log_likelihood: f64,
    /// The same correlations in this block, what the proposal gains in it, and the channels that take part.
    sums: [Phasors<V>; HARMONICS],
    gain: V,
    channels: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    NoStep,
    /// The measurements are best not learned from until the test has decided.
    Undecided,
    Step(f64),
}

impl<V: Lanes> StepTest<V> {
    /// Takes in the last measurements of one group's `lines`.
    #[inline(always)]
    pub fn add(
        &mut self,
        layout: &Layout,
        lines: &[LineTracker<V>],
        harmonics: &[Harmonics<V>],
        tonality: V,
    ) {
        let (lines, mut heard) = (&lines[..lines.len().min(layout.vectors(HARMONICS))], V::ZERO);
        let mut turns = None;
        if let Some(radians) = self.proposal {
            turns = Some(Phasors::harmonics(radians, layout.span));
        }
        for ((line, sum), harmonics) in lines.iter().zip(&mut self.sums).zip(harmonics) {
            let weight = line.shrinkage * line.precision.above(0.0) * harmonics.direct;
            let (measured, expected, noise) = (line.measured, line.expected(), line.floor.0 + TINY);
            *sum =
                sum.plus(measured * expected.conj(), weight / (measured.power() + expected.power() + noise));
            heard += weight;
            if let Some(turns) = &mut turns {
                let stepped = expected * turns.next_vector();
                let ratio = ((measured - expected).power() + noise) / ((measured - stepped).power() + noise);
                // A note beside a line turns it too.
                self.gain += ratio.rough_ln() * weight * (V::ONE - tonality * 0.5 * ratio.above(1.0));
            }
        }
        self.channels += heard.fold(layout.span).min(1.0).sum() * (layout.span as f64 / LANES as f64);
    }

    /// Ends the block, once all groups are in.
    #[inline(always)]
    pub fn decide(&mut self, layout: &Layout) -> Verdict {
        let (sums, gain, channels) = (take(&mut self.sums), take(&mut self.gain), take(&mut self.channels));
        for (index, correlation) in self.correlations.iter_mut().enumerate() {
            let (vector, lane) = layout.place(index + 1);
            let sum: Complex64 = (lane..lane + layout.span).map(|lane| sums[vector].lane(lane)).sum();
            // A strong line gives each channel a half, and needs no averaging.
            let memory = 0.6 * (1.0 - 2.2 * sum.norm_sqr().sqrt() / f64::max(channels, 1.0)).max(0.0);
            // Once a step is likely, the last block lay after it too.
            let memory = if self.log_likelihood > TUNING.step_log_odds * 0.5 { 0.8 } else { memory };
            *correlation = *correlation * memory + sum;
        }
        // The channels' noise is correlated, and no one block may decide.
        let gain = (gain.sum() / f64::max(channels, 1.0).sqrt()).min(TUNING.step_log_odds * 0.5);
        self.log_likelihood = (self.log_likelihood + gain - 1.0).max(0.0);
        self.proposal = self.best_step();
        match self.proposal {
            Some(radians) if self.log_likelihood > TUNING.step_log_odds => {
                *self = Self::default();
                Verdict::Step(radians)
            }
            Some(_) if self.log_likelihood > TUNING.step_log_odds * 0.3 => Verdict::Undecided,
            _ => Verdict::NoStep,
        }
    }

    /// The step that fits the correlations best, if it is large enough to matter.
    fn best_step(&self) -> Option<f64> {
        let last = self.correlations.iter().rposition(|correlation| correlation.norm_sqr() > 1e-6)?;
        let correlations = &self.correlations[..=last];
        let most: f64 = correlations.iter().map(|correlation| correlation.norm_sqr().sqrt()).sum();
        // Horner's rule for the sum over `k` of `weight(k) correlation[k] turn^k`.
        let series = |turn: Complex64, weight: fn(f64) -> f64| {
            let terms = correlations.iter().enumerate().rev();
            terms.fold(Complex64::ZERO, |sum, (index, term)| (sum + term * weight(index as f64 + 1.0)) * turn)
        };
        let unmoved = series(Complex64::ONE, |_| 1.0).re;
        let least_gain = most * TUNING.least_step_radians * TUNING.least_step_radians / 2.0;
        if most - unmoved < least_gain {
            return None;
        }
        let trials = TRIALS_A_TURN * correlations.len();
        let (spacing, mut turn, mut best) = (TAU / trials as f64, Complex64::ONE, (0.0, unmoved));
        let stride = Complex64::cis(-spacing);
        for trial in 1..trials {
            turn *= stride;
            let fit = series(turn, |_| 1.0).re;
            if fit > best.1 {
                best = (trial as f64 * spacing, fit);
            }
        }
        let mut radians = best.0;
        for _ in 0..2 {
            let turn = Complex64::cis(-radians);
            let newton = series(turn, |k| k).im / series(turn, |k| k * k).re.max(TINY);
            radians += newton.clamp(-spacing, spacing);
        }
        (series(Complex64::cis(-radians), |_| 1.0).re - unmoved > least_gain).then_some(radians)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::hum::Settings;
    use crate::dsp::simd::PortableLanes as V;

    /// The first step that is confirmed in four lines which are turned by these `radians` in successive blocks.
    fn confirmed(radians: [f64; 8]) -> Option<f64> {
        let layout = Layout::new(&Settings::default(), 1000.0, 1);
        let (harmonics, mut line, mut test) =
            (Harmonics::new(&layout, 0, 50.0), LineTracker::<V>::default(), StepTest::default());
        (line.amplitude.re, line.shrinkage, line.precision, line.floor.0) =
            (V::ONE, V::ONE, V::ONE, 0.01.into());
        radians.into_iter().find_map(|radians| {
            line.measured = Phasors::harmonics(radians, 1).next_vector();
            test.add(&layout, &[line], &[harmonics], V::ZERO);
            if let Verdict::Step(radians) = test.decide(&layout) { Some(radians) } else { None }
        })
    }

    #[test]
    fn a_step_that_lasts_is_measured_and_a_click_is_none() {
        assert!((confirmed([2.0; 8]).unwrap() - 2.0).abs() < 1e-3);
        assert_eq!(confirmed([0.0, 2.0, 2.0, 0.0, 0.0, 0.0, 0.0, 0.0]), None);
    }
}
