//! From samples to the complex amplitudes of the harmonics, and back, by Goertzel's recurrence.
//!
//! Both work under a window of two blocks, and take phases at its centre. The recurrence needs no
//! table, so the frequency may change with every block.

use std::f64::consts::FRAC_PI_2;

use super::lanes::{LANES, Lanes, Phasors, TINY};
use super::layout::Layout;
use crate::dsp::simd::{InstructionSet, Simd, Vector, WithSimd};

/// Recurrences run side by side, to hide their latency. More would not fit in 16 registers.
const CHAINS: usize = 6;

/// The window of the analysis. That of the synthesis is always the triangle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Taper {
    /// Has double zeros at multiples of the block rate, where a tone would seem to stand still.
    Triangle,
    /// Lets less of a distant tone through.
    Hann,
}

#[derive(Clone, Debug)]
pub struct Oscillators {
    instructions: InstructionSet,
    /// One for each vector of harmonics.
    tones: Vec<Tone>,
    window: Vec<f64>,
    taper: Vec<f64>,
    /// Scratch for a window of samples.
    rows: Vec<Lanes>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Tone {
    /// The turn in one frame.
    step: Phasors,
    /// The turn from the centre of the window to its first frame.
    edge: Phasors,
    /// Turns the end of the recurrence into an amplitude, undoing the first difference.
    gain: Phasors,
}

impl Oscillators {
    pub fn new(layout: &Layout, vectors: usize, taper: Taper) -> Self {
        let frames = layout.block_frames as f64;
        let window = (0..2 * layout.block_frames).map(|n| 1.0 - ((n as f64 + 0.5) / frames - 1.0).abs());
        Self {
            instructions: InstructionSet::chosen().at_most(LANES),
            tones: vec![Tone::default(); vectors],
            taper: window
                .clone()
                .map(|w| if taper == Taper::Hann { (w * FRAC_PI_2).sin().powi(2) } else { w })
                .collect(),
            window: window.collect(),
            rows: vec![Lanes::ZERO; 2 * layout.block_frames],
        }
    }

    /// Puts the first `vectors` on multiples of `hz`.
    #[inline(always)]
    pub fn tune(&mut self, layout: &Layout, hz: f64, vectors: usize) {
        let (radians, frames) = (layout.radians_a_frame(hz), layout.block_frames as f64);
        let steps = Phasors::harmonics(radians, layout.span);
        let edges = Phasors::harmonics(radians * (0.5 - frames), layout.span);
        for ((tone, step), edge) in self.tones[..vectors].iter_mut().zip(steps).zip(edges) {
            let difference = Phasors { re: Lanes::ONE - step.re, im: step.im };
            let scale = Lanes::from(2.0 / frames) / (difference.power() + TINY.sqrt());
            *tone = Tone { step, edge, gain: edge * difference.conj().scale(scale) };
        }
    }

    /// Measures two blocks of a signal's first `differences`, in which an offset leaves no trace.
    pub fn analyse(&mut self, differences: [&[Lanes]; 2], amplitudes: &mut [Phasors]) {
        self.instructions.dispatch(Analysis { oscillators: self, differences, amplitudes });
    }

    /// Adds two blocks of the tones with these `amplitudes` to `sums`. Overlapped by a block, the windows move
    /// each amplitude in a straight line from one centre to the next.
    pub fn synthesise(&mut self, amplitudes: &[Phasors], span: usize, sums: [&mut [Lanes]; 2]) {
        let audible = amplitudes.iter().rposition(|amplitude| amplitude.power().any());
        if let Some(last) = audible {
            let amplitudes = &amplitudes[..=last];
            self.instructions.dispatch(Synthesis { oscillators: self, amplitudes, span, sums });
        }
    }
}

/// Calls `$run` for each run of `CHAINS` vectors, and for the rest with as few chains as hold it.
macro_rules! in_chains {
    ($tones:expr, $amplitudes:expr, $run:ident($simd:ident, $rows:expr)) => {
        for (tones, amplitudes) in $tones.chunks(CHAINS).zip($amplitudes) {
            match amplitudes.len() {
                ..=2 => $run::<_, 2>($simd, tones, amplitudes, $rows),
                ..=4 => $run::<_, 4>($simd, tones, amplitudes, $rows),
                _ => $run::<_, CHAINS>($simd, tones, amplitudes, $rows),
            }
        }
    };
}

struct Analysis<'a> {
    oscillators: &'a mut Oscillators,
    differences: [&'a [Lanes]; 2],
    amplitudes: &'a mut [Phasors],
}

impl WithSimd for Analysis<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Oscillators { tones, taper: window, rows, .. } = self.oscillators;
        let frames = self.differences[0].len();
        for ((rows, window), differences) in
            rows.chunks_mut(frames).zip(window.chunks(frames)).zip(self.differences)
        {
            for ((row, &weight), &difference) in rows.iter_mut().zip(window).zip(differences) {
                *row = difference * weight;
            }
        }
        in_chains!(tones, self.amplitudes.chunks_mut(CHAINS), measure(simd, rows));
    }
}

