//! It finds the mains and its harmonics by itself, or as the keys say.

use std::f64::consts::TAU;

use super::{BUZZ, Scene, swaying};
use crate::support::{amplitude, db};

#[test]
fn finds_either_mains_up_to_one_and_a_half_per_cent_off_at_any_rate() {
    for rate in [128.0, 200.0, 250.0, 256.0, 360.0, 500.0, 1000.0, 2048.0, 11_025.0] {
        for hz in [49.25, 50.0, 50.03, 50.75, 59.1, 60.0, 60.9] {
            let fitting = BUZZ.partition_point(|&(k, _)| f64::from(k) * hz < rate / 2.0);
            let scene = Scene::noise(rate, 8.0, 0.05, 1).with_hum(hz, &BUZZ[..fitting]);
            scene.assert_error_below(-30.0, &scene.cleaned(""), 5.0..8.0, (rate, hz));
        }
    }
}

#[test]
fn plain_hum_is_gone_within_half_a_second() {
    for (rate, hz) in [(1000.0, 50.7), (44_100.0, 50.0), (192_000.0, 59.9)] {
        let scene = Scene::noise(rate, 1.0, 0.05, 2).with_hum(hz, BUZZ);
        scene.assert_error_below(-28.0, &scene.cleaned(""), 0.5..1.0, (rate, hz));
    }
}

#[test]
fn hum_without_any_noise_is_removed_deeply() {
    for (rate, hz) in [(250.0, 50.0), (1000.0, 60.0), (8000.0, 50.2)] {
        let scene = Scene::noise(rate, 5.0, 0.0, 0).with_hum(hz, &[(1, 1.0), (2, 0.2)]);
        scene.assert_error_below(-80.0, &scene.cleaned(""), 3.0..5.0, (rate, hz));
    }
}

#[test]
fn finds_hum_far_below_the_noise() {
    for seed in 0..4 {
        let scene = Scene::noise(1000.0, 30.0, 1.0, seed).with_hum(59.6, &[(1, 0.25)]);
        scene.assert_error_below(-10.0, &scene.cleaned(""), 10.0..30.0, seed);
    }
}

#[test]
fn finds_a_buzz_that_lacks_its_fundamental() {
    let cases: [(f64, &[(u32, f64)]); 3] = [
        (60.0, &[(2, 1.0), (4, 0.5), (6, 0.3)]),
        (50.1, &[(3, 1.0), (5, 0.5), (7, 0.3)]),
        (49.9, &[(1, 0.01), (2, 1.0)]),
    ];
    for (hz, harmonics) in cases {
        let scene = Scene::noise(2000.0, 6.0, 0.05, 3).with_hum(hz, harmonics);
        scene.assert_error_below(-32.0, &scene.cleaned(""), 3.0..6.0, harmonics);
    }
}

#[test]
fn removes_forty_harmonics_unasked() {
    let harmonics: Vec<_> = (1..=40).map(|k| (k, 1.0 / f64::from(k))).collect();
    let scene = Scene::noise(16_000.0, 4.0, 0.005, 4).with_hum(60.05, &harmonics);
    scene.assert_error_below(-48.0, &scene.cleaned(""), 2.0..4.0, "");
}

#[test]
fn removes_harmonics_that_alias_near_each_other_or_the_nyquist_frequency() {
    for (rate, hz) in
        [(200.0, 50.02), (250.0, 50.1), (250.0, 59.93), (360.0, 59.99), (300.0, 50.0), (512.0, 50.06)]
    {
        let scene = Scene::noise(rate, 30.0, 0.02, 5).with_hum(hz, &[(1, 1.0), (2, 0.2), (3, 0.3), (7, 0.1)]);
        scene.assert_error_below(-33.0, &scene.cleaned(""), 15.0..30.0, (rate, hz));
    }
}

#[test]
fn removes_the_beat_of_two_harmonics_that_fold_together() {
    // The second and the third, at 100 Hz and at 25 Hz.
    for rate in [250.0, 125.0] {
        for hz in [50.01, 49.95, 50.1] {
            let mains = |t| (swaying(hz, 0.015, t), 1.0);
            let scene =
                Scene::noise(rate, 20.0, 0.05, 9).with_changing_hum(&[(1, 1.0), (2, 0.5), (3, 0.3)], mains);
            scene.assert_error_below(-27.0, &scene.cleaned(""), 5.0..20.0, (rate, hz));
        }
    }
}

