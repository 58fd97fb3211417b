//! The model of each line: a steady amplitude and a drift, times a level that the channel's harmonics share.

use num_complex::Complex64;

use super::demodulator::{ChannelLines, Envelope, Envelopes, harmonics_in, is_mirrored, may_be_leakage};
use super::drift::{self, DriftingLine};
use super::level::ChannelLevel;
use super::noise::{self, Residual};
use super::phase::PhaseErrors;
use super::presence::{Pool, Presence};
use super::selection::{self, ALONE, CHANNEL, COMMON, PLAIN};
use super::spline::Spline;
use super::steady::{self, PERSISTENT, Steady};
use crate::dsp::hum::{Layout, TINY};
use crate::dsp::offline::parallel;

/// Lines have movements of their own, so none counts for more in what they share than this signal-to-noise ratio.
const MOST_RATIO: f64 = 30.0;
/// See [`Spline::caution`].
pub const CAUTION: f64 = 1.1;

/// The estimate of the hum in all channels, which each round of measurements improves.
pub struct HumModel<'a> {
    layout: &'a Layout,
    mains_hz: f64,
    /// For each channel and harmonic.
    lines: Vec<Vec<Steady>>,
    knots: usize,
    levels: Vec<ChannelLevel>,
    is_first: bool,
    pub hum: Envelopes,
}

impl<'a> HumModel<'a> {
    pub fn new(layout: &'a Layout, mains_hz: f64, knots: usize) -> Self {
        let (channels, harmonics) = (layout.channels, layout.last_harmonic());
        let (lines, hum) = (
            vec![vec![Steady::default(); harmonics]; channels],
            vec![vec![Envelope::new(); harmonics]; channels],
        );
        Self {
            layout,
            mains_hz,
            lines,
            knots,
            levels: vec![ChannelLevel::default(); channels],
            is_first: true,
            hum,
        }
    }

    /// Takes the clear lines from `pools` for each channel and harmonic, and returns the harmonics that may hold hum,
    /// with those that are `known` to.
    pub fn start(&mut self, pools: &[Vec<Vec<Pool>>], known: &[usize]) -> Vec<usize> {
        let (harmonics, channels) = (self.layout.last_harmonic(), self.layout.channels);
        let (mut is_worth, mut clear) = (vec![false; harmonics], vec![0; harmonics]);
        for (lines, pools) in self.lines.iter_mut().zip(pools) {
            let presences: Vec<Presence> = pools.iter().map(|pools| Presence::of_pools(pools)).collect();
            let powers: Vec<f64> = presences.iter().map(|presence| presence.power).collect();
            for (index, (line, presence)) in lines.iter_mut().zip(presences).enumerate() {
                // A dead or railed channel has measured nothing, so it has no say in which of two aliases is hum.
                *line = if presence.variance > 0.0 { Steady::rough(presence) } else { Steady::default() };
                clear[index] += usize::from(presence.significance > COMMON);
                is_worth[index] |= presence.significance > CHANNEL
                    || presence.persistence > PERSISTENT
                    || 3 * clear[index] > channels
                    || may_be_leakage(&powers, index);
            }
        }
        selection::set_gains(self.layout, self.mains_hz, &mut self.lines);
        self.spread();
        (1..=harmonics)
            .filter(|harmonic| *harmonic == 1 || known.contains(harmonic) || is_worth[harmonic - 1])
            .collect()
    }

