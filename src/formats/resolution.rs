//! Warns when an output of integers is too coarse for a signal.

use crate::failure::Result;
use crate::stream::{Block, SampleType, Sink};
use crate::track::{Role, Track};

/// A signal that spans fewer steps than this is mostly lost to rounding.
pub const LEAST_STEPS: f64 = 16.0;

pub struct ResolutionCheck {
    sink: Box<dyn Sink>,
    name: String,
    sample_type: SampleType,
    track: Track,
    /// The least and greatest sample of each channel.
    ranges: Vec<[f64; 2]>,
}

impl ResolutionCheck {
    /// For a `sink` called `name` that stores ±1 as the full scale of `sample_type`.
    pub fn around(sink: Box<dyn Sink>, name: &str, track: &Track, sample_type: SampleType) -> Box<dyn Sink> {
        let ranges = vec![[f64::INFINITY, f64::NEG_INFINITY]; track.channels.len()];
        Box::new(Self { sink, name: name.to_owned(), sample_type, track: track.clone(), ranges })
    }
}

impl Sink for ResolutionCheck {
    fn write(&mut self, block: &Block) -> Result<()> {
        for frame in block.tracks[0].chunks_exact(self.ranges.len()) {
            for ([low, high], &sample) in self.ranges.iter_mut().zip(frame) {
                (*low, *high) = (low.min(sample), high.max(sample));
            }
        }
        self.sink.write(block)
    }

    fn clipped(&self) -> u64 {
        self.sink.clipped()
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let is_ruined =
            |[low, high]: [f64; 2]| high > low && (high - low) * self.sample_type.full_scale() < LEAST_STEPS;
        let ruined = self
            .track
            .channels
            .iter()
            .zip(&self.ranges)
            .filter(|(channel, range)| channel.role == Role::Signal && is_ruined(**range));
        let labels: Vec<String> = ruined.map(|(channel, _)| channel.label()).collect();
        if let Some(first) = labels.first() {
            tracing::warn!(
                "{}: {} signal(s), from {first} on, span under {LEAST_STEPS} steps of its {}-bit samples: write WAV \
                 with --sample-type f32, or add a `gain` stage",
                self.name,
                labels.len(),
                8 * self.sample_type.bytes()
            );
        }
        self.sink.finish()
    }
}
