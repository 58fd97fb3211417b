//! Reads a WAV file from start to end, without seeking.

use super::chunks::{NO_SIZE, number, push_chunk};
use super::layout::{FormatChunk, WavHeader};
use crate::failure::Result;
use crate::formats::coding::Coding;
use crate::formats::{InputOptions, RawSource};
use crate::stream::{Block, Format, Input, SampleType, Source};
use crate::track::Track;

/// The most that is kept of the chunks on either side of the samples.
const MAX_METADATA_BYTES: u64 = 8 << 20;
const CHUNK_HEAD_BYTES: u64 = 8;
/// Padding, and chunks that describe the old samples.
const DROPPED: [&[u8; 4]; 8] = [b"JUNK", b"junk", b"PAD ", b"FLLR", b"fact", b"PEAK", b"levl", b"MD5 "];

pub struct WavSource {
    samples: RawSource,
    header: WavHeader,
    /// The size of the samples, where the header knows it.
    data_bytes: Option<u64>,
    ended: bool,
}

impl WavSource {
    pub fn open(mut input: Input, options: &InputOptions) -> Result<Self> {
        let (mut header, mut coding, data_bytes) = read_header(&mut input)?;
        if coding == Coding::Low24 && !lie_low(&mut input, data_bytes)? {
            (coding, header.layout.sample_type) = (Coding::Linear(SampleType::S32), SampleType::S32);
        }
        let FormatChunk { channels, rate_hz, .. } = header.layout;
        let mut track = Track::plain(rate_hz.into(), channels);
        options.settle(input.name(), std::slice::from_mut(&mut track))?;
        let samples = RawSource::limited(input, coding, track, data_bytes);
        Ok(Self { samples, header, data_bytes, ended: false })
    }
}

impl Source for WavSource {
    fn tracks(&self) -> &[Track] {
        self.samples.tracks()
    }

    /// The chunks after the samples come last, as the extras of a block without frames.
    fn read(&mut self, block: &mut Block) -> Result<bool> {
        block.extras.bytes.clear();
        if self.ended || self.samples.read(block)? {
            return Ok(!self.ended);
        }
        self.ended = true;
        if let Some(data_bytes) = self.data_bytes {
            skip_padding(&mut self.samples.input, data_bytes)?;
            read_trailer(&mut self.samples.input, &mut block.extras.bytes)?;
        }
        Ok(!block.extras.bytes.is_empty())
    }

    fn progress(&self) -> Option<f64> {
        self.samples.progress()
    }

    fn format(&self) -> Option<Format> {
        Some(Format::Wav)
    }

    fn sample_type(&self) -> Option<SampleType> {
        self.samples.sample_type()
    }

    fn native_header(&self) -> Option<&dyn std::any::Any> {
        Some(&self.header)
    }
}

/// Whether the 24 bits of each sample are in the low three of its four bytes, as arecord puts them, and not in the
/// high three, as the format says. Then the low byte is used, and the high one only repeats the sign or is zero.
fn lie_low(input: &mut Input, data_bytes: Option<u64>) -> Result<bool> {
    const STEP_BYTES: usize = 16 << 10;
    const MOST_BYTES: u64 = 16 << 20;
    let end = data_bytes.unwrap_or(u64::MAX).min(MOST_BYTES) as usize;
    for start in (0..end).step_by(STEP_BYTES) {
        let seen = input.peek(|seen| seen.len() >= end.min(start + STEP_BYTES))?;
        let words = seen.get(start..seen.len().min(end)).unwrap_or_default().as_chunks::<4>().0;
        if words.iter().any(|&word| word != [0; 4]) {
            let is_low = |&[_, _, high, top]: &[u8; 4]| top == 0 || top == 0xff && high >= 0x80;
            return Ok(words.iter().all(is_low) && words.iter().any(|word| word[0] != 0));
        }
    }
    Ok(false)
}

