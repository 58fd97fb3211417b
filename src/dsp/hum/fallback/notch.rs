//! Wide notches at the first two harmonics, which act only while the prediction is failing.
//!
//! Each is `(1 + A) / 2`, as in Krstić and Vasković Jovanović, and what they would remove is called the band. A gate
//! subtracts the band at once when it is far louder than the signal has lately been there. A steady gain subtracts
//! the share of it that later measurements show to have been hum.

use crate::dsp::hum::layout::Layout;
use crate::dsp::hum::phasors::{Phasors, TINY};
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::simd::Lanes;

/// A step is confirmed within this many blocks, and until then a block's peak is not put down to the signal.
const PENDING_BLOCKS: usize = 10;
/// After that it rings in the band for this many.
const SETTLING_BLOCKS: f64 = 5.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct Coefficients {
    /// Of each band-pass filter: its gain and its two feedback coefficients.
    sections: [[f64; 3]; 2],
    /// The power gain of a first difference at the fundamental.
    pub slope_gain: f64,
    /// How far the gate closes, and the envelope falls, in a frame.
    closing: f64,
    /// The steady gain needs hum of this many times the power of the band.
    least_hum: f64,
}

/// One for each lane: a channel, or a mix of channels.
#[derive(Clone, Copy, Debug, Default)]
pub struct Notch<V> {
    pub gate: Gate<V>,
    /// The gate's peaks in the last blocks, newest first, and a fading maximum of those before.
    peaks: [V; PENDING_BLOCKS],
    signal_peak: V,
    /// The blocks since the hum last stepped.
    calm_blocks: V,
    /// The energy of the band in the last three blocks, newest first.
    energies: [V; 3],
    /// The usual share of that which is missed hum.
    pub missed: V,
    blocks: usize,
}

/// What is done to each frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gate<V> {
    /// Of each band-pass filter: its last input and its last two outputs.
    pub states: [[V; 3]; 2],
    /// The power of the band's first difference, in which slow waves count for less, with an instant attack.
    envelope: V,
    /// The gain, before it is limited to 1.
    opening: V,
    /// One over the power at which the gate begins to open: 0 holds it shut.
    sensitivity: V,
    pub steady_gain: V,
    /// The power of the hum and the signal, and so the square of the largest difference that a step of the hum could
    /// make. An artefact would only ring, so in its place the last difference is held.
    largest: V,
    limit: V,
    /// In this block.
    peak: V,
    energy: V,
}

/// What the tracker knows at the end of a block.
#[derive(Clone, Copy, Debug)]
pub struct Hindsight<V> {
    /// The square of the fundamental's amplitude.
    pub hum_power: V,
    /// The sum of the same over all harmonics.
    pub total_power: V,
    /// The residual at the fundamental two blocks ago, and the input now less what was subtracted then. They share
    /// no noise, so their product is the power of the hum that was missed.
    pub misses: [Phasors<V>; 2],
    /// The mask of the lanes whose hum was found to have stepped.
    pub stepped: V,
    /// Whether the phase of the mains was found to have stepped far.
    pub jumped: bool,
}

impl Coefficients {
    /// For mains at `hz`, and notches `width` times that wide.
    pub fn new(layout: &Layout, hz: f64, width: f64, least_hum: f64) -> Self {
        let width_hz = (width * hz).min(layout.rate_hz * TUNING.widest_notch);
        let tangent = (layout.radians_a_frame(width_hz) / 2.0).tan();
        let reflection = (1.0 - tangent) / (1.0 + tangent);
        let sections = [hz, 2.0 * hz].map(|centre_hz| {
            // An alias among the slow waves would cost far more than it holds.
            let is_clear = centre_hz == hz || layout.folded_hz(centre_hz) > 1.2 * hz;
            let gain = f64::from(is_clear) * (1.0 - reflection) / 2.0;
            [gain, (1.0 + reflection) * layout.radians_a_frame(centre_hz).cos(), reflection]
        });
        let closing = 1.0 / (TUNING.gate_blocks * layout.block_frames as f64);
        Self { sections, slope_gain: 2.0 - 2.0 * layout.radians_a_frame(hz).cos(), closing, least_hum }
    }
}

