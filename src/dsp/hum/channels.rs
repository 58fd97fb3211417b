//! What the lines of each channel share: a level, a lag, and whether it hums or holds notes.

use super::harmonics::Harmonics;
use super::intake::Window;
use super::kalman::{KalmanBank, Measurement};
use super::lanes::{Lanes, Phasors};
use super::layout::Layout;
use super::line::{Context, Line};
use super::tuning::{LAG_NOISES, LEVEL_NOISES, TUNING};

/// What is estimated for each channel of a group.
#[derive(Clone, Copy, Debug)]
pub struct Channels {
    pub level: KalmanBank<{ LEVEL_NOISES.len() }>,
    /// The channel's own phase, in which harmonic `k` turns `k` times as far.
    lag: KalmanBank<{ LAG_NOISES.len() }>,
    /// A mask.
    pub humming: Lanes,
    /// The recent share of the lines that have a tone beside them.
    tones: Lanes,
    /// Positive where the last block showed a step in the phase or in the fundamental.
    pub stepped: Lanes,
    /// The recent mean of how much louder the residual is than the input, and for how long it has been louder.
    excess: Lanes,
    harm_seconds: Lanes,
    /// As in [`Context`].
    level_step: Lanes,
    /// For so much longer, a line that does not fit is put down to that step.
    settling_seconds: Lanes,
    /// The mean squares of the hum that is removed, and lately of what that misses.
    pub powers: [Lanes; 2],
}

impl Channels {
    pub fn new(layout: &Layout) -> Self {
        Self {
            level: KalmanBank::new(&LEVEL_NOISES, |[_, rate, acceleration]| {
                (rate + 5.0 * acceleration).min(0.05)
            }),
            lag: KalmanBank::new(&LAG_NOISES, |_| 0.0),
            humming: Lanes::ZERO,
            // Audio is taken to hold notes until it has been heard not to.
            tones: (f64::from(layout.is_audio()) * TUNING.tonal_share * 1.5).into(),
            stepped: Lanes::ZERO,
            excess: Lanes::ZERO,
            harm_seconds: Lanes::ZERO,
            level_step: Lanes::ZERO,
            settling_seconds: Lanes::ZERO,
            powers: [Lanes::ZERO; 2],
        }
    }

    /// How far each channel holds tones that are not hum, from 0 to 1.
    #[inline(always)]
    pub fn tonality(&self) -> Lanes {
        (self.tones * (1.3 / TUNING.tonal_share) - 0.3).clamp(0.0, 1.0)
    }

    /// Returns the mask of the channels that the prediction has made louder for too long, whatever the cause.
    #[inline(always)]
    pub fn note_excess(&mut self, layout: &Layout, window: Window) -> Lanes {
        self.excess.approach(window.excess, window.usable * layout.share(2.0 * TUNING.restart_seconds));
        let is_louder = self.excess.above(TUNING.most_excess) * window.usable;
        self.harm_seconds = (self.harm_seconds + layout.block_seconds()) * is_louder;
        // A note that beats with a line makes it louder for half of each beat.
        let harmed =
            self.harm_seconds.above(self.tonality() * TUNING.note_seconds + 4.0 * TUNING.restart_seconds);
        (self.excess, self.harm_seconds) =
            (harmed.select(0.0, self.excess), harmed.select(0.0, self.harm_seconds));
        harmed
    }

    /// Updates the level and the `lines`, once the phase has had its `correction`. Returns how many of the vectors
    /// it takes to hold all that plainly hum.
    #[inline(always)]
    pub fn update(
        &mut self,
        layout: &Layout,
        lines: &mut [Line],
        harmonics: &mut [Harmonics],
        correction: f64,
    ) -> usize {
        let [mut level, mut lag] = [Measurement::default(); 2];
        let mut counts = [Lanes::ZERO; 2];
        for (line, harmonics) in lines.iter().zip(&*harmonics).filter(|(line, _)| line.shrinkage.any()) {
            let [of_level, of_phase] = line.level_and_phase(harmonics, self.tonality());
            let [plain, misfit] = line.plain_and_misfit();
            counts = [counts[0] + plain, counts[1] + misfit];
            (level, lag) = (level + of_level, lag + of_phase);
        }
        let (level, seconds) = (level.fold(layout.span), layout.block_seconds());
        // A level that is not measured soon stops moving.
        let kept = level.precision.select(1.0 - layout.share(TUNING.level_rate_seconds), 0.9);
        let growths = self.level.update(level, seconds, kept).map(growth);
        let mut lag_radians = Lanes::ZERO;
        if layout.channels > 1 {
            let lag =
                Measurement { weighted: lag.weighted - lag.precision * correction, ..lag }.fold(layout.span);
            let [corrected, advanced] =
                self.lag.update(lag, seconds, (1.0 - layout.share(TUNING.level_rate_seconds / 3.0)).into());
            lag_radians = corrected + advanced;
        }
        let [plain, misfit] = counts.map(|count| count.fold(layout.span));
        self.settling_seconds =
            self.stepped.select(3.0 * TUNING.restart_seconds, self.settling_seconds - seconds);
        let has_changed = misfit.above((plain * 0.8).max(1.5)).max(self.settling_seconds.above(0.0));
        let context = Context {
            seconds,
            growths,
            lag_radians,
            tonality: self.tonality(),
            humming: self.humming,
            level_step: self.level_step,
            has_changed,
        };
        let [mut evidence, mut tones, mut counted, mut stepped, mut removed, mut missed] = [Lanes::ZERO; 6];
        let (rotations, mut highest) = (Phasors::harmonics(-correction, layout.span), 0);
        for (vector, ((line, harmonics), rotation)) in
            lines.iter_mut().zip(harmonics).zip(rotations).enumerate()
        {
            stepped += line.learn(rotation, harmonics, &context) * harmonics.numbers.below(1.5);
            harmonics.found += line.evidence.above(TUNING.line_evidence);
            evidence += (line.evidence - TUNING.line_evidence + 1.0).max(0.0);
            let counts = harmonics.numbers.below(TUNING.tonal_harmonics);
            (tones, counted) = (tones + line.whitener.engaged * counts, counted + counts);
            (removed, missed) = (removed + line.prediction().power(), missed + line.missed_power());
            // Among hundreds of lines, chance would soon give less.
            if line.evidence.above(3.0 * TUNING.channel_evidence).any() {
                highest = vector + 1;
            }
        }
        let needed = self.humming.select(TUNING.channel_evidence / 4.0, TUNING.channel_evidence);
        (self.humming, self.stepped) = (evidence.fold(layout.span).above(needed), stepped.fold(layout.span));
        self.level_step = self.stepped;
        self.powers[0] = removed.fold(layout.span) * 0.5;
        self.powers[1].approach(missed.fold(layout.span) * 0.5, layout.share(TUNING.noise_seconds));
        let share = tones.fold(layout.span) / counted.fold(layout.span) * f64::from(layout.is_audio());
        let [attack, release] =
            [TUNING.tonal_attack_seconds, TUNING.tonal_release_seconds].map(|time| layout.share(time));
        self.tones.approach(share, share.above(self.tones).select(attack, release));
        highest
    }
}

/// The exponential of a small change in log level.
#[inline(always)]
pub fn growth(change: Lanes) -> Lanes {
    let change = change.clamp(-0.5, 0.5);
    change * (change * 0.5 + 1.0) + 1.0
}
