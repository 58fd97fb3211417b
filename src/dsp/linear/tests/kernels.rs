use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

/// The textbook second-order lattice: the output and the two inner nodes.
fn lattice(k1: f64, k2: f64, [s1, s2]: &mut [f64; 2], x: f64) -> [f64; 3] {
    let f = x - k2 * *s2;
    let (y, g) = (k2 * f + *s2, f - k1 * *s1);
    (*s1, *s2) = (g, k1 * g + *s1);
    [*s1, *s2, y]
}

fn scalar_allpasses(sections: &[Allpass], input: &[f64]) -> Vec<f64> {
    sections.iter().fold(input.to_vec(), |signal, section| {
        let mut state = [0.0; 2];
        let step = |&x: &f64| match *section {
            Allpass::First { k } => {
                let f = x - k * state[0];
                k * f + std::mem::replace(&mut state[0], f)
            }
            Allpass::Second { k1, k2 } => lattice(k1, k2, &mut state, x)[2],
        };
        signal.iter().map(step).collect()
    })
}

/// One channel through one network from rest, a section at a time.
fn scalar(input: Vec<f64>, network: &Network) -> Vec<f64> {
    let join = |gain: f64, upper, sign: f64, lower| {
        let (upper, lower) = (scalar_allpasses(upper, &input), scalar_allpasses(lower, &input));
        upper.iter().zip(lower).map(|(upper, lower)| gain * (upper + sign * lower)).collect()
    };
    match network {
        Network::Sum { gain, upper, lower } => join(*gain, upper, 1.0, lower),
        Network::Difference { gain, upper, lower } => join(*gain, upper, -1.0, lower),
        Network::Gain(gain) => input.iter().map(|x| gain * x).collect(),
        Network::Cascade(sections) => sections.iter().fold(input, |signal, &Ladder { k1, k2, taps }| {
            let mut state = [0.0; 2];
            let step = |&x: &f64| {
                lattice(k1, k2, &mut state, x).iter().zip(taps).map(|(node, tap)| node * tap).sum()
            };
            signal.iter().map(step).collect()
        }),
    }
}

/// The first frame of `input` must be zero, so that the filter starts at rest.
fn assert_every_layout_is_as_scalar(networks: &[Network], channels: usize, input: &[f64]) {
    let channel =
        |samples: &[f64], index| samples.iter().skip(index).step_by(channels).copied().collect::<Vec<_>>();
    let expected: Vec<_> =
        (0..channels).map(|index| networks.iter().fold(channel(input, index), scalar)).collect();
    let peak = expected.iter().flatten().fold(1.0, |peak, sample| sample.abs().max(peak));
    for (number, mut filter) in every_layout(networks, channels).enumerate() {
        // A filter's first block goes group by group, as one with gaps does.
        let (first, rest) = input.split_at(channels);
        let output = [filtered(&mut filter, first), filtered(&mut filter, rest)].concat();
        for (index, expected) in expected.iter().enumerate() {
            let error = largest_difference(&channel(&output, index), expected);
            assert!(error < 1e-10 * peak, "layout {number}, channel {index}: off by {error:e}");
        }
    }
}

fn noise_from_rest(seed: u64, channels: usize, frames: usize) -> Vec<f64> {
    [vec![0.0; channels], noise(seed, channels * frames)].concat()
}

