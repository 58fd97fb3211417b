//! One direction of a device on a PulseAudio server, as a stream with a connection and a thread of its own.
//!
//! cpal's client imposes its own channel map, cannot forbid the server to move a stream, and ends at the first
//! interrupted system call. This one uses the same protocol crate directly.

mod connection;

use std::ffi::{CStr, CString};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::thread::JoinHandle;

use cpal::SampleFormat;
use pulseaudio::protocol::stream::{BufferAttr, StreamFlags};
use pulseaudio::protocol::{self, ChannelMap, Command, Prop, Props, ProtocolError, SampleSpec};

use super::converter::{Converter, FrameLayout};
use super::counters::Counters;
use super::device::{Device, Direction, Setting, Stream, output_rate_hz};
use super::naming;
use crate::failure::{Failure, Result};
use crate::live::listing::DeviceListing;
use crate::spec::{DeviceSpec, Host};
use crate::stream::Callback;
use crate::track::Track;
use connection::{Connection, Packet};

/// Room for the largest packet that servers send, so that the stream's thread need not allocate.
const BUFFER_BYTES: usize = 4 << 20;

/// A source or a sink.
#[derive(Clone)]
struct PulseEndpoint {
    name: CString,
    rate_hz: u32,
    channel_map: ChannelMap,
}

pub struct Pulse {
    connection: Connection,
    endpoint: PulseEndpoint,
    direction: Direction,
    spec: DeviceSpec,
    /// Known once the device is prepared.
    setting: Option<Setting>,
}

struct Streaming {
    socket: UnixStream,
    thread: Option<JoinHandle<()>>,
}

pub fn check() -> Result<()> {
    Connection::open().map(drop)
}

/// Whether the server is PipeWire's. `None` if there is no server.
pub fn is_pipewire() -> Option<bool> {
    let info: protocol::ServerInfo = Connection::open().ok()?.request(&Command::GetServerInfo).ok()?;
    Some(info.server_name.is_some_and(|name| name.to_string_lossy().contains("PipeWire")))
}

pub fn list() -> Result<Vec<DeviceListing>> {
    let mut connection = Connection::open()?;
    let (_, inputs) = endpoints(&mut connection, Direction::Input)?;
    let (_, outputs) = endpoints(&mut connection, Direction::Output)?;
    Ok(inputs.into_iter().chain(outputs).collect())
}

fn endpoints(
    connection: &mut Connection,
    direction: Direction,
) -> Result<(Vec<PulseEndpoint>, Vec<DeviceListing>)> {
    let entry = |name: CString, description: Option<CString>, spec: SampleSpec, channel_map| {
        let description = description.unwrap_or_default();
        let [id, description] = [&name, &description].map(|text| text.to_string_lossy());
        let listing = DeviceListing::new(Host::PulseAudio, &id, &description, direction);
        (PulseEndpoint { name, rate_hz: spec.sample_rate, channel_map }, listing)
    };
    Ok(if direction == Direction::Input {
        let sources: protocol::SourceInfoList = connection.request(&Command::GetSourceInfoList)?;
        sources.into_iter().map(|it| entry(it.name, it.description, it.sample_spec, it.channel_map)).unzip()
    } else {
        let sinks: protocol::SinkInfoList = connection.request(&Command::GetSinkInfoList)?;
        sinks.into_iter().map(|it| entry(it.name, it.description, it.sample_spec, it.channel_map)).unzip()
    })
}

impl Pulse {
    pub fn find(spec: &DeviceSpec, direction: Direction) -> Result<Self> {
        let mut connection = Connection::open()?;
        let (mut endpoints, listings) = endpoints(&mut connection, direction)?;
        let index = match spec.named_device() {
            Some(name) => naming::choose(&listings, Host::PulseAudio, name, direction)?,
            None => {
                let info: protocol::ServerInfo = connection.request(&Command::GetServerInfo)?;
                let default = if direction == Direction::Input {
                    info.default_source_name
                } else {
                    info.default_sink_name
                };
                endpoints.iter().position(|endpoint| Some(&endpoint.name) == default.as_ref()).ok_or_else(
                    || {
                        let present = naming::present_for(direction, &listings);
                        Failure::unavailable(format!(
                            "pulseaudio has no default {}{present}",
                            direction.name()
                        ))
                    },
                )?
            }
        };
        let endpoint = endpoints.swap_remove(index);
        Ok(Self { connection, endpoint, direction, spec: spec.clone(), setting: None })
    }

    /// The stream has the device's own channel map, so that the server neither reorders nor mixes.
    fn prepare(&mut self, rate_hz: u32) -> Result<Setting> {
        match (self.spec.channels, usize::from(self.endpoint.channel_map.num_channels())) {
            (Some(2), 1) => self.endpoint.channel_map = ChannelMap::stereo(),
            (Some(asked), own) if asked > own => {
                return Err(Failure::unavailable(format!("{} has {own} channels, not {asked}", self.name())));
            }
            _ => {}
        }
        let opened = usize::from(self.endpoint.channel_map.num_channels());
        let channels = self.spec.channels.filter(|_| self.direction == Direction::Input).unwrap_or(opened);
        // Left to itself the server may choose seconds.
        let period_frames = self.spec.period.unwrap_or((rate_hz / 50).next_power_of_two()) as usize;
        Ok(*self.setting.insert(Setting { rate_hz: rate_hz.into(), channels, period_frames }))
    }

