//! The noise in a series of measurements: how it varies from knot to knot, and how much of it lies near the line.

use num_complex::Complex64;

use crate::dsp::hum::TINY;

/// The floor is the local power that this share of the knots stay under, times a factor. The higher factor gives the
/// mean of steady noise. The lower is for rare quiet moments, such as the pauses in speech, which say the most.
const FLOOR_QUANTILE: f64 = 0.012;
const FLOOR_FACTORS: [f64; 2] = [1.3, 4.0];
/// Broadband noise is at most this many times as strong as its roughness says.
const ROUGHNESS_MARGIN: f64 = 3.0;
/// The share of a residual's power by which one side of the line must exceed the other.
const ONE_SIDED: f64 = 0.45;
/// Quantiles are taken from about this many values.
const QUANTILE_VALUES: usize = 256;
/// Noise is taken to be at least this share of the power of a series, since nothing is modelled more exactly.
const LEAST_NOISE: f64 = 1e-12;
/// A tone beside a line raises the local power but not the noise at the line. This limits the allowance for that.
const LEAST_DENSITY: f64 = 0.003;

/// Of the positive `values`, or 0 if there are none.
pub fn quantile(values: &[f64], share: f64) -> f64 {
    quantiles(values, [share])[0]
}

fn quantiles<const N: usize>(values: &[f64], shares: [f64; N]) -> [f64; N] {
    let stride = (values.len() / QUANTILE_VALUES) | 1;
    let mut kept: Vec<f64> = values.iter().step_by(stride).copied().filter(|&value| value > 0.0).collect();
    if kept.len() < QUANTILE_VALUES / 8 {
        kept = values.iter().copied().filter(|&value| value > 0.0).collect();
    }
    let count = kept.len() as f64;
    shares.map(|share| {
        if kept.is_empty() {
            0.0
        } else {
            *kept.select_nth_unstable_by((count * share) as usize, f64::total_cmp).1
        }
    })
}

/// The mean of `powers` over five knots. It is 0 at the knots whose `precisions` are, and leaves those out.
pub fn local_power(powers: impl Iterator<Item = f64>, precisions: &[f64]) -> Vec<f64> {
    let mut padded = vec![[0.0; 2]; precisions.len() + 4];
    for ((slot, power), &precision) in padded[2..].iter_mut().zip(powers).zip(precisions) {
        *slot = [power * precision, f64::from(precision > 0.0)];
    }
    let sum = |five: &[[f64; 2]], i: usize| {
        0.5 * (five[0][i] + five[4][i]) + (five[1][i] + five[3][i]) + five[2][i]
    };
    padded.windows(5).map(|five| five[2][1] * sum(five, 0) / (sum(five, 1) + TINY)).collect()
}

/// The local power of the noise, from second differences. It needs no model of the hum.
pub fn roughness(series: &[Complex64], usable: &[f64]) -> Vec<f64> {
    let inner = series.windows(3).zip(usable.windows(3)).map(|(three, usable)| {
        (three[0] + three[2] - three[1] * 2.0).norm_sqr() * f64::from(usable[0] * usable[2] > 0.0) / 4.7
    });
    local_power([0.0].into_iter().chain(inner), usable)
}

/// The inverse variance of each measurement about `fit`. `precisions` say how they compare beforehand.
pub fn weights(series: &[Complex64], precisions: &[f64], fit: impl Fn(usize) -> Complex64) -> Vec<f64> {
    let powers = series.iter().enumerate().map(|(knot, value)| (value - fit(knot)).norm_sqr());
    inverse_variances(local_power(powers, precisions), series, precisions)
}

/// As [`weights`], for `precisions` that already know of the bursts: only outliers count for less.
pub fn trimmed_weights(series: &[Complex64], precisions: &[f64], fit: &[Complex64]) -> Vec<f64> {
    let local = local_power(series.iter().zip(fit).map(|(value, fit)| (value - fit).norm_sqr()), precisions);
    let usual = (1.3 * quantile(&local, 0.5)).max(least_noise(series, precisions));
    local
        .iter()
        .zip(precisions)
        .map(|(local, precision)| precision / (local - 2.0 * usual).max(usual))
        .collect()
}

/// Lowers the higher half of the `weights` to their median. Until the level is known, the quietest knots must not
/// rule a fit: in a fade or under a noise gate they hold no hum either.
pub fn flatten(weights: &mut [f64]) {
    let median = quantile(weights, 0.5);
    weights.iter_mut().for_each(|weight| *weight = weight.min(median));
}

/// As [`weights`], but a burst is noise only as far as it is also `rough`. The rest is the hum's own doing.
pub fn broadband_weights(series: &[Complex64], precisions: &[f64], fit: &[Complex64]) -> Vec<f64> {
    let residuals: Vec<Complex64> = series.iter().zip(fit).map(|(value, fit)| value - fit).collect();
    let (mut local, rough) = (
        local_power(residuals.iter().map(Complex64::norm_sqr), precisions),
        roughness(&residuals, precisions),
    );
    let [quiet, usual] = quantiles(&rough, [0.2, 0.5]);
    for (local, rough) in local.iter_mut().zip(rough) {
        // A step in the hum is rough too, but far less so than it is large.
        let broadband = rough * (ROUGHNESS_MARGIN * rough / (*local + TINY)).min(1.0);
        *local = local.min(ROUGHNESS_MARGIN * broadband.max(usual)).max(1.5 * quiet);
    }
    inverse_variances(local, series, precisions)
}

