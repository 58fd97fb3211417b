//! It follows the hum as that wanders, jumps, pauses, starts and stops.

use std::f64::consts::TAU;

use super::{AUTO, BUZZ, Scene, clean, swaying};
use crate::support::{channel, db, interleave, noise, pipeline, process, rms};

#[test]
fn follows_a_wandering_frequency_and_a_swaying_level() {
    let mains = |t| (swaying(50.0, 0.1, t), 1.0 + 0.3 * (TAU * t / 7.0).sin());
    let scene = Scene::noise(1000.0, 40.0, 0.05, 1).with_changing_hum(BUZZ, mains);
    scene.assert_error_below(-37.0, &scene.cleaned(""), 5.0..40.0, "");
}

#[test]
fn follows_a_generator_across_the_whole_range() {
    let scene =
        Scene::noise(1000.0, 40.0, 0.05, 2).with_changing_hum(BUZZ, |t| (swaying(60.0, 0.85, t), 1.0));
    scene.assert_error_below(-35.0, &scene.cleaned(""), 5.0..40.0, "");
}

#[test]
fn follows_a_harmonic_that_moves_or_appears_alone() {
    let steady = Scene::noise(1000.0, 30.0, 0.02, 3).with_hum(50.0, &[(1, 1.0), (5, 0.2)]);
    let moving =
        steady.clone().with_changing_hum(&[(3, 0.4)], |t| (50.0 * t, 1.0 + 0.5 * (TAU * t / 10.0).sin()));
    moving.assert_error_below(-33.0, &moving.cleaned(""), 5.0..30.0, "moving");
    let appearing = steady.with_changing_hum(&[(3, 0.4)], |t| (50.0 * t, f64::from(t > 10.0)));
    appearing.assert_error_below(-35.0, &appearing.cleaned(""), 12.0..15.0, "appearing");
}

#[test]
fn recovers_from_a_jump_in_level_or_phase_within_a_third_of_a_second() {
    let jumps = [
        (0.0, 2.0),
        (0.0, 0.5),
        (0.0, 1.2),
        (0.0, 10.0),
        (0.0, -1.0),
        (0.05, 1.0),
        (0.25, 1.0),
        (0.5, 1.0),
        (0.3, 0.4),
    ];
    let aliased: &[_] = &[(1, 1.0), (2, 0.3), (3, 0.1)];
    for (rate, hz, harmonics) in [(250.0, 59.9, aliased), (1000.0, 50.1, BUZZ), (8000.0, 60.0, BUZZ)] {
        for (seed, (turns, level)) in (0..).zip(jumps) {
            let at = 6.0 + 0.003 * seed as f64;
            let mains = |t| if t < at { (hz * t, 1.0) } else { (hz * t + turns, level) };
            let scene = Scene::noise(rate, 9.0, 0.05, seed).with_changing_hum(harmonics, mains);
            let output = scene.cleaned("");
            scene.assert_error_below(-22.0, &output, at + 0.3..at + 0.6, (rate, turns, level));
            scene.assert_error_below(-32.0, &output, 7.0..9.0, (rate, turns, level));
        }
    }
}

#[test]
fn a_surge_goes_within_a_second_though_aliases_beat_with_its_lines() {
    for (rate, hz) in [(128.0, 50.1), (128.0, 59.9), (250.0, 60.05), (256.0, 59.95)] {
        for (seed, level) in (0..).zip([10.0, 30.0, 100.0]) {
            let mains = |t| (hz * t, if t < 8.0 { 1.0 } else { level });
            let scene = Scene::noise(rate, 12.0, 0.2, seed).with_changing_hum(&[(1, 1.0), (3, 0.4)], mains);
            scene.assert_error_below(-25.0, &scene.cleaned(""), 9.0..12.0, (rate, hz, level));
        }
    }
}

#[test]
fn hum_near_half_the_rate_stays_out_through_the_nulls_of_its_beat() {
    for third in [-0.4, -0.2, 0.2, 0.4] {
        let scene = Scene::noise(128.0, 12.0, 0.02, 6).with_hum(59.9, &[(1, 1.0), (3, third)]);
        scene.assert_error_below(-30.0, &scene.cleaned(""), 5.0..12.0, third);
    }
}

#[test]
fn recovers_from_a_step_in_frequency() {
    for step_hz in [0.05, 0.3, -0.7, 1.4] {
        let mains =
            |t: f64| (49.3 * t + f64::from(step_hz < 1.0) * 0.7 * t + step_hz * (t - 8.0).max(0.0), 1.0);
        let scene = Scene::noise(1000.0, 14.0, 0.05, 4).with_changing_hum(BUZZ, mains);
        scene.assert_error_below(-30.0, &scene.cleaned(""), 10.5..14.0, step_hz);
    }
}

#[test]
fn a_sample_lost_every_second_leaves_no_more_than_a_notch_would() {
    let scene = Scene::noise(200.0, 30.0, 0.02, 5)
        .with_changing_hum(&[(1, 1.0)], |t| (50.0 * t + t.floor() / 4.0, 1.0));
    // A notch of Q = 30 leaves 2 exp(-2t / 0.19 s) of the power after each quarter turn: -7.2 dB on average.
    scene.assert_error_below(-7.2, &scene.cleaned(""), 8.0..30.0, "");
}

#[test]
fn hum_may_start_stop_and_start_again() {
    for pause in [2.0, 12.0] {
        let on = |t| (5.0..10.0).contains(&t) || t > 10.0 + pause;
        let scene =
            Scene::noise(1000.0, 25.0, 0.05, 6).with_changing_hum(BUZZ, |t| (50.2 * t, f64::from(on(t))));
        let output = scene.cleaned("");
        assert!(output[..5000] == scene.clean[..5000]);
        scene.assert_error_below(-25.0, &output, 5.5..10.0, "started");
        scene.assert_error_below(-35.0, &output, 10.35..10.0 + pause, "stopped");
        scene.assert_error_below(-25.0, &output, 10.5 + pause..13.0 + pause, "again");
    }
}

