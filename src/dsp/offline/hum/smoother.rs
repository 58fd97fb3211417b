//! Smooths a series both ways, as widely as its likelihood says.
//!
//! The model is an integrated random walk in white noise, which gives a smoothing spline (Durbin and Koopman, "Time
//! Series Analysis by State Space Methods"). The noise of each knot comes from the residual around it, and its
//! density from just beyond the bandwidth, so the two are estimated in turns.

use num_complex::Complex64;

use super::demodulator::Series;
use super::noise;
use crate::dsp::hum::{LANES, Lanes, Phasors};
use crate::dsp::simd::vectorized;

/// The widest bandwidth, in radians a knot. Each of the others is `BANDWIDTH_RATIO` times the next, and the last is 0.
const WIDEST: f64 = 2.0;
const BANDWIDTH_RATIO: f64 = 2.0;
const VECTORS: usize = 3;
const ROUNDS: usize = 5;
/// The log likelihood by which moving must beat standing still.
const LEAST_GAIN: f64 = 3.0;
/// The bandwidth widens where the fit bends this many times as much as usual, in power.
const SHARP_BEND: f64 = 8.0;
/// Broadband noise is at most this many times as dense near a line as far from it.
const FLATNESS: f64 = 2.5;
/// A residual is peaked if it is this many times as dense 1.5 Hz from the line as 4 Hz from it.
const PEAKED: f64 = 3.2;
/// In radians a knot.
const SLOW: f64 = 0.1;
/// The variance of a step, in the series' own units.
const STEP_VARIANCE: f64 = 0.3;

#[derive(Clone, Copy, Debug)]
pub struct Smoother<'a> {
    /// Whether the imaginary parts are all 0.
    pub is_real: bool,
    /// The noise is taken as this many times as dense as it seems, so that doubtful movement is left in the signal.
    pub caution: f64,
    /// Whether the noise may be as narrow as the hum, as notes are.
    pub among_tones: bool,
    /// In radians a knot.
    pub widest: f64,
    /// The variance of the first slope, in the series' own units.
    pub slope_variance: f64,
    /// The knots after which the series may step.
    pub steps: &'a [usize],
}

#[derive(Clone, Debug)]
pub struct Smoothed {
    pub values: Series,
    /// The size of the step after each knot.
    pub steps: Vec<f64>,
    /// In radians a knot.
    pub bandwidth: f64,
}

/// A series in units in which the mean weight is 1.
struct Problem {
    values: Series,
    weights: Vec<f64>,
    /// For each knot, the variance of a step after it, and the factor on the process noise.
    step_variances: Vec<f64>,
    agilities: Vec<f64>,
    level_variance: f64,
    slope_variance: f64,
    most_process_noise: f64,
}

/// Kalman filters of level and slope, one in each lane.
#[derive(Clone, Copy)]
struct Filter {
    level: Phasors,
    slope: Phasors,
    /// The level's variance, the covariance, and the slope's variance.
    covariance: [Lanes; 3],
    process_noise: Lanes,
}

