//! Looks for the mains in one piece: a series of lasting tones at multiples of one frequency.
//!
//! As in the live search, each harmonic is compared with its own neighbourhood and its evidence saturates, so that
//! several faint harmonics outweigh one loud line. Here the spectra are averaged over the whole piece.

use num_complex::Complex64;
use rustfft::FftPlanner;

use super::carrier::Carrier;
use super::demodulator::{ChannelLines, Demodulator, Envelope, sampled_runs};
use super::prominence::{OCCAM, PADDING, Prominence, at};
use super::resonators::Conversion;
use super::samples::{MaskedSamples, select};
use crate::dsp::hum::{Layout, TUNING};
use crate::dsp::offline::parallel;

/// The mains is sought and followed in this many channels at most.
pub const LEADERS: usize = 4;

/// The lengths of the spectra, in knots: for hum that jumps or wavers, and for faint hum.
const RUNS: [usize; 2] = [32, 128];
/// The shares by which the mains may be off nominal: in audio on a working clock, in a loop, and on a tape.
const AUDIO_CLOCK_OFFSET: f64 = 0.012;
const LOOP_OFFSET: f64 = 0.035;
const TAPE_OFFSET: f64 = 0.06;
/// A line that is off speed must be there for this share of at least so many seconds.
const LASTING_SHARE: f64 = 0.8;
const LASTING_SECONDS: f64 = 8.0;
/// The most log odds that each harmonic can give. The last holds for all higher ones.
const MOST_ODDS: [f64; 9] = [18.0, 15.0, 7.0, 5.0, 5.0, 5.0, 5.0, 5.0, 2.5];
/// The log odds that audio pays, since a loop at an even tempo has lines on 50 or 60 Hz too.
const AUDIO_PRIOR: f64 = 2.0;

/// Mains that a piece suggests.
#[derive(Clone, Debug)]
pub struct Sighting {
    pub hz: f64,
    /// The log odds that it is the mains.
    pub evidence: f64,
    /// Whether it is further from nominal than a clock would put it.
    pub is_off_speed: bool,
    /// The few channels that show it best.
    pub leaders: Vec<usize>,
}

/// The likeliest mains near the one nominal frequency of each of `layouts`: on speed, and off speed.
pub fn survey(layouts: &[&Layout], samples: &[f64]) -> Vec<Sighting> {
    parallel::map_all(layouts.to_vec(), |layout| survey_near(layout, samples)).concat()
}

fn survey_near(layout: &Layout, samples: &[f64]) -> Vec<Sighting> {
    let affordable = match layout.channels {
        _ if layout.is_audio() => 32,
        ..=2 => 32,
        3..=16 => 8,
        _ => 3,
    };
    let harmonics = (((layout.rate_hz / 2.0 - 1.0) / layout.nominals_hz[0]) as usize).clamp(1, affordable);
    let leaders =
        layout.reference.map_or_else(|| leaders(layout, samples, harmonics), |channel| vec![channel]);
    let leading = Layout { channels: leaders.len(), ..layout.clone() };
    let measured = levelled(&leading, &mut select(samples, layout.channels, &leaders), harmonics);
    let knots = measured[0].usable.len();

    let (mut planner, mut found) = (FftPlanner::new(), Vec::new());
    for run in RUNS.into_iter().filter(|&run| run == RUNS[0] || run < 3 * knots) {
        let transform = planner.plan_fft_forward(PADDING * run);
        for (&channel, ChannelLines { lines, .. }) in leaders.iter().zip(&measured) {
            let spectra: Vec<Prominence> =
                lines.iter().map(|line| Prominence::new(line, run, layout.is_audio(), &*transform)).collect();
            let seconds = knots as f64 * layout.block_seconds();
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
        (!is_music).then_some(Sighting { hz: finest.hz, evidence, is_off_speed, leaders })
    };
    [false, true].into_iter().filter_map(best).collect()
}

/// The channels whose lines are steadiest.
fn leaders(layout: &Layout, samples: &[f64], harmonics: usize) -> Vec<usize> {
    let mut leaders = Vec::from_iter(0..layout.channels);
    if layout.channels > LEADERS {
        let block = layout.block_frames * layout.channels;
        let runs = sampled_runs(samples.len() / block, layout.channels);
        let runs = runs.map(|blocks| &samples[blocks.start * block..blocks.end * block]);
        let line = |(line, harmonic): (&Envelope, u32)| {
            let sums: Envelope = line.chunks(4).map(|four| four.iter().sum()).collect();
            let correlation: Complex64 =
                sums.iter().zip(sums.iter().skip(2)).map(|(a, b)| a * b.conj()).sum();
            correlation.norm() / f64::from(harmonic)
        };
        let measured = levelled(layout, &mut runs.collect::<Vec<_>>().concat(), harmonics);
        let steadiness: Vec<f64> =
            measured.iter().map(|channel| channel.lines.iter().zip(1..).map(line).sum()).collect();
        leaders.sort_by(|&a, &b| steadiness[b].total_cmp(&steadiness[a]));
        leaders.truncate(LEADERS);
    }
    leaders
}

/// The lines at multiples of the nominal frequency, normalised.
fn levelled(layout: &Layout, samples: &mut [f64], harmonics: usize) -> Vec<ChannelLines> {
    let carrier = &Carrier::steady(layout, layout.nominals_hz[0], samples.len() / layout.channels);
    let (samples, mut measured) = (MaskedSamples::new(layout, samples), Vec::new());
    // The other grid's hum lies between the harmonics.
    Demodulator { layout, carrier, analysis: Conversion::AnalysisAmongTones }.measure(
        &samples,
        &Vec::new(),
        &Vec::from_iter(1..=harmonics),
        &mut measured,
    );
    for channel in &mut measured {
        channel.mute_leakage();
        channel.normalise();
    }
    measured
}

/// Each frequency at which the harmonics' spectra peak together, with its evidence.
fn peaks(layout: &Layout, spectra: &[Prominence], seconds: f64) -> Vec<Sighting> {
    let (nominal_hz, bins) = (layout.nominals_hz[0], spectra[0].logarithms.len());
    let bin_hz = 1.0 / (bins as f64 * layout.block_seconds());
    let (clock, furthest) = if layout.is_audio() {
        (AUDIO_CLOCK_OFFSET, TAPE_OFFSET)
    } else {
        (TUNING.widest_offset, LOOP_OFFSET)
    };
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
            && at(&spectra[0].lasting, offset) > LASTING_SHARE;
        // Away from nominal, a series without its fundamental is more likely a note or a device.
        let lone_penalty = (8.0 + OCCAM - spectra[0].surprise(offset)).clamp(0.0, 8.0);
        let penalty = if share < TUNING.usual_offset {
            0.0
        } else if layout.is_audio() {
            6.0 + lone_penalty
        } else {
            3.0 + lone_penalty
        };
        let evidence = best - penalty - if layout.is_audio() { AUDIO_PRIOR } else { 0.0 } + 0.5 * fit.ln_1p();
        let candidate = Sighting {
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
