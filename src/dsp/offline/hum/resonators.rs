//! Between the two blocks under one knot and the amplitudes of some harmonics there, by Clenshaw's recurrence.
//!
//! The window is folded about the knot: its even part holds the cosines and its odd part the sines. Unlike the live
//! oscillators, these take any set of harmonics, and a carrier that jumps within the window.

use std::f64::consts::FRAC_PI_2;
use std::ops::Range;

use num_complex::Complex64;

use super::carrier::Carrier;
use crate::dsp::hum::{Layout, TINY};
use crate::dsp::simd::{Aligned, InstructionSet, MAX_LANES, Simd, Vector, WithSimd};

/// Each is two recurrences, which run side by side to hide their latency. More would not fit in 16 registers.
const TONES_AT_ONCE: usize = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Conversion {
    /// From first differences, in which an offset leaves no trace, under a triangle. Its double zeros keep the
    /// other harmonics and large slow waves out.
    Analysis,
    /// The same under Hann's window, which lets less of a distant tone through.
    AnalysisAmongTones,
    /// Adds tones under a triangle, so that each amplitude moves in a straight line from one knot to the next.
    Synthesis,
}

/// The lanes of a vector are channels, or harmonics if the channels are too few to fill it.
pub struct Resonators<'a> {
    layout: &'a Layout,
    carrier: &'a Carrier,
    harmonics: &'a [usize],
    conversion: Conversion,
    instructions: InstructionSet,
    lanes: usize,
    is_narrow: bool,

    jump_sums: Vec<f64>,
    /// From the knot outwards: the window, and its parts before and after the knot that lie in the stretch last `weighed`.
    window: Vec<f64>,
    weights: [Vec<f64>; 2],
    weighed: Range<usize>,
    /// For each vector of harmonics: twice the cosine of a frame's turn, and the 2 by 2 matrix between an amplitude
    /// and the even and odd recurrences.
    tones: Vec<[[f64; MAX_LANES]; 5]>,
    /// The even and the odd part of one column, a vector of each for each frame, padded to an even number.
    folded: Aligned,
    /// The real and the imaginary parts of the amplitudes: see [`Self::place`].
    pub parts: [Aligned; 2],
}

impl<'a> Resonators<'a> {
    /// `harmonics` rise.
    pub fn new(
        layout: &'a Layout,
        carrier: &'a Carrier,
        harmonics: &'a [usize],
        conversion: Conversion,
    ) -> Self {
        Self::on(InstructionSet::chosen(), layout, carrier, harmonics, conversion)
    }

    fn on(
        instructions: InstructionSet,
        layout: &'a Layout,
        carrier: &'a Carrier,
        harmonics: &'a [usize],
        conversion: Conversion,
    ) -> Self {
        let (lanes, frames) = (instructions.lanes(), layout.block_frames);
        let is_narrow = 2 * layout.channels <= lanes;
        let (columns, vectors) = match is_narrow {
            true => (layout.channels, harmonics.len().div_ceil(lanes)),
            false => (layout.channels.div_ceil(lanes), harmonics.len()),
        };
        let window = (0..frames).map(|frame| 1.0 - (frame as f64 + 0.5) / frames as f64);
        let is_hann = conversion == Conversion::AnalysisAmongTones;
        let window: Vec<f64> =
            window.map(|x| if is_hann { (x * FRAC_PI_2).sin().powi(2) } else { x }).collect();
        Self {
            layout,
            carrier,
            harmonics,
            conversion,
            instructions,
            lanes,
            is_narrow,
            jump_sums: carrier.jump_sums(),
            weights: [window.clone(), window.clone()],
            weighed: 0..2 * frames,
            window,
            tones: vec![[[0.0; MAX_LANES]; 5]; vectors],
            folded: Aligned::zeros(2 * frames.next_multiple_of(2) * lanes),
            parts: [(); 2].map(|()| Aligned::zeros(columns * vectors * lanes)),
        }
    }

    /// Room for a block of interleaved frames, and for a vector that reaches beyond the last.
    pub fn block(layout: &Layout) -> Aligned {
        Aligned::zeros(layout.block_frames * layout.channels + MAX_LANES)
    }

