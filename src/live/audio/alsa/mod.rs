//! One direction of an ALSA device, through cpal.

mod modes;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{BufferSize, ErrorKind, StreamConfig};

use super::converter::{Converter, FrameLayout};
use super::counters::Counters;
use super::device::{Device, Direction, Setting, Stream, output_rate_hz};
use super::{jack, naming};
use crate::failure::{Failure, Result};
use crate::live::listing::DeviceListing;
use crate::spec::{DeviceSpec, Host};
use crate::stream::Callback;
use crate::track::Track;
use modes::ModeRequest;

/// What is asked of an input that has a choice.
const USUAL_RATE_HZ: u32 = 48_000;
const USUAL_CHANNELS: usize = 2;
/// How long ALSA waits for a period before it asks why none comes.
const PERIOD_TIMEOUT: Duration = Duration::from_secs(2);
/// After this many errors without a callback between them, the device counts as lost.
const MAX_ERRORS_IN_A_ROW: u32 = 16;
const ERROR_PAUSE: Duration = Duration::from_millis(10);

pub struct Card {
    device: cpal::Device,
    /// ALSA's name for it.
    pcm: String,
    direction: Direction,
    spec: DeviceSpec,
    /// Known once the card is prepared.
    plan: Option<(StreamConfig, FrameLayout)>,
}

fn connect() -> Result<cpal::Host> {
    modes::silence_library();
    // One of ALSA's plugins is a JACK client.
    jack::prepare_library();
    cpal::host_from_id(cpal::HostId::Alsa)
        .map_err(|error| Failure::unavailable(format!("ALSA does not answer: {error}")))
}

fn devices(host: &cpal::Host) -> Result<(Vec<cpal::Device>, Vec<DeviceListing>)> {
    let unlisted = |error| Failure::unavailable(format!("ALSA does not list its devices: {error}"));
    let describe = |device: cpal::Device| {
        let listing = DeviceListing {
            id: format!("alsa:{}", device.id().ok()?.id()),
            description: device.description().ok()?.name().to_owned(),
            is_input: device.supports_input(),
            is_output: device.supports_output(),
        };
        Some((device, listing))
    };
    Ok(host.devices().map_err(unlisted)?.filter_map(describe).unzip())
}

pub fn list() -> Result<Vec<DeviceListing>> {
    devices(&connect()?).map(|(_, listings)| listings)
}

/// cpal knows ALSA's short forms, such as hw:1.
fn by_id(host: &cpal::Host, pcm: &str) -> Option<cpal::Device> {
    host.device_by_id(&cpal::DeviceId::new(host.id(), pcm))
}

impl Card {
    pub fn find(spec: &DeviceSpec, direction: Direction) -> Result<Self> {
        let (host, wanted) = (connect()?, spec.device_name().unwrap_or("default"));
        let known = if wanted == "default" { host.default_input_device() } else { by_id(&host, wanted) };
        let device = match known {
            Some(device) => device,
            None => {
                let (mut devices, listings) = devices(&host)?;
                devices.swap_remove(naming::choose(&listings, Host::Alsa, wanted, direction)?)
            }
        };
        let pcm = device.id().map_or_else(|_| wanted.to_owned(), |id| id.id().to_owned());
        Ok(Self { device, pcm, direction, spec: spec.clone(), plan: None })
    }

    fn cannot_open(&self, reason: &str) -> Failure {
        let present = naming::present_for(self.direction, &list().unwrap_or_default());
        Failure::unavailable(format!(
            "cannot open {}: {}{present}",
            self.name(),
            reason.trim_end_matches('.')
        ))
    }

    fn nearest(&self, request: ModeRequest) -> Result<modes::CardMode> {
        modes::nearest(&self.pcm, self.direction, request).map_err(|error| self.explain(&error))
    }

    fn explain(&self, error: &io::Error) -> Failure {
        self.cannot_open(&match error.raw_os_error() {
            Some(libc::ENOENT | libc::ENODEV | libc::ENXIO) => "it is not there".to_owned(),
            Some(libc::EBUSY | libc::EAGAIN) => "another program holds it".to_owned(),
            Some(libc::EACCES | libc::EPERM) => "permission denied; join the group `audio`".to_owned(),
            _ => error.to_string(),
        })
    }

