//! A differentiator in its running form, and the choice among many.

use super::goal::Goal;
use super::measure::{DENSE, MeasuredResponse, ROUGH, exact_slope_gain, measure};
use super::polynomial::roots;
use super::sections::{Prototype, Row, ladders, scaled};
use crate::design::Figure;
use crate::design::analog::pole_radius;
use crate::dsp::Allpass::{First, Second};
use crate::dsp::Network;

/// A rough measurement that misses by less than this may yet pass the dense one.
const ROUGH_TOLERANCE: f64 = 0.02;
/// How many of the nearest misses are built, to name the best of them in an error.
const MISSES_BUILT: usize = 8;

/// One stable pass with a slope of 1 per sample, measured on the sections that would run.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub method: &'static str,
    pub network: Network,
    pub rows: Vec<Row>,
    pub zero_at_dc: bool,
    pub measured: MeasuredResponse,
    /// The method's own parameters, under their keys in a spec.
    pub parameters: Vec<Figure>,
}

impl Candidate {
    /// Runs `prototype` as `lattice`, or else as lattice-ladder sections. `None` if it is not stable.
    pub fn new(
        method: &'static str,
        prototype: &Prototype,
        lattice: Option<Network>,
        goal: &Goal,
    ) -> Option<Self> {
        let rows = prototype.rows(goal.bands.passband)?;
        let network = lattice.unwrap_or_else(|| ladders(&rows));
        if !(is_stable(&network) && rows.as_flattened().iter().all(|value| value.is_finite())) {
            return None;
        }
        let zero_at_dc = prototype.zero_at_dc;
        let measured = MeasuredResponse {
            pole_radius: rows
                .iter()
                .map(|&[.., a1, a2]| pole_radius(a1 / (1.0 + a2), a2))
                .fold(0.0, f64::max),
            ..measure(|radians| network.response(radians), goal.bands, zero_at_dc, DENSE)
        };
        let is_valid = measured.pole_radius < 1.0 && measured.relative_gain[1].is_finite();
        is_valid.then(|| Self { method, network, rows, zero_at_dc, measured, parameters: Vec::new() })
    }

    pub fn with_parameter(mut self, key: &'static str, label: &'static str, value: f64) -> Self {
        self.parameters.push(Figure::measured(key, label, "", value));
        self
    }

    /// The network and the rows, with their gain multiplied.
    pub fn amplified(&self, factor: f64) -> (Network, Vec<Row>) {
        let mut rows = self.rows.clone();
        if let Some(last) = rows.last_mut() {
            *last = scaled(*last, factor);
        }
        let network = match self.network.clone() {
            Network::Difference { gain, upper, lower } => {
                Network::Difference { gain: gain * factor, upper, lower }
            }
            _ => ladders(&rows),
        };
        (network, rows)
    }

    /// Trims the gain so that a ramp gives exactly its slope, if the limits leave room for that.
    pub fn with_exact_slope(self, goal: &Goal) -> Self {
        let (network, rows) =
            self.amplified(exact_slope_gain(|radians| self.network.response(radians), goal.bands));
        let measured = MeasuredResponse {
            pole_radius: self.measured.pole_radius,
            ..measure(|radians| network.response(radians), goal.bands, self.zero_at_dc, DENSE)
        };
        if self.zero_at_dc && goal.is_met(&measured) {
            Self { network, rows, measured, ..self }
        } else {
            self
        }
    }
}

/// A lattice is stable exactly when every reflection coefficient is under 1.
fn is_stable(network: &Network) -> bool {
    let inside = |k1: f64, k2: f64| k1.abs() < 1.0 && k2.abs() < 1.0;
    match network {
        Network::Sum { upper, lower, .. } | Network::Difference { upper, lower, .. } => {
            upper.iter().chain(lower).all(|section| match *section {
                First { k } => inside(k, 0.0),
                Second { k1, k2 } => inside(k1, k2),
            })
        }
        Network::Cascade(sections) => sections.iter().all(|section| inside(section.k1, section.k2)),
        Network::Gain(_) => true,
    }
}

/// Good enough to rank candidates, and a hundred times quicker than building a candidate.
pub fn measure_roughly(trial: &Prototype, goal: &Goal) -> Option<MeasuredResponse> {
    let mut rough = measure(|radians| trial.response(radians), goal.bands, trial.zero_at_dc, ROUGH);
    if goal.max_pole_radius.is_some() {
        let poles = roots(&trial.denominator)?;
        rough.pole_radius = poles.iter().map(|&pole| trial.warp.root(pole).norm()).fold(0.0, f64::max);
    }
    Some(rough)
}

/// The one with the least delay of those that meet the goal, or else the nearest miss.
pub fn best(goal: &Goal, candidates: impl IntoIterator<Item = Candidate>) -> Option<Candidate> {
    candidates.into_iter().min_by(|a, b| {
        let (a, b) = (&a.measured, &b.measured);
        goal.shortfall(a).order(&goal.shortfall(b)).then(a.delay_samples.total_cmp(&b.delay_samples))
    })
}

/// Builds the first of some roughly measured trials that meets the goal, or else the nearest miss.
pub fn first_to_meet<Trial>(
    goal: &Goal,
    trials: impl Iterator<Item = (Trial, MeasuredResponse)>,
    build: impl Fn(&Trial) -> Option<Candidate>,
) -> Option<Candidate> {
    let (mut nearest, mut misses) = (None, Vec::new());
    for (trial, rough) in trials {
        let shortfall = goal.shortfall(&rough);
        if shortfall.excess > ROUGH_TOLERANCE {
            misses.push((shortfall, trial));
            continue;
        }
        nearest = best(goal, nearest.into_iter().chain(build(&trial)));
        if nearest.as_ref().is_some_and(|candidate| goal.is_met(&candidate.measured)) {
            return nearest;
        }
    }
    misses.sort_by(|(a, _), (b, _)| a.order(b));
    best(goal, misses.iter().take(MISSES_BUILT).filter_map(|(_, trial)| build(trial)).chain(nearest))
}
