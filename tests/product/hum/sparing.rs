//! It harms nothing but the hum, and depends on nothing but the samples so far.

use std::f64::consts::TAU;

use super::{AUTO, BUZZ, Scene, clean, note, swaying};
use crate::support::{interleave, pipeline, process};

#[test]
fn noise_without_hum_passes_bit_for_bit() {
    for (seed, rate) in (0..).zip([100.0, 128.0, 250.0, 1000.0, 8000.0]) {
        let white = Scene::noise(rate, 60.0, 1.0, seed).input();
        let brown = white.iter().scan(0.0, |sum, x| {
            *sum += x;
            Some(*sum)
        });
        let bursts = white.iter().enumerate().map(|(frame, x)| x * (frame as f64 / rate * 3.0).sin().powi(8));
        for input in [brown.collect(), bursts.collect(), white] {
            assert!(clean("", rate, 1, &input) == input, "{rate} Hz");
        }
    }
}

#[test]
fn a_held_note_without_hum_passes_bit_for_bit() {
    for semitone in -41..=3 {
        let hz = 440.0 * 2f64.powf(f64::from(semitone) / 12.0);
        for level in [0.0, 0.003] {
            let scene = Scene::noise(8000.0, 3.0, level, 1).with_signal(|t| note(hz, t));
            assert!(scene.cleaned("") == scene.clean, "{hz} Hz in noise of {level}");
        }
    }
}

#[test]
fn a_held_note_beside_the_hum_is_not_eaten() {
    for hz in [49.0, 55.0, 61.74, 98.0, 103.83, 146.83, 246.94, 261.63] {
        for (level, start) in [(0.1, 4.0), (1.0, 4.0), (1.0, 0.0)] {
            let scene = Scene::noise(8000.0, 12.0, 0.002, 2)
                .with_hum(50.0, &[(1, 0.1), (2, 0.03), (3, 0.04), (5, 0.02)]);
            let scene = scene.with_signal(|t| if t >= start { level * note(hz, t) } else { 0.0 });
            // Under a note that was there first, the hum may stay.
            let limit_db = if start > 0.0 { -20.0 } else { 1.0 };
            scene.assert_error_below(limit_db, &scene.cleaned(""), 4.0..12.0, (hz, level, start));
        }
    }
}

#[test]
fn a_loud_note_that_was_first_at_a_harmonic_is_not_taken_for_it() {
    // F4 lies 0.8 Hz below the seventh harmonic.
    let scene = Scene::noise(4000.0, 10.0, 0.01, 9).with_hum(50.0, BUZZ);
    let scene = scene.with_signal(|t| (TAU * 349.23 * t).sin());
    scene.assert_error_below(-15.0, &scene.cleaned(""), 2.0..10.0, "");
}

#[test]
fn a_partial_that_falls_on_an_absent_harmonic_is_spared() {
    // The third partial of A3 is the eleventh harmonic of 60 Hz.
    let scene = Scene::noise(8000.0, 12.0, 0.002, 2).with_hum(60.0, &[(1, 0.1), (3, 0.04)]);
    let scene = scene.with_signal(|t| if t >= 4.0 { 0.2 * note(220.0, t) } else { 0.0 });
    scene.assert_error_below(-30.0, &scene.cleaned(""), 4.0..12.0, "");
}

#[test]
fn faint_hum_is_found_beside_a_loud_tone() {
    for tone_hz in [43.0, 75.0] {
        let scene = Scene::noise(1000.0, 8.0, 0.01, 3).with_hum(50.0, &[(1, 0.05)]);
        let scene = scene.with_signal(|t| 3.0 * (TAU * tone_hz * t).sin());
        scene.assert_error_below(-20.0, &scene.cleaned(""), 3.0..8.0, tone_hz);
    }
}

#[test]
fn sharp_beats_do_not_ring() {
    let beat = |t: f64| 20.0 * (-((t % 0.83 - 0.4) / 0.006).powi(2)).exp();
    let scene = Scene::noise(1000.0, 20.0, 0.01, 3).with_hum(50.02, BUZZ).with_signal(beat);
    scene.assert_error_below(-55.0, &scene.cleaned(""), 5.0..20.0, "");
}

#[test]
fn a_rhythm_where_an_absent_harmonic_would_alias_is_spared() {
    // The fourth harmonic would fold to 10.3 Hz.
    let alpha = |t: f64| {
        (1.0 + 0.8 * (0.9 * t).sin()) * (TAU * 10.0 * t + 2.0 * (0.7 * t).sin() + (1.9 * t).sin()).sin()
    };
    let scene = Scene::noise(250.0, 40.0, 0.1, 4).with_hum(59.93, &[(1, 1.0)]).with_signal(alpha);
    scene.assert_error_below(-33.0, &scene.cleaned(""), 2.0..40.0, "");
}

