//! The probability of each offline model at each sample, given all samples, and the derivative that they give.

use super::estimate::EstimateSums;
use super::screening::Observation;
use super::tuning::{OFFLINE_MODELS, TUNING};
use crate::dsp::simd::{Simd, Vector};

/// One value for each model.
pub type PerOfflineModel = [f64; OFFLINE_MODELS];

/// What each model makes of each sample.
#[derive(Default)]
pub struct Fits {
    pub derivatives: Vec<PerOfflineModel>,
    pub likelihoods: Vec<PerOfflineModel>,
    probabilities: Vec<PerOfflineModel>,
}

impl Fits {
    pub fn resize(&mut self, samples: usize) {
        for rows in [&mut self.derivatives, &mut self.likelihoods, &mut self.probabilities] {
            rows.resize(samples, [0.0; OFFLINE_MODELS]);
        }
    }

    /// Sets the derivative of each of `observations`.
    #[inline(always)]
    pub fn blend<S: Simd>(
        &mut self,
        simd: S,
        bandwidths: &PerOfflineModel,
        observations: &mut [Observation],
    ) -> EstimateSums {
        let even = (OFFLINE_MODELS as f64).recip();
        let mut usage = [even; OFFLINE_MODELS];
        for _ in 0..=TUNING.usage_rounds {
            let counts = self.forward_backward(simd, &usage);
            let (prior, unused) = (TUNING.usage_prior_samples, TUNING.unused_model_share);
            let total = observations.len() as f64 + prior;
            usage = counts.map(|count| (1.0 - unused) * (count + prior * even) / total + unused * even);
        }
        // A wide model that is chosen wrongly adds far more error than a narrow one, so its weight is lowered.
        let (cautions, mut sums) = (bandwidths.map(f64::recip), EstimateSums::default());
        for ((observation, probabilities), derivatives) in
            observations.iter_mut().zip(&self.probabilities).zip(&self.derivatives)
        {
            let weights = product(probabilities, &cautions);
            let bandwidth = sum(simd, &weights).recip();
            observation.derivative = sum(simd, &product(&weights, derivatives)) * bandwidth;
            sums += EstimateSums::of_sample(observation.noise_rms, observation.derivative, bandwidth);
        }
        sums
    }

    /// Sets the probabilities for a motion that draws its models from `usage`, and returns their sums over time.
    #[inline(always)]
    fn forward_backward<S: Simd>(&mut self, simd: S, usage: &PerOfflineModel) -> PerOfflineModel {
        let jump = TUNING.offline_jump_probability;
        let mut predicted = *usage;
        for (probabilities, likelihoods) in self.probabilities.iter_mut().zip(&self.likelihoods) {
            *probabilities = product(&predicted, likelihoods);
            let scale = sum(simd, probabilities).recip();
            for ((predicted, probability), usage) in predicted.iter_mut().zip(probabilities).zip(usage) {
                *probability *= scale;
                *predicted = (1.0 - jump) * *probability + jump * usage;
            }
        }
        let (mut future, mut counts) = ([1.0; OFFLINE_MODELS], [0.0; OFFLINE_MODELS]);
        for (probabilities, likelihoods) in self.probabilities.iter_mut().zip(&self.likelihoods).rev() {
            *probabilities = product(probabilities, &future);
            future = product(&future, likelihoods);
            let (scale, stay) =
                (sum(simd, probabilities).recip(), (1.0 - jump) / sum(simd, &product(&future, usage)));
            for ((probability, count), future) in probabilities.iter_mut().zip(&mut counts).zip(&mut future) {
                *probability *= scale;
                *count += *probability;
                *future = stay * *future + jump;
            }
        }
        counts
    }
}

#[inline(always)]
fn product(left: &PerOfflineModel, right: &PerOfflineModel) -> PerOfflineModel {
    let mut product = *left;
    product.iter_mut().zip(right).for_each(|(left, right)| *left *= right);
    product
}

#[inline(always)]
fn sum<S: Simd>(simd: S, values: &PerOfflineModel) -> f64 {
    let mut sum = Vector::splat(simd, 0.0);
    for vector in values.chunks_exact(Vector::<S>::LANES) {
        sum = sum + Vector::load(simd, vector);
    }
    sum.sum()
}
