//! Sequential quadratic programming for minimax problems.
//!
//! It minimises the merit `ln max(objectives) + PENALTY ln max(1, ratios)`, where each ratio is a figure over
//! its limit. The curvature is learnt by damped BFGS, and a second-order correction lets steps follow the
//! curved valleys that filters have. No pure-Rust crate offers SQP with hundreds of rows at this speed.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use crate::design::derivative::quadratic::{QuadraticProgram, Solution, add_scaled, dot};

/// More than an objective gains from a looser limit, in the logarithms of both.
const PENALTY: f64 = 50.0;
/// The descent has settled when so many steps together change the merit by so little.
const SETTLED_STEPS: usize = 8;
const SETTLED_CHANGE: f64 = 1e-4;
const CORRECTIONS: usize = 2;

/// The functions of a problem at one point.
pub struct Values {
    /// The objectives, of which the largest is positive, then the ratios.
    pub rows: Vec<f64>,
    pub objectives: usize,
    /// The gradient of each row in turn, if they were asked for.
    pub gradients: Vec<f64>,
}

pub trait MinimaxProblem {
    fn evaluate(&self, x: &[f64], with_gradients: bool) -> Values;
    /// The unknowns that must stay between -1 and 1.
    fn bounded(&self) -> Range<usize>;
}

#[derive(Clone, Debug)]
pub struct Evaluation {
    pub x: Vec<f64>,
    pub merit: f64,
    pub objective: f64,
    /// The largest ratio, and at least 1.
    pub worst_ratio: f64,
}

impl Values {
    /// The largest objective and the largest ratio.
    fn tops(&self) -> [f64; 2] {
        let (objectives, ratios) = self.rows.split_at(self.objectives);
        let top = |rows: &[f64], floor: f64| rows.iter().copied().fold(floor, f64::max);
        [top(objectives, f64::MIN_POSITIVE), top(ratios, 1.0)]
    }

    fn merit(&self, penalty: f64) -> f64 {
        let [objective, ratio] = self.tops();
        let is_defined = self.rows.iter().all(|row| row.is_finite());
        if is_defined { objective.ln() + penalty * ratio.ln() } else { f64::INFINITY }
    }

    /// 0 for an objective and 1 for a ratio.
    fn group(&self, row: usize) -> usize {
        usize::from(row >= self.objectives)
    }
}

/// Descends from `start` until the merit settles, for at most `iterations` steps.
pub fn minimise(problem: &impl MinimaxProblem, start: &[f64], iterations: usize) -> Evaluation {
    let values = problem.evaluate(start, true);
    let mut descent = Descent {
        curvature: first_curvature(&values, start.len()),
        x: start.to_vec(),
        values,
        active: Vec::new(),
        penalty: PENALTY,
        pull: 0.0,
    };
    let (mut history, mut is_fresh) = (Vec::new(), true);
    while history.len() < iterations && !descent.has_settled(&history) {
        history.push(descent.values.tops());
        match descent.step(problem) {
            Some(()) => is_fresh = false,
            None if is_fresh => break,
            None => (descent.curvature, is_fresh) = (first_curvature(&descent.values, start.len()), true),
        }
    }
    let [objective, worst_ratio] = descent.values.tops();
    Evaluation { x: descent.x, merit: descent.values.merit(PENALTY), objective, worst_ratio }
}

struct Descent {
    x: Vec<f64>,
    values: Values,
    curvature: DMatrix<f64>,
    /// The rows that bound the last step.
    active: Vec<usize>,
    /// What a step is judged by: no more than the limits need, since more would shorten every step.
    penalty: f64,
    /// The sum of the ratios' multipliers.
    pull: f64,
}

impl Descent {
    fn has_settled(&self, history: &[[f64; 2]]) -> bool {
        let [objective, ratio] = self.values.tops();
        history.iter().nth_back(SETTLED_STEPS - 1).is_some_and(|earlier| {
            let change = (earlier[0] / objective).ln().abs() + self.penalty * (earlier[1] / ratio).ln().abs();
            // Far outside the limits, such slow progress will not reach them.
            change < SETTLED_CHANGE + 0.01 * PENALTY * ratio.ln()
        })
    }

    fn step(&mut self, problem: &impl MinimaxProblem) -> Option<()> {
        let model = Model::new(self, problem.bounded())?;
        let solution = model.program.solve(&model.normals, &model.bounds, &self.active)?;
        self.active = solution.active.iter().map(|&(row, _)| row).collect();
        let binding = || solution.active.iter().filter(|&&(row, _)| row < model.scales.len());

        let pull: f64 =
            binding().filter(|&&(row, _)| self.values.group(row) == 1).map(|(_, pull)| pull).sum();
        let needed = (2.0 * pull).clamp(0.1, PENALTY);
        self.penalty = needed.max(needed.midpoint(self.penalty));
        // Curvature is in proportion to the multipliers, and BFGS is slow to correct an overestimate.
        self.curvature *= ((1.0 + pull) / (1.0 + self.pull)).min(1.0);
        self.pull = pull;

        let next = self.search_arc(problem, &model, &solution)?;
        let (next_values, size) = (problem.evaluate(&next, true), next.len());
        let mut change = DVector::zeros(size);
        for &(row, multiplier) in binding() {
            let weight = multiplier * model.scales[row];
            add_scaled(change.as_mut_slice(), weight, &next_values.gradients[row * size..]);
            add_scaled(change.as_mut_slice(), -weight, &self.values.gradients[row * size..]);
        }
        learn_curvature(&mut self.curvature, &DVector::from_fn(size, |n, _| next[n] - self.x[n]), change);
        (self.x, self.values) = (next, next_values);
        Some(())
    }

