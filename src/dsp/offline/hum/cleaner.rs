//! Cleans one piece: follows the carrier in a few channels, then fits and subtracts the lines of all.

use super::carrier::{Carrier, layout_at};
use super::demodulator::{Demodulator, Measured, highest_harmonic};
use super::lines::Lines;
use super::survey::Candidate;
use super::{alignment, jumps, phase};
use crate::dsp::hum::{Layout, Settings};
use crate::dsp::is_usable;

/// The output may leave the input's range by this share of it on either side.
const OVERSHOOT: f64 = 0.249;
/// The windows flatten drift that is faster than this, in radians a knot, so what it leaves is measured again.
const SETTLED_BANDWIDTH: f64 = 0.15;

/// Cleans interleaved `samples` in place, and returns the mean frequency of the mains if any hum was removed.
pub fn clean(
    settings: &Settings,
    rate_hz: f64,
    channels: usize,
    mains: &Candidate,
    breaks: &[usize],
    samples: &mut [f64],
) -> Option<f64> {
    let layout = &fitting_layout(settings, mains.hz, rate_hz, channels);
    let leading: Vec<f64> = samples
        .chunks_exact(channels)
        .flat_map(|frame| mains.leaders.iter().map(|&channel| frame[channel]))
        .collect();
    // Any harmonic may guide the phase, whichever are to be removed.
    let carrier = &follow(
        &fitting_layout(&Settings::default(), mains.hz, rate_hz, mains.leaders.len()),
        mains.hz,
        breaks,
        &leading,
    );
    drop(leading);

    let mains_hz = carrier.hz(layout, 0, carrier.knots() - 1);
    let (demodulator, mut lines) =
        (Demodulator { layout, carrier, samples }, Lines::new(layout, mains_hz, carrier.knots()));
    // The level matters most in audio, and takes a round to settle.
    let steady_rounds = if layout.is_audio() { 3 } else { 2 };
    let mut measured = Vec::new();
    for round in 0..4 {
        let harmonics =
            if round < steady_rounds { layout.last_harmonic() } else { highest_harmonic(&lines.hum) };
        demodulator.measure(&lines.hum, harmonics, &mut measured);
        if round < steady_rounds {
            lines.fit_steady(&mut measured);
        } else {
            lines.narrow(&mut measured);
        }
        if round + 1 >= steady_rounds && lines.fit_drift(&measured) < SETTLED_BANDWIDTH {
            break;
        }
    }
    drop(measured);
    if let Some(reference) = layout.reference {
        lines.hum[reference].clear();
    }
    let hum = demodulator.synthesise(&lines.hum);
    subtract(layout, &hum, samples);
    (highest_harmonic(&lines.hum) > 0).then_some(mains_hz)
}

/// Near half the rate the blocks are longer, so that their windows shut the mains' mirror image out.
fn fitting_layout(settings: &Settings, hz: f64, rate_hz: f64, channels: usize) -> Layout {
    let mut layout = layout_at(settings, hz, rate_hz, channels);
    let mirror_hz = (rate_hz - 2.0 * layout.folded_hz(hz)).max(0.03 * hz);
    layout.block_frames = layout.block_frames.max((rate_hz / mirror_hz).round() as usize);
    layout
}

fn follow(layout: &Layout, hz: f64, breaks: &[usize], samples: &[f64]) -> Carrier {
    let mut carrier = Carrier::steady(layout, hz, samples.len() / layout.channels);
    let direct = (((layout.rate_hz / 2.0 - 2.0) / hz) as usize).clamp(1, layout.last_harmonic());
    let mut harmonics = direct.min(alignment::MOST_HARMONICS);
    let mut measured = Vec::new();
    Demodulator { layout, carrier: &carrier, samples }.measure(&Vec::new(), harmonics, &mut measured);
    measured.iter_mut().for_each(Measured::mute_leakage);
    alignment::align(layout, &measured, breaks, &mut carrier);
    let mut lines = Lines::new(layout, hz, carrier.knots());
    for round in 0..4 {
        Demodulator { layout, carrier: &carrier, samples }.measure(&lines.hum, harmonics, &mut measured);
        lines.fit_steady(&mut measured);
        phase::correct(layout, &lines.phase_errors(&measured), &mut carrier);
        jumps::locate(layout, samples, &lines.hum, &mut carrier);
        // A better phase brings higher harmonics into focus, and they in turn tell it more exactly.
        let highest = highest_harmonic(&lines.hum);
        if round > 0 && carrier.jumps.is_empty() && (2 * highest < harmonics || harmonics == direct) {
            break;
        }
        harmonics = (3 * highest).clamp(harmonics, direct);
    }
    carrier
}

/// Leaves alone what is missing or stands still, as a silent or railed channel does, and limits the swing.
fn subtract(layout: &Layout, hum: &[f64], samples: &mut [f64]) {
    let channels = layout.channels;
    let mut ranges = vec![(f64::MAX, f64::MIN); channels];
    for frame in samples.chunks_exact(channels) {
        for (range, &sample) in ranges.iter_mut().zip(frame).filter(|(_, sample)| is_usable(**sample)) {
            *range = (range.0.min(sample), range.1.max(sample));
        }
    }
    let mut runs = vec![(f64::NAN, 0); channels];
    for start in (0..samples.len()).step_by(channels) {
        for (index, ((last, repeats), &(lowest, highest))) in (start..).zip(runs.iter_mut().zip(&ranges)) {
            let sample = samples[index];
            (*last, *repeats) = (sample, if sample == *last { *repeats + 1 } else { 0 });
            if *repeats == layout.block_frames {
                (1..=*repeats).for_each(|back| samples[index - back * channels] = sample);
            } else if *repeats < layout.block_frames && is_usable(sample) && hum[index].abs() > 0.0 {
                let margin = OVERSHOOT * (highest - lowest);
                samples[index] = (sample - hum[index]).clamp(lowest - margin, highest + margin);
            }
        }
    }
}
