//! The parallel-allpass differentiator: the search for its parameters, and its two lattice branches.
//!
//! The delay follows from the order, the peak gain and the warp before anything is designed, so the search
//! tries shapes in order of delay and stops at the first that meets the goal.

use std::f64::consts::PI;

use super::candidate::{Candidate, first_to_meet, measure_roughly};
use super::exchange::{AllpassShape, Grid};
use super::goal::{GAIN_CEILING, Goal};
use super::measure::DENSE;
use super::polynomial::{deflate, roots};
use super::sections::{Factor, Prototype, factors};
use super::warp::Warp;
use crate::dsp::{Allpass, Network};

const NAME: &str = "allpass";
const SEARCHED_ORDERS: std::ops::RangeInclusive<usize> = 2..=12;
const MOST_SEARCHED_EXTREMA: usize = 8;
/// γ over the ideal gain at the passband edge.
const SEARCHED_PEAKS: [f64; 5] = [1.05, 1.1, 1.2, 1.35, GAIN_CEILING];
/// The prototype's passband edge, in fortieths of π.
const SEARCHED_EDGES: std::ops::RangeInclusive<u32> = 2..=24;
const SEARCH_POINTS: usize = 128;

/// The paper's parameters. The search chooses those that are left out.
#[derive(Clone, Copy, Debug, Default)]
pub struct AllpassParameters {
    pub order: Option<usize>,
    pub extrema: Option<usize>,
    pub gamma: Option<f64>,
    pub warp: Option<Warp>,
}

/// The design with the least delay, if that is under `delay_to_beat` samples, or else the nearest miss.
pub fn design(goal: &Goal, given: AllpassParameters, delay_to_beat: f64) -> Option<Candidate> {
    if let AllpassParameters { order: Some(order), extrema: Some(extrema), gamma: Some(gamma), warp } = given
    {
        return build(goal, AllpassShape { order, extrema, gamma }, warp.unwrap_or(Warp::NONE));
    }
    let passband = goal.bands.passband;
    let searched = SEARCHED_EDGES.map(|edge| Warp::between(passband, f64::from(edge) * PI / 40.0));
    let warps = given.warp.map_or_else(|| searched.chain([Warp::NONE]).collect(), |warp| vec![warp]);
    let grids: Vec<Grid> = warps.iter().map(|&warp| Grid::new(goal.bands, warp, SEARCH_POINTS)).collect();

    let shapes = shapes(goal, given);
    let mut trials: Vec<(f64, AllpassShape, &Grid)> = Vec::new();
    for grid in &grids {
        let edge = grid.warp.to_prototype(passband);
        let delay = |shape: AllpassShape| {
            ((shape.order - 2) as f64 * edge + (passband / shape.gamma).asin()) / passband
        };
        trials.extend(shapes.iter().map(|&shape| (delay(shape), shape, grid)));
    }
    trials.retain(|&(delay, ..)| delay < delay_to_beat);
    trials.sort_by(|a, b| a.0.total_cmp(&b.0));

    let trials = trials.into_iter().filter_map(|(_, shape, grid)| {
        let trial = prototype(&grid.design(shape)?, shape, grid.warp);
        Some(((shape, grid.warp), measure_roughly(&trial, goal)?))
    });
    let found = first_to_meet(goal, trials, |&(shape, warp)| build(goal, shape, warp))?;
    Some(if given.gamma.is_none() { found.with_exact_slope(goal) } else { found })
}

fn shapes(goal: &Goal, given: AllpassParameters) -> Vec<AllpassShape> {
    let searched = SEARCHED_PEAKS.map(|peak| peak * goal.bands.passband);
    let gammas = given.gamma.as_ref().map_or(&searched[..], std::slice::from_ref);
    let mut shapes = Vec::new();
    for order in given.order.map_or(SEARCHED_ORDERS, |order| order..=order) {
        let counts = match (given.extrema, goal.bands.stopband) {
            (Some(extrema), _) => extrema..=extrema.min(order + 1),
            (None, Some(_)) => 2..=order.min(MOST_SEARCHED_EXTREMA),
            (None, None) => order + 1..=order + 1,
        };
        for extrema in counts.filter(|&extrema| extrema > order || goal.bands.stopband.is_some()) {
            shapes.extend(gammas.iter().map(|&gamma| AllpassShape { order, extrema, gamma }));
        }
    }
    shapes
}

/// The two branches over one denominator.
fn prototype(denominator: &[f64], AllpassShape { order, gamma, .. }: AllpassShape, warp: Warp) -> Prototype {
    let mut numerator = vec![0.0; 2 * order - 1];
    for (n, coefficient) in denominator.iter().enumerate() {
        numerator[order - 2 + n] += gamma / 2.0 * coefficient;
        numerator[order - n] -= gamma / 2.0 * coefficient;
    }
    Prototype {
        numerator: deflate(&numerator, 1.0),
        denominator: denominator.to_vec(),
        zero_at_dc: true,
        warp,
    }
}

fn build(goal: &Goal, shape: AllpassShape, warp: Warp) -> Option<Candidate> {
    let denominator = Grid::new(goal.bands, warp, DENSE).design(shape)?;
    let lattice = Network::Difference {
        gain: shape.gamma / 2.0,
        upper: vec![Allpass::First { k: -warp.centre() }; shape.order - 2],
        lower: factors(&roots(&denominator)?, warp).iter().map(section).collect(),
    };
    let candidate = Candidate::new(NAME, &prototype(&denominator, shape, warp), Some(lattice), goal)?
        .with_parameter("order", "allpass order", shape.order as f64)
        .with_parameter("extrema", "passband extrema", shape.extrema as f64)
        .with_parameter("gamma", "gamma", shape.gamma)
        .with_parameter("prototype_edge", "prototype edge", warp.to_prototype(goal.bands.passband) / PI);
    Some(candidate)
}

fn section(poles: &Factor) -> Allpass {
    let [_, a1, a2] = poles.coefficients;
    match poles.degree {
        1 => Allpass::First { k: a1 },
        _ => Allpass::Second { k1: a1 / (1.0 + a2), k2: a2 },
    }
}
