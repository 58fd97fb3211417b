//! A first phase for each knot, and the jumps: the likeliest path on a grid of phases, by Viterbi's algorithm.
//!
//! The lowest harmonics are matched with a template of their amplitudes. That needs no unwrapping, and pools the
//! evidence for as long as faint hum needs.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::carrier::{Carrier, Jump};
use super::demodulator::{Measured, Series};
use super::noise;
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

/// One line, with weights that do not depend on the phase.
struct Pilot<'a> {
    harmonic: usize,
    series: &'a [Complex64],
    weights: Vec<f64>,
}

/// Fits the deviations and jumps of a steady `carrier` to what was `measured` through it.
pub fn align(layout: &Layout, measured: &[Measured], breaks: &[usize], carrier: &mut Carrier) {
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
    for _ in 0..3 {
        let path = vectorized(
            #[inline(always)]
            || likeliest_path(&pilots, &template, &carrier.deviations, &jump_costs),
        );
        follow(layout, &path, breaks, carrier);
        let (offsets, mut errors) = (carrier.offsets(), PhaseErrors::new(carrier.knots()));
        let turns: Series = offsets.iter().map(|&offset| Complex64::cis(-offset)).collect();
        for (pilot, amplitude) in pilots.iter().zip(&mut template) {
            let series: Series = pilot
                .series
                .iter()
                .zip(&turns)
                .map(|(value, turn)| value * turn.powu(pilot.harmonic as u32))
                .collect();
            let (mean, weight) = noise::weighted_mean(&series, &pilot.weights);
            *amplitude = shrunk(mean, weight);
            errors.add(pilot.harmonic, &series, &pilot.weights, |_| *amplitude);
        }
        phase::correct(layout, &errors, carrier);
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
        let (rough, whole) = (
            noise::roughness(series, usable),
            noise::local_power(series.iter().map(Complex64::norm_sqr), usable),
        );
        let floor = noise::quantile(&rough, 0.2) + TINY.sqrt();
        let variances = rough.iter().zip(whole).map(|(rough, whole)| rough.max(floor) + whole / most_ratio);
        let mut weights: Vec<f64> =
            variances.zip(usable).map(|(variance, usable)| usable / variance).collect();
        // The median, since the jumps themselves raise the mean. The channels' noise may well be the same.
        let density = noise::lasting_density(series, &weights, |_| Complex64::ZERO, 6);
        weights.iter_mut().for_each(|weight| *weight /= density.max(1.0) * channels as f64);
        Self { harmonic, series, weights }
    }
}

/// A `mean` of so much `weight`, less what chance would give.
fn shrunk(mean: Complex64, weight: f64) -> Complex64 {
    mean * (1.0 - 3.0 / (mean.norm_sqr() * weight + TINY)).max(0.0)
}

/// The amplitudes in the stretch where they stand out most, which is a long one that holds no jump.
fn first_template(pilots: &[Pilot], knots: usize) -> Series {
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
    let (mut scores, mut origins) = ([0.0f32; STATES], vec![[0u8; STATES]; deviations.len()]);
    let (mut best, mut matches) = (0, vec![Complex64::ZERO; harmonics]);
    for (knot, origins) in origins.iter_mut().enumerate() {
        let padded: [f32; STATES + 4] =
            std::array::from_fn(|index| scores[(index + STATES - 2) % STATES] - scores[best]);
        let mut from = [best as u32; STATES];
        scores = [-jump_costs[knot]; STATES];
        for shift in 0..5 {
            let cost = MOVE_COST * (shift as f32 - 2.0).powi(2);
            for state in 0..STATES {
                let score = padded[state + shift] - cost;
                from[state] = if score >= scores[state] {
                    ((state + shift + STATES - 2) % STATES) as u32
                } else {
                    from[state]
                };
                scores[state] = if score >= scores[state] { score } else { scores[state] };
            }
        }
        *origins = from.map(|state| state as u8);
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
        best = (0..STATES).fold(0, |best, state| if scores[state] > scores[best] { state } else { best });
    }
    let mut path = vec![0; deviations.len()];
    for (state, origins) in path.iter_mut().zip(&origins).rev() {
        (*state, best) = (best, usize::from(origins[best]));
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