#[test]
fn finds_a_faint_harmonic_beside_loud_tones() {
    let tones = |t: f64| [187.5, 221.0, 230.0].iter().map(|hz| 0.1 * (TAU * hz * t).sin()).sum();
    let scene =
        Scene::noise(2000.0, 12.0, 0.002, 10).with_hum(50.0, &[(1, 1.0), (4, 0.02)]).with_signal(tones);
    let left = amplitude(&scene.cleaned("")[16_000..], 200.0, 2000.0);
    assert!(db(left / 0.02) < -10.0, "{left}");
}

#[test]
fn any_mains_can_be_pinned() {
    for (rate, nominal, hz) in
        [(500.0, 16.7, 16.6), (8000.0, 400.0, 404.0), (1000.0, 60.0, 60.3), (100.0, 60.0, 60.1)]
    {
        let scene = Scene::noise(rate, 10.0, 0.05, 6).with_hum(hz, &[(1, 1.0), (3, 0.3)]);
        scene.assert_error_below(-33.0, &scene.cleaned(&format!("mains = {nominal}")), 5.0..10.0, nominal);
    }
}

#[test]
fn pinned_mains_leaves_the_other_grid_alone() {
    let scene = Scene::noise(1000.0, 10.0, 0.05, 7).with_hum(60.0, BUZZ);
    assert!(scene.cleaned("mains = 50") == scene.input());
}

#[test]
fn only_the_pinned_harmonics_are_removed() {
    let scene = Scene::noise(2000.0, 6.0, 0.01, 8).with_hum(50.0, BUZZ);
    for (keys, removed) in [("harmonics = 2", [1, 2]), ("harmonics = [5, 3]", [3, 5])] {
        let output = scene.cleaned(keys);
        for &(k, level) in BUZZ {
            let left_db = db(amplitude(&output[6000..], 50.0 * f64::from(k), 2000.0) / level);
            assert!(
                if removed.contains(&k) { left_db < -35.0 } else { left_db.abs() < 0.1 },
                "{keys}: {k}, {left_db}"
            );
        }
    }
}

#[test]
fn removes_a_dimmers_even_harmonics_over_the_whole_band() {
    let harmonics: Vec<_> = (1..=125).map(|half| (2 * half, 1.0)).collect();
    let scene = Scene::noise(32_000.0, 2.0, 0.2, 11).with_hum(60.01, &harmonics);
    scene.assert_error_below(-30.0, &scene.cleaned(""), 1.0..2.0, "");
}

#[test]
fn a_louder_line_on_the_other_grid_is_not_the_mains() {
    for tones in [&[(180.0, 4.0), (360.0, 2.0)][..], &[(60.0, 3.0)]] {
        let device = |t: f64| tones.iter().map(|(hz, level)| level * (TAU * hz * t).sin()).sum();
        let scene = Scene::noise(1000.0, 10.0, 0.05, 12).with_hum(50.01, BUZZ).with_signal(device);
        scene.assert_error_below(-25.0, &scene.cleaned(""), 4.0..10.0, tones);
    }
}

#[test]
fn a_device_whose_lines_lie_on_high_harmonics_is_left_alone() {
    let device = |t: f64| (1..=4).map(|k| (TAU * 200.0 * f64::from(k) * t).sin()).sum();
    let scene = Scene::noise(2000.0, 20.0, 0.05, 13).with_signal(device);
    assert!(scene.cleaned("") == scene.clean);
}

#[test]
fn a_late_lock_has_learned_from_what_went_before() {
    // This hum takes seconds to find, and would take as long again to be measured.
    let scene = Scene::noise(1000.0, 12.0, 1.0, 14).with_hum(50.0, &[(1, 0.25)]);
    let output = scene.cleaned("");
    let first = output.iter().zip(scene.input()).position(|(y, x)| *y != x).unwrap() as f64 / scene.rate;
    scene.assert_error_below(-6.0, &output, first..first + 0.5, first);
}

#[test]
fn a_railway_mends_a_jump_in_as_few_cycles() {
    let mains = |t: f64| (16.7 * t + 0.3 * f64::from(t > 10.0), 1.0);
    let scene = Scene::noise(500.0, 12.0, 0.05, 15).with_changing_hum(BUZZ, mains);
    scene.assert_error_below(-25.0, &scene.cleaned("mains = 16.7"), 10.4..11.0, "");
}