    /// A point of less merit along the step, bent by the second-order correction if the straight one fails.
    fn search_arc(
        &self,
        problem: &impl MinimaxProblem,
        model: &Model,
        solution: &Solution,
    ) -> Option<Vec<f64>> {
        let (step, top_changes) = solution.x.split_at(self.x.len());
        let promised = Some(-(top_changes[0] + self.penalty * top_changes[1])).filter(|&gain| gain > 1e-9)?;
        let merit = self.values.merit(self.penalty);
        let try_at = |length: f64, corrected: &[f64]| {
            let mut trial = self.x.clone();
            add_scaled(&mut trial, length - length * length, step);
            add_scaled(&mut trial, length * length, corrected);
            trial[problem.bounded()].iter_mut().for_each(|value| *value = value.clamp(-1.0, 1.0));
            let values = problem.evaluate(&trial, false);
            if values.merit(self.penalty) < merit - 0.05 * length * promised {
                Ok(trial)
            } else {
                Err(values)
            }
        };
        let mut corrected = step.to_vec();
        for _ in 0..CORRECTIONS {
            let reached = match try_at(1.0, &corrected) {
                Ok(trial) => return Some(trial),
                Err(reached) => reached,
            };
            let is_near = |better: &Vec<f64>| {
                better.iter().zip(step).map(|(a, b)| (a - b).powi(2)).sum::<f64>() < dot(step, step)
            };
            let Some(better) = model.correct(&corrected, &reached, &self.active).filter(is_near) else {
                break;
            };
            corrected = better;
        }
        let lengths = std::iter::successors(Some(1.0), |length| Some(length * 0.4));
        lengths.take(14).find_map(|length| try_at(length, &corrected).ok())
    }
}

/// The rows made linear and divided by the top of their group. Two more unknowns follow the step: the
/// relative change of each top.
struct Model {
    program: QuadraticProgram,
    normals: Vec<f64>,
    bounds: Vec<f64>,
    scales: Vec<f64>,
}

impl Model {
    fn new(Descent { x, values, curvature, .. }: &Descent, bounded: Range<usize>) -> Option<Self> {
        let (size, tops) = (x.len(), values.tops());
        let mut gradient = DVector::zeros(size + 2);
        (gradient[size], gradient[size + 1]) = (1.0, PENALTY);
        let mut hessian = curvature.clone().resize(size + 2, size + 2, 0.0);
        // The method needs some curvature in every unknown. The effect of this little fades with the steps.
        (hessian[(size, size)], hessian[(size + 1, size + 1)]) = (0.1, 0.1 * PENALTY);

        let scales: Vec<f64> = (0..values.rows.len()).map(|row| tops[values.group(row)].recip()).collect();
        let mut bounds: Vec<f64> =
            values.rows.iter().zip(&scales).map(|(row, scale)| 1.0 - row * scale).collect();
        let mut normals = Vec::with_capacity((values.rows.len() + 2 * size) * (size + 2));
        for (row, slopes) in values.gradients.chunks_exact(size).enumerate() {
            normals.extend(slopes.iter().map(|slope| slope * scales[row]));
            normals.extend([[-1.0, 0.0], [0.0, -1.0]][values.group(row)]);
        }
        let sides = bounded.flat_map(|n| [(n, 1.0, 1.0 - x[n]), (n, -1.0, 1.0 + x[n])]);
        let no_gain_within_limits = (size + 1, -1.0, 1.0 - tops[1].recip());
        for (unknown, sign, bound) in sides.chain([no_gain_within_limits]) {
            normals.extend((0..size + 2).map(|n| if n == unknown { sign } else { 0.0 }));
            bounds.push(bound);
        }
        Some(Self { program: QuadraticProgram::new(hessian, &gradient)?, normals, bounds, scales })
    }

    /// The step again, with each row shifted by what the linear model got wrong at the end of `step`.
    fn correct(&self, step: &[f64], reached: &Values, likely: &[usize]) -> Option<Vec<f64>> {
        let mut bounds = self.bounds.clone();
        for (row, normal) in self.normals.chunks_exact(step.len() + 2).take(self.scales.len()).enumerate() {
            bounds[row] = 1.0 - reached.rows[row] * self.scales[row] + dot(&normal[..step.len()], step);
        }
        Some(self.program.solve(&self.normals, &bounds, likely)?.x[..step.len()].to_vec())
    }
}

/// Makes a step that changes the rows much a costly one, until real curvature has been seen.
fn first_curvature(values: &Values, size: usize) -> DMatrix<f64> {
    const CAUTION: f64 = 30.0;
    let mut gradients = DMatrix::from_column_slice(size, values.rows.len(), &values.gradients);
    let tops = values.tops();
    for (row, mut gradient) in gradients.column_iter_mut().enumerate() {
        gradient /= tops[values.group(row)];
    }
    &gradients * gradients.transpose() * (CAUTION / values.rows.len() as f64) + DMatrix::identity(size, size)
}

/// The self-scaling BFGS update, with Powell's damping to keep the matrix positive definite.
fn learn_curvature(curvature: &mut DMatrix<f64>, step: &DVector<f64>, mut change: DVector<f64>) {
    let bend = change.dot(step);
    *curvature *= (bend / (&*curvature * step).dot(step)).clamp(0.7, 1.0);
    let expected = &*curvature * step;
    let expected_bend = expected.dot(step);
    if bend < 0.2 * expected_bend {
        let share = 0.8 * expected_bend / (expected_bend - bend);
        change.axpy(1.0 - share, &expected, share);
    }
    curvature.ger(change.dot(step).recip(), &change, &change, 1.0);
    curvature.ger(-expected_bend.recip(), &expected, &expected, 1.0);
}
