//! The exchange algorithm of Krstić, Gavrilović Božović, Stančić and Kostić, "Design of IIR lowpass
//! differentiators using parallel allpass structure".
//!
//! The filter is `γ/2 (z^-(L-2) - A(z))`, with A an allpass of order L. Newton steps on A's denominator make
//! the relative error equiripple over m extrema of the passband, and the gain over L - m + 2 of the stopband.
//!
//! Departures from the print: the stopband sheds extrema down to L - m + 2, where the text starts from that
//! count; and the target is the real frequency of each point, so that a warped design needs no correction.

use std::f64::consts::{FRAC_PI_2, PI};

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::measure::{Bands, even_grid};
use super::polynomial::{evaluate, powers, reflections};
use super::warp::Warp;

const MAX_ITERATIONS: usize = 20;
const TOLERANCE: f64 = 1e-10;

/// The paper's parameters.
#[derive(Clone, Copy, Debug)]
pub struct AllpassShape {
    /// L.
    pub order: usize,
    /// m. With L + 1 there is no stopband.
    pub extrema: usize,
    /// γ: the peak gain, in radians per sample.
    pub gamma: f64,
}

/// The prototype's frequencies on which extrema are sought. One serves every shape.
pub struct Grid {
    pub warp: Warp,
    pass_edge: f64,
    stop_edge: f64,
    passband: GridBand,
    stopband: GridBand,
    /// The ideal gain at each point of the passband.
    ideal: Vec<f64>,
}

/// Points on the unit circle, with their parts apart so that loops over them vectorise.
struct GridBand {
    cos: Vec<f64>,
    sin: Vec<f64>,
}

impl GridBand {
    fn new(angles: &[f64]) -> Self {
        let (sin, cos) = angles.iter().map(|angle| angle.sin_cos()).unzip();
        Self { cos, sin }
    }

    /// The filter's gain over γ, with its sign (S).
    fn amplitudes(&self, denominator: &[f64]) -> Vec<f64> {
        let (mut re, mut im) = (vec![0.0; self.cos.len()], vec![0.0; self.cos.len()]);
        for coefficient in denominator.iter().rev() {
            for ((re, im), (cos, sin)) in re.iter_mut().zip(&mut im).zip(self.cos.iter().zip(&self.sin)) {
                (*re, *im) = (*re * cos - *im * sin + coefficient, *re * sin + *im * cos);
            }
        }
        let points = re.iter().zip(&im).zip(self.cos.iter().zip(&self.sin));
        points.map(|((re, im), (cos, sin))| (re * sin - im * cos) / (re * re + im * im).sqrt()).collect()
    }

    /// The derivatives of the amplitude at one point by a₁, a₂ and so on.
    fn gradient(&self, point: usize, denominator: &[f64]) -> impl Iterator<Item = f64> + use<> {
        let turn = Complex64::new(self.cos[point], self.sin[point]);
        let sum = evaluate(denominator, turn) * turn.conj();
        let factor = -sum.re / (sum.norm_sqr() * sum.norm_sqr().sqrt());
        powers(turn).take(denominator.len() - 1).map(move |power| factor * (sum.conj() * power).im)
    }
}

impl Grid {
    pub fn new(bands: Bands, warp: Warp, points: usize) -> Self {
        let pass_edge = warp.to_prototype(bands.passband);
        let stop_edge = bands.stopband.map_or(PI, |edge| warp.to_prototype(edge));
        let passband: Vec<f64> = even_grid(1e-7 * pass_edge, pass_edge, points).collect();
        let stopband: Vec<f64> = even_grid(stop_edge, PI, points).collect();
        let ideal = passband.iter().map(|&angle| warp.to_real(angle)).collect();
        Self {
            warp,
            pass_edge,
            stop_edge,
            passband: GridBand::new(&passband),
            stopband: GridBand::new(&stopband),
            ideal,
        }
    }

    /// The allpass's denominator, from a₀ = 1, or `None` if the exchange fails or ends unstable.
    pub fn design(&self, shape: AllpassShape) -> Option<Vec<f64>> {
        let mut denominator = self.interpolate(shape)?;
        for _ in 0..MAX_ITERATIONS {
            let step = self.newton_step(shape, &denominator)?;
            denominator[1..].iter_mut().zip(&step).for_each(|(value, change)| *value += change);
            if step.rows(0, shape.order).amax() <= TOLERANCE {
                return reflections(&denominator).and(Some(denominator));
            }
        }
        None
    }

