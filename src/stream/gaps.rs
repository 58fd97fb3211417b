//! Drops the frames that a source inserted for lost samples, so that the same frames come out as went in.

use super::{Block, Gap, Sink};
use crate::failure::Result;
use crate::track::Track;

pub struct WithoutGapFrames {
    sink: Box<dyn Sink>,
    /// The number of channels in each track.
    widths: Vec<usize>,
}

impl WithoutGapFrames {
    pub fn around(sink: Box<dyn Sink>, tracks: &[Track]) -> Box<dyn Sink> {
        Box::new(Self { sink, widths: tracks.iter().map(|track| track.channels.len()).collect() })
    }
}

/// `values` without the frames in `gaps`, which are in order.
fn without<'a>(values: &[f64], width: usize, gaps: impl Iterator<Item = &'a Gap>) -> Vec<f64> {
    let (mut kept, mut start) = (Vec::with_capacity(values.len()), 0);
    for gap in gaps {
        kept.extend(&values[start..gap.frames.start * width]);
        start = gap.frames.end * width;
    }
    kept.extend(&values[start..]);
    kept
}

impl Sink for WithoutGapFrames {
    fn write(&mut self, block: &Block) -> Result<()> {
        if block.extras.gaps.is_empty() {
            return self.sink.write(block);
        }
        let mut extras = block.extras.clone();
        let gaps = std::mem::take(&mut extras.gaps);
        let of_track = |track: usize| gaps.iter().filter(move |gap| gap.track == track);
        if !extras.timestamps.is_empty() {
            extras.timestamps = without(&extras.timestamps, 1, of_track(0));
        }
        let tracks = block.tracks.iter().zip(&self.widths).enumerate();
        let tracks =
            tracks.map(|(track, (frames, &width))| without(frames, width, of_track(track))).collect();
        self.sink.write(&Block { tracks, after_break: block.after_break, extras })
    }

    fn clipped(&self) -> u64 {
        self.sink.clipped()
    }

    fn finish(self: Box<Self>) -> Result<()> {
        self.sink.finish()
    }
}
