//! What every source and sink looks like from the middle.

use std::any::Any;
use std::ops::Range;

use super::{Format, Output, SampleType};
use crate::failure::{Failure, Result};
use crate::track::Track;

/// About how many samples a source of files puts in a block: few enough to stay in cache on the way through.
pub const BLOCK_SAMPLES: usize = 32_768;

/// Frames on their way from a source to a sink. Its buffers are used again for the next.
#[derive(Clone, Debug, Default)]
pub struct Block {
    /// Interleaved frames, one buffer for each track, of which any may be empty. NaN is a missing sample, and
    /// fills a text channel.
    pub tracks: Vec<Vec<f64>>,
    /// The recording was interrupted just before this block, so filters start again.
    pub after_break: bool,
    pub extras: Extras,
}

/// What travels beside the samples, unchanged, so that a sink of the source's format loses nothing.
#[derive(Clone, Debug, Default)]
pub struct Extras {
    /// The rows or records as they were read.
    pub bytes: Vec<u8>,
    /// Positions in `bytes`, whose meaning is the format's own.
    pub offsets: Vec<usize>,
    /// The time of each frame in seconds, from a source that stamps them.
    pub timestamps: Vec<f64>,
    /// The samples as they were read, for a sink that rewrites only those that have changed.
    pub originals: Vec<f64>,
    /// In order within each track.
    pub gaps: Vec<Gap>,
}

/// Frames of NaN that a source has inserted where its clock or counter shows that frames were lost. The stages
/// step over them, and they are dropped before the output.
#[derive(Clone, Debug, PartialEq)]
pub struct Gap {
    pub track: usize,
    pub frames: Range<usize>,
}

impl Block {
    /// Leaves it with `tracks` empty buffers and nothing else.
    pub fn clear(&mut self, tracks: usize) {
        self.tracks.resize_with(tracks, Vec::new);
        self.tracks.iter_mut().for_each(Vec::clear);
        self.after_break = false;
        self.extras.clear();
    }
}

impl Extras {
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.offsets.clear();
        self.timestamps.clear();
        self.originals.clear();
        self.gaps.clear();
    }
}

pub trait Source: Send {
    fn tracks(&self) -> &[Track];

    /// Replaces the content of `block` with the next frames, and returns false at the end.
    ///
    /// A live source returns what has arrived without waiting for more, and may return no frames.
    fn read(&mut self, block: &mut Block) -> Result<bool>;

    /// The share that has been read, from 0 to 1, where the length is known.
    fn progress(&self) -> Option<f64> {
        None
    }

    /// Whether the samples were taken at uneven times, which the timestamps of each block then give.
    fn has_uneven_time(&self) -> bool {
        false
    }

    /// The format of a file or pipe.
    fn format(&self) -> Option<Format> {
        None
    }

    /// How audio is stored, whose full scale is ±1. Samples in physical units have no such type.
    fn sample_type(&self) -> Option<SampleType> {
        None
    }

    /// The header, in its format's own type, of which a sink of the same family keeps what it can.
    fn native_header(&self) -> Option<&dyn Any> {
        None
    }

    /// A sink in this source's own format and dialect, for its `tracks` as they leave the pipeline. Formats that
    /// are only read have none.
    fn matching_sink(&self, output: Output, _tracks: &[Track]) -> Result<Box<dyn Sink>> {
        Err(Failure::usage(format!(
            "{} cannot have the input's format: use .wav, .edf or .csv",
            output.name()
        )))
    }
}

pub trait Sink: Send {
    fn write(&mut self, block: &Block) -> Result<()>;

    /// How many samples were beyond what the format holds, and were saturated.
    fn clipped(&self) -> u64 {
        0
    }

    /// Completes the output. A sink that is dropped instead leaves nothing under a [`Output::complete`] name.
    fn finish(self: Box<Self>) -> Result<()>;
}

/// A sink that keeps nothing.
pub struct Discard;

impl Sink for Discard {
    fn write(&mut self, _: &Block) -> Result<()> {
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        Ok(())
    }
}
