//! A first phase for each knot, and the jumps: the likeliest path on a grid of phases, by Viterbi's algorithm.
//!
//! The lowest harmonics are matched with a template of their amplitudes. That needs no unwrapping, and pools the
//! evidence for as long as faint hum needs.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::carrier::{Carrier, Jump};
use super::demodulator::{ChannelLines, Envelope};
use super::noise::{self, Residual};
use super::phase::{self, PhaseErrors};
use crate::dsp::hum::{Layout, TINY};
use crate::dsp::simd::vectorized;

const STATES: usize = 128;
/// Higher harmonics would turn too far from one state to the next.
pub const MOST_HARMONICS: usize = 24;
/// In log likelihood: moving by one state in a knot, and jumping. Notes can pass for jumps, so audio pays more.
const MOVE_COST: f32 = 0.7;
const JUMP_COST: f32 = 14.0;
const AUDIO_JUMP_COST: f32 = 25.0;
/// The most that one knot can say, so that the one across a jump does not make two.
const MOST_CONCENTRATION: f64 = 30.0;
/// The highest signal-to-noise ratio that a line is credited with in one knot.
const MOST_RATIO: f64 = 15.0;
const MOST_AUDIO_RATIO: f64 = 3.0;

/// Hum is plain where it has this many times the power of the noise, and has stopped under this share of that power.
const PLAIN_RATIO: f64 = 30.0;
const STOPPED_SHARE: f64 = 0.1;
/// A jump is checked against so many knots on either side. It must leave at most this share of the difference between
/// them, but for so much log likelihood.
const CHECKED_KNOTS: usize = 6;
const MOST_MISFIT: f64 = 0.5;
const ALLOWANCE: f64 = 2.0;

/// One line, with weights that do not depend on the phase.
struct Pilot<'a> {
    harmonic: usize,
    series: &'a [Complex64],
    weights: Vec<f64>,
}

/// Fits the deviations and jumps of a steady `carrier` to what was `measured` through it.
pub fn align(layout: &Layout, measured: &[ChannelLines], breaks: &[usize], carrier: &mut Carrier) {
    let pilots: Vec<Pilot> = measured
        .iter()
        .flat_map(|channel| {
            channel.lines.iter().zip(1..).map(move |(series, harmonic)| (channel, series, harmonic))
        })
        .map(|(channel, series, harmonic)| {
            Pilot::new(layout, series, &channel.usable, harmonic, measured.len())
        })
        .collect();
    let mut template = first_template(&pilots, carrier.knots());
    let mut jump_costs = vec![if layout.is_audio() { AUDIO_JUMP_COST } else { JUMP_COST }; carrier.knots()];
    breaks.iter().for_each(|frame| jump_costs[frame / layout.block_frames + 1] = 0.0);
    for round in 0..3 {
        let had_jumps = carrier.jumps.len();
        let path = vectorized(
            #[inline(always)]
            || likeliest_path(&pilots, &template, &carrier.deviations, &jump_costs),
        );
        follow(layout, &path, breaks, carrier);
        let heard: Vec<&Pilot> = pilots
            .iter()
            .zip(&template)
            .filter(|(_, amplitude)| amplitude.norm_sqr() > 0.0)
            .map(|(pilot, _)| pilot)
            .collect();
        drop_false_jumps(layout, &heard, carrier);
        let (offsets, mut errors) = (carrier.offsets(), PhaseErrors::new(carrier.knots()));
        let turns: Envelope = offsets.iter().map(|&offset| Complex64::cis(-offset)).collect();
        for (pilot, amplitude) in pilots.iter().zip(&mut template) {
            let series: Envelope = pilot
                .series
                .iter()
                .zip(&turns)
                .map(|(value, turn)| value * turn.powu(pilot.harmonic as u32))
                .collect();
            let (mean, weight) = noise::weighted_mean(&series, &pilot.weights);
            *amplitude = shrunk(mean, weight);
            errors.add(pilot.harmonic, &series, &pilot.weights, std::iter::repeat(*amplitude));
        }
        phase::correct(layout, &errors, carrier);
        if round > 0 && carrier.jumps.len() == had_jumps {
            break;
        }
    }
}

