//! What all channels share of a harmonic. At a low rate some fold on to DC, or on to one another.

use std::array::from_fn;

use super::lanes::{LANES, Lanes};
use super::layout::Layout;
use super::tuning::TUNING;

/// One vector of harmonics.
#[derive(Clone, Copy, Debug, Default)]
pub struct Harmonics {
    /// The multiples of the mains.
    pub numbers: Lanes,
    /// The time after the lock from which each is measured: infinite if it is left in.
    pub start_seconds: Lanes,
    /// The mask of those that collide with neither a lower harmonic nor their own mirror image.
    pub isolated: Lanes,
    /// The share of the residual that each takes for its own. If colliding lines each took all, they would diverge.
    pub share: Lanes,
    /// The mask of those whose phase can be read from one window, as no alias of theirs comes near.
    pub direct: Lanes,
    /// The mask of the overtones whose image is under the window too, but far enough off to be nulled.
    pub mirrored: Lanes,
    /// The most that each can be, over the swing under a window. Near 0 Hz or the Nyquist frequency little shows.
    pub reach: Lanes,
    /// Scales the evidence: a high harmonic is one of many, and an alias lies among the signal's own rhythms.
    pub prior: Lanes,
    /// How much more slowly noise averages out where it is correlated: most among notes and rhythms.
    pub colour: Lanes,
    /// What it takes for a line to be subtracted.
    pub needed_evidence: Lanes,
    /// Counts the channels that plainly hold each, group by group.
    pub found: Lanes,
}

impl Harmonics {
    pub fn new(layout: &Layout, vector: usize, mains_hz: f64) -> Self {
        let numbers = Lanes(from_fn(|lane| ((vector * LANES + lane) / layout.span + 1) as f64));
        let (nyquist_hz, window_hz) = (layout.rate_hz / 2.0, 1.0 / layout.block_seconds());
        let folded_hz = |k: f64| layout.folded_hz(k * mains_hz);
        let collisions = |k: f64, within_hz: f64| {
            let lower = layout.harmonics.iter().map(|&other| other as f64);
            let lower = lower.take_while(move |&other| other < k && k * mains_hz > nyquist_hz);
            lower.filter(move |&other| (folded_hz(other) - folded_hz(k)).abs() < within_hz)
        };
        let (collision_hz, beat_hz) = (TUNING.collision_share * window_hz, TUNING.slowest_beat_hz);
        let start_seconds = numbers.map(|k| {
            let is_listed = layout.harmonics.binary_search(&(k as usize)).is_ok();
            // A slow beat with the fundamental would mislead the phase, and four lines in one place never settle.
            let is_taken = collisions(k, beat_hz).enumerate().any(|(index, other)| other == 1.0 || index > 1);
            if !is_listed || is_taken || folded_hz(k) < TUNING.lowest_alias * mains_hz {
                return f64::INFINITY;
            }
            // Each waits until those below it are out of the way.
            collisions(k, collision_hz).count() as f64 * TUNING.appear_seconds
        });
        let isolated = numbers.map(|k| {
            f64::from(
                k == 1.0
                    || (2.0 * (nyquist_hz - folded_hz(k)) > collision_hz
                        && collisions(k, collision_hz).count() == 0),
            )
        });
        let prior = numbers.map(|k| match k * mains_hz < nyquist_hz {
            true => 1.0 / (1.0 + 0.1 * k.ln()),
            false => 0.7 * (2.5 * folded_hz(k) / mains_hz).min(1.0).powi(2),
        });
        Self {
            numbers,
            start_seconds,
            isolated,
            share: isolated
                .select(1.0, numbers.map(|k| 1.0 / (1 + collisions(k, collision_hz).count().max(1)) as f64)),
            direct: (numbers * mains_hz).below(nyquist_hz - 0.4 * window_hz).max(numbers.below(1.5)),
            mirrored: numbers.map(|k| {
                f64::from(
                    k > 1.0
                        && (1.5 * collision_hz..0.6 * window_hz)
                            .contains(&(2.0 * (nyquist_hz - folded_hz(k)))),
                )
            }),
            reach: numbers
                .map(|k| (0.25 * window_hz / folded_hz(k).min(nyquist_hz - folded_hz(k))).clamp(1.0, 100.0)),
            prior: prior * start_seconds.below(f64::MAX),
            colour: numbers
                .map(
                    |k| {
                        if layout.is_audio() || k > 3.0 || folded_hz(k) < 0.35 * mains_hz {
                            10.0
                        } else {
                            2.0
                        }
                    },
                )
                .max(isolated.select(0.0, 10.0)),
            needed_evidence: TUNING.line_evidence.into(),
            found: Lanes::ZERO,
        }
    }

    /// Ends the count. A harmonic that a third of the other channels hold is likely in any that hums.
    #[inline(always)]
    pub fn count_channels(&mut self, layout: &Layout) {
        let found = std::mem::take(&mut self.found);
        let [a, b, c, d] = found.0;
        let found = match layout.span {
            1 => found,
            2 => Lanes([a + b, a + b, c + d, c + d]),
            _ => found.sum().into(),
        };
        let prevalence = ((found - 1.0) * (3.0 / layout.channels as f64)).clamp(0.0, 1.0) * self.isolated;
        self.needed_evidence =
            prevalence * (TUNING.common_line_evidence - TUNING.line_evidence) + TUNING.line_evidence;
    }
}
