//! `passband = "auto"`, on motion whose derivatives are known.

use std::f64::consts::TAU;

use crate::support::*;

const RATE: f64 = 200.0;
const FRAMES: usize = 4000;

fn auto(keys: &str) -> String {
    stage("derivative", &format!("passband = 'auto'; {keys}"))
}

/// Live, and offline.
fn both(keys: &str, input: &[f64]) -> [Vec<f64>; 2] {
    [process(&mut pipeline(&auto(keys), RATE, 1), input), process_offline(&auto(keys), RATE, 1, input)]
}

fn sampled(signal: impl Fn(f64) -> f64) -> Vec<f64> {
    (0..FRAMES).map(|n| signal(n as f64 / RATE)).collect()
}

/// Derivative `nth` of two sines.
fn sway(nth: i32) -> Vec<f64> {
    let sine =
        |hz: f64, time: f64| (TAU * hz).powi(nth) * (TAU * (hz * time + f64::from(nth) / 4.0)).sin() / hz;
    sampled(|time| sine(0.4, time) + sine(1.3, time))
}

fn noisy(signal: &[f64], level: f64) -> Vec<f64> {
    signal.iter().zip(noise(7, signal.len())).map(|(sample, noise)| sample + level * noise).collect()
}

/// The power of `truth` over that of the error, after the first two seconds.
fn score_db(estimate: &[f64], truth: &[f64]) -> f64 {
    let errors: Vec<f64> = estimate.iter().zip(truth).map(|(estimate, truth)| estimate - truth).collect();
    db(rms(&truth[400..]) / rms(&errors[400..]))
}

/// The best of many alpha-beta trackers with Benedict and Bordner's gains, chosen with the truth in hand.
fn best_tracker_db(input: &[f64], truth: &[f64]) -> f64 {
    let tracked = |alpha: f64| {
        let (mut position, mut velocity) = (input[0], 0.0);
        let step = |&sample: &f64| {
            let innovation = sample - position - velocity;
            position += velocity + alpha * innovation;
            velocity += alpha * alpha / (2.0 - alpha) * innovation;
            velocity * RATE
        };
        score_db(&input.iter().map(step).collect::<Vec<_>>(), truth)
    };
    (0..40).map(|index| tracked(0.9f64.powi(index))).fold(f64::MIN, f64::max)
}

#[test]
fn it_beats_the_best_tuned_tracker_on_sway_and_on_moves_between_rests() {
    let share = |time: f64| (time.fract() / 0.2).min(1.0);
    let moves = sampled(|time| {
        time.floor() + share(time).powi(3) * (10.0 - 15.0 * share(time) + 6.0 * share(time).powi(2))
    });
    let speeds = sampled(|time| 150.0 * (share(time) * (1.0 - share(time))).powi(2));
    for (position, truth) in [(sway(0), sway(1)), (moves, speeds)] {
        for level in [0.002, 0.03] {
            let input = noisy(&position, level);
            let [live, offline] = both("", &input).map(|output| score_db(&output, &truth));
            let expert = best_tracker_db(&input, &truth);
            assert!(live > expert + 2.0 && offline > live + 8.0, "{level}: {expert} {live} {offline}");
        }
    }
}

#[test]
fn it_gives_acceleration_and_appends_it() {
    let input = noisy(&sway(0), 0.001);
    for (output, least_db) in both("nth = 2; append = true", &input).iter().zip([15.0, 35.0]) {
        assert_eq!(channel(output, 0, 2), input);
        assert!(score_db(&channel(output, 1, 2), &sway(2)) > least_db);
    }
    for output in both("nth = 2", &sampled(|time| 4.9 * time * time)) {
        assert!(output[100..].iter().all(|acceleration| (acceleration - 9.8).abs() < 1e-3));
    }
}

#[test]
fn a_constant_gives_zero_and_a_ramp_its_slope_through_gaps_and_outliers() {
    for slope in [0.0, -3.0] {
        let mut input = sampled(|time| 1e3 + slope * time);
        for gap in [500..503, 1000..1030, 2000..2500] {
            input[gap].fill(f64::NAN);
        }
        [700, 1500, 1501].into_iter().for_each(|index| input[index] += 50.0);
        let expected: Vec<f64> = input.iter().map(|sample| slope + 0.0 * sample).collect();
        let [live, offline] = both("", &input);
        assert!(largest_difference(&live[4..], &expected[4..]) <= 2e-3 * slope.abs());
        assert!(largest_difference(&offline, &expected) <= 1e-8 * slope.abs());
    }
}

#[test]
fn outliers_in_noise_leave_no_trace() {
    let clean = noisy(&sway(0), 0.01);
    let mut spoilt = clean.clone();
    (450..FRAMES).step_by(97).for_each(|index| spoilt[index] += if index % 2 == 0 { 3.0 } else { -1e6 });
    for (clean, spoilt) in both("", &clean).iter().zip(both("", &spoilt)) {
        assert!(score_db(&spoilt, &sway(1)) > score_db(clean, &sway(1)) - 1.0);
    }
}

