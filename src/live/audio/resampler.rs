//! Takes frames out of a ring at another rate, with rubato.

use ringbuf::HeapCons;
use ringbuf::traits::Consumer;
use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{
    Adjustable, Async, FixedAsync, Resampler as _, Resizable, SincInterpolationParameters, WindowFunction,
};

use super::device::PIECE_FRAMES;
use crate::failure::{Cause, Failure, Result};

/// The most by which the ratio may be moved from that of the nominal rates.
pub const MAX_CORRECTION: f64 = 2e-3;
/// Beyond this ratio the anti-aliasing filter would be too long to run.
const MAX_DECIMATION: f64 = 32.0;

pub struct Resampler {
    sinc: Async<f64>,
    channels: usize,
    taken: Vec<f64>,
    /// How far behind the ring's head the interpolation lies, in frames of the input.
    pub delay_frames: f64,
}

impl Resampler {
    pub fn new(input_hz: f64, output_hz: f64, channels: usize) -> Result<Self> {
        let refusal = |reason: &dyn std::fmt::Display| {
            Failure::new(
                Cause::BadSpec,
                format!("cannot resample from {input_hz} to {output_hz} Hz: {reason}"),
            )
        };
        if input_hz > MAX_DECIMATION * output_hz {
            return Err(refusal(&format_args!(
                "give the output a `rate` of {} or more",
                input_hz / MAX_DECIMATION
            )));
        }
        let parameters = if input_hz == output_hz {
            // Drift alone moves nothing across the Nyquist frequency, so a short, full-band filter does.
            SincInterpolationParameters::new(64, WindowFunction::BlackmanHarris).f_cutoff(1.0)
        } else {
            let taps = 128.0 * (input_hz / output_hz).max(1.0);
            SincInterpolationParameters::new(taps as usize, WindowFunction::BlackmanHarris)
        };
        let (ratio, range) = (output_hz / input_hz, 1.0 + 2.0 * MAX_CORRECTION);
        let sinc = Async::new_sinc(ratio, range, &parameters, PIECE_FRAMES, channels, FixedAsync::Output)
            .map_err(|error| refusal(&error))?;
        let taken = vec![0.0; sinc.input_frames_max() * channels];
        Ok(Self { sinc, channels, taken, delay_frames: parameters.sinc_len as f64 / 2.0 })
    }

    /// Fills `output`, of at most `PIECE_FRAMES`, making `1 + correction` times the nominal number of frames from
    /// each that it takes. Returns how many it took, and whether that was enough; silence stands for the rest.
    pub fn pull(&mut self, ring: &mut HeapCons<f64>, correction: f64, output: &mut [f64]) -> (usize, bool) {
        let (channels, frames) = (self.channels, output.len() / self.channels);
        if self
            .sinc
            .set_chunk_size(frames)
            .and(self.sinc.set_resample_ratio_relative(1.0 + correction, false))
            .is_err()
        {
            output.fill(0.0);
            return (0, frames == 0);
        }
        let needed = self.sinc.input_frames_next();
        let input = &mut self.taken[..needed * channels];
        let count = ring.pop_slice(input);
        input[count..].fill(0.0);
        let is_made = InterleavedSlice::new(input, channels, needed).is_ok_and(|input| {
            InterleavedSlice::new_mut(output, channels, frames)
                .is_ok_and(|mut output| self.sinc.process_into_buffer(&input, &mut output, None).is_ok())
        });
        (count / channels, is_made && count == needed * channels)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use ringbuf::HeapRb;
    use ringbuf::traits::{Producer, Split};

    use super::*;

    #[test]
    fn a_tone_keeps_its_level_and_gains_no_noise() {
        let cases = [
            (48e3, 48e3, 5e-4, 20e3),
            (44.1e3, 48e3, 0.0, 18e3),
            (96e3, 48e3, -5e-4, 20e3),
            (250.0, 48e3, 0.0, 90.0),
        ];
        for (input_hz, output_hz, correction, tone_hz) in cases {
            let (mut producer, mut ring) = HeapRb::new(40_000).split();
            producer.push_iter((0..).map(|n| (TAU * tone_hz * f64::from(n) / input_hz).sin()));
            let mut resampler = Resampler::new(input_hz, output_hz, 1).unwrap();
            let mut output = vec![0.0; if input_hz < 1e3 { 40_000 } else { 8000 }];
            output.chunks_mut(700).for_each(|piece| assert!(resampler.pull(&mut ring, correction, piece).1));
            // Any three successive samples of a sine give its amplitude.
            let (sin, cos) = (TAU * tone_hz / output_hz / (1.0 + correction)).sin_cos();
            for three in output[output.len() - 4000..].windows(3) {
                let amplitude = three[1].hypot((three[2] - three[0]) / (2.0 * sin));
                let noise = three[0] + three[2] - 2.0 * cos * three[1];
                assert!(
                    (amplitude - 1.0).abs() < 1e-3 && noise.abs() < 1e-4,
                    "{input_hz}: {amplitude}, {noise}"
                );
            }
        }
    }
}
