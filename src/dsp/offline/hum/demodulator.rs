//! From samples to the amplitude of each line at each knot, relative to the carrier, and back.

use std::ops::Range;

use num_complex::Complex64;

use super::carrier::Carrier;
use super::noise::{larger, local_power, quantile, smaller};
use super::presence::{POOLED_KNOTS, Pool};
use super::resonators::{Conversion, Resonators};
use super::samples::MaskedSamples;
use crate::dsp::hum::{Layout, OVERSHOOT, TINY};
use crate::dsp::offline::parallel;
use crate::dsp::simd::{Aligned, vectorized};

/// The share of the work that a thread takes at a time.
const KNOTS_AT_ONCE: usize = 32 * POOLED_KNOTS;
/// A first look at many channels takes runs of so many knots, which are about this many over all channels.
const SAMPLED_RUN: usize = 8 * POOLED_KNOTS;
const SAMPLED_KNOTS: usize = 16_384;
const WIDEST_STRIDE: usize = 4;
/// The share of a line's power that may show at the next harmonic.
const LEAKAGE: f64 = 2e-4;
/// Half the sum of the variances of the two windows, in knots squared.
const BLUR: f64 = 1.0 / 6.0;

/// A complex amplitude at each knot.
pub type Envelope = Vec<Complex64>;
/// For each channel, an envelope for each harmonic from the first. One that is empty or left out is zero.
pub type Envelopes = Vec<Vec<Envelope>>;

/// What one channel shows.
#[derive(Clone, Debug)]
pub struct ChannelLines {
    /// Empty for the harmonics that were not asked for.
    pub lines: Vec<Envelope>,
    /// At each knot, 1 if its samples can be learned from, and otherwise 0.
    pub usable: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Demodulator<'a> {
    pub layout: &'a Layout,
    pub carrier: &'a Carrier,
    pub analysis: Conversion,
}

impl ChannelLines {
    /// Brings each line to unit local power, so that neither bursts nor fades count for much.
    pub fn normalise(&mut self) {
        for line in &mut self.lines {
            let local = local_power(line, &self.usable);
            line.iter_mut().zip(local).for_each(|(value, power)| *value *= 1.0 / (power + TINY).sqrt());
        }
    }
    /// Clears the lines that may hold only what a far stronger one leaks into them, which would pass for a tone.
    pub fn mute_leakage(&mut self) {
        let usual = |line: &Envelope| {
            quantile(&line.iter().step_by(8).map(Complex64::norm_sqr).collect::<Vec<_>>(), 0.5)
        };
        let powers: Vec<f64> = self.lines.iter().map(usual).collect();
        for (index, line) in self.lines.iter_mut().enumerate() {
            if may_be_leakage(&powers, index) {
                line.fill(Complex64::ZERO);
            }
        }
    }
}

/// `powers` are those of a channel's harmonics.
pub fn may_be_leakage(powers: &[f64], index: usize) -> bool {
    let mut others = powers.iter().enumerate().filter(|&(other, _)| other != index);
    others.any(|(other, power)| LEAKAGE * power > powers[index] * (other.abs_diff(index) as f64).powi(4))
}

impl<'a> Demodulator<'a> {
    pub fn new(layout: &'a Layout, carrier: &'a Carrier) -> Self {
        let analysis = if layout.is_audio() { Conversion::AnalysisAmongTones } else { Conversion::Analysis };
        Self { layout, carrier, analysis }
    }

    /// Measures what `hum` leaves and adds `hum` back, so that strong lines do not leak into their neighbours.
    pub fn measure(
        self,
        samples: &MaskedSamples,
        hum: &Envelopes,
        harmonics: &[usize],
        measured: &mut Vec<ChannelLines>,
    ) {
        let knots = self.carrier.knots();
        if measured.is_empty() {
            measured.extend(
                samples
                    .usable
                    .iter()
                    .map(|usable| ChannelLines { lines: Vec::new(), usable: usable.clone() }),
            );
        }
        let mut tasks: Vec<_> = self.shares().map(|knots| (knots, Vec::new())).collect();
        for (channel, ChannelLines { lines, .. }) in measured.iter_mut().enumerate() {
            lines.resize(harmonics.last().copied().unwrap_or(0), Envelope::new());
            for (line, harmonic) in lines.iter_mut().zip(1..) {
                let Ok(index) = harmonics.binary_search(&harmonic) else {
                    *line = Envelope::new();
                    continue;
                };
                line.resize(knots, Complex64::ZERO);
                for ((_, parts), part) in tasks.iter_mut().zip(line.chunks_mut(KNOTS_AT_ONCE)) {
                    parts.push((channel, index, part));
                }
            }
        }
        let hz = self.carrier.hz(self.layout, 0, knots - 1);
        parallel::map_all(tasks, |(knots, mut lines)| {
            let mut resonators = Resonators::new(self.layout, self.carrier, harmonics, self.analysis);
            let places: Vec<usize> =
                lines.iter().map(|&(channel, index, _)| resonators.place(channel, index)).collect();
            self.each_knot(samples, hum, knots.clone(), &mut resonators, |knot, [re, im]| {
                let (re, im) = (&re[..], &im[..]);
                for ((_, _, line), &place) in lines.iter_mut().zip(&places) {
                    line[knot - knots.start] = Complex64::new(re[place], im[place]);
                }
            });
            for (channel, index, line) in lines {
                let hum = hum.get(channel).and_then(|lines| lines.get(harmonics[index] - 1));
                let hum = hum.and_then(|hum| hum.get(knots.clone()));
                // A line on its own mirror image is measured twice.
                let is_doubled = hum.is_some() && is_mirrored(self.layout, harmonics[index] as f64 * hz);
                let share = if is_doubled { 0.5 } else { 1.0 };
                let usable = &samples.usable[channel][knots.clone()];
                line.iter_mut().zip(usable).for_each(|(value, usable)| *value *= share * usable);
                line.iter_mut().zip(hum.unwrap_or(&[])).for_each(|(value, hum)| *value += hum);
            }
        });
    }