impl<'a> Pilot<'a> {
    fn new(
        layout: &Layout,
        series: &'a [Complex64],
        usable: &[f64],
        harmonic: usize,
        channels: usize,
    ) -> Self {
        let most_ratio = if layout.is_audio() { MOST_AUDIO_RATIO } else { MOST_RATIO };
        let (rough, whole) = (noise::roughness(series, usable), noise::local_power(series, usable));
        let floor = noise::quantile(&rough, 0.2) + TINY.sqrt();
        // Where hum that is plain elsewhere has stopped, the noise must not lead the phase.
        let plain: Vec<f64> = rough
            .iter()
            .zip(&whole)
            .filter(|&(rough, &whole)| whole > PLAIN_RATIO * rough)
            .map(|(_, &whole)| whole)
            .collect();
        let is_plain = !layout.is_audio() && plain.len() >= 4 * CHECKED_KNOTS;
        let stopped = if is_plain { STOPPED_SHARE * noise::quantile(&plain, 0.5) } else { 0.0 };
        let variances = rough.iter().zip(whole).map(|(rough, whole)| {
            (rough.max(floor) + whole / most_ratio) * (stopped / (whole + TINY)).max(1.0).powi(2)
        });
        let mut weights: Vec<f64> =
            variances.zip(usable).map(|(variance, usable)| usable / variance).collect();
        // The median, since the jumps themselves raise the mean. The channels' noise may well be the same.
        let density = Residual::about(series, usable, Complex64::ZERO).lasting_density(&weights, 6);
        weights.iter_mut().for_each(|weight| *weight /= density.max(1.0) * channels as f64);
        Self { harmonic, series, weights }
    }
}

/// A `mean` of so much `weight`, less what chance would give.
fn shrunk(mean: Complex64, weight: f64) -> Complex64 {
    mean * (1.0 - 3.0 / (mean.norm_sqr() * weight + TINY)).max(0.0)
}

/// The amplitudes in the stretch where they stand out most, which is a long one that holds no jump.
fn first_template(pilots: &[Pilot], knots: usize) -> Envelope {
    const SHORTEST: usize = 8;
    let sums = |pilot: &Pilot| -> Vec<(Complex64, f64)> {
        let chunks = pilot.series.chunks(SHORTEST).zip(pilot.weights.chunks(SHORTEST));
        let running = chunks.scan((Complex64::ZERO, 0.0), |sum, (series, weights)| {
            let (mean, weight) = noise::weighted_mean(series, weights);
            *sum = (sum.0 + mean * weight, sum.1 + weight);
            Some(*sum)
        });
        [(Complex64::ZERO, 0.0)].into_iter().chain(running).collect()
    };
    let (sums, chunks): (Vec<_>, _) = (pilots.iter().map(sums).collect(), knots.div_ceil(SHORTEST));
    let means = |(start, end): (usize, usize)| {
        sums.iter().map(move |sums| {
            let weight = sums[end].1 - sums[start].1;
            (if weight > 0.0 { (sums[end].0 - sums[start].0) / weight } else { Complex64::ZERO }, weight)
        })
    };
    let score = |stretch| {
        means(stretch).map(|(mean, weight)| (mean.norm_sqr() * weight - 4.0).max(0.0).sqrt()).sum::<f64>()
    };
    let lengths = (0..=chunks.next_power_of_two().ilog2()).map(|power| 1usize << power);
    let stretches = lengths.flat_map(|length| {
        (0..chunks).step_by(length.div_ceil(2)).map(move |start| (start, chunks.min(start + length)))
    });
    let best = stretches.map(|stretch| (stretch, score(stretch))).max_by(|a, b| a.1.total_cmp(&b.1));
    means(best.map_or((0, chunks), |best| best.0)).map(|(mean, weight)| shrunk(mean, weight)).collect()
}

