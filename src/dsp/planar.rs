//! Between buffers with one channel each, and interleaved frames of f64.

use super::sample::Sample;
use super::simd::{InstructionSet, SIDE, Simd, WithSimd, transpose_from_f64, transpose_to_f64};

/// The channels that fill a cache line of a frame. With fewer at a time, each line would be fetched again.
const CHANNELS: usize = 2 * SIDE;

/// Fills `frames` from the start of each of `buffers`.
pub fn interleave<'a, S: Sample>(
    set: InstructionSet,
    mut buffers: impl ExactSizeIterator<Item = &'a [S]>,
    frames: &mut [f64],
) {
    let width = buffers.len();
    let length = frames.len() / width.max(1);
    while buffers.len() >= CHANNELS {
        let first = width - buffers.len();
        let buffers = std::array::from_fn(|_| &buffers.next().unwrap_or_default()[..length]);
        set.dispatch(Interleave { buffers, frames, first, width });
    }
    for (channel, buffer) in (width - buffers.len()..).zip(buffers) {
        for (frame, &sample) in frames.chunks_exact_mut(width).zip(&buffer[..length]) {
            frame[channel] = sample.into();
        }
    }
}

/// Fills the start of each of `buffers` from `frames`.
pub fn deinterleave<'a, S: Sample>(
    set: InstructionSet,
    frames: &[f64],
    mut buffers: impl ExactSizeIterator<Item = &'a mut [S]>,
) {
    let width = buffers.len();
    let length = frames.len() / width.max(1);
    while buffers.len() >= CHANNELS {
        let first = width - buffers.len();
        let buffers = std::array::from_fn(|_| &mut buffers.next().unwrap_or_default()[..length]);
        set.dispatch(Deinterleave { buffers, frames, first, width });
    }
    for (channel, buffer) in (width - buffers.len()..).zip(buffers) {
        for (frame, sample) in frames.chunks_exact(width).zip(&mut buffer[..length]) {
            *sample = S::from_f64(frame[channel]);
        }
    }
}

/// Copies `buffers` to the channels from `first` on, in frames of `width`.
struct Interleave<'a, S> {
    buffers: [&'a [S]; CHANNELS],
    frames: &'a mut [f64],
    first: usize,
    width: usize,
}

/// The reverse of [`Interleave`].
struct Deinterleave<'a, S> {
    buffers: [&'a mut [S]; CHANNELS],
    frames: &'a [f64],
    first: usize,
    width: usize,
}

impl<S: Sample> WithSimd for Interleave<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<Set: Simd>(self, simd: Set) {
        let Self { mut buffers, frames, first, width } = self;
        let length = buffers[0].len();
        // Lengths that are seen to be equal need one check between them.
        for buffer in &mut buffers {
            *buffer = &buffer[..length];
        }
        for (index, frames) in (0..length / SIDE).zip(frames.chunks_exact_mut(SIDE * width)) {
            let mut squares = [[[S::zeroed(); SIDE]; SIDE]; 2];
            for (row, buffer) in squares.as_flattened_mut().iter_mut().zip(&buffers) {
                *row = buffer.as_chunks().0[index];
            }
            let (left, right) = (transpose_to_f64(simd, squares[0]), transpose_to_f64(simd, squares[1]));
            for row in 0..SIDE {
                let frame = &mut frames[row * width + first..][..CHANNELS];
                frame[..SIDE].copy_from_slice(&left[row]);
                frame[SIDE..].copy_from_slice(&right[row]);
            }
        }
        for index in length - length % SIDE..length {
            for (sample, buffer) in frames[index * width + first..].iter_mut().zip(&buffers) {
                *sample = buffer[index].into();
            }
        }
    }
}

impl<S: Sample> WithSimd for Deinterleave<'_, S> {
    type Output = ();

    #[inline(always)]
    fn with_simd<Set: Simd>(self, simd: Set) {
        let Self { mut buffers, frames, first, width } = self;
        let length = buffers[0].len();
        for buffer in &mut buffers {
            *buffer = &mut std::mem::take(buffer)[..length];
        }
        for (index, frames) in (0..length / SIDE).zip(frames.chunks_exact(SIDE * width)) {
            let (mut left, mut right) = ([[0.0; SIDE]; SIDE], [[0.0; SIDE]; SIDE]);
            for row in 0..SIDE {
                let frame = &frames[row * width + first..][..CHANNELS];
                left[row].copy_from_slice(&frame[..SIDE]);
                right[row].copy_from_slice(&frame[SIDE..]);
            }
            let squares = [transpose_from_f64(simd, left), transpose_from_f64(simd, right)];
            for (&row, buffer) in squares.as_flattened().iter().zip(&mut buffers) {
                buffer.as_chunks_mut().0[index] = row;
            }
        }
        for index in length - length % SIDE..length {
            for (&sample, buffer) in frames[index * width + first..].iter().zip(&mut buffers) {
                buffer[index] = S::from_f64(sample);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_number_of_channels_and_frames_is_interleaved_and_put_back() {
        for set in InstructionSet::all_widths() {
            for (channels, length) in [(1, 1), (8, 4), (9, 7), (19, 33)] {
                let buffers: Vec<f32> =
                    (0..channels * length).map(|n| (n % length * channels + n / length) as f32).collect();
                let (mut frames, mut back) = (vec![0.0; buffers.len()], vec![0.0; buffers.len()]);
                interleave(set, buffers.chunks(length), &mut frames);
                assert!((0..frames.len()).all(|n| frames[n] == n as f64));
                deinterleave(set, &frames, back.chunks_mut(length));
                assert_eq!(back, buffers);
            }
        }
    }
}
