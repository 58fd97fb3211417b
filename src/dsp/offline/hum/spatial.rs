//! Smooths one harmonic in many channels together.
//!
//! Hum moves in a few mixes of the channels: the generalised eigenvectors of the covariance at the line over that
//! beside it (de Cheveigné, "ZapLine"). Each mix gets a bandwidth of its own, so following those few costs the
//! others nothing.

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::demodulator::{Hum, Measured, Series};
use super::noise;
use super::smoother::Smoother;
use crate::dsp::hum::TINY;
use crate::dsp::simd::vectorized;

/// The work grows with the square of the channels that are used together, and the gain hardly at all.
const MOST_CHANNELS: usize = 32;
/// A channel with a smaller share of usable knots is smoothed alone.
const LEAST_USABLE: f64 = 0.9;
/// A channel's burst of more than this many times its usual noise power is cut to that before it is mixed.
const LOUDEST_BURST: f64 = 200.0;
/// The covariance at the line is that of means over so many knots.
const POOLED_KNOTS: usize = 12;
/// Overlapping windows make the noise this much denser at the line than on average.
const OVERLAP: f64 = 4.0 / 3.0;

/// Updates the harmonic `index` of `hum` in those `channels` that can be used together, and returns the others.
/// `bandwidth` grows to the widest that it took.
pub fn smooth(
    smoother: &Smoother,
    measured: &[Measured],
    index: usize,
    channels: &[usize],
    hum: &mut Hum,
    bandwidth: &mut f64,
) -> Vec<usize> {
    let knots = measured[0].usable.len();
    let is_whole =
        |channel: &usize| measured[*channel].usable.iter().sum::<f64>() + 3.0 >= LEAST_USABLE * knots as f64;
    let (whole, mut alone): (Vec<usize>, Vec<usize>) = channels.iter().copied().partition(is_whole);
    if whole.len() < 3 || knots < 4 * POOLED_KNOTS {
        return channels.to_vec();
    }
    for group in whole.chunks(whole.len().div_ceil(whole.len().div_ceil(MOST_CHANNELS))) {
        match smooth_group(smoother, measured, index, group, hum) {
            Some(widest) => *bandwidth = bandwidth.max(widest),
            None => alone.extend(group),
        }
    }
    alone
}

