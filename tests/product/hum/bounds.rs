//! What holds for any input: the output swings little further, and a channel without hum is left alone.

use std::f64::consts::TAU;

use super::{BUZZ, Scene, clean};
use crate::support::{channel, interleave, noise};

fn swing(samples: &[f64]) -> f64 {
    let finite = || samples.iter().copied().filter(|sample| sample.is_finite());
    finite().fold(f64::MIN, f64::max) - finite().fold(f64::MAX, f64::min)
}

/// Hum whose level, phase and shape change without warning, with gaps, rails and spikes.
fn wild_channel(rng: &mut fastrand::Rng, rate: f64, hz: f64, frames: usize) -> Vec<f64> {
    let (mut level, mut turns, mut sway_hz, mut fault) = (1.0, 0.0, 0.0, 0);
    let (offset, floor) = (1e3 * rng.f64(), 10f64.powf(-4.0 * rng.f64()));
    let mut sample = |(frame, noise): (usize, f64)| {
        if rng.f64() * rate < 1.0 {
            (level, turns, sway_hz) = (10f64.powf(3.0 * rng.f64() - 2.0), rng.f64(), 4.0 * rng.f64());
            fault = rng.u8(..12);
        }
        let t = frame as f64 / rate;
        let wave = |k: f64| (k * TAU * (hz * t + turns) + k * (TAU * sway_hz * t).sin() * turns).cos() / k;
        let hum = level * (1.0 + turns * (TAU * sway_hz * t).cos()) * (wave(1.0) + wave(2.0) + wave(3.0));
        match fault {
            0 => f64::NAN,
            1 => offset + 5.0,
            2 => offset + hum.clamp(-0.1, 0.1),
            3 => offset + f64::from(frame % 17 == 0),
            _ => offset + hum + floor * noise,
        }
    };
    noise(hz.to_bits(), frames).into_iter().enumerate().map(&mut sample).collect()
}

#[test]
fn no_channel_swings_half_as_far_again_and_none_without_hum_is_touched() {
    for seed in 0..24 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let rate = [125.0, 200.0, 250.0, 256.0, 1000.0, 8000.0][seed as usize % 6];
        let (hz, frames) = ([50.0, 60.0][rng.usize(..2)] + 0.1 * rng.f64(), (12.0 * rate) as usize);
        let mut inputs: Vec<_> =
            (0..rng.usize(1..7)).map(|_| wild_channel(&mut rng, rate, hz, frames)).collect();
        inputs.push(Scene::noise(rate, 12.0, 0.05, seed).with_hum(hz, &BUZZ[..1]).input());
        let pulses = (0..frames).map(|frame| f64::from(frame % 1013 < 300)).collect();
        inputs.extend([noise(100 + seed, frames), pulses]);
        let (count, output) = (inputs.len(), clean("", rate, inputs.len(), &interleave(&inputs)));
        assert!(channel(&output, count - 3, count) != inputs[count - 3], "{seed}: never locked");
        for (index, input) in inputs.iter().enumerate() {
            let output = channel(&output, index, count);
            assert!(output.iter().zip(input).all(|(y, x)| y.is_finite() == x.is_finite()), "{seed}: {index}");
            for end in (1..=12).map(|second| second * frames / 12).filter(|&end| swing(&input[..end]) >= 0.0)
            {
                assert!(swing(&output[..end]) <= 1.5 * swing(&input[..end]), "{seed}: {index} up to {end}");
            }
            assert!(index < count - 2 || output == *input, "{seed}: channel {index} of {count} was touched");
        }
    }
}
