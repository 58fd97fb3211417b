//! From strengths to the lattice sections that will run, and the check of those against the request.

use super::problem::NotchProblem;
use super::{NotchMethod, NotchRequest, passband, poles};
use crate::design::analog::{PolePair, Warped, decay_figures, pole_radius};
use crate::design::{DesignError, Figure, Limit, LinearDesign, round_up};
use crate::dsp::{Allpass, Network};

const LEAST_DEPTH_DB: f64 = 120.0;
/// Beyond this a measured depth is only rounding.
const GREATEST_DEPTH_DB: f64 = 300.0;

/// A stable allpass has a falling phase, so `H` has no zeros but the `K` found here and one peak, of 1, between
/// each two. Checking the notches and the edges therefore checks every frequency.
pub fn realise(
    request: &NotchRequest,
    problem: &NotchProblem,
    strengths: &[f64],
    mut warnings: Vec<String>,
) -> Result<LinearDesign, DesignError> {
    let unstable = || failure(request, problem, "gives an unstable filter");
    if !strengths.iter().all(|&strength| strength > 0.0 && strength.is_finite()) {
        return Err(unstable());
    }
    let pairs = poles::pair(poles::find(problem, strengths));
    let reflections: Vec<(f64, f64)> = pairs.iter().map(|pair| pair.reflections()).collect();
    if !reflections.iter().all(|(k1, k2)| k1.abs() < 1.0 && k2.abs() < 1.0) {
        return Err(unstable());
    }
    let upper = reflections.iter().map(|&(k1, k2)| Allpass::Second { k1, k2 }).collect();
    let network = Network::Sum { gain: 0.5, upper, lower: Vec::new() };
    let loss_db = |at: &Warped| -20.0 * network.response(at.radians()).norm().log10();

    let depth_db = problem.notches.iter().map(loss_db).fold(GREATEST_DEPTH_DB, f64::min);
    if depth_db < LEAST_DEPTH_DB {
        let fault = format!("leaves a notch only {depth_db:.0} dB deep");
        return Err(failure(request, problem, &fault));
    }
    let edge_db = problem.edges.iter().map(loss_db).fold(0.0, f64::max);
    let edges = Figure::measured("edge_db", "most loss outside the notches", "dB", edge_db)
        .against(Limit::AtMost(request.edge_db));
    if !edges.is_met() {
        let fault = format!("loses {edge_db:.4} dB outside the notches");
        if !request.method.may_miss_edges() {
            return Err(failure(request, problem, &fault));
        }
        warnings.push(format!(
            "method {} {fault}, where `edge_db` asks {}: method A keeps to it",
            request.method, request.edge_db
        ));
    }

    let lost = passband::power_lost(problem, strengths);
    let mut figures = vec![
        Figure::measured("notches", "notches", "", problem.count() as f64),
        Figure::measured("depth_db", "depth of the shallowest notch", "dB", depth_db)
            .against(Limit::AtLeast(LEAST_DEPTH_DB)),
        edges,
        Figure::measured("power_lost", "power lost outside the notches", "%", lost),
    ];
    let radius = reflections.iter().map(|&(k1, k2)| pole_radius(k1, k2)).fold(0.0, f64::max);
    figures.extend(decay_figures(radius, request.rate_hz));
    let mean = mean_pole_radius(strengths);
    figures.push(Figure::measured("mean_pole_radius", "geometric mean of the pole radii", "", mean));
    Ok(LinearDesign {
        method: request.method.to_string(),
        networks: vec![network],
        sos: problem.notches.iter().zip(reflections).zip(pairs).map(|((&n, k), p)| biquad(n, k, p)).collect(),
        // The phase returns to zero between each two notches.
        delay_samples: 0.0,
        figures,
        warnings,
    })
}

/// The product of the radii, the paper's `p_2K`, is `(1 - Σc) / (1 + Σc)`.
pub fn mean_pole_radius(strengths: &[f64]) -> f64 {
    let sum: f64 = strengths.iter().sum();
    ((1.0 - sum) / (1.0 + sum)).abs().powf(0.5 / strengths.len() as f64)
}

/// A notch over the poles nearest to it, with a gain of 1 at the Nyquist frequency. Such a row is close to a wire
/// away from its notch, so a cascade of them stays well scaled in any order.
fn biquad(notch: Warped, (k1, k2): (f64, f64), poles: PolePair) -> [f64; 6] {
    let gain = (1.0 + notch.squared()) / (1.0 + poles.damping + poles.product);
    [gain, -2.0 * gain * notch.radians().cos(), gain, 1.0, k1 * (1.0 + k2), k2]
}

/// The error names the precision as its cause where a band is narrow enough for that, and otherwise the method.
pub fn failure(request: &NotchRequest, problem: &NotchProblem, fault: &str) -> DesignError {
    let NotchRequest { bands, rate_hz, edge_db, method, .. } = request;
    // Rounding `k1` moves a notch by about `ε / sin ω` radians, and its depth is that beside its strength.
    let safe_width_hz = |notch: &Warped| {
        let strength = 2.0 * f64::EPSILON / notch.radians().sin() * 10f64.powf(LEAST_DEPTH_DB / 20.0);
        strength / problem.limit.min(1.0) * rate_hz / std::f64::consts::PI
    };
    let narrow = bands.iter().zip(problem.notches.iter().map(safe_width_hz));
    let narrowest = narrow.max_by(|(a, a_hz), (b, b_hz)| (a_hz / a.width_hz).total_cmp(&(b_hz / b.width_hz)));
    match narrowest {
        Some((band, safe_hz)) if band.width_hz < safe_hz => {
            let remedy = if safe_hz < band.centre_hz {
                format!("a bandwidth of at least {} Hz", round_up(safe_hz))
            } else {
                "a larger `edge_db`, a higher frequency or a lower sample rate".to_owned()
            };
            let message = format!(
                "the notch at {} Hz is too narrow for 64-bit coefficients at a rate of {rate_hz} Hz and an \
                 `edge_db` of {edge_db}: use {remedy}",
                band.centre_hz
            );
            DesignError::new("bandwidth", message)
        }
        _ => {
            let remedy = if *method == NotchMethod::A {
                "method F-LMPN, narrower notches or a smaller `edge_db`"
            } else {
                "method A"
            };
            DesignError::new("method", format!("method {method} {fault} here: use {remedy}"))
        }
    }
}
