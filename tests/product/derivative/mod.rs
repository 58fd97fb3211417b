//! The `derivative` stage, measured on the running filter.

mod published;
mod refusals;
mod response;
mod self_tuning;
mod signals;
mod specs;
mod tables;
mod wrap;

use latticed::{Design, SpecError};
use serde_json::Value;

use crate::support::{Scratch, stage};

const METHODS: [&str; 4] = ["auto", "allpass", "constrained", "least-squares"];

fn try_design(keys: &str, rate: f64) -> Result<Design, SpecError> {
    Design::new(&stage("derivative", keys).parse()?, rate)
}

#[track_caller]
fn design(keys: &str, rate: f64) -> Design {
    try_design(keys, rate).unwrap_or_else(|error| panic!("{keys}: {error}"))
}

/// The stage as `design --format json` gives it.
fn exported(keys: &str, rate: f64) -> Value {
    let scratch = Scratch::new();
    scratch.write("spec.toml", stage("derivative", keys));
    let ran = scratch.run(&["design", "-c", "spec.toml", "--rate", &rate.to_string(), "--format", "json"]);
    serde_json::from_str::<Value>(&ran.succeeds().stdout).unwrap()["stages"][0].take()
}
