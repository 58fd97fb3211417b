//! Opens the input and the outputs, and joins them.

use std::sync::atomic::Ordering::Relaxed;

use super::audio::{Capture, Playback};
use super::cache::EndpointCache;
use super::input::is_one_device;
use super::io_thread::{IoThread, Through};
use super::output::{self, Opening};
use super::transport::{Driver, Transport};
use crate::failure::{Cause, Result};
use crate::spec::{InputSpec, OutputSpec};
use crate::stream::Callback;
use crate::track::Track;

/// An input that is open and the output devices that have been found, with nothing moving yet.
pub struct Endpoints {
    input: InputSpec,
    outputs: Vec<OutputSpec>,
    track: Track,
    is_continued: bool,
    is_first: bool,
    devices: OpenedDevices,
    cache: EndpointCache,
}

enum OpenedDevices {
    None,
    Input(Capture),
    /// The one output.
    Output(Playback),
    /// The input's callback feeds the output of this index.
    Both(Capture, usize),
}

impl Endpoints {
    /// Fails with `Cause::Unavailable` where trying later may work. Blocks for as long as a pipe has no writer
    /// or has not sent its header. Unless this `is_first` in the run, an absent output leaves the others to go on.
    pub fn open(
        input: &InputSpec,
        outputs: &[OutputSpec],
        cache: &EndpointCache,
        is_first: bool,
    ) -> Result<Self> {
        output::check(input, outputs)?;
        let devices = match input {
            InputSpec::Device(device) => {
                let has_failed = cache.direct_output_failed.swap(false, Relaxed);
                let direct = outputs.iter().position(OutputSpec::is_audio).filter(|_| !has_failed);
                let capture = |direct: Option<usize>| {
                    cache.audio.capture(device, direct.map(|at| &outputs[at]), outputs)
                };
                match (capture(direct), direct) {
                    (Err(failure), Some(index))
                        if failure.cause == Cause::Unavailable
                            && output::may_be_absent(outputs, index, is_first) =>
                    {
                        OpenedDevices::Input(capture(None)?)
                    }
                    (opened, Some(index)) => OpenedDevices::Both(opened?, index),
                    (opened, None) => OpenedDevices::Input(opened?),
                }
            }
            _ if is_one_device(outputs) => OpenedDevices::Output(cache.audio.playback(&outputs[0], None)?),
            _ => OpenedDevices::None,
        };
        let (track, is_continued) = match &devices {
            OpenedDevices::Input(capture) | OpenedDevices::Both(capture, _) => (capture.track(), false),
            _ => cache.open_source(input, outputs)?,
        };
        let (input, outputs, cache) = (input.clone(), outputs.to_vec(), cache.clone());
        Ok(Self { input, outputs, track, is_continued, is_first, devices, cache })
    }

    pub fn input(&self) -> &Track {
        &self.track
    }

    /// Whether the input goes on where it left off, so that its filters can too.
    pub fn is_continued(&self) -> bool {
        self.is_continued
    }

    /// Whether the callback will run on an audio thread. Elsewhere it may wait, and no frame is lost.
    pub fn is_real_time(&self) -> bool {
        matches!(self.devices, OpenedDevices::Both(..))
    }

    /// `track` describes what the callback makes.
    pub fn start(self, track: &Track, mut callback: Box<dyn Callback>) -> Result<Transport> {
        let Self { input, outputs, is_continued, is_first, cache, .. } = self;
        let (mut drivers, mut direct, mut playback_sink): (Vec<Box<dyn Driver>>, _, _) =
            (Vec::new(), None, None);
        // Devices start first, so that no file is created for a run that cannot be. They also stop first: an I/O
        // thread that waits for their ring then ends at once.
        let needs_thread = match self.devices {
            OpenedDevices::None => true,
            OpenedDevices::Input(capture) => {
                let (device, source) = capture.record()?;
                drivers.push(device);
                cache.put_source(&input, source);
                true
            }
            OpenedDevices::Output(playback) => {
                let (device, sink) = playback.play(track)?;
                drivers.push(device);
                playback_sink = Some(sink);
                true
            }
            OpenedDevices::Both(capture, index) => {
                let engine = std::mem::replace(&mut callback, Box::new(Through));
                let may_be_absent = output::may_be_absent(&outputs, index, is_first);
                let (devices, tap) = capture
                    .join(track, engine, outputs.len() > 1)
                    .inspect_err(|_| cache.direct_output_failed.store(may_be_absent, Relaxed))?;
                (drivers, direct) = (devices, Some(index));
                tap.map(|source| cache.put_source(&input, source)).is_some()
            }
        };
        let opening = Opening { input: &input, specs: &outputs, track, direct, is_continued, is_first };
        let reports = cache
            .with_outputs(|outputs, source| outputs.open(&opening, source, playback_sink, &cache.audio))?;
        cache.keep_only(&input);
        cache.audio.keep_only(&outputs);
        if needs_thread {
            let drains = matches!(input, InputSpec::Device(_));
            drivers.push(Box::new(IoThread::start(cache, callback, track.channels.len(), drains)?));
        }
        Ok(Transport::new(drivers, reports))
    }
}
