//! The stage as the command line runs it: the same output as the library's, and a warning when it did nothing.

use super::{AUTO, BUZZ, Scene, clean};
use crate::support::{Ran, Scratch, interleave, read_wav, write_wav};

/// What a file of 32-bit floats holds of these samples.
fn narrowed(samples: &[f64]) -> Vec<f64> {
    samples.iter().map(|&sample| f64::from(sample as f32)).collect()
}

fn filter(keys: &str, rate: u32, channels: u16, input: &[f64]) -> (Ran, Vec<f64>) {
    let scratch = Scratch::new();
    scratch.write("spec.toml", format!("{AUTO}{keys}"));
    write_wav(&scratch.path("in.wav"), rate, channels, input);
    let ran = scratch.run(&["filter", "-c", "spec.toml", "in.wav", "out.wav"]).succeeds();
    (ran, read_wav(&scratch.path("out.wav")).1)
}

#[test]
fn a_file_gets_what_the_library_gives_through_every_upheaval() {
    let mains = |t: f64| match t {
        ..1.0 | 4.0..5.0 => (0.0, 0.0),
        ..3.0 => (50.2 * t, 1.0),
        ..7.0 => (50.2 * t + 0.25, 2.0),
        _ => (60.0 * t, 1.0),
    };
    let scenes = [1, 2].map(|seed| Scene::noise(1000.0, 10.0, 0.05, seed).with_changing_hum(BUZZ, mains));
    let input = narrowed(&interleave(&scenes.map(|scene| scene.input())));
    for keys in ["", "mains = 60", "harmonics = [1, 3]", "reference = 2"] {
        let (ran, output) = filter(keys, 1000, 2, &input);
        assert!(output != input && output == narrowed(&clean(keys, 1000.0, 2, &input)), "{keys}");
        // Pinned to the other grid, it leaves the first six seconds' hum, and says so.
        assert_eq!(ran.stderr.contains("WARN"), keys == "mains = 60", "{keys}: {}", ran.stderr);
    }
}

#[test]
fn zeros_dc_and_less_than_a_cycle_pass_with_a_warning() {
    for input in [vec![0.0; 3000], vec![0.25; 3000], vec![0.5, -0.75, 0.125]] {
        let (ran, output) = filter("", 1000, 1, &input);
        ran.exits(0, &["WARN", "never locked"]);
        assert!(output == input);
    }
}

#[test]
fn a_rate_too_low_for_the_mains_gets_a_warning_that_names_one_that_works() {
    let input = narrowed(&Scene::noise(64.0, 10.0, 0.05, 3).with_hum(50.0, BUZZ).input());
    let (ran, output) = filter("", 64, 1, &input);
    ran.exits(0, &["too low to hold 50 Hz", "105 Hz or more", "never locked"]);
    assert!(output == input);
    let enough = Scene::noise(105.0, 10.0, 0.05, 3).with_hum(50.0, &[(1, 1.0)]);
    enough.assert_error_below(-25.0, &filter("mains = 50", 105, 1, &enough.input()).1, 5.0..10.0, "");
}

#[test]
fn a_key_out_of_range_is_refused_by_name() {
    let scratch = Scratch::new();
    write_wav(&scratch.path("in.wav"), 1000, 2, &[0.0; 20]);
    for (key, value) in [
        ("mains", "0"),
        ("mains", "nan"),
        ("mains", "'50'"),
        ("harmonics", "0"),
        ("harmonics", "[]"),
        ("harmonics", "[1, 257]"),
        ("reference", "3"),
    ] {
        scratch.write("spec.toml", format!("{AUTO}{key} = {value}"));
        scratch.run(&["filter", "-c", "spec.toml", "in.wav", "out.wav"]).exits(78, &[key]);
    }
}

#[test]
fn the_log_says_what_was_found_and_removed() {
    let scene = Scene::noise(1000.0, 10.0, 0.05, 4).with_hum(50.125, &[(1, 0.5)]);
    let (ran, _) = filter("", 1000, 1, &scene.input());
    // A sine of 0.5 has an RMS of 0.354.
    ran.exits(0, &["mains at 50.12", "locked after 0.", "removed hum of 3.5", "e-1 RMS, and left"]);
}

#[test]
fn a_strong_line_that_stayed_is_named_with_the_setting_that_takes_it() {
    let slow_clock = Scene::noise(250.0, 12.0, 0.05, 5).with_hum(51.5, &[(1, 1.0)]);
    let (ran, _) = filter("", 250, 1, &slow_clock.input());
    ran.exits(0, &["never locked", "`mains = 51.5`", "`rate = 242.7`"]);
    let (ran, output) = filter("mains = 51.5", 250, 1, &slow_clock.input());
    slow_clock.assert_error_below(-30.0, &output, 3.0..12.0, "");
    assert!(!ran.stderr.contains("WARN"), "{}", ran.stderr);

    let screen = Scene::noise(1000.0, 12.0, 0.05, 6).with_hum(50.05, BUZZ).with_hum(60.0, &[(1, 2.0)]);
    filter("", 1000, 1, &screen.input())
        .0
        .exits(0, &["mains at 50.0", "second hum stage with `mains = 60.0`"]);
    let railway = Scene::noise(500.0, 12.0, 0.05, 7).with_hum(16.7, &[(1, 1.0)]);
    filter("", 500, 1, &railway.input()).0.exits(0, &["`mains = 16.7`"]);
}

#[test]
fn a_line_in_a_channel_that_no_hum_stage_has_is_not_said_to_have_stayed() {
    let humming = Scene::noise(500.0, 12.0, 0.05, 8).with_hum(50.0, BUZZ);
    let railway = Scene::noise(500.0, 12.0, 0.05, 9).with_hum(16.7, &[(1, 1.0)]);
    let keys = "channels = [1]\n[[stage]]\nkind = \"notch\"\nfundamental = 100\nharmonics = 1\n";
    let (ran, _) = filter(keys, 500, 2, &interleave(&[humming.input(), railway.input()]));
    assert!(!ran.stderr.contains("WARN"), "{}", ran.stderr);
}
