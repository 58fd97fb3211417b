//! The stage on a whole recording.

use super::*;
use crate::support::{Scratch, amplitude, channel, interleave, process_offline};

impl Scene {
    fn cleaned_offline(&self, keys: &str) -> Vec<f64> {
        process_offline(&format!("{AUTO}{keys}"), self.rate, 1, &self.input())
    }

    /// The error in every tenth of a second, the first and the last too, must be under the limit.
    #[track_caller]
    fn assert_clean_throughout(&self, output: &[f64], limit_db: f64) {
        for tenth in 0..(10.0 * self.clean.len() as f64 / self.rate) as u32 {
            let start = f64::from(tenth) / 10.0;
            let error_db = self.error_db(output, start..f64::from(tenth + 1) / 10.0);
            assert!(error_db < limit_db, "{error_db:.1} dB at {start} s");
        }
    }
}

fn together(scenes: &[Scene], keys: &str) -> Vec<Vec<f64>> {
    let input = interleave(&scenes.iter().map(Scene::input).collect::<Vec<_>>());
    let output = process_offline(&format!("{AUTO}{keys}"), scenes[0].rate, scenes.len(), &input);
    (0..scenes.len()).map(|index| channel(&output, index, scenes.len())).collect()
}

#[test]
fn a_short_clip_is_clean_from_its_first_sample_to_its_last() {
    for (rate, hz) in [(250.0, 59.93), (1000.0, 50.04), (8000.0, 60.02)] {
        let scene = Scene::noise(rate, 2.0, 0.05, 1).with_hum(hz, BUZZ).with_signal(|t| 100.0 + t);
        scene.assert_clean_throughout(&scene.cleaned_offline(""), -33.0);
    }
}

#[test]
fn mains_close_to_half_the_rate_is_told_from_its_mirror_image() {
    for rate in [100.0, 125.0, 128.0] {
        let scene = Scene::noise(rate, 10.0, 0.05, 12).with_hum(60.02, &[(1, 1.0)]);
        scene.assert_clean_throughout(&scene.cleaned_offline(""), -33.0);
    }
}

#[test]
fn a_recording_without_hum_comes_back_bit_for_bit() {
    let drone = |t: f64| (1..6).map(|k| (TAU * 49.0 * f64::from(k) * t).sin() / f64::from(k)).sum();
    let stimulator = |t: f64| (TAU * 180.0 * t).sin() + (TAU * 360.0 * t).sin();
    let noise = |rate: f64, seconds: f64| Scene::noise(rate, seconds, 0.05, 2);
    let scenes = [
        noise(250.0, 200.0),
        noise(8000.0, 12.0).with_signal(drone),
        noise(1000.0, 20.0).with_signal(stimulator),
    ];
    for scene in scenes.into_iter().chain([0.001, 0.05, 0.2].map(|seconds| noise(1000.0, seconds))) {
        assert!(
            scene.cleaned_offline("") == scene.clean,
            "{} frames at {} Hz",
            scene.clean.len(),
            scene.rate
        );
    }
}

#[test]
fn lost_samples_leave_no_burst() {
    let lost = |t: f64| {
        [(1.501, 1.0), (4.003, 3.0), (4.033, 2.0), (7.777, 5.0)]
            .iter()
            .filter(|loss| t > loss.0)
            .map(|loss| loss.1)
            .sum::<f64>()
    };
    let scene =
        Scene::noise(500.0, 10.0, 0.02, 3).with_changing_hum(BUZZ, |t| (60.01 * (t + lost(t) / 500.0), 1.0));
    scene.assert_clean_throughout(&scene.cleaned_offline(""), -26.0);
}

#[test]
fn a_tape_that_runs_fast_with_wow_is_followed() {
    let turns = |t: f64| 51.3 * t + 0.15 / TAU / 0.8 * (TAU * 0.8 * t).sin();
    let scene = Scene::noise(8000.0, 12.0, 0.05, 4).with_changing_hum(BUZZ, |t| (turns(t), 1.0));
    scene.assert_clean_throughout(&scene.cleaned_offline(""), -25.0);
}

#[test]
fn none_is_added_where_the_hum_has_stopped() {
    for rate in [500.0, 8000.0] {
        let scene =
            Scene::noise(rate, 12.0, 0.05, 5).with_changing_hum(BUZZ, |t| (50.0 * t, f64::from(t < 7.0)));
        let output = scene.cleaned_offline("");
        assert!(
            scene.error_db(&output, 0.0..6.7) < -30.0 && scene.error_db(&output, 7.3..12.0) < -30.0,
            "at {rate} Hz"
        );
    }
}

#[test]
fn a_long_recording_has_no_seams() {
    let turns = |t: f64| 50.0 * t + 0.3 * (TAU * t / 70.0).sin();
    let scene =
        Scene::noise(400.0, 200.0, 0.05, 6).with_changing_hum(&BUZZ[..3], |t| (turns(t), 1.0 + t / 200.0));
    scene.assert_clean_throughout(&scene.cleaned_offline(""), -38.0);
}

