//! Channels share the mains, and nothing else.

use std::f64::consts::TAU;

use super::{BUZZ, Scene, clean, swaying};
use crate::support::{channel, interleave};

const RATE: f64 = 1000.0;

fn island(level: f64, seed: u64) -> Scene {
    Scene::noise(RATE, 30.0, 0.05, seed).with_changing_hum(BUZZ, |t| (swaying(50.0, 0.2, t), level))
}

fn clean_together(keys: &str, inputs: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let output = clean(keys, RATE, inputs.len(), &interleave(inputs));
    (0..inputs.len()).map(|index| channel(&output, index, inputs.len())).collect()
}

#[test]
fn a_weak_channel_borrows_from_a_strong_one() {
    let (weak, strong) = (island(0.02, 1), island(3.0, 2));
    let alone_db = weak.error_db(&weak.cleaned(""), 10.0..30.0);
    let outputs = clean_together("", &[weak.input(), strong.input()]);
    weak.assert_error_below((alone_db - 6.0).min(-15.0), &outputs[0], 10.0..30.0, alone_db);
}

#[test]
fn hum_is_found_in_one_channel_of_many_and_the_rest_pass_unchanged() {
    let mut inputs: Vec<_> = (0..21).map(|seed| Scene::noise(RATE, 6.0, 5.0, seed).input()).collect();
    let humming = Scene::noise(RATE, 6.0, 0.05, 30).with_hum(60.2, BUZZ);
    inputs[17] = humming.input();
    let outputs = clean_together("", &inputs);
    humming.assert_error_below(-30.0, &outputs[17], 0.7..6.0, "");
    assert_eq!((0..21).filter(|&index| outputs[index] != inputs[index]).collect::<Vec<_>>(), [17]);
}

#[test]
fn a_broken_channel_misleads_no_other() {
    let good = island(1.0, 3);
    let alone_db = good.error_db(&good.cleaned(""), 3.0..30.0);
    type Damage = fn(usize, f64) -> f64;
    let breaks: [(&str, Damage); 7] = [
        ("dead", |_, _| 0.0),
        ("missing", |_, _| f64::NAN),
        ("railed midway", |frame, x| if frame > 10_007 { 8e6 } else { x }),
        ("missing midway", |frame, x| if frame > 10_007 { f64::INFINITY } else { x }),
        ("flickering", |frame, x| if frame % 700 < 150 { f64::NAN } else { x }),
        ("clipped", |_, x| x.clamp(-1.0, 2.0)),
        ("reversed midway", |frame, x| if frame > 10_007 { -x } else { x }),
    ];
    for (name, damage) in breaks {
        let broken =
            island(10.0, 4).input().into_iter().enumerate().map(|(frame, x)| damage(frame, x)).collect();
        let outputs = clean_together("", &[broken, good.input()]);
        good.assert_error_below(alone_db + 2.0, &outputs[1], 3.0..30.0, name);
    }
}

#[test]
fn a_loud_channel_whose_cable_swings_misleads_no_other() {
    let mains = |t| (swaying(50.0, 0.2, t) + 0.1 * (TAU * t / 4.0).sin(), 10.0);
    let swinging = Scene::noise(RATE, 30.0, 0.05, 5).with_changing_hum(BUZZ, mains);
    let others = [island(1.0, 6), island(1.0, 7), island(1.0, 8)];
    let outputs =
        clean_together("", &[swinging.input(), others[0].input(), others[1].input(), others[2].input()]);
    others[0].assert_error_below(-30.0, &outputs[1], 5.0..30.0, "still");
    swinging.assert_error_below(-20.0, &outputs[0], 5.0..30.0, "swinging");
}

#[test]
fn a_weak_channel_follows_a_strong_one_over_a_lost_sample() {
    let scene = |level, seed| {
        Scene::noise(RATE, 14.0, 0.05, seed)
            .with_changing_hum(BUZZ, |t| (50.0 * t + 0.2 * f64::from(t > 10.0), level))
    };
    let weak = scene(0.03, 9);
    let outputs = clean_together("", &[weak.input(), scene(1.0, 10).input(), scene(2.0, 11).input()]);
    weak.assert_error_below(-12.0, &outputs[0], 10.4..12.0, "");
}

#[test]
fn a_reference_leads_and_passes_untouched() {
    let (weak, reference) = (island(0.02, 12), island(3.0, 13));
    // Louder than the reference, and within the range of the mains.
    let decoy = Scene::noise(RATE, 30.0, 0.05, 14).with_hum(60.3, &[(1, 30.0)]);
    let outputs = clean_together("reference = 2", &[weak.input(), reference.input(), decoy.input()]);
    weak.assert_error_below(-15.0, &outputs[0], 10.0..30.0, "");
    assert!(outputs[1] == reference.input());
    decoy.assert_error_below(0.01, &outputs[2], 0.0..30.0, "decoy");
}

#[test]
fn faint_harmonics_that_many_channels_hold_go_sooner_than_in_one() {
    let harmonics: Vec<_> = (1..8).map(|k| (k, if k == 1 { 0.1 } else { 0.016 })).collect();
    let scenes: Vec<_> =
        (0..32).map(|seed| Scene::noise(1000.0, 4.0, 0.1, seed).with_hum(60.0, &harmonics)).collect();
    let output = clean("", 1000.0, 32, &interleave(&scenes.iter().map(Scene::input).collect::<Vec<_>>()));
    let errors = scenes
        .iter()
        .enumerate()
        .map(|(index, scene)| scene.error_db(&channel(&output, index, 32), 1.0..4.0));
    // Left in, the overtones are at -9 dB.
    let mean_db = errors.sum::<f64>() / 32.0;
    assert!(mean_db < -16.0, "{mean_db}");
}
