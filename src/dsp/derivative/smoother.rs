//! The offline estimator: a Kalman smoother for each model, in de Jong's form, which also gives the leverage.

use super::blend::{Fits, PerOfflineModel};
use super::estimate::EstimateSums;
use super::kalman::{Gaussian, Update, heavy_tailed_exp, process_noise, taylor_terms};
use super::screening::{Observation, screen};
use super::tracker::SHORTEST_STEP;
use super::tuning::{OFFLINE_MODELS, TUNING, models};
use crate::dsp::is_usable;
use crate::dsp::simd::{InstructionSet, MAX_LANES, Simd, Vector, WithSimd};

/// The position and its first two derivatives are unknown at an end. Higher ones have a prior.
const FREE_STATES: usize = 3;
/// The variance that stands for unknown.
const DIFFUSE: f64 = 1e6;

/// The self-tuning derivative of a whole channel.
#[derive(Clone, Debug)]
pub struct Smoother {
    nth: u32,
    rate_hz: f64,
    bandwidths: PerOfflineModel,
}

/// Memory that is kept from one channel to the next.
#[derive(Default)]
pub struct SmootherWorkspace {
    observations: Vec<Observation>,
    fits: Fits,
    /// What the forward pass leaves for the backward pass.
    trail: Vec<f64>,
}

impl Smoother {
    /// The narrowest model has forgotten an end at this distance.
    pub const MARGIN_FRAMES: usize = 2048;

    pub fn new(nth: u32, rate_hz: f64) -> Self {
        let mut bandwidths = [0.0; OFFLINE_MODELS];
        bandwidths
            .iter_mut()
            .zip(models(&TUNING.offline_models))
            .for_each(|(lane, (_, bandwidth))| *lane = bandwidth);
        Self { nth, rate_hz, bandwidths }
    }

    /// Differentiates in place. `seconds` has the time of each sample, or is empty if they are evenly spaced. A
    /// sample that is not usable comes out as NaN.
    pub fn differentiate(
        &self,
        samples: &mut [f64],
        seconds: &[f64],
        workspace: &mut SmootherWorkspace,
    ) -> EstimateSums {
        struct SmoothWindow<'a>(&'a Smoother, &'a mut SmootherWorkspace);
        impl WithSimd for SmoothWindow<'_> {
            type Output = EstimateSums;
            #[inline(always)]
            fn with_simd<S: Simd>(self, simd: S) -> EstimateSums {
                self.0.smooth(simd, self.1)
            }
        }
        let usual_step = self.observe(samples, seconds, &mut workspace.observations);
        let sums = InstructionSet::chosen().dispatch(SmoothWindow(self, workspace));
        let scale = (self.rate_hz / usual_step).powi(self.nth.cast_signed());
        let mut derivatives = workspace.observations.iter().map(|observation| scale * observation.derivative);
        for sample in samples {
            *sample = is_usable(*sample).then(|| derivatives.next()).flatten().unwrap_or(f64::NAN);
        }
        sums.slowed_by(usual_step)
    }

    /// Lists the usable samples, with their median step as the unit of time, and returns that step in frames.
    fn observe(&self, samples: &[f64], seconds: &[f64], observations: &mut Vec<Observation>) -> f64 {
        let time =
            |index: usize| seconds.get(index).map_or(index as f64, |now| (now - seconds[0]) * self.rate_hz);
        let mut before = None;
        observations.clear();
        for (index, &sample) in samples.iter().enumerate().filter(|&(_, &sample)| is_usable(sample)) {
            let step = before.replace(index).map_or(1.0, |before| time(index) - time(before));
            observations.push(Observation::new(sample, step.max(SHORTEST_STEP)));
        }
        let mut steps: Vec<f64> = observations.iter().skip(1).map(|observation| observation.step).collect();
        let middle = steps.len() / 2;
        let median =
            if steps.is_empty() { 1.0 } else { *steps.select_nth_unstable_by(middle, f64::total_cmp).1 };
        observations.iter_mut().for_each(|observation| observation.step /= median);
        median
    }

    #[inline(always)]
    fn smooth<S: Simd>(&self, simd: S, workspace: &mut SmootherWorkspace) -> EstimateSums {
        const LOW: usize = TUNING.offline_models[0].order;
        const MIDDLE: usize = TUNING.offline_models[1].order;
        const HIGH: usize = TUNING.offline_models[2].order;
        let SmootherWorkspace { observations, fits, trail } = workspace;
        screen(simd, observations, self.nth as usize);
        let mut sums = EstimateSums::default();
        let stretches = observations.chunk_by_mut(|_, next| next.step <= TUNING.longest_gap_samples);
        for stretch in stretches.filter(|stretch| stretch.len() > 1) {
            fits.resize(stretch.len());
            for first in (0..OFFLINE_MODELS).step_by(Vector::<S>::LANES) {
                let bandwidth = Vector::load(simd, &self.bandwidths[first..]);
                let mut pass = SmootherPass { simd, bandwidth, first, observations: stretch, fits, trail };
                match (family_of(first), self.nth) {
                    (0, 1) => pass.run::<LOW, 1>(),
                    (1, 1) => pass.run::<MIDDLE, 1>(),
                    (_, 1) => pass.run::<HIGH, 1>(),
                    (0, _) => pass.run::<{ LOW + 1 }, 2>(),
                    (1, _) => pass.run::<MIDDLE, 2>(),
                    (_, _) => pass.run::<HIGH, 2>(),
                }
            }
            sums += fits.blend(simd, &self.bandwidths, stretch);
        }
        sums
    }
}

