//! Angles that wrap round.

use std::f64::consts::TAU;

use crate::support::*;

#[test]
fn a_wrapping_angle_gives_its_speed_by_every_method_live_and_offline() {
    let mut angles: Vec<f64> = (0..1500).map(|n| (-2.7 * f64::from(n)).rem_euclid(360.0) - 180.0).collect();
    // More than half a turn goes by unseen.
    angles[900..1000].fill(f64::NAN);
    let fixed = super::METHODS.map(|method| format!("passband = 10; stopband = 30; method = '{method}'"));
    for keys in fixed.iter().map(String::as_str).chain(["passband = 'auto'"]) {
        let spec = stage("derivative", &format!("{keys}; wrap = 360"));
        for output in
            [process(&mut pipeline(&spec, 100.0, 1), &angles), process_offline(&spec, 100.0, 1, &angles)]
        {
            let settled = output[200..900].iter().chain(&output[1200..]);
            assert!(settled.into_iter().all(|speed| (speed / -270.0 - 1.0).abs() < 0.011), "{keys}");
            assert!(output[1000..].iter().all(|speed| (-400.0..100.0).contains(speed)), "{keys}");
        }
    }
}

#[test]
fn without_wrap_an_angle_earns_a_warning_and_other_signals_do_not() {
    let scratch = Scratch::new();
    let rows = noise(1, 2000).into_iter().enumerate().map(|(n, noise)| {
        let turns = (0.003 * n as f64).fract();
        format!("{},{},{},{}\n", 360.0 * turns, TAU * (turns - 0.5), 6.0 * noise.tanh().abs(), 500.0 * turns)
    });
    scratch.write("in.csv", "yaw,phase,noise,saw\n".to_owned() + &rows.collect::<String>());
    for mode in ["--offline", "--align"] {
        let ran =
            scratch.run(&["filter", mode, "--derivative", "auto", "--rate", "100", "in.csv", "out.csv"]);
        let ran = ran.exits(0, &["yaw jumps", "`wrap = 360`", "phase jumps", "`wrap = 6.28318"]);
        assert_eq!(ran.stderr.matches("jumps").count(), 2, "{}", ran.stderr);
    }
    scratch.write("spec.toml", stage("derivative", "passband = 'auto'; wrap = 360; channels = ['yaw']"));
    let ran = scratch.run(&["filter", "-c", "spec.toml", "--rate", "100", "in.csv", "out.csv"]).succeeds();
    assert!(!ran.stderr.contains("jumps"), "{}", ran.stderr);
}
