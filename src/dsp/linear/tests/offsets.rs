use super::*;
use crate::dsp::simd::without_subnormals;

#[test]
fn a_constant_passes_a_notch_exactly_from_the_first_sample() {
    let input = [60_000.0, -0.3, 0.0].repeat(50);
    for mut filter in every_layout(&[notch(0.0065, 1e-4), notch(0.013, 1e-4)], 3) {
        assert_eq!(filtered(&mut filter, &input), input);
    }
}

#[test]
fn the_derivative_of_any_offset_is_zero() {
    let (upper, lower) =
        (vec![Allpass::First { k: -0.96 }; 3], vec![Allpass::Second { k1: -0.9999, k2: 0.98 }]);
    let against_a_wire = Network::Difference { gain: 44_100.3, upper: vec![], lower: lower.clone() };
    for network in
        [ladder_derivative(48_000.0), Network::Difference { gain: 48_000.0, upper, lower }, against_a_wire]
    {
        for mut filter in every_layout(&[network], 2) {
            assert_eq!(filtered(&mut filter, &[60_000.1, -7e15].repeat(50)), [0.0; 100]);
        }
    }
}

#[test]
fn a_plain_gain_is_exact() {
    let input = noise(1, 100);
    assert_eq!(mono(&Network::Gain(0.3), &input), input.iter().map(|x| 0.3 * x).collect::<Vec<_>>());
}

#[test]
fn moving_the_offset_leaves_no_mark_on_the_output() {
    let lowpass = Network::Cascade(vec![Ladder::from_biquad([0.1, 0.3, 0.1, 1.0, -1.2, 0.5]); 2]);
    let networks = [lowpass, notch(0.3, 0.05), Network::Gain(2.0), ladder_derivative(1.0)];
    let input: Vec<f64> = (0..200).map(|n| 100.0 * (n as f64 / 64.0).cos()).collect();
    for count in 1..=networks.len() {
        let mut filter = LinearFilter::new(&networks[..count], 1);
        let unmoved = filtered(&mut filter.clone(), &input);
        filter.frames_to_offset_check = 100;
        let moved = filtered(&mut filter, &input);
        assert!(moved != unmoved && largest_difference(&moved, &unmoved) < 1e-10);
    }
}

#[test]
fn a_wild_first_sample_is_forgotten() {
    let (network, mut input) = (notch(0.3, 0.2), noise(2, 2 * OFFSET_CHECK_FRAMES));
    let clean = mono(&network, &input);
    input[0] = 3e38;
    let late = input.len() - 100;
    assert!(largest_difference(&mono(&network, &input)[late..], &clean[late..]) < 1e-12);
}

#[test]
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
fn silence_after_sound_never_holds_a_subnormal_number() {
    let mut impulse = vec![0.0; 5000];
    impulse[1] = 1e-200;
    let mut flushed = vec![];
    without_subnormals(|| flushed = mono(&notch(0.3, 0.2), &impulse));
    assert!(!flushed.iter().any(|sample| sample.is_subnormal()));
    // The decay does reach that range, and the processor's mode has been put back.
    assert!(mono(&notch(0.3, 0.2), &impulse).iter().any(|sample| sample.is_subnormal()));
}
