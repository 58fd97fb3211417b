//! The noise in the measurements of a line: a floor, and the bursts above it.

use super::phasors::TINY;
use super::tuning::TUNING;
use crate::dsp::simd::Lanes;

/// Successive windows overlap, so it takes this many measurements to be worth one that stands alone.
pub const OVERLAP: f64 = 4.0 / 3.0;

/// The mean of the last four powers, the newest counting most. Unlike a running mean, it forgets a spike whole.
#[derive(Clone, Copy, Debug, Default)]
pub struct RecentPower<V>([V; 3]);

impl<V: Lanes> RecentPower<V> {
    #[inline(always)]
    pub fn update(&mut self, power: V) -> V {
        let [last, second, third] = self.0;
        self.0 = [power, last, second];
        power.mul_add(0.4, last.mul_add(0.3, second.mul_add(0.2, third.mul_add(0.1, TINY.into()))))
    }

    /// Makes `power` all that the lanes of `mask` remember.
    #[inline(always)]
    pub fn restart(&mut self, mask: V, power: V) {
        for old in &mut self.0 {
            *old = mask.select(power, *old);
        }
    }
}

/// The usual variance of a measurement, bursts aside.
#[derive(Clone, Copy, Debug, Default)]
pub struct NoiseFloor<V>(pub V);

impl<V: Lanes> NoiseFloor<V> {
    /// Takes a `share` of a new `power` in. A burst hardly lifts the floor, and it falls at once after one.
    #[inline(always)]
    pub fn update(&mut self, power: V, recent: V, share: V) {
        // The larger the share, the fewer measurements the floor rests on, and the further off it may be.
        let reach = share.squared() * 500.0 + TUNING.burst_ratio;
        self.0.approach(power.min(self.0 * reach), share);
        self.0 = share.above(0.0).select(self.0.clamp(TINY, recent * (2.0 * TUNING.burst_ratio)), self.0);
    }

    /// The variance to assume for a measurement, where `recent` is the power of the last few innovations.
    /// A little more than the floor is chance.
    #[inline(always)]
    pub fn or_burst(self, recent: V) -> V {
        (recent - self.0 * 0.5).max(self.0) + TINY
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::PortableLanes as V;

    #[test]
    fn the_floor_is_the_mean_between_bursts_and_a_burst_shows_at_once() {
        let (mut floor, mut powers) = (NoiseFloor(V::ONE), RecentPower::default());
        let mut rng = fastrand::Rng::with_seed(1);
        for block in 0..2000 {
            let is_burst = block % 50 > 46;
            let power = V::from(if is_burst { 1e6 } else { -3.0 * (1.0 - rng.f64()).ln() });
            let recent = powers.update(power);
            floor.update(power, recent, 0.01.into());
            assert!(!is_burst || floor.or_burst(recent)[0] > 3e5);
        }
        assert!((2.0..5.0).contains(&floor.0[0]), "{floor:?}");
    }
}
