//! How the hum of a channel swells and fades, in all its harmonics alike.

use std::borrow::Cow;

use num_complex::Complex64;

use super::demodulator::Envelope;

const LOWEST: f64 = 1e-3;

/// The factor that a channel's lines share at each knot. It is empty until it is fitted, which stands for 1.
#[derive(Clone, Default)]
pub struct ChannelLevel(Vec<f64>);

impl ChannelLevel {
    /// From the real parts of a fit.
    pub fn new(fit: &[Complex64]) -> Self {
        Self(fit.iter().map(|level| level.re.max(LOWEST)).collect())
    }

    pub fn multiply(&self, envelope: &mut [Complex64]) {
        envelope.iter_mut().zip(&self.0).for_each(|(value, level)| *value *= level);
    }

    pub fn divide<'a>(&self, envelope: &'a [Complex64]) -> Cow<'a, [Complex64]> {
        if self.0.is_empty() {
            return envelope.into();
        }
        envelope.iter().zip(&self.0).map(|(value, level)| value * (1.0 / level)).collect()
    }

    /// Those of a divided envelope.
    pub fn precisions(&self, usable: &[f64]) -> Vec<f64> {
        let mut precisions = usable.to_vec();
        precisions.iter_mut().zip(&self.0).for_each(|(precision, level)| *precision *= level * level);
        precisions
    }

    /// The envelope of a steady `amplitude`.
    pub fn times(&self, amplitude: Complex64, knots: usize) -> Envelope {
        let mut envelope = vec![amplitude; knots];
        self.multiply(&mut envelope);
        envelope
    }
}
