//! Joins the callbacks of two devices, which may differ in period, rate and clock.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::clock::{Clock, ClockEstimator};
use super::counters::Counters;
use super::device::{PIECE_FRAMES, Setting};
use super::drift::{DriftAction, DriftControl};
use super::encoding::audible;
use super::resampler::Resampler;
use crate::failure::Result;
use crate::live::sync::AtomicF64;
use crate::stream::Callback;

/// Room for a server that moves to its longest period. Only the target is ever kept filled.
const MIN_RING_FRAMES: usize = 32_768;

/// The input's [`Clock`], counting only the frames that entered the ring. A period of 0 means none yet.
struct SharedClock {
    epoch: Instant,
    origin_seconds: AtomicF64,
    period_seconds: AtomicF64,
}

/// The input's callback: filters, and fills the ring.
pub struct BridgeWriter {
    callback: Box<dyn Callback>,
    input: Setting,
    channels: usize,
    filtered: Vec<f64>,
    ring: HeapProd<f64>,
    estimator: ClockEstimator,
    dropped_frames: u64,
    clock: Arc<SharedClock>,
}

/// The output's callback.
pub struct BridgeReader {
    channels: usize,
    ring: HeapCons<f64>,
    resampler: Resampler,
    control: DriftControl,
    clock: Arc<SharedClock>,
    counters: Arc<Counters>,
}

/// `callback` makes `channels`, and so does the reader. `counters` are the output's.
pub fn new(
    callback: Box<dyn Callback>,
    input: Setting,
    channels: usize,
    output: Setting,
    counters: Arc<Counters>,
) -> Result<(BridgeWriter, BridgeReader)> {
    let resampler = Resampler::new(input.rate_hz, output.rate_hz, channels)?;
    let control =
        DriftControl::new(input.rate_hz, output.rate_hz, output.period_frames, resampler.delay_frames);
    let output_period = (output.period_frames as f64 * input.rate_hz / output.rate_hz) as usize;
    let capacity = MIN_RING_FRAMES.max(8 * input.period_frames.max(output_period));
    let (producer, consumer) = HeapRb::new(capacity * channels).split();
    let (origin_seconds, period_seconds) = Default::default();
    let clock = Arc::new(SharedClock { epoch: Instant::now(), origin_seconds, period_seconds });
    counters.drift_ppm.get_or_init(AtomicF64::default);
    let writer = BridgeWriter {
        callback,
        input,
        channels,
        filtered: vec![0.0; PIECE_FRAMES * channels],
        ring: producer,
        estimator: ClockEstimator::new(input.rate_hz, input.period_frames),
        dropped_frames: 0,
        clock: clock.clone(),
    };
    Ok((writer, BridgeReader { channels, ring: consumer, resampler, control, clock, counters }))
}

impl SharedClock {
    fn now(&self) -> f64 {
        self.epoch.elapsed().as_secs_f64()
    }

    fn get(&self) -> Option<Clock> {
        let period_seconds = self.period_seconds.get();
        (period_seconds > 0.0).then(|| Clock { origin_seconds: self.origin_seconds.get(), period_seconds })
    }
}

impl BridgeWriter {
    fn write(&mut self, input: &[f64], now: f64) {
        let frames = input.len() / self.input.channels;
        let filtered = &mut self.filtered[..frames * self.channels];
        self.callback.process(input, filtered);
        // A gap would spread over the resampler's whole length.
        let pushed = self.ring.push_iter(filtered.iter().copied().map(audible));
        self.dropped_frames += (frames - pushed / self.channels) as u64;
        if let Some(clock) = self.estimator.tick(now, frames) {
            self.clock
                .origin_seconds
                .set(clock.origin_seconds + self.dropped_frames as f64 / self.input.rate_hz);
            self.clock.period_seconds.set(clock.period_seconds);
        }
    }
}

