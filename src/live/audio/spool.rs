//! A device as a [`Source`] or [`Sink`]: a ring between its callback and a thread without a deadline.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread::Thread;
use std::time::Duration;

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::encoding::audible;
use super::gauges::Gauges;
use super::resampler::Resampler;
use crate::failure::{Failure, Result};
use crate::formats::RawSink;
use crate::live::Callback;
use crate::stream::{BLOCK_SAMPLES, Block, Output, SampleType, Sink, Source};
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

pub struct Capturing {
    ring: HeapProd<f64>,
    reader: Waiter,
    is_overflowing: bool,
    gauges: Arc<Gauges>,
}

pub struct Recorder {
    ring: HeapCons<f64>,
    reader: Waiter,
    track: Track,
    gauges: Arc<Gauges>,
    has_warned: bool,
}

pub struct Playing {
    ring: HeapCons<f64>,
    writer: Waiter,
    channels: usize,
    resampler: Option<Resampler>,
    is_starved: bool,
    gauges: Arc<Gauges>,
}

pub struct Player {
    ring: HeapProd<f64>,
    writer: Waiter,
    channels: usize,
    rate_hz: f64,
    device_hz: f64,
    /// The frames that must follow the last before it leaves the resampler.
    lookahead_frames: usize,
    gauges: Arc<Gauges>,
}

pub fn recorder(track: Track, gauges: Arc<Gauges>) -> (Capturing, Recorder) {
    let samples = ((RECORD_SECONDS * track.rate_hz) as usize * track.channels.len()).min(RECORD_MAX_SAMPLES);
    let ((producer, ring), reader) = (HeapRb::new(samples).split(), Waiter::default());
    let capturing =
        Capturing { ring: producer, reader: reader.clone(), is_overflowing: false, gauges: gauges.clone() };
    (capturing, Recorder { ring, reader, track, gauges, has_warned: false })
}

pub fn player(track: &Track, device_hz: f64, gauges: Arc<Gauges>) -> Result<(Playing, Player)> {
    let (channels, rate_hz) = (track.channels.len(), track.rate_hz);
    let resampler =
        (rate_hz != device_hz).then(|| Resampler::new(rate_hz, device_hz, channels)).transpose()?;
    let lookahead_frames = resampler.as_ref().map_or(0, |resampler| resampler.delay_frames as usize);
    let (ring, consumer) = HeapRb::new(((PLAY_MAX_SECONDS * rate_hz) as usize + 2) * channels).split();
    let writer = Waiter::default();
    let playing = Playing {
        ring: consumer,
        writer: writer.clone(),
        channels,
        resampler,
        is_starved: true,
        gauges: gauges.clone(),
    };
    Ok((playing, Player { ring, writer, channels, rate_hz, device_hz, lookahead_frames, gauges }))
}

fn closed() -> Failure {
    Failure::unavailable("the device has been closed")
}

impl Callback for Capturing {
    fn process(&mut self, input: &[f64], _: &mut [f64]) {
        let Some(reader) = self.reader.get() else { return };
        let was_overflowing =
            std::mem::replace(&mut self.is_overflowing, self.ring.vacant_len() < input.len());
        if !self.is_overflowing {
            self.ring.push_slice(input);
        } else if !was_overflowing {
            self.gauges.count_xrun();
        }
        reader.unpark();
    }
}

impl Source for Recorder {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        self.reader.get_or_init(std::thread::current);
        if self.ring.is_empty() {
            if self.gauges.closed.load(Relaxed) {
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
        self.gauges.buffered_frames.set((self.ring.occupied_len() / channels) as f64);
        Ok(true)
    }

    fn matching_sink(&self, output: Output, _: &[Track]) -> Result<Box<dyn Sink>> {
        Ok(Box::new(RawSink::new(output, SampleType::F32)))
    }
}

impl Callback for Playing {
    fn process(&mut self, _: &[f64], output: &mut [f64]) {
        let is_filled = match &mut self.resampler {
            Some(resampler) => resampler.pull(&mut self.ring, 0.0, output).1,
            None => {
                let count = self.ring.pop_slice(output);
                output[count..].fill(0.0);
                count == output.len()
            }
        };
        if !std::mem::replace(&mut self.is_starved, !is_filled) && !is_filled {
            self.gauges.count_xrun();
        }
        self.gauges.buffered_frames.set((self.ring.occupied_len() / self.channels) as f64);
        self.writer.get().inspect(|writer| writer.unpark());
    }
}

impl Player {
    /// Three of the device's periods, in frames of the ring.
    fn device_buffer_frames(&self) -> usize {
        (3.0 * self.gauges.period_frames.load(Relaxed) as f64 * self.rate_hz / self.device_hz) as usize + 2
    }

    fn ahead_frames(&self) -> usize {
        let frames = self.device_buffer_frames().max((PLAY_AHEAD_SECONDS * self.rate_hz) as usize);
        frames.min(self.ring.capacity().get() / self.channels)
    }

    /// Waits for room as the device plays.
    fn queue(&mut self, mut samples: &[f64]) -> Result<()> {
        self.writer.get_or_init(std::thread::current);
        while !self.gauges.closed.load(Relaxed) {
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

impl Sink for Player {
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
        let gauges = Arc::<Gauges>::default();
        let (mut device, mut source) = recorder(Track::plain(100.0, 2), gauges.clone());
        let mut block = Block::default();
        source.read(&mut block).unwrap();
        let samples: Vec<f64> = (0..1800).map(f64::from).collect();
        let used = allocation_counter::measure(|| {
            samples.chunks(300).for_each(|period| device.process(period, &mut []))
        });
        source.read(&mut block).unwrap();
        assert_eq!(
            (&block.tracks[0][..], gauges.xruns.load(Relaxed), used.count_total),
            (&samples[..900], 1, 0)
        );
    }

    #[test]
    fn a_player_plays_what_has_come_with_silence_for_gaps_and_the_rest() {
        let gauges = Arc::<Gauges>::default();
        let (mut device, mut sink) = player(&Track::plain(8000.0, 1), 8000.0, gauges).unwrap();
        sink.write(&Block { tracks: vec![vec![1.0, f64::NAN, 3.0]], ..Block::default() }).unwrap();
        let mut output = [9.0; 5];
        let used = allocation_counter::measure(|| device.process(&[], &mut output));
        assert_eq!((output, used.count_total), ([1.0, 0.0, 3.0, 0.0, 0.0], 0));
    }
}