#[test]
fn an_impulse_comes_out_at_once_and_whole() {
    let mut scene = Scene::noise(1000.0, 5.0, 0.01, 5).with_hum(60.0, BUZZ);
    let before = scene.cleaned("");
    scene.clean[3007] += 5.0;
    let after = scene.cleaned("");
    assert!(before[..3007] == after[..3007]);
    assert!((after[3007] - before[3007] - 5.0).abs() < 1e-12);
}

#[test]
fn any_split_into_blocks_gives_the_same_output() {
    let mut rng = fastrand::Rng::with_seed(6);
    for rate in [250.0, 4410.0] {
        let scene = |seed| Scene::noise(rate, 3.0, 0.05, seed).with_hum(50.2, BUZZ).input();
        let input = interleave(&[scene(1), scene(2), scene(3)]);
        let whole = clean("", rate, 3, &input);
        assert!(whole != input);
        for longest in [1, 7, 300] {
            let (mut stage, mut output) = (pipeline(AUTO, rate, 3), Vec::new());
            while output.len() < input.len() {
                let end = input.len().min(output.len() + 3 * rng.usize(0..=longest));
                output.extend(process(&mut stage, &input[output.len()..end]));
            }
            assert!(output == whole, "{rate} Hz in blocks of up to {longest}");
        }
    }
}

#[test]
fn scale_and_offset_change_nothing() {
    let input = Scene::noise(1000.0, 10.0, 0.05, 7).with_hum(49.9, BUZZ).input();
    let plain = clean("", 1000.0, 1, &input);
    for (scale, offset) in [(1e-100, 0.0), (1e-9, 0.0), (-3.0, 0.0), (1e12, 0.0), (1e100, 0.0), (1.0, 2e5)] {
        let moved: Vec<f64> = input.iter().map(|x| scale * x + offset).collect();
        let output = clean("", 1000.0, 1, &moved);
        let worst = output
            .iter()
            .zip(&plain)
            .map(|(y, plain)| ((y - offset) / scale - plain).abs())
            .fold(0.0, f64::max);
        assert!(worst < 1e-8, "{scale} and {offset}: {worst}");
    }
}

#[test]
fn a_reset_is_a_fresh_start() {
    let input = Scene::noise(1000.0, 2.013, 0.05, 8).with_hum(60.0, BUZZ).input();
    let mut stage = pipeline(AUTO, 1000.0, 1);
    let first = process(&mut stage, &input);
    stage.reset();
    assert!(process(&mut stage, &input) == first);
}

#[test]
fn slow_waves_do_not_blur_the_fundamental() {
    // Under a plain Hann window, each of these leaks several times the noise into a measurement at 60 Hz.
    let waves = |t: f64| [1.3, 2.9, 4.7, 7.1].iter().map(|hz| 20.0 / hz * (TAU * hz * t).sin()).sum();
    let mains = |t| (swaying(60.0, 0.03, t), 1.0);
    let scene = Scene::noise(250.0, 20.0, 0.005, 3).with_changing_hum(&[(1, 0.2)], mains);
    let scene = scene.with_signal(waves);
    scene.assert_error_below(-40.0, &scene.cleaned(""), 5.0..20.0, "");
}

#[test]
fn a_syllable_on_the_fundamental_is_not_taken_for_a_step() {
    let syllable = |t: f64| f64::from((30.0..30.18).contains(&t)) * 0.1 * (TAU * 60.0 * t + 1.0).cos();
    let scene = Scene::noise(8000.0, 32.0, 0.002, 4).with_hum(60.0, &[(1, 0.05)]).with_signal(syllable);
    scene.assert_error_below(-35.0, &scene.cleaned(""), 30.0..32.0, "");
}

#[test]
fn a_lone_high_partial_does_not_lead_the_phase_astray() {
    let scene = Scene::noise(8000.0, 6.0, 0.02, 5).with_hum(60.0, &[(1, 0.02)]);
    for hz in [59.9, 59.94, 60.06, 60.12] {
        let scene = scene.clone().with_signal(|t| 0.02 * (TAU * 33.0 * hz * t).sin() + 0.2 * note(164.8, t));
        let mut stage = pipeline(AUTO, 8000.0, 1);
        process(&mut stage, &scene.input());
        assert!((stage.mains_hz().unwrap() - 60.0).abs() < 0.03, "{hz}: {:?}", stage.mains_hz());
    }
}