    /// The start: exact at the L frequencies of the paper's equation (30).
    fn interpolate(&self, AllpassShape { order, extrema, gamma }: AllpassShape) -> Option<Vec<f64>> {
        let passband = (1..extrema).map(|k| {
            let angle = self.pass_edge * (k + 2) as f64 / (extrema + 2) as f64;
            (angle, (self.warp.to_real(angle) / gamma).asin())
        });
        let gaps = order + 2 - extrema;
        let stopband =
            (1..gaps).map(|k| (self.stop_edge + (PI - self.stop_edge) * k as f64 / gaps as f64, 0.0));
        let points: Vec<(f64, f64)> = passband.chain(stopband).collect();
        let term = |row: usize, n: usize| ((n as f64 - 1.0) * points[row].0 + points[row].1).sin();
        let matrix = DMatrix::from_fn(order, order, |row, column| term(row, column + 1));
        let rest = matrix.lu().solve(&DVector::from_fn(order, |row, _| -term(row, 0)))?;
        Some([&[1.0], rest.as_slice()].concat())
    }

    /// The change of a₁ to a_L, followed by the ripple of each band.
    fn newton_step(
        &self,
        AllpassShape { order, extrema, gamma }: AllpassShape,
        denominator: &[f64],
    ) -> Option<DVector<f64>> {
        let has_stopband = extrema <= order;
        let size = order + 1 + usize::from(has_stopband);
        let (mut matrix, mut residual) = (DMatrix::zeros(size, size), DVector::zeros(size));
        // The signs are imposed: merging neighbours of one sign, as Remez does, runs out of points.
        let mut equate = |row: usize, band: &GridBand, point: usize, weight: f64, error: f64| {
            for (column, slope) in band.gradient(point, denominator).enumerate() {
                matrix[(row, column)] = weight * slope;
            }
            matrix[(row, order + usize::from(row >= extrema))] =
                if row.is_multiple_of(2) { 1.0 } else { -1.0 };
            residual[row] = -error;
        };

        let mut errors = self.passband.amplitudes(denominator);
        errors.iter_mut().zip(&self.ideal).for_each(|(error, ideal)| *error = gamma * *error / ideal - 1.0);
        for (row, point) in self.passband_extrema(&errors, extrema)?.into_iter().enumerate() {
            equate(row, &self.passband, point, gamma / self.ideal[point], errors[point]);
        }
        if has_stopband {
            let amplitudes = self.stopband.amplitudes(denominator);
            for (row, point) in (extrema..).zip(stopband_extrema(&amplitudes, size - extrema)?) {
                equate(row, &self.stopband, point, 1.0, amplitudes[point]);
            }
        }
        matrix.lu().solve(&residual).filter(|step| step.iter().all(|change| change.is_finite()))
    }

    fn passband_extrema(&self, errors: &[f64], count: usize) -> Option<Vec<usize>> {
        let mut points = edge_and_summits(errors);
        points.push(errors.len() - 1);
        let same_sign = |pair: &[usize]| errors[pair[0]] * errors[pair[1]] > 0.0;
        while points.len() > count {
            if same_sign(&points) {
                points.remove(0);
            }
            if points.len() > count && same_sign(&points[points.len() - 2..]) {
                points.pop();
            }
            // The margin keeps an edge of exactly π/2 on its side after rounding.
            if points.len() > count && self.pass_edge >= FRAC_PI_2 - 1e-12 {
                points.pop();
            } else if points.len() > count {
                drop_smaller_end(&mut points, errors);
            }
        }
        (points.len() == count).then_some(points)
    }
}

fn stopband_extrema(amplitudes: &[f64], count: usize) -> Option<Vec<usize>> {
    let mut points = edge_and_summits(amplitudes);
    while points.len() > count {
        drop_smaller_end(&mut points, amplitudes);
    }
    (points.len() == count).then_some(points)
}

/// The first point, and each local maximum of the magnitude.
fn edge_and_summits(values: &[f64]) -> Vec<usize> {
    let is_summit =
        |&n: &usize| values[n].abs() > values[n - 1].abs() && values[n].abs() >= values[n + 1].abs();
    std::iter::once(0).chain((1..values.len() - 1).filter(is_summit)).collect()
}

fn drop_smaller_end(points: &mut Vec<usize>, values: &[f64]) {
    let last = points.len() - 1;
    points.remove(if values[points[0]].abs() > values[points[last]].abs() { last } else { 0 });
}
