//! latticed beside itself: short blocks, the `hum` stage, and awkward input.

use std::f64::consts::TAU;
use std::hint::black_box;

use crate::request::time_blocks;
use crate::support::{best_cpu_seconds, print_header, print_row};
use crate::workload::{AUDIO_RATE_HZ, design, noise, notch_spec};

const ROUNDS: usize = 40;
const CHANNELS: usize = 64;

/// How a sound card or a server hands over its samples.
#[derive(Clone, Copy, PartialEq)]
enum Buffers {
    Ready,
    Interleaved,
    Planar,
}

/// The least of each of `N` timings, taken in turns.
fn best_of_each<const N: usize>(mut seconds: impl FnMut(usize) -> f64) -> [f64; N] {
    let rounds = 0..ROUNDS;
    rounds.fold([f64::INFINITY; N], |best, _| std::array::from_fn(|index| best[index].min(seconds(index))))
}

pub fn blocks() {
    print_header(
        "Short blocks, 64 channels x 8 notches: ns per sample",
        &["Samples come and go as", "64 frames", "4,096 frames", "Cost of short blocks"],
    );
    for (buffers, name) in [
        (Buffers::Ready, "interleaved f64"),
        (Buffers::Interleaved, "interleaved f32"),
        (Buffers::Planar, "f32 in a buffer for each channel"),
    ] {
        let [short, long] = best_of_each(|index| block_ns(buffers, [64, 4096][index]));
        print_row(&[
            name.into(),
            format!("{short:.2}"),
            format!("{long:.2}"),
            format!("{:.2}x", short / long),
        ]);
    }
}

fn block_ns(buffers: Buffers, frames: usize) -> f64 {
    let mut pipeline = design(&notch_spec(8), AUDIO_RATE_HZ).pipeline(CHANNELS).expect("a pipeline");
    let input: Vec<f64> = noise(CHANNELS, frames).collect();
    let mut interleaved: Vec<f32> = input.iter().map(|&sample| sample as f32).collect();
    let mut planar: Vec<Vec<f32>> = interleaved.chunks(frames).map(<[f32]>::to_vec).collect();
    let (seconds, _) = time_blocks(&input, |input, output| match buffers {
        Buffers::Ready => pipeline.process(input, output),
        Buffers::Interleaved => pipeline.process_interleaved(black_box(&mut interleaved)),
        Buffers::Planar => pipeline.process_planar(black_box(&mut planar)),
    });
    1e9 * seconds / input.len() as f64
}

pub fn hum() {
    print_header(
        "The `hum` stage, in blocks of 10 ms",
        &["Channels", "Rate, Hz", "Harmonics", "Share of one core", "Worst block", "Hum removed, dB"],
    );
    for (channels, rate_hz, harmonics) in [(2, AUDIO_RATE_HZ, 40), (64, 1000, 9), (384, 30_000, 10)] {
        let (share, worst_share, removed_db) = hum_load(channels, rate_hz, harmonics);
        print_row(&[
            channels.to_string(),
            rate_hz.to_string(),
            harmonics.to_string(),
            format!("{:.2} %", 100.0 * share),
            format!("{:.1} %", 100.0 * worst_share),
            format!("{removed_db:.0}"),
        ]);
    }
}

/// The share of a core in the quickest whole second after the lock and in the slowest block of all, and the hum
/// removed in the last second.
fn hum_load(channels: usize, rate_hz: u32, harmonics: u32) -> (f64, f64, f64) {
    const MAINS_HZ: f64 = 50.03;
    let spec = format!("[[stage]]\nkind = \"hum\"\nharmonics = {harmonics}\n");
    let mut pipeline = design(&spec, rate_hz).pipeline(channels).expect("a pipeline");
    let frames = rate_hz as usize / 100;
    let mut background = noise(channels, usize::MAX / channels).map(|sample| 0.1 * sample);
    let (mut clean, mut input, mut output) = (vec![], vec![], vec![0.0; channels * frames]);
    let (mut share, mut worst_share, mut removed_db) = (f64::INFINITY, 0.0, 0.0);
    for second in 0..12 {
        let (mut spent, mut hum_energy, mut left_energy) = (0.0, 0.0, 0.0);
        for block in 0..100 {
            clean.splice(.., background.by_ref().take(channels * frames));
            input.clone_from(&clean);
            for (index, frame) in input.chunks_mut(channels).enumerate() {
                let phase =
                    TAU * MAINS_HZ * ((second * 100 + block) * frames + index) as f64 / f64::from(rate_hz);
                let hum: f64 = (1..=harmonics).map(f64::from).map(|k| (k * phase + k).sin() / k).sum();
                frame.iter_mut().for_each(|sample| *sample += hum);
                hum_energy += hum * hum * channels as f64;
            }
            let seconds = best_cpu_seconds(1, || pipeline.process(&input, &mut output));
            (spent, worst_share) = (spent + seconds, f64::max(worst_share, 100.0 * seconds));
            left_energy += output.iter().zip(&clean).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
        }
        if second >= 4 {
            (share, removed_db) = (share.min(spent), 10.0 * (hum_energy / left_energy).log10());
        }
    }
    assert!(removed_db > 20.0, "the hum stage has not locked, so its time says nothing");
    (share, worst_share, removed_db)
}

pub fn awkward() {
    const FRAMES: usize = 1024;
    /// From a sample's place and a sample of noise.
    type Spoil = fn(usize, f64) -> f64;
    let inputs: [(&str, Spoil); 5] = [
        ("noise", |_, x| x),
        ("subnormal numbers", |_, x| x * 1e-310),
        ("one channel all NaN", |index, x| if index % CHANNELS == 5 { f64::NAN } else { x }),
        ("1 % of samples NaN", |_, x| if x > 0.098 { f64::NAN } else { x }),
        ("every sample NaN", |_, _| f64::NAN),
    ];
    let design = design(&notch_spec(8), 1000);
    let times: [f64; 5] = best_of_each(|index| {
        let spoil = |(place, sample)| inputs[index].1(place, sample);
        let input: Vec<f64> = noise(CHANNELS, FRAMES).enumerate().map(spoil).collect();
        let mut pipeline = design.pipeline(CHANNELS).expect("a pipeline");
        1e9 * time_blocks(&input, |input, output| pipeline.process(input, output)).0 / input.len() as f64
    });
    print_header("Awkward input, 64 channels x 8 notches at 1 kHz", &["Input", "ns per sample", "Cost"]);
    for ((name, _), ns) in inputs.iter().zip(times) {
        print_row(&[name.to_string(), format!("{ns:.2}"), format!("{:.1}x", ns / times[0])]);
    }
}
