//! Finds the carrier of a piece in the few channels that show the mains best.

use super::carrier::Carrier;
use super::demodulator::{ChannelLines, Demodulator, harmonics_in};
use super::model::HumModel;

use super::samples::MaskedSamples;
use super::{alignment, jumps, phase};
use crate::dsp::hum::Layout;

const MOST_ROUNDS: usize = 3;

/// A carrier, and the lines that were fitted through it.
struct Attempt<'a> {
    layout: &'a Layout,
    samples: &'a MaskedSamples<'a>,
    carrier: Carrier,
    model: HumModel<'a>,
    measured: Vec<ChannelLines>,
}

/// Starts from a steady `hz`. Also returns the harmonics that it found.
pub fn follow(layout: &Layout, hz: f64, breaks: &[usize], samples: &mut [f64]) -> (Carrier, Vec<usize>) {
    let steady = Carrier::steady(layout, hz, samples.len() / layout.channels);
    let samples = &MaskedSamples::new(layout, samples);
    let direct = (((layout.rate_hz / 2.0 - 2.0) / hz) as usize).clamp(1, layout.last_harmonic());
    let mut harmonics = Vec::from_iter(1..=direct.min(alignment::MOST_HARMONICS));
    let mut pilots = Vec::new();
    Demodulator::new(layout, &steady).measure(samples, &Vec::new(), &harmonics, &mut pilots);
    pilots.iter_mut().for_each(ChannelLines::mute_leakage);
    let align = |pilots: &[ChannelLines]| {
        let (mut carrier, model) = (steady.clone(), HumModel::new(layout, hz, steady.knots()));
        alignment::align(layout, pilots, breaks, &mut carrier);
        let mut attempt = Attempt { layout, samples, carrier, model, measured: Vec::new() };
        attempt.refine(&harmonics);
        attempt
    };
    let mut best = align(&pilots);
    if layout.is_audio() {
        // That took the hum to be steady. If it fades with the programme, its phase alone is the better guide.
        pilots.iter_mut().for_each(ChannelLines::normalise);
        let other = align(&pilots);
        if other.model.clarity() > best.model.clarity() {
            best = other;
        }
    }
    let mut count = harmonics.len();
    for _ in 0..MOST_ROUNDS {
        // A better phase brings higher harmonics into focus, and they in turn tell it more exactly.
        let found = harmonics_in(&best.model.hum);
        count = (3 * found.last().unwrap_or(&0)).clamp(count, direct);
        let seeks_more = found.is_empty() || layout.is_audio() || count > alignment::MOST_HARMONICS;
        harmonics = if seeks_more { (1..=count).collect() } else { found };
        let have_jumps_moved = best.refine(&harmonics);
        let highest = harmonics_in(&best.model.hum).pop().unwrap_or(0);
        if !have_jumps_moved && (2 * highest < count || count == direct) {
            break;
        }
    }
    (best.carrier, harmonics_in(&best.model.hum))
}

impl Attempt<'_> {
    /// Returns whether a jump has moved.
    fn refine(&mut self, harmonics: &[usize]) -> bool {
        let Self { layout, samples, carrier, model, measured } = self;
        Demodulator::new(layout, carrier).measure(samples, &model.hum, harmonics, measured);
        model.fit_steady(measured);
        phase::correct(layout, &model.phase_errors(measured), carrier);
        jumps::locate(layout, samples.values, &model.hum, carrier)
    }
}
