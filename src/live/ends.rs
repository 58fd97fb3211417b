//! Opens the input and the output, and joins them.

use super::audio::{self, Capture, Playback};
use super::flow::Carrier;
use super::pump::Pump;
use super::shelf::Purpose;
use super::{Callback, Flow, Shelf, streams};
use crate::failure::Result;
use crate::spec::{InputSpec, OutputSpec};
use crate::track::Track;

/// Ends that are open, with nothing flowing yet.
pub struct Ends {
    input: InputSpec,
    output: OutputSpec,
    track: Track,
    goes_on: bool,
    capture: Option<Capture>,
    playback: Option<Playback>,
    shelf: Shelf,
}

impl Ends {
    /// Fails with `Cause::Unavailable` where trying later may work. Blocks for as long as a pipe has no writer
    /// or has not sent its header.
    pub fn open(input: &InputSpec, output: &OutputSpec, shelf: &Shelf) -> Result<Self> {
        streams::check_output(input, output)?;
        let (capture, playback) = audio::open(
            if let InputSpec::Device(device) = input { Some(device) } else { None },
            if let OutputSpec::Device(device) = output { Some(device) } else { None },
        )?;
        let (track, goes_on) = match &capture {
            Some(capture) => (capture.track(), false),
            None => shelf.open_source(input, output)?,
        };
        Ok(Self {
            input: input.clone(),
            output: output.clone(),
            track,
            goes_on,
            capture,
            playback,
            shelf: shelf.clone(),
        })
    }

    pub fn input(&self) -> &Track {
        &self.track
    }

    /// Whether the input goes on where it left off, so that its filters can too.
    pub fn goes_on(&self) -> bool {
        self.goes_on
    }

    /// Whether the callback will run on an audio thread. Elsewhere it may wait, and no frame is lost.
    pub fn is_real_time(&self) -> bool {
        matches!((&self.input, &self.output), (InputSpec::Device(_), OutputSpec::Device(_)))
    }

    /// `output` describes what the callback makes.
    pub fn start(self, output: &Track, callback: Box<dyn Callback>) -> Result<Flow> {
        let is_real_time = self.is_real_time();
        let shelf = self.shelf;
        let purpose = Purpose { input: self.input, output: self.output, track: output.clone() };
        let pump = |callback, drains| -> Result<Box<dyn Carrier>> {
            shelf.keep_only(&purpose.input);
            Ok(Box::new(Pump::start(shelf.clone(), callback, drains)?))
        };
        // Devices start first, so that no file is created for a run that cannot be.
        let carriers = match (self.capture, self.playback) {
            (Some(capture), playback) if is_real_time => {
                let carriers = capture.join(playback, output, callback)?;
                shelf.keep_only(&purpose.input);
                shelf.put_sink(&purpose, None)?;
                carriers
            }
            (Some(capture), _) => {
                let (device, source) = capture.record()?;
                shelf.put_source(&purpose.input, source);
                shelf.open_sink(&purpose)?;
                vec![device, pump(callback, true)?]
            }
            (None, Some(playback)) => {
                let (device, sink) = playback.play(output)?;
                shelf.put_sink(&purpose, Some(sink))?;
                // The device stops first: a pump that waits for room in its ring then ends at once.
                vec![device, pump(callback, false)?]
            }
            (None, None) => {
                shelf.open_sink(&purpose)?;
                vec![pump(callback, false)?]
            }
        };
        Ok(Flow { carriers })
    }
}
