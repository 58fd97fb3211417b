//! A recursive filter run forwards and backwards, which squares its magnitude and cancels its phase.

use std::ops::{AddAssign, Range};

use super::windows::{ChannelFilter, fade_in};
use crate::dsp::simd::vectorized;
use crate::dsp::{LinearFilter, Network, is_usable, stretches};

/// In so many time constants a transient falls to a billionth.
const SETTLING_TIME_CONSTANTS: f64 = 21.0;
/// Poles near the origin still leave the filter a memory as long as its order.
const LEAST_SETTLING_FRAMES: usize = 128;
/// A reflection repeats after twice the stretch, so more than so many lengths of it add nothing.
const MOST_REFLECTIONS: usize = 8;
const MOST_REFLECTED_FRAMES: usize = 1 << 21;

#[derive(Clone, Debug)]
pub struct ZeroPhase {
    /// In series, once in each direction.
    pub networks: Vec<Network>,
    /// Of the slowest pole.
    pub time_constant_frames: f64,
    /// Then this FIR filter, of an odd length and centred, with the weight of the earliest sample first.
    pub taps: Vec<f64>,
    pub ends: EndRule,
}

/// What stands in for the signal beyond an end.
#[derive(Clone, Copy, Debug)]
pub enum EndRule {
    /// Its point reflection, which keeps the level and the slope. The level is that of a line fitted to so many
    /// frames, since the last sample alone is noisy.
    Reflected { fitted_frames: usize },
    /// Nothing: each end is first reached from the inside, by a pass that has settled. This suits a notch, whose
    /// hum a reflection would put out of phase.
    FromInside,
}

/// A fixed filter learns nothing.
#[derive(Clone, Default)]
pub struct NoFindings;

impl AddAssign for NoFindings {
    fn add_assign(&mut self, _: Self) {}
}

impl ChannelFilter for ZeroPhase {
    type Workspace = Option<LinearFilter>;
    type Findings = NoFindings;

    fn margin_frames(&self) -> usize {
        self.settling_frames() + self.taps.len() / 2
    }

    fn filter(&self, samples: &mut [f64], _: &[f64], workspace: &mut Option<LinearFilter>) -> NoFindings {
        let filter = workspace.get_or_insert_with(|| LinearFilter::new(&self.networks, 1));
        samples.iter_mut().filter(|sample| !is_usable(**sample)).for_each(|sample| *sample = f64::NAN);
        // Across a longer gap the two sides say nothing of each other.
        let longest_bridged = self.time_constant_frames as usize + self.taps.len() / 2 + 1;
        for stretch in stretches(samples, longest_bridged) {
            match self.ends {
                EndRule::Reflected { fitted_frames } => {
                    self.filter_reflected(filter, &mut samples[stretch], fitted_frames)
                }
                EndRule::FromInside => self.filter_from_inside(filter, &mut samples[stretch]),
            }
        }
        NoFindings
    }
}

impl ZeroPhase {
    fn settling_frames(&self) -> usize {
        LEAST_SETTLING_FRAMES + (SETTLING_TIME_CONSTANTS * self.time_constant_frames) as usize
    }

    /// Forwards first is right at the end, and backwards first at the start. Where both have settled they agree.
    fn filter_from_inside(&self, filter: &mut LinearFilter, samples: &mut [f64]) {
        let mut head = samples[..samples.len().min(2 * self.settling_frames())].to_vec();
        both_ways(filter, samples);
        head.reverse();
        both_ways(filter, &mut head);
        head.reverse();
        let fade = head.len() * 3 / 8..head.len() * 5 / 8;
        samples[..fade.start].copy_from_slice(&head[..fade.start]);
        fade_in(&mut samples[fade.start..], &head[fade]);
    }

