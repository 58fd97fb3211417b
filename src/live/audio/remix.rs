//! Fits the channels of the filtered signal to those of an output.

use super::device::PIECE_FRAMES;
use crate::stream::Callback;

struct Remix {
    inner: Box<dyn Callback>,
    from: usize,
    to: usize,
    made: Vec<f64>,
}

/// Makes a callback that fills `from` channels fill `to`. Mono goes to left and right, and stereo to mono as its
/// mean; otherwise channels keep their numbers.
pub fn fit(inner: Box<dyn Callback>, from: usize, to: usize) -> Box<dyn Callback> {
    if from == to {
        return inner;
    }
    if from > to.max(2) {
        tracing::warn!("the output has {to} channels: only the first {to} of {from} are played");
    }
    Box::new(Remix { inner, from, to, made: vec![0.0; PIECE_FRAMES * from] })
}

impl Callback for Remix {
    fn process(&mut self, input: &[f64], output: &mut [f64]) {
        let made = &mut self.made[..output.len() / self.to * self.from];
        self.inner.process(input, made);
        output.fill(0.0);
        let common = self.from.min(self.to);
        for (from, to) in made.chunks_exact(self.from).zip(output.chunks_exact_mut(self.to)) {
            match (from, to) {
                ([mono], [left, right, ..]) => (*left, *right) = (*mono, *mono),
                ([left, right], [mono]) => *mono = 0.5 * (left + right),
                (from, to) => to[..common].copy_from_slice(&from[..common]),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::live::io_thread::Through;

    #[test]
    fn channels_are_spread_mixed_or_kept_without_allocating() {
        let cases: [(&[f64], &[f64]); 4] = [
            (&[1.0], &[1.0, 1.0, 0.0]),
            (&[1.0, 2.0], &[1.5]),
            (&[1.0, 2.0], &[1.0, 2.0, 0.0]),
            (&[1.0, 2.0, 3.0], &[1.0, 2.0]),
        ];
        for (frame, expected) in cases {
            let mut remix = fit(Box::new(Through), frame.len(), expected.len());
            let (input, mut output) = (frame.repeat(3), vec![9.0; 3 * expected.len()]);
            assert_eq!(allocation_counter::measure(|| remix.process(&input, &mut output)).count_total, 0);
            assert_eq!(output, expected.repeat(3));
        }
    }
}
