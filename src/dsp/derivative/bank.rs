//! The live models of one channel: their states and probabilities, and the steps of the interacting filter.

use std::ops::Range;

use super::dynamics::{Dynamics, PerLiveModel, STATES};
use super::kalman::{Gaussian, heavy_tailed_exp};
use super::noise::Stair;
use super::tuning::{LIVE_MODELS, TUNING, live_models_up_to};
use crate::dsp::simd::{MAX_LANES, Simd, Vector};

/// A model further than so many times the noise from the blend counts as only that far, to spare the precision.
const FURTHEST_DEVIATIONS: f64 = 1e4;

const _: () = assert!(LIVE_MODELS.is_multiple_of(MAX_LANES));

/// Positions are counted from the latest sample, so an offset costs no precision.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
pub struct ModelBank {
    mean: [PerLiveModel; STATES],
    /// The upper triangle.
    covariance: [[PerLiveModel; STATES]; STATES],
    probability: PerLiveModel,
    /// The probabilities averaged over a long time, from which a jump draws its model.
    usage: PerLiveModel,
    samples_since_jump: u32,
}

/// The first model of each vector.
#[inline(always)]
fn vectors<S: Simd>(models: Range<usize>) -> impl Iterator<Item = usize> {
    (models.start / Vector::<S>::LANES..models.end / Vector::<S>::LANES)
        .map(|index| index * Vector::<S>::LANES)
}

/// Runs `$body` for each vector, with no more states `$states` than its models have.
macro_rules! for_each_vector {
    ($simd:ty, $at:ident, $states:ident => $body:block) => {
        for_each_vector!(@ $simd, $at, $states, $body, 2: 0, 3: live_models_up_to(2), 4: live_models_up_to(3))
    };
    (@ $simd:ty, $at:ident, $states:ident, $body:block, $($order:literal: $first:expr),*) => {
        $(for $at in vectors::<$simd>(const { $first }..const { live_models_up_to($order) }) {
            const $states: usize = $order;
            $body
        })*
    };
}

impl ModelBank {
    pub fn new() -> Self {
        let (zeros, even) = ([[0.0; LIVE_MODELS]; STATES], [(LIVE_MODELS as f64).recip(); LIVE_MODELS]);
        Self {
            mean: zeros,
            covariance: [zeros; STATES],
            probability: even,
            usage: even,
            samples_since_jump: 0,
        }
    }

    /// Starts the motion at the latest sample, with the `slope` from a sample that lies `span` before it.
    pub fn start(&mut self, dynamics: &Dynamics, slope: f64, span: f64) {
        *self = Self { probability: self.usage, usage: self.usage, ..Self::new() };
        // Rest has to prove itself, or it would take its share of the slope.
        self.probability[..live_models_up_to(1)].fill(0.0);
        // So has a wide model, which would pass the noise of the first samples.
        self.probability
            .iter_mut()
            .zip(dynamics.bandwidths)
            .for_each(|(probability, bandwidth)| *probability /= bandwidth);
        let total: f64 = self.probability.iter().sum();
        self.probability.iter_mut().for_each(|probability| *probability /= total);
        self.covariance[0][0].fill(1.0);
        for (model, &(family, bandwidth)) in
            dynamics.models.iter().enumerate().filter(|(_, (family, _))| family.order > 1)
        {
            self.mean[1][model] = slope;
            (self.covariance[0][1][model], self.covariance[1][1][model]) =
                (span.recip(), 2.0 / (span * span));
            for k in 1..family.order {
                self.covariance[k][k][model] += TUNING.live_start_variance * bandwidth.powi(2 * k as i32);
            }
        }
    }

    /// The mean of `state` over the models.
    #[inline(always)]
    pub fn blended<S: Simd>(&self, simd: S, state: usize) -> f64 {
        self.expected(simd, &self.mean[state])
    }

    /// In radians per sample.
    #[inline(always)]
    pub fn bandwidth<S: Simd>(&self, simd: S, dynamics: &Dynamics) -> f64 {
        self.expected(simd, &dynamics.bandwidths)
    }