#[test]
fn an_encoders_steps_give_no_spikes() {
    for counts_per_second in [3.0, 17.0, 203.0] {
        for output in both("", &sampled(|time| (counts_per_second * time).round())) {
            // The first difference would be off by most of a count a sample.
            assert!(output[400..].iter().all(|speed| (speed - counts_per_second).abs() < 0.15 * RATE));
            assert!((rms(&output[400..]) / counts_per_second - 1.0).abs() < 0.15, "{counts_per_second}");
        }
    }
}

#[test]
fn it_follows_a_change_of_the_noise() {
    let (quiet, loud) = (noisy(&sway(0), 0.0005), noisy(&sway(0), 0.05));
    for (before, after) in [(&quiet, &loud), (&loud, &quiet)] {
        let changed = both("", &[&before[..1500], &after[1500..]].concat());
        for (changed, steady) in changed.iter().zip(both("", after)) {
            let [changed, steady] =
                [changed, &steady].map(|output| score_db(&output[1500..3700], &sway(1)[1500..3700]));
            assert!(changed > steady - 2.0, "{changed} {steady}");
        }
    }
}

#[test]
fn units_offset_blocks_and_other_channels_change_nothing() {
    let input = noisy(&sway(0), 0.01);
    let expected = both("", &input);
    for (unit, offset) in [(1e-12, 0.0), (-1e9, 0.0), (1.0, 1e5)] {
        let moved: Vec<f64> = input.iter().map(|sample| unit * sample + offset).collect();
        for (output, expected) in both("", &moved).iter().zip(&expected) {
            assert!(
                largest_difference(&output.iter().map(|x| x / unit).collect::<Vec<_>>(), expected) < 1e-6
            );
        }
    }
    let (mut pipeline, frames) = (pipeline(&auto(""), RATE, 2), interleave(&[noise(1, FRAMES), input]));
    process(&mut pipeline, &frames[..1000]);
    pipeline.reset();
    let in_blocks: Vec<f64> = frames.chunks(2 * 37).flat_map(|block| process(&mut pipeline, block)).collect();
    assert_eq!(channel(&in_blocks, 1, 2), expected[0]);
}

#[test]
fn wild_input_leaves_no_lasting_harm() {
    let mut random = fastrand::Rng::with_seed(2);
    for case in 0..20 {
        let mut input = noisy(&sway(0), 0.01);
        for _ in 0..12 {
            let (start, value) =
                (random.usize(..900), *random.choice(&[f64::NAN, 0.0, 1e-300, 1e9, -1e12]).unwrap());
            input[start..start + random.usize(1..40)].fill(value);
        }
        let output = process(&mut pipeline(&auto(""), RATE, 1), &input);
        assert!(output.iter().map(|x| x.is_finite()).eq(input.iter().map(|x| x.is_finite())), "{case}");
        assert!(score_db(&output[2600..], &sway(1)[2600..]) > 20.0, "{case}");
    }
}

#[test]
fn offline_a_long_recording_has_no_seams() {
    let position = sines(&[(0.7, 1.0)], RATE, 30_000);
    let output = process_offline(&auto(""), RATE, 1, &noisy(&position, 0.01));
    let bends: Vec<f64> = output.array_windows().map(|[a, b, c]| (a - 2.0 * b + c).abs()).collect();
    let true_bend = TAU * 0.7 * (TAU * 0.7 / RATE).powi(2);
    assert!(bends[200..29_800].iter().all(|&bend| bend < 1.2 * true_bend));
}