    /// Fits the steady amplitudes and the levels, and decides which lines are hum.
    pub fn fit_steady(&mut self, measured: &mut [ChannelLines]) {
        let (layout, is_first) = (self.layout, std::mem::take(&mut self.is_first));
        let precisions: Vec<Vec<f64>> = measured
            .iter()
            .zip(&self.levels)
            .map(|(channel, level)| level.precisions(&channel.usable))
            .collect();
        let mut tasks = Vec::new();
        for (channel, (ChannelLines { lines: envelopes, usable }, lines)) in
            measured.iter_mut().zip(&mut self.lines).enumerate()
        {
            let hums: Vec<bool> = lines.iter().map(|line| line.gain > 0.0).collect();
            let mut envelopes = envelopes.iter_mut();
            for (index, line) in lines.iter_mut().enumerate() {
                let near = [index.wrapping_sub(2), index + 2].map(|other| hums.get(other) == Some(&true));
                let is_likely = layout.is_audio() && (index < 8 || near.contains(&true));
                match envelopes.next().filter(|envelope| !envelope.is_empty()) {
                    Some(envelope) => tasks.push((channel, line, envelope, &*usable, is_likely)),
                    None => *line = Steady::default(),
                }
            }
        }
        parallel::map_all(tasks, |(channel, line, envelope, usable, is_likely)| {
            let level = &self.levels[channel];
            line.refit(layout, &level.divide(envelope), &precisions[channel], is_first, is_likely);
            if line.is_beside_tone {
                Residual::new(envelope, usable, &level.times(line.amplitude, self.knots)).narrow(envelope);
            }
        });
        selection::set_gains(self.layout, self.mains_hz, &mut self.lines);
        self.lines.iter_mut().for_each(|lines| steady::borrow_from_neighbours(lines));
        if layout.is_audio() || layout.channels <= 2 {
            let channels = measured.iter().enumerate().collect();
            self.levels = parallel::map_all(channels, |(index, channel)| self.fitted_level(index, channel));
        }
        self.spread();
    }

    /// Makes the envelopes of the steady amplitudes.
    fn spread(&mut self) {
        for ((lines, hum), level) in self.lines.iter().zip(&mut self.hum).zip(&self.levels) {
            for (line, hum) in lines.iter().zip(hum) {
                hum.clear();
                hum.resize(if line.gain > 0.0 { self.knots } else { 0 }, line.amplitude * line.gain);
                level.multiply(hum);
            }
        }
    }

    /// Takes the tones beside each line out of new measurements, as [`Self::fit_steady`] does.
    pub fn narrow(&self, measured: &mut [ChannelLines]) {
        for ((channel, lines), hum) in measured.iter_mut().zip(&self.lines).zip(&self.hum) {
            for ((envelope, line), hum) in channel.lines.iter_mut().zip(lines).zip(hum) {
                if line.is_beside_tone && !hum.is_empty() {
                    Residual::new(envelope, &channel.usable, hum).narrow(envelope);
                }
            }
        }
    }

    /// The weights with which a line counts in what the lines share.
    fn shared_weights(&self, channel: usize, index: usize, measured: &ChannelLines) -> Vec<f64> {
        let steady = self.lines[channel][index].amplitude;
        let fit = self.levels[channel].times(steady, self.knots);
        let residual = Residual::new(&measured.lines[index], &measured.usable, &fit);
        let mut weights = residual.weights();
        let density = residual.density(&weights, 8);
        let least_variance = steady.norm_sqr() / MOST_RATIO;
        // The limit holds for the usual knot, so that a burst still counts for less than a pause.
        let scale = 1.0 / (density + noise::quantile(&weights, 0.5) * least_variance);
        weights.iter_mut().for_each(|weight| *weight *= scale);
        weights
    }

    /// The lines of a channel that are clear and can be told from their aliases.
    fn guides(&self, channel: usize, measured: &ChannelLines) -> impl Iterator<Item = usize> {
        let is_guide = move |&index: &usize| {
            let line = self.lines[channel][index];
            line.gain > 0.0
                && line.significance > ALONE
                && !is_mirrored(self.layout, (index + 1) as f64 * self.mains_hz)
        };
        (0..measured.lines.len()).filter(is_guide)
    }