impl<V: Lanes> Gate<V> {
    /// Takes the first `difference` of the residual, and returns what to subtract from the residual.
    #[inline(always)]
    pub fn filter(&mut self, coefficients: &Coefficients, difference: V) -> V {
        let difference = difference.squared().below(self.limit).select(difference, self.states[0][0]);
        // From the envelope of a frame ago, so that the frames need not wait for one another.
        self.limit = (self.largest + self.envelope) * 16.0;
        let (mut input, mut band) = (difference, V::ZERO);
        for (state, [gain, first, second]) in self.states.iter_mut().zip(coefficients.sections) {
            let [last_input, last, before] = *state;
            let output = last.mul_add(first, (input + last_input).mul_sub(gain, before * second));
            *state = [input, output, last];
            (input, band) = (input - (output - last), band + output);
        }
        let power = (difference - input).squared();
        (self.peak, self.energy) = (self.peak.max(power), band.mul_add(band, self.energy));
        self.envelope = (self.envelope * (1.0 - coefficients.closing)).max(power);
        // A gain that rippled would spread the hum over the spectrum, so a wide open gate stays so for a moment.
        let opening = ((power * self.sensitivity - 1.0) * (1.0 / TUNING.gate_span)).min(2.0);
        self.opening = (self.opening - coefficients.closing).max(opening).max(0.0);
        band * self.opening.clamp(self.steady_gain, 1.0)
    }
}

impl<V: Lanes> Notch<V> {
    /// Sets the gate's threshold for the next block, and returns the steady gain that the misses call for.
    #[inline(always)]
    pub fn close_block(
        &mut self,
        layout: &Layout,
        coefficients: &Coefficients,
        hindsight: Hindsight<V>,
    ) -> V {
        let Hindsight { hum_power, total_power, misses: [then, later], stepped, jumped } = hindsight;
        if jumped {
            // Where samples are lost, the gate does better than a steady gain. Hum that swings only seems to jump.
            self.missed = (self.missed - 1.0 + self.gate.steady_gain * 0.9).max(-1.0);
        }
        self.blocks += 1;
        self.calm_blocks = (stepped + hum_power.below(TINY)).select(0.0, self.calm_blocks + 1.0);
        let is_calm = self.calm_blocks.above(SETTLING_BLOCKS);
        self.peaks.rotate_right(1);
        let faded = self.signal_peak * (1.0 - layout.share(TUNING.peak_seconds));
        let peak = std::mem::take(&mut self.gate.peak).min(total_power * 16.0);
        self.signal_peak = std::mem::replace(&mut self.peaks[0], peak).max(faded);
        if (V::ONE - is_calm).any() {
            for peak in &mut self.peaks {
                *peak *= is_calm;
            }
        }
        // A step cannot change the hum by more than twice itself, so the gate is no use where the signal does.
        let hum_peak = hum_power * coefficients.slope_gain;
        let is_armed = hum_peak.above(self.signal_peak) * self.signal_peak.above(0.0);
        let is_young = self.blocks < layout.blocks(TUNING.first_seconds);
        let least = hum_peak * if is_young { TUNING.first_gate } else { TUNING.least_gate };
        self.gate.sensitivity = is_armed / (self.signal_peak * TUNING.gate_margin).max(least + TINY);
        self.gate.largest = total_power + self.signal_peak * 2.0;

        let ([last, second, third], newest) = (self.energies, std::mem::take(&mut self.gate.energy));
        self.energies = [newest, last, second];
        let power = (newest + last).max(second + third) * (1.0 / layout.block_frames as f64);
        let missed = (later.dot(then) / (power + TINY)).clamp(-1.5, 1.5);
        self.missed.approach(missed, layout.young_share(TUNING.missed_seconds, self.blocks));
        // A small share is left in, since a wide notch costs signal.
        ((self.missed - TUNING.least_missed) * (1.0 / (TUNING.most_missed - TUNING.least_missed)))
            .clamp(0.0, 1.0)
            * hum_power.above(power * coefficients.least_hum)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;
    use crate::dsp::hum::Settings;
    use crate::dsp::simd::PortableLanes as V;

    #[test]
    fn a_shut_gate_takes_nothing_and_an_open_one_nulls_two_harmonics_and_lifts_no_frequency() {
        let coefficients = Coefficients::new(&Layout::new(&Settings::default(), 1000.0, 1), 50.0, 0.7, 1.0);
        for hz in (5..500).step_by(5).map(f64::from) {
            let mut gate =
                Gate { steady_gain: V::new([0.0, 1.0, 0.0, 0.0]), largest: 9.0.into(), ..Gate::default() };
            let (wave, mut power) = (|n: i32| (TAU * hz * f64::from(n) / 1000.0).sin(), 0.0);
            for n in 0..2000 {
                let taken = gate.filter(&coefficients, (wave(n) - wave(n - 1)).into());
                assert_eq!(taken[0], 0.0);
                power += f64::from(n >= 1000) * (wave(n) - taken[1]).powi(2) / 500.0;
            }
            assert!(power <= if hz == 50.0 || hz == 100.0 { 1e-12 } else { 1.0 }, "{hz} Hz: {power}");
        }
    }
}
