//! Multi-notch filters `H = (1 + A) / 2`, where `A` is an allpass of two poles for each notch.
//!
//! After Krstić and Vasković Jovanović, "Design of minimum-order allpass-based IIR multi-notch filters". A method
//! chooses the strength of each notch (see [`problem`]). The rest is common to all: find the poles, make the
//! lattice sections, and check those against the request.

mod fastest;
mod finish;
mod flattest;
mod method;
mod passband;
mod peaks;
mod poles;
mod problem;
mod request;
mod scaled;
mod slack;
#[cfg(test)]
mod tests;
mod widest;

pub use method::NotchMethod;
pub use request::{Band, NotchRequest};

use super::analog::Warped;
use super::solver::Unsolved;
use super::{DesignError, LinearDesign, tidy};
use problem::NotchProblem;

/// What a dense method designs in about a second.
const MAX_DENSE_NOTCHES: usize = 128;
/// A notch this many times narrower than with equal strengths earns a warning.
const TOO_NARROW: f64 = 10.0;
/// Method F-A takes the least mean radius for one that asks this fraction more strength, as a rounded figure may.
const ROUNDED_RADIUS: f64 = 1e-3;

pub fn design(request: &NotchRequest) -> Result<LinearDesign, DesignError> {
    let (method, count) = (request.method, request.bands.len());
    if method.is_dense() && count > MAX_DENSE_NOTCHES {
        let message = format!(
            "method {method} takes at most {MAX_DENSE_NOTCHES} notches, not {count}: use method A, or more stages"
        );
        return Err(DesignError::new("method", message));
    }
    let problem = NotchProblem::new(request);
    let unsolved = |why: Unsolved| finish::failure(request, &problem, &format!("finds no filter ({why})"));
    let mut warnings = Vec::new();
    // D and E put all the left, or all the right, edges exactly at the limit.
    let hold_side = |side| problem.interpolate(&(0..count).map(|k| (2 * k + side, 1.0)).collect::<Vec<_>>());
    let strengths = match method {
        NotchMethod::A => widest::strengths(&problem),
        NotchMethod::B => slack::least_maximum(&problem),
        NotchMethod::C => slack::least_squares(&problem, &request.weights),
        NotchMethod::CLeft => slack::least_squares(&problem, &[1.0, 0.0].repeat(count)),
        NotchMethod::CRight => slack::least_squares(&problem, &[0.0, 1.0].repeat(count)),
        NotchMethod::CBoth => slack::least_squares(&problem, &[1.0, 1.0].repeat(count)),
        NotchMethod::CMinimax => fastest::strengths(&problem),
        NotchMethod::D => Ok(hold_side(0)),
        NotchMethod::E => Ok(hold_side(1)),
        NotchMethod::F => {
            Ok(peaks::at(&problem, request.peaks_hz.iter().map(|&hz| Warped::from_hz(hz, request.rate_hz))))
        }
        NotchMethod::FPanf => Ok(peaks::midway(&problem)),
        NotchMethod::FApnf => Ok(peaks::midway_in_cosine(&problem)),
        NotchMethod::FLmpn => Ok(peaks::at_numerator_maxima(&problem)),
        NotchMethod::FArea => {
            let widest = widest::strengths(&problem).map_err(unsolved)?;
            let radius = request.mean_pole_radius.unwrap_or_else(|| finish::mean_pole_radius(&widest));
            warnings.extend(check_mean_radius(&problem, &widest, radius)?);
            flattest::strengths(&problem, &widest, flattest::sum_for(&problem, radius))
        }
        NotchMethod::G => slack::unconstrained(&problem),
    }
    .map_err(unsolved)?;
    if method != NotchMethod::FArea {
        warnings.extend(starved_notch(request, &problem, &strengths));
    }
    finish::realise(request, &problem, &strengths, warnings)
}

/// A notch can meet the request and yet be far too narrow to be of use.
fn starved_notch(request: &NotchRequest, problem: &NotchProblem, strengths: &[f64]) -> Option<String> {
    let equal = peaks::at_numerator_maxima(problem);
    let ratios = equal.iter().zip(strengths).map(|(equal, strength)| equal / strength);
    let (ratio, band) = ratios.zip(&request.bands).max_by(|a, b| a.0.total_cmp(&b.0))?;
    (ratio > TOO_NARROW).then(|| {
        format!(
            "method {} makes the notch at {} Hz {ratio:.0} times narrower than method F-LMPN does, and as much slower to settle",
            request.method,
            tidy(band.centre_hz)
        )
    })
}

/// Refuses a mean radius under that of `widest`, or warns of one that is under it only by rounding.
fn check_mean_radius(
    problem: &NotchProblem,
    widest: &[f64],
    radius: f64,
) -> Result<Option<String>, DesignError> {
    let least = finish::mean_pole_radius(widest);
    let text =
        format!("`mean_pole_radius` is {radius}, and the least that meets `edge_db` is {}", tidy(least));
    if flattest::sum_for(problem, radius) > widest.iter().sum::<f64>() * (1.0 + ROUNDED_RADIUS) {
        return Err(DesignError::new("mean_pole_radius", format!("{text}: use that or more")));
    }
    Ok((radius < tidy(least)).then(|| format!("{text}: using that")))
}
