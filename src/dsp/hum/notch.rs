//! Wide notches at the first two harmonics, which act only while the prediction is failing.
//!
//! Each is `(1 + A) / 2`, as in Krstić and Vasković Jovanović, and what they would remove is called the band. A gate
//! subtracts the band at once when it is far louder than the signal has lately been there. A steady gain subtracts
//! the share of it that later measurements show to have been hum.

use super::lanes::{Lanes, Phasors, TINY};
use super::layout::Layout;
use super::tuning::TUNING;

/// A step is confirmed within this many blocks, and until then a block's peak is not put down to the signal.
const PENDING_BLOCKS: usize = 10;
/// After that it rings in the band for this many.
const SETTLING_BLOCKS: f64 = 5.0;
/// No notch is wider than this share of the rate.
const WIDEST_SHARE: f64 = 0.35;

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
pub struct Notch {
    pub gate: Gate,
    /// The gate's peaks in the last blocks, newest first, and a fading maximum of those before.
    peaks: [Lanes; PENDING_BLOCKS],
    signal_peak: Lanes,
    /// The blocks since the hum last stepped.
    calm_blocks: Lanes,
    /// The energy of the band in the last three blocks, newest first.
    energies: [Lanes; 3],
    /// The usual share of that which is missed hum.
    pub missed: Lanes,
    blocks: usize,
}

/// What is done to each frame.
#[derive(Clone, Copy, Debug, Default)]
pub struct Gate {
    /// Of each band-pass filter: its last input and its last two outputs.
    states: [[Lanes; 3]; 2],
    /// The power of the band's first difference, in which slow waves count for less, with an instant attack.
    envelope: Lanes,
    /// The gain, before it is limited to 1.
    opening: Lanes,
    /// One over the power at which the gate begins to open: 0 holds it shut.
    sensitivity: Lanes,
    pub steady_gain: Lanes,
    /// The square of the largest difference that a step of the hum could make. An artefact would only ring.
    largest: Lanes,
    /// In this block.
    peak: Lanes,
    energy: Lanes,
}

/// What the tracker knows at the end of a block.
#[derive(Clone, Copy, Debug)]
pub struct Hindsight {
    /// The square of the fundamental's amplitude.
    pub hum_power: Lanes,
    /// The sum of the same over all harmonics.
    pub total_power: Lanes,
    /// The residual at the fundamental two blocks ago, and the input now less what was subtracted then. They share
    /// no noise, so their product is the power of the hum that was missed.
    pub misses: [Phasors; 2],
    /// The mask of the lanes whose hum was found to have stepped.
    pub stepped: Lanes,
    /// Whether the phase of the mains was found to have stepped far.
    pub jumped: bool,
}

impl Coefficients {
    /// For mains at `hz`, and notches `width` times that wide.
    pub fn new(layout: &Layout, hz: f64, width: f64, least_hum: f64) -> Self {
        let width_hz = (width * hz).min(layout.rate_hz * WIDEST_SHARE);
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

impl Gate {
    /// Takes the first `difference` of the residual, and returns what to subtract from the residual.
    #[inline(always)]
    pub fn filter(&mut self, coefficients: &Coefficients, difference: Lanes) -> Lanes {
        let difference =
            difference.squared().below(self.largest + self.envelope * 16.0).select(difference, 0.0);
        let (mut input, mut band) = (difference, Lanes::ZERO);
        for (state, [gain, first, second]) in self.states.iter_mut().zip(coefficients.sections) {
            let [last_input, last, before] = *state;
            let output = ((input + last_input) * gain - before * second) + last * first;
            *state = [input, output, last];
            (input, band) = (input - (output - last), band + output);
        }
        let power = (difference - input).squared();
        (self.peak, self.energy) = (self.peak.max(power), self.energy + band.squared());
        self.envelope = (self.envelope * (1.0 - coefficients.closing)).max(power);
        // A gain that rippled would spread the hum over the spectrum, so a wide open gate stays so for a moment.
        let opening = ((power * self.sensitivity - 1.0) * (1.0 / TUNING.gate_span)).min(2.0);
        self.opening = (self.opening - coefficients.closing).max(opening).max(0.0);
        band * self.opening.clamp(self.steady_gain, 1.0)
    }
}

impl Notch {
    /// Sets the gate's threshold for the next block, and returns the steady gain that the misses call for.
    #[inline(always)]
    pub fn close_block(
        &mut self,
        layout: &Layout,
        coefficients: &Coefficients,
        hindsight: Hindsight,
    ) -> Lanes {
        let Hindsight { hum_power, total_power, misses: [then, later], stepped, jumped } = hindsight;
        if jumped {
            // Where samples are lost, the gate does better than a steady gain.
            self.missed = (self.missed - 1.0).max(-1.0);
        }
        self.blocks += 1;
        self.calm_blocks = (stepped + hum_power.below(TINY)).select(0.0, self.calm_blocks + 1.0);
        let is_calm = self.calm_blocks.above(SETTLING_BLOCKS);
        self.peaks.rotate_right(1);
        let faded = self.signal_peak * (1.0 - layout.share(TUNING.peak_seconds));
        let peak = std::mem::take(&mut self.gate.peak).min(total_power * 16.0);
        self.signal_peak = std::mem::replace(&mut self.peaks[0], peak).max(faded);
        if is_calm != Lanes::ONE {
            self.peaks.iter_mut().for_each(|peak| *peak *= is_calm);
        }
        // A step cannot change the hum by more than twice itself, so the gate is no use where the signal does.
        let hum_peak = hum_power * coefficients.slope_gain;
        let is_armed = hum_peak.above(self.signal_peak) * self.signal_peak.above(0.0);
        let is_young = self.blocks < layout.blocks(0.75 * TUNING.noise_seconds);
        let least = hum_peak * if is_young { TUNING.first_gate } else { TUNING.least_gate };
        self.gate.sensitivity = is_armed / (self.signal_peak * TUNING.gate_margin).max(least + TINY);
        self.gate.largest = (total_power + self.signal_peak * 2.0) * 16.0;

        let ([last, second, third], newest) = (self.energies, std::mem::take(&mut self.gate.energy));
        self.energies = [newest, last, second];
        let power = (newest + last).max(second + third) * (1.0 / layout.block_frames as f64);
        let missed = ((later * then.conj()).re / (power + TINY)).clamp(-1.5, 1.5);
        self.missed.approach(missed, layout.young_share(TUNING.missed_seconds, self.blocks));
        // A small share is left in, since a wide notch costs signal.
        ((self.missed - TUNING.least_missed) * (1.0 / (TUNING.most_missed - TUNING.least_missed)))
            .clamp(0.0, 1.0)
            * hum_power.above(power * coefficients.least_hum)
    }
}
