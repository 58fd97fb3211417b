//! From samples to the amplitude of each line at each knot, relative to the carrier, and back.

use std::ops::Range;

use num_complex::Complex64;

use super::carrier::Carrier;
use super::noise::quantile;
use crate::dsp::hum::{Intake, LANES, Lanes, Layout, Oscillators, Phasors, Taper};
use crate::dsp::simd::vectorized;

const KNOTS_AT_ONCE: usize = 32;
/// The share of a line's power that may show at the next harmonic.
const LEAKAGE: f64 = 2e-4;

/// A complex amplitude at each knot.
pub type Series = Vec<Complex64>;
/// For each channel, a series for each harmonic from the first. One that is empty or left out is zero.
pub type Hum = Vec<Vec<Series>>;

/// What one channel shows.
#[derive(Clone, Debug)]
pub struct Measured {
    pub lines: Vec<Series>,
    /// At each knot, 1 if its samples can be learned from, and otherwise 0.
    pub usable: Vec<f64>,
}

/// Interleaved `samples`, seen through a `carrier`.
#[derive(Clone, Copy)]
pub struct Demodulator<'a> {
    pub layout: &'a Layout,
    pub carrier: &'a Carrier,
    pub samples: &'a [f64],
}

/// The oscillators at one knot.
#[derive(Clone)]
struct Knot {
    oscillators: Oscillators,
    hz: f64,
    stretches: Vec<(Range<usize>, f64)>,
    /// For each stretch, the carrier's harmonics.
    rotations: Vec<Phasors>,
    /// Scratch: a window of rows, and two sets of amplitudes.
    rows: Vec<Lanes>,
    amplitudes: Vec<Phasors>,
    rotated: Vec<Phasors>,
}

impl Measured {
    /// Clears the lines that may hold only what a far stronger one leaks into them, which would pass for a tone.
    pub fn mute_leakage(&mut self) {
        let usual = |line: &Series| {
            quantile(&line.iter().step_by(8).map(Complex64::norm_sqr).collect::<Vec<_>>(), 0.5)
        };
        let powers: Vec<f64> = self.lines.iter().map(usual).collect();
        for (index, line) in self.lines.iter_mut().enumerate() {
            let mut others = powers.iter().enumerate().filter(|&(other, _)| other != index);
            if others.any(|(other, power)| {
                LEAKAGE * power > powers[index] * (other.abs_diff(index) as f64).powi(4)
            }) {
                line.fill(Complex64::ZERO);
            }
        }
    }
}

impl Demodulator<'_> {
    /// Measures what `hum` leaves and adds `hum` back, so that strong lines do not leak into their neighbours.
    pub fn measure(self, hum: &Hum, harmonics: usize, measured: &mut Vec<Measured>) {
        let (layout, knots, length) = (self.layout, self.carrier.knots(), self.layout.block_frames);
        measured.resize(layout.channels, Measured { lines: Vec::new(), usable: vec![0.0; knots] });
        for channel in measured.iter_mut() {
            channel.lines.resize(harmonics, vec![Complex64::ZERO; knots]);
            channel.lines.iter_mut().for_each(|line| line[knots - 1] = Complex64::ZERO);
        }
        let mut intakes = vec![Intake::START; layout.groups()];
        let mut differences = vec![Lanes::ZERO; layout.groups() * 2 * length];
        self.each_block(
            hum,
            harmonics,
            #[inline(always)]
            |block, group, knot, hum| {
                let (intake, rows) =
                    (&mut intakes[group], &mut differences[group * 2 * length..][..2 * length]);
                rows.copy_within(length.., 0);
                rows[length..].fill(Lanes::ZERO);
                let frames = &self.samples[block * length * layout.channels..];
                layout.gather(frames, group, &mut rows[length..]);
                for (row, &hum) in rows[length..].iter_mut().zip(hum).take(frames.len() / layout.channels) {
                    *row = intake.take(*row, hum, length as f64).1;
                }
                let usable = intake.close_block(length as f64).usable;
                knot.analyse(rows);
                for (lane, channel) in measured[group * LANES..].iter_mut().take(LANES).enumerate() {
                    channel.usable[block] = usable.0[lane];
                    for (index, line) in channel.lines.iter_mut().enumerate() {
                        let place = index * layout.span + lane;
                        line[block] = knot.amplitudes[place / LANES].lane(place % LANES) * usable.0[lane];
                    }
                }
            },
        );
        let hz = self.carrier.hz(layout, 0, knots - 1);
        for (channel, hum) in measured.iter_mut().zip(hum) {
            for (index, (line, hum)) in channel.lines.iter_mut().zip(hum).enumerate() {
                // A line on its own mirror image is measured twice.
                let share = if is_mirrored(layout, (index + 1) as f64 * hz) { 0.5 } else { 1.0 };
                line.iter_mut().zip(hum).for_each(|(value, hum)| *value = hum + *value * share);
            }
        }
    }

    /// The samples of `hum`, interleaved.
    pub fn synthesise(self, hum: &Hum) -> Vec<f64> {
        let (layout, mut samples) = (self.layout, vec![0.0; self.samples.len()]);
        self.each_block(
            hum,
            highest_harmonic(hum),
            #[inline(always)]
            |block, group, _, hum| {
                layout.scatter(hum, group, &mut samples[block * layout.block_frames * layout.channels..]);
            },
        );
        samples
    }

    /// Gives `visit` each block and group, the knot at the start of the block, and the samples of `hum` in it.
    #[inline(always)]
    fn each_block(
        self,
        hum: &Hum,
        harmonics: usize,
        mut visit: impl FnMut(usize, usize, &mut Knot, &[Lanes]),
    ) {
        let (layout, length, jump_sums) = (self.layout, self.layout.block_frames, self.carrier.jump_sums());
        let is_silent = highest_harmonic(hum) == 0;
        // Many groups take a few knots each in turn, or their series would not stay in the cache.
        let stride = if layout.groups() > 2 && !layout.is_audio() { KNOTS_AT_ONCE } else { 1 };
        let mut knots = vec![Knot::new(layout, layout.vectors(harmonics.max(1))); stride + 1];
        let mut sums = vec![Lanes::ZERO; layout.groups() * 2 * length];
        vectorized(
            #[inline(always)]
            || {
                for first in (0..self.carrier.knots()).step_by(stride) {
                    let indices = first..self.carrier.knots().min(first + stride);
                    for (knot, index) in knots[1..].iter_mut().zip(indices.clone()) {
                        knot.tune(layout, self.carrier, index, &jump_sums);
                    }
                    for (group, sums) in sums.chunks_exact_mut(2 * length).enumerate() {
                        for index in indices.clone() {
                            sums.copy_within(length.., 0);
                            sums[length..].fill(Lanes::ZERO);
                            if let Some(channels) = hum.get(group * LANES..)
                                && !is_silent
                            {
                                knots[index - first + 1].synthesise(layout, channels, index, sums);
                            }
                            if index > 0 {
                                visit(index - 1, group, &mut knots[index - first], &sums[..length]);
                            }
                        }
                    }
                    knots.swap(0, stride);
                }
            },
        );
    }
}

