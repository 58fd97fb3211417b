//! All the outputs of a run, from one session to the next.

use std::sync::Arc;
use std::time::Instant;

use super::branch::{Branch, Delivery};
use super::create::{self, Feed, Opening, may_be_absent};
use super::device::DeviceWriter;
use super::recording::Recordings;
use crate::failure::{Cause, Failure, Result};
use crate::live::audio::AudioContext;
use crate::live::input::Pace;
use crate::live::report::{OutputReport, is_temporary};
use crate::live::writer::{Spliced, Writer};
use crate::spec::{InputSpec, OutputSpec};
use crate::stream::{Block, Format, Sink, Source};

/// A longer outage is not filled in: an EDF recording goes on in a new file, which has its own start time.
const LONGEST_OUTAGE_SECONDS: f64 = 900.0;
/// Timestamps tell the length of an outage best, unless a restarted sender's disagree with the clock by this much.
const CLOCK_TOLERANCE_SECONDS: f64 = 2.0;

#[derive(Default)]
pub struct Outputs {
    branches: Vec<Branch>,
    feed: Option<Feed>,
    recordings: Recordings,
    /// When the latest frame came, and its timestamp.
    latest: Option<(Instant, Option<f64>)>,
    /// The input has been opened anew since then.
    is_reopened: bool,
    follows_break: bool,
}

impl Outputs {
    /// Keeps the outputs that can go on as they are, makes the others, and completes those that are no longer wanted.
    /// `playback` is the sink of a lone output device. After a failure the old outputs are still there.
    pub fn open(
        &mut self,
        opening: &Opening,
        source: Option<&dyn Source>,
        mut playback: Option<Box<dyn Sink>>,
        audio: &AudioContext,
    ) -> Result<Vec<Arc<OutputReport>>> {
        let feed = Feed::of(opening);
        opening.specs.iter().try_for_each(|spec| self.check_pipe(spec, &feed))?;
        // A device cannot be open twice, and holds nothing worth keeping.
        for device in self.branches.extract_if(.., |branch| branch.spec.is_audio()) {
            device.finish()?;
        }
        let mut made = Vec::new();
        // Files come last, so that no retry for an absent device leaves an empty recording behind.
        let mut specs: Vec<_> = opening.specs.iter().enumerate().collect();
        specs.sort_by_key(|(_, spec)| (spec.stream().is_some(), matches!(spec, OutputSpec::File(_))));
        for (index, spec) in specs {
            if !self.branches.iter().any(|branch| branch.spec == *spec && self.can_continue(branch, &feed)) {
                let report = OutputReport::new(spec);
                let mut branch = Branch { spec: spec.clone(), report, route: Delivery::Direct };
                if let Some(sink) = playback.take() {
                    branch.route = Delivery::Inline(Box::new(Spliced(sink)));
                } else if opening.direct != Some(index) {
                    self.connect(&mut branch, index, opening, source, audio)?;
                }
                made.push(branch);
            }
        }
        let mut earlier = std::mem::take(&mut self.branches);
        for spec in opening.specs {
            let from = if made.iter().any(|branch| branch.spec == *spec) { &mut made } else { &mut earlier };
            self.branches.extend(from.extract_if(.., |branch| branch.spec == *spec).next());
        }
        for failure in earlier.into_iter().filter_map(|branch| branch.finish().err()) {
            tracing::warn!("{failure}");
        }
        for branch in &mut self.branches {
            branch.redescribe(&feed.track)?;
            if opening.specs.len() > 1 {
                branch.detach();
            }
        }
        self.is_reopened |= !opening.is_continued;
        self.feed = Some(feed);
        Ok(self.branches.iter().map(|branch| branch.report.clone()).collect())
    }

    /// Gives `branch` its writer. Among several, one that is away or already full is left behind; but a new one that cannot
    /// even be created is a mistake in the spec.
    fn connect(
        &mut self,
        branch: &mut Branch,
        index: usize,
        opening: &Opening,
        source: Option<&dyn Source>,
        audio: &AudioContext,
    ) -> Result<()> {
        let (spec, feed, is_alone) = (&opening.specs[index], Feed::of(opening), opening.specs.len() == 1);
        // At the start a named pipe may wait for its reader; later that would hold up frames that were moving.
        let may_block = is_alone && self.feed.is_none();
        let is_new = self.branches.iter().all(|earlier| earlier.spec != *spec);
        let open = |path| create::open_target(path, feed.pace, may_block, &mut self.recordings);
        let writer: Result<Box<dyn Writer>> =
            match spec.stream().map(|stream| stream.path()).map(open).transpose() {
                _ if spec.is_audio() => {
                    let may_be_absent = may_be_absent(opening.specs, index, opening.is_first);
                    Ok(Box::new(DeviceWriter::open(spec, &feed, audio, may_be_absent, &branch.report)?))
                }
                Err(failure) if failure.cause != Cause::Unavailable && is_new => return Err(failure),
                target => {
                    target.and_then(|target| create::writer(spec, target, &feed, source, &branch.report))
                }
            };
        match writer {
            Ok(writer) => branch.route = Delivery::Inline(writer),
            Err(failure) if is_alone || spec.stream().is_none() || failure.cause == Cause::BadSpec => {
                return Err(failure);
            }
            Err(failure) => branch.give_up(failure),
        }
        Ok(())
    }

