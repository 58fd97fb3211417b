//! Keeps a track on disk until its range is known, since a header states the range before the samples.
//!
//! The scratch file is a row of tiles, each with a run of frames channel by channel. So one channel can be read
//! back without the others, in the same memory however long a record is.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

use crate::stream::SampleType;
use crate::track::{Role, Track};

/// The tiles of all tracks together hold about this many samples.
const TILE_SAMPLES: usize = 1 << 18;
/// The length of the stretches over which a signal's own span is measured, apart from its drift and excursions.
const STRETCH_FRAMES: usize = 256;
/// Any difference of two values up to this fits an f32.
pub const LARGEST: f64 = 1e38;

pub struct Spool {
    file: File,
    /// Precise enough for the output, given that each channel's first value is taken off.
    storage: SampleType,
    tile: Vec<f64>,
    tile_frames: usize,
    frames: u64,
    statistics: Vec<ChannelStatistics>,
    bytes: Vec<u8>,
    loaded: Vec<f64>,
}

/// What is known of one channel.
#[derive(Clone, Default)]
pub struct ChannelStatistics {
    /// The least and greatest value, once there is one.
    range: Option<[f64; 2]>,
    pub has_fractions: bool,
    /// An empty marker is no event, where a gap in a signal takes the value before it.
    gap_is_zero: bool,
    first: f64,
    last: f64,
    frames_read: u64,
    /// For each power of two, how many stretches that are not flat span so much.
    spans: BTreeMap<i32, u64>,
}

impl ChannelStatistics {
    pub fn range(&self) -> [f64; 2] {
        self.range.unwrap_or_default()
    }

    /// The median span of a short stretch, to within a factor of 1.5.
    pub fn typical_span(&self) -> Option<f64> {
        let (half, mut seen) = (self.spans.values().sum::<u64>() / 2, 0);
        let median = self.spans.iter().find(|&(_, count)| {
            seen += count;
            seen > half
        });
        median.map(|(&power, _)| 2f64.powi(power))
    }

    /// Takes note of `row`, fills its gaps and takes the first value off it.
    fn absorb(&mut self, row: &mut [f64]) {
        if self.gap_is_zero {
            row.iter_mut().filter(|sample| !sample.is_finite()).for_each(|sample| *sample = 0.0);
        }
        if self.range.is_none() {
            let Some(&first) = row.iter().find(|sample| sample.is_finite()) else { return row.fill(0.0) };
            (self.first, self.last, self.range) = (first, first, Some([first; 2]));
        }
        for stretch in row.chunks_mut(STRETCH_FRAMES) {
            let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
            for sample in stretch {
                if sample.is_finite() {
                    self.last = *sample;
                }
                (low, high) = (
                    if self.last < low { self.last } else { low },
                    if self.last > high { self.last } else { high },
                );
                self.has_fractions = self.has_fractions || self.last != self.last as i64 as f64;
                *sample = self.last - self.first;
            }
            let [least, greatest] = self.range();
            self.range = Some([least.min(low), greatest.max(high)]);
            if high > low {
                *self.spans.entry((high - low).log2().round() as i32).or_default() += 1;
            }
        }
    }
}

impl Spool {
    /// `width` is that of the output, and `all_channels` counts those of every track.
    pub fn new(file: File, track: &Track, width: SampleType, all_channels: usize) -> Self {
        // Odd, since rows a power of two apart would evict each other from the cache.
        let tile_frames = (TILE_SAMPLES / all_channels).min(8192) | 9;
        let statistics =
            |role| ChannelStatistics { gap_is_zero: role == Role::Marker, ..ChannelStatistics::default() };
        Self {
            file,
            storage: if width == SampleType::S16 { SampleType::F32 } else { SampleType::F64 },
            tile: vec![0.0; tile_frames * track.channels.len()],
            tile_frames,
            frames: 0,
            statistics: track.channels.iter().map(|channel| statistics(channel.role)).collect(),
            bytes: Vec::new(),
            loaded: Vec::new(),
        }
    }

    pub fn frames(&self) -> u64 {
        self.frames
    }

    /// Whether a value was so large that it may not have been kept.
    pub fn has_overflowed(&self) -> bool {
        self.statistics.iter().flat_map(ChannelStatistics::range).any(|value| value.abs() > LARGEST)
    }

    pub fn statistics(&self, channel: usize) -> &ChannelStatistics {
        &self.statistics[channel]
    }

    pub fn push(&mut self, mut frames: &[f64]) -> io::Result<()> {
        let channels = self.statistics.len();
        while !frames.is_empty() {
            let filled = self.place(self.frames);
            let count = (self.tile_frames - filled).min(frames.len() / channels);
            for (channel, row) in self.tile.chunks_exact_mut(self.tile_frames).enumerate() {
                for (sample, frame) in row[filled..][..count].iter_mut().zip(frames.chunks_exact(channels)) {
                    *sample = frame[channel];
                }
            }
            frames = &frames[count * channels..];
            self.frames += count as u64;
            if filled + count == self.tile_frames {
                self.store_tile(self.tile_frames)?;
            }
        }
        Ok(())
    }

    /// Ends the pushing.
    pub fn seal(&mut self) -> io::Result<()> {
        match self.place(self.frames) {
            0 => Ok(()),
            filled => self.store_tile(filled),
        }
    }

    /// The next values of a channel: at least one and at most `most`. After the end, the last value repeats.
    pub fn take(&mut self, channel: usize, most: usize) -> io::Result<impl ExactSizeIterator<Item = f64>> {
        let ChannelStatistics { first, last, frames_read, .. } = self.statistics[channel];
        let place = self.place(frames_read);
        let row = &mut self.tile[channel * self.tile_frames..][..self.tile_frames];
        if place == 0 && frames_read >= self.frames {
            row.fill(last - first);
        } else if place == 0 {
            let start = frames_read * self.statistics.len() as u64 + (channel * row.len()) as u64;
            self.bytes.resize(row.len() * self.storage.bytes(), 0);
            self.file.read_exact_at(&mut self.bytes, start * self.storage.bytes() as u64)?;
            self.storage.decode(&self.bytes, &mut self.loaded);
            row.copy_from_slice(&self.loaded);
        }
        let count = most.min(row.len() - place);
        self.statistics[channel].frames_read += count as u64;
        Ok(row[place..][..count].iter().map(move |offset| offset + first))
    }

    fn place(&self, frame: u64) -> usize {
        (frame % self.tile_frames as u64) as usize
    }

    fn store_tile(&mut self, filled: usize) -> io::Result<()> {
        for (row, statistics) in self.tile.chunks_exact_mut(self.tile_frames).zip(&mut self.statistics) {
            statistics.absorb(&mut row[..filled]);
            row[filled..].fill(statistics.last - statistics.first);
        }
        self.storage.encode(&self.tile, &mut self.bytes);
        self.file.write_all(&self.bytes)
    }
}
