//! The method of Irie, Nakamoto and Yamamoto, "A positive realness based approach to design of IIR low-pass
//! differentiators with prescribed pole radius constraint".
//!
//! It minimises `∫ W |B - Hd A|²`, a convex quadratic in the coefficients, with `Hd = jω/π e^(-jωτ)` in the
//! passband and 0 in the stopband. The real part of A is kept positive on a circle, which holds every pole
//! inside it.
//!
//! Departures from the print:
//! - B sums to zero unless the published form is asked for, which lets an offset through.
//! - The integrals are taken by Simpson's rule, since a warped design has no closed form for them.
//! - The paper has no limits to meet. LeastSquaresParameters that the spec leaves out are searched, in order of delay.

use std::f64::consts::PI;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::candidate::{Candidate, first_to_meet, measure_roughly};
use super::goal::{DEFAULT_POLE_RADIUS, GAIN_CEILING, Goal};
use super::measure::{even_grid, exact_slope_gain};
use super::polynomial::{deflate, powers};
use super::quadratic::QuadraticProgram;
use super::sections::Prototype;
use super::warp::Warp;

const NAME: &str = "least-squares";
/// The paper leaves the grid of the positive-realness constraint open.
const CIRCLE_POINTS: usize = 512;
/// Odd, for Simpson's rule.
const INTEGRAL_POINTS: usize = 1025;
/// The orders of the denominator and the numerator.
const SEARCHED_ORDERS: [(usize, usize); 9] =
    [(2, 2), (2, 4), (4, 4), (4, 8), (6, 6), (6, 12), (8, 16), (8, 24), (8, 32)];
const SEARCHED_WEIGHTS: [f64; 7] = [1.0, 10.0, 0.1, 100.0, 0.01, 1e3, 1e4];
/// Delays are tried in halves of the prototype's samples, up to this many.
const SEARCHED_HALF_SAMPLES: u32 = 48;

/// The paper's parameters. The search chooses those that are left out.
#[derive(Clone, Copy, Debug)]
pub struct LeastSquaresParameters {
    pub order: Option<usize>,
    pub numerator_order: Option<usize>,
    /// For the whole stage.
    pub delay_samples: Option<f64>,
    pub passband_weight: Option<f64>,
    pub warp: Option<Warp>,
    pub zero_at_dc: bool,
}

impl Default for LeastSquaresParameters {
    fn default() -> Self {
        Self {
            order: None,
            numerator_order: None,
            delay_samples: None,
            passband_weight: None,
            warp: None,
            zero_at_dc: true,
        }
    }
}

impl LeastSquaresParameters {
    fn is_pinned(&self) -> bool {
        self.order.and(self.numerator_order).and(self.delay_samples).is_some()
    }
}

/// The fit weighs low frequencies least, so by itself it leaves its largest relative error on a ramp.
#[derive(Clone, Copy, PartialEq)]
enum GainScaling {
    ExactSlope,
    AsFitted,
}

#[derive(Clone, Copy)]
struct FitShape {
    order: usize,
    numerator_order: usize,
    delay_samples: f64,
    passband_weight: f64,
}

/// The design with the least delay, if that is under `delay_to_beat` samples, or else the nearest miss.
pub fn design(goal: &Goal, given: LeastSquaresParameters, delay_to_beat: f64) -> Option<Candidate> {
    let is_scalable = given.zero_at_dc && !given.is_pinned() && goal.bands.unity.is_none();
    let exact = is_scalable.then(|| search(goal, given, delay_to_beat, GainScaling::ExactSlope)).flatten();
    exact
        .filter(|found| goal.is_met(&found.measured))
        .or_else(|| search(goal, given, delay_to_beat, GainScaling::AsFitted))
}