    /// Whether a branch that was made for the last feed can carry `next`.
    fn can_continue(&self, branch: &Branch, next: &Feed) -> bool {
        let Some(last) = &self.feed else { return false };
        let both_devices = matches!((&last.input, &next.input), (InputSpec::Device(_), InputSpec::Device(_)));
        let [old, new] = [last, next].map(|feed| (feed.track.rate_hz, feed.track.channels.len()));
        let format = branch.spec.stream().and_then(|stream| Format::of_name(stream.path()));
        let is_too_late = matches!(format, Some(Format::Edf | Format::Bdf))
            && self.latest.is_some_and(|(time, _)| time.elapsed().as_secs_f64() > LONGEST_OUTAGE_SECONDS);
        let has_failed = matches!(branch.route, Delivery::Ended(_));
        (last.input == next.input || both_devices) && old == new && !is_too_late && !has_failed
    }

    /// The reader of a pipe cannot tell where frames of another shape begin.
    fn check_pipe(&self, spec: &OutputSpec, next: &Feed) -> Result<()> {
        let is_open =
            matches!(spec, OutputSpec::Pipe(_)) && self.branches.iter().any(|branch| branch.spec == *spec);
        let Some(last) = self.feed.as_ref().filter(|_| is_open) else { return Ok(()) };
        let [old, new] = [last, next].map(|feed| feed.track.channels.len());
        if old != new {
            let message =
                format!("the output pipe cannot go from {old} to {new} channels: restart latticed instead");
            return Err(Failure::new(Cause::BadSpec, message));
        }
        if last.track.rate_hz != next.track.rate_hz {
            tracing::warn!("the output pipe goes on at {} Hz", next.track.rate_hz);
        }
        Ok(())
    }

    /// Fails if no output is left.
    pub fn write(&mut self, block: &Block, source: &dyn Source) -> Result<()> {
        let missed = self.frames_missed_before(block);
        let (Some(feed), is_alone) = (&self.feed, self.branches.len() == 1) else { return Ok(()) };
        for branch in &mut self.branches {
            missed.map(|frames| branch.skip(frames)).transpose()?;
            branch.write(block, feed, source, is_alone)?;
        }
        let failures = self.branches.iter().map(|branch| match &branch.route {
            Delivery::Ended(failure) => Some(failure),
            _ => None,
        });
        let all_ended: Option<Vec<&Failure>> = failures.collect();
        // A full disk matters more than a reader that has gone.
        let worst =
            all_ended.and_then(|failures| failures.into_iter().min_by_key(|failure| is_temporary(failure)));
        worst.map_or(Ok(()), |failure| Err(failure.clone()))
    }

    /// The length of the outage that `block` ends, if it ends one.
    fn frames_missed_before(&mut self, block: &Block) -> Option<u64> {
        let Feed { track, pace, .. } = self.feed.as_ref()?;
        let (frames, stamps) = (block.tracks[0].len() / track.channels.len(), &block.extras.timestamps);
        self.follows_break |= block.after_break;
        if frames == 0 {
            return None;
        }
        let [is_reopened, follows_break] =
            [&mut self.is_reopened, &mut self.follows_break].map(std::mem::take);
        let (time, stamp) = self.latest.replace((Instant::now(), stamps.last().copied()))?;
        if *pace != Pace::Clock || !(is_reopened || follows_break) {
            return None;
        }
        let by_clock = time.elapsed().as_secs_f64() - frames as f64 / track.rate_hz;
        let by_stamps = stamp.zip(stamps.first()).map(|(last, next)| next - last - 1.0 / track.rate_hz);
        let is_credible =
            |seconds: &f64| !is_reopened || (seconds - by_clock).abs() < CLOCK_TOLERANCE_SECONDS;
        let seconds = by_stamps.filter(is_credible).unwrap_or(by_clock);
        if seconds > LONGEST_OUTAGE_SECONDS && !is_reopened {
            tracing::warn!(
                "of an outage of {seconds:.0} s, an EDF recording marks only {LONGEST_OUTAGE_SECONDS} s"
            );
        }
        Some((seconds.min(LONGEST_OUTAGE_SECONDS) * track.rate_hz).round() as u64)
    }

    /// Completes every output, and returns the first failure that any has had.
    pub fn close(&mut self) -> Result<()> {
        let finished: Vec<_> = self.branches.drain(..).map(Branch::finish).collect();
        finished.into_iter().collect()
    }
}