impl BridgeReader {
    fn read(&mut self, output: &mut [f64], now: f64) {
        let (frames, available) = (output.len() / self.channels, self.ring.occupied_len() / self.channels);
        let slips_before = self.control.slips;
        match self.control.step(now, frames, self.clock.get(), available) {
            DriftAction::Silence => output.fill(0.0),
            DriftAction::Play { skip, correction } => {
                self.ring.skip(skip * self.channels);
                let (taken, was_enough) = self.resampler.pull(&mut self.ring, correction, output);
                self.control.played(taken, was_enough);
            }
        }
        self.counters.xruns.fetch_add(self.control.slips - slips_before, Relaxed);
        self.counters.buffered_frames.set(self.control.delay_frames);
        self.counters.drift_ppm.get().inspect(|drift| drift.set(self.control.drift_ppm()));
    }
}

impl Callback for BridgeWriter {
    fn process(&mut self, input: &[f64], _: &mut [f64]) {
        self.write(input, self.clock.now());
    }
}

impl Callback for BridgeReader {
    fn process(&mut self, _: &[f64], output: &mut [f64]) {
        self.read(output, self.clock.now());
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::live::io_thread::Through;

    const RATE_HZ: f64 = 8000.0;

    /// Plays `input` through a bridge whose output runs `ppm` fast and stands still during `stall`.
    fn cross(input: &[f64], ppm: f64, stall: std::ops::Range<f64>) -> (Vec<f64>, Arc<Counters>) {
        let setting = |period_frames| Setting { rate_hz: RATE_HZ, channels: 1, period_frames };
        let counters = Arc::<Counters>::default();
        let (mut writer, mut reader) =
            new(Box::new(Through), setting(100), 1, setting(128), counters.clone()).unwrap();
        let mut output = vec![0.0; input.len() / 128 * 128];
        let (mut periods, mut written) = (input.chunks(100), 0.0);
        let used = allocation_counter::measure(|| {
            for (index, period) in output.chunks_mut(128).enumerate() {
                let now = index as f64 * 128.0 / RATE_HZ / (1.0 + 1e-6 * ppm);
                while written <= now {
                    writer.write(periods.next().unwrap_or_default(), written);
                    written += 100.0 / RATE_HZ;
                }
                if !stall.contains(&now) {
                    reader.read(period, now);
                }
            }
        });
        assert_eq!(used.count_total, 0);
        (output, counters)
    }

    #[test]
    fn a_tone_crosses_drifting_clocks_unbroken_and_nothing_is_allocated() {
        let step = TAU * 100.0 / RATE_HZ;
        let tone: Vec<f64> = (0..240_000).map(|n| (step * f64::from(n)).sin()).collect();
        for ppm in [500.0, -500.0] {
            let (output, counters) = cross(&tone, ppm, 0.0..0.0);
            // One frame lost or repeated would leave 0.08 of the recurrence that a sine obeys.
            let residue = |three: &[f64]| (three[0] + three[2] - 2.0 * step.cos() * three[1]).abs();
            assert!(output[4000..].windows(3).all(|three| residue(three) < 2e-4));
            assert!(output[230_000..].iter().any(|sample| *sample > 0.999));
            assert!((counters.drift_ppm.get().unwrap().get() - ppm).abs() < 30.0);
            assert_eq!(counters.xruns.load(Relaxed), 0);
        }
    }

    #[test]
    fn a_stall_that_overflows_the_ring_leaves_the_delay_as_it_was() {
        let ramp: Vec<f64> = (0..80_000).map(f64::from).collect();
        let (output, counters) = cross(&ramp, 0.0, 2.0..8.0);
        let delay = |frame: usize| ramp[frame] - output[frame];
        assert!((delay(12_000) - delay(76_000)).abs() < 1.5, "{} and {}", delay(12_000), delay(76_000));
        assert!(counters.buffered_frames.get() <= 2.0 * 128.0 && counters.xruns.load(Relaxed) == 1);
    }
}
