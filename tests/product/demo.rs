//! `demo`.

use crate::support::*;

fn row(text: &str, name: &str) -> Vec<f64> {
    let line = text
        .lines()
        .find_map(|line| line.strip_prefix(name))
        .unwrap_or_else(|| panic!("no {name} in {text}"));
    line.split_whitespace().filter_map(|word| word.parse().ok()).collect()
}

#[test]
fn the_demo_shows_hum_gone_the_tone_kept_and_a_better_velocity() {
    let scratch = Scratch::new();
    let text = scratch.run(&["demo", "--report", "demo.html"]).succeeds().stdout;
    for k in 1..=8 {
        let [_, before, after, ..] = row(&text, &format!("harmonic {k}"))[..] else { panic!("{text}") };
        assert!((before - db(0.1 / f64::from(k))).abs() < 0.5 && after < before - 50.0, "{text}");
    }
    assert!((row(&text, "tone")[2] - db(0.25)).abs() < 0.3, "{text}");
    // Noise of 0.1 degrees, differenced at 1 kHz, is 141 degrees a second.
    assert!((row(&text, "first difference")[2] - 141.0).abs() < 10.0, "{text}");
    let (fixed, auto) = (row(&text, "passband = 40"), row(&text, "passband = \"auto\""));
    assert!(fixed[3] < 14.0 && auto[2] < fixed[2] / 2.0, "{text}");
    assert!(std::fs::read_to_string(scratch.path("demo.html")).unwrap().contains("<svg"));
}
