//! Lets the lines of one harmonic drift about their steady amplitudes.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::demodulator::{Envelope, is_mirrored, sharpen};
use super::leftover::Leftover;
use super::level::ChannelLevel;
use super::model::CAUTION;
use super::noise::{Residual, quantile};
use super::selection::ALONE;
use super::spatial;
use super::spline::Spline;
use super::steady::{PERSISTENT, Steady};
use crate::dsp::hum::Layout;

/// In audio, what looks like drift is often a note.
const AUDIO_CAUTION: f64 = 3.0;
/// In radians a knot: the most in audio and for what a fit has left, and the least that the windows distort.
const AUDIO_WIDEST: f64 = 0.25;
const DISTORTED: f64 = 0.03;
/// See [`Spline::is_narrowband`].
const NARROWBAND_SECONDS: f64 = 0.035;
/// A fit is not settled if its steps from knot to knot have more than this power, over the median of the noise.
const UNSETTLED: f64 = 1.0;

/// One channel's line of a harmonic that holds hum.
pub struct DriftingLine<'a> {
    pub steady: Steady,
    pub level: &'a ChannelLevel,
    pub measured: &'a Envelope,
    pub usable: &'a [f64],
    pub hum: &'a mut Envelope,
}

impl DriftingLine<'_> {
    /// Takes a `fit` that was made at this `bandwidth` from measurements through the present one. Returns whether it
    /// moves so fast and so far, beside the noise, that what it leaves must be measured again.
    pub fn update(
        &mut self,
        layout: &Layout,
        hz: f64,
        spline: &Spline,
        mut fit: Envelope,
        bandwidth: f64,
    ) -> bool {
        let movement = if bandwidth > DISTORTED { sharpen(layout, hz, self.hum, &mut fit) } else { 0.0 };
        *self.hum = fit;
        let powers =
            self.measured.iter().zip(&*self.hum).step_by(16).map(|(value, fit)| (value - fit).norm_sqr());
        // A line also leaks its drift into a mirror image or an alias nearby.
        let is_crowded = !layout.is_audio() && spline.widest < Spline::LINE.widest;
        movement > 0.0
            && (is_crowded
                || movement > UNSETTLED * self.hum.len() as f64 * quantile(&powers.collect::<Vec<_>>(), 0.5))
    }

    fn smooth_alone(&mut self, layout: &Layout, hz: f64, spline: &Spline) -> bool {
        let (level, usable) = (self.level, self.usable);
        let spline = Spline { among_tones: spline.among_tones || self.steady.is_beside_tone, ..*spline };
        let steady = level.times(self.steady.amplitude * self.steady.gain, usable.len());
        let drift = |envelope: &[Complex64]| Residual::new(envelope, usable, &steady).values;
        // In audio the drift fades with the level. Elsewhere it must be free to make up for a level that is wrong.
        let scale = if layout.is_audio() { level } else { &ChannelLevel::default() };
        let (measured, guess) = (drift(self.measured), scale.divide(&drift(self.hum)).into_owned());
        let mut fit = spline.smooth(&scale.divide(&measured), &scale.precisions(usable), guess);
        if fit.bandwidth == 0.0 {
            fit.values.fill(Complex64::ZERO);
        }
        scale.multiply(&mut fit.values);
        fit.values.iter_mut().zip(steady).for_each(|(value, steady)| *value += steady);
        self.update(layout, hz, &spline, fit.values, fit.bandwidth)
    }

    /// Adds to the fit what it has left, and returns the power of what is then left.
    pub fn polish(&mut self, layout: &Layout, spline: &Spline) -> f64 {
        let leftover = Leftover::new(self.measured, self.hum);
        // What outweighs the hum is more likely a note or a rhythm. Narrowing makes a peak of any noise.
        let is_signal =
            leftover.power > 2.0 * self.steady.amplitude.norm_sqr() && self.steady.persistence < PERSISTENT;
        if is_signal || self.steady.is_beside_tone || !leftover.shows(layout.is_audio()) {
            return 0.0;
        }
        let scale = if layout.is_audio() { self.level } else { &ChannelLevel::default() };
        let residual = Residual::new(self.measured, self.usable, self.hum).values;
        let spline = Spline { widest: spline.widest.min(AUDIO_WIDEST), ..*spline };
        let mut missed = spline
            .smooth_weighted(&scale.divide(&residual), scale.precisions(&leftover.weights(self.usable)));
        scale.multiply(&mut missed);
        self.hum.iter_mut().zip(missed).for_each(|(hum, missed)| *hum += missed);
        let leftover = Leftover::new(self.measured, self.hum);
        if leftover.shows(layout.is_audio()) { leftover.power } else { 0.0 }
    }
}

/// The smoother for a harmonic at `hz`, which keeps it clear of the `others_hz` and of its mirror image.
pub fn spline(layout: &Layout, hz: f64, others_hz: impl Iterator<Item = f64>) -> Spline<'static> {
    let own_hz = layout.folded_hz(hz);
    let mirror_hz =
        if is_mirrored(layout, hz) { 2.0 } else { (layout.rate_hz - 2.0 * own_hz).min(2.0 * own_hz) };
    let nearest_hz = others_hz.map(|hz| (layout.folded_hz(hz) - own_hz).abs()).fold(mirror_hz, f64::min);
    let (caution, widest) =
        if layout.is_audio() { (AUDIO_CAUTION, AUDIO_WIDEST) } else { (CAUTION, Spline::LINE.widest) };
    let widest = widest.min(0.6 * nearest_hz * TAU * layout.block_seconds());
    Spline {
        caution,
        among_tones: layout.is_audio(),
        is_narrowband: layout.block_seconds() > NARROWBAND_SECONDS,
        widest,
        ..Spline::LINE
    }
}

/// Returns whether the lines must be measured again.
pub fn fit(layout: &Layout, hz: f64, spline: &Spline, lines: &mut [DriftingLine]) -> bool {
    let can_mix =
        |line: &&mut DriftingLine| !layout.is_audio() && !spline.is_narrowband && !line.steady.is_beside_tone;
    let (mixed, mut alone): (Vec<_>, Vec<_>) = lines.iter_mut().partition(can_mix);
    let together = spatial::smooth(layout, hz, spline, mixed, &mut alone);
    let clear = alone.into_iter().filter(|line| line.steady.evidence() > ALONE);
    clear.map(|line| line.smooth_alone(layout, hz, spline)).fold(together, |any, own| any | own)
}
