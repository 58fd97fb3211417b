//! Between buffers with one channel each, and interleaved frames of f64.

use super::sample::Sample;

/// The channels that fill a cache line of a frame. With fewer at a time, each line would be fetched again.
const CHANNELS: usize = 8;
/// The f32 in the narrowest vector, which one store puts into a buffer.
const FRAMES: usize = 4;

/// Fills `frames` from the start of each of `buffers`.
pub fn interleave<'a, S: Sample>(mut buffers: impl ExactSizeIterator<Item = &'a [S]>, frames: &mut [f64]) {
    let width = buffers.len();
    while buffers.len() >= CHANNELS {
        interleave_next::<S, CHANNELS>(&mut buffers, frames, width);
    }
    while buffers.len() > 0 {
        interleave_next::<S, 1>(&mut buffers, frames, width);
    }
}

/// Fills the start of each of `buffers` from `frames`, and then hands that part to `finish` with its channel.
pub fn deinterleave<'a, S: Sample>(
    frames: &[f64],
    mut buffers: impl ExactSizeIterator<Item = &'a mut [S]>,
    mut finish: impl FnMut(usize, &mut [S]),
) {
    let width = buffers.len();
    while buffers.len() >= CHANNELS {
        deinterleave_next::<S, CHANNELS>(frames, width, &mut buffers, &mut finish);
    }
    while buffers.len() > 0 {
        deinterleave_next::<S, 1>(frames, width, &mut buffers, &mut finish);
    }
}

fn interleave_next<'a, S: Sample, const COUNT: usize>(
    buffers: &mut impl ExactSizeIterator<Item = &'a [S]>,
    frames: &mut [f64],
    width: usize,
) {
    let (first, length) = (width - buffers.len(), frames.len() / width);
    let buffers: [_; COUNT] = std::array::from_fn(|_| &buffers.next().unwrap_or_default()[..length]);
    for (index, frame) in (0..length).zip(frames.chunks_exact_mut(width)) {
        let samples: [f64; COUNT] = std::array::from_fn(|channel| buffers[channel][index].into());
        frame[first..][..COUNT].copy_from_slice(&samples);
    }
}

fn deinterleave_next<'a, S: Sample, const COUNT: usize>(
    frames: &[f64],
    width: usize,
    buffers: &mut impl ExactSizeIterator<Item = &'a mut [S]>,
    finish: &mut impl FnMut(usize, &mut [S]),
) {
    let (first, length) = (width - buffers.len(), frames.len() / width);
    let mut buffers: [_; COUNT] = std::array::from_fn(|_| &mut buffers.next().unwrap_or_default()[..length]);
    let narrowed = |frame: &[f64]| -> [S; COUNT] {
        let samples = &frame[first..][..COUNT];
        std::array::from_fn(|channel| S::from_f64(samples[channel]))
    };
    for (index, square) in (0..length / FRAMES).zip(frames.chunks_exact(FRAMES * width)) {
        let rows: [_; FRAMES] = std::array::from_fn(|row| narrowed(&square[row * width..]));
        for (channel, buffer) in buffers.iter_mut().enumerate() {
            buffer.as_chunks_mut().0[index] = rows.map(|row| row[channel]);
        }
    }
    for index in length - length % FRAMES..length {
        buffers
            .iter_mut()
            .zip(narrowed(&frames[index * width..]))
            .for_each(|(buffer, sample)| buffer[index] = sample);
    }
    (first..).zip(buffers).for_each(|(channel, buffer)| finish(channel, buffer));
}
