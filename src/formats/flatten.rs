//! Makes one track of several, for the formats that have one rate and hold only numbers.

use std::collections::VecDeque;

use crate::failure::{Failure, Result};
use crate::stream::{BLOCK_SAMPLES, Block, Sink};
use crate::track::{Role, Track};

/// Puts all channels but text side by side at the highest rate. A slower channel repeats each of its samples.
pub struct Flattened {
    sink: Box<dyn Sink>,
    name: String,
    queues: Vec<PendingFrames>,
    /// The track and the place in it of each channel that goes out.
    picks: Vec<(usize, usize)>,
    /// Of the frames that are still to go out, if the source has any.
    timestamps: VecDeque<f64>,
    frames_written: u64,
    told_of_break: bool,
    block: Block,
}

/// The frames of one track that are still needed.
struct PendingFrames {
    frames: Vec<f64>,
    channels: usize,
    /// How many frames have been dropped from the front.
    dropped: u64,
    /// Its rate over the highest.
    ratio: f64,
}

impl PendingFrames {
    /// The place in the queue of the frame that is current at output frame `index`.
    fn place(&self, index: u64) -> usize {
        // The margin keeps a product that should be whole from falling just short.
        ((index as f64 * self.ratio + 1e-5) as u64 - self.dropped) as usize
    }
}

impl Flattened {
    /// `create` makes the sink for the one track. `name` is that of its output.
    pub fn around(
        name: String,
        tracks: &[Track],
        create: impl FnOnce(&Track) -> Result<Box<dyn Sink>>,
    ) -> Result<Box<dyn Sink>> {
        let fastest = tracks.iter().fold(&tracks[0], |a, b| if b.rate_hz > a.rate_hz { b } else { a });
        let mut picks = Vec::new();
        for (index, track) in tracks.iter().enumerate() {
            if track.rate_hz < fastest.rate_hz {
                let (slow, fast) = (track.rate_hz, fastest.rate_hz);
                tracing::warn!(
                    "{name} has one rate, {fast} Hz: the channels at {slow} Hz repeat their samples"
                );
            }
            for (place, channel) in track.channels.iter().enumerate() {
                if channel.role == Role::Text {
                    tracing::info!("{name}: {} is left out, as it is text", channel.label());
                } else {
                    picks.push((index, place));
                }
            }
        }
        if picks.is_empty() {
            return Err(Failure::bad_data(format!("cannot write {name}: the input holds only text")));
        }
        picks.sort_by_key(|&(track, place)| tracks[track].channels[place].number);
        let channels = picks.iter().map(|&(track, place)| tracks[track].channels[place].clone()).collect();
        let sink = create(&Track { channels, ..fastest.clone() })?;
        let queue = |track: &Track| PendingFrames {
            frames: Vec::new(),
            channels: track.channels.len(),
            dropped: 0,
            ratio: track.rate_hz / fastest.rate_hz,
        };
        let (queues, block) =
            (tracks.iter().map(queue).collect(), Block { tracks: vec![Vec::new()], ..Block::default() });
        Ok(Box::new(Self {
            sink,
            name,
            queues,
            picks,
            timestamps: VecDeque::new(),
            frames_written: 0,
            told_of_break: false,
            block,
        }))
    }

    /// Writes all the frames for which every track has a value, in blocks of the usual size.
    fn write_ready(&mut self) -> Result<()> {
        let mut starts = vec![0; self.queues.len()];
        loop {
            let frames = &mut self.block.tracks[0];
            frames.clear();
            self.block.extras.timestamps.clear();
            while frames.len() < BLOCK_SAMPLES {
                for (start, queue) in starts.iter_mut().zip(&self.queues) {
                    *start = queue.place(self.frames_written) * queue.channels;
                }
                if starts.iter().zip(&self.queues).any(|(&start, queue)| start >= queue.frames.len()) {
                    break;
                }
                frames.extend(
                    self.picks.iter().map(|&(track, place)| self.queues[track].frames[starts[track] + place]),
                );
                self.block.extras.timestamps.extend(self.timestamps.pop_front());
                self.frames_written += 1;
            }
            if frames.is_empty() {
                return Ok(());
            }
            self.sink.write(&self.block)?;
        }
    }
}

impl Sink for Flattened {
    fn write(&mut self, block: &Block) -> Result<()> {
        if block.after_break && !std::mem::replace(&mut self.told_of_break, true) {
            tracing::warn!(
                "{} joins the parts of the recording: only a time column shows its breaks",
                self.name
            );
        }
        if matches!(&self.queues[..], [only] if only.channels == self.picks.len()) {
            return self.sink.write(block);
        }
        for (queue, frames) in self.queues.iter_mut().zip(&block.tracks) {
            let done = queue.place(self.frames_written).min(queue.frames.len() / queue.channels);
            queue.frames.drain(..done * queue.channels);
            queue.dropped += done as u64;
            queue.frames.extend(frames);
        }
        self.timestamps.extend(&block.extras.timestamps);
        self.write_ready()
    }

    fn clipped(&self) -> u64 {
        self.sink.clipped()
    }

    /// A track that ends before another has gaps to the end.
    fn finish(mut self: Box<Self>) -> Result<()> {
        let span = |queue: &PendingFrames| {
            (queue.dropped as f64 + (queue.frames.len() / queue.channels) as f64) / queue.ratio
        };
        let frames = (self.queues.iter().map(span).fold(0.0, f64::max) - 1e-3).ceil() as u64;
        if frames > self.frames_written {
            for queue in &mut self.queues {
                let length = (queue.place(frames - 1) + 1) * queue.channels;
                queue.frames.resize(length.max(queue.frames.len()), f64::NAN);
            }
            self.write_ready()?;
        }
        self.sink.finish()
    }
}
