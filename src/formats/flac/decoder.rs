//! A FLAC stream as its header and its integer samples.

use std::io::{BufRead, BufReader, ErrorKind};

use flac_codec::Error;
use flac_codec::metadata::{Streaminfo, read_info};
use flac_codec::stream::{ChannelAssignment, Frame, SubframeWidth};

use crate::failure::{Failure, Result};
use crate::formats::guard::guarded;
use crate::stream::Input;

/// The mark, and the head and body of the STREAMINFO block.
pub(super) const STREAM_INFO_BYTES: usize = 42;
/// In the first byte of the head of the last metadata block.
pub(super) const LAST_BLOCK: u8 = 0x80;
/// Padding and the seek table, which describe the old stream.
const DROPPED_BLOCKS: [u8; 2] = [1, 3];
const MAX_METADATA_BYTES: usize = 64 << 20;

#[derive(Clone, Debug)]
pub struct FlacHeader {
    pub rate_hz: u32,
    pub channels: usize,
    pub bits: u32,
    pub frames: Option<u64>,
    /// Tags, pictures, cue sheets and any others, each with its head, as they were read.
    pub(super) blocks: Vec<Vec<u8>>,
}

pub struct Decoder {
    reader: BufReader<Input>,
    info: Streaminfo,
    name: String,
    pub header: FlacHeader,
    pub frames_read: u64,
}

impl Decoder {
    pub fn open(mut input: Input) -> Result<Self> {
        let (name, mut info) = (input.name().to_owned(), Vec::new());
        input.read_up_to(STREAM_INFO_BYTES as u64, &mut info)?;
        if info.len() < STREAM_INFO_BYTES {
            return Err(input.bad("it ends in its header"));
        }
        let blocks = if info[4] & LAST_BLOCK == 0 { read_blocks(&mut input)? } else { Vec::new() };
        info[4] |= LAST_BLOCK;
        let mut info = read_info(&info[..]).map_err(|error| failure(&name, "in its header", error))?;
        // Some encoders state this wrongly.
        info.maximum_block_size = u16::MAX;
        let header = FlacHeader {
            rate_hz: info.sample_rate,
            channels: info.channels.get().into(),
            bits: info.bits_per_sample.into(),
            frames: info.total_samples.map(u64::from),
            blocks,
        };
        Ok(Self { reader: BufReader::new(input), info, name, header, frames_read: 0 })
    }

    /// Adds the frames of one of FLAC's own blocks to `samples`, and returns false if there is none.
    pub fn decode(&mut self, samples: &mut Vec<i32>) -> Result<bool> {
        let (name, read, claimed) = (&self.name, self.frames_read, self.header.frames);
        let place = || format!("after {:.3} s", read as f64 / f64::from(self.header.rate_hz));
        let is_complete = claimed.is_some_and(|claimed| read >= claimed);
        let decoded = guarded(|| read_block(&mut self.reader, &self.info, samples));
        let count = match decoded.unwrap_or(Err(Error::InvalidSubframeHeader)) {
            Ok(count @ 1..) => count,
            Ok(_) if claimed.is_none() => return Ok(false),
            // A tag may follow the last block.
            _ if is_complete => return Ok(false),
            Err(error) if !is_cut_short(&error) => return Err(failure(name, &place(), error)),
            _ => {
                tracing::warn!("{name} is truncated {}: all before that is kept", place());
                return Ok(false);
            }
        };
        self.frames_read += count as u64;
        Ok(true)
    }
}

/// Adds the next block to `samples`, and returns its frames, which are 0 at the end.
///
/// The crate's own sample reader refuses a first partition without residuals, which ffmpeg writes.
fn read_block(
    reader: &mut BufReader<Input>,
    info: &Streaminfo,
    samples: &mut Vec<i32>,
) -> std::result::Result<usize, Error> {
    if reader.fill_buf()?.is_empty() {
        return Ok(0);
    }
    let Frame { header, subframes } = Frame::read(reader, info)?;
    let decode = |subframe: &SubframeWidth| match subframe {
        SubframeWidth::Common(subframe) => subframe.decode().map(i64::from).collect(),
        SubframeWidth::Wide(subframe) => subframe.decode().collect(),
    };
    let channels: Vec<Vec<i64>> = subframes.iter().map(decode).collect();
    let frames = usize::from(u16::from(header.block_size));
    if channels.iter().any(|channel| channel.len() != frames) {
        return Err(Error::InvalidPartitionOrder);
    }
    let left_and_right: fn(i64, i64) -> [i64; 2] = match header.channel_assignment {
        ChannelAssignment::Independent(_) => {
            samples.extend(
                (0..frames).flat_map(|frame| channels.iter().map(move |channel| channel[frame] as i32)),
            );
            return Ok(frames);
        }
        ChannelAssignment::LeftSide => |left, side| [left, left - side],
        ChannelAssignment::SideRight => |side, right| [side + right, right],
        ChannelAssignment::MidSide => {
            |mid, side| [side, -side].map(|side| (2 * mid + (side & 1) + side) >> 1)
        }
    };
    let pairs = channels[0].iter().zip(&channels[1]);
    samples.extend(pairs.flat_map(|(&a, &b)| left_and_right(a, b).map(|sample| sample as i32)));
    Ok(frames)
}

/// The metadata blocks after STREAMINFO that still hold for the filtered samples.
fn read_blocks(input: &mut Input) -> Result<Vec<Vec<u8>>> {
    let (mut blocks, mut kept_bytes, mut body) = (Vec::new(), 0, Vec::new());
    loop {
        input.read_up_to(4, &mut body)?;
        let &[kind, a, b, c] = &body[..] else { return Err(input.bad("it ends in its header")) };
        let length = u32::from_be_bytes([0, a, b, c]);
        input.read_up_to(length.into(), &mut body)?;
        if body.len() < length as usize || matches!(kind & !LAST_BLOCK, 0 | 0x7f) {
            return Err(input.bad("it is damaged or cut short in its header"));
        }
        if !DROPPED_BLOCKS.contains(&(kind & !LAST_BLOCK)) {
            kept_bytes += body.len() + 4;
            blocks.push([&[kind & !LAST_BLOCK, a, b, c], &body[..]].concat());
        }
        if kept_bytes > MAX_METADATA_BYTES {
            return Err(input.bad("it has over 64 MiB of tags and pictures, which is the limit"));
        }
        if kind & LAST_BLOCK != 0 {
            return Ok(blocks);
        }
    }
}

fn is_cut_short(error: &Error) -> bool {
    matches!(error, Error::Io(error) if error.kind() == ErrorKind::UnexpectedEof)
}

fn failure(name: &str, place: &str, error: Error) -> Failure {
    match error {
        Error::Io(error) if error.raw_os_error().is_some() => {
            Failure::io(format_args!("read {name}"), &error)
        }
        Error::SampleRateMismatch | Error::ChannelsMismatch | Error::BitsPerSampleMismatch => {
            Failure::bad_data(format!(
                "{name}: its rate, channels or bits change {place}: give it one shape first, as with `ffmpeg -i IN OUT.wav`"
            ))
        }
        error => Failure::bad_data(format!("{name}: it is damaged {place}: {error}")),
    }
}
