//! From samples to the complex amplitudes of the harmonics, and back, by Goertzel's recurrence.
//!
//! Both work under a window of two blocks, and take phases at its centre. The recurrence needs no table, so the
//! frequency may change with every block. Harmonics far below the rate run at a half or a quarter of it.

use std::f64::consts::FRAC_PI_2;

use super::layout::Layout;
use super::phasors::{Phasors, TINY};
use crate::dsp::simd::{LANES, Lanes};

/// Recurrences run side by side, to hide their latency. More would not fit in 16 registers.
const CHAINS: usize = 6;
const MOST_HALVINGS: usize = 2;
/// The rate is halved for tones under this many radians a sample, whose images are then 60 dB down or more.
const HALVING_RADIANS: f64 = 0.35;

/// The window of the analysis. That of the synthesis is always the triangle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Taper {
    /// Has double zeros at multiples of the block rate, where a tone would seem to stand still.
    Triangle,
    /// Lets less of a distant tone through.
    Hann,
}

#[derive(Clone, Debug)]
pub struct Oscillators<V> {
    /// One for each vector of harmonics.
    tones: Vec<Tone<V>>,
    window: Vec<f64>,
    taper: Vec<f64>,
    /// The share of each difference that is taken from the next.
    emphasis: f64,
    /// Scratch for a window at each rate. Row `i` lies where row `2i - 1` does at twice the rate.
    rows: [Vec<V>; MOST_HALVINGS + 1],
}

#[derive(Clone, Copy, Debug, Default)]
struct Tone<V> {
    /// The same for all tones in a run of `CHAINS`.
    halvings: usize,
    /// The turn from one row to the next.
    step: Phasors<V>,
    /// Turns an amplitude into that at the first row.
    edge: Phasors<V>,
    /// Turns the end of the recurrence into an amplitude, undoing the first difference.
    gain: Phasors<V>,
}

impl<V: Lanes> Oscillators<V> {
    pub fn new(layout: &Layout, vectors: usize, taper: Taper) -> Self {
        let frames = layout.block_frames as f64;
        let window = (0..2 * layout.block_frames).map(|n| 1.0 - ((n as f64 + 0.5) / frames - 1.0).abs());
        let tapered = |w: f64| if taper == Taper::Hann { (w * FRAC_PI_2).sin().powi(2) } else { w };
        let length =
            |halvings| (0..halvings).fold(window.len(), |rows, _| (rows / 2 + 2).next_multiple_of(2));
        Self {
            tones: vec![Tone::default(); vectors],
            rows: std::array::from_fn(|halvings| vec![V::ZERO; length(halvings)]),
            taper: window.clone().map(tapered).collect(),
            window: window.collect(),
            emphasis: 0.0,
        }
    }

    /// Makes the analysis tilt the signal by a further 6 dB an octave from `corner_hz` up, so that slow waves leak
    /// less into the fundamental.
    pub fn with_emphasis(self, layout: &Layout, corner_hz: f64) -> Self {
        Self { emphasis: (-layout.radians_a_frame(corner_hz)).exp(), ..self }
    }

    /// Puts the first `vectors` on multiples of `hz`.
    #[inline(always)]
    pub fn tune(&mut self, layout: &Layout, hz: f64, vectors: usize) {
        let (radians, frames) = (layout.radians_a_frame(hz), layout.block_frames as f64);
        let mut steps = Phasors::<V>::harmonics(radians, layout.span);
        let mut edges = Phasors::harmonics(radians * (0.5 - frames), layout.span);
        for (vector, tone) in self.tones[..vectors].iter_mut().enumerate() {
            let (mut step, mut edge) = (steps.next_vector(), edges.next_vector());
            let highest = radians * ((vector + 1).next_multiple_of(CHAINS) * LANES / layout.span) as f64;
            let halvings =
                (0..MOST_HALVINGS).filter(|done| highest * f64::from(1 << done) < HALVING_RADIANS).count();
            let difference = Phasors { re: V::ONE - step.re, im: step.im }
                * Phasors { re: V::ONE - step.re * self.emphasis, im: step.im * self.emphasis };
            let scale = V::from(2.0 / frames) / (difference.power() + TINY.sqrt());
            for _ in 0..halvings {
                // Undoes the spline's shift and its droop.
                (edge, step) =
                    (edge * step.conj().scale(V::from(4.0) / (step.re + 1.0).squared()), step * step);
            }
            *tone = Tone { halvings, step, edge, gain: (edge * difference).conj().scale(scale) };
        }
    }

