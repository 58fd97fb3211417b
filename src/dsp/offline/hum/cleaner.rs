//! Cleans one piece: follows the carrier in a few channels, then fits and subtracts the lines of all.

use super::carrier::layout_at;
use super::demodulator::{Demodulator, harmonics_in};
use super::following::follow;
use super::model::HumModel;
use super::samples::{MaskedSamples, select};
use super::survey::{LEADERS, Sighting};

use crate::dsp::hum::{Layout, Settings};

const MOST_DRIFT_ROUNDS: usize = 3;

/// What was done to a piece. The levels are mean squares, averaged over the channels.
#[derive(Clone, Copy, Debug)]
pub struct Removal {
    pub mains_hz: f64,
    pub removed: f64,
    pub left: f64,
}

/// Cleans interleaved `samples` in place, if they hold hum.
pub fn clean(
    settings: &Settings,
    rate_hz: f64,
    channels: usize,
    mains: &Sighting,
    breaks: &[usize],
    samples: &mut [f64],
) -> Option<Removal> {
    let layout = &fitting_layout(settings, mains.hz, rate_hz, channels);
    // Any harmonic may guide the phase, whichever are to be removed.
    let leading = fitting_layout(&Settings::default(), mains.hz, rate_hz, mains.leaders.len());
    let (carrier, known) =
        &follow(&leading, mains.hz, breaks, &mut select(samples, channels, &mains.leaders));

    let mains_hz = carrier.hz(layout, 0, carrier.knots() - 1);
    let (demodulator, mut samples) = (Demodulator::new(layout, carrier), MaskedSamples::new(layout, samples));
    let mut model = HumModel::new(layout, mains_hz, carrier.knots());
    let all = Vec::from_iter(1..=layout.last_harmonic());
    // The level matters most in audio, and takes a round to settle.
    let (harmonics, steady_rounds) = match layout.is_audio() {
        true => (all, 3),
        false if channels <= LEADERS => (all, 2),
        false => (model.start(&demodulator.pool(&samples), known), 1),
    };
    let mut measured = Vec::new();
    for _ in 0..steady_rounds {
        demodulator.measure(&samples, &model.hum, &harmonics, &mut measured);
        model.fit_steady(&mut measured);
    }
    for round in 0..MOST_DRIFT_ROUNDS {
        if round > 0 {
            demodulator.measure(&samples, &model.hum, &harmonics_in(&model.hum), &mut measured);
            model.narrow(&mut measured);
        }
        if model.fit_drift(&measured) {
            break;
        }
    }
    if let Some(reference) = layout.reference {
        model.hum[reference].iter_mut().for_each(Vec::clear);
    }
    let left = model.polish(&measured);
    demodulator.subtract(&model.hum, &mut samples);
    samples.restore();
    (!harmonics_in(&model.hum).is_empty()).then(|| Removal { mains_hz, removed: model.power(), left })
}

/// Near half the rate the blocks are longer, so that their windows shut the mains' mirror image out.
fn fitting_layout(settings: &Settings, hz: f64, rate_hz: f64, channels: usize) -> Layout {
    let mut layout = layout_at(settings, hz, rate_hz, channels);
    let mirror_hz = (rate_hz - 2.0 * layout.folded_hz(hz)).max(0.03 * hz);
    layout.block_frames = layout.block_frames.max((rate_hz / mirror_hz).round() as usize);
    layout
}
