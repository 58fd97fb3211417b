//! What a derivative stage must meet, and how a design measures up to it.

use super::measure::{Bands, MeasuredResponse};
use crate::design::{DesignError, Figure, Limit};

/// The most gain that a search allows between the bands, over the ideal gain at the passband edge.
/// More would buy a little delay and phase linearity with noise that no limit of the spec guards against.
pub const GAIN_CEILING: f64 = 1.5;
/// The most pole radius of an optimised prototype, unless the spec gives a limit of its own.
pub const DEFAULT_POLE_RADIUS: f64 = 0.98;
/// The part by which a fixed delay may be off.
const FIXED_DELAY_TOLERANCE: f64 = 1e-3;
/// A figure that is its limit but for rounding, such as a delay of half a sample, meets it.
const ROUNDING: f64 = 1e-12;
/// With more error than these, a filter is hardly a differentiator, and no error proposes it if it can help it.
const HOPELESS_ERROR: f64 = 0.1;
const HOPELESS_PHASE_ERROR_DEGREES: f64 = 20.0;

/// The limits hold for the whole stage: `nth` passes through one differentiator.
#[derive(Clone, Copy, Debug)]
pub struct Goal {
    pub rate_hz: f64,
    pub bands: Bands,
    pub nth: i32,
    pub max_error: f64,
    /// Counts only where there is a stopband.
    pub attenuation_db: f64,
    pub max_phase_error_degrees: f64,
    pub max_delay_seconds: Option<f64>,
    pub fixed_delay_samples: Option<f64>,
    /// For each pass.
    pub max_stopband_rms: Option<f64>,
    pub max_pole_radius: Option<f64>,
}

/// How far a design falls short: first by how many limits, then by how much. Less is better.
#[derive(Clone, Copy, Debug)]
pub struct Shortfall {
    limits_missed: usize,
    /// The sum of the logarithms of achieved over asked.
    pub excess: f64,
}

impl Shortfall {
    pub fn order(&self, other: &Self) -> std::cmp::Ordering {
        self.limits_missed.cmp(&other.limits_missed).then(self.excess.total_cmp(&other.excess))
    }
}

impl Goal {
    /// For a search that finds the least delay anyway, and so the nearest to a limit that is too tight.
    pub fn with_any_delay(&self) -> Self {
        Self { max_delay_seconds: None, ..*self }
    }

    /// The figures of the whole stage, beside what was asked.
    pub fn figures(&self, pass: &MeasuredResponse) -> Vec<Figure> {
        let passes = f64::from(self.nth);
        let [least, most] = pass.relative_gain.map(|gain| gain.powi(self.nth));
        let db = |gain: f64| 20.0 * passes * gain.log10();
        let error = Figure::measured("max_error", "passband error", "%", (most - 1.0).max(1.0 - least));
        let attenuation = Figure::measured("attenuation_db", "attenuation", "dB", -db(pass.stopband_gain));
        let phase =
            Figure::measured("max_phase_error", "phase error", "°", passes * pass.phase_error.to_degrees());
        let delay = Figure::measured("max_delay", "delay", "s", passes * pass.delay_samples / self.rate_hz);
        let radius = Figure::measured("max_pole_radius", "pole radius", "", pass.pole_radius);
        let rms = Figure::measured("stopband_rms", "RMS gain above the passband", "", pass.stopband_rms);
        let peak = Figure::measured("peak_gain_db", "peak over the passband edge", "dB", db(pass.peak_gain));
        let is_lowpass = self.bands.passband < std::f64::consts::PI;
        let figures = [
            Some(error.against(Limit::AtMost(self.max_error))),
            self.bands.stopband.map(|_| attenuation.against(Limit::AtLeast(self.attenuation_db))),
            Some(phase.against(Limit::AtMost(self.max_phase_error_degrees))),
            self.max_delay_seconds.map(|limit| delay.against(Limit::AtMost(limit))),
            self.max_pole_radius.map(|limit| radius.against(Limit::AtMost(limit))),
            is_lowpass.then_some(Figure { asked: self.max_stopband_rms.map(Limit::AtMost), ..rms }),
            is_lowpass.then_some(peak),
        ];
        figures.into_iter().flatten().collect()
    }

