//! The steady amplitude of one line, and how sure it is.

use nalgebra::{Matrix3, Vector3};
use num_complex::Complex64;

use super::noise::{self, Residual};
use super::presence::Presence;
use crate::dsp::hum::{Layout, TINY};

/// Among tones, the band around a line is halved up to so many times, where that lowers the variance by this factor.
const HALVINGS: usize = 2;
const HALVING_GAIN: f64 = 1.3;
const FEWEST_KNOTS: usize = 100;
/// Outside audio it is tried only where the noise is this thin at the line.
const TONAL_DENSITY: f64 = 0.3;
/// The first halving lowers the power of white noise threefold, and by more than this if a tone outweighs that.
const TONE_GAIN: f64 = 9.0;
/// The significance that a rough fit must reach. In audio the full fit gains far more over it.
const WORTH_FITTING: f64 = 1.5;
const WORTH_FITTING_IN_AUDIO: f64 = 1.0;
/// Above this persistence a line holds a tone, even if its mean is 0.
pub const PERSISTENT: f64 = 7.0;
/// Above this significance no more effort is spent on an amplitude.
const DOUBTFUL: f64 = 3000.0;
/// A line of buzz is compared with this many to either side.
const NEIGHBOURS: usize = 8;
/// Their scatter, as a share of their power, is taken as at least the first, and above the second they are unlike.
const SCATTER: [f64; 2] = [1e-4, 0.1];
/// Notes give the errors heavy tails, so beside its neighbours a line counts as if its variance were this much larger.
const UNDERSTATEMENT: f64 = 4.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Steady {
    pub amplitude: Complex64,
    /// The power of the amplitude over its variance.
    pub significance: f64,
    /// See [`Presence::persistence`].
    pub persistence: f64,
    /// The share of the amplitude that is subtracted: 0 if there is no hum.
    pub gain: f64,
    /// Whether the settings, its aliases and its channel let it be subtracted.
    pub is_allowed: bool,
    /// Whether a tone nearby outweighs the noise, and is to be filtered out of the measurements.
    pub is_beside_tone: bool,
    variance: f64,
    /// Of the noise, and the mean inverse of its power.
    density: f64,
    mean_weight: f64,
}

impl Steady {
    /// A first guess.
    pub fn rough(Presence { amplitude, significance, variance, .. }: Presence) -> Self {
        Self { amplitude, significance, variance, ..Self::default() }
    }

    /// The significance, or as much for hum that is plainly there but not steady.
    pub fn evidence(&self) -> f64 {
        self.significance.max(if self.persistence > PERSISTENT { self.persistence.powi(2) } else { 0.0 })
    }
    /// Fits the amplitude at the time resolution that gives the least variance. `is_first` until the level is known.
    /// Unless it `is_likely` to hold hum, a line must pass a quick test first.
    pub fn refit(
        &mut self,
        layout: &Layout,
        series: &[Complex64],
        precisions: &[f64],
        is_first: bool,
        is_likely: bool,
    ) {
        let is_doubtful = self.gain == 0.0 && !is_likely;
        let presence = if is_doubtful || !layout.is_audio() {
            Presence::of_envelope(series, precisions)
        } else {
            Presence::default()
        };
        let worth_fitting = if layout.is_audio() { WORTH_FITTING_IN_AUDIO } else { WORTH_FITTING };
        if is_doubtful {
            *self = Self::rough(presence);
        }
        if !is_doubtful || presence.significance >= worth_fitting {
            self.refine(layout, series, precisions, is_first && layout.is_audio());
        }
        self.persistence = presence.persistence;
    }

    fn refine(&mut self, layout: &Layout, series: &[Complex64], precisions: &[f64], is_first: bool) {
        let span = if layout.is_audio() { 24 } else { 12 };
        *self = Self::fit(series, precisions, self.amplitude, span, is_first);
        if layout.is_audio() && !is_first && self.significance < DOUBTFUL {
            // A tone near the line can hold the fit away from the few moments that are truly quiet.
            let rough = noise::roughness(series, precisions);
            let usual = noise::quantile(&rough, 0.5);
            let weights: Vec<f64> = rough
                .iter()
                .map(|&power| if power > 0.0 { (usual / power).powi(2).min(1e20) } else { 0.0 })
                .collect();
            let other = Self::fit(series, precisions, noise::weighted_mean(series, &weights).0, span, false);
            *self = if other.variance < self.variance { other } else { *self };
        }
        // Narrowing helps only where the amplitude is in doubt, or a tone is near.
        if self.density > TONAL_DENSITY
            && !(layout.is_audio() && (1.0..DOUBTFUL).contains(&self.significance))
        {
            return;
        }
        let (mut series, mut precisions, mut is_beside_tone) = (series.to_vec(), precisions.to_vec(), false);
        for halvings in 1..=if is_first { 1 } else { HALVINGS } {
            if series.len() < FEWEST_KNOTS {
                break;
            }
            Residual::about(&series, &precisions, self.amplitude).narrow(&mut series);
            series = series.into_iter().step_by(2).collect();
            precisions = precisions.into_iter().step_by(2).collect();
            let narrow = Self::fit(&series, &precisions, self.amplitude, span >> halvings, is_first);
            is_beside_tone |= halvings == 1 && narrow.mean_weight > TONE_GAIN * self.mean_weight;
            if HALVING_GAIN * narrow.variance < self.variance || is_beside_tone && halvings == 1 {
                *self = narrow;
            }
        }
        self.is_beside_tone = is_beside_tone;
    }