/// Reads up to the first sample. Also returns how the samples are stored, and their size if it is known.
fn read_header(input: &mut Input) -> Result<(WavHeader, Coding, Option<u64>)> {
    let mut bytes = Vec::new();
    input.read_up_to(12, &mut bytes)?;
    if bytes.starts_with(b"RIFX") {
        return Err(input.bad("it is a big-endian WAV file: convert it first, as with `sox IN -L OUT.wav`"));
    }
    if bytes.get(8..) != Some(b"WAVE") {
        return Err(input.bad("it begins like a WAV file, but is cut short or of another kind"));
    }
    let rf64 = !bytes.starts_with(b"RIFF");
    let mut riff_bytes = number(&bytes, 4, 4);
    let (mut layout, mut long_size, mut metadata) = (None, None, Vec::new());
    while let Some((id, size)) = peek_chunk(input)? {
        input.skip(CHUNK_HEAD_BYTES)?;
        match &id {
            b"data" => {
                let (layout, coding) =
                    layout.ok_or_else(|| input.bad("it has no `fmt` chunk before its samples"))?;
                let data_bytes = match long_size {
                    Some(long) if size == u64::from(NO_SIZE) => {
                        Some(long).filter(|&long| long < i64::MAX as u64)
                    }
                    _ => Some(size).filter(|&size| !is_placeholder(size, input.remaining())),
                };
                // A recorder that never came back to its header leaves a size of zero.
                let more_follows = (input.position()..i32::MAX as u64).contains(&riff_bytes);
                let is_empty = data_bytes == Some(0)
                    && more_follows
                    && peek_chunk(input)?.is_some_and(|(_, size)| size < riff_bytes);
                let data_bytes = data_bytes.filter(|&size| size > 0 || is_empty);
                return Ok((WavHeader { layout, rf64, metadata }, coding, data_bytes));
            }
            b"fmt " | b"ds64" => {
                input.read_up_to(size.min(40), &mut bytes)?;
                input.skip(size - bytes.len() as u64)?;
                skip_padding(input, size)?;
                if &id == b"fmt " {
                    layout = Some(FormatChunk::parse(&bytes).map_err(|what| input.bad(what))?);
                } else if bytes.len() >= 16 {
                    (riff_bytes, long_size) = (number(&bytes, 0, 8), Some(number(&bytes, 8, 8)));
                }
            }
            _ => keep_chunk(input, &id, size, &mut metadata)?,
        }
    }
    Err(input.bad("it is damaged or cut short before its samples: there is no `data` chunk"))
}

/// Programs that write to a pipe put a size near 2 GiB (sox, arecord) or 4 GiB (ffmpeg) for one unknown.
fn is_placeholder(size: u64, remaining: Option<u64>) -> bool {
    let fits_the_file = remaining.is_some_and(|bytes| (size..=size + MAX_METADATA_BYTES).contains(&bytes));
    matches!(size, 0x7ffe_0000..=0x8000_0000 | 0xfffe_0000..) && !fits_the_file
}

fn read_trailer(input: &mut Input, metadata: &mut Vec<u8>) -> Result<()> {
    // Samples may look like an id, but hardly like one with a size that fits.
    while let Some((id, size)) = peek_chunk(input)?
        && !(input.is_replaced && input.remaining().is_some_and(|bytes| size > bytes))
    {
        input.skip(CHUNK_HEAD_BYTES)?;
        keep_chunk(input, &id, size, metadata)?;
    }
    input.leave_out_rest(0)
}

/// The id and size of the next chunk, if that is what comes next.
fn peek_chunk(input: &mut Input) -> Result<Option<([u8; 4], u64)>> {
    let head = input.peek(|seen| seen.len() >= 8)?;
    let Some(&id) = head.first_chunk::<4>().filter(|_| head.len() >= 8) else { return Ok(None) };
    if !id.iter().all(|byte| (b' '..=b'~').contains(byte)) {
        return Ok(None);
    }
    Ok(Some((id, number(head, 4, 4))))
}

fn keep_chunk(input: &mut Input, id: &[u8; 4], size: u64, metadata: &mut Vec<u8>) -> Result<()> {
    let mut body = Vec::new();
    input.read_up_to(size.min(MAX_METADATA_BYTES), &mut body)?;
    let present = body.len() as u64 + input.skip(size - body.len() as u64)?;
    let (name, chunk) = (input.name(), String::from_utf8_lossy(id));
    if present < size {
        tracing::warn!("{name} is truncated within its `{chunk}` chunk, which is left out");
    } else if !DROPPED.contains(&id) {
        if metadata.len() as u64 + size <= MAX_METADATA_BYTES {
            push_chunk(metadata, id, &body);
        } else {
            tracing::warn!("{name} has over 8 MiB of metadata: its `{chunk}` chunk is left out");
        }
    }
    skip_padding(input, size)
}

/// A zero should follow a chunk of odd size, but some programs leave it out.
fn skip_padding(input: &mut Input, size: u64) -> Result<()> {
    if size % 2 == 1
        && input.peek(|seen| !seen.is_empty())?.first().is_some_and(|byte| !byte.is_ascii_graphic())
    {
        input.skip(1)?;
    }
    Ok(())
}
