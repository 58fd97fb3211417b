//! Picks the harmonics of the mains from a set of lines.

use super::lines::Line;
use crate::dsp::hum::alias_hz;

/// How far the peak of the spectrum may be from the mean frequency, as a share. Lost samples move it.
const DEVIATION: f64 = 0.008;
const CANDIDATES: u32 = 400;
/// Only these low harmonics vote on the frequency, and only they are looked for above the Nyquist frequency:
/// with more, some alias would fall near any line.
const VOTERS: usize = 9;

#[derive(Clone, Copy, Debug)]
pub struct Series {
    pub nominal_hz: f64,
    pub fundamental_hz: f64,
    rate_hz: f64,
    resolution_hz: f64,
}

impl Series {
    /// The series near `mean_hz` that explains the lines best.
    pub fn fit(lines: &[Line], nominal_hz: f64, mean_hz: f64, rate_hz: f64, resolution_hz: f64) -> Self {
        let at = |fundamental_hz: f64| Self { nominal_hz, fundamental_hz, rate_hz, resolution_hz };
        let candidates = (0..=CANDIDATES).map(|step| {
            at(mean_hz * (1.0 + DEVIATION * (2.0 * f64::from(step) / f64::from(CANDIDATES) - 1.0)))
        });
        let scored = candidates.map(|series| (series.score(lines), series));
        let best = scored.filter(|(score, _)| *score > 0.0).max_by(|a, b| a.0.total_cmp(&b.0));
        best.map_or(at(mean_hz), |(_, series)| series)
    }

    /// Where harmonic `k` shows, after any aliasing.
    pub fn apparent_hz(&self, k: usize) -> f64 {
        alias_hz(k as f64 * self.fundamental_hz, self.rate_hz)
    }

    pub fn is_aliased(&self, k: usize) -> bool {
        k as f64 * self.fundamental_hz > self.rate_hz / 2.0
    }

    /// How far a peak may lie from harmonic `k`, as the wander of the mains smears higher ones more.
    pub fn tolerance_hz(&self, k: usize) -> f64 {
        0.4 * self.resolution_hz + 0.01 * k as f64
    }

    /// The harmonics, up to number `last`, that have a line. A line goes to the lowest harmonic that it fits.
    pub fn members(&self, lines: &[Line], last: usize) -> Vec<(usize, Line)> {
        let mut members: Vec<(usize, Line)> = Vec::new();
        for k in (1..=last).take_while(|&k| k <= VOTERS || !self.is_aliased(k)) {
            let (hz, tolerance_hz) = (self.apparent_hz(k), self.tolerance_hz(k));
            // Among hundreds of high harmonics, chance would fill some.
            let fits = |line: &&Line| (line.hz - hz).abs() <= tolerance_hz && (k <= VOTERS || line.is_plain);
            let is_free = |line: &&Line| members.iter().all(|(_, taken)| taken.hz != line.hz);
            if let Some(&line) = lines.iter().find(fits).filter(is_free) {
                members.push((k, line));
            }
        }
        members
    }

    fn score(&self, lines: &[Line]) -> f64 {
        let members = self.members(lines, VOTERS);
        let vote = |&(k, line): &(usize, Line)| {
            let miss = (line.hz - self.apparent_hz(k)) / self.tolerance_hz(k);
            let weight = if self.is_aliased(k) { 0.5 } else { 1.0 } / k as f64;
            weight * line.excess_db * (1.0 - miss * miss)
        };
        members.iter().map(vote).sum()
    }
}
