//! Smooths a series both ways, as widely as its likelihood says.
//!
//! The model is an integrated random walk in white noise, which gives a smoothing spline (Durbin and Koopman, "Time
//! Envelope Analysis by State Space Methods"). The noise of each knot comes from the residual around it, and its
//! density from just beyond the bandwidth, so the two are estimated in turns.

use num_complex::Complex64;

use super::demodulator::Envelope;
use super::leftover::Leftover;
use super::noise::{self, Residual, larger, smaller};
use crate::dsp::simd::vectorized;

/// The widest bandwidth, in radians a knot. Each of the others is `BANDWIDTH_RATIO` times the next, and the last is 0.
const WIDEST: f64 = 2.0;
const BANDWIDTH_RATIO: f64 = 2.0;
const BANDWIDTHS: usize = 12;
const ROUNDS: usize = 5;
/// The log likelihood by which moving must beat standing still.
const LEAST_GAIN: f64 = 3.0;
/// The bandwidth widens where the fit bends this many times as much as usual, in power.
const SHARP_BEND: f64 = 8.0;
/// Broadband noise is at most this many times as dense near a line as far from it.
const FLATNESS: f64 = 2.5;
/// In radians a knot.
const SLOW: f64 = 0.1;
/// The variance of a step, in the series' own units.
const STEP_VARIANCE: f64 = 0.3;

#[derive(Clone, Copy, Debug)]
pub struct Spline<'a> {
    /// Whether the imaginary parts are all 0.
    pub is_real: bool,
    /// The noise is taken as this many times as dense as it seems, so that doubtful movement is left in the signal.
    pub caution: f64,
    /// Whether the noise may be as narrow as the hum, as notes are.
    pub among_tones: bool,
    /// Whether the knots are so far apart that the envelope spans a few hertz only, over which a signal is level.
    pub is_narrowband: bool,
    /// In radians a knot.
    pub widest: f64,
    /// The variance of the first slope, in the series' own units.
    pub slope_variance: f64,
    /// The knots after which the series may step.
    pub steps: &'a [usize],
}

#[derive(Clone, Debug)]
pub struct Smoothed {
    pub values: Envelope,
    /// The size of the step after each knot.
    pub steps: Vec<f64>,
    /// In radians a knot.
    pub bandwidth: f64,
}

/// A series in units in which the mean weight is 1.
struct ScaledSeries<'a> {
    values: Envelope,
    weights: Vec<f64>,
    /// For each knot, the variance of a step after it, and the factor on the process noise.
    step_variances: Vec<f64>,
    agilities: &'a [f64],
    level_variance: f64,
    slope_variance: f64,
    most_process_noise: f64,
}

/// Kalman filters of level and slope, side by side.
struct SplineFilters<const N: usize> {
    /// Real and imaginary parts.
    level: [[f64; N]; 2],
    slope: [[f64; N]; 2],
    /// The level's variance, the covariance, and the slope's variance.
    covariance: [[f64; N]; 3],
    process_noise: [f64; N],
}

