//! What a worker is asked to time, and how it times it.

use std::hint::black_box;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::support::best_cpu_seconds;
use crate::workload::{Filter, write_samples};

#[derive(Serialize, Deserialize)]
pub struct Request {
    pub filter: Filter,
    pub channels: usize,
    pub frames: usize,
    /// Samples from which to take a block, whose first frame is then set to zero.
    pub input: PathBuf,
    /// Where to put the output for the first block.
    pub check: Option<PathBuf>,
}

impl Request {
    pub fn report(&self, first_output: Vec<f64>) {
        if let Some(path) = &self.check {
            write_samples(path, first_output.into_iter());
        }
    }
}

/// The best seconds for a block, in bursts of about a millisecond, and the output for the first block.
pub fn time_blocks(input: &[f64], mut process: impl FnMut(&[f64], &mut [f64])) -> (f64, Vec<f64>) {
    let mut output = vec![0.0; input.len()];
    process(input, &mut output);
    let first = output.clone();
    let mut burst = |blocks: usize| {
        best_cpu_seconds(1, || (0..blocks).for_each(|_| process(black_box(input), black_box(&mut output))))
            / blocks as f64
    };
    let once = burst(1);
    let bursts = if once < 5e-3 { 3 } else { 0 };
    ((0..bursts).map(|_| burst((1e-3 / once).ceil() as usize)).fold(once, f64::min), first)
}
