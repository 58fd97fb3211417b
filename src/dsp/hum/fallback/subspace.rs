//! The few mixes of channels in which the hum stands highest above the signal.
//!
//! They are the leading generalised eigenvectors of the covariance at the fundamental over that of the band about
//! it (de Cheveigné, "ZapLine"), found by subspace iteration. Written by hand since the matrix crates allocate.

use crate::dsp::hum::phasors::{Phasors, TINY};
use crate::dsp::hum::tuning::TUNING;
use crate::dsp::simd::{LANES, Lanes};

/// The work grows with the square of the channels that are used together, and the gain hardly at all.
pub const MOST_GROUPS: usize = 8;
const MOST_CHANNELS: usize = MOST_GROUPS * LANES;

/// For each channel, a weight in each of four components.
type Mixes<V> = [V; MOST_CHANNELS];

/// A fading mean of outer products, in which a frame far louder than usual counts for no more than a loud one.
#[derive(Clone, Copy, Debug, Default)]
pub struct Covariance<V> {
    /// Only the lower triangle is kept up.
    sums: [[V; MOST_GROUPS]; MOST_CHANNELS],
    weight: f64,
    pub usual_powers: [V; MOST_GROUPS],
}

impl<V: Lanes> Covariance<V> {
    #[inline(always)]
    pub fn add(&mut self, frame: &[Phasors<V>]) {
        let (share, mut loudness) = ((2.0 / (self.weight + 2.0)).max(0.02), V::ONE);
        for (usual, value) in self.usual_powers.iter_mut().zip(frame) {
            let is_known = *usual * f64::from(self.weight >= 4.0);
            let (power, most) =
                (value.power() * 0.5, is_known.select(*usual * TUNING.burst_ratio.powi(2), f64::MAX));
            loudness = loudness.max(power / (most + TINY));
            usual.approach(power.min(most), share);
        }
        let weight = 1.0 / loudness.into_iter().fold(1.0, f64::max);
        for (channel, row) in self.sums[..frame.len() * LANES].iter_mut().enumerate() {
            let factor = Phasors::<V>::splat(frame[channel / LANES].lane(channel % LANES) * weight);
            for (sum, value) in row.iter_mut().zip(&frame[..=channel / LANES]) {
                *sum = value.re.mul_add(factor.re, value.im.mul_add(factor.im, *sum));
            }
        }
        self.weight += 2.0 * weight;
    }

    #[inline(always)]
    pub fn fade(&mut self, kept: f64) {
        self.sums.as_flattened_mut().iter_mut().for_each(|sum| *sum *= kept);
        self.weight *= kept;
    }

    #[inline(always)]
    fn mean(&self, row: usize, column: usize) -> f64 {
        let (row, column) = (row.max(column), row.min(column));
        self.sums[row][column / LANES][column % LANES] * (1.0 / (self.weight + TINY))
    }
}

/// Its `Lanes` hold components.
#[derive(Clone, Copy, Debug, Default)]
pub struct Subspace<V> {
    /// Each component has unit power in the band.
    basis: Mixes<V>,
    /// The same for the components in use, and 0 for the others.
    filters: Mixes<V>,
    /// For each group and component, what one unit of it is in each channel.
    patterns: [[V; LANES]; MOST_GROUPS],
    pub hum_powers: V,
}

impl<V: Lanes> Subspace<V> {
    /// The components of one frame, given by groups.
    #[inline(always)]
    pub fn project(&self, frame: impl Iterator<Item = V>) -> V {
        let mut sum = V::ZERO;
        for (values, [a, b, c, d]) in frame.zip(self.filters.as_chunks::<LANES>().0) {
            sum += a.mul_add(values[0], *b * values[1]) + c.mul_add(values[2], *d * values[3]);
        }
        sum
    }

    /// What these components are in a group's channels.
    #[inline(always)]
    pub fn pattern(&self, group: usize, components: V) -> V {
        let ([a, b, c, d], [first, second, third, fourth]) = (self.patterns[group], *components);
        a.mul_add(first, b * second) + c.mul_add(third, d * fourth)
    }

