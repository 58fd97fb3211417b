//! `latticed check`: validates and designs a spec, and touches no device.

use super::options::{SpecPath, parse_rate_hz};
use crate::failure::{Failure, Result};
use crate::formats::read_spec;
use crate::plan::Design;
use crate::report::design::summary;
use crate::spec::{ChannelRef, Spec, StageKind};

/// What most sound cards run at.
const ASSUMED_RATE_HZ: f64 = 48_000.0;

/// Validate a spec, design its filters, and show asked beside achieved
#[derive(clap::Args)]
#[command(after_help = "Example:\n  latticed check -c eeg.toml --rate 250")]
pub struct CheckArgs {
    #[command(flatten)]
    spec: SpecPath,
    /// The sample rate [default: that of the spec's input, or else 48000]
    #[arg(long, value_name = "HZ", value_parser = parse_rate_hz)]
    rate: Option<f64>,
}

impl CheckArgs {
    pub fn run(self) -> Result<()> {
        let path = self.spec.resolve()?;
        let spec = read_spec(&path)?;
        let stated_hz = self.rate.or(spec.input.rate_hz());
        let rate_hz = stated_hz.unwrap_or(ASSUMED_RATE_HZ);
        let assumption = match stated_hz {
            Some(_) => String::new(),
            None => format!(
                "\nThe spec states no rate, so {rate_hz} Hz is assumed: give the real one with --rate."
            ),
        };
        let design = Design::new(&spec, rate_hz)
            .map_err(Failure::from)
            .map_err(|failure| Failure::new(failure.cause, failure.message + &assumption))?;
        if let Some(channels) = spec.input.channels().filter(|_| !names_a_channel(&spec)) {
            design.pipeline(channels)?;
        }
        super::design::log_warnings(&design);
        super::print(&format!(
            "{} is valid at {rate_hz} Hz.{assumption}\n{}",
            path.display(),
            summary(&design)
        ))
    }
}

/// Only the open input can say whether a name is right.
fn names_a_channel(spec: &Spec) -> bool {
    spec.stages.iter().any(|stage| {
        let reference = match &stage.kind {
            StageKind::Hum(hum) => hum.reference.as_ref(),
            _ => None,
        };
        stage.channels.iter().flatten().chain(reference).any(|channel| matches!(channel, ChannelRef::Name(_)))
    })
}