#[inline(always)]
fn measure<S: Simd, const N: usize>(simd: S, tones: &[Tone], amplitudes: &mut [Phasors], rows: &[Lanes]) {
    let mut ends = [[Lanes::ZERO; 2]; N];
    for lane in (0..LANES).step_by(S::F64_LANES) {
        let [mut coefficients, mut last, mut before] = [[Vector::splat(simd, 0.0); N]; 3];
        for (coefficient, tone) in coefficients.iter_mut().zip(tones) {
            *coefficient = Vector::load(simd, &(tone.step.re * 2.0).0[lane..]);
        }
        for [first, second] in rows.as_chunks::<2>().0 {
            let (first, second) =
                (Vector::load(simd, &first.0[lane..]), Vector::load(simd, &second.0[lane..]));
            for i in 0..N {
                before[i] = coefficients[i].mul_add(last[i], first - before[i]);
                last[i] = coefficients[i].mul_add(before[i], second - last[i]);
            }
        }
        for (i, ends) in ends.iter_mut().enumerate() {
            last[i].store(&mut ends[0].0[lane..]);
            before[i].store(&mut ends[1].0[lane..]);
        }
    }
    for ((amplitude, tone), &[last, before]) in amplitudes.iter_mut().zip(tones).zip(&ends) {
        *amplitude = Phasors { re: last - tone.step.re * before, im: tone.step.im * before } * tone.gain;
    }
}

struct Synthesis<'a> {
    oscillators: &'a mut Oscillators,
    amplitudes: &'a [Phasors],
    span: usize,
    sums: [&'a mut [Lanes]; 2],
}

impl WithSimd for Synthesis<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Oscillators { tones, window, rows, .. } = self.oscillators;
        rows.fill(Lanes::ZERO);
        in_chains!(tones, self.amplitudes.chunks(CHAINS), ring(simd, rows));
        let frames = self.sums[0].len();
        for ((rows, window), sums) in rows.chunks(frames).zip(window.chunks(frames)).zip(self.sums) {
            for ((row, &weight), sum) in rows.iter().zip(window).zip(sums) {
                *sum += row.fold(self.span) * weight;
            }
        }
    }
}

#[inline(always)]
fn ring<S: Simd, const N: usize>(simd: S, tones: &[Tone], amplitudes: &[Phasors], rows: &mut [Lanes]) {
    let mut starts = [[Lanes::ZERO; 3]; N];
    for ((start, tone), &amplitude) in starts.iter_mut().zip(tones).zip(amplitudes) {
        let first = amplitude * tone.edge;
        *start = [tone.step.re * 2.0, first.re, (first * tone.step).re];
    }
    for lane in (0..LANES).step_by(S::F64_LANES) {
        let [mut coefficients, mut even, mut odd] = [[Vector::splat(simd, 0.0); N]; 3];
        for (i, [coefficient, first, second]) in starts.iter().enumerate() {
            coefficients[i] = Vector::load(simd, &coefficient.0[lane..]);
            (even[i], odd[i]) = (Vector::load(simd, &first.0[lane..]), Vector::load(simd, &second.0[lane..]));
        }
        let negative = Vector::splat(simd, -1.0);
        for [first, second] in rows.as_chunks_mut::<2>().0 {
            let mut sums = [Vector::load(simd, &first.0[lane..]), Vector::load(simd, &second.0[lane..])];
            for i in 0..N {
                sums = [sums[0] + even[i], sums[1] + odd[i]];
                even[i] = coefficients[i].mul_add(odd[i], even[i] * negative);
                odd[i] = coefficients[i].mul_add(even[i], odd[i] * negative);
            }
            sums[0].store(&mut first.0[lane..]);
            sums[1].store(&mut second.0[lane..]);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64;

    use super::*;
    use crate::dsp::hum::Settings;

    #[test]
    fn every_instruction_set_makes_and_measures_a_harmonic() {
        let layout = Layout::new(&Settings::default(), 5000.0, 1);
        let amplitude = Complex64::from_polar(2.0, 0.7);
        // The 27th harmonic, with its phase taken between frames 99 and 100.
        let wave = |n: f64| (amplitude * Complex64::cis(TAU * 27.0 * 50.0 * (n - 99.5) / 5000.0)).re;
        for instructions in InstructionSet::all_widths().filter(|set| set.lanes() <= LANES) {
            let mut oscillators = Oscillators { instructions, ..Oscillators::new(&layout, 7, Taper::Hann) };
            oscillators.tune(&layout, 50.0, 7);
            let steps: Vec<Lanes> =
                (0..200).map(f64::from).map(|n| (wave(n) - wave(n - 1.0)).into()).collect();
            let mut amplitudes = [Phasors::ZERO; 7];
            oscillators.analyse([&steps[..100], &steps[100..]], &mut amplitudes);
            assert!((amplitudes[6].lane(2) - amplitude).norm() < 1e-9, "{instructions:?}");
            let [mut rising, mut falling] = [[Lanes::ZERO; 100]; 2];
            oscillators.synthesise(&amplitudes, 1, [&mut rising, &mut falling]);
            assert!((rising[30].0[0] - 0.305 * wave(30.0)).abs() < 1e-5, "{instructions:?}");
            assert!((falling[30].0[0] - 0.695 * wave(130.0)).abs() < 1e-5, "{instructions:?}");
        }
    }
}
