//! The method of Nongpiur, Shpak and Antoniou, "Design of IIR digital differentiators using constrained
//! optimization": the least phase error within limits on the relative error, the gain above the passband and
//! the pole radius, at the lowest order that meets the goal.
//!
//! Departures from the print:
//! - The phase error itself is minimised, by SQP, where the paper takes the L1 norm of the group delay's
//!   deviation through a sequence of cone programs.
//! - Starts are many and seeded, where the paper builds four from a magnitude-only design.
//! - The poles are held by reflection coefficients: the paper's two radii a section give complex coefficients.
//! - A stopband edge, where one is given, limits the peak gain. The paper limits only the RMS.
//! - [`least_delay`] puts the delay in the phase error's place, for `method = "auto"`.

mod minimax;
mod problem;
mod sampled;
mod search;
mod starts;
mod task;

use super::candidate::Candidate;
use super::goal::Goal;
use minimax::Evaluation;
use sampled::order_of;
pub use search::MAX_ORDER;
use search::{Effort, Found, WITHIN_LIMITS, best_of_starts, meet, polish};
use task::{Quantity, Task};

const AT_ONE_ORDER: Effort = Effort(3456);
const AT_EVERY_ORDER: Effort = Effort(600);
const QUICKLY: Effort = Effort(100);
/// A higher order must leave no more than this part of the delay to be worth its arithmetic.
const WORTHWHILE_DELAY: f64 = 0.98;
/// The most orders that are spent only on an exact slope.
const SPARE_ORDERS: usize = 4;
/// That of a first difference, in samples: no higher order is spent on getting under it.
const LEAST_USEFUL_DELAY: f64 = 0.501;

/// The least phase error at `order`, or at the lowest order that meets the goal; or else the nearest miss.
pub fn design(goal: &Goal, order: Option<usize>) -> Option<Candidate> {
    let first = match order {
        Some(order) => meet(goal, &[order], AT_ONE_ORDER),
        None => meet(goal, &Vec::from_iter(1..=MAX_ORDER), AT_EVERY_ORDER),
    }?;
    if !first.meets(goal) {
        return Some(first.candidate);
    }
    let task = Task::new(goal, Quantity::PhaseError);
    let with_exact_slope = order.is_none().then(|| task.clone().with_exact_slope());
    let improved = with_exact_slope.into_iter().chain([task]).find_map(|task| {
        let point = best_of_starts(&task, order_of(&first.x), Some(&first.x), AT_EVERY_ORDER, None)?;
        polish(goal, &task, &point.x).filter(|found| found.meets(goal))
    });
    Some(improved.unwrap_or(first).candidate)
}

/// The least delay that meets the goal, or else the nearest miss.
pub fn least_delay(goal: &Goal) -> Option<Candidate> {
    let first = meet(goal, &Vec::from_iter(1..=MAX_ORDER), QUICKLY)?;
    if !first.meets(goal) {
        return Some(first.candidate);
    }
    let task = Task::new(goal, Quantity::Delay);
    let (exact, delay) = (task.clone().with_exact_slope(), first.candidate.measured.delay_samples);
    let shortest = |task: &Task| {
        let points = shorten(task, &first.x, delay);
        points.iter().rev().filter_map(|point| polish(goal, task, &point.x)).find(|found| found.meets(goal))
    };
    // Where the delay cannot move, as in a fullband design, it takes a higher order to make room for the slope.
    let no_longer = || {
        let task = Task::new(goal, Quantity::Error).with_exact_slope();
        (order_of(&first.x) + 1..=MAX_ORDER).take(SPARE_ORDERS).find_map(|order| {
            let point = best_of_starts(&task, order, Some(&first.x), QUICKLY, Some(delay))?;
            let is_short = |found: &Found| WORTHWHILE_DELAY * found.candidate.measured.delay_samples <= delay;
            polish(goal, &task, &point.x).filter(|found| found.meets(goal) && is_short(found))
        })
    };
    let improved = shortest(&exact.with_short_ringing()).or_else(|| match shortest(&task) {
        Some(found) if found.candidate.measured.delay_samples < WORTHWHILE_DELAY * delay => Some(found),
        inexact => no_longer().or(inexact),
    });
    Some(improved.unwrap_or(first).candidate)
}

/// Points of rising order and falling delay, until two more orders gain nothing worthwhile.
fn shorten(task: &Task, start: &[f64], start_delay: f64) -> Vec<Evaluation> {
    let (mut seed, mut kept) = (start.to_vec(), Vec::<Evaluation>::new());
    for order in order_of(start)..=MAX_ORDER {
        let last = kept.last();
        if last.is_some_and(|last| last.objective < LEAST_USEFUL_DELAY || order > order_of(&last.x) + 2) {
            break;
        }
        let delay = last.map_or(start_delay, |last| last.objective);
        let Some(point) = best_of_starts(task, order, Some(&seed), QUICKLY, Some(delay)) else { continue };
        seed.clone_from(&point.x);
        if point.worst_ratio < WITHIN_LIMITS && (last.is_none() || point.objective < WORTHWHILE_DELAY * delay)
        {
            kept.push(point);
        }
    }
    kept
}
