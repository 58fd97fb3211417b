//! One second-order lattice, to which every kind of section is reduced.

use crate::dsp::{Allpass, Ladder};

/// A lattice with states `s1` and `s2`. An input `x` gives
///
/// ```text
/// y   = gain (x + taps[0] s1 + taps[1] s2)
/// s1' = x - k2 s2 - k1 s1
/// s2' = k1 s1' + s1
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Section {
    pub k1: f64,
    pub k2: f64,
    /// Never zero.
    pub gain: f64,
    pub taps: [f64; 2],
    pub dc_gain: f64,
}

/// `1 - k²`, without cancellation when `k` is near ±1.
fn complement(k: f64) -> f64 {
    (1.0 - k) * (1.0 + k)
}

impl Section {
    /// Passes its input unchanged.
    pub const WIRE: Self = Self { k1: 0.0, k2: 0.0, gain: 1.0, taps: [0.0; 2], dc_gain: 1.0 };

    /// The section whose output is `direct x + weights[0] s1 + weights[1] s2`.
    fn new(k1: f64, k2: f64, direct: f64, weights: [f64; 2], dc_gain: f64) -> Self {
        // A delay has no direct path. It gets one that is far below the rounding of the other two.
        let least = (1e-18 * weights[0].abs().max(weights[1].abs())).max(1e-200);
        let gain = if direct.abs() < least { least } else { direct };
        Self { k1, k2, gain, taps: weights.map(|weight| weight / gain), dc_gain }
    }

    fn first_order_allpass(k: f64) -> Self {
        Self::new(k, 0.0, k, [complement(k), 0.0], 1.0)
    }

    fn second_order_allpass(k1: f64, k2: f64) -> Self {
        Self::new(k1, k2, k2, [0.0, complement(k2)], 1.0)
    }

    pub fn from_ladder(&Ladder { k1, k2, taps }: &Ladder) -> Self {
        let direct = taps[0] + taps[1] * k1 + taps[2] * k2;
        let weights = [taps[1] * complement(k1) - taps[0] * k1, taps[2] - direct * k2];
        let denominator = (1.0 + k1) * (1.0 + k2);
        let numerator = taps[0] + taps[1] * (1.0 + k1) + taps[2] * denominator;
        // A zero that was put at DC has been moved by the rounding of the taps, and would leak an offset.
        let rounding = 8.0 * f64::EPSILON * taps.iter().map(|tap| tap.abs()).sum::<f64>();
        let dc_gain = if numerator.abs() <= rounding { 0.0 } else { numerator / denominator };
        Self::new(k1, k2, direct, weights, dc_gain)
    }

    /// The same cascade with its first-order sections joined in pairs, and any that stay single last.
    pub fn from_allpasses(cascade: &[Allpass]) -> Vec<Self> {
        /// Nearer to instability than this, the rounding of a joined `k1` would move the poles.
        const LEAST_MARGIN: f64 = 1e-8;
        let (mut sections, mut singles) = (Vec::new(), Vec::<f64>::new());
        for allpass in cascade {
            match *allpass {
                Allpass::Second { k1, k2 } => sections.push(Self::second_order_allpass(k1, k2)),
                Allpass::First { k } => {
                    match singles.pop_if(|other| (1.0 - k.abs()) * (1.0 - other.abs()) > LEAST_MARGIN) {
                        Some(other) => {
                            let k2 = k * other;
                            sections.push(Self::second_order_allpass((k + other) / (1.0 + k2), k2));
                        }
                        None => singles.push(k),
                    }
                }
            }
        }
        sections.extend(singles.into_iter().map(Self::first_order_allpass));
        sections
    }

    /// The state after an input of 1 for ever.
    pub fn steady_state(&self) -> [f64; 2] {
        let s2 = 1.0 / (1.0 + self.k2);
        [s2 / (1.0 + self.k1), s2]
    }

    /// The state, under an input that has always risen by `slope` a frame, just before it takes the value `level`.
    pub fn ramp_state(&self, level: f64, slope: f64) -> [f64; 2] {
        let [rise1, rise2] = self.steady_state().map(|state| state * slope);
        let lag = self.k1 * rise1 - rise2;
        let s1 = (level - rise1 - self.k2 * lag) * self.steady_state()[0];
        [s1, (1.0 + self.k1) * s1 + lag]
    }

    pub fn output(&self, input: f64, [s1, s2]: [f64; 2]) -> f64 {
        self.gain * (input + self.taps[0] * s1 + self.taps[1] * s2)
    }

    /// Takes one sample, and returns the output.
    pub fn step(&self, input: f64, state: &mut [f64; 2]) -> f64 {
        let [s1, s2] = *state;
        let inner = input - self.k2 * s2;
        // Not `k1 s1' + s1`, which cancels when `k1` is near ±1.
        *state = [inner - self.k1 * s1, self.k1 * inner + complement(self.k1) * s1];
        self.output(input, [s1, s2])
    }

    /// About a period of the poles' frequency, or of its distance from the Nyquist frequency.
    pub fn period_frames(&self) -> f64 {
        std::f64::consts::TAU / complement(self.k1).sqrt()
    }

    /// The time constant of the slower pole.
    pub fn memory_frames(&self) -> f64 {
        let centre = (self.k1 * (1.0 + self.k2) / 2.0).abs();
        let spread = centre * centre - self.k2;
        let radius = if spread < 0.0 { self.k2.sqrt() } else { centre + spread.sqrt() };
        1.0 / (1.0 - radius)
    }
}
