//! The fixed stages with no phase, against closed forms.

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use crate::support::*;

const RATE: f64 = 1000.0;

/// The gain at `hz`. Asserts that the output is the input times that, turned by so many quarters of a cycle.
#[track_caller]
fn gain(spec: &str, hz: f64, quarter_turns: f64) -> f64 {
    let wave = |turns: f64| (0..30_000).map(move |n| (TAU * (hz * f64::from(n) / RATE + turns)).sin());
    let output = process_offline(spec, RATE, 1, &wave(0.0).collect::<Vec<_>>());
    let (output, expected) = (&output[12_000..18_000], wave(quarter_turns / 4.0).skip(12_000).take(6000));
    let gain = expected.clone().zip(output).map(|(a, b)| a * b).sum::<f64>()
        / expected.clone().map(|a| a * a).sum::<f64>();
    let error = largest_difference(output, &expected.map(|sample| gain * sample).collect::<Vec<_>>());
    assert!(error < 1e-6 * gain.max(1.0), "{spec} at {hz} Hz is out of phase by {error}");
    gain
}

#[test]
fn a_butterworth_filter_loses_3_db_at_its_cutoff_and_is_no_worse_than_live_elsewhere() {
    for order in [1, 2, 5, 16] {
        for (kind, passed_hz, stopped_hz) in [("lowpass", 10.0, 40.0), ("highpass", 40.0, 10.0)] {
            let spec = stage(kind, &format!("cutoff = 20; order = {order}"));
            assert!((gain(&spec, 20.0, 0.0) - FRAC_1_SQRT_2).abs() < 1e-6, "{spec}");
            assert!(gain(&spec, passed_hz, 0.0) > (1.0 + 0.25f64.powi(order)).powf(-0.5) - 1e-9, "{spec}");
            assert!(gain(&spec, stopped_hz, 0.0) < (1.0 + 3.9f64.powi(order)).powf(-0.5), "{spec}");
        }
    }
}

#[test]
fn a_notch_keeps_to_edge_db() {
    for (keys, edge_db) in
        [("edge_db = 3", 3.0), ("edge_db = 0.5", 0.5), ("method = 'F-A'; mean_pole_radius = 0.9945", 3.0)]
    {
        let spec = stage("notch", &format!("fundamental = 50; harmonics = 3; bandwidth = 2; {keys}"));
        let worst = [49.0, 51.0, 99.0, 101.0, 149.0, 151.0]
            .map(|hz| -db(gain(&spec, hz, 0.0)))
            .into_iter()
            .fold(0.0, f64::max);
        assert!(worst < edge_db + 1e-3 && worst > 0.9 * edge_db, "{keys}: {worst}");
        assert!(gain(&spec, 100.0, 0.0).abs() < 1e-6);
    }
}

#[test]
fn a_notch_removes_hum_from_the_first_sample_to_the_last() {
    let mut hum: Vec<f64> = (0..8000).map(|n| 7.0 + (TAU * 0.05 * f64::from(n) + 1.0).sin()).collect();
    let spec = stage("notch", "fundamental = 50; bandwidth = 2");
    assert!(process_offline(&spec, RATE, 1, &hum).iter().all(|sample| (sample - 7.0).abs() < 1e-3));
    hum[3000..3005].fill(f64::NAN);
    let level: Vec<f64> = hum.iter().map(|sample| 7.0 + 0.0 * sample).collect();
    assert!(largest_difference(&process_offline(&spec, RATE, 1, &hum), &level) < 1e-2);
}

#[test]
fn a_derivative_keeps_to_its_error_and_its_attenuation() {
    for (nth, max_error, attenuation_db) in
        [(1, 0.01, 40.0), (1, 1e-4, 70.0), (2, 0.01, 40.0), (3, 0.02, 30.0)]
    {
        let keys = format!(
            "passband = 30; stopband = 50; nth = {nth}; max_error = {max_error}; attenuation_db = {attenuation_db}"
        );
        let gain = |hz: f64| gain(&stage("derivative", &keys), hz, nth.into());
        for hz in [1.0, 20.0, 30.0] {
            assert!((gain(hz) / (TAU * hz).powi(nth) - 1.0).abs() <= max_error, "{keys} at {hz} Hz");
        }
        assert!(db((TAU * 30.0).powi(nth) / gain(50.0)) >= attenuation_db, "{keys}");
    }
    assert!((gain(&stage("derivative", ""), 490.0, 1.0) / (TAU * 490.0) - 1.0).abs() < 0.01);
    assert!((gain(&stage("derivative", "passband = 200; unity_at = 100"), 100.0, 1.0) - 1.0).abs() < 1e-9);
}

