//! A device as a [`Source`] or [`Sink`]: a ring between its callback and a thread without a deadline.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::Duration;

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::counters::Counters;
use super::encoding::audible;
use super::resampler::Resampler;
use crate::failure::{Failure, Result};
use crate::formats::RawSink;
use crate::stream::{BLOCK_SAMPLES, Block, Callback, Output, SampleType, Sink, Source};
use crate::track::Track;

/// How long a disk or a pipe's reader may stall before a recording loses frames.
const RECORD_SECONDS: f64 = 5.0;
const RECORD_MAX_SAMPLES: usize = 1 << 23;
/// How far a file or pipe is read ahead of the device, which is also how late a reload is heard.
const PLAY_AHEAD_SECONDS: f64 = 0.1;
/// Room for three of the longest periods.
const PLAY_MAX_SECONDS: f64 = 1.2;
/// A thread that waits for the callback looks up this often, to see whether the device has closed.
const WAIT_LIMIT: Duration = Duration::from_millis(20);

/// The thread at the other end of a ring, known once it has begun. Waking it never blocks.
type Waiter = Arc<OnceLock<Thread>>;

pub struct CaptureCallback {
    ring: HeapProd<f64>,
    reader: Waiter,
    is_overflowing: bool,
    counters: Arc<Counters>,
}

/// Copies what a callback puts out into a ring.
pub struct Tap {
    pub callback: Box<dyn Callback>,
    pub writer: CaptureCallback,
}

pub struct CaptureSource {
    ring: HeapCons<f64>,
    reader: Waiter,
    track: Track,
    counters: Arc<Counters>,
    has_warned: bool,
    /// False for a tap, whose ring does not delay what is heard.
    reports_delay: bool,
}

pub struct PlaybackCallback {
    ring: HeapCons<f64>,
    writer: Waiter,
    channels: usize,
    resampler: Option<Resampler>,
    is_starved: bool,
    counters: Arc<Counters>,
}

pub struct PlaybackSink {
    ring: HeapProd<f64>,
    writer: Waiter,
    channels: usize,
    rate_hz: f64,
    device_hz: f64,
    /// The frames that must follow the last before it leaves the resampler.
    lookahead_frames: usize,
    counters: Arc<Counters>,
}

pub fn capture(track: Track, counters: Arc<Counters>) -> (CaptureCallback, CaptureSource) {
    let samples = ((RECORD_SECONDS * track.rate_hz) as usize * track.channels.len()).min(RECORD_MAX_SAMPLES);
    let ((producer, ring), reader) = (HeapRb::new(samples).split(), Waiter::default());
    let capturing = CaptureCallback {
        ring: producer,
        reader: reader.clone(),
        is_overflowing: false,
        counters: counters.clone(),
    };
    (capturing, CaptureSource { ring, reader, track, counters, has_warned: false, reports_delay: false })
}

pub fn playback(
    track: &Track,
    device_hz: f64,
    counters: Arc<Counters>,
) -> Result<(PlaybackCallback, PlaybackSink)> {
    let (channels, rate_hz) = (track.channels.len(), track.rate_hz);
    let resampler =
        (rate_hz != device_hz).then(|| Resampler::new(rate_hz, device_hz, channels)).transpose()?;
    let lookahead_frames = resampler.as_ref().map_or(0, |resampler| resampler.delay_frames as usize);
    let (ring, consumer) = HeapRb::new(((PLAY_MAX_SECONDS * rate_hz) as usize + 2) * channels).split();
    let writer = Waiter::default();
    let playing = PlaybackCallback {
        ring: consumer,
        writer: writer.clone(),
        channels,
        resampler,
        is_starved: true,
        counters: counters.clone(),
    };
    Ok((playing, PlaybackSink { ring, writer, channels, rate_hz, device_hz, lookahead_frames, counters }))
}

fn closed() -> Failure {
    Failure::unavailable("the device has been closed")
}

impl Callback for CaptureCallback {
    fn process(&mut self, input: &[f64], _: &mut [f64]) {
        let Some(reader) = self.reader.get() else { return };
        let was_overflowing =
            std::mem::replace(&mut self.is_overflowing, self.ring.vacant_len() < input.len());
        if !self.is_overflowing {
            self.ring.push_slice(input);
        } else if !was_overflowing {
            self.counters.count_xrun();
        }
        reader.unpark();
    }
}

impl Callback for Tap {
    fn process(&mut self, input: &[f64], output: &mut [f64]) {
        self.callback.process(input, output);
        self.writer.process(output, &mut []);
    }
}

impl CaptureSource {
    pub fn reporting_its_delay(self) -> Self {
        Self { reports_delay: true, ..self }
    }
}