    /// Lets the motion jump between the models, and moves each on by the step of `dynamics`.
    #[inline(always)]
    pub fn predict<S: Simd>(&mut self, simd: S, dynamics: &Dynamics, noise_rms: f64) {
        self.samples_since_jump = (self.samples_since_jump + 1) % TUNING.samples_between_jumps;
        if self.samples_since_jump == 0 {
            let per_noise = Vector::splat(simd, noise_rms.recip());
            let blend = self.collapse(simd, per_noise);
            for_each_vector!(S, at, D => {
                self.mix::<S, D>(simd, at, &blend, per_noise);
            });
        }
        for_each_vector!(S, at, D => {
            let mut state = self.load::<S, D>(simd, at);
            dynamics.apply(simd, at, &mut state);
            self.store(at, &state);
        });
    }

    /// The variance of the next sample about the predicted position, in units of the noise's.
    #[inline(always)]
    pub fn sample_variance<S: Simd>(&self, simd: S, noise_rms: f64) -> f64 {
        let per_noise = Vector::splat(simd, noise_rms.recip());
        let (position, mut variance) = (self.blended(simd, 0), Vector::splat(simd, 0.0));
        for at in vectors::<S>(0..LIVE_MODELS) {
            let state = self.load::<S, 1>(simd, at);
            let deviation = (state.mean[0] - Vector::splat(simd, position)) * per_noise;
            let moment = deviation.mul_add(deviation, state.covariance[0][0]);
            variance = Vector::load(simd, &self.probability[at..]).mul_add(moment, variance);
        }
        1.0 + variance.sum()
    }

    /// Takes in a sample that lies `change` from the last, and weights each model by how well it foresaw it.
    /// `usage_gain` is the part that this sample has in the long average.
    #[inline(always)]
    pub fn update<S: Simd>(&mut self, simd: S, change: f64, noise_rms: f64, stair: Stair, usage_gain: f64) {
        let splat = |value: f64| Vector::splat(simd, value);
        let (mut innovations, mut precisions) = ([0.0; LIVE_MODELS], [0.0; LIVE_MODELS]);
        for_each_vector!(S, at, D => {
            let mut state = self.load::<S, D>(simd, at);
            state.mean[0] = state.mean[0] - splat(change);
            let update = state.observe(simd, 0, splat(0.0), splat(stair.variance()));
            self.store(at, &state);
            update.innovation.store(&mut innovations[at..]);
            update.precision.store(&mut precisions[at..]);
        });
        let (mut total, dead_zone, per_noise) =
            (splat(0.0), splat(stair.dead_zone()), splat(noise_rms.recip()));
        for at in vectors::<S>(0..LIVE_MODELS) {
            let (innovation, precision) =
                (Vector::load(simd, &innovations[at..]), Vector::load(simd, &precisions[at..]));
            let miss = (innovation.abs() - dead_zone).max(splat(0.0)) * per_noise;
            let likelihood = heavy_tailed_exp(simd, splat(0.5) * miss * miss * precision) * precision.sqrt();
            let probability = Vector::load(simd, &self.probability[at..]) * likelihood;
            probability.store(&mut self.probability[at..]);
            total = total + probability;
        }
        let scale = total.sum().recip();
        for (probability, usage) in self.probability.iter_mut().zip(&mut self.usage) {
            *probability *= scale;
            *usage += usage_gain * (*probability - *usage);
        }
    }

