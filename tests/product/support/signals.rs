//! Test signals, and measurements that owe nothing to the code under test.

use std::f64::consts::TAU;
use std::path::Path;

/// A sum of sines, each `(hz, amplitude)`.
pub fn sines(parts: &[(f64, f64)], rate: f64, frames: usize) -> Vec<f64> {
    (0..frames)
        .map(|n| parts.iter().map(|(hz, level)| level * (TAU * hz * n as f64 / rate).sin()).sum())
        .collect()
}

/// Seeded white noise of unit variance.
pub fn noise(seed: u64, frames: usize) -> Vec<f64> {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..frames).map(|_| (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (TAU * rng.f64()).cos()).collect()
}

/// The amplitude of the sine at `hz`, through a Hann window.
pub fn amplitude(samples: &[f64], hz: f64, rate: f64) -> f64 {
    let (mut re, mut im) = (0.0, 0.0);
    for (n, sample) in samples.iter().enumerate() {
        let weighted = sample * (1.0 - (TAU * n as f64 / samples.len() as f64).cos());
        let (sin, cos) = (TAU * hz * n as f64 / rate).sin_cos();
        (re, im) = (re + weighted * cos, im + weighted * sin);
    }
    2.0 * re.hypot(im) / samples.len() as f64
}

pub fn db(amplitude_ratio: f64) -> f64 {
    20.0 * amplitude_ratio.log10()
}

pub fn rms(samples: &[f64]) -> f64 {
    (samples.iter().map(|x| x * x).sum::<f64>() / samples.len() as f64).sqrt()
}

/// One channel of interleaved frames.
pub fn channel(frames: &[f64], index: usize, channels: usize) -> Vec<f64> {
    frames.iter().skip(index).step_by(channels).copied().collect()
}

pub fn interleave(channels: &[Vec<f64>]) -> Vec<f64> {
    (0..channels[0].len()).flat_map(|n| channels.iter().map(move |channel| channel[n])).collect()
}

/// The text of a `[[stage]]`, whose `keys` are parted by semicolons.
pub fn stage(kind: &str, keys: &str) -> String {
    format!("[[stage]]\nkind = \"{kind}\"\n{}\n", keys.replace("; ", "\n"))
}

/// A pipeline from the public API.
pub fn pipeline(spec: &str, rate: f64, channels: usize) -> latticed::Pipeline {
    let spec = spec.parse().unwrap_or_else(|error| panic!("{error}"));
    latticed::Design::new(&spec, rate).unwrap_or_else(|error| panic!("{error}")).pipeline(channels).unwrap()
}

pub fn process(pipeline: &mut latticed::Pipeline, input: &[f64]) -> Vec<f64> {
    let mut output = vec![0.0; input.len() / pipeline.input_channels() * pipeline.output_channels()];
    pipeline.process(input, &mut output);
    output
}

/// The whole of `input` through the public API's offline pipeline.
pub fn process_offline(spec: &str, rate: f64, channels: usize, input: &[f64]) -> Vec<f64> {
    let spec = spec.parse().unwrap_or_else(|error| panic!("{error}"));
    let mut pipeline =
        latticed::OfflinePipeline::new(&spec, rate, channels).unwrap_or_else(|error| panic!("{error}"));
    let mut output = vec![0.0; input.len() / channels * pipeline.output_channels()];
    pipeline.process(input, &mut output);
    output
}

/// The largest difference between two signals of one length, whose gaps must lie in the same places.
#[track_caller]
pub fn largest_difference(left: &[f64], right: &[f64]) -> f64 {
    assert!(left.iter().map(|x| x.is_nan()).eq(right.iter().map(|x| x.is_nan())), "the gaps differ");
    left.iter().zip(right).map(|(left, right)| (left - right).abs()).fold(0.0, f64::max)
}

/// Writes 32-bit float samples with hound.
pub fn write_wav(path: &Path, rate: u32, channels: u16, frames: &[f64]) {
    let spec = hound::WavSpec {
        channels,
        sample_rate: rate,
        bits_per_sample: 32,
        sample_format: hound::SampleFormat::Float,
    };
    let mut writer = hound::WavWriter::create(path, spec).unwrap();
    frames.iter().for_each(|&sample| writer.write_sample(sample as f32).unwrap());
    writer.finalize().unwrap();
}

/// Reads with hound, scaling integers to ±1.
pub fn read_wav(path: &Path) -> (hound::WavSpec, Vec<f64>) {
    let mut reader = hound::WavReader::open(path).unwrap();
    let spec = reader.spec();
    let full_scale = 2f64.powi(i32::from(spec.bits_per_sample) - 1);
    let samples = match spec.sample_format {
        hound::SampleFormat::Float => {
            reader.samples::<f32>().map(|sample| f64::from(sample.unwrap())).collect()
        }
        hound::SampleFormat::Int => {
            reader.samples::<i32>().map(|sample| f64::from(sample.unwrap()) / full_scale).collect()
        }
    };
    (spec, samples)
}
