use super::*;

#[test]
fn an_unusable_sample_touches_only_itself_and_its_own_channel() {
    let (channels, clean) = (11, noise(1, 11 * 40));
    for networks in [[notch(0.3, 0.05)], [ladder_derivative(1.0)]] {
        for (frame, bad) in [(0, f64::NAN), (7, f64::INFINITY), (20, -1e308), (39, f64::NEG_INFINITY)] {
            let (place, mut input) = (frame * channels + 9, clean.clone());
            input[place] = bad;
            for mut filter in every_layout(&networks, channels) {
                let expected = filtered(&mut filter.clone(), &clean);
                for (index, sample) in filtered(&mut filter, &input).into_iter().enumerate() {
                    match index {
                        _ if index == place => assert!(sample.is_nan()),
                        _ if index > place && index % channels == 9 => assert!(sample.abs() < 2.0),
                        _ => assert_eq!(sample, expected[index]),
                    }
                }
            }
        }
    }
}

#[test]
fn a_notch_coasts_through_a_gap_and_the_hum_stays_away() {
    // 50 Hz at 250 Hz, 1 Hz wide, on an offset.
    let radians = std::f64::consts::TAU / 5.0;
    let hum: Vec<f64> = (0..3000).map(|n| 500.0 + (radians * n as f64 + 1.0).sin()).collect();
    for gap_frames in [1, 13, 500] {
        let mut input = hum.clone();
        input[2000..2000 + gap_frames].fill(f64::NAN);
        let after = &mono(&notch(radians, radians / 50.0), &input)[2000 + gap_frames..];
        assert!(largest_difference(after, &vec![500.0; after.len()]) < 1e-6, "a gap of {gap_frames}");
    }
}

#[test]
fn a_jump_across_a_long_gap_is_not_taken_for_a_slope() {
    let input = [[10.0; 30], [f64::NAN; 30], [500.0; 30]].concat();
    assert_eq!(mono(&ladder_derivative(1000.0), &input)[60..], [0.0; 30]);
}

#[test]
fn a_slope_reads_the_same_after_a_gap_of_any_length() {
    let ramp: Vec<f64> = (0..900).map(|n| 40.0 - 0.25 * f64::from(n)).collect();
    for gap_frames in [1, 2, 3, 10, 500] {
        let mut input = ramp.clone();
        input[300..300 + gap_frames].fill(f64::NAN);
        for mut filter in every_layout(&[ladder_derivative(8.0)], 1) {
            let after = &filtered(&mut filter, &input)[300 + gap_frames..];
            assert!(largest_difference(after, &vec![-2.0; after.len()]) < 1e-9, "a gap of {gap_frames}");
        }
    }
}

#[test]
fn a_channel_that_begins_with_a_gap_starts_steady_on_its_first_number() {
    let input = [[f64::NAN; 20], [60_000.0; 20]].concat();
    assert_eq!(mono(&notch(0.3, 0.01), &input)[20..], [60_000.0; 20]);
}

#[test]
fn gaps_that_keep_time_with_a_notch_do_not_pump_it_up() {
    let network = notch(std::f64::consts::TAU / 20.0, 0.05);
    for (period, present) in [(10, 1), (15, 1), (20, 5), (55, 40), (60, 45)] {
        let mut input = noise(2, 10_000);
        input.chunks_exact_mut(period).for_each(|chunk| chunk[present..].fill(f64::NAN));
        let peak = mono(&network, &input).iter().fold(0.0, |peak, sample| sample.abs().max(peak));
        assert!(peak < 1.0, "{present} in {period}: {peak}");
    }
}
