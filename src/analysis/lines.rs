//! Finds the spectral lines that stand too high over their surroundings to be noise.

use serde::Serialize;

use super::spectrum::{Spectrum, decibels};

/// A line's floor is the median of the spectrum this far to either side, at a resolution of 0.25 Hz.
const FLOOR_HZ: (f64, f64) = (1.5, 5.0);
/// However long the recording, a lower bump is not called a line.
const LEAST_HEIGHT_DB: f64 = 6.0;
/// Allows for the error of the floor itself, and for signals that are not stationary.
const MARGIN_DB: f64 = 1.5;
/// What lies further than this below the highest bin is rounding and leakage.
const DYNAMIC_RANGE: f64 = 1e-15;

/// A peak, at its highest over all channels.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Line {
    pub hz: f64,
    pub height_db: f64,
    /// The number of the channel in which it is highest.
    pub channel: usize,
    /// How far it stands above what chance would give once in a hundred times at a given frequency...
    #[serde(skip)]
    pub excess_db: f64,
    /// ...and whether it also beats chance over the whole spectrum.
    #[serde(skip)]
    pub is_plain: bool,
}

/// Measures heights in the spectra of one track.
#[derive(Clone, Copy, Debug)]
pub struct Gauge {
    pub resolution_hz: f64,
}

impl Gauge {
    /// The height of the highest bin within `tolerance_hz` of `hz`.
    pub fn height_db(self, spectrum: &Spectrum, hz: f64, tolerance_hz: f64) -> Option<f64> {
        let floor = self.floor(spectrum, hz).filter(|&floor| floor > 0.0)?;
        Some(decibels(spectrum.peak(hz - tolerance_hz, hz + tolerance_hz) / floor))
    }

    fn floor_distances_hz(self) -> (f64, f64) {
        let stretch = (self.resolution_hz / 0.5).max(1.0);
        (FLOOR_HZ.0 * stretch, FLOOR_HZ.1 * stretch)
    }

    fn floor(self, spectrum: &Spectrum, hz: f64) -> Option<f64> {
        let (near, far) = self.floor_distances_hz();
        let mut around =
            [spectrum.between(hz - far, hz - near), spectrum.between(hz + near, hz + far)].concat();
        let middle = around.len().checked_sub(1)? / 2;
        Some(*around.select_nth_unstable_by(middle, f64::total_cmp).1)
    }

    /// The lines of all `spectra`, each given with its channel's number, from the highest down.
    pub fn lines(self, spectra: &[(usize, &Spectrum)]) -> Vec<Line> {
        let mut peaks: Vec<Line> = spectra
            .iter()
            .flat_map(|&(channel, spectrum)| self.peaks(channel, spectrum, spectra.len()))
            .collect();
        peaks.sort_by(|a, b| b.height_db.total_cmp(&a.height_db));
        let mut taken = std::collections::HashSet::new();
        peaks.retain(|peak| {
            let slot = (2.0 * peak.hz / self.resolution_hz) as i64;
            !taken.contains(&(slot - 1)) && !taken.contains(&(slot + 1)) && taken.insert(slot)
        });
        peaks
    }

    fn peaks(self, channel: usize, spectrum: &Spectrum, channels: usize) -> Vec<Line> {
        let power = &spectrum.power;
        let least_power = DYNAMIC_RANGE * spectrum.peak(0.0, f64::MAX);
        let (near_hz, far_hz) = self.floor_distances_hz();
        let at_one_place = chance_height_db(spectrum.segments, 4.0 * channels as f64);
        let anywhere = chance_height_db(spectrum.segments, (channels * power.len()) as f64);
        let peak = |bin: usize| {
            // The spectrum mirrors at the Nyquist frequency, so the last bin can be a peak too.
            let (below, here, above) =
                (power[bin - 1], power[bin], *power.get(bin + 1).unwrap_or(&power[bin - 1]));
            let centre_hz = bin as f64 * spectrum.bin_hz;
            // Only the highest of its neighbourhood counts, which rules out a strong line's side lobes.
            let is_top = || here >= spectrum.peak(centre_hz - near_hz / 2.0, centre_hz + near_hz / 2.0);
            if here <= below.max(least_power) || here < above || centre_hz < far_hz || !is_top() {
                return None;
            }
            let height_db = decibels(here / self.floor(spectrum, centre_hz)?.max(least_power));
            let [below, here, above] = [below, here, above].map(decibels);
            let hz = centre_hz + spectrum.bin_hz * 0.5 * (above - below) / (2.0 * here - below - above);
            let excess_db = height_db - at_one_place;
            (excess_db > 0.0).then_some(Line {
                hz,
                height_db,
                channel,
                excess_db,
                is_plain: height_db > anywhere,
            })
        };
        (1..power.len()).filter_map(peak).collect()
    }
}

/// The height over the median that noise reaches once in a hundred spectra of `bins` bins.
///
/// An average of `segments` is gamma-distributed; this is Wilson and Hilferty's cube approximation.
fn chance_height_db(segments: usize, bins: f64) -> f64 {
    let variance = 1.0 / (9.0 * (0.95 * segments as f64).max(1.0));
    let deviations = (2.0 * (100.0 * bins).ln()).sqrt() - 0.5;
    let ratio = 1.0 + deviations * variance.sqrt() / (1.0 - variance);
    (3.0 * decibels(ratio) + MARGIN_DB).max(LEAST_HEIGHT_DB)
}