    /// Where [`Self::parts`] hold a channel's amplitude for the harmonic at this `index` of the list.
    pub fn place(&self, channel: usize, index: usize) -> usize {
        let (lanes, vectors) = (self.lanes, self.tones.len());
        match self.is_narrow {
            true => channel * vectors * lanes + index,
            false => (channel / lanes * vectors + index) * lanes + channel % lanes,
        }
    }

    /// Converts between [`Self::parts`] and the `blocks` before and after a knot.
    pub fn convert(&mut self, knot: usize, blocks: &mut [Aligned; 2]) {
        let (layout, carrier, jump_sums) = (self.layout, self.carrier, std::mem::take(&mut self.jump_sums));
        let hz = carrier.hz(layout, knot.saturating_sub(1), (knot + 1).min(carrier.knots() - 1));
        if self.conversion != Conversion::Synthesis {
            self.parts.iter_mut().for_each(|part| part.fill(0.0));
        }
        for (frames, phase) in carrier.stretches(knot, &jump_sums) {
            if frames != self.weighed {
                self.weighed = frames.clone();
                self.weigh(frames);
            }
            self.tune(layout.radians_a_frame(hz), phase);
            match self.is_narrow {
                true => self.instructions.dispatch(KnotConversion::<true> { resonators: self, blocks }),
                false => self.instructions.dispatch(KnotConversion::<false> { resonators: self, blocks }),
            }
        }
        self.jump_sums = jump_sums;
    }

    fn weigh(&mut self, mut frames: Range<usize>) {
        // The difference across a jump belongs to neither side.
        frames.start += usize::from(frames.start > 0 && self.conversion != Conversion::Synthesis);
        let ([before, after], centre) = (&mut self.weights, self.window.len());
        for (distance, ((before, after), &weight)) in
            before.iter_mut().zip(after).zip(&self.window).enumerate()
        {
            *before = if frames.contains(&(centre - 1 - distance)) { weight } else { 0.0 };
            *after = if frames.contains(&(centre + distance)) { weight } else { 0.0 };
        }
    }

    fn tune(&mut self, radians_a_frame: f64, phase: f64) {
        let fundamental = [Complex64::cis(0.5 * radians_a_frame), Complex64::cis(phase)];
        let (mut powers, mut reached, scale) = (fundamental, 1, 1.0 / self.window.len() as f64);
        let (mut vector, mut lane) = (0, 0);
        for &harmonic in self.harmonics {
            (reached..harmonic)
                .for_each(|_| powers = [powers[0] * fundamental[0], powers[1] * fundamental[1]]);
            reached = harmonic;
            let [half, turn] = powers;
            let [a, b, c, d] = match self.conversion {
                Conversion::Analysis | Conversion::AnalysisAmongTones => {
                    // This also undoes the first difference.
                    let gain = half * turn.conj() * scale;
                    let cotangent = half.re * half.im / (half.im * half.im + TINY.sqrt());
                    [gain.im * cotangent, -gain.re, -gain.re * cotangent, -gain.im]
                }
                Conversion::Synthesis => {
                    [half.re * turn.re, -half.re * turn.im, half.im * turn.im, half.im * turn.re]
                }
            };
            let values = [2.0 * (half * half).re, a, b, c, d];
            if self.is_narrow {
                self.tones[vector].iter_mut().zip(values).for_each(|(lanes, value)| lanes[lane] = value);
                lane = if lane + 1 < self.lanes { lane + 1 } else { 0 };
            } else {
                self.tones[vector] = values.map(|value| [value; MAX_LANES]);
            }
            vector += usize::from(lane == 0);
        }
    }
}

struct KnotConversion<'a, 'r, const NARROW: bool> {
    resonators: &'a mut Resonators<'r>,
    blocks: &'a mut [Aligned; 2],
}