    /// Plans for the card's own mode nearest to `rate_hz` and `channels`. ALSA resamples or remixes only to give
    /// what the spec states.
    fn prepare(&mut self, rate_hz: u32, channels: usize) -> Result<Setting> {
        let own = ModeRequest {
            rate_hz,
            channels: channels as u32,
            period_frames: self.spec.period,
            converts: false,
        };
        let mut mode = match modes::nearest(&self.pcm, self.direction, own) {
            // A chain of plugins may work only with its conversions.
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                self.nearest(ModeRequest { converts: true, ..own })
            }
            found => found.map_err(|error| self.explain(&error)),
        }?;
        if mode.format.is_none()
            && let Some(plug) = self.pcm.starts_with("hw:").then(|| format!("plug{}", self.pcm))
            && let Some(device) = by_id(&connect()?, &plug)
        {
            (self.device, self.pcm) = (device, plug);
            mode = self.nearest(own)?;
        }
        let stated_hz = self.spec.rate.unwrap_or(mode.rate_hz);
        let least_channels = mode.channels.max(self.spec.channels.unwrap_or(0) as u32);
        if (stated_hz, least_channels) != (mode.rate_hz, mode.channels) {
            mode = self.nearest(ModeRequest {
                rate_hz: stated_hz,
                channels: least_channels,
                converts: true,
                ..own
            })?;
        }
        let refuse = |what: String| Err(Failure::unavailable(format!("{} {what}", self.name())));
        let Some(format) = mode.format else {
            return refuse("has no sample format that latticed knows: use its `plughw` device".into());
        };
        if mode.rate_hz != stated_hz {
            return refuse(format!("cannot run at {stated_hz} Hz: the nearest `rate` is {}", mode.rate_hz));
        }
        if mode.channels < least_channels {
            return refuse(format!("has {} channels, not {least_channels}", mode.channels));
        }
        if let Some(asked) = self.spec.period.filter(|&asked| asked != mode.period_frames) {
            tracing::warn!(
                "{} has no period of {asked} frames: it runs with {}",
                self.name(),
                mode.period_frames
            );
        }
        tracing::debug!("{}: {mode:?}", self.name());
        let opened = mode.channels as usize;
        let used = self.spec.channels.filter(|_| self.direction == Direction::Input).unwrap_or(opened);
        let buffer_size = BufferSize::Fixed(mode.period_frames);
        let config = StreamConfig { channels: opened as u16, sample_rate: mode.rate_hz, buffer_size };
        self.plan = Some((config, FrameLayout { format, opened, used }));
        Ok(Setting {
            rate_hz: mode.rate_hz.into(),
            channels: used,
            period_frames: mode.period_frames as usize,
        })
    }
}

impl Device for Card {
    fn name(&self) -> String {
        format!("the {} alsa:{}", self.direction.name(), self.pcm)
    }

    fn prepare_input(&mut self) -> Result<Setting> {
        self.prepare(self.spec.rate.unwrap_or(USUAL_RATE_HZ), self.spec.channels.unwrap_or(USUAL_CHANNELS))
    }

    fn prepare_output(&mut self, track: &Track) -> Result<Setting> {
        let channels = self.spec.channels.unwrap_or(track.channels.len());
        self.prepare(self.spec.rate.unwrap_or(output_rate_hz(track)), channels)
    }

    fn start(
        self: Box<Self>,
        callback: Box<dyn Callback>,
        counters: Arc<Counters>,
    ) -> Result<Box<dyn Stream>> {
        let (config, layout) = self.plan.expect("a device is prepared before it starts");
        let on_error = error_handler(counters.clone());
        let (mut converter, timeout) = (Converter::new(callback, layout, counters), Some(PERIOD_TIMEOUT));
        let stream = match self.direction {
            Direction::Input => {
                let capture = move |data: &cpal::Data, _: &_| converter.capture(data.bytes());
                self.device.build_input_stream_raw(config, layout.format, capture, on_error, timeout)
            }
            Direction::Output => {
                let play = move |data: &mut cpal::Data, _: &_| converter.play(data.bytes_mut());
                self.device.build_output_stream_raw(config, layout.format, play, on_error, timeout)
            }
        };
        let playing = stream.and_then(|stream| stream.play().map(|()| stream));
        Ok(Box::new(playing.map_err(|error| self.cannot_open(&error.to_string()))?))
    }
}

impl Stream for cpal::Stream {
    fn maintain(&mut self, counters: &Counters) {
        if let Ok(frames @ 1..) = self.buffer_size() {
            counters.period_frames.store(frames as usize, Relaxed);
        }
    }
}

/// Once its device has gone, ALSA reports the same error in a tight loop on the audio thread. There is no audio
/// left to be late for then, so the handler sleeps.
fn error_handler(counters: Arc<Counters>) -> impl FnMut(cpal::Error) + Send + 'static {
    let (mut callbacks_seen, mut errors) = (0, 0u32);
    move |error| {
        match error.kind() {
            ErrorKind::Xrun => counters.count_xrun(),
            ErrorKind::DeviceChanged | ErrorKind::RealtimeDenied => {}
            ErrorKind::DeviceNotAvailable | ErrorKind::HostUnavailable | ErrorKind::StreamInvalidated => {
                counters.lose("has gone away");
            }
            _ => counters.lose("has failed"),
        }
        let callbacks = counters.callbacks.load(Relaxed);
        errors = if std::mem::replace(&mut callbacks_seen, callbacks) == callbacks { errors + 1 } else { 0 };
        if errors > MAX_ERRORS_IN_A_ROW {
            counters.lose("fails again and again");
            std::thread::sleep(ERROR_PAUSE);
        }
    }
}
