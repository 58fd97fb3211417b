//! Whatever comes in, the output is finite and no louder than the input, but for a moment.

use super::{BUZZ, Scene, clean};
use crate::support::rms;

#[track_caller]
fn assert_never_louder(input: &[f64], output: &[f64], frames: usize, case: impl std::fmt::Debug) {
    assert!(output.iter().all(|sample| sample.is_finite()), "{case:?}");
    for (index, (input, output)) in input.chunks(frames).zip(output.chunks(frames)).enumerate() {
        assert!(rms(output) <= 1.1 * rms(input), "{case:?}: part {index}, {} > {}", rms(output), rms(input));
    }
}

#[test]
fn zeros_dc_and_less_than_a_cycle_pass_unchanged() {
    for input in [vec![0.0; 5000], vec![-3.5e4; 5000], vec![f64::MAX; 5000], vec![0.3, -0.9, 0.4], vec![]] {
        assert!(clean("", 1000.0, 1, &input) == input);
    }
}

#[test]
fn clipped_hum_gets_quieter() {
    for limit in [0.8, 0.2, 0.01] {
        let scene = Scene::noise(4000.0, 6.0, 0.02, 1).with_hum(50.1, BUZZ);
        let input: Vec<f64> = scene.input().iter().map(|x| x.clamp(-limit, limit)).collect();
        let output = clean("", 4000.0, 1, &input);
        assert_never_louder(&input, &output, 1000, limit);
        assert!(rms(&output[12_000..]) < 0.4 * rms(&input), "{limit}");
    }
}

#[test]
fn a_huge_artefact_leaves_no_trace() {
    for (size, frames, at) in [
        (1e6, 1, 5000),
        (1e6, 300, 5000),
        (1e130, 50, 5000),
        (f64::MAX, 3, 5000),
        (1e9, 40, 0),
        (1e9, 5, 170),
    ] {
        let scene = Scene::noise(1000.0, 8.0, 0.05, 2).with_hum(50.1, BUZZ);
        let mut input = scene.input();
        input[at..at + frames]
            .iter_mut()
            .zip(1..)
            .for_each(|(sample, n)| *sample = size * f64::from(n * n).sin());
        let output = clean("", 1000.0, 1, &input);
        assert!(output.iter().all(|sample| sample.is_finite()));
        let from = if at < 1000 { 1.0 } else { (at + frames) as f64 / 1000.0 + 0.001 };
        scene.assert_error_below(-30.0, &output, from..from + 1.0, (size, frames, at));
    }
}

#[test]
fn a_burst_of_huge_hum_is_soon_forgotten() {
    let mains = |t| (50.0 * t, if (4.0..5.0).contains(&t) { 1e4 } else { 1.0 });
    let scene = Scene::noise(1000.0, 9.0, 0.05, 3).with_changing_hum(BUZZ, mains);
    let output = scene.cleaned("");
    assert!(rms(&output[5350..5450]) < 0.01 * rms(&scene.hum[4000..5000]));
    assert!(rms(&output[6000..]) < 0.06);
}

#[test]
fn scattered_missing_samples_come_out_as_nan_and_spoil_no_others() {
    let scene = Scene::noise(1000.0, 6.0, 0.05, 4).with_hum(60.0, BUZZ);
    let mut input = scene.input();
    input
        .iter_mut()
        .step_by(13)
        .zip([f64::NAN, f64::INFINITY].iter().cycle())
        .for_each(|(sample, bad)| *sample = *bad);
    let mut output = clean("", 1000.0, 1, &input);
    assert!(output.iter().enumerate().all(|(frame, sample)| sample.is_nan() == (frame % 13 == 0)));
    output.iter_mut().zip(&scene.clean).step_by(13).for_each(|(sample, clean)| *sample = *clean);
    scene.assert_error_below(-33.0, &output, 2.0..6.0, "");
}

#[test]
fn a_rate_too_low_for_the_mains_does_no_harm() {
    for rate in [1.0, 30.0, 50.0, 60.0, 80.0, 100.0, 101.0, 110.0, 120.0] {
        for hz in [50.0, 50.02, 60.0, 59.9] {
            let input = Scene::noise(rate, 60.0, 0.3, 5).with_hum(hz, BUZZ).input();
            assert_never_louder(&input, &clean("", rate, 1, &input), 3 * rate as usize, (rate, hz));
        }
    }
}

#[test]
fn random_upheavals_never_make_it_louder_for_long() {
    for seed in 0..60 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let rate = [128.0, 250.0, 1000.0][seed as usize % 3];
        let stretch = |seed| {
            let (hz, level) =
                (rng.choice([50.0, 60.0]).unwrap() + rng.f64() - 0.5, 10f64.powf(4.0 * rng.f64() - 2.0));
            Scene::noise(rate, 3.0, rng.f64(), seed).with_changing_hum(BUZZ, |t| (hz * t, level)).input()
        };
        let input: Vec<f64> = (0..8).flat_map(stretch).collect();
        let output = clean("", rate, 1, &input);
        let second = rate as usize;
        for (index, (input, output)) in input.chunks(3 * second).zip(output.chunks(3 * second)).enumerate() {
            assert_never_louder(&input[second..], &output[second..], second, (seed, index));
        }
    }
}
