//! A gain that moves between 0 and 1 without a click.

const RAMP_SECONDS: f64 = 0.05;

#[derive(Clone, Copy)]
pub struct Ramp {
    progress: f64,
    step: f64,
}

impl Ramp {
    pub fn new(rate_hz: f64) -> Self {
        Self { progress: 0.0, step: 1.0 / (RAMP_SECONDS * rate_hz) }
    }

    pub fn jump_to(&mut self, on: bool) {
        self.progress = f64::from(on);
    }

    pub fn is_off(&self) -> bool {
        self.progress == 0.0
    }

    /// The gain for the next frame. Its slope is continuous, which keeps the sidebands low.
    pub fn towards(&mut self, on: bool) -> f64 {
        self.progress = (self.progress + if on { self.step } else { -self.step }).clamp(0.0, 1.0);
        self.progress * self.progress * (3.0 - 2.0 * self.progress)
    }
}