impl<const NARROW: bool> WithSimd for KnotConversion<'_, '_, NARROW> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Resonators { layout, conversion, weights, tones, folded, parts, .. } = self.resonators;
        let (frames, channels, lanes) = (layout.block_frames, layout.channels, S::F64_LANES);
        let ([before, after], [re, im]) = (self.blocks, parts);
        let (before, after, folded) = (&mut before[..], &mut after[..], &mut folded[..]);
        let weights = [&weights[0][..frames], &weights[1][..frames]];
        let columns = re.chunks_exact_mut(tones.len() * lanes).zip(im.chunks_exact_mut(tones.len() * lanes));
        for ((re, im), first) in columns.zip((0..channels).step_by(if NARROW { 1 } else { lanes })) {
            let places =
                |distance: usize| [(frames - 1 - distance) * channels + first, distance * channels + first];
            let parts = re.chunks_mut(TONES_AT_ONCE * lanes).zip(im.chunks_mut(TONES_AT_ONCE * lanes));
            if *conversion != Conversion::Synthesis {
                for (distance, row) in (0..frames).zip(folded.chunks_exact_mut(2 * lanes)) {
                    let early = read(simd, &before[places(distance)[0]..], weights[0][distance], NARROW);
                    let late = read(simd, &after[places(distance)[1]..], weights[1][distance], NARROW);
                    (late + early).store(row);
                    (late - early).store(&mut row[lanes..]);
                }
                for (tones, (re, im)) in tones.chunks(TONES_AT_ONCE).zip(parts) {
                    match tones.len() {
                        1 => analyse::<S, 1>(simd, tones, folded, [re, im]),
                        2 => analyse::<S, 2>(simd, tones, folded, [re, im]),
                        _ => analyse::<S, TONES_AT_ONCE>(simd, tones, folded, [re, im]),
                    }
                }
                continue;
            }
            for (tones, (re, im)) in tones.chunks(TONES_AT_ONCE).zip(parts) {
                match tones.len() {
                    1 => synthesise::<S, 1>(simd, tones, folded, [re, im]),
                    2 => synthesise::<S, 2>(simd, tones, folded, [re, im]),
                    _ => synthesise::<S, TONES_AT_ONCE>(simd, tones, folded, [re, im]),
                }
            }
            for (distance, row) in (0..frames).zip(folded.chunks_exact_mut(2 * lanes)) {
                let (even, odd) = (Vector::load(simd, row), Vector::load(simd, &row[lanes..]));
                row.fill(0.0);
                add(simd, &mut before[places(distance)[0]..], even + odd, weights[0][distance], NARROW);
                add(simd, &mut after[places(distance)[1]..], even - odd, weights[1][distance], NARROW);
            }
        }
    }
}

#[inline(always)]
fn read<S: Simd>(simd: S, samples: &[f64], weight: f64, is_narrow: bool) -> Vector<S> {
    let samples = if is_narrow { Vector::splat(simd, samples[0]) } else { Vector::load(simd, samples) };
    samples * Vector::splat(simd, weight)
}

#[inline(always)]
fn add<S: Simd>(simd: S, samples: &mut [f64], tones: Vector<S>, weight: f64, is_narrow: bool) {
    if is_narrow {
        samples[0] += weight * tones.sum();
    } else {
        tones.mul_add(Vector::splat(simd, weight), Vector::load(simd, samples)).store(samples);
    }
}

#[inline(always)]
fn transform<S: Simd>(simd: S, tone: &[[f64; MAX_LANES]; 5], x: Vector<S>, y: Vector<S>) -> [Vector<S>; 2] {
    [
        Vector::load(simd, &tone[1]).mul_add(x, Vector::load(simd, &tone[2]) * y),
        Vector::load(simd, &tone[3]).mul_add(x, Vector::load(simd, &tone[4]) * y),
    ]
}

#[inline(always)]
fn analyse<S: Simd, const N: usize>(
    simd: S,
    tones: &[[[f64; MAX_LANES]; 5]],
    folded: &[f64],
    mut parts: [&mut [f64]; 2],
) {
    let (tones, lanes) = (&tones[..N], S::F64_LANES);
    let [mut last, mut before] = [[[Vector::splat(simd, 0.0); 2]; N]; 2];
    for rows in folded.rchunks_exact(4 * lanes) {
        for half in 0..2 {
            let later = Vector::load(simd, &rows[(2 + half) * lanes..]);
            for i in 0..N {
                before[i][half] =
                    Vector::load(simd, &tones[i][0]).mul_add(last[i][half], later - before[i][half]);
            }
            let earlier = Vector::load(simd, &rows[half * lanes..]);
            for i in 0..N {
                last[i][half] =
                    Vector::load(simd, &tones[i][0]).mul_add(before[i][half], earlier - last[i][half]);
            }
        }
    }
    for i in 0..N {
        let amplitude = transform(simd, &tones[i], last[i][0] - before[i][0], last[i][1] + before[i][1]);
        for (part, value) in parts.iter_mut().zip(amplitude) {
            (Vector::load(simd, &part[i * lanes..]) + value).store(&mut part[i * lanes..]);
        }
    }
}

