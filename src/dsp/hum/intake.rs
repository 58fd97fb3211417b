//! Turns the samples of one group of channels into first differences, and says which can be learned from.

use super::phasors::TINY;
use crate::dsp::simd::Lanes;

/// Powers of larger samples would overflow.
const LARGEST_SAMPLE: f64 = 1e140;
/// The share of each block that must be usable for a measurement to count.
pub const LEAST_USABLE: f64 = 0.75;
/// This many windows outlast the null of any beat between a line and its image.
const BEAT_BLOCKS: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Intake<V> {
    last_input: V,
    last_residual: V,
    /// How many samples in a row have equalled the one before.
    repeats: V,
    /// Of this block, and of the one before.
    usable: [V; 2],
    pub ranges: [Extremes<V>; 2],
    /// Of the first differences of the input and of the residual, in this block.
    energies: [V; 2],
    /// Of the last windows, newest first.
    swings: [V; BEAT_BLOCKS],
}

/// The extremes of a signal.
#[derive(Clone, Copy, Debug)]
pub struct Extremes<V> {
    pub lowest: V,
    pub highest: V,
}

/// What is known of the two blocks under a measurement.
#[derive(Clone, Copy, Debug, Default)]
pub struct Window<V> {
    /// A mask.
    pub usable: V,
    /// From the lowest input to the highest.
    pub swing: V,
    /// The largest of the last few.
    pub recent_swing: V,
    /// How much louder the residual is than the input in the last block, from -1 to 1.
    pub excess: V,
}

impl<V: Lanes> Extremes<V> {
    #[inline(always)]
    pub fn empty() -> Self {
        Self { lowest: f64::MAX.into(), highest: f64::MIN.into() }
    }

    /// NaN widens nothing.
    #[inline(always)]
    pub fn widened(self, value: V) -> Self {
        self.union(Self { lowest: value, highest: value })
    }

    #[inline(always)]
    pub fn union(self, other: Self) -> Self {
        Self { lowest: other.lowest.min(self.lowest), highest: other.highest.max(self.highest) }
    }
}

impl<V: Lanes> Intake<V> {
    pub fn new() -> Self {
        Self {
            last_input: f64::NAN.into(),
            last_residual: f64::NAN.into(),
            repeats: V::ZERO,
            usable: [V::ZERO; 2],
            ranges: [Extremes::empty(); 2],
            energies: [V::ZERO; 2],
            swings: [V::ZERO; BEAT_BLOCKS],
        }
    }

    /// Returns the input less the `hum`, and the first difference of that. They are NaN and 0 for a sample that is
    /// missing, and in a channel that has stood still for a block, which is silent, dead or railed.
    #[inline(always)]
    pub fn take(&mut self, input: V, hum: V, block_frames: f64) -> (V, V) {
        self.repeats = (self.repeats + 1.0) * input.equals(self.last_input);
        let step = input - std::mem::replace(&mut self.last_input, input);
        let usable = input.abs().below(LARGEST_SAMPLE) * self.repeats.below(block_frames);
        let input = usable.select(input, f64::NAN);
        self.usable[0] += usable;
        self.ranges[0] = self.ranges[0].widened(input);
        let residual = input - hum;
        let difference = residual - self.last_residual;
        let difference = difference.abs().select(difference, 0.0);
        self.energies[0] += step.squared().min(LARGEST_SAMPLE * LARGEST_SAMPLE);
        self.energies[1] += difference.squared();
        self.last_residual = usable.select(residual, self.last_residual);
        (residual, difference)
    }

    #[inline(always)]
    pub fn close_block(&mut self, block_frames: f64) -> Window<V> {
        let range = self.ranges[0].union(self.ranges[1]);
        let swing = (range.highest - range.lowest).max(0.0);
        let usable = self.usable[0].min(self.usable[1]).above(LEAST_USABLE * block_frames - 0.01);
        (self.usable, self.ranges) = ([V::ZERO, self.usable[0]], [Extremes::empty(), self.ranges[0]]);
        let [input, residual] = std::mem::take(&mut self.energies);
        self.swings.copy_within(..BEAT_BLOCKS - 1, 1);
        self.swings[0] = swing;
        let mut recent_swing = V::ZERO;
        for swing in self.swings {
            recent_swing = recent_swing.max(swing);
        }
        Window {
            usable: usable * swing.above(0.0),
            swing,
            recent_swing,
            excess: (residual - input) / (residual + input + TINY),
        }
    }
}