#[test]
fn a_tone_beside_the_mains_stays() {
    let scene =
        Scene::noise(500.0, 20.0, 0.05, 7).with_hum(50.0, BUZZ).with_signal(|t| 0.2 * (TAU * 52.0 * t).sin());
    let output = scene.cleaned_offline("");
    assert!((amplitude(&output, 52.0, 500.0) - 0.2).abs() < 0.01 && amplitude(&output, 50.0, 500.0) < 0.01);
}

#[test]
fn the_keys_say_what_is_removed() {
    let scene = Scene::noise(1000.0, 12.0, 0.05, 8).with_hum(16.7, BUZZ);
    let output = scene.cleaned_offline("mains = 16.7\nharmonics = [1, 3]");
    for (hz, expected) in [(16.7, 0.0), (33.4, 0.3), (50.1, 0.0), (83.5, 0.2)] {
        assert!((amplitude(&output[..10_000], hz, 1000.0) - expected).abs() < 0.01, "at {hz} Hz");
    }
    let scenes = [
        Scene::noise(1000.0, 6.0, 0.05, 9).with_hum(60.0, BUZZ),
        Scene::noise(1000.0, 6.0, 0.001, 10).with_hum(60.0, &[(1, 5.0)]),
    ];
    let outputs = together(&scenes, "reference = 2");
    scenes[0].assert_clean_throughout(&outputs[0], -35.0);
    assert!(outputs[1] == scenes[1].input());
}

#[test]
fn channels_that_swell_together_are_cleaner_together_than_alone() {
    let level = |t: f64| 1.0 + 0.3 * (TAU * 1.3 * t).sin() + 0.2 * (TAU * 2.1 * t).sin();
    let scene = |seed: u64| {
        Scene::noise(250.0, 20.0, 0.1, seed).with_changing_hum(&[(1, 1.0)], |t| (50.0 * t, level(t)))
    };
    let scenes: Vec<Scene> = (0..16).map(scene).collect();
    let alone_db = scenes[0].error_db(&scenes[0].cleaned_offline(""), 0.0..20.0);
    let together_db = scenes[0].error_db(&together(&scenes, "")[0], 0.0..20.0);
    assert!(together_db < alone_db - 5.0, "{together_db:.1} dB together, {alone_db:.1} dB alone");
}

#[test]
fn a_railed_missing_or_wild_channel_does_not_spread() {
    let scene = |seed: u64| {
        Scene::noise(250.0, 20.0, 0.05, seed)
            .with_changing_hum(&BUZZ[..2], |t| (60.0 * t, 1.0 + 0.2 * t.sin()))
    };
    let mut scenes: Vec<Scene> = (0..8).map(scene).collect();
    scenes[0].clean[1000..1300].fill(f64::NAN);
    scenes[1].clean[2000..3000].fill(7.0);
    scenes[1].hum[2000..3000].fill(0.0);
    scenes[2].clean[3500..3700].iter_mut().for_each(|sample| *sample *= 1e9);
    scenes[3].clean.fill(f64::INFINITY);
    scenes[4].hum.fill(0.0);
    let outputs = together(&scenes, "");
    assert!(outputs[0].iter().zip(&scenes[0].clean).all(|(output, input)| output.is_nan() == input.is_nan()));
    assert!(outputs[1][2000..3000].iter().all(|&sample| sample == 7.0));
    assert!(outputs[3].iter().all(|sample| sample.is_nan()) && outputs[4] == scenes[4].clean);
    (5..8).for_each(|index| scenes[index].assert_clean_throughout(&outputs[index], -30.0));
}

#[test]
fn trials_too_short_to_clean_alone_share_their_hum() {
    let trial = |t: f64| (2.0 * t).floor();
    let scene = Scene::noise(500.0, 10.0, 0.2, 11)
        .with_changing_hum(BUZZ, |t| (50.0 * t + 0.37 * trial(t).powi(2), 1.0));
    let rows = scene
        .input()
        .into_iter()
        .enumerate()
        .map(|(n, x)| format!("{:.3},{x:.9}\n", (n % 250) as f64 / 500.0));
    let scratch = Scratch::new();
    scratch.write("in.csv", "time,x\n".to_owned() + &rows.collect::<String>());
    scratch.run(&["filter", "--offline", "--hum", "in.csv", "out.csv"]).succeeds();
    let text = std::fs::read_to_string(scratch.path("out.csv")).unwrap();
    let output: Vec<f64> =
        text.lines().skip(1).map(|row| row.split_once(',').unwrap().1.parse().unwrap()).collect();
    scene.assert_clean_throughout(&output, -22.0);
}

