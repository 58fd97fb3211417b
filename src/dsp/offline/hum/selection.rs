//! Decides which lines are hum.

use super::steady::Steady;
use crate::dsp::hum::Layout;

/// The power of a steady amplitude over its variance at which a line is taken for hum: alone, alone among notes
/// or rhythms, among others like it, and as the best of a channel.
pub const ALONE: f64 = 9.0;
const ALONE_AMONG_TONES: f64 = 16.0;
const AMONG_OTHERS: f64 = 1.5;
pub const CHANNEL: f64 = 12.0;
/// Likewise, as the best of a channel at a harmonic that most channels hold, but not plainly.
pub const COMMON: f64 = 3.0;
pub const PLAIN: f64 = 200.0;
/// An amplitude is reduced by this over its significance, as in a Wiener filter.
const SHRINKAGE: f64 = 0.7;
/// Aliases nearer than this to each other are one line, and nearer to 0 Hz they are left in.
const COLLISION_HZ: f64 = 1.0;
const LOWEST_ALIAS_HZ: f64 = 3.0;
/// The rhythms of a biosignal lie under this.
const RHYTHMS_HZ: f64 = 35.0;

/// Whether the harmonic at this `index` is an alias among the rhythms of a signal. They are strong and narrow, and
/// would pass for a line that drifts.
pub fn is_among_rhythms(layout: &Layout, mains_hz: f64, index: usize) -> bool {
    let hz = (index + 1) as f64 * mains_hz;
    index > 0 && 2.0 * hz > layout.rate_hz && layout.folded_hz(hz) < RHYTHMS_HZ
}

/// A faint line is believed where its like are clear: in other channels, or in nearby harmonics.
pub fn set_gains(layout: &Layout, mains_hz: f64, channels: &mut [Vec<Steady>]) {
    let harmonics = layout.last_harmonic();
    let among_rhythms: Vec<bool> =
        (0..harmonics).map(|index| is_among_rhythms(layout, mains_hz, index)).collect();
    for (line, &is_among_rhythms) in
        channels.iter_mut().flat_map(|lines| lines.iter_mut().zip(&among_rhythms))
    {
        // Notes and rhythms persist too.
        if is_among_rhythms || layout.is_audio() {
            line.persistence = 0.0;
        }
    }
    let folded_hz = |index: usize| layout.folded_hz((index + 1) as f64 * mains_hz);
    let is_open = |index: usize| {
        layout.harmonics.binary_search(&(index + 1)).is_ok() && folded_hz(index) > LOWEST_ALIAS_HZ
    };
    let strength =
        |index: usize| channels.iter().map(|lines| lines[index].evidence()).sum::<f64>() / (index + 1) as f64;
    // Two aliases would both chase one error, so the stronger takes it all.
    let is_beaten = |index: usize| {
        let mut rivals = (0..harmonics).filter(|&other| other != index && is_open(other));
        rivals.any(|other| {
            (folded_hz(other) - folded_hz(index)).abs() < COLLISION_HZ && strength(other) > strength(index)
        })
    };
    let allowed: Vec<bool> = (0..harmonics).map(|index| is_open(index) && !is_beaten(index)).collect();
    let is_clear = |line: &Steady| line.evidence() > ALONE;
    let count = |least: f64| -> Vec<usize> {
        (0..harmonics)
            .map(|index| channels.iter().filter(|lines| lines[index].significance > least).count())
            .collect()
    };
    let (in_channels, plain) = (count(ALONE), count(PLAIN));
    let alone = if layout.is_audio() { ALONE_AMONG_TONES } else { ALONE };
    for lines in channels {
        let clear: Vec<bool> =
            lines.iter().zip(&allowed).map(|(line, &allowed)| allowed && is_clear(line)).collect();
        let is_common = |index: usize| {
            layout.channels > 4
                && 2 * in_channels[index] > layout.channels
                && 2 * plain[index] < layout.channels
        };
        let hums = (0..harmonics).any(|index| {
            let needed = if is_common(index) { COMMON } else { CHANNEL + 2.0 * (index as f64).ln_1p() };
            allowed[index] && lines[index].evidence() > needed
        });
        for (index, line) in lines.iter_mut().enumerate() {
            let near = [-4, -2, 2, 4]
                .iter()
                .filter(|&&step| clear.get(index.wrapping_add_signed(step)) == Some(&true));
            let is_expected = index == 0 && clear.get(2) == Some(&true)
                || near.count() >= 2
                || layout.channels > 4 && 4 * in_channels[index] > layout.channels;
            let needed = if among_rhythms[index] {
                ALONE_AMONG_TONES
            } else if is_expected {
                AMONG_OTHERS
            } else {
                alone
            };
            line.is_allowed = hums && allowed[index];
            let is_hum = line.is_allowed && line.evidence() > needed;
            line.gain = if is_hum { 1.0 - SHRINKAGE / line.evidence() } else { 0.0 };
        }
    }
}
