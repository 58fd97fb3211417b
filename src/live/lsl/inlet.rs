//! A stream as a source.

use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::discovery::find_stream;
use super::liblsl::{Inlet, Liblsl, Lost, StreamInfo};
use super::{Element, queue_seconds};
use crate::failure::{Failure, Result};
use crate::spec::LslInputSpec;
use crate::stream::{BLOCK_SAMPLES, Block, Output, Sink, Source};
use crate::track::{MAX_CHANNELS, MAX_RATE_HZ, Track};

const CONNECT_S: f64 = 3.0;
/// How long a read waits for its first frame.
const PATIENCE_S: f64 = 0.1;
/// A pulled cable closes no connection, so after this much silence the sender is asked if it is still there.
const LONGEST_SILENCE: Duration = Duration::from_secs(5);
const ANSWER_S: f64 = 0.5;
/// Two machines can share a name, but not the moment that they booted, from which their clocks count.
const SAME_CLOCK_S: f64 = 0.1;

struct LslSource {
    stream: StreamInfo,
    inlet: Inlet,
    info: Element,
    track: Track,
    last_heard: Instant,
}

pub fn open_inlet(spec: &LslInputSpec) -> Result<Box<dyn Source>> {
    let (stream, found) = find_stream(Liblsl::load()?, spec)?;
    let (name, channels) = (found.value("name"), found.channel_count());
    let rate_hz = spec.rate.unwrap_or(found.rate_hz());
    if !(1..=MAX_CHANNELS).contains(&channels) || !(0.0..=MAX_RATE_HZ).contains(&rate_hz) {
        return Err(Failure::bad_data(format!(
            "the LSL stream {name:?} has {channels} channels at {rate_hz} Hz: the limits are {MAX_CHANNELS} and {MAX_RATE_HZ} Hz"
        )));
    }
    let silent = |Lost| {
        Failure::unavailable(format!(
            "the LSL stream {name:?} takes no connection: is a firewall in the way?"
        ))
    };
    let inlet = stream.inlet(queue_seconds(rate_hz, channels)).map_err(silent)?;
    inlet.subscribe(CONNECT_S).map_err(silent)?;
    let mut info = inlet.info(CONNECT_S).map_err(silent)?;
    // The count that was checked is the one that liblsl goes by.
    info.set("channel_count", channels);
    info!("reading the LSL stream {name:?} from {}", info.value("hostname"));
    synchronise(&inlet, &info);
    let track = Track { rate_hz, channels: info.channels(), frames: None };
    Ok(Box::new(LslSource { stream, inlet, info, track, last_heard: Instant::now() }))
}

impl LslSource {
    /// Asks on a new connection, since a restarted sender may have the same address.
    fn still_answers(&self) -> bool {
        let info = self.stream.inlet(1).and_then(|inlet| inlet.info(ANSWER_S));
        info.is_ok_and(|info| info.value("uid") == self.info.value("uid"))
    }

    fn lost(&self) -> Failure {
        Failure::unavailable(format!("the LSL stream {:?} has gone", self.info.value("name")))
    }
}

/// Receivers correct our stream by this machine's clock, so another machine's timestamps must be put on it.
fn synchronise(inlet: &Inlet, info: &Element) {
    let our_name = std::fs::read_to_string("/proc/sys/kernel/hostname");
    let is_our_name = our_name.is_ok_and(|name| name.trim() == info.value("hostname"));
    match inlet.clock_offset_s(CONNECT_S) {
        Some(offset_s) if is_our_name && offset_s.abs() < SAME_CLOCK_S => {}
        Some(offset_s) => {
            info!("its timestamps are moved to this machine's clock, now by {offset_s:.4} s");
            inlet.follow_clock();
        }
        None => warn!("the sender does not tell its time, so its timestamps stay on its own clock"),
    }
}

impl Source for LslSource {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        block.tracks.resize_with(1, Vec::new);
        block.after_break = false;
        block.extras.clear();
        let (samples, timestamps) = (&mut block.tracks[0], &mut block.extras.timestamps);
        let width = self.track.channels.len();
        samples.clear();
        while samples.len() < BLOCK_SAMPLES {
            let start = samples.len();
            samples.resize(start + width, 0.0);
            match self.inlet.pull(&mut samples[start..], if start == 0 { PATIENCE_S } else { 0.0 }) {
                Ok(Some(timestamp)) => timestamps.push(timestamp),
                Err(Lost) if start == 0 => return Err(self.lost()),
                // A loss shows again at the next read, when these frames have been passed on.
                Ok(None) | Err(Lost) => break,
            }
        }
        samples.truncate(timestamps.len() * width);
        if samples.is_empty() && self.last_heard.elapsed() < LONGEST_SILENCE {
            return Ok(true);
        }
        if samples.is_empty() && !self.still_answers() {
            return Err(self.lost());
        }
        self.last_heard = Instant::now();
        Ok(true)
    }

    fn native_header(&self) -> Option<&dyn std::any::Any> {
        Some(&self.info)
    }

    fn matching_sink(&self, output: Output, _: &[Track]) -> Result<Box<dyn Sink>> {
        Err(Failure::usage(format!("an LSL stream has no file format: name one for {}", output.name())))
    }
}
