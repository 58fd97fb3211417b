//! Settles a notch on less input than it would need by itself.
//!
//! A notch of bandwidth B takes 1.5 / B seconds to get hum 40 dB down: 15 s at 0.1 Hz, which may be more than was
//! ever recorded. But its state is no more than the amplitude and phase of what lies in the notch, and a short
//! stretch tells those. So they are measured, and the start of the stretch is overlaid with a burst of that very
//! sinusoid, just strong enough to charge the notch as an endless past would have. The rest of the input is faded
//! in beneath it. The filter only ever sees samples, so this holds for any kernel and any form of state.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::fade::smooth_step;

/// A notch that has had this many time constants has settled by itself.
const SETTLED: f64 = 12.0;
/// The burst takes one part in this many of the stretch.
const BURST_PARTS: usize = 3;
/// The half-width of the main lobe of [`bell`], in cycles over its length.
const MAIN_LOBE_CYCLES: f64 = 3.0;
/// Few enough notches to stay in registers, and few enough frames to stay in cache from channel to channel.
const BANK_NOTCHES: usize = 8;
const BLOCK_FRAMES: usize = 128;

/// A zero on the unit circle, and the pole that cancels it at the frequencies around.
#[derive(Clone, Copy, Debug)]
pub struct NotchPole {
    radians: f64,
    pole: Complex64,
}

impl NotchPole {
    /// The notches of a filter given as rows of `b0 b1 b2 1 a1 a2`, in order of frequency.
    pub fn find(sos: &[[f64; 6]]) -> Vec<Self> {
        let upper_root = |a: f64, b: f64, c: f64| {
            let discriminant = b * b - 4.0 * a * c;
            (discriminant < 0.0).then(|| Complex64::new(-b / a, (-discriminant).sqrt() / a.abs()) / 2.0)
        };
        let zeros: Vec<Complex64> = sos.iter().filter_map(|row| upper_root(row[0], row[1], row[2])).collect();
        let beside = |pole: Complex64| {
            let zero =
                zeros.iter().min_by(|a, b| (*a - pole).norm_sqr().total_cmp(&(*b - pole).norm_sqr()))?;
            ((zero - pole).norm() < 2.0 * (1.0 - pole.norm())).then(|| Self { radians: zero.arg(), pole })
        };
        let poles = sos.iter().filter_map(|row| upper_root(row[3], row[4], row[5]));
        let mut notches: Vec<Self> = poles.filter_map(beside).collect();
        notches.sort_by(|a, b| a.radians.total_cmp(&b.radians));
        notches
    }

    /// The burst, relative to the hum, that makes up what the fade-in lacks of an endless past.
    fn burst_gain(&self, burst_frames: usize) -> Complex64 {
        const STEPS: u32 = 128;
        let decay = -(self.pole * Complex64::cis(-self.radians)).ln() * burst_frames as f64;
        let charge = |envelope: fn(f64) -> f64| {
            let steps = (0..STEPS).map(|step| (f64::from(step) + 0.5) / f64::from(STEPS));
            steps.map(|at| envelope(at) * (decay * (at - 1.0)).exp()).sum::<Complex64>() / f64::from(STEPS)
        };
        (decay.inv() - charge(smooth_step)) / charge(bell)
    }
}

/// A window whose sidelobes fall by 30 dB an octave.
fn bell(progress: f64) -> f64 {
    (PI * progress).sin().powi(4)
}

/// Prepares `channels` of interleaved `frames` for a filter with these notches, and returns how many frames
/// at the start no longer are the true input.
pub fn prime(frames: &mut [f64], width: usize, channels: &[usize], notches: &[NotchPole]) -> usize {
    let length = frames.len() / width;
    let burst_frames = length / BURST_PARTS;
    let slow = slow_and_distinct(notches, length);
    if slow.is_empty() {
        return 0;
    }
    let first_finite =
        |&channel: &usize| frames[channel..].iter().step_by(width).copied().find(|x| x.is_finite());
    let primer = |channel: &usize| ChannelPrimer {
        channel: *channel,
        offset: first_finite(channel).unwrap_or(0.0),
        banks: slow.chunks(BANK_NOTCHES).map(Goertzel::new).collect(),
    };
    let mut primers: Vec<ChannelPrimer> = channels.iter().map(primer).collect();
    let window_sum = measure(frames, width, &mut primers);
    let to_burst = |notch: &NotchPole| {
        let back_to_start = Complex64::cis(-notch.radians * (length - 1) as f64);
        notch.burst_gain(burst_frames) * back_to_start * 2.0 / window_sum
    };
    let factors: Vec<Complex64> = slow.iter().map(to_burst).collect();
    for primer in &mut primers {
        let groups = slow.chunks(BANK_NOTCHES).zip(factors.chunks(BANK_NOTCHES));
        primer
            .banks
            .iter_mut()
            .zip(groups)
            .for_each(|(bank, (notches, factors))| bank.start_oscillating(notches, factors));
    }
    overlay(&mut frames[..burst_frames * width], width, &mut primers);
    burst_frames
}

