//! The problem has many local optima: this tries many starts at one order, and then raises the order.
//!
//! Work is bounded by counts and never by time, so a design does not depend on the machine's load.

use super::minimax::{Evaluation, minimise};
use super::sampled::{Sampled, order_of, raised};
use super::starts::starts;
use super::task::{Quantity, Task};
use crate::design::derivative::candidate::Candidate;
use crate::design::derivative::goal::Goal;

pub const MAX_ORDER: usize = 12;
const NAME: &str = "constrained";

/// Points a band for each ripple, while searching and while polishing.
const SEARCH_DENSITY: usize = 5;
const POLISH_DENSITY: usize = 40;
/// Every start takes a few steps, and the best quarter go on.
const HEAT_STEPS: usize = 15;
const FINAL_STEPS: usize = 100;
const POLISH_STEPS: usize = 40;
/// On the coarse grid, a ratio this near to 1 counts as within its limit.
pub const WITHIN_LIMITS: f64 = 1.002;

/// How many starts an order gets, times the square of the order, which is about what one costs.
#[derive(Clone, Copy)]
pub struct Effort(pub usize);

/// A design, with the unknowns from which another search may start.
#[derive(Clone)]
pub struct Found {
    pub candidate: Candidate,
    pub x: Vec<f64>,
}

impl Found {
    pub fn meets(&self, goal: &Goal) -> bool {
        goal.is_met(&self.candidate.measured)
    }
}

/// Raises the order until the goal is met; or else gives the nearest miss.
///
/// Each limit in turn is dropped, and its figure is minimised. So a spec
/// that takes the value named in an error is met by the very same steps.
pub fn meet(goal: &Goal, orders: &[usize], effort: Effort) -> Option<Found> {
    let limits = Task::new(goal, Quantity::Error).limits;
    let few_orders: Vec<usize> = orders.iter().rev().step_by(4).rev().copied().collect();
    let mut misses = Vec::new();
    for (turn, &(yielding, limit)) in limits.iter().enumerate() {
        let orders = if turn == 0 { orders } else { &few_orders };
        let task = Task::new(goal, yielding);
        let mut seed: Option<Evaluation> = None;
        for &order in orders {
            seed =
                best_of_starts(&task, order, seed.as_ref().map(|point| &point.x[..]), effort, None).or(seed);
            let is_promising =
                |point: &&Evaluation| point.objective < 1.1 * limit && point.worst_ratio < WITHIN_LIMITS;
            let worth_polishing =
                seed.as_ref().filter(|point| is_promising(point) || orders.last() == Some(&order));
            match worth_polishing.and_then(|point| polish(goal, &task, &point.x)) {
                Some(found) if found.meets(goal) => return Some(found),
                miss => misses.extend(miss),
            }
        }
    }
    let shortfall = |found: &Found| goal.shortfall(&found.candidate.measured);
    misses.into_iter().min_by(|a, b| shortfall(a).order(&shortfall(b)))
}

/// The best point reached from `seed`, which may be of a lower order, and from fresh starts.
pub fn best_of_starts(
    task: &Task,
    order: usize,
    seed: Option<&[f64]>,
    effort: Effort,
    delay_to_beat: Option<f64>,
) -> Option<Evaluation> {
    let problem = Sampled::new(task.clone(), order, SEARCH_DENSITY);
    let count = (effort.0 / (order * order)).clamp(4, 96);
    let plausible = 1.3 * (order + 1) as f64 * task.warp.sample_length(task.bands.passband);
    let limit = task.limit(Quantity::Delay).filter(|_| task.objective != Quantity::Delay);
    let longest = delay_to_beat.or(limit.map(|limit| limit.min(plausible))).unwrap_or(plausible);

    let mut heat: Vec<Evaluation> =
        starts(&problem, count, longest).map(|start| minimise(&problem, &start, HEAT_STEPS)).collect();
    heat.sort_by(|a, b| a.merit.total_cmp(&b.merit));
    let finalists = heat.into_iter().take(count.div_ceil(4)).map(|point| point.x);
    let finalists = seed.map(|seed| raised(seed, order)).into_iter().chain(finalists);
    let points = finalists.map(|start| minimise(&problem, &start, FINAL_STEPS));
    let point = points.filter(|point| point.merit.is_finite()).min_by(|a, b| a.merit.total_cmp(&b.merit))?;
    Some(Evaluation { x: problem.normalised(point.x), ..point })
}

/// Settles a point on a fine grid, and builds it. The second, wider margin is for ripples sharper than that grid.
pub fn polish(goal: &Goal, task: &Task, start: &[f64]) -> Option<Found> {
    let order = order_of(start);
    let settle = |start: &[f64], margin: f64| {
        let problem = Sampled::new(task.clone().with_margin(margin), order, POLISH_DENSITY);
        let x = problem.normalised(minimise(&problem, start, POLISH_STEPS).x);
        let candidate = Candidate::new(NAME, &problem.prototype(&x), None, goal)?;
        Some(Found { candidate: candidate.with_parameter("order", "order", order as f64), x })
    };
    let shortfall = |found: &Found| goal.shortfall(&found.candidate.measured);
    // At the least delay every limit binds, and a slightly wider margin adds almost no delay.
    let first = settle(start, if task.objective == Quantity::Delay { 0.01 } else { 0.002 })?;
    if first.meets(goal) {
        return Some(first);
    }
    let second = settle(&first.x, 0.02);
    std::iter::once(first).chain(second).min_by(|a, b| shortfall(a).order(&shortfall(b)))
}
