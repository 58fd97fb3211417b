//! The `hum` stage on a whole recording: one pass decides on the mains, and a second removes it.
//!
//! The model is the live stage's: the harmonics share one phase, and each line has a steady amplitude and a drift.
//! Here each of them is smoothed both ways.

mod alignment;
mod carrier;
mod cleaner;
mod demodulator;
mod jumps;
mod lines;
mod noise;
mod phase;
mod pieces;
mod smoother;
mod spatial;
mod steady;
mod survey;

use std::io;

use survey::Candidate;

use super::{Recording, parallel};
use crate::dsp::hum::{Layout, Settings};

/// The log odds at which one piece proves the mains, and at which a piece is cleaned once that is proved.
const PROOF: f64 = 12.0;
const HINT: f64 = 3.0;
/// Mains that is off speed must show in this share of the pieces, since a long note may fill one.
const OFF_SPEED_SHARE: f64 = 0.6;
/// The first pass's share of the work.
const SURVEY_SHARE: f64 = 0.25;
/// A piece of fewer blocks is left as it is.
const FEWEST_BLOCKS: usize = 8;

/// Returns the frequency of the mains, if there was any.
pub fn remove_hum(settings: &Settings, rate_hz: f64, recording: &mut Recording) -> io::Result<Option<f64>> {
    let channels = recording.channels();
    let layout = Layout::new(settings, rate_hz, channels);
    let near = |&hz: &f64| carrier::layout_at(settings, hz, rate_hz, channels);
    let layouts: Vec<Layout> = layout.nominals_hz.iter().map(near).collect();
    let (segments, progress) = recording.segments_and_progress();
    let (pieces, threads) = (
        if layouts.is_empty() { Vec::new() } else { pieces::cut(&layout, &segments) },
        pieces::threads(&layout),
    );

    let mut candidates: Vec<Vec<Candidate>> = Vec::new();
    for batch in pieces.chunks(threads) {
        let surveyed = parallel::map(batch.iter().collect(), &mut vec![(); threads], |piece, ()| {
            let samples = piece.read()?;
            let layouts =
                layouts.iter().filter(|layout| piece.frames() >= FEWEST_BLOCKS * layout.block_frames);
            io::Result::Ok(layouts.flat_map(|layout| survey::survey(layout, &samples)).collect())
        });
        candidates.extend(surveyed.into_iter().collect::<io::Result<Vec<_>>>()?);
        progress.report(SURVEY_SHARE * candidates.len() as f64 / pieces.len() as f64)?;
    }
    let chosen = choose(&layout.nominals_hz, &candidates);

    let work: Vec<_> = pieces.iter().zip(chosen).collect();
    let (mut tail, mut found_hz) = (Vec::new(), Vec::new());
    for (index, batch) in work.chunks(threads).enumerate() {
        let cleaned = parallel::map(batch.iter().collect(), &mut vec![(); threads], |(piece, mains), ()| {
            let mut samples = piece.read()?;
            // As live, a sample that is not finite comes out as NaN.
            samples.iter_mut().filter(|sample| sample.is_infinite()).for_each(|sample| *sample = f64::NAN);
            let hz = mains.and_then(|mains| {
                cleaner::clean(settings, rate_hz, channels, mains, &piece.breaks(), &mut samples)
            });
            io::Result::Ok((samples, hz))
        });
        for ((piece, _), cleaned) in batch.iter().zip(cleaned) {
            let (samples, hz) = cleaned?;
            piece.write(samples, &mut tail)?;
            found_hz.extend(hz);
        }
        progress.report(
            SURVEY_SHARE + (1.0 - SURVEY_SHARE) * (index * threads + batch.len()) as f64 / work.len() as f64,
        )?;
    }
    Ok((!found_hz.is_empty()).then(|| noise::quantile(&found_hz, 0.5)))
}

/// Decides on one mains for the whole recording, and returns each piece's candidate for it.
fn choose<'a>(nominals_hz: &[f64], candidates: &'a [Vec<Candidate>]) -> Vec<Option<&'a Candidate>> {
    let count = candidates.len() as f64;
    let series = |nominal_hz: f64, off_speed: bool| -> Vec<Option<&Candidate>> {
        let fits = |found: &&Candidate| {
            (found.hz / nominal_hz - 1.0).abs() < 0.08
                && found.evidence > HINT
                && (off_speed || !found.is_off_speed)
        };
        candidates
            .iter()
            .map(|piece| piece.iter().filter(fits).max_by(|a, b| a.evidence.total_cmp(&b.evidence)))
            .collect()
    };
    let proved = |off_speed: bool| {
        let scored = nominals_hz.iter().filter_map(|&nominal_hz| {
            let series = series(nominal_hz, off_speed);
            let evidence = || series.iter().flatten().map(|found| found.evidence);
            // More pieces give chance more tries.
            let is_proved = if off_speed {
                evidence().filter(|&odds| odds > PROOF).count() as f64 >= OFF_SPEED_SHARE * count
            } else {
                evidence().map(|odds| (odds - PROOF + 3.0).max(0.0)).sum::<f64>()
                    > 3.0 + 2.0 * count.ln() + 0.1 * (count - 1.0)
            };
            let total: f64 = evidence().sum();
            is_proved.then_some((series, total))
        });
        scored.max_by(|a, b| a.1.total_cmp(&b.1))
    };
    match (proved(false), proved(true)) {
        // A tape that drifts may be on speed for a while, and a faint line may lie beside its hum.
        (Some(on), Some(off)) if off.1 > 2.0 * on.1 => off.0,
        (Some((series, _)), _) | (None, Some((series, _))) => series,
        (None, None) => vec![None; candidates.len()],
    }
}
