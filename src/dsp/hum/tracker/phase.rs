//! What all channels share: the phase of the mains, and how far the lock has got.

use std::f64::consts::TAU;

use super::kalman::{KalmanBank, Measurement};
use super::step::StepTest;
use crate::dsp::hum::layout::Layout;
use crate::dsp::hum::tuning::{PHASE_NOISES, TUNING};
use crate::dsp::simd::Lanes;

#[derive(Clone, Copy, Debug)]
pub struct PhaseTracker<V> {
    /// The frequency as it was found. The bank follows the phase against it.
    pub base_hz: f64,
    /// The frequency by which aliases are placed: the nominal one, unless the mains is plainly off that.
    pub settled_hz: f64,
    /// At the centre of the next measurement.
    pub radians: f64,
    pub bank: KalmanBank<V, { PHASE_NOISES.len() }>,
    pub step_test: StepTest<V>,
    /// The step that the last block confirmed, or 0.
    pub step_radians: f64,
    /// The last two innovations of the phase, and how much more they scatter than their precision says.
    pub innovations: [f64; 2],
    pub inflation: f64,
    /// The vectors of harmonics that are measured.
    pub vectors: usize,
    pub blocks: usize,
    /// Whether any channel has been heard to hum, and the time since one was.
    pub has_heard_hum: bool,
    pub quiet_seconds: f64,
}

impl<V: Lanes> PhaseTracker<V> {
    pub fn new(base_hz: f64, hz_variance: f64) -> Self {
        Self {
            base_hz,
            settled_hz: base_hz,
            radians: 0.0,
            bank: KalmanBank::new(&PHASE_NOISES, |_| TAU * TAU * hz_variance),
            step_test: StepTest::default(),
            step_radians: 0.0,
            innovations: [0.0; 2],
            inflation: 1.0,
            vectors: 0,
            blocks: 0,
            has_heard_hum: false,
            quiet_seconds: 0.0,
        }
    }

    /// Learns from what all lines say of the phase, moves on by a block, and returns the correction.
    #[inline(always)]
    pub fn update(&mut self, layout: &Layout, pooled: Measurement<V>) -> f64 {
        if !pooled.precision.any() {
            self.bank.coast();
        }
        // The channels' noise is correlated, so the pooled variance is inflated to match the scatter.
        let innovation = pooled.innovation()[0];
        let scatter = (innovation - self.innovations[1]).powi(2) * pooled.precision[0] * 0.75;
        let share = layout.young_share(TUNING.noise_seconds, self.blocks);
        self.inflation +=
            share * (scatter.min(2.0 * TUNING.burst_ratio * self.inflation.max(1.0)) - self.inflation);
        self.innovations = [innovation, self.innovations[0]];
        let pooled = pooled.scaled(1.0 / self.inflation.max(1.0));
        let [correction, advance] = self.bank.update(pooled, layout.block_seconds(), V::ONE);
        let turn = layout.radians_a_block(self.base_hz) + self.step_radians + (correction + advance)[0];
        (self.radians, self.blocks) = ((self.radians + turn) % TAU, self.blocks + 1);
        correction[0]
    }
}
