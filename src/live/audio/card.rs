//! One direction of a device on ALSA, PulseAudio or PipeWire, through cpal.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{
    BufferSize, ErrorKind, SampleFormat, StreamConfig, SupportedBufferSize, SupportedStreamConfigRange,
};

use super::encoding::{self, FORMATS};
use super::gauges::Gauges;
use super::running::Stream;
use super::{Device, Direction, PIECE_FRAMES, Setting, hosts, presence};
use crate::failure::{Failure, Result};
use crate::live::Callback;
use crate::spec::{DeviceSpec, Host};
use crate::track::Track;

/// How long a host may take to make a stream, and how long ALSA waits for a period before it asks why none comes.
const HOST_LIMIT: Duration = Duration::from_secs(2);
/// More errors than this without a callback between them are a storm.
const STORM_ERRORS: u32 = 16;
const STORM_PAUSE: Duration = Duration::from_millis(10);
/// A slower signal is resampled to this rate, below which a period would last too long.
const LOWEST_OUTPUT_HZ: u32 = 8000;

pub struct Card {
    host: Host,
    device: cpal::Device,
    name: String,
    direction: Direction,
    spec: DeviceSpec,
    /// Known once the card is prepared.
    plan: Option<Plan>,
}

#[derive(Clone, Copy)]
struct Plan {
    config: StreamConfig,
    format: SampleFormat,
    /// The channels that the callback sees. An input that has no such mode is opened with more.
    channels: usize,
}

/// Runs the callback between a device's bytes and f64.
struct Converter {
    callback: Box<dyn Callback>,
    plan: Plan,
    samples: Vec<f64>,
    gauges: Arc<Gauges>,
}

impl Card {
    pub fn find(spec: &DeviceSpec, host: Option<Host>, direction: Direction) -> Result<Self> {
        let (host, connected) = hosts::select(host)?;
        let wanted = spec.device_name().unwrap_or("default");
        let known = match (wanted, direction) {
            ("default", Direction::Input) => connected.default_input_device(),
            ("default", Direction::Output) => connected.default_output_device(),
            // cpal knows ALSA's short forms, such as hw:1.
            _ if host == Host::Alsa => connected.device_by_id(&cpal::DeviceId::new(connected.id(), wanted)),
            _ => None,
        };
        let device = match known {
            Some(device) => device,
            None => {
                let (mut devices, listings) = hosts::devices(host, &connected)?;
                devices.swap_remove(hosts::choose(&listings, host, wanted, direction)?)
            }
        };
        let id = device.id().map_or_else(|_| wanted.to_owned(), |id| id.id().to_owned());
        let name = format!("the {} {}:{id}", direction.name(), host.name());
        Ok(Self { host, device, name, direction, spec: spec.clone(), plan: None })
    }

    fn cannot_open(&self, error: cpal::Error) -> Failure {
        let reason = match error.kind() {
            ErrorKind::DeviceNotAvailable => "it is not there".to_owned(),
            ErrorKind::DeviceBusy => "another program holds it".to_owned(),
            ErrorKind::PermissionDenied => "permission denied; join the group `audio`".to_owned(),
            _ => error.to_string().trim_end_matches('.').to_owned(),
        };
        let listings = hosts::connect(self.host).and_then(|connected| hosts::devices(self.host, &connected));
        let listings = listings.map(|(_, listings)| listings).unwrap_or_default();
        let usable = listings.iter().filter(|device| device.serves(self.direction));
        let present = hosts::present(&format!("{}s", self.direction.name()), usable);
        Failure::unavailable(format!("cannot open {}: {reason}{present}", self.name))
    }

    fn modes(&self) -> Result<Vec<SupportedStreamConfigRange>> {
        let modes = match self.direction {
            Direction::Input => self.device.supported_input_configs().map(Vec::from_iter),
            Direction::Output => self.device.supported_output_configs().map(Vec::from_iter),
        };
        modes.map_err(|error| self.cannot_open(error))
    }