impl Smoother<'_> {
    pub const LINE: Self = Self {
        is_real: false,
        caution: 1.0,
        among_tones: true,
        widest: WIDEST,
        slope_variance: 0.0,
        steps: &[],
    };

    /// `precisions` say how the measurements compare beforehand, and `guess` is a first fit.
    pub fn smooth(&self, series: &[Complex64], precisions: &[f64], guess: Series) -> Smoothed {
        let mut fit = Smoothed { values: guess, steps: vec![0.0; series.len()], bandwidth: 0.0 };
        let mut agilities = vec![1.0; series.len()];
        for round in 0..ROUNDS {
            let (mut weights, density, is_peaked) = self.noise(series, precisions, &fit);
            let (mean, total) = noise::weighted_mean(series, &weights);
            if total <= 0.0 {
                break;
            }
            let mean_weight = total / series.len() as f64;
            weights.iter_mut().for_each(|weight| *weight /= mean_weight);
            let scale = (mean_weight / (self.caution * density)).sqrt();
            let values: Series = series.iter().map(|value| (value - mean) * scale).collect();
            let mut step_variances = vec![0.0; series.len()];
            self.steps.iter().for_each(|&knot| step_variances[knot] = STEP_VARIANCE * scale * scale);
            let problem = Problem {
                level_variance: 100.0
                    + fit.values.iter().map(|value| ((value - mean) * scale).norm_sqr()).fold(0.0, f64::max),
                slope_variance: self.slope_variance * scale * scale,
                most_process_noise: self.widest.powi(4),
                values,
                weights,
                step_variances,
                agilities,
            };
            let last_bandwidth = fit.bandwidth;
            fit.bandwidth = vectorized(
                #[inline(always)]
                || self.likeliest_bandwidth(&problem),
            );
            if round == 0 && is_peaked {
                // Slow drift goes first, so that the next round can tell what the rest is.
                fit.bandwidth = fit.bandwidth.min(SLOW);
            }
            if fit.bandwidth == 0.0 && self.slope_variance == 0.0 {
                fit.values.fill(mean);
                break;
            }
            vectorized(
                #[inline(always)]
                || problem.solve(&mut fit),
            );
            fit.values.iter_mut().for_each(|value| *value = *value / scale + mean);
            fit.steps.iter_mut().for_each(|step| *step /= scale);
            // One line alone cannot tell its own sharp turn from a note.
            agilities = if self.among_tones && !self.is_real { problem.agilities } else { bends(&fit) };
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

    /// The weights of the measurements, the density of the noise under them, and whether the residual is so peaked
    /// at the line that it must hold more hum.
    fn noise(&self, series: &[Complex64], precisions: &[f64], fit: &Smoothed) -> (Vec<f64>, f64, bool) {
        let value = |knot: usize| fit.values[knot];
        let span = (0.8 / fit.bandwidth).clamp(1.0, 8.0) as usize;
        let weights = match self.is_real {
            true => noise::trimmed_weights(series, precisions, &fit.values),
            false => noise::weights(series, precisions, value),
        };
        if self.among_tones {
            let density = noise::density(series, &weights, value, span.max(4));
            return (weights, density, false);
        }
        let is_beside_tone = noise::is_one_sided(series, &weights, &fit.values);
        let weights = noise::broadband_weights(series, precisions, &fit.values);
        let density = |span: usize| noise::density(series, &weights, value, span);
        let lasting = |span: usize| noise::lasting_density(series, &weights, value, span);
        // A tone is not hum, and nor is noise that is level for some hertz around the line.
        let is_signal = is_beside_tone || span >= 4 && lasting(12) < PEAKED * lasting(5);
        let (near, far) = (density(span), FLATNESS * density(1));
        let density = if is_signal { near.min(far).max(lasting(span.max(4))) } else { near.min(far) };
        (weights, density, !is_signal && near > far)
    }

    #[inline(always)]
    fn likeliest_bandwidth(&self, problem: &Problem) -> f64 {
        let bandwidth = |index: usize| {
            if index + 1 < VECTORS * LANES { self.widest / BANDWIDTH_RATIO.powi(index as i32) } else { 0.0 }
        };
        let mut filters: [Filter; VECTORS] = std::array::from_fn(|vector| {
            Filter::new(problem, Lanes(std::array::from_fn(|lane| bandwidth(vector * LANES + lane))))
        });
        let (mut costs, mut products) = ([Lanes::ZERO; VECTORS], [Lanes::ONE; VECTORS]);
        for knot in 0..problem.values.len() {
            for ((filter, cost), product) in filters.iter_mut().zip(&mut costs).zip(&mut products) {
                *product *= filter.covariance[0] * problem.weights[knot] + 1.0;
                let (innovation, precision) = filter.advance(problem, knot);
                *cost += innovation.power() * precision;
                if product.above(1e150).any() || knot + 1 == problem.values.len() {
                    *cost += product.map(f64::ln);
                    *product = Lanes::ONE;
                }
            }
        }
        let least_gain = if self.is_real { 2.0 * LEAST_GAIN } else { LEAST_GAIN };
        let cost = |index: usize| {
            costs[index / LANES].0[index % LANES] + least_gain * f64::from(bandwidth(index) > 0.0)
        };
        let best = (0..VECTORS * LANES).min_by(|&a, &b| cost(a).total_cmp(&cost(b))).unwrap_or(0);
        if best == 0 || best + 2 >= VECTORS * LANES {
            return bandwidth(best);
        }
        let [wider, middle, narrower] = [best - 1, best, best + 1].map(cost);
        bandwidth(best)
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

impl Problem {
    /// Runs the filter forwards at the bandwidth of `fit`, and corrects its predictions backwards.
    #[inline(always)]
    fn solve(&self, fit: &mut Smoothed) {
        let mut filter = Filter::new(self, fit.bandwidth.into());
        let mut records = Vec::with_capacity(self.values.len());
        for (knot, value) in fit.values.iter_mut().enumerate() {
            *value = filter.level.lane(0);
            let [variance, covariance, _] = filter.covariance;
            let precision = filter.advance(self, knot).1;
            records.push([variance.0[0], covariance.0[0], precision.0[0]]);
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

impl Filter {
    #[inline(always)]
    fn new(problem: &Problem, bandwidths: Lanes) -> Self {
        let process_noise = bandwidths.squared().squared();
        let slope_variance = bandwidths.squared() * bandwidths * 30.0 + problem.slope_variance;
        let covariance = [problem.level_variance.into(), Lanes::ZERO, slope_variance];
        Self { level: Phasors::ZERO, slope: Phasors::ZERO, covariance, process_noise }
    }

    /// Takes a knot in and predicts the next. Returns the innovation and its inverse variance.
    #[inline(always)]
    fn advance(&mut self, problem: &Problem, knot: usize) -> (Phasors, Lanes) {
        let ([level, both, slope], weight, value) =
            (self.covariance, problem.weights[knot], problem.values[knot]);
        let kept = Lanes::ONE / (level * weight + 1.0);
        let (innovation, precision) =
            (Phasors { re: value.re.into(), im: value.im.into() } - self.level, kept * weight);
        self.slope = self.slope + innovation.scale(both * precision);
        self.level = self.level + innovation.scale(level * precision) + self.slope;
        let (level, both, slope) = (level * kept, both * kept, (slope - both * both * precision).max(0.0));
        let process_noise = (self.process_noise * problem.agilities[knot])
            .min(problem.most_process_noise / weight.clamp(0.03, 1.0));
        self.covariance =
            [level + both * 2.0 + slope + problem.step_variances[knot], both + slope, slope + process_noise];
        (innovation, precision)
    }
}
