//! The noise in a line's measurements: how it varies from knot to knot, and how much of it lies near the line.

use num_complex::Complex64;

use super::demodulator::Envelope;
use crate::dsp::hum::TINY;
use crate::dsp::simd::vectorized;

/// The floor is the local power that this share of the knots stay under, times a factor. The higher factor gives the
/// mean of steady noise. The lower is for rare quiet moments, such as the pauses in speech, which say the most.
const FLOOR_QUANTILE: f64 = 0.012;
const FLOOR_FACTORS: [f64; 2] = [1.3, 4.0];
/// Broadband noise is at most this many times as strong as its roughness says.
const ROUGHNESS_MARGIN: f64 = 3.0;
/// The share of a residual's power by which one side of the line must exceed the other.
const ONE_SIDED: f64 = 0.45;
/// Two spans, and the ratio of their densities that makes a peak: 1.5 Hz from the line against 4 Hz, and 2 against 9.
const PEAKS: [(usize, usize, f64); 2] = [(12, 5, 2.2), (8, 2, 15.0)];
/// Quantiles are taken from about this many values.
const QUANTILE_VALUES: usize = 256;
/// Noise is taken to be at least this share of the power of an envelope, since nothing is modelled more exactly.
const LEAST_NOISE: f64 = 1e-12;
/// A tone beside a line raises the local power but not the noise at the line. This limits the allowance for that.
const LEAST_DENSITY: f64 = 0.003;

/// What a fit leaves of an envelope.
pub struct Residual<'a> {
    pub values: Envelope,
    /// How the measurements compare beforehand. Those with 0 are left out.
    precisions: &'a [f64],
    least_noise: f64,
}

impl<'a> Residual<'a> {
    pub fn new(envelope: &[Complex64], precisions: &'a [f64], fit: &[Complex64]) -> Self {
        Self::of(envelope, precisions, envelope.iter().zip(fit).map(|(value, fit)| value - fit).collect())
    }

    pub fn about(envelope: &[Complex64], precisions: &'a [f64], amplitude: Complex64) -> Self {
        Self::of(envelope, precisions, envelope.iter().map(|value| value - amplitude).collect())
    }

    fn of(envelope: &[Complex64], precisions: &'a [f64], values: Envelope) -> Self {
        let sampled = envelope.iter().zip(precisions).step_by(16);
        let power = sampled.map(|(value, precision)| value.norm_sqr() * precision).sum::<f64>() * 16.0;
        Self { values, precisions, least_noise: LEAST_NOISE * power / envelope.len() as f64 + TINY.sqrt() }
    }

    /// The inverse variance of each measurement.
    pub fn weights(&self) -> Vec<f64> {
        self.inverse_variances(local_power(&self.values, self.precisions))
    }

    /// As [`Self::weights`], for precisions that already know of the bursts: only outliers count for less.
    pub fn trimmed_weights(&self) -> Vec<f64> {
        let local = local_power(&self.values, self.precisions);
        let usual = (1.3 * quantile(&local, 0.5)).max(self.least_noise);
        let pairs = local.iter().zip(self.precisions);
        pairs.map(|(local, precision)| precision / larger(local - 2.0 * usual, usual)).collect()
    }

    /// As [`Self::weights`], but a burst is noise only as far as it is also rough. The rest is the hum's own doing.
    pub fn broadband_weights(&self) -> Vec<f64> {
        let mut local = local_power(&self.values, self.precisions);
        let rough = roughness(&self.values, self.precisions);
        let [quiet, usual] = quantiles(&rough, [0.2, 0.5]);
        for (local, rough) in local.iter_mut().zip(rough) {
            // A step in the hum is rough too, but far less so than it is large.
            let broadband = rough * smaller(ROUGHNESS_MARGIN * rough / (*local + TINY), 1.0);
            *local = larger(smaller(*local, ROUGHNESS_MARGIN * larger(broadband, usual)), 1.5 * quiet);
        }
        self.inverse_variances(local)
    }

