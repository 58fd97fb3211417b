//! The methods against the paper's tables, against a general solver, and on random requests.

use std::f64::consts::{PI, TAU};

use num_complex::Complex64;

use super::scaled::Scaled;
use super::*;

fn request(
    method: NotchMethod,
    bands: impl IntoIterator<Item = (f64, f64)>,
    edge_db: f64,
    rate_hz: f64,
) -> NotchRequest {
    let bands: Vec<Band> =
        bands.into_iter().map(|(centre_hz, width_hz)| Band { centre_hz, width_hz }).collect();
    NotchRequest {
        weights: vec![1.0; 2 * bands.len()],
        peaks_hz: bands.windows(2).map(|pair| pair[0].right_hz().midpoint(pair[1].left_hz())).collect(),
        mean_pole_radius: None,
        method,
        bands,
        edge_db,
        rate_hz,
    }
}

/// Half are harmonics of the mains. The rest have notches anywhere, some so wide that they all but touch.
fn random_request(rng: &mut fastrand::Rng, method: NotchMethod) -> NotchRequest {
    let rate_hz = [250.0, 1000.0, 8000.0, 48_000.0, 192_000.0][rng.usize(..5)];
    let count = rng.usize(1..=10);
    let edge_db = 0.05 * 400f64.powf(rng.f64());
    if rng.bool() {
        let width_hz = 0.2 * 100f64.powf(rng.f64());
        let bands =
            (1..=count).map(|k| (50.0 * k as f64, width_hz)).filter(|(hz, _)| hz + 10.0 < rate_hz / 2.0);
        return request(method, bands, edge_db, rate_hz);
    }
    let top_hz = rate_hz / 2.0 * [1.0, 0.1][rng.usize(..2)];
    let mut fences: Vec<f64> = (0..=count).map(|_| top_hz * rng.f64()).collect();
    fences.sort_by(f64::total_cmp);
    let band =
        |pair: &[f64]| (pair[0].midpoint(pair[1]), (pair[1] - pair[0]) * (1.0 - 0.98 * rng.f64().powi(2)));
    request(method, fences.windows(2).map(band), edge_db, rate_hz)
}

fn sos_loss_db(design: &LinearDesign, radians: f64) -> f64 {
    let delay = Complex64::cis(-radians);
    let quadratic = |row: &[f64]| row[0] + delay * (row[1] + delay * row[2]);
    design.sos.iter().map(|row| -20.0 * (quadratic(&row[..3]) / quadratic(&row[3..])).norm().log10()).sum()
}

/// Judges the exported rows on a grid, where the design's own check takes the lattice at the edges.
fn assert_meets(request: &NotchRequest, design: &LinearDesign) {
    let loss_db = |hz: f64| sos_loss_db(design, TAU * hz / request.rate_hz);
    assert!(design.sos.iter().all(|row| row[5].abs() < 1.0 && row[4].abs() < 1.0 + row[5]), "{request:?}");
    assert!(request.bands.iter().all(|band| loss_db(band.centre_hz) > 110.0), "{request:?}");
    let edges = request.bands.iter().flat_map(|band| [band.left_hz(), band.right_hz()]);
    let ends: Vec<f64> = [0.0].into_iter().chain(edges).chain([request.rate_hz / 2.0]).collect();
    let grid =
        ends.chunks(2).flat_map(|ends| (0..=8).map(|i| ends[0] + (ends[1] - ends[0]) * f64::from(i) / 8.0));
    let losses_db: Vec<f64> = grid.map(loss_db).collect();
    assert!(losses_db.iter().all(|&loss_db| loss_db > -1e-4), "{request:?}");
    let worst_db = losses_db.into_iter().fold(0.0, f64::max);
    let warned = request.method.may_miss_edges() && design.warnings.iter().any(|text| text.contains("loses"));
    assert!(warned || worst_db < request.edge_db + 1e-3, "{worst_db} dB from {request:?}");
}

#[test]
fn every_method_meets_a_random_request_or_refuses_it() {
    const CASES: usize = 60;
    let mut rng = fastrand::Rng::with_seed(1);
    for (name, method) in NotchMethod::NAMES {
        let mut refusals = Vec::new();
        for _ in 0..CASES {
            let mut request = random_request(&mut rng, method);
            let widest = widest::strengths(&NotchProblem::new(&request)).unwrap();
            request.mean_pole_radius = Some(finish::mean_pole_radius(&problem::times(&widest, 0.8)));
            match design(&request) {
                Ok(design) => assert_meets(&request, &design),
                Err(refusal) => refusals.push(refusal.message),
            }
        }
        let allowed = match method {
            NotchMethod::A => 0,
            // It is unstable by nature where notches crowd.
            NotchMethod::G => CASES * 3 / 4,
            _ => 2,
        };
        assert!(refusals.len() <= allowed, "{name}: {refusals:#?}");
    }
}

