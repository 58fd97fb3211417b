//! What the audio callback reports, through atomics, and how other threads read it.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::status::{ChannelStatus, Level, Load};
use crate::dsp::derivative::Estimate;
use crate::dsp::switch::{FrameHistory, HistoryPrecision};
use crate::live::AtomicF64;
use crate::track::MAX_CHANNELS;

/// Levels are taken over this long, or over this many samples if that is less.
const LEVEL_SECONDS: f64 = 0.3;
const LEVEL_SAMPLES: usize = 1 << 18;
/// The output is kept only to be looked at, so for one part in this many of the time that the input is.
const OUTPUT_PARTS: usize = 4;
/// An audio callback keeps an output of more samples a second than this only while somebody looks, and for so long
/// after the last look.
const ALWAYS_KEPT_SAMPLES_HZ: f64 = 500_000.0;
const WATCH_SECONDS: f64 = 1.0;

pub struct Meters {
    pub rate_hz: f64,
    pub input: Arc<FrameHistory>,
    pub output: FrameHistory,
    /// The frame up to which the output is kept.
    watched_until: AtomicU64,
    pub non_finite: AtomicU64,
    /// The frames in which no channel had a value.
    pub missing_frames: AtomicU64,
    /// 0 while no hum stage is locked.
    pub mains_hz: AtomicF64,
    /// The input that had passed when a hum stage first locked: 0 before that.
    pub first_lock_seconds: AtomicF64,
    /// For each channel of the output, the RMS of the hum that is removed and left.
    pub hum_rms: Vec<[AtomicF64; 2]>,
    /// For each channel of the output, the noise and the bandwidth that a self-tuning derivative has found.
    estimates: Vec<[AtomicF64; 2]>,
    busy_nanoseconds: AtomicU64,
    timed_frames: AtomicU64,
    peak_load: AtomicF64,
}

impl Meters {
    pub fn new(rate_hz: f64, input: Arc<FrameHistory>, outputs: usize, is_real_time: bool) -> Self {
        let is_always_kept = !is_real_time || rate_hz * outputs as f64 <= ALWAYS_KEPT_SAMPLES_HZ;
        Self {
            rate_hz,
            output: FrameHistory::new(
                outputs,
                input.capacity_frames() / OUTPUT_PARTS,
                HistoryPrecision::Double,
            ),
            input,
            watched_until: AtomicU64::new(if is_always_kept { u64::MAX } else { 0 }),
            non_finite: AtomicU64::new(0),
            missing_frames: AtomicU64::new(0),
            mains_hz: AtomicF64::default(),
            first_lock_seconds: AtomicF64::default(),
            hum_rms: (0..outputs).map(|_| Default::default()).collect(),
            estimates: (0..outputs).map(|_| Default::default()).collect(),
            busy_nanoseconds: AtomicU64::new(0),
            timed_frames: AtomicU64::new(0),
            peak_load: AtomicF64::default(),
        }
    }

    pub fn record_output(&self, frames: &[f64]) {
        if self.output.end() < self.watched_until.load(Relaxed) {
            self.output.record(frames);
        } else {
            self.output.pass_over(frames.len() / self.output.width());
        }
    }

    /// Has the output kept from now on, and waits for `frames` of it unless it was being kept or has stopped.
    fn watch(&self, frames: usize) {
        let end = self.output.end();
        if self.watched_until.fetch_max(end + (WATCH_SECONDS * self.rate_hz) as u64, Relaxed) <= end {
            let (duration, started) = (Duration::from_secs_f64(frames as f64 / self.rate_hz), Instant::now());
            while self.output.latest(frames).count() < frames && started.elapsed() < 3 * duration {
                std::thread::sleep(duration / 8);
            }
        }
    }

    /// The output from frame `next` on, which then moves to its end. `None` if some of it is no longer kept.
    pub fn output_since(&self, next: &mut u64) -> Option<Vec<f64>> {
        self.watch(0);
        let kept = self.output.latest(usize::MAX);
        let start = std::mem::replace(next, kept.end);
        (start >= kept.start).then(|| self.output.read(start.min(kept.end)..kept.end).collect())
    }

