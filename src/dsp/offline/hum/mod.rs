//! The `hum` stage on a whole recording: one pass decides on the mains, and a second removes it.
//!
//! The model is the live stage's: the harmonics share one phase, and each line has a steady amplitude and a drift.
//! Here each of them is smoothed both ways. A line's amplitude is measured at the knots between blocks.
//!
//! | Job | Modules |
//! |---|---|
//! | Cut the recording, and find the mains | `pieces`, `survey`, `prominence` |
//! | Between samples and envelopes | `samples`, `demodulator`, `resonators` |
//! | Follow the phase | `following`: `carrier`, with `alignment`, `phase` and `jumps` |
//! | Fit the lines | `model`: `presence`, `steady`, `selection`, `level`, `drift`, `spatial` and `leftover` |
//! | Smooth | `spline`, `noise` |
//! | Put these together for one piece | `cleaner` |

mod alignment;
mod carrier;
mod cleaner;
mod demodulator;
mod drift;
mod following;
mod jumps;
mod leftover;
mod level;
mod model;
mod noise;
mod phase;
mod pieces;
mod presence;
mod prominence;
mod resonators;
mod samples;
mod selection;
mod spatial;
mod spline;
mod steady;
mod survey;

use std::io;

use cleaner::Removal;
use survey::Sighting;

use super::{Recording, parallel};
use crate::dsp::hum::{Layout, Record, Settings};

/// The log odds at which one piece proves the mains, and at which a piece is cleaned once that is proved.
const PROOF: f64 = 12.0;
const HINT: f64 = 3.0;
/// Mains that is off speed must show in this share of the pieces, since a long note may fill one.
const OFF_SPEED_SHARE: f64 = 0.6;
/// The first pass's share of the work.
const SURVEY_SHARE: f64 = 0.2;
/// A piece of fewer blocks is left as it is.
const FEWEST_BLOCKS: usize = 8;

pub fn remove_hum(settings: &Settings, rate_hz: f64, recording: &mut Recording) -> io::Result<Record> {
    let channels = recording.channels();
    let layout = Layout::new(settings, rate_hz, channels);
    let near = |&hz: &f64| carrier::layout_at(settings, hz, rate_hz, channels);
    let layouts: Vec<Layout> = layout.nominals_hz.iter().map(near).collect();
    let (segments, progress) = recording.segments_and_progress();
    let (pieces, threads) = (
        if layouts.is_empty() { Vec::new() } else { pieces::cut(&layout, &segments) },
        pieces::threads(&layout),
    );

    let mut buffers = vec![Vec::new(); threads];
    let mut candidates: Vec<Vec<Sighting>> = Vec::new();
    // From the end, so that the second pass finds its first pieces in the buffers.
    for batch in pieces.chunks(threads).rev() {
        let surveyed = parallel::map_all(batch.iter().zip(&mut buffers).collect(), |(piece, samples)| {
            piece.read(samples)?;
            let layouts =
                layouts.iter().filter(|layout| piece.frames() >= FEWEST_BLOCKS * layout.block_frames);
            io::Result::Ok(survey::survey(&layouts.collect::<Vec<_>>(), samples))
        });
        candidates.extend(surveyed.into_iter().rev().collect::<io::Result<Vec<_>>>()?);
        progress.report(SURVEY_SHARE * candidates.len() as f64 / pieces.len() as f64)?;
    }
    candidates.reverse();
    let chosen = choose(&layout.nominals_hz, &candidates);

    let work: Vec<_> = pieces.iter().zip(chosen).collect();
    let (mut tail, mut removals) = (Vec::new(), Vec::new());
    for (index, batch) in work.chunks(threads).enumerate() {
        let cleaned =
            parallel::map_all(batch.iter().zip(&mut buffers).collect(), |((piece, mains), samples)| {
                if index > 0 {
                    piece.read(samples)?;
                }
                let clean =
                    |mains| cleaner::clean(settings, rate_hz, channels, mains, &piece.breaks(), samples);
                let removal = mains.and_then(clean);
                if removal.is_none() {
                    // As live, a sample that is not finite comes out as NaN.
                    samples
                        .iter_mut()
                        .filter(|sample| sample.is_infinite())
                        .for_each(|sample| *sample = f64::NAN);
                }
                io::Result::Ok(removal)
            });
        for (((piece, _), samples), removal) in batch.iter().zip(&mut buffers).zip(cleaned) {
            removals.extend(removal?.map(|removal| (piece.own_frames() as f64 / rate_hz, removal)));
            piece.write(samples, &mut tail)?;
        }
        progress.report(
            SURVEY_SHARE + (1.0 - SURVEY_SHARE) * (index * threads + batch.len()) as f64 / work.len() as f64,
        )?;
    }
    Ok(record(recording.frames() as f64 / rate_hz, &removals))
}

/// Sums up `removals`, which come with the seconds that each covers.
fn record(seconds: f64, removals: &[(f64, Removal)]) -> Record {
    let locked_seconds: f64 = removals.iter().map(|(seconds, _)| seconds).sum();
    let mean = |value: fn(&Removal) -> f64| {
        removals.iter().map(|(seconds, removal)| value(removal) * seconds / locked_seconds).sum()
    };
    Record {
        seconds,
        first_lock_seconds: (!removals.is_empty()).then_some(0.0),
        locked_seconds,
        mains_hz: mean(|removal| removal.mains_hz),
        removed: mean(|removal| removal.removed),
        left: mean(|removal| removal.left),
    }
}

/// Decides on one mains for the whole recording, and returns each piece's candidate for it.
fn choose<'a>(nominals_hz: &[f64], candidates: &'a [Vec<Sighting>]) -> Vec<Option<&'a Sighting>> {
    let count = candidates.len() as f64;
    let series = |nominal_hz: f64, off_speed: bool| -> Vec<Option<&Sighting>> {
        let fits = |found: &&Sighting| {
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
