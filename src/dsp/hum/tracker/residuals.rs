//! Tests whether a line's measurements scatter about its steady amplitude as white noise would (after Mehra).
//!
//! While they do, there is nothing for a whitener or a drift filter to gain, and neither runs.

use crate::dsp::hum::phasors::{Phasors, TINY};
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::simd::Lanes;

#[derive(Clone, Copy, Debug, Default)]
pub struct Residuals<V> {
    /// The last two, newest first.
    last: [Phasors<V>; 2],
    /// Their running correlation two blocks apart, where windows no longer overlap.
    pub correlation: Phasors<V>,
    /// The running means of each times its precision, and of the precision.
    weighted: Phasors<V>,
    precision: V,
}

impl<V: Lanes> Residuals<V> {
    /// Takes in the `count`th `residual` of a line whose blocks last `seconds`, and returns the one two before.
    #[inline(always)]
    pub fn add(&mut self, residual: Phasors<V>, precision: V, count: V, seconds: f64) -> Phasors<V> {
        let [last, earlier] = self.last;
        self.last = [residual, last];
        let share = precision.above(0.0) / (count + 5.0).min(TUNING.correlation_seconds / seconds);
        let scale = share * 2.0 / (residual.power() + earlier.power() + TINY);
        self.correlation = self.correlation.scale(V::ONE - share).plus(residual * earlier.conj(), scale);
        let share = seconds / TUNING.bias_seconds;
        self.weighted = self.weighted.scale(1.0 - share).plus(residual, precision * share);
        self.precision.approach(precision, share);
        // Just after a restart there is none.
        last.replaced(earlier.power(), earlier)
    }

    /// Their recent mean, and its variance if they are white.
    #[inline(always)]
    pub fn bias(&self, seconds: f64) -> (Phasors<V>, V) {
        let variance = V::ONE / (self.precision + TINY);
        (self.weighted.scale(variance), variance * (0.5 * seconds / TUNING.bias_seconds))
    }

    #[inline(always)]
    pub fn restart(&mut self, mask: V) {
        let [last, earlier] = &mut self.last;
        for value in [last, earlier, &mut self.weighted] {
            *value = value.replaced(mask, Phasors::ZERO);
        }
        self.precision = mask.select(0.0, self.precision);
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::dsp::simd::PortableLanes as V;

    #[test]
    fn an_offset_shows_as_a_bias_and_a_tone_as_a_correlation() {
        let (mut residuals, mut rng) = (Residuals::<V>::default(), fastrand::Rng::with_seed(1));
        for block in (0..1000).map(f64::from) {
            let noise = 6f64.sqrt() * Complex64::new(rng.f64() - 0.5, rng.f64() - 0.5);
            let added = [Complex64::ZERO, Complex64::ONE, 3.0 * Complex64::cis(block), Complex64::ZERO];
            residuals.add(Phasors::from_fn(|lane| noise + added[lane]), V::ONE, block.into(), 0.02);
        }
        let (bias, variance) = residuals.bias(0.02);
        assert!(bias.power()[0] < 5.0 * variance[0] && (bias.lane(1) - 1.0).norm() < 0.3, "{bias:?}");
        // The tone has 0.9 of the power, and turns by 2 radians in two blocks.
        let correlation = residuals.correlation;
        assert!(
            correlation.lane(0).norm() < 0.25
                && (correlation.lane(2) - 0.9 * Complex64::cis(2.0)).norm() < 0.1
        );
    }
}