/// The state at each knot, as a phase on top of `deviations`.
#[inline(always)]
fn likeliest_path(
    pilots: &[Pilot],
    template: &[Complex64],
    deviations: &[f64],
    jump_costs: &[f32],
) -> Vec<usize> {
    let heard: Vec<_> =
        pilots.iter().zip(template).filter(|(_, amplitude)| amplitude.norm_sqr() > 0.0).collect();
    let harmonics = heard.iter().map(|(pilot, _)| pilot.harmonic).max().unwrap_or(0);
    let wave = |k: usize, shift: f64| {
        std::array::from_fn(|state| (TAU * ((k * state) as f64 / STATES as f64 - shift)).cos() as f32)
    };
    let waves: Vec<[[f32; STATES]; 2]> = (1..=harmonics).map(|k| [wave(k, 0.0), wave(k, 0.25)]).collect();
    // For each knot: the best state before it, and each state's shift from the one before, or `JUMPED`.
    const JUMPED: u8 = 5;
    let mut origins = vec![(0, [0; STATES]); deviations.len()];
    let (mut scores, mut best, mut matches) = ([0.0f32; STATES], 0, vec![Complex64::ZERO; harmonics]);
    for (knot, origins) in origins.iter_mut().enumerate() {
        let mut padded = [0.0; STATES + 4];
        padded[2..][..STATES].iter_mut().zip(&scores).for_each(|(slot, score)| *slot = score - scores[best]);
        padded.copy_within(STATES..STATES + 2, 0);
        padded.copy_within(2..4, STATES + 2);
        let mut shifts = [u32::from(JUMPED); STATES];
        for state in 0..STATES {
            scores[state] = -jump_costs[knot];
            for shift in 0..5 {
                let score = padded[state + shift] - MOVE_COST * (shift as f32 - 2.0).powi(2);
                shifts[state] = if score >= scores[state] { shift as u32 } else { shifts[state] };
                scores[state] = if score >= scores[state] { score } else { scores[state] };
            }
        }
        origins.0 = best;
        origins.1.iter_mut().zip(&shifts).for_each(|(byte, &shift)| *byte = shift as u8);
        matches.fill(Complex64::ZERO);
        for (pilot, amplitude) in &heard {
            matches[pilot.harmonic - 1] +=
                pilot.series[knot] * amplitude.conj() * (2.0 * pilot.weights[knot]);
        }
        let concentration: f64 = matches.iter().map(|value| value.norm_sqr().sqrt()).sum();
        let turn = Complex64::cis(-deviations[knot]);
        let mut rotation = Complex64::from((MOST_CONCENTRATION / (concentration + TINY)).min(1.0));
        for (value, [cosines, sines]) in matches.iter().zip(&waves) {
            rotation *= turn;
            let value = value * rotation;
            for state in 0..STATES {
                scores[state] += value.re as f32 * cosines[state] + value.im as f32 * sines[state];
            }
        }
        // The state goes in the lowest bits of a score that is made positive, so that one maximum finds it.
        let key = |state: usize| (scores[state] + 64.0).to_bits() as i32 & -(STATES as i32) | state as i32;
        best = (0..STATES).map(key).fold(0, i32::max) as usize % STATES;
    }
    let mut path = vec![0; deviations.len()];
    for (state, (jumped_from, shifts)) in path.iter_mut().zip(&origins).rev() {
        *state = best;
        best = match shifts[best] {
            JUMPED => *jumped_from,
            shift => (best + usize::from(shift) + STATES - 2) % STATES,
        };
    }
    path
}

/// Adds the moves of a `path` to the carrier's deviations, and makes its jumps and the `breaks` the carrier's.
fn follow(layout: &Layout, path: &[usize], breaks: &[usize], carrier: &mut Carrier) {
    let (block, radians_a_state) = (layout.block_frames, TAU / STATES as f64);
    let mut jumps: Vec<Jump> =
        breaks.iter().map(|&frame| Jump { frame, radians: 0.0, is_break: true }).collect();
    let mut moved = path[0] as f64 * radians_a_state;
    carrier.deviations[0] += moved;
    for (index, pair) in path.windows(2).enumerate() {
        let states = ((pair[1] + STATES + STATES / 2 - pair[0]) % STATES) as f64 - (STATES / 2) as f64;
        let (frame, radians) = (index * block + block / 2, states * radians_a_state);
        if states.abs() <= 2.0 {
            moved += radians;
        } else if let Some(near) = jumps.iter_mut().find(|jump| 2 * jump.frame.abs_diff(frame) <= 3 * block) {
            near.radians += radians;
        } else {
            jumps.push(Jump { frame, radians, is_break: false });
        }
        carrier.deviations[index + 1] += moved;
    }
    jumps.sort_by_key(|jump| jump.frame);
    carrier.jumps = jumps;
}

/// The path also jumps to keep up with a tone that is near a harmonic but no part of the hum. The lines then run on
/// through the jump as if there were none.
fn drop_false_jumps(layout: &Layout, pilots: &[&Pilot], carrier: &mut Carrier) {
    let Carrier { deviations, jumps, .. } = carrier;
    let blocks: Vec<usize> = jumps.iter().map(|jump| jump.frame / layout.block_frames).collect();
    let mut index = 0;
    jumps.retain(|jump| {
        let block = blocks[index];
        let start =
            block.saturating_sub(CHECKED_KNOTS).max(index.checked_sub(1).map_or(0, |last| blocks[last] + 2));
        index += 1;
        let end = (block + 2 + CHECKED_KNOTS).min(blocks.get(index).copied().unwrap_or(deviations.len()));
        let support = |pilot: &&Pilot| {
            let k = pilot.harmonic as f64;
            let [(before, early), (after, late)] = [start..block, block + 2..end].map(|knots| {
                let (values, weights): (Envelope, Vec<f64>) = knots
                    .map(|knot| {
                        (pilot.series[knot] * Complex64::cis(-k * deviations[knot]), pilot.weights[knot])
                    })
                    .unzip();
                noise::weighted_mean(&values, &weights)
            });
            let turned = after * Complex64::cis(-k * jump.radians);
            (MOST_MISFIT * (after - before).norm_sqr() - (turned - before).norm_sqr()) * early * late
                / (early + late + TINY)
        };
        jump.is_break || pilots.iter().map(support).sum::<f64>() > -ALLOWANCE
    });
}
