//! What a design method returns: a verified filter with its figures, or an error.

use num_complex::Complex64;

use crate::dsp::Network;

/// A linear filter that has been checked against what was asked of it.
#[derive(Clone, Debug)]
pub struct LinearDesign {
    /// The method, as a spec names it.
    pub method: String,
    /// The filter as it runs: these in series.
    pub networks: Vec<Network>,
    /// The same filter as rows of `b0 b1 b2 1 a1 a2`.
    pub sos: Vec<[f64; 6]>,
    /// The delay of the passband.
    pub delay_samples: f64,
    pub figures: Vec<Figure>,
    pub warnings: Vec<String>,
}

/// One measured property of a design, beside what was asked.
///
/// ```
/// # use latticed::{Design, Spec, stage::*};
/// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
/// for figure in design.stages()[0].figures() {
///     println!("{}: {} {}", figure.label, figure.achieved, figure.unit);
/// }
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Figure {
    /// The key in exported JSON: the spec's own key where it has one.
    pub key: &'static str,
    /// Its name in words.
    pub label: &'static str,
    /// Empty for a plain number. `%` marks a fraction that tables show in per cent.
    pub unit: &'static str,
    /// The spec's limit, if it sets one.
    pub asked: Option<Limit>,
    /// The measured value.
    pub achieved: f64,
}

/// What a spec asks of a [`Figure`].
///
/// ```
/// # use latticed::{Design, Spec, stage::*};
/// # let design = Design::new(&Spec::default().with(Notch::harmonics(50.0, 3))?, 1000.0)?;
/// let edge = design.stages()[0].figures().iter().find(|figure| figure.key == "edge_db").unwrap();
/// assert!(matches!(edge.asked, Some(latticed::Limit::AtMost(3.0))));
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub enum Limit {
    /// An upper bound.
    AtMost(f64),
    /// A lower bound.
    AtLeast(f64),
}

/// Why a request cannot be met, and what would work.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct DesignError {
    /// The spec key to point at.
    pub key: &'static str,
    pub message: String,
}

impl Figure {
    /// A figure on which the spec sets no limit.
    pub(crate) fn measured(
        key: &'static str,
        label: &'static str,
        unit: &'static str,
        achieved: f64,
    ) -> Self {
        Self { key, label, unit, asked: None, achieved }
    }

    pub(crate) fn against(self, limit: Limit) -> Self {
        Self { asked: Some(limit), ..self }
    }

    /// Whether it is within its limit, but for the rounding of the measurement.
    pub(crate) fn is_met(&self) -> bool {
        const ROUNDING: f64 = 1e-5;
        match self.asked {
            Some(Limit::AtMost(limit)) => self.achieved <= limit + ROUNDING * limit.abs(),
            Some(Limit::AtLeast(limit)) => self.achieved >= limit - ROUNDING * limit.abs(),
            None => true,
        }
    }
}

impl DesignError {
    pub fn new(key: &'static str, message: impl Into<String>) -> Self {
        Self { key, message: message.into() }
    }
}

impl LinearDesign {
    /// The response of the running form at `radians` per sample.
    pub fn response(&self, radians: f64) -> Complex64 {
        self.networks.iter().map(|network| network.response(radians)).product()
    }
}