impl Spline<'_> {
    pub const LINE: Self = Self {
        is_real: false,
        caution: 1.0,
        among_tones: true,
        is_narrowband: false,
        widest: WIDEST,
        slope_variance: 0.0,
        steps: &[],
    };

    /// `precisions` say how the measurements compare beforehand, and `guess` is a first fit.
    pub fn smooth(&self, series: &[Complex64], precisions: &[f64], guess: Envelope) -> Smoothed {
        let mut fit = Smoothed { values: guess, steps: vec![0.0; series.len()], bandwidth: 0.0 };
        let mut agilities = vec![1.0; series.len()];
        for round in 0..ROUNDS {
            let (weights, density, is_peaked) = self.noise(series, precisions, &fit);
            let last_bandwidth = fit.bandwidth;
            // Slow drift goes first, so that the next round can tell what the rest is.
            let widest = if round == 0 && is_peaked { SLOW } else { WIDEST };
            if !self.refit(series, weights, density, &agilities, widest, &mut fit) {
                break;
            }
            // One line alone cannot tell its own sharp turn from a note.
            if !self.among_tones || self.is_real {
                agilities = bends(&fit);
            }
            let is_even = agilities.iter().all(|&agility| agility == 1.0);
            if is_even
                && ((fit.bandwidth - last_bandwidth).abs() <= 0.2 * fit.bandwidth
                    || round == 0 && fit.bandwidth < 0.02)
            {
                break;
            }
        }
        fit
    }

    /// For `weights` that are known: the inverse density of the noise at each knot.
    pub fn smooth_weighted(&self, series: &[Complex64], weights: Vec<f64>) -> Envelope {
        let knots = series.len();
        let mut fit =
            Smoothed { values: vec![Complex64::ZERO; knots], steps: vec![0.0; knots], bandwidth: 0.0 };
        self.refit(series, weights, 1.0, &vec![1.0; knots], WIDEST, &mut fit);
        fit.values
    }

    /// One round at the likeliest bandwidth, or else at the `widest`. Returns whether the fit moves.
    fn refit(
        &self,
        series: &[Complex64],
        mut weights: Vec<f64>,
        density: f64,
        agilities: &[f64],
        widest: f64,
        fit: &mut Smoothed,
    ) -> bool {
        let (mean, total) = noise::weighted_mean(series, &weights);
        if total <= 0.0 {
            return false;
        }
        let inverse_weight = series.len() as f64 / total;
        weights.iter_mut().for_each(|weight| *weight *= inverse_weight);
        let unit = (inverse_weight * self.caution * density).sqrt();
        let scale = 1.0 / unit;
        let mut step_variances = vec![0.0; series.len()];
        self.steps.iter().for_each(|&knot| step_variances[knot] = STEP_VARIANCE * scale * scale);
        let swing = fit.values.iter().map(|value| ((value - mean) * scale).norm_sqr()).fold(0.0, larger);
        let scaled = ScaledSeries {
            values: series.iter().map(|value| (value - mean) * scale).collect(),
            weights,
            step_variances,
            agilities,
            level_variance: 100.0 + swing,
            slope_variance: self.slope_variance * scale * scale,
            most_process_noise: self.widest.powi(4),
        };
        fit.bandwidth = self.likeliest_bandwidth(&scaled).min(widest);
        if fit.bandwidth == 0.0 && self.slope_variance == 0.0 {
            fit.values.fill(mean);
            return false;
        }
        scaled.solve(fit);
        fit.values.iter_mut().for_each(|value| *value = *value * unit + mean);
        fit.steps.iter_mut().for_each(|step| *step *= unit);
        true
    }

    /// The weights of the measurements, the density of the noise under them, and whether the residual is so peaked
    /// at the line that it must hold more hum.
    fn noise(&self, series: &[Complex64], precisions: &[f64], fit: &Smoothed) -> (Vec<f64>, f64, bool) {
        let residual = Residual::new(series, precisions, &fit.values);
        let span = (0.8 / fit.bandwidth).clamp(1.0, 8.0) as usize;
        if self.among_tones {
            let weights = if self.is_real { residual.trimmed_weights() } else { residual.weights() };
            // A wide fit has taken the noise near the line for itself, and would go on widening.
            let far = if span < 4 { residual.density(&weights, 1) } else { 0.0 };
            let density = residual.density(&weights, span.max(4)).max(far);
            return (weights, density, false);
        }
        let weights = residual.broadband_weights();

        // A tone is not hum, and nor is what makes no peak in the plain spectrum.
        let is_signal = span >= 4
            && !self.is_narrowband
            && !residual.is_peaked()
            && !Leftover::new(series, &fit.values).shows(false)
            || residual.is_one_sided(&residual.weights());
        // The windows thin the noise far from the line, and a wide fit takes some of it.
        let thinning = (1.0 - 0.5 / span as f64) / (1.0 + (fit.bandwidth * span as f64 / 1.8).powi(4));
        let (near, far) =
            (residual.density(&weights, span) / thinning, FLATNESS * residual.density(&weights, 1));
        let density = if is_signal {
            near.min(far).max(residual.lasting_density(&weights, span.max(4)))
        } else {
            near.min(far)
        };
        (weights, density, !is_signal && near > far)
    }

    fn likeliest_bandwidth(&self, series: &ScaledSeries) -> f64 {
        let bandwidths: [f64; BANDWIDTHS] = std::array::from_fn(|index| {
            if index + 1 < BANDWIDTHS { self.widest / BANDWIDTH_RATIO.powi(index as i32) } else { 0.0 }
        });
        let least_gain = if self.is_real { 2.0 * LEAST_GAIN } else { LEAST_GAIN };
        let mut costs = series.costs(bandwidths);
        costs[BANDWIDTHS - 1] -= least_gain;
        let best = (0..BANDWIDTHS).min_by(|&a, &b| costs[a].total_cmp(&costs[b])).unwrap_or(0);
        if best == 0 || best + 2 >= BANDWIDTHS {
            return bandwidths[best];
        }
        let [wider, middle, narrower] = [best - 1, best, best + 1].map(|index| costs[index]);
        bandwidths[best]
            * BANDWIDTH_RATIO.powf(0.5 * (narrower - wider) / (wider + narrower - 2.0 * middle + 1e-9))
    }
}

