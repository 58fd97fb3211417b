//! An offline stage's view of a recording: its own channels, segment by segment, with random access.

use std::io;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Frames go to and from a store in pieces of about this many samples.
const PIECE_SAMPLES: usize = 1 << 16;

/// Samples by their index: a slice in the library, a scratch file in the binary.
pub trait Store: Send {
    fn read(&mut self, start: usize, samples: &mut [f64]) -> io::Result<()>;
    fn write(&mut self, start: usize, samples: &[f64]) -> io::Result<()>;
}

impl Store for &mut [f64] {
    fn read(&mut self, start: usize, samples: &mut [f64]) -> io::Result<()> {
        samples.copy_from_slice(&self[start..][..samples.len()]);
        Ok(())
    }

    fn write(&mut self, start: usize, samples: &[f64]) -> io::Result<()> {
        self[start..][..samples.len()].copy_from_slice(samples);
        Ok(())
    }
}

/// How the samples of a store form a recording.
#[derive(Clone, Debug)]
pub struct StoreLayout {
    /// The samples in a frame.
    pub width: usize,
    /// Where a frame holds its time in seconds, if time is uneven.
    pub time_column: Option<usize>,
    /// The frame of each break, and then the number of frames.
    pub segment_ends: Vec<usize>,
}

/// The channels of one stage, which it filters in place.
pub struct Recording<'a> {
    frames: SharedFrames<'a>,
    progress: ProgressReporter<'a>,
}

/// Stays on the thread that called the stage.
pub struct ProgressReporter<'a>(&'a mut dyn FnMut(f64) -> bool);

/// The frames between two breaks, numbered from 0. Any thread may read and write them.
#[derive(Clone, Copy)]
pub struct Segment<'r, 'a> {
    frames: &'r SharedFrames<'a>,
    start: usize,
    len: usize,
}

struct SharedFrames<'a> {
    /// With a buffer for whole frames.
    store: Mutex<(&'a mut dyn Store, Vec<f64>)>,
    layout: &'a StoreLayout,
    columns: &'a [usize],
}

impl<'a> Recording<'a> {
    /// Shows the columns `writes`, after copying `reads` to them if they differ.
    pub(super) fn new(
        store: &'a mut dyn Store,
        layout: &'a StoreLayout,
        reads: &[usize],
        writes: &'a [usize],
        keep_going: &'a mut dyn FnMut(f64) -> bool,
    ) -> io::Result<Self> {
        let frames = SharedFrames { store: Mutex::new((store, Vec::new())), layout, columns: writes };
        let mut recording = Self { frames, progress: ProgressReporter(keep_going) };
        recording.progress.report(0.0)?;
        if reads != writes {
            let whole = Segment { frames: &recording.frames, start: 0, len: recording.frames() };
            whole.edit(0..whole.len, |_, frame| {
                reads.iter().zip(writes).for_each(|(&from, &to)| frame[to] = frame[from]);
            })?;
        }
        Ok(recording)
    }

    pub fn channels(&self) -> usize {
        self.frames.columns.len()
    }

    /// In all segments together.
    pub fn frames(&self) -> usize {
        self.frames.layout.segment_ends.last().copied().unwrap_or(0)
    }

    /// The segments that are not empty, in order, and where to report how far the stage has got.
    pub fn segments_and_progress(&mut self) -> (Vec<Segment<'_, 'a>>, &mut ProgressReporter<'a>) {
        let ends = &self.frames.layout.segment_ends;
        let bounds = [0].iter().chain(ends).zip(ends).filter(|(start, end)| start < end);
        let segments = bounds.map(|(&start, &end)| Segment { frames: &self.frames, start, len: end - start });
        (segments.collect(), &mut self.progress)
    }
}

impl ProgressReporter<'_> {
    /// `share` runs from 0 to 1 over all of the stage's passes. Fails if the user has asked to stop.
    pub fn report(&mut self, share: f64) -> io::Result<()> {
        if (self.0)(share) { Ok(()) } else { Err(io::ErrorKind::Interrupted.into()) }
    }
}