    /// Returns the stream's channel, the bytes that the server wants at once, and those that it buffers.
    fn create_stream(&mut self, setting: Setting, period_bytes: u32) -> Result<(u32, u32, u32)> {
        let channel_map = self.endpoint.channel_map;
        let format = match cfg!(target_endian = "little") {
            true => protocol::SampleFormat::Float32Le,
            false => protocol::SampleFormat::Float32Be,
        };
        let sample_spec =
            SampleSpec { format, channels: channel_map.num_channels(), sample_rate: setting.rate_hz as u32 };
        let name = self.spec.named_device().map(|_| self.endpoint.name.clone());
        let flags = StreamFlags { no_move: name.is_some(), adjust_latency: true, ..StreamFlags::default() };
        let mut props = Props::new();
        props.set::<&CStr>(Prop::MediaName, c"latticed");
        if self.direction == Direction::Input {
            let buffer_attr = BufferAttr { fragment_size: period_bytes, ..BufferAttr::default() };
            let stream = protocol::RecordStreamParams {
                sample_spec,
                channel_map,
                source_name: name,
                buffer_attr,
                flags,
                props,
                ..Default::default()
            };
            let reply: protocol::CreateRecordStreamReply =
                self.connection.request(&Command::CreateRecordStream(stream))?;
            return Ok((reply.channel, 0, reply.buffer_attr.fragment_size));
        }
        let buffer_attr = BufferAttr {
            target_length: 2 * period_bytes,
            minimum_request_length: period_bytes,
            ..BufferAttr::default()
        };
        let stream = protocol::PlaybackStreamParams {
            sample_spec,
            channel_map,
            sink_name: name,
            buffer_attr,
            flags,
            props,
            ..Default::default()
        };
        let reply: protocol::CreatePlaybackStreamReply =
            self.connection.request(&Command::CreatePlaybackStream(stream))?;
        // What is written in answer to a request waits behind the rest of the target.
        let ahead = reply.buffer_attr.target_length.saturating_sub(reply.buffer_attr.minimum_request_length);
        Ok((reply.channel, reply.requested_bytes, ahead))
    }
}

impl Device for Pulse {
    fn name(&self) -> String {
        format!("the {} pulseaudio:{}", self.direction.name(), self.endpoint.name.to_string_lossy())
    }

    fn prepare_input(&mut self) -> Result<Setting> {
        self.prepare(self.spec.rate.unwrap_or(self.endpoint.rate_hz))
    }

    fn prepare_output(&mut self, track: &Track) -> Result<Setting> {
        self.prepare(self.spec.rate.unwrap_or(output_rate_hz(track)))
    }

    fn start(
        mut self: Box<Self>,
        callback: Box<dyn Callback>,
        counters: Arc<Counters>,
    ) -> Result<Box<dyn Stream>> {
        let setting = self.setting.expect("a device is prepared before it starts");
        let opened = usize::from(self.endpoint.channel_map.num_channels());
        let frame_bytes = opened * size_of::<f32>();
        let (channel, requested, buffered) =
            self.create_stream(setting, (setting.period_frames * frame_bytes) as u32)?;
        counters.server_seconds.set(f64::from(buffered) / frame_bytes as f64 / setting.rate_hz);
        let layout = FrameLayout { format: SampleFormat::F32, opened, used: setting.channels };
        let converter = Converter::new(callback, layout, counters.clone());
        let (socket, connection) = (self.connection.start_streaming()?, self.connection);
        let work = move || {
            let outcome = serve(connection, converter, [channel, requested], frame_bytes, &counters);
            counters.lose(if outcome.is_ok() { "has gone away" } else { "has lost its server" });
        };
        let spawned = std::thread::Builder::new().name("pulseaudio".into()).spawn(work);
        let thread = spawned.map_err(|error| Failure::io("start a thread", &error))?;
        Ok(Box::new(Streaming { socket, thread: Some(thread) }))
    }
}

/// Takes samples and answers requests for them, until the server ends the stream.
fn serve(
    mut connection: Connection,
    mut converter: Converter,
    [channel, mut requested]: [u32; 2],
    frame_bytes: usize,
    counters: &Counters,
) -> std::result::Result<(), ProtocolError> {
    let mut buffer = Vec::with_capacity(BUFFER_BYTES);
    loop {
        let due = (requested as usize).min(BUFFER_BYTES) / frame_bytes * frame_bytes;
        if due > 0 {
            buffer.resize(due, 0);
            converter.play(&mut buffer);
            connection.send(channel, &buffer)?;
            buffer.clear();
            requested -= due as u32;
        }
        match connection.receive(&mut buffer)? {
            Packet::Samples => {
                // A packet may end within a frame.
                let whole = buffer.len() / frame_bytes * frame_bytes;
                converter.capture(&buffer[..whole]);
                buffer.drain(..whole);
            }
            Packet::Request(bytes) => requested += bytes,
            Packet::Xrun => counters.count_xrun(),
            Packet::Killed => return Ok(()),
            Packet::Other => {}
        }
    }
}

impl Stream for Streaming {}

impl Drop for Streaming {
    fn drop(&mut self) {
        self.socket.shutdown(std::net::Shutdown::Both).ok();
        self.thread.take().map(JoinHandle::join);
    }
}