/// The factor on the process noise at each knot: above 1 where a fit bends far more than it usually does.
fn bends(fit: &Smoothed) -> Vec<f64> {
    let knots = fit.values.len();
    let mut powers = vec![0.0; knots];
    for (knot, three) in fit.values.windows(3).enumerate() {
        powers[knot] =
            (three[0] + three[2] - three[1] * 2.0 - fit.steps[knot + 1] + fit.steps[knot]).norm_sqr();
    }
    let share = (2.0 * fit.bandwidth).min(0.5);
    for _ in 0..2 {
        let mut mean = powers[0];
        for power in &mut powers {
            mean += (*power - mean) * share;
            *power = mean;
        }
        powers.reverse();
    }
    let usual = noise::quantile(&powers, 0.5) * SHARP_BEND;
    powers
        .iter()
        .map(|power| if fit.bandwidth > 0.0 && usual > 0.0 { (power / usual).clamp(1.0, 1e8) } else { 1.0 })
        .collect()
}

impl ScaledSeries<'_> {
    /// The negative log likelihood of each bandwidth.
    fn costs(&self, bandwidths: [f64; BANDWIDTHS]) -> [f64; BANDWIDTHS] {
        vectorized(
            #[inline(always)]
            || {
                let mut bank = SplineFilters::new(self, bandwidths);
                let (mut costs, mut products) = ([0.0; BANDWIDTHS], [1.0; BANDWIDTHS]);
                for knot in 0..self.values.len() {
                    let [powers, shares] = bank.advance(self, knot);
                    for i in 0..BANDWIDTHS {
                        costs[i] += powers[i] * shares[i] * self.weights[knot];
                        products[i] *= shares[i];
                    }
                    if knot % 4 == 0 && products.iter().any(|&product| product < 1e-150)
                        || knot + 1 == self.values.len()
                    {
                        (0..BANDWIDTHS).for_each(|i| costs[i] -= products[i].ln());
                        products = [1.0; BANDWIDTHS];
                    }
                }
                costs
            },
        )
    }

    /// Runs the filter forwards at the bandwidth of `fit`, and corrects its predictions backwards.
    fn solve(&self, fit: &mut Smoothed) {
        let mut bank = SplineFilters::new(self, [fit.bandwidth]);
        let mut records = Vec::with_capacity(self.values.len());
        for (knot, value) in fit.values.iter_mut().enumerate() {
            *value = Complex64::new(bank.level[0][0], bank.level[1][0]);
            let [[variance], [covariance], _] = bank.covariance;
            let [_, [share]] = bank.advance(self, knot);
            records.push([variance, covariance, share * self.weights[knot]]);
        }
        let (mut level, mut slope) = (Complex64::ZERO, Complex64::ZERO);
        for (knot, &[variance, covariance, precision]) in records.iter().enumerate().rev() {
            fit.steps[knot] = self.step_variances[knot] * level.re;
            slope += level;
            level +=
                (self.values[knot] - fit.values[knot] - level * variance - slope * covariance) * precision;
            fit.values[knot] += level * variance + slope * covariance;
        }
    }
}

impl<const N: usize> SplineFilters<N> {
    #[inline(always)]
    fn new(series: &ScaledSeries, bandwidths: [f64; N]) -> Self {
        let slope_variances = bandwidths.map(|bandwidth| 30.0 * bandwidth.powi(3) + series.slope_variance);
        Self {
            level: [[0.0; N]; 2],
            slope: [[0.0; N]; 2],
            covariance: [[series.level_variance; N], [0.0; N], slope_variances],
            process_noise: bandwidths.map(|bandwidth| bandwidth.powi(4)),
        }
    }

    /// Takes a knot in and predicts the next. Returns the power of each innovation, and the share of its variance
    /// that is the measurement's.
    #[inline(always)]
    fn advance(&mut self, series: &ScaledSeries, knot: usize) -> [[f64; N]; 2] {
        let (weight, value) = (series.weights[knot], [series.values[knot].re, series.values[knot].im]);
        let (agility, step_variance) = (series.agilities[knot], series.step_variances[knot]);
        let most_process_noise = series.most_process_noise / weight.clamp(0.03, 1.0);
        let [mut powers, mut shares] = [[0.0; N]; 2];
        for i in 0..N {
            let (level, both, slope) = (self.covariance[0][i], self.covariance[1][i], self.covariance[2][i]);
            shares[i] = 1.0 / (level * weight + 1.0);
            let precision = shares[i] * weight;
            for (part, value) in value.iter().enumerate() {
                let innovation = value - self.level[part][i];
                powers[i] += innovation * innovation;
                self.slope[part][i] += innovation * (both * precision);
                self.level[part][i] += innovation * (level * precision) + self.slope[part][i];
            }
            let (level, both, slope) =
                (level * shares[i], both * shares[i], larger(slope - both * both * precision, 0.0));
            self.covariance[0][i] = level + both * 2.0 + (slope + step_variance);
            self.covariance[1][i] = both + slope;
            self.covariance[2][i] = slope + smaller(self.process_noise[i] * agility, most_process_noise);
        }
        [powers, shares]
    }
}
