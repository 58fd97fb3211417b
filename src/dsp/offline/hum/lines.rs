//! The model of each line: a steady amplitude and a drift, times a level that the channel's harmonics share.

use std::borrow::Cow;
use std::f64::consts::TAU;

use num_complex::Complex64;

use super::demodulator::{Hum, Measured, Series, is_mirrored};
use super::noise;
use super::phase::PhaseErrors;
use super::smoother::Smoother;
use super::spatial;
use super::steady::{self, Steady};
use crate::dsp::hum::{Layout, TINY};

/// The power of a steady amplitude over its variance at which a line is taken for hum: alone, among others like
/// it, and as the best of a channel.
const ALONE: f64 = 9.0;
const ALONE_IN_AUDIO: f64 = 16.0;
const AMONG_OTHERS: f64 = 1.5;
const CHANNEL: f64 = 12.0;
/// Likewise, as the best of a channel at a harmonic that most channels hold, but not plainly.
const COMMON: f64 = 3.0;
const PLAIN: f64 = 200.0;
/// An amplitude is reduced by this over its significance, as in a Wiener filter.
const SHRINKAGE: f64 = 0.7;
/// Lines have movements of their own, so none counts for more in what they share than this signal-to-noise ratio.
const MOST_RATIO: f64 = 30.0;
/// Aliases nearer than this to each other are one line, and nearer to 0 Hz they are left in.
const COLLISION_HZ: f64 = 1.0;
const LOWEST_ALIAS_HZ: f64 = 3.0;
const LOWEST_LEVEL: f64 = 1e-3;
/// See [`Smoother::caution`]. In audio, what looks like drift is often a note.
const CAUTION: f64 = 1.1;
const LEVEL_CAUTION: f64 = 1.1;
const AUDIO_CAUTION: f64 = 3.0;
/// In radians a knot.
const AUDIO_WIDEST: f64 = 0.25;

/// The estimate of the hum in all channels, which each round of measurements improves.
pub struct Lines<'a> {
    layout: &'a Layout,
    mains_hz: f64,
    /// For each channel and harmonic.
    lines: Vec<Vec<Steady>>,
    /// For each channel and knot.
    levels: Vec<Vec<f64>>,
    is_first: bool,
    pub hum: Hum,
}

impl<'a> Lines<'a> {
    pub fn new(layout: &'a Layout, mains_hz: f64, knots: usize) -> Self {
        let (channels, harmonics) = (layout.channels, layout.last_harmonic());
        let (lines, hum) = (
            vec![vec![Steady::default(); harmonics]; channels],
            vec![vec![Series::new(); harmonics]; channels],
        );
        Self { layout, mains_hz, lines, levels: vec![vec![1.0; knots]; channels], is_first: true, hum }
    }

    /// Fits the steady amplitudes and the levels, and decides which lines are hum.
    pub fn fit_steady(&mut self, measured: &mut [Measured]) {
        for ((channel, lines), level) in measured.iter_mut().zip(&mut self.lines).zip(&self.levels) {
            let precisions = precisions(channel, level);
            for (index, series) in channel.lines.iter_mut().enumerate() {
                let near = [index.wrapping_sub(2), index + 2]
                    .map(|other| lines.get(other).is_some_and(|line| line.gain > 0.0));
                let (line, is_likely) =
                    (&mut lines[index], self.layout.is_audio() && (index < 8 || near.contains(&true)));
                line.refit(self.layout, &unlevelled(series, level), &precisions, self.is_first, is_likely);
                if line.is_beside_tone {
                    *series = noise::narrowed(series, &channel.usable, |knot| line.amplitude * level[knot]);
                }
            }
        }
        self.is_first = false;
        self.choose();
        self.lines.iter_mut().for_each(|lines| steady::borrow_from_neighbours(lines));
        for (index, channel) in measured.iter().enumerate() {
            if self.layout.is_audio() || self.layout.channels <= 2 {
                self.fit_level(index, channel);
            }
            for (line, hum) in self.lines[index].iter().zip(&mut self.hum[index]) {
                hum.clear();
                if line.gain > 0.0 {
                    hum.extend(self.levels[index].iter().map(|level| line.amplitude * line.gain * level));
                }
            }
        }
    }

    /// Takes the tones beside each line out of new measurements, as [`Self::fit_steady`] does.
    pub fn narrow(&self, measured: &mut [Measured]) {
        for ((channel, lines), hum) in measured.iter_mut().zip(&self.lines).zip(&self.hum) {
            for ((series, line), hum) in channel.lines.iter_mut().zip(lines).zip(hum) {
                if line.is_beside_tone && !hum.is_empty() {
                    *series = noise::narrowed(series, &channel.usable, |knot| hum[knot]);
                }
            }
        }
    }

