//! What the lines of each channel share: a level, a lag, and whether it hums or holds notes.

use super::harmonics::Harmonics;
use super::kalman::{KalmanBank, Measurement};
use super::line::{LineTracker, Shared};
use crate::dsp::hum::intake::Window;
use crate::dsp::hum::layout::Layout;
use crate::dsp::hum::tuning::{LAG_NOISES, LEVEL_NOISES, TUNING};
use crate::dsp::simd::Lanes;

/// What is estimated for each channel of a group.
#[derive(Clone, Copy, Debug)]
pub struct GroupTracker<V> {
    pub level: KalmanBank<V, { LEVEL_NOISES.len() }>,
    /// The channel's own phase, in which harmonic `k` turns `k` times as far.
    lag: KalmanBank<V, { LAG_NOISES.len() }>,
    /// A mask.
    pub humming: V,
    /// How many lines are subtracted.
    lines: V,
    /// The recent share of the lines that have a tone beside them.
    tones: V,
    /// Positive where the last block showed a step in the phase or in the fundamental.
    pub stepped: V,
    /// As in [`Shared`].
    level_step: V,
    /// The recent mean of how much louder the residual is than the input, and for how long it has been louder.
    pub excess: V,
    harm_seconds: V,
    /// For so much longer, a line that does not fit is put down to that step.
    settling_seconds: V,
    /// What the lines' last measurements say of the level, and of the phase.
    pub pooled: [Measurement<V>; 2],
    /// The mean squares of the hum that is removed, and lately of what that misses.
    pub powers: [V; 2],
}

impl<V: Lanes> GroupTracker<V> {
    pub fn new(layout: &Layout) -> Self {
        Self {
            level: KalmanBank::new(&LEVEL_NOISES, |[_, rate, acceleration]| {
                (rate + 5.0 * acceleration).min(0.05)
            }),
            lag: KalmanBank::new(&LAG_NOISES, |_| 0.0),
            humming: V::ZERO,
            lines: V::ZERO,
            // Audio is taken to hold notes until it has been heard not to.
            tones: (f64::from(layout.is_audio()) * TUNING.tonal_share * 1.5).into(),
            stepped: V::ZERO,
            level_step: V::ZERO,
            excess: V::ZERO,
            harm_seconds: V::ZERO,
            settling_seconds: V::ZERO,
            pooled: Default::default(),
            powers: [V::ZERO; 2],
        }
    }

    /// How far each channel holds tones that are not hum, from 0 to 1.
    #[inline(always)]
    pub fn tonality(&self) -> V {
        (self.tones * (1.3 / TUNING.tonal_share) - 0.3).clamp(0.0, 1.0)
    }

    /// Returns the mask of the channels that the prediction has made louder for too long, whatever the cause.
    #[inline(always)]
    pub fn note_excess(&mut self, layout: &Layout, window: Window<V>) -> V {
        self.excess.approach(window.excess, window.usable * layout.share(TUNING.excess_seconds / 2.0));
        let is_louder = self.excess.above(TUNING.most_excess) * window.usable;
        self.harm_seconds = (self.harm_seconds + layout.block_seconds()) * is_louder;
        // A note that beats with a line makes it louder for half of each beat.
        let harmed = self.harm_seconds.above(self.tonality() * TUNING.note_seconds + TUNING.excess_seconds);
        (self.excess, self.harm_seconds) =
            (harmed.select(0.0, self.excess), harmed.select(0.0, self.harm_seconds));
        harmed
    }

    #[inline(always)]
    pub fn pool(&mut self, lines: &[LineTracker<V>], harmonics: &[Harmonics<V>]) {
        let (mut pooled, tonality) = ([Measurement::default(); 2], self.tonality());
        // A high harmonic rules the phase, and among notes one that has few beside it is likely a partial.
        let is_sparse =
            tonality * (V::ONE - ((self.lines - 2.0) / TUNING.buzz_lines).clamp(0.0, 1.0).squared());
        for (line, harmonics) in lines.iter().zip(harmonics) {
            if (line.shrinkage * line.precision).any() {
                let [level, phase] = line.level_and_phase(harmonics, tonality);
                pooled = [
                    pooled[0] + level,
                    pooled[1]
                        + phase.scaled(V::ONE - is_sparse * harmonics.numbers.above(TUNING.low_harmonics)),
                ];
            }
        }
        self.pooled = pooled;
    }

