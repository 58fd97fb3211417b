//! Where the prediction fails, the stage does at least as well as a notch.

use std::f64::consts::TAU;

use super::{BUZZ, Scene, clean};
use crate::support::{channel, db, interleave, noise, rms};

const RATE: f64 = 250.0;

/// Slow noise of unit power that changes within half a second.
fn wobble(seed: u64) -> impl Fn(f64) -> f64 {
    let mut rng = fastrand::Rng::with_seed(seed);
    let parts: Vec<_> = (0..8).map(|_| (0.2 + 1.8 * rng.f64(), TAU * rng.f64())).collect();
    move |t| parts.iter().map(|(hz, phase)| (TAU * hz * t + phase).sin() / 2.0).sum()
}

/// The error of each channel over that channel's hum, in dB, from 3 s on.
fn errors_db(scenes: &[Scene], inputs: &[Vec<f64>]) -> Vec<f64> {
    let output = clean("", RATE, inputs.len(), &interleave(inputs));
    let errors = scenes.iter().enumerate();
    errors.map(|(index, scene)| scene.error_db(&channel(&output, index, inputs.len()), 3.0..20.0)).collect()
}

/// Two cables swing, and each reaches every channel with a gain and a lag of its own.
fn cables(channels: u64) -> Vec<Scene> {
    let scene = |index: u64| {
        (0..2).fold(Scene::noise(RATE, 20.0, 0.2, index), |scene, cable| {
            let (sway, pickup) = (wobble(cable), noise(10 * index + cable + 500, 2));
            let mains = |t| (50.02 * t + 0.05 * pickup[0], (0.45 * sway(t) + 0.5 * pickup[1]).exp());
            scene.with_changing_hum(&[(1, 3.0)], mains)
        })
    };
    (0..channels).map(scene).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[test]
fn hum_that_swings_too_fast_to_predict_is_notched_and_more_channels_do_better() {
    let scenes = cables(24);
    let inputs: Vec<_> = scenes.iter().map(Scene::input).collect();
    let alone: Vec<f64> = (0..24).map(|i| errors_db(&scenes[i..=i], &inputs[i..=i])[0]).collect();
    // A notch of Q = 30 is 1.7 Hz wide, and passes about half of a sway of up to 2 Hz: -10 dB.
    assert!(mean(&alone) < -18.0, "{alone:?}");
    let together = errors_db(&scenes, &inputs);
    assert!(mean(&together) < mean(&alone) - 3.0, "{} against {}", mean(&together), mean(&alone));
}

#[test]
fn a_wild_channel_does_not_spread_through_the_mixes() {
    let scenes = cables(12);
    let mut inputs: Vec<_> = scenes.iter().map(Scene::input).collect();
    let calm = errors_db(&scenes[..11], &inputs);
    for (frame, (sample, noise)) in inputs[11].iter_mut().zip(noise(77, 5000)).enumerate() {
        *sample += if frame % 1000 > 800 { 1e3 * noise } else { 0.0 };
    }
    let beside_wild = errors_db(&scenes[..11], &inputs);
    assert!(beside_wild.iter().all(|&error_db| error_db < -15.0), "{beside_wild:?} against {calm:?}");
}

#[test]
fn lost_samples_cost_a_few_milliseconds_each() {
    // Every 1.7 s the phase steps by a further 0.24 turns. Were the old hum subtracted for the 0.1 s that it takes
    // to confirm a step, the error would be about -9 dB.
    let mains = |t: f64| (60.0 * t + 0.12 * (t / 1.7).floor() * ((t / 1.7).floor() + 1.0), 1.0);
    let scene = Scene::noise(500.0, 30.0, 0.02, 1).with_changing_hum(&[(1, 1.0), (2, 0.1)], mains);
    scene.assert_error_below(-18.0, &scene.cleaned(""), 3.0..30.0, "");
}

#[test]
fn faint_harmonics_come_through_a_splice() {
    // Each of them takes a second or more to be found.
    let faint: Vec<_> = (2..=20).map(|k| (k, 0.01)).collect();
    let mains = |t: f64| (50.0 * t + 0.37 * f64::from(t > 8.0), 1.0);
    let scene = Scene::noise(8000.0, 9.0, 0.03, 2).with_changing_hum(&faint, mains);
    let faint_rms = rms(&scene.hum);
    let scene = scene.with_changing_hum(&[(1, 1.0)], mains);
    let error_db = scene.error_db(&scene.cleaned(""), 8.3..8.8) + db(rms(&scene.hum) / faint_rms);
    assert!(error_db < -6.0, "{error_db}");
}

#[test]
fn harmonics_may_move_apart() {
    let scene = BUZZ.iter().fold(Scene::noise(1000.0, 20.0, 0.05, 3), |scene, harmonic| {
        let [turn, swell] = [0, 10].map(|offset| wobble(u64::from(harmonic.0) + offset));
        let mains = |t: f64| {
            (50.0 * t + 0.04 * turn(0.15 * t) / f64::from(harmonic.0), (0.25 * swell(0.15 * t)).exp())
        };
        scene.with_changing_hum(std::slice::from_ref(harmonic), mains)
    });
    // Left alone, the drift is at -9 dB.
    scene.assert_error_below(-25.0, &scene.cleaned(""), 3.0..20.0, "");
}

#[test]
fn hum_that_surges_in_two_channels_stays_out_of_the_rest() {
    let scene = |index: u32| {
        let surge = 8.0 + 0.04 * f64::from(index)..8.6 + 0.04 * f64::from(index);
        let level = |t| if index < 2 && surge.contains(&t) { 6.0 } else { 1.0 };
        let mains = |t| (60.0 * t + 0.05 * f64::from(index), level(t));
        Scene::noise(RATE, 10.0, 0.1, index.into()).with_changing_hum(&[(1, 1.0)], mains)
    };
    let scenes: Vec<_> = (0..8).map(scene).collect();
    let output = clean("", RATE, 8, &interleave(&scenes.iter().map(Scene::input).collect::<Vec<_>>()));
    for (index, scene) in scenes.iter().enumerate().skip(2) {
        // That is as much noise as lies within 1 Hz of the line.
        scene.assert_error_below(-41.0, &channel(&output, index, 8), 8.1..9.5, index);
    }
}

#[test]
fn two_cables_whose_hum_all_but_cancels_are_notched_in_the_mixes() {
    let scene = |index: u64| {
        (0..2).fold(Scene::noise(RATE, 20.0, 0.1, index), |scene, cable| {
            let (sway, pickup) = (wobble(cable + 4), noise(10 * index + cable + 700, 2));
            let turns = 0.45 * cable as f64 + 0.05 * pickup[0];
            let mains = |t| (50.02 * t + turns, (0.45 * sway(t) + 0.5 * pickup[1]).exp());
            scene.with_changing_hum(&[(1, 3.0), (2, 0.3)], mains)
        })
    };
    let scenes: Vec<_> = (0..24).map(scene).collect();
    let errors = errors_db(&scenes, &scenes.iter().map(Scene::input).collect::<Vec<_>>());
    // A notch 100 Hz wide passes -33 dB of a sway of 1.1 Hz.
    assert!(mean(&errors) < -30.0, "{errors:?}");
}