    fn fitted_level(&self, channel: usize, measured: &ChannelLines) -> ChannelLevel {
        if self.guides(channel, measured).count() < if self.layout.is_audio() { 1 } else { 2 } {
            return self.levels[channel].clone();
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
        let series: Envelope =
            sums.iter().zip(&precisions).map(|(sum, precision)| (sum / (precision + TINY)).into()).collect();
        let guess = self.levels[channel].times(Complex64::ONE, knots);
        let fit =
            Spline { is_real: true, caution: CAUTION, ..Spline::LINE }.smooth(&series, &precisions, guess);
        ChannelLevel::new(&fit.values)
    }

    pub fn phase_errors(&self, measured: &[ChannelLines]) -> PhaseErrors {
        let mut errors = PhaseErrors::new(self.knots);
        for (channel, measured) in measured.iter().enumerate() {
            for index in self.guides(channel, measured) {
                let (weights, hum) =
                    (self.shared_weights(channel, index, measured), &self.hum[channel][index]);
                errors.add(index + 1, &measured.lines[index], &weights, hum.iter().copied());
            }
        }
        errors
    }

    /// Lets each line drift, and returns whether that has settled.
    pub fn fit_drift(&mut self, measured: &[ChannelLines]) -> bool {
        let layout = self.layout;
        !self
            .each_harmonic(measured, |hz, spline, lines| drift::fit(layout, hz, spline, lines))
            .contains(&true)
    }

    /// Takes up what the fits have left. Returns the mean square of what remains, averaged over the channels.
    pub fn polish(&mut self, measured: &[ChannelLines]) -> f64 {
        let layout = self.layout;
        let polish = |_, spline: &Spline, lines: &mut [DriftingLine]| {
            lines.iter_mut().map(|line| line.polish(layout, spline)).sum::<f64>()
        };
        0.5 * self.each_harmonic(measured, polish).iter().sum::<f64>() / layout.channels as f64
    }

    /// How well the steady lines stand out: the more, the better the carrier.
    pub fn clarity(&self) -> f64 {
        self.lines.iter().flatten().filter(|line| line.gain > 0.0).map(|line| line.significance.ln_1p()).sum()
    }

    /// The mean square of the hum, averaged over the channels.
    pub fn power(&self) -> f64 {
        let powers =
            self.hum.iter().flatten().flat_map(|line| line.iter().step_by(4).map(Complex64::norm_sqr));
        0.5 * powers.sum::<f64>() / (self.layout.channels * self.knots.div_ceil(4)) as f64
    }

    /// Gives `work` the frequency of each harmonic that holds hum, its smoother, and its lines that do.
    fn each_harmonic<T: Send>(
        &mut self,
        measured: &[ChannelLines],
        work: impl Fn(f64, &Spline, &mut [DriftingLine]) -> T + Sync,
    ) -> Vec<T> {
        let (harmonics, hz) = (harmonics_in(&self.hum), |harmonic: usize| harmonic as f64 * self.mains_hz);
        let mut tasks: Vec<_> =
            (1..=self.layout.last_harmonic()).map(|harmonic| (harmonic, Vec::new())).collect();
        for (channel, hum) in self.hum.iter_mut().enumerate() {
            for (index, hum) in hum.iter_mut().enumerate().filter(|(_, hum)| !hum.is_empty()) {
                let (steady, level) = (self.lines[channel][index], &self.levels[channel]);
                if steady.significance > PLAIN
                    || !selection::is_among_rhythms(self.layout, self.mains_hz, index)
                {
                    let (measured, usable) = (&measured[channel].lines[index], &measured[channel].usable[..]);
                    tasks[index].1.push(DriftingLine { steady, level, measured, usable, hum });
                }
            }
        }
        tasks.retain(|(_, lines)| !lines.is_empty());
        parallel::map_all(tasks, |(harmonic, mut lines)| {
            let others = harmonics.iter().filter(|&&other| other != harmonic).map(|&other| hz(other));
            work(hz(harmonic), &drift::spline(self.layout, hz(harmonic), others), &mut lines)
        })
    }
}