    /// The density of the noise is measured over `span` knots.
    fn fit(
        series: &[Complex64],
        precisions: &[f64],
        mut amplitude: Complex64,
        span: usize,
        is_first: bool,
    ) -> Self {
        let mut rounds = 0;
        let (residual, weights, total) = loop {
            let residual = Residual::about(series, precisions, amplitude);
            let mut weights = residual.weights();
            if is_first {
                noise::flatten(&mut weights);
            }
            let (shift, total) = noise::weighted_mean(&residual.values, &weights);
            (amplitude, rounds) = (amplitude + shift, rounds + 1);
            // A shift far under the noise of a knot would leave the weights as they are.
            if rounds == 4 || shift.norm_sqr() * total < (0.02 * series.len() as f64).max(4.0) {
                break (residual, weights, total);
            }
        };
        let density = residual.density(&weights, span.min(series.len() / 16).max(1));
        let (variance, mean_weight) = (density / (total + TINY), total / series.len() as f64);
        Self {
            amplitude,
            significance: amplitude.norm_sqr() / variance,
            variance,
            density,
            mean_weight,
            ..Self::default()
        }
    }
}

/// Buzz is a train of spikes, so each harmonic resembles those two away, but for a turn. As far as the lines bear
/// that out, it improves those that the signal hides.
pub fn borrow_from_neighbours(lines: &mut [Steady]) {
    let measured = lines.to_vec();
    for (index, line) in lines.iter_mut().enumerate().filter(|(_, line)| line.is_allowed) {
        let first = index.saturating_sub(2 * NEIGHBOURS).max(index % 2);
        let near = measured.iter().enumerate().skip(first).step_by(2).take(2 * NEIGHBOURS + 1);
        let others: Vec<(f64, &Steady)> = near
            .filter(|&(other, line)| other != index && line.is_allowed && line.variance > 0.0)
            .map(|(other, line)| ((other as f64 - index as f64) / 2.0, line))
            .collect();
        if others.iter().filter(|(_, line)| line.gain > 0.0).count() <= NEIGHBOURS {
            continue;
        }
        let Some((mean, scatter)) = prediction(&others) else { continue };
        let variance = UNDERSTATEMENT * line.variance;
        if scatter < SCATTER[1] * mean.norm_sqr()
            && (line.amplitude - mean).norm_sqr() < 12.0 * (scatter + variance)
        {
            line.amplitude += (mean - line.amplitude) * variance / (variance + scatter);
            line.gain = 1.0;
        }
    }
}

/// The amplitude at step 0 of `lines` that are given with their steps, and the variance of that prediction.
fn prediction(lines: &[(f64, &Steady)]) -> Option<(Complex64, f64)> {
    let power = lines.iter().map(|(_, line)| (line.amplitude * line.gain).norm_sqr()).sum::<f64>()
        / lines.len() as f64;
    let weight = |line: &Steady| 1.0 / (line.variance + 0.01 * power);
    let pairs =
        lines.windows(2).filter(|pair| pair[1].0 - pair[0].0 == 1.0).map(|pair| (pair[0].1, pair[1].1));
    let turn = pairs
        .map(|(a, b)| b.amplitude * a.amplitude.conj() * weight(a).min(weight(b)))
        .sum::<Complex64>()
        .arg();
    // Without the turn, a parabola is fitted. Each round tells the scatter about it better.
    let terms = |step: f64| Vector3::new(1.0, step, step * step);
    let turned: Vec<Complex64> =
        lines.iter().map(|(step, line)| line.amplitude * Complex64::cis(-turn * step)).collect();
    let (mut scatter, mut prediction) = (0.01 * power, None);
    for _ in 0..3 {
        let weights: Vec<f64> =
            lines.iter().map(|(_, line)| 1.0 / (UNDERSTATEMENT * line.variance + scatter)).collect();
        let rows = || {
            lines
                .iter()
                .zip(&weights)
                .zip(&turned)
                .map(|((&(step, line), &weight), &value)| (terms(step), weight, value, line))
        };
        let covariance = rows()
            .map(|(terms, weight, ..)| terms * terms.transpose() * weight)
            .sum::<Matrix3<f64>>()
            .try_inverse()?;
        let at = |place: Vector3<f64>| -> Complex64 {
            let kernel = covariance * place;
            rows().map(|(terms, weight, value, _)| value * (weight * kernel.dot(&terms))).sum()
        };
        prediction = Some((at(terms(0.0)), scatter + covariance[(0, 0)]));
        let excess = rows()
            .map(|(terms, weight, value, line)| weight * ((value - at(terms)).norm_sqr() - line.variance));
        scatter = (2.0 * excess.sum::<f64>() / weights.iter().sum::<f64>()).max(SCATTER[0] * power);
    }
    prediction
}