fn smooth_group(
    smoother: &Smoother,
    measured: &[Measured],
    index: usize,
    group: &[usize],
    hum: &mut Hum,
) -> Option<f64> {
    let (knots, count) = (measured[0].usable.len(), group.len());
    // Each channel about its mean, in units of its noise.
    let (mut rows, mut units) = (Vec::new(), Vec::new());
    let loudness = |&channel: &usize| {
        let rough = noise::roughness(&measured[channel].lines[index], &measured[channel].usable);
        let usual = noise::quantile(&rough, 0.5) + TINY;
        (usual, rough.iter().map(|power| power / usual).collect::<Vec<f64>>())
    };
    let loudness: Vec<(f64, Vec<f64>)> = group.iter().map(loudness).collect();
    // A burst that a third of the channels share is left whole, since a mix may cancel it or it may be hum.
    let limit = |knot: usize| {
        let mut own: Vec<f64> = loudness.iter().map(|(_, ratios)| ratios[knot]).collect();
        LOUDEST_BURST * own.select_nth_unstable_by(count / 3, |a, b| b.total_cmp(a)).1.max(1.0)
    };
    let mut limits = vec![LOUDEST_BURST; knots];
    for (_, ratios) in &loudness {
        for (knot, &ratio) in ratios.iter().enumerate() {
            if ratio > limits[knot] && limits[knot] == LOUDEST_BURST {
                limits[knot] = limit(knot);
            }
        }
    }
    for (&channel, (usual, ratios)) in group.iter().zip(loudness) {
        let (series, fit) = (&measured[channel].lines[index], &hum[channel][index]);
        let mean = fit.iter().sum::<Complex64>() / knots as f64;
        let unit = (usual + 1e-14 * mean.norm_sqr() + TINY).sqrt();
        let limited = |knot: usize| match ratios[knot] > limits[knot] {
            true => fit[knot] + (series[knot] - fit[knot]) * (limits[knot] / ratios[knot]),
            false => series[knot],
        };
        let scale = 1.0 / unit;
        rows.push((0..knots).map(|knot| (limited(knot) - mean) * scale).collect::<Series>());
        units.push((mean, unit));
    }
    let mut usable = vec![0.0; knots];
    for &channel in group {
        usable.iter_mut().zip(&measured[channel].usable).for_each(|(sum, usable)| *sum += usable);
    }
    usable.iter_mut().for_each(|sum| *sum = f64::from(2.0 * *sum > count as f64));

    let pool = |row: &Series| row.chunks_exact(POOLED_KNOTS).map(|chunk| chunk.iter().sum()).collect();
    let bend =
        |row: &Series| row.windows(5).step_by(2).map(|five| five[0] + five[4] - five[2] * 2.0).collect();
    let pooled: Vec<Series> = rows.iter().map(pool).collect();
    let at_line = covariance(&pooled);
    let mut beside = covariance(&rows.iter().map(bend).collect::<Vec<_>>());
    let loading = 1.0 + 0.05 * count as f64 / knots as f64;
    (0..count).for_each(|channel| beside[(channel, channel)] *= loading);
    let colouring = beside.cholesky()?.unpack();
    let whitening = colouring.solve_lower_triangular(&DMatrix::identity(count, count))?;
    let rotation =
        (&whitening * at_line * whitening.transpose()).try_symmetric_eigen(1e-12, 10_000)?.eigenvectors;
    let (filters, patterns) = (rotation.transpose() * whitening, colouring * rotation);

    // The mixes were chosen for their power at the line, so noise alone is higher there in the first of them.
    let chance = 1.0 + (count as f64 * POOLED_KNOTS as f64 / (2 * knots) as f64).sqrt();
    let smoother = Smoother { caution: smoother.caution * chance, ..*smoother };
    // What the pooled mixes hold by chance, if a second difference has 6 times the power of a knot.
    let usual = chance * OVERLAP * POOLED_KNOTS as f64 / (6.0 * (knots / 2) as f64);
    let (mut moving, mut components, mut widest) = (Vec::new(), Vec::new(), 0.0);
    for component in 0..count {
        let filter = |channel: usize| filters[(component, channel)];
        if may_move(mix(&pooled, filter), usual) {
            let fits: Vec<&Series> = group.iter().map(|&channel| &hum[channel][index]).collect();
            let offset: Complex64 =
                units.iter().enumerate().map(|(row, (mean, unit))| mean * filter(row) / unit).sum();
            let guess =
                mix(&fits, |row| filter(row) / units[row].1).iter().map(|value| value - offset).collect();
            let fit = smoother.smooth(&mix(&rows, filter), &usable, guess);
            if fit.bandwidth > 0.0 {
                widest = fit.bandwidth.max(widest);
                moving.push(component);
                components.push(fit.values);
            }
        }
    }
    if moving.is_empty()
        && group.iter().all(|&channel| hum[channel][index].first() == hum[channel][index].last())
    {
        return Some(0.0);
    }
    for (row, (&channel, (mean, unit))) in group.iter().zip(units).enumerate() {
        let drift = if moving.is_empty() {
            vec![Complex64::ZERO; knots]
        } else {
            mix(&components, |at| patterns[(row, moving[at])] * unit)
        };
        // The steady part is fitted in the channel itself, whose own bursts then count for least.
        let series: Series =
            measured[channel].lines[index].iter().zip(&drift).map(|(value, drift)| value - drift).collect();
        let weights = noise::weights(&series, &measured[channel].usable, |_| mean);
        let (steady, total) = noise::weighted_mean(&series, &weights);
        let steady = steady * (1.0 - 1.3 / (steady.norm_sqr() * total + TINY)).max(0.0);
        hum[channel][index] = drift.iter().map(|drift| drift + steady).collect();
    }
    Some(widest)
}

/// Whether `pooled` sums vary more than with the `usual` power of noise, at any scale of time.
fn may_move(mut pooled: Series, usual: f64) -> bool {
    let mean = pooled.iter().sum::<Complex64>() / pooled.len() as f64;
    pooled.iter_mut().for_each(|value| *value -= mean);
    while pooled.len() >= 2 {
        let count = pooled.len() as f64;
        if pooled.iter().map(Complex64::norm_sqr).sum::<f64>() > usual * (count + 4.0 * count.sqrt()) {
            return true;
        }
        pooled = pooled
            .chunks_exact(2)
            .map(|pair| (pair[0] + pair[1]) * std::f64::consts::FRAC_1_SQRT_2)
            .collect();
    }
    false
}

/// The real part of the sum of outer products.
fn covariance(rows: &[Series]) -> DMatrix<f64> {
    let mut matrix = DMatrix::zeros(rows.len(), rows.len());
    for (row, first) in rows.iter().enumerate() {
        for (column, second) in rows[..=row].iter().enumerate() {
            let (mut sums, pairs) =
                ([Complex64::ZERO; 4], first.as_chunks::<4>().0.iter().zip(second.as_chunks::<4>().0));
            for (first, second) in pairs {
                for ((sum, a), b) in sums.iter_mut().zip(first).zip(second) {
                    *sum += Complex64::new(a.re * b.re, a.im * b.im);
                }
            }
            matrix[(row, column)] = sums.iter().map(|sum| sum.re + sum.im).sum();
            matrix[(column, row)] = matrix[(row, column)];
        }
    }
    matrix
}

fn mix(rows: &[impl AsRef<[Complex64]>], weight: impl Fn(usize) -> f64) -> Series {
    let mut sums = vec![Complex64::ZERO; rows[0].as_ref().len()];
    vectorized(
        #[inline(always)]
        || {
            for (index, row) in rows.iter().enumerate() {
                let weight = weight(index);
                sums.iter_mut().zip(row.as_ref()).for_each(|(sum, value)| *sum += value * weight);
            }
        },
    );
    sums
}
