//! Filters that meet a stage's magnitudes when they run both forwards and backwards, and so have them squared.

use std::f64::consts::{PI, SQRT_2};

use super::analog::{Warped, pole_radius};
use super::butterworth::{self, Pass};
use super::notch::{self, NotchRequest};
use super::{DesignError, LinearDesign};
use crate::dsp::offline::{EndRule, ZeroPhase};

/// A filter with the warnings of its design.
pub type ZeroPhaseDesign = (ZeroPhase, Vec<String>);

/// Each pass may lose half of `edge_db`.
pub fn notch(request: &NotchRequest) -> Result<ZeroPhaseDesign, DesignError> {
    let mut halved = NotchRequest { edge_db: request.edge_db / 2.0, ..request.clone() };
    let design = notch::design(&halved).or_else(|error| {
        // A radius that suits one pass may be too small for two: take the least that can be had.
        halved.mean_pole_radius.take().map_or(Err(error), |_| notch::design(&halved))
    })?;
    Ok((both_ways(&[&design], vec![1.0], EndRule::FromInside), design.warnings))
}

/// The cutoff of each pass is moved outwards, so that the two together lose 3 dB at `cutoff_hz`.
pub fn butterworth(
    pass: Pass,
    cutoff_hz: f64,
    order: u32,
    rate_hz: f64,
) -> Result<ZeroPhaseDesign, DesignError> {
    // For its errors, which name the cutoff as it was given.
    butterworth::design(pass, cutoff_hz, order, rate_hz)?;
    let (cutoff, ratio) = (Warped::from_hz(cutoff_hz, rate_hz), (SQRT_2 - 1.0).powf(0.5 / f64::from(order)));
    let moved = Warped(if pass == Pass::Low { cutoff.0 / ratio } else { cutoff.0 * ratio });
    let design = butterworth::design(pass, moved.radians() / PI * rate_hz / 2.0, order, rate_hz)?;
    Ok((both_ways(&[&design], vec![1.0], reflected_for(cutoff.radians())), Vec::new()))
}

/// The level at an end is fitted over a radian of the band's edge: less would leave noise in it, more a bias.
pub(super) fn reflected_for(edge_radians: f64) -> EndRule {
    EndRule::Reflected { fitted_frames: edge_radians.recip().ceil() as usize }
}

pub(super) fn both_ways(designs: &[&LinearDesign], taps: Vec<f64>, ends: EndRule) -> ZeroPhase {
    let rows = designs.iter().flat_map(|design| &design.sos);
    let radius = rows.map(|&[.., a1, a2]| pole_radius(a1 / (1.0 + a2), a2)).fold(0.0, f64::max);
    ZeroPhase {
        networks: designs.iter().flat_map(|design| design.networks.clone()).collect(),
        time_constant_frames: -radius.ln().recip(),
        taps,
        ends,
    }
}
