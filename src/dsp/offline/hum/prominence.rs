//! How far each frequency near one harmonic stands above its own neighbourhood.

use std::f64::consts::PI;

use num_complex::Complex64;
use rustfft::Fft;

use super::noise::{larger, smaller};
use crate::dsp::hum::TINY;
use crate::dsp::simd::vectorized;

/// The bins in one of a run's own.
pub const PADDING: usize = 4;
/// A bin's floor lies between these distances from it, in unpadded bins.
const FLOOR_CELLS: [usize; 2] = [2, 12];
/// No run counts as higher than this over its floor. In audio a tone must last, since it may be a note. Elsewhere
/// hum may be there for only a part of the piece.
const LIMIT: f64 = 40.0;
const AUDIO_LIMIT: f64 = 8.0;
/// The log odds that a harmonic costs for the chances that noise has had.
pub const OCCAM: f64 = 2.5;

/// One harmonic's power over its floor, averaged over the runs of a piece.
pub struct Prominence {
    /// With each run's ratio held under a limit, so that a tone must last to count.
    limited: Vec<f64>,
    /// The mean logarithm of 1 plus that ratio.
    pub logarithms: Vec<f64>,
    /// About the share of the runs in which a tone stands out.
    pub lasting: Vec<f64>,
    pub runs: f64,
}

/// Interpolates a spectrum at a `bin`, which may be negative.
pub fn at(spectrum: &[f64], bin: f64) -> f64 {
    let (place, mask) = (bin + (2 * spectrum.len()) as f64, spectrum.len() - 1);
    let (below, above) = (spectrum[place as usize & mask], spectrum[(place as usize + 1) & mask]);
    below + (above - below) * (place - (place as usize) as f64)
}

impl Prominence {
    pub fn new(line: &[Complex64], run: usize, is_audio: bool, transform: &dyn Fft<f64>) -> Self {
        let (bins, length) = (PADDING * run, run.min(line.len()));
        let count = (3 * (line.len() - length)).div_ceil(2 * length) + 1;
        let runs = (line.len() as f64 / length as f64).min(count as f64);
        let limit = (60.0 / runs).max(if is_audio { AUDIO_LIMIT } else { LIMIT });
        let (mut lasting, plain) = (vec![0.0; bins], (60.0 / runs).max(AUDIO_LIMIT));
        // The signal's own spectrum bends within the floor's reach, so many short runs prove no more than a few.
        let runs = runs.min(run as f64 / 6.0);
        // Overlapping windows colour the noise.
        let whitening: Vec<f64> =
            (0..bins).map(|bin| (1.0 + (2.0 * PI * bin as f64 / bins as f64).cos() / 3.0).recip()).collect();
        let (mut limited, mut products) = (vec![0.0; bins], vec![1.0; bins]);
        let [guard, reach] = FLOOR_CELLS.map(|cells| (cells * bins / length).min(bins * cells / 26));
        let window: Vec<f64> = (0..length).map(|n| (PI * (n as f64 + 0.5) / length as f64).sin()).collect();
        let (mut buffer, mut sums) = (vec![Complex64::ZERO; bins], vec![0.0; bins + 2 * reach + 1]);
        let mut scratch = vec![Complex64::ZERO; transform.get_inplace_scratch_len()];
        let (mut powers, mut logarithms) = (vec![0.0; bins], vec![0.0; bins]);
        for index in 0..count {
            let start = index * (line.len() - length) / (count - 1).max(1);
            buffer.fill(Complex64::ZERO);
            buffer
                .iter_mut()
                .zip(&line[start..])
                .zip(&window)
                .for_each(|((slot, value), weight)| *slot = value * weight);
            transform.process_with_scratch(&mut buffer, &mut scratch);
            vectorized(
                #[inline(always)]
                || {
                    for ((power, value), gain) in powers.iter_mut().zip(&buffer).zip(&whitening) {
                        *power = value.norm_sqr() * gain;
                    }
                    let mut sum = 0.0;
                    for (place, slot) in sums[1..].iter_mut().enumerate() {
                        sum += powers[(place + bins - reach) & (bins - 1)];
                        *slot = sum;
                    }
                    let [start, below, above, end] =
                        [0, reach - guard, reach + guard + 1, 2 * reach + 1].map(|at| &sums[at..][..bins]);
                    let (powers, limited, products) =
                        (&powers[..bins], &mut limited[..bins], &mut products[..bins]);
                    let (cells, share) = ((2 * (reach - guard)) as f64, 1.0 / count as f64);
                    let (lasting, lasting_share) = (&mut lasting[..bins], share / plain);
                    for bin in 0..bins {
                        let beside = below[bin] - start[bin] + (end[bin] - above[bin]);
                        let ratio = smaller(powers[bin] * cells / (larger(beside, 0.0) + TINY), 1e9);
                        limited[bin] += smaller(ratio, limit) * share;
                        products[bin] *= 1.0 + ratio;
                        lasting[bin] += smaller(ratio, plain) * lasting_share;
                    }
                },
            );
            if index % 32 == 31 || index + 1 == count {
                logarithms
                    .iter_mut()
                    .zip(&products)
                    .for_each(|(sum, product): (_, &f64)| *sum += product.ln() / count as f64);
                products.fill(1.0);
            }
        }
        Self { limited, logarithms, lasting, runs }
    }

    /// About minus the logarithm of the chance that noise is as high. It is 0 on the flank of a peak.
    pub fn surprise(&self, bin: f64) -> f64 {
        let height = |bin: f64| at(&self.logarithms, bin);
        let cell = PADDING as f64;
        // Notes and the spread of the floor make noise look a little higher than 1.
        let ratio = at(&self.limited, bin) / 1.15;
        let is_peak = ratio > 1.0 && height(bin) >= height(bin - cell).max(height(bin + cell));
        if !is_peak {
            return 0.0;
        }
        let surprise = |ratio: f64| self.runs * (ratio - 1.0 - ratio.ln()) + ratio.ln();
        // A loop or a strict beat makes a row of lines, one of which may fall on the mains.
        let rival = |side: f64| {
            let bins = (2 * PADDING..=FLOOR_CELLS[1] * PADDING).map(|distance| bin + side * distance as f64);
            bins.filter(|&other| height(other) > 0.6 * height(bin))
                .map(|other| at(&self.limited, other) / 1.15)
                .fold(1.0, f64::max)
        };
        let own = surprise(ratio);
        if own > OCCAM { (own - surprise(0.5 * (rival(-1.0) + rival(1.0)))).max(0.0) } else { own }
    }
}