fn search(
    goal: &Goal,
    given: LeastSquaresParameters,
    delay_to_beat: f64,
    scale: GainScaling,
) -> Option<Candidate> {
    let (passband, is_pinned) = (goal.bands.passband, given.is_pinned());
    let is_warped = !is_pinned && goal.bands.stopband.is_some();
    let warp = given.warp.unwrap_or(if is_warped { Warp::widening(passband) } else { Warp::NONE });
    let (warp, radius) = goal.max_pole_radius.map_or((warp, DEFAULT_POLE_RADIUS), |limit| warp.within(limit));
    let prototype_sample = warp.sample_length(passband);

    let mut orders: Vec<(usize, usize)> = SEARCHED_ORDERS
        .iter()
        .map(|&(under, over)| (given.order.unwrap_or(under), given.numerator_order.unwrap_or(over)))
        .collect();
    orders.sort_unstable_by_key(|&(under, over)| (under.max(over), under));
    orders.dedup();
    let weights = given.passband_weight.as_ref().map_or(&SEARCHED_WEIGHTS[..], std::slice::from_ref);
    let searched = (1..=SEARCHED_HALF_SAMPLES).map(|halves| f64::from(halves) / 2.0 * prototype_sample);
    let delays: Vec<f64> =
        given.delay_samples.map_or_else(|| searched.collect(), |delay| vec![delay / f64::from(goal.nth)]);
    let longest = orders.iter().map(|&(under, over)| under.max(over)).max()?;

    let trials = delays.into_iter().filter(|&delay| delay < delay_to_beat).flat_map(|delay_samples| {
        let integrals = Integrals::new(goal, warp, delay_samples, longest);
        let shapes = orders.iter().flat_map(move |&(order, numerator_order)| {
            weights.iter().map(move |&passband_weight| FitShape {
                order,
                numerator_order,
                delay_samples,
                passband_weight,
            })
        });
        shapes.filter_map(move |shape| {
            let (mut numerator, denominator, cost) = integrals.minimise(shape, radius, given.zero_at_dc)?;
            numerator.iter_mut().for_each(|coefficient| *coefficient *= PI / prototype_sample);
            let numerator = if given.zero_at_dc { deflate(&numerator, 1.0) } else { numerator };
            let mut prototype = Prototype { numerator, denominator, zero_at_dc: given.zero_at_dc, warp };
            if scale == GainScaling::ExactSlope {
                let gain = exact_slope_gain(|radians| prototype.response(radians), goal.bands);
                prototype.numerator.iter_mut().for_each(|coefficient| *coefficient *= gain);
            }
            let rough = measure_roughly(&prototype, goal)?;
            let ceiling = GAIN_CEILING * if goal.bands.stopband.is_some() { 1.0 } else { PI / passband };
            (is_pinned || rough.peak_gain <= ceiling).then_some(((prototype, shape, cost), rough))
        })
    });
    first_to_meet(goal, trials, |(prototype, shape, cost)| {
        let candidate = Candidate::new(NAME, prototype, None, goal)?
            .with_parameter("order", "denominator order", shape.order as f64)
            .with_parameter("numerator_order", "numerator order", shape.numerator_order as f64)
            .with_parameter(
                "delay_samples",
                "delay aimed at, in samples",
                shape.delay_samples * f64::from(goal.nth),
            )
            .with_parameter("passband_weight", "passband weight", shape.passband_weight)
            .with_parameter("prototype_edge", "prototype edge", warp.to_prototype(passband) / PI)
            .with_parameter("squared_error", "squared error", *cost);
        Some(candidate)
    })
}

/// The entries of the paper's matrices, which depend only on the difference of their indices.
struct Integrals {
    /// P.
    poles: Vec<f64>,
    /// Q, from the most negative difference.
    mixed: Vec<f64>,
    /// The two parts of R.
    passband: Vec<f64>,
    stopband: Vec<f64>,
}