/// No vector holds models of two families.
fn family_of(model: usize) -> usize {
    const COUNTS: [usize; 2] = [TUNING.offline_models[0].count, TUNING.offline_models[1].count];
    const { assert!((COUNTS[0] | COUNTS[1] | OFFLINE_MODELS).is_multiple_of(MAX_LANES)) };
    usize::from(model >= COUNTS[0]) + usize::from(model >= COUNTS[0] + COUNTS[1])
}

/// One vector of models on one stretch of at least two observations.
struct SmootherPass<'a, S: Simd> {
    simd: S,
    bandwidth: Vector<S>,
    /// The number of the vector's first model.
    first: usize,
    observations: &'a [Observation],
    fits: &'a mut Fits,
    trail: &'a mut Vec<f64>,
}

impl<S: Simd> SmootherPass<'_, S> {
    #[inline(always)]
    fn run<const D: usize, const NTH: usize>(&mut self) {
        let length = self.observations.len() * (2 * D + 3) * Vector::<S>::LANES;
        self.trail.resize(length.max(self.trail.len()), 0.0);
        let mut state = self.forward::<D, NTH>();
        // The priors of the start, as observations at the end.
        let zero = Vector::splat(self.simd, 0.0);
        let mut updates = [None; D];
        for k in FREE_STATES..D {
            updates[k] = Some(state.observe(self.simd, k, zero, self.end_variance(D, k)));
        }
        let mut adjoint = Gaussian::zero(self.simd);
        for k in (FREE_STATES..D).rev() {
            if let Some(update) = &updates[k] {
                adjoint.retrace(self.simd, k, update);
            }
        }
        self.backward::<D, NTH>(adjoint);
    }

    /// Returns the state at the last observation.
    #[inline(always)]
    fn forward<const D: usize, const NTH: usize>(&mut self) -> Gaussian<S, D> {
        let (simd, lanes) = (self.simd, Vector::<S>::LANES);
        let splat = |value: f64| Vector::splat(simd, value);
        let (mut state, origin) = (Gaussian::<S, D>::zero(simd), self.line_at_start());
        for k in 0..D {
            state.covariance[k][k] = if k < FREE_STATES { splat(DIFFUSE) } else { self.end_variance(D, k) };
        }
        state.mean[1] = splat(origin.1);
        let intensity = self.bandwidth_to_the(2 * D);
        let (mut step, mut terms, mut noise) = (0.0, taylor_terms(simd, 0.0), [[splat(0.0); D]; D]);
        let rows = self.trail.chunks_exact_mut((2 * D + 3) * lanes);
        for (index, (observation, row)) in self.observations.iter().zip(rows).enumerate() {
            if index > 0 && observation.step != step {
                step = observation.step;
                terms = taylor_terms(simd, step);
                for i in 0..D {
                    for j in 0..D {
                        noise[i][j] = intensity * splat(process_noise(D, i, j, step));
                    }
                }
            }
            state.advance::<false>(&terms);
            for i in 0..D {
                for j in 0..D {
                    state.covariance[i][j] = state.covariance[i][j] + noise[i.min(j)][i.max(j)];
                }
            }
            let update = if observation.is_outlier {
                Update { gain: [splat(0.0); D], innovation: splat(0.0), precision: splat(0.0) }
            } else {
                state.observe(simd, 0, splat(observation.value - origin.0), splat(1.0))
            };
            for k in 0..D {
                update.gain[k].store(&mut row[k * lanes..]);
                state.covariance[NTH][k].store(&mut row[(D + k) * lanes..]);
            }
            update.innovation.store(&mut row[2 * D * lanes..]);
            update.precision.store(&mut row[(2 * D + 1) * lanes..]);
            state.mean[NTH].store(&mut row[(2 * D + 2) * lanes..]);
        }
        state
    }

    #[inline(always)]
    fn backward<const D: usize, const NTH: usize>(&mut self, mut adjoint: Gaussian<S, D>) {
        let (simd, lanes) = (self.simd, Vector::<S>::LANES);
        let splat = |value: f64| Vector::splat(simd, value);
        let rows = self.trail.chunks_exact((2 * D + 3) * lanes);
        for (index, (observation, row)) in self.observations.iter().zip(rows).enumerate().rev() {
            let load = |place: usize| Vector::load(simd, &row[place * lanes..]);
            let mut update =
                Update { gain: [splat(0.0); D], innovation: load(2 * D), precision: load(2 * D + 1) };
            let mut derivative = load(2 * D + 2);
            for k in 0..D {
                update.gain[k] = load(k);
                derivative = load(D + k).mul_add(adjoint.mean[k], derivative);
            }
            derivative.store(&mut self.fits.derivatives[index][self.first..]);

            let (residual, variance) = adjoint.retrace(simd, 0, &update);
            let miss = (residual.abs() - splat(observation.dead_zone)).max(splat(0.0))
                * splat(observation.noise_rms.recip());
            let leverage = (splat(1.0) - variance).max(splat(0.0));
            let cost = leverage.mul_add(splat(TUNING.leverage_cost * observation.noisy_share), miss * miss);
            heavy_tailed_exp(simd, splat(TUNING.cost_weight) * cost)
                .store(&mut self.fits.likelihoods[index][self.first..]);
            adjoint.advance::<true>(&taylor_terms(simd, observation.step));
        }
    }

    /// The value and the slope at the first observation, from the first two that are no outliers.
    fn line_at_start(&self) -> (f64, f64) {
        let mut time = -self.observations[0].step;
        let mut points = self.observations.iter().filter_map(|observation| {
            time += observation.step;
            (!observation.is_outlier).then_some((time, observation.value))
        });
        let (time, value) = points.next().unwrap_or((0.0, self.observations[0].value));
        let slope = points.next().map_or(0.0, |(later, next)| (next - value) / (later - time));
        (value - slope * time, slope)
    }

    #[inline(always)]
    fn end_variance(&self, order: usize, state: usize) -> Vector<S> {
        let factor = TUNING.offline_end_variance * f64::from(1 << (order - 1 - state));
        Vector::splat(self.simd, factor) * self.bandwidth_to_the(2 * state + 1)
    }

    #[inline(always)]
    fn bandwidth_to_the(&self, power: usize) -> Vector<S> {
        let mut result = self.bandwidth;
        for _ in 1..power {
            result = result * self.bandwidth;
        }
        result
    }
}
