//! Stands in for `audio` in a build without the `audio` feature.

use super::flow::Carrier;
use super::{Callback, HostListing};
use crate::failure::{Cause, Failure, Result};
use crate::spec::{DeviceSpec, Host};
use crate::stream::{Sink, Source};
use crate::track::Track;

const NOT_BUILT: &str = "this latticed has no audio devices: build it with the `audio` feature";

pub enum Capture {}

pub enum Playback {}

pub fn list_hosts() -> Vec<HostListing> {
    Host::ALL.map(|host| HostListing { host, devices: Err(Failure::unavailable(NOT_BUILT)) }).into()
}

pub fn open(
    input: Option<&DeviceSpec>,
    output: Option<&DeviceSpec>,
) -> Result<(Option<Capture>, Option<Playback>)> {
    input.or(output).map_or(Ok((None, None)), |_| Err(Failure::new(Cause::BadSpec, NOT_BUILT)))
}

impl Capture {
    pub fn track(&self) -> Track {
        match *self {}
    }

    pub fn join(self, _: Option<Playback>, _: &Track, _: Box<dyn Callback>) -> Result<Vec<Box<dyn Carrier>>> {
        match self {}
    }

    pub fn record(self) -> Result<(Box<dyn Carrier>, Box<dyn Source>)> {
        match self {}
    }
}

impl Playback {
    pub fn play(self, _: &Track) -> Result<(Box<dyn Carrier>, Box<dyn Sink>)> {
        match self {}
    }
}
