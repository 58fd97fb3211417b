//! The `biquad` and `idsp` crates, each given the quicker of two ordinary loops.

use biquad::Biquad as _;
use dsp_process::SplitProcess;

use crate::request::{Request, time_blocks};
use crate::workload::assert_same;

/// A transposed direct form II in f64, with its state.
pub trait Section: Clone {
    fn new(row: [f64; 6]) -> Self;
    fn step(&mut self, x: f64) -> f64;
}

pub type Biquad = biquad::DirectForm2Transposed<f64>;

impl Section for Biquad {
    fn new([b0, b1, b2, _, a1, a2]: [f64; 6]) -> Self {
        Self::new(biquad::Coefficients { a1, a2, b0, b1, b2 })
    }

    fn step(&mut self, x: f64) -> f64 {
        self.run(x)
    }
}

pub type Idsp = (idsp::iir::Biquad<f64>, idsp::iir::DirectForm2Transposed<f64>);

impl Section for Idsp {
    fn new([b0, b1, b2, _, a1, a2]: [f64; 6]) -> Self {
        (idsp::iir::Biquad { ba: [b0, b1, b2, -a1, -a2] }, Default::default())
    }

    fn step(&mut self, x: f64) -> f64 {
        self.0.process(&mut self.1, x)
    }
}

/// The best seconds for a block.
pub fn time<S: Section>(request: &Request, input: &[f64]) -> f64 {
    let Request { channels, frames, .. } = *request;
    let at_rest = || vec![request.filter.sos.iter().map(|&row| S::new(row)).collect::<Vec<_>>(); channels];
    let mut cascades = at_rest();
    let (by_frame, first) = time_blocks(input, |input, output| frame_by_frame(&mut cascades, input, output));
    let mut cascades = at_rest();
    let (by_channel, planar) = time_blocks(&transposed(input, channels), |input, output| {
        output.copy_from_slice(input);
        cascades
            .iter_mut()
            .zip(output.chunks_mut(frames))
            .for_each(|(cascade, samples)| in_fours(cascade, samples));
    });
    assert_same("a loop by channels", first.iter().copied(), transposed(&planar, frames).into_iter(), 1e-12);
    request.report(first);
    by_frame.min(by_channel)
}

/// Interleaved frames, whose channels the processor can overlap.
fn frame_by_frame<S: Section>(cascades: &mut [Vec<S>], input: &[f64], output: &mut [f64]) {
    for (input, output) in input.chunks_exact(cascades.len()).zip(output.chunks_exact_mut(cascades.len())) {
        for ((x, y), cascade) in input.iter().zip(output).zip(&mut *cascades) {
            *y = cascade.iter_mut().fold(*x, |x, section| section.step(x));
        }
    }
}

/// One channel's samples, through as many sections at a time as stay in registers.
fn in_fours<S: Section>(cascade: &mut [S], samples: &mut [f64]) {
    fn tile<S: Section, const COUNT: usize>(sections: &mut [S], samples: &mut [f64]) {
        let mut held: [S; COUNT] = std::array::from_fn(|index| sections[index].clone());
        samples.iter_mut().for_each(|x| *x = held.iter_mut().fold(*x, |x, section| section.step(x)));
        sections.clone_from_slice(&held);
    }
    for sections in cascade.chunks_mut(4) {
        match sections.len() {
            1 => tile::<S, 1>(sections, samples),
            2 => tile::<S, 2>(sections, samples),
            3 => tile::<S, 3>(sections, samples),
            _ => tile::<S, 4>(sections, samples),
        }
    }
}

fn transposed(samples: &[f64], row_len: usize) -> Vec<f64> {
    (0..row_len).flat_map(|column| samples[column..].iter().step_by(row_len).copied()).collect()
}
