//! A blocking connection to a PulseAudio server.

use std::io::{BufReader, Read};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use pulseaudio::protocol::{self, Command, CommandReply, Prop, Props, ProtocolError};

use crate::failure::{Failure, Result};

const ANSWER_LIMIT: Duration = Duration::from_secs(2);
const COOKIE_BYTES: usize = 256;
/// The channel of a packet that holds a command, not samples.
const COMMAND_CHANNEL: u32 = u32::MAX;

pub struct Connection {
    socket: BufReader<UnixStream>,
    version: u16,
}

pub enum Packet {
    /// Its bytes have been appended to the buffer.
    Samples,
    /// The server wants so many bytes.
    Request(u32),
    Xrun,
    /// The stream's device has gone.
    Killed,
    Other,
}

pub fn unanswered(error: impl std::fmt::Display) -> Failure {
    Failure::unavailable(format!("PulseAudio does not answer: {error}"))
}

impl Connection {
    pub fn open() -> Result<Self> {
        let socket = pulseaudio::socket_path_from_env().and_then(|path| UnixStream::connect(path).ok());
        let socket = socket.ok_or_else(|| Failure::unavailable("PulseAudio is not running"))?;
        socket.set_read_timeout(Some(ANSWER_LIMIT)).map_err(unanswered)?;
        let mut connection = Self { socket: BufReader::new(socket), version: protocol::MAX_VERSION };
        // pipewire-pulse turns away a client that has no cookie, whatever would be in it.
        let cookie = pulseaudio::cookie_path_from_env().and_then(|path| std::fs::read(path).ok());
        let auth = protocol::AuthParams {
            version: protocol::MAX_VERSION,
            supports_shm: false,
            supports_memfd: false,
            cookie: cookie.unwrap_or_else(|| vec![0; COOKIE_BYTES]),
        };
        let reply: protocol::AuthReply = connection.request(&Command::Auth(auth))?;
        connection.version = connection.version.min(reply.version);
        let mut properties = Props::new();
        properties.set(Prop::ApplicationName, c"latticed");
        connection.request::<protocol::SetClientNameReply>(&Command::SetClientName(properties))?;
        Ok(connection)
    }

    pub fn request<Reply: CommandReply>(&mut self, command: &Command) -> Result<Reply> {
        protocol::write_command_message(self.socket.get_mut(), 0, command, self.version)
            .map_err(unanswered)?;
        loop {
            // An event may come before the reply, and a newer server may append fields to it.
            let mut packet = vec![0; protocol::DESCRIPTOR_SIZE];
            self.socket.read_exact(&mut packet).map_err(unanswered)?;
            let descriptor = protocol::read_descriptor(&mut &packet[..]).map_err(unanswered)?;
            self.append(descriptor.length, &mut packet).map_err(unanswered)?;
            match protocol::read_reply_message(&mut &packet[..], self.version) {
                Err(ProtocolError::UnexpectedCommand(_)) => {}
                Err(ProtocolError::ServerError(error)) => {
                    return Err(Failure::unavailable(format!("PulseAudio refuses a request: {error:?}")));
                }
                reply => return reply.map(|(_, reply)| reply).map_err(unanswered),
            }
        }
    }

    /// Makes reads wait for as long as it takes, and returns a handle by which another thread can end them.
    pub fn start_streaming(&self) -> Result<UnixStream> {
        let socket = self.socket.get_ref();
        socket.set_read_timeout(None).and_then(|()| socket.try_clone()).map_err(unanswered)
    }

    pub fn receive(&mut self, buffer: &mut Vec<u8>) -> std::result::Result<Packet, ProtocolError> {
        let (descriptor, start) = (protocol::read_descriptor(&mut self.socket)?, buffer.len());
        self.append(descriptor.length, buffer)?;
        if descriptor.channel != COMMAND_CHANNEL {
            return Ok(Packet::Samples);
        }
        let command = Command::read_tag_prefixed(&mut &buffer[start..], self.version);
        buffer.truncate(start);
        Ok(match command {
            Ok((_, Command::Request(request))) => Packet::Request(request.length),
            Ok((_, Command::Underflow(_) | Command::Overflow(_))) => Packet::Xrun,
            Ok((_, Command::PlaybackStreamKilled(_) | Command::RecordStreamKilled(_))) => Packet::Killed,
            _ => Packet::Other,
        })
    }

    pub fn send(&mut self, channel: u32, samples: &[u8]) -> std::result::Result<(), ProtocolError> {
        let flags = protocol::DescriptorFlags::empty();
        let descriptor = protocol::Descriptor { length: samples.len() as u32, channel, offset: 0, flags };
        let mut head = [0; protocol::DESCRIPTOR_SIZE];
        protocol::encode_descriptor(&mut head, &descriptor);
        [&head, samples]
            .iter()
            .try_for_each(|bytes| std::io::Write::write_all(self.socket.get_mut(), bytes))?;
        Ok(())
    }

    fn append(&mut self, count: u32, buffer: &mut Vec<u8>) -> std::io::Result<()> {
        let start = buffer.len();
        buffer.resize(start + count as usize, 0);
        self.socket.read_exact(&mut buffer[start..])
    }
}
