//! A sum that the compiler will not vectorise by itself, since that changes the order of the additions.

use super::{InstructionSet, Simd, Vector, WithSimd};

/// Enough sums in flight to hide the latency of a multiply-add.
const SUMS: usize = 8;

/// Its rounding depends on the instruction set, and on where the samples lie in memory.
pub fn sum_of_squares(samples: &[f64]) -> f64 {
    InstructionSet::chosen().dispatch(Squares(samples))
}

struct Squares<'a>(&'a [f64]);

impl WithSimd for Squares<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let zero = Vector::splat(simd, 0.0);
        let (mut sums, mut total) = ([zero; SUMS], zero);
        // No load straddles two cache lines.
        let (head, aligned) =
            self.0.split_at(self.0.as_ptr().align_offset(size_of::<S::f64s>()).min(self.0.len()));
        let rounds = aligned.chunks_exact(SUMS * S::F64_LANES);
        let rest: f64 = head.iter().chain(rounds.remainder()).map(|sample| sample * sample).sum();
        for round in rounds {
            for (index, sum) in sums.iter_mut().enumerate() {
                let samples = Vector::load(simd, &round[index * S::F64_LANES..]);
                *sum = samples.mul_add(samples, *sum);
            }
        }
        for sum in sums {
            total = total + sum;
        }
        total.sum() + rest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_sample_counts_once_at_any_length() {
        let samples: Vec<f64> = (1..=200).map(f64::from).collect();
        for count in 0..=samples.len() {
            assert_eq!(sum_of_squares(&samples[..count]), (count * (count + 1) * (2 * count + 1) / 6) as f64);
        }
    }
}