    /// Sets the gains. A faint line is believed where its like are clear: in other channels, or in nearby harmonics.
    fn choose(&mut self) {
        let (layout, harmonics) = (self.layout, self.layout.last_harmonic());
        let folded_hz = |index: usize| layout.folded_hz((index + 1) as f64 * self.mains_hz);
        let is_open = |index: usize| {
            layout.harmonics.binary_search(&(index + 1)).is_ok() && folded_hz(index) > LOWEST_ALIAS_HZ
        };
        let strength = |index: usize| {
            self.lines.iter().map(|lines| lines[index].significance).sum::<f64>() / (index + 1) as f64
        };
        // Two aliases would both chase one error, so the stronger takes it all.
        let is_beaten = |index: usize| {
            let mut rivals = (0..harmonics).filter(|&other| other != index && is_open(other));
            rivals.any(|other| {
                (folded_hz(other) - folded_hz(index)).abs() < COLLISION_HZ
                    && strength(other) > strength(index)
            })
        };
        let allowed: Vec<bool> = (0..harmonics).map(|index| is_open(index) && !is_beaten(index)).collect();
        let is_clear = |line: &Steady| line.significance > ALONE;
        let count = |least: f64| -> Vec<usize> {
            (0..harmonics)
                .map(|index| self.lines.iter().filter(|lines| lines[index].significance > least).count())
                .collect()
        };
        let (in_channels, plain) = (count(ALONE), count(PLAIN));
        let alone = if layout.is_audio() { ALONE_IN_AUDIO } else { ALONE };
        for lines in &mut self.lines {
            let clear: Vec<bool> =
                lines.iter().zip(&allowed).map(|(line, &allowed)| allowed && is_clear(line)).collect();
            let is_common = |index: usize| {
                layout.channels > 4
                    && 2 * in_channels[index] > layout.channels
                    && 2 * plain[index] < layout.channels
            };
            let hums = (0..harmonics).any(|index| {
                let needed = if is_common(index) { COMMON } else { CHANNEL + 2.0 * (index as f64).ln_1p() };
                allowed[index] && lines[index].significance > needed
            });
            for (index, line) in lines.iter_mut().enumerate() {
                let near = [-4, -2, 2, 4]
                    .iter()
                    .filter(|&&step| clear.get(index.wrapping_add_signed(step)) == Some(&true));
                let is_expected = index == 0 && clear.get(2) == Some(&true)
                    || near.count() >= 2
                    || layout.channels > 4 && 4 * in_channels[index] > layout.channels;
                line.is_allowed = hums && allowed[index];
                let is_hum =
                    line.is_allowed && line.significance > if is_expected { AMONG_OTHERS } else { alone };
                line.gain = if is_hum { 1.0 - SHRINKAGE / line.significance } else { 0.0 };
            }
        }
    }

    /// The weights with which a line counts in what the lines share.
    fn shared_weights(&self, channel: usize, index: usize, measured: &Measured) -> Vec<f64> {
        let (steady, level, series) =
            (self.lines[channel][index].amplitude, &self.levels[channel], &measured.lines[index]);
        let mut weights = noise::weights(series, &measured.usable, |knot| steady * level[knot]);
        let density = noise::density(series, &weights, |knot| steady * level[knot], 8);
        let least_variance = steady.norm_sqr() / MOST_RATIO;
        weights.iter_mut().for_each(|weight| *weight /= density + *weight * least_variance);
        weights
    }

    /// The lines of a channel that are clear and can be told from their aliases.
    fn guides(&self, channel: usize, measured: &Measured) -> impl Iterator<Item = usize> {
        let is_guide = move |&index: &usize| {
            let line = self.lines[channel][index];
            line.gain > 0.0
                && line.significance > ALONE
                && !is_mirrored(self.layout, (index + 1) as f64 * self.mains_hz)
        };
        (0..measured.lines.len()).filter(is_guide)
    }