    fn inverse_variances(&self, mut local: Vec<f64>) -> Vec<f64> {
        let [lowest, median] = quantiles(&local, [FLOOR_QUANTILE, 0.5]);
        let factor = (24.0 * lowest / (median + TINY)).clamp(FLOOR_FACTORS[0], FLOOR_FACTORS[1]);
        let floor = (lowest * factor).max(self.least_noise);
        vectorized(
            #[inline(always)]
            || {
                // Steady noise gets nearly even weights, which are the most efficient.
                for (local, precision) in local.iter_mut().zip(self.precisions) {
                    *local = precision / larger(*local - 0.5 * floor, floor);
                }
            },
        );
        local
    }

    /// Whether it lies mostly on one side of the line, as a tone beside it does and a swelling hum does not.
    pub fn is_one_sided(&self, weights: &[f64]) -> bool {
        let levelled: Envelope =
            self.values.iter().zip(weights).map(|(value, weight)| value * weight.sqrt()).collect();
        let correlation = |lag: usize| {
            levelled.iter().zip(levelled.iter().skip(lag)).map(|(a, b)| a * b.conj()).sum::<Complex64>()
        };
        let power = correlation(0).re;
        [2, 4, 8, 16].into_iter().any(|lag| correlation(lag).im.abs() > ONE_SIDED * power)
    }

    /// Takes the half of the band that is furthest from the line out of the `envelope` that this came from.
    pub fn narrow(&self, envelope: &mut [Complex64]) {
        let mut padded = vec![Complex64::ZERO; envelope.len() + 4];
        for ((slot, value), &precision) in padded[2..].iter_mut().zip(&self.values).zip(self.precisions) {
            *slot = value * f64::from(precision > 0.0);
        }
        for ((value, left), five) in envelope.iter_mut().zip(&self.values).zip(padded.windows(5)) {
            *value += (five[0] + five[4] + (five[1] + five[3]) * 4.0 + five[2] * 6.0) * 0.0625 - left;
        }
    }

    /// Powers whose mean is the density of the weighted residual about `0.37 / span` cycles a knot from the line: 1
    /// for white noise of the variance that the weights assume. Each comes with the weight behind it.
    fn densities(&self, weights: &[f64], span: usize) -> Vec<(f64, f64)> {
        let mean = |(values, weights): (&[Complex64], &[f64])| {
            let add =
                |(sum, total), (value, weight): (&Complex64, &f64)| (sum + value * weight, total + weight);
            let (sum, total): (Complex64, f64) = values.iter().zip(weights).fold((Complex64::ZERO, 0.0), add);
            (sum * (1.0 / total), 1.0 / total)
        };
        let means: Vec<_> =
            self.values.chunks_exact(span).zip(weights.chunks_exact(span)).map(mean).collect();
        let mut densities = Vec::with_capacity(means.len());
        for pair in means.windows(2) {
            let precision = 1.0 / (pair[0].1 + pair[1].1);
            if precision > 0.0 {
                densities.push(((pair[0].0 - pair[1].0).norm_sqr() * precision, precision));
            }
        }
        densities
    }

    /// Whether, with even weights, it is far denser near the line than further off.
    pub fn is_peaked(&self) -> bool {
        let sum = |span: usize| {
            self.densities(self.precisions, span).iter().map(|&(power, _)| power).sum::<f64>() * span as f64
        };
        PEAKS.iter().any(|&(near, far, ratio)| sum(near) > ratio * sum(far))
    }

    /// From the median of [`Self::densities`], which only what lasts can raise.
    pub fn lasting_density(&self, weights: &[f64], span: usize) -> f64 {
        let powers: Vec<f64> = self.densities(weights, span).iter().map(|&(power, _)| power).collect();
        quantile(&powers, 0.5) / std::f64::consts::LN_2
    }

    /// The mean of [`Self::densities`], erring upwards where they are few.
    pub fn density(&self, weights: &[f64], span: usize) -> f64 {
        let densities = self.densities(weights, span);
        // The quiet stretches rule a fit, so they count for more here too.
        let add = |(sum, total): (f64, f64), &(power, weight): &(f64, f64)| {
            (sum + power * weight.sqrt(), total + weight.sqrt())
        };
        let (sum, total) = densities.iter().fold((0.0, TINY), add);
        (sum / total + 1.0 / (densities.len() as f64).max(0.5)).max(LEAST_DENSITY)
    }
}

