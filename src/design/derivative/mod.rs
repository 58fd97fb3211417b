//! Differentiators: three published methods, and the choice among them.
//!
//! Each method returns its best [`Candidate`], whether or not that meets the [`Goal`]. Only [`design`]
//! turns one into a filter that runs, and only if every limit holds.

mod allpass;
mod candidate;
mod centred;
mod constrained;
mod exchange;
mod goal;
mod least_squares;
mod measure;
mod polynomial;
mod quadratic;
mod sections;
mod warp;

use std::f64::consts::PI;

pub use allpass::AllpassParameters;
pub use centred::design as design_centred;
pub use constrained::MAX_ORDER as MAX_CONSTRAINED_ORDER;
pub use goal::Goal;
pub use least_squares::LeastSquaresParameters;
pub use measure::Bands;
pub use warp::Warp;

use super::analog::decay_figures;
use super::{DesignError, LinearDesign};
use candidate::{Candidate, best};

/// A method, with those of its paper's parameters that the spec gives.
#[derive(Clone, Copy, Debug)]
pub enum DerivativeMethod {
    Auto,
    Allpass(AllpassParameters),
    Constrained { order: Option<usize> },
    LeastSquares(LeastSquaresParameters),
}

/// The whole stage, in input units per second to the power `nth`, or with a gain of 1 at `bands.unity`.
pub fn design(goal: &Goal, method: DerivativeMethod) -> Result<LinearDesign, DesignError> {
    let any_delay = &goal.with_any_delay();
    let found = match method {
        DerivativeMethod::Auto => least_delay(any_delay),
        DerivativeMethod::Allpass(given) => allpass::design(any_delay, given, f64::INFINITY),
        DerivativeMethod::Constrained { order } => constrained::design(goal, order),
        DerivativeMethod::LeastSquares(given) => least_squares::design(any_delay, given, f64::INFINITY),
    };
    let advice = match method {
        DerivativeMethod::Auto => "widen the gap between `passband` and `stopband`, or loosen a limit",
        _ => "leave out the method's own keys to have them searched, or use `method = \"auto\"`",
    };
    let pass = found.ok_or_else(|| {
        DesignError::new(
            "method",
            format!("the solver found no stable filter at {} Hz: {advice}", goal.rate_hz),
        )
    })?;
    goal.judge(&pass.measured)?;
    Ok(stage(goal, &pass))
}

/// Lets each method in turn try to beat the delay of those before it.
fn least_delay(goal: &Goal) -> Option<Candidate> {
    let to_beat = |found: &Option<Candidate>| {
        let met = found.as_ref().map(|found| &found.measured).filter(|measured| goal.is_met(measured));
        met.map_or(f64::INFINITY, |measured| measured.delay_samples)
    };
    let found = constrained::least_delay(goal);
    let is_optimised = to_beat(&found).is_finite();
    let rival = allpass::design(goal, AllpassParameters::default(), to_beat(&found));
    let found = best(goal, found.into_iter().chain(rival));
    if is_optimised {
        // Least squares fits a delay and does not shorten one: it wins only where its long numerator is needed.
        return found;
    }
    let rival = least_squares::design(goal, LeastSquaresParameters::default(), to_beat(&found));
    best(goal, found.into_iter().chain(rival))
}

fn stage(goal: &Goal, pass: &Candidate) -> LinearDesign {
    let gain = goal.bands.unity.map_or(goal.rate_hz, |radians| pass.network.response(radians).norm().recip());
    let (network, rows) = pass.amplified(gain);
    let passes = goal.nth as usize;
    let decay = decay_figures(pass.measured.pole_radius, goal.rate_hz);
    LinearDesign {
        method: pass.method.to_owned(),
        networks: vec![network; passes],
        sos: rows.repeat(passes),
        delay_samples: pass.measured.delay_samples * f64::from(goal.nth),
        figures: [&goal.figures(&pass.measured)[..], &decay, &pass.parameters].concat(),
        warnings: warnings(goal, pass),
    }
}

fn warnings(goal: &Goal, pass: &Candidate) -> Vec<String> {
    /// Noise above the passband is worth a word once it gains this much more than the passband's edge.
    const LOUD_DB: f64 = 12.0;
    let mut warnings = Vec::new();
    let peak_db = 20.0 * f64::from(goal.nth) * pass.measured.peak_gain.log10();
    if goal.bands.passband < PI && peak_db > LOUD_DB {
        let advice = if goal.bands.stopband.is_none() { ": set `stopband` to remove it" } else { "" };
        warnings.push(format!(
            "noise above the passband gains up to {peak_db:.0} dB more than its edge does{advice}"
        ));
    }
    if !pass.zero_at_dc {
        let leak = (pass.network.response(0.0).re * goal.rate_hz).powi(goal.nth);
        warnings.push(format!(
            "with `zero_at_dc = false` an offset of 1 reads as a derivative of {leak:.3e}, and the limits hold only \
             above a tenth of the passband"
        ));
    }
    warnings
}
