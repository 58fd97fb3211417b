//! What the user says of an input that does not say it itself.

use super::table::TableOptions;
use crate::failure::{Failure, Result};
use crate::spec::RawFormat;
use crate::track::{MAX_RATE_HZ, Track, is_rate};

#[derive(Clone, Debug, Default)]
pub struct InputOptions {
    /// The sample rate, where the input does not say it or says it wrongly
    pub rate_hz: Option<f64>,
    /// The number of channels of raw samples
    pub channels: Option<usize>,
    /// The input is raw samples of this type
    pub format: Option<RawFormat>,
    pub table: TableOptions,
    /// Whether the output is going to replace the input.
    pub is_replaced: bool,
    /// Whether it is a live stream, in which a bad or cut line is a gap.
    pub is_live: bool,
}

impl InputOptions {
    /// Checks the tracks that a header describes, against the limits and against what the user says.
    pub(super) fn settle(&self, name: &str, tracks: &mut [Track]) -> Result<()> {
        let count: usize = tracks.iter().map(|track| track.channels.len()).sum();
        if let Some(given) = self.channels.filter(|&given| given != count) {
            return Err(Failure::usage(format!(
                "{name} has {count} channels, not {given}: leave out --channels, which is for raw samples"
            )));
        }
        if let Some(given) = self.rate_hz.filter(|&given| tracks.iter().all(|track| track.rate_hz != given)) {
            let stated = tracks[0].rate_hz;
            if tracks.iter().any(|track| track.rate_hz.total_cmp(&stated).is_ne()) {
                return Err(Failure::usage(format!("{name} has several sample rates: leave out --rate")));
            }
            tracing::warn!("{name} says {stated} Hz, but is taken to be at {given} Hz as asked");
            tracks.iter_mut().for_each(|track| track.rate_hz = given);
        }
        match tracks.iter().find(|track| !is_rate(track.rate_hz)) {
            Some(Track { rate_hz, .. }) => Err(Failure::bad_data(format!(
                "{name} says {rate_hz} Hz, but a rate must be above 0 and at most {MAX_RATE_HZ}: give one with --rate"
            ))),
            None => Ok(()),
        }
    }
}
