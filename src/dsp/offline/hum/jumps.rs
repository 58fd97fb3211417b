//! Finds the very frame of each jump, by fitting the hum of either side to the samples around it.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use super::carrier::{Carrier, Jump};
use super::demodulator::Envelopes;
use super::noise::quantile;
use crate::dsp::hum::{Layout, TINY};
use crate::dsp::is_usable;

/// A jump may move by this many blocks.
const REACH_BLOCKS: usize = 4;
/// The signal is whitened by whichever of these leaves least: none, or its first or second differences.
const WHITENERS: [[f64; 3]; 3] = [[0.0, 0.0, 1.0], [0.0, -1.0, 1.0], [1.0, -2.0, 1.0]];
/// A jump is taken for two if one of so many phases between them leaves only this share of the residual.
const PHASES_BETWEEN: usize = 48;
const SPLIT_SHARE: f64 = 0.3;
const FEWEST_FRAMES_BETWEEN: usize = 3;

/// The samples around one jump.
struct Neighbourhood<'a> {
    layout: &'a Layout,
    samples: &'a [f64],
    frames: Range<usize>,
    /// The carrier at each frame, without the jumps.
    turns: Vec<Complex64>,
    /// For each channel and harmonic.
    amplitudes: Vec<Vec<Complex64>>,
}

/// Returns whether any jump has moved.
pub fn locate(layout: &Layout, samples: &[f64], hum: &Envelopes, carrier: &mut Carrier) -> bool {
    let (reach, length) = (REACH_BLOCKS * layout.block_frames, samples.len() / layout.channels);
    let (rough, sums) = (carrier.jumps.clone(), carrier.jump_sums());
    let mut located: Vec<Jump> = Vec::new();
    for (index, &jump) in rough.iter().enumerate() {
        let start = jump.frame.saturating_sub(reach).max(located.last().map_or(0, |last| last.frame));
        let frames = start..(jump.frame + reach).min(rough.get(index + 1).map_or(length, |next| next.frame));
        if jump.is_break || frames.len() < 6 {
            located.push(jump);
            continue;
        }
        let knot = jump.frame / layout.block_frames;
        let at_knot = |lines: &Vec<Vec<Complex64>>| {
            let count = lines.iter().rposition(|line| !line.is_empty()).map_or(0, |last| last + 1);
            lines[..count].iter().map(|line| line.get(knot).copied().unwrap_or_default()).collect()
        };
        let turns = frames.clone().map(|frame| Complex64::cis(carrier.smooth_phase(frame))).collect();
        let around =
            Neighbourhood { layout, samples, frames, turns, amplitudes: hum.iter().map(at_knot).collect() };
        let [before, after] = [sums[index], sums[index + 1]];
        match around.two_cuts(before, after) {
            Some(([first, second], between)) => located.extend([
                Jump { frame: start + first, radians: between - before, ..jump },
                Jump { frame: start + second, radians: after - between, ..jump },
            ]),
            None => located.push(Jump { frame: start + around.one_cut(before, after), ..jump }),
        }
    }
    carrier.jumps = located;
    !carrier.jumps.iter().map(|jump| jump.frame).eq(rough.iter().map(|jump| jump.frame))
}