impl Integrals {
    fn new(goal: &Goal, warp: Warp, delay_samples: f64, longest: usize) -> Self {
        let edge = warp.to_prototype(goal.bands.passband);
        let turn = |lag: usize, from: f64, to: f64| match lag {
            0 => to - from,
            _ => ((lag as f64 * to).sin() - (lag as f64 * from).sin()) / lag as f64,
        };
        let stop_edge = goal.bands.stopband.map_or(PI, |edge| warp.to_prototype(edge));
        let (mut poles, mut mixed) = (vec![0.0; longest + 1], vec![0.0; 2 * longest + 1]);
        for (n, angle) in even_grid(0.0, edge, INTEGRAL_POINTS).enumerate() {
            let simpson = if n == 0 || n == INTEGRAL_POINTS - 1 { 1.0 } else { [2.0, 4.0][n % 2] };
            let weight = simpson * edge / (3 * (INTEGRAL_POINTS - 1)) as f64;
            let radians = warp.to_real(angle);
            let (gain, step) = (radians / goal.bands.passband * edge / PI, Complex64::cis(angle));
            let turning = |from: f64| {
                let first = Complex64::cis(from);
                powers(step).map(move |power| first * power)
            };
            poles
                .iter_mut()
                .zip(turning(0.0))
                .for_each(|(sum, value)| *sum += weight * gain * gain * value.re);
            let first = radians * delay_samples - angle * longest as f64;
            mixed.iter_mut().zip(turning(first)).for_each(|(sum, value)| *sum -= weight * gain * value.im);
        }
        Self {
            poles,
            mixed,
            passband: (0..=longest).map(|lag| turn(lag, 0.0, edge)).collect(),
            stopband: (0..=longest).map(|lag| turn(lag, stop_edge, PI)).collect(),
        }
    }

    /// B, A and the cost (J).
    fn minimise(&self, shape: FitShape, radius: f64, zero_at_dc: bool) -> Option<(Vec<f64>, Vec<f64>, f64)> {
        let (poles, weight) = (shape.order + 1, shape.passband_weight);
        let size = poles + shape.numerator_order + 1;
        // Over A's coefficients, then B's.
        let form = DMatrix::from_fn(size, size, |row, column| {
            let (low, high) = (row.min(column), row.max(column));
            match (low < poles, high < poles) {
                (true, true) => weight * self.poles[high - low],
                (true, false) => weight * self.mixed[self.mixed.len() / 2 + low + poles - high],
                _ => weight * self.passband[high - low] + self.stopband[high - low],
            }
        });
        // The coefficients from a 1 and the unknowns. A zero at DC makes B the difference of a shorter polynomial.
        let unknowns = size - 1 - usize::from(zero_at_dc);
        let expand = DMatrix::from_fn(size, unknowns + 1, |row, column| {
            f64::from(row == column) - f64::from(zero_at_dc && column >= poles && row == column + 1)
        });
        let reduced = expand.transpose() * &form * &expand;
        let mut hessian = reduced.view((1, 1), (unknowns, unknowns)).into_owned();
        // A wide gap between the bands leaves directions that cost less than rounding does.
        hessian += DMatrix::identity(unknowns, unknowns) * (1e-15 * form.trace());
        let program = QuadraticProgram::new(hessian, &reduced.column(0).rows(1, unknowns).into_owned())?;

        let mut normals = vec![0.0; CIRCLE_POINTS * unknowns];
        for (normal, angle) in normals.chunks_exact_mut(unknowns).zip(even_grid(0.0, PI, CIRCLE_POINTS)) {
            let terms = powers(Complex64::cis(angle) / radius).skip(1);
            normal[..shape.order].iter_mut().zip(terms).for_each(|(entry, power)| *entry = -power.re);
        }
        let solution = program.solve(&normals, &[1.0; CIRCLE_POINTS], &[])?;
        let coefficients = expand * DVector::from_vec([&[1.0], &solution.x[..]].concat());
        let (denominator, numerator) = coefficients.as_slice().split_at(poles);
        Some((numerator.to_vec(), denominator.to_vec(), coefficients.dot(&(form * &coefficients))))
    }
}
