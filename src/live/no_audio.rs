//! Stands in for `audio` in a build without that feature.

use super::listing::HostListing;
use super::transport::Driver;
use crate::failure::{Cause, Failure, Result};
use crate::spec::{DeviceSpec, Host, OutputSpec};
use crate::stream::{Callback, Sink, Source};
use crate::track::Track;

const NOT_BUILT: &str = "this latticed has no audio devices: build it with the `audio` feature";

#[derive(Clone, Default)]
pub struct AudioContext {}

pub enum Capture {}

pub enum Playback {}

type Joined = (Vec<Box<dyn Driver>>, Option<Box<dyn Source>>);

pub fn list_hosts() -> Vec<HostListing> {
    Host::ALL.map(|host| HostListing { host, devices: Err(Failure::unavailable(NOT_BUILT)) }).into()
}

impl AudioContext {
    pub fn keep_only(&self, _: &[OutputSpec]) {}

    pub fn capture(&self, _: &DeviceSpec, _: Option<&OutputSpec>, _: &[OutputSpec]) -> Result<Capture> {
        Err(Failure::new(Cause::BadSpec, NOT_BUILT))
    }

    pub fn playback(&self, _: &OutputSpec, _: Option<&DeviceSpec>) -> Result<Playback> {
        Err(Failure::new(Cause::BadSpec, NOT_BUILT))
    }
}

impl Capture {
    pub fn track(&self) -> Track {
        match *self {}
    }

    pub fn join(self, _: &Track, _: Box<dyn Callback>, _: bool) -> Result<Joined> {
        match self {}
    }

    pub fn record(self) -> Result<(Box<dyn Driver>, Box<dyn Source>)> {
        match self {}
    }
}

impl Playback {
    pub fn play(self, _: &Track) -> Result<(Box<dyn Driver>, Box<dyn Sink>)> {
        match self {}
    }
}