    /// The line through the two ends goes around the recursive filter, so that a ramp causes no transient.
    fn filter_reflected(&self, filter: &mut LinearFilter, samples: &mut [f64], fitted_frames: usize) {
        let (length, reach) = (samples.len(), self.taps.len() / 2);
        let pad = reach + self.settling_frames().min(MOST_REFLECTIONS * length).min(MOST_REFLECTED_FRAMES);
        let mut padded = vec![0.0; length + 2 * pad];
        let inner = &mut padded[pad..pad + length];
        inner.copy_from_slice(samples);
        interpolate_gaps(inner);
        let first = fitted_start(inner.iter().take(fitted_frames));
        let last = fitted_start(inner.iter().rev().take(fitted_frames));
        let slope = (last - first) / (length - 1).max(1) as f64;
        let line = |index: usize| first + slope * (index as f64 - pad as f64);
        (pad..).zip(inner).for_each(|(index, sample)| *sample -= line(index));
        reflect(&mut padded, pad..pad + length);
        if !self.networks.is_empty() {
            both_ways(filter, &mut padded);
        }

        let mut output = convolve(&padded[pad - reach..pad + length + reach], &self.taps);
        let dc_gain = self.networks.iter().map(|network| network.response(0.0).norm_sqr()).product::<f64>();
        // Summed in pairs, so that the taps of an odd derivative cancel exactly.
        let pairs = || {
            (1..=reach).map(|offset| (offset as f64, self.taps[reach + offset], self.taps[reach - offset]))
        };
        let line_gain = self.taps[reach] + pairs().map(|(_, after, before)| after + before).sum::<f64>();
        let slope_gain = pairs().map(|(offset, after, before)| offset * (after - before)).sum::<f64>();
        (pad..)
            .zip(&mut output)
            .for_each(|(index, sample)| *sample += dc_gain * (line_gain * line(index) + slope_gain * slope));
        samples
            .iter_mut()
            .zip(output)
            .filter(|(sample, _)| !sample.is_nan())
            .for_each(|(sample, new)| *sample = new);
    }
}

fn both_ways(filter: &mut LinearFilter, samples: &mut [f64]) {
    for _ in 0..2 {
        filter.reset();
        filter.process(samples);
        samples.reverse();
    }
}

/// The first and the last sample are no gaps.
fn interpolate_gaps(samples: &mut [f64]) {
    let mut before = 0;
    for index in 1..samples.len() {
        if !samples[index].is_nan() {
            for missing in before + 1..index {
                let share = (missing - before) as f64 / (index - before) as f64;
                samples[missing] = samples[before] + share * (samples[index] - samples[before]);
            }
            before = index;
        }
    }
}

/// The value at the first sample of the least-squares line through `samples`.
fn fitted_start<'a>(samples: impl ExactSizeIterator<Item = &'a f64>) -> f64 {
    let count = samples.len() as f64;
    let mut samples = samples.peekable();
    let first = samples.peek().map_or(0.0, |&&first| first);
    let weighted = samples
        .enumerate()
        .map(|(index, sample)| (4.0 * count - 2.0 - 6.0 * index as f64) * (sample - first));
    first + weighted.sum::<f64>() / (count * (count + 1.0))
}

/// Fills what lies outside `inner` with its reflections through zero at each end.
fn reflect(padded: &mut [f64], inner: Range<usize>) {
    let (first, last) = (inner.start, inner.end - 1);
    for distance in 1..=first {
        padded[first - distance] = -padded[first + distance];
        padded[last + distance] = -padded[last - distance];
    }
}

/// The part of the convolution that needs no samples beyond those given.
fn convolve(samples: &[f64], taps: &[f64]) -> Vec<f64> {
    let mut sums = vec![0.0; samples.len() + 1 - taps.len()];
    vectorized(
        #[inline(always)]
        || {
            for (offset, tap) in taps.iter().enumerate() {
                for (sum, sample) in sums.iter_mut().zip(&samples[offset..]) {
                    *sum += tap * sample;
                }
            }
        },
    );
    sums
}
