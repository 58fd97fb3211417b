//! Every layout of every instruction set, against the textbook lattice and against closed forms.

mod gaps;
mod kernels;
mod offsets;

use super::*;
use crate::dsp::{Allpass, Ladder};

/// A filter for each way in which this machine can run `networks`.
fn every_layout(networks: &[Network], channels: usize) -> impl Iterator<Item = LinearFilter> {
    let sets = InstructionSet::all_widths();
    let shapes = sets.flat_map(|set| LaneLayout::widths(set).map(move |width| (set, width)));
    let tiled = shapes.map(move |(set, width)| {
        LinearFilter::with_banks(networks, channels, |circuit| {
            let layout = LaneLayout::new(circuit, set, width, channels);
            Banks::Tiled(vec![TiledBank::new(layout, 0..channels, channels)])
        })
    });
    let is_mono = channels == 1 && Circuit::new(networks).sections.len() <= mono::MOST_SECTIONS;
    let mono = InstructionSet::all_widths().filter(move |_| is_mono).map(move |set| {
        LinearFilter::with_banks(networks, 1, |circuit| Banks::Mono(Box::new(MonoBank::new(circuit, set))))
    });
    tiled.chain(mono).chain([LinearFilter::new(networks, channels)])
}

fn filtered(filter: &mut LinearFilter, input: &[f64]) -> Vec<f64> {
    let mut output = vec![0.0; input.len()];
    filter.process_from(input, &mut output);
    output
}

fn mono(network: &Network, input: &[f64]) -> Vec<f64> {
    filtered(&mut LinearFilter::new(std::slice::from_ref(network), 1), input)
}

fn noise(seed: u64, len: usize) -> Vec<f64> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..len).map(|_| random.f64() - 0.5).collect()
}

/// NaN if either holds one.
fn largest_difference(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).max_by(f64::total_cmp).unwrap_or(0.0)
}

fn bits(samples: &[f64]) -> Vec<u64> {
    samples.iter().map(|sample| sample.to_bits()).collect()
}

/// Regalia's notch, at `radians` per sample and 3 dB down over `width`.
fn notch(radians: f64, width: f64) -> Network {
    let k2 = (1.0 - (width / 2.0).tan()) / (1.0 + (width / 2.0).tan());
    Network::Sum { gain: 0.5, upper: vec![Allpass::Second { k1: -radians.cos(), k2 }], lower: vec![] }
}

/// A smoothed difference, with a slope of `gain` at DC.
fn ladder_derivative(gain: f64) -> Network {
    let (a1, a2) = (-1.3, 0.47);
    let b = gain * (1.0 + a1 + a2) / 1.3;
    Network::Cascade(vec![Ladder::from_biquad([b, -0.7 * b, -0.3 * b, 1.0, a1, a2])])
}
