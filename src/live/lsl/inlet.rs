//! A stream as a source.
//!
//! Lost samples become frames of NaN, whose indices in the block are in its `extras.offsets`.

use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::description::Element;
use super::discovery::find_stream;
use super::gaps::{GapDetector, StampVerdict};
use super::liblsl::{Inlet, Liblsl, Lost, StreamInfo, queue_seconds};
use crate::failure::{Failure, Result};
use crate::spec::LslInputSpec;
use crate::stream::{BLOCK_SAMPLES, Block, Output, Sink, Source};
use crate::track::{MAX_CHANNELS, MAX_RATE_HZ, Track};

const CONNECT_S: f64 = 3.0;
/// How long a read waits for its first frame.
const READ_TIMEOUT_S: f64 = 0.1;
/// After this much silence the sender is asked if it is still there. One that refuses has gone.
const ASK_AFTER: Duration = Duration::from_millis(300);
/// A pulled cable closes no connection, so one that does not answer for this long has gone too.
const LONGEST_SILENCE: Duration = Duration::from_secs(5);
const ANSWER_S: f64 = 0.3;
/// Two machines can share a name, but not the moment that they booted, from which their clocks count.
const SAME_CLOCK_S: f64 = 0.1;

struct LslSource {
    stream: StreamInfo,
    inlet: Inlet,
    info: Element,
    track: Track,
    gaps: GapDetector,
    /// The frames that have been pulled but not passed on, and their timestamps.
    samples: Vec<f64>,
    stamps: Vec<f64>,
    /// What is still to go before the first of them, if it has been judged.
    step: Option<StampVerdict>,
    has_warned: bool,
    last_heard: Instant,
    last_asked: Instant,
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
    let silent = |_| {
        Failure::unavailable(format!(
            "the LSL stream {name:?} takes no connection: is a firewall in the way?"
        ))
    };
    let stream = recoverable(&stream, &found).unwrap_or(stream);
    let inlet = stream.inlet(queue_seconds(rate_hz, channels), true).map_err(silent)?;
    inlet.subscribe(CONNECT_S).map_err(silent)?;
    let mut info = inlet.info(CONNECT_S).map_err(silent)?;
    // The count that was checked is the one that liblsl goes by.
    info.set("channel_count", channels);
    info!("reading the LSL stream {name:?} from {}", info.value("hostname"));
    synchronise(&inlet, &info);
    let track = Track { rate_hz, channels: info.channels(), frames: None };
    Ok(Box::new(LslSource {
        stream,
        inlet,
        info,
        track,
        gaps: GapDetector::new(rate_hz),
        samples: Vec::new(),
        stamps: Vec::new(),
        step: None,
        has_warned: false,
        last_heard: Instant::now(),
        last_asked: Instant::now(),
    }))
}

/// A copy of `stream` whose queue outlasts its sender, where it needs one and one can be had.
fn recoverable(stream: &StreamInfo, found: &Element) -> Option<StreamInfo> {
    let copy = (found.value("source_id").is_empty() && is_on_this_host(found))
        .then(|| stream.with_some_source_id())??;
    let answer = copy.inlet(1, false).and_then(|inlet| inlet.info(CONNECT_S)).ok()?;
    (answer.value("uid") == found.value("uid")).then_some(copy)
}

fn is_on_this_host(info: &Element) -> bool {
    std::fs::read_to_string("/proc/sys/kernel/hostname")
        .is_ok_and(|name| name.trim() == info.value("hostname"))
}

impl LslSource {
    /// Pulls what has arrived, and returns whether anything had.
    fn pull(&mut self, mut timeout_s: f64) -> Result<bool> {
        let (width, before) = (self.track.channels.len(), self.stamps.len());
        while self.samples.len() - before * width < BLOCK_SAMPLES {
            let start = self.samples.len();
            self.samples.resize(start + width, 0.0);
            match self.inlet.pull(&mut self.samples[start..], std::mem::take(&mut timeout_s)) {
                Ok(Some(stamp)) => self.stamps.push(stamp),
                Err(_) if self.stamps.is_empty() => return Err(self.lost()),
                // A loss shows again at the next read, when these frames have been passed on.
                Ok(None) | Err(_) => break,
            }
        }
        self.samples.truncate(self.stamps.len() * width);
        Ok(self.stamps.len() > before)
    }

