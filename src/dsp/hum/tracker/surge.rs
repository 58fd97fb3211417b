//! Tells hum that has surged from a burst of the signal.
//!
//! Both are far above the noise floor, which is slow to follow. But the innovations of a burst average out, and those
//! of hum do not, even if it wavers or an alias that surged with it beats in its window.

use crate::dsp::hum::noise::OVERLAP;
use crate::dsp::hum::phasors::Phasors;
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::simd::Lanes;

/// Running means of a line's innovations, while they stay far above its floor.
#[derive(Clone, Copy, Debug, Default)]
pub struct Surge<V> {
    pub mean: Phasors<V>,
    power: V,
    /// The measurements in them.
    count: V,
}

impl<V: Lanes> Surge<V> {
    /// Takes an `innovation` in the lanes that are `loud`, and forgets the others. Returns the mask of those that hum.
    #[inline(always)]
    pub fn update(&mut self, innovation: Phasors<V>, loud: V, seconds: f64) -> V {
        self.count = (self.count + 1.0).min(TUNING.surge_seconds / seconds) * loud;
        if !loud.any() {
            return V::ZERO;
        }
        let share = V::ONE / self.count.max(1.0);
        self.mean = self.mean.plus(innovation - self.mean, share);
        self.power.approach(innovation.power(), share);
        self.count.above(TUNING.surge_seconds / seconds - 0.5)
            * self.mean.power().above(self.power * TUNING.surge_share)
    }

    /// That of the mean.
    #[inline(always)]
    pub fn variance(&self) -> V {
        (self.power - self.mean.power()).max(0.0) * OVERLAP / self.count.max(1.0)
    }

    #[inline(always)]
    pub fn restart(&mut self, mask: V) {
        self.count = mask.select(0.0, self.count);
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::dsp::simd::PortableLanes as V;

    #[test]
    fn hum_is_found_beside_an_alias_and_a_burst_or_a_quiet_line_is_not() {
        let (mut surge, mut found, mut rng) = (Surge::default(), V::ZERO, fastrand::Rng::with_seed(1));
        for block in 0..500 {
            let (hum, alias) = (Complex64::new(3.0, 4.0), Complex64::from_polar(4.0, f64::from(block)));
            let burst = 20.0 * Complex64::new(rng.f64() - 0.5, rng.f64() - 0.5);
            let innovation = Phasors::from_fn(|lane| [hum, hum + alias, burst, hum][lane]);
            found = found.max(surge.update(innovation, V::new([1.0, 1.0, 1.0, 0.0]), 0.02));
        }
        assert_eq!([0, 1, 2, 3].map(|lane| found[lane]), [1.0, 1.0, 0.0, 0.0]);
        assert!((surge.mean.lane(1) - Complex64::new(3.0, 4.0)).norm() < 0.3, "{surge:?}");
    }
}
