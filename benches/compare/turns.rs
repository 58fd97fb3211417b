//! Times filters in turns, each in a process of its own, and checks that they compute the same.
//!
//! The instruction set is chosen once in a process, and scipy needs one anyway. Taking turns lets every
//! worker meet the same quiet moments on a busy machine.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use crate::request::Request;
use crate::worker::NAME_VARIABLE;
use crate::workload::{Filter, assert_same, noise, read_samples, temporary_folder, write_samples};

/// A filter on blocks of one size.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub filter: &'a Filter,
    pub channels: usize,
    pub frames: usize,
}

pub struct Worker {
    pub name: &'static str,
    process: Child,
    replies: BufReader<ChildStdout>,
}

impl Worker {
    /// `name` is one that [`crate::worker::serve`] knows, or `sosfilt`.
    pub fn start(name: &'static str) -> Self {
        let mut command = Command::new(std::env::current_exe().expect("this benchmark's path"));
        if name == "sosfilt" {
            command = Command::new("python3");
            command.args([crate::workload::PEERS_SCRIPT, "sosfilt"]);
        } else if crate::limit::instruction_sets().contains(&name) {
            command.env("LATTICED_SIMD", name);
        }
        let spawned = command.env(NAME_VARIABLE, name).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut process = spawned.unwrap_or_else(|error| panic!("cannot start {name}: {error}"));
        let replies = BufReader::new(process.stdout.take().expect("a pipe"));
        Self { name, process, replies }
    }

    fn seconds_per_block(&mut self, request: &Request) -> f64 {
        let line = serde_json::to_string(request).expect("plain data");
        let mut reply = String::new();
        writeln!(self.process.stdin.as_ref().expect("a pipe"), "{line}")
            .and_then(|()| self.replies.read_line(&mut reply))
            .ok()
            .and_then(|_| reply.trim().parse().ok())
            .unwrap_or_else(|| panic!("{} has stopped", self.name))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ = self.process.wait();
    }
}

/// For each case, each worker's best time in ns per section and sample. `between` runs before each turn.
pub fn time_in_turns(
    workers: &mut [Worker],
    cases: &[Case],
    rounds: usize,
    mut between: impl FnMut(),
) -> Vec<Vec<f64>> {
    let folder = temporary_folder();
    let input = folder.path().join("input");
    write_samples(&input, noise(1, cases.iter().map(|case| case.channels * case.frames).max().unwrap_or(0)));
    let mut best = vec![vec![f64::INFINITY; workers.len()]; cases.len()];
    for round in 0..rounds {
        for (&Case { filter, channels, frames }, best) in cases.iter().zip(&mut best) {
            between();
            let output = |index: usize| folder.path().join(index.to_string());
            for (index, worker) in workers.iter_mut().enumerate() {
                let check = (round == 0).then(|| output(index));
                let request =
                    Request { filter: filter.clone(), channels, frames, input: input.clone(), check };
                let work = (filter.sos.len() * channels * frames) as f64;
                best[index] = best[index].min(1e9 * worker.seconds_per_block(&request) / work);
                if round == 0 {
                    assert_same(worker.name, read_samples(&output(0)), read_samples(&output(index)), 1e-8);
                }
            }
        }
    }
    best
}
