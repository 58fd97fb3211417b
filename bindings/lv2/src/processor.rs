//! What the plugin does to the samples.
//!
//! There is a canceller for each choice of mains, built in advance. A `latticed::Switch` would need a second
//! thread, which not every host offers and which would make an offline render depend on timing.

use latticed::stage::Hum;
use latticed::{Design, Pipeline, Spec, SpecError};

use crate::MAX_CHANNELS;
use crate::ramp::Ramp;

/// The most frames in a call of [`Processor::process`].
pub const MAX_FRAMES: usize = 256;
/// The values of the mains control, of which 0 is "auto".
const MAINS_CHOICES_HZ: [f32; 3] = [0.0, 50.0, 60.0];
/// After a change of mains, the old canceller stays on until the new one has run this long, so that it has settled.
const WARM_UP_SECONDS: f64 = 1.5;

#[derive(Clone, Copy)]
pub struct Controls {
    pub mains_hz: f32,
    pub is_enabled: bool,
    /// Put out the hum in place of the clean signal.
    pub is_listening: bool,
}

struct Canceller {
    pipeline: Pipeline,
    share: Ramp,
    /// Since it was started; 0 while it is stopped.
    frames_run: u64,
    clean: Vec<f64>,
}

pub struct Processor {
    cancellers: Vec<Canceller>,
    /// The canceller that is heard, or is being faded to. `None` before the first frame.
    audible: Option<usize>,
    enable: Ramp,
    listen: Ramp,
    channels: usize,
    warm_up_frames: u64,
}

impl Controls {
    /// The nearest choice, since a host may send any value.
    fn mains_choice(&self) -> usize {
        let distance = |index: &usize| (MAINS_CHOICES_HZ[*index] - self.mains_hz).abs();
        (0..MAINS_CHOICES_HZ.len()).min_by(|a, b| distance(a).total_cmp(&distance(b))).unwrap_or(0)
    }
}

impl Processor {
    pub fn new(rate_hz: f64, channels: usize) -> Result<Self, SpecError> {
        let ramp = Ramp::new(rate_hz);
        let canceller = |&mains_hz: &f32| {
            let stage = if mains_hz > 0.0 { Hum::new().mains_hz(mains_hz.into()) } else { Hum::new() };
            let pipeline = Design::new(&Spec::default().with(stage)?, rate_hz)?.pipeline(channels)?;
            Ok(Canceller { pipeline, share: ramp, frames_run: 0, clean: vec![0.0; MAX_FRAMES * channels] })
        };
        Ok(Self {
            cancellers: MAINS_CHOICES_HZ.iter().map(canceller).collect::<Result<_, _>>()?,
            audible: None,
            enable: ramp,
            listen: ramp,
            channels,
            warm_up_frames: (WARM_UP_SECONDS * rate_hz) as u64,
        })
    }

    pub fn reset(&mut self) {
        self.audible = None;
        self.cancellers.iter_mut().for_each(|canceller| canceller.frames_run = 0);
    }

    pub fn mains_hz(&self) -> Option<f64> {
        self.cancellers[self.audible?].pipeline.mains_hz()
    }

    /// Filters interleaved frames in place. The canceller runs while it is disabled, so that it returns locked.
    pub fn process(&mut self, controls: Controls, frames: &mut [f64]) {
        let audible = self.choose_audible(controls);
        for (index, canceller) in self.cancellers.iter_mut().enumerate() {
            if index != audible && index != controls.mains_choice() && canceller.share.is_off() {
                canceller.frames_run = 0;
                continue;
            }
            if canceller.frames_run == 0 {
                canceller.pipeline.reset();
            }
            canceller.pipeline.process(frames, &mut canceller.clean[..frames.len()]);
            canceller.frames_run += (frames.len() / self.channels) as u64;
        }
        for (number, frame) in frames.chunks_exact_mut(self.channels).enumerate() {
            let (mut sums, mut total_share) = ([0.0; MAX_CHANNELS], 0.0);
            for (index, canceller) in self.cancellers.iter_mut().enumerate() {
                let share = canceller.share.towards(index == audible);
                if share > 0.0 {
                    let clean = &canceller.clean[number * self.channels..][..self.channels];
                    sums.iter_mut().zip(clean).for_each(|(sum, clean)| *sum += share * clean);
                    total_share += share;
                }
            }
            let enable = self.enable.towards(controls.is_enabled);
            let listen = self.listen.towards(controls.is_listening);
            for (sample, sum) in frame.iter_mut().zip(sums) {
                let clean = sum / total_share;
                *sample = blend(*sample, blend(clean, *sample - clean, listen), enable);
            }
        }
    }

    fn choose_audible(&mut self, controls: Controls) -> usize {
        let chosen = controls.mains_choice();
        let Some(audible) = self.audible else {
            // Nothing has been heard yet, so there is nothing to fade from.
            self.enable.jump_to(controls.is_enabled);
            self.listen.jump_to(controls.is_listening);
            (0..)
                .zip(&mut self.cancellers)
                .for_each(|(index, canceller)| canceller.share.jump_to(index == chosen));
            return *self.audible.insert(chosen);
        };
        let is_ready = self.cancellers[chosen].frames_run >= self.warm_up_frames || self.mains_hz().is_none();
        *self.audible.insert(if is_ready { chosen } else { audible })
    }
}

/// Exactly `first` at a `share` of 0, and exactly `second` at 1.
fn blend(first: f64, second: f64, share: f64) -> f64 {
    (1.0 - share) * first + share * second
}
