//! The live models' equations of motion, for a given step of time.

use super::kalman::{Gaussian, process_noise, taylor_terms};
use super::tuning::{Family, LIVE_MODELS, TUNING, models};
use crate::dsp::simd::{Simd, Vector};

/// The highest order of a live model. A lower one holds its other states at zero.
pub const STATES: usize = 4;

/// One value for each model.
pub type PerLiveModel = [f64; LIVE_MODELS];

/// The models' dynamics over one step of time.
#[derive(Clone, Debug)]
pub struct Dynamics {
    pub models: [(&'static Family, f64); LIVE_MODELS],
    pub bandwidths: PerLiveModel,
    step: f64,
    /// State `k` becomes `kept[k] x[k] + restoring[k] x[k - 1]` before the step.
    kept: [PerLiveModel; STATES],
    restoring: [PerLiveModel; STATES],
    process_noise: [[PerLiveModel; STATES]; STATES],
}

impl Dynamics {
    pub fn new() -> Self {
        let listed: Vec<_> = models(&TUNING.live_models).collect();
        let zeros = [[0.0; LIVE_MODELS]; STATES];
        Self {
            models: std::array::from_fn(|model| listed[model]),
            bandwidths: std::array::from_fn(|model| listed[model].1),
            step: 0.0,
            kept: zeros,
            restoring: zeros,
            process_noise: [zeros; STATES],
        }
    }

    #[inline(always)]
    pub fn set_step(&mut self, step: f64) {
        if step != self.step {
            self.discretise(step);
        }
    }

    /// Moves on the `state` of the models from `at` on.
    #[inline(always)]
    pub fn apply<S: Simd, const D: usize>(&self, simd: S, at: usize, state: &mut Gaussian<S, D>) {
        let load = |lanes: &PerLiveModel| Vector::load(simd, &lanes[at..]);
        // A vector holds models of at most two orders.
        for from_last in 0..(D - 1).min(2) {
            let k = D - 1 - from_last;
            state.scale(k, load(&self.kept[k]));
            state.add_multiple(k, k - 1, load(&self.restoring[k]));
        }
        state.advance::<false>(&taylor_terms(simd, self.step));
        for i in 0..D {
            for j in i..D {
                state.covariance[i][j] = state.covariance[i][j] + load(&self.process_noise[i][j]);
            }
        }
    }

    /// Damping and resonance take an implicit Euler step, which is stable at any length.
    fn discretise(&mut self, step: f64) {
        self.step = step;
        for (model, &(family, bandwidth)) in self.models.iter().enumerate() {
            let (order, stiffness) = (family.order, (family.resonance * bandwidth).powi(2) * step);
            let kept = (1.0 + (family.damping * bandwidth + stiffness) * step).recip();
            let intensity = bandwidth.powi(2 * order as i32);
            for i in 0..order {
                let is_last = i + 1 == order;
                self.kept[i][model] = if is_last { kept } else { 1.0 };
                self.restoring[i][model] = if is_last { -stiffness * kept } else { 0.0 };
                for j in i..order {
                    self.process_noise[i][j][model] = intensity * process_noise(order, i, j, step);
                }
            }
        }
    }
}
