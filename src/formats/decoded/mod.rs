//! MP3, AAC, ALAC, Ogg Vorbis, AIFF and CAF in, through symphonia.

mod mp4;

use std::io::ErrorKind;

use symphonia::core::audio::GenericAudioBufferRef;
use symphonia::core::codecs::audio::{AudioDecoder, AudioDecoderOptions};
use symphonia::core::errors::Error;
use symphonia::core::formats::probe::Hint;
use symphonia::core::formats::{FormatOptions, FormatReader, TrackType};
use symphonia::core::io::{MediaSource, MediaSourceStream, MediaSourceStreamOptions};
use symphonia::core::meta::MetadataOptions;
use tracing::warn;

use super::InputOptions;
use super::guard::guarded;
use crate::failure::{Failure, Result};
use crate::stream::{BLOCK_SAMPLES, Block, Format, Input, SampleType, Source};
use crate::track::{MAX_CHANNELS, Track};

/// No codec has longer packets, so a damaged one stands for this many frames at most.
const MAX_PACKET_FRAMES: u64 = 1 << 16;

pub struct DecodedSource {
    packets: Packets,
    format: Format,
    track: Track,
    /// How many frames at the start are the encoder's delay, and how many there are with them.
    delay_frames: u64,
    stated_frames: Option<u64>,
    frames_read: u64,
    has_ended: bool,
}

/// The packets of a file's audio track, decoded one by one.
struct Packets {
    name: String,
    reader: Box<dyn FormatReader>,
    decoder: Box<dyn AudioDecoder>,
    track_id: u32,
    /// Of the latest packet, until they are passed on.
    samples: Vec<f64>,
    /// The rate, channels and type of the first packet.
    shape: Option<(u32, usize, SampleType)>,
    damaged: u64,
}

impl MediaSource for Input {
    fn is_seekable(&self) -> bool {
        self.length().is_some()
    }

    fn byte_len(&self) -> Option<u64> {
        self.length()
    }
}

impl DecodedSource {
    pub fn open(input: Input, format: Format, options: &InputOptions) -> Result<Self> {
        let name = input.name().to_owned();
        guarded(|| Self::probe(input, format, options)).unwrap_or_else(|| Err(undecodable(&name)))
    }

    fn probe(mut input: Input, format: Format, options: &InputOptions) -> Result<Self> {
        if matches!(format, Format::Mp4 | Format::Caf) {
            // Their index may come last.
            input = input.into_seekable()?;
        }
        let delay_s = if format == Format::Mp4 { mp4::encoder_delay_s(input.preview()) } else { None };
        let name = input.name().to_owned();
        let stream = MediaSourceStream::new(Box::new(input), MediaSourceStreamOptions::default());
        let probed = symphonia::default::get_probe().probe(
            Hint::new().with_extension(format.extension()),
            stream,
            FormatOptions::default(),
            MetadataOptions::default(),
        );
        let reader = probed.map_err(|error| failure(&name, error))?;
        let (track_id, decoder) = audio_decoder(&*reader).map_err(|error| failure(&name, error))?;
        let audio = reader.tracks().iter().find(|track| track.id == track_id);
        // These two may only estimate their length.
        let stated_frames = audio
            .and_then(|track| track.num_frames)
            .filter(|&frames| frames > 0 && !matches!(format, Format::Mp3 | Format::Aac));
        let mut packets =
            Packets { name, reader, decoder, track_id, samples: Vec::new(), shape: None, damaged: 0 };
        while packets.shape.is_none() && packets.decode_next()? {}
        let Some((rate_hz, channels @ 1..=MAX_CHANNELS, _)) = packets.shape else {
            return Err(Failure::bad_data(format!(
                "{}: it holds no audio that can be decoded",
                packets.name
            )));
        };
        let mut track = Track::plain(rate_hz.into(), channels);
        options.settle(&packets.name, std::slice::from_mut(&mut track))?;
        let delay_frames = delay_s.map_or(0, |seconds| (seconds * f64::from(rate_hz)).round() as u64);
        Ok(Self { packets, format, track, delay_frames, stated_frames, frames_read: 0, has_ended: false })
    }

    fn warn_of_damage(&self) {
        let name = &self.packets.name;
        if self.packets.damaged > 0 {
            warn!("{name}: {} damaged packet(s) could not be decoded, and are gaps", self.packets.damaged);
        }
        if self.stated_frames.is_some_and(|frames| frames > self.frames_read) {
            let seconds = self.frames_read as f64 / self.track.rate_hz;
            warn!("{name} is truncated after {seconds:.3} s: all before that is kept");
        }
    }
}

impl Source for DecodedSource {
    fn tracks(&self) -> &[Track] {
        std::slice::from_ref(&self.track)
    }