    /// The one Gaussian with the mean and the covariance of the mixture, in every lane.
    #[inline(always)]
    fn collapse<S: Simd>(&self, simd: S, per_noise: Vector<S>) -> Gaussian<S, STATES> {
        let mut blend = Gaussian::zero(simd);
        for i in 0..STATES {
            blend.mean[i] = Vector::splat(simd, self.blended(simd, i));
        }
        for at in vectors::<S>(0..LIVE_MODELS) {
            let (state, probability) =
                (self.load::<S, STATES>(simd, at), Vector::load(simd, &self.probability[at..]));
            let deviations = deviations(simd, &state, &blend, per_noise);
            for i in 0..STATES {
                for j in i..STATES {
                    let moment = deviations[i].mul_add(deviations[j], state.covariance[i][j]);
                    blend.covariance[i][j] = probability.mul_add(moment, blend.covariance[i][j]);
                }
            }
        }
        for i in 0..STATES {
            for j in i..STATES {
                blend.covariance[i][j] = Vector::splat(simd, blend.covariance[i][j].sum());
            }
        }
        blend
    }

    /// The motion that jumps to the models from `at` on brings `blend` with it.
    #[inline(always)]
    fn mix<S: Simd, const D: usize>(
        &mut self,
        simd: S,
        at: usize,
        blend: &Gaussian<S, STATES>,
        per_noise: Vector<S>,
    ) {
        let splat = |value: f64| Vector::splat(simd, value);
        let (jump, unused) = (
            TUNING.live_jump_probability * f64::from(TUNING.samples_between_jumps),
            TUNING.unused_model_share,
        );
        let usage = Vector::load(simd, &self.usage[at..]);
        let arriving = usage.mul_add(splat(jump * (1.0 - unused)), splat(jump * unused / LIVE_MODELS as f64));
        let probability = Vector::load(simd, &self.probability[at..]).mul_add(splat(1.0 - jump), arriving);
        probability.store(&mut self.probability[at..]);

        let (mut state, share) = (self.load::<S, D>(simd, at), arriving / probability);
        let (deviations, spread) = (deviations(simd, &state, blend, per_noise), share * (splat(1.0) - share));
        for i in 0..D {
            state.mean[i] = share.mul_add(blend.mean[i] - state.mean[i], state.mean[i]);
            for j in i..D {
                let own = state.covariance[i][j];
                let mixed = share.mul_add(blend.covariance[i][j] - own, own);
                state.covariance[i][j] = (spread * deviations[i]).mul_add(deviations[j], mixed);
            }
        }
        self.store(at, &state);
    }

    #[inline(always)]
    fn expected<S: Simd>(&self, simd: S, values: &PerLiveModel) -> f64 {
        let mut sum = Vector::splat(simd, 0.0);
        for at in vectors::<S>(0..LIVE_MODELS) {
            sum = Vector::load(simd, &self.probability[at..]).mul_add(Vector::load(simd, &values[at..]), sum);
        }
        sum.sum()
    }

    #[inline(always)]
    fn load<S: Simd, const D: usize>(&self, simd: S, at: usize) -> Gaussian<S, D> {
        let mut state = Gaussian::zero(simd);
        for i in 0..D {
            state.mean[i] = Vector::load(simd, &self.mean[i][at..]);
            for j in 0..D {
                state.covariance[i][j] = Vector::load(simd, &self.covariance[i.min(j)][i.max(j)][at..]);
            }
        }
        state
    }

    #[inline(always)]
    fn store<S: Simd, const D: usize>(&mut self, at: usize, state: &Gaussian<S, D>) {
        for i in 0..D {
            state.mean[i].store(&mut self.mean[i][at..]);
            for j in i..D {
                state.covariance[i][j].store(&mut self.covariance[i][j][at..]);
            }
        }
    }
}

/// How far each model's mean lies from the blend's, in units of the noise.
#[inline(always)]
fn deviations<S: Simd, const D: usize>(
    simd: S,
    state: &Gaussian<S, D>,
    blend: &Gaussian<S, STATES>,
    per_noise: Vector<S>,
) -> [Vector<S>; D] {
    let (least, most) = (Vector::splat(simd, -FURTHEST_DEVIATIONS), Vector::splat(simd, FURTHEST_DEVIATIONS));
    let mut deviations = state.mean;
    for i in 0..D {
        deviations[i] = ((state.mean[i] - blend.mean[i]) * per_noise).min(most).max(least);
    }
    deviations
}
