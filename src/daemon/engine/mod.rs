//! The work of the audio callback: filter, fade to or from bypass, and report.

#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::meters::Meters;
use crate::dsp::switch::{Fade, HistoryPrecision, Switch, SwitchControl, WarmPipeline};
use crate::stream::{Callback, count_non_finite};
use crate::track::{Role, Track};

/// How often the adaptive stages are asked what they are doing.
const REPORT_SECONDS: f64 = 0.05;

pub struct Engine {
    switch: Switch,
    bypass: Arc<AtomicBool>,
    /// The share of the input in the output. The filters run on regardless, so that they are warm on return.
    dry: Fade,
    meters: Arc<Meters>,
    /// These are always NaN, which is no fault.
    text_channels: usize,
    frames_to_report: usize,
}

impl Engine {
    pub fn new(
        first: Box<WarmPipeline>,
        input: &Track,
        bypass: Arc<AtomicBool>,
        is_real_time: bool,
    ) -> (Self, SwitchControl, Arc<Meters>) {
        let rate_hz = input.rate_hz;
        let text_channels = input.channels.iter().filter(|channel| channel.role == Role::Text).count();
        let precision = if is_real_time { HistoryPrecision::Single } else { HistoryPrecision::Double };
        let (switch, switch_control) = Switch::new(first, rate_hz, precision);
        let outputs = switch.pipeline().output_channels();
        let meters = Arc::new(Meters::new(rate_hz, switch.history().clone(), outputs, is_real_time));
        let dry = Fade::new(rate_hz, bypass.load(Relaxed));
        let mut engine =
            Self { switch, bypass, dry, meters: meters.clone(), text_channels, frames_to_report: 0 };
        engine.report_stages();
        (engine, switch_control, meters)
    }

    /// Takes a queued pipeline without waiting for the next frames.
    pub fn receive(&mut self) {
        self.switch.receive();
    }

    fn count_gaps(&self, input: &[f64], frames: usize) {
        let non_finite = count_non_finite(input).saturating_sub((frames * self.text_channels) as u64);
        if non_finite > 0 {
            let missing =
                input.chunks_exact(input.len() / frames).filter(|frame| !frame.iter().any(|x| x.is_finite()));
            self.meters.missing_frames.fetch_add(missing.count() as u64, Relaxed);
            self.meters.non_finite.fetch_add(non_finite, Relaxed);
        }
    }

    fn report_stages(&mut self) {
        let pipeline = self.switch.pipeline();
        self.meters.mains_hz.set(pipeline.mains_hz().unwrap_or(0.0));
        let first_lock_seconds = pipeline.hum_records().find_map(|record| record.first_lock_seconds);
        self.meters.first_lock_seconds.set(first_lock_seconds.unwrap_or(0.0));
        for (index, meters) in self.meters.hum_rms.iter().enumerate() {
            let levels = pipeline.removed_and_left_rms(index).unwrap_or([f64::NAN; 2]);
            meters.iter().zip(levels).for_each(|(meter, rms)| meter.set(rms));
        }
        self.meters.set_estimates(pipeline.estimates());
        self.frames_to_report = (REPORT_SECONDS * self.meters.rate_hz) as usize;
    }
}

impl Callback for Engine {
    fn process(&mut self, input: &[f64], output: &mut [f64]) {
        let (inputs, outputs) = (self.meters.input.width(), self.meters.output.width());
        let frames = input.len() / inputs;
        if frames == 0 {
            return;
        }
        let started = Instant::now();
        self.switch.process(input, output);
        let bypassed = self.bypass.load(Relaxed);
        if bypassed || !self.dry.is_silent() {
            for (frame, dry) in output.chunks_exact_mut(outputs).zip(input.chunks_exact(inputs)) {
                self.dry.mix(bypassed, frame, dry);
            }
        }
        self.meters.record_output(output);
        self.count_gaps(input, frames);
        match self.frames_to_report.checked_sub(frames) {
            Some(left) => self.frames_to_report = left,
            None => self.report_stages(),
        }
        self.meters.add_work(started.elapsed(), frames);
    }

    fn restart(&mut self) {
        self.switch.reset();
    }
}