impl<'a> Segment<'_, 'a> {
    /// In frames.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Cuts `frames` into pieces that are a good size to read at once.
    pub fn pieces(&self, frames: Range<usize>) -> impl Iterator<Item = Range<usize>> + use<> {
        let length = PIECE_SAMPLES.div_ceil(self.frames.layout.width);
        frames.clone().step_by(length).map(move |start| start..frames.end.min(start + length))
    }

    /// Replaces the content of `samples` with the stage's channels of `frames`, interleaved.
    pub fn read(&self, frames: Range<usize>, samples: &mut Vec<f64>) -> io::Result<()> {
        self.read_columns(frames, self.frames.columns, samples)
    }

    /// Overwrites the stage's channels from frame `start` on.
    pub fn write(&self, start: usize, samples: &[f64]) -> io::Result<()> {
        self.write_channels(start, 0..self.frames.columns.len(), samples)
    }

    /// As [`Self::read`], for some of the stage's channels.
    pub fn read_channels(
        &self,
        frames: Range<usize>,
        channels: Range<usize>,
        samples: &mut Vec<f64>,
    ) -> io::Result<()> {
        self.read_columns(frames, &self.frames.columns[channels], samples)
    }

    /// As [`Self::write`], for some of the stage's channels.
    pub fn write_channels(&self, start: usize, channels: Range<usize>, samples: &[f64]) -> io::Result<()> {
        let columns = &self.frames.columns[channels];
        let frames = start..start + samples.len() / columns.len();
        if self.are_whole_frames(columns) {
            return self.lock().0.write(self.first_sample(&frames), samples);
        }
        self.edit(frames, |index, frame| {
            let given = &samples[(index - start) * columns.len()..];
            columns.iter().zip(given).for_each(|(&column, &sample)| frame[column] = sample);
        })
    }

    /// The time of each of `frames` in seconds, or nothing if they are evenly spaced.
    pub fn read_times(&self, frames: Range<usize>, seconds: &mut Vec<f64>) -> io::Result<()> {
        seconds.clear();
        self.frames.layout.time_column.map_or(Ok(()), |column| self.read_columns(frames, &[column], seconds))
    }

    fn read_columns(
        &self,
        frames: Range<usize>,
        columns: &[usize],
        samples: &mut Vec<f64>,
    ) -> io::Result<()> {
        samples.resize(frames.len() * columns.len(), 0.0);
        let (store, whole) = &mut *self.lock();
        if self.are_whole_frames(columns) {
            return store.read(self.first_sample(&frames), samples);
        }
        let (width, mut wanted) = (self.frames.layout.width, samples.chunks_exact_mut(columns.len()));
        for piece in self.pieces(frames) {
            whole.resize(piece.len() * width, 0.0);
            store.read(self.first_sample(&piece), whole)?;
            for (frame, wanted) in whole.chunks_exact(width).zip(&mut wanted) {
                wanted.iter_mut().zip(columns).for_each(|(sample, &column)| *sample = frame[column]);
            }
        }
        Ok(())
    }

    /// Lets `change` alter each whole frame, given with its number.
    fn edit(&self, frames: Range<usize>, mut change: impl FnMut(usize, &mut [f64])) -> io::Result<()> {
        let (width, (store, whole)) = (self.frames.layout.width, &mut *self.lock());
        for piece in self.pieces(frames) {
            whole.resize(piece.len() * width, 0.0);
            store.read(self.first_sample(&piece), whole)?;
            piece.clone().zip(whole.chunks_exact_mut(width)).for_each(|(index, frame)| change(index, frame));
            store.write(self.first_sample(&piece), whole)?;
        }
        Ok(())
    }

    fn are_whole_frames(&self, columns: &[usize]) -> bool {
        columns.iter().copied().eq(0..self.frames.layout.width)
    }

    fn first_sample(&self, frames: &Range<usize>) -> usize {
        assert!(frames.end <= self.len, "frames {frames:?} reach beyond a segment of {}", self.len);
        (self.start + frames.start) * self.frames.layout.width
    }

    fn lock(&self) -> MutexGuard<'_, (&'a mut dyn Store, Vec<f64>)> {
        self.frames.store.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
