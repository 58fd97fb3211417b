//! Follows a column that counts rows or packets, to see where some were lost.

use std::collections::HashMap;

/// What a clock or a counter says of the time just before a row.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Continuity {
    Unbroken,
    /// So many frames are missing.
    Gap(usize),
    Break,
}

#[derive(Clone, Debug)]
pub struct Counter {
    pub column: usize,
    step: f64,
    /// How many rows have each value.
    repeats: usize,
    /// The number of values in its cycle, if it has been seen to wrap.
    cycle: Option<f64>,
    /// Jumps that it makes in every cycle, and which are no loss.
    usual_jumps: Vec<[f64; 2]>,
    /// Whether it counts within each trial, so that every fall is a break.
    pub restarts: bool,
    last: f64,
}

impl Counter {
    /// `None` unless nearly all of `values` advance by one step after the same number of rows.
    pub fn fit(column: usize, values: &[f64], rate_hz: f64) -> Option<Self> {
        let values: Vec<f64> = values.iter().copied().filter(|value| value.is_finite()).collect();
        let runs: Vec<&[f64]> = values.chunk_by(|a, b| a == b).collect();
        let changes: Vec<[f64; 2]> = runs.windows(2).map(|pair| [pair[0][0], pair[1][0]]).collect();
        let step = usual(changes.iter().map(|[from, to]| to - from).filter(|&step| step > 0.0))?;
        let repeats = usual(runs.iter().map(|run| run.len() as f64))? as usize;
        let falls = changes.iter().filter(|[from, to]| to < from).count();
        if step.fract() != 0.0 || falls * 3 > changes.len() {
            return None;
        }
        let (low, high) =
            values.iter().fold((f64::MAX, f64::MIN), |(low, high), &v| (low.min(v), high.max(v)));
        // Other spans are trials, in each of which the count starts again.
        let cycle = Some((high - low) / step + 1.0)
            .filter(|&cycle| falls > 0 && (cycle <= 256.0 || cycle == rate_hz || is_round(cycle * step)));
        let mut counter =
            Self { column, step, repeats, cycle, usual_jumps: Vec::new(), restarts: false, last: f64::NAN };
        counter.usual_jumps = counter.find_usual_jumps(&changes);
        Some(counter)
    }

    fn find_usual_jumps(&self, changes: &[[f64; 2]]) -> Vec<[f64; 2]> {
        let mut successors: HashMap<u64, Vec<f64>> = HashMap::new();
        for [from, to] in changes.iter().filter(|_| self.cycle.is_some()) {
            successors.entry(from.to_bits()).or_default().push(*to);
        }
        let recurring = successors.into_iter().filter(|(_, next)| next.len() >= 3);
        let jumps =
            recurring.filter_map(|(from, next)| Some([f64::from_bits(from), usual(next.into_iter())?]));
        jumps.filter(|&[from, to]| self.skipped(from, to) != Some(0.0)).collect()
    }

    /// How many values are missing between two, or `None` if the count has started again.
    fn skipped(&self, from: f64, to: f64) -> Option<f64> {
        const MOST_LOST_AT_A_FIRST_WRAP: f64 = 32.0;
        let skipped = ((to - from) / self.step).round() - 1.0;
        match self.cycle {
            _ if to > from => Some(skipped.max(0.0)),
            _ if self.restarts => None,
            Some(cycle) => Some(skipped + cycle).filter(|&skipped| (0.0..cycle / 2.0).contains(&skipped)),
            None => [2.0, 10.0].into_iter().find_map(|base: f64| {
                let cycle = base.powf((from + 0.5).log(base).ceil()) / self.step;
                Some(skipped + cycle).filter(|skipped| (0.0..MOST_LOST_AT_A_FIRST_WRAP).contains(skipped))
            }),
        }
    }

    #[inline]
    pub fn advance(&mut self, value: f64) -> Continuity {
        if value.is_nan() {
            // The row takes its time, so the next value is not one that was skipped.
            self.last = f64::NAN;
            return Continuity::Unbroken;
        }
        let last = std::mem::replace(&mut self.last, value);
        if value == last + self.step
            || value == last
            || last.is_nan()
            || self.usual_jumps.contains(&[last, value])
        {
            return Continuity::Unbroken;
        }
        match self.skipped(last, value) {
            Some(0.0) => Continuity::Unbroken,
            Some(skipped) => Continuity::Gap((skipped as usize).saturating_mul(self.repeats)),
            None => Continuity::Break,
        }
    }
}

/// The value that four in five of `values` have.
fn usual(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    let median = *values.get(values.len() / 2)?;
    (values.iter().filter(|&&value| value == median).count() * 5 >= values.len() * 4).then_some(median)
}

/// A power of ten or of two, or one short of that.
fn is_round(span: f64) -> bool {
    [span, span + 1.0].iter().any(|span| span.log2().fract() == 0.0 || span.log10().fract() == 0.0)
}