impl Neighbourhood<'_> {
    /// What is left of a channel if the jumps add up to `radians` throughout. It is NaN where a sample is missing.
    fn residual(&self, channel: usize, radians: f64) -> Vec<f64> {
        let offset = Complex64::cis(radians);
        let left = |(frame, turn): (usize, &Complex64)| {
            let turn = turn * offset;
            let hum = self.amplitudes[channel]
                .iter()
                .rev()
                .fold(Complex64::ZERO, |sum, amplitude| (sum + amplitude) * turn);
            let sample = self.samples[frame * self.layout.channels + channel];
            if is_usable(sample) { sample - hum.re } else { f64::NAN }
        };
        self.frames.clone().zip(&self.turns).map(left).collect()
    }

    /// The likeliest first frame of the phase `after`, counted from the start of the neighbourhood.
    fn one_cut(&self, before: f64, after: f64) -> usize {
        let mut costs = vec![0.0; self.frames.len()];
        for channel in 0..self.layout.channels {
            let [mut before, mut after] = [before, after].map(|radians| self.residual(channel, radians));
            let known = || before.iter().chain(&after).filter(|value| !value.is_nan());
            let mean = known().sum::<f64>() / known().count() as f64;
            before.iter_mut().chain(&mut after).for_each(|value| *value -= mean);
            let own = WHITENERS.map(|taps| cut_costs(&before, &after, taps));
            for (cut, cost) in costs.iter_mut().enumerate() {
                *cost += own.iter().map(|costs| costs[cut]).fold(f64::MAX, f64::min);
            }
        }
        (1..costs.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0)
    }

    /// Two cuts and the phase between them, if they fit far better than one. Radio links lose packets in clusters.
    fn two_cuts(&self, before: f64, after: f64) -> Option<([usize; 2], f64)> {
        if self.layout.is_audio() {
            return None;
        }
        // Running sums of squared first differences, with each channel in units of its hum.
        let energies = |radians: f64| {
            let mut sums = vec![0.0; self.frames.len() + 1];
            for (channel, amplitudes) in
                self.amplitudes.iter().enumerate().filter(|(_, lines)| !lines.is_empty())
            {
                let (power, mut sum) = (amplitudes.iter().map(Complex64::norm_sqr).sum::<f64>() + TINY, 0.0);
                for (total, pair) in sums[2..].iter_mut().zip(self.residual(channel, radians).windows(2)) {
                    sum += square(pair[1] - pair[0]) / power;
                    *total += sum;
                }
            }
            sums
        };
        let (first, last, count) = (energies(before), energies(after), self.frames.len());
        // The difference across a cut is left out.
        let rest = |cut: usize| last[count] - last[cut + 1];
        let single = (1..count).map(|cut| first[cut] + rest(cut)).fold(f64::MAX, f64::min);
        let steps = |sums: &[f64], frame: usize| sums[frame + 1] - sums[frame];
        let least: Vec<f64> = (0..count).map(|frame| steps(&first, frame).min(steps(&last, frame))).collect();
        // No fit leaves less than the noise.
        if SPLIT_SHARE * single < quantile(&least, 0.5) * count as f64 {
            return None;
        }
        let mut best = (SPLIT_SHARE * single, None);
        for radians in (0..PHASES_BETWEEN).map(|step| before + TAU * step as f64 / PHASES_BETWEEN as f64) {
            let (between, mut entry) = (energies(radians), (f64::MAX, 0));
            for second in 1 + FEWEST_FRAMES_BETWEEN..count {
                let cut = second - FEWEST_FRAMES_BETWEEN;
                if first[cut] - between[cut + 1] < entry.0 {
                    entry = (first[cut] - between[cut + 1], cut);
                }
                let energy = entry.0 + between[second] + rest(second);
                if energy < best.0 {
                    best = (energy, Some(([entry.1, second], radians)));
                }
            }
        }
        best.1
    }
}

/// 0 for the NaN of a missing sample.
fn square(value: f64) -> f64 {
    (value * value).max(0.0)
}

/// For each cut, twice the negative log likelihood of the residual that is `before` up to it and `after` from it
/// on, once `taps` have whitened it.
fn cut_costs(before: &[f64], after: &[f64], taps: [f64; 3]) -> Vec<f64> {
    let count = before.len();
    let energy = |last: usize, cut: usize| {
        let value = |frame: usize| if frame < cut { before[frame] } else { after[frame] };
        let is_inside = (2..count).contains(&last);
        if is_inside {
            square(taps[0] * value(last - 2) + taps[1] * value(last - 1) + taps[2] * value(last))
        } else {
            0.0
        }
    };
    let mut rest: f64 = (2..count).map(|last| energy(last, 0)).sum();
    let cost = |cut: usize| {
        let (variance, across) =
            (rest.max(0.0) / count as f64 + TINY, energy(cut, cut) + energy(cut + 1, cut));
        rest += energy(cut, count) - energy(cut + 2, 0);
        // The signal jumps too where samples were lost, so what lies across the cut has a heavy tail.
        count as f64 * variance.ln() + 4.0 * (across / (4.0 * variance)).ln_1p()
    };
    (0..count).map(cost).collect()
}