#[test]
fn every_instruction_set_gives_the_same_result_and_the_log_names_the_noise() {
    let scratch = Scratch::new();
    write_wav(&scratch.path("in.wav"), 200, 1, &noisy(&sway(0), 0.02));
    for mode in ["--align", "--offline"] {
        let outputs = ["", "portable"].map(|set| {
            let mut command = scratch.command(&["filter", mode, "--derivative", "AUTO", "in.wav", "out.wav"]);
            let ran = Ran::from(command.env("LATTICED_SIMD", set).output().unwrap()).exits(0, &["bandwidth"]);
            let noise: f64 =
                ran.stderr.split("noise ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
            assert!((noise / 0.02 - 1.0).abs() < 0.1, "{}", ran.stderr);
            read_wav(&scratch.path("out.wav")).1
        });
        assert!(largest_difference(&outputs[0], &outputs[1]) < 1e-5);
    }
}

#[test]
fn keys_of_fixed_designs_are_refused_by_name() {
    for keys in [
        "stopband = 40",
        "max_error = 0.1",
        "max_delay = 1",
        "unity_at = 5",
        "method = 'allpass'",
        "order = 4",
        "nth = 3",
        "wrap = 0",
    ] {
        let error = auto(keys).parse::<latticed::Spec>().unwrap_err().to_string();
        assert!(
            error.contains(&format!("`{}`", keys.split(' ').next().unwrap())) && error.ends_with(keys),
            "{error}"
        );
    }
    let error = stage("derivative", "passband = '30'").parse::<latticed::Spec>().unwrap_err().to_string();
    assert!(error.contains("\"auto\", or a number"), "{error}");
}

#[test]
fn analyze_proposes_a_fixed_stage_that_does_nearly_as_well() {
    let (scratch, input) = (Scratch::new(), noisy(&sway(0), 0.02));
    write_wav(&scratch.path("in.wav"), 200, 1, &input);
    let found = scratch.run(&["analyze", "--derivative", "--json", "in.wav"]).succeeds().stdout;
    let found: serde_json::Value = serde_json::from_str(&found).unwrap();
    assert!((found["channels"][0]["noise_rms"].as_f64().unwrap() / 0.02 - 1.0).abs() < 0.1, "{found}");
    let spec = scratch.run(&["analyze", "--derivative", "--spec", "in.wav"]).succeeds().stdout;
    let [fixed, tuned] = [spec.clone(), auto("")]
        .map(|spec| score_db(&process_offline(&spec, RATE, 1, &input)[..3600], &sway(1)[..3600]));
    assert!(fixed > tuned - 3.0, "{spec}: {fixed} {tuned}");
    assert!(pipeline(&spec, RATE, 1).output_channels() == 1 && found["spec"] == spec);
}

#[test]
fn a_switch_to_another_design_keeps_what_the_stage_has_learnt() {
    let angles: Vec<f64> = noisy(&sway(0), 0.01).iter().map(|angle| angle.rem_euclid(1.0)).collect();
    let design = |spec: String| latticed::Design::new(&spec.parse().unwrap(), RATE).unwrap();
    let (mut switch, mut control) = design(auto("wrap = 1")).switch(1).unwrap();
    let mut output = angles.repeat(3);
    // Longer than the history on which a new pipeline is warmed.
    let (before, after) = output.split_at_mut(10_000);
    switch.process_interleaved(before);
    control.switch_to(&design(auto("wrap = 1") + &stage("gain", "factor = 1"))).unwrap();
    switch.process_interleaved(after);
    let undisturbed = process(&mut pipeline(&auto("wrap = 1"), RATE, 1), &angles.repeat(3));
    assert!(largest_difference(&output, &undisturbed) < 1e-12);
}

#[test]
fn the_daemon_gives_the_noise_and_the_bandwidth_in_its_status_and_its_log() {
    let scratch = Scratch::new();
    // The generator's eye movement has noise of 0.1 degrees.
    let ends = "[input]\nkind = 'generator'\nsignal = 'eye'\nrate = 1000\nchannels = 1\nharmonics = 0\n[output]\nkind = 'none'\n";
    let daemon = Daemon::start(&scratch, &(ends.to_owned() + &auto("append = true")));
    let status = daemon.await_status("frames", |status| status["frames"].as_u64() > Some(1000));
    assert!(status["channels"][0]["noise_rms"].is_null(), "{status}");
    assert!((0.07..0.14).contains(&status["channels"][1]["noise_rms"].as_f64().unwrap()), "{status}");
    assert!((0.1..200.0).contains(&status["channels"][1]["bandwidth_hz"].as_f64().unwrap()), "{status}");
    assert!(scratch.run(&["status"]).succeeds().stdout.contains("bandwidth Hz"));
    daemon.stop().exits(0, &["ch1_d1: noise 0."]);
}

#[test]
fn it_follows_a_tables_uneven_timestamps() {
    let (scratch, mut random, mut time) = (Scratch::new(), fastrand::Rng::with_seed(1), 0.0);
    let times: Vec<f64> = (0..2000)
        .map(|_| {
            time += f64::from(random.u32(50..150)) / 1e4;
            time
        })
        .collect();
    let rows = times.iter().map(|time| format!("{time:.4},{:.6}\n", (2.0 * time).sin()));
    scratch.write("in.csv", "time,position\n".to_owned() + &rows.collect::<String>());
    for mode in ["--align", "--offline"] {
        scratch.run(&["filter", mode, "--force", "--derivative", "auto", "in.csv", "out.csv"]).succeeds();
        let text = std::fs::read_to_string(scratch.path("out.csv")).unwrap();
        let speeds: Vec<f64> =
            text.lines().skip(1).map(|row| row.split_once(',').unwrap().1.parse().unwrap()).collect();
        let truth: Vec<f64> = times.iter().map(|time| 2.0 * (2.0 * time).cos()).collect();
        assert!(largest_difference(&speeds[30..], &truth[30..]) < 0.01, "{mode}");
    }
}
