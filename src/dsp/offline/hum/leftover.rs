//! The hum that a fit has left in a line: a peak in the plain spectrum of its residual.
//!
//! The fits trust the quiet moments most, so they are biased where the hum swells with the signal, as it does in a
//! pulse sensor or behind a noise gate. Nearly even weights have no such bias.

use num_complex::Complex64;

use super::noise::quantile;
use crate::dsp::hum::TINY;

/// The peak is the sum over a run of knots, and its floor comes from the differences of the run's parts.
const PART_KNOTS: usize = 4;
const PARTS: usize = 6;
const RUN_KNOTS: usize = PARTS * PART_KNOTS;
/// Only a run whose floor is this many times the usual counts for less.
const LOUD: f64 = 10.0;
/// A peak shows if it is this many times its floor, and exceeds it by so many times the floor's own deviation.
const LEAST_HEIGHT: f64 = 1.4;
const LEAST_DEVIATIONS: f64 = 4.0;
/// Notes make peaks too, but not in most runs. Among them the runs must agree in phase, with the hum or each with
/// the next: by this mean cosine, and by so many standard errors.
const LEAST_AGREEMENT: f64 = 0.5;
const LEAST_ERRORS: f64 = 3.0;

pub struct Leftover {
    runs: Vec<ResidualRun>,
    /// The mean square of its amplitude.
    pub power: f64,
    /// The mean floor, in units of each run's `scale`.
    floor: f64,
    is_high: bool,
}

struct ResidualRun {
    sum: Complex64,
    fit: Complex64,
    /// The inverse of its floor, or of what is loud if that is more.
    scale: f64,
}

impl Leftover {
    pub fn new(envelope: &[Complex64], fit: &[Complex64]) -> Self {
        let ramped = |(values, fit): (&[Complex64; PART_KNOTS], &[Complex64; PART_KNOTS])| {
            let terms = values.iter().zip(fit).zip([0.125, 0.375, 0.625, 0.875]);
            terms.fold([Complex64::ZERO; 2], |[whole, rising], ((value, fit), ramp)| {
                [whole + (value - fit), rising + (value - fit) * ramp]
            })
        };
        let halves: Vec<[Complex64; 2]> =
            envelope.as_chunks().0.iter().zip(fit.as_chunks().0).map(ramped).collect();
        // Triangles keep the notes that lie further off out of the floor.
        let parts: Vec<Complex64> =
            halves.windows(2).map(|pair| pair[0][1] + pair[1][0] - pair[1][1]).collect();
        let parts = parts.as_chunks::<PARTS>().0;
        let floor = |parts: &[Complex64; PARTS]| {
            parts.windows(2).map(|pair| (pair[1] - pair[0]).norm_sqr()).sum::<f64>()
                / (RUN_KNOTS - PART_KNOTS) as f64
        };
        let floors: Vec<f64> = parts.iter().map(floor).collect();
        let loud = LOUD * quantile(&floors, 0.5) + TINY.sqrt();
        let (mut runs, mut peak_sum, mut floor_sum, mut squares) = (Vec::new(), 0.0, 0.0, 0.0);
        for ((parts, floor), &fit) in
            parts.iter().zip(floors).zip(fit.iter().skip(RUN_KNOTS / 2).step_by(RUN_KNOTS))
        {
            let (sum, scale) = (parts.iter().sum::<Complex64>(), 1.0 / floor.max(loud));
            peak_sum += sum.norm_sqr() * scale / RUN_KNOTS as f64;
            floor_sum += floor * scale;
            squares += (floor * scale).powi(2);
            runs.push(ResidualRun { sum, fit, scale });
        }
        let (excess, count) = (peak_sum - floor_sum, runs.len().max(1) as f64);
        Self {
            runs,
            power: excess.max(0.0) * loud / (count * RUN_KNOTS as f64),
            floor: floor_sum / count + TINY.sqrt(),
            is_high: peak_sum > LEAST_HEIGHT * floor_sum && excess > LEAST_DEVIATIONS * f64::sqrt(squares),
        }
    }

    pub fn shows(&self, among_tones: bool) -> bool {
        if !among_tones {
            return self.is_high;
        }
        let cosine = |a: Complex64, b: Complex64| (a * b.conj()).re / (a.norm() * b.norm() + TINY);
        let with_hum: f64 = self.runs.iter().map(|run| cosine(run.sum, run.fit)).sum();
        let with_next: f64 = self.runs.windows(2).map(|pair| cosine(pair[0].sum, pair[1].sum)).sum();
        let count = self.runs.len() as f64;
        with_hum.max(with_next) > (LEAST_AGREEMENT * count).max(LEAST_ERRORS * (0.5 * count).sqrt())
    }

    /// The inverse density of the noise at each knot that is `usable`. There must be a run.
    pub fn weights(&self, usable: &[f64]) -> Vec<f64> {
        let scale = |knot: usize| self.runs[(knot / RUN_KNOTS).min(self.runs.len() - 1)].scale;
        usable.iter().enumerate().map(|(knot, usable)| usable * scale(knot) / self.floor).collect()
    }
}
