//! Looks for the mains in one piece: a series of lasting tones at multiples of one frequency.
//!
//! As in the live search, each harmonic is compared with its own neighbourhood and its evidence saturates, so that
//! several faint harmonics outweigh one loud line. Here the spectra are averaged over the whole piece.

use std::f64::consts::PI;

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::carrier::Carrier;
use super::demodulator::{Demodulator, Measured, Series};
use super::noise;
use crate::dsp::hum::{LANES, Layout, TINY};

/// The lengths of the spectra, in knots: for hum that jumps or wavers, and for faint hum.
const RUNS: [usize; 2] = [32, 128];
const PADDING: usize = 4;
/// A bin's floor lies between these distances from it, in unpadded bins.
const FLOOR_CELLS: [usize; 2] = [2, 12];
/// The shares by which the mains is off nominal: usually, at most on a working clock, and at most on a tape.
const USUAL_OFFSET: f64 = 0.003;
const CLOCK_OFFSET: f64 = 0.0175;
const AUDIO_CLOCK_OFFSET: f64 = 0.012;
const LOOP_OFFSET: f64 = 0.035;
const TAPE_OFFSET: f64 = 0.06;
/// A line that is off speed must be there for this share of at least so many seconds.
const LASTING_SHARE: f64 = 0.8;
const LASTING_SECONDS: f64 = 8.0;
/// The most log odds that each harmonic can give. The last holds for all higher ones.
const MOST_ODDS: [f64; 9] = [18.0, 15.0, 7.0, 5.0, 5.0, 5.0, 5.0, 5.0, 2.5];
/// The log odds that a harmonic costs for the chances that noise has had.
const OCCAM: f64 = 2.5;

/// Mains that a piece suggests.
#[derive(Clone, Debug)]
pub struct Candidate {
    pub hz: f64,
    /// The log odds that it is the mains.
    pub evidence: f64,
    /// Whether it is further from nominal than a clock would put it.
    pub is_off_speed: bool,
    /// The few channels that show it best.
    pub leaders: Vec<usize>,
}

/// One harmonic's power over its floor, averaged over the runs of a piece.
struct Spectrum {
    /// With each run's ratio held under `limit`, so that a tone must last to count.
    limited: Vec<f64>,
    logarithms: Vec<f64>,
    limit: f64,
    runs: f64,
}

/// The likeliest mains near the one nominal frequency of `layout`: on speed, and off speed.
pub fn survey(layout: &Layout, samples: &[f64]) -> Vec<Candidate> {
    let nominal_hz = layout.nominals_hz[0];
    let affordable = match layout.channels {
        _ if layout.is_audio() => 32,
        ..=2 => 32,
        3..=16 => 8,
        _ => 3,
    };
    let harmonics = (((layout.rate_hz / 2.0 - 1.0) / nominal_hz) as usize).clamp(1, affordable);
    let carrier = Carrier::steady(layout, nominal_hz, samples.len() / layout.channels);
    let mut measured = Vec::new();
    Demodulator { layout, carrier: &carrier, samples }.measure(&Vec::new(), harmonics, &mut measured);
    let steadiness: Vec<f64> = measured.iter_mut().map(level).collect();
    let mut leaders: Vec<usize> = (0..layout.channels).collect();
    leaders.sort_by(|&a, &b| steadiness[b].total_cmp(&steadiness[a]));
    leaders.truncate(LANES);
    let leaders = layout.reference.map_or(leaders, |reference| vec![reference]);

    let (mut planner, mut found) = (FftPlanner::new(), Vec::new());
    for run in RUNS.into_iter().filter(|&run| run == RUNS[0] || run < 3 * carrier.knots()) {
        let transform = planner.plan_fft_forward(PADDING * run);
        for &channel in &leaders {
            let lines = &measured[channel].lines;
            let spectra: Vec<Spectrum> =
                lines.iter().map(|line| Spectrum::new(line, run, &*transform)).collect();
            let seconds = carrier.knots() as f64 * layout.block_seconds();
            let mut peaks = peaks(layout, &spectra, seconds);
            peaks.sort_by(|a, b| a.evidence.total_cmp(&b.evidence));
            found.extend(peaks.into_iter().map(|peak| (peak, channel)));
        }
    }
    let best = |is_off_speed: bool| {
        let alike = found.iter().filter(|(peak, _)| peak.is_off_speed == is_off_speed);
        let (best, channel) = alike.max_by(|(a, _), (b, _)| a.evidence.total_cmp(&b.evidence))?;
        // The longest run that agrees tells the frequency best.
        let (finest, _) = found.iter().rfind(|(peak, _)| {
            (peak.hz - best.hz).abs() < 0.4 && peak.evidence >= best.evidence.min(0.8 * best.evidence)
        })?;
        let agrees = |other: &usize| {
            let mut own = found.iter().filter(|(_, channel)| channel == other);
            own.any(|(peak, _)| (peak.hz - best.hz).abs() < 0.5 && peak.evidence > 0.4 * best.evidence)
        };
        let leaders = leaders.iter().copied().filter(|other| other == channel || agrees(other)).collect();
        let is_music = is_off_speed && layout.is_audio() && is_drone(layout, samples, *channel, best.hz);
        let evidence = best.evidence - 0.5 * (layout.channels as f64).ln();
        (!is_music).then_some(Candidate { hz: finest.hz, evidence, is_off_speed, leaders })
    };
    [false, true].into_iter().filter_map(best).collect()
}

