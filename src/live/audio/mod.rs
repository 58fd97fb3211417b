//! Ends that run in an audio callback.

mod bridge;
mod cadence;
mod card;
mod encoding;
mod gauges;
mod hosts;
mod jack;
mod libraries;
mod patch;
mod planar;
mod presence;
mod priority;
mod remix;
mod resampler;
mod running;
mod spool;
mod steering;

use std::sync::Arc;

pub use hosts::list_hosts;

use super::Callback;
use super::flow::Carrier;
use crate::failure::Result;
use crate::spec::{DeviceSpec, Host};
use crate::stream::{Sink, Source};
use crate::track::Track;
use card::Card;
use gauges::Gauges;
use jack::Jack;
use running::{Running, Stream};

/// A device hands its callback at most this many frames a call, so no buffer depends on the period.
const PIECE_FRAMES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Direction {
    Input,
    Output,
}

/// How one direction of a device is going to run.
#[derive(Clone, Copy, Debug)]
struct Setting {
    rate_hz: f64,
    channels: usize,
    period_frames: usize,
}

/// A device that has been found, and is not running yet.
trait Device: Send {
    fn name(&self) -> String;

    fn prepare_input(&mut self) -> Result<Setting>;

    /// Comes as near to `track` as the spec and the device allow.
    fn prepare_output(&mut self, track: &Track) -> Result<Setting>;

    /// In a direction that was not prepared, `callback` gets an empty slice.
    fn start(self: Box<Self>, callback: Box<dyn Callback>, gauges: Arc<Gauges>) -> Result<Box<dyn Stream>>;
}

pub struct Capture {
    device: Box<dyn Device>,
    setting: Setting,
}

pub struct Playback(Box<dyn Device>);

impl Direction {
    fn name(self) -> &'static str {
        if self == Self::Input { "input" } else { "output" }
    }
}

/// Finds the devices of the ends that are given. An end that names no host takes the other's. With both on
/// JACK, the capture's client has the output too, and there is no playback.
pub fn open(
    input: Option<&DeviceSpec>,
    output: Option<&DeviceSpec>,
) -> Result<(Option<Capture>, Option<Playback>)> {
    let [input_host, output_host] = [input, output].map(|spec| spec.and_then(DeviceSpec::named_host));
    let (input_host, output_host) = (input_host.or(output_host), output_host.or(input_host));
    let is_duplex = input.is_some() && [input_host, output_host] == [Some(Host::Jack); 2];
    let capture = |spec| {
        let mut device: Box<dyn Device> = match input_host {
            Some(Host::Jack) => Box::new(Jack::open(input, output.filter(|_| is_duplex))?),
            host => Box::new(Card::find(spec, host, Direction::Input)?),
        };
        device.prepare_input().map(|setting| Capture { device, setting })
    };
    let playback = |spec| match output_host {
        Some(Host::Jack) => Jack::open(None, output).map(|jack| Playback(Box::new(jack))),
        host => Card::find(spec, host, Direction::Output).map(|card| Playback(Box::new(card))),
    };
    Ok((input.map(capture).transpose()?, output.filter(|_| !is_duplex).map(playback).transpose()?))
}

impl Capture {
    pub fn track(&self) -> Track {
        Track::plain(self.setting.rate_hz, self.setting.channels)
    }

    /// Runs `callback`, which makes `track`, on the audio thread: into `playback`, or else this same device.
    pub fn join(
        mut self,
        playback: Option<Playback>,
        track: &Track,
        callback: Box<dyn Callback>,
    ) -> Result<Vec<Box<dyn Carrier>>> {
        let channels = track.channels.len();
        let gauges = Gauges::new(self.setting);
        let Some(Playback(mut output)) = playback else {
            let setting = self.device.prepare_output(track)?;
            return Ok(vec![run(self.device, remix::fit(callback, channels, setting.channels), gauges)?]);
        };
        let setting = output.prepare_output(track)?;
        let output_gauges = Gauges::new(setting);
        let (writer, reader) = bridge::new(callback, self.setting, channels, setting, output_gauges.clone())?;
        let input = run(self.device, Box::new(writer), gauges)?;
        Ok(vec![input, run(output, remix::fit(Box::new(reader), channels, setting.channels), output_gauges)?])
    }

    /// Starts the device, for a thread without a deadline to read from.
    pub fn record(self) -> Result<(Box<dyn Carrier>, Box<dyn Source>)> {
        let gauges = Gauges::new(self.setting);
        let (callback, source) = spool::recorder(self.track(), gauges.clone());
        Ok((run(self.device, Box::new(callback), gauges)?, Box::new(source)))
    }
}

impl Playback {
    /// Starts the device, for a thread without a deadline to write `track` to.
    pub fn play(mut self, track: &Track) -> Result<(Box<dyn Carrier>, Box<dyn Sink>)> {
        let setting = self.0.prepare_output(track)?;
        let gauges = Gauges::new(setting);
        let (callback, sink) = spool::player(track, setting.rate_hz, gauges.clone())?;
        let callback = remix::fit(Box::new(callback), track.channels.len(), setting.channels);
        Ok((run(self.0, callback, gauges)?, Box::new(sink)))
    }
}

fn run(
    device: Box<dyn Device>,
    callback: Box<dyn Callback>,
    gauges: Arc<Gauges>,
) -> Result<Box<dyn Carrier>> {
    let name = device.name();
    Ok(Box::new(Running::new(name, device.start(callback, gauges.clone())?, gauges)))
}