/// Unlike `f64::max`, these are one instruction.
#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
pub fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// Of the positive `values`, or 0 if there are none.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    quantiles(values, [share])[0]
}

/// `shares` rise.
fn quantiles<const N: usize>(values: &[f64], mut shares: [f64; N]) -> [f64; N] {
    // Positive numbers are in the order of their bits.
    let positive = |stride: usize| {
        let mut kept = Vec::with_capacity(values.len() / stride + 1);
        kept.extend(values.iter().step_by(stride).filter(|&&value| value > 0.0).map(|value| value.to_bits()));
        kept
    };
    let mut kept = positive((values.len() / QUANTILE_VALUES) | 1);
    if kept.len() < QUANTILE_VALUES / 8 {
        kept = positive(1);
    }
    if kept.is_empty() {
        return [0.0; N];
    }
    let count = kept.len() as f64;
    for share in shares.iter_mut().rev() {
        let rank = (count * *share) as usize;
        *share = f64::from_bits(*kept.select_nth_unstable(rank).1);
        kept.truncate(rank + 1);
    }
    shares
}

/// The mean power over five knots. It is 0 at the knots whose `precisions` are, and leaves those out.
pub fn local_power(values: &[Complex64], precisions: &[f64]) -> Vec<f64> {
    let knots = values.len();
    let (mut powers, mut present) = (vec![0.0; knots + 4], vec![0.0; knots + 4]);
    let mut means = vec![0.0; knots];
    vectorized(
        #[inline(always)]
        || {
            let slots = powers[2..].iter_mut().zip(&mut present[2..]);
            for ((power, present), (value, &precision)) in slots.zip(values.iter().zip(precisions)) {
                (*power, *present) = (value.norm_sqr() * precision, if precision > 0.0 { 1.0 } else { 0.0 });
            }
            let sum = |five: &[f64]| 0.5 * (five[0] + five[4]) + (five[1] + five[3]) + five[2];
            for ((mean, powers), present) in means.iter_mut().zip(powers.windows(5)).zip(present.windows(5)) {
                *mean = present[2] * sum(powers) / (sum(present) + TINY);
            }
        },
    );
    means
}

/// The local power of the noise, from second differences. It needs no model of the hum.
pub fn roughness(envelope: &[Complex64], usable: &[f64]) -> Vec<f64> {
    let mut bends = vec![Complex64::ZERO; envelope.len()];
    for ((bend, three), usable) in bends[1..].iter_mut().zip(envelope.windows(3)).zip(usable.windows(3)) {
        // The second difference of noise has 4.7 times its power.
        let scale = if usable[0] * usable[2] > 0.0 { 4.7f64.sqrt().recip() } else { 0.0 };
        *bend = (three[0] + three[2] - three[1] * 2.0) * scale;
    }
    local_power(&bends, usable)
}

/// Lowers the higher half of the `weights` to their median. Until the level is known, the quietest knots must not
/// rule a fit: in a fade or under a noise gate they hold no hum either.
pub fn flatten(weights: &mut [f64]) {
    let median = quantile(weights, 0.5);
    weights.iter_mut().for_each(|weight| *weight = weight.min(median));
}

/// Also returns the sum of the weights.
pub fn weighted_mean(values: &[Complex64], weights: &[f64]) -> (Complex64, f64) {
    // Four sums at once hide the latency of adding.
    let ((fours, rest), (weight_fours, weight_rest)) = (values.as_chunks::<4>(), weights.as_chunks::<4>());
    let (mut sums, mut totals) = ([Complex64::ZERO; 4], [0.0; 4]);
    let mut add = |values: &[Complex64], weights: &[f64]| {
        for ((sum, total), (value, weight)) in
            sums.iter_mut().zip(&mut totals).zip(values.iter().zip(weights))
        {
            (*sum, *total) = (*sum + value * weight, *total + weight);
        }
    };
    fours.iter().zip(weight_fours).for_each(|(values, weights)| add(values, weights));
    add(rest, weight_rest);
    let total = totals.iter().sum();
    (sums.iter().sum::<Complex64>() / (total + TINY), total)
}
