//! The partial-fraction form, in which every method works.
//!
//! Each filter with the wanted notches is `H = 1 / (1 + jX)`, with the reactance
//! `X(ω) = Σ c_k sin ω / (cos ω - cos ω_k)`. It is stable exactly when every *strength* `c_k` is positive; a lone
//! notch is about `2 c_k` radians wide at 3 dB. `X` rises from one notch to the next, so it is enough to bound it
//! at the edges of the bands.
//!
//! The paper works on the coefficients of one polynomial instead. Those are the same filters, but `f64` cannot
//! hold four harmonics of 50 Hz at 48 kHz in that form.

use super::NotchRequest;
use crate::design::analog::Warped;

/// Designs aim this fraction inside the limit, so that rounding leaves them within it.
pub const MARGIN: f64 = 1e-7;
/// The paper's `p_2K >= 0` bounds the sum of the strengths by 1. At 1 itself evenly spaced notches have all their
/// poles at the origin, where no root finder can tell them apart.
pub const MAX_SUM: f64 = 0.9999;

pub struct NotchProblem {
    /// Ascending.
    pub notches: Vec<Warped>,
    /// Ascending: the left and then the right edge of each notch.
    pub edges: Vec<Warped>,
    /// The largest `|X|` outside the bands: the paper's `tan α`.
    pub limit: f64,
}

impl NotchProblem {
    pub fn new(NotchRequest { bands, edge_db, rate_hz, .. }: &NotchRequest) -> Self {
        let warp = |hz| Warped::from_hz(hz, *rate_hz);
        Self {
            notches: bands.iter().map(|band| warp(band.centre_hz)).collect(),
            edges: bands.iter().flat_map(|band| [warp(band.left_hz()), warp(band.right_hz())]).collect(),
            limit: (edge_db / 10.0 * std::f64::consts::LN_10).exp_m1().sqrt() * (1.0 - MARGIN),
        }
    }

    pub fn count(&self) -> usize {
        self.notches.len()
    }

    /// What a unit of each strength adds to `X`.
    pub fn basis(&self, at: Warped) -> impl Iterator<Item = f64> {
        self.notches
            .iter()
            .map(move |notch| at.0 * (1.0 + notch.squared()) / (notch.squared() - at.squared()))
    }

    pub fn reactance(&self, strengths: &[f64], at: Warped) -> f64 {
        self.basis(at).zip(strengths).map(|(term, strength)| term * strength).sum()
    }

    /// The sign that `X` has at an edge: positive on the left of a notch.
    pub fn side(edge: usize) -> f64 {
        if edge.is_multiple_of(2) { 1.0 } else { -1.0 }
    }

    /// The *load* of each edge: `|X|` as a fraction of the limit. The paper's constraints are `0 <= load <= 1`.
    pub fn loads(&self, strengths: &[f64]) -> Vec<f64> {
        let load = |(edge, &at)| Self::side(edge) * self.reactance(strengths, at) / self.limit;
        self.edges.iter().enumerate().map(load).collect()
    }

    /// The largest factor on `strengths` that overloads no edge and keeps their sum within [`MAX_SUM`].
    pub fn headroom(&self, strengths: &[f64]) -> f64 {
        1.0 / self.loads(strengths).into_iter().fold(strengths.iter().sum::<f64>() / MAX_SUM, f64::max)
    }

    /// The strengths that give each of `count()` ascending edges its load.
    ///
    /// In `Ω²` the system is a Cauchy matrix, whose inverse has a closed form that costs `O(K²)`.
    pub fn interpolate(&self, loads: &[(usize, f64)]) -> Vec<f64> {
        let poles: Vec<f64> = self.notches.iter().map(|notch| notch.squared()).collect();
        let nodes: Vec<f64> = loads.iter().map(|&(edge, _)| self.edges[edge].squared()).collect();
        let value = |(index, &(edge, load)): (usize, &(usize, f64))| {
            Self::side(edge) * load * self.limit / self.edges[edge].0 * residue(&poles, &nodes, index)
        };
        let values: Vec<f64> = loads.iter().enumerate().map(value).collect();
        let strength = |(index, pole): (usize, &f64)| {
            let sum: f64 = values.iter().zip(&nodes).map(|(value, node)| value / (node - pole)).sum();
            sum * residue(&nodes, &poles, index) / (1.0 + pole)
        };
        poles.iter().enumerate().map(strength).collect()
    }
}

/// The residue at `poles[index]` of `Π (x - zeros) / Π (x - poles)`, with as many zeros as poles or one fewer.
///
/// Each zero is taken with a pole beside it, which keeps the running product in range.
pub fn residue(zeros: &[f64], poles: &[f64], index: usize) -> f64 {
    let at = poles[index];
    let ratios = |zeros: &[f64], poles: &[f64]| -> f64 {
        zeros.iter().zip(poles).map(|(zero, pole)| (at - zero) / (at - pole)).product()
    };
    let (below, rest) = zeros.split_at(index);
    let (own, above) = rest.split_at(zeros.len() + 1 - poles.len());
    let own: f64 = own.iter().map(|zero| at - zero).product();
    ratios(below, &poles[..index]) * own * ratios(above, &poles[index + 1..])
}

pub fn times(strengths: &[f64], factor: f64) -> Vec<f64> {
    strengths.iter().map(|strength| strength * factor).collect()
}
