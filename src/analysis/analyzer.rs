//! The analysis as the library offers it.

use super::Survey;
use crate::plan::check_stream;
use crate::spec::builders::Hum;
use crate::spec::{Spec, SpecError};
use crate::track::Track;

/// Finds the hum in a recording of any length, as `latticed analyze` does.
///
/// ```
/// let hum: Vec<f64> = (0..8000).map(|n| (0.06 * std::f64::consts::TAU * f64::from(n)).sin()).collect();
/// let mut analyzer = latticed::Analyzer::new(1000.0, 1, None)?;
/// analyzer.push(&hum);
/// assert_eq!(analyzer.finish().nominal_hz, Some(60.0));
/// # Ok::<(), latticed::SpecError>(())
/// ```
pub struct Analyzer {
    survey: Survey,
    channels: usize,
}

/// What an [`Analyzer`] found.
///
/// ```
/// # let hum: Vec<f64> = (0..8000).map(|n| (0.06 * std::f64::consts::TAU * f64::from(n)).sin()).collect();
/// # let mut analyzer = latticed::Analyzer::new(1000.0, 1, None)?;
/// # analyzer.push(&hum);
/// assert!(analyzer.finish().mains_hz.is_some_and(|hz| (hz - 60.0).abs() < 0.01));
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Analysis {
    /// The nominal frequency of the mains, or `None` if there is no hum.
    pub nominal_hz: Option<f64>,
    /// Its measured frequency.
    pub mains_hz: Option<f64>,
    /// Seconds from the start, each with the frequency then.
    pub mains_over_time: Vec<(f64, f64)>,
    /// The harmonics of the mains that stand out of the spectrum.
    pub harmonics: Vec<SpectralLine>,
    /// Steady lines that are not the mains.
    pub other_lines: Vec<SpectralLine>,
}

/// A line in the spectrum.
///
/// ```
/// # let hum: Vec<f64> = (0..8000).map(|n| (0.06 * std::f64::consts::TAU * f64::from(n)).sin()).collect();
/// # let mut analyzer = latticed::Analyzer::new(1000.0, 1, None)?;
/// # analyzer.push(&hum);
/// assert_eq!(analyzer.finish().harmonics[0].harmonic, Some(1));
/// # Ok::<(), latticed::SpecError>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SpectralLine {
    /// Which multiple of the mains it is, if any.
    pub harmonic: Option<usize>,
    /// Where it shows, which for a harmonic may be an alias.
    pub hz: f64,
    /// Its height over the spectrum around it, in each channel. NaN in a flat channel, and for a line that is not
    /// the mains, in all but the channel where it is highest.
    pub heights_db: Vec<f64>,
}

impl Analyzer {
    /// Looks for 50 and 60 Hz, or for the `mains_hz` that is given.
    ///
    /// ```
    /// # let hum: Vec<f64> = (0..8000).map(|n| (0.06 * std::f64::consts::TAU * f64::from(n)).sin()).collect();
    /// # let mut analyzer = latticed::Analyzer::new(1000.0, 1, None)?;
    /// # analyzer.push(&hum);
    /// assert!(latticed::Analyzer::new(1000.0, 8, Some(16.7)).is_ok());
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the rate, the channels or the mains are out of the range of a spec.
    pub fn new(rate_hz: f64, channels: usize, mains_hz: Option<f64>) -> Result<Self, SpecError> {
        check_stream(rate_hz, channels)?;
        if let Some(mains_hz) = mains_hz {
            Spec::default().with(Hum::new().mains_hz(mains_hz))?;
        }
        Ok(Self { survey: Survey::new(&Track::plain(rate_hz, channels), mains_hz, false), channels })
    }

    /// Takes the next interleaved frames. A sample that is not finite is a gap.
    ///
    /// ```
    /// # let hum: Vec<f64> = (0..8000).map(|n| (0.06 * std::f64::consts::TAU * f64::from(n)).sin()).collect();
    /// # let mut analyzer = latticed::Analyzer::new(1000.0, 1, None)?;
    /// # analyzer.push(&hum);
    /// analyzer.push(&[0.0, f64::NAN]);
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    ///
    /// # Panics
    ///
    /// If `frames` does not hold a whole number of them.
    pub fn push(&mut self, frames: &[f64]) {
        assert!(frames.len().is_multiple_of(self.channels), "the buffer must hold a whole number of frames");
        self.survey.push(frames, None);
    }

    /// Ends the recording.
    ///
    /// ```
    /// # let hum: Vec<f64> = (0..8000).map(|n| (0.06 * std::f64::consts::TAU * f64::from(n)).sin()).collect();
    /// # let mut analyzer = latticed::Analyzer::new(1000.0, 1, None)?;
    /// # analyzer.push(&hum);
    /// assert_eq!(analyzer.finish().nominal_hz, Some(60.0));
    /// # Ok::<(), latticed::SpecError>(())
    /// ```
    pub fn finish(self) -> Analysis {
        let Some(findings) = self.survey.finish() else { return Analysis::default() };
        let channels = || findings.channels.iter();
        let harmonics = findings.harmonics.iter().enumerate().map(|(index, harmonic)| SpectralLine {
            harmonic: Some(harmonic.number),
            hz: harmonic.hz,
            heights_db: channels().map(|channel| channel.heights_db[index].unwrap_or(f64::NAN)).collect(),
        });
        let other_lines = findings.other_lines.iter().map(|line| SpectralLine {
            harmonic: None,
            hz: line.hz,
            heights_db: channels()
                .map(|channel| if channel.number == line.channel { line.height_db } else { f64::NAN })
                .collect(),
        });
        Analysis {
            nominal_hz: findings.mains.as_ref().map(|mains| mains.nominal_hz),
            mains_hz: findings.mains.as_ref().map(|mains| mains.frequency_hz),
            harmonics: harmonics.collect(),
            other_lines: other_lines.collect(),
            mains_over_time: findings.mains_over_time,
        }
    }
}