#[test]
fn a_ramp_is_exact_at_the_ends_and_beside_gaps_of_any_length() {
    let mut ramp: Vec<f64> = (0..3000).map(|n| 1e3 + 0.004 * f64::from(n)).collect();
    for gap in [0..7, 500..502, 1000..1900, 2990..3000] {
        ramp[gap].fill(f64::NAN);
    }
    let level = |value: f64| ramp.iter().map(|sample| value + 0.0 * sample).collect::<Vec<_>>();
    for (kind, keys, expected) in [
        ("derivative", "passband = 10; stopband = 20", level(4.0)),
        ("derivative", "passband = 10; stopband = 30; nth = 2", level(0.0)),
        ("lowpass", "cutoff = 5", ramp.clone()),
        ("highpass", "cutoff = 0.1", level(0.0)),
    ] {
        assert!(
            largest_difference(&process_offline(&stage(kind, keys), RATE, 1, &ramp), &expected) < 1e-5,
            "{keys}"
        );
    }
}

#[test]
fn a_long_recording_has_no_seams_and_its_channels_do_not_mix() {
    let (spec, frames) = (stage("lowpass", "cutoff = 3; order = 4"), 100_000);
    let channels = [sines(&[(3.0, 1.0)], RATE, frames), noise(1, frames), vec![f64::NAN; frames]];
    let together = process_offline(&spec, RATE, 3, &interleave(&channels));
    let expected = sines(&[(3.0, FRAC_1_SQRT_2)], RATE, frames);
    assert!(largest_difference(&channel(&together, 0, 3)[5000..95_000], &expected[5000..95_000]) < 1e-7);
    for (index, alone) in channels.iter().enumerate() {
        assert_eq!(
            largest_difference(&channel(&together, index, 3), &process_offline(&spec, RATE, 1, alone)),
            0.0
        );
    }
}

#[test]
fn any_short_or_broken_input_comes_out_with_its_gaps_and_no_others() {
    let stages = [
        stage("notch", "fundamental = 50"),
        stage("highpass", "cutoff = 1; order = 3"),
        stage("derivative", "passband = 100; stopband = 200; wrap = 1"),
        stage("derivative", "passband = 'auto'"),
        stage("derivative", "passband = 'auto'; nth = 2"),
        stage("gain", "db = 6"),
    ];
    let mut random = fastrand::Rng::with_seed(1);
    for case in 0..60 {
        let mut input = noise(case, if case < 12 { case as usize } else { random.usize(12..400) });
        for _ in 0..random.usize(0..6).min(input.len()) {
            let (start, length) = (random.usize(..input.len()), random.usize(1..50));
            let value = *random.choice(&[f64::NAN, f64::NAN, f64::INFINITY, 0.0, 1e30]).unwrap();
            input.iter_mut().skip(start).take(length).for_each(|sample| *sample = value);
        }
        for spec in &stages {
            let output = process_offline(spec, RATE, 1, &input);
            assert!(
                output.iter().map(|x| x.is_finite()).eq(input.iter().map(|x| x.is_finite())),
                "{case}: {spec}"
            );
        }
    }
}

#[test]
fn progress_rises_to_one_and_can_stop_the_work() {
    let spec = (stage("lowpass", "cutoff = 30") + &stage("notch", "fundamental = 50; bandwidth = 5"))
        .parse()
        .unwrap();
    let mut pipeline = latticed::OfflinePipeline::new(&spec, RATE, 2).unwrap();
    let (input, mut output, mut shares) = (noise(1, 20_000), vec![0.0; 20_000], Vec::new());
    assert!(pipeline.process_while(&input, &mut output, |share| {
        shares.push(share);
        true
    }));
    assert!(shares.is_sorted() && shares.last() == Some(&1.0), "{shares:?}");
    assert!(!pipeline.process_while(&input, &mut output, |share| share < 0.4));
}
