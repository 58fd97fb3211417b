//! The verdict on one track: the mains, its harmonics in each channel, and the lines that are something else.

use serde::Serialize;

use super::lines::{Gauge, Line};
use super::mains_trace::{MainsTrace, Range};
use super::series::Series;
use super::spectrum::Spectrum;
use crate::track::Channel;

const MOST_HARMONICS: usize = 300;
const MOST_OTHER_LINES: usize = 10;
/// Lower lines are common in any real signal, and not worth a mention.
const OTHER_LINE_DB: f64 = 12.0;

/// Its fields are those of `analyze --json`.
#[derive(Debug, Serialize)]
pub struct Findings {
    pub rate_hz: f64,
    pub seconds: f64,
    pub mains: Option<Mains>,
    pub harmonics: Vec<Harmonic>,
    pub channels: Vec<ChannelFindings>,
    pub other_lines: Vec<Line>,
    /// Seconds and Hz.
    #[serde(skip)]
    pub mains_over_time: Vec<(f64, f64)>,
}

#[derive(Debug, Serialize)]
pub struct Mains {
    pub nominal_hz: f64,
    pub frequency_hz: f64,
    /// Absent where the hum is too brief or too faint to follow.
    pub range: Option<Range>,
}

#[derive(Debug, Serialize)]
pub struct Harmonic {
    pub number: usize,
    /// Where it shows in the spectrum.
    pub hz: f64,
    pub aliased: bool,
}

#[derive(Debug, Serialize)]
pub struct ChannelFindings {
    pub number: usize,
    pub name: String,
    pub unit: String,
    /// One for each harmonic; none in a flat or empty channel.
    pub heights_db: Vec<Option<f64>>,
    /// The same after filtering.
    #[serde(skip)]
    pub heights_after_db: Vec<Option<f64>>,
    #[serde(skip)]
    pub before: View,
    #[serde(skip)]
    pub after: Option<View>,
    #[serde(skip)]
    #[cfg(feature = "cli")]
    pub rescaled: bool,
}

/// One channel on one side of the filter.
#[derive(Debug)]
pub struct View {
    pub spectrum: Spectrum,
    #[cfg(feature = "cli")]
    pub stretch: Vec<f64>,
}

impl ChannelFindings {
    pub(super) fn new(channel: Channel, before: View, after: Option<View>) -> Self {
        Self {
            number: channel.number,
            name: channel.label(),
            unit: channel.unit,
            heights_db: Vec::new(),
            heights_after_db: Vec::new(),
            before,
            after,
            #[cfg(feature = "cli")]
            rescaled: channel.history.rescaled,
        }
    }

    /// The height of its highest harmonic.
    #[cfg(feature = "cli")]
    pub fn worst_db(&self) -> Option<f64> {
        self.heights_db.iter().flatten().copied().reduce(f64::max)
    }

    fn measure(&mut self, gauge: Gauge, hz: f64, tolerance_hz: f64) {
        let height = |view: &View| gauge.height_db(&view.spectrum, hz, tolerance_hz);
        self.heights_db.push(height(&self.before));
        self.heights_after_db.push(self.after.as_ref().and_then(height));
    }
}

impl Findings {
    /// `mains` has the nominal and the mean frequency of what a `hum` stage locked on, so that the two agree.
    pub(super) fn new(
        rate_hz: f64,
        seconds: f64,
        resolution_hz: f64,
        mains: Option<[f64; 2]>,
        trace: MainsTrace,
        mut channels: Vec<ChannelFindings>,
    ) -> Self {
        let gauge = Gauge { resolution_hz };
        let spectra: Vec<_> =
            channels.iter().map(|channel| (channel.number, &channel.before.spectrum)).collect();
        let mut lines = gauge.lines(&spectra);
        let series =
            mains.map(|[nominal_hz, hz]| Series::fit(&lines, nominal_hz, hz, rate_hz, resolution_hz));
        let mut harmonics = Vec::new();
        if let Some(series) = series {
            for (number, line) in series.members(&lines, MOST_HARMONICS) {
                let hz = series.apparent_hz(number);
                harmonics.push(Harmonic { number, hz, aliased: series.is_aliased(number) });
                channels
                    .iter_mut()
                    .for_each(|channel| channel.measure(gauge, hz, series.tolerance_hz(number)));
                lines.retain(|other| other.hz != line.hz);
            }
        }
        lines.retain(|line| line.is_plain && line.height_db >= OTHER_LINE_DB);
        lines.truncate(MOST_OTHER_LINES);
        lines.sort_by(|a, b| a.hz.total_cmp(&b.hz));
        let mains = series.map(|series| Mains {
            nominal_hz: series.nominal_hz,
            frequency_hz: series.fundamental_hz,
            range: trace.range,
        });
        Self {
            rate_hz,
            seconds,
            mains,
            harmonics,
            channels,
            other_lines: lines,
            mains_over_time: trace.points,
        }
    }
}