    /// Measures two blocks of a signal's first `differences`, in which an offset leaves no trace.
    #[inline(always)]
    pub fn analyse(&mut self, differences: [&[V]; 2], amplitudes: &mut [Phasors<V>]) {
        let (early, late) = self.rows[0].split_at_mut(differences[0].len());
        let (rising, falling) = self.taper.split_at(early.len());
        let mut last = differences[0][0];
        for (rows, taper, differences) in [(early, rising, differences[0]), (late, falling, differences[1])] {
            for ((row, &weight), &difference) in rows.iter_mut().zip(taper).zip(differences) {
                *row = std::mem::replace(&mut last, difference).mul_add(-self.emphasis, difference) * weight;
            }
        }
        for halvings in 1..=self.tones[0].halvings {
            let (fine, coarse) = self.rows.split_at_mut(halvings);
            decimate(&fine[halvings - 1], &mut coarse[0]);
        }
        for (tones, amplitudes) in self.tones.chunks(CHAINS).zip(amplitudes.chunks_mut(CHAINS)) {
            let rows = &self.rows[tones[0].halvings];
            match amplitudes.len() {
                ..=2 => measure::<V, 2>(tones, amplitudes, rows),
                3 | 4 => measure::<V, 4>(tones, amplitudes, rows),
                _ => measure::<V, CHAINS>(tones, amplitudes, rows),
            }
        }
    }

    /// Adds two blocks of the tones with these `amplitudes` to `sums`. Overlapped by a block, the windows move
    /// each amplitude in a straight line from one centre to the next.
    #[inline(always)]
    pub fn synthesise(&mut self, mut amplitudes: &[Phasors<V>], span: usize, sums: [&mut [V]; 2]) {
        while let [audible @ .., last] = amplitudes
            && !last.power().any()
        {
            amplitudes = audible;
        }
        if amplitudes.is_empty() {
            return;
        }
        self.rows[self.tones[0].halvings].fill(V::ZERO);
        for halvings in (0..=self.tones[0].halvings).rev() {
            let (fine, coarse) = self.rows.split_at_mut(halvings);
            for (tones, amplitudes) in self.tones.chunks(CHAINS).zip(amplitudes.chunks(CHAINS)) {
                match amplitudes.len() {
                    _ if tones[0].halvings != halvings => {}
                    ..=3 => ring::<V, 3>(tones, amplitudes, &mut coarse[0]),
                    _ => ring::<V, CHAINS>(tones, amplitudes, &mut coarse[0]),
                }
            }
            if let Some(fine) = fine.last_mut() {
                interpolate(&coarse[0], fine);
            }
        }
        let frames = sums[0].len();
        for ((rows, window), sums) in self.rows[0].chunks(frames).zip(self.window.chunks(frames)).zip(sums) {
            for ((row, &weight), sum) in rows.iter().zip(window).zip(sums) {
                *sum = row.fold(span).mul_add(weight, *sum);
            }
        }
    }
}

/// Doubles the rate with a cubic B-spline.
#[inline(always)]
fn interpolate<V: Lanes>(coarse: &[V], fine: &mut [V]) {
    for (pair, &[before, at, after]) in fine.as_chunks_mut::<2>().0.iter_mut().zip(coarse.array_windows()) {
        *pair = [(before + at) * 0.5, (before + after).mul_add(0.125, at * 0.75)];
    }
}

/// The transpose of [`interpolate`].
#[inline(always)]
fn decimate<V: Lanes>(fine: &[V], coarse: &mut [V]) {
    let (mut at, mut after) = (V::ZERO, V::ZERO);
    let (body, tail) = coarse.split_at_mut(fine.len() / 2);
    for (row, &[even, odd]) in body.iter_mut().zip(fine.as_chunks::<2>().0) {
        let (half, eighth) = (even * 0.5, odd * 0.125);
        (*row, at, after) = (at + half + eighth, odd.mul_add(0.75, after + half), eighth);
    }
    tail.fill(V::ZERO);
    (tail[0], tail[1]) = (at, after);
}

