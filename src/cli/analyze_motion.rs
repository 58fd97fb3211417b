//! `latticed analyze --derivative`: each channel's noise and bandwidth, and a fixed derivative that suits them.

use serde_json::json;

use super::progress::BatchProgress;
use crate::design::round_up;
use crate::dsp::derivative::Estimate;
use crate::dsp::offline::OfflinePipeline;
use crate::failure::{Failure, Result};
use crate::offline::{self, ScratchFolder};
use crate::plan::{Routed, route_for};
use crate::spec::{DerivativeSpec, Passband, Spec};
use crate::stream::{Discard, Source};
use crate::track::Channel;

/// A smoother halves the signal at its bandwidth. A fixed stage whose passband is this part of it does so too.
const PASSBAND_SHARE: f64 = 0.7;
/// A wider passband, as a part of the rate, would leave no room for a stopband.
const WIDEST_PASSBAND: f64 = 0.35;

/// What the self-tuning derivative learns of each signal of a recording.
pub struct Motion(Vec<Routed<OfflinePipeline>>);

impl Motion {
    pub fn measure(source: &mut dyn Source) -> Result<Self> {
        let spec: Spec = DerivativeSpec::toml_for_passband(Passband::Auto, 0.0).parse()?;
        let mut routed =
            route_for(&spec, source.tracks()).map_err(|error| Failure::bad_data(error.message()))?;
        let (folder, progress) = (ScratchFolder::for_output("-".as_ref()), BatchProgress::new(1, true));
        let mut share = progress.share();
        offline::run_offline(source, &mut routed, Box::new(Discard), &folder, false, |step| {
            share.reach(step.progress)
        })?;
        Ok(Self(routed))
    }

    pub fn describe(&self) -> String {
        let lines = self
            .0
            .iter()
            .flat_map(estimates)
            .map(|(channel, estimate)| format!("{}: {estimate}\n", channel.label()));
        format!("{}\nProposed spec:\n\n{}", lines.collect::<String>(), self.proposed_spec())
    }

    pub fn to_json(&self) -> String {
        let channel = |(channel, estimate): (&Channel, Estimate)| {
            let Estimate { noise_rms, bandwidth_hz } = estimate;
            json!({ "number": channel.number, "name": channel.name, "noise_rms": noise_rms, "bandwidth_hz": bandwidth_hz })
        };
        let channels: Vec<_> = self.0.iter().flat_map(estimates).map(channel).collect();
        format!("{:#}\n", json!({ "version": 1, "channels": channels, "spec": self.proposed_spec() }))
    }

    /// A stage for each rate, wide enough for its widest channel.
    pub fn proposed_spec(&self) -> String {
        let stage = |track: &Routed<OfflinePipeline>| {
            let widest_hz = estimates(track).map(|(_, estimate)| estimate.bandwidth_hz).fold(0.0, f64::max);
            let rate_hz = track.input.rate_hz;
            let passband_hz = (widest_hz > 0.0)
                .then(|| round_up((PASSBAND_SHARE * widest_hz).min(WIDEST_PASSBAND * rate_hz)))?;
            let stage = DerivativeSpec::toml_for_passband(Passband::Hz(passband_hz), rate_hz);
            let numbers: Vec<usize> = estimates(track).map(|(channel, _)| channel.number).collect();
            Some(if self.0.len() > 1 { format!("{stage}channels = {numbers:?}\n") } else { stage })
        };
        let stages: Vec<String> = self.0.iter().filter_map(stage).collect();
        if stages.is_empty() {
            "# Nothing moves, so no passband can be proposed.\n".to_owned()
        } else {
            stages.join("\n")
        }
    }
}

fn estimates(track: &Routed<OfflinePipeline>) -> impl Iterator<Item = (&Channel, Estimate)> {
    track
        .pipeline
        .findings
        .estimates
        .iter()
        .map(|&(index, estimate)| (&track.input.channels[index], estimate))
}