pub fn highest_harmonic(hum: &Hum) -> usize {
    let last = hum.iter().filter_map(|lines| lines.iter().rposition(|line| !line.is_empty())).max();
    last.map_or(0, |index| index + 1)
}

/// Whether a line lies so near half the rate that it cannot be told from its mirror image.
pub fn is_mirrored(layout: &Layout, hz: f64) -> bool {
    layout.rate_hz / 2.0 - layout.folded_hz(hz) < 0.5
}

impl Knot {
    fn new(layout: &Layout, vectors: usize) -> Self {
        Self {
            oscillators: Oscillators::new(layout, vectors, Taper::Hann),
            hz: 0.0,
            stretches: Vec::new(),
            rotations: Vec::new(),
            rows: vec![Lanes::ZERO; 2 * layout.block_frames],
            amplitudes: vec![Phasors::ZERO; vectors],
            rotated: vec![Phasors::ZERO; vectors],
        }
    }

    #[inline(always)]
    fn tune(&mut self, layout: &Layout, carrier: &Carrier, knot: usize, jump_sums: &[f64]) {
        let vectors = self.amplitudes.len();
        let hz = carrier.hz(layout, knot.saturating_sub(1), (knot + 1).min(carrier.knots() - 1));
        if hz != self.hz {
            self.hz = hz;
            self.oscillators.tune(layout, hz, vectors);
        }
        self.stretches.clear();
        self.stretches.extend(carrier.stretches(knot, jump_sums));
        self.rotations.clear();
        for &(_, phase) in &self.stretches {
            self.rotations.extend(Phasors::harmonics(phase, layout.span).take(vectors));
        }
    }

    /// Measures a window of first `differences` into `self.amplitudes`.
    #[inline(always)]
    fn analyse(&mut self, differences: &[Lanes]) {
        self.amplitudes.fill(Phasors::ZERO);
        for ((frames, _), rotations) in self.stretches.iter().zip(self.rotations.chunks(self.rotated.len())) {
            let mut rows = differences;
            if self.stretches.len() > 1 {
                // The difference across a jump belongs to neither side.
                let frames = (frames.start + usize::from(frames.start > 0)).min(frames.end)..frames.end;
                self.rows.fill(Lanes::ZERO);
                self.rows[frames.clone()].copy_from_slice(&differences[frames]);
                rows = &self.rows;
            }
            self.oscillators.analyse(rows.split_at(rows.len() / 2).into(), &mut self.rotated);
            for ((sum, &amplitude), rotation) in self.amplitudes.iter_mut().zip(&self.rotated).zip(rotations)
            {
                *sum = *sum + amplitude * rotation.conj();
            }
        }
    }

    /// Adds the window of the first group of `channels` at this `knot` to `sums`.
    #[inline(always)]
    fn synthesise(&mut self, layout: &Layout, channels: &[Vec<Series>], knot: usize, sums: &mut [Lanes]) {
        self.amplitudes.fill(Phasors::ZERO);
        for (lane, lines) in channels.iter().take(LANES).enumerate() {
            for (index, line) in lines.iter().enumerate().filter(|(_, line)| !line.is_empty()) {
                let place = index * layout.span + lane;
                let amplitude = &mut self.amplitudes[place / LANES];
                (amplitude.re.0[place % LANES], amplitude.im.0[place % LANES]) =
                    (line[knot].re, line[knot].im);
            }
        }
        for ((frames, _), rotations) in self.stretches.iter().zip(self.rotations.chunks(self.rotated.len())) {
            for ((rotated, &amplitude), &rotation) in
                self.rotated.iter_mut().zip(&self.amplitudes).zip(rotations)
            {
                *rotated = amplitude * rotation;
            }
            if self.stretches.len() == 1 {
                return self.oscillators.synthesise(
                    &self.rotated,
                    layout.span,
                    sums.split_at_mut(sums.len() / 2).into(),
                );
            }
            self.rows.fill(Lanes::ZERO);
            self.oscillators.synthesise(
                &self.rotated,
                layout.span,
                self.rows.split_at_mut(sums.len() / 2).into(),
            );
            sums[frames.clone()]
                .iter_mut()
                .zip(&self.rows[frames.clone()])
                .for_each(|(sum, &row)| *sum += row);
        }
    }
}
