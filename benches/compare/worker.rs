//! A process that answers each request with the seconds that one block takes. `peers.py` does the same for scipy.

use std::collections::HashMap;

use crate::crates;
use crate::request::{Request, time_blocks};
use crate::workload::{design, read_samples};

/// The environment variable that makes this benchmark a worker, and names it.
pub const NAME_VARIABLE: &str = "LATTICED_BENCH_WORKER";

/// `name` is `biquad`, `idsp`, or an instruction set for latticed.
pub fn serve(name: &str) {
    let mut designs = HashMap::new();
    for line in std::io::stdin().lines() {
        let request: Request = serde_json::from_str(&line.expect("a line")).expect("a request");
        let Request { filter, channels, frames, .. } = &request;
        let mut input: Vec<f64> = read_samples(&request.input).take(channels * frames).collect();
        input[..*channels].fill(0.0);
        let seconds = match name {
            "biquad" => crates::time::<crates::Biquad>(&request, &input),
            "idsp" => crates::time::<crates::Idsp>(&request, &input),
            _ => {
                let design = designs
                    .entry(filter.spec.clone())
                    .or_insert_with(|| design(&filter.spec, filter.rate_hz));
                let mut pipeline = design.pipeline(*channels).expect("a pipeline");
                let (seconds, first) = time_blocks(&input, |input, output| pipeline.process(input, output));
                request.report(first);
                seconds
            }
        };
        println!("{seconds}");
    }
}
