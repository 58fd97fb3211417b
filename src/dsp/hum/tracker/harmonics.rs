//! What all channels share of a harmonic. At a low rate some fold on to DC, or on to one another.

use crate::dsp::hum::layout::Layout;
use crate::dsp::hum::phasors::Phasors;
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::simd::{LANES, Lanes};

/// One vector of harmonics.
#[derive(Clone, Copy, Debug, Default)]
pub struct Harmonics<V> {
    /// The multiples of the mains.
    pub numbers: V,
    /// The time after the lock from which each is measured: infinite if it is left in.
    pub start_seconds: V,
    /// The mask of those that collide with neither a lower harmonic nor their own mirror image.
    pub isolated: V,
    /// How far each speaks for the phase and the level: little if a strong harmonic may beat with it.
    pub pooled: V,
    /// The share of the residual that each takes for its own. If colliding lines each took all, they would diverge.
    pub share: V,
    /// The mask of those whose phase can be read from one window, as no alias of theirs comes near.
    pub direct: V,
    /// The mask of the overtones whose image is under the window too, but far enough off to be nulled.
    pub mirrored: V,
    /// The most that each can be, over the swing under a window. Near 0 Hz or the Nyquist frequency little shows.
    pub reach: V,
    /// Whether the fundamental beats so slowly with its image that, with the aliases, it may cancel for a whole window.
    pub may_cancel: bool,
    /// Scales the evidence: a high harmonic is one of many, and an alias lies among the signal's own rhythms.
    pub prior: V,
    /// How much more slowly noise averages out where it is correlated: most among notes and rhythms.
    pub colour: V,
    /// What it takes for a line to be subtracted.
    pub needed_evidence: V,
    /// Counts the channels that plainly hold each, group by group.
    pub found: V,
    /// The turn of each in a block, and whatever rotation the tracker is now giving the lines of all channels.
    pub turn: Phasors<V>,
    pub rotation: Phasors<V>,
}

impl<V: Lanes> Harmonics<V> {
    pub fn new(layout: &Layout, vector: usize, mains_hz: f64) -> Self {
        let numbers = V::from_fn(|lane| ((vector * LANES + lane) / layout.span + 1) as f64);
        let (nyquist_hz, window_hz) = (layout.rate_hz / 2.0, 1.0 / layout.block_seconds());
        let folded_hz = move |k: f64| layout.folded_hz(k * mains_hz);
        let collide = move |a: f64, b: f64, within_hz: f64| (folded_hz(a) - folded_hz(b)).abs() < within_hz;
        let collisions = |k: f64, within_hz: f64| {
            let lower = layout.harmonics.iter().map(|&other| other as f64);
            let lower = lower.take_while(move |&other| other < k && k * mains_hz > nyquist_hz);
            lower.filter(move |&other| collide(other, k, within_hz))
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
        // From each line to its own mirror image.
        let image_hz = numbers.map(|k| 2.0 * (nyquist_hz - folded_hz(k)));
        let (is_first, lower) =
            (numbers.below(1.5), numbers.map(|k| collisions(k, collision_hz).count() as f64));
        let isolated = is_first.max(image_hz.above(collision_hz) * lower.below(0.5));
        let may_beat = numbers.map(|k| {
            let mut higher = (k as usize + 1..=2 * k as usize).map(|other| other as f64);
            f64::from(
                k > 1.0
                    && 2.0 * k * mains_hz > nyquist_hz
                    && higher.any(|other| collide(other, k, collision_hz)),
            )
        });
        let prior = numbers.map(|k| match k * mains_hz < nyquist_hz {
            true => 1.0 / (1.0 + 0.1 * k.ln()),
            false => TUNING.alias_prior * (folded_hz(k) / (TUNING.rhythm_share * mains_hz)).min(1.0).powi(2),
        });
        let is_plain = numbers.map(|k| {
            f64::from(!layout.is_audio() && k <= 3.0 && folded_hz(k) >= TUNING.rhythm_share * mains_hz)
        });
        Self {
            numbers,
            start_seconds,
            isolated,
            pooled: isolated * may_beat.select(TUNING.beating_weight, 1.0),
            share: isolated.select(1.0, V::ONE / (lower.max(1.0) + 1.0)),
            direct: (numbers * mains_hz).below(nyquist_hz - 0.4 * window_hz).max(is_first),
            mirrored: (V::ONE - is_first)
                * image_hz.above(1.5 * collision_hz)
                * image_hz.below(0.6 * window_hz),
            reach: (V::from(0.25 * window_hz) / numbers.map(folded_hz).min(image_hz * 0.5)).clamp(1.0, 100.0),
            may_cancel: nyquist_hz - folded_hz(1.0) < 0.25 * window_hz,
            prior: prior * start_seconds.below(f64::MAX),
            colour: (is_plain * isolated).select(TUNING.plain_inflation, TUNING.rhythm_inflation),
            needed_evidence: TUNING.line_evidence.into(),
            ..Self::default()
        }
    }

    /// Ends the count. A harmonic that many other channels hold is likely in any that hums.
    #[inline(always)]
    pub fn count_channels(&mut self, layout: &Layout) {
        let found = std::mem::take(&mut self.found);
        let [a, b, c, d] = *found;
        let found = match layout.span {
            1 => found,
            2 => V::new([a + b, a + b, c + d, c + d]),
            _ => found.sum().into(),
        };
        let prevalence = ((found - 1.0) * (1.0 / (TUNING.common_share * layout.channels as f64)))
            .clamp(0.0, 1.0)
            * self.isolated;
        self.needed_evidence =
            prevalence * (TUNING.common_line_evidence - TUNING.line_evidence) + TUNING.line_evidence;
    }
}