    #[inline(always)]
    pub fn improve(&mut self, hum: &Covariance<V>, band: &Covariance<V>, humming: &[V]) {
        // Only the channels that hum take part, each scaled to unit power in the band.
        let (mut channels, mut scales, mut count) = ([0; MOST_CHANNELS], [0.0; MOST_CHANNELS], 0);
        for channel in 0..MOST_CHANNELS {
            let power = band.mean(channel, channel);
            if humming[channel / LANES][channel % LANES] > 0.0 && power > TINY {
                (channels[count], scales[count]) = (channel, 1.0 / power.sqrt());
                count += 1;
            }
        }
        let scaled = |matrix: &Covariance<V>, i: usize, j: usize| {
            matrix.mean(channels[i], channels[j]) * scales[i] * scales[j]
        };
        let loading = 0.01 * count as f64 / band.weight + 1e-9;
        let mut cholesky = [[0.0; MOST_CHANNELS]; MOST_CHANNELS];
        for i in 0..count {
            for j in 0..=i {
                let known: f64 = cholesky[i][..j].iter().zip(&cholesky[j][..j]).map(|(a, b)| a * b).sum();
                let left = scaled(band, i, j) - known;
                cholesky[i][j] =
                    if i == j { (left.max(0.0) + loading).sqrt() } else { left / cholesky[j][j] };
            }
        }
        // One step of the iteration, in whitened coordinates, where the components are orthonormal.
        let mut last = [V::ZERO; MOST_CHANNELS];
        for i in 0..count {
            let seed = V::from_fn(|lane| 1e-3 * ((1 + i * (lane + 1)) as f64).cos());
            last[i] = self.basis[channels[i]] / scales[i] + seed;
        }
        let mut white = [V::ZERO; MOST_CHANNELS];
        for i in 0..count {
            let product = (0..count).fold(V::ZERO, |sum, j| sum + last[j] * scaled(hum, i, j));
            let known = (0..i).fold(V::ZERO, |sum, j| sum + white[j] * cholesky[i][j]);
            white[i] = (product - known) / cholesky[i][i];
        }
        let mut powers = V::ZERO;
        for lane in 0..LANES.min(count) {
            let products = white[..count].iter().fold(V::ZERO, |sum, row| sum + *row * row[lane]);
            let norm = (products[lane] + TINY).sqrt();
            powers[lane] = norm;
            let later = V::from_fn(|other| f64::from(other > lane)) * products / (norm * norm);
            for row in &mut white[..count] {
                *row -= later * row[lane];
                row[lane] /= norm;
            }
        }
        let mut mixes = [V::ZERO; MOST_CHANNELS];
        for i in (0..count).rev() {
            let known = (i + 1..count).fold(V::ZERO, |sum, j| sum + mixes[j] * cholesky[j][i]);
            mixes[i] = (white[i] - known) / cholesky[i][i];
        }
        let in_use =
            powers.above(TUNING.least_component) * V::new([2.0, 3.0, 4.0, 5.0]).below((count + 1) as f64);
        self.hum_powers = powers * in_use;
        (self.basis, self.filters, self.patterns) = Default::default();
        for (i, &channel) in channels[..count].iter().enumerate() {
            self.basis[channel] = powers.select(mixes[i] * scales[i], 0.0);
            self.filters[channel] = self.basis[channel] * in_use;
            let pattern = (0..=i).fold(V::ZERO, |sum, j| sum + white[j] * cholesky[i][j]) / scales[i];
            for (patterns, value) in
                self.patterns[channel / LANES].iter_mut().zip(*in_use.select(pattern, 0.0))
            {
                patterns[channel % LANES] = value;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::simd::PortableLanes as V;

    #[test]
    fn one_source_gives_one_component_that_nulls_a_louder_rhythm() {
        let (pattern, rhythm) = (V::new([1.0, 2.0, -1.0, 0.5]), V::ONE);
        let (mut hum, mut noise, mut subspace) =
            (Covariance::default(), Covariance::default(), Subspace::default());
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..1000 {
            let mut uniform = || rng.f64() - 0.5;
            let background = V::new([0; 4].map(|_| 0.01 * uniform())) + rhythm * uniform();
            hum.add(&[Phasors { re: pattern * uniform() + background, im: V::ZERO }]);
            noise.add(&[Phasors { re: background, im: V::ZERO }]);
        }
        (0..5).for_each(|_| subspace.improve(&hum, &noise, &[V::ONE; MOST_GROUPS]));
        assert_eq!(*subspace.hum_powers.above(0.0), [1.0, 0.0, 0.0, 0.0]);
        let through = |frame: V| subspace.pattern(0, subspace.project([frame].into_iter()));
        assert!((through(pattern) - pattern).squared().sum() < 0.02);
        assert!(through(rhythm).squared().sum() < 0.02);
    }
}
