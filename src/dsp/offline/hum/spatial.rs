//! Smooths one harmonic in many channels together.
//!
//! Hum moves in a few mixes of the channels: the generalised eigenvectors of the covariance at the line over that
//! beside it (de Cheveigné, "ZapLine"). Each mix gets a bandwidth of its own, so following those few costs the
//! others nothing.

use nalgebra::{DMatrix, DMatrixView};
use num_complex::Complex64;

use super::demodulator::Envelope;
use super::drift::DriftingLine;
use super::noise::{self, Residual};
use super::spline::Spline;
use crate::dsp::hum::{Layout, TINY};

/// The work grows with the square of the channels that are used together, and the gain hardly at all.
const MOST_CHANNELS: usize = 32;
/// A channel with a smaller share of usable knots is smoothed alone.
const LEAST_USABLE: f64 = 0.9;
/// A channel's burst of more than this many times its usual noise power is cut to that before it is mixed.
const LOUDEST_BURST: f64 = 200.0;
/// The covariance at the line is that of means over so many knots.
const POOLED_KNOTS: usize = 12;
/// Overlapping windows make the noise this much denser at the line than on average.
const OVERLAP: f64 = 1.5;

/// Updates those `lines` at `hz` that can be used together, and adds the others to `alone`. Returns whether
/// they must be measured again.
pub fn smooth<'a, 'l>(
    layout: &Layout,
    hz: f64,
    spline: &Spline,
    mut lines: Vec<&'a mut DriftingLine<'l>>,
    alone: &mut Vec<&'a mut DriftingLine<'l>>,
) -> bool {
    alone.extend(lines.extract_if(.., |line| {
        let (knots, usable) = (line.usable.len(), line.usable.iter().filter(|&&usable| usable > 0.0).count());
        knots < 4 * POOLED_KNOTS || ((usable + 3) as f64) < LEAST_USABLE * knots as f64
    }));
    let mut is_unsettled = false;
    while lines.len() >= 3 {
        let mut group = lines.split_off(lines.len() - lines.len() / lines.len().div_ceil(MOST_CHANNELS));
        match smooth_group(layout, hz, spline, &mut group) {
            Some(own) => is_unsettled |= own,
            None => alone.extend(group),
        }
    }
    alone.extend(lines);
    is_unsettled
}

fn smooth_group(layout: &Layout, hz: f64, spline: &Spline, group: &mut [&mut DriftingLine]) -> Option<bool> {
    let (knots, count) = (group[0].usable.len(), group.len());
    let (rows, units) = standardised(group);
    let (mut pooled, mut bends) = (Envelope::new(), Envelope::with_capacity(rows.len() / 2));
    for row in rows.chunks(knots) {
        pooled.extend(row.chunks_exact(POOLED_KNOTS).map(|chunk| chunk.iter().sum::<Complex64>()));
        bends.extend((0..(knots - 3) / 2).map(|at| row[2 * at] + row[2 * at + 4] - row[2 * at + 2] * 2.0));
    }
    let (filters, patterns) = unmixing(covariance(&pooled, count), covariance(&bends, count), knots)?;

    // The mixes were chosen for their power at the line, so noise alone is higher there in the first of them.
    let chance = 1.0 + (count as f64 * POOLED_KNOTS as f64 / (2 * knots) as f64).sqrt();
    let spline = Spline { caution: spline.caution * chance, ..*spline };
    // What the pooled mixes hold by chance, if a second difference has 6 times the power of a knot.
    let usual = chance * chance * OVERLAP * POOLED_KNOTS as f64 / (6.0 * (knots / 2) as f64);
    let pooled = mix(&pooled, &filters);
    let pooled = pooled.chunks(knots / POOLED_KNOTS).enumerate();
    let moving: Vec<usize> =
        pooled.filter(|(_, sums)| may_move(sums.to_vec(), usual)).map(|(at, _)| at).collect();
    let was_steady = group.iter().all(|line| line.hum.first() == line.hum.last());
    if moving.is_empty() && was_steady {
        return Some(false);
    }

    let mut usable = vec![0.0; knots];
    group.iter().for_each(|line| usable.iter_mut().zip(line.usable).for_each(|(sum, usable)| *sum += usable));
    usable.iter_mut().for_each(|sum| *sum = f64::from(2.0 * *sum > count as f64));
    let filters = filters.select_columns(&moving);
    let mut components = mix(&rows, &filters);
    let mut guesses = vec![Complex64::ZERO; components.len()];
    if !was_steady {
        let lines = group.iter().zip(&units);
        let earlier =
            lines.flat_map(|(line, &(mean, unit))| line.hum.iter().map(move |value| (value - mean) / unit));
        guesses = mix(&earlier.collect::<Envelope>(), &filters);
    }
    let mut widest = 0.0;
    for (component, guess) in components.chunks_mut(knots).zip(guesses.chunks(knots)) {
        let fit = spline.smooth(component, &usable, guess.to_vec());
        widest = fit.bandwidth.max(widest);
        component.copy_from_slice(&fit.values);
    }
    if widest == 0.0 && was_steady {
        return Some(false);
    }

    let mut is_unsettled = false;
    for (row, (line, (mean, unit))) in group.iter_mut().zip(units).enumerate() {
        let mut fit = vec![mean; knots];
        for (component, &at) in
            components.chunks(knots).zip(&moving).filter(|(values, _)| values.first() != values.last())
        {
            let gain = patterns[(row, at)] * unit;
            fit.iter_mut().zip(component).for_each(|(sum, value)| *sum += value * gain);
        }
        // The steady part is fitted in the channel itself, whose own bursts then count for least.
        let residual = Residual::new(line.measured, line.usable, &fit);
        let (shift, total) = noise::weighted_mean(&residual.values, &residual.weights());
        let steady = (mean + shift) * (1.0 - 1.3 / ((mean + shift).norm_sqr() * total + TINY)).max(0.0);
        fit.iter_mut().for_each(|value| *value += steady - mean);
        is_unsettled |= line.update(layout, hz, &spline, fit, widest);
    }
    Some(is_unsettled)
}