#[inline(always)]
fn synthesise<S: Simd, const N: usize>(
    simd: S,
    tones: &[[[f64; MAX_LANES]; 5]],
    folded: &mut [f64],
    [re, im]: [&mut [f64]; 2],
) {
    let (tones, lanes, negative) = (&tones[..N], S::F64_LANES, Vector::splat(simd, -1.0));
    let [mut last, mut before] = [[[negative; 2]; N]; 2];
    for i in 0..N {
        last[i] = transform(
            simd,
            &tones[i],
            Vector::load(simd, &re[i * lanes..]),
            Vector::load(simd, &im[i * lanes..]),
        );
        before[i] = [last[i][0], last[i][1] * negative];
    }
    for rows in folded.chunks_exact_mut(4 * lanes) {
        for half in 0..2 {
            let mut sum = Vector::load(simd, &rows[half * lanes..]);
            for i in 0..N {
                sum = sum + last[i][half];
                before[i][half] =
                    Vector::load(simd, &tones[i][0]).mul_add(last[i][half], before[i][half] * negative);
            }
            sum.store(&mut rows[half * lanes..]);
            let mut sum = Vector::load(simd, &rows[(2 + half) * lanes..]);
            for i in 0..N {
                sum = sum + before[i][half];
                last[i][half] =
                    Vector::load(simd, &tones[i][0]).mul_add(before[i][half], last[i][half] * negative);
            }
            sum.store(&mut rows[(2 + half) * lanes..]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::carrier::layout_at;
    use super::*;
    use crate::dsp::hum::Settings;

    #[test]
    fn every_instruction_set_measures_and_makes_a_harmonic_in_any_number_of_channels() {
        let (amplitude, harmonics) = (Complex64::from_polar(2.0, 0.7), [1, 2, 3, 5, 6, 7, 9]);
        // The seventh harmonic of 50 Hz in blocks of 25 frames, so that knot 1 lies between frames 24 and 25.
        let wave = |frame: f64| {
            (amplitude * Complex64::cis(std::f64::consts::TAU * 350.0 * (frame + 0.5) / 1250.0)).re
        };
        for (instructions, channels) in
            InstructionSet::all_widths().flat_map(|set| [1, 2, 3, 9].map(|n| (set, n)))
        {
            let layout = &layout_at(&Settings::default(), 50.0, 1250.0, channels);
            let carrier = &Carrier::steady(layout, 50.0, 100);
            let [mut analysis, mut synthesis] = [Conversion::Analysis, Conversion::Synthesis]
                .map(|conversion| Resonators::on(instructions, layout, carrier, &harmonics, conversion));
            let [mut differences, mut samples] =
                [(); 2].map(|()| [(); 2].map(|()| Resonators::block(layout)));
            let last = |frame: usize| frame % 25 * channels + channels - 1;
            (0..50).for_each(|n| differences[n / 25][last(n)] = wave(n as f64) - wave(n as f64 - 1.0));
            analysis.convert(1, &mut differences);
            let [re, im] = analysis.parts.each_ref().map(|part| part[analysis.place(channels - 1, 5)]);
            assert!(
                (Complex64::new(re, im) - amplitude).norm() < 1e-9,
                "{instructions:?}, {channels} channels"
            );
            synthesis.parts = analysis.parts;
            synthesis.convert(1, &mut samples);
            for (frame, triangle) in [(7, 0.3), (32, 0.7)] {
                let error = samples[frame / 25][last(frame)] - triangle * wave(frame as f64);
                assert!(error.abs() < 1e-9, "{instructions:?}, {channels} channels");
            }
        }
    }
}