    /// Plans for the mode nearest to `rate_hz` and `channels`, and refuses one that is not what the spec states.
    fn prepare(&mut self, rate_hz: u32, channels: usize) -> Result<Setting> {
        let Some((mode, mut nearest_hz)) = nearest_mode(self.modes()?, rate_hz, channels) else {
            return Err(Failure::unavailable(format!("{} offers no PCM sample format", self.name)));
        };
        let mut opened = usize::from(mode.channels());
        if self.host == Host::PipeWire {
            // It lists only the graph's own mode, but converts a stream from any other.
            (nearest_hz, opened) = (rate_hz, channels.min(opened.max(2)));
        }
        if self.spec.rate.is_some_and(|asked| asked != nearest_hz) {
            let message =
                format!("{} cannot run at {rate_hz} Hz: the nearest `rate` is {nearest_hz}", self.name);
            return Err(Failure::unavailable(message));
        }
        if self.spec.channels.is_some_and(|asked| asked > opened) {
            return Err(Failure::unavailable(format!("{} has {opened} channels, not {channels}", self.name)));
        }
        let period = self.period(nearest_hz, mode.buffer_size());
        let config = StreamConfig {
            channels: opened as u16,
            sample_rate: nearest_hz,
            buffer_size: BufferSize::Fixed(period),
        };
        let channels = if self.direction == Direction::Input { channels.min(opened) } else { opened };
        self.plan = Some(Plan { config, format: mode.sample_format(), channels });
        tracing::debug!(
            "{}: {opened} channels of {} at {nearest_hz} Hz, period {period}",
            self.name,
            mode.sample_format()
        );
        Ok(Setting { rate_hz: nearest_hz.into(), channels, period_frames: period as usize })
    }

    /// Left to itself a host may choose seconds. The default is about 10 ms on ALSA, and twice that through a server.
    fn period(&self, rate_hz: u32, supported: &SupportedBufferSize) -> u32 {
        let default = (rate_hz / if self.host == Host::Alsa { 100 } else { 50 }).next_power_of_two();
        let wanted = self.spec.period.unwrap_or(default);
        let period = match *supported {
            SupportedBufferSize::Range { min, max } if min <= max && max > 0 => wanted.clamp(min, max),
            _ => wanted,
        };
        if self.spec.period.is_some_and(|asked| asked != period) {
            tracing::warn!("{} has no period of {wanted} frames: it runs with {period}", self.name);
        }
        period
    }
}

/// The mode that has the channels, then the rate, then the best format, with its rate nearest to `rate_hz`.
fn nearest_mode(
    modes: Vec<SupportedStreamConfigRange>,
    rate_hz: u32,
    channels: usize,
) -> Option<(SupportedStreamConfigRange, u32)> {
    let rated = modes.into_iter().filter_map(|mode| {
        let format_rank = FORMATS.iter().position(|&format| format == mode.sample_format())?;
        let nearest_hz = rate_hz.max(mode.min_sample_rate()).min(mode.max_sample_rate());
        let offered = usize::from(mode.channels());
        let misfit = (channels.saturating_sub(offered), nearest_hz.abs_diff(rate_hz), offered, format_rank);
        Some((misfit, (mode, nearest_hz)))
    });
    rated.min_by_key(|(misfit, _)| *misfit).map(|(_, nearest)| nearest)
}

impl Device for Card {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn prepare_input(&mut self) -> Result<Setting> {
        let own = self.device.default_input_config().map_err(|error| self.cannot_open(error))?;
        self.prepare(
            self.spec.rate.unwrap_or(own.sample_rate()),
            self.spec.channels.unwrap_or(own.channels().into()),
        )
    }

    fn prepare_output(&mut self, track: &Track) -> Result<Setting> {
        let rate_hz = self.spec.rate.unwrap_or((track.rate_hz.round() as u32).max(LOWEST_OUTPUT_HZ));
        self.prepare(rate_hz, self.spec.channels.unwrap_or(track.channels.len()))
    }

    fn start(self: Box<Self>, callback: Box<dyn Callback>, gauges: Arc<Gauges>) -> Result<Box<dyn Stream>> {
        let plan = self.plan.expect("a device is prepared before it starts");
        let on_error = error_handler(gauges.clone());
        let mut converter = Converter::new(callback, plan, gauges.clone());
        let (config, format, limit) = (plan.config, plan.format, Some(HOST_LIMIT));
        let stream = match self.direction {
            Direction::Input => {
                let capture = move |data: &cpal::Data, _: &_| converter.capture(data.bytes());
                self.device.build_input_stream_raw(config, format, capture, on_error, limit)
            }
            Direction::Output => {
                let play = move |data: &mut cpal::Data, _: &_| converter.play(data.bytes_mut());
                self.device.build_output_stream_raw(config, format, play, on_error, limit)
            }
        };
        let playing = stream.and_then(|stream| stream.play().map(|()| stream));
        let playing = playing.map_err(|error| self.cannot_open(error))?;
        let is_named = self.spec.device_name().is_some_and(|name| name != "default");
        if let Some(id) = self.device.id().ok().filter(|_| is_named && self.host != Host::Alsa) {
            presence::watch(self.host, id, gauges);
        }
        Ok(Box::new(playing))
    }
}

impl Stream for cpal::Stream {
    fn tend(&mut self, gauges: &Gauges) {
        if let Ok(frames @ 1..) = self.buffer_size() {
            gauges.period_frames.store(frames as usize, Relaxed);
        }
    }
}