    pub fn shortfall(&self, pass: &MeasuredResponse) -> Shortfall {
        let figures = self.figures(pass);
        let off_delay = self.missed_fixed_delay(pass).map(|(asked, achieved)| (achieved / asked - 1.0).abs());
        let missed: Vec<f64> = figures.iter().filter_map(excess).chain(off_delay).collect();
        // Or else silence, which attenuates everything, would be the nearest miss.
        let is_hopeless = figures[0].achieved > self.max_error.max(HOPELESS_ERROR)
            || pass.phase_error.to_degrees() > self.max_phase_error_degrees.max(HOPELESS_PHASE_ERROR_DEGREES)
            || pass.stopband_gain >= 1.0;
        let limits_missed = missed.len() + if is_hopeless { figures.len() } else { 0 };
        Shortfall { limits_missed, excess: missed.iter().sum() }
    }

    /// The delay asked for and that achieved, if they differ.
    fn missed_fixed_delay(&self, pass: &MeasuredResponse) -> Option<(f64, f64)> {
        let (asked, achieved) = (self.fixed_delay_samples?, pass.delay_samples * f64::from(self.nth));
        ((achieved / asked - 1.0).abs() > FIXED_DELAY_TOLERANCE).then_some((asked, achieved))
    }

    pub fn is_met(&self, pass: &MeasuredResponse) -> bool {
        self.shortfall(pass).limits_missed == 0
    }

    /// Refuses a design that misses a limit, with the values that it would meet.
    pub fn judge(&self, nearest: &MeasuredResponse) -> Result<(), DesignError> {
        let figures = self.figures(nearest);
        let limits = figures.iter().filter(|figure| excess(figure).is_some()).filter_map(|figure| {
            Some(match figure.asked? {
                Limit::AtMost(limit) => (figure.key, limit, rounded(figure, f64::ceil)),
                Limit::AtLeast(limit) => (figure.key, limit, rounded(figure, f64::floor)),
            })
        });
        let off_delay = self.missed_fixed_delay(nearest);
        let off_delay = off_delay.map(|(asked, achieved)| ("delay_samples", asked, format!("{achieved:.3}")));
        let missed: Vec<(&str, f64, String)> = off_delay.into_iter().chain(limits).collect();
        let Some(&(key, ..)) = missed.first() else { return Ok(()) };
        let asked: Vec<String> = missed.iter().map(|(key, asked, _)| format!("`{key} = {asked}`")).collect();
        let reached: Vec<String> =
            missed.iter().map(|(key, _, reached)| format!("`{key} = {reached}`")).collect();
        let (asked, reached, rate_hz) = (asked.join(" and "), reached.join(" with "), self.rate_hz);
        let or_else =
            if key == "attenuation_db" { "; or move `stopband` further from `passband`" } else { "" };
        let message = format!(
            "{asked} cannot be met at {rate_hz} Hz together with the rest of the stage: the nearest that can be had is \
             {reached}{or_else}"
        );
        Err(DesignError::new(key, message))
    }
}

/// The logarithm of the ratio by which a figure misses its limit, if it does.
fn excess(figure: &Figure) -> Option<f64> {
    let achieved = figure.achieved;
    match figure.asked? {
        Limit::AtMost(limit) if achieved <= limit * (1.0 + ROUNDING) => None,
        Limit::AtLeast(limit) if achieved >= limit => None,
        _ if achieved.is_nan() => Some(f64::INFINITY),
        Limit::AtMost(limit) => Some((achieved / limit).ln()),
        Limit::AtLeast(limit_db) => Some((limit_db - achieved) * std::f64::consts::LN_10 / 20.0),
    }
}

/// Three digits, rounded towards the side that can be met. A radius counts them in its distance from 1.
fn rounded(figure: &Figure, round: fn(f64) -> f64) -> String {
    let size = if figure.key == "max_pole_radius" { 1.0 - figure.achieved } else { figure.achieved };
    let decimals = (2.0 - size.abs().log10().floor()).clamp(0.0, 15.0);
    let unit = 10f64.powf(decimals);
    format!("{:.*}", decimals as usize, round(figure.achieved * unit / (1.0 + ROUNDING)) / unit)
}
