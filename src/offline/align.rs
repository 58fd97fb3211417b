//! Takes the known delay out of each channel of a recording, fraction included.
//!
//! A block waits until its delayed channels have seen enough of the future, and then goes on with those channels
//! overwritten. So its length, its other channels and its extras stay as they were.

use std::collections::VecDeque;
use std::f64::consts::{PI, TAU};

use crate::dsp::simd::vectorized;
use crate::stream::Block;
use crate::track::Track;

/// With this many taps, a fractional shift is good to 1e-5 up to 0.9 of the Nyquist frequency.
const TAPS: usize = 96;
/// Nuttall's four-term window with a continuous first derivative.
const WINDOW: [f64; 4] = [0.355_768, 0.487_396, 0.144_232, 0.012_604];
/// A delay this close to a whole number of samples is taken as one.
const WHOLE_WITHIN: f64 = 1e-6;

pub struct Aligner {
    tracks: Vec<TrackAligner>,
    waiting: VecDeque<Block>,
    sums: Vec<f64>,
}

struct TrackAligner {
    shifters: Vec<Shifter>,
    channels: usize,
    /// How many frames of the future the shifters need.
    lead: usize,
    /// The last `lead + 1` frames of input or more, from which that future is made up at the end.
    recent: Vec<f64>,
}

/// Moves one channel earlier.
struct Shifter {
    place: usize,
    whole_samples: usize,
    taps: Vec<f64>,
    /// The channel's samples, without gaps.
    line: Vec<f64>,
    /// Where in `line` the taps begin for the next sample to go out.
    next: usize,
    held: Option<f64>,
}

impl Aligner {
    /// For `tracks` as they leave their pipelines; `None` if no channel has a delay.
    pub fn new<'a>(tracks: impl Iterator<Item = &'a Track>) -> Option<Self> {
        let align = |track: &Track| {
            let delays = track.channels.iter().map(|channel| channel.history.delay_samples).enumerate();
            let shifters: Vec<Shifter> =
                delays.filter(|&(_, delay)| delay > WHOLE_WITHIN).map(Shifter::new).collect();
            let lead = shifters.iter().map(|shifter| shifter.whole_samples + shifter.taps.len() / 2).max();
            TrackAligner {
                shifters,
                channels: track.channels.len(),
                lead: lead.unwrap_or(0),
                recent: Vec::new(),
            }
        };
        let tracks: Vec<TrackAligner> = tracks.map(align).collect();
        let any_delay = tracks.iter().any(|track| track.lead > 0);
        any_delay.then(|| Self { tracks, waiting: VecDeque::new(), sums: Vec::new() })
    }

    /// Takes `output`, which the pipelines made of `input`.
    pub fn push(&mut self, input: &[Vec<f64>], output: &Block) {
        for ((track, input), output) in self.tracks.iter_mut().zip(input).zip(&output.tracks) {
            if track.lead > 0 && !output.is_empty() {
                let kept = (track.lead + 1) * (input.len() / (output.len() / track.channels));
                track.recent.extend(&input[input.len().saturating_sub(kept)..]);
                track.recent.drain(..track.recent.len().saturating_sub(kept));
                track.feed(output);
            }
        }
        self.waiting.push_back(output.clone());
    }

    /// Ends a stretch of track `index`, whose input has `inputs` channels. The input is continued by its mirror
    /// image through the last frame, which keeps its value and slope, and `process` filters that.
    pub fn end_stretch(&mut self, index: usize, inputs: usize, process: impl FnOnce(&[f64]) -> Vec<f64>) {
        let track = &mut self.tracks[index];
        let recent = std::mem::take(&mut track.recent);
        let Some(last) = recent.rchunks_exact(inputs).next() else { return };
        let earlier = recent.rchunks_exact(inputs).skip(1).chain(std::iter::repeat(&recent[..inputs]));
        let mirrored =
            earlier.take(track.lead).flat_map(|frame| frame.iter().zip(last).map(|(x, end)| 2.0 * end - x));
        track.feed(&process(&mirrored.collect::<Vec<f64>>()));
    }

    /// The oldest block, if it is ready.
    pub fn pop(&mut self) -> Option<Block> {
        let tracks = &mut self.tracks;
        let mut block = self.waiting.pop_front_if(|block| {
            tracks.iter().zip(&block.tracks).all(|(track, frames)| {
                track.shifters.iter().all(|shifter| shifter.ready() >= frames.len() / track.channels)
            })
        })?;
        for (track, frames) in tracks.iter_mut().zip(&mut block.tracks) {
            for shifter in &mut track.shifters {
                shifter.overwrite(frames, track.channels, &mut self.sums);
            }
        }
        Some(block)
    }

    /// Forgets the stretch that has ended and been popped.
    pub fn restart(&mut self) {
        self.tracks.iter_mut().flat_map(|track| &mut track.shifters).for_each(Shifter::restart);
    }
}