    /// Takes the estimates of the channels at these indices. The other channels lose theirs.
    pub fn set_estimates(&self, estimates: impl Iterator<Item = (usize, Estimate)>) {
        let mut is_set = [false; MAX_CHANNELS];
        for (index, Estimate { noise_rms, bandwidth_hz }) in estimates {
            self.estimates[index][0].set(noise_rms);
            self.estimates[index][1].set(bandwidth_hz);
            is_set[index] = true;
        }
        self.estimates
            .iter()
            .zip(is_set)
            .filter(|(_, is_set)| !is_set)
            .for_each(|([noise, _], _)| noise.set(f64::NAN));
    }

    /// `None` unless a self-tuning derivative writes the channel at `index`.
    pub fn estimate(&self, index: usize) -> Option<Estimate> {
        let [noise_rms, bandwidth_hz] = self.estimates.get(index)?.each_ref().map(AtomicF64::get);
        (!noise_rms.is_nan()).then_some(Estimate { noise_rms, bandwidth_hz })
    }

    /// Notes that one callback took `busy` for `frames`.
    pub fn add_work(&self, busy: Duration, frames: usize) {
        self.busy_nanoseconds.fetch_add(busy.as_nanos() as u64, Relaxed);
        self.timed_frames.fetch_add(frames as u64, Relaxed);
        self.peak_load.raise(busy.as_secs_f64() * self.rate_hz / frames as f64);
    }

    /// The load since the last call, if there was a callback.
    pub fn take_load(&self) -> Option<Load> {
        let frames = Some(self.timed_frames.swap(0, Relaxed)).filter(|&frames| frames > 0)?;
        let busy_seconds = self.busy_nanoseconds.swap(0, Relaxed) as f64 * 1e-9;
        let peak = self.peak_load.take();
        Some(Load { mean: busy_seconds * self.rate_hz / frames as f64, peak })
    }

    /// Fills in the levels of the output's channels.
    pub fn measure(&self, channels: &mut [ChannelStatus]) {
        let frames =
            ((LEVEL_SECONDS * self.rate_hz).ceil() as usize).min(LEVEL_SAMPLES / self.output.width());
        self.watch(frames);
        let (inputs, outputs) = (levels(&self.input, frames), levels(&self.output, frames));
        for (index, channel) in channels.iter_mut().enumerate() {
            channel.input = inputs.get(index).copied().flatten();
            channel.output = outputs[index];
            [channel.hum_removed_rms, channel.hum_left_rms] =
                self.hum_rms[index].each_ref().map(|rms| Some(rms.get()).filter(|rms| rms.is_finite()));
            (channel.noise_rms, channel.bandwidth_hz) =
                self.estimate(index).map(|found| (found.noise_rms, found.bandwidth_hz)).unzip();
        }
    }

    /// The latest samples of a channel before and after, over the same frames. An appended channel has no before.
    pub fn recent(&self, index: usize) -> [Vec<f64>; 2] {
        self.watch(0);
        let frames = self.output.latest(usize::MAX);
        let [mut before, mut after] = [&self.input, &self.output].map(|history| {
            let held = if index < history.width() { frames.clone() } else { 0..0 };
            history.read(held).skip(index).step_by(history.width()).collect::<Vec<f64>>()
        });
        let overwritten = self.output.oldest().saturating_sub(frames.start) as usize;
        before.drain(..overwritten.min(before.len()));
        after.drain(..overwritten.min(after.len()));
        [before, after]
    }
}

/// Sums about the first sample, so that a large offset costs no precision.
#[derive(Clone, Default)]
struct LevelSums {
    first: Option<f64>,
    count: f64,
    sum: f64,
    squares: f64,
    peak: f64,
}

impl LevelSums {
    fn add(&mut self, sample: f64) {
        let offset = sample - *self.first.get_or_insert(sample);
        self.count += 1.0;
        self.sum += offset;
        self.squares += offset * offset;
        self.peak = self.peak.max(sample.abs());
    }

    fn level(&self) -> Option<Level> {
        let variance = self.squares / self.count - (self.sum / self.count).powi(2);
        variance.is_finite().then(|| Level { rms: variance.max(0.0).sqrt(), peak: self.peak })
    }
}

/// A frame that is overwritten meanwhile is replaced by a newer one of the same channels, which does a level no harm.
fn levels(history: &FrameHistory, frames: usize) -> Vec<Option<Level>> {
    let mut meters = vec![LevelSums::default(); history.width()];
    for frame in history.latest(frames) {
        for (sample, meter) in history.read(frame..frame + 1).zip(&mut meters).filter(|(x, _)| x.is_finite())
        {
            meter.add(sample);
        }
    }
    meters.iter().map(LevelSums::level).collect()
}
