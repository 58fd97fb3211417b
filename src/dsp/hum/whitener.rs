//! Takes steady tones beside a line out of its measurements: a note, or a device's own line.
//!
//! A window of two blocks lets through much of a tone 25 Hz away. The differences of three successive measurements
//! hold such tones but not the line, so whatever they predict is taken out: Capon's minimum-variance filter.

use super::phasors::{Phasors, TINY};
use super::tuning::TUNING;
use crate::dsp::simd::Lanes;

/// Added to the diagonal, as a share of the power, so that one tone does not make the fit singular.
const LOADING: f64 = 1e-3;

#[derive(Clone, Copy, Debug, Default)]
pub struct Whitener<V> {
    /// The last measurement, and its difference from the one before.
    last: [Phasors<V>; 2],
    /// Running means: the power of the measurement and of the two differences.
    powers: [V; 3],
    /// Likewise the product of the measurement with each difference, and of the two.
    products: [Phasors<V>; 3],
    /// A mask.
    pub engaged: V,
}

impl<V: Lanes> Whitener<V> {
    /// Returns the input at a line that makes a `turn` in each block. The fit is to the `residual`, so that the hum
    /// does not rule it, but the differences are the input's, so that no loop runs through what was `subtracted`.
    #[inline(always)]
    pub fn filter(
        &mut self,
        residual: Phasors<V>,
        subtracted: Phasors<V>,
        hum_power: V,
        turn: Phasors<V>,
        share: f64,
    ) -> Phasors<V> {
        let input = residual + subtracted;
        let (newer, older) = (input - self.last[0] * turn, self.last[1] * turn);
        self.last = [input, newer];
        // Each block counts alike, so that a burst neither rules the fit nor lingers in it.
        let powers = [residual.power(), newer.power(), older.power()];
        let weight = V::from(share) / (powers[0] + powers[1] + powers[2] + TINY);
        let ([own, first, second], [with_first, with_second, between]) = (self.powers, self.products);
        let weighted = residual.scale(weight);
        let products = [weighted * newer.conj(), weighted * older.conj(), newer.scale(weight) * older.conj()];
        for i in 0..3 {
            self.powers[i] = self.powers[i] * (1.0 - share) + powers[i] * weight;
            self.products[i] = self.products[i].scale(1.0 - share) + products[i];
        }
        let is_old = (own + first + second).above(0.25);
        let (first, second) = (first + own * LOADING, second + own * LOADING);
        let scale = V::ONE / (first * second - between.power() + TINY);
        let gains = [
            (with_first.scale(second) - with_second * between.conj()).scale(scale),
            (with_second.scale(first) - with_first * between).scale(scale),
        ];
        let left = own - gains[0].dot(with_first) - gains[1].dot(with_second);
        // It takes large gains to null a tone close by, which may be the hum's own drift unless it is loud.
        let is_loud = powers[0].above(hum_power * TUNING.loud_share);
        let most_gain = is_loud.select(TUNING.near_gain, TUNING.far_gain);
        let most_left = own * self.engaged.select(TUNING.whitener_share * 1.5, TUNING.whitener_share);
        self.engaged =
            is_old * left.below(most_left) * (gains[0].power() + gains[1].power()).below(most_gain);
        input.replaced(self.engaged, input - gains[0] * newer - gains[1] * older)
    }

    /// Nulls the residual's mirror image in the last output, in the lanes of `mask` that hold no louder tone.
    #[inline(always)]
    pub fn without_image(&self, output: Phasors<V>, turn: Phasors<V>, mask: V) -> Phasors<V> {
        let response = Phasors { re: V::ONE, im: V::ZERO } - turn * turn;
        let image = self.last[1] * response.conj().scale(V::ONE / (response.power() + TINY));
        output.replaced(mask - self.engaged, output - image)
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;
    use crate::dsp::simd::PortableLanes as V;

    #[test]
    fn two_tones_are_nulled_and_the_line_passes() {
        let (mut whitener, turn) = (Whitener::default(), Phasors::from_fn(|_| Complex64::cis(0.4)));
        for block in (0..100).map(f64::from) {
            let line = Complex64::cis(0.4 * block);
            let input = Phasors::from_fn(|_| {
                line + 30.0 * Complex64::cis(2.0 * block) + 20.0 * Complex64::cis(-1.9 * block)
            });
            let output = whitener.filter(input, Phasors::ZERO, V::ZERO, turn, 0.04).lane(0);
            assert!(block < 50.0 || (output - line).norm() < 0.2, "{block}: {output}");
        }
    }
}