fn any_network() -> impl Strategy<Value = Network> {
    let k = || -0.95..0.95;
    let allpass = prop_oneof![
        1 => k().prop_map(|k| Allpass::First { k }),
        3 => (k(), k()).prop_map(|(k1, k2)| Allpass::Second { k1, k2 }),
    ];
    let branch = prop_oneof![1 => Just(vec![]), 2 => vec(allpass, 1..30)];
    let fork = (k(), branch.clone(), branch);
    let ladder = (k(), k(), [k(), k(), k()]).prop_map(|(k1, k2, taps)| Ladder { k1, k2, taps });
    prop_oneof![
        fork.clone().prop_map(|(gain, upper, lower)| Network::Sum { gain, upper, lower }),
        fork.prop_map(|(gain, upper, lower)| Network::Difference { gain, upper, lower }),
        vec(ladder, 0..10).prop_map(Network::Cascade),
        k().prop_map(Network::Gain),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 96,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_layout_agrees_with_the_scalar_lattice(
        networks in vec(any_network(), 0..4),
        channels in 1..20_usize,
        frames in 0..70_usize,
        seed: u64,
    ) {
        assert_every_layout_is_as_scalar(&networks, channels, &noise_from_rest(seed, channels, frames));
    }

    #[test]
    fn any_split_into_blocks_gives_the_same_bits(
        networks in prop_oneof![vec(any_network(), 1..3), Just(vec![notch(1.2, 0.3)]), Just(vec![ladder_derivative(1.0)])],
        channels in prop_oneof![Just(1), 1..12_usize],
        blocks in vec(prop_oneof![0..3_usize, 0..50_usize], 1..8),
        gaps in vec((0..200_usize, 0..12_usize, 1..50_usize), 0..4),
        seed: u64,
    ) {
        let frames: usize = blocks.iter().sum();
        let mut input = noise(seed, channels * frames);
        for (start, channel, len) in gaps {
            let samples = input.iter_mut().skip(channel % channels).step_by(channels);
            samples.skip(start).take(len).for_each(|sample| *sample = f64::NAN);
        }
        for mut filter in every_layout(&networks, channels) {
            // So that a check of the offsets falls among the blocks.
            filter.frames_to_offset_check = 1 + frames / 2;
            let whole = filtered(&mut filter.clone(), &input);
            let mut pieces = input.clone();
            let mut rest = &mut pieces[..];
            for frames in &blocks {
                filter.process(rest.split_off_mut(..frames * channels).unwrap());
            }
            prop_assert_eq!(bits(&pieces), bits(&whole));
        }
    }
}

#[test]
fn every_number_of_sections_fits_the_tiles() {
    let section = |index: usize| Allpass::Second { k1: (index as f64).sin() * 0.9, k2: 0.6 };
    for count in 1..=42 {
        let network = Network::Sum { gain: 0.5, upper: (0..count).map(section).collect(), lower: vec![] };
        assert_every_layout_is_as_scalar(&[network], 2, &noise_from_rest(2, 2, 45));
    }
}

#[test]
fn a_long_delay_of_large_or_small_samples_stays_within_range() {
    let delay = [Network::Sum { gain: 1.0, upper: vec![Allpass::First { k: 0.0 }; 81], lower: vec![] }];
    for size in [1e99, 1e-99] {
        let mut input = vec![0.0; 100];
        input[1] = size;
        let mut expected = input.clone();
        expected[82] = size;
        for mut filter in every_layout(&delay, 1) {
            assert!(largest_difference(&filtered(&mut filter, &input), &expected) < 1e-14 * size);
        }
    }
}

#[test]
fn a_block_longer_than_the_scratch_buffer_is_filtered_whole() {
    let (upper, lower) = (vec![Allpass::First { k: -0.5 }; 3], vec![Allpass::Second { k1: -0.9, k2: 0.7 }]);
    let networks = [Network::Difference { gain: 0.5, upper, lower }];
    assert_every_layout_is_as_scalar(&networks, 3, &noise_from_rest(3, 3, 2100));
}

#[test]
fn more_channels_than_share_a_pass_keep_their_own_states_and_offsets() {
    let networks = [notch(0.3, 0.1), ladder_derivative(1.0), notch(0.9, 0.1)];
    for channels in [64, 72, 139] {
        let input = noise_from_rest(6, channels, 70);
        assert_every_layout_is_as_scalar(&networks, channels, &input);
        let offsets: Vec<f64> = (0..channels).map(|channel| channel as f64).collect();
        for mut filter in every_layout(&networks[..1], channels) {
            for frames in [1, 9] {
                assert_eq!(filtered(&mut filter, &offsets.repeat(frames)), offsets.repeat(frames));
            }
        }
    }
}

#[test]
fn poles_a_hundred_thousandth_from_dc_ring_as_the_closed_form_says() {
    // About 0.08 Hz at 48 kHz.
    let (k1, k2) = (-1.0 + 5e-11, 1.0 - 1e-5);
    let radius = f64::sqrt(k2);
    let angle = 2.0 * (((1.0 + k1) * (1.0 + k2) - (1.0 - radius).powi(2)) / (4.0 * radius)).sqrt().asin();
    let all_pole = |n: f64| radius.powf(n) * ((n + 1.0) * angle).sin() / angle.sin();
    let frames = 100_000;
    let mut impulse = vec![0.0; frames];
    impulse[1] = 1.0;

    let ladder = Network::Cascade(vec![Ladder { k1, k2, taps: [angle, 0.0, 0.0] }]);
    let expected: Vec<f64> = (0..frames).map(|n| angle * all_pole(n as f64 - 1.0)).collect();
    assert!(largest_difference(&mono(&ladder, &impulse), &expected) < 1e-7);

    let allpass = Network::Sum { gain: 1.0, upper: vec![Allpass::Second { k1, k2 }], lower: vec![] };
    let ringing = |n: usize| (1.0 - k2 * k2) * (k1 * all_pole(n as f64) + all_pole(n as f64 - 1.0));
    let expected: Vec<f64> = (0..frames - 2).map(ringing).collect();
    assert!(largest_difference(&mono(&allpass, &impulse)[2..], &expected) < 1e-7 * expected[0].abs());
}

#[test]
fn a_copy_of_the_state_carries_on_alike_without_allocating() {
    let networks = [notch(0.1, 0.01)];
    let mut input = noise(4, 11 * 200);
    input[11 * 99] = f64::NAN;
    input[11 * 100] = f64::NAN;
    let (mut original, mut copy) = (LinearFilter::new(&networks, 11), LinearFilter::new(&networks, 11));
    filtered(&mut original, &input[..11 * 100]);
    assert!(copy.same_design(&original) && !copy.same_design(&LinearFilter::new(&networks, 12)));
    assert_eq!(allocation_counter::measure(|| copy.copy_state_from(&original)).count_total, 0);
    assert_eq!(
        bits(&filtered(&mut copy, &input[11 * 100..])),
        bits(&filtered(&mut original, &input[11 * 100..]))
    );
}

#[test]
fn a_reset_filter_is_as_new() {
    let (networks, input) = ([notch(0.1, 0.01), ladder_derivative(1.0)], noise(5, 3 * 100));
    let mut filter = LinearFilter::new(&networks, 3);
    let first = filtered(&mut filter, &input);
    filter.reset();
    assert_eq!(bits(&filtered(&mut filter, &input)), bits(&first));
}

#[test]
fn one_channel_through_a_few_sections_agrees_with_the_scalar_lattice() {
    for count in 1..=mono::MOST_SECTIONS + 1 {
        let upper = vec![Allpass::Second { k1: -0.6, k2: 0.8 }; count];
        let ladders = vec![Ladder { k1: 0.3, k2: 0.5, taps: [0.2, -0.7, 0.4] }; count];
        let (first, rest) = upper.split_at(1);
        let fork = Network::Difference { gain: 2.0, upper: rest.to_vec(), lower: first.to_vec() };
        for network in [Network::Sum { gain: 0.5, upper, lower: vec![] }, fork, Network::Cascade(ladders)] {
            assert_every_layout_is_as_scalar(&[network], 1, &noise_from_rest(1, 1, 70));
        }
    }
}

#[test]
fn one_channel_gets_through_gaps_as_each_of_two_does() {
    let mut input = noise(6, 300);
    // Gaps that begin and end at every place in a step.
    for (start, len) in [(100, 1), (153, 2), (206, 7), (251, 3)] {
        input[start..start + len].fill(f64::NAN);
    }
    let twice: Vec<f64> = input.iter().flat_map(|&sample| [sample; 2]).collect();
    for network in [notch(1.2, 0.3), ladder_derivative(1.0)] {
        let stereo = filtered(&mut LinearFilter::new(std::slice::from_ref(&network), 2), &twice);
        for (ours, theirs) in mono(&network, &input).iter().zip(stereo.iter().step_by(2)) {
            assert!((ours - theirs).abs() < 1e-12 || ours.is_nan() && theirs.is_nan(), "{ours} for {theirs}");
        }
    }
}