    /// Moves the pulled frames into `block` as far as it is known what is missing between them.
    fn pass_on(&mut self, block: &mut Block, must_decide: bool) {
        let (width, period_s) = (self.track.channels.len(), 1.0 / self.track.rate_hz);
        let (samples, extras, mut taken) = (&mut block.tracks[0], &mut block.extras, 0);
        while taken < self.stamps.len() && samples.len() < BLOCK_SAMPLES {
            match self.step.take().unwrap_or_else(|| self.gaps.step(&self.stamps[taken..], must_decide)) {
                StampVerdict::Undecided => break,
                StampVerdict::Break if !samples.is_empty() => {
                    self.step = Some(StampVerdict::Break);
                    break;
                }
                StampVerdict::Break => {
                    (block.after_break, self.step) = (true, Some(StampVerdict::Missing(0)))
                }
                StampVerdict::Missing(0) => {
                    samples.extend(&self.samples[taken * width..][..width]);
                    extras.timestamps.push(self.stamps[taken]);
                    taken += 1;
                }
                StampVerdict::Missing(count) => {
                    if !std::mem::replace(&mut self.has_warned, true) {
                        warn!(
                            "the timestamps show lost samples, which are taken as gaps; `latticed status` counts them"
                        );
                    }
                    samples.extend(std::iter::repeat_n(f64::NAN, width));
                    extras.offsets.push(extras.timestamps.len());
                    extras.timestamps.push(self.stamps[taken] - count as f64 * period_s);
                    self.step = Some(StampVerdict::Missing(count - 1));
                }
            }
        }
        self.samples.drain(..taken * width);
        self.stamps.drain(..taken);
    }

    /// Asks on a new connection, since a restarted sender may have the same address.
    fn has_gone(&mut self) -> bool {
        if self.last_heard.max(self.last_asked).elapsed() < ASK_AFTER {
            return false;
        }
        let answer = self.stream.inlet(1, false).and_then(|inlet| inlet.info(ANSWER_S));
        self.last_asked = Instant::now();
        match answer {
            Ok(info) => {
                self.last_heard = Instant::now();
                info.value("uid") != self.info.value("uid")
            }
            Err(loss) => loss == Lost::Closed || self.last_heard.elapsed() > LONGEST_SILENCE,
        }
    }

    fn lost(&self) -> Failure {
        if let frames @ 1.. = self.inlet.queued_frames() {
            warn!(
                "liblsl has dropped the last {frames} frames, as it does when a sender with no source_id goes"
            );
        }
        Failure::unavailable(format!("the LSL stream {:?} has gone", self.info.value("name")))
    }
}

/// Receivers correct our stream by this machine's clock, so another machine's timestamps must be put on it.
fn synchronise(inlet: &Inlet, info: &Element) {
    match inlet.clock_offset_s(CONNECT_S) {
        Some(offset_s) if is_on_this_host(info) && offset_s.abs() < SAME_CLOCK_S => {}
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
        block.clear(1);
        let has_backlog = self.step.is_some() || self.samples.len() > BLOCK_SAMPLES;
        let mut has_more = has_backlog || self.pull(READ_TIMEOUT_S)?;
        if self.stamps.is_empty() && self.has_gone() {
            // Frames may have come while the sender was being asked.
            has_more = self.pull(0.0)?;
            if !has_more {
                return Err(self.lost());
            }
        }
        if has_more {
            self.last_heard = Instant::now();
        }
        self.pass_on(block, !has_more || has_backlog);
        Ok(true)
    }

    fn native_header(&self) -> Option<&dyn std::any::Any> {
        Some(&self.info)
    }

    fn matching_sink(&self, output: Output, _: &[Track]) -> Result<Box<dyn Sink>> {
        Err(Failure::usage(format!("an LSL stream has no file format: name one for {}", output.name())))
    }
}