    fn read(&mut self, block: &mut Block) -> Result<bool> {
        block.clear(1);
        let channels = self.track.channels.len();
        // The last packet of an MP4 file is padded, and only its track says by how much.
        let end = self.stated_frames.filter(|_| self.format == Format::Mp4).unwrap_or(u64::MAX);
        while !self.has_ended && block.tracks[0].len() < BLOCK_SAMPLES {
            let count = (self.packets.samples.len() / channels) as u64;
            let [last, first] = [end, self.delay_frames.min(end)]
                .map(|frame| frame.saturating_sub(self.frames_read).min(count) as usize);
            block.tracks[0].extend_from_slice(&self.packets.samples[first * channels..last * channels]);
            self.frames_read += count;
            let decoded = guarded(|| self.packets.decode_next());
            self.has_ended = !decoded.unwrap_or_else(|| Err(undecodable(&self.packets.name)))?;
            if self.has_ended {
                self.warn_of_damage();
            }
        }
        Ok(!block.tracks[0].is_empty())
    }

    fn progress(&self) -> Option<f64> {
        let frames = self.packets.reader.default_track(TrackType::Audio)?.num_frames?;
        Some((self.frames_read as f64 / frames.max(1) as f64).min(1.0))
    }

    fn format(&self) -> Option<Format> {
        Some(self.format)
    }

    fn sample_type(&self) -> Option<SampleType> {
        self.packets.shape.map(|(.., sample_type)| sample_type)
    }
}

impl Packets {
    /// Replaces `samples` with those of the next packet, which may be none, and returns false at the end.
    fn decode_next(&mut self) -> Result<bool> {
        self.samples.clear();
        let packet = match self.reader.next_packet() {
            Ok(Some(packet)) if packet.track_id == self.track_id => packet,
            Ok(other) => return Ok(other.is_some()),
            // Another stream is chained to the first.
            Err(Error::ResetRequired) => {
                (self.track_id, self.decoder) =
                    audio_decoder(&*self.reader).map_err(|error| failure(&self.name, error))?;
                return Ok(true);
            }
            Err(Error::IoError(error)) if error.kind() == ErrorKind::UnexpectedEof => return Ok(false),
            Err(error) => return Err(failure(&self.name, error)),
        };
        let bits = self.decoder.codec_params().bits_per_sample;
        match self.decoder.decode(&packet) {
            Ok(audio) => {
                let shape = (audio.spec().rate(), audio.num_planes(), sample_type(&audio, bits));
                if *self.shape.get_or_insert(shape) != shape {
                    return Err(Failure::bad_data(format!(
                        "{}: its rate or channels change part way: give it one shape first, as with `ffmpeg -i IN OUT.wav`",
                        self.name
                    )));
                }
                audio.copy_to_vec_interleaved(&mut self.samples);
            }
            Err(Error::DecodeError(_) | Error::IoError(_)) => {
                self.damaged += 1;
                let channels = self.shape.map_or(0, |(_, channels, _)| channels);
                self.samples.resize(packet.dur.get().min(MAX_PACKET_FRAMES) as usize * channels, f64::NAN);
            }
            Err(error) => return Err(failure(&self.name, error)),
        }
        Ok(true)
    }
}

/// The id of the audio track, and a decoder for it.
fn audio_decoder(reader: &dyn FormatReader) -> std::result::Result<(u32, Box<dyn AudioDecoder>), Error> {
    let track = reader
        .default_track(TrackType::Audio)
        .and_then(|track| Some((track.id, track.codec_params.as_ref()?.audio()?)));
    let (id, parameters) = track.ok_or(Error::Unsupported("no audio track of a known codec"))?;
    Ok((
        id,
        symphonia::default::get_codecs().make_audio_decoder(parameters, &AudioDecoderOptions::default())?,
    ))
}

/// Lossy codecs give floats, which may exceed full scale.
fn sample_type(audio: &GenericAudioBufferRef, bits: Option<u32>) -> SampleType {
    match audio {
        GenericAudioBufferRef::F32(_) => SampleType::F32,
        GenericAudioBufferRef::F64(_) => SampleType::F64,
        GenericAudioBufferRef::S16(_) => SampleType::S16,
        _ => bits.and_then(|bits| SampleType::integer(bits as usize)).unwrap_or(SampleType::S32),
    }
}

fn undecodable(name: &str) -> Failure {
    failure(name, Error::DecodeError("the decoder cannot follow it"))
}

fn failure(name: &str, error: Error) -> Failure {
    match error {
        Error::IoError(error) if error.raw_os_error().is_some() => {
            Failure::io(format_args!("read {name}"), &error)
        }
        Error::Unsupported(what) => Failure::bad_data(format!(
            "{name}: this kind of audio is not read ({what}): convert it first, as with `ffmpeg -i IN OUT.wav`"
        )),
        error => Failure::bad_data(format!("{name}: it is damaged or cut short: {error}")),
    }
}