    /// Updates the level and the `lines`, once the phase has had its `correction`. Returns how many of the vectors
    /// it takes to hold all that plainly hum.
    #[inline(always)]
    pub fn update(
        &mut self,
        layout: &Layout,
        lines: &mut [LineTracker<V>],
        harmonics: &mut [Harmonics<V>],
        correction: f64,
    ) -> usize {
        let [level, lag] = self.pooled;
        let (level, seconds) = (level.fold(layout.span), layout.block_seconds());
        // A level that is not measured soon stops moving.
        let kept = level.precision.select(
            1.0 - layout.share(TUNING.level_rate_seconds),
            1.0 - layout.share(TUNING.coasting_seconds),
        );
        let [corrected, advanced] = self.level.update(level, seconds, kept);
        let growths = [growth(corrected), growth(advanced)];
        let mut lag_radians = V::ZERO;
        if layout.channels > 1 {
            let lag =
                Measurement { weighted: lag.weighted - lag.precision * correction, ..lag }.fold(layout.span);
            let [corrected, advanced] =
                self.lag.update(lag, seconds, (1.0 - layout.share(TUNING.lag_rate_seconds)).into());
            lag_radians = corrected + advanced;
        }
        let (mut plain, mut misfit) = (V::ZERO, V::ZERO);
        if self.tonality().any() {
            for line in &*lines {
                let counts = line.plain_and_misfit();
                (plain, misfit) = (plain + counts[0].fold(layout.span), misfit + counts[1].fold(layout.span));
            }
        }
        self.settling_seconds = self.stepped.select(TUNING.settling_seconds, self.settling_seconds - seconds);
        let has_changed =
            misfit.above((plain * TUNING.changed_share).max(1.5)).max(self.settling_seconds.above(0.0));
        let note_seconds = (self.tonality() * TUNING.longest_note_seconds)
            .max(f64::from(layout.is_audio()) * TUNING.syllable_seconds);
        let shared = Shared {
            seconds,
            growths,
            lag_radians,
            tonality: self.tonality(),
            humming: self.humming,
            level_step: self.level_step,
            note_seconds,
            has_changed,
        };
        let [mut evidence, mut tones, mut counted, mut stepped, mut subtracted, mut removed, mut missed] =
            [V::ZERO; 7];
        // Two short loops let the processor work on several lines at once.
        for (line, harmonics) in lines.iter_mut().zip(&*harmonics) {
            stepped += line.learn(harmonics, &shared) * harmonics.numbers.below(1.5);
        }
        let mut highest = 0;
        for (vector, (line, harmonics)) in lines.iter_mut().zip(harmonics).enumerate() {
            line.judge(harmonics, &shared);
            line.advance(harmonics, &shared);
            subtracted += line.shrinkage;
            harmonics.found += line.evidence.above(TUNING.line_evidence);
            evidence += (line.evidence - TUNING.line_evidence + 1.0).max(0.0);
            if layout.is_audio() {
                let counts = harmonics.numbers.below(TUNING.tonal_harmonics);
                (tones, counted) = (tones + line.whitener.engaged * counts, counted + counts);
            }
            (removed, missed) = (removed + line.prediction().power(), missed + line.missed_power);
            if line.evidence.above(TUNING.extending_evidence).any() {
                highest = vector + 1;
            }
        }
        let needed = self.humming.select(TUNING.held_channel_evidence, TUNING.channel_evidence);
        (self.humming, self.stepped) = (evidence.fold(layout.span).above(needed), stepped.fold(layout.span));
        (self.level_step, self.lines) = (self.stepped, subtracted.fold(layout.span));
        self.powers[0] = removed.fold(layout.span) * 0.5;
        self.powers[1].approach(missed.fold(layout.span) * 0.5, layout.share(TUNING.noise_seconds));
        let share = tones.fold(layout.span) / counted.fold(layout.span).max(1.0);
        let [attack, release] =
            [TUNING.tonal_attack_seconds, TUNING.tonal_release_seconds].map(|time| layout.share(time));
        self.tones.approach(share, share.above(self.tones).select(attack, release));
        highest
    }
}

/// The exponential of a small change in log level.
#[inline(always)]
pub fn growth<V: Lanes>(change: V) -> V {
    let change = change.clamp(-0.5, 0.5);
    change * (change * 0.5 + 1.0) + 1.0
}