/// Brings a channel's lines to unit local power, so that bursts count for little. Returns how steady they are.
fn level(channel: &mut Measured) -> f64 {
    channel.mute_leakage();
    let mut steadiness = 0.0;
    for (index, line) in channel.lines.iter_mut().enumerate() {
        let local = noise::local_power(line.iter().map(Complex64::norm_sqr), &channel.usable);
        line.iter_mut().zip(local).for_each(|(value, power)| *value *= 1.0 / (power + TINY).sqrt());
        let sums: Series = line.chunks(4).map(|four| four.iter().sum()).collect();
        let correlation: Complex64 = sums.iter().zip(sums.iter().skip(2)).map(|(a, b)| a * b.conj()).sum();
        steadiness += correlation.norm() / (index + 1) as f64;
    }
    steadiness
}

/// Each frequency at which the harmonics' spectra peak together, with its evidence.
fn peaks(layout: &Layout, spectra: &[Spectrum], seconds: f64) -> Vec<Candidate> {
    let (nominal_hz, bins) = (layout.nominals_hz[0], spectra[0].limited.len());
    let bin_hz = 1.0 / (bins as f64 * layout.block_seconds());
    let (clock, furthest) =
        if layout.is_audio() { (AUDIO_CLOCK_OFFSET, TAPE_OFFSET) } else { (CLOCK_OFFSET, LOOP_OFFSET) };
    let spacing = (2.0 / spectra.len() as f64).min(0.25);
    let trials = (furthest * nominal_hz / bin_hz / spacing) as isize + 1;
    let offsets: Vec<f64> = (-trials..=trials).map(|trial| trial as f64 * spacing).collect();
    // A harmonic further than this from its probe is outside the window's main lobe.
    let in_reach = |offset: f64| {
        let lines = spectra.iter().zip(1..).map(move |(spectrum, k)| (spectrum, f64::from(k) * offset));
        lines.take_while(|(_, bin)| bin.abs() < 0.6 * bins as f64)
    };
    let fit =
        |&offset: &f64| in_reach(offset).map(|(line, bin)| (at(&line.logarithms, bin) - 0.7).max(0.0)).sum();
    let fits: Vec<f64> = offsets.iter().map(fit).collect();
    let candidate = |index: usize| {
        let (offset, fit) = (offsets[index], fits[index]);
        let (mut all, mut even, mut best) = (0.0, -1.5, f64::MIN);
        for (index, (spectrum, bin)) in in_reach(offset).enumerate() {
            let absent = if index == 0 { -4.0 } else { -0.6 };
            // In audio, one low line must stand high all along to count in full.
            let most = if layout.is_audio() { 6.0 + 3.0 * at(&spectrum.logarithms, bin) } else { f64::MAX };
            let odds = (spectrum.surprise(bin) - OCCAM)
                .clamp(absent, most.min(MOST_ODDS[index.min(MOST_ODDS.len() - 1)]));
            all += odds;
            even += if index % 2 == 1 { odds } else { 0.0 };
            best = best.max(all).max(even);
        }
        let share = (offset * bin_hz / nominal_hz).abs();
        let is_lasting = spectra[0].runs >= 3.0
            && spectra[0].surprise(offset) > 0.0
            && at(&spectra[0].limited, offset) > LASTING_SHARE * spectra[0].limit;
        // Away from nominal, a series without its fundamental is more likely a note or a device.
        let lone_penalty = (8.0 + OCCAM - spectra[0].surprise(offset)).clamp(0.0, 8.0);
        let penalty = if share < USUAL_OFFSET {
            0.0
        } else if layout.is_audio() {
            6.0 + lone_penalty
        } else {
            3.0 + lone_penalty
        };
        let evidence = best - penalty + 0.5 * fit.ln_1p();
        let candidate = Candidate {
            hz: nominal_hz + offset * bin_hz,
            evidence,
            is_off_speed: share > clock,
            leaders: Vec::new(),
        };
        (share <= clock || is_lasting && seconds >= LASTING_SECONDS).then_some(candidate)
    };
    let is_peak = |&index: &usize| fits[index] > fits[index - 1] && fits[index] >= fits[index + 1];
    (1..fits.len() - 1).filter(is_peak).filter_map(candidate).collect()
}

