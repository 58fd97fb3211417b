//! Between buffers of f32, one for each channel, and interleaved frames of f64.

/// The channels that fill a cache line of a frame. With fewer at a time, each line would be fetched again.
const CHANNELS: usize = 8;
/// The f32 in the narrowest vector, which one store puts into a buffer.
const FRAMES: usize = 4;

/// Fills `frames` from the start of each of `buffers`.
pub fn interleave<'a>(mut buffers: impl ExactSizeIterator<Item = &'a [f32]>, frames: &mut [f64]) {
    let width = buffers.len();
    while buffers.len() >= CHANNELS {
        interleave_next::<CHANNELS>(&mut buffers, frames, width);
    }
    while buffers.len() > 0 {
        interleave_next::<1>(&mut buffers, frames, width);
    }
}

/// Fills the start of each of `buffers` from `frames`, and then hands that part to `finish` with its channel.
pub fn deinterleave<'a>(
    frames: &[f64],
    mut buffers: impl ExactSizeIterator<Item = &'a mut [f32]>,
    mut finish: impl FnMut(usize, &mut [f32]),
) {
    let width = buffers.len();
    while buffers.len() >= CHANNELS {
        deinterleave_next::<CHANNELS>(frames, width, &mut buffers, &mut finish);
    }
    while buffers.len() > 0 {
        deinterleave_next::<1>(frames, width, &mut buffers, &mut finish);
    }
}

fn interleave_next<'a, const COUNT: usize>(
    buffers: &mut impl ExactSizeIterator<Item = &'a [f32]>,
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

fn deinterleave_next<'a, const COUNT: usize>(
    frames: &[f64],
    width: usize,
    buffers: &mut impl ExactSizeIterator<Item = &'a mut [f32]>,
    finish: &mut impl FnMut(usize, &mut [f32]),
) {
    let (first, length) = (width - buffers.len(), frames.len() / width);
    let mut buffers: [_; COUNT] = std::array::from_fn(|_| &mut buffers.next().unwrap_or_default()[..length]);
    let narrowed = |frame: &[f64]| -> [f32; COUNT] {
        let samples = &frame[first..][..COUNT];
        std::array::from_fn(|channel| samples[channel] as f32)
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
