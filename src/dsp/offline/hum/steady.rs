//! The steady amplitude of one line, and how sure it is.

use num_complex::Complex64;

use super::noise;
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
/// Above this significance no more effort is spent on an amplitude.
const DOUBTFUL: f64 = 3000.0;
/// A line of buzz is compared with this many to either side.
const NEIGHBOURS: usize = 8;
/// Their scatter, as a share of their power, is taken as at least the first, and above the second they are unlike.
const SCATTER: [f64; 2] = [0.002, 0.1];

#[derive(Clone, Copy, Debug, Default)]
pub struct Steady {
    pub amplitude: Complex64,
    /// The power of the amplitude over its variance.
    pub significance: f64,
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
        let (is_first, span) = (is_first && layout.is_audio(), if layout.is_audio() { 24 } else { 12 });
        if self.gain == 0.0 && !is_likely && series.len() >= FEWEST_KNOTS {
            let rough = Self::rough(series, precisions);
            if rough.significance < if layout.is_audio() { WORTH_FITTING_IN_AUDIO } else { WORTH_FITTING } {
                *self = rough;
                return;
            }
            self.amplitude = rough.amplitude;
        }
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
            series =
                noise::narrowed(&series, &precisions, |_| self.amplitude).into_iter().step_by(2).collect();
            precisions = precisions.into_iter().step_by(2).collect();
            let narrow = Self::fit(&series, &precisions, self.amplitude, span >> halvings, is_first);
            is_beside_tone |= halvings == 1 && narrow.mean_weight > TONE_GAIN * self.mean_weight;
            if HALVING_GAIN * narrow.variance < self.variance || is_beside_tone && halvings == 1 {
                *self = narrow;
            }
        }
        self.is_beside_tone = is_beside_tone;
    }

    /// A quick fit with one weight for every few knots, to pass over the many lines that hold nothing.
    fn rough(series: &[Complex64], precisions: &[f64]) -> Self {
        let weighted = |(values, precisions): (&[Complex64; 6], &[f64; 6])| {
            let power: f64 = values.iter().map(Complex64::norm_sqr).sum();
            let weight = if precisions.iter().all(|&precision| precision > 0.0) {
                1.0 / (power + TINY.sqrt())
            } else {
                0.0
            };
            (values.iter().sum::<Complex64>() * weight, 6.0 * weight)
        };
        let add = |a: (Complex64, f64), b: (Complex64, f64)| (a.0 + b.0, a.1 + b.1);
        let length = 6 * (series.len() / 96).clamp(1, 8);
        let pool = |(series, precisions): (&[Complex64], &[f64])| {
            series
                .as_chunks()
                .0
                .iter()
                .zip(precisions.as_chunks().0)
                .map(weighted)
                .fold(Default::default(), add)
        };
        let pools: Vec<(Complex64, f64)> =
            series.chunks(length).zip(precisions.chunks(length)).map(pool).collect();
        let (sum, total) = pools.iter().copied().fold((Complex64::ZERO, TINY), add);
        let amplitude = sum / total;
        let variance =
            pools.iter().map(|(sum, weight)| ((sum - amplitude * weight) / total).norm_sqr()).sum::<f64>()
                + TINY;
        // If no few knots in a row are usable, this says nothing.
        let significance = if total > TINY { amplitude.norm_sqr() / variance } else { f64::MAX };
        Self { amplitude, significance, variance, ..Self::default() }
    }

    /// The density of the noise is measured over `span` knots.
    fn fit(
        series: &[Complex64],
        precisions: &[f64],
        mut amplitude: Complex64,
        span: usize,
        is_first: bool,
    ) -> Self {
        let (mut weights, mut total) = (Vec::new(), 0.0);
        for _ in 0..4 {
            weights = noise::weights(series, precisions, |_| amplitude);
            if is_first {
                noise::flatten(&mut weights);
            }
            let last = amplitude;
            (amplitude, total) = noise::weighted_mean(series, &weights);
            if (amplitude - last).norm_sqr() * total < 4.0 {
                break;
            }
        }
        let density = noise::density(series, &weights, |_| amplitude, span.min(series.len() / 16).max(1));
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
        let (mean, scatter) = prediction(&others);
        if scatter < SCATTER[1] * mean.norm_sqr()
            && (line.amplitude - mean).norm_sqr() < 12.0 * (scatter + line.variance)
        {
            line.amplitude += (mean - line.amplitude) * line.variance / (line.variance + scatter);
            line.gain = 1.0;
        }
    }
}

/// The amplitude at step 0 of `lines` that are given with their steps, and the variance of that prediction.
fn prediction(lines: &[(f64, &Steady)]) -> (Complex64, f64) {
    let power = lines.iter().map(|(_, line)| (line.amplitude * line.gain).norm_sqr()).sum::<f64>()
        / lines.len() as f64;
    let weight = |line: &Steady| 1.0 / (line.variance + 0.01 * power);
    let pairs =
        lines.windows(2).filter(|pair| pair[1].0 - pair[0].0 == 1.0).map(|pair| (pair[0].1, pair[1].1));
    let mut turn = pairs
        .map(|(a, b)| b.amplitude * a.amplitude.conj() * weight(a).min(weight(b)))
        .sum::<Complex64>()
        .arg();
    let total: f64 = lines.iter().map(|(_, line)| weight(line)).sum();
    let mean = |term: &dyn Fn(f64, &Steady) -> Complex64| {
        lines.iter().map(|&(step, line)| term(step, line) * weight(line)).sum::<Complex64>() / total
    };
    let turned = |step: f64, line: &Steady, turn: f64| line.amplitude * Complex64::cis(-turn * step);
    // One step of a regression on the phase.
    let (rough, centre) = (mean(&|step, line| turned(step, line, turn)), mean(&|step, _| step.into()).re);
    let spread = mean(&|step, _| (step - centre).powi(2).into()).re;
    turn += (mean(&|step, line| turned(step, line, turn) * (step - centre)) / rough).im / spread;
    let amplitude = mean(&|step, line| turned(step, line, turn));
    let excess =
        mean(&|step, line| ((turned(step, line, turn) - amplitude).norm_sqr() - line.variance).into()).re;
    (
        amplitude,
        (2.0 * excess).max(SCATTER[0] * power)
            + (1.0 + centre * centre / spread) * (1.0 / total - 0.01 * power / lines.len() as f64),
    )
}
