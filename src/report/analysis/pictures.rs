//! The charts of a report, as SVG.

use crate::analysis::findings::{ChannelFindings, Findings, View};
use crate::analysis::spectrum::{Spectrum, decibels};
use crate::report::chart::{Axis, Chart, Point, Style, svg};

const CELL: (u32, u32) = (560, 300);
const SPECTRUM_POINTS: usize = 500;
/// The spectrum is shown at least this far, and further if the hum goes further.
const LEAST_SPAN_HZ: f64 = 500.0;

/// A channel's spectrum and waveform side by side, each before and after.
pub fn channel(findings: &Findings, channel: &ChannelFindings) -> String {
    let last_line_hz = findings.harmonics.iter().map(|harmonic| harmonic.hz).fold(0.0, f64::max);
    let span_hz = (1.2 * last_line_hz).max(LEAST_SPAN_HZ).min(findings.rate_hz / 2.0);
    let spectrum = |view: &View| outline(&view.spectrum, span_hz);
    let waveform = |view: &View| -> Vec<Point> {
        view.stretch
            .iter()
            .enumerate()
            .map(|(n, &sample)| (1e3 * n as f64 / findings.rate_hz, sample))
            .collect()
    };
    let (before, after) = (&channel.before, channel.after.as_ref());
    let mut charts = vec![pair("Spectrum", "Hz", "dB", Some(spectrum(before)), after.map(spectrum))];
    if channel.rescaled {
        charts.push(pair("Waveform", "ms", &channel.unit, Some(waveform(before)), None));
        charts.push(pair("Waveform", "ms", "", None, after.map(waveform)));
    } else {
        charts.push(pair("Waveform", "ms", &channel.unit, Some(waveform(before)), after.map(waveform)));
    }
    svg(&charts, charts.len(), CELL)
}

/// `None` if the mains was never followed.
pub fn mains(findings: &Findings) -> Option<String> {
    let points = Some(&findings.mains_over_time).filter(|points| points.len() > 1)?;
    let centre_hz = points[0].1;
    // A floor on the range keeps the estimate's own jitter from looking like wander.
    let values = points.iter().map(|point| point.1).chain([centre_hz - 0.01, centre_hz + 0.01]);
    let chart =
        Chart::new("Mains frequency", Axis::linear("s", 0.0, findings.seconds), Axis::fitting("Hz", values));
    Some(svg(&[chart.with("", Style::Main, points.iter().copied())], 1, (2 * CELL.0, 220)))
}

fn pair(
    title: &str,
    x_unit: &str,
    y_unit: &str,
    before: Option<Vec<Point>>,
    after: Option<Vec<Point>>,
) -> Chart {
    let all = || before.iter().chain(&after).flatten();
    let x = Axis::linear(x_unit, 0.0, all().map(|point| point.0).fold(0.0, f64::max));
    let y = Axis::fitting(y_unit, all().map(|point| point.1));
    let sides = [("before", Style::Guide, before), ("after", Style::Main, after)];
    sides.into_iter().fold(Chart::new(title, x, y), |chart, (label, style, points)| match points {
        Some(points) => chart.with(label, style, points),
        None => chart,
    })
}

/// The highest bin of each stretch of the spectrum, so that no line falls between two points.
fn outline(spectrum: &Spectrum, span_hz: f64) -> Vec<Point> {
    let bins = spectrum.between(0.0, span_hz);
    let step = bins.len().div_ceil(SPECTRUM_POINTS).max(1);
    let point = |(index, bins): (usize, &[f64])| {
        let power = bins.iter().copied().fold(0.0, f64::max);
        let hz = ((index * step) as f64 + (bins.len() - 1) as f64 / 2.0) * spectrum.bin_hz;
        (hz, if power > 0.0 { decibels(power) } else { f64::NAN })
    };
    bins.chunks(step).enumerate().map(point).collect()
}