#[test]
fn the_exchange_finds_the_optimum_that_a_general_solver_finds() {
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..300 {
        let request = random_request(&mut rng, NotchMethod::A);
        let problem = NotchProblem::new(&request);
        let scaled = Scaled::new(&problem);
        let cost = -&scaled.units / scaled.units.sum();
        let solved = scaled.strengths(&scaled.constraints(0).minimise(cost.as_slice()).unwrap());
        let strengths = widest::strengths(&problem).unwrap();
        let ratio = strengths.iter().sum::<f64>() / solved.iter().sum::<f64>().min(problem::MAX_SUM);
        assert!((ratio - 1.0).abs() < 1e-6, "{ratio} from {request:?}");
        assert!(problem.loads(&strengths).iter().all(|load| (-1e-6..1.0 + 1e-9).contains(load)));
    }
}

#[test]
fn a_lone_notch_has_its_closed_form_through_a_double_pole_to_real_ones() {
    let (notch, edge) = (0.2f64, 0.3f64);
    // At this strength `s² + c (1 + Ω²) s + Ω²` is a square.
    let critical = notch.sin();
    for strength in [0.5, 0.999_999, 1.0, 1.000_001, 2.0, 4.0].map(|factor| factor * critical) {
        let reactance = strength * edge.sin() / (notch.cos() - edge.cos());
        let edge_db = 10.0 * ((reactance / (1.0 - problem::MARGIN)).powi(2) + 1.0).log10();
        let row = design(&request(NotchMethod::A, [(notch, 0.2)], edge_db, TAU)).unwrap().sos[0];
        let [gain, product] = [1.0, 1.0 - strength].map(|value| value / (1.0 + strength));
        let expected = [gain, -2.0 * gain * notch.cos(), gain, 1.0, -2.0 * gain * notch.cos(), product];
        assert!(row.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-7), "{row:?} is not {expected:?}");
    }
}

#[test]
fn evenly_spaced_notches_can_be_as_wide_as_a_comb_filters() {
    for count in [2, 3, 8, 50] {
        let comb = (0..count).map(|k| (50.0 + 100.0 * f64::from(k), 60.0));
        let request = request(NotchMethod::A, comb, 20.0, 200.0 * f64::from(count));
        assert_meets(&request, &design(&request).unwrap());
    }
}

#[test]
fn the_most_notches_are_designed_whether_narrow_or_all_but_touching() {
    for width_hz in [1.0, 19.99] {
        let request =
            request(NotchMethod::A, (1..=1024).map(|k| (20.0 * f64::from(k), width_hz)), 3.0, 48_000.0);
        assert_meets(&request, &design(&request).unwrap());
    }
}

#[test]
fn the_power_lost_is_that_of_a_plain_sum_over_the_passbands() {
    let design = design(&request(NotchMethod::A, [(0.3, 0.02), (0.9, 0.1)], 3.0, 2.0)).unwrap();
    let grid = (0..20_000).map(|i| (f64::from(i) + 0.5) / 20_000.0);
    let outside = grid.filter(|f| (f - 0.3f64).abs() > 0.01 && (f - 0.9f64).abs() > 0.05);
    let lost: Vec<f64> = outside.map(|f| 1.0 - design.response(PI * f).norm_sqr()).collect();
    let reported = design.figures.iter().find(|figure| figure.key == "power_lost").unwrap().achieved;
    assert!((reported * lost.len() as f64 / lost.iter().sum::<f64>() - 1.0).abs() < 1e-4);
}

#[test]
fn a_method_that_starves_a_notch_says_so() {
    let warnings = |method| {
        let harmonics = (1..=40).map(|k| (50.0 * f64::from(k), 1.0));
        design(&request(method, harmonics, 3.0, 48_000.0)).unwrap().warnings
    };
    assert!(warnings(NotchMethod::B)[0].contains("times narrower than method F-LMPN"));
    assert!(warnings(NotchMethod::A).is_empty());
}
