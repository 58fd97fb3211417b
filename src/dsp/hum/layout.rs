//! What follows from the settings and the rate: the block length, the harmonics, and their places in lanes.

use std::f64::consts::TAU;

use super::settings::Settings;
use super::tuning::TUNING;
use crate::dsp::simd::{LANES, Lanes};

/// With fewer frames in a block, a measurement could not tell a line from its mirror image.
const SHORTEST_BLOCK: usize = 3;
/// Converters let the first few harmonics above the Nyquist frequency through.
const ALIASED_HARMONICS: usize = 3;
const FEWEST_HARMONICS: usize = 9;
/// More channels than this are an array of electrodes, where high harmonics are rare and time is short.
const MOST_AUDIO_CHANNELS: usize = 64;
const ARRAY_HARMONICS: usize = 14;
const AUDIO_BAND_HZ: f64 = 20_000.0;
const MOST_HARMONICS: usize = 400;
/// With fewer samples in a cycle, the mains folds down among the slow waves of a signal.
const FEWEST_SAMPLES_A_CYCLE: f64 = 1.6;
/// Mains within this share of the Nyquist frequency could drift on to its own mirror image.
const NYQUIST_MARGIN: f64 = 0.03;

/// The fixed part of a canceller.
///
/// A line is one harmonic of one channel. Channels go in groups of four, and a vector holds one line of each. One
/// or two channels would leave lanes idle, so their vectors hold four or two harmonics.
#[derive(Clone, Debug, PartialEq)]
pub struct Layout {
    pub rate_hz: f64,
    pub channels: usize,
    pub reference: Option<usize>,
    pub block_frames: usize,
    /// Empty where the rate is too low for any.
    pub nominals_hz: Vec<f64>,
    /// Those that may be removed, rising.
    pub harmonics: Vec<usize>,
    /// The lanes that one harmonic takes: 1, 2 or 4.
    pub span: usize,
}

/// Where a line at `hz` appears once it is sampled.
pub fn alias_hz(hz: f64, rate_hz: f64) -> f64 {
    (hz - (hz / rate_hz).round() * rate_hz).abs()
}

/// Whether mains near `nominal_hz` can be followed, if only as an alias.
pub fn can_follow(nominal_hz: f64, rate_hz: f64) -> bool {
    let samples_a_cycle = rate_hz / nominal_hz;
    samples_a_cycle >= FEWEST_SAMPLES_A_CYCLE && (samples_a_cycle / 2.0 - 1.0).abs() > NYQUIST_MARGIN
}

impl Layout {
    pub fn new(settings: &Settings, rate_hz: f64, channels: usize) -> Self {
        let mut nominals_hz = settings.nominals_hz();
        let lowest_hz = nominals_hz[0];
        nominals_hz.retain(|&hz| can_follow(hz, rate_hz));
        // Weighting mixes the partials of a note down to 0 Hz, which must not alias on to the mains.
        let stretch = if rate_hz >= TUNING.audio_rate_hz { 0.95 } else { 1.0 };
        let block_seconds = TUNING.block_seconds.max(1.0 / lowest_hz) * stretch;
        let block_frames = ((block_seconds * rate_hz).round() as usize).max(SHORTEST_BLOCK);
        let mut harmonics = settings.harmonics.clone().unwrap_or_else(|| {
            let fitting = ((rate_hz / 2.0).min(AUDIO_BAND_HZ) / lowest_hz) as usize;
            let most = if channels > MOST_AUDIO_CHANNELS { ARRAY_HARMONICS } else { MOST_HARMONICS };
            (1..=(fitting + ALIASED_HARMONICS).clamp(FEWEST_HARMONICS, most)).collect()
        });
        harmonics.sort_unstable();
        harmonics.dedup();
        let span = channels.next_power_of_two().min(LANES);
        Self { rate_hz, channels, reference: settings.reference, block_frames, nominals_hz, harmonics, span }
    }

    pub fn block_seconds(&self) -> f64 {
        self.block_frames as f64 / self.rate_hz
    }

    /// The share of each block in a running mean over `seconds`.
    pub fn share(&self, seconds: f64) -> f64 {
        (self.block_seconds() / seconds).min(1.0)
    }

    pub fn blocks(&self, seconds: f64) -> usize {
        ((seconds / self.block_seconds() + 0.5) as usize).max(1)
    }