impl TrackAligner {
    fn feed(&mut self, frames: &[f64]) {
        for shifter in &mut self.shifters {
            for frame in frames.chunks_exact(self.channels) {
                shifter.push(frame[shifter.place]);
            }
        }
    }
}

impl Shifter {
    fn new((place, delay_samples): (usize, f64)) -> Self {
        let whole = (delay_samples + WHOLE_WITHIN).floor();
        let fraction = delay_samples - whole;
        let taps = if fraction > WHOLE_WITHIN { windowed_sinc(fraction) } else { vec![1.0] };
        let mut shifter =
            Self { place, whole_samples: whole as usize, taps, line: Vec::new(), next: 0, held: None };
        shifter.restart();
        shifter
    }

    fn restart(&mut self) {
        self.line = vec![0.0; (self.taps.len() - 1) / 2];
        (self.next, self.held) = (self.whole_samples, None);
    }

    fn push(&mut self, sample: f64) {
        // The first value also stands for all that came before it.
        if sample.is_finite() && self.held.replace(sample).is_none() {
            self.line.fill(sample);
        }
        self.line.push(self.held.unwrap_or(0.0));
    }

    fn ready(&self) -> usize {
        (self.line.len() + 1).saturating_sub(self.next + self.taps.len())
    }

    /// Gaps stay where they are.
    fn overwrite(&mut self, frames: &mut [f64], channels: usize, sums: &mut Vec<f64>) {
        if frames.is_empty() {
            return;
        }
        sums.clear();
        sums.resize(frames.len() / channels, 0.0);
        vectorized(
            #[inline(always)]
            || {
                for (offset, tap) in self.taps.iter().enumerate() {
                    for (sum, sample) in sums.iter_mut().zip(&self.line[self.next + offset..]) {
                        *sum += tap * sample;
                    }
                }
            },
        );
        for (frame, &sum) in frames.chunks_exact_mut(channels).zip(sums.iter()) {
            if frame[self.place].is_finite() {
                frame[self.place] = sum;
            }
        }
        self.line.drain(..self.next + sums.len());
        self.next = 0;
    }
}

/// The taps that give a signal's value at `fraction` of a sample after tap `TAPS / 2 - 1`.
fn windowed_sinc(fraction: f64) -> Vec<f64> {
    let tap = |index: usize| {
        let offset = index as f64 - (TAPS / 2 - 1) as f64 - fraction;
        let window =
            (0..).zip(WINDOW).map(|(k, weight)| weight * (TAU * f64::from(k) * offset / TAPS as f64).cos());
        window.sum::<f64>() * (PI * offset).sin() / (PI * offset)
    };
    let gain: f64 = (0..TAPS).map(tap).sum();
    (0..TAPS).map(|index| tap(index) / gain).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fractional_shift_is_accurate_to_nine_tenths_of_nyquist() {
        for fraction in [0.001, 0.25, 0.5, 0.9] {
            let taps = windowed_sinc(fraction);
            for radians in (0..=90).map(|step| PI * f64::from(step) / 100.0) {
                let turned = |(index, tap): (usize, &f64)| {
                    num_complex::Complex64::from_polar(*tap, radians * (index as f64 - 47.0 - fraction))
                };
                let response: num_complex::Complex64 = taps.iter().enumerate().map(turned).sum();
                assert!((response - 1.0).norm() < 1e-5, "{fraction} at {radians}: {response}");
            }
        }
    }
}
