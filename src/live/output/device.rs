//! An output device among several outputs, which is reopened by itself while the others go on.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::create::Feed;
use crate::failure::{Cause, Result};
use crate::live::audio::AudioContext;
use crate::live::report::OutputReport;
use crate::live::sync::lock;
use crate::live::transport::{Driver, Statistics, StopReason};
use crate::live::writer::Writer;
use crate::spec::{InputSpec, OutputSpec};
use crate::stream::{Block, Sink};

const POLL_INTERVAL: Duration = Duration::from_millis(20);
const RETRY_PAUSE: Duration = Duration::from_millis(500);

/// Empty while the device is away.
type SharedSink = Arc<Mutex<Option<Box<dyn Sink>>>>;

pub struct DeviceWriter {
    sink: SharedSink,
    channels: usize,
    report: Arc<OutputReport>,
    /// Dropping it ends the watcher.
    alive: Sender<()>,
    watcher: JoinHandle<()>,
}

/// A write waits for the device, so another thread has to notice that the device has gone.
struct Watcher {
    spec: OutputSpec,
    feed: Feed,
    audio: AudioContext,
    sink: SharedSink,
    report: Arc<OutputReport>,
}

impl DeviceWriter {
    pub fn open(
        spec: &OutputSpec,
        feed: &Feed,
        audio: &AudioContext,
        may_be_absent: bool,
        report: &Arc<OutputReport>,
    ) -> Result<Self> {
        let (sink, report) = (SharedSink::default(), report.clone());
        let watcher = Watcher {
            spec: spec.clone(),
            feed: feed.clone(),
            audio: audio.clone(),
            sink: sink.clone(),
            report: report.clone(),
        };
        let driver = match watcher.start() {
            Err(failure) if !may_be_absent || failure.cause != Cause::Unavailable => return Err(failure),
            started => started.inspect_err(|failure| report.set_trouble(Some(failure))).ok(),
        };
        let (alive, until) = crossbeam_channel::bounded(0);
        let watcher = std::thread::spawn(move || watcher.run(driver, &until));
        Ok(Self { sink, channels: feed.track.channels.len(), report, alive, watcher })
    }
}

impl Watcher {
    fn start(&self) -> Result<Box<dyn Driver>> {
        let input = if let InputSpec::Device(device) = &self.feed.input { Some(device) } else { None };
        let (driver, sink) = self.audio.playback(&self.spec, input)?.play(&self.feed.track)?;
        *lock(&self.sink) = Some(sink);
        Ok(driver)
    }

    fn run(self, mut driver: Option<Box<dyn Driver>>, until: &Receiver<()>) {
        let mut counted = Statistics::default();
        while until.recv_timeout(if driver.is_some() { POLL_INTERVAL } else { RETRY_PAUSE })
            == Err(RecvTimeoutError::Timeout)
        {
            let Some(running) = &mut driver else {
                let started = self.start();
                self.report.set_trouble(started.as_ref().err());
                (driver, counted) = (started.ok(), Statistics::default());
                continue;
            };
            let mut now = Statistics::default();
            running.report(&mut now);
            self.report.xruns.fetch_add(now.xruns - counted.xruns, Relaxed);
            self.report.clipped.fetch_add(now.clipped - counted.clipped, Relaxed);
            counted = now;
            if let Some(StopReason::Lost(failure) | StopReason::Failed(failure)) = running.poll() {
                self.report.set_trouble(Some(&failure));
                // This lets go of a write that holds the sink.
                driver = None;
                lock(&self.sink).take();
            }
        }
    }
}

impl Writer for DeviceWriter {
    fn write(&mut self, block: &Block) -> Result<()> {
        if lock(&self.sink).as_mut().is_none_or(|sink| sink.write(block).is_err()) {
            self.report.dropped_frames.fetch_add((block.tracks[0].len() / self.channels) as u64, Relaxed);
        }
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<()> {
        let sink = lock(&self.sink).take();
        let finished = sink.map_or(Ok(()), Sink::finish);
        drop(self.alive);
        self.watcher.join().ok();
        finished
    }
}