    /// A coarse measurement of every line, for each channel and harmonic, in the [`sampled_runs`].
    pub fn pool(self, samples: &MaskedSamples) -> Vec<Vec<Vec<Pool>>> {
        let (channels, harmonics) = (self.layout.channels, Vec::from_iter(1..=self.layout.last_harmonic()));
        let new = || Resonators::new(self.layout, self.carrier, &harmonics, self.analysis);
        let runs: Vec<_> = sampled_runs(self.carrier.knots(), channels).collect();
        let shares = parallel::map_all(runs.clone(), |knots| {
            let mut resonators = new();
            let empty = [(); 3].map(|()| vec![0.0; resonators.parts[0].len()]);
            let mut sums = vec![empty; knots.len().div_ceil(POOLED_KNOTS)];
            self.each_knot(samples, &Vec::new(), knots.clone(), &mut resonators, |knot, [re, im]| {
                let [sums_re, sums_im, powers] = &mut sums[(knot - knots.start) / POOLED_KNOTS];
                let sums = sums_re.iter_mut().zip(sums_im).zip(powers);
                for (((sum_re, sum_im), power), (re, im)) in sums.zip(re.iter().zip(im.iter())) {
                    (*sum_re, *sum_im, *power) = (*sum_re + re, *sum_im + im, *power + re * re + im * im);
                }
            });
            sums
        });
        let (sums, resonators): (Vec<_>, _) = (shares.into_iter().flatten().collect(), new());
        let channel = |channel: usize| {
            let usable =
                runs.iter().flat_map(|knots| samples.usable[channel][knots.clone()].chunks(POOLED_KNOTS));
            let whole: Vec<_> =
                sums.iter().zip(usable).filter(|(_, usable)| !usable.contains(&0.0)).collect();
            let line = |place: usize| {
                let pool = |[re, im, power]: &[Vec<f64>; 3]| Pool {
                    sum: Complex64::new(re[place], im[place]),
                    power: power[place],
                };
                whole.iter().map(|(sums, _)| pool(sums)).collect()
            };
            (0..harmonics.len()).map(|index| line(resonators.place(channel, index))).collect()
        };
        (0..channels).map(channel).collect()
    }

    /// Takes `hum` out of the samples, and limits their swing.
    pub fn subtract(self, hum: &Envelopes, samples: &mut MaskedSamples) {
        let length = self.layout.block_frames * self.layout.channels;
        let widened =
            |&(low, high): &(f64, f64)| (low - OVERSHOOT * (high - low), high + OVERSHOOT * (high - low));
        let (lowest, highest): (Vec<f64>, Vec<f64>) =
            samples.ranges.iter().map(widened).cycle().take(length).unzip();
        let tasks = self.shares().zip(samples.values.chunks_mut(KNOTS_AT_ONCE * length)).collect();
        parallel::map_all(tasks, |(knots, samples)| {
            let mut blocks = samples.chunks_mut(length);
            self.each_block(hum, knots.start..knots.start + blocks.len(), |_, hum| {
                let block = blocks.next().unwrap_or_default();
                vectorized(
                    #[inline(always)]
                    || {
                        for ((sample, &hum), (&low, &high)) in
                            block.iter_mut().zip(hum).zip(lowest.iter().zip(&highest))
                        {
                            let clean = smaller(high, larger(low, *sample - hum));
                            *sample = if hum.abs() > 0.0 { clean } else { *sample };
                        }
                    },
                );
            });
        });
    }

    fn shares(self) -> impl Iterator<Item = Range<usize>> {
        let knots = self.carrier.knots();
        (0..knots).step_by(KNOTS_AT_ONCE).map(move |start| start..knots.min(start + KNOTS_AT_ONCE))
    }