#[test]
fn the_mains_may_change_between_50_and_60_hz() {
    for (before, after, level) in [(50.0, 60.0, 1.0), (60.0, 50.0, 1.0), (50.0, 60.0, 0.3)] {
        let mains = |t| if t < 8.0 { (before * t, 1.0) } else { (after * t, level) };
        let harmonics = [(1, 1.0), (3, 0.3), (5, 0.2), (6, 0.2)];
        let scene = Scene::noise(1000.0, 12.0, 0.05, 7).with_changing_hum(&harmonics, mains);
        scene.assert_error_below(-30.0, &scene.cleaned(""), 9.0..12.0, (before, after, level));
    }
}

#[test]
fn keeps_its_lock_through_silence_and_gaps() {
    for (filler, seconds) in [(0.0, 2.0), (f64::NAN, 2.0), (0.0, 20.0), (f64::NAN, 0.005)] {
        let end = 8.0 + seconds;
        let scene = Scene::noise(1000.0, end + 2.0, 0.05, 8).with_hum(50.3, BUZZ);
        let (mut input, gap) = (scene.input(), scene.frames(8.0..end));
        input[gap.clone()].fill(filler);
        let output = clean("", 1000.0, 1, &input);
        assert!(output[gap].iter().skip(21).all(|sample| sample.to_bits() == filler.to_bits()));
        // Sooner than a new search could lock.
        let limit_db = if seconds > 10.0 { -12.0 } else { -28.0 };
        scene.assert_error_below(limit_db, &output, end + 0.001..end + 0.1, (filler, seconds));
        scene.assert_error_below(-28.0, &output, end + 0.3..end + 2.0, (filler, seconds));
    }
}

#[test]
fn loses_no_precision_in_24_hours() {
    // A minute holds a whole number of cycles and of sways, so it can be played over and over.
    let scene =
        Scene::noise(125.0, 60.0, 0.0, 0).with_changing_hum(&[(1, 1.0)], |t| (swaying(50.05, 0.01, t), 1.0));
    let mut stage = pipeline(&format!("{AUTO}harmonics = 1"), scene.rate, 1);
    let minutes: [Vec<f64>; 8] = std::array::from_fn(|seed| {
        noise(seed as u64, scene.hum.len()).iter().map(|x| 1e4 + 1e-3 * x).collect()
    });
    let errors: Vec<f64> = (minutes.iter().cycle().take(24 * 60))
        .map(|clean| {
            let input: Vec<f64> = clean.iter().zip(&scene.hum).map(|(clean, hum)| clean + hum).collect();
            let output = process(&mut stage, &input);
            rms(&output.iter().zip(clean).map(|(output, clean)| output - clean).collect::<Vec<_>>())
        })
        .collect();
    let (early, late) = (rms(&errors[8..16]), rms(&errors[errors.len() - 8..]));
    assert!(errors[1..].iter().all(|&error| error < 1e-3), "{errors:?}");
    assert!(late < 1.1 * early, "{early} grew to {late}");
}

#[test]
fn a_faint_harmonic_that_begins_late_is_removed_in_one_channel_and_in_many() {
    for channels in [1, 20] {
        let scene = |seed| {
            let late = Scene::noise(1000.0, 50.0, 0.05, seed)
                .with_changing_hum(&[(9, 0.03)], |t| (50.03 * t, f64::from(t > 40.0)));
            (late.clone().with_hum(50.03, BUZZ), rms(&late.hum[45_000..]))
        };
        let scenes: Vec<_> = (0..channels as u64).map(scene).collect();
        let inputs: Vec<_> = scenes.iter().map(|(scene, _)| scene.input()).collect();
        let output = channel(&clean("", 1000.0, channels, &interleave(&inputs)), 0, channels);
        let (scene, late_rms) = &scenes[0];
        scene.assert_error_below(db(late_rms / rms(&scene.hum)) - 10.0, &output, 45.0..50.0, channels);
    }
}

#[test]
fn an_overtone_that_steps_in_an_array_is_followed_within_half_a_second() {
    let scene = |seed| {
        let scene = Scene::noise(1000.0, 14.0, 0.05, seed).with_hum(50.03, BUZZ);
        scene.with_changing_hum(&[(5, 0.4)], |t| (50.03 * t, f64::from(t > 12.0)))
    };
    let scenes: Vec<_> = (0..16).map(scene).collect();
    let output = clean("", 1000.0, 16, &interleave(&scenes.iter().map(Scene::input).collect::<Vec<_>>()));
    for (index, scene) in scenes.iter().enumerate() {
        scene.assert_error_below(-30.0, &channel(&output, index, 16), 12.5..14.0, index);
    }
}

#[test]
fn a_fundamental_that_falls_by_itself_under_a_chord_is_followed() {
    let chord = |t: f64| f64::from(t > 3.0) * 0.03 * (super::note(110.0, t) + super::note(164.8, t));
    let scene =
        Scene::noise(8000.0, 12.0, 0.002, 3).with_hum(50.0, &[(5, 0.02), (7, 0.02)]).with_signal(chord);
    let scene = scene.with_changing_hum(&[(1, 0.1)], |t| (50.0 * t, if t < 6.0 { 1.0 } else { 0.3 }));
    scene.assert_error_below(-25.0, &scene.cleaned(""), 8.0..12.0, "");
}
