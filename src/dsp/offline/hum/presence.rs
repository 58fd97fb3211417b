//! Quick tests of whether a line holds a tone, from sums over a few knots at a time.

use num_complex::Complex64;

use crate::dsp::hum::TINY;

pub const POOLED_KNOTS: usize = 8;
/// The variance of a mean is judged from about this many parts.
const PARTS: usize = 16;
/// In noise, the standard deviation of the product of two neighbouring pools' phasors.
const PRODUCT_DEVIATION: f64 = 0.9;

/// The sum of some knots' amplitudes, and that of their powers.
#[derive(Clone, Copy, Debug)]
pub struct Pool {
    pub sum: Complex64,
    pub power: f64,
}

/// What a line's pools show. Each counts by the inverse of its power, so that bursts count for little.
#[derive(Clone, Copy, Debug, Default)]
pub struct Presence {
    pub amplitude: Complex64,
    pub variance: f64,
    /// The power of the amplitude over its variance.
    pub significance: f64,
    /// By how many standard deviations each pool resembles the next. It shows hum that comes and goes, or turns.
    pub persistence: f64,
    /// The harmonic mean of the power.
    pub power: f64,
}

impl Presence {
    pub fn of_envelope(envelope: &[Complex64], precisions: &[f64]) -> Self {
        let chunks =
            envelope.as_chunks::<POOLED_KNOTS>().0.iter().zip(precisions.as_chunks::<POOLED_KNOTS>().0);
        let pools = chunks.filter(|(_, precisions)| !precisions.contains(&0.0)).map(|(values, _)| Pool {
            sum: values.iter().sum(),
            power: values.iter().map(Complex64::norm_sqr).sum(),
        });
        Self::of_pools(&pools.collect::<Vec<_>>())
    }

    pub fn of_pools(pools: &[Pool]) -> Self {
        if pools.len() < PARTS {
            // Too few to rule anything out.
            return Self { significance: f64::MAX, persistence: persistence(pools), ..Self::default() };
        }
        let part = |pools: &[Pool]| {
            pools.iter().fold((Complex64::ZERO, 0.0), |(sum, total), pool| {
                let weight = 1.0 / (pool.power + TINY.sqrt());
                (sum + pool.sum * weight, total + POOLED_KNOTS as f64 * weight)
            })
        };
        let parts: Vec<(Complex64, f64)> = pools.chunks((pools.len() / PARTS).min(6)).map(part).collect();
        let total: f64 = parts.iter().map(|part| part.1).sum();
        let amplitude = parts.iter().map(|part| part.0).sum::<Complex64>() / total;
        let errors = parts.iter().map(|(sum, weight)| ((sum - amplitude * weight) / total).norm_sqr());
        let variance = errors.sum::<f64>() + TINY;
        Self {
            amplitude,
            variance,
            significance: amplitude.norm_sqr() / variance,
            persistence: persistence(pools),
            power: pools.len() as f64 / total,
        }
    }
}

fn persistence(pools: &[Pool]) -> f64 {
    let product = |pair: &[Pool]| {
        (pair[0].sum * pair[1].sum.conj()).re / (0.5 * (pair[0].power + pair[1].power) + TINY)
    };
    pools.windows(2).map(product).sum::<f64>() / (PRODUCT_DEVIATION * (pools.len() as f64 + 1.0).sqrt())
}
