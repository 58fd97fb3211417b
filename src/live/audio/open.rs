//! Finds the devices that a spec names, and starts them.

use std::sync::Arc;

use super::alsa::Card;
use super::counters::Counters;
use super::device::{Device, Direction, Setting};
use super::jack::{self, Jack};
use super::monitor::StreamMonitor;
use super::pipewire::{self, Microphones, PipeWire, Target};
use super::pulse::{self, Pulse};
use super::{bridge, hosts, remix, ring};
use crate::failure::Result;
use crate::live::transport::Driver;
use crate::spec::{DeviceSpec, Host, OutputSpec};
use crate::stream::{Callback, Sink, Source};
use crate::track::Track;

/// What outlasts the opening of a device.
#[derive(Clone, Default)]
pub struct AudioContext {
    microphones: Microphones,
}

pub struct Capture {
    device: Box<dyn Device>,
    setting: Setting,
    /// Where the callback plays, if it does.
    playback: Option<Playback>,
}

pub struct Playback {
    /// `None` if the capture's own client or node has the output too.
    device: Option<Box<dyn Device>>,
    stated_channels: Option<usize>,
}

/// The running devices, and the tap if there is one.
type Joined = (Vec<Box<dyn Driver>>, Option<Box<dyn Source>>);

fn named_host(output: &OutputSpec) -> Option<Host> {
    match output {
        OutputSpec::Device(spec) => spec.named_host(),
        OutputSpec::Microphone(_) => Some(Host::PipeWire),
        _ => None,
    }
}

/// The host for a device, which takes the `other` side's if it names none.
fn host_of(spec: &DeviceSpec, other: Option<Host>) -> Result<Host> {
    let host = hosts::select(spec.named_host().or(other))?;
    // A PipeWire node runs at the graph's rate, whereas its PulseAudio server resamples to any.
    let resamples = host == Host::PipeWire
        && spec
            .rate
            .is_some_and(|rate_hz| pipewire::graph_rate_hz().is_ok_and(|graph_hz| graph_hz != rate_hz))
        && pulse::check().is_ok();
    Ok(if resamples { Host::PulseAudio } else { host })
}

fn open_jack(input: Option<&DeviceSpec>, output: Option<&DeviceSpec>) -> Result<Box<dyn Device>> {
    let name = [input, output].into_iter().flatten().find_map(|spec| spec.client.as_deref());
    let client = jack::connect(name.unwrap_or("latticed")).map_err(hosts::with_alternatives)?;
    Ok(Box::new(Jack::open(client, input, output)?))
}

impl AudioContext {
    /// Removes the microphones that none of `outputs` asks for.
    pub fn keep_only(&self, outputs: &[OutputSpec]) {
        self.microphones.keep_only(outputs);
    }

    fn target<'a>(&'a self, output: &'a OutputSpec) -> Target<'a> {
        match output {
            OutputSpec::Device(spec) => Target::Device(spec),
            OutputSpec::Microphone(spec) => Target::Microphone(spec, &self.microphones),
            _ => unreachable!("only devices and microphones are opened here"),
        }
    }

    fn output_host(&self, output: &OutputSpec, input: Option<&DeviceSpec>) -> Result<Host> {
        match self.target(output) {
            Target::Device(spec) => host_of(spec, input.and_then(DeviceSpec::named_host)),
            Target::Microphone(..) => {
                pipewire::has_audio().map(|_| Host::PipeWire).map_err(hosts::with_alternatives)
            }
        }
    }

    /// Finds `input`, and the `direct` output that its callback is to feed, which is one of `outputs`.
    pub fn capture(
        &self,
        input: &DeviceSpec,
        direct: Option<&OutputSpec>,
        outputs: &[OutputSpec],
    ) -> Result<Capture> {
        let feeds_microphone = outputs.iter().any(|output| matches!(output, OutputSpec::Microphone(_)));
        let host = match input.named_host() {
            // The names are the same, and only latticed's own links keep it from hearing its microphone.
            None | Some(Host::PipeWire | Host::PulseAudio) if feeds_microphone => {
                pipewire::has_audio().map(|_| Host::PipeWire).map_err(hosts::with_alternatives)?
            }
            _ => host_of(input, outputs.iter().find_map(named_host))?,
        };
        let output_host = direct.map(|output| self.output_host(output, Some(input))).transpose()?;
        let shared =
            direct.filter(|_| output_host == Some(host) && matches!(host, Host::Jack | Host::PipeWire));
        let mut device: Box<dyn Device> = match host {
            Host::Alsa => Box::new(Card::find(input, Direction::Input)?),
            Host::PulseAudio => Box::new(Pulse::find(input, Direction::Input)?),
            Host::Jack => open_jack(Some(input), shared.and_then(OutputSpec::device))?,
            Host::PipeWire => Box::new(PipeWire::open(
                Some(input),
                shared.map(|output| self.target(output)),
                feeds_microphone,
            )?),
        };
        let setting = device.prepare_input()?;
        let playback = match shared {
            Some(output) => Some(Playback::new(None, output)),
            None => direct.map(|output| self.playback(output, Some(input))).transpose()?,
        };
        Ok(Capture { device, setting, playback })
    }