    /// As [`Self::share`], but larger while the mean has had few `blocks`.
    pub fn young_share(&self, seconds: f64, blocks: usize) -> f64 {
        self.share(seconds).max(1.0 / (blocks + 4) as f64)
    }

    /// Whether the rate is high enough for speech and music, whose notes can pass for hum.
    pub fn is_audio(&self) -> bool {
        self.rate_hz >= TUNING.audio_rate_hz
    }

    pub fn groups(&self) -> usize {
        self.channels.div_ceil(LANES)
    }

    pub fn last_harmonic(&self) -> usize {
        self.harmonics[self.harmonics.len() - 1]
    }

    pub fn most_vectors(&self) -> usize {
        self.vectors(self.last_harmonic())
    }

    /// The vectors that a group needs for the harmonics up to `harmonic`.
    pub fn vectors(&self, harmonic: usize) -> usize {
        (harmonic * self.span).div_ceil(LANES)
    }

    /// The vector and the first lane of a harmonic.
    pub fn place(&self, harmonic: usize) -> (usize, usize) {
        let index = (harmonic - 1) * self.span;
        (index / LANES, index % LANES)
    }

    /// Gives every lane of a channel the value that the first vector holds for its fundamental.
    #[inline(always)]
    pub fn fundamental<V: Lanes>(&self, first: V) -> V {
        (first * self.fundamental_lanes::<V>()).fold(self.span)
    }

    /// The mask of the first vector's lanes that hold the fundamental.
    #[inline(always)]
    pub fn fundamental_lanes<V: Lanes>(&self) -> V {
        V::new([0.0, 1.0, 2.0, 3.0]).below(self.span as f64)
    }

    /// The mask of a group's lanes that hold the reference channel.
    #[inline(always)]
    pub fn reference_in<V: Lanes>(&self, group: usize) -> V {
        V::from_fn(|lane| f64::from(self.reference == Some(group * LANES + lane % self.span)))
    }

    /// Copies one group of interleaved `frames` into `rows`. Lanes without a channel get 0.
    #[inline(always)]
    pub fn gather<V: Lanes>(&self, frames: &[f64], group: usize, rows: &mut [V]) {
        let first = group * LANES;
        let pairs = rows.iter_mut().zip(frames.chunks_exact(self.channels));
        match (self.span, self.channels - first) {
            (1, _) => pairs.for_each(|(row, frame)| *row = frame[0].into()),
            (2, _) => pairs.for_each(|(row, frame)| *row = V::new([frame[0], frame[1], frame[0], frame[1]])),
            (_, LANES..) => {
                pairs.for_each(|(row, frame)| *row = V::from_fn(|lane| frame[first..][..LANES][lane]))
            }
            _ => pairs.for_each(|(row, frame)| *row = V::from_fn(|i| *frame.get(first + i).unwrap_or(&0.0))),
        }
    }

    /// The reverse of [`Self::gather`].
    #[inline(always)]
    pub fn scatter<V: Lanes>(&self, rows: &[V], group: usize, frames: &mut [f64]) {
        let first = group * LANES;
        let pairs = rows.iter().zip(frames.chunks_exact_mut(self.channels));
        match self.channels - first {
            1 => pairs.for_each(|(row, frame)| frame[first] = row[0]),
            2 => pairs.for_each(|(row, frame)| frame[first..][..2].copy_from_slice(&row[..2])),
            3 => pairs.for_each(|(row, frame)| frame[first..][..3].copy_from_slice(&row[..3])),
            _ => pairs.for_each(|(row, frame)| frame[first..][..LANES].copy_from_slice(&row[..])),
        }
    }

    pub fn radians_a_frame(&self, hz: f64) -> f64 {
        TAU * hz / self.rate_hz
    }

    pub fn radians_a_block(&self, hz: f64) -> f64 {
        TAU * hz * self.block_seconds()
    }

    /// The nominal frequency to which mains at `hz` belongs.
    pub fn nominal_near(&self, hz: f64) -> Option<f64> {
        self.nominals_hz.iter().copied().find(|nominal_hz| (hz / nominal_hz - 1.0).abs() < TUNING.held_offset)
    }

    pub fn folded_hz(&self, hz: f64) -> f64 {
        alias_hz(hz, self.rate_hz)
    }
}