    fn fit_level(&mut self, channel: usize, measured: &Measured) {
        if self.guides(channel, measured).count() < if self.layout.is_audio() { 1 } else { 2 } {
            return;
        }
        let knots = measured.usable.len();
        let (mut sums, mut precisions) = (vec![0.0; knots], vec![0.0; knots]);
        for index in self.guides(channel, measured) {
            let (steady, weights) =
                (self.lines[channel][index].amplitude, self.shared_weights(channel, index, measured));
            for (knot, (value, weight)) in measured.lines[index].iter().zip(weights).enumerate() {
                sums[knot] += weight * (value * steady.conj()).re;
                precisions[knot] += weight * steady.norm_sqr();
            }
        }
        let series: Series =
            sums.iter().zip(&precisions).map(|(sum, precision)| (sum / (precision + TINY)).into()).collect();
        let guess = self.levels[channel].iter().map(Complex64::from).collect();
        let fit = Smoother {
            is_real: true,
            caution: if self.layout.is_audio() { LEVEL_CAUTION } else { CAUTION },
            ..Smoother::LINE
        }
        .smooth(&series, &precisions, guess);
        self.levels[channel] = fit.values.iter().map(|level| level.re.max(LOWEST_LEVEL)).collect();
    }

    pub fn phase_errors(&self, measured: &[Measured]) -> PhaseErrors {
        let mut errors = PhaseErrors::new(self.levels[0].len());
        for (channel, measured) in measured.iter().enumerate() {
            for index in self.guides(channel, measured) {
                let (weights, hum) =
                    (self.shared_weights(channel, index, measured), &self.hum[channel][index]);
                errors.add(index + 1, &measured.lines[index], &weights, |knot| hum[knot]);
            }
        }
        errors
    }

    /// Lets each line drift, and returns the widest bandwidth that it took, in radians a knot.
    pub fn fit_drift(&mut self, measured: &[Measured]) -> f64 {
        let mut bandwidth = 0.0;
        let (caution, widest) =
            if self.layout.is_audio() { (AUDIO_CAUTION, AUDIO_WIDEST) } else { (CAUTION, f64::MAX) };
        for index in 0..measured[0].lines.len() {
            let smoother = Smoother {
                caution,
                among_tones: self.layout.is_audio(),
                widest: self.widest(index).min(widest),
                ..Smoother::LINE
            };
            let mut alone: Vec<usize> =
                (0..measured.len()).filter(|&channel| self.lines[channel][index].gain > 0.0).collect();
            if !self.layout.is_audio() {
                let mixed: Vec<usize> =
                    alone.extract_if(.., |channel| !self.lines[*channel][index].is_beside_tone).collect();
                alone.extend(spatial::smooth(
                    &smoother,
                    measured,
                    index,
                    &mixed,
                    &mut self.hum,
                    &mut bandwidth,
                ));
            }
            for channel in alone {
                let (line, level, hum) =
                    (self.lines[channel][index], &self.levels[channel], &mut self.hum[channel][index]);
                if line.significance > ALONE {
                    let series = unlevelled(&measured[channel].lines[index], level);
                    let smoother =
                        Smoother { among_tones: smoother.among_tones || line.is_beside_tone, ..smoother };
                    let fit = smoother.smooth(
                        &series,
                        &precisions(&measured[channel], level),
                        unlevelled(hum, level).into(),
                    );
                    bandwidth = fit.bandwidth.max(bandwidth);
                    let value = |knot: usize| {
                        if fit.bandwidth > 0.0 { fit.values[knot] } else { line.amplitude * line.gain }
                    };
                    *hum = level.iter().enumerate().map(|(knot, level)| value(knot) * level).collect();
                }
            }
        }
        bandwidth
    }

    /// The bandwidth, in radians a knot, that keeps a harmonic clear of the other lines and of its mirror image.
    fn widest(&self, index: usize) -> f64 {
        let (layout, hz) = (self.layout, (index + 1) as f64 * self.mains_hz);
        let own_hz = layout.folded_hz(hz);
        let mirror_hz =
            if is_mirrored(layout, hz) { 2.0 } else { (layout.rate_hz - 2.0 * own_hz).min(2.0 * own_hz) };
        let aliases = (0..layout.last_harmonic())
            .filter(|&other| other != index && self.lines.iter().any(|lines| lines[other].gain > 0.0));
        let distances =
            aliases.map(|other| (layout.folded_hz((other + 1) as f64 * self.mains_hz) - own_hz).abs());
        (0.6 * distances.fold(mirror_hz, f64::min) * TAU * layout.block_seconds()).min(Smoother::LINE.widest)
    }
}

fn unlevelled<'a>(series: &'a [Complex64], level: &[f64]) -> Cow<'a, [Complex64]> {
    if level[0] == 1.0 && level[level.len() / 2] == 1.0 {
        return series.into();
    }
    series.iter().zip(level).map(|(value, level)| value * (1.0 / level)).collect()
}

fn precisions(measured: &Measured, level: &[f64]) -> Vec<f64> {
    measured.usable.iter().zip(level).map(|(usable, level)| usable * level * level).collect()
}