/// The measurements of each line in turn, about their mean and in units of their noise; and those two for each.
fn standardised(group: &[&mut DriftingLine]) -> (Envelope, Vec<(Complex64, f64)>) {
    let (knots, count) = (group[0].usable.len(), group.len());
    // Most lines have no burst, which a few of their second differences show.
    let loudness = |line: &&mut DriftingLine| {
        let bend = |four: &[Complex64; 4]| (four[0] - four[1] - four[2] + four[3]).norm_sqr() / 3.5;
        let powers: Vec<f64> = line.measured.as_chunks().0.iter().map(bend).collect();
        let usual = 1.3 * noise::quantile(&powers, 0.5) + TINY;
        let has_burst = powers.iter().any(|&power| power > 0.25 * LOUDEST_BURST * usual);
        (usual, if has_burst { noise::roughness(line.measured, line.usable) } else { Vec::new() })
    };
    let loudness: Vec<(f64, Vec<f64>)> = group.iter().map(loudness).collect();
    // A burst that a third of the channels share is left whole, since a mix may cancel it or it may be hum.
    let limit = |knot: usize| {
        let mut own: Vec<f64> = loudness
            .iter()
            .map(|(usual, rough)| rough.get(knot).map_or(1.0, |rough| rough / usual))
            .collect();
        LOUDEST_BURST * own.select_nth_unstable_by(count / 3, |a, b| b.total_cmp(a)).1.max(1.0)
    };
    let (mut rows, mut units, mut limits) =
        (Envelope::with_capacity(count * knots), Vec::new(), vec![None; knots]);
    for (line, (usual, rough)) in group.iter().zip(&loudness) {
        let mean = noise::weighted_mean(line.hum, line.usable).0;
        let unit = (usual + 1e-14 * mean.norm_sqr() + TINY).sqrt();
        let (start, scale) = (rows.len(), 1.0 / unit);
        rows.extend(line.measured.iter().map(|value| (value - mean) * scale));
        for (knot, rough) in rough.iter().enumerate().filter(|&(_, &rough)| rough > LOUDEST_BURST * usual) {
            let share = (*limits[knot].get_or_insert_with(|| limit(knot)) * usual / rough).min(1.0);
            rows[start + knot] += (line.hum[knot] - line.measured[knot]) * ((1.0 - share) * scale);
        }
        units.push((mean, unit));
    }
    (rows, units)
}

/// The filters that make the mixes and the patterns with which they reach the channels, a column for each.
fn unmixing(
    at_line: DMatrix<f64>,
    mut beside: DMatrix<f64>,
    knots: usize,
) -> Option<(DMatrix<f64>, DMatrix<f64>)> {
    let count = beside.nrows();
    let loading = 1.0 + 0.05 * count as f64 / knots as f64;
    (0..count).for_each(|channel| beside[(channel, channel)] *= loading);
    let colouring = beside.cholesky()?.unpack();
    let whitening = colouring.solve_lower_triangular(&DMatrix::identity(count, count))?;
    let rotation =
        (&whitening * at_line * whitening.transpose()).try_symmetric_eigen(1e-12, 10_000)?.eigenvectors;
    Some((whitening.transpose() * &rotation, colouring * rotation))
}

/// Whether `pooled` sums vary more than with the `usual` power of noise, at any scale of time.
fn may_move(mut pooled: Envelope, usual: f64) -> bool {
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

/// So many `rows` of equal length as the columns of a matrix, with real and imaginary parts in turn.
fn matrix(rows: &[Complex64], count: usize) -> DMatrixView<'_, f64> {
    DMatrixView::from_slice(bytemuck::cast_slice(rows), 2 * rows.len() / count, count)
}

/// The real part of the sum of outer products.
fn covariance(rows: &[Complex64], count: usize) -> DMatrix<f64> {
    matrix(rows, count).transpose() * matrix(rows, count)
}

/// A mix of the `rows` for each column of `weights`.
fn mix(rows: &[Complex64], weights: &DMatrix<f64>) -> Envelope {
    bytemuck::cast_slice((matrix(rows, weights.nrows()) * weights).as_slice()).to_vec()
}
