//! The library as a plugin or an audio callback uses it.

use latticed::stage::{Butterworth, Derivative, Gain, Hum, Notch, Stage};
use latticed::{Design, ErrorKind, Spec};

use crate::support::*;

const RATE: f64 = 1000.0;

fn design(stage: impl Into<Stage>) -> Design {
    Design::new(&Spec::default().with(stage).unwrap(), RATE).unwrap()
}

fn humming(channels: usize) -> Vec<f64> {
    let hum = sines(&[(50.0, 1.0), (150.0, 0.3)], RATE, 5000);
    let channel = |seed| hum.iter().zip(noise(seed, 5000)).map(|(hum, noise)| hum + 0.05 * noise).collect();
    interleave(&(0..channels as u64).map(channel).collect::<Vec<_>>())
}

#[test]
fn a_stage_from_values_gives_the_samples_of_its_toml() {
    let derivative = Derivative::new(100.0).stopband_hz(250.0).max_error(0.02).attenuation_db(30.0);
    let derivative = derivative.max_phase_error_degrees(9.0).max_delay_seconds(0.1).method("allpass");
    let pairs: [(Stage, &str, &str); 8] = [
        (
            Hum::new().mains_hz(50.0).harmonics(&[1]).reference(2).into(),
            "hum",
            "mains = 50; harmonics = [1]; reference = 2",
        ),
        (
            Notch::harmonics(50.0, 3).bandwidth_hz(2.0).into(),
            "notch",
            "fundamental = 50; harmonics = 3; bandwidth = 2",
        ),
        (
            Notch::at(&[50.0, 90.0]).edge_db(1.0).method("D").into(),
            "notch",
            "frequencies = [50, 90]; edge_db = 1; method = 'D'",
        ),
        (
            derivative.nth(2).unity_at_hz(10.0).append(true).into(),
            "derivative",
            "passband = 100; stopband = 250; max_error = 0.02; attenuation_db = 30; max_phase_error = 9; \
             max_delay = 0.1; method = 'allpass'; nth = 2; unity_at = 10; append = true",
        ),
        (Butterworth::highpass(1e-2).order(3).into(), "highpass", "cutoff = 0.01; order = 3"),
        (Butterworth::lowpass(40.0).channels(&[2]).into(), "lowpass", "cutoff = 40; channels = [2]"),
        (Gain::db(-6.0).into(), "gain", "db = -6"),
        (Gain::factor(1e-12).into(), "gain", "factor = 1e-12"),
    ];
    for (typed, kind, keys) in pairs {
        let expected = process(&mut pipeline(&stage(kind, keys), RATE, 2), &humming(2));
        assert!(process(&mut design(typed).pipeline(2).unwrap(), &humming(2)) == expected, "{keys}");
    }
}

#[test]
fn every_buffer_layout_gives_the_same_samples() {
    let appending = Derivative::new(100.0).stopband_hz(250.0).method("allpass").append(true).channels(&[1]);
    for (design, inputs) in
        [(design(Hum::new()), 1), (design(Notch::harmonics(50.0, 3)), 19), (design(appending), 3)]
    {
        let input: Vec<f64> = humming(inputs).iter().map(|&sample| f64::from(sample as f32)).collect();
        let fresh = || design.pipeline(inputs).unwrap();
        let (expected, width) = (process(&mut fresh(), &input), fresh().output_channels());
        let planes: Vec<_> = (0..width).map(|index| channel(&input, index % inputs, inputs)).collect();
        let narrow = |samples: &Vec<f64>| samples.iter().map(|&sample| sample as f32).collect::<Vec<_>>();

        let (mut doubles, mut floats) = (interleave(&planes), narrow(&interleave(&planes)));
        fresh().process_interleaved(&mut doubles);
        design.switch(inputs).unwrap().0.process_interleaved(&mut floats);
        assert!(doubles == expected && floats == narrow(&expected));

        let (mut doubles, mut floats) = (planes.clone(), planes.iter().map(narrow).collect::<Vec<_>>());
        design.switch(inputs).unwrap().0.process_planar(&mut doubles);
        fresh().process_planar(&mut floats);
        assert!(interleave(&doubles) == expected);
        assert!(floats == doubles.iter().map(narrow).collect::<Vec<_>>());
    }
}

#[test]
fn a_switch_to_a_narrow_notch_lets_no_hum_through() {
    let (mut switch, mut control) = design(Notch::at(&[50.0]).bandwidth_hz(5.0)).switch(1).unwrap();
    let mut hum = sines(&[(50.0, 1.0)], RATE, 6000);
    let (before, after) = hum.split_at_mut(3000);
    switch.process_interleaved(before);
    control.switch_to(&design(Notch::at(&[50.0]).bandwidth_hz(0.1))).unwrap();
    after.chunks_mut(32).for_each(|block| switch.process_interleaved(block));
    assert!(after.iter().all(|sample| sample.abs() < 1e-3));
}

#[test]
fn a_switch_refuses_what_it_cannot_take() {
    let unity = design(Gain::db(0.0));
    let (mut switch, mut control) = unity.switch(1).unwrap();
    let at_another_rate = Design::new(&Spec::default(), 2.0 * RATE).unwrap();
    let wider = design(Derivative::new(100.0).stopband_hz(250.0).method("allpass").append(true));
    for design in [at_another_rate, wider, design(Gain::db(0.0).channels(&[2]))] {
        assert_eq!(control.switch_to(&design).unwrap_err().kind(), ErrorKind::Stream);
    }
    let when_full = (0..10).find_map(|_| control.switch_to(&unity).err());
    assert_eq!(when_full.unwrap().kind(), ErrorKind::Busy);
    switch.process_interleaved(&mut [0.0; 8]);
    control.switch_to(&unity).unwrap();
}

#[test]
fn an_error_has_a_kind_and_a_line() {
    let failure = |text: &str, rate| {
        let built = text.parse().and_then(|spec| Design::new(&spec, rate)?.pipeline(1));
        built.map(drop).map_err(|error| (error.kind(), error.line())).unwrap_err()
    };
    assert_eq!(failure("\n[[stage", RATE), (ErrorKind::Syntax, Some(2)));
    assert_eq!(failure(&stage("lowpass", "cutof = 1"), RATE), (ErrorKind::Invalid, Some(3)));
    assert_eq!(failure(&stage("lowpass", "cutoff = 600"), RATE), (ErrorKind::Unachievable, Some(3)));
    assert_eq!(failure(&stage("gain", "db = 1; channels = 2"), RATE), (ErrorKind::Stream, Some(4)));
    assert_eq!(failure("", f64::NAN), (ErrorKind::Stream, None));
    let typed = Spec::default().with(Butterworth::lowpass(f64::NAN)).unwrap_err();
    assert_eq!((typed.kind(), typed.line()), (ErrorKind::Invalid, None));
}
