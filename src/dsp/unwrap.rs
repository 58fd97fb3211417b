//! Makes angles continuous, so that they can be differentiated.

use super::is_usable;

/// The speed that bridges a gap is the mean over about this many steps.
const SPEED_MEMORY_FRAMES: f64 = 16.0;

/// Adds whole periods to each sample, as many as bring it nearest to where it was expected.
#[derive(Clone, Debug)]
pub struct Unwrapper {
    period: f64,
    channels: Vec<Option<Angle>>,
}

#[derive(Clone, Copy, Debug)]
struct Angle {
    unwrapped: f64,
    mean_step: f64,
    missed_frames: f64,
}

impl Unwrapper {
    pub fn new(period: f64, channels: usize) -> Self {
        Self { period, channels: vec![None; channels] }
    }

    /// Unwraps interleaved frames in place. Gaps stay as they are.
    pub fn process(&mut self, frames: &mut [f64]) {
        for frame in frames.chunks_exact_mut(self.channels.len()) {
            for (sample, channel) in frame.iter_mut().zip(&mut self.channels) {
                match (is_usable(*sample), channel) {
                    (true, Some(angle)) => *sample = angle.follow(*sample, self.period),
                    (true, unseen) => {
                        *unseen = Some(Angle { unwrapped: *sample, mean_step: 0.0, missed_frames: 0.0 })
                    }
                    (false, Some(angle)) => angle.missed_frames += 1.0,
                    (false, None) => {}
                }
            }
        }
    }

    pub fn reset(&mut self) {
        self.channels.fill(None);
    }

    pub fn same_design(&self, other: &Self) -> bool {
        self.period == other.period && self.channels.len() == other.channels.len()
    }

    /// Continues from where `other`, of the same design, has got to.
    pub fn copy_state_from(&mut self, other: &Self) {
        self.channels.copy_from_slice(&other.channels);
    }
}

impl Angle {
    fn follow(&mut self, sample: f64, period: f64) -> f64 {
        let expected = self.unwrapped + self.mean_step * self.missed_frames;
        let unwrapped = sample + period * ((expected - sample) / period).round();
        let step = (unwrapped - self.unwrapped) / (1.0 + self.missed_frames);
        let mean_step = self.mean_step + (step - self.mean_step) / SPEED_MEMORY_FRAMES;
        *self = Self { unwrapped, mean_step, missed_frames: 0.0 };
        unwrapped
    }
}