#[test]
fn hum_that_changes_sign_in_some_channels_is_removed_from_all() {
    let scene = |seed: u64| {
        let level = |t: f64| if seed < 3 { (10.0 * (4.0 - t)).tanh() } else { 1.0 };
        Scene::noise(250.0, 8.0, 0.01, seed).with_changing_hum(&[(1, 1.0)], |t| (59.9 * t, level(t)))
    };
    let scenes: Vec<Scene> = (0..8).map(scene).collect();
    for (scene, output) in scenes.iter().zip(together(&scenes, "")) {
        scene.assert_clean_throughout(&output, -35.0);
    }
}

#[test]
fn a_large_slow_pulse_does_not_pass_for_hum() {
    let pulse = |t: f64| 2000.0 * (2.0 * ((TAU * 1.1 * t).cos() - 1.0)).exp();
    let scene = Scene::noise(1000.0, 20.0, 0.05, 13).with_hum(49.98, &[(1, 1.0)]).with_signal(pulse);
    scene.assert_clean_throughout(&scene.cleaned_offline(""), -38.0);
}

#[test]
fn an_alpha_rhythm_stays_where_an_alias_would_fall() {
    let alpha =
        |t: f64| 0.3 * (TAU * 0.23 * t).sin().powi(2) * (TAU * 10.2 * t + 2.0 * (0.9 * t).sin()).sin();
    let scene = Scene::noise(250.0, 30.0, 0.05, 14).with_hum(59.95, &BUZZ[..3]).with_signal(alpha);
    scene.assert_error_below(-38.0, &scene.cleaned_offline(""), 0.0..30.0, "alpha");
}

#[test]
fn hum_that_fades_out_with_the_music_is_followed() {
    let fade = |t: f64| (-2.0 * (t - 3.0).max(0.0)).exp();
    let mut scene = Scene::noise(8000.0, 6.0, 0.05, 15)
        .with_signal(|t| 3.0 * note(82.4, t))
        .with_changing_hum(BUZZ, |t| (60.0 * t, fade(t)));
    scene.clean.iter_mut().enumerate().for_each(|(frame, sample)| *sample *= fade(frame as f64 / 8000.0));
    scene.assert_error_below(-15.0, &scene.cleaned_offline(""), 0.0..6.0, "fade");
}

#[test]
fn a_harmonic_in_one_of_many_channels_is_removed() {
    let scene = |seed: u64| Scene::noise(1000.0, 20.0, 0.05, seed).with_hum(50.0, &[(1, 1.0)]);
    let mut scenes: Vec<Scene> = (0..40).map(scene).collect();
    scenes[39] = Scene::noise(1000.0, 20.0, 0.5, 39).with_hum(50.0, &[(1, 0.3), (7, 0.3)]);
    scenes[39].assert_clean_throughout(&together(&scenes, "")[39], -20.0);
}

#[test]
fn the_log_gives_the_mains_and_the_hum_that_was_removed() {
    // An amplitude of 0.2 is an RMS of 0.1414.
    let scene = Scene::noise(500.0, 150.0, 0.01, 16).with_hum(50.02, &[(1, 0.2)]);
    let scratch = Scratch::new();
    scratch.write("in.txt", scene.input().iter().map(|x| format!("{x:.9}\n")).collect::<String>());
    let run = scratch.run(&["filter", "--offline", "--hum", "--rate", "500", "in.txt", "out.txt"]);
    let log = run.succeeds().stderr;
    assert!(log.contains("found mains at 50.020 Hz, removed hum of 1.41"), "{log}");
    assert!(log.contains("and left none that shows above the noise"), "{log}");
}

#[test]
fn hum_that_is_on_for_only_a_part_of_the_recording_is_removed() {
    for (rate, start) in [(250.0, 18.0), (500.0, 13.0), (4000.0, 10.0)] {
        let scene = Scene::noise(rate, 20.0, 0.01, 17)
            .with_changing_hum(&BUZZ[..2], |t| (50.0 * t, f64::from(t > start)));
        scene.assert_error_below(-20.0, &scene.cleaned_offline(""), 0.0..20.0, rate);
    }
}

#[test]
fn very_strong_hum_is_not_taken_for_the_other_grid() {
    let scene = Scene::noise(2048.0, 20.0, 0.0005, 18).with_hum(60.0, &BUZZ[..3]);
    scene.assert_clean_throughout(&scene.cleaned_offline(""), -60.0);
}

#[test]
fn dead_and_railed_channels_change_nothing_in_the_others() {
    // At this rate the third and the fifth harmonic would alias on to the fundamental.
    let humming = |seed| Scene::noise(200.0, 30.0, 0.05, seed).with_hum(50.0, &[(1, 1.0)]);
    let dead = Scene::noise(200.0, 30.0, 0.0, 0);
    let mut railed = humming(9);
    railed.hum[200..].fill(0.0);
    railed.clean[200..].fill(5.0);
    for idle in [dead, railed] {
        let scenes: Vec<_> = (0..4).map(humming).chain(std::iter::repeat_n(idle, 4)).collect();
        for (scene, output) in scenes.iter().zip(together(&scenes, "")).take(4) {
            scene.assert_clean_throughout(&output, -35.0);
        }
    }
}
