//! Runs the callback between a device's interleaved bytes and f64.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use cpal::SampleFormat;

use super::counters::Counters;
use super::device::PIECE_FRAMES;
use super::encoding;
use crate::stream::Callback;

#[derive(Clone, Copy)]
pub struct FrameLayout {
    pub format: SampleFormat,
    /// The channels in the device's frames.
    pub opened: usize,
    /// How many of them, from the first, the callback sees. An output uses all.
    pub used: usize,
}

pub struct Converter {
    callback: Box<dyn Callback>,
    layout: FrameLayout,
    samples: Vec<f64>,
    counters: Arc<Counters>,
}

impl Converter {
    pub fn new(callback: Box<dyn Callback>, layout: FrameLayout, counters: Arc<Counters>) -> Self {
        Self { callback, layout, samples: vec![0.0; PIECE_FRAMES * layout.opened], counters }
    }

    pub fn capture(&mut self, bytes: &[u8]) {
        self.counters.enter_callback();
        let FrameLayout { format, opened, used } = self.layout;
        for piece in bytes.chunks(self.samples.len() * format.sample_size()) {
            let frames = piece.len() / format.sample_size() / opened;
            encoding::decode(format, piece, &mut self.samples);
            if used < opened {
                for frame in 0..frames {
                    self.samples.copy_within(frame * opened..frame * opened + used, frame * used);
                }
            }
            self.callback.process(&self.samples[..frames * used], &mut []);
        }
    }

    pub fn play(&mut self, bytes: &mut [u8]) {
        self.counters.enter_callback();
        let FrameLayout { format, opened, .. } = self.layout;
        for piece in bytes.chunks_mut(self.samples.len() * format.sample_size()) {
            let samples = &mut self.samples[..piece.len() / format.sample_size() / opened * opened];
            self.callback.process(&[], samples);
            self.counters.clipped.fetch_add(encoding::encode(format, samples, piece), Relaxed);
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
        let counters = Arc::<Counters>::default();
        let converter = |used| {
            let layout = FrameLayout { format: SampleFormat::I16, opened: 2, used };
            Converter::new(Box::new(Counting(0)), layout, counters.clone())
        };
        let (mut left_only, mut stereo) = (converter(1), converter(2));
        let mut bytes: Vec<u8> = (0..2500i16).flat_map(|n| [n, -1]).flat_map(i16::to_ne_bytes).collect();
        let used = allocation_counter::measure(|| {
            left_only.capture(&bytes);
            stereo.play(&mut bytes);
        });
        assert_eq!((used.count_total, counters.clipped.load(Relaxed)), (0, 5000));
        assert_eq!(bytes, i16::MAX.to_ne_bytes().repeat(5000));
    }
}