/// Whether a series at `hz` is in tune and makes up much of a channel: hum on a tape lies under the programme.
fn is_drone(layout: &Layout, samples: &[f64], channel: usize, hz: f64) -> bool {
    let semitones = 12.0 * (hz / 440.0).log2();
    if (semitones - semitones.round()).abs() > 0.06 {
        return false;
    }
    // The share of the power that repeats after one cycle.
    let own: Vec<f64> = samples[channel..]
        .iter()
        .step_by(layout.channels)
        .map(|&x| if x.is_finite() { x } else { 0.0 })
        .collect();
    let mean = own.iter().sum::<f64>() / own.len() as f64;
    let product = |cycles: f64| -> f64 {
        let lag = (cycles * layout.rate_hz / hz).round() as usize;
        own.iter().zip(own.iter().skip(lag)).map(|(a, b)| (a - mean) * (b - mean)).sum()
    };
    (1..=8).map(|cycles| product(f64::from(cycles))).sum::<f64>() > 8.0 * 0.3 * product(0.0)
}

/// Interpolates a spectrum at a `bin`, which may be negative.
fn at(spectrum: &[f64], bin: f64) -> f64 {
    let (place, mask) = (bin + (2 * spectrum.len()) as f64, spectrum.len() - 1);
    let (below, above) = (spectrum[place as usize & mask], spectrum[(place as usize + 1) & mask]);
    below + (above - below) * (place - (place as usize) as f64)
}

impl Spectrum {
    fn new(line: &[Complex64], run: usize, transform: &dyn Fft<f64>) -> Self {
        let (bins, length) = (PADDING * run, run.min(line.len()));
        let count = (3 * (line.len() - length)).div_ceil(2 * length) + 1;
        let runs = (line.len() as f64 / length as f64).min(count as f64);
        let limit = (60.0 / runs).max(8.0);
        // The signal's own spectrum bends within the floor's reach, so many short runs prove no more than a few.
        let runs = runs.min(run as f64 / 6.0);
        // Overlapping windows colour the noise.
        let whitening: Vec<f64> = (0..bins)
            .map(|bin| (1.0 + (2.0 * PI * bin as f64 / bins as f64).cos() / 3.0).powf(-0.5))
            .collect();
        let (mut limited, mut products) = (vec![0.0; bins], vec![1.0; bins]);
        let [guard, reach] = FLOOR_CELLS.map(|cells| (cells * bins / length).min(bins * cells / 26));
        let window: Vec<f64> = (0..length).map(|n| (PI * (n as f64 + 0.5) / length as f64).sin()).collect();
        let (mut buffer, mut sums) = (vec![Complex64::ZERO; bins], vec![0.0; bins + 2 * reach + 1]);
        let mut scratch = vec![Complex64::ZERO; transform.get_inplace_scratch_len()];
        let mut logarithms = vec![0.0; bins];
        for index in 0..count {
            let start = index * (line.len() - length) / (count - 1).max(1);
            buffer.fill(Complex64::ZERO);
            buffer
                .iter_mut()
                .zip(&line[start..])
                .zip(&window)
                .for_each(|((slot, value), weight)| *slot = value * weight);
            transform.process_with_scratch(&mut buffer, &mut scratch);
            buffer.iter_mut().zip(&whitening).for_each(|(value, gain)| *value *= gain);
            for place in 0..bins + 2 * reach {
                sums[place + 1] = sums[place] + buffer[(place + bins - reach) & (bins - 1)].norm_sqr();
            }
            for (((value, sums), limited), product) in
                buffer.iter().zip(sums.windows(2 * reach + 2)).zip(&mut limited).zip(&mut products)
            {
                let (below, above) =
                    (sums[reach - guard] - sums[0], sums[2 * reach + 1] - sums[reach + guard + 1]);
                let beside = below + above;
                let ratio =
                    (value.norm_sqr() * (2 * (reach - guard)) as f64 / (beside.max(0.0) + TINY)).min(1e9);
                *limited += ratio.min(limit) / count as f64;
                *product *= 1.0 + ratio;
            }
            if index % 32 == 31 || index + 1 == count {
                logarithms
                    .iter_mut()
                    .zip(&products)
                    .for_each(|(sum, product): (_, &f64)| *sum += product.ln() / count as f64);
                products.fill(1.0);
            }
        }
        Self { limited, logarithms, limit, runs }
    }

    /// About minus the logarithm of the chance that noise is as high. It is 0 on the flank of a peak.
    fn surprise(&self, bin: f64) -> f64 {
        let height = |bin: f64| at(&self.logarithms, bin);
        let cell = PADDING as f64;
        // Notes and the spread of the floor make noise look a little higher than 1.
        let ratio = at(&self.limited, bin) / 1.15;
        let is_peak = ratio > 1.0 && height(bin) >= height(bin - cell).max(height(bin + cell));
        if !is_peak {
            return 0.0;
        }
        let surprise = |ratio: f64| self.runs * (ratio - 1.0 - ratio.ln()) + ratio.ln();
        // A loop or a strict beat makes a row of lines, one of which may fall on the mains.
        let rival = |side: f64| {
            let bins = (2 * PADDING..=FLOOR_CELLS[1] * PADDING).map(|distance| bin + side * distance as f64);
            bins.filter(|&other| height(other) > 0.6 * height(bin))
                .map(|other| at(&self.limited, other) / 1.15)
                .fold(1.0, f64::max)
        };
        let own = surprise(ratio);
        if own > OCCAM { (own - surprise(0.5 * (rival(-1.0) + rival(1.0)))).max(0.0) } else { own }
    }
}
