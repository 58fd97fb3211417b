//! The encoder's delay in an MP4 file, which symphonia leaves in.

use std::io::{Seek, SeekFrom};

use memchr::memmem;

use crate::stream::Input;

const MAX_MOVIE_BYTES: u64 = 64 << 20;

/// From the edit list of the first audio track, else from the tag that iTunes writes.
pub fn encoder_delay_s(mut input: Input) -> Option<f64> {
    let movie = read_movie(&mut input)?;
    let is_audio =
        |track: &&[u8]| find(track, &[b"mdia", b"hdlr"]).is_some_and(|body| body.get(8..12) == Some(b"soun"));
    let track = boxes(&movie, b"trak").find(is_audio)?;
    let media = find(track, &[b"mdia", b"mdhd"])?;
    let ticks_per_second =
        number(media, if *media.first()? == 1 { 20 } else { 12 }, 4).filter(|&ticks| ticks > 0)?;
    let edited = find(track, &[b"edts", b"elst"]).and_then(|list| {
        let width = if *list.first()? == 1 { 8 } else { 4 };
        // An edit that starts at -1 is a pause before the track.
        let starts = list.get(8..)?.chunks_exact(2 * width + 4).filter_map(|edit| number(edit, width, width));
        starts.into_iter().find(|&start| start < 1 << 31)
    });
    let tagged = || {
        let tag = &movie[memmem::find(&movie, b"iTunSMPB")?..];
        let text = tag.get(memmem::find(tag, b"data")? + 12..)?.get(..32)?;
        u64::from_str_radix(str::from_utf8(text).ok()?.split_whitespace().nth(1)?, 16).ok()
    };
    Some(edited.filter(|&ticks| ticks > 0).or_else(tagged)? as f64 / ticks_per_second as f64)
}

/// The body of the `moov` box.
fn read_movie(input: &mut Input) -> Option<Vec<u8>> {
    let (mut start, mut bytes) = (0, Vec::new());
    loop {
        input.seek(SeekFrom::Start(start)).ok()?;
        input.read_up_to(16, &mut bytes).ok()?;
        let size =
            number(&bytes, 0, 4).and_then(|size| if size == 1 { number(&bytes, 8, 8) } else { Some(size) });
        let size = size.filter(|&size| size >= 8)?;
        if bytes.get(4..8)? == b"moov" {
            input.seek(SeekFrom::Start(start + 8)).ok()?;
            return input.read_up_to((size - 8).min(MAX_MOVIE_BYTES), &mut bytes).ok().map(|()| bytes);
        }
        start = start.checked_add(size)?;
    }
}

/// The bodies of the boxes of one `kind` in `bytes`.
fn boxes<'a>(mut bytes: &'a [u8], kind: &'a [u8; 4]) -> impl Iterator<Item = &'a [u8]> {
    let all = std::iter::from_fn(move || {
        let (first, rest) = bytes.split_at_checked(number(bytes, 0, 4).filter(|&size| size >= 8)? as usize)?;
        bytes = rest;
        Some(first)
    });
    all.filter(move |found| &found[4..8] == kind).map(|found| &found[8..])
}

fn find<'a>(bytes: &'a [u8], path: &[&'a [u8; 4]]) -> Option<&'a [u8]> {
    path.iter().try_fold(bytes, |body, kind| boxes(body, kind).next())
}

/// The big-endian number in `count` bytes from `offset`.
fn number(bytes: &[u8], offset: usize, count: usize) -> Option<u64> {
    Some(bytes.get(offset..offset + count)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}