/// Runs backwards, so that it ends at the row where [`ring`] starts.
#[inline(always)]
fn measure<V: Lanes, const N: usize>(tones: &[Tone<V>], amplitudes: &mut [Phasors<V>], rows: &[V]) {
    let [mut coefficients, mut last, mut before] = [[V::ZERO; N]; 3];
    for (coefficient, tone) in coefficients.iter_mut().zip(tones) {
        *coefficient = tone.step.re * 2.0;
    }
    for &[second, first] in rows.as_chunks::<2>().0.iter().rev() {
        for i in 0..N {
            before[i] = coefficients[i].mul_add(last[i], first - before[i]);
            last[i] = coefficients[i].mul_add(before[i], second - last[i]);
        }
    }
    for (((amplitude, tone), last), before) in amplitudes.iter_mut().zip(tones).zip(last).zip(before) {
        *amplitude = Phasors { re: last, im: V::ZERO }.plus(tone.step, before * -1.0) * tone.gain;
    }
}

#[inline(always)]
fn ring<V: Lanes, const N: usize>(tones: &[Tone<V>], amplitudes: &[Phasors<V>], rows: &mut [V]) {
    let [mut coefficients, mut even, mut odd] = [[V::ZERO; N]; 3];
    for i in 0..N {
        if let (Some(tone), Some(&amplitude)) = (tones.get(i), amplitudes.get(i)) {
            let first = amplitude * tone.edge;
            (coefficients[i], even[i], odd[i]) = (tone.step.re * 2.0, first.re, (first * tone.step).re);
        }
    }
    for pair in rows.as_chunks_mut::<2>().0 {
        let mut sums = *pair;
        for i in 0..N {
            sums = [sums[0] + even[i], sums[1] + odd[i]];
            even[i] = coefficients[i].mul_sub(odd[i], even[i]);
            odd[i] = coefficients[i].mul_sub(even[i], odd[i]);
        }
        *pair = sums;
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use num_complex::Complex64;

    use super::*;
    use crate::dsp::hum::Settings;
    use crate::dsp::simd::PortableLanes as V;

    #[test]
    fn a_harmonic_is_made_and_measured_at_a_quarter_a_half_and_the_whole_of_the_rate() {
        let layout = Layout::new(&Settings::default(), 48_000.0, 1);
        let (amplitude, frames) = (Complex64::from_polar(2.0, 0.7), layout.block_frames);
        let mut oscillators = Oscillators::<V>::new(&layout, 14, Taper::Hann);
        oscillators.tune(&layout, 50.0, 14);
        for (harmonic, halvings) in [(23, 2), (47, 1), (55, 0)] {
            let (radians, (vector, lane)) = (TAU * harmonic as f64 / 960.0, layout.place(harmonic));
            assert_eq!(oscillators.tones[vector].halvings, halvings);
            // The phase is taken between the two blocks.
            let wave = |n: f64| (amplitude * Complex64::cis(radians * (n + 0.5 - frames as f64))).re;
            let steps: Vec<V> =
                (0..2 * frames).map(|n| (wave(n as f64) - wave(n as f64 - 1.0)).into()).collect();
            let mut amplitudes = [Phasors::ZERO; 14];
            oscillators.analyse(steps.split_at(frames).into(), &mut amplitudes);
            assert!((amplitudes[vector].lane(lane) - amplitude).norm() < 1e-4, "{harmonic}");

            amplitudes = [Phasors::ZERO; 14];
            amplitudes[vector] = Phasors::from_fn(|other| amplitude * f64::from(other == lane));
            let mut sums = vec![V::ZERO; 2 * frames];
            oscillators.synthesise(&amplitudes, 1, sums.split_at_mut(frames).into());
            for (n, sum) in sums.iter().enumerate() {
                let weight = 1.0 - ((n as f64 + 0.5) / frames as f64 - 1.0).abs();
                assert!((sum[0] / weight - wave(n as f64)).abs() < 2e-3, "{harmonic} at {n}");
            }
        }
    }
}
