//! A sequential test for a step in the phase of the mains, as after lost samples or at a splice.
//!
//! The step that best fits the last measurements is proposed, and must then predict the next ones better than no
//! step does (Page's CUSUM). A heartbeat or a click fits once, but predicts nothing.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::harmonics::Harmonics;
use super::lanes::{Lanes, Phasors, TINY};
use super::layout::Layout;
use super::line::Line;
use super::tuning::TUNING;

/// The harmonics that take part.
const HARMONICS: usize = 24;
/// Trial steps in a turn of the highest harmonic.
const TRIALS_A_TURN: usize = 6;

#[derive(Clone, Copy, Debug, Default)]
pub struct StepTest {
    /// For each harmonic, the recent correlation of the measurements with the amplitudes.
    correlations: [Complex64; HARMONICS],
    proposal: Option<f64>,
    log_likelihood: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    NoStep,
    /// The measurements are best not learned from until the test has decided.
    Undecided,
    Step(f64),
}

impl StepTest {
    /// Takes in the last measurements of each group's lines, which come with its tonality.
    #[inline(always)]
    pub fn update<'a>(
        &mut self,
        layout: &Layout,
        harmonics: &[Harmonics],
        groups: impl Iterator<Item = (&'a [Line], Lanes)>,
    ) -> Verdict {
        let vectors = layout.vectors(HARMONICS);
        let (mut sums, mut gain, mut channels) = ([Phasors::ZERO; HARMONICS], Lanes::ZERO, 0.0);
        let mut turns = [Phasors::ZERO; HARMONICS];
        if let Some(radians) = self.proposal {
            turns[..vectors]
                .iter_mut()
                .zip(Phasors::harmonics(radians, layout.span))
                .for_each(|(a, b)| *a = b);
        }
        for (lines, tonality) in groups {
            let mut heard = Lanes::ZERO;
            for (((line, sum), &turn), harmonics) in
                lines.iter().zip(&mut sums[..vectors]).zip(&turns).zip(harmonics)
            {
                let weight = line.shrinkage * line.precision.above(0.0) * harmonics.direct;
                if !weight.any() {
                    continue;
                }
                let (measured, expected) = (line.measured, line.expected());
                let scale = weight / (measured.power() + expected.power() + line.floor.0 + TINY);
                *sum = *sum + measured.scale(scale) * expected.conj();
                heard += weight;
                if self.proposal.is_some() {
                    let noise = line.floor.0 + TINY;
                    let misses = [expected, expected * turn].map(|value| (measured - value).power() + noise);
                    let ratio = (misses[0] / misses[1]).rough_ln();
                    // A note beside a line turns it too.
                    gain += ratio * weight * (Lanes::ONE - tonality * 0.5 * ratio.above(0.0));
                }
            }
            channels += heard.fold(layout.span).min(1.0).0[..layout.span].iter().sum::<f64>();
        }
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
