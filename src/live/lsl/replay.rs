//! Plays a file at the pace of its rate. An outlet never makes its writer wait, so the file would be over at once.

use std::time::Duration;

use super::liblsl::Liblsl;
use crate::failure::Result;
use crate::stream::{Block, Output, SampleType, Sink, Source};
use crate::track::Track;

const TICK: Duration = Duration::from_millis(10);

struct Replay {
    lsl: &'static Liblsl,
    source: Box<dyn Source>,
    held: Block,
    /// How many samples of `held` have been passed on.
    position: usize,
    /// When the first frame was due, on LSL's clock.
    start_s: Option<f64>,
    frames_sent: u64,
}

/// `source` has one track.
pub fn replay(source: Box<dyn Source>) -> Result<Box<dyn Source>> {
    let held = Block { tracks: vec![Vec::new()], ..Block::default() };
    Ok(Box::new(Replay { lsl: Liblsl::load()?, source, held, position: 0, start_s: None, frames_sent: 0 }))
}

impl Source for Replay {
    fn tracks(&self) -> &[Track] {
        self.source.tracks()
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        let (rate_hz, width) = (self.tracks()[0].rate_hz, self.tracks()[0].channels.len());
        if self.position == self.held.tracks[0].len() {
            self.position = 0;
            if !self.source.read(&mut self.held)? {
                return Ok(false);
            }
        }
        let start_s = *self.start_s.get_or_insert_with(|| self.lsl.now_s());
        let frames_due =
            || (((self.lsl.now_s() - start_s) * rate_hz) as u64).saturating_sub(self.frames_sent) as usize;
        if (frames_due() as f64) < TICK.as_secs_f64() * rate_hz {
            std::thread::sleep(TICK);
        }
        let waiting = &self.held.tracks[0][self.position..];
        let frames = frames_due().min(waiting.len() / width);
        block.tracks.resize_with(1, Vec::new);
        waiting[..frames * width].clone_into(&mut block.tracks[0]);
        block.after_break = std::mem::take(&mut self.held.after_break);
        block.extras.clear();
        block
            .extras
            .timestamps
            .extend((self.frames_sent..).take(frames).map(|frame| start_s + frame as f64 / rate_hz));
        self.position += frames * width;
        self.frames_sent += frames as u64;
        Ok(true)
    }

    fn sample_type(&self) -> Option<SampleType> {
        self.source.sample_type()
    }

    fn matching_sink(&self, output: Output, tracks: &[Track]) -> Result<Box<dyn Sink>> {
        self.source.matching_sink(output, tracks)
    }
}