/// Whether the residual is mostly on one side of the line, as a tone beside it is and a swelling hum is not.
pub fn is_one_sided(series: &[Complex64], weights: &[f64], fit: &[Complex64]) -> bool {
    let levelled: Vec<Complex64> = series
        .iter()
        .zip(fit)
        .zip(weights)
        .map(|((value, fit), weight)| (value - fit) * weight.sqrt())
        .collect();
    let correlation = |lag: usize| {
        levelled.iter().zip(levelled.iter().skip(lag)).map(|(a, b)| a * b.conj()).sum::<Complex64>()
    };
    let power = correlation(0).re;
    [2, 4, 8, 16].into_iter().any(|lag| correlation(lag).im.abs() > ONE_SIDED * power)
}

/// Keeps the half of the band nearest the line in the residual about `fit`.
pub fn narrowed(series: &[Complex64], usable: &[f64], fit: impl Fn(usize) -> Complex64) -> Vec<Complex64> {
    let mut padded = vec![Complex64::ZERO; series.len() + 4];
    for (knot, slot) in padded[2..][..series.len()].iter_mut().enumerate() {
        *slot = (series[knot] - fit(knot)) * f64::from(usable[knot] > 0.0);
    }
    let mean = |five: &[Complex64]| (five[0] + five[4] + (five[1] + five[3]) * 4.0 + five[2] * 6.0) * 0.0625;
    padded.windows(5).enumerate().map(|(knot, five)| fit(knot) + mean(five)).collect()
}

fn least_noise(series: &[Complex64], precisions: &[f64]) -> f64 {
    let sampled =
        series.iter().zip(precisions).step_by(16).map(|(value, precision)| value.norm_sqr() * precision);
    LEAST_NOISE * sampled.sum::<f64>() * 16.0 / series.len() as f64 + TINY.sqrt()
}

fn inverse_variances(mut local: Vec<f64>, series: &[Complex64], precisions: &[f64]) -> Vec<f64> {
    let [lowest, median] = quantiles(&local, [FLOOR_QUANTILE, 0.5]);
    let floor = (lowest * (24.0 * lowest / (median + TINY)).clamp(FLOOR_FACTORS[0], FLOOR_FACTORS[1]))
        .max(least_noise(series, precisions));
    // Steady noise gets nearly even weights, which are the most efficient.
    local
        .iter_mut()
        .zip(precisions)
        .for_each(|(local, precision)| *local = precision / (*local - 0.5 * floor).max(floor));
    local
}

/// Powers whose mean is the density of the weighted residual about `0.37 / span` cycles a knot from the line: 1 for
/// white noise of the variance that the weights assume. Each comes with the weight behind it.
fn densities(
    series: &[Complex64],
    weights: &[f64],
    fit: impl Fn(usize) -> Complex64,
    span: usize,
) -> Vec<(f64, f64)> {
    let sum = |start: usize| {
        (start..start + span).fold((Complex64::ZERO, 0.0), |(sum, total), knot| {
            (sum + (series[knot] - fit(knot)) * weights[knot], total + weights[knot])
        })
    };
    let sums: Vec<(Complex64, f64)> = (0..series.len() / span).map(|index| sum(index * span)).collect();
    let pairs = sums.windows(2).filter(|pair| pair[0].1 > 0.0 && pair[1].1 > 0.0);
    let density = |pair: &[(Complex64, f64)]| {
        let [(first, first_weight), (second, second_weight)] = [pair[0], pair[1]];
        let precision = 1.0 / (1.0 / first_weight + 1.0 / second_weight);
        ((first / first_weight - second / second_weight).norm_sqr() * precision, precision)
    };
    pairs.map(density).collect()
}

/// From the median of [`densities`], which only what lasts can raise.
pub fn lasting_density(
    series: &[Complex64],
    weights: &[f64],
    fit: impl Fn(usize) -> Complex64,
    span: usize,
) -> f64 {
    let powers: Vec<f64> = densities(series, weights, fit, span).iter().map(|&(power, _)| power).collect();
    quantile(&powers, 0.5) / std::f64::consts::LN_2
}

/// The mean of [`densities`], erring upwards where they are few.
pub fn density(series: &[Complex64], weights: &[f64], fit: impl Fn(usize) -> Complex64, span: usize) -> f64 {
    let densities = densities(series, weights, fit, span);
    // The quiet stretches rule a fit, so they count for more here too.
    let add = |(sum, total): (f64, f64), &(power, weight): &(f64, f64)| {
        (sum + power * weight.sqrt(), total + weight.sqrt())
    };
    let (sum, total) = densities.iter().fold((0.0, TINY), add);
    (sum / total + 1.0 / (densities.len() as f64).max(0.5)).max(LEAST_DENSITY)
}

pub fn weighted_mean(series: &[Complex64], weights: &[f64]) -> (Complex64, f64) {
    let add = |(sum, total): (Complex64, f64), (value, weight): (&Complex64, &f64)| {
        (sum + value * weight, total + weight)
    };
    let (sum, total) = series.iter().zip(weights).fold((Complex64::ZERO, 0.0), add);
    (sum / (total + TINY), total)
}