    /// Gives `visit` the amplitudes of what `hum` leaves at each of `knots` that has a block on either side.
    fn each_knot(
        self,
        samples: &MaskedSamples,
        hum: &Envelopes,
        knots: Range<usize>,
        resonators: &mut Resonators,
        mut visit: impl FnMut(usize, &[Aligned; 2]),
    ) {
        let (channels, length) = (self.layout.channels, self.layout.block_frames * self.layout.channels);
        let mut differences = [(); 2].map(|()| Resonators::block(self.layout));
        // The last frame of the block before, and then this block.
        let mut residual = vec![f64::NAN; channels + length];
        self.each_block(
            hum,
            knots.start.saturating_sub(2)..knots.end.min(self.carrier.knots() - 1),
            |block, hum| {
                let frames = &samples.values[block * length..];
                differences.swap(0, 1);
                residual.copy_within(length.., 0);
                residual[channels + frames.len().min(length)..].fill(f64::NAN);
                vectorized(
                    #[inline(always)]
                    || {
                        for ((left, sample), hum) in residual[channels..].iter_mut().zip(frames).zip(hum) {
                            *left = sample - hum;
                        }
                        for index in channels..if samples.has_gaps { residual.len() } else { 0 } {
                            if residual[index].is_nan() {
                                residual[index] = residual[index - channels];
                            }
                        }
                        for ((difference, now), last) in
                            differences[1].iter_mut().zip(&residual[channels..]).zip(&residual)
                        {
                            *difference = if (now - last).is_nan() { 0.0 } else { now - last };
                        }
                    },
                );
                if block >= knots.start.max(1) {
                    resonators.convert(block, &mut differences);
                    visit(block, &resonators.parts);
                }
            },
        );
    }

    /// Gives `visit` the interleaved samples of `hum` in each of `blocks`.
    fn each_block(self, hum: &Envelopes, blocks: Range<usize>, mut visit: impl FnMut(usize, &[f64])) {
        let harmonics = harmonics_in(hum);
        let mut resonators = Resonators::new(self.layout, self.carrier, &harmonics, Conversion::Synthesis);
        let mut sums = [(); 2].map(|()| Resonators::block(self.layout));
        let mut lines = Vec::new();
        for (channel, own) in hum.iter().enumerate() {
            let own = harmonics.iter().map(|harmonic| &own[harmonic - 1][..]).enumerate();
            let own = own.filter(|(_, line)| !line.is_empty());
            lines.extend(own.map(|(index, line)| (resonators.place(channel, index), line)));
        }
        for knot in blocks.start..=blocks.end {
            if !lines.is_empty() {
                let [re, im] = resonators.parts.each_mut().map(|part| &mut part[..]);
                lines
                    .iter()
                    .for_each(|&(place, line)| (re[place], im[place]) = (line[knot].re, line[knot].im));
                sums.swap(0, 1);
                sums[1].fill(0.0);
                resonators.convert(knot, &mut sums);
            }
            if knot > blocks.start {
                visit(knot - 1, &sums[0]);
            }
        }
    }
}

/// Evenly spread runs of knots or blocks, for a first look.
pub fn sampled_runs(knots: usize, channels: usize) -> impl Iterator<Item = Range<usize>> {
    let stride =
        (knots * channels / SAMPLED_KNOTS).clamp(1, WIDEST_STRIDE).min(knots.div_ceil(4 * SAMPLED_RUN));
    (0..knots).step_by(stride * SAMPLED_RUN).map(move |start| start..knots.min(start + SAMPLED_RUN))
}

/// The harmonics that some channel holds.
pub fn harmonics_in(hum: &Envelopes) -> Vec<usize> {
    let holds = |harmonic: &usize| hum.iter().any(|lines| !lines[harmonic - 1].is_empty());
    (1..=hum.first().map_or(0, Vec::len)).filter(holds).collect()
}

/// Whether a line lies so near half the rate that it cannot be told from its mirror image.
pub fn is_mirrored(layout: &Layout, hz: f64) -> bool {
    layout.rate_hz / 2.0 - layout.folded_hz(hz) < 0.5
}

/// The first difference tilts a line's drift, and the windows blur it. This undoes both in what a `fit` at `hz` adds
/// to the `earlier` one that it was measured through. Returns the energy of that addition's steps from knot to knot.
pub fn sharpen(layout: &Layout, hz: f64, earlier: &[Complex64], fit: &mut [Complex64]) -> f64 {
    let tilt = ((Complex64::cis(layout.radians_a_frame(hz)) - 1.0) * (2 * layout.block_frames) as f64).inv();
    let added: Envelope = fit.iter().zip(earlier).map(|(fit, earlier)| fit - earlier).collect();
    vectorized(
        #[inline(always)]
        || {
            for (value, three) in fit[1..].iter_mut().zip(added.windows(3)) {
                *value -= (three[2] - three[1]) * (tilt + BLUR) + (three[1] - three[0]) * (tilt - BLUR);
            }
        },
    );
    added.as_chunks::<4>().0.iter().map(|four| 4.0 * (four[2] - four[1]).norm_sqr()).sum()
}