/// The notches that have not settled, and that so short a burst can resolve from their neighbours and from DC.
fn slow_and_distinct(notches: &[NotchPole], length: usize) -> Vec<NotchPole> {
    let resolution = MAIN_LOBE_CYCLES * TAU / (length / BURST_PARTS) as f64;
    let qualifies = |&(index, notch): &(usize, &NotchPole)| {
        let below = index.checked_sub(1).map_or(0.0, |index| notches[index].radians);
        let above = notches.get(index + 1).map_or(TAU - notch.radians, |next| next.radians);
        let distinct = (notch.radians - below).min(above - notch.radians) >= resolution;
        distinct && -notch.pole.norm().ln() * (length as f64) < SETTLED
    };
    notches.iter().enumerate().filter(qualifies).map(|(_, notch)| *notch).collect()
}

/// The measurement and the burst of one channel.
struct ChannelPrimer {
    channel: usize,
    /// Taken off before a window is applied, since it may dwarf the hum.
    offset: f64,
    banks: Vec<Goertzel>,
}

impl ChannelPrimer {
    /// Its sample in `frame`, less the offset. A gap counts as 0.
    fn varying(&self, frame: &[f64]) -> f64 {
        Some(frame[self.channel] - self.offset).filter(|sample| sample.is_finite()).unwrap_or(0.0)
    }
}

/// The part of `shape`, stretched over `length` frames, that falls on block number `block`.
fn window(shape: fn(f64) -> f64, length: usize, block: usize) -> Vec<f64> {
    (block * BLOCK_FRAMES..length).take(BLOCK_FRAMES).map(|n| shape(n as f64 / length as f64)).collect()
}

/// Drives the banks with the frames under a window, and returns the sum of that window.
fn measure(frames: &[f64], width: usize, primers: &mut [ChannelPrimer]) -> f64 {
    let (mut samples, mut window_sum) = (Vec::new(), 0.0);
    for (index, block) in frames.chunks(BLOCK_FRAMES * width).enumerate() {
        let weights = window(bell, frames.len() / width, index);
        window_sum += weights.iter().sum::<f64>();
        for primer in &mut *primers {
            samples.clear();
            samples.extend(
                block.chunks_exact(width).zip(&weights).map(|(frame, weight)| weight * primer.varying(frame)),
            );
            primer.banks.iter_mut().for_each(|bank| bank.accumulate(&samples));
        }
    }
    window_sum
}

/// Fades the frames in, and adds a burst of the banks' sinusoids.
fn overlay(frames: &mut [f64], width: usize, primers: &mut [ChannelPrimer]) {
    let length = frames.len() / width;
    for (index, block) in frames.chunks_mut(BLOCK_FRAMES * width).enumerate() {
        let (fade_in, burst) = (window(smooth_step, length, index), window(bell, length, index));
        for primer in &mut *primers {
            let mut hum = [0.0; BLOCK_FRAMES];
            primer.banks.iter_mut().for_each(|bank| bank.add_oscillation(&mut hum));
            for (n, frame) in block.chunks_exact_mut(width).enumerate() {
                frame[primer.channel] =
                    primer.offset + fade_in[n] * primer.varying(frame) + burst[n] * hum[n];
            }
        }
    }
}

/// Goertzel's recurrence for a few notches side by side. Driven, it measures sinusoids; undriven, it generates them.
#[derive(Clone, Copy, Default)]
struct Goertzel {
    twice_cosines: [f64; BANK_NOTCHES],
    now: [f64; BANK_NOTCHES],
    before: [f64; BANK_NOTCHES],
}

impl Goertzel {
    fn new(notches: &[NotchPole]) -> Self {
        let twice_cosines =
            std::array::from_fn(|k| notches.get(k).map_or(0.0, |notch| 2.0 * notch.radians.cos()));
        Self { twice_cosines, ..Self::default() }
    }

    fn stepped(self, drive: f64) -> Self {
        let now = std::array::from_fn(|k| drive - self.before[k] + self.twice_cosines[k] * self.now[k]);
        Self { now, before: self.now, ..self }
    }

    fn accumulate(&mut self, samples: &[f64]) {
        *self = samples.iter().fold(*self, |bank, &sample| bank.stepped(sample));
    }

    /// Sets each to generate the phasor that it has measured, times its factor. Spare entries become zero.
    fn start_oscillating(&mut self, notches: &[NotchPole], factors: &[Complex64]) {
        let measured = std::mem::replace(self, Self::new(notches));
        for (k, (notch, factor)) in notches.iter().zip(factors).enumerate() {
            let delay = Complex64::cis(-notch.radians);
            let phasor = factor * (measured.now[k] - delay * measured.before[k]);
            (self.now[k], self.before[k]) = (phasor.re, (phasor * delay).re);
        }
    }

    fn add_oscillation(&mut self, samples: &mut [f64]) {
        *self = samples.iter_mut().fold(*self, |bank, sample| {
            *sample += bank.now.iter().sum::<f64>();
            bank.stepped(0.0)
        });
    }
}