impl Source for CaptureSource {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        self.reader.get_or_init(std::thread::current);
        if self.ring.is_empty() {
            if self.counters.closed.load(Relaxed) {
                return Err(closed());
            }
            std::thread::park_timeout(WAIT_LIMIT);
        }
        let (channels, waiting) = (self.track.channels.len(), self.ring.occupied_len());
        if waiting > self.ring.capacity().get() / 8 * 7 && !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!(
                "the output is slower than the input device, which cannot wait: frames are being lost"
            );
        }
        block.tracks.resize_with(1, Vec::new);
        block.tracks[0].resize(waiting.min(BLOCK_SAMPLES.next_multiple_of(channels)), 0.0);
        self.ring.pop_slice(&mut block.tracks[0]);
        if self.reports_delay {
            self.counters.buffered_frames.set((self.ring.occupied_len() / channels) as f64);
        }
        Ok(true)
    }

    fn matching_sink(&self, output: Output, _: &[Track]) -> Result<Box<dyn Sink>> {
        Ok(Box::new(RawSink::new(output, SampleType::F32)))
    }
}

impl Callback for PlaybackCallback {
    fn process(&mut self, _: &[f64], output: &mut [f64]) {
        let is_filled = match &mut self.resampler {
            Some(resampler) => resampler.pull(&mut self.ring, 0.0, output).1,
            None => {
                let count = self.ring.pop_slice(output);
                output[count..].fill(0.0);
                count == output.len()
            }
        };
        self.counters.played_periods.fetch_add(is_filled.into(), Relaxed);
        if !std::mem::replace(&mut self.is_starved, !is_filled) && !is_filled {
            self.counters.count_xrun();
        }
        self.counters.buffered_frames.set((self.ring.occupied_len() / self.channels) as f64);
        self.writer.get().inspect(|writer| writer.unpark());
    }
}

impl PlaybackSink {
    /// Three of the device's periods, in frames of the ring.
    fn device_buffer_frames(&self) -> usize {
        (3.0 * self.counters.period_frames.load(Relaxed) as f64 * self.rate_hz / self.device_hz) as usize + 2
    }

    fn ahead_frames(&self) -> usize {
        let frames = self.device_buffer_frames().max((PLAY_AHEAD_SECONDS * self.rate_hz) as usize);
        frames.min(self.ring.capacity().get() / self.channels)
    }

    /// Waits for room as the device plays.
    fn queue(&mut self, mut samples: &[f64]) -> Result<()> {
        self.writer.get_or_init(std::thread::current);
        while !self.counters.closed.load(Relaxed) {
            let room = (self.ahead_frames() * self.channels).saturating_sub(self.ring.occupied_len());
            let (now, later) = samples.split_at(room.min(samples.len()));
            self.ring.push_iter(now.iter().copied().map(audible));
            if later.is_empty() {
                return Ok(());
            }
            samples = later;
            std::thread::park_timeout(WAIT_LIMIT);
        }
        Err(closed())
    }
}

impl Sink for PlaybackSink {
    fn write(&mut self, block: &Block) -> Result<()> {
        self.queue(&block.tracks[0])
    }

    /// Returns once the last frame has been heard, which is when enough silence has found room behind it.
    fn finish(mut self: Box<Self>) -> Result<()> {
        let frames = self.ahead_frames() + self.lookahead_frames + self.device_buffer_frames();
        // A device that has closed has nothing left to play.
        self.queue(&vec![0.0; frames * self.channels]).or(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_recording_that_is_not_read_loses_whole_periods_and_counts_one_xrun() {
        let counters = Arc::<Counters>::default();
        let (mut device, mut source) = capture(Track::plain(100.0, 2), counters.clone());
        let mut block = Block::default();
        source.read(&mut block).unwrap();
        let samples: Vec<f64> = (0..1800).map(f64::from).collect();
        let used = allocation_counter::measure(|| {
            samples.chunks(300).for_each(|period| device.process(period, &mut []))
        });
        source.read(&mut block).unwrap();
        assert_eq!(
            (&block.tracks[0][..], counters.xruns.load(Relaxed), used.count_total),
            (&samples[..900], 1, 0)
        );
    }

    #[test]
    fn a_player_plays_what_has_come_with_silence_for_gaps_and_the_rest() {
        let counters = Arc::<Counters>::default();
        let (mut device, mut sink) = playback(&Track::plain(8000.0, 1), 8000.0, counters).unwrap();
        sink.write(&Block { tracks: vec![vec![1.0, f64::NAN, 3.0]], ..Block::default() }).unwrap();
        let mut output = [9.0; 5];
        let used = allocation_counter::measure(|| device.process(&[], &mut output));
        assert_eq!((output, used.count_total), ([1.0, 0.0, 3.0, 0.0, 0.0], 0));
    }
}