/// Once its device has gone, ALSA reports the same error in a tight loop on the audio thread. There is no audio
/// left to be late for then, so the handler sleeps.
fn error_handler(gauges: Arc<Gauges>) -> impl FnMut(cpal::Error) + Send + 'static {
    let (mut callbacks_seen, mut errors) = (0, 0u32);
    move |error| {
        match error.kind() {
            ErrorKind::Xrun => gauges.count_xrun(),
            ErrorKind::DeviceChanged | ErrorKind::RealtimeDenied => {}
            ErrorKind::DeviceNotAvailable | ErrorKind::HostUnavailable | ErrorKind::StreamInvalidated => {
                gauges.lose("has gone away");
            }
            _ => gauges.lose("has failed"),
        }
        let callbacks = gauges.callbacks.load(Relaxed);
        errors = if std::mem::replace(&mut callbacks_seen, callbacks) == callbacks { errors + 1 } else { 0 };
        if errors > STORM_ERRORS {
            gauges.lose("fails again and again");
            std::thread::sleep(STORM_PAUSE);
        }
    }
}

impl Converter {
    fn new(callback: Box<dyn Callback>, plan: Plan, gauges: Arc<Gauges>) -> Self {
        Self { callback, plan, samples: vec![0.0; PIECE_FRAMES * usize::from(plan.config.channels)], gauges }
    }

    fn capture(&mut self, bytes: &[u8]) {
        self.gauges.enter_callback();
        let Plan { config, format, channels } = self.plan;
        let opened = usize::from(config.channels);
        for piece in bytes.chunks(self.samples.len() * format.sample_size()) {
            let frames = piece.len() / format.sample_size() / opened;
            encoding::decode(format, piece, &mut self.samples);
            if channels < opened {
                for frame in 0..frames {
                    self.samples.copy_within(frame * opened..frame * opened + channels, frame * channels);
                }
            }
            self.callback.process(&self.samples[..frames * channels], &mut []);
        }
    }

    fn play(&mut self, bytes: &mut [u8]) {
        self.gauges.enter_callback();
        let Plan { format, channels, .. } = self.plan;
        for piece in bytes.chunks_mut(self.samples.len() * format.sample_size()) {
            let samples = &mut self.samples[..piece.len() / format.sample_size() / channels * channels];
            self.callback.process(&[], samples);
            self.gauges.clipped.fetch_add(encoding::encode(format, samples, piece), Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Expects the numbers from 0 up as its input, and puts out twice full scale.
    struct Counting(u16);

    impl Callback for Counting {
        fn process(&mut self, input: &[f64], output: &mut [f64]) {
            for sample in input {
                assert_eq!(sample * 32_768.0, f64::from(self.0));
                self.0 += 1;
            }
            output.fill(2.0);
        }
    }

    #[test]
    fn a_long_period_is_converted_in_pieces_without_allocating() {
        let gauges = Arc::<Gauges>::default();
        let converter = |channels| {
            let config = StreamConfig { channels: 2, sample_rate: 48_000, buffer_size: BufferSize::Default };
            Converter::new(
                Box::new(Counting(0)),
                Plan { config, format: SampleFormat::I16, channels },
                gauges.clone(),
            )
        };
        let (mut left_only, mut stereo) = (converter(1), converter(2));
        let mut bytes: Vec<u8> = (0..2500i16).flat_map(|n| [n, -1]).flat_map(i16::to_ne_bytes).collect();
        let used = allocation_counter::measure(|| {
            left_only.capture(&bytes);
            stereo.play(&mut bytes);
        });
        assert_eq!((used.count_total, gauges.clipped.load(Relaxed)), (0, 5000));
        assert_eq!(bytes, i16::MAX.to_ne_bytes().repeat(5000));
    }

    #[test]
    fn the_mode_chosen_has_the_channels_then_the_rate_then_the_most_bits() {
        let modes =
            [(2, 44_100, SampleFormat::I32), (2, 48_000, SampleFormat::I16), (2, 48_000, SampleFormat::I24)]
                .into_iter()
                .chain([(8, 44_100, SampleFormat::I16), (1, 48_000, SampleFormat::DsdU8)])
                .map(|(channels, hz, format)| {
                    SupportedStreamConfigRange::new(channels, hz, hz, SupportedBufferSize::Unknown, format)
                });
        let chosen = |rate_hz, channels| {
            let (mode, rate_hz) = nearest_mode(modes.clone().collect(), rate_hz, channels).unwrap();
            (mode.channels(), rate_hz, mode.sample_format())
        };
        assert_eq!(chosen(48_000, 1), (2, 48_000, SampleFormat::I24));
        assert_eq!(chosen(48_000, 4), (8, 44_100, SampleFormat::I16));
    }
}