    /// Finds a device or microphone. If it names no host it takes that of `input`.
    pub fn playback(&self, output: &OutputSpec, input: Option<&DeviceSpec>) -> Result<Playback> {
        let device: Box<dyn Device> = match (self.output_host(output, input)?, output.device()) {
            (Host::Alsa, Some(spec)) => Box::new(Card::find(spec, Direction::Output)?),
            (Host::PulseAudio, Some(spec)) => Box::new(Pulse::find(spec, Direction::Output)?),
            (Host::Jack, Some(spec)) => open_jack(None, Some(spec))?,
            _ => Box::new(PipeWire::open(None, Some(self.target(output)), false)?),
        };
        Ok(Playback::new(Some(device), output))
    }
}

impl Capture {
    pub fn track(&self) -> Track {
        Track::plain(self.setting.rate_hz, self.setting.channels)
    }

    /// Runs `callback`, which makes `track`, on the audio thread and into the direct output. With `tap`, a thread
    /// without a deadline can read `track` as well.
    pub fn join(mut self, track: &Track, mut callback: Box<dyn Callback>, tap: bool) -> Result<Joined> {
        let mut playback = self.playback.take().expect("a capture that is joined was opened with an output");
        let (channels, counters, mut tapped) =
            (track.channels.len(), Counters::new(self.setting.period_frames), None);
        if tap {
            let (writer, source) = ring::capture(track.clone(), counters.clone());
            (callback, tapped) = (Box::new(ring::Tap { callback, writer }), Some(Box::new(source) as _));
        }
        let Some(mut output) = playback.device.take() else {
            let setting = self.device.prepare_output(track)?;
            return Ok((
                vec![run(self.device, playback.fit(callback, channels, setting), counters)?],
                tapped,
            ));
        };
        let setting = output.prepare_output(track)?;
        let output_counters = Counters::new(setting.period_frames);
        let (writer, reader) =
            bridge::new(callback, self.setting, channels, setting, output_counters.clone())?;
        let input = run(self.device, Box::new(writer), counters)?;
        let output = run(output, playback.fit(Box::new(reader), channels, setting), output_counters)?;
        Ok((vec![input, output], tapped))
    }

    /// Starts the device, for a thread without a deadline to read from.
    pub fn record(self) -> Result<(Box<dyn Driver>, Box<dyn Source>)> {
        let counters = Counters::new(self.setting.period_frames);
        let (callback, source) = ring::capture(self.track(), counters.clone());
        Ok((run(self.device, Box::new(callback), counters)?, Box::new(source.reporting_its_delay())))
    }
}

impl Playback {
    fn new(device: Option<Box<dyn Device>>, output: &OutputSpec) -> Self {
        Self { device, stated_channels: output.device().and_then(|spec| spec.channels) }
    }

    /// Fits `channels` to those that the spec states, and these to the device's.
    fn fit(&self, callback: Box<dyn Callback>, channels: usize, device: Setting) -> Box<dyn Callback> {
        let stated = self.stated_channels.unwrap_or(channels);
        remix::fit(remix::fit(callback, channels, stated), stated, device.channels)
    }

    /// Starts the device, for a thread without a deadline to write `track` to.
    pub fn play(mut self, track: &Track) -> Result<(Box<dyn Driver>, Box<dyn Sink>)> {
        let mut device = self.device.take().expect("a playback without a capture has its own device");
        let setting = device.prepare_output(track)?;
        let counters = Counters::new(setting.period_frames);
        let (callback, sink) = ring::playback(track, setting.rate_hz, counters.clone())?;
        let callback = self.fit(Box::new(callback), track.channels.len(), setting);
        Ok((run(device, callback, counters)?, Box::new(sink)))
    }
}

fn run(
    device: Box<dyn Device>,
    callback: Box<dyn Callback>,
    counters: Arc<Counters>,
) -> Result<Box<dyn Driver>> {
    let name = device.name();
    Ok(Box::new(StreamMonitor::new(name, device.start(callback, counters.clone())?, counters)))
}
