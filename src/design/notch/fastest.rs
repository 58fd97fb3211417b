//! Method C-M: the least largest pole radius, and so the shortest transient.
//!
//! The paper searches the weights of Method C with a particle swarm. This minimises the radius directly over the
//! strengths, by linear programs within a trust region, starting from Method A. It is deterministic and gives
//! the published values.

use num_complex::Complex64;

use super::problem::{MAX_SUM, NotchProblem};
use super::scaled::Scaled;
use super::{poles, widest};
use crate::design::solver::Unsolved;

const MAX_STEPS: usize = 100;
/// The search ends when a step promises less than this fraction more decay.
const TOLERANCE: f64 = 1e-6;
/// A pole that decays this many times faster than the slowest cannot become the slowest in one step.
const FAR: f64 = 10.0;

pub fn strengths(problem: &NotchProblem) -> Result<Vec<f64>, Unsolved> {
    let scaled = Scaled::new(problem);
    let mut best = Iterate::new(problem, widest::strengths(problem)?);
    // How far each strength may move, as a fraction of itself.
    let mut reach = 0.25;
    for _ in 0..MAX_STEPS {
        let (strengths, promised) = step(&scaled, &best, reach)?;
        if promised < TOLERANCE {
            return Ok(best.strengths);
        }
        let trial = Iterate::new(problem, strengths);
        let kept = (trial.slowest / best.slowest - 1.0) / promised;
        reach = if kept > 0.5 { f64::min(2.0 * reach, 0.5) } else { reach / 3.0 };
        if kept > 0.0 {
            best = trial;
        }
    }
    Err(Unsolved::Stalled)
}

struct Iterate {
    strengths: Vec<f64>,
    /// The real poles, and one of each conjugate pair.
    poles: Vec<Complex64>,
    slowest: f64,
}

impl Iterate {
    fn new(problem: &NotchProblem, strengths: Vec<f64>) -> Self {
        let mut poles = poles::find(problem, &strengths);
        poles.retain(|pole| pole.im > -1e-6 * pole.re.abs());
        let slowest = poles.iter().copied().map(decay).fold(f64::INFINITY, f64::min);
        Self { strengths, poles, slowest }
    }
}

/// Minus the logarithm of the radius that a pole of the prototype has in `z`.
fn decay(pole: Complex64) -> f64 {
    (-4.0 * pole.re / (1.0 + pole).norm_sqr()).ln_1p() / 2.0
}

/// The derivative of a pole's decay by each strength, from differentiating the equation that it solves.
fn decay_gradient(problem: &NotchProblem, strengths: &[f64], pole: Complex64) -> Vec<f64> {
    let square = pole * pole;
    let notches = problem.notches.iter().map(|notch| notch.squared());
    let slopes = notches.clone().map(|notch| (1.0 + notch) * (notch - square) / (notch + square).powu(2));
    let slope: Complex64 = slopes.zip(strengths).map(|(slope, strength)| slope * strength).sum();
    notches
        .map(|notch| (2.0 * pole * (1.0 + notch) / ((notch + square) * slope * (1.0 - square))).re)
        .collect()
}

/// The best strengths within `reach` if decays were linear in them, and the relative gain that they promise.
fn step(scaled: &Scaled, from: &Iterate, reach: f64) -> Result<(Vec<f64>, f64), Unsolved> {
    let here = scaled.unknowns(&from.strengths);
    // The last unknown is the slowest decay, as a multiple of the present one.
    let mut program = scaled.constraints(1);
    program.at_most(scaled.units.iter().copied(), MAX_SUM);
    for (index, &unknown) in here.iter().enumerate() {
        let alone = || std::iter::repeat_n(0.0, index).chain([1.0 / unknown]);
        program.at_least(alone(), 1.0 - reach);
        program.at_most(alone(), 1.0 + reach);
    }
    for &pole in from.poles.iter().filter(|&&pole| decay(pole) < FAR * from.slowest) {
        let gradient = decay_gradient(scaled.problem, &from.strengths, pole);
        let linear_part: f64 = gradient.iter().zip(&from.strengths).map(|(slope, c)| slope * c).sum();
        let row = gradient.iter().zip(&scaled.units).map(|(slope, unit)| slope * unit / from.slowest);
        program.at_least(row.chain([-1.0]), (linear_part - decay(pole)) / from.slowest);
    }
    let solution = program.minimise(&[vec![0.0; here.len()], vec![-1.0]].concat())?;
    Ok((scaled.feasible_strengths(&solution), solution[here.len()] - 1.0))
}
